"""The one object through which a notebook reads, shows and saves."""

import os
import platform
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy, deepcopy
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from .. import __version__, checks
from ..compat import PageWithLessons
from ..errors import CpueWarning, InputError, count
from ..plots import style
from ..preparing import units
from ..preparing.recipe import Steps, paths
from ..preparing.sources import expanded
from ..preparing.table import Table, read_table
from ..reading import Column, registry
from ..result import Result, table_html
from . import account, exports, privacy
from .display import box, box_html, figure_html, folded, show
from .output import Folder, Record, csv_bytes, prose
from .parameters import SECTIONS, Records, names_table

if TYPE_CHECKING:
    from ..standardization.verdict import Verdict


def _is_own(data: Any) -> bool:
    """Whether a table is the user's, and not a simulated example or something made from one."""
    if isinstance(data, pd.DataFrame):
        return not data.attrs.get("simulated")
    if isinstance(data, str):
        return not registry.is_simulated(data) and not Record.load(Path(data).parent).simulated
    return data is not None and "simulated_" not in str(data)


class Page(PageWithLessons):
    """One run of a notebook. `settings` holds its validated parameters."""

    def __init__(self, section: str, namespace: Mapping[str, Any]) -> None:
        model = SECTIONS[section]
        given = {name: namespace[name] for name in model.model_fields if name in namespace}
        # A notebook's default examples must never be mixed in with a user's own data.
        if _is_own(given.get("data")):
            examples = [
                k for k, v in given.items() if k in model.TABLES and isinstance(v, str) and registry.is_simulated(v)
            ]
            given = {name: value for name, value in given.items() if name not in examples}
        self.settings: Any = model.checked(given, section)
        files = [Path(file) for table in self.settings.tables() for text in paths(table) for file in expanded(text)]
        self._homes = sorted({f"{file.parent}{os.sep}" for file in files if file.is_absolute()}, key=len, reverse=True)
        self.folder = Folder(Path(self.settings.output_dir), files)
        self.record, self.lost = self.folder.record, dict[tuple[str, str], pd.DataFrame]()
        self.takes_records = isinstance(self.settings, Records)
        self.confidential = getattr(self.settings, "confidential", False)
        warnings.filterwarnings("ignore", category=CpueWarning)  # `warn` shows them in their place.
        self._switch_lessons(self.settings.lessons)
        self._checkpoint: Record | None = None
        self.logbook: tuple | None = None  # what notebook 01 has read, so that a new model need not read it again
        self.is_variant = False
        # What the paper needs of the page: the tables read, their units, and the diagnostics' verdicts by name.
        self.sources: dict[tuple[str, str], account.Source] = {}
        self.units: dict[str, str] = {}
        self.verdicts: dict[str, Verdict] = {}

    def with_settings(self, settings: Any) -> "Page":
        """This page for a sensitivity run, whose tables enter the provenance but are not shown."""
        variant = copy(self)
        variant.settings, variant.is_variant, variant.units = settings, True, {}
        return variant

    def without_folders(self, text: str) -> str:
        """A message without the paths to the study's files."""
        for home in self._homes:
            text = text.replace(home, "")
        return text

    def has(self, parameter: str) -> bool:
        """Whether a table was given for this parameter."""
        return names_table(parameter, getattr(self.settings, parameter))

    def options(self, parameter: str) -> dict[str, Any]:
        """The `columns`, `where` and `read` of the table that a parameter names."""
        prefix = "" if parameter == "data" else f"{parameter}_"
        return {name: getattr(self.settings, prefix + name, None) for name in ("columns", "where", "read")}

    def hidden(self) -> list[str]:
        """The names of the columns that identify, beyond those whose wording shows it."""
        return privacy.hidden_names(self.settings.columns | self.settings.hauls_columns, self.settings.anonymize)

    def read(
        self, parameter: str = "data", roles: Sequence[Column] | None = None, gaps: bool = False, **changes: Any
    ) -> pd.DataFrame:
        """Prepare a table, show the path from its files to its records, and hide who fished.

        With `gaps`, the incomplete rows stay in the frame, for a method that checks what their loss does.
        """
        if not self.has(parameter):
            raise InputError(f"`{parameter}` is required. Give a path, or the name of a data set.")
        options = self.options(parameter) | changes
        if self.takes_records:
            options |= {
                name: getattr(self.settings, name)
                for name in (Steps.model_fields if parameter == "data" else ["units"])
            }
        try:
            table = read_table(getattr(self.settings, parameter), roles=roles, **options)
        except InputError as error:  # The reader names the keys of `data`, and a second table has its own.
            prefix = f"{parameter}_" if hasattr(self.settings, f"{parameter}_columns") else ""
            raise InputError(re.sub(r"`(?=(columns|where|read)[:`])", f"`{prefix}", str(error))) from None
        self.units |= units.of_roles(table.frame) if parameter in ("data", "strata") else {}
        self.account(table, parameter)
        if gaps and table.incomplete is not None:
            dated = table.incomplete.dropna(subset=table.incomplete.columns.intersection(["year"]))
            whole = pd.concat([table.frame, dated]).sort_index()
            table = replace(table, frame=whole.astype(table.frame.filter(["year"]).dtypes))
        return privacy.anonymized(table, self.hidden()) if self.confidential else table.frame

    def account(self, table: Table, parameter: str = "data") -> None:
        account.show(self, table, parameter)

    def look(self, frame: pd.DataFrame) -> None:
        """Show a table's first rows; or, if they are real and confidential, only what its columns hold."""
        if self.record.simulated or not self.confidential:
            self.table(frame.head(5), caption=f"The first rows of {len(frame):,}.")
        else:
            self.table(
                privacy.described(frame), caption="What the columns hold. No row is shown, as they are confidential."
            )

    def from_here(self) -> None:
        """Mark a cell from which the notebook may be run again: that forgets what the later cells said and wrote."""
        if self._checkpoint is None:
            self._checkpoint = deepcopy(self.record)
        self.folder.return_to(self._checkpoint)

    def simulated(self) -> None:
        """Mark the page, and every later figure, as simulated."""
        if not self.record.simulated:
            box("simulated", "Simulated data.", "This page uses data that describe no real stock.")
        self.record.simulated = True
        self.folder.save()

    def say(self, text: str) -> None:
        """A sentence computed from the results, unless it is empty."""
        if text:
            show(f'<p class="mathjax_ignore">{prose(text)}</p>', text)

    def finding(self, *answers: str | Result | None) -> None:
        """The section's answer, which the report's index page repeats: some results' findings, or any text."""
        self.record.finding = " ".join(each if isinstance(each, str) else each.finding for each in answers if each)
        self.folder.save()
        box("finding", "Finding.", self.record.finding)

    def _unsaid(self, messages: Sequence[str]) -> list[str]:
        """Record the warnings that are new. The reader says what a method would, but with the file's name."""
        new = [text for text in messages if not any(said.endswith(text) for said in self.record.warnings)]
        self.record.warnings += dict.fromkeys(new)
        self.folder.save()
        return list(dict.fromkeys(new))

    def warn(self, *messages: str) -> None:
        """Show warnings here, on the report's index page and on standard error."""
        for message in self._unsaid(messages):
            box("warning", "Warning.", message)

    def review(self, *results: Result | None, name: str = "checks") -> None:
        """Show the results' flags by weight, then fold away their other warnings and the table of all checks."""
        review = checks.ranked(dict.fromkeys(check for result in results if result for check in result.review))
        flags = [check for check in review if check.outcome == "flagged"]
        self._unsaid([check.message for check in flags])
        for check in flags:
            change = None if pd.isna(check.change) else check.change
            self.record.flags.append({"check": check.name, "message": check.message, "change": change})
            box("flag", f"Flag: {check.name}.", check.message)
        if rest := self._unsaid([text for result in results if result for text in result.warnings]):
            html = "".join(box_html("warning", "Warning.", text) for text in rest)
            folded(f"{count(len(rest), 'lesser warning')}, with no flag", html, "\n".join(rest))
        self.save(table := checks.table(review), name)
        if review:
            tally = ", ".join(f"{n} {outcome}" for outcome, n in table.groupby("outcome", sort=False).size().items())
            shown = table[["assumption", "outcome", "evidence"]].replace("`", "", regex=True)
            html = table_html(shown, f"Saved as {name}.csv.", len(table), {})
            folded(f"All {count(len(review), 'check')}: {tally}", html, "")

    def verdict(self, verdict: "Verdict", name: str = "") -> None:
        """End a diagnostic. The paper may quote one that has a name."""
        self.verdicts[name] = verdict
        if not verdict.fine:
            if not all(message in self.record.warnings for message in verdict.repeats or [verdict.text]):
                self._unsaid([verdict.text])
            box("warning", "Warning.", verdict.text)
        elif verdict.made:
            box("verdict", "Verdict.", verdict.text)
        else:
            box("open", "Not checked.", verdict.text)

    def save(self, frame: pd.DataFrame, name: str) -> None:
        """Write NAME.csv at full precision."""
        self.folder.write(f"{name}.csv", csv_bytes(frame))

    def table(
        self, frame: pd.DataFrame, name: str = "", caption: str = "", columns: Sequence[str] = (), most: int = 80
    ) -> None:
        """Show a table rounded, perhaps only some `columns` of it, and save it whole if it has a name."""
        if name:
            self.save(frame, name)
        shown = frame[[column for column in columns if column in frame]] if columns else frame
        shown = shown.loc[
            :, [bool(column.replace("", None).notna().any()) or shown.empty for _, column in shown.items()]
        ]
        show(table_html(shown, f"{caption} Saved as {name}.csv." if name else caption, most, self.units), caption)

    def picture(self, name: str, caption: str, figure: Any, simulated: bool = False) -> str:
        """Save a figure, and return it as HTML."""
        return figure_html(self._saved(name, figure, simulated), caption)

    def _saved(self, name: str, figure: Any, simulated: bool = False) -> bytes:
        content = style.png(figure, simulated or self.record.simulated)
        self.folder.write(f"figures/{re.sub(r'[^a-z0-9]+', '_', name.lower())}.png", content)
        return content

    def drawn_on(self, name: str, draw: Callable[[Any], None], columns: int = 1) -> str:
        """Save a figure for the paper alone, and return its name."""
        with style.styled():
            figure, axes = style.new_figure(1, columns, None if columns == 1 else 2.6)
            draw(axes)
            self._saved(name, figure)
        return name

    def drawn_panels(self, name: str, items: Sequence[Any], draw: Callable[[Any, Any], None]) -> str:
        """The same with a panel for each item, if there are any."""
        if len(items):
            with style.styled():
                self._saved(name, style.panels(items, draw))
        return name

    @contextmanager
    def figure(
        self, name: str, caption: str, rows: int = 1, columns: int = 1, simulated: bool = False, **options: Any
    ) -> Iterator[Any]:
        """Axes to draw on. The figure is then shown and saved, with the caption as its alt text."""
        with style.styled():
            figure, axes = style.new_figure(rows, columns, **options)
            yield axes
            show(self.picture(name, caption, figure, simulated), caption)

    def panels(self, name: str, caption: str, items: Sequence[Any], draw: Callable[[Any, Any], None]) -> None:
        """A figure with a panel for each item, two to a row."""
        if len(items):
            with style.styled():
                show(self.picture(name, caption, style.panels(items, draw)), caption)

    def export(self, index: pd.DataFrame, annual: pd.DataFrame | None = None) -> None:
        """Write an index, with columns year, index and se_log, for Stock Synthesis, JABBA and SPiCT.

        JABBA has no seasons, so it gets the `annual` form of a quarterly or monthly index.
        """
        files, remark = exports.files(index, self.settings.exports, self.record, annual)
        for name, content in files.items():
            self.folder.write(f"exports/{name}", content)
        self.say(remark)

    def finish(self) -> None:
        """Stamp the versions."""
        stack = ", ".join(f"{name} {version(name)}" for name in ("numpy", "pandas", "scipy", "statsmodels"))
        text = (
            f"Computed by cpue_helpers {__version__} on Python {platform.python_version()} ({stack}), with seed "
            f"{self.settings.seed}."
        )
        show(f'<p class="stamp" style="opacity:.75;font-size:.85em">{text}</p>', text)
