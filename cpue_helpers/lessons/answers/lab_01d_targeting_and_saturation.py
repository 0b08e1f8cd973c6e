"""Answers for the lab on targeting and saturation, and the simulated data of one exercise."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from cpue_helpers import simulate, standardize

from ..marking import Choice, Function, Number

OTHERS = ["swordfish", "shark", "opah", "marlin"]
CAUSES = {
    "fleet": "The fleet turned to swordfish, and the simulated stock was steady. The other species' tactics show it.",
    "stock": "The fleet kept its target, and the simulated stock fell to 40%. Tactics made with the tuna hide that.",
}


def _cause(seed: int) -> str:
    return str(np.random.default_rng([seed, 41]).choice(list(CAUSES)))


def colleagues_sets(seed: int) -> pd.DataFrame:
    """Simulated sets whose catch rate of tuna falls, for one of two reasons."""
    if _cause(seed) == "fleet":
        return simulate.mixed_fishery(seed + 100)[0].drop(columns="aim")
    return simulate.mixed_fishery(seed + 100, aiming=(0.95, 0.95), stock=0.4)[0].drop(columns="aim")


def _scaled_shares(catches: np.ndarray) -> np.ndarray:
    shares = catches / catches.sum(axis=1, keepdims=True)
    return (shares - shares.mean(axis=0)) / shares.std(axis=0)


def _log_likelihood(counts: np.ndarray, full: np.ndarray, mean: float) -> float:
    return float(np.where(full, stats.poisson.logsf(counts - 1, mean), stats.poisson.logpmf(counts, mean)).sum())


def _bags(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, float]:
    counts = np.append(rng.poisson(4, 12).clip(max=5), 5)
    return counts, counts == 5, rng.uniform(3, 6)


def _by_tactics(sets: pd.DataFrame, as_term: bool = True, **changes: Any) -> float:
    tactics = {"species": OTHERS, "k": 2, "by": "trip"} | changes
    terms = ["factor(vessel)", "factor(tactic)"] if as_term else ["factor(vessel)"]
    fit = standardize(sets, terms, "gamma", refits=False, quiet=True, columns={"catch": "tuna"}, tactics=tactics)
    return fit.ratio(sets["year"].max())[0]


def _effective_hooks(sets: pd.DataFrame, power: int = 1) -> pd.Series:
    left = sets["baited"].clip(0.5, 199.5) / 200
    return sets["effort"] * ((1 - left) / -np.log(left)) ** power


def _corrected(sets: pd.DataFrame, power: int = 1) -> float:
    totals = sets.assign(effort=_effective_hooks(sets, power)).groupby("year")[["catch", "effort"]].sum()
    rates = totals["catch"] / totals["effort"]
    return float(rates.iloc[-1] / rates.iloc[0])


EXERCISES = {
    "shares": Function(
        _scaled_shares,
        lambda rng: (rng.gamma(2, 10, (int(rng.integers(6, 12)), 3)),),
        "Divide each row by its own sum. Then centre each column, and divide it by numpy's std of that column.",
        mistakes={
            "scaled the catches, and not the shares": stats.zscore,
            "returned the shares without scaling them": lambda catches: catches / catches.sum(axis=1, keepdims=True),
            "used a standard deviation that divides by n - 1, as pandas does": lambda catches: stats.zscore(
                _scaled_shares(catches), ddof=1
            ),
        },
    ),
    "likelihood": Function(
        _log_likelihood,
        _bags,
        "A full bag of 5 means at least 5, which is more than 4: use logsf(counts - 1, mean).",
        mistakes={
            "treated the full bags as exact counts": lambda counts, full, mean: stats.poisson.logpmf(
                counts, mean
            ).sum(),
            "used P(Y > y) for a full bag, where P(Y ≥ y) is needed": lambda counts, full, mean: _log_likelihood(
                counts + full, full, mean
            ),
            "dropped the full bags": lambda counts, full, mean: stats.poisson.logpmf(counts[~full], mean).sum(),
        },
    ),
    "tactics": Number(
        _by_tactics,
        "Leave the tuna out of the species, give `by` and `k`, and add factor(tactic) to the terms.",
        lambda sets: (
            "The simulated stock fell to 0.70 of its start. The change in targeting caused the rest of the fall."
        ),
        data=lambda seed: (simulate.mixed_fishery(seed + 50, stock=0.7)[0].drop(columns="aim"),),
        mistakes={
            "left factor(tactic) out of the terms": lambda sets: _by_tactics(sets, as_term=False),
            "clustered single sets, which show the tactic less well than whole trips": lambda sets: _by_tactics(
                sets, by=None
            ),
        },
    ),
    "hooks": Number(
        _corrected,
        "Divide each set's hooks by A before you add them up. Dividing the catch by A goes the wrong way.",
        lambda sets: "The simulated stock doubled, and its competitors came at random, as the correction assumes.",
        data=lambda seed: (simulate.crowded_hooks(seed + 50, schooling=False, stock=2)[0],),
        mistakes={
            "averaged the sets' rates, and did not divide the totals": lambda sets: _corrected(
                sets.assign(catch=sets["catch"] / _effective_hooks(sets), effort=1.0), 0
            ),
            "did not correct the effort": lambda sets: _corrected(sets, 0),
            "corrected the wrong way. Competition leaves fewer hooks fishing, not more": lambda sets: _corrected(
                sets, -1
            ),
        },
    ),
    "cause": Choice(
        _cause, "Make the tactics from the other four species, by trip, and see whether the fall remains.", CAUSES
    ),
}
