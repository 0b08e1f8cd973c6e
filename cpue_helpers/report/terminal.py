"""What the command says of a run: a table that redraws in a terminal, a bar in a notebook, and lines in a log."""

import os
import time
from collections.abc import Sequence
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.table import Table

from cpue_helpers.core.errors import count
from cpue_helpers.core.resources import lab_paths

from .jobs import Job, Outcome
from .study import Study

_BAR = 30
_STYLES = {"waiting": "dim", "running": "cyan", "done": "green", "reused": "green", "failed": "red"}


class Log:
    """A line as each job ends. Warnings and flags are held back for `conclude`."""

    def __init__(self, console: Console, studies: Sequence[Study]) -> None:
        self.console, self.studies, self.start = console, studies, time.monotonic()
        sections = [(study, section) for study in studies for section in study.sections.values()]
        self.sections = [self._name(study, section.name) for study, section in sections]
        self.n_labs = sum(len(lab_paths(section.name)) for _, section in sections if section.settings.lessons)
        self.total = len(self.sections) + self.n_labs
        self.started: dict[str, float] = {}
        self.lines: dict[str, str] = {}  # the last that each long fit has said
        self.ended: dict[str, Outcome] = {}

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
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def __call__(self, job: Job, news: Outcome | str) -> None:
        name = self._name(job.study, job.name)
        if isinstance(news, Outcome):
            self.ended[name] = news
        else:
            self.started.setdefault(name, time.monotonic())
            self.lines[name] = news
        if isinstance(news, Outcome) and news.error:
            self._failure(f"[{len(self.ended)}/{self.total}] {name} failed. Error: {news.private_error or news.error}")
        else:
            self._update(name, news)

    def _failure(self, line: str) -> None:
        self.console.print(line, style="red")

    def _update(self, name: str, news: Outcome | str) -> None:
        if isinstance(news, Outcome):
            how = "reused" if news.reused else f"done in {news.seconds:.0f} s"
            self.console.print(f"[{len(self.ended)}/{self.total}] {name} {how}")
        elif news:
            self.console.print(f"  {name}: {news}")

    def conclude(self) -> None:
        """Each warning once, and then each flag once, so that the flags stand next to the page to open."""
        records = {name: self.ended[name].record for name in self.sections}
        lesser = {text: name for name, record in reversed(records.items()) for text in record.lesser}
        flags = {flag["message"]: name for name, record in reversed(records.items()) for flag in record.flags}
        for name, record in records.items():
            for text in (text for text in record.lesser if lesser[text] == name and text not in flags):
                self.console.print(f"{name}: Warning: {text}", style="yellow")
        for name, record in records.items():
            for flag in (flag for flag in record.flags if flags[flag["message"]] == name):
                self.console.print(
                    f"{name}: Warning, flagged ({flag['check']}): {flag['message']}", style="bold yellow"
                )
                for line in flag.get("fix", "").splitlines():
                    self.console.print(f"    {line}")


class Bar(Log):
    """One line that is written over, which is all that a notebook's output can do."""

    def _failure(self, line: str) -> None:
        self.console.file.write(f"\r{'':<79}\r")
        super()._failure(line)

    def _update(self, name: str, news: Outcome | str) -> None:
        filled = _BAR * len(self.ended) // self.total
        running = ", ".join(each for each in self.started if each not in self.ended)
        reused = sum(outcome.reused for outcome in self.ended.values())
        state = running or (f"{reused} reused" if reused else "")
        line = f"{'█' * filled:·<{_BAR}} {len(self.ended)}/{self.total} {time.monotonic() - self.start:.0f} s {state}"
        self.console.file.write(f"\r{line[:79]:<79}")
        self.console.file.flush()

    def __exit__(self, *_: object) -> None:
        self.console.file.write("\n")


class Board(Log):
    """A row for each section, with its state and time, and one for all the labs."""

    def __enter__(self) -> Self:
        super().__enter__()
        self._live = Live(console=self.console, get_renderable=self._table, refresh_per_second=4)
        self._live.start(refresh=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def _update(self, name: str, news: Outcome | str) -> None:
        """The table redraws by itself."""

    def _row(self, name: str) -> tuple[str, str, str, str]:
        if outcome := self.ended.get(name):
            return name, outcome.state, f"{outcome.seconds:.0f} s" if outcome.state == "done" else "", ""
        if name in self.started:
            return name, "running", f"{time.monotonic() - self.started[name]:.0f} s", self.lines.get(name, "")
        return name, "waiting", "", ""

    def _table(self) -> Table:
        rows = list(map(self._row, self.sections))
        if len(rows) > self.console.height - 4:
            rows = [row for row in rows if row[1] == "running"]
        if self.n_labs:
            begun, ended = (
                [name for name in list(each) if name not in self.sections] for each in (self.started, self.ended)
            )
            state = "waiting" if not begun + ended else "running" if len(ended) < self.n_labs else "done"
            state = "reused" if state == "done" and not begun else state
            rows.append(("labs", state, "", f"{len(ended)} of {self.n_labs}"))
        table = Table.grid(padding=(0, 2))
        for name, state, seconds, remark in rows:
            table.add_row(
                f"  {name}", state, f"{seconds:>6}", remark[: max(self.console.width - 48, 8)], style=_STYLES[state]
            )
        table.add_row(
            f"  {len(self.ended)} of {self.total}", "", f"{time.monotonic() - self.start:4.0f} s", "", style="bold"
        )
        return table


def display(console: Console, studies: Sequence[Study]) -> Log:
    """Jupyter's `!` gives a command a terminal, but one whose cursor cannot go up."""
    if "JPY_PARENT_PID" in os.environ and console.is_terminal:
        return Bar(console, studies)
    return (Board if console.is_interactive else Log)(console, studies)
