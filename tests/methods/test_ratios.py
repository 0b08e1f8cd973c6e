import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from support import EXACT, SAME_METHOD, flagged, r, real, said, values
from validation import ratios as simulated

from cpue_helpers import InputError, publish, ratio_estimators
from cpue_helpers.lessons import petrere
from cpue_helpers.methods.ratios.estimators import all_estimators


def landings(seed=1, samples=10, b=1, intercept=0):
    catch, effort = petrere.landings(np.random.default_rng(seed), samples, "gamma", 1, b, intercept)
    return pd.DataFrame({"catch": catch.ravel(), "effort": effort.ravel(), "port": np.arange(catch.size) % 3})


def test_estimators_equal_weighted_least_squares_and_a_literal_jackknife():
    frame = landings(samples=1)
    found, (catch, effort) = (
        ratio_estimators(frame).estimates.set_index("estimator"),
        frame[["catch", "effort"]].to_numpy().T,
    )
    for name, power in (("cpue1", 2), ("cpue2", 1), ("cpue3", 0)):
        fit = sm.WLS(catch, effort, effort**-power).fit()
        assert_allclose(found.loc[name, ["estimate", "se"]], [*fit.params, *fit.bse], EXACT)
    for name, weight in (("jackknife2", 1), ("jackknife3", effort)):
        top, bottom = catch * weight, effort * weight
        pseudo = pd.Series(
            [
                30 * top.sum() / bottom.sum() - 29 * np.delete(top, i).sum() / np.delete(bottom, i).sum()
                for i in range(30)
            ]
        )
        assert_allclose(found.loc[name, ["estimate", "se"]], [pseudo.mean(), pseudo.sem()], EXACT)
    assert_allclose(found[["estimate", "se"]].T, all_estimators(catch, effort), EXACT)


def test_order_units_and_groups():
    frame = landings()
    first = ratio_estimators(frame, "port")
    second = ratio_estimators(frame.sample(frac=1, random_state=1).eval("effort = effort * 60"), "port")
    assert_allclose(first.estimates[["estimate", "se"]], 60 * second.estimates[["estimate", "se"]])
    assert values(first.checks)["variance_power"] == pytest.approx(values(second.checks)["variance_power"], 1e-4)
    assert_allclose(
        first.estimates.query("port == 1")["se"], ratio_estimators(frame.query("port == 1")).estimates["se"]
    )


@pytest.mark.parametrize(
    ("b", "intercept", "best"), [(0, 0, "cpue3"), (1, 0, "cpue2"), (2, 0, "cpue1"), (1, 1, "ancova")]
)
def test_the_recommendation_follows_the_variance_and_the_intercept(b, intercept, best):
    result = ratio_estimators(landings(samples=200, b=b, intercept=intercept), "port")
    assert result.recommended == best
    assert values(result.checks)["variance_power"] == pytest.approx(b, abs=0.3)
    assert values(result.checks)["intercept"] == pytest.approx(intercept, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("catches", ["rare counts", "delta-lognormal", "gamma"])
@pytest.mark.parametrize("design", [{"n": 100, "size": 1, "sd": 0}, {"n": 10}])
def test_the_intercept_test_holds_its_size(catches, design):
    assert simulated.rejections(200, catches, years=4, **design) <= 7.5


@pytest.mark.slow
@pytest.mark.parametrize("design", [{"n": 100, "size": 1, "sd": 0}, {"n": 20}])
def test_the_intercept_test_has_power(design):
    assert simulated.rejections(30, "counts", intercept=0.4, **design) >= 80


def test_a_good_year_of_short_trips_is_no_intercept():
    frame = landings(samples=20).assign(year=2000)
    good = frame.assign(year=2001, effort=frame["effort"] / 3, catch=frame["catch"] * 2 / 3)
    assert ratio_estimators(pd.concat([frame, good], ignore_index=True), "port").recommended != "ancova"


def uneven_ports():
    """A rich port with an intercept, and a poor one with long trips, which parallel lines would put below zero."""
    rng, port = np.random.default_rng(1), np.repeat(["poor", "rich"], [100, 400])
    effort = rng.uniform(1, 5, 500) + 4 * (port == "poor")
    catch = np.where(port == "poor", 0.05, 5) * (4 + 2 * effort) * rng.gamma(8, 1 / 8, 500)
    return pd.DataFrame({"port": port, "effort": effort, "catch": catch})


def test_the_ancova_finds_a_poor_groups_catch_and_never_goes_below_zero():
    frame = uneven_ports()
    found, truth = ratio_estimators(frame, "port").ancova, np.array([0.05, 5]) * (4 + 2 * frame["effort"].mean())
    assert_allclose(found["adjusted_catch"], truth, 0.2)
    assert (found["lower"] > 0).all()


def test_the_paper_and_the_summary_tabulate_the_ancova_that_they_advise(tmp_path):
    result = ratio_estimators(uneven_ports(), "port", confidential=False)
    assert result.recommended == "ancova"
    publish(result, tmp_path)
    blocks = json.loads((tmp_path / "paper.json").read_text(encoding="utf-8"))["parts"]["appendix"]
    (table,) = [block for block in blocks if block.get("name") == "table estimates"]
    assert "analysis of covariance" in table["caption"]
    assert_allclose([float(row[1]) for row in table["rows"]], result.ancova["adjusted_catch"], 0.01)
    assert_allclose(result.estimates_shown["adjusted_catch"], result.ancova["adjusted_catch"])


def test_the_yearly_series_is_the_ancovas_when_trips_shorten():
    rng, year = np.random.default_rng(1), np.repeat([2000, 2001], 300)
    effort = rng.uniform(1, 6, 600) + 3 * (year == 2000)
    frame = pd.DataFrame({"year": year, "effort": effort, "catch": (4 + 2 * effort) * rng.gamma(50, 1 / 50, 600)})
    assert_allclose(ratio_estimators(frame, "year").yearly["index"], 4 / effort.mean() + 2, 0.03)


@pytest.mark.slow
def test_ancova_equals_a_survey_regression_in_r():
    frame = simulated.landings(np.random.default_rng(1), "gamma", n=60, years=3, intercept=0.5, drift=1)
    expected = r(
        """d$x <- log(d$effort / mean(d$effort))
        fit <- svyglm(catch ~ 0 + factor(year) + x + I(x^2), svydesign(~trip, weights = ~1, data = d),
                      family = quasipoisson, control = list(epsilon = 1e-12))
        data.frame(catch = exp(coef(fit)), se = exp(coef(fit)) * SE(fit))[1:3, ]""",
        ["survey"],
        d=frame,
    )
    found = ratio_estimators(frame, "year").ancova
    assert_allclose(found["adjusted_catch"], expected["catch"], SAME_METHOD)
    assert_allclose(found["se"], expected["se"], 0.05)  # Ours never lets the curve's error lower a group's.


@pytest.mark.slow
def test_the_ancova_covers_and_its_tests_hold_their_size():
    coverage, *sizes = simulated.of_ancova(60, "gamma", n=10)
    assert 92 <= coverage <= 98.5 and max(sizes) <= 12


@pytest.mark.slow
@pytest.mark.parametrize("by", [[], ["year"], ["month"], ["cfv"], ["year", "month"]])
@pytest.mark.parametrize("species", ["POP", "LST"])
def test_real_tows_give_ordered_limits_in_any_grouping(species, by):
    columns = {"date": "date", "catch": species, "effort": "eff"}
    result = ratio_estimators(real("bc_trawl.rda"), by, columns=columns, refits=False, quiet=True)
    for table, name in ((result.estimates, "estimate"), (result.ancova, "adjusted_catch")):
        assert table[name].ge(0).all() and table["upper"].dropna().gt(0).all()
        assert table.dropna(subset="upper").eval(f"0 <= lower <= {name} <= upper").all()


def test_blanks_with_no_zeros_are_flagged_even_if_every_year_has_as_many():
    frame = landings().assign(year=2000 + np.arange(300) // 100)
    frame["catch"] = frame["catch"].mask(frame["port"] == 0)
    assert "blank catches" in flagged(ratio_estimators(frame, "year"))


def test_concentration_exceeds_one_when_effort_goes_where_rates_are_high():
    assert ratio_estimators(pd.DataFrame({"catch": [1, 27], "effort": [1, 9]})).concentration["concentration"][
        0
    ] == pytest.approx(2.8 / 2)


def test_single_records_and_empty_groups_are_flagged():
    result = ratio_estimators(pd.DataFrame({"catch": [4, 0, 0], "effort": [2, 1, 3], "port": [*"abb"]}), "port")
    assert result.estimates["se"].isna().tolist() == [True] * 5 + [False] * 5
    assert said(result, "Fewer than 10") and result.recommended == "jackknife2"
    with pytest.raises(InputError, match="row id"):
        ratio_estimators(landings(samples=400).reset_index(), "index")
