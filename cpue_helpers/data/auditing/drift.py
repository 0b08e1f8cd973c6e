"""What starts, stops or drifts over the years? A ship, gear, season or mark that affects catches; the year itself."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core import tally
from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import InputError, listing, spans
from cpue_helpers.core.fixes import Fix
from cpue_helpers.core.log_index import by_how_much, two_sided

from .table import AuditedTable, setting

CATCHABILITY = Check(
    "catchability changed",
    "The gear catches the same share of the fish in every year.",
    explains=("step in catch", "step in zeros"),
)
NEW_YEAR = Check("season cut by the new year", "Each year holds one whole season.", explains=("step in catch",))
MOST_LEVELS = 20  # A label with more, such as a fleet's vessels, is left to a standardization.
EVIDENCE = 1e-3  # the p value for a change of mix, as every label is tried. Few remain to be tested for an effect.
LEAST_CHANGE = 0.1
CLOSED_MONTHS = 5  # in a row without fishing, for the others to be one season


@dataclass(frozen=True)
class LabelEffect:
    """Each `level`'s relative catch rate, and the `change` in each year's log rate if it is corrected for them."""

    name: str
    level: np.ndarray
    rates: np.ndarray
    change: np.ndarray


def catchability(table: AuditedTable) -> Iterator[Check]:
    """A label that affects the catch rate within a year and area, and whose mix changes; or that is replaced."""
    some = table.fished
    if not table.is_yearly or len(some.years) < 2 or not some.catch.any():
        return
    names = [
        name
        for name in some.others
        if not some.is_measured(name)
        and (some.levels(name) <= MOST_LEVELS or (name == table.vessel and table.scope.converts))
    ]
    names = [name for name in names if name not in (table.area, table.species, table.haul, *table.apart)]
    names = [name for name in names if not table.roles.has(name, "part of a haul")]
    cell = some.cells(also=[name for name in table.apart if table.levels(name) <= MOST_LEVELS])
    found = [effect for name in names if (effect := _effect(some, name, cell))]
    if not found:
        yield from [check for name in names if (check := _replaced(some, name))][:1]
        return
    largest = max(np.ptp(each.change) for each in found)
    alike = [each for each in found if np.ptp(each.change) > 0.7 * largest]
    first = min(
        alike, key=lambda each: (len(each.rates), table.is_number(each.name), -round(np.ptp(each.change), 6), each.name)
    )
    yield _flag(some, first, [each.name for each in found if each is not first])


def _levels(table: AuditedTable, name: str) -> np.ndarray:
    """A number for each row's label. A blank is a level too, as in a column that only marks failures."""
    return pd.factorize(table.codes(name))[0]


def _effect(table: AuditedTable, name: str, cell: np.ndarray) -> LabelEffect | None:
    level, rate = _levels(table, name), table.catch / table.effort
    relative = rate / (np.bincount(cell, rate) / np.bincount(cell))[cell]
    if (rows := np.isfinite(relative)).sum() < 20 or not _mix_changes(table, level, rate):
        return None
    shape, own = (cell.max() + 1, level.max() + 1), (cell[rows], level[rows])
    n = tally.crossed(*own, None, shape)
    if _p_of_levels(np.sqrt(relative[rows]), *own, n) > 10 * EVIDENCE:
        return None
    sums, rates = tally.crossed(*own, relative[rows], shape), np.ones(shape[1])
    for _ in range(200):  # Each rate is the product of a cell's level and a label's.
        of_cells = np.nan_to_num(sums.sum(axis=1) / (n @ rates))
        rates = (sums.sum(axis=0) + 1) / (of_cells @ n + 1)
    change = -np.log(np.bincount(table.year, rates[level]) / np.bincount(table.year))
    matters = np.ptp(change) > LEAST_CHANGE and table.nominal.matters(change)
    return LabelEffect(name, level, rates, change) if matters else None


def _p_of_levels(values: np.ndarray, cell: np.ndarray, level: np.ndarray, n: np.ndarray) -> float:
    """The F test of a label, beside the cells. `n` counts the rows by cell and level."""
    size = np.maximum(n.sum(axis=1), 1)
    values = values - (np.bincount(cell, values, len(n)) / size)[cell]
    score, information = np.bincount(level, values, n.shape[1]), np.diag(n.sum(axis=0)) - n.T @ (n / size[:, None])
    eigenvalues, vectors = np.linalg.eigh(information)
    known = eigenvalues > 1e-6
    explained = (score @ vectors[:, known]) ** 2 @ (1 / eigenvalues[known])
    spare = len(values) - n.any(axis=1).sum() - known.sum()
    if not known.any() or spare < 5:
        return 1.0
    return float(
        special.fdtrc(known.sum(), spare, explained / known.sum() * spare / (values @ values - explained + 1e-12))
    )


def _mix_changes(table: AuditedTable, level: np.ndarray, rate: np.ndarray) -> bool:
    """Whether a label's mix differs among the years beyond chance, and does so for catches of the same size too.

    One that only follows from the catch, such as whether it was subsampled, changes with the stock and fails this.
    """
    shape = len(table.years), level.max() + 1
    observed = tally.crossed(table.year, level, None, shape)
    if observed[:, (observed > 0).sum(axis=0) > 1].sum() < len(level) / 2:
        return False  # Levels that each keep to one year, as cruises do, compare no years.
    expected = np.outer(observed.sum(axis=1), observed.sum(axis=0)) / len(level)
    if special.chdtrc((shape[0] - 1) * (shape[1] - 1), np.sum((observed - expected) ** 2 / expected)) > EVIDENCE:
        return False
    for values in (table.catch, rate):
        edges = np.unique(np.quantile(values, np.linspace(0, 1, int(np.sqrt(len(values))))))
        size = np.searchsorted(edges, values)
        by_size = tally.crossed(size, level, None, (len(edges), shape[1]))
        chance = by_size / np.maximum(by_size.sum(axis=1, keepdims=True), 1)
        by_year = tally.crossed(table.year, size, None, (shape[0], len(edges)))
        excess, variance = observed - by_year @ chance, by_year @ (chance * (1 - chance)) + 0.05
        # Any pattern over the years; or, with more power, one that goes with the years' catch rates.
        p_any = special.chdtrc((shape[0] - 1) * shape[1], np.sum(excess**2 / variance))
        course = pd.Series(table.nominal.logs).rank().fillna(0).to_numpy()
        course = course[:, None] - course @ variance / variance.sum(axis=0)
        z = np.abs(np.sum(course * excess, axis=0)) / np.sqrt(np.sum(course**2 * variance, axis=0))
        if not min(p_any, two_sided(z.max()) * (shape[1] - 1)) < 20 * EVIDENCE:
            return False
    return True


def _flag(table: AuditedTable, effect: LabelEffect, others: list[str]) -> Check:
    name, level, header = effect.name, effect.level, table.named(effect.name)
    shares = (
        tally.crossed(table.year, level, None, (len(table.years), len(effect.rates))) / np.bincount(table.year)[:, None]
    )
    steadiest = int(np.lexsort([shares.mean(axis=0), (shares > 0).sum(axis=0)])[-1])
    ratios = effect.rates / effect.rates[steadiest]
    odd = int(np.argmax(np.ptp(shares, axis=0) * np.abs(np.log(ratios))))
    (usual,), (other,) = (table.label(name, level == each) or ["blank"] for each in (steadiest, odd))
    low, high = table.years[shares[:, odd].argmin()], table.years[shares[:, odd].argmax()]
    said = [
        Quote(
            f"Catch rates differ by {header} within a year, and its mix changes over the years. That can bias "
            "the trend."
        ),
        Quote(
            f"With {header} {other} they are {by_how_much(np.log(ratios[odd]))} than with {usual}. Its share is "
            f"{shares[:, odd].min():.0%} of the records in {spans([low])} and "
            f"{shares[:, odd].max():.0%} in {spans([high])}.",
            (name,),
        ),
        Quote(f"The same is true of {listing(map(table.named, others))}." if others else ""),
    ]
    remedy, fixes = f"Add {header} as a term in a standardization, or select one with `where`.", tuple[Fix, ...]()
    is_ship = table.roles.role_of(name) in ("vessel", "gear")
    if table.scope.converts and (is_ship or not shares[:, steadiest].all()) and usual != "blank":
        keys = {"conversion": {"by": table.key(name)}}
        remedy = f"Convert to one {header} with {setting(keys)}, or select one with `where`."
        fixes = (
            Fix(keys, assumes="This assumes that the ratio of their catch rates is the same in all years and strata."),
        )
    elif shares[:, steadiest].min() > 0.2 and len(effect.rates) <= 4 and usual != "blank":
        fixes = (
            Fix(
                {"where": {table.key(name): [usual]}}, assumes="The fix keeps the level that is present in every year."
            ),
        )
    check = replace(CATCHABILITY, remedy=remedy, guess=float(np.ptp(effect.change)))
    return check.fixed_by(*fixes).flagged(said)


def _replaced(table: AuditedTable, name: str) -> Check | None:
    """Periods of two years or more that share no level of a label, so that nothing in the records links them."""
    level = _levels(table, name)
    present = tally.crossed(table.year, level, None, (len(table.years), level.max() + 1)) > 0
    before, after = np.maximum.accumulate(present), np.maximum.accumulate(present[::-1])[::-1]
    breaks = np.flatnonzero(~(before[:-1] & after[1:]).any(axis=1)) + 1
    if not 0 < len(breaks) <= min(3, len(table.years) / 4):
        return None
    changes = np.diff(table.nominal.logs)
    rest = np.delete(changes, breaks - 1)
    if not len(rest := rest[np.isfinite(rest)]):
        return None
    steps = np.nan_to_num(changes[breaks - 1] - np.median(rest))
    at, usual_sd = np.abs(steps).argmax(), np.std(rest) * np.sqrt(1 + 3 / len(rest))
    is_of_fishing = table.roles.role_of(name) in ("vessel", "gear", "month", "quarter", "season")
    when = spans(table.years[breaks], 3)
    evidence = f"No {table.named(name)} of the years before {when} appears afterwards, so nothing links the periods."
    step = f" In {spans(table.years[breaks[[at]]])} the catch rate is {by_how_much(steps[at])} than its trend predicts."
    remedy = "Analyse the periods separately with `where`" + (
        ", or give `conversion` the `factors` from a calibration." if table.scope.converts else "."
    )
    check = replace(CATCHABILITY, remedy=remedy)
    is_uncalibrated = table.scope.converts and table.roles.role_of(name) in ("vessel", "gear")  # A stock may hide it.
    if is_uncalibrated or abs(steps[at]) > max(np.log(1.25), (2 if is_of_fishing else 4) * usual_sd):
        return check.flagged(evidence + step)
    return check.noted(f"{evidence} The catch rate shows no clear step change there.") if is_of_fishing else None


def new_year(table: AuditedTable) -> Iterator[Check]:
    """One season a year that runs from December into January, in records whose years are those of the calendar."""
    some, origin = table.fished, table.records.origin
    name = table.roles.columns.get("month", "")
    if not table.is_yearly or not some.is_number(name) or "year_start_month" in origin.recipe.read.model_fields_set:
        return
    month = some.numbers(name)
    known = np.isin(month, np.arange(1, 13))
    n = tally.crossed(some.year[known], month[known].astype(int) - 1, None, (len(some.years), 12))
    fished = np.flatnonzero(n.sum(axis=0) > 0.01 * n.sum())
    if len(fished) < 2 or np.diff(fished).max() <= CLOSED_MONTHS or fished[0] + 12 - fished[-1] > 2:
        return
    start = int(fished[np.diff(fished).argmax() + 1]) + 1
    early, late = n[:, : start - 1].sum(axis=1), n[:, start - 1 :].sum(axis=1)
    try:
        is_calendar = table.records.year_start == 1 and ("date" in table.frame or not (early[0] and late[-1]))
    except InputError:  # They are written as fishing years.
        return
    if is_calendar and min(early.sum(), late.sum()) > 0.1 * n.sum():
        keys = {"read": {"year_start_month": start}}
        evidence = (
            f"Fishing runs from month {start} across the new year to month {fished[fished < start - 1].max() + 1}, "
            "so a calendar year holds the end of one season and the start of the next."
        )
        remedy = f"Set {setting(keys)}. If you want calendar years, set it to 1."
        yield replace(NEW_YEAR, remedy=remedy).flagged(evidence)  # Its refit would have other years, so none is made.
