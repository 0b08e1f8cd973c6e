"""Whether the cohorts can be followed from one survey to the next."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check

MIN_PAIRS = 6  # of surveys, for a correlation
MAIN_SHARE = 0.02  # of the fish, for an age to count in the check
TRACKING = Check(
    "cohorts do not track",
    "A cohort that is strong in one survey is strong in the next.",
    "Check the ages and their years, and whether catchability varies between surveys. An assessment can learn little "
    "about cohorts from this index.",
)


def pairs(at_age: pd.DataFrame, plus_group: int | None) -> Iterator[tuple[int, int, pd.DataFrame]]:
    """Each age, the age of the same cohorts one survey later, and their positive totals side by side.

    The step is the usual number of years between surveys. A plus group holds several cohorts, and is left out.
    """
    gaps = pd.Series(np.diff(np.unique(at_age["year"])))
    step = int(gaps.mode().iloc[0]) if len(gaps) else 1
    rows = at_age[(at_age["total"] > 0) & (at_age["age"] != plus_group)]
    later = rows.assign(year=rows["year"] - step, age=rows["age"] - step)
    for age, both in rows.merge(later, on=["year", "age"], suffixes=("", "_later")).groupby("age"):
        yield int(str(age)), int(str(age)) + step, both


def consistency(at_age: pd.DataFrame, plus_group: int | None) -> pd.DataFrame:
    """For each age, the `correlation` of its log totals with those of the same cohorts in the next survey.

    `attainable` is the correlation that would be expected if sampling error were the only noise.
    """
    found = []
    for age, later, both in pairs(at_age, plus_group):
        logs, errors = np.log(both[["total", "total_later"]].to_numpy()), both[["se_log", "se_log_later"]].to_numpy()
        if len(both) >= 3 and (spread := logs.var(axis=0, ddof=1)).all():
            attainable = np.sqrt((1 - (errors**2).mean(axis=0) / spread).clip(0).prod())
            found.append((age, later, len(both), np.corrcoef(logs.T)[0, 1], attainable, both["proportion"].mean()))
    return pd.DataFrame(found, columns=["age", "later_age", "n_years", "correlation", "attainable", "proportion"])


def review(table: pd.DataFrame) -> Check:
    """Flags cohorts that track poorly although the totals vary far more than their sampling errors explain."""
    main = table[(table["n_years"] >= MIN_PAIRS) & (table["proportion"] >= MAIN_SHARE)]
    if main.empty:
        return TRACKING.not_made(f"No common age has {MIN_PAIRS} pairs of successive surveys.")
    mean, attainable = main["correlation"].mean(), main["attainable"].mean()
    text = (
        f"Among the common ages, the mean correlation of a cohort's log numbers in successive surveys is {mean:.2f}. "
        f"Sampling error alone would allow about {attainable:.2f}."
    )
    error = 1 / np.sqrt(main["n_years"].mean() - 1)
    if mean < 0.3 and mean + 1.5 * error < attainable:
        return TRACKING.flagged(text)
    return (
        TRACKING.passed(text) if mean >= 0.3 else TRACKING.not_made(f"{text} That is too low for the check to be made.")
    )
