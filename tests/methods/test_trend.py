"""An index's trend, recent level and scatter: their numbers, their words, and whether two indices' trends differ."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg
from validation import trends_and_depletion as validation

import cpue_helpers as cpue
from cpue_helpers.core import scatter
from cpue_helpers.core.log_index import LogIndex
from cpue_helpers.core.trend import Trend

TIME = np.arange(17)


def trend(logs, se=0.05):
    return Trend(LogIndex(2003 + np.arange(len(logs)), np.asarray(logs, float), se**2 * np.eye(len(logs))))


@pytest.mark.parametrize(
    ("logs", "words"),
    [
        ([0.3, *np.resize([-0.2, 0.2, 0], 15), -0.2], "shows no clear trend from 2003 to 2019"),
        (np.log(0.95) * TIME, "fell from 2003 to 2019 (-5.0% a year, 95% interval -5.5% to -4.5%)"),
        (np.log(1.03) * TIME, "rose from 2003 to 2019 (+3.0% a year"),
        (-((TIME - 7) ** 2) / 80, "rose to a peak around 2010 and then fell, so one trend"),
        (((TIME - 9) ** 2) / 80, "fell to a low around 2012 and then rose"),
        (-(TIME**2) / 200, "The index fell from 2003"),
        (np.log([1, 0.6]), "fell by 40% from 2003 to 2004"),
        (np.log([1, 0.95]), "shows no clear change"),
    ],
)
def test_the_words_follow_the_shape(logs, words):
    found = trend(logs)
    assert words in found.sentence and ("cannot show a trend" in found.sentence) == (len(logs) == 2)
    assert bool(found.recent_sentence) == bool(found.cv_sentence) == (len(logs) > 2)


def test_the_recent_level_is_a_ratio_of_means():
    assert (
        trend(np.log([10] * 7 + [5] * 3)).recent_sentence
        == "The last three years average 41% below the long-term mean."
    )
    assert trend(np.log([1, 1, 1, 1.4])).recent_sentence == "The last year is 27% above the mean."
    assert trend(np.log([1, 1, 1, 1.1]), 0.3).recent_sentence.endswith("which is within sampling error.")


def test_without_sampling_errors_or_autocorrelation_it_is_least_squares_and_lowess():
    logs = np.random.default_rng(1).normal(0, 0.1, 17) + 0.2 * (-1) ** TIME + TIME / 20
    found, line = trend(logs, 0), sm.OLS(logs, sm.add_constant(TIME)).fit()
    np.testing.assert_allclose(found.slope, [line.params[1], *line.conf_int()[1]])
    np.testing.assert_allclose(
        scatter.smoother(TIME) @ logs, sm.nonparametric.lowess(logs, TIME, it=0)[:, 1], atol=1e-9
    )


def test_autocorrelated_scatter_is_that_of_restricted_maximum_likelihood():
    """The restricted likelihood is written out here in its textbook form, and searched on a grid."""
    rng, design = np.random.default_rng(4), sm.add_constant(TIME)
    sampling = np.diag(rng.uniform(0.02, 0.2, 17) ** 2)
    logs = rng.multivariate_normal(TIME / 30, 0.04 * linalg.toeplitz(0.2**TIME) + sampling) + np.sin(TIME) / 4

    def deviance(variance, autocorrelation):
        covariance = variance * linalg.toeplitz(autocorrelation**TIME) + sampling
        fit = sm.GLS(logs, design, covariance).fit()
        return np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(fit.normalized_cov_params)[1] + fit.ssr

    grid = product(np.geomspace(0.02, 0.3, 50), scatter.AUTOCORRELATIONS)
    variance, autocorrelation = min(grid, key=lambda each: deviance(*each))
    found = scatter.about_regression(design, TIME, logs, sampling)
    assert found.autocorrelation == autocorrelation > 0 and found.variance == pytest.approx(variance, rel=0.04)


@pytest.mark.slow
def test_autocorrelation_seldom_makes_a_trend_a_peak_or_a_recent_change():
    found = validation.claims(validation.simulated_trends(20, 0.2, 0.5, 300))
    assert 0.05 < found["rose or fell"] < 0.14 and found["peak or low"] < 0.06 and found["recent level"] < 0.15


@pytest.mark.parametrize("years", [8, 12, 30])
@pytest.mark.parametrize("falls_at", [3, -3])
def test_an_abrupt_collapse_is_a_fall_though_no_line_fits_it(years, falls_at):
    logs = np.random.default_rng(1).normal(0, 0.05, years)
    logs[falls_at:] -= 3
    assert trend(logs).sentence.startswith("The index fell") and "within" not in trend(logs).recent_sentence


def test_a_recent_level_within_the_scatter_says_so():
    found = trend(np.log(np.resize([1.4, 0.7], 17)), 0.01).recent_sentence
    assert (
        found
        == "The last three years average 9% above the long-term mean, which is within the variation between years."
    )


@pytest.mark.slow
@pytest.mark.parametrize("process", [0, 0.25])
def test_a_flat_stock_seldom_gets_a_trend_or_a_peak_and_its_cv_is_found(process):
    rng, sd = np.random.default_rng(1), np.hypot(0.1, process)
    found = [trend(rng.normal(0, sd, 17), 0.1) for _ in range(500)]
    assert 0.015 < np.mean([each.slope.is_clear for each in found]) < 0.08
    assert np.mean([bool(each.turn) for each in found]) < 0.06
    assert np.mean([each.smooth_cv for each in found]) == pytest.approx(np.sqrt(np.expm1(sd**2)), rel=0.04)
    assert found[0].sampling_cv == pytest.approx(0.10025, abs=1e-5)


def test_other_models_are_given_as_a_range():
    others = [pd.Series(rate**TIME, 2003 + TIME) for rate in (0.99, 1.02)]
    assert trend(0 * TIME).among(others, "In 2 runs") == (
        "In 2 runs, the trend ranges from -1.0% to +2.0% a year, and the last three years are between 7% below "
        "and 14% above the mean."
    )
    assert "are 7% to 14% above the mean" in trend(0 * TIME).among([others[1], others[1] ** 0.5], "In 2 runs")


@pytest.mark.slow
def test_trends_differ_only_beyond_their_errors():
    rng, differ = np.random.default_rng(1), []
    for gap in [0] * 100 + [0.04] * 20:
        tables = {
            name: pd.DataFrame({"year": TIME + 2003, "index": np.exp(np.sin(TIME) + b * TIME + rng.normal(0, 0.1, 17))})
            for name, b in (("a", 0), ("b", gap))
        }
        found = cpue.compare({"a": tables["a"].assign(se_log=0.1), "b": tables["b"].assign(cv=0.1)})
        differ.append(found.table["trends_differ"][1])
    assert np.mean(differ[:100]) < 0.09 and all(differ[100:]) and "The trend of “b” differs" in found.finding


@pytest.mark.slow
def test_a_result_leads_with_its_trend_and_allows_for_creep():
    fit = cpue.standardize("simulated_logbook", ["factor(vessel)"], "tweedie", creep=2, step="quarter", refits=False)
    slope = np.polyfit(fit.annual["year"], np.log(fit.annual["index"]), 1)[0]
    assert fit.trend.slope.value == pytest.approx(slope) and fit.finding.startswith(fit.trend.sentence)
