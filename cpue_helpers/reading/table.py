"""One reader for every table: open it, select rows, name columns by role, and account for each row left out."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing, suggest
from ..preparing import labels
from ..preparing.records import LeftOut, leave_out, row_numbers
from ..result import table_html
from ..settings import listed
from . import aliases, decoding, headers, layout, registry
from .formats import open_sheet
from .options import Column, Kind, ReadOptions
from .sheet import Sheet
from .values import Interpreter

_USUAL_KINDS: dict[str, Kind] = {"year": "year", "month": "month", "catch": "amount", "effort": "number"}
_USUAL_KINDS |= dict.fromkeys(("vessel", "zone", "stratum", "gear", "fleet"), "label")


@dataclass(frozen=True, eq=False)
class Table:
    """The usable rows of a file, indexed by their row numbers there, with an account of the others."""

    frame: pd.DataFrame
    path: Path
    format: str
    headers: dict[str, str]  # the header that each column came from
    all_headers: tuple[str, ...] = ()
    left_out: tuple[LeftOut, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    incomplete: pd.DataFrame | None = None  # the rows left out for a gap, which a method's checks need

    @property
    def account(self) -> pd.DataFrame:
        """How many rows were read, left out for each cause, and used."""
        rows = [("read", len(self.frame) + sum(len(entry.rows) for entry in self.left_out), "")]
        rows += [(f"left out: {e.cause}", len(e.rows), "" if e.asked else row_numbers(e.rows)) for e in self.left_out]
        return pd.DataFrame([*rows, ("kept", len(self.frame), "")], columns=["rows", "count", "where"])

    def _repr_html_(self) -> str:
        return table_html(self.account, " ".join([f"{self.path.name} ({self.format}).", *self.notes, *self.warnings]))


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def read_table(
    source: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    read: Mapping[str, Any] | ReadOptions | None = None,
    roles: Sequence[Column] | None = None,
) -> Table:
    """Read a file or a named data set. `columns`, `where` and `read` mean what they do in a study.

    The notebooks pass the `roles` that they need. Without them, every column and every selected row is returned.
    """
    options = ReadOptions.checked(read, "read")
    columns, where = dict(columns or {}), {name: listed(value) for name, value in (where or {}).items()}
    path = registry.locate(source)
    names = [name for role in roles or () for name in (role.name, *role.aliases)] if roles else list(_USUAL_KINDS)
    wanted = [columns.get(name, name) for name in dict.fromkeys([*names, *columns, *where, "date"])]
    with naming(path):
        expected = [str(value) for values in where.values() for value in values]
        sheet = open_sheet(decoding.load(path), wanted, expected, options)
        return _Reader(sheet, columns, options).table(path, roles, where)


class _Reader:
    def __init__(self, sheet: Sheet, columns: dict[str, str], options: ReadOptions) -> None:
        self.sheet, self.columns, self.options = sheet, columns, options
        self.headers = [labels.tidy(header) for header in sheet.cells.columns]
        self.interpreter = Interpreter(sheet, options)
        self.cells = sheet.cells
        self.left_out: list[LeftOut] = []
        self.origins: dict[str, str] = {}
        self.duplicates = 0  # rows kept that may have been entered twice

    def table(self, path: Path, roles: Sequence[Column] | None, where: dict[str, list[Any]]) -> Table:
        for name, header in self.columns.items():
            if headers.find(header, self.headers) is None:
                raise InputError(
                    f"`columns` gives {header!r} for {name}, but no header fits. {suggest(header, self.headers)}"
                )
        roles = self._every_column() if roles is None else roles
        self._keep_records(roles, [str(value) for values in where.values() for value in values])
        for name, values in where.items():
            self._select(name, values)
        self._handle_duplicates()
        frame = pd.DataFrame(index=self.cells.index)
        for role in roles:
            if (column := self._column(role, roles)) is not None:
                frame[role.name] = column
        self._mention_overlooked([role.name for role in roles if role.need == "optional" and role.name not in frame])
        present = [role for role in roles if role.name in frame]
        if layout.is_sum_row(frame[[role.name for role in present if role.name in ("catch", "effort")]]):
            self.left_out.append(LeftOut("a totals row", frame.index[-1:]))
            frame = frame.iloc[:-1]
        needed = [role for role in present if role.need != "extra" and not role.gaps]
        origins = {name: header for name, header in self.origins.items() if name in frame}
        frame.attrs = {"origins": origins, "headers": self.headers, "duplicates": self.duplicates}
        read = frame
        frame, gaps = leave_out(frame, [r.name for r in needed], [r.name for r in needed if r.positive])
        self.left_out += gaps
        if not len(frame):
            raise InputError(f"It has no usable rows. {' '.join(map(str, self.left_out))} Check `columns` and `where`.")
        whole = [r.name for r in present if r.kind in ("year", "month") and frame[r.name].notna().all()]
        warnings = [*self.sheet.warnings, *(str(entry) for entry in self.left_out if not entry.asked)]
        return Table(
            frame.astype(dict.fromkeys(whole, int)),
            path,
            self.sheet.format,
            origins,
            tuple(self.headers),
            tuple(self.left_out),
            tuple(dict.fromkeys(self.sheet.notes)),
            tuple(f"{path.name}: {warning}" for warning in dict.fromkeys(warnings)),
            read.drop(frame.index) if gaps else None,
        )

    def _mention_overlooked(self, absent: list[str]) -> None:
        """An analysis runs without an optional column, so a header such as effort_hours must not pass unnoticed."""
        for header in [header for header in self.headers if header not in self.origins.values()]:
            for name in set(absent) & set(re.split(r"[\W_]+", header.casefold())):
                self.sheet.warnings.append(f"{header!r} was not used. If it is the {name}, name it under `columns`.")

    def _every_column(self) -> list[Column]:
        named = {name: self._position(name) for name in (*self.columns, *_USUAL_KINDS, "date")}
        dated = named.pop("date", None)
        names = [
            name for name, at in named.items() if at is not None or (dated is not None and name in ("year", "month"))
        ]
        roles = [Column(name, _USUAL_KINDS.get(name, "auto"), "optional", gaps=True) for name in names]
        others = [h for i, h in enumerate(self.headers) if h and i not in (*named.values(), dated) and h not in names]
        return roles + [Column(header, "auto", "extra") for header in others]

    def _position(self, name: str) -> int | None:
        return headers.find(self.columns.get(name, name), self.headers)

    def _alias(self, role: Column) -> int | None:
        """The first column under another of the role's names whose values fit the role."""
        for position in (headers.find(alias, self.headers) for alias in role.aliases):
            if position is not None:
                if not (reason := aliases.misfit(self._cells(position), role, self.interpreter)):
                    return position
                remarks = self.sheet.notes if role.need == "extra" else self.sheet.warnings
                remarks.append(f"{self.headers[position]!r} was not taken for {role.name}, as {reason}.")
        return None

    def _positions(self, names: Iterable[str]) -> list[int]:
        return [i for name in names for i in headers.matches(self.columns.get(name, name), self.headers)]

    def _cells(self, position: int) -> pd.Series:
        return self.cells.iloc[:, position].rename(self.headers[position])

    def _keep_records(self, roles: Sequence[Column], selected: list[str]) -> None:
        needed = [role for role in roles if role.kind in ("number", "amount", "year") and role.need != "extra"]
        sparse = self._positions(role.name for role in needed if role.is_catch and self.options.blank_catch == "zero")
        if len(self.cells) and all(layout.is_text(column) for _, column in self.cells.items()):
            numeric, real = (
                self._positions([*(role.name for role in needed), "date"]),
                self.options.not_missing + selected,
            )
            self.cells, self.left_out = layout.strip_furniture(self.cells, numeric, real, sparse)
        amounts = self._positions(role.name for role in needed if role.kind != "year")
        self._leave_out_subtotals([i for i in amounts if i not in sparse], roles)
        self.sheet.cells = self.cells
        if self.cells.empty:
            raise InputError("It has a header but no records. Export the data again.")

    def _leave_out_subtotals(self, amounts: list[int], roles: Sequence[Column]) -> None:
        if amounts and any(role.name == "year" for role in roles):
            lacking = np.any([self.interpreter.gaps(self._cells(i)) for i in amounts], axis=0)
            dated = self._positions(["date"] if "date" in self.columns else ["year"]) or self._positions(["date"])
            for i in dated[:1]:
                when = self.interpreter.text(self._cells(i)[lacking]).dropna()
                if len(rows := layout.subtotals(when, len(self.cells))):
                    self.left_out.append(LeftOut("a subtotal or note, with words for its date", rows))
                    self.cells = self.cells.drop(rows)

    def _drop(self, rows: np.ndarray, cause: str) -> None:
        if rows.any():
            self.left_out.append(LeftOut(cause, self.cells.index[rows], asked=True))
            self.cells = self.cells[~rows]

    def _select(self, name: str, wanted: list[Any]) -> None:
        if name in ("year", "month"):
            kind = _USUAL_KINDS[name]
            cells = self._time(Column(name, kind), name == "month")
            wanted = list(self.interpreter.read(pd.Series(wanted, dtype="str", name="where"), Column(name, kind)))
        else:
            position = self._position(name)
            cells = None if position is None else self._cells(position)
        if cells is None:
            raise InputError(f"`where` names the column {name!r}, which is not there. {suggest(name, self.headers)}")
        keep = self.options.model_copy(update={"not_missing": [str(value) for value in wanted]})
        found = Interpreter(replace(self.sheet, warnings=[]), keep).labels(cells)
        levels = found.cat.categories
        if absent := [labels.tidy(v) for v, at in zip(wanted, labels.positions(pd.Series(wanted), levels)) if at < 0]:
            message = (
                f"`where` asks for {name} {listing(map(repr, absent))}, which no row has. {suggest(absent[0], levels)}"
            )
            if len(absent) == len(wanted):
                raise InputError(message)
            self.sheet.warnings.append(message)
        self._drop(found.isna().to_numpy(), f"{name} is missing, so it is not selected")
        self._drop(labels.positions(found.dropna(), wanted) < 0, f"another {name} is selected")

    def _handle_duplicates(self) -> None:
        if self.options.duplicates == "keep":
            return
        with suppress(TypeError):  # Cells that hold lists cannot be compared.
            twice = layout.duplicated(self.cells)
            if self.options.duplicates == "drop":
                self._drop(twice, "a duplicate of an earlier row")
            elif twice.any():
                self.duplicates = int(twice.sum())
                self.sheet.warnings.append(layout.duplicate_warning(self.cells.index[twice]))

    def _column(self, role: Column, roles: Sequence[Column]) -> pd.Series | None:
        month_matters = any(other.name == "month" and other.need == "required" for other in roles)
        try:
            values = self._time(role, month_matters) if role.name in ("year", "month") else self._read(role)
        except InputError as error:
            if role.need != "extra":
                raise
            self.sheet.notes.append(f"{role.name} was not read. {error}")
            return None
        if values is None and role.need == "required":
            or_date = " (nor a date that shows it)" if role.name in ("year", "month") else ""
            raise InputError(
                f"There is no column for {role.name!r}{or_date}. {suggest(role.name, self.headers)} "
                f"Name its header with `columns: {{{role.name}: ...}}`."
            )
        return values

    def _read(self, role: Column) -> pd.Series | None:
        position = self._position(role.name)
        position = self._alias(role) if position is None else position
        if position is None:
            return None
        self.origins[role.name] = self.headers[position]
        return self.interpreter.read(self._cells(position), role)

    def _time(self, role: Column, month_matters: bool) -> pd.Series | None:
        """Year or month from its own column, else from the date. A date that the user names comes first."""
        start = self.options.year_start_month if role.name == "year" else 1
        from_date = role.name not in self.columns and ("date" in self.columns or start > 1)
        own = self._position(role.name) is not None
        dated = self._position("date") if from_date or not own else None
        if dated is None:
            values = self._read(role)
            month = self._time(Column("month", "month"), True) if start > 1 and own else None
        else:
            calendar = self.interpreter.calendar(self._cells(dated), month_matters or start > 1)
            self.origins[role.name] = self.headers[dated]
            values, month = calendar.get(role.name), calendar.get("month")
            values = self._read(role) if values is None else values
        if start == 1 or values is None:
            return values
        if month is None:
            raise InputError("`year_start_month` needs dates or a month column. Remove it if these are fishing years.")
        self.sheet.notes.append(
            f"Years start in month {start}, and are known by the calendar year in which they start."
        )
        return (values - (month < start)).where(month.notna())
