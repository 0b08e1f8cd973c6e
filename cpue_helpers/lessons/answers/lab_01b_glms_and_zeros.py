"""Answers for the lab on GLMs and zeros, and the simulated data of one exercise."""

import numpy as np
import pandas as pd
from scipy.special import expit
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

from cpue_helpers import standardize

from ..marking import Choice, Function, Number

FAULTS = {
    "zeros": "Empty tows became more common, and an index of the positive catches cannot see that. Use a delta model.",
    "effort": "Tows got shorter, and catch grows more slowly than effort, so catch rates were flattered. "
    "Give log effort a slope of its own.",
    "spread": "The scatter of log CPUE shrank, so the median held up while the mean fell. A gamma GLM fits the mean.",
}


def _fault(seed: int) -> str:
    return str(np.random.default_rng([seed, 21]).choice(list(FAULTS)))


def colleagues_logbook(seed: int) -> pd.DataFrame:
    """Simulated tows on a stock that halves, in one of three ways that a regression on log CPUE misses."""
    rng, n, fault = np.random.default_rng([seed, 22]), 4000, _fault(seed)
    year = np.sort(rng.integers(10, size=n))
    stock = 0.5 ** (year / 9)
    effort = (rng.lognormal(1.2, 0.4, n) * (stock**1.4 if fault == "effort" else 1)).round(2)
    chance = 0.8 * stock if fault == "zeros" else 0.6
    variance = 1.7 + 2 * np.log(stock) if fault == "spread" else 0.7
    mean = 60 * stock * effort ** (0.3 if fault == "effort" else 1)
    catch = mean / chance * rng.lognormal(-variance / 2, np.sqrt(variance), n) * (rng.random(n) < chance)
    return pd.DataFrame({"year": 2011 + year, "effort": effort, "catch": catch.round(2)})


def _logistic(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return GLM(y, X, families.Binomial()).fit().params


def _encounters(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    X = np.column_stack([np.ones(200), rng.normal(size=(200, 2))])
    return X, (rng.random(200) < expit(X @ rng.normal(0, 0.8, 3))).astype(float)


def _delta_index(logit: np.ndarray, log_size: np.ndarray) -> np.ndarray:
    means = (expit(logit) * np.exp(log_size)).mean(axis=1)
    return means / np.exp(np.log(means).mean())


def _ratio(tows: pd.DataFrame) -> tuple[float, float, float]:
    return standardize(tows, ["factor(ground)"], "delta-gamma", refits=False).ratio(2020, to=2011)


def _against_truth(tows: pd.DataFrame) -> str:
    _, lower, upper = _ratio(tows)
    return (
        f"The truth is 0.20, and your 95% interval is {lower:.2f} to {upper:.2f}; one such interval in twenty misses. "
        "It is wide because a few large catches make up much of each year's total."
    )


def _theta(sets: pd.DataFrame) -> float:
    model = standardize(sets, ["factor(ground)"], "negative-binomial", refits=False).model
    return float(model.set_index("name")["value"]["theta"])


EXERCISES = {
    "logistic": Function(
        _logistic, _encounters, "Recompute the probabilities, z and w in every round, and return only b."
    ),
    "delta": Function(
        _delta_index,
        lambda rng: (rng.normal(0, 1.5, (5, 8)), rng.normal(3, 1, (5, 8))),
        "Multiply record by record, then average within each year, then divide by the geometric mean.",
    ),
    "decline": Number(
        lambda tows: _ratio(tows)[0],
        "Refit both parts to your own tows, and give `predict` the offset of the positive part.",
        _against_truth,
    ),
    "theta": Number(_theta, "Maximize the log-likelihood of your own counts. Give theta, and not 1 / theta."),
    "fault": Choice(
        _fault,
        "Look at the share of zeros by year, the slope of log effort, and the residuals' spread by year.",
        {name: f"{reply} The simulated stock halved." for name, reply in FAULTS.items()},
    ),
}
