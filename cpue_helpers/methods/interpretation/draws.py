"""Draws of the depletion between any two sets of years, if CPUE = q x creep^t x N^beta."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core.errors import spans
from cpue_helpers.methods.meta.pooling import mass_below
from cpue_helpers.methods.meta.priors import Prior

from .series import Series

DRAWS = 200_000


def normal(rng: np.random.Generator) -> np.ndarray:
    """Evenly spread normal draws in random order, so that quantiles carry little simulation error."""
    return rng.permutation(special.ndtri((np.arange(DRAWS) + 0.5) / DRAWS))


def summary(reading: str, logs: np.ndarray, seen: np.ndarray) -> dict[str, object]:
    """A row of the table of depletions. Its interval comes from `logs`, and its median from the draws `seen`, in which
    a year without a catch is exactly zero."""
    with np.errstate(over="ignore"):
        lower, upper = np.exp(np.quantile(logs.clip(-800, 800), [0.025, 0.975]))
        middle = np.exp(np.median(seen))
    below = np.mean(logs < np.log(0.5))
    return {"reading": reading, "depletion": middle, "lower": lower, "upper": upper, "p_below_half": below}


@dataclass(frozen=True, eq=False)
class Draws:
    """An index; and draws of its error, of beta, and of the log of yearly creep."""

    series: Series
    noise: np.ndarray
    beta: np.ndarray
    drift: np.ndarray

    @classmethod
    def made(cls, series: Series, prior: Prior, creep: float, creep_sd: float, rng: np.random.Generator) -> "Draws":
        """Beta comes from the part of its prior above zero."""
        impossible = mass_below(0, prior.mean, prior.sd**2)
        beta = prior.mean + prior.sd * special.ndtri(impossible + (1 - impossible) * special.ndtr(normal(rng)))
        noise = normal(rng)
        return cls(series, noise, beta, np.log1p(np.maximum(creep + creep_sd * normal(rng), -99) / 100))

    def readings(
        self, reference: pd.Index, recent: pd.Index, n: int = DRAWS, missed: bool = True
    ) -> dict[str, np.ndarray]:
        """Draws of the log depletion if CPUE is proportional, allowing for beta, and allowing for beta and creep."""
        seen, beta = self.series.change(reference, recent, self.noise[:n], missed), self.beta[:n]
        crept = self.drift[:n] * (np.mean(recent) - np.mean(reference))
        return {"proportional": seen, "hyperstability": seen / beta, "corrected": (seen - crept) / beta}

    def table(self, reference: pd.Index, recent: pd.Index) -> pd.DataFrame:
        """A row of depletion, with its interval, for each of the three assumptions in `readings`."""
        drawn, seen = (self.readings(reference, recent, missed=missed) for missed in (True, False))
        rows = pd.DataFrame([summary(name, drawn[name], seen[name]) for name in drawn])
        return rows.assign(**described(self.series, reference, recent))

    def trajectory(self, reference: pd.Index) -> pd.DataFrame:
        """Each year over the reference years: uncorrected, and corrected with its 95% uncertainty interval."""
        rows = []
        for year in self.series.years:
            own = pd.Index([year])
            drawn, seen = (self.readings(reference, own, DRAWS // 10, missed)["corrected"] for missed in (True, False))
            corrected = summary("", drawn, seen)
            ratio = self.series.ratio(reference, own)
            rows.append((year, ratio, corrected["depletion"], corrected["lower"], corrected["upper"]))
        table = pd.DataFrame(rows, columns=["year", "proportional", "corrected", "lower", "upper"])
        return table.assign(flag=self.series.table["flag"].to_numpy())


def described(series: Series, reference: pd.Index, recent: pd.Index) -> dict[str, object]:
    """The columns that say which years and extra CV a depletion is based on."""
    return {"reference_years": spans(reference, 99), "recent_years": spans(recent, 99), "extra_cv": series.scatter.cv}
