"""Draws of the depletion between any two sets of years, if CPUE = q x creep^t x N^beta."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.methods.meta.pooling import mass_below
from cpue_helpers.methods.meta.priors import Prior

DRAWS = 200_000


def normal(rng: np.random.Generator) -> np.ndarray:
    """Evenly spread normal draws in random order, so that quantiles carry little simulation error."""
    return rng.permutation(special.ndtri((np.arange(DRAWS) + 0.5) / DRAWS))


def summary(reading: str, logs: np.ndarray) -> dict[str, object]:
    """A row of the table of readings."""
    with np.errstate(over="ignore"):
        middle, lower, upper = np.exp(np.quantile(logs, [0.5, 0.025, 0.975]))
    below = np.mean(logs < np.log(0.5))
    return {"reading": reading, "depletion": middle, "lower": lower, "upper": upper, "p_below_half": below}


def contrast(years: pd.Index, reference: pd.Index, recent: pd.Index) -> np.ndarray:
    """Weights that take the mean of some years from that of others."""
    return years.isin(recent) / len(recent) - years.isin(reference) / len(reference)


@dataclass(frozen=True, eq=False)
class Draws:
    """The log index by year with its covariance; and draws of its error, of beta, and of the log of yearly creep."""

    logs: pd.Series
    errors: np.ndarray
    noise: np.ndarray
    beta: np.ndarray
    drift: np.ndarray

    @classmethod
    def made(
        cls, logs: pd.Series, errors: np.ndarray, prior: Prior, creep: float, creep_sd: float, rng: np.random.Generator
    ) -> "Draws":
        """Beta comes from the part of its prior above zero."""
        impossible = mass_below(0, prior.mean, prior.sd**2)
        beta = prior.mean + prior.sd * special.ndtri(impossible + (1 - impossible) * special.ndtr(normal(rng)))
        noise = normal(rng)
        return cls(logs, errors, noise, beta, np.log1p(np.maximum(creep + creep_sd * normal(rng), -99) / 100))

    def readings(self, reference: pd.Index, recent: pd.Index, n: int = DRAWS) -> dict[str, np.ndarray]:
        """Draws of the log depletion under each reading of the index."""
        weights, beta = contrast(self.logs.index, reference, recent), self.beta[:n]
        seen = weights @ self.logs + np.sqrt(max(weights @ self.errors @ weights, 0)) * self.noise[:n]
        crept = self.drift[:n] * (weights @ self.logs.index)
        return {"proportional": seen, "hyperstability": seen / beta, "corrected": (seen - crept) / beta}
