"""From a row for each species and haul to one record for each haul, with a zero where the target was not caught."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cpue_helpers.core import labels, retyping
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, count, listing, suggest
from cpue_helpers.core.tables import LeftOut, row_numbers
from cpue_helpers.data.reading.options import Column
from cpue_helpers.data.roles import ROLES

from .sources import Source

HAUL = Column("haul", "key", aliases=ROLES["haul"][1])
SPECIES = Column("species", "label")
CATCH = Column("catch", "amount", gaps=True)
UNLISTED = Check(
    "hauls not listed",
    "Every haul with a catch is in the haul list.",
    "Add them to it, or check that both tables spell the id in the same way.",
)
UNNAMED = "species not named"
WHOLE_ID = "If ids restart, as on each ship or trip, make them unique with `{}: {{haul: [ship, haul]}}`."


@dataclass(frozen=True, eq=False)
class Link:
    """Each catch row's haul, as a position among the `n` hauls, or -1 if it has none."""

    haul: np.ndarray
    n: int

    def first_among(self, rows: np.ndarray) -> np.ndarray:
        """Each haul's first row among some positions, or -1."""
        first = np.full(self.n, -1)
        first[self.haul[rows[::-1]]] = rows[::-1]
        return first

    @cached_property
    def first(self) -> np.ndarray:
        return self.first_among(np.flatnonzero(self.haul >= 0))


def required(source: Source, role: Column, key: str = "columns") -> pd.Series:
    if (values := source.read(role)) is None:
        raise InputError(
            f"{source.name}: `target` and `hauls` need a column for {role.name!r}. {suggest(role.name, source.names)} "
            f"Name its header with `{key}: {{{role.name}: ...}}`."
        )
    return values


def _codes(keys: list[list[pd.Series]]) -> list[np.ndarray]:
    """For each table, a number for each row that is the same where all its keys are; -1 where any is missing."""
    code, gap = np.zeros(sum(len(own[0]) for own in keys), np.int64), False
    for columns in zip(*keys):
        each, distinct = pd.factorize(pd.concat(columns, ignore_index=True))
        code, gap = code * len(distinct) + each, gap | (each < 0)
    code[~gap] = pd.factorize(code[~gap])[0]
    return np.split(np.where(gap, -1, code), np.cumsum([len(own[0]) for own in keys[:-1]]))


def link(catches: Source, hauls: Source | None) -> Link:
    """Match by haul, and by year too if every table has one. Without a list, the hauls are those in the table."""
    tables = [catches] if hauls is None else [hauls, catches]
    keys = [[required(table, HAUL, "hauls_columns" if table is hauls else "columns")] for table in tables]
    if all(table.has("year") for table in tables):
        for table, own in zip(tables, keys):
            own.append(required(table, Column("year", "year")))
    listed, *others = _codes(keys)
    if hauls is None:
        return Link(listed, int(listed.max()) + 1)
    (found,) = others
    if (twice := pd.Index(listed).duplicated() & (listed >= 0)).any():
        raise InputError(
            f"{hauls.name}: The haul list repeats haul {listing(keys[0][0][twice].unique(), 4)} "
            f"({row_numbers(hauls.index[twice], 4)}). Each needs an id of its own. {WHOLE_ID.format('hauls_columns')}"
        )
    position = np.full(max(listed.max(), found.max()) + 2, -1)
    position[listed[listed >= 0]] = np.flatnonzero(listed >= 0)
    if (position[found] < 0).all():
        raise InputError(
            f"No haul of {catches.name} is in the haul list. It has ids such as "
            f"{listing(keys[1][0].dropna().unique()[:3])}, "
            f"and {hauls.name} has {listing(keys[0][0].dropna().unique()[:3])}. Check `columns` and `hauls_columns`."
        )
    return Link(position[found], len(listed))


def of_target(catches: Source, target: list[str]) -> np.ndarray:
    """Which rows are of the target species. With none named, all are."""
    if not target:
        return np.ones(len(catches.index), bool)
    species = required(catches, SPECIES)
    retyping.refuse_rivals("`target`", target, species)
    found = labels.positions(pd.Series(target), species.cat.categories)
    if absent := [name for name, at in zip(target, found) if at < 0]:
        raise InputError(
            f"{catches.name}: `target` names {listing(map(repr, absent))}, which no row has. "
            f"{suggest(absent[0], species.cat.categories)}"
        )
    return labels.positions(species, target) >= 0


def unlisted(catches: Source, linked: Link, wanted: np.ndarray, listed: bool) -> None:
    """Report the rows of the target that belong to no haul."""
    if not (lost := wanted & (linked.haul < 0)).any():
        return
    entry = LeftOut("its haul is not in the haul list" if listed else "haul or year is missing", catches.index[lost])
    catches.left_out.append(entry)
    if lost.sum() > 0.05 * wanted.sum():
        evidence = (
            f"{lost.sum() / wanted.sum():.0%} of the rows with a catch belong to no known haul, and were left out."
        )
        catches.history.checks.append(UNLISTED.flagged(evidence))


def is_of_hauls(values: np.ndarray, linked: Link) -> bool:
    """Whether something that is true or false of each row is the same throughout each haul."""
    known = linked.haul >= 0
    some = np.bincount(linked.haul[known], values[known], linked.n)
    return bool(((some == 0) | (some == np.bincount(linked.haul[known], minlength=linked.n))).all())


def per_haul(values: pd.Series, linked: Link, role: Column, name: str, advice: str = "") -> pd.Series:
    """Each haul's one value of a column that its rows repeat."""
    rows = np.flatnonzero((linked.haul >= 0) & values.notna().to_numpy())
    first = linked.first_among(rows) if values.hasnans else linked.first
    is_checked = role.need != "extra" and role.kind != "key"
    plain = (values.cat.codes if isinstance(values.dtype, pd.CategoricalDtype) else values).array
    if is_checked and (differ := plain[rows] != plain[first[linked.haul[rows]]]).any():
        raise InputError(
            f"{name}: Rows of one haul differ in {role.name}: {count(int(differ.sum()), 'row')} "
            f"({row_numbers(values.index[rows[differ]], 4)}). {advice or WHOLE_ID.format('columns')}"
        )
    return pd.Series(values.array.take(first, allow_fill=True))


class BySpecies:
    """Each haul's catch of any species, which is read from the rows of the catches only if it is asked for.

    `repeats` counts, for each row, the rows that repeat its catch, if a catch is taken once. `wanted` marks the
    rows that `target` and `where` keep.
    """

    def __init__(self, catches: Source, linked: Link, hauls: pd.Index, repeats: np.ndarray, wanted: np.ndarray) -> None:
        self.source, self.linked, self.hauls = catches.only(np.ones(len(linked.haul), bool)), linked, hauls
        self.repeats, self.wanted = repeats, wanted

    def merge(self, rows: pd.Index, into: pd.Index) -> None:
        """From now on, the hauls of some `rows` count towards those that they were merged `into`."""
        position = np.append(np.arange(self.linked.n), -1)
        position[self.hauls.get_indexer(rows)] = self.hauls.get_indexer(into)
        self.linked = Link(position[self.linked.haul], self.linked.n)

    @cached_property
    def caught(self) -> pd.DataFrame:
        """The haul, species and catch of every row that has all three, and a catch above zero."""
        amounts = self.source.read(replace(CATCH, need="extra"), aside=[])
        catch = np.asarray(amounts, float) / self.repeats
        rows = (catch > 0) & (self.linked.haul >= 0) & self._species.notna().to_numpy()
        columns = {"species": self._species.array[rows], "catch": catch[rows]}
        return pd.DataFrame(columns, self.hauls[self.linked.haul[rows]])

    @cached_property
    def _species(self) -> pd.Series:
        found = self.source.read(SPECIES, aside=[])
        assert found is not None
        return found

    @cached_property
    def names(self) -> list[str]:
        """The commonest first."""
        return [
            str(name)
            for name in self._species.value_counts(sort=False).sort_values(ascending=False, kind="stable").index
        ]

    def table(self, names: Sequence[str]) -> pd.DataFrame:
        """A column for each. A haul with a blank among its rows of a species has a gap."""
        column = labels.positions(self._species, names)
        return self._summed(column, names, column >= 0)

    def parts(self) -> pd.DataFrame:
        """The records' own catch, with a column for each species that is part of it.

        A row with neither a species nor a catch stands for a haul that caught nothing.
        """
        names, codes = [*map(str, self._species.cat.categories), UNNAMED], self._species.cat.codes.to_numpy(np.intp)
        found = self._summed(codes % len(names), names, self.wanted).fillna({UNNAMED: 0.0})
        return found.loc[:, found.any()]

    def _summed(self, column: np.ndarray, names: Sequence[str], rows: np.ndarray) -> pd.DataFrame:
        """The catches of some `rows`, by haul and by each row's `column` among the `names`."""
        rows = rows & (self.linked.haul >= 0)
        amounts = np.asarray(self.source.only(rows).read(CATCH, aside=[])) / self.repeats[rows]
        cells = np.bincount(self.linked.haul[rows] * len(names) + column[rows], amounts, self.linked.n * len(names))
        return pd.DataFrame(cells.reshape(-1, len(names)), self.hauls, names)
