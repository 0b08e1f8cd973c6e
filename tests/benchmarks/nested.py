"""Nested random effects, many time steps and `predict` with a field, each beside a peer. In CPU seconds on one thread.

Usage: python tests/benchmarks/nested.py [NAME ...]

The default takes about two minutes. `around` and `largest` take longer, and run only by name. Needs Linux, and R with
lme4 and glmmTMB.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
from timing import show

sys.path.insert(0, str(Path(__file__).parent.parent))
from observers import monthly_tows, observed_trips
from support import r

from cpue_helpers import simulate, standardize

NESTED = ("re(vessel)", "re(trip)")
IN_R = {"re(vessel)": "(1 | vessel)", "re(trip)": "(1 | trip)", "re(year:vessel)": "(1 | year:vessel)"}
FAMILIES = {"poisson": "poisson", "negative-binomial": "nbinom2", "tweedie": "tweedie"}


def seconds(work):
    start = time.process_time()
    found = work()
    return time.process_time() - start, found


def _measured(tables, terms, family, options):
    warnings.simplefilter("ignore")
    standardize(observed_trips(100, 20, family), NESTED, family)  # This loads the libraries.
    frame, grid = tables if isinstance(tables, tuple) else (tables, None)
    fitting, fit = seconds(lambda: standardize(frame, terms, family, grid=grid, **options))
    predicting = seconds(fit.predict)[0]
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return {"seconds": fitting, "predict": predicting, "gb": peak, "index": fit.index["index"].to_numpy()}


def ours(tables, terms, family, **options):
    """The whole default call, in a new process so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, tables, terms, family, options).result()


def peer(frame, terms, family):
    """The name, seconds and any index of the fit alone. A delta model is two fits."""
    right = " + ".join(["0 + year", *(IN_R.get(term, term) for term in terms)])
    tmb = f"glmmTMB(catch ~ {right} + offset(log(effort))"
    calls = {
        "lognormal": f"fixef(lmer(log(catch / effort) ~ {right}, d))",
        "delta-gamma": f"""{{{tmb}, d[d$catch > 0, ], Gamma("log"))
            glmmTMB(catch > 0 ~ {right} + log(effort), d, binomial); NA}}""",
    }
    name, call = "lme4" if family == "lognormal" else "glmmTMB", calls.get(family)
    call = call or f"fixef({tmb}, d, {FAMILIES[family]}))$cond"
    script = f"""d$year <- factor(d$year)
    time <- system.time(b <- {call})
    data.frame(seconds = time[[1]] + time[[2]], logs = b[seq_len(nlevels(d$year))])"""
    found = r(script, [name], d=frame)
    return name, found["seconds"][0], np.exp(found["logs"] - found["logs"].mean()).to_numpy()


def against_peer(trips, family, terms=NESTED, shared=0.0):
    frame = observed_trips(trips, trips // 9, family, shared=shared)
    own, (name, theirs, index) = ours(frame, terms, family), peer(frame, terms, family)
    note = f"peak {own['gb']:.2f} GB"
    if np.isfinite(index).all():
        note += f"; indices differ by {np.abs(own['index'] / index - 1).max():.0e}"
    what = f"{' + '.join(terms)}, {family}, {trips:,} trips" + (f", {shared:.0%} of sets crossed" if shared else "")
    show(what, own["seconds"], name, theirs, note)


@cache
def at_size(trips, family):
    return ours(observed_trips(trips, trips // 9, family), NESTED, family)


def scaled(trips, family):
    own = at_size(trips, family)
    note = f"peak {own['gb']:.2f} GB; predict {own['predict']:.2f} s"
    show(f"{family}, {trips:,} trips", own["seconds"], "itself, 9,000", at_size(9000, family)["seconds"], note)


def nested():
    against_peer(9000, "lognormal")
    against_peer(9000, "lognormal", shared=0.03)
    against_peer(9000, "delta-gamma")
    scaled(100_000, "lognormal")


def steps():
    short, long = (
        ours(monthly_tows(100_000, years)[0], "factor(vessel)", "gamma", step="month") for years in (10, 125)
    )
    show("1,500 months", long["seconds"], "itself, 120", short["seconds"], f"peak {long['gb']:.2f} GB")


def predict():
    tables = simulate.shifting_stock(1, 100_000, "delta-gamma", years=25)[:2]
    own = ours(tables, "field(x, y, time=ar1)", "delta-gamma", knots=200, mesh_check=False, refits=False)
    show("predict after a delta field fit", own["predict"], "that fit", own["seconds"])


def around():
    against_peer(9000, "lognormal", ("re(vessel)", "re(year:vessel)"))
    against_peer(9000, "lognormal", ("re(vessel)", "re(year:vessel)", "re(trip)"))
    against_peer(1800, "lognormal", ("factor(vessel)", "re(trip)"))
    for family in FAMILIES:
        against_peer(1800, family)


def largest():
    scaled(100_000, "delta-gamma")
    scaled(200_000, "lognormal")
    options = {"step": "month", "refits": False}
    short, long = (ours(monthly_tows(100_000, n), "field(x, y, time=ar1)", "gamma", **options) for n in (10, 125))
    show("1,500 months with a field", long["seconds"], "itself, 120", short["seconds"], f"peak {long['gb']:.2f} GB")


if __name__ == "__main__":
    print("| task | ours | peer | theirs | ratio | |\n|---|---|---|---|---|---|")
    for benchmark in sys.argv[1:] or ["nested", "steps", "predict"]:
        globals()[benchmark]()
