"""What the command says of a run: lines in a log, bars beneath them in a terminal, and one bar in a notebook."""

import os
import time
from collections.abc import Sequence
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Column

from cpue_helpers.core.check_titles import title_and_name
from cpue_helpers.core.errors import count
from cpue_helpers.core.progress import LOG_SECONDS

from .jobs import Job, Outcome
from .study import Study

_NOTEBOOK_WIDTH = 79


class Log:
    """A line as each job ends. Warnings and flags are held back for `conclude`."""

    def __init__(self, console: Console, studies: Sequence[Study]) -> None:
        self.console, self.studies = console, studies
        sections = [(study, section) for study in studies for section in study.sections.values()]
        self.sections = [self._name(study, section.name) for study, section in sections]
        self.n_labs = sum(len(study.labs(section)) for study, section in sections)
        self.total = len(self.sections) + self.n_labs
        self.ended: dict[str, Outcome] = {}
        self.last_line: dict[str, float] = {}  # when each job started, or last had a line of progress

    def _name(self, study: Study, name: str) -> str:
        if len(self.studies) == 1:
            return name
        alike = sum(other.path.name == study.path.name for other in self.studies) > 1
        return f"{study.path.name}{f' ({self.studies.index(study) + 1})' if alike else ''} {name}"

    def __enter__(self) -> Self:
        labs = f" and {count(self.n_labs, 'lab')}" if self.n_labs else ""
        self.console.print(f"Running {count(len(self.sections), 'section')}{labs}.")
        for each in (each for each in self.studies if each.top.notebooks is not None):
            self.console.print(f"{each.path.name} runs code: the notebooks in the folder {str(each.top.notebooks)!r}.")
        for study in self.studies:
            for section in (section for section in study.sections.values() if section.hidden):
                self.console.print(f"{self._name(study, section.name)} is {section.hidden}, which the report hides.")
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def __call__(self, job: Job, news: Outcome | str) -> None:
        name = self._name(job.study, job.name)
        if isinstance(news, Outcome):
            self.ended[name] = news
            self._end(name, news)
        else:
            self._running(name, news)

    def _running(self, name: str, line: str) -> None:
        now = time.monotonic()
        if now - self.last_line.setdefault(name, now) >= LOG_SECONDS and line:
            self.last_line[name] = now
            self.console.print(f"  {name}: {line}")

    def _end(self, name: str, outcome: Outcome) -> None:
        self.console.print(self._ending(name, outcome), style="red" if outcome.error else None)

    def _ending(self, name: str, outcome: Outcome) -> str:
        if outcome.error:
            how = f"failed. Error: {outcome.private_error or outcome.error}"
        else:
            how = "reused" if outcome.reused else f"done in {outcome.seconds:.0f} s"
        return f"[{len(self.ended)}/{self.total}] {name} {how}"

    def conclude(self) -> None:
        """Each warning once, and then each flag once, so that the flags stand next to the page to open."""
        records = {name: self.ended[name].record for name in self.sections}
        minor = {text: name for name, record in reversed(records.items()) for text in record.minor}
        flags = {flag["message"]: name for name, record in reversed(records.items()) for flag in record.flags}
        for hint, name in {record.hint: name for name, record in records.items() if record.hint}.items():
            self.console.print(f"{name}: {hint}")
        for name, record in records.items():
            for text in (text for text in record.minor if minor[text] == name and text not in flags):
                self.console.print(f"{name}: Warning: {text}", style="yellow")
        for name, record in records.items():
            for flag in (flag for flag in record.flags if flags[flag["message"]] == name):
                self.console.print(
                    f"{name}: Warning, flagged for {title_and_name(flag['check'])}: {flag['message']}",
                    style="bold yellow",
                )
                for line in flag.get("fix", "").splitlines():
                    self.console.print(f"    {line}")


class Bars(Log):
    """The log's lines, above a bar for the whole run and one for each job that is running.

    A notebook's output can only write over its last line. There is then one bar, and a line only for a failure.
    """

    def __init__(self, console: Console, studies: Sequence[Study], in_notebook: bool) -> None:
        super().__init__(console, studies)
        if in_notebook:  # Without colours every line is as long as the last, and so covers it.
            console = Console(file=console.file, force_terminal=True, color_system=None, width=_NOTEBOOK_WIDTH)
        remark = TextColumn("{task.fields[remark]}", markup=False, table_column=Column(no_wrap=True, ratio=1))
        columns = TextColumn("{task.description}", markup=False), BarColumn(20), TimeElapsedColumn(), remark
        self.bars = Progress(*columns, console=console, expand=True, refresh_per_second=2)
        self.whole = self.bars.add_task(f"0/{self.total}", total=self.total, remark="")
        self.in_notebook, self.running = in_notebook, dict[str, TaskID]()

    def __enter__(self) -> Self:
        super().__enter__()
        self.bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.bars.stop()

    def _running(self, name: str, line: str) -> None:
        if name not in self.running:
            self.running[name] = self.bars.add_task(name, total=None, visible=not self.in_notebook, remark="")
        self.bars.update(self.running[name], remark=line)
        self._count()

    def _end(self, name: str, outcome: Outcome) -> None:
        if name in self.running:
            self.bars.remove_task(self.running.pop(name))
        self._count()
        if not self.in_notebook:
            super()._end(name, outcome)
        elif outcome.error:
            self.bars.console.out(self._ending(name, outcome).ljust(_NOTEBOOK_WIDTH))

    def _count(self) -> None:
        reused = sum(outcome.reused for outcome in self.ended.values())
        remark = ", ".join(self.running if self.in_notebook else ()) or (f"{reused} reused" if reused else "")
        done = len(self.ended)
        self.bars.update(self.whole, completed=done, description=f"{done}/{self.total}", remark=remark)


def display(console: Console, studies: Sequence[Study]) -> Log:
    """Jupyter's `!` gives a command a terminal, but one whose cursor cannot go up."""
    return Bars(console, studies, "JPY_PARENT_PID" in os.environ) if console.is_interactive else Log(console, studies)
