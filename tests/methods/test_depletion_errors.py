"""What a depletion's interval allows for, and how the errors and strata of its tables are read."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from support import said
from validation import trends_and_depletion as validation

from cpue_helpers import InputError, compare, depletion, standardize
from cpue_helpers.methods.interpretation import errors

EXACT = {"mean": 1, "sd": 0}
YEARS = np.arange(2001, 2013)
SMOOTH = pd.DataFrame({"year": YEARS, "index": 9 * 0.9 ** (YEARS - 2001), "se_log": 0.2})
ROUGH = SMOOTH.assign(index=SMOOTH["index"] * np.random.default_rng(1).lognormal(0, 0.4, 12), se_log=0.05)


def margin(result, reading="proportional"):
    row = result.depletion.set_index("reading").loc[reading]
    return np.log(row["upper"] / row["lower"]) / 2


def test_a_short_index_without_errors_gets_students_interval_about_a_line():
    short = ROUGH[:5].assign(se_log=0.0)
    line = sm.OLS(np.log(short["index"]), sm.add_constant(short["year"])).fit()
    assert margin(depletion(short, EXACT)) == pytest.approx(stats.t.ppf(0.975, 3) * np.sqrt(2 * line.scale), 1e-3)


def test_the_extra_cv_is_the_scatter_beyond_sampling_error_unless_it_is_given():
    result, trend = depletion(ROUGH, EXACT, survey=ROUGH), compare({"a": ROUGH, "b": SMOOTH.assign(se_log=0)}).gap("b")
    assert np.log1p(result.extra_cv**2) == pytest.approx(np.log1p(trend.smooth_cv**2) - 0.05**2)
    assert f"CV of {result.extra_cv:.0%} in the index and {result.extra_cv:.0%} in the survey (from" in result.finding
    assert margin(result, "survey") == pytest.approx(margin(result), 1e-3)
    assert_allclose(result.depletion["extra_cv"], result.extra_cv)
    given = result.update(extra_cv=0.1, survey_extra_cv=0)
    assert margin(given) == pytest.approx(1.96 * np.sqrt((0.05**2 + np.log(1.01)) * 2 / 3), 1e-3)
    assert margin(given, "survey") == pytest.approx(1.96 * 0.05 * np.sqrt(2 / 3), 1e-3) and "as given" in given.finding


def test_order_and_units_change_nothing():
    other = ROUGH.assign(index=1e6 * ROUGH["index"]).sample(frac=1, random_state=1)
    pd.testing.assert_frame_equal(depletion(other, EXACT).depletion, depletion(ROUGH, EXACT).depletion)


def test_one_imprecise_year_does_not_hide_the_scatter():
    vague = ROUGH.assign(se_log=np.where(YEARS == 2006, 2, 0.05))
    assert depletion(vague, EXACT).extra_cv == pytest.approx(depletion(ROUGH, EXACT).extra_cv, rel=0.35)


def test_two_years_cannot_show_their_scatter():
    assert [flag.name for flag in depletion(ROUGH[:2], EXACT).flags] == ["extra CV unknown"]
    assert not depletion(ROUGH[:2], EXACT, extra_cv=0.2).flags


@pytest.mark.slow
@pytest.mark.parametrize("years", [6, 20])
@pytest.mark.parametrize("sd", [0, 0.2])
def test_the_interval_covers_with_and_without_changes_in_catchability(years, sd):
    stock = np.geomspace(1, 0.5, years)
    indices = stock * np.random.default_rng(1).lognormal(0, np.hypot(0.05, sd), (600, years))
    assert 0.91 < np.mean([validation.covers(each, 0.05**2 * np.eye(years), stock) for each in indices]) < 0.98


@pytest.mark.parametrize("years", [2, 4, 12])
@pytest.mark.parametrize("change", [1, 0.5, 9])
def test_robust_errors_are_recovered_with_or_without_the_covariance(years, change):
    """A standardization's logs are centred. Its robust variances may be below the model's, as with weights."""
    centring, variances = np.eye(years) - 1 / years, np.linspace(0.01, 0.03, years)
    model, robust = (centring @ np.diag(each) @ centring for each in (variances, change * variances))
    index = pd.DataFrame({"year": YEARS[:years], "index": 1.0, "creep_factor": 1.0, "se_log": np.diag(model) ** 0.5})
    index["se_log_robust"] = np.diag(robust) ** 0.5
    for given in (None, *(pd.DataFrame(each, index["year"], index["year"]) for each in (model, robust))):
        assert_allclose(errors.covariance_of(index, given), robust, atol=1e-12)


def test_the_covariance_beside_an_index_is_taken_if_it_is_that_indexs(tmp_path):
    shared = pd.DataFrame(0.04 * 0.8 ** np.abs(np.subtract.outer(YEARS, YEARS)), pd.Index(YEARS, name="year"), YEARS)
    SMOOTH.to_csv(path := tmp_path / "index.csv", index=False)
    shared.to_csv(tmp_path / "covariance.csv")
    alone, whole = (margin(depletion(SMOOTH, EXACT, covariance=each)) for each in (None, shared))
    assert whole > 1.3 * alone and margin(depletion(path, EXACT)) == pytest.approx(whole)
    assert margin(depletion(path, EXACT, covariance="none")) == pytest.approx(alone)
    (4 * shared).to_csv(tmp_path / "covariance.csv")
    assert margin(result := depletion(path, EXACT)) == pytest.approx(alone) and "covariance" not in result.used


def test_a_year_without_an_error_still_counts():
    result = depletion(SMOOTH.assign(se_log=np.where(YEARS == 2012, np.nan, 0.2)), EXACT)
    assert result.recent_years == (2010, 2011, 2012) and said(result, "no standard error in 2012")
    assert margin(result) == pytest.approx(1.96 * 0.2 * np.sqrt(2 / 3), 1e-3)


LIMITS = {"lower": SMOOTH["index"] / np.exp(0.392), "upper": SMOOTH["index"] * np.exp(0.392)}


@pytest.mark.parametrize(
    ("given", "columns", "refusal", "settled"),
    [
        ({"var_log": 0.04}, {"se_log": "var_log"}, "holds variances", {"variance_log": "var_log"}),
        ({"se_log": 0.04} | LIMITS, {}, "holds variances", {"variance_log": "se_log"}),
        ({"se": 0.2}, {}, "index or of its log", {"se_log": "se"}),
        ({"se": 0.2 * SMOOTH["index"]}, {}, "index or of its log", {"se_index": "se"}),
        ({"variance": (0.2 * SMOOTH["index"]) ** 2}, {}, "index or of its log", {"variance_index": "variance"}),
    ],
)
def test_errors_that_have_two_readings_are_refused_until_they_are_named(given, columns, refusal, settled):
    table = SMOOTH.drop(columns="se_log").assign(**given)
    with pytest.raises(InputError, match=f"{refusal}.*{next(iter(settled))}"):
        depletion(table, EXACT, columns=columns)
    assert margin(depletion(table, EXACT, columns=settled)) == pytest.approx(1.96 * 0.2 * np.sqrt(2 / 3), 1e-3)


def test_an_error_that_contradicts_the_limits_is_refused():
    with pytest.raises(InputError, match="'se' and its columns lower and upper disagree"):
        depletion(SMOOTH.drop(columns="se_log").assign(se=SMOOTH["index"], **LIMITS), EXACT)


def survey(shares, common=100.0, common_share=0.5):
    """Of a constant stock, whose totals follow the strata that were sampled."""
    found = pd.DataFrame({"year": YEARS, "total": 200 * np.array(shares) ** 2, "se_log": 0.05, "share_of_area": shares})
    return found.assign(common_total=common, common_se_log=0.05, common_share=common_share)


@pytest.mark.parametrize("short", [0, 5, 11])
def test_a_survey_enters_only_by_comparable_values(short):
    given, flat = survey(np.where(np.arange(12) == short, 0.5, 1)), SMOOTH.assign(index=1.0)
    result = depletion(flat, EXACT, survey=given)
    assert_allclose(result.depletion["depletion"], 1, 1e-3)
    assert_allclose(result.trajectory["survey"].dropna(), 1, 1e-3)
    assert_allclose(result.depletion["extra_cv"], 0)
    assert_allclose(depletion(given, EXACT).trajectory["proportional"], 1)
    assert compare({"flat": flat, "survey": given}).table["largest_change"][1] == pytest.approx(0)


def test_strata_of_equal_size_are_not_the_same_strata():
    given = survey([0.75] * 12).assign(total=np.linspace(300, 100, 12))
    assert depletion(SMOOTH, EXACT, survey=given).depletion["depletion"].iloc[-1] == pytest.approx(1, 1e-3)


def test_a_survey_without_common_strata_gives_no_depletion():
    given = survey([1] * 11 + [0.5], np.nan, np.nan)
    result = depletion(SMOOTH, EXACT, survey=given)
    assert "survey" not in set(result.depletion["reading"]) and said(result, "gives no depletion")
    with pytest.raises(InputError, match="covers different strata"):
        depletion(given, EXACT)


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
def test_a_result_its_files_and_its_index_alone_agree(weighted):
    frame = validation.trips(1, 0, years=5)[0].assign(w=np.random.default_rng(1).lognormal(0, 1, 800))
    fit = standardize(frame, [], "gamma", weights="w" if weighted else None, refits=False, quiet=True)
    assert not np.allclose(fit.index["se_log_robust"], fit.index["se_log"], rtol=0.1)
    expected = np.log(np.divide(*fit.ratio(2005, 2001)[:0:-1])) / 2
    given = [(fit, None), (fit.index, fit.covariance), (fit.index, fit.robust_covariance), (fit.index, None)]
    found = [margin(depletion(index, EXACT, covariance=each, extra_cv=0, quiet=True)) for index, each in given]
    assert_allclose(found, expected, 0.02)
