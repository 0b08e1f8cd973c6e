"""How often a prior's 95% interval holds the beta of a new fishery. Run: python tests/validation/priors.py [runs]"""

import sys
from importlib import import_module

import numpy as np
import pandas as pd
from scipy import stats

import cpue_helpers as cpue

tuning = import_module("cpue_helpers.simulate.tuning")
SPREADS = {0.14: (0.12, 0.08), 0.33: (0.275, 0.183)}  # SD of beta, as in the example and in Harley et al.: its parts


def coverage(prior, sd):
    """The share of all fisheries whose beta lies within a prior's central 95%."""
    limits = stats.norm.interval(0.95, prior["mu"], prior["predictive_sd"])
    return np.diff(stats.norm.cdf(limits, tuning.MEAN_BETA, sd)).item()


def study(runs):
    """Each stock has two fleets at five ages for 9-16 years. Their ages share 30% of each series' error variance."""
    for sd, (tuning.SD_BETWEEN_FLEETS, tuning.SD_BETWEEN_AGES) in SPREADS.items():
        for stocks in (3, 10):
            for seed in range(runs):
                series = tuning.tuning(seed, stocks, ages=5, years=(9, 16), shared_error=0.3)[0]
                fits = cpue.structural_regression(series, quiet=True).estimates
                two_stage = cpue.meta_analysis(fits, quiet=True).priors.query(
                    "parameter == 'beta' and method == 'REML'"
                )
                joint = cpue.joint_model(series, draws=400, seed=seed, quiet=True)
                for _, prior in pd.concat([two_stage, joint.prior[: int(joint.converged)]]).iterrows():
                    yield sd, 2 * stocks, prior["method"], 100 * coverage(prior, sd)


if __name__ == "__main__":
    found = pd.DataFrame(
        study(int(sys.argv[1]) if sys.argv[1:] else 25), columns=["sd", "fleets", "method", "coverage"]
    )
    print(found.groupby(["method", "sd", "fleets"])["coverage"].agg(["mean", "sem", "size"]).round(1))
