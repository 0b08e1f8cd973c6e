"""Random-effects meta-analysis of beta and log sigma (Hardy and Thompson 1996; Harley et al. 2001)."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize, special

from cpue_helpers.core.check_titles import titles

METHODS = ("ML", "REML", "DL")
COLUMNS = [
    "group",
    "parameter",
    "method",
    "k",
    "mu",
    "se_mu",
    "tau2",
    "mu_lower",
    "mu_upper",
    "p_below_1",
    "predictive_sd",
    "flag",
]
FEW = 5
TWO_STAGE = (
    "Two-stage pooling of short series tends to give a mean that is too low, and a variance that is too small for a "
    "prior."
)


def log_likelihood(y: np.ndarray, v: np.ndarray, mu: np.ndarray | float, tau2: np.ndarray | float) -> np.ndarray:
    """Harley et al.'s equation 5, over any grid of mu and tau2."""
    total = v + np.asarray(tau2)[..., None]
    return -np.sum(np.log(2 * np.pi * total) + (y - np.asarray(mu)[..., None]) ** 2 / total, axis=-1) / 2


def _pooled(y: np.ndarray, v: np.ndarray, tau2: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    weights = 1 / (v + np.asarray(tau2)[..., None])
    return weights @ y / weights.sum(axis=-1), weights.sum(axis=-1)


def _best_tau2(objective: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> tuple[float, float]:
    """The maximum over tau2 >= 0, and its value. A grid comes first, as there may be two peaks."""
    grid = np.append(0, np.geomspace(low, max(high, 10 * low), 60))
    for _ in range(7):
        values = objective(grid)
        i = int(values.argmax())
        best, grid = grid[i], np.linspace(grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)], 21)
    return float(best), float(values[i])


def random_effects(y: np.ndarray, se: np.ndarray, method: str) -> dict[str, float]:
    """The mean and variance of the true values behind estimates y. ML has a profile-likelihood confidence interval, and
    the others a Wald interval."""
    v, low = se**2, se.min() ** 2 / 1e4

    def profile(tau2: np.ndarray) -> np.ndarray:
        mu, precision = _pooled(y, v, tau2)
        return log_likelihood(y, v, mu, tau2) - (method == "REML") * np.log(precision) / 2

    if len(y) == 1:
        tau2, peak = 0.0, float(profile(np.array(0.0)))
    elif method == "DL":
        mean, precision = map(float, _pooled(y, v, 0.0))
        tau2, peak = (
            max(0.0, float((np.sum((y - mean) ** 2 / v) - len(y) + 1) / (precision - np.sum(v**-2) / precision))),
            np.nan,
        )
    else:
        tau2, peak = _best_tau2(profile, low, 2 * np.ptp(y) ** 2)
    mu, precision = map(float, _pooled(y, v, tau2))
    se_mu = precision**-0.5

    def drop(trial: float) -> float:
        best = _best_tau2(lambda t: log_likelihood(y, v, trial, t), low, 2 * np.max((y - trial) ** 2))[1]
        return peak - best - special.chdtri(1, 0.05) / 2

    def limit(sign: int) -> float:
        reach = sign * special.ndtri(0.975) * se_mu
        if method != "ML":
            return mu + reach
        while drop(mu + reach) < 0:
            reach *= 2
        return optimize.brentq(drop, mu, mu + reach, xtol=1e-9 * se_mu)

    return {"k": len(y), "mu": mu, "se_mu": se_mu, "tau2": tau2, "mu_lower": limit(-1), "mu_upper": limit(1)}


def mass_below(limit: float, mean: float, variance: float) -> float:
    """The share of a normal distribution, whose variance may be zero, that lies below a limit."""
    return float(special.ndtr((limit - mean) / np.sqrt(variance))) if variance > 0 else float(mean < limit)


def confidence_region(y: np.ndarray, se: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Grids of mu and tau2, and the fall in log likelihood over them. The 95% joint region ends at 2.996."""
    fit = random_effects(y, se, "ML")
    peak = log_likelihood(y, se**2, fit["mu"], fit["tau2"])
    top = max(fit["tau2"], float(np.median(se**2)) / len(y))
    while peak - log_likelihood(y, se**2, _pooled(y, se**2, top)[0], top) < 3.5:
        top *= 1.3
    reach = 0.9 * (fit["mu_upper"] - fit["mu_lower"])
    mu, tau2 = np.linspace(fit["mu"] - reach, fit["mu"] + reach, 70), np.linspace(0, np.sqrt(top), 70) ** 2
    return mu, tau2, np.array([peak - log_likelihood(y, se**2, mu, t) for t in tau2])


def in_words(prior: pd.Series, method: str) -> str:
    """What a row of the priors says of beta. `method` has a place for the number of series."""
    spread = (
        f"{prior['p_below_1']:.0%} of fisheries below one" if prior["tau2"] else "no measurable variance between series"
    )
    return (
        f"{method.format(prior['k'])} gives a mean β of {prior['mu']:.2f} (95% interval {prior['mu_lower']:.2f} to "
        f"{prior['mu_upper']:.2f}), with {spread}."
        + (f" It is flagged: {titles(prior['flag'])}." if prior["flag"] else "")
    )
