"""Simulated fisheries with other species: a fleet that may change its target, and hooks that fish compete for."""

import numpy as np
import pandas as pd

from cpue_helpers.core import limits

from .labelling import labelled
from .stock import FIRST_YEAR

# The catch rates of a set that aims at tuna, and of one that aims at swordfish.
RATES = {"tuna": (30, 8), "swordfish": (4, 25), "shark": (6, 14), "opah": (9, 3), "marlin": (5, 5)}
SETS_PER_TRIP = 6
HOOKS = 200


def _truth(years: int, last_over_first: float) -> pd.Series:
    return pd.Series(
        last_over_first ** np.linspace(-0.5, 0.5, years), pd.Index(FIRST_YEAR + np.arange(years), name="year")
    )


@labelled
def mixed_fishery(
    seed: int, n: int = 3000, *, years: int = 12, aiming: tuple[float, float] = (0.9, 0.2), stock: float = 1.0
) -> tuple[pd.DataFrame, pd.Series]:
    """Longline sets with a column for each of five species, and the true index of tuna.

    The share of trips `aiming` at tuna runs between two values, and the rest aim at swordfish. The tuna `stock` ends
    at this multiple of its start, and the other stocks are steady. The column `aim` is the true target,
    which no logbook records.
    """
    limits.at_most(n, limits.ROWS, "simulated rows", "Simulate fewer.")
    rng, truth, trip = np.random.default_rng([seed, 7]), _truth(years, stock), np.arange(n) // SETS_PER_TRIP
    trips = np.arange(trip[-1] + 1)
    year = trips * years // len(trips)
    aim = (rng.random(len(trips)) > np.linspace(*aiming, years)[year]).astype(int)[trip]
    year, vessel = year[trip], rng.integers(0, 20, len(trips))[trip]
    effort = np.clip(rng.gamma(9, 0.25, n), 0.5, 6).round(1)
    names = pd.Categorical.from_codes(vessel, [f"SIM-{v:02d}" for v in range(1, 21)])
    frame = pd.DataFrame({"year": FIRST_YEAR + year, "vessel": names, "trip": trip + 1, "effort": effort})
    power = effort * rng.lognormal(0, 0.2, 20)[vessel]
    for name, rates in RATES.items():
        mean = power * np.array(rates)[aim] * (truth.to_numpy()[year] if name == "tuna" else 1)
        frame[name] = np.ceil(10 * rng.gamma(3, mean / 3)) / 10
    frame["aim"] = pd.Categorical.from_codes(aim, ["tuna", "swordfish"])
    return frame, truth


@labelled
def crowded_hooks(
    seed: int, n: int = 1500, *, years: int = 10, schooling: bool = True, stock: float = 1.0
) -> tuple[pd.DataFrame, pd.Series]:
    """Sets of 200 hooks with the count of a rockfish and the hooks still `baited`; and the rockfish's true index.

    Its competitors increase. If they are `schooling`, more and more sets meet a school, which comes at a random moment
    of the soak and takes nearly every bait. If not, each fish of each species comes by itself, at random.
    """
    limits.at_most(n, limits.ROWS, "simulated rows", "Simulate fewer.")
    rng, truth, year = np.random.default_rng([seed, 8]), _truth(years, stock), np.arange(n) * years // n
    time = year / (years - 1)
    own = 0.05 * truth.to_numpy()[year] * rng.gamma(4, 1 / 4, n)  # fish for each hook in a whole soak
    others = (0.3 if schooling else 0.4 + 2.0 * time) * rng.gamma(3, 1 / 3, n)
    is_swamped = schooling & (rng.random(n) < 0.05 + 0.5 * time)
    soak = np.where(is_swamped, rng.uniform(0, 0.6, n), 1)  # the share of it before any school came
    baited = rng.binomial(HOOKS, np.exp(-(own + others) * soak))
    catch = rng.binomial(HOOKS - baited, own / (own + others))
    baited = np.where(is_swamped, rng.binomial(baited, 0.01), baited)
    frame = pd.DataFrame({"year": FIRST_YEAR + year, "effort": HOOKS, "baited": baited, "catch": catch})
    return frame, truth
