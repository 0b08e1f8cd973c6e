"""The assumptions of Wetherall's index. Arrays run over years, zones and seasons, with NaN where nobody fished."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core import labels
from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import InputError, count, listing, spans
from cpue_helpers.core.fixes import Fix
from cpue_helpers.core.log_index import EVIDENCE, STRONG, LogIndex, two_sided
from cpue_helpers.methods.common import recording

from .estimators import stratum_weights, weighted_mean
from .gears import ENOUGH, FishingPower, fishing_power
from .settings import StockSizeKeys

DISTRIBUTION = Check(
    "trends differ by zone",
    "The stock keeps the distribution that it had in the standard years.",
    "Compare the alternative indices in the table `assumptions`, or use notebook 01 with year:area.",
)
EFFORT = Check(
    "catch not proportional to effort",
    "A stratum's catch is proportional to its effort.",
    "Use notebook 01 with the term log(effort), and compare.",
)
GEARS = Check(
    "gears not converted", "All gears have the same fishing power.", "Set `standard_gear` to convert the effort."
)
STRATUM = ("year", "zone", "season")
UNFISHED = 0.5  # the share of the stock that may lie in a year's unfished strata, unflagged


@dataclass(frozen=True, eq=False)
class Strata:
    """What the index was computed from. `counted` marks the strata that enter it, with these `weights`."""

    area: pd.Series
    catch: np.ndarray
    effort: np.ndarray
    p: np.ndarray
    estimates: np.ndarray
    weights: np.ndarray
    counted: np.ndarray
    standard: np.ndarray


def review(
    table: pd.DataFrame, strata: Strata, blank: np.ndarray, index: LogIndex, keys: StockSizeKeys
) -> Iterator[Check]:
    """The checks of coverage, effort and the stock's distribution. `blank` marks the strata that were reported with no
    effort."""
    yield from _coverage(table, strata, blank, keys.case)
    if keys.case == 2 and keys.estimator != "weighted":
        yield _against_weighted(table, strata, keys.estimator)
    if len(index.solid) > 1:
        logs = np.log(np.where(strata.estimates > 0, strata.estimates, np.nan))
        yield _effort(logs, np.log(strata.effort), strata.weights, index)
        if keys.case == 2:
            yield _distribution(logs, strata, index)


def of_records(used: pd.DataFrame, given: pd.DataFrame, entered: pd.DataFrame, index: LogIndex) -> Iterator[Check]:
    """The checks of the records. `given` has all rows, `used` the complete ones, and `entered` those in the index."""
    if len(index.years) > 1:
        yield from recording.review(recording.RecordsByYear.of(used, given), index)
    if truncated := recording.truncated(entered["catch"].to_numpy()):
        yield truncated


def _mean(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    return np.nansum(values, axis, keepdims=True) / np.maximum((~np.isnan(values)).sum(axis, keepdims=True), 1)


def _residuals(values: np.ndarray) -> np.ndarray:
    """What is left after an effect for each year and for each stratum."""
    for _ in range(20):
        values = values - _mean(values, 0)
        values = values - _mean(values, (1, 2))
    return values


def _effort(logs: np.ndarray, effort: np.ndarray, weights: np.ndarray, index: LogIndex) -> Check:
    """The slope of a stratum's log CPUE on its log effort, beside the effects of year and stratum."""
    effort = np.where(np.isnan(logs), np.nan, effort)
    y, x = (np.nan_to_num(_residuals(each)) for each in (logs, effort))
    spare = (seen := ~np.isnan(logs)).sum() - seen.any(axis=0).sum() - len(logs)
    if spare < 10 or (x**2).sum() < 1e-9:
        return EFFORT.not_made(
            "Effort varies too little within strata and years to test whether catch is proportional to it."
        )
    slope = (x * y).sum() / (x**2).sum()
    se = np.sqrt(((x * (y - slope * x)) ** 2).sum() * seen.sum() / spare) / (x**2).sum()
    by_year = -np.nansum(weights * (effort - _mean(effort - _mean(effort - x, (1, 2)), 0)), axis=(1, 2))
    evidence = f"Within strata, catch grows as effort to the power {1 + slope:.2f} (standard error {se:.2g})"
    if two_sided(slope / max(se, 1e-9)) < EVIDENCE / 2:
        return index.fault(
            EFFORT,
            f"{evidence}, and not 1; or effort goes where the fish are (preferential sampling).",
            slope * by_year,
        )
    return index.no_fault(EFFORT, f"{evidence}.", slope * by_year, se**2 * np.outer(by_year, by_year))


def _distribution(logs: np.ndarray, strata: Strata, index: LogIndex) -> Check:
    """The check that the zones share a trend. Each is fitted with its own, over the years in which it was fished."""
    seen = ~np.isnan(logs)
    time = np.where(seen, index.years[:, None, None], np.nan)
    since = np.nan_to_num(time - _mean(time, 0))
    information, n = (since**2).sum(axis=(0, 2)), seen.sum(axis=(0, 2)) - seen.any(axis=0).sum(axis=1) - 1
    if (tested := (n >= 2) & (information > 0)).sum() < 2:
        return DISTRIBUTION.not_made("Fewer than two zones were fished in enough years to have a trend.")
    slopes, left = np.zeros(len(n)), np.nan_to_num(_residuals(logs))
    total = (left**2).sum()
    for _ in range(5):
        slopes += tested * (left * since).sum(axis=(0, 2)) / np.maximum(information, 1e-9)
        left = np.nan_to_num(_residuals(logs - slopes[:, None] * since))
    squares, spare = (left**2).sum(axis=(0, 2)), max(n[tested].sum() - len(logs), 1)
    pooled = max(squares.sum() / spare, 1e-12)
    variance = tested * (squares + 5 * pooled) / (n.clip(0) + 5) / np.maximum(information, 1e-9)
    ratio = (total - squares.sum()) / (tested.sum() - 1) / pooled

    # Years from the standard ones, by year and zone. Outside its fished years a zone keeps pace with the rest.
    fished = seen.any(axis=2)
    first, last = (index.years[at] for at in (fished.argmax(axis=0), -1 - fished[::-1].argmax(axis=0)))
    away = np.clip(index.years[:, None], first, last).astype(float)
    away -= away[strata.standard].mean(axis=0)
    stock = np.nansum(strata.p, axis=1) / np.nansum(strata.p)
    weight = strata.weights.sum(axis=2)
    response = (stock - weight) * away
    log_change, chance = response @ slopes, response * variance @ response.T
    if special.fdtrc(tested.sum() - 1, spare, max(ratio, 0)) >= STRONG and not index.exceeds_chance(log_change, chance):
        return index.no_fault(
            DISTRIBUTION, f"The trends of {tested.sum()} zones show no clear difference.", log_change, chance
        )
    growth = np.exp(away * slopes * np.sqrt(max(1 - 1 / max(ratio, 1), 0)))
    log_change = np.log(growth @ stock / np.maximum((growth * weight).sum(axis=1), 1e-300)) * weight.any(axis=1)
    firm = slopes[tested & (variance <= np.median(variance[tested]))]
    evidence = f"The zones' trends differ, by about {np.expm1(np.ptp(firm if len(firm) > 1 else slopes)):.0%} a year."
    return index.fault(DISTRIBUTION, evidence, log_change)


def powers_in_shared_strata(records: pd.DataFrame) -> FishingPower | None:
    """The fishing powers relative to the gear with the most effort; or None, if there is one gear or they cannot be
    compared."""
    if records["gear"].nunique() < 2:
        return None
    standard = str(records.groupby("gear", observed=True)["effort"].sum().idxmax())
    try:
        return fishing_power(records, standard, [name for name in STRATUM if name in records], quiet=True)
    except InputError:
        return None


def converted(power: FishingPower) -> Check:
    """The note that effort was converted, although no standard gear was named."""
    check = Check(
        "gears converted",
        "Gears that share a stratum fish the same density of fish, with equally skilled crews.",
        "Give `paired` trials if there are any, or set `standard_gear: none` to leave effort as it is.",
    )
    low, high = power.power["power"].agg(["min", "max"])
    return check.noted(
        [
            f"In the strata that they shared, the gears' fishing powers range from {low:.2f} to {high:.2f}.",
            Quote(f"Effort was converted to that of {power.settings.standard}.", ("gear",)),
        ]
    )


def gears(used: pd.DataFrame, index: LogIndex, index_with: Callable[[np.ndarray], np.ndarray]) -> Iterator[Check]:
    """The check of several gears whose effort was added unconverted, with the effect that converting it would have."""
    if "gear" not in used or used["gear"].nunique() < 2:
        return
    known = used.dropna(subset="gear")
    mix = pd.crosstab(known["year"], known["gear"], known["effort"], aggfunc="sum", normalize="index")
    evidence = "The effort of several gears is added as if they had the same fishing power"
    power = powers_in_shared_strata(known)
    if power is None:
        shift = float((mix.max() - mix.min()).max())
        evidence += (
            f". They cannot be compared, and a gear's share of the effort changes by {100 * shift:.0f} percentage "
            "points."
        )
        yield GEARS.flagged(evidence) if shift > 0.2 else GEARS.noted(evidence)
        return
    table = power.power
    factor = np.append(table["power"], 1)[labels.positions(used["gear"], table["gear"])]
    with np.errstate(divide="ignore", invalid="ignore"):
        log_change = np.nan_to_num(np.log(index_with(used["effort"].to_numpy() * factor)) - index.logs)
    evidence += f". In shared strata their powers range from {table['power'].min():.2f} to {table['power'].max():.2f}"
    if power.clearly_differ or table["comparisons"].min() < ENOUGH:
        assumes = "This estimates their fishing powers from the strata that they shared."
        fix = Fix({"standard_gear": power.settings.standard}, assumes=assumes)
        yield index.fault(GEARS.fixed_by(fix), f"{evidence}.", log_change)
    else:
        yield GEARS.passed(
            [
                f"{evidence}, and none differs clearly from one.",
                index.describe(log_change, "Converting the effort would"),
            ]
        )


def _coverage(table: pd.DataFrame, strata: Strata, blank: np.ndarray, case: int) -> Iterator[Check]:
    year, n, fished = table["year"], table["n_strata"], ~np.isnan(strata.effort)
    if case == 1:
        yield Check("no error", "The index has a standard error.", "Use `case: 2` to get one.").noted(
            "In Case 1 all strata give the same estimate, so Wetherall's variance (equation 5) is always zero and no "
            "standard error is given."
        )
    if len(never := strata.area.index[~fished.any(axis=(0, 2))]):
        yield Check("zones never fished", "Every zone was fished.").noted(
            [
                Quote(f"Nobody fished zone {listing(never)}.", ("zone",)),
                "A zone never fished is taken to hold as many fish as the average fished zone.",
            ]
        )
    if left := int((fished & ~strata.counted).any(axis=0).sum()):
        check = Check(
            "strata left out",
            "Every fished stratum has an estimated share of the stock.",
            "Choose other standard years to include them.",
        )
        lost, catch = (strata.catch * ~strata.counted).sum(axis=(1, 2)), strata.catch.sum(axis=(1, 2))
        evidence = (
            f"{count(left, 'stratum', 'strata')}, with {lost.sum() / catch.sum():.1%} of the catch, had no catch or "
            "too "
            "little fishing in the standard years, and the index leaves them out."
        )
        much = year[lost > 0.25 * catch]
        yield (
            check.flagged(f"{evidence} They gave over a quarter of the catch of {spans(much)}.", much)
            if len(much)
            else check.noted(evidence)
        )
    if blank.any():
        yield Check("suppressed cells", "Every cell that was fished is in the table.").noted(
            f"{count(int(blank.sum()), 'cell')} (stratum by year) report zero effort and zero catch, as "
            "suppressed cells do. They are treated as unobserved, and not as empty of fish. The fishery covers more "
            "area than the table shows."
        )
    if (none := n == 0).any():
        yield Check("no index", "Every year has a usable stratum.").flagged(
            f"No usable stratum was fished in {spans(year[none])}, which therefore has no index.", year[none]
        )
    if (zero := table["index"] == 0).any():
        yield Check("no catch", "Something was caught in every year.").flagged(
            f"In {spans(year[zero])}, nothing was caught in the strata that the index uses. The index is zero, and "
            "its upper confidence limit is based on how often the other years' records had no catch.",
            year[zero],
        )
    if case == 2:
        yield _unfished(table, strata)


def _against_weighted(table: pd.DataFrame, strata: Strata, estimator: str) -> Check:
    """Wetherall's own two forms can give a stratum far more weight than its share of the stock."""
    check = Check(
        "marginal strata dominate",
        "No stratum with a small share dominates the index.",
        "Use `estimator: weighted`, which weights each stratum by its share of the stock.",
        fixes=(Fix({"estimator": "weighted"}),),
    )
    weighted = weighted_mean(strata.estimates, stratum_weights("weighted", strata.p, strata.effort))
    ratio = table["index"].where(table["index"] > 0) / weighted
    apart = table["year"][(ratio > 1.5) | (ratio < 1 / 1.5)]
    if len(apart):
        return check.flagged(
            f"The {estimator} and weighted forms of the index differ by a factor of over 1.5 in {spans(apart)}. "
            "Strata that hold little of the stock, and are patchy or have changed their shares, carry much of the "
            "weight.",
            apart,
        )
    return check.passed(f"The index is within {np.ceil(100 * (ratio - 1).abs().max()):.0f}% of its weighted form.")


def _unfished(table: pd.DataFrame, strata: Strata) -> Check:
    check = Check(
        "grounds unfished",
        "The stock changes in the same way in unfished strata as in fished strata.",
        "Compare the alternative indices in the table `assumptions`.",
    )
    year, n = table["year"], table["n_strata"]
    missed = 1 - np.nansum(strata.p * strata.counted, axis=(1, 2)) / np.nansum(strata.p)
    if (thin := (n > 0) & ((n < max(2, n.max() / 4)) | (missed > UNFISHED))).any():
        return check.flagged(
            f"In {spans(year[thin])}, the strata that were fished are few, or hold under half of the stock. "
            "The index of those years is right only if the stock kept its distribution.",
            year[thin],
        )
    if missed[n > 0].max() < 0.005:
        return check.passed("The fished strata held over 99% of the stock in every year with an index.")
    return check.not_made(
        f"Up to {missed[n > 0].max():.0%} of the stock lay in a year's unfished strata, where no record can test this."
    )
