"""The simulated stock, its six areas, and a research survey of it."""

import numpy as np
import pandas as pd

from .labelling import labelled

FIRST_YEAR, YEARS = 1996, 30
UNFISHED_KG = 40e6
AREAS = pd.DataFrame(
    {
        "area": ["Inner Bay", "Outer Bay", "North Shelf", "South Shelf", "North Bank", "South Bank"],
        "size": [1800.0, 2600, 4200, 3900, 2400, 2100],  # km2
        "density": [0.55, 0.7, 1.0, 0.9, 1.6, 1.45],
        "depth": [60.0, 90, 130, 140, 200, 220],
        "lon": [-30.2, -30.8, -31.5, -31.5, -32.3, -32.3],  # in the open Atlantic, so that no real ground is meant
        "lat": [45.0, 45.0, 45.4, 44.6, 45.4, 44.6],
    }
)
# Each index's years, as positions; its value for the unfished stock; its typical se_log; and its extra SD.
INDICES = {
    "survey": (slice(1, None, 2), 40_000, 0.15, 0.05),
    "trawl": (slice(0, 24), 250, 0.08, 0.12),
    "gillnet": (slice(8, None), 30, 0.1, 0.2),
    "anglers": (slice(12, None), 4, 0.05, 0.4),
}


def abundance(seed: int, years: int = YEARS) -> pd.Series:
    """Biomass as a fraction of the first year's: Schaefer growth with yearly shocks, under rising fishing mortality."""
    rng, biomass = np.random.default_rng([seed, 0]), [1.0]
    for mortality in np.linspace(0.06, 0.25, years - 1):
        biomass.append(biomass[-1] * np.exp(0.3 * (1 - biomass[-1]) - mortality + rng.normal(0, 0.05)))
    return pd.Series(biomass, pd.RangeIndex(FIRST_YEAR, FIRST_YEAR + years, name="year"), name="abundance")


@labelled
def survey(seed: int, hauls: int = 120) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    """Hauls of a stratified random trawl survey every second year, its strata, and the true biomass in kg."""
    rng, truth = np.random.default_rng([seed, 1]), UNFISHED_KG * abundance(seed)
    years = truth.index[::-1][::2].union(truth.index[:1])
    each = np.repeat(AREAS.index, np.maximum(2, np.rint(hauls * AREAS["size"] / AREAS["size"].sum())).astype(int))
    year, stratum = np.repeat(years, len(each)), np.tile(each, len(years))
    density = truth[year].to_numpy() * AREAS["density"].to_numpy()[stratum] / (AREAS["density"] @ AREAS["size"])
    width, distance = rng.normal(16, 1, len(year)).round(1), rng.normal(2.8, 0.25, len(year)).round(2)
    found = 0.85
    catch = (
        density * width / 1000 * distance * (rng.random(len(year)) < found) / found * rng.gamma(1.5, 1 / 1.5, len(year))
    )
    table = pd.DataFrame({"year": year, "haul": np.arange(len(year)) + 1, "stratum": AREAS["area"].to_numpy()[stratum]})
    strata = pd.DataFrame({"stratum": AREAS["area"], "area": AREAS["size"]})
    return table.assign(width=width, distance=distance, catch=catch.round(1)), strata, truth


@labelled
def indices(seed: int) -> pd.DataFrame:
    """Four indices of the stock, each with its own years and catchability, and with noise beyond its `se_log`."""
    rng, truth, found = np.random.default_rng([seed, 90]), abundance(seed), []
    for name, (years, catchability, se_log, extra_sd) in INDICES.items():
        errors = (se_log * rng.uniform(0.7, 1.3, len(stock := truth.iloc[years]))).round(3)
        values = catchability * stock * np.exp(rng.normal(0, np.hypot(errors, extra_sd)))
        found.append(pd.DataFrame({"name": name, "year": stock.index, "index": values.to_numpy(), "se_log": errors}))
    return pd.concat(found, ignore_index=True).round({"index": 3})
