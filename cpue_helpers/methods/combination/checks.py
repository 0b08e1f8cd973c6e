"""Are the series linked, independent and in agreement, and which flags do they carry?"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core.check_titles import title
from cpue_helpers.core.checks import Check, flag_names
from cpue_helpers.core.errors import InputError, count, listing, spans
from cpue_helpers.core.log_index import EVIDENCE, STRONG, two_sided
from cpue_helpers.core.trend import signed
from cpue_helpers.core.words import in_prose
from cpue_helpers.methods.survey.checks import UNSAMPLED

from .fitting import FEWEST_SHARED, Drift, FittedSeries
from .inputs import Inputs
from .model import LEAST_WALK_SD

CONFLICT = Check(
    "conflicting trends",
    "The series follow the same trend.",
    "Their average describes none of them. Find which one has a changing catchability, or use each in a separate run "
    "of the assessment.",
)
UNLINKED = Check(
    "unlinked series",
    "Each series overlaps the others for long enough to be put on their scale.",
    "Add a series that spans both periods, or analyse each period by itself.",
)
SHARED = Check(
    "shared records",
    "The series are independent of each other.",
    "If they share records, keep one of them. If not, their standard errors may be too large.",
    affects="interval",
)
ZEROS = Check(
    "zeros left out",
    "Every value is positive, and so has a log.",
    "For a stock that is often missed, fit a Tweedie or delta model to the records themselves.",
    affects="year",
)
PARTIAL = "The smoothed total is of those strata alone."
BY_STRATUM = "For the whole area, smooth the survey's strata, which imputes the strata that were not sampled."
LOW = 0.9  # of the given values' sum, under which that of the smoothed strata is flagged
FALSE_ALARMS = 0.02  # the share of sets of agreeing series that may seem to conflict
APART = 0.15  # the least drift over the shared years, in logs, that is flagged
FEW_DF = 5  # values from which the SDs are poorly known


def _called(name: str, stratum: str) -> str:
    return f"{name} in {stratum}" if stratum else name


def _linked(years: dict[str, set[int]], least: int) -> list[str]:
    """The series that a chain of overlaps, each of at least `least` years, joins to the first."""
    joined, covered = list(years)[:1], set(next(iter(years.values())))
    while more := [name for name in years if name not in joined and len(years[name] & covered) >= least]:
        joined += more
        covered = covered.union(*(years[name] for name in more))
    return joined


def links(rows: pd.DataFrame, is_walk: bool) -> list[Check]:
    """Refuse series that cannot be put on the first one's scale. A walk can bridge a gap, but only by assuming."""
    first, unlinked, weak = rows["name"].iloc[0], list[str](), list[str]()
    for stratum, own in rows.groupby("stratum", sort=False):
        years = {str(name): set(each) for name, each in own.groupby("name", sort=False)["year"]}
        if first not in years:
            raise InputError(
                f"The strata are summed on the scale of the first series, {first}, which has no positive value in "
                f"{stratum}. Put first a series that covers every stratum, or leave this one out with `where`."
            )
        years = {name: set(range(min(each), max(each) + 1)) for name, each in years.items()} if is_walk else years
        joined = _linked(years, 1)
        if (apart := [name for name in years if name not in joined]) and not is_walk:
            periods = [spans(set().union(*(years[name] for name in names))) for names in (apart, joined)]
            raise InputError(
                f"No year links {_called(in_prose(apart), str(stratum))} ({periods[0]}) to {in_prose(joined)} "
                f"({periods[1]}), so a difference in catchability cannot be told from a change in the stock. Add a "
                "series that overlaps both, or combine each group by itself. If their years alternate, use "
                "`process: walk`."
            )
        unlinked += [_called(name, str(stratum)) for name in apart]
        weak += [_called(name, str(stratum)) for name in joined if name not in _linked(years, FEWEST_SHARED)]
    if unlinked:
        gap = "The random walk assumes that the stock did not change across the gap, and the data cannot test that."
        return [UNLINKED.flagged(f"Nothing overlaps both {first} and {listing(unlinked)}. {gap}")]
    if weak:
        evidence = f"Fewer than {FEWEST_SHARED} years link {listing(weak)} to the others, so those years set its scale."
        return [UNLINKED.noted(evidence)]
    evidence = f"Overlaps of at least {FEWEST_SHARED} years link every series to {first}."
    return [UNLINKED.passed(evidence)] if rows["name"].nunique() > 1 else []


def review(given: Inputs, fit: FittedSeries, by_row: pd.DataFrame, years: np.ndarray) -> Iterator[Check]:
    for check in given.checks:
        is_partial = check.name == UNSAMPLED.name and fit.walk_sd is not None  # A walk is read for its level.
        yield replace(check, remedy=BY_STRATUM).flagged([*check.said, PARTIAL]) if is_partial else check
    yield from _inherited(given.rows)
    yield from _zeros(given)
    if given.rows["name"].nunique() > 1:
        yield _conflict(fit.drifts())
        yield _independence(given)
        yield _extra_sds(fit, by_row)
    elif fit.walk_sd is None:
        remedy = "Give several, or smooth this one with `process: walk`."
        yield Check("one series", "There are series to combine.", remedy).noted("One series is left as it is.")
    if fit.walk_sd is not None:
        yield from _walk(fit, years)
        yield from [_sum_of_strata(by_row)] if len(fit.years) > 1 else []
    elif len(lost := np.setdiff1d(given.rows["year"], years)):
        check = Check("strata missing", "Every stratum has a value in every year.", "`process: walk` fills the gaps.")
        yield check.noted(f"Some stratum has no positive value in {spans(lost)}, so those years have no sum.")
    yield _outliers(by_row)


def _inherited(rows: pd.DataFrame) -> Iterator[Check]:
    """Each flag that some series carry, under its own name."""
    carried = rows.assign(flag=[flag_names([cell]) for cell in rows["flag"].fillna("")]).explode("flag")
    for flag, flagged in carried.dropna(subset="flag").groupby("flag", sort=False):
        own = {str(name): set(each) for name, each in flagged.groupby("name", sort=False)["year"]}
        whole = [name for name in own if own[name] == set(rows["year"][rows["name"] == name])]
        where = in_prose(name if name in whole else f"{name} in {spans(own[name])}" for name in own)
        check = Check(
            str(flag),
            f"No series is flagged for “{title(str(flag))}”.",
            "Correct it in the analysis that made that series.",
        )
        evidence = f"The result inherits the flag “{title(str(flag))}” from {where}."
        yield check.flagged(evidence, () if whole else sorted(set(flagged["year"])))


def _zeros(given: Inputs) -> Iterator[Check]:
    def named(rows: pd.DataFrame) -> str:
        groups = rows.groupby(["name", "stratum"], sort=False)["year"]
        return listing(f"{spans(years)} ({_called(*key)})" for key, years in groups)  # type: ignore[misc]

    zeros, fitted = given.zeros, given.zeros["fitted"].astype(bool)
    if len(dropped := zeros[~fitted]):
        evidence = f"A zero has no log, so these are left out: {named(dropped)}. The index is too high in those years."
        yield ZEROS.flagged(evidence, sorted(set(dropped["year"])))
    if len(bounded := zeros[fitted]):
        yield Check("zeros replaced", ZEROS.assumption).noted(
            f"Nothing was caught in {named(bounded)}. Each zero is replaced by the index at which a zero catch has a "
            "probability of 0.5. Its standard error is set so that its interval ends at the upper confidence limit."
        )


def _conflict(drifts: list[Drift]) -> Check:
    if not drifts:
        return CONFLICT.not_made(f"No series shares {FEWEST_SHARED} years with the others.")

    def p(drift: Drift) -> float:
        return 2 * special.stdtr(len(drift.years) - 2, -abs(drift.slope / drift.se)) * len(drifts)

    def in_words(drift: Drift) -> str:
        margin = special.stdtrit(len(drift.years) - 2, 0.975) * drift.se
        rate, lower, upper = (signed(np.expm1(min(drift.slope + each, 30))) for each in (0, -margin, margin))
        return (
            f"{_called(drift.name, drift.stratum)} changes by {rate} a year against the rest over "
            f"{spans(drift.years[[0, -1]]).replace(', ', '-')} (95% interval {lower} to {upper})"
        )

    ordered = sorted(drifts, key=p)
    if clear := [each for each in ordered if p(each) < FALSE_ALARMS]:
        evidence = f"The series disagree: {'; '.join(map(in_words, clear[:3]))}."
        if any(abs(each.slope) * np.ptp(each.years) > APART for each in clear):
            return CONFLICT.flagged(evidence)
        return CONFLICT.noted(f"{evidence} That is under {APART:.0%} in all.")
    return CONFLICT.passed(f"No series clearly differs from the others. At most, {in_words(ordered[0])}.")


def _independence(given: Inputs) -> Check:
    """The check that no two series agree too closely. Independent series differ by at least their sampling errors."""
    tests = {}
    for stratum, own in given.rows.groupby("stratum", sort=False):
        tables = (own.pivot(index="year", columns="name", values=name) for name in ("index", "se_log"))
        logs, errors = ({name: each.to_numpy() for name, each in table.items()} for table in tables)
        for one, other in combinations(own["name"].unique(), 2):
            gaps, weights = np.log(logs[one] / logs[other]), 1 / (errors[one] ** 2 + errors[other] ** 2)
            gaps, weights = gaps[~np.isnan(gaps)], weights[~np.isnan(weights)]
            if len(gaps) >= FEWEST_SHARED:
                squares = weights @ (gaps - np.average(gaps, weights=weights)) ** 2
                tests[_called(f"{one} and {other}", str(stratum))] = special.chdtr(len(gaps) - 1, squares)
    if alike := [pair for pair, p in tests.items() if p * len(tests) < STRONG]:
        evidence = (
            "differ from year to year by far less than their standard errors, as two indices of the same records do"
        )
        return SHARED.flagged(f"{listing(alike, 3)} {evidence}. The confidence intervals would then be too narrow.")
    traced = "No two are made from the same rows. " if set(given.rows["name"]) <= set(given.traced) else ""
    if not (tests or traced):
        return SHARED.not_made("Their records are not known here, and they share too few years to be compared.")
    return SHARED.passed(
        f"{traced}No two agree more closely than their standard errors allow. A small overlap would not be detected."
    )


def _extra_sds(fit: FittedSeries, by_row: pd.DataFrame) -> Check:
    check = Check(
        "extra SDs in doubt",
        "The data are enough to estimate each series' process error (extra SD).",
        affects="interval",
    )
    sds = by_row.groupby("name", sort=False)["extra_sd"].first()
    if not fit.likelihood.has_extra:
        return check.flagged(
            "The series overlap too little to estimate any process error beyond their sampling errors, so none is "
            "included."
        )
    if fit.df < FEW_DF:
        return check.noted(
            f"The SDs are estimated with {count(fit.df, 'degree')} of freedom, which widens the intervals."
        )
    if fit.likelihood.n_extra == 1:
        return check.noted(
            "With two series, the data cannot show which is the noisier, so they share one extra SD, of "
            f"{sds.iloc[0]:.2f}. That makes their weights more equal."
        )
    if 0 < len(none := sds.index[sds == 0]) < len(sds):
        return check.noted(
            f"The extra SD of {listing(none)} is estimated at zero, which gives the most weight that the sampling "
            "errors allow. The intervals allow for the uncertainty of that estimate."
        )
    return check.passed(f"The extra SDs range from {sds.min():.2f} to {sds.max():.2f}.")


def _walk(fit: FittedSeries, years: np.ndarray) -> Iterator[Check]:
    assert fit.walk_sd is not None
    check = Check(
        "walk without steps", "The data show how fast the stock changes.", "Look at the unsmoothed values too."
    )
    if fit.walk_sd < 2 * LEAST_WALK_SD:
        yield check.flagged(
            "The values differ by no more than their standard errors, so the random walk's SD is estimated at zero "
            "and the index is flat. That does not show that the stock was constant; the intervals allow for other SDs."
        )
    else:
        yield check.passed(
            f"The random walk's SD is {fit.walk_sd:.2f} a year, from {count(fit.df, 'degree')} of freedom."
        )
    if len(later := years[years > fit.rows["year"].max()]):
        yield Check("years projected", "The last year has data.").noted(
            f"There are no data for {spans(later)}. A random walk stays at its last level, whatever the trend was."
        )


def _sum_of_strata(by_row: pd.DataFrame) -> Check:
    """The check that the smoothed strata sum to what was observed. A walk smooths the logs, so it lies below the mean
    of noisy values, and this bias adds up over many small strata."""
    check = Check("strata too noisy", "The smoothed strata sum to about what was observed.", "Merge them into regions.")
    rows = by_row[by_row["series"] == 0]
    ratio = rows["fitted"].sum() / rows["index"].sum()
    evidence = f"Over all years, the smoothed strata sum to {ratio:.0%} of the values that were given."
    return (
        check.flagged(f"{evidence} Smoothing the logs of noisy values lowers them.")
        if ratio < LOW
        else check.passed(evidence)
    )


def _outliers(by_row: pd.DataFrame) -> Check:
    check = Check("outlying value", "The residuals are normal.", "Check that value and its error.")
    if (rows := by_row.dropna(subset="residual")).empty:
        return check.not_made("No value can be compared with another.")
    worst = rows.loc[rows["residual"].abs().idxmax()]
    evidence = (
        f"The largest of {count(len(rows), 'residual')} is {worst['residual']:+.1f} SD, in {worst['year']} "
        f"({_called(worst['name'], worst['stratum'])})."
    )
    return check.noted(evidence) if two_sided(worst["residual"]) * len(rows) < EVIDENCE else check.passed(evidence)
