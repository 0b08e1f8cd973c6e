"""Simulations around Harley, Myers and Dunn (2001): small-sample bias, power, and the cutoff for phi."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpue_helpers.core import limits
from cpue_helpers.core.labels import tidy
from cpue_helpers.methods.meta.pooling import random_effects
from cpue_helpers.methods.structural import factor_model
from cpue_helpers.methods.structural.regression import structural_regression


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
    """The share of fits accepted, their bias (%) and plain regression's, and the power to show beta < 1."""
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


def cutoff_sensitivity(
    series: pd.DataFrame, min_years: int, cutoffs: Sequence[float] = (0, 0.06, 0.1, 0.2)
) -> pd.DataFrame:
    """The pooled beta when fits are accepted under other cutoffs for phi."""
    fits, rows = structural_regression(series, min_years=min_years, min_phi=0).estimates, []
    for cutoff in cutoffs:
        kept = fits[fits["accepted"] & (fits["phi"] >= cutoff)]
        pooled = random_effects(kept["beta"].to_numpy(), kept["se_beta"].to_numpy(), "ML") if len(kept) else {"k": 0}
        rows.append({"min_phi": cutoff, **pooled})
    return pd.DataFrame(rows)


def errors(truth: pd.DataFrame, **methods: pd.DataFrame) -> pd.Series:
    """Each method's root mean squared error in beta, over the series that all of them estimate."""
    keys = ["stock", "fleet", "age"]
    betas = {
        name: table.assign(**{key: table[key].map(tidy) for key in keys}).set_index(keys)["beta"]
        for name, table in {"truth": truth, **methods}.items()
    }
    table = pd.DataFrame(betas).dropna()
    return np.sqrt((table[list(methods)].sub(table["truth"], axis="index") ** 2).mean())
