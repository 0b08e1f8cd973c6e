"""Records as the audit uses them: arrays of catch, effort and labels, and the effect of correcting them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpue_helpers.core import labels
from cpue_helpers.core.checks import Check, Evidence, quotes
from cpue_helpers.core.fixes import Fix, as_yaml
from cpue_helpers.core.log_index import YEAR_FLOOR, LogIndex
from cpue_helpers.data.preparing.merging import first_rows, groups_of
from cpue_helpers.data.selection import Selection

SAMPLE = 30_000  # rows, beyond which a test looks at a sample
MANY_SPECIES = 10  # columns of counts. Fewer could as well be codes, and are quick to test as such.
MANY_LOST = 0.15  # the share of a year's rows that may count for nothing before the intervals are too narrow
# The vaguer flags that a fault in the catches or efforts can raise.
SYMPTOMS = (
    "step in catch",
    "step in effort",
    "catch not proportional to effort",
    "shape of effort",
    "changing spread",
    "overdispersed",
    "outlier",
    "one haul dominates",
    "catchability changed",
    "catch is a rate",
)
_ODD = np.uint64(0x9E3779B97F4A7C15)  # Multiplying by it scatters whole numbers over all 64 bits.


@dataclass(frozen=True)
class Scope:
    """What a method deals with itself: the tests that it has `answered`; whether it adds up the species, and
    whether it `converts` between ships."""

    answered: frozenset[str] = frozenset()
    sums_species: bool = False
    converts: bool = False


class Grouped(NamedTuple):
    """The `rows` of some whole groups that share the columns `by`, and each row's `group`."""

    by: list[str]
    rows: np.ndarray
    group: np.ndarray


def scattered(hashes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The hashes of some rows, updated with one more column."""
    found = hashes * _ODD
    found += values.astype(float, copy=False).view(np.uint64)
    found ^= found >> np.uint64(32)
    found *= _ODD
    return found


def some_of(hashes: np.ndarray) -> np.ndarray:
    """The positions of about SAMPLE rows, which hold all or none of those with the same hash."""
    if len(hashes) <= SAMPLE:
        return np.arange(len(hashes))
    return np.flatnonzero(hashes < np.uint64(2**64 * SAMPLE // len(hashes)))


def setting(keys: dict[str, Any]) -> str:
    """Some keys as a sentence gives them."""
    return " and ".join(f"`{line}`" for line in as_yaml(keys).splitlines())


def elasticity(response: np.ndarray, x: np.ndarray, cell: np.ndarray) -> tuple[float, float]:
    """The power of x to which a response is proportional within cells, and its robust standard error."""
    total, logs, power = np.bincount(cell, response), np.log(x), 0.5
    for _ in range(25):
        share = x**power / np.bincount(cell, x**power)[cell]
        centred, mean = logs - np.bincount(cell, share * logs)[cell], total[cell] * share
        if not (information := mean @ centred**2) > 1e-9 * total.sum():
            return np.nan, np.inf
        power += (step := float(np.clip(centred @ (response - mean) / information, -1, 1)))
        if abs(step) < 1e-6:
            break
    inflation = len(x) / max(len(x) - int(np.count_nonzero(total)) - 1, 1)
    return power, float(np.sqrt(inflation * np.sum((centred * (response - mean)) ** 2)) / information)


def _is_like_counts(numbers: np.ndarray) -> bool:
    """Whether whole numbers are skewed, from zero to more than a few."""
    known = numbers[~np.isnan(numbers)]
    return bool(len(known) and known.min() == 0 and known.max() > 3 and np.mean(known < known.mean()) > 0.5)


class AuditedTable:
    """`catch` and `effort` have a value for every row of `frame`, and `year` its position among `years`."""

    def __init__(self, records: Selection, scope: Scope, frame: pd.DataFrame | None = None) -> None:
        self.records, self.scope, self.roles = records, scope, records.roles
        self.frame = records.taken if frame is None else frame
        self.catches = self.catch_columns(records)
        self._codes: dict[str, np.ndarray] = {}
        self._levels: dict[str, int] = {}

    @staticmethod
    def catch_columns(records: Selection) -> list[str]:
        named = (
            [name for name, column in reversed(records.wanted.items()) if column.is_catch]
            if records.wanted
            else ["catch"]
        )
        return [name for name in named if name in records.taken and records.taken[name].dtype.kind in "fiu"]

    @classmethod
    def suits(cls, records: Selection) -> bool:
        return bool(cls.catch_columns(records)) and len(records.taken) > 1

    # What the answers depend on, beside the records

    @property
    def reading(self) -> tuple[Any, ...]:
        own = self.records
        return (*self.catches, self.is_yearly, self.area, self.scope, own.taken is own.frame, len(self))

    @property
    def columns_in_use(self) -> tuple[str, ...]:
        """Those that the method asks for; or, before any method, those that have a role."""
        wanted = [name for name, column in self.records.wanted.items() if column.need != "extra"]
        return tuple(name for name in wanted or self.roles.columns.values() if name in self.frame)

    @property
    def apart(self) -> list[str]:
        """The labels whose levels the method does not pool."""
        wanted = self.records.wanted
        return [name for name in self.columns_in_use if name in wanted and wanted[name].is_label]

    @property
    def is_yearly(self) -> bool:
        """Whether years will be compared."""
        return "year" in self.columns_in_use

    # Columns

    def __len__(self) -> int:
        return len(self.frame)

    def numbers(self, name: str) -> np.ndarray:
        return self.frame[name].to_numpy(float, na_value=np.nan)

    def is_number(self, name: str) -> bool:
        return name in self._numeric

    @cached_property
    def _numeric(self) -> set[Any]:
        return {name for name, dtype in self.frame.dtypes.items() if dtype.kind in "fiu"}

    def named(self, name: str) -> str:
        """A column as the user knows it."""
        header = self.records.header(name)
        return name if name in ("year", "month") and header == self.records.header("date") else header

    def key(self, name: str) -> str:
        """A column as a study's keys know it."""
        return self.records.sources.get(name, name)

    @cached_property
    def catch(self) -> np.ndarray:
        first, *others = map(self.numbers, self.catches)
        return sum(others, first)

    @cached_property
    def effort(self) -> np.ndarray:
        return self.numbers("effort") if self.is_number("effort") else np.ones(len(self))

    @cached_property
    def _years(self) -> tuple[np.ndarray, np.ndarray]:
        if not self.is_number("year"):
            return np.zeros(len(self), np.intp), np.zeros(1)
        codes, years = labels.factorized(self.frame["year"], sort=True)
        return codes.astype(np.intp, copy=False), years.to_numpy(float)

    @property
    def year(self) -> np.ndarray:
        return self._years[0]

    @property
    def years(self) -> np.ndarray:
        return self._years[1]

    @cached_property
    def usable(self) -> np.ndarray:
        return (self.catch >= 0) & (self.effort > 0) & np.isfinite(self.catch + self.effort) & (self.year >= 0)

    def codes(self, name: str) -> np.ndarray:
        """A number for each row's label, or -1."""
        if name not in self._codes:
            values = self.frame[name]
            is_coded = isinstance(values.dtype, pd.CategoricalDtype)
            self._codes[name] = values.cat.codes.to_numpy(np.intp) if is_coded else pd.factorize(values)[0]
        return self._codes[name]

    def comparable(self, name: str) -> np.ndarray:
        """A column's numbers, or else its codes, with NaN for a gap."""
        return self.numbers(name) if self.is_number(name) else np.where(self.codes(name) < 0, np.nan, self.codes(name))

    def label(self, name: str, rows: np.ndarray) -> list[str]:
        """The labels that some rows have."""
        return sorted(map(labels.tidy, self.frame[name][rows].dropna().unique()), key=labels.natural)

    def _of_role(self, role: str) -> str:
        name = self.roles.columns.get(role, "")
        return name if name in self.frame else ""

    @property
    def area(self) -> str:
        return "zone" if "zone" in self.frame else self._of_role("area")

    @property
    def vessel(self) -> str:
        return self._of_role("vessel")

    @property
    def haul(self) -> str:
        return self._of_role("haul")

    @cached_property
    def species(self) -> str:
        """The column of a table that has a row for each species."""
        named = [name for name in self.roles.having("species") if name in self.frame and not self.is_measured(name)]
        return self._of_role("species") or next(iter(named), "")

    @cached_property
    def others(self) -> list[str]:
        """The columns that vary, beside year, catch and effort."""
        names = [name for name in self.frame if isinstance(name, str) and name not in ("year", "effort", *self.catches)]
        return [name for name in names if name not in self.records.origin.made and self.sample._varies(name)]

    def levels(self, name: str) -> int:
        """How many values a column has, a blank among them, as far as the sample shows."""
        sample = self.sample
        if name not in sample._levels:
            sample._levels[name] = sample.frame[name].nunique(dropna=False)
        return sample._levels[name]

    def _varies(self, name: str) -> bool:
        is_plain = self.is_number(name) and np.fmin.reduce(numbers := self.numbers(name)) < np.fmax.reduce(numbers)
        return is_plain or self.levels(name) > 1

    def is_measured(self, name: str) -> bool:
        """Whether a column is no label: it has fractions, or it is one of many that count other species."""
        return name in self.sample._measured

    @cached_property
    def _measured(self) -> set[Any]:
        columns = {name: self.numbers(name) for name in self._numeric}
        fractions = {name for name, numbers in columns.items() if (numbers > np.floor(numbers)).any()}
        counts = {
            name
            for name in columns.keys() - fractions
            if not self.roles.role_of(name) and _is_like_counts(columns[name])
        }
        return fractions | counts if len(counts) >= MANY_SPECIES else fractions

    @cached_property
    def sample(self) -> "AuditedTable":
        if len(self) <= SAMPLE:
            return self
        rows = np.sort(np.random.default_rng(0).choice(len(self), SAMPLE, replace=False, shuffle=False))
        return AuditedTable(self.records, self.scope, self.frame.iloc[rows])

    @cached_property
    def fished(self) -> "AuditedTable":
        """The usable rows of the sample."""
        sample = self.sample
        return sample if sample.usable.all() else AuditedTable(self.records, self.scope, sample.frame[sample.usable])

    @cached_property
    def caught_alike(self) -> np.ndarray:
        """The positions of the rows with a catch; or of a sample that holds all or none of those with equal values."""
        rows = some_of(scattered(scattered(np.zeros(len(self), np.uint64), self.catch), self.effort))
        return rows[self.usable[rows] & (self.catch[rows] > 0)]

    def cells(self, rows: Any = slice(None), also: Sequence[str] = (), by_year: bool = True) -> np.ndarray:
        """For some rows, a number for each year, area and species: the rows whose catch rates should be alike."""
        columns = [self.frame[name].array[rows] for name in filter(None, [self.area, self.species, *also])]
        return groups_of([self.year[rows] * by_year, *columns])

    # Groups of rows

    @cached_property
    def _blocks(self) -> np.ndarray:
        """A hash of each row's year and vessel. Numbers of trips and hauls may start again in each."""
        found = scattered(np.zeros(len(self), np.uint64), self.year)
        return scattered(found, self.comparable(self.vessel)) if self.vessel else found

    def grouped(self, by: Sequence[str], rows: np.ndarray | None = None) -> Grouped:
        """Rows of one year, vessel and species that agree in some columns; by default among all rows."""
        rows = np.arange(len(self)) if rows is None else rows
        names = list(dict.fromkeys(filter(None, [*by, self.vessel])))
        columns = [self.frame[name].array[rows] for name in filter(None, [*names, self.species])]
        return Grouped(names, rows, groups_of([*columns, self.year[rows]]))

    @cached_property
    def groupings(self) -> list[Grouped]:
        """Each way in which a column, within areas or not, puts the rows in small groups. The largest come first."""
        found, position = (
            [],
            [name for name in self.others if self.roles.has(name, "position", "longitude", "latitude")],
        )
        keys = [[name] for name in self.others if name not in (self.species, self.area, *position)]
        for own in [*(key for key in keys if not self.is_measured(key[0])), *([position[:2]] if position[1:] else [])]:
            name = own[0]
            if self._is_coarse(name):
                continue
            rows = some_of(scattered(self._blocks, self.comparable(name)) if len(self) > SAMPLE else self.year)
            for by in [own, *([[*own, self.area]] if self.area else [])]:
                each = self.grouped(by, rows)
                if (size := np.bincount(each.group)).max(initial=0) < 2:
                    break
                found += [each] if np.median(size) <= 100 else []
        return sorted(found, key=lambda each: (each.group.max() + 1) / len(each.rows))

    def _is_coarse(self, name: str) -> bool:
        """Whether a column's groups must be large: it is nearly always zero, or a long table has few values in it."""
        if self.is_number(name) and np.mean(self.sample.numbers(name) == 0) > 0.9:
            return True
        within = [self.levels(each) for each in {name, self.vessel, self.species} if each]
        return len(self) > SAMPLE and bool(len(self) / len(self.years) / np.prod(within) > 300)

    def differing(self, each: Grouped) -> Iterator[str]:
        """The other columns that tell the rows of a group apart."""
        first = first_rows(each.group)[each.group]
        for name in self.others:
            codes = pd.factorize(self.frame[name].array[each.rows])[0]
            if (codes != codes[first]).sum() > 0.3 * (first != np.arange(len(first))).sum():
                yield name

    # How much a fault matters

    def _rates(self, catch: np.ndarray, effort: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """By year, the logs of the ratio of sums and of the mean of ratios, between which most methods lie."""
        rows = (weight > 0) & (catch >= 0) & (effort > 0) & (self.year >= 0)
        year, catch, effort, weight = self.year[rows], catch[rows], effort[rows], weight[rows]
        sums = [np.bincount(year, weight * each, len(self.years)) for each in (catch, effort, catch / effort, 1)]
        return np.log([sums[0] / sums[1], sums[2] / sums[3]])

    @cached_property
    def nominal(self) -> LogIndex:
        """Each year's total catch over its total effort."""
        year, catch, effort = (each[self.usable] for each in (self.year, self.catch, self.effort))
        logs = self._rates(self.catch, self.effort, self.usable)[0]
        squares = np.bincount(year, (catch - np.exp(logs)[year] * effort) ** 2, len(logs))
        return LogIndex(self.years, logs, np.diag(np.nan_to_num(squares / np.bincount(year, catch, len(logs)) ** 2)))

    def judged(
        self,
        check: Check,
        evidence: Evidence,
        catch: np.ndarray | None = None,
        effort: np.ndarray | None = None,
        weight: np.ndarray | None = None,
    ) -> Check:
        """A flag if the corrected catches, efforts and weights would change the result; otherwise a note."""
        weight = np.ones(len(self)) if weight is None else weight.astype(float)
        corrected = self._rates(
            self.catch if catch is None else catch, self.effort if effort is None else effort, weight
        )
        before = self._rates(self.catch, self.effort, self.usable)
        changes = np.nan_to_num(corrected - before, nan=1, posinf=1, neginf=-1)  # A year gains or loses all its catch.
        changes[np.isnan(before) | (corrected == before)] = 0
        change = changes[np.abs(changes).max(axis=1).argmax()]
        changed = np.abs(change) > YEAR_FLOOR
        if changed.any() or self.nominal.matters(change):
            is_local = self.is_yearly and 0 < changed.sum() <= len(changed) / 4
            return replace(check, guess=float(np.abs(change).max())).flagged(evidence, self.years[changed & is_local])
        year = self.year[self.usable]
        lost = 1 - np.bincount(year, weight[self.usable], len(change)) / np.bincount(year, minlength=len(change))
        if (many := lost > MANY_LOST).any():
            is_local = self.is_yearly and many.sum() <= len(many) / 4
            said = quotes([*quotes(evidence), "The confidence intervals are too narrow."])
            return replace(check, affects="interval").flagged(said, self.years[many & is_local])
        return check.noted([*quotes(evidence), "That changes no year's catch rate by more than 5%."])

    def unless_merged(self, keys: dict[str, Any]) -> tuple[Fix, ...]:
        """A fix that sets `merge_rows`, unless the analyst has."""
        return () if self.records.origin.recipe.merge_rows else (Fix(keys),)
