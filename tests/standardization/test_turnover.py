"""A random vessel effect credits part of a fleet's improvement to the stock. The index must say so, or allow for it."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import check_of, ends, flagged, said
from validation.random_effects import fleet_run, lakes, renewed_fleet

from cpue_helpers import simulate, standardize
from cpue_helpers.methods.standardization.checks.score_tests import Columns, OneStepEstimate, Working

TERMS = ["factor(area)", "log(depth)", "re(vessel)"]
TREND = "trend in random effect"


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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_steady_fleet_is_seldom_flagged():
    flagged = [said(standardize(logbook("lognormal", 0, seed), TERMS), "assumes no such trend") for seed in range(40)]
    assert np.mean(flagged) <= 0.125


def test_vessels_that_all_fished_the_same_years_cannot_trend():
    frame = pd.DataFrame([(y, v) for y in range(6) for v in "abcde" for _ in range(4)], columns=["year", "vessel"])
    catch = np.random.default_rng(1).lognormal(frame["vessel"].map(ord) - 97, 0.2)
    assert not standardize(frame.assign(catch=catch, effort=1.0), ["re(vessel)"]).warnings


@pytest.mark.parametrize("creep", [0, 2])
def test_the_flag_gives_both_indices_and_the_fix_without_refits(creep):
    frame, _ = renewed_fleet(1, 0.9, 6, 15)
    random, fixed = (
        standardize(frame, [term], "gamma", refits=False, creep=creep) for term in ("re(vessel)", "factor(vessel)")
    )
    flag = check_of(random, TREND)
    assert flag.outcome == "flagged" and flag.fix == {"terms": ["factor(vessel)"]}
    quoted = re.search(r"2015 is (\S+) times that of 2001 with `re.*and (\S+) times with `factor", flag.evidence)
    assert_allclose([float(each) for each in quoted.groups()], [ends(random), ends(fixed)], 0.003)
    assert ends(random) > 1.3 * ends(fixed)


def test_where_vessels_come_and_go_the_trend_is_no_surer_than_with_fixed_effects():
    frame, _ = renewed_fleet(2, 0, 4, 6, "lognormal")
    random, fixed = (standardize(frame, [term], refits=False) for term in ("re(vessel)", "factor(vessel)"))
    own, robust, theirs = (
        np.log(upper / lower)
        for _, lower, upper in (random.ratio(2015, robust=False), random.ratio(2015), fixed.ratio(2015))
    )
    assert own < 0.7 * theirs < 0.8 * robust
    assert not random.flags and said(random, "allow for a trend", "factor(vessel)")


def test_a_generation_of_better_vessels_is_found_though_the_last_are_like_the_first():
    frame, _ = renewed_fleet(3, 0, 6, 10, boats=40, sd=0.1)
    era = frame.groupby("vessel")["year"].transform("mean")
    frame["catch"] *= np.exp(0.9 * np.exp(-(((era - 2008) / 4) ** 2)))
    assert TREND in flagged(standardize(frame, ["re(vessel)"], "gamma", refits=False))


def test_fixed_effects_that_cannot_be_fitted_are_not_offered():
    frame, _ = renewed_fleet(1, 1.5, 5, 15)
    frame["vessel"] += 1000 * (frame["year"] > 2008)
    flag = check_of(standardize(frame, ["re(vessel)"], "gamma", refits=False), TREND)
    assert flag.outcome == "flagged" and flag.fix is None and "cannot be fitted" in flag.remedy


def test_trips_and_sites_of_random_years_keep_the_models_errors():
    trips = lakes(1, "gamma", 0.5, repeats=5)
    sites = trips.assign(year=np.random.default_rng(1).permutation(trips["year"]))
    sites["catch"] = np.random.default_rng(2).gamma(2, sites["effort"] * np.exp(np.sin(sites["lake"])))
    for frame in (trips, sites):
        result = standardize(frame, ["re(lake)"], "gamma", refits=False)
        assert not result.flags
        assert_allclose(result.index["se_log_robust"], result.index["se_log"])


def test_the_comparison_depends_on_no_order_name_or_unit():
    frame, _ = renewed_fleet(4, 0.5, 5)
    other = frame.sample(frac=1, random_state=1)
    other = other.assign(vessel="boat " + (997 - other["vessel"]).astype(str), catch=1000 * other["catch"])
    a, b = (standardize(each, ["re(vessel)"], "gamma", refits=False) for each in (frame, other))
    assert check_of(a, TREND).evidence == check_of(b, TREND).evidence
    assert_allclose(a.index["upper"], b.index["upper"], 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("gain", "tenure"), [(0.3, 8), (0.6, 3), (0.9, 3)])
def test_few_runs_are_wrong_without_a_flag(gain, tenure):
    assert np.mean([fleet_run(seed, gain, tenure, 4, "gamma")["silent"] for seed in range(60)]) <= 0.1
