"""Some records as one analysis sees them: its columns under its names, and the rows that it could not use."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import SequenceMatcher
from functools import cached_property

import numpy as np
import pandas as pd

from cpue_helpers.core import tables
from cpue_helpers.core.checks import Check, Quote, quotes
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.tables import LeftOut

from . import roles, units
from .preparing import hints, selecting, sql
from .preparing.origin import CORE, MONTHS, Origin, Remarks
from .preparing.path import Path, Step
from .reading import Column, headers
from .reading.columns import naming
from .reading.sheet import Sheet
from .reading.values import Interpreter

_CONTEXT = ("month", "vessel", "gear", "area", "depth", "lon", "lat")  # what the checks look at, in a model or not


class Selection:
    """`frame` has every column of the records that were `given`, and those `wanted` under the wanted names.

    Its rows are numbered afresh if the given labels repeat. `sources` has the given column behind each name.
    """

    def __init__(self, given: pd.DataFrame, origin: Origin, wanted: Sequence[Column]) -> None:
        given.attrs = {}
        self.given, self.origin, self.wanted = given, origin, {column.name: column for column in wanted[::-1]}
        self.remarks, self.lost = dict(origin.remarks), list[LeftOut]()
        self.frame = given.loc[:, ~given.columns.duplicated()] if given.columns.has_duplicates else given
        self.frame = self.frame if given.index.is_unique else self.frame.reset_index(drop=True)
        self.sources: dict[str, str] = {}
        self.aliases: dict[
            str, dict[str, str]
        ] = {}  # by column, those that any disclosure control has given its labels
        self._refuse_misspelt_names()
        self._find_columns()
        self.frame = self.frame.drop(columns=self._unreadable())
        self.roles = self._guess(self.sources.values()).renamed(self.sources)
        renamed = {name: self.frame[old] for name, old in self.sources.items()}
        spare = [old for old in self.sources.values() if old not in self.sources]
        self.frame = self.frame.assign(**renamed).drop(columns=spare)
        self._keep_to_core()
        self._taken: pd.DataFrame | None = None
        self.summed = origin.extras.summed if given.index.is_unique else None  # the rows that were added up

    @property
    def taken(self) -> pd.DataFrame:
        """The rows as the analysis takes them, which the audit examines. They are `frame`, unless it said otherwise."""
        return self.frame if self._taken is None else self._taken

    def take_as(self, frame: pd.DataFrame, summed: pd.DataFrame | None) -> None:
        """Say that the analysis has computed an effort, or has `summed` some rows."""
        self._taken, self.summed = frame, self.summed if summed is None else summed

    def _find_columns(self) -> None:
        """Find the wanted columns and those that the checks use, and read each as its own kind of value."""
        guessed = self._guess(self.wanted)
        found = {name: self._values(column, guessed) for name, column in reversed(self.wanted.items())}
        is_logbook = "catch" in self.wanted  # In a grid, `area` is a size and no label.
        for role in _CONTEXT if is_logbook else ():
            if (name := guessed.columns.get(role)) and name not in self.sources.values():
                found[name] = self._values(Column(name, roles.ROLES[role][0], "extra"), guessed)
        read_again = {self.sources[name]: values for name, values in found.items() if values is not None}
        self.frame = self.frame.assign(**read_again)

    def _unreadable(self) -> list[str]:
        """The columns that failed as numbers, and that this analysis does without. Those of ids serve as labels."""
        names = [name for name in self.origin.faults if name in self.frame and self.wanted]
        names = [name for name in names if name not in (*self.sources, *self.sources.values(), "month")]
        guessed = self._guess(self.sources.values()).columns if names else {}
        ids = [name for role, name in guessed.items() if roles.ROLES[role][0] in ("label", "key")]
        return [name for name in names if name not in ids]

    def _guess(self, used: Iterable[str]) -> roles.Roles:
        none = [name for name, header in self.origin.recipe.columns.items() if header is None]
        return roles.guess(self.frame, self.origin.headers, none, list(used))

    def _refuse_misspelt_names(self) -> None:
        """A misspelt name under `columns` would otherwise be ignored without a word."""
        recipe = self.origin.recipe
        known = {"date", *roles.ROLES, *self.wanted, *recipe.where, *sql.words(" ".join(recipe.derive.values()))}
        meant = [name for name in (*self.wanted, *_CONTEXT) if name not in recipe.columns and self.wanted]
        for name in set(recipe.columns) - known:
            if near := [each for each in meant if SequenceMatcher(None, name.casefold(), each).ratio() > 0.8]:
                raise InputError(f"`columns` names {name!r}, which nothing uses. Did you mean {near[0]!r}?")

    def _find(self, column: Column, guessed: roles.Roles) -> str | None:
        """By its name, by a like header, by the header that it was read from, by an alias, or by its role."""
        name, declared = column.name, self.origin.recipe.columns
        if name in self.frame or (name in declared and declared[name] is None):
            return name if name in self.frame else None
        free = [each for each in self.frame if isinstance(each, str) and each not in self.wanted]
        named = [each for each in self.origin.headers if each in self.frame and each not in ("year", "month")]
        if (at := headers.find(name, free)) is not None:
            return free[at]
        if (at := headers.find(name, [self.origin.headers[each] for each in named])) is not None:
            return named[at]
        for at in (headers.find(alias, free) for alias in column.aliases):
            if at is not None and (column.is_label or pd.api.types.is_numeric_dtype(self.frame[free[at]])):
                return free[at]
        is_of_role = name in guessed.columns and (column.is_label or roles.ROLES[name][0] != "label")
        return guessed.columns[name] if is_of_role and column.by_role else None

    def _values(self, column: Column, guessed: roles.Roles) -> pd.Series | None:
        """Finds a wanted column. Returns its values if they had to be read again, as the kind that is wanted."""
        origin, source = self.origin, self._find(column, guessed)
        if source and column.kind == "auto" and guessed.role_of(source) == "vessel":
            column = replace(column, kind="label")
        fault = origin.faults.get(source) if source else self._fault_of_absent(column)
        if fault and (source is None or column.kind not in ("label", "key")):
            if column.need != "extra" and (column.name != "month" or column.need == "required"):
                raise InputError(fault)
            source = source if column.name == "month" else None
        if source is None:
            if column.need == "required":
                names = list(dict.fromkeys([*map(str, self.frame), *filter(None, origin.all_headers)]))
                raise InputError(f"{origin.name}: {hints.no_column(column, names)}")
            return None
        self.sources[column.name] = source
        if column.name == "month" and column.need == "required" and MONTHS in self.remarks:
            self.remarks[source] = self.remarks[MONTHS]
        return self._read_again(column, source) if self._is_misread(column, source) else None

    def _fault_of_absent(self, column: Column) -> str | None:
        names = list(self.origin.faults)
        found = [at for name in (column.name, *column.aliases) for at in headers.matches(name, names)]
        return self.origin.faults[names[found[0]]] if found else None

    def _is_misread(self, column: Column, source: str) -> bool:
        if source in CORE:
            return False
        is_number = pd.api.types.is_numeric_dtype(self.frame[source])
        if column.kind in ("label", "key"):
            return is_number or self.frame[source].dtype.kind == "M"
        return column.kind == "amount" or (column.kind != "auto" and not is_number)

    def _reader(self, values: pd.Series, header: str) -> tuple[Interpreter, pd.Series]:
        """The reader's interpreter for one column, and that column's cells."""
        cells = values.astype("str") if isinstance(values.dtype, pd.CategoricalDtype) else values
        sheet = Sheet(cells.to_frame(header), self.origin.format)
        return Interpreter(sheet, self.origin.recipe.read), sheet.cells[header]

    def _read_again(self, column: Column, source: str) -> pd.Series | None:
        """A column as another kind than the reader took it for. One that is `extra` stays as it is, if it is none."""
        extras, values = self.origin.extras, self.frame[source]
        if column.kind in ("label", "key") and source in extras.spellings:
            values = extras.spellings[source].reindex(values.index)
        reader, cells = self._reader(values, self.origin.headers.get(source, source))
        reader.sheet.traits(cells.name).unknown = extras.unknown.get(source, ())
        try:
            with naming(self.origin.name):
                values = reader.read(cells, column)
        except InputError:
            if column.need != "extra":
                raise
            return None
        notes, warnings = self.remarks.get(source, ([], []))
        named = [f"{self.origin.name}: {each}" for each in reader.sheet.warnings]
        self.remarks[source] = [*notes, *reader.sheet.notes], [*(warnings if not column.is_label else ()), *named]
        return _plainly(values)

    def _keep_to_core(self) -> None:
        """A vessel's records count towards the core only if this analysis can use them."""
        needed = [name for name, column in self.wanted.items() if column.need == "required" and not column.gaps]
        if (core := self.origin.core) and self.frame.filter(needed).isna().any(axis=None):
            usable = self.by_role().loc[self.frame.dropna(subset=needed).index]
            outside = usable["vessel"][selecting.outside_core(usable, core).rows]
            vessel = self.by_role()["vessel"]
            rows = self.frame.index[vessel.isin(outside) | ~vessel.isin(usable["vessel"])]
            if len(rows):
                self.lost.append(LeftOut("the vessel is not a core vessel without its incomplete rows", rows, True))
            self.frame = self.frame.drop(rows)

    @cached_property
    def year_start(self) -> int:
        """The month in which the records' years start: as the reader was told, or as their dates show."""
        if self.origin.history.year_start > 1 or "month" not in self.roles.columns:
            return self.origin.history.year_start
        if (calendar := self._calendar_year()) is None:
            return 1
        if calendar.isna().all():
            raise InputError(
                "These are fishing years, so their seasons cannot be put in order. Say in which month they start, as "
                "in `read: {year_start_month: 10}`."
            )
        month, year = (
            each if each.dtype.kind in "fiu" else pd.to_numeric(each.astype(object), errors="coerce")
            for each in (self.frame[self.roles.columns["month"]], self.frame["year"])
        )
        ahead = (year - calendar).groupby(month).median().dropna()
        return int(ahead.index[ahead == ahead.max()].min()) if ahead.nunique() > 1 else 1

    @property
    def dates(self) -> pd.DataFrame:
        """Each record's calendar year, month and day, or as many of those columns as its date shows."""
        return self.dates_in("date")

    def dates_in(self, name: str) -> pd.DataFrame:
        """Columns year, month and day from a column of dates. There are none if it cannot be read as dates."""
        if name in self.frame:
            reader, cells = self._reader(self.frame[name], name)
            with suppress(InputError):
                return reader.calendar(cells, False)
        return self.frame[[]]

    def _calendar_year(self) -> pd.Series | None:
        """From the date, if there is one. It is unknown if the years were written as fishing years."""
        if "year" in (dates := self.dates):
            return dates["year"]
        return pd.Series(np.nan, self.frame.index) if self.origin.history.has_fishing_years else None

    def labels_of(self, rows: pd.Index) -> pd.Index:
        """The user's own labels of some rows."""
        return rows if self.given.index.is_unique else self.given.index[rows]

    def header(self, name: str) -> str:
        source = self.sources.get(name, name)
        return self.origin.headers.get(source, str(source))

    def by_role(self) -> pd.DataFrame:
        """The columns that have a role, named by it. `lon` and `lat` hold the position, be it in degrees or not."""
        columns = dict(self.roles.columns) | dict(zip(("lon", "lat"), self.roles.position))
        return pd.DataFrame({role: self.frame[name] for role, name in columns.items()}, self.frame.index, copy=False)

    @cached_property
    def units(self) -> dict[str, str]:
        """The units that were declared or that a header shows, by name and by role, and the catch rate's unit."""
        declared, found = self.origin.recipe.units, dict[str, str]()
        for name in (name for name in self.frame if isinstance(name, str)):
            known = (name, self.sources.get(name), self.roles.role_of(name), self.header(name))
            if unit := next((declared[each] for each in known if each in declared), units.in_header(self.header(name))):
                found |= dict.fromkeys(filter(None, [name, self.roles.role_of(name)]), unit)
        return found | (
            {"rate": f"{found['catch']} per {found['effort']}"} if {"catch", "effort"} <= set(found) else {}
        )

    def usable(
        self, frame: pd.DataFrame, groups: Sequence[str], numbers: Sequence[str], positive: Sequence[str] = ()
    ) -> pd.DataFrame:
        """The named columns of the rows that have them all. The other rows join the account."""
        used, lost = tables.usable(frame, groups, numbers, positive)
        self.lost += lost
        return used

    @property
    def kept(self) -> pd.DataFrame:
        if not self.lost:
            return self.frame
        return self.frame.drop([row for entry in self.lost for row in entry.rows], errors="ignore")

    @property
    def left_out(self) -> list[tuple[str, LeftOut]]:
        """Every cause of loss, with the name of the table whose rows it took."""
        own = self.origin.history.rows_from or self.origin.name
        lost = [replace(entry, rows=self.labels_of(entry.rows)) for entry in self.lost]
        return [
            *((self.origin.name, e) for e in self.origin.unmatched),
            *((own, e) for e in (*self.origin.left_out, *lost)),
        ]

    @property
    def steps(self) -> list[Step]:
        path = Path(self.origin.steps)
        if self.lost:
            index = self.given.index if self.given.index.is_unique else pd.RangeIndex(len(self.given))
            path.start("", self.by_role().reindex(index))
            path.steps.pop()
        for entry in self.lost:
            path.drop(f"left out: {entry.cause}", entry.rows)
        return path.steps

    @property
    def checks(self) -> list[Check]:
        """The checks of preparation, and a check of whether the analysis would mix several species."""
        found, recipe = list(self.origin.history.checks), self.origin.recipe
        species = [name for name in self.roles.having("species") if name not in self.wanted]
        picked = any(headers.matches(key, [*species, *map(self.header, species)]) for key in recipe.where)
        is_one_species = picked or self.origin.zeros_restored
        if species and not is_one_species and "catch" in self.wanted and "species" not in self.wanted:
            described = [n for n in self.frame if n != "catch" and (n in self.wanted or self.roles.role_of(n))]
            found += hints.mixed(self.frame[described].select_dtypes("number"), self.frame[species[0]])
        return found

    def _remarks(self, which: int) -> Iterator[Quote]:
        """The remarks on the columns in use; or on all columns, if none is wanted yet."""
        remarks: dict[str, Remarks] = self.remarks
        used = {*self.sources.values(), *(self.sources.get(name, name) for name in self.roles.columns.values())}
        for name in [name for name in remarks if name in used or not (self.wanted or name == MONTHS)]:
            yield from (Quote(str(text), (name,)) for text in remarks[name][which])

    @property
    def notes(self) -> list[Quote]:
        passed = [check.message for check in self.origin.history.checks if not check.is_warning]
        return list(dict.fromkeys([*quotes(self.origin.history.notes), *self._remarks(0), *quotes(passed)]))

    @property
    def warnings(self) -> list[Quote]:
        """The reader's warnings, and one for each cause of rows left out though the user did not ask for that."""
        lost = [f"{name}: {entry}" for name, entry in self.left_out if not entry.asked]
        found = [*quotes(self.origin.history.warnings), *self._remarks(1), *quotes([*self._overlooked(), *lost])]
        return list({quote.text: quote for quote in found}.values())

    def _overlooked(self) -> Iterator[str]:
        """An analysis runs without an optional column, so a header such as effort_hours must not pass unnoticed."""
        recipe = self.origin.recipe
        absent = {
            name for name, column in self.wanted.items() if column.need == "optional" and name not in self.sources
        }
        derived = sql.mentioned("\n".join(recipe.derive.values()), self.origin.all_headers)
        used = [
            *derived,
            *roles.size_columns(self.origin.all_headers),
            *map(self.header, [*self.sources, *recipe.columns]),
        ]
        for header in [header for header in self.origin.all_headers if header not in used]:
            for name in (absent - set(recipe.columns)) & set(re.split(r"[\W_]+", header.casefold())):
                yield f"{self.origin.name}: {header!r} was not used. If it is the {name}, name it under `columns`."


def _plainly(values: pd.Series) -> pd.Series:
    """Labels that are all plain whole numbers stay numbers, so that they can be compared with numbers."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.cat.categories
        if len(levels) and levels.astype("str").str.fullmatch(r"0|-?[1-9]\d{0,14}").all():
            return values.cat.rename_categories(levels.astype(int))
    return values
