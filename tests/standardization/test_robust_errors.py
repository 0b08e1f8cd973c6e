"""Intervals are robust by default: to correlated records, to weights, and to scatter that the family does not have."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support import check_of, flagged
from validation import faults
from validation.robust_errors import by_vessel, coverage, logbook

import cpue_helpers as cpue
from cpue_helpers import standardize


def fit(frame, terms="factor(vessel)", family="gamma", **keys):
    return standardize(frame, terms, family, refits=False, **keys)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["10 vessels", "10 trips a year", "10 patches", "weights of minutes"])
def test_robust_intervals_cover(name):
    found = pd.DataFrame([coverage(name, family, range(12)) for family in ("gamma", "poisson", "delta-gamma")])
    assert found["model"].mean() < 75 and 91 < found["robust"].mean() < 98.5


def test_cluster_robust_errors_are_those_of_the_design():
    """Each year's mean of 10 groups of 50 has the variance 0.25 / 10 + 1 / 500, less a share for the centring."""
    rng, group = np.random.default_rng(1), np.arange(50_000) // 50
    frame = pd.DataFrame({"year": 1900 + group // 10, "vessel": group % 10, "effort": 1.0})
    frame["catch"] = np.exp(0.5 * rng.standard_normal(1000)[group] + rng.standard_normal(50_000))
    result = fit(frame, family="lognormal")
    assert_allclose(result.index["se_log_robust"], np.sqrt((0.025 + 0.002) * 0.99), 0.04)
    # A vessel's effect is a mean over its 100 years.
    se = np.log(result.effects["upper"] / result.effects["effect"]) / 1.96
    assert_allclose(se, np.sqrt((0.25 + 1 / 50) / 100 * 0.9), 0.04)


@pytest.mark.parametrize("family, weighted", [("poisson", False), ("poisson", True), ("gamma", True)])
def test_sandwich_errors_are_those_of_statsmodels(family, weighted):
    frame = logbook(1, family, years=5, records=1500, noise=(0.5, 0.5))[0][["year", "vessel", "effort", "catch"]]
    frame["w"] = by_vessel(frame) if weighted else 1.0
    index = fit(frame, family=family, weights="w" if weighted else None).index
    kind = {"poisson": sm.families.Poisson, "gamma": sm.families.Gamma}[family](sm.families.links.Log())
    model = smf.glm(
        "catch ~ 0 + C(year) + C(vessel)", frame, family=kind, exposure=frame["effort"], var_weights=frame.w
    )
    centring = np.eye(5) - 1 / 5
    theirs = centring @ model.fit(cov_type="HC0").cov_params().to_numpy()[:5, :5] @ centring
    assert_allclose(index["se_log_robust"], np.sqrt(np.diag(theirs)), 0.05)
    assert not np.allclose(index["se_log"], index["se_log_robust"], 0.1)


def test_robust_errors_reach_the_limits_the_figure_the_finding_the_exports_and_the_depletion(tmp_path):
    result = fit(logbook(1, "gamma", ["patches"])[0], candidates=[])
    index = result.index
    assert (index["se_log_robust"] > 1.5 * index["se_log"]).all() and not result.flags
    assert_allclose(np.log(index["upper"] / index["lower"]) / 3.92, index["se_log_robust"], 1e-3)
    assert_allclose(np.sqrt(np.diag(result.covariance)), index["se_log"])
    assert_allclose(np.sqrt(np.diag(result.robust_covariance)), index["se_log_robust"])
    assert result.plot().collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(index["upper"].max())
    (_, lower, upper), (_, plain, _) = result.ratio(2010), result.ratio(2010, robust=False)
    assert f"95% interval {lower:.0%} to {upper:.0%})" in result.finding and lower < plain
    for keys, column in (({}, "se_log_robust"), ({"errors": "model"}, "se_log")):
        cpue.publish(result.update(exports=keys), tmp_path / column)
        assert_allclose(pd.read_csv(tmp_path / column / "exports/jabba_se.csv")["index"], index[column])
    wide, narrow = (
        cpue.depletion(table, {"mean": 1, "sd": 0.001}, extra_cv=0).depletion
        for table in (index, index[["year", "index", "se_log"]])
    )
    assert np.log(wide["upper"] / wide["lower"])[0] > 1.5 * np.log(narrow["upper"] / narrow["lower"])[0]


def test_robust_errors_equal_the_models_where_it_is_right():
    for terms, clusters in (("factor(vessel)", []), ("factor(vessel), re(trip)", ["trips"])):
        result = fit(logbook(2, "gamma", clusters)[0], terms)
        assert result.index["se_log_robust"].equals(result.index["se_log"]) and not result.flags


def test_trips_are_allowed_for_and_only_noted_whatever_their_header():
    frame = logbook(2, "gamma", ["trips"])[0].drop(columns=["lon", "lat"])
    result, other = fit(frame), fit(frame.rename(columns={"trip": "marea"}).sample(frac=1, random_state=1))
    check, times = check_of(other, "errors shared by marea"), (other.index["se_log_robust"] / other.index["se_log"])
    assert check.outcome == "noted" and not other.flags
    assert float(check.evidence.split("about ")[1].split()[0]) == pytest.approx(times.mean(), abs=0.15)
    assert_allclose(other.index["upper"], result.index["upper"], 1e-6)


@pytest.mark.parametrize("family", ["gamma", "poisson", "delta-gamma", "poisson-link-gamma"])
@pytest.mark.parametrize("terms", ["factor(vessel)", "re(vessel)"])
def test_small_equal_weights_change_neither_the_index_nor_its_limits(family, terms):
    frame = logbook(3, family, years=6)[0].assign(w=1 / 30)
    plain, weighted = fit(frame.drop(columns="w"), terms, family), fit(frame, terms, family, weights="w")
    assert_allclose(weighted.index["index"], plain.index["index"], 1e-4)
    assert_allclose(weighted.index["se_log_robust"], plain.index["se_log"], 0.2)
    assert flagged(weighted) == flagged(plain)


@pytest.mark.parametrize("family", ["poisson", "negative-binomial", "delta-gamma"])
def test_large_equal_weights_change_neither_under_fixed_effects(family):
    frame = logbook(3, family, years=6)[0].assign(w=30)
    plain, weighted = fit(frame.drop(columns="w"), family=family), fit(frame, family=family, weights="w")
    assert_allclose(weighted.index["index"], plain.index["index"], 1e-4)
    assert_allclose(weighted.index["se_log_robust"], plain.index["se_log"], 0.2)
    assert not weighted.flags


def test_a_poisson_models_limits_do_not_depend_on_the_unit_of_amounts():
    frame = logbook(3, "gamma", years=6)[0]
    kg, tonnes = (fit(frame.assign(catch=frame["catch"] * unit), family="poisson").index for unit in (1, 0.001))
    assert_allclose(tonnes[["lower", "upper"]], kg[["lower", "upper"]], 1e-4)


def test_each_region_has_robust_errors_of_its_own():
    """With weights of 1/n the model takes all cells to be equally precise. A cell's mean has the variance 1/n."""
    rng, n = np.random.default_rng(1), {"north": 40, "south": 640}
    frame = pd.DataFrame([(2000 + year, zone) for year in range(12) for zone in n for _ in range(n[zone])])
    frame = frame.set_axis(["year", "zone"], axis="columns").assign(effort=1.0, w=lambda d: 1 / d["zone"].map(n))
    frame["catch"] = rng.lognormal(0, 1, len(frame))
    areas = pd.DataFrame({"zone": list(n), "size": 1.0})
    regions = fit(frame, "year:zone", "lognormal", weights="w", areas=areas, regions="zone").regions
    errors = regions.groupby("region")["se_log_robust"].mean()
    assert errors["north"] == pytest.approx(40**-0.5, 0.12) and errors["south"] < 0.4 * errors["north"]
    assert_allclose(np.log(regions["upper"] / regions["index"]), 1.96 * regions["se_log_robust"], 1e-3)


def test_a_factor_without_a_role_is_tested_as_a_cluster():
    frame = faults.fishery(1, "gamma", faults.correlated_vessels, 0.4).frame()
    named = standardize(frame, "factor(vessel)", "gamma").index
    unnamed = standardize(frame.rename(columns={"vessel": "cell"}), "factor(cell)", "gamma").index
    assert_allclose(unnamed["se_log_robust"], named["se_log_robust"], 0.02)
    assert (unnamed["se_log_robust"] > 1.5 * unnamed["se_log"]).all()
