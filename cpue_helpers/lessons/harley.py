"""Simulations around Harley, Myers and Dunn (2001): small-sample bias and power."""

import numpy as np

from cpue_helpers.core import limits
from cpue_helpers.methods.structural import factor_model


def samples(
    rng: np.random.Generator, n: int, years: int, beta: float = 0.75, phi: float = 0.36, error_sd: float = 0.45
) -> np.ndarray:
    """Logs of one survey and two fleets, as an array of samples by series by years."""
    limits.at_most(n, limits.REPLICATES, "samples", "Simulate fewer.")
    limits.at_most(years, limits.YEARS, "years", "Simulate fewer.")
    abundance = np.sqrt(phi) * rng.standard_normal((n, 1, years))
    return np.array([1, beta, beta])[:, None] * abundance + error_sd * rng.standard_normal((n, 3, years))


def experiment(
    seed: int, n: int, years: int, beta: float = 0.75, phi: float = 0.36, error_sd: float = 0.45
) -> dict[str, float]:
    """Simulate and fit `n` stocks.

    Returns the share of fits accepted, their bias in beta (%), the bias of plain regression (%), and the power to
    detect that beta is below one.
    """
    logs = samples(np.random.default_rng([seed, years]), n, years, beta, phi, error_sd)
    logs -= logs.mean(axis=2, keepdims=True)
    covariance = logs @ logs.swapaxes(1, 2) / (years - 1)
    fit = factor_model.fit(covariance, np.full(n, years), n_surveys=1)
    accepted = fit.accepted(0.06)
    return {
        "years": years,
        "phi": phi,
        "accepted": accepted.mean(),
        "bias": 100 * (fit.beta[accepted].mean() / beta - 1),
        "bias_plain": 100 * (np.mean(covariance[:, 0, 1] / covariance[:, 0, 0]) / beta - 1),
        "power": np.mean(accepted & (fit.beta[:, 0] + 1.645 * fit.se_beta[:, 0] < 1)),
    }
