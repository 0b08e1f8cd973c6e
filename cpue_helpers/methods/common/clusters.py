"""Which records were sampled together: the key `cluster`, and its default."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, count, listing, suggest
from cpue_helpers.core.log_index import EVIDENCE
from cpue_helpers.data.reading import Column

from .call import Call
from .rates import Units

# Clustering costs little where it is not needed, so it takes less evidence than a warning does.
P_TO_CLUSTER, EFFECT_TO_CLUSTER, EFFECT_TO_WARN = 0.05, 1.1, 1.5
FEWEST = 3  # vessels or days in a typical group, for them to be taken as a sample unasked
_CLOCK = r"[ T]+\d{1,2}:\d\d.*|(?<=^\d{5})\.\d+$"  # after a date, or after a spreadsheet's serial number

INDEPENDENT = Check("errors shared", "The sampling units are independent.", affects="interval")


@dataclass(frozen=True, eq=False)
class Clusters:
    """What the clusters are, such as "trip", and each record's number. For single records, "" and None."""

    name: str
    codes: np.ndarray | None
    check: Check


class Correlation(NamedTuple):
    """The factor by which correlation within clusters multiplies a rate's variance, and its p value."""

    design_effect: float
    p: float


def sentence(name: str) -> str:
    """A sentence on what the standard errors assume, given the name of the clusters."""
    if not name:
        return "The standard errors assume that the records are independent."
    return f"The standard errors are cluster-robust, with each {name} as one sampling unit."


def identifiers(call: Call[Any], rows: pd.Index) -> pd.DataFrame:
    """Whichever of year, month, vessel, trip, haul and day the rows have, and the column that `cluster` names."""
    asked, found = (
        call.settings.cluster,
        call.used["data"].by_role().filter(["year", "month", "vessel", "trip", "haul"]),
    )
    if not (asked is None or asked == "none" or asked in found or asked in ("day", "date")):
        named = call.look_at([Column(asked, "key", "optional")]).frame
        if asked not in named:
            raise InputError(f"`cluster` is {asked!r}, but there is no column of that name. {suggest(asked, named)}")
        found[asked] = named[asked]
    days = call.look_at([Column(name, "key", "extra") for name in ("date", "day")]).frame
    names = [name for name in ("date", "day") if name in days]
    if asked in ("day", "date") and not names:
        raise InputError(f"`cluster` is {asked!r}, but no column is a day or a date. Name its header under `columns`.")
    if names:
        codes, labels = pd.factorize(days[asked if asked in names else names[0]])
        whole_days = pd.factorize(labels.astype(str).str.replace(_CLOCK, "", regex=True))[0]
        found["day"] = pd.Series(np.append(whole_days, np.nan)[codes], days.index)
    return found.reindex(rows)


def _codes(ids: pd.DataFrame, name: str, *within: str) -> np.ndarray:
    """Each record's cluster, whose label may start afresh `within` other columns. A record with no label is alone."""
    codes = ids.groupby([name, *ids.filter(within)], observed=True, dropna=False, sort=False).ngroup().to_numpy()
    return pd.factorize(np.where(ids[name].isna(), len(ids) + np.arange(len(ids)), codes))[0]


def _candidates(ids: pd.DataFrame, group: np.ndarray) -> tuple[dict[str, np.ndarray], bool]:
    """The records' trips, vessels and days; and whether a typical group has several trips, of several records each."""
    within = {"trip": ("year", "vessel"), "vessel": (), "day": ("year", "month")}
    found = {name: _codes(ids, name, *others) for name, others in within.items() if name in ids}
    if "trip" not in found:
        return found, False
    units = Units.of(group, found["trip"])
    if np.mean(np.bincount(units.of_record)[units.of_record] > 1) >= 0.5:
        return found, bool(np.median(units.n) >= 2)  # A survey's one trip a year is no sample of trips.
    return found | {"trip": _codes(ids, "trip", "year")}, False  # It may be a sampler's trip, to several vessels.


def _correlation_of(rate: np.ndarray, group: np.ndarray, units: Units) -> Correlation:
    """By an analysis of variance within the groups, of the square roots of the rates, which are less skewed."""
    n, size, root = np.bincount(group), np.bincount(units.of_record), np.sqrt(rate)
    root = root - (np.bincount(group, root) / n)[group]
    squares = np.bincount(group, root**2)
    varies = squares > 1e-20 * np.bincount(group, rate)
    df_between, df_within = (units.n - 1)[varies].sum(), (n - units.n)[varies].sum()
    if not df_between or not df_within:
        return Correlation(1.0, 1.0)
    share = units.totals(units.sums(root) ** 2 / size)[varies] / squares[varies]
    between, within = share @ (n - 1)[varies] / df_between, (1 - share) @ (n - 1)[varies] / df_within
    weighted_size = (units.totals(size**2.0) / n)[varies]
    component = (between - within) * df_between / (n[varies] - weighted_size).sum()
    effect = 1 + (np.average(weighted_size, weights=n[varies]) - 1) * component / (component + within)
    return Correlation(float(effect), float(special.fdtrc(df_between, df_within, between / max(within, 1e-12))))


def correlation(
    catches: np.ndarray, effort: np.ndarray, group: np.ndarray, cluster: np.ndarray, beyond: np.ndarray | None = None
) -> Correlation:
    """The correlation of catch rates within a cluster, `beyond` any within some other cluster.

    `catches` has a row for each species. The result is for the most correlated one, with Bonferroni's p value.
    """
    if beyond is not None:
        whole = Units.of(group, cluster)
        cells = Units.of(whole.of_record, beyond)
        catches, effort = np.array(list(map(cells.sums, catches))), cells.sums(effort)
        group, cluster = whole.group[cells.group], cells.group
    units = Units.of(group, cluster)
    found = min((_correlation_of(catch / effort, group, units) for catch in catches), key=lambda each: each.p)
    return Correlation(found.design_effect, min(found.p * len(catches), 1.0))


def choose(
    asked: str | None,
    ids: pd.DataFrame,
    catches: np.ndarray,
    effort: np.ndarray,
    group: np.ndarray,
    by_day: bool = False,
) -> Clusters:
    """The clusters that were `asked` for; or else trips; or else vessels or days, if rates are correlated within them.

    `ids` holds the records' `identifiers`, and `catches` has a row for each species. A survey that samples `by_day`
    needs no evidence to take its days, in place of single records or of shorter trips.
    """
    candidates, has_trips = _candidates(ids, group)
    name = {"none": "", "date": "day", None: "trip" if has_trips else ""}.get(asked, asked or "")
    evidence = []
    if asked and name:
        candidates.setdefault(name, _codes(ids, name))
        if Units.of(group, candidates[name]).n.max() < 2:
            raise InputError(
                f"No group has more than one {name}, so `cluster: {asked}` gives no standard errors. Name a column "
                "with several levels in a group, or set `cluster: none`."
            )
    elif asked is None and not has_trips:
        tests = {
            each: correlation(catches, effort, group, codes)
            for each, codes in candidates.items()
            if np.median(Units.of(group, codes).n) >= FEWEST
        }
        clear = [
            each for each, test in tests.items() if test.p < P_TO_CLUSTER and test.design_effect > EFFECT_TO_CLUSTER
        ]
        if clear:
            name = max(clear, key=lambda each: tests[each].design_effect)
            evidence.append(f"Catch rates are correlated within a {name} ({_in_words(tests[name])}).")
    if by_day and asked is None and "day" in candidates and np.median(Units.of(group, candidates["day"]).n) >= 2:
        is_finer = not name or (name == "trip" and candidates["trip"].max() > candidates["day"].max())
        name = "day" if is_finer else name
    codes = candidates.pop(name, None)
    evidence.append(sentence(name))
    blank = int(ids[name].isna().sum()) if name else 0
    if blank:
        evidence.append(f"The {name} is blank in {count(blank, 'record')}, and each of those is a unit by itself.")
    others = {each: correlation(catches, effort, group, labels, codes) for each, labels in candidates.items()}
    return Clusters(name, codes, _verdict(" ".join(evidence), others, bool(name or asked)))


def _in_words(test: Correlation) -> str:
    return f"design effect {test.design_effect:.1f}, " + (f"p = {test.p:.2g}" if test.p >= 0.001 else "p < 0.001")


def _verdict(evidence: str, others: dict[str, Correlation], is_settled: bool) -> Check:
    for name, test in others.items():
        if test.p < EVIDENCE and test.design_effect > EFFECT_TO_WARN:
            remedy = (
                f"If the {name}s are a sample, and the rate should represent other {name}s too, set `cluster: {name}`."
            )
            left_out = f"The standard errors do not allow for a correlation within a {name} ({_in_words(test)})."
            return replace(INDEPENDENT, remedy=remedy).noted(f"{evidence} {left_out}")
    if others:
        return INDEPENDENT.passed(f"{evidence} No other important correlation was found by {listing(others)}.")
    if is_settled:
        return INDEPENDENT.passed(evidence)
    return INDEPENDENT.not_made(
        f"{evidence} No column is known to be the trip, the vessel or the day.",
        "If records were sampled together, name their column with `cluster`.",
    )
