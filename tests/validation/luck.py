"""The coverage of `se_log_robust`, for docs/validation.md, when groups of records share their luck within a year.

All data are simulated. Usage: python tests/validation/luck.py [SEEDS] [NAME ...]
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


def logbook(seed, family, lucky=(), groups=10, sd=0.3, years=10, records=300):
    """Records in which the groups of each `lucky` kind share an error, and the true index."""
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
    luck = sum(rng.normal(0, sd, (years, 3 * groups))[year, members[kind]] for kind in lucky)
    mean = 4 * stock[year] * effort * np.exp(rng.normal(0, 0.2, groups)[vessel] + luck)
    found = expit(0.8 + luck + 0 * mean)  # A lucky group finds fish more often too.
    catch = {
        "gamma": lambda: mean * rng.gamma(2, 0.5, n),
        "lognormal": lambda: mean * rng.lognormal(0, 0.7, n),
        "poisson": lambda: rng.poisson(mean / 3),
        "negative-binomial": lambda: rng.poisson(mean / 3 * rng.gamma(2, 0.5, n)),
        "tweedie": lambda: rng.gamma(rng.poisson(np.sqrt(mean) / 2), 2 * np.sqrt(mean)),
        "delta-gamma": lambda: mean * rng.gamma(2, 0.5, n) * (rng.random(n) < found),
    }[family]()
    trip = 1000 * year + members["trips of vessels" if "trips of vessels" in lucky else "trips"]
    frame = pd.DataFrame({"year": 2001 + year, "vessel": vessel, "trip": trip, "effort": effort, "catch": 1.0 * catch})
    return frame.assign(lon=10 + places[:, 0], lat=places[:, 1]), stock / np.exp(np.log(stock).mean())


CASES = {
    "none": {},
    "10 vessels": {"lucky": ["vessels"]},
    "10 vessels, SD 0.1": {"lucky": ["vessels"], "sd": 0.1},
    "10 vessels, SD 0.6": {"lucky": ["vessels"], "sd": 0.6},
    "10 vessels, 4 years": {"lucky": ["vessels"], "years": 4},
    "40 vessels": {"lucky": ["vessels"], "groups": 40},
    "10 trips a year": {"lucky": ["trips"]},
    "3 trips of each vessel": {"lucky": ["trips of vessels"]},
    "vessels and their trips": {"lucky": ["vessels", "trips of vessels"]},
    "10 patches": {"lucky": ["patches"]},
    "10 squares": {"lucky": ["squares"]},
    "40 patches": {"lucky": ["patches"], "groups": 40},
    "vessels and patches": {"lucky": ["vessels", "patches"]},
}


def coverage(name, family, seeds):
    """Of the yearly 95% intervals from each kind of error; and the share of runs in which the two differ."""
    rows = []
    for seed in seeds:
        frame, truth = logbook(seed + 1000 * FAMILIES.index(family), family, **CASES[name])
        index = cpue.standardize(frame, ["factor(vessel)"], family, refits=False, quiet=True).index
        miss = np.abs(np.log(index["index"] / truth))
        covered = [(miss < 1.96 * index[column]).mean() for column in ("se_log", "se_log_robust")]
        rows.append((*covered, not np.allclose(index["se_log"], index["se_log_robust"])))
    return 100 * pd.DataFrame(rows, columns=["model", "robust", "widened"]).mean()


def main(seeds, names):
    jobs = [(name, family, range(seeds)) for name in names or CASES for family in FAMILIES]
    with ProcessPoolExecutor() as pool:
        found = pd.DataFrame(pool.map(coverage, *zip(*jobs)), pd.MultiIndex.from_tuples([job[:2] for job in jobs]))
    by_family = found["robust"].unstack(sort=False)
    print(found.groupby(level=0, sort=False).mean().join(by_family).round(1).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100, sys.argv[2:])
