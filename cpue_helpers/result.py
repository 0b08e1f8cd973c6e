"""What every method returns: plain tables, warnings, a tidy display in Jupyter and a `.plot()`."""

import warnings as python_warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from html import escape
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from . import headings
from .checks import Check, ranked
from .checks import table as check_table
from .errors import CpueWarning

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def rounded(value: Any) -> str:
    """A table cell for reading: three significant digits, and whole numbers whole."""
    if value is None or value is pd.NA or (isinstance(value, float) and np.isnan(value)):
        return ""
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if 1000 <= abs(value) < 1e10:
        return f"{value:.0f}" if abs(value) < 10_000 else f"{value:,.0f}"
    return f"{value:.0f}" if abs(value) < 1000 and value.is_integer() else f"{value:#.3g}".rstrip(".")


def for_reading(frame: pd.DataFrame, units: Mapping[str, str] | None) -> tuple[list[str], list[str], list[list[str]]]:
    """A table's headings, the kind of each column, and its rounded rows. With `units`, the headings are in words."""
    if units is not None and (list(frame) == ["name", "value"] or {"name", "r_hat"} <= set(frame)):
        frame = frame.assign(name=[headings.heading(name, units) for name in frame["name"]])
    kinds = [
        "number"
        if pd.api.types.is_numeric_dtype(column)
        else "text"
        if column.astype(str).str.len().max() > 24
        else "label"
        for _, column in frame.items()
    ]
    head = [str(name) if units is None else headings.heading(name, units) for name in frame.columns]
    forms = [_percentage if units is not None and headings.is_percent(name) else rounded for name in frame.columns]
    return head, kinds, [[form(value) for form, value in zip(forms, row)] for row in frame.itertuples(index=False)]


def _percentage(value: Any) -> str:
    is_fraction = isinstance(value, float | np.floating) and np.isfinite(value)
    return f"{100 * value:z,.1f}" if is_fraction else rounded(value)


def table_html(frame: pd.DataFrame, caption: str = "", most: int = 80, units: Mapping[str, str] | None = None) -> str:
    """A rounded table whose text is never taken for HTML or TeX."""
    if len(frame) > most:
        caption += f" The first {most} of {len(frame):,} rows are shown."
    names, kinds, rows = for_reading(frame.head(most), units)
    head = "".join(f'<th class="{kind}">{escape(name).replace("_", "_<wbr>")}</th>' for kind, name in zip(kinds, names))
    cells = ("".join(f'<td class="{kind}">{escape(cell)}</td>' for kind, cell in zip(kinds, row)) for row in rows)
    body = "".join(f"<tr>{row}</tr>" for row in cells)
    return (
        f'<div class="table mathjax_ignore"><p class="caption"><em>{escape(caption)}</em></p>'
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )


def named_values(values: dict[str, object]) -> pd.DataFrame:
    """A table with columns name and value."""
    return pd.DataFrame({"name": list(values), "value": pd.Series(list(values.values()), dtype=object)})


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The base of all results.

    `review` holds the checks of the method's assumptions, the weightiest first. The messages of those that failed
    lead `warnings`, each of which is also raised as a CpueWarning.
    """

    review: tuple[Check, ...] = ()
    warnings: tuple[str, ...] = ()
    _table: ClassVar[str]  # the attribute to display
    _figure: ClassVar[str]  # "module.function" under plots/

    def __post_init__(self) -> None:
        object.__setattr__(self, "review", ranked(self.review))
        failed = [check.message for check in self.review if check.is_warning]
        object.__setattr__(self, "warnings", tuple(dict.fromkeys([*failed, *self.warnings])))
        for message in self.warnings:
            python_warnings.warn(message, CpueWarning, stacklevel=4)

    @cached_property
    def checks(self) -> pd.DataFrame:
        """A row for each check, with its outcome: flagged, noted, not made or passed."""
        return check_table(self.review)

    @property
    def finding(self) -> str:
        """The answer in a few sentences, with whatever flags qualify it."""
        return ""

    @property
    def remarks(self) -> dict[str, str]:
        """A sentence on each of the result's lesser figures, by topic. One with nothing to say is empty."""
        return {}

    def __repr__(self) -> str:
        return "\n".join([getattr(self, self._table).to_string(index=False, max_rows=80), *self.warnings])

    def _repr_html_(self) -> str:
        flags = [check.message for check in self.review if check.outcome == "flagged"]
        notes = "".join(
            f'<p class="mathjax_ignore"><b>{"Flag" if text in flags else "Warning"}.</b> {escape(text)}</p>'
            for text in self.warnings
        )
        return table_html(getattr(self, self._table)) + notes

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the result's main figure, on new axes unless some are given."""
        from .plots.style import draw_on

        module, name = self._figure.split(".")
        return draw_on(ax, getattr(import_module(f".plots.{module}", __package__), name), self)
