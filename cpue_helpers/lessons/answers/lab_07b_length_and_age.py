"""The data and answers of lab 07b's exercises."""

import numpy as np
import pandas as pd

from cpue_helpers import simulate
from cpue_helpers.simulate.stock import AREAS

from ..marking import Function, Number


def own_survey(seed: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """One simulated survey: its hauls, and its measured and aged fish. Every length that was measured has ages."""
    hauls, lengths, ages, *_ = simulate.aged_survey(seed + 700, years=1, aged=1)
    return hauls, lengths, ages


def own_cohort(seed: int) -> pd.DataFrame:
    """A simulated survey's millions of fish, by year and age. Recruitment rises, and mortality is the same for all."""
    rng, years, ages = np.random.default_rng([seed, 171]), np.arange(2018, 2026), np.arange(1, 8)
    logs = 3 + 0.25 * (years[:, None] - ages - 2017) - rng.uniform(0.35, 0.7) * ages + rng.normal(0, 0.04, (8, 7))
    return pd.DataFrame(
        np.exp(logs) * [0.3, 0.7, 1, 1, 1, 1, 1], pd.Index(years, name="year"), pd.Index(ages, name="age")
    ).round(3)


def _at_length(hauls: pd.DataFrame, lengths: pd.DataFrame, is_raised: bool = True) -> pd.Series:
    area = hauls["stratum"].map(AREAS.set_index("area")["size"])
    weight = area / hauls.groupby("stratum")["haul"].transform("size") / hauls["effort"]
    rows = lengths.merge(hauls.assign(weight=weight))
    factor = rows["catch"] / rows.groupby("haul")["count"].transform("sum") if is_raised else 1
    return (rows["count"] * factor * rows["weight"]).groupby(rows["length"]).sum() / 1e6


def _two_year_olds(hauls: pd.DataFrame, lengths: pd.DataFrame, ages: pd.DataFrame, is_raised: bool = True) -> float:
    return float(_at_length(hauls, lengths, is_raised) @ (ages["age"] == 2).groupby(ages["length"]).mean())


def _mortality(table: pd.DataFrame, first: int = 3, step: int = 1) -> float:
    """Along the cohort that was 3 years old in 2020; or, with a step of zero, across the ages of that year."""
    ages = np.arange(first, 8)
    numbers = table.stack()[list(zip(2020 + step * (ages - 3), ages))]
    return float(-np.polyfit(ages, np.log(numbers.to_numpy(float)), 1)[0])


EXERCISES = {
    "raised": Function(
        lambda counts, catch: counts * catch / counts.sum(),
        lambda rng: (rng.integers(1, 20, 5), rng.integers(150, 900)),
        "The raising factor is the catch over the number that were measured, which is the sum of the counts.",
        mistakes={
            "gave the shares, and not numbers of fish": lambda counts, catch: counts / counts.sum(),
            "divided by the number of classes, and not of fish": lambda counts, catch: counts * catch / len(counts),
        },
    ),
    "through_key": Function(
        lambda numbers, aged: numbers @ (aged / aged.sum(axis=1, keepdims=True)),
        lambda rng: (rng.uniform(10, 900, 4), rng.integers(1, 12, (4, 3))),
        "Divide each row of `aged` by its own sum. Then multiply it by that length's number, and add up the rows.",
        mistakes={
            "used the raw ages, and not the key": lambda numbers, aged: numbers.sum() * aged.sum(axis=0) / aged.sum(),
            "took shares within ages, and not within lengths": lambda numbers, aged: (
                numbers @ (aged / aged.sum(axis=0))
            ),
        },
    ),
    "two_year_olds": Number(
        _two_year_olds,
        "Raise each haul, sum to numbers at length, and multiply each by the share of age 2 at that length.",
        lambda hauls, lengths, ages: f"That rests on {lengths['count'].sum():,} measured and {len(ages)} aged fish.",
        data=own_survey,
        mistakes={
            "did not raise the measured fish": lambda hauls, lengths, ages: _two_year_olds(hauls, lengths, ages, False),
            "used the raw ages, and not the key": lambda hauls, lengths, ages: (
                _at_length(hauls, lengths).sum() * (ages["age"] == 2).mean()
            ),
        },
    ),
    "mortality": Number(
        _mortality,
        "Take age 3 in 2020, age 4 in 2021, and so on to age 7. Z is minus the slope of their logs on age.",
        lambda table: f"About {np.exp(-_mortality(table)):.0%} of the cohort survives each year.",
        data=lambda seed: (own_cohort(seed),),
        mistakes={
            "read along one year, and not along the cohort": lambda table: _mortality(table, step=0),
            "included the young ages, which the net partly misses": lambda table: _mortality(table, first=1),
            "gave the slope, and not minus the slope": lambda table: -_mortality(table),
        },
    ),
}
