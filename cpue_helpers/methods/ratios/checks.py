"""The assumptions of a ratio: catch proportional to effort, enough catches, and recording that does not change."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import count
from cpue_helpers.core.log_index import EVIDENCE
from cpue_helpers.data import units
from cpue_helpers.methods.common import nominal, recording

from .proportionality import FEW_CATCHES, Proportionality

FEW = Check(
    "few catches", "Every group has enough catches for a confidence interval.", "Use larger groups.", affects="interval"
)
INTERCEPT = Check(
    "catch not proportional to effort",
    "Catch is proportional to effort.",
    "Compare groups by the analysis of covariance (ANCOVA), in ancova.csv.",
)
LONE = Check(
    "strata without an error",
    "Every stratum has at least two sampling units.",
    "Pool each such stratum with a similar one.",
    affects="interval",
)
SHORTEST_TRIP = 0.5  # hours


def review(
    used: pd.DataFrame, given: pd.DataFrame, few: np.ndarray, found: Proportionality, cluster: np.ndarray | None
) -> Iterator[Check]:
    """The checks of a ratio estimate. `few` marks the groups that have too few catches, and `cluster` numbers the
    cluster of each used record."""
    yield _intercept(found)
    if few.any():
        yield FEW.flagged(
            f"Fewer than {FEW_CATCHES} records have a catch, or all are in one cluster, in "
            f"{count(int(few.sum()), 'group')} of {len(few)}. Their confidence intervals are unreliable or missing."
        )
    else:
        yield FEW.passed(f"Every group has at least {FEW_CATCHES} records with a catch.")
    yield from nominal.review(used, given, ["catch"], cluster)
    if truncated := recording.truncated(used["catch"].to_numpy()):
        yield truncated


def lone_units(strata: pd.DataFrame, cluster: str) -> Check:
    """The check that each stratum has the two sampling units that a standard error needs."""
    lone, unit = (strata["n_units"] < 2) & (strata["effort"] > 0), cluster or "record"
    if not lone.any():
        return LONE.passed(f"Every stratum has at least two {unit}s.")
    share = strata["effort"][lone].sum() / strata["effort"].sum()
    return (LONE.flagged if share > 0.1 else LONE.noted)(
        f"Only one {unit} was sampled in {count(int(lone.sum()), 'stratum', 'strata')}, with {share:.0%} of the "
        "effort. The standard error there is estimated from the other strata, if there are any."
    )


def short_trips(asked: str | None, effort: np.ndarray, known: Mapping[str, str]) -> Iterator[str]:
    """A caution, if the mean of ratios was asked for and some trips are known to be very short."""
    unit = units.parse(known.get("effort", ""))
    if asked == "cpue1" and unit and unit.measures == "time":
        least = SHORTEST_TRIP / unit.size
        if short := int((effort < least).sum()):
            yield (
                f"The effort is under half an hour in {count(short, 'record')}, and one fish in such a trip can "
                f"change cpue1 greatly. Leave them out with `where: {{effort: {{min: {least:.3g}}}}}`."
            )


def _intercept(found: Proportionality) -> Check:
    if not found.values:
        return INTERCEPT.not_made("The catches are too few, or their efforts too similar, to estimate an intercept.")
    share, p = found.values["intercept_share_of_catch"], found.values["p_intercept"]
    if found.recommended == "ancova":
        return (INTERCEPT.flagged if p < EVIDENCE else INTERCEPT.noted)(found.reason)
    reach = abs(share) + 1.96 * found.values["se_intercept"] / found.mean_catch
    return INTERCEPT.passed(
        f"The intercept is {share:.1%} of the mean catch (p = {p:.2g}). An intercept of up to {reach:.0%} could have "
        "been missed."
    )
