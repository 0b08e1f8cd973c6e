"""A year without a catch is an observation: in the trend, the depletion, a survey's reading and comparisons."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cpue_helpers as cpue
from cpue_helpers import InputError
from cpue_helpers.core.trend import Trend
from cpue_helpers.methods.common import seasons
from cpue_helpers.methods.common.draft import Draft
from cpue_helpers.report import reconciling

EXACT = {"mean": 1, "sd": 0}
STEADY, GONE = [2.0] * 12, [2.0] * 9 + [0] * 3


def table(values, limit=0.06, se=0.0):
    values = np.array(values, float)
    upper, se_log = np.where(values > 0, values * np.exp(1.96 * se), limit), np.where(values > 0, se, np.nan)
    return pd.DataFrame({"year": 2001 + np.arange(len(values)), "index": values, "se_log": se_log, "upper": upper})


def trend(values, **options):
    given = table(values, se=0.05, **options)
    return Trend.of(given, np.diag(given["se_log"] ** 2))


def reading(result, name="proportional"):
    return result.depletion.set_index("reading").loc[name, ["depletion", "lower", "upper"]].astype(float)


def test_a_stock_that_is_gone_is_at_zero_with_the_limit_of_three_empty_years():
    """A Poisson catch that is absent from three times the effort has a third of the limit."""
    result = cpue.depletion(table(GONE), {"mean": 0.5, "sd": 0}, survey=table(GONE, 0.6))
    assert_allclose(reading(result), [0, 0, 0.06 / 3 / 2], 1e-3)
    assert_allclose(reading(result, "hyperstability"), [0, 0, 0.01**2], 1e-3)
    assert_allclose(reading(result, "survey"), [0, 0, 0.1], 1e-3)
    assert result.recent_years == (2010, 2011, 2012) and set(result.depletion["p_below_half"]) == {1}
    assert "in 2010-2012 is at 0% (95% interval 0% to 1%)" in result.finding and not result.flags
    assert_allclose(result.trajectory.iloc[-1][["proportional", "lower", "upper"]].astype(float), [0, 0, 0.03**2], 0.1)


@pytest.mark.parametrize(
    ("values", "expected"), [([2.0] * 10 + [1, 0], 0.5), ([0, 1, 5] + [2.0] * 9, 1), ([2, 2, 2, 0, 0, 1, 1, 1, 1], 0.5)]
)
def test_a_period_with_an_empty_year_is_an_arithmetic_mean(values, expected):
    result = cpue.depletion(table(values), EXACT, extra_cv=0)
    found = reading(result)
    assert found["depletion"] == pytest.approx(expected) and found["lower"] - 1e-9 <= expected <= found["upper"] + 1e-9
    assert (result.trajectory["proportional"] == 0).tolist() == [value == 0 for value in values]


def test_a_poorly_sampled_empty_year_says_little():
    assert reading(cpue.depletion(table([2.0] * 11 + [0], limit=20), EXACT))["upper"] == pytest.approx(4, 1e-3)
    assert "no clear trend" in trend([2.0] * 11 + [0], limit=20).sentence
    assert trend([2.0] * 11 + [0], limit=20).slope.value == pytest.approx(0)


def test_empty_reference_years_are_refused():
    with pytest.raises(InputError, match="Nothing was caught in the reference years, 2001-2003.*`reference_years`"):
        cpue.depletion(table(GONE[::-1]), EXACT)
    assert "survey" not in set(cpue.depletion(table(STEADY), EXACT, survey=table(GONE[::-1])).depletion["reading"])


def test_a_survey_that_is_empty_contradicts_a_steady_fleet_and_the_reverse():
    for index, survey in ((STEADY, GONE), (GONE, STEADY)):
        assert "survey disagrees" in cpue.depletion(table(index, se=0.1), EXACT, survey=table(survey, se=0.1)).finding


def test_a_zero_without_a_limit_is_refused_where_it_matters():
    doubtful = table(GONE, limit=np.nan)
    for call in (
        lambda: cpue.depletion(doubtful, EXACT),
        lambda: cpue.depletion(table(STEADY), EXACT, survey=doubtful.drop(columns="upper")),
        lambda: cpue.compare({"a": table(STEADY), "b": doubtful}),
    ):
        with pytest.raises(InputError, match="zero in 2010-2012, with no upper limit.*`upper`.*blank"):
            call()
    assert reading(cpue.depletion(doubtful, EXACT, recent_years=[2009]))["depletion"] == pytest.approx(1)
    assert cpue.compare({"a": table(STEADY[:9]), "b": doubtful}).table["trend"][1] == pytest.approx(0)


def test_the_sentences_count_empty_years():
    found = trend(GONE)
    assert found.sentence.startswith("The index fell from 2001 to 2012")
    assert found.sentence.endswith("Nothing was caught in 2010-2012.")
    assert found.recent_sentence == (
        "The last three years average zero, with an upper 95% limit at 1.3% of the long-term mean."
    )
    assert found.slope.value == pytest.approx(np.polyfit(range(12), np.log([2] * 9 + [0.06 * 0.1879] * 3), 1)[0], 1e-3)
    assert trend(GONE[::-1]).sentence.startswith("The index rose") and trend([1, 0]).sentence.startswith(
        "The index fell"
    )
    assert trend([2.0] * 11 + [0]).recent_level == "27% below the long-term mean"
    runs = [pd.Series(GONE, range(2001, 2013)) * 7]
    assert f"is {np.expm1(found.slope.value):+.1%} a year, and the last three years are 100% below" in found.among(
        runs, ""
    )


def test_a_comparison_counts_empty_years_in_any_unit():
    for unit in (1, 1e6):
        gone = table(np.multiply(GONE, unit), 0.06 * unit, 0.05)
        found = cpue.compare({"steady": table(STEADY, se=0.05), "gone": gone, "too": table(GONE, se=0.05)})
        assert_allclose(found.table["trend"][1:], np.expm1(trend(GONE).slope.value))
        assert found.table["trends_differ"][1] and found.table["ends"][1] == 0 and len(found.base) == 12
        assert "Nothing was caught for “gone” in 2010-2012" in found.finding
    alike = cpue.compare({"a": gone, "b": table(GONE, 0.6, 0.05)})
    assert not alike.table["trends_differ"][1] and "leaves out the years in which neither" in alike.finding


def test_the_paper_keeps_empty_years_when_it_sets_indices_side_by_side():
    draft = Draft(cpue.depletion(table(GONE), EXACT).presentation)
    draft.result.presentation.write(draft)
    draft.add_index("logbook", trend(STEADY))
    draft.add_index("survey", trend(GONE))
    text = draft.finished()["paper.json"].decode()
    assert "Infinity" not in text and "its arithmetic mean was used" in text
    found = reconciling.reconcile([reconciling.Stored.of("", each) for each in json.loads(text)["indices"]], True)
    assert "The survey has no catch in 2010-2012. The two trends differ" in found.verdicts[0]
    assert_allclose(found.table.iloc[-1][["year", "index", "lower", "upper"]].astype(float), [2012, 0, 0, 0.03])


def test_empty_seasons_count_in_their_year():
    """The seasons are as 4 to 1. The rich one fails in 2003, and both in 2004."""
    given = table([4, 1, 4, 1, 0, 1, 0, 0], 0.1).assign(
        year=np.repeat(range(2001, 2005), 2), season=[1, 2] * 4, flag=""
    )
    annual = seasons.annual_table(given, 0.01 * np.eye(8))[0]
    assert_allclose(annual["index"] / annual["index"][0], [1, 1, 0.2, 0])
    assert annual["upper"][3] / annual["index"][0] == pytest.approx(0.1 / 5)
    assert_allclose(reading(cpue.depletion(given, EXACT, extra_cv=0)), [0, 0, 0.02], 1e-3)
    assert reading(cpue.depletion(given, EXACT, recent_years=[2003]))["depletion"] == pytest.approx(0.2, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("step", ["year", "quarter"])
def test_a_standardization_of_a_stock_that_is_gone(step):
    """In 180 empty sets the rate is under 3.69 / 180, and it was 2."""
    year, month, _ = np.indices((12, 12, 5)).reshape(3, -1)
    catch = np.random.default_rng(1).poisson(2 * (year < 9))
    frame = pd.DataFrame({"year": 2001 + year, "month": month + 1, "catch": catch, "effort": 1.0})
    fit = cpue.standardize(frame, [], "poisson", step=step, refits=False, quiet=True)
    assert "fell from 2001 to 2012" in fit.finding and "The last three years average zero, with an upper" in fit.finding
    assert_allclose(reading(cpue.depletion(fit, EXACT, quiet=True)), [0, 0, 3.69 / 180 / 2], 0.15)
    assert cpue.compare({"gone": fit, "steady": table(STEADY)}).table["trends_differ"][1]
