"""The coverage of catch rates' limits, and the size and power of the test of an intercept, on simulated truth.

Usage: python tests/validation/ratios.py [RUNS]. Each run has ten years, and each year has its own catchability.
"""

import sys

import numpy as np
import pandas as pd

from cpue_helpers.methods.common import clusters
from cpue_helpers.methods.ratios import proportionality
from cpue_helpers.methods.ratios.ancova import ancova
from cpue_helpers.methods.ratios.estimators import by_group

CATCHES = {  # each has the given mean
    "gamma": lambda rng, mean: mean * rng.gamma(2, 1 / 2, len(mean)),
    "delta-lognormal": lambda rng, mean: mean * (rng.random(len(mean)) < 0.4) * rng.lognormal(-0.5, 1, len(mean)) / 0.4,
    "counts": lambda rng, mean: rng.negative_binomial(2, 2 / (2 + mean)) * 1.0,
    "rare counts": lambda rng, mean: rng.poisson(mean / 20) * 20.0,
}


def landings(rng, catches, n=20, size=8, sd=0.5, name="trip", years=10, intercept=0.0, drift=0.0):
    """`n` clusters a year of about `size` records, whose log rates differ by `sd`. `level` is the year's true catch at
    an effort of one, of which `intercept` is the fixed part. Effort changes by `drift` in all, on the log scale."""
    cluster = np.repeat(np.arange(n * years), 1 + rng.poisson(size - 1, n * years))
    year = cluster // n
    effort = rng.lognormal(drift * (year / years - 0.5), 0.6)
    level = rng.lognormal(0, 0.3, years)[year]
    mean = level * (intercept + (1 - intercept) * effort) * rng.lognormal(-(sd**2) / 2, sd, n * years)[cluster]
    catch = CATCHES[catches](rng, mean)
    return pd.DataFrame({"year": 2000 + year, name: cluster, "effort": effort, "catch": catch, "level": level})


def arguments(frame, asked=None):
    """Catch, effort, group and cluster, as `ratio_estimators` finds them."""
    catch, effort, group = frame["catch"].to_numpy(), frame["effort"].to_numpy(), frame["year"].to_numpy() - 2000
    ids = frame.filter(["year", "trip", "vessel", "day"])
    return catch, effort, group, clusters.choose(asked, ids, catch[None], effort, group).codes


def covers(table, truth):
    return (table["lower"].to_numpy() <= truth) & (truth <= table["upper"].to_numpy())


def coverage(runs, catches, asked=None, **design):
    """In percent, of cpue1, cpue2 and cpue3. The jackknives have the limits of the last two."""
    rng, found = np.random.default_rng(1), []
    for _ in range(runs):
        frame = landings(rng, catches, **design)
        truth = frame.groupby("year")["level"].first().to_numpy().repeat(5)
        found.append(covers(by_group(*arguments(frame, asked)), truth).reshape(-1, 5)[:, :3])
    return 100 * np.concatenate(found).mean(axis=0)


def rejections(runs, catches, **design):
    """The percentage of runs in which the intercept has p < 0.05."""
    rng = np.random.default_rng(2)
    found = [proportionality.examine(*arguments(landings(rng, catches, **design))) for _ in range(runs)]
    return 100 * np.mean([each.values.get("p_intercept", 1) < 0.05 for each in found])


def of_ancova(runs, catches, **design):
    """In percent: its coverage; and how often it finds that equal years differ, or that their curves do."""
    rng, found = np.random.default_rng(3), []
    for _ in range(runs):
        frame = landings(rng, catches, intercept=0.5, drift=1, **design)
        truth = frame.groupby("year")["level"].first().to_numpy() * (1 + frame["effort"].mean()) / 2
        tests = ancova(*arguments(frame.assign(catch=frame["catch"] / frame["level"])))[1]
        differ = [tests[name] < 0.05 for name in ("p_groups", "p_parallel_slopes")]
        found.append([covers(ancova(*arguments(frame))[0], truth).mean(), *differ])
    return 100 * np.mean(found, axis=0)


DESIGNS = {
    "100 independent records": {"n": 100, "size": 1, "sd": 0},
    "20 independent records": {"n": 20, "size": 1, "sd": 0},
    "20 trips": {},
    "5 trips": {"n": 5},
    "5 trips, SD 0.8": {"n": 5, "sd": 0.8},
    "20 days": {"name": "day"},
    "10 vessels, SD 0.2": {"name": "vessel", "n": 10, "sd": 0.2},
}

if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 200
    for catches in CATCHES:
        for name, design in DESIGNS.items():
            print(f"{catches}, {name}: coverage", coverage(runs // 2, catches, **design).round(1))
        print(f"{catches}, 8 days in one year", coverage(2 * runs, catches, name="day", n=8, years=1).round(1))
        print(f"{catches}, 20 trips, cluster none", coverage(runs // 4, catches, "none").round(1))
        for name in ("100 independent records", "20 trips", "5 trips"):
            size, power = (
                rejections(n, catches, intercept=a, **DESIGNS[name]) for n, a in ((runs, 0), (runs // 2, 0.25))
            )
            adjusted = of_ancova(runs // 2, catches, **DESIGNS[name]).round(1)
            print(f"{catches}, {name}: size {size:.1f}, power {power:.0f}; ANCOVA {adjusted}", flush=True)
