"""Coverage of the total catch and the stratified rate, in simulated two-stage creel surveys.

Run as `python tests/validation/creel.py`. Days are sampled in each stratum, and anglers within a day.
"""

import numpy as np
import pandas as pd

from cpue_helpers.methods.common.rates import Units
from cpue_helpers.methods.ratios.totals import expand


def survey(days: int = 6) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Four years of simulated interviews, and the counts of effort by year and type of day."""
    rng = np.random.default_rng(1)
    counts = pd.DataFrame({"year": np.repeat(range(2021, 2025), 2), "day_type": ["weekday", "weekend"] * 4})
    day = np.repeat(np.arange(8 * days), 8)
    frame = counts.iloc[day // days].reset_index(drop=True)
    frame["date"] = [f"{year}-06-{each % (2 * days) + 1:02d}" for year, each in zip(frame["year"], day)]
    frame["effort"] = rng.gamma(3, 1.3, len(day)).round(2)
    rate = np.where(frame["day_type"] == "weekday", 0.6, 0.25) * 0.8 ** (frame["year"] - 2021)
    frame["catch"] = rng.poisson(rate * rng.lognormal(0, 0.3, 8 * days)[day] * frame["effort"])
    effort = np.tile([40_000, 9_000], 4) + rng.integers(0, 2000, 8)
    return frame, counts.assign(effort=effort, se=effort // 12)


def coverage(surveys: int, strata: int, days: int, day_sd: float, effort_cv: float, rate: float = 0.5) -> list[float]:
    """In percent, of the total and of the rate. `day_sd` is that of the log of a day's rate."""
    rng, n = np.random.default_rng(1), surveys * strata
    rates, true = (np.resize(np.resize(each, strata), n) for each in ([rate, 0.4 * rate], [40_000, 15_000]))
    day = np.repeat(np.arange(n * days), rng.poisson(6, n * days) + 2)
    effort, stratum = rng.gamma(3, 1.3, len(day)) + 0.5, day // days
    mean = rates[stratum] * rng.lognormal(-(day_sd**2) / 2, day_sd, n * days)[day] * effort
    catch = rng.poisson(mean * rng.gamma(2, 0.5, len(day))).astype(float)
    counts = true[:, None] * (
        rng.gamma(1 / (days * effort_cv**2), days * effort_cv**2, (n, days)) if effort_cv else np.ones((n, days))
    )
    table = pd.DataFrame({"effort": counts.mean(axis=1), "se": counts.std(axis=1, ddof=1) / np.sqrt(days)})
    found = expand(catch, effort, Units.of(stratum, day), table, np.arange(n) // strata, "cpue2")
    total = rates[:strata] @ true[:strata]
    pairs = (found.totals, total), (found.rates, total / true[:strata].sum())
    return [100 * float(((each["lower"] <= truth) & (truth <= each["upper"])).mean()) for each, truth in pairs]


if __name__ == "__main__":
    for strata, days in ((1, 5), (2, 5), (8, 5), (2, 20)):
        for day_sd, effort_cv, rate in (
            (0.2, 0.1, 0.5),
            (0.5, 0, 0.5),
            (0.5, 0.2, 0.5),
            (0.8, 0.1, 0.5),
            (0.5, 0.1, 0.05),
        ):
            print(
                strata,
                days,
                day_sd,
                effort_cv,
                rate,
                np.round(coverage(4000, strata, days, day_sd, effort_cv, rate), 1),
            )
