"""Coverage of a combined index, and how often its series seem to conflict.

Usage: python tests/validation/combination.py [REPLICATES]
"""

import sys

import numpy as np
import pandas as pd

from cpue_helpers import combine

# The process, the years, each series' extra SD, and the strata. Later series start later, and the second skips years.
CASES = {
    "free, two series": ("free", 20, [0.2, 0.2], 1),
    "free, two series, one much noisier": ("free", 20, [0.05, 0.35], 1),
    "free, two series, no extra noise": ("free", 20, [0, 0], 1),
    "free, two series, ten years": ("free", 10, [0.2, 0.2], 1),
    "free, three series": ("free", 15, [0.05, 0.2, 0.3], 1),
    "free, five series": ("free", 25, [0.1, 0.3, 0.2, 0.45, 0], 1),
    "walk, one survey": ("walk", 30, [0], 1),
    "walk, two series": ("walk", 20, [0.1, 0.3], 1),
    "walk, one survey of three strata": ("walk", 24, [0], 3),
}


def simulated(rng, n_years, extra_sds, n_strata=1):
    """A table of series, and the truth on the first one's scale: strata by years. A lone survey skips years."""
    truth, rows = np.exp(rng.normal(0, 0.15, (n_strata, n_years)).cumsum(axis=1) + np.arange(n_strata)[:, None] / 2), []
    for i, extra in enumerate(extra_sds):
        years = np.arange(2 * i, n_years) if len(extra_sds) > 1 else np.arange(n_years - 1, -1, -2)
        for k in range(n_strata):
            se = rng.uniform(0.05, 0.2, len(years)) * (1 if len(extra_sds) > 1 else 2)
            values = 10**i * truth[k, years] * np.exp(rng.normal(0, np.hypot(se, extra)))
            own = pd.DataFrame({"name": f"s{i}", "year": 2000 + years, "index": values, "se_log": se})
            rows.append(own.assign(stratum=f"k{k}") if n_strata > 1 else own)
    return pd.concat(rows, ignore_index=True), truth


def outcome(rng, process, n_years, extra_sds, n_strata):
    table, truth = simulated(rng, n_years, extra_sds, n_strata)
    result = combine(table, process, quiet=True)
    index, at, v = result.index, result.index["year"].to_numpy() - 2000, result.covariance.to_numpy()
    errors = np.log(index["index"].to_numpy() / truth.sum(axis=0)[at])
    found = {"year": np.mean((index["lower"] < truth.sum(axis=0)[at]) & (truth.sum(axis=0)[at] < index["upper"]))}
    found["last over first"] = abs(errors[-1] - errors[0]) < 1.96 * np.sqrt(v[0, 0] + v[-1, -1] - 2 * v[0, -1])
    found["conflict"] = any(flag.name == "conflicting trends" for flag in result.flags)
    if n_strata > 1:
        shares = (truth / truth.sum(axis=0))[:, at].ravel()
        found["share"] = np.mean((result.shares["share_lower"] < shares) & (shares < result.shares["share_upper"]))
    return found


def rates(case, replicates):
    rng = np.random.default_rng(1)
    return pd.DataFrame([outcome(rng, *CASES[case]) for _ in range(replicates)]).astype(float).mean()


if __name__ == "__main__":
    print(pd.DataFrame({case: rates(case, int(sys.argv[1]) if sys.argv[1:] else 150) for case in CASES}).T.round(3))
