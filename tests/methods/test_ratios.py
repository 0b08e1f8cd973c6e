import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support import EXACT, said, values

from cpue_helpers import InputError, ratio_estimators
from cpue_helpers.lessons import petrere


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
        assert_allclose(
            found.loc[name, ["estimate", "se", "lower", "upper"]], [*fit.params, *fit.bse, *fit.conf_int()[0]], EXACT
        )
    for name, weight in (("jackknife2", 1), ("jackknife3", effort)):
        top, bottom = catch * weight, effort * weight
        pseudo = pd.Series(
            [
                30 * top.sum() / bottom.sum() - 29 * np.delete(top, i).sum() / np.delete(bottom, i).sum()
                for i in range(30)
            ]
        )
        assert_allclose(found.loc[name, ["estimate", "se"]], [pseudo.mean(), pseudo.sem()], EXACT)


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


def test_the_intercept_test_holds_its_size():
    p = np.array([values(ratio_estimators(landings(seed, 5, b=2)).checks)["p_intercept"] for seed in range(120)])
    assert 0.01 <= np.mean(p < 0.05) <= 0.11


def test_ancova_equals_statsmodels():
    frame = landings(b=0, intercept=1).eval("catch = catch + port / 4")
    result = ratio_estimators(frame, "port")
    weights = frame["effort"] ** -np.clip(values(result.checks)["variance_power"], 0, 2)
    pooled, parallel, separate = (
        smf.wls(f"catch ~ {right}", frame, weights=weights).fit()
        for right in ("effort", "effort + C(port)", "effort * C(port)")
    )
    assert_allclose(
        result.ancova["adjusted_catch"],
        parallel.predict(pd.DataFrame({"port": range(3), "effort": frame["effort"].mean()})),
        EXACT,
    )
    assert values(result.checks)["p_groups"] == pytest.approx(parallel.compare_f_test(pooled)[1])
    assert values(result.checks)["p_parallel_slopes"] == pytest.approx(separate.compare_f_test(parallel)[1])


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
