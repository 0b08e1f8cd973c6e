"""A random vessel effect credits part of a fleet's improvement to the stock. That must never pass unflagged."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import said

from cpue_helpers import simulate, standardize
from cpue_helpers.methods.standardization.checks.relaxing import Columns, OneStepEstimate, Working

TERMS = ["factor(area)", "log(depth)", "re(vessel)"]


def logbook(family, improvement, seed=3):
    return simulate.logbook(seed, 2000, family, years=15, vessels=50, improvement=improvement, dome=False)[0]


def test_the_step_equals_least_squares_with_each_vessels_mean_year():
    frame = logbook("lognormal", 0.6)
    model = standardize(frame, ["re(vessel)"]).fitted
    era = (frame.groupby("vessel")["year"].transform("mean") - frame["year"].mean()).to_numpy()
    step = OneStepEstimate(Working(model.catch, frame["catch"].to_numpy()), Columns(values=era))
    part, z = (
        model.catch.moved_to(step.followed[0]),
        step.coefficients[0] / np.sqrt(model.catch.fit.scale * step.solver[0, 0]),
    )

    years, vessels = (pd.get_dummies(frame[name], dtype=float).to_numpy() for name in ("year", "vessel"))
    x = np.column_stack([years, era, vessels])
    penalty = np.r_[np.zeros(16), np.full(vessels.shape[1], model.catch.fit.smoothing[0])]
    inverse = np.linalg.inv(x.T @ x + np.diag(penalty))
    b = inverse @ x.T @ np.log(frame["catch"] / frame["effort"])
    assert_allclose(part.effects[0].finite, b[:15], 1e-6)
    assert z == pytest.approx(b[15] / np.sqrt(model.catch.fit.scale * inverse[15, 15]), 1e-6)


@pytest.mark.parametrize("family", ["lognormal", "gamma", "negative-binomial", "tweedie", "delta-gamma"])
@pytest.mark.parametrize(("improvement", "direction"), [(0.6, "lower"), (-0.6, "higher")])
def test_a_changing_fleet_is_flagged_with_about_the_change_that_a_refit_gives(family, improvement, direction):
    frame = logbook(family, improvement)
    result = standardize(frame, TERMS, family)
    assert result.index["flag"].str.contains("trend in random effect").all()
    assert said(result, f"% {direction} relative to 1996", "factor(vessel)")

    refit = standardize(frame.assign(era=frame.groupby("vessel")["year"].transform("mean")), [*TERMS, "era"], family)
    change = 100 * abs(refit.ratio(2010, 1996)[0] / result.ratio(2010, 1996)[0] - 1)
    evidence = result.checks.set_index("check")["evidence"]["trend in random effect"]
    assert int(re.search(r"about (\d+)%", evidence)[1]) == pytest.approx(change, abs=1, rel=0.25)
    assert not said(refit, "assumes no such trend")


def test_a_steady_fleet_is_seldom_flagged():
    flagged = [said(standardize(logbook("lognormal", 0, seed), TERMS), "assumes no such trend") for seed in range(40)]
    assert np.mean(flagged) <= 0.125


def test_vessels_that_all_fished_the_same_years_cannot_trend():
    frame = pd.DataFrame([(y, v) for y in range(6) for v in "abcde" for _ in range(4)], columns=["year", "vessel"])
    catch = np.random.default_rng(1).lognormal(frame["vessel"].map(ord) - 97, 0.2)
    assert not standardize(frame.assign(catch=catch, effort=1.0), ["re(vessel)"]).warnings
