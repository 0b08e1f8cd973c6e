"""The checks of recording, for the methods that report nominal catch rates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import count, listing
from cpue_helpers.core.log_index import LogIndex

from . import recording
from .rates import Units, ratio_of_sums

MANY_BLANKS = 0.02  # of the rows


def review(used: pd.DataFrame, given: pd.DataFrame, catches: Sequence[str], cluster: np.ndarray | None) -> list[Check]:
    """The checks of recording for a series by year, and of whether the columns of `catches` lack their zeros."""
    found = []
    if "year" in used and used["year"].nunique() > 1:
        records = recording.RecordsByYear.of(used, given)
        rates = ratio_of_sums(records.catch, records.effort, Units.of(records.year, cluster))
        with np.errstate(divide="ignore"):
            logs = np.log(rates["estimate"].to_numpy())
        variances = (rates["se"] / rates["estimate"]).fillna(0) ** 2
        found = list(recording.review(records, LogIndex(records.years, logs, np.diag(variances))))

    # Blanks that are spread evenly over the years spare an index's trend, but not a rate.
    fished = given.loc[given["effort"] > 0, list(catches)]
    doubtful = fished.loc[:, (fished.isna().mean() > MANY_BLANKS) & (fished.eq(0).sum() <= fished.isna().sum() / 10)]
    is_flagged = any(check.name == recording.BLANKS.name and check.outcome == "flagged" for check in found)
    if doubtful.empty or is_flagged:
        return found
    rows = count(int(doubtful.isna().any(axis="columns").sum()), "row")
    evidence = (
        f"{listing(doubtful)} is blank in {rows}, and hardly ever zero. If the blanks are zeros, the true CPUE is "
        "lower."
    )
    fill_a_year = "year" in given and bool(doubtful.isna().groupby(given["year"]).all().any(axis=None))
    flag = recording.blanks_check(fill_a_year).flagged(evidence)
    return [*(check for check in found if check.name != flag.name), flag]
