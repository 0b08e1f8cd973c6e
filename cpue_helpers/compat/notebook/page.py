"""The object through which the notebooks of earlier releases read, show and save, one exhibit at a time."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pandas as pd
from IPython.core.getipython import get_ipython

from cpue_helpers.core import checks, display, labels, style
from cpue_helpers.core.exhibits import SIMULATED, Exhibit, Figure, File, Paragraph, Table, as_exhibits
from cpue_helpers.core.section import Record
from cpue_helpers.core.tables import leave_out
from cpue_helpers.data import account
from cpue_helpers.data.preparing.recipe import paths
from cpue_helpers.data.preparing.sources import expanded
from cpue_helpers.data.privacy import OPEN, Screen
from cpue_helpers.data.records import Records
from cpue_helpers.data.selection import Selection
from cpue_helpers.methods.common import exports
from cpue_helpers.methods.common.call import Call, records_for
from cpue_helpers.methods.common.draft import Draft
from cpue_helpers.methods.common.result import Result
from cpue_helpers.report.folder import Folder
from cpue_helpers.report.options import Options
from cpue_helpers.report.publish import Stamp, flag_entry


class _Settings:
    """A section's checked parameters, with the one method that those notebooks call beyond pydantic's."""

    def __init__(self, checked: Any) -> None:
        self._checked = checked

    def __getattr__(self, name: str) -> Any:
        return getattr(self._checked, name)

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        return iter(self._checked)

    def model_options(self) -> dict[str, Any]:
        names = [
            "zeros",
            "creep",
            "empty_cells",
            "of_place",
            "step",
            "weights",
            "encounter_terms",
            "mesh_check",
            "seed",
        ]
        return {name: getattr(self, name) for name in [*names, *(["knots"] if isinstance(self.knots, int) else [])]}


def _skip_lessons(lines: list[str]) -> list[str]:
    return [] if lines and lines[0].startswith("# Lesson") else lines


class Page:
    """One run of a notebook."""

    def __init__(self, section: str, namespace: Mapping[str, Any]) -> None:
        self._checked = Options(section, namespace).settings
        self.settings: Any = _Settings(self._checked)
        files = [Path(file) for table in self.settings.tables() for text in paths(table) for file in expanded(text)]
        self.folder = Folder(Path(self.settings.output_dir), files)
        self.record, self.units = self.folder.record, dict[str, str]()
        self.confidential = getattr(self.settings, "confidential", False)
        self._checkpoint: Record | None = None
        self._tables: list[Selection] = []
        if shell := get_ipython():  # Only the notebooks of 1.0.0 hold lessons, and only they import `check`.
            others = [step for step in shell.input_transformers_cleanup if step is not _skip_lessons]
            skips = (
                getattr(namespace.get("check"), "__module__", "").endswith(".exercises") and not self.settings.lessons
            )
            shell.input_transformers_cleanup[:] = [*others, _skip_lessons] if skips else others

    @cached_property
    def call(self) -> Call:
        model = type(self._checked)
        reading = {key: value for key, value in self._checked if key in model.RECIPE.model_fields}
        return Call(print, self._checked, {}, records_for(model, reading | {"confidential": self.confidential}, None))

    def has(self, parameter: str) -> bool:
        return self.settings.has(parameter)

    def main(self, table: Selection, keys: Sequence[str] = ()) -> pd.DataFrame:
        """The records with their hidden labels replaced, and with the columns that have roles under those names."""
        screen = Screen(table, keys)
        screen.tell_report()
        self.units |= table.units
        frame = table.frame.dropna(subset="year").astype({"year": int}) if "year" in table.wanted else table.frame
        frame = frame.assign(
            **{
                role: frame[name]
                for role, name in table.roles.columns.items()
                if role not in frame and role in ("vessel", "area", "lon", "lat")
            }
        )
        for name in [
            name
            for name in frame
            if screen.confidential and screen.column(name) and screen.hides(name, name in screen.hidden)
        ]:
            shown = pd.Series(screen.names(name, frame[name]), frame.index).where(frame[name].notna())
            frame[name] = pd.Categorical(shown, sorted(shown.dropna().unique(), key=labels.natural))
        if "vessel" in frame and screen.confidential and (name := table.roles.columns["vessel"]) != "vessel":
            frame["vessel"] = frame[name]
        if hasattr(self._checked, "confidential"):
            self.record.confidential, self.record.hidden = screen.confidential, screen.hidden
        needed = [name for name, column in table.wanted.items() if column.need == "required" and not column.gaps]
        positive = ["effort"] if "effort" in frame and "stratum" not in needed else []
        table.lost += leave_out(table.frame, [name for name in [*needed, *positive] if name in frame], positive)[1]
        self._account(table, screen)
        return self._bare(table, frame)

    def second(self, table: Selection) -> pd.DataFrame:
        self._account(table, Screen(table, [*map(str, table.frame), *table.origin.recipe.where]), is_main=False)
        return self._bare(table, table.frame)

    def _bare(self, table: Selection, frame: pd.DataFrame) -> pd.DataFrame:
        headers = {name: table.header(name) for name in table.frame}
        recipe = table.origin.recipe.model_copy(update={"columns": {}, "core": None, "units": table.units})
        return Records(
            frame, replace(table.origin, frame=frame, headers=headers, recipe=recipe, reread=None, remarks={})
        ).frame

    def _account(self, table: Selection, screen: Screen, is_main: bool = True) -> None:
        self.record.inputs += [entry for entry in account.inputs(table) if entry not in self.record.inputs]
        self.folder.protected |= {file.resolve() for file in table.origin.hashes}
        if table.origin.history.simulated:
            self.simulated()
        if not any(table.origin is seen.origin and table.wanted == seen.wanted for seen in self._tables):
            self._put(
                *account.reading(table, screen), *account.preparation(table, screen, "preparation" if is_main else "")
            )
        self._tables = [*(seen for seen in self._tables if seen.origin is not table.origin), table]
        self._put(*account.left_out(self._tables))
        self.warn(*screen.remarks(table.warnings))

    def _put(self, *exhibits: Exhibit) -> None:
        for exhibit in exhibits:
            exhibit.show()
            for name, content in exhibit.contents().items():
                self.folder.write(name, content)

    def look(self, frame: pd.DataFrame) -> None:
        if self.record.simulated or not self.confidential:
            self.table(frame.head(5), caption=f"The first rows of {len(frame):,}.")
        else:
            columns = account.columns(Records.of(frame).select([]))
            self.table(columns, caption="What the columns hold. No row is shown, as they are confidential.")

    def from_here(self) -> None:
        """Mark a cell from which the notebook may be run again: that forgets what the later cells said and wrote."""
        self._checkpoint = self._checkpoint or deepcopy(self.record)
        for name in set(self.record.files) - set(self._checkpoint.files):
            (self.folder.path / name).unlink(missing_ok=True)
        vars(self.record).update(asdict(self._checkpoint))
        self.folder.save()

    def simulated(self) -> None:
        if not self.record.simulated:
            SIMULATED.show()
        self.record.simulated = True
        self.folder.save()

    def say(self, text: str) -> None:
        self._put(*as_exhibits([text]))

    def finding(self, *answers: str | Result | None) -> None:
        self.record.finding = " ".join(each if isinstance(each, str) else each.finding for each in answers if each)
        self.folder.save()
        Paragraph(self.record.finding, "finding", "Finding.").show()

    def _unsaid(self, messages: Sequence[str]) -> list[str]:
        new = [text for text in dict.fromkeys(messages) if text not in self.record.warnings]
        self.record.warnings += new
        self.folder.save()
        return new

    def warn(self, *messages: str) -> None:
        self._put(*map(Paragraph.warning, self._unsaid(messages)))

    def review(self, *results: Result | None, name: str = "checks") -> None:
        given = [result for result in results if result]
        review = checks.ranked(dict.fromkeys(check for result in given for check in result.review))
        flags = [check for check in review if check.outcome == "flagged"]
        self.record.flags += map(flag_entry, flags)
        self.verdict(flags)
        self.warn(*(text for result in given for text in result.screened().warnings))
        self.table(checks.table(review), name, "Every check.", ["assumption", "outcome", "evidence"], len(review))

    def verdict(self, verdict: Any, name: str = "") -> None:
        """A check, several, or a sentence."""
        verdicts = verdict if isinstance(verdict, list | tuple) else [verdict]
        self._unsaid([each.message for each in verdicts if isinstance(each, checks.Check) and each.is_warning])
        self._put(*as_exhibits(verdicts))

    def save(self, frame: pd.DataFrame, name: str) -> None:
        self._put(Table(name, frame))

    def table(
        self, frame: pd.DataFrame, name: str = "", caption: str = "", columns: Sequence[str] = (), most: int = 80
    ) -> None:
        self._put(Table(name, frame, caption or " ", columns, most, self.units))

    @contextmanager
    def figure(
        self, name: str, caption: str, rows: int = 1, columns: int = 1, simulated: bool = False, **options: Any
    ) -> Iterator[Any]:
        with style.styled():
            figure, axes = style.new_figure(rows, columns, **options)
            yield axes
            png = style.png(figure, simulated or self.record.simulated)
        display.show(display.figure_html(png, caption), caption)
        self._put(File(f"figures/{re.sub(r'[^a-z0-9]+', '_', name.lower())}.png", png))

    def panels(self, name: str, caption: str, items: Sequence[Any], draw: Callable[[Any, Any], None]) -> None:
        if len(items):
            self._put(replace(Figure.of_panels(name, caption, items, draw), simulated=self.record.simulated))

    def explore(self, name: str, caption: str, draw: Callable[..., None], **controls: Any) -> None:
        from cpue_helpers.lessons.explorer import explorer

        self._put(File(f"figures/{name}.png", explorer(caption, draw, controls)))

    def export(self, index: pd.DataFrame, annual: pd.DataFrame | None = None) -> None:
        flags = [SimpleNamespace(**flag) for flag in self.record.flags]
        result: Any = SimpleNamespace(settings=self.settings, simulated=self.record.simulated, flags=flags, trend=None)
        self._put(*as_exhibits(exports.exhibits(result, index, annual)))

    def paper(self, result: Result) -> None:
        draft = Draft(result)
        result.write(draft)
        cited = [block["file"] for blocks in draft.parts.values() for block in blocks if "file" in block]
        for file in set(cited) - set(self.record.files) - set(draft.files):  # in case the notebook no longer draws it
            self._put(File(file, draft.result.figure(Path(file).stem).png))  # type: ignore[union-attr]
        self._put(*(File(name, content) for name, content in draft.finished().items()))

    def finish(self) -> None:
        Stamp("", self.settings.seed).show()
