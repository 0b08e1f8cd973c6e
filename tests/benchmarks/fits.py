"""One timed fit in a process of its own, so that its peak memory is its own. Prints JSON.

Usage: python fits.py {ours,ours_smooth,glum,field,field_checked,field_600} FILE.parquet
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from timing import timed

FACTORS = ["year", "month", "area", "vessel"]


def logbook(rows, vessels=400, zeros=False):
    """Simulated gamma catches with 30 years, 12 months, 60 areas and the given number of vessels."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"depth": rng.uniform(30, 400, rows).round(1), "effort": rng.uniform(1, 8, rows).round(1)})
    eta = np.sin(frame["depth"].to_numpy() / 80) / 2
    for name, levels in zip(FACTORS, (30, 12, 60, vessels)):
        codes = rng.integers(0, levels, rows)
        frame[name] = codes + {"year": 1990}.get(name, 1)
        eta += rng.normal(0, 0.3, levels)[codes]
    found = rng.logistic(size=rows) < 0.8 + eta if zeros else 1
    return frame.assign(catch=np.ceil(found * frame["effort"] * np.exp(5 + eta) * rng.gamma(2, 0.5, rows)) / 10)


def ours(frame, terms=("factor(vessel)",)):
    from cpue_helpers import standardize

    return lambda: standardize(frame, ["factor(month)", "factor(area)", *terms], "gamma").index["index"].to_numpy()


def ours_smooth(frame):
    return ours(frame, ["re(vessel)", "s(depth)"])


def field(frame, knots=200, mesh_check=False):
    from cpue_helpers import simulate, standardize

    options = {"grid": simulate.shifting_stock(1, 100)[1], "knots": knots, "mesh_check": mesh_check}
    return lambda: standardize(frame, "field(x, y, time=ar1)", "gamma", **options).index["index"].to_numpy()


def field_checked(frame):
    return field(frame, mesh_check=True)


def field_600(frame):
    return field(frame, 600)


def glum(frame):
    from glum import GeneralizedLinearRegressor

    design, offset = frame[FACTORS].astype("category"), np.log(frame["effort"])

    def fit():
        model = GeneralizedLinearRegressor(family="gamma", link="log", alpha=0, drop_first=True, robust=False)
        model.fit(design, frame["catch"], offset=offset, store_covariance_matrix=True)
        logs = np.append(0, model.coef_[:29])
        return np.exp(logs - logs.mean())

    return fit


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    fit, last = globals()[sys.argv[1]](pd.read_parquet(sys.argv[2])), {}
    seconds = timed(lambda: last.update(index=fit()), enough=5)
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
    print(json.dumps({"seconds": seconds, "gb": peak / 1e9, "index": last["index"].tolist()}))
