"""Surveys with unsampled strata, and years without a catch in a survey or a stock size index."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cpue_helpers as cpue
from cpue_helpers.core.exhibits import File

YEARS = np.arange(2001, 2009)
STRATA = pd.DataFrame({"stratum": ["poor", "rich", "fair", "bare"], "area": 1000.0})
DENSITY = {"poor": 40, "rich": 200, "fair": 80, "bare": 0}
# A constant stock of 320,000.
TOWS = pd.DataFrame(
    [(year, name, DENSITY[name] * x, 1.0) for year in YEARS for name in DENSITY for x in (0, 0.8, 1.2, 2)],
    columns=["year", "stratum", "catch", "effort"],
)


def exported(result):
    """The values in the Stock Synthesis file by year, and all the text files."""
    files = {each.name: each.content.decode() for each in result.exhibits("exports") if isinstance(each, File)}
    rows = pd.read_csv(io.StringIO(files["exports/ss3_index.txt"]), sep=" ", comment="#", header=None, usecols=[0, 3])
    return rows.set_index(0)[3].drop(-9999), files


@pytest.mark.parametrize(
    ("gap", "years", "value", "words"),
    [
        ("year == 2008 and stratum == 'rich'", YEARS[:-1], 320_000, "leaves out 2008"),
        ("year == 2003 and stratum == 'fair'", np.delete(YEARS, 2), 320_000, "leaves out 2003"),
        ("year == 2008 and stratum == 'fair'", YEARS, 240_000, "strata that every year sampled"),
        ("year < 2005 and stratum == 'poor'", YEARS, 280_000, "cover 75% of the area"),
        ("year > 2001 and stratum == 'rich'", YEARS, 120_000, "not sampled in 2002-2008"),
        ("year < 2005 and stratum == 'bare'", YEARS, 320_000, ""),
    ],
)
def test_a_constant_stock_stays_constant_wherever_its_series_goes(gap, years, value, words):
    result = cpue.survey_index(TOWS.query(f"not ({gap})"), STRATA)
    values, files = exported(result)
    assert values.index.tolist() == years.tolist() == result.yearly["year"].tolist()
    assert_allclose(values, value)
    assert_allclose(result.yearly["index"], value)
    assert result.trend.slope.value == pytest.approx(0, abs=1e-9)
    assert words in result.finding and words in files["exports/ss3_index.txt"]
    assert bool(words) == ("The series" in result.finding)
    whole = cpue.survey_index(TOWS, STRATA)
    assert cpue.compare({"whole": whole, "gap": result}).table["largest_change"].abs().max() < 1e-9
    assert len(result.index) == len(YEARS)


def test_the_common_series_is_that_of_a_survey_of_those_strata_alone():
    tows, strata, _ = cpue.simulate.survey(1, 40)
    tows = tows.assign(catch=tows["catch"].mask(tows["year"] == 2025, 0))
    gap = cpue.survey_index(tows.query("year > 2010 or stratum != 'Inner Bay'"), strata)
    alone = cpue.survey_index(tows.query("stratum != 'Inner Bay'"), strata.query("stratum != 'Inner Bay'"))
    columns = ["index", "se_log", "lower", "upper", "upper_50"]
    assert_allclose(gap.yearly[columns], alone.yearly[columns])


def test_years_that_share_no_stratum_have_no_series():
    result = cpue.survey_index(TOWS.query("(year < 2005) == (stratum == 'rich')"), STRATA)
    assert result.trend is None and not any(isinstance(each, File) for each in result.exhibits("exports"))
    assert "leaves out 2001-2008" in result.finding and result.plot() is not None


def counts():
    """Poisson catches of 100 hauls a year in two strata, at a total of 2,000 until the last year, which is empty."""
    year, stratum, _ = np.indices((len(YEARS), 2, 50)).reshape(3, -1)
    mean = np.array([0.5, 1.5])[stratum] * (YEARS[year] < YEARS[-1])
    catch = np.random.default_rng(1).poisson(mean)
    tows = pd.DataFrame({"year": YEARS[year], "stratum": stratum, "catch": catch, "effort": 1.0})
    return tows, pd.DataFrame({"stratum": [0, 1], "area": 1000.0})


def as_stock_size(tows, strata, **keys):
    sets, areas = (each.rename(columns={"stratum": "zone"}) for each in (tows, strata))
    return cpue.stock_size_index(sets, areas, bootstrap=50, **keys)


@pytest.mark.parametrize("method", [cpue.survey_index, as_stock_size])
def test_a_year_without_a_catch_is_zero_with_the_poisson_limit_and_counts_everywhere(method):
    result = method(*counts())
    last = result.yearly.iloc[-1]
    one_fish = 2000 / 100  # the total at which the year's hauls expect one fish between them
    assert (last["index"], last["lower"]) == (0, 0) and np.isnan(last["se_log"])
    assert [last["upper"], last["upper_50"]] == pytest.approx(-np.log([0.025, 0.5]) * one_fish, rel=0.1)
    assert result.yearly["upper_50"][:-1].isna().all()
    assert "in 2008 is zero, with an upper confidence limit of" in result.finding
    assert "to 2008" in result.trend.sentence and result.trend.slope.value < 0
    assert exported(result)[0][2008] == pytest.approx(last["upper_50"])


@pytest.mark.parametrize("method", [cpue.survey_index, as_stock_size])
def test_the_limit_follows_the_unit_of_the_catch_and_a_first_year_may_be_empty(method):
    tows, strata = counts()
    tows = tows.assign(year=4009 - tows["year"])
    kg, tonnes = (method(tows.assign(catch=tows["catch"] * size), strata) for size in (2.5, 0.0025))
    assert_allclose(kg.yearly[["upper", "upper_50"]], 1000 * tonnes.yearly[["upper", "upper_50"]], 1e-6)
    assert "2001" in kg.ends_in_words and "nan" not in kg.finding and "inf" not in kg.finding


def test_a_year_without_a_catch_gives_no_shares_and_is_zero_in_case_1():
    tows, strata = counts()
    tows = tows.query("year == 2008 or stratum == 1")
    assert 2008 not in as_stock_size(tows, strata).standard_years
    last = as_stock_size(*counts(), case=1).index.iloc[-1]
    assert last["index"] == 0 and last["upper"] == pytest.approx(-np.log(0.025) * 20, rel=0.1)
