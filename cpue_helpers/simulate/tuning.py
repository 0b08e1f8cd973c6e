"""Simulated tuning series for many stocks, with known beta."""

import numpy as np
import pandas as pd

from cpue_helpers.core import limits

from .labelling import labelled

MEAN_BETA, SD_BETWEEN_FLEETS, SD_BETWEEN_AGES = 0.75, 0.12, 0.08
_SPECIES = [("cod", "roundfish"), ("plaice", "flatfish"), ("haddock", "roundfish"), ("sole", "flatfish")]
_GEARS = ["beam trawl", "otter trawl", "seine"]


@labelled
def tuning(
    seed: int,
    stocks: int = 12,
    ages: int = 4,
    years: tuple[int, int] = (12, 22),
    gaps: float = 0.02,
    shared_error: float = 0.0,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A long table in which each stock has two fleets and one or two surveys, and each fleet and age's true beta.

    The ages of one fleet share part of their beta, and a share `shared_error` of their error variance. Log abundance
    has a variance near 0.36 and errors an SD near 0.45, as in the series of Harley et al. (2001).
    """
    limits.at_most(stocks * ages * 4, limits.SERIES, "simulated series", "Simulate fewer stocks.")
    rng, tables, truth = np.random.default_rng([seed, 6]), [], []
    for s in range(stocks):
        species, group = _SPECIES[s % len(_SPECIES)]
        name, n = f"simulated {species} {s // len(_SPECIES) + 1}", int(rng.integers(years[0], years[1] + 1))
        log_abundance = 0.6 * rng.lognormal(0, 0.2, (ages, 1)) * rng.standard_normal((ages, n))
        members = [(f"survey {i + 1}", "survey") for i in range(1 + (s % 3 > 0))] + [
            (_GEARS[(s + i) % 3], "fleet") for i in range(2)
        ]
        for fleet, role in members:
            beta = np.ones(ages)
            if role == "fleet":
                beta = rng.normal(MEAN_BETA, SD_BETWEEN_FLEETS) + rng.normal(0, SD_BETWEEN_AGES, ages)
                truth += [(name, fleet, age + 2, value) for age, value in enumerate(beta)]
            error = np.sqrt(1 - shared_error) * rng.standard_normal((ages, n)) + np.sqrt(
                shared_error
            ) * rng.standard_normal(n)
            logs = (
                rng.normal(3, 1)
                - 0.5 * np.arange(ages)[:, None]
                + beta[:, None] * log_abundance
                + 0.45 * rng.lognormal(0, 0.2, (ages, 1)) * error
            )
            age, year = np.indices((ages, n)).reshape(2, -1)
            labels = {
                "stock": name,
                "species": species,
                "group": group,
                "fleet": fleet,
                "role": role,
                "gear": fleet if role == "fleet" else "survey",
            }
            table = pd.DataFrame(
                {
                    **labels,
                    "age": age + 2,
                    "year": 2026 - n + year,
                    "index": [float(f"{x:.4g}") for x in np.exp(logs.ravel())],
                }
            )
            tables.append(table[rng.random(len(table)) >= gaps])
    return pd.concat(tables, ignore_index=True), pd.DataFrame(truth, columns=["stock", "fleet", "age", "beta"])
