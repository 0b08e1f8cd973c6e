"""The assumptions of a ratio: catch proportional to effort, enough catches, and recording that does not change."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import count
from cpue_helpers.core.log_index import EVIDENCE
from cpue_helpers.methods.common import nominal, recording

from .proportionality import FEW_CATCHES, Proportionality

FEW = Check("few catches", "Every group has enough catches for an interval.", "Use larger groups.", affects="interval")
INTERCEPT = Check(
    "catch not proportional to effort",
    "Catch is proportional to effort.",
    "Compare groups by the ANCOVA, in ancova.csv.",
)


def review(
    used: pd.DataFrame, given: pd.DataFrame, few: np.ndarray, found: Proportionality, cluster: np.ndarray | None
) -> Iterator[Check]:
    """`few` marks the groups that have too few catches, and `cluster` numbers the cluster of each used record."""
    yield _intercept(found)
    if few.any():
        yield FEW.flagged(
            f"Fewer than {FEW_CATCHES} records have a catch, or all are of one cluster, in "
            f"{count(int(few.sum()), 'group')} of {len(few)}. Intervals there are rough or missing."
        )
    else:
        yield FEW.passed(f"Every group has at least {FEW_CATCHES} records with a catch.")
    yield from nominal.review(used, given, ["catch"], cluster)
    if truncated := recording.truncated(used["catch"].to_numpy()):
        yield truncated


def _intercept(found: Proportionality) -> Check:
    if not found.values:
        return INTERCEPT.not_made("The catches are too few, or their efforts too alike, for an intercept to show.")
    share, p = found.values["intercept_share_of_catch"], found.values["p_intercept"]
    if found.recommended == "ancova":
        return (INTERCEPT.flagged if p < EVIDENCE else INTERCEPT.noted)(found.reason)
    reach = abs(share) + 1.96 * found.values["se_intercept"] / found.mean_catch
    return INTERCEPT.passed(
        f"The intercept is {share:.1%} of the mean catch (p = {p:.2g}). One of up to {reach:.0%} could have been "
        "missed."
    )
