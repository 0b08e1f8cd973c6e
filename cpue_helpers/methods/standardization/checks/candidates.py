"""The columns that have no role, sorted by what they hold and never by their names.

Each may be a missing term, a grouping whose records are correlated, or neither. One that follows from the catch
would seem to explain it, and is not tried.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from cpue_helpers.core import labels
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import listing
from cpue_helpers.data.auditing.containing import Catches, Compared, computed_from_catch, regression
from cpue_helpers.data.preparing.merging import groups_of

from ..engine.model import CENSORED, WEIGHT, Model
from ..terms import variables
from . import context
from .context import Classes

MOST = 30  # columns that are tried as terms
FOLLOWS, YEARLY, SERIAL, ID, MORE, UNLISTED = (
    "may depend on the catch",
    "changes only with the year",
    "is a serial number",
    "has a different value in each record",
    f"comes after the first {MOST}",
    "is not among the `candidates`",
)
_NO_CAUSES = ("year", "catch", "effort", "baited", "lon", "lat", "x", "y")  # roles
UNTRIED = Check(
    "columns not tried",
    "No column that was not tried as a term affects the catch.",
    "If one describes how the fishing was done, name it under `candidates`.",
)


@dataclass(eq=False)
class Candidates:
    """The columns to try as `terms` and as cluster `groups`, and the reason why each other column is `untried`.

    A whole number that repeats may be a quantity or a code, so it has classes `as_codes` too. Some of the untried
    look like the catches of other `species`. The `doubtful` are tried, but could follow from the catch.
    """

    terms: dict[str, Classes] = field(default_factory=dict)
    as_codes: dict[str, Classes] = field(default_factory=dict)
    groups: dict[str, Classes] = field(default_factory=dict)
    untried: dict[str, str] = field(default_factory=dict)
    species: list[str] = field(default_factory=list)
    doubtful: list[str] = field(default_factory=list)

    def review(self) -> list[Check]:
        by_reason = {why: [name for name, own in self.untried.items() if own == why] for why in self.untried.values()}
        said = [f"{'Each of ' if names[1:] else ''}{listing(names, 30)} {why}." for why, names in by_reason.items()]
        return [UNTRIED.not_made(" ".join(said), UNTRIED.remedy)] if said else []


def sort_out(model: Model, frame: pd.DataFrame, known: Collection[str], named: Sequence[str] | None) -> Candidates:
    """Sort the columns by how they can be tried, apart from the `known` ones, which have checks of their own.

    If some columns are `named`, only those are tried as terms, whatever they hold.
    """
    roles, found = model.formula.roles, Candidates()
    # re(year:x) is only noise about each year, and no term for x.
    covered = {*known, *variables([term for term in model.terms if not (term.by_year and term.function == "re")])}
    skipped = {WEIGHT, CENSORED, "date", *covered, *(roles.columns.get(role) for role in _NO_CAUSES)}
    names = [name for name in frame if isinstance(name, str) and name not in skipped and frame[name].dtype.kind != "M"]
    rows = slice(None, None, len(frame) // context.SAMPLE + 1)
    sample, used = frame.iloc[rows], model.frame.iloc[rows]
    catches, years = Catches(used["catch"], used["effort"]), _Groups(used["year"])
    vessels = _Groups(sample[roles.columns["vessel"]]) if "vessel" in roles.columns else None
    columns = {name: _Column(sample[name], catches, years, vessels) for name in frame if name in (*covered, *names)}
    columns = {name: column for name, column in columns.items() if column.varies}
    accepted = [column for name, column in columns.items() if name in covered]
    names = [name for name in names if name in columns]
    units = _units(model, frame) if names else []
    computed = computed_from_catch(sample, used["catch"], used["effort"]) if names[1:] else []
    for name in names:
        column = columns.pop(name)
        is_named = name in (named or ())
        if why := "" if is_named else FOLLOWS if name in computed else column.why_not():
            found.untried |= {} if roles.role_of(name) == "haul" else {name: why}
            found.species += [name] if why == FOLLOWS and column.is_another_species() else []
        elif column.is_label and _add_group(found, name, frame[name], model):
            continue
        elif not is_named and column.rises_with_year():
            found.untried[name] = YEARLY
        elif not is_named and _is_serial(frame[name], units):
            found.untried[name] = SERIAL
        elif named is not None and not is_named:
            found.untried[name] = UNLISTED
        elif len(found.terms) == MOST and not is_named:
            found.untried[name] = MORE
        elif is_named or not any(column.repeats(other) or column.renames(other) for other in accepted):
            _add_term(found, name, frame[name], column, model)
            accepted.append(column)
            found.doubtful += [name] if not is_named and column.rises_with_catch() else []
    return found


def _add_group(found: Candidates, name: str, values: pd.Series, model: Model) -> bool:
    """Add the column as a grouping if it can be one. Return whether it is nested within years, as trips are."""
    codes, levels = pd.factorize(values, use_na_sentinel=False)
    classes = Classes((name,), codes, len(levels), model.year)
    is_nested = classes.keeps_to_years
    fewest = 3 * model.year.n_slots if is_nested else 4
    most = len(codes) / (1.5 if is_nested else 3 * model.year.n_slots) if values.dtype.kind in "fiu" else len(codes)
    if fewest <= len(levels) <= most and not any(np.array_equal(codes, each.codes) for each in found.groups.values()):
        found.groups[name] = classes
    return is_nested


def _add_term(found: Candidates, name: str, values: pd.Series, sample: "_Column", model: Model) -> None:
    could_be_codes = sample.is_label and context.has_few_levels(values)
    if sample.is_quantity:
        found.terms[name] = context.by_quantile(name, values.to_numpy(float, na_value=np.nan), model.year)
        if could_be_codes and sample.n_distinct <= len(sample.values) / 4:
            found.as_codes[name] = context.by_label(name, values, model.year)
    elif could_be_codes:
        found.terms[name] = context.by_label(name, values, model.year)
    else:
        found.untried[name] = "has too many levels"


def _units(model: Model, frame: pd.DataFrame) -> list[np.ndarray]:
    """The groupings within which the first records may be numbered: by year, and by vessel or trip in a year."""
    year, roles = model.year.codes[: context.SAMPLE], model.formula.roles.columns
    own = [frame[roles[role]].array[: context.SAMPLE] for role in ("vessel", "trip") if roles.get(role) in frame]
    return [year, *(groups_of([each, year]) for each in own)]


def _is_serial(values: pd.Series, units: Sequence[np.ndarray]) -> bool:
    """Whether the column numbers the records within the groups of one of the `units`, with few gaps."""
    if values.dtype.kind not in "fiu":
        return False
    numbers = values.head(context.SAMPLE).to_numpy(float, na_value=np.nan)
    known, (codes, levels) = ~np.isnan(numbers), pd.factorize(numbers)
    for unit in units if not (levels % 1).any() else ():
        rows = known & (np.bincount(unit, known)[unit] >= 5)
        n, distinct = rows.sum(), len(pd.unique(unit[rows] * np.int64(len(levels)) + codes[rows]))
        if n > len(numbers) / 2 and distinct > 0.9 * n:
            by_unit = pd.Series(numbers[rows]).groupby(unit[rows])
            if distinct > 0.7 * (by_unit.max() - by_unit.min() + 1).sum():
                return True
    return False


class _Groups:
    """Some records by year or by vessel. Those without one are in no group."""

    def __init__(self, values: pd.Series) -> None:
        self.codes = codes = labels.factorized(values)[0]
        self.rows = np.argsort(codes, kind="stable")[np.count_nonzero(codes < 0) :]
        self.starts = np.flatnonzero(np.diff(codes[self.rows], prepend=-1))
        self.sizes = np.diff(self.starts, append=len(self.rows))

    def distinct(self, numbers: np.ndarray, most: int) -> np.ndarray:
        """How many values each group has, counted up to `most`."""
        left, found = numbers[self.rows], np.zeros(len(self.starts), int)
        for _ in range(most):
            least = np.fmin.reduceat(left, self.starts)
            found += ~np.isnan(least)
            left[left == least.repeat(self.sizes)] = np.nan
        return found


class _Column(Compared):
    """What the values of a column say of it, in a sample of the records."""

    def __init__(self, values: pd.Series, catches: Catches, years: _Groups, vessels: _Groups | None) -> None:
        super().__init__(values, catches)
        self.years, self.vessels = years, vessels

    @property
    def varies(self) -> bool:
        """Whether the column has several values that can be compared. Lists and infinite numbers cannot be."""
        try:
            return self.n_distinct > 1 and self.values.dtype.kind not in "mc" and not np.isinf(self.numbers).any()
        except TypeError:
            return False

    @cached_property
    def is_label(self) -> bool:
        """Whether the values could be labels: text, whole numbers, or only a few different numbers."""
        return not self.is_quantity or not (self.numbers > np.floor(self.numbers)).any()

    @cached_property
    def _first_ranks(self) -> np.ndarray:
        return pd.Series(self.numbers[:2000]).rank().to_numpy()

    def repeats(self, other: "_Column") -> bool:
        """Whether it nearly duplicates another column, as a depth in fathoms does a depth in metres."""
        if not (self.is_numeric and other.is_numeric):
            return False
        both = ~np.isnan(self._first_ranks + other._first_ranks)
        return bool(both.any() and abs(regression(self._first_ranks[both], other._first_ranks[both])[1]) > 0.98)

    def renames(self, other: "_Column") -> bool:
        """Whether its levels match another column's almost one to one, as a vessel's name matches its number."""
        n, rows = self.n_distinct, len(self.values)
        if not (self.is_label and other.is_label and n <= rows / 3 and 0.8 * n <= other.n_distinct <= 1.25 * n):
            return False
        pairs = sparse.csr_array((np.ones(rows), (self.codes + 1, other.codes + 1)))
        return all(pairs.max(axis=side).sum() > 0.95 * rows for side in (0, 1))

    def why_not(self) -> str:
        """The reason not to try it as a term, if there is one."""
        is_few = self.n_distinct <= len(self.years.starts)
        if is_few and self.years.distinct(np.where(self.codes < 0, np.nan, self.codes), 2).max() <= 1:
            return YEARLY
        if (self.is_like_a_catch and not self._is_steady()) or self.holds_catch() or self.scales_with_catch():
            return FOLLOWS
        return ID if self.n_distinct > 0.9 * self.values.count() and self.is_label else ""

    def rises_with_year(self) -> bool:
        """Whether it hardly varies within years, as a serial number or a date written as a number does."""
        if not self.is_numeric:
            return False
        known = ~np.isnan(self.numbers)
        year, centred = self.years.codes[known], self.numbers[known] - self.ordered.mean()
        between = np.bincount(year, centred) ** 2 @ (1 / np.maximum(np.bincount(year), 1))
        return bool(between > 0.98 * (centred @ centred))

    def is_another_species(self) -> bool:
        # Effort raises all species' catches alike, so the rates show which is the same fish.
        return self.is_like_a_catch and not (self.scales_with_rate() or self.marks_catches() or self.sorts_catches())

    @cached_property
    def _median(self) -> float:
        return (self.ordered[(len(self.ordered) - 1) // 2] + self.ordered[len(self.ordered) // 2]) / 2

    @cached_property
    def _is_skewed_amount(self) -> bool:
        return self.is_numeric and bool(self.ordered[0] >= 0 and self.ordered.mean() > 1.03 * self._median)

    def _is_of_vessels(self) -> bool:
        """Whether the usual vessel has no more than two values of it."""
        if self.vessels is None or len(self.vessels.starts) <= 2:
            return False
        return bool(np.median(self.vessels.distinct(self.numbers, 4)) <= 2)

    def rises_with_catch(self) -> bool:
        """Whether it is a skewed amount that is larger where the catch is, like chlorophyll or a catch's value."""
        if not (self._is_skewed_amount and self.is_quantity) or self.ordered.std(ddof=1) < 0.5 * self.ordered.mean():
            return False
        return (
            not self._is_of_vessels()
            and pd.Series(self.numbers).rank().corr(pd.Series(self.catches.catch).rank()) > 0.2
        )

    @cached_property
    def is_like_a_catch(self) -> bool:
        """Whether it looks like a species' catch: skewed, and reaching nearly zero or growing with effort."""
        if not self._is_skewed_amount or self.n_distinct < 4:
            return False
        is_like, is_mostly_zero = self._is_spread_like_a_catch(), bool(self._median == 0)
        return is_mostly_zero if is_like != is_mostly_zero and self._is_of_vessels() else is_like

    def _is_spread_like_a_catch(self) -> bool:
        known = self.ordered
        if not self.is_quantity and (np.diff(np.unique(known, return_counts=True)[1][1:]) > 0).any():
            return False  # They are codes.
        at, beyond = divmod(len(known) - 1, 100)
        low = (known[at] + (known[at + 1] - known[at]) * beyond / 100) / max(self._median, 1e-300)  # first percentile
        spread = known.std(ddof=1) / known.mean()
        return bool((spread > 0.6 and low < 0.12) or (spread > 0.35 and low < 0.3 and self._grows()))

    def _grows(self) -> bool:
        """Whether it rises nearly in proportion to effort."""
        known = ~np.isnan(self.numbers)
        logs = self.catches.log_effort[known]
        return bool(logs.var(ddof=1) > 0.01 and regression(self.numbers[known], logs)[0] > 0.6 * self.ordered.mean())

    def _is_steady(self) -> bool:
        """Whether it is always positive and clearly does not grow with effort, like chlorophyll."""
        log_effort = self.catches.log_effort
        if not (self.numbers > 0).all() or not np.ptp(log_effort):
            return False
        logs = np.log(self.numbers)
        se = logs.std() / log_effort.std() / np.sqrt(len(logs))
        return bool(abs(regression(logs, log_effort)[0]) + 2 * se < 0.3)
