"""Bias and coverage of tactics, censoring, Poisson-link models and regions, on simulated truth.

Usage: python tests/validation/options.py [RUNS [NAME ...]]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from cpue_helpers import simulate, standardize

ALL = list(simulate.mixed.RATES)
QUICK = {"refits": False, "quiet": True}
FLEETS = {"switches; stock steady": {}, "steady; stock falls to 0.3": {"aiming": (0.55, 0.55), "stock": 0.3}}
OF_TACTICS = ("shift of target", "tactics follow the stock", "tactics blurred")
PCS = ["s(pc1, k=3)", "s(pc2, k=3)"]
TACTICS = {
    "no tactics": ([], {}),
    "the true aim": (["factor(aim)"], {}),
    "clusters, with the target": (["factor(tactic)"], {"tactics": {"species": ALL}}),
    "clusters, without it": (["factor(tactic)"], {"tactics": {"species": ALL[1:]}}),
    "the same by trip": (["factor(tactic)"], {"tactics": {"species": ALL[1:], "by": "trip"}}),
    "components, with the target": (PCS, {"tactics": {"species": ALL, "method": "pca"}}),
    "components, without it": (PCS, {"tactics": {"species": ALL[1:], "method": "pca"}}),
}


def judged(result, truth, *flags):
    """The log error of the last year over the first, the share of years covered, and whether a flag was raised."""
    index = result.index.set_index("year")
    error = np.log(index["index"] / truth)
    flagged = any(flag.name in flags for flag in result.flags)
    return error.iloc[-1] - error.iloc[0], truth.between(index["lower"], index["upper"]).mean(), flagged


def tactics(seed):
    for fleet, options in FLEETS.items():
        sets, truth = simulate.mixed_fishery(seed, **options)
        for method, (terms, keys) in TACTICS.items():
            frame = sets if "factor(aim)" in terms else sets.drop(columns="aim")
            result = standardize(frame, ["factor(vessel)", *terms], "gamma", columns={"catch": "tuna"}, **keys, **QUICK)
            yield fleet, method, *judged(result, truth, *OF_TACTICS)


def habitat_sets(seed, n=3000, inside=(0.7, 0.7), stock=1.0):
    """Trips to reef or sand, where only the reef has the target; and its true index."""
    rng, year = np.random.default_rng([seed, 9]), np.arange(n) * 12 // n
    truth, on_reef = pd.Series(stock ** np.linspace(-0.5, 0.5, 12), range(2001, 2013)), rng.random(n)
    on_reef = on_reef < np.linspace(*inside, 12)[year]
    frame = pd.DataFrame({"year": 2001 + year, "effort": 1.0})
    frame["catch"] = rng.poisson(2 * on_reef * truth.to_numpy()[year] * rng.gamma(3, 1 / 3, n))
    chances = {"wrasse": (0.7, 0.05), "perch": (0.6, 0.1), "sole": (0.05, 0.7), "dab": (0.1, 0.5)}
    for name, (reef, sand) in chances.items():
        frame[name] = 1 * (rng.random(n) < np.where(on_reef, reef, sand))
    return frame, truth, list(chances)


def habitat(seed):
    fleets = {"leaves the habitat; stock steady": {"inside": (0.9, 0.3)}, "steady; stock falls to 0.3": {"stock": 0.3}}
    for fleet, options in fleets.items():
        frame, truth, others = habitat_sets(seed, **options)
        for method, keys in {"all records": {}, "habitat": {"habitat": {"species": others}}}.items():
            yield fleet, method, *judged(standardize(frame, [], "negative-binomial", **keys, **QUICK), truth)


def limited(seed, family, n=2400):
    """A stock that halves, of whose catches the top fifth are cut to a limit."""
    rng, year = np.random.default_rng([seed, 10]), np.arange(n) * 12 // n
    truth = pd.Series(0.5 ** np.linspace(-0.5, 0.5, 12), range(2001, 2013))
    vessel, effort = rng.integers(20, size=n), rng.uniform(1, 4, n)
    mean = 4 * effort * truth.to_numpy()[year] * rng.lognormal(0, 0.3, 20)[vessel]
    noise = rng.lognormal(0, 0.7, n) if family == "lognormal" else rng.gamma(2, 1 / 2, n)
    catch = {"poisson": rng.poisson(mean), "negative-binomial": rng.poisson(mean * noise)}.get(family, mean * noise)
    if family == "delta-gamma":
        catch = catch * (rng.random(n) < 0.7)
    if family == "poisson-link-gamma":
        chance = -np.expm1(-0.5 * effort * truth.to_numpy()[year] ** 0.5)
        catch = catch / chance * (rng.random(n) < chance)
    limit = np.quantile(catch, 0.8, method="higher")
    frame = pd.DataFrame({"year": 2001 + year, "vessel": vessel, "effort": effort, "full": catch >= limit})
    return frame.assign(catch=np.minimum(catch, limit)), truth


def limits(seed):
    for family in ("lognormal", "gamma", "poisson", "negative-binomial", "delta-gamma", "poisson-link-gamma"):
        frame, truth = limited(seed, family)
        for method, keys in {"ignored": {}, "censored": {"censored": "full"}}.items():
            result = standardize(frame, ["factor(vessel)"], family, **keys, **QUICK)
            yield family, method, *judged(result, truth, "catches at a limit")


def hooks(seed):
    for competitors in ("random", "schooling"):
        sets, truth = simulate.crowded_hooks(seed, schooling=competitors == "schooling")
        left = (sets["baited"].clip(0.5, 199.5)) / sets["effort"]
        corrected = sets.drop(columns="baited").assign(effort=sets["effort"] * (1 - left) / -np.log(left))
        for method, (frame, keys) in {
            "ignored": (sets, {}),
            "classical correction": (corrected, {}),
            "censored": (sets.assign(full=sets["baited"] < 10), {"censored": "full"}),
        }.items():
            result = standardize(frame, [], "negative-binomial", **keys, **QUICK)
            yield competitors, method, *judged(result, truth, "hooks out of bait", "competitors lower the catch")


def grouped(seed, n=2400):
    """Catches by the Poisson link, in two zones with trends of their own; and each zone's true density by year."""
    rng, year, zone = np.random.default_rng([seed, 11]), np.arange(n) * 8 // n, np.arange(n) % 2
    density = pd.DataFrame({"a": np.geomspace(2, 0.6, 8), "b": np.geomspace(0.7, 1, 8)}, range(2001, 2009))
    vessel, effort, depth = rng.integers(20, size=n), rng.uniform(1, 4, n), rng.uniform(50, 300, n)
    own = density.to_numpy()[year, zone]
    groups = 0.4 * effort * own**0.7 * rng.lognormal(0, 0.3, 20)[vessel] * np.exp(-(((depth - 150) / 150) ** 2))
    weight, chance = 30 * own**0.3 * rng.lognormal(0, 0.2, 20)[vessel], -np.expm1(-groups)
    catch = rng.gamma(1.5, groups * weight / chance / 1.5) * (rng.random(n) < chance)
    frame = pd.DataFrame({"year": 2001 + year, "zone": np.array(["a", "b"])[zone], "vessel": vessel, "speed": depth})
    return frame.assign(effort=effort, catch=catch), density


def poisson_link(seed):
    frame, density = grouped(seed)
    areas = pd.DataFrame({"zone": ["a", "b"], "size": 1.0})
    truth = density / np.exp(np.log(density.sum(axis=1)).mean())
    for family in ("poisson-link-gamma", "delta-gamma"):
        terms = ["year:zone", "re(vessel)", "s(speed)"]
        result = standardize(frame, terms, family, areas=areas, regions="zone", **QUICK)
        bias, covered, _ = judged(result, truth.sum(axis=1))
        yield family, "the whole", bias, covered, bool(result.flags)
        found = result.regions.set_index(["year", "region"]).sort_index()
        yield family, "regions", np.nan, truth.stack().between(found["lower"], found["upper"]).mean(), np.nan
        shares = density.div(density.sum(axis=1), axis=0).stack()
        yield family, "shares", np.nan, shares.between(found["share_lower"], found["share_upper"]).mean(), np.nan


def _rows(job):
    warnings.simplefilter("ignore")
    return list(globals()[job[0]](job[1]))


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 100
    for name in sys.argv[2:] or ["tactics", "habitat", "limits", "hooks", "poisson_link"]:
        with ProcessPoolExecutor(2) as pool:
            rows = [row for found in pool.map(_rows, [(name, seed) for seed in range(runs)]) for row in found]
        table = pd.DataFrame(rows, columns=["fishery", "method", "bias", "coverage", "flagged"])
        means = table.astype({"flagged": float}).groupby(["fishery", "method"], sort=False).mean()
        print(name, (100 * means.assign(bias=np.expm1(means["bias"]))).round(1).to_string(), "", sep="\n", flush=True)
