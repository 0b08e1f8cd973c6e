"""One sheet's columns, found by role and interpreted only when they are asked for."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_helpers.core import labels
from cpue_helpers.core.errors import InputError, suggest
from cpue_helpers.core.tables import LeftOut

from . import aliases, dates, headers, layout
from .codebook import is_text
from .options import Column, ReadOptions
from .sheet import Sheet
from .values import Interpreter

Names = Mapping[str, str | Sequence[str] | None]  # a role's header; or several, for a label; or none


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put a table's name before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def headers_of(columns: Names, name: str) -> list[str]:
    """The headers that a name stands for."""
    given = columns.get(name, name)
    return [] if given is None else [given] if isinstance(given, str) else list(given)


class SheetColumns:
    """`cells` holds the rows that are still in play, and `origins` the header from which each role was read."""

    def __init__(self, name: str, sheet: Sheet, columns: Names, options: ReadOptions) -> None:
        self.name, self.sheet, self.columns, self.options = name, sheet, columns, options
        self.headers = [labels.tidy(header) for header in sheet.cells.columns]
        self.interpreter, self.cells = Interpreter(sheet, options), sheet.cells
        self.left_out: list[LeftOut] = []
        self.origins: dict[str, str] = {}

    def aside(self, real: Sequence[str] = ()) -> "SheetColumns":
        """A copy for a look that leaves no remarks. To it, the labels in `real` never mean missing."""
        other, options = copy(self), self.options.model_copy(update={"not_missing": [*self.options.not_missing, *real]})
        other.sheet, other.origins = replace(self.sheet, notes=[], warnings=[]), {}
        other.interpreter = Interpreter(other.sheet, options, self.interpreter.codebook)
        return other

    def has(self, name: str) -> bool:
        wanted = headers_of(self.columns, name)
        return bool(wanted) and all(headers.matches(header, self.headers) for header in wanted)

    def _position(self, name: str) -> int | None:
        wanted = headers_of(self.columns, name)
        if len(wanted) > 1:
            raise InputError(f"`columns` gives several headers for {name}, but only a label can be made of several.")
        return headers.find(wanted[0], self.headers) if wanted else None

    def _alias(self, role: Column) -> int | None:
        """The first column under another of the role's names whose values fit the role."""
        for position in (headers.find(alias, self.headers) for alias in role.aliases):
            if position is not None:
                if not (reason := aliases.misfit(self._cells(position), role, self.interpreter)):
                    return position
                remarks = self.sheet.notes if role.need == "extra" else self.sheet.warnings
                remarks.append(f"{self.headers[position]!r} was not used as {role.name}, because {reason}.")
        return None

    def _positions(self, names: Iterable[str]) -> list[int]:
        wanted = (header for name in names for header in headers_of(self.columns, name))
        return [i for header in wanted for i in headers.matches(header, self.headers)]

    def _cells(self, position: int) -> pd.Series:
        cells = self.cells.iloc[:, position]
        cells.name = self.headers[position]
        return cells

    def text_of(self, name: str) -> pd.Series | None:
        """A column's cells as they stand."""
        return None if (position := self._position(name)) is None else self._cells(position)

    def keep_records(self, roles: Sequence[Column], selected: list[str]) -> None:
        """Set aside the rows that are no records. A label that is `selected` never marks a total."""
        needed = [role for role in roles if role.kind in ("number", "amount", "year") and role.need != "extra"]
        sparse = self._positions(role.name for role in needed if role.is_catch and self.options.blank_catch == "zero")
        if len(self.cells) and all(is_text(column) for _, column in self.cells.items()):
            numeric, real = (
                self._positions([*(role.name for role in needed), "date"]),
                self.options.not_missing + selected,
            )
            codebook = self.interpreter.codebook
            self.cells, self.left_out = layout.without_non_records(self.cells, codebook, numeric, real, sparse)
        amounts = self._positions(role.name for role in needed if role.kind != "year")
        self._leave_out_subtotals([i for i in amounts if i not in sparse], roles)
        self.sheet.cells = self.cells
        if self.cells.empty:
            raise InputError("It has a header but no records. Export the data again.")

    def _leave_out_subtotals(self, amounts: list[int], roles: Sequence[Column]) -> None:
        if amounts and any(role.name == "year" for role in roles):
            lacking = np.any([self.interpreter.gaps(self._cells(i)) for i in amounts], axis=0)
            dated = self._positions(["date"] if self.columns.get("date") else ["year"]) or self._positions(["date"])
            for i in dated[:1]:
                when = self.interpreter.text(self._cells(i)[lacking]).dropna()
                if len(rows := layout.subtotals(when, len(self.cells))):
                    self.left_out.append(LeftOut("a subtotal or note, with words for its date", rows))
                    self.cells = self.cells.drop(rows)

    def read(self, role: Column, month_matters: bool = False) -> pd.Series | None:
        """A role's values, or None if it has no column."""
        if role.name in self.columns and self.columns[role.name] is None:
            return None
        if len(parts := headers_of(self.columns, role.name)) > 1 and role.kind in ("label", "key", "auto"):
            return self._joined(role, parts)
        return self._time(role, month_matters) if role.name in ("year", "month") else self._read(role)

    def typed(self, header: str) -> tuple[pd.Series, str]:
        """A column as numbers, times or text, whichever it holds; and why it is text if it looks like numbers."""
        return self.interpreter.typed(self._cells(self._required(header)))

    def _required(self, header: str) -> int:
        if (position := headers.find(header, self.headers)) is None:
            raise InputError(f"No header matches {header!r}. {suggest(header, self.headers)}")
        return position

    def _read(self, role: Column) -> pd.Series | None:
        position = self._position(role.name)
        position = self._alias(role) if position is None and role.name not in self.columns else position
        if position is None:
            return None
        self.origins[role.name] = self.headers[position]
        return self.interpreter.read(self._cells(position), role)

    def _joined(self, role: Column, parts: list[str]) -> pd.Series | None:
        """A label made of several headers. It is missing where any of them is."""
        if not self.has(role.name):
            return None
        cells = [self._cells(self._required(header)) for header in parts]
        self.origins[role.name] = " + ".join(str(column.name) for column in cells)
        each = [
            self.interpreter.read(column, replace(role, kind="key" if role.kind == "key" else "label"))
            for column in cells
        ]
        joined = each[0].astype("str")
        for part in each[1:]:
            joined = joined + " / " + part.astype("str")
        return joined if role.kind == "key" else self.interpreter.labels(joined.rename(role.name))

    def _calendar(self, position: int, month_matters: bool) -> pd.DataFrame:
        years = next((self._cells(i) for i in self._positions(["year"]) if i != position), None)
        return self.interpreter.calendar(self._cells(position), month_matters, years)

    def _time(self, role: Column, month_matters: bool) -> pd.Series | None:
        """Year or month from its own column, else from the date. A date that the user names comes first."""
        start = self.options.year_start_month if role.name == "year" else 1
        from_date = role.name not in self.columns and (bool(self.columns.get("date")) or start > 1)
        own = self._position(role.name) is not None
        dated = self._position("date") if from_date or not own else None
        if dated is None:
            values = self._read(role)
            if start > 1 and (written := self.text_of(role.name)) is not None and dates.are_fishing_years(written):
                return values
            month = self._time(Column("month", "month"), True) if start > 1 and own else None
        else:
            calendar = self._calendar(dated, month_matters or start > 1)
            self.origins[role.name] = self.headers[dated]
            values, month = calendar.get(role.name), calendar.get("month")
            values = self._read(role) if values is None else values
        if start == 1 or values is None:
            return values
        if month is None:
            raise InputError("`year_start_month` needs dates or a month column. Remove it if these are fishing years.")
        self.sheet.notes.append(
            f"Years start in month {start}, and are named after the calendar year in which they start."
        )
        return (values - (month < start)).where(month.notna())
