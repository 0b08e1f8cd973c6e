"""Random effects on simulated truth: the figures in docs/validation.md. The tests run short versions.

Usage: python tests/validation/random_effects.py [NAME ...]
"""

import sys
from itertools import product

import numpy as np
import pandas as pd

import cpue_helpers as cpue

STOCK = np.geomspace(1, 0.5, 10)


def lakes(seed, family, sd, repeats=1.03, n=500, mean=4.0, groups=0.2):
    """Nets in lakes that are fished `repeats` times on average, each lake in one year. The stock follows STOCK."""
    rng = np.random.default_rng([seed, 28])
    lake = (np.arange(n) / repeats).astype(int)
    year, effort, effect = lake % len(STOCK), rng.integers(3, 16, n), rng.normal(0, sd, n)[lake]
    expected = mean * STOCK[year] * effort * np.exp(effect)
    noise = rng.lognormal(0, 0.7, n) if "lognormal" in family else rng.gamma(0.8, 1 / 0.8, n)
    if family == "poisson":
        catch = rng.poisson(expected)
    elif family == "negative-binomial":
        catch = rng.poisson(expected * noise)
    elif family == "tweedie":  # power 1.5, dispersion 4
        catch = rng.gamma(rng.poisson(np.sqrt(expected) / 2), 2 * np.sqrt(expected))
    elif "-" in family:
        chance = -np.expm1(-groups * np.sqrt(STOCK[year]) * effort * np.exp(effect / 2))
        catch = expected * noise / chance * (rng.random(n) < chance)
    else:
        catch = expected * noise
    return pd.DataFrame({"year": 2001 + year, "lake": lake, "effort": effort, "catch": catch})


def covered(index, truth):
    """Whether each year's interval holds the truth, which is scaled as the index is."""
    truth = truth / np.exp(np.log(truth).mean())
    return ((index["lower"] <= truth) & (truth <= index["upper"])).to_numpy()


def renewed_fleet(seed, gain, tenure, tows=6, family="gamma", years=15, boats=12, sd=0.25):
    """Tows of a fleet in which each vessel stays about `tenure` years, and the true index, which halves.

    Vessels that enter at the end are better than those of the start by `gain`, on the log scale.
    """
    rng, stock = np.random.default_rng([seed, 29]), np.geomspace(1, 0.5, years)
    year, berth = np.divmod(np.arange(years * boats).repeat(tows), boats)
    first, stay = rng.uniform(0, 1, boats)[berth], tenure * rng.uniform(0.7, 1.3, boats)[berth]
    generation = (year / stay + first).astype(int)
    vessel, entry = berth + boats * generation, (generation - first) * stay
    power = rng.normal(0, sd, vessel.max() + 1)[vessel] + gain * entry / (years - 1)
    effort = rng.lognormal(1, 0.4, len(year))
    expected = 2 * stock[year] * effort * np.exp(power)
    catch = expected * (rng.lognormal(0, 0.7, len(year)) if "lognormal" in family else rng.gamma(2, 0.5, len(year)))
    if family == "negative-binomial":
        catch = rng.poisson(catch)
    elif family.startswith("delta"):
        catch *= rng.random(len(year)) < 0.7
    return pd.DataFrame({"year": 2001 + year, "vessel": vessel, "effort": effort, "catch": catch}), stock


def fleet_run(seed, gain, tenure, tows, family, term="re(vessel)"):
    """The error of the last year against the first, whether its interval misses the truth, and any flag."""
    frame, stock = renewed_fleet(seed, gain, tenure, tows, family)
    fit = cpue.standardize(frame, [term], family, refits=False, quiet=True)
    (ratio, lower, upper), truth = fit.ratio(frame["year"].max()), stock[-1] / stock[0]
    wrong, flagged = not lower <= truth <= upper, bool(fit.flags)
    found = {"bias": np.log(ratio / truth), "coverage": covered(fit.index, stock).mean()}
    return found | {"wrong": wrong, "flagged": flagged, "silent": wrong and not flagged}


def turnover(seeds=100):
    """Vessels that stay 3 or 8 of the 15 years, and make 4 or 15 tows a year. The seeds take the families in turn."""
    families, rows = ["lognormal", "gamma", "negative-binomial", "delta-gamma"], {}
    for case, (tenure, tows, gain) in enumerate(product((3, 8), (4, 15), (0, 0.3, 0.6, 0.9))):
        runs = [fleet_run(1000 * case + seed, gain, tenure, tows, families[seed % 4]) for seed in range(seeds)]
        rows[tenure, tows, gain] = pd.DataFrame(runs).mean()
    table = pd.DataFrame(rows).T.rename_axis(["tenure", "tows", "gain"])
    return 100 * table.assign(bias=np.expm1(table["bias"]))


def unreplicated(seeds=30):
    """Coverage and flags where lakes are fished about once."""
    families = ["lognormal", "gamma", "negative-binomial", "tweedie", "delta-gamma"]
    cases, rows = {family: (family, {}) for family in families}, {}
    cases |= {"rare, poisson": ("poisson", {"mean": 0.03}), "rare, negative-binomial": (families[2], {"mean": 0.05})}
    for case, (name, (family, options)) in enumerate(cases.items()):
        frames = (lakes(1000 * case + seed, family, (0.3, 1.2)[seed % 2], **options) for seed in range(seeds))
        fits = [cpue.standardize(frame, ["re(lake)"], family, refits=False, quiet=True) for frame in frames]
        rows[name] = pd.DataFrame({"coverage": covered(f.index, STOCK).mean(), "flagged": bool(f.flags)} for f in fits)
    return 100 * pd.DataFrame({name: runs.mean() for name, runs in rows.items()}).T


if __name__ == "__main__":
    for study in (turnover, unreplicated):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"\n{study.__name__}\n{study().round(1).to_string()}", flush=True)
