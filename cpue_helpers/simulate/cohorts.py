"""A stock with ages, and a survey and a fleet that measure and age some of what they catch."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .labelling import labelled
from .stock import AREAS

LAST_YEAR, AGES = 2025, np.arange(1, 9)
MEAN_LENGTH = 80 * (1 - np.exp(-0.25 * (AGES + 0.3)))  # cm
STEP = 2  # cm, the width of the classes
FOUND = 0.9  # the share of hauls that meet any fish
BETA = 0.7  # of the fleet, at every age
_SURVEY_SELECTS = np.array([0.4, 0.85, 1, 1, 1, 1, 1, 1])
_FLEET_SELECTS = np.array([0.15, 0.6, 1, 1, 1, 1, 1, 1])


class AgedSamples(NamedTuple):
    """Simulated tables. `truth` has, by year and age, the `total` that the gear could catch."""

    hauls: pd.DataFrame
    lengths: pd.DataFrame
    ages: pd.DataFrame
    strata: pd.DataFrame
    truth: pd.DataFrame


def numbers_at_age(seed: int, years: int = 15) -> pd.DataFrame:
    """Fish by year and age, with variable recruitment and a mortality of 0.5 a year."""
    logs = np.random.default_rng([seed, 70]).normal(size=years + len(AGES))
    recruits = 3e7 * np.exp(0.8 * (logs - logs.mean()) / logs.std())
    numbers = recruits[np.arange(years)[:, None] + len(AGES) - AGES] * np.exp(-0.5 * (AGES - 1))
    return pd.DataFrame(
        numbers, pd.RangeIndex(LAST_YEAR - years + 1, LAST_YEAR + 1, name="year"), pd.Index(AGES, name="age")
    )


def _sampled(
    rng: np.random.Generator, hauls: pd.DataFrame, expected: np.ndarray, measured: int, aged: float
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Hauls whose fish are alike in age and size, at most `measured` fish of each, and ages taken by length.

    In a share `aged` of the hauls, one fish is aged from each class of length.
    """
    n, slope = len(hauls), 0.25 * (AGES - 3)
    alike = np.exp(rng.normal(size=(n, 1)) * slope - slope**2 / 2)
    is_found = rng.random((n, 1)) < FOUND
    caught = rng.poisson(expected * is_found / FOUND * alike * rng.gamma(2, 1 / 2, (n, 1)))
    taken = np.array([rng.multivariate_hypergeometric(own, min(own.sum(), measured)) for own in caught])
    haul, age = np.divmod(np.repeat(np.arange(taken.size), taken.ravel()), len(AGES))
    length = MEAN_LENGTH[age] * np.exp(rng.normal(0, 0.03, n)[haul] + rng.normal(0, 0.08, len(age)))
    fish = hauls[["year", "haul"]].iloc[haul].assign(length=(length // STEP * STEP).astype(int), age=AGES[age])
    lengths = fish.groupby(["year", "haul", "length"]).size().reset_index(name="count")
    chosen = fish[(rng.random(n) < aged)[haul]].sample(frac=1, random_state=rng)
    ages = chosen.drop_duplicates(["year", "haul", "length"]).sort_values(["year", "haul", "length"], ignore_index=True)
    return hauls.assign(catch=caught.sum(axis=1)), lengths, ages


@labelled
def aged_survey(seed: int, years: int = 15, hauls: int = 48, measured: int = 40, aged: float = 0.5) -> AgedSamples:
    """A stratified trawl survey, whose catch is in fish and effort in km². Its hauls are numbered afresh each year."""
    rng, truth = np.random.default_rng([seed, 71]), numbers_at_age(seed, years) * _SURVEY_SELECTS
    each = np.repeat(AREAS.index, np.maximum(2, np.rint(hauls * AREAS["size"] / AREAS["size"].sum())).astype(int))
    year, area = np.repeat(truth.index, len(each)), np.tile(each, years)
    table = pd.DataFrame({"year": year, "haul": np.tile(np.arange(len(each)) + 1, years)})
    table = table.assign(stratum=AREAS["area"].to_numpy()[area], effort=rng.normal(0.045, 0.004, len(year)).round(4))
    # Older fish live deeper.
    density = AREAS["density"].to_numpy()[:, None] * (AREAS["depth"].to_numpy()[:, None] / 130) ** (0.3 * (AGES - 3))
    density /= AREAS["size"].to_numpy() @ density
    expected = truth.loc[year].to_numpy() * density[area] * table[["effort"]].to_numpy()
    strata = pd.DataFrame({"stratum": AREAS["area"], "area": AREAS["size"]})
    return AgedSamples(*_sampled(rng, table, expected, measured, aged), strata, truth.stack().reset_index(name="total"))


@labelled
def aged_fleet(seed: int, years: int = 15, hauls: int = 40) -> AgedSamples:
    """Observed hauls of six vessels on the same stock, with effort in hours. Their catch rates are hyperstable."""
    rng, stock = np.random.default_rng([seed, 72]), numbers_at_age(seed, years)
    truth = stock.mean() * (stock / stock.mean()) ** BETA * _FLEET_SELECTS
    year, vessel = np.repeat(truth.index, hauls), rng.integers(0, 6, years * hauls)
    table = pd.DataFrame(
        {"year": year, "haul": np.arange(len(year)) + 1, "vessel": np.char.add("F0", (vessel + 1).astype(str))}
    )
    table["effort"] = rng.uniform(2, 6, len(year)).round(1)
    expected = (
        1e-6
        * truth.loc[year].to_numpy()
        * (np.exp(rng.normal(0, 0.3, 6))[vessel] * table["effort"].to_numpy())[:, None]
    )
    return AgedSamples(
        *_sampled(rng, table, expected, 30, 0.4), pd.DataFrame(), truth.stack().reset_index(name="total")
    )
