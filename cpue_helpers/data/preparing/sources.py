"""Opening any table, be it a file, several files, a query or a DataFrame, as one thing whose columns can be read."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import limits
from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import InputError, listing
from cpue_helpers.core.progress import counted
from cpue_helpers.core.tables import FILES, ROWS_PER_FILE, LeftOut
from cpue_helpers.core.threads import interruptibly, map_parallel
from cpue_helpers.data import units
from cpue_helpers.data.reading import dates, headers, layout, registry
from cpue_helpers.data.reading.codebook import is_text
from cpue_helpers.data.reading.columns import SheetColumns, headers_of, naming
from cpue_helpers.data.reading.formats import open_sheet
from cpue_helpers.data.reading.options import TIMES, Column, ReadOptions
from cpue_helpers.data.reading.pinned import Pinned
from cpue_helpers.data.reading.sheet import Sheet, Traits, check_rows, typed_sheet, unreadable

from . import joins, sharing, sql
from .origin import History
from .recipe import Query, plain
from .recipe import paths as named_in

FILE = "file"  # the column that says which of several files a row is from
SHORT_ROWS = Check(
    "rows shorter than the header",
    "Every value is under its own header.",
    "Remove the header that those rows lack; or, if their last fields are just empty, end them with delimiters.",
    explains=("step in catch", "step in effort", "catch is a rate", "catch not proportional to effort"),
)

_ODD = r"^\s*(?:\+|-?0\d)|[.,](?:\d*[1-9]0+|0{3,})\s*$|\d[eE][-+]?0*[1-9]|\d{16}"  # spellings of a number


class Source:
    """The rows of one sheet or of several, and any columns `derived` from them."""

    def __init__(self, name: str, parts: list[SheetColumns], columns: dict[str, Any], history: History) -> None:
        self.name, self.parts, self.columns, self.history = name, parts, columns, history
        self.derived: SheetColumns | None = None
        self.headers = list(parts[0].headers)
        for part in parts[1:]:
            self.headers += [header for header in part.headers if not headers.matches(header, self.headers)]
        self.left_out = [
            LeftOut(entry.cause, self._numbered(entry.rows, i), entry.asked)
            for i, part in enumerate(parts)
            for entry in part.left_out
        ]

    def _numbered(self, rows: pd.Index, i: int) -> pd.Index:
        if len(self.parts) == 1:
            return rows
        return (rows + i * ROWS_PER_FILE).rename(FILES.join(part.name for part in self.parts))

    @property
    def index(self) -> pd.Index:
        first, *rest = (self._numbered(part.cells.index, i) for i, part in enumerate(self.parts))
        return first.append(rest) if rest else first

    @property
    def format(self) -> str:
        return listing(dict.fromkeys(part.sheet.format for part in self.parts))

    @property
    def _sheets(self) -> list[SheetColumns]:
        return [*self.parts, self.derived] if self.derived else self.parts

    @property
    def names(self) -> list[str]:
        """The headers, and the derived names."""
        return list(dict.fromkeys([*self.headers, *(self.derived.headers if self.derived else ())]))

    @property
    def origins(self) -> dict[str, str]:
        return {name: header for part in self._sheets[::-1] for name, header in part.origins.items()}

    def remarks(self) -> tuple[list[str | Quote], list[str | Quote]]:
        """Notes, and warnings under their file's name."""
        several = len(self.parts) > 1
        notes = [f"{part.name}: {note}" if several else note for part in self._sheets for note in part.sheet.notes]
        warnings = [f"{part.name}: {warning}" for part in self._sheets for warning in part.sheet.warnings]
        return [*self.history.notes, *notes], [*self.history.warnings, *warnings]

    def take_remarks(self) -> tuple[list[str | Quote], list[str | Quote]]:
        """The remarks made since this was last called."""
        found = self.remarks()
        self.history.notes, self.history.warnings = [], []
        for part in self._sheets:
            part.sheet.notes, part.sheet.warnings = [], []
        return found

    def has(self, name: str) -> bool:
        dated = name in ("year", "month") and self.columns.get(name, name) is not None and self.has("date")
        return dated or any(part.has(name) for part in self._sheets)

    def found(self, name: str, as_header: bool = False) -> list[str]:
        """The headers or derived names that a name stands for."""
        wanted = [name] if as_header else headers_of(self.columns, name)
        return [self.names[i] for header in wanted for i in headers.matches(header, self.names)]

    def only(self, rows: np.ndarray) -> "Source":
        """A view of some rows, whose remarks are this source's."""
        view = copy(self)
        view.parts, view.derived = [copy(part) for part in self.parts], copy(self.derived)
        view.keep(rows)
        return view

    def aside(self) -> "Source":
        """A view for a look that leaves no remarks."""
        view = copy(self)
        view.parts = [part.aside() for part in self.parts]
        return view

    def keep(self, rows: np.ndarray) -> None:
        if rows.all():
            return
        for part, own in zip(self.parts, np.split(rows, np.cumsum([len(part.cells) for part in self.parts]))):
            part.cells = part.cells[own]
        if self.derived:
            self.derived.cells = self.derived.cells[rows]

    def read(self, role: Column, month_matters: bool = False, aside: Sequence[str] | None = None) -> pd.Series | None:
        """A role's values. Read `aside`, they leave no remarks, and the labels listed there never mean missing."""
        derived = self.derived and (
            self.derived.has(role.name) or (role.name in ("year", "month") and self.derived.has("date"))
        )
        parts = (
            [self.derived]
            if self.derived and derived
            else [part for part in self.parts if len(part.cells)] or self.parts[:1]
        )
        found = []
        for part in parts:
            with naming(part.name):
                found.append((part if aside is None else part.aside(aside)).read(role, month_matters))
        if all(values is None for values in found):
            return None
        if len(parts) > 1 and aside is None:
            self._compare(role, parts, found)
        stacked = self._stacked(parts, found).set_axis(self.index)
        if len(parts) > 1 and role.kind == "year":
            with naming(self.name):
                dates.check_century(stacked.rename(role.name))
        return stacked

    def _compare(self, role: Column, parts: list[SheetColumns], found: list[pd.Series | None]) -> None:
        """Stacked files must agree on which columns they have, and on their units."""
        if (lacking := [part.name for part, values in zip(parts, found) if values is None]) and role.need != "extra":
            message = f"There is no column for {role.name!r} in {listing(lacking)}, though the other files have one."
            if role.need == "required" or role.name in ("year", "catch", "effort"):  # Whole files would be left out.
                raise InputError(f"{message} Give them the same header, or join them in a query.")
            self.history.warnings.append(message)
        own = [(part, part.origins.get(role.name, "")) for part in parts]
        written = {part.name: part.sheet.traits(header).unit or units.in_header(header) for part, header in own}
        spelt = {units.parse(unit) or unit.casefold(): f"{unit} in {name}" for name, unit in written.items() if unit}
        if len(spelt) > 1 and role.kind in ("number", "amount", "auto"):
            raise InputError(
                f"The files give {role.name} in different units: {listing(spelt.values())}. Convert it in a query."
            )

    def _stacked(self, parts: list[SheetColumns], found: Sequence[pd.Series | None]) -> pd.Series:
        if len(parts) == 1 and found[0] is not None:
            return found[0]
        present = [values for values in found if values is not None and values.notna().any()]
        labelled = any(isinstance(values.dtype, pd.CategoricalDtype) for values in present)
        text = labelled or any(is_text(values) for values in present)
        whole = [pd.Series(np.nan, part.cells.index) if each is None else each for part, each in zip(parts, found)]
        stacked = pd.concat([values.astype("str") for values in whole] if text else whole, ignore_index=True)
        return parts[0].interpreter.labels(stacked) if labelled else stacked

    def typed(self, names: Iterable[str], strict: bool = True) -> tuple[pd.DataFrame, list[str]]:
        """Some headers' columns for SQL, and the complaints that made any of them text.

        Unless `strict`, a column that cannot be read at all is left out.
        """
        columns, doubts = {}, []
        for name in counted(list(names), "column"):
            with suppress(*(() if strict else (InputError,))):
                found: list[pd.Series | None] = []
                for part in self.parts:
                    with naming(part.name):
                        values, doubt = part.typed(name) if headers.matches(name, part.headers) else (None, "")
                    found.append(values)
                    doubts += [f"{part.name}: {doubt}"] if doubt else []
                columns[name] = self._stacked(self.parts, found).set_axis(self.index)
        return pd.DataFrame(columns, self.index), doubts

    def written(self, name: str) -> pd.Series | None:
        """A column as ids, unless its file holds floats, which have no spelling."""
        with suppress(InputError):
            cells = [part.text_of(name) for part in self.parts if name not in TIMES]
            if any(each is not None and each.dtype.kind != "f" for each in cells):
                return self.read(Column(name, "key"), aside=[])
        return None

    def is_oddly_spelt(self, name: str) -> bool:
        """Whether a column of numbers may hold labels that those would not give back, such as 007 or 4.10."""
        sheets = [self.derived] if self.derived and self.derived.has(name) else self.parts
        for part in sheets:
            if (cells := part.text_of(name)) is None or not is_text(cells):
                continue
            first = cells.head(10_000)
            is_measured = first.nunique() > 4_000 and first.str.contains("[.,]").any()
            if not is_measured and part.interpreter.codebook.distinct(cells)[1].str.contains(_ODD).any():
                return True
        return False

    def merged_down(self, name: str) -> pd.Index:
        """The rows in which a column only continues the merged cell above."""
        found = [
            self._numbered(pd.Index(part.sheet.traits(part.origins.get(name, "")).merged, int), i)
            for i, part in enumerate(self.parts)
        ]
        return found[0].append(found[1:])

    def duplicated(self) -> np.ndarray:
        """Which rows repeat an earlier one, in any of the files."""
        cells = self.parts[0].cells
        if len(self.parts) > 1:
            shared = [
                h
                for h in self.headers
                if h != FILE and all(len(headers.matches(h, p.headers)) == 1 for p in self.parts)
            ]
            each = [p.cells.iloc[:, [headers.matches(h, p.headers)[0] for h in shared]] for p in self.parts]
            cells = pd.concat([part.set_axis(shared, axis="columns").astype("str") for part in each])
            if len(shared) < len(self.headers) - 1:  # The other columns may tell the rows apart.
                return np.concatenate([layout.duplicated(part.cells) for part in self.parts])
        try:
            return layout.duplicated(cells, self.parts[0].interpreter.codebook)
        except TypeError:  # Cells that hold lists cannot be compared.
            return np.zeros(len(cells), bool)


def sheet_of(frame: pd.DataFrame, format: str) -> Sheet:
    """A DataFrame as a sheet. Its rows keep their labels if those are whole numbers."""
    columns: list[tuple[str, Any, Traits]] = []
    for header, values in frame.reset_index(drop=True).items():
        if values.dtype == object:
            if any(isinstance(value, list | dict | np.ndarray) for value in values.dropna().head(100)):
                columns.append(unreadable(str(header), len(frame), "lists"))
                continue
            values = values.infer_objects()
            values = values.astype("str") if values.dtype == object else values
        elif values.dtype.kind == "m":
            advice = "Make it a number. In SQL, `epoch(...) / 3600` gives its hours."
            columns.append(unreadable(str(header), len(frame), "spans of time", advice))
            continue
        elif isinstance(values.dtype, pd.DatetimeTZDtype):
            values = values.dt.tz_localize(None)
        elif pd.api.types.is_numeric_dtype(values) and not isinstance(values.dtype, np.dtype):
            is_long = values.dtype.kind in "iu" and (values.abs() >= sql.EXACT).any()
            values = values.astype("str" if is_long else float)
        columns.append((str(header), values, Traits()))
    sheet = typed_sheet(columns, format)
    if frame.index.dtype.kind == "i" and frame.index.is_unique:
        sheet.cells.index = frame.index
    return sheet


def _files(
    given: list[Pinned], wanted: Sequence[str], selected: list[str], options: ReadOptions
) -> tuple[dict[str, Sheet], History]:
    sources = [(source, path) for source in given for path in source.paths]
    paths = [path for _, path in sources]
    limits.at_most(len(paths), limits.FILES, "files in one table", "Join some of them first.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("A file is listed twice, so its records would count twice. List each once.")
    alike, sheets = len({path.name for path in paths}) < len(paths), {}
    history = History(files=paths, simulated=any(map(registry.is_simulated, paths)))
    top = os.path.commonpath([path.absolute() for path in paths]) if alike else ""
    for source, path in counted(sources, "file"):
        with naming(name := path.absolute().relative_to(top).as_posix() if alike else path.name):
            content, history.hashes[path] = source.load(path)
            sheets[name] = interruptibly(partial(open_sheet, content, wanted, selected, options))
            del content  # It may be large, and the next file too.
            check_rows(sum(len(sheet.cells) for sheet in sheets.values()))
    return sheets, history


def _frame(frame: pd.DataFrame) -> tuple[dict[str, Sheet], History]:
    named = [name for name in frame.index.names if name and name not in frame and FILES not in str(name)]
    sheet = sheet_of(frame.reset_index(named) if named else frame, "in memory")
    history = History(in_memory=True, simulated=frame.attrs.get("simulated", False))
    return {"the DataFrame": sheet}, history


def _query(query: Query, wanted: Sequence[str]) -> tuple[dict[str, Sheet], History]:
    """The headers that are `wanted` of its result help to find those of its files."""
    history, tables, offered, packed, doubts = History(), {}, {}, {}, list[str]()
    signs = [
        *(word for word in sql.possible_headers(query.sql) if word not in query.tables),
        *(wanted if sql.takes_everything(query.sql) else ()),
    ]

    def opened(given: Any) -> tuple[Source, pd.DataFrame, sql.Packed, list[str]]:
        source = open_source(given.data, {}, given.read, [], [], signs)
        named = sql.mentioned(query.sql, source.headers)
        others = [h for h in source.headers if h and h not in named] if sql.takes_everything(query.sql) else []
        table, own = source.typed(named)
        table = table.join(source.typed(others, strict=False)[0]).filter(source.headers) if others else table
        return source, table, sql.packed(table, source.written), own

    each_opened = map_parallel(opened, query.tables.values())
    for name, (source, table, for_sql, own) in zip(query.tables, each_opened):
        tables[name], offered[name], packed[name], doubts = table, source.headers, for_sql, doubts + own
        source.history.notes, source.history.warnings = source.remarks()
        source.history.warnings += [f"{source.name}: {entry}" for entry in source.left_out if not entry.asked]
        history.absorb(source.history)
        history.inputs.append((f"{source.name}, as {name}", len(tables[name])))
        history.lineage |= source.history.lineage
    result, counts = sql.query(query.sql, packed, offered, doubts)
    if result.empty:
        raise InputError("The query gives no rows. Check its conditions, and the keys of its joins.")
    history.sql.append(
        ("query", query.sql.strip(), [name for table in tables.values() for name in sql.labelling(query.sql, table)])
    )
    history.checks += map(joins.review, counts)
    history.lineage = {str(name): _ancestors(values, tables.values(), history) for name, values in result.items()}
    return {"the query's result": sheet_of(result.set_axis(pd.RangeIndex(1, len(result) + 1)), "SQL")}, history


def _ancestors(values: pd.Series, tables: Iterable[pd.DataFrame], history: History) -> tuple[set[str], bool]:
    """The input columns that hold all of a result column's values, if any do; else all, for any may be behind it."""

    def forms(column: pd.Series) -> pd.Index:
        distinct = pd.Index(np.asarray(column.dropna().unique()))
        return distinct.astype(float) if distinct.dtype.kind in "fiu" else distinct.astype("str").str.lower()

    inputs = [(str(name), column) for table in tables for name, column in table.items()]
    own = forms(values.head(1000)) if values.dtype != object else pd.Index([])

    def covers(column: pd.Series) -> bool:
        is_number = own.dtype.kind == "f" and column.dtype.kind in "fiu"
        parts = (column.head(5000), column)  # Rows mostly keep their order, so the first few may settle it.
        return any(own.isin(forms(part[part.isin(own)] if is_number else part)).all() for part in parts)

    covering = {name for name, column in inputs if name == values.name and covers(column)}
    covering = covering or {name for name, column in inputs if len(own) and covers(column)}
    found = covering or {name for name, _ in inputs}
    return found.union(*(history.lineage.get(name, ((), True))[0] for name in found)), bool(covering)


def open_source(
    table: Any,
    columns: dict[str, Any],
    options: ReadOptions,
    roles: Sequence[Column],
    selected: list[str],
    also: Sequence[str] = (),
) -> Source:
    """The `roles`, and names `also` wanted, help to find a file's header; `selected` labels its code page."""
    names = [*(name for role in roles for name in (role.name, *role.aliases)), *columns, *also, "date"]
    wanted = [header for name in dict.fromkeys(names) for header in headers_of(columns, name)]
    opening = partial(_opened, table := plain(table), columns, options, roles, selected, wanted)
    if isinstance(table, pd.DataFrame | Query):
        return opening()

    def facts() -> Any:
        files = [(file, _sha256(each, file)) for each in named_in(table) for file in each.paths]
        telling = [label for label in selected if not label.isascii() or layout.may_mark_a_total(label)]
        return table, files, columns, options, roles, telling, wanted

    return sharing.once(facts, opening)


def _sha256(source: Pinned, file: Path) -> str:
    with naming(file.name):
        return source.load(file)[1]


def _opened(
    table: Any,
    columns: dict[str, Any],
    options: ReadOptions,
    roles: Sequence[Column],
    selected: list[str],
    wanted: Sequence[str],
) -> Source:
    if isinstance(table, pd.DataFrame | Query):
        sheets, history = _frame(table) if isinstance(table, pd.DataFrame) else _query(table, wanted)
    else:
        sheets, history = _files([table] if isinstance(table, Pinned) else table, wanted, selected, options)
    several = len(sheets) > 1 or (isinstance(table, Pinned) and table.is_pattern)
    parts = []
    for name, sheet in sheets.items():
        part = SheetColumns(name, sheet, columns, options)
        if several and sheet.cells.empty and len(sheets) > 1:
            history.warnings.append(f"{name}: It has a header but no records.")
            continue
        with naming(name):
            part.keep_records(roles, selected)
        if several and not headers.matches(FILE, part.headers):
            part.cells = pd.concat([part.cells, pd.Series(name, part.cells.index, "str", FILE)], axis="columns")
            part.headers.append(FILE)
        if sheet.shifted:
            history.checks.append(SHORT_ROWS.flagged(f"{name}: {sheet.shifted}"))
        parts.append(part)
    if not parts:
        raise InputError("None of the files has records. Export the data again.")
    first, last = parts[0].name, parts[-1].name
    return Source(first if len(parts) == 1 else f"{len(parts)} files, {first} to {last}", parts, columns, history)
