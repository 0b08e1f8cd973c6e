"""A delta index depends on no gear's unit of effort."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit
from support import ends

from cpue_helpers import standardize


def two_gears(metres=30.0, n=4000):
    """Simulated lines, by the hour, and nets, whose panels are each so many units long. The stock falls to 0.25."""
    rng = np.random.default_rng(4)
    frame = pd.DataFrame({"year": rng.integers(2001, 2007, n), "gear": rng.choice(["line", "net"], n)})
    is_net, effort, depth = frame["gear"] == "net", rng.lognormal(1, 0.4, n), rng.normal(size=n)
    stock = 0.25 ** ((frame["year"] - 2001) / 5)
    found = rng.random(n) < expit(-1 + 1.5 * np.log(effort) + np.log(stock) + 0.3 * depth)
    catch = found * effort * np.sqrt(stock) * np.where(is_net, 3, 1) * rng.gamma(3, 1 / 3, n)
    zone = rng.choice(["east", "west"], n)
    return frame.assign(zone=zone, depth=depth, effort=effort * np.where(is_net, metres, 1), catch=catch)


def fit(frame, terms=("factor(gear)", "depth"), **keys):
    return standardize(frame, terms, "delta-gamma", refits=False, **keys)


AREAS = pd.DataFrame({"zone": ["east", "west"], "size": [1.0, 4.0]})


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"terms": ["re(gear)"]},
        {"terms": ["factor(gear)", "log(effort)"]},
        {"terms": ["factor(gear)", "year:zone"], "areas": AREAS},
        {"terms": ["gear:zone"], "areas": AREAS},
    ],
)
def test_the_unit_of_one_gears_effort_does_not_matter(keys):
    panels, metres, kilometres = (fit(two_gears(unit), **keys) for unit in (1, 30, 0.03))
    columns = ["index", "se_log"]
    assert_allclose(metres.index[columns], kilometres.index[columns], 0.01 if "re(gear)" in str(keys) else 1e-5)
    assert ends(metres) == pytest.approx(ends(panels), 0.01)


def test_the_index_and_its_errors_are_those_of_predicting_each_record_at_its_gears_mean_effort():
    frame = two_gears().assign(found=lambda d: 1.0 * (d["catch"] > 0), log_effort=lambda d: np.log(d["effort"]))
    caught, terms = frame[frame["found"] > 0], "C(year) + gear + depth"
    chance = smf.glm(f"found ~ {terms} + log_effort", frame, family=sm.families.Binomial()).fit(tol=1e-12)
    gamma = sm.families.Gamma(sm.families.links.Log())
    size = smf.glm(f"catch ~ {terms}", caught, family=gamma, offset=caught["log_effort"]).fit(tol=1e-12)
    standard = frame.groupby("gear")["log_effort"].transform("mean").to_numpy()
    net, k = (frame["gear"] == "net").to_numpy(), len(chance.params)

    def log_index(b):
        others = [b[0] + b[6] * net + b[7] * frame["depth"] + b[8] * standard]
        others += [b[k] + b[k + 6] * net + b[k + 7] * frame["depth"] + standard]
        years = zip([0, *b[1:6]], [0, *b[k + 1 : k + 6]])
        logs = np.log([np.mean(expit(others[0] + one) * np.exp(others[1] + other)) for one, other in years])
        return logs - logs.mean()

    b = np.concatenate([chance.params, size.params])
    slopes = np.array([(log_index(b + step) - log_index(b - step)) / 2e-5 for step in 1e-5 * np.eye(len(b))])
    covariance = slopes[:k].T @ chance.cov_params() @ slopes[:k] + slopes[k:].T @ size.cov_params() @ slopes[k:]
    index = fit(two_gears()).index
    assert_allclose(index["index"], np.exp(log_index(b)), 1e-4)
    assert_allclose(index["se_log"], np.sqrt(np.diag(covariance)), 1e-3)
