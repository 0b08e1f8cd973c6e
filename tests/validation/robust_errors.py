"""The coverage of a standardization's intervals, for docs/validation.md, when the records contradict its model.

All data are simulated. Usage: python tests/validation/robust_errors.py [SEEDS] [NAME ...]
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
from scipy.spatial import KDTree  # noqa: E402
from scipy.special import expit  # noqa: E402

import cpue_helpers as cpue  # noqa: E402

FAMILIES = ("gamma", "lognormal", "poisson", "negative-binomial", "tweedie", "delta-gamma")


def logbook(seed, family, clusters=(), groups=10, sd=0.3, years=10, records=300, noise=(0, 0), yearly=0):
    """Records in which the groups of each kind of `clusters` share an error within a year, and the true index.

    Each record has further `noise`, with an SD that runs from its first value to its second over the years. The
    catchability of the whole fleet varies from year to year with an SD of `yearly`, and is part of the true index.
    """
    rng, n = np.random.default_rng([seed, 19]), years * records
    year, places = np.repeat(np.arange(years), records), rng.random((n, 2))
    activity = rng.gamma(4, size=groups)
    vessel = rng.choice(groups, n, p=activity / activity.sum())
    members = {
        "vessels": vessel,
        "trips": rng.integers(0, groups, n),
        "trips of vessels": 3 * vessel + rng.integers(0, 3, n),
        "patches": KDTree(rng.random((groups, 2))).query(places)[1],
        "squares": (places * [groups // 2, 2]).astype(int) @ [2, 1],
    }
    stock, effort = 0.5 ** np.linspace(0, 1, years), rng.lognormal(1, 0.4, n)
    shift = sum(rng.normal(0, sd, (years, 3 * groups))[year, members[kind]] for kind in clusters)
    power = rng.normal(0, 0.2, groups)[vessel]
    stock = stock * rng.lognormal(0, yearly, years) if yearly else stock
    mean = 4 * stock[year] * effort * np.exp(power + shift)
    if any(noise):
        spread = np.linspace(*noise, years)[year]
        mean = mean * rng.lognormal(0 if family == "lognormal" else -(spread**2) / 2, spread)
    found = expit(0.8 + shift + 0 * mean)  # A group that catches more finds fish more often too.
    catch = {
        "gamma": lambda: mean * rng.gamma(2, 0.5, n),
        "lognormal": lambda: mean * rng.lognormal(0, 0.7, n),
        "poisson": lambda: rng.poisson(mean / 3),
        "negative-binomial": lambda: rng.poisson(mean / 3 * rng.gamma(2, 0.5, n)),
        "tweedie": lambda: rng.gamma(rng.poisson(np.sqrt(mean) / 2), 2 * np.sqrt(mean)),
        "delta-gamma": lambda: mean * rng.gamma(2, 0.5, n) * (rng.random(n) < found),
    }[family.replace("poisson-link", "delta")]()
    trip = 1000 * year + members["trips of vessels" if "trips of vessels" in clusters else "trips"]
    frame = pd.DataFrame({"year": 2001 + year, "vessel": vessel, "trip": trip, "effort": effort, "catch": 1.0 * catch})
    return frame.assign(lon=10 + places[:, 0], lat=places[:, 1]), stock / np.exp(np.log(stock).mean())


def by_vessel(frame):
    """Each vessel counts alike in each year."""
    return 1 / frame.groupby(["year", "vessel"])["catch"].transform("size")


VESSELS = {"clusters": ["vessels"]}
CASES = {
    "none": {},
    "10 vessels": VESSELS,
    "10 vessels, SD 0.1": VESSELS | {"sd": 0.1},
    "10 vessels, SD 0.6": VESSELS | {"sd": 0.6},
    "10 vessels, 4 years": VESSELS | {"years": 4},
    "10 vessels, yearly catchability": VESSELS | {"yearly": 0.2},
    "40 vessels": VESSELS | {"groups": 40},
    "10 trips a year": {"clusters": ["trips"]},
    "vessels and their trips": {"clusters": ["vessels", "trips of vessels"]},
    "10 patches": {"clusters": ["patches"]},
    "40 patches": {"clusters": ["patches"], "groups": 40},
    "vessels and patches": {"clusters": ["vessels", "patches"]},
    "overdispersed": {"noise": (0.7, 0.7)},
    "overdispersed, 30 records a year": {"noise": (0.7, 0.7), "records": 30},
    "growing scatter": {"noise": (0, 1)},
    "weights of 1/30": {"weights": lambda frame: 1 / 30},
    "weights of 1/n": {"weights": by_vessel},
    "weights of 1/n, 40 records a year": {"weights": by_vessel, "records": 40},
    "weights of 1/n, re(vessel)": {"weights": by_vessel, "terms": ["re(vessel)"]},
    "weights of 1/n, 10 vessels": VESSELS | {"weights": by_vessel},
    "weights of minutes": {"weights": lambda frame: 60 * frame["effort"]},
}


def coverage(name, family, seeds):
    """Of the yearly intervals from `se_log`, and of `lower` to `upper`; and the share of runs in which they differ."""
    case, rows = dict(CASES[name]), []
    weights, terms = case.pop("weights", None), case.pop("terms", ["factor(vessel)"])
    for seed in seeds:
        frame, truth = logbook(seed + 1000 * len(family), family, **case)
        frame, column = (frame.assign(w=weights), "w") if weights else (frame, None)
        index = cpue.standardize(frame, terms, family, weights=column, refits=False, quiet=True).index
        by_model = np.abs(np.log(index["index"] / truth)) < 1.96 * index["se_log"]
        by_limits = (index["lower"] < truth) & (truth < index["upper"])
        rows.append((by_model.mean(), by_limits.mean(), not np.allclose(index["se_log"], index["se_log_robust"])))
    return 100 * pd.DataFrame(rows, columns=["model", "robust", "differ"]).mean()


def main(seeds, names):
    jobs = [(name, family, range(seeds)) for name in names or CASES for family in FAMILIES]
    with ProcessPoolExecutor(int(os.environ.get("WORKERS", 2))) as pool:
        found = pd.DataFrame(pool.map(coverage, *zip(*jobs)), pd.MultiIndex.from_tuples([job[:2] for job in jobs]))
    by_family = found["robust"].unstack(sort=False)
    print(found.groupby(level=0, sort=False).mean().join(by_family).round(1).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 50, sys.argv[2:])
