"""Coverage of `estimate` and of a delta model's parts. Usage: python tests/validation/estimates.py [REPLICATES]"""

import sys

import numpy as np
import pandas as pd
from scipy.special import expit

from cpue_helpers import standardize

YEARS, N, SIZES = np.arange(10), 1200, pd.DataFrame({"area": list("ABC"), "size": [12.0, 3.0, 45.0]})
POWER, DENSITY = np.linspace(-0.5, 0.5, 12), np.array([0.5, 0.0, -0.3])
# The family, and the SD of what a vessel's records share within a year.
CASES = [("delta-gamma", 0), ("delta-lognormal", 0), ("poisson-link-gamma", 0), ("delta-gamma", 0.3)]


def truth(family, year, area, vessel):
    """The chance of a catch, and the mean of the positive catch rates."""
    eta = POWER[vessel] + DENSITY[area] - 0.08 * year
    if family.startswith("delta"):
        return expit(0.6 + eta), 20 * np.exp(eta)
    chance = -np.expm1(-np.exp(eta))
    return chance, 20 * np.exp(1.5 * eta) / chance


def covered(family, shared, rng):
    year, area, vessel = rng.choice(YEARS, N), rng.choice(3, N), rng.choice(12, N)
    chance, mean = truth(family, year, area, vessel)
    mean = mean * rng.lognormal(-(shared**2) / 2, shared, (10, 12))[year, vessel]
    noise = rng.lognormal(-0.5, 1, N) if "lognormal" in family else rng.gamma(1.5, 1 / 1.5, N)
    tows = pd.DataFrame({"year": 2000 + year, "area": SIZES["area"].to_numpy()[area], "vessel": vessel.astype(str)})
    tows["catch"] = mean * noise * (rng.random(N) < chance)
    fit = standardize(tows, ["factor(area)", "factor(vessel)"], family, areas=SIZES, refits=False, quiet=True)
    chance, mean = truth(family, YEARS[:, None, None], np.arange(3)[:, None], vessel)
    total, chance = (each.mean(axis=2) @ SIZES["size"].to_numpy() for each in (chance * mean, chance))
    found = {"estimate": np.mean(abs(np.log(fit.index["estimate"] / total)) < 1.96 * fit.index["estimate_se_log"])}
    for name, true in {"encounter": chance / SIZES["size"].sum(), "positive": total / chance}.items():
        found[name] = np.mean((fit.parts[f"{name}_lower"] < true) & (true < fit.parts[f"{name}_upper"]))
    return found


def coverage(family, shared, replicates):
    rng = np.random.default_rng(1)
    return pd.DataFrame([covered(family, shared, rng) for _ in range(replicates)]).mean()


if __name__ == "__main__":
    replicates = int(sys.argv[1]) if sys.argv[1:] else 150
    print(pd.DataFrame({case: coverage(*case, replicates) for case in CASES}).T.round(3))
