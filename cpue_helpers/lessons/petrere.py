"""The simulation study of Petrere, Giacomini and De Marco (2010)."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core import limits
from cpue_helpers.methods.ratios.estimators import ESTIMATORS, all_estimators

DISTRIBUTIONS = ("normal", "poisson", "lognormal", "gamma", "delta", "negative binomial")
TRUE_CPUE, LANDINGS = 2.0, 30
_ZEROS, _SUCCESSES = 0.1, 81


def variance(effort: np.ndarray, a: float, b: float) -> np.ndarray:
    """The variance of a catch, by the paper's equation 4. It equals `a` at an effort of three."""
    return a * (effort / 3) ** b


def errors(rng: np.random.Generator, distribution: str, effort: np.ndarray, a: float, b: float) -> np.ndarray:
    """Errors of mean zero and the variance of equation 4, parameterized as in the paper."""
    v = variance(effort, a, b)
    if distribution == "normal":
        return np.sqrt(v) * rng.standard_normal(v.shape)
    if distribution == "poisson":
        return rng.poisson(v) - v
    if distribution == "gamma":
        return rng.standard_gamma(v) - v
    if distribution == "negative binomial":
        p = 2 / (1 + np.sqrt(1 + 4 * v / _SUCCESSES))
        return rng.negative_binomial(_SUCCESSES, p) - v * p
    if distribution == "lognormal":  # Its log has mean one.
        w = (1 + np.sqrt(1 + 4 * v / np.e**2)) / 2
        return np.exp(1 + np.sqrt(np.log(w)) * rng.standard_normal(v.shape)) - np.e * np.sqrt(w)
    mean = 1.5 if b == 0 else np.interp(effort, [1, 10], [1 if b == 1 else 2, 3])
    # The zeros alone give a variance of mean^2 / 9. Where equation 4 asks for less, the paper's mean must be lowered.
    mean = np.minimum(mean, np.sqrt(v * (1 - _ZEROS) / _ZEROS))
    log_w = np.log(np.maximum((1 + v / mean**2) * (1 - _ZEROS), 1))
    positive = mean / (1 - _ZEROS) * np.exp(np.sqrt(log_w) * rng.standard_normal(v.shape) - log_w / 2)
    return positive * (rng.random(v.shape) >= _ZEROS) - mean


def landings(
    rng: np.random.Generator, samples: int, distribution: str, a: float, b: float, intercept: float
) -> tuple[np.ndarray, np.ndarray]:
    """Catch and effort for a stack of samples of 30 landings."""
    limits.at_most(samples, limits.REPLICATES, "samples", "Simulate fewer.")
    effort = rng.uniform(1, 10, (samples, LANDINGS))
    return intercept + TRUE_CPUE * effort + errors(rng, distribution, effort, a, b), effort


def performance(catch: np.ndarray, effort: np.ndarray) -> dict[str, np.ndarray]:
    """Each estimator's coverage, mean absolute deviation, CV and bias, all in percent."""
    value, se = all_estimators(catch, effort)
    miss = np.abs(value - TRUE_CPUE)
    return {
        "coverage": 100 * (miss <= special.stdtrit(catch.shape[-1] - 1, 0.975) * se).mean(axis=1),
        "deviation": 100 * miss.mean(axis=1) / TRUE_CPUE,
        "cv": 100 * value.std(axis=1, ddof=1) / value.mean(axis=1),
        "bias": 100 * (value.mean(axis=1) / TRUE_CPUE - 1),
    }


def whole_design(seed: int, samples: int = 1000) -> pd.DataFrame:
    """Each estimator's `performance` in every combination of distribution, `a`, `b` and intercept in the paper."""
    rng, cells = (
        np.random.default_rng(seed),
        list(product(DISTRIBUTIONS, (1, 2, 4), (0, 1, 2), (0, 0.25, 0.5, 0.75, 1))),
    )
    found = [performance(*landings(rng, samples, *cell)) for cell in cells]
    table = pd.DataFrame(
        [(*cell, name) for cell in cells for name in ESTIMATORS],
        columns=["distribution", "a", "b", "intercept", "estimator"],
    )
    return table.assign(**{measure: np.concatenate([each[measure] for each in found]) for measure in found[0]})
