"""The three estimators of the stock size index, and their errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import flagged, mended, real, said
from validation import design_based

from cpue_helpers import read_table, stock_size_index, survey_index

STANDARD = range(2001, 2004)
SETS, AREAS, _ = design_based.fishery(1, patchy=True)
PLAIN = SETS.drop(columns=["trip", "vessel"])


def test_each_estimator_equals_its_formula():
    strata = PLAIN.groupby(["year", "zone"], as_index=False).sum().merge(AREAS).eval("B = catch * area / effort")
    standard = strata[strata["year"].isin(STANDARD)]
    p = (standard["B"] / standard.groupby("year")["B"].transform("sum")).groupby(standard["zone"]).mean()
    strata = strata.assign(p=strata["zone"].map(p)).eval("u = B / p").eval("intensity = effort * p / area")
    years = strata.groupby("year")
    sums = years.sum()
    expected = {"weighted": sums.eval("B / p"), "mean": years["u"].mean(), "pooled": sums.eval("catch / intensity")}
    for estimator, values in expected.items():
        result = stock_size_index(SETS, AREAS, STANDARD, estimator=estimator, bootstrap=50, refits=False)
        assert_allclose(result.index["index"], values)
        assert_allclose(np.diag(result.covariance), result.index["se_log"] ** 2)
        wetherall = years["u"].sem() ** 2
        own = (result.index["index"] * result.index["se_log"]) ** 2
        assert_allclose(result.index["variance"], wetherall if estimator == "mean" else own)
    assert_allclose(stock_size_index(SETS, AREAS, STANDARD, bootstrap=0).index["index"], expected["weighted"])


def test_a_school_in_a_marginal_zone_moves_only_the_mean_whose_flag_is_mended_by_weighting():
    sets = pd.DataFrame({"year": np.arange(4).repeat(3), "zone": [*"abc"] * 4, "effort": 1.0})
    sets["catch"] = [60, 39, 1] * 3 + [60, 39, 7]
    areas = pd.DataFrame({"zone": [*"abc"], "area": 1.0})
    weighted, mean = (stock_size_index(sets, areas, [0, 1, 2], estimator=each) for each in ("weighted", "mean"))
    assert (weighted.index["index"][3], mean.index["index"][3]) == pytest.approx((106, 300))
    assert "marginal strata dominate" not in flagged(weighted)
    assert mended(mean, "marginal strata dominate").index["index"][3] == pytest.approx(106)


def test_the_error_matches_the_closed_form_when_every_zone_is_fished():
    rng, share, cv = np.random.default_rng(1), np.geomspace(1, 0.02, 30), np.linspace(0.2, 1, 30)
    catch = share * rng.gamma(cv**-2, cv**2, (60, 30))
    year, zone = np.indices(catch.shape).reshape(2, -1)
    sets = pd.DataFrame({"year": 1960 + year, "zone": zone, "catch": catch.ravel(), "effort": 1.0})
    index = stock_size_index(sets, pd.DataFrame({"zone": range(30), "area": 1.0}), bootstrap=200).index
    assert np.sqrt((index["se_log"] ** 2).mean()) == pytest.approx(np.linalg.norm(share * cv) / share.sum(), rel=0.08)


def test_vessels_widen_the_errors_whatever_their_header_and_labels_and_the_order_and_units_of_rows():
    sets, areas, _ = design_based.fishery(2, vessel_year_sd=0.5)
    sets = sets.drop(columns="trip")
    other = sets.sample(frac=1, random_state=1).assign(vessel="F/V " + (9 - sets["vessel"]).astype(str))
    other = other.rename(columns={"vessel": "Boat"}).eval("effort = effort * 1000").eval("catch = catch / 7")
    first, second, without = (
        stock_size_index(each, areas, STANDARD, bootstrap=0) for each in (sets, other, sets.drop(columns="vessel"))
    )
    assert_allclose(first.covariance, second.covariance, 1e-6, 1e-12)
    added = (first.index["se_log"] ** 2 - without.index["se_log"] ** 2).mean()
    assert added == pytest.approx(np.expm1(0.5**2) / 8, rel=0.4)


def test_one_vessel_or_blank_trips_add_nothing():
    expected = stock_size_index(PLAIN, AREAS, STANDARD, bootstrap=0).index
    found = stock_size_index(PLAIN.assign(vessel="A", trip=np.nan), AREAS, STANDARD, bootstrap=0).index
    pd.testing.assert_frame_equal(found, expected)


def test_the_records_that_are_counted_are_those_in_the_index():
    rare = pd.DataFrame({"year": 2012, "zone": 99, "effort": 1.0, "catch": [9876.0] * 6})
    areas = pd.concat([AREAS, pd.DataFrame({"zone": [98, 99], "area": 1.0})])
    result = stock_size_index(pd.concat([PLAIN, rare]), areas, STANDARD, bootstrap=0)
    assert f"{len(PLAIN):,} records" in result.description and "24 strata" in result.description
    assert said(result, "1 stratum", "leaves them out")
    assert [check.name for check in result.review if "9876" in check.evidence] == ["code in catch"]  # the table's audit


@pytest.mark.slow
def test_intervals_cover_and_the_trend_is_unbiased_where_the_mean_is_not():
    found = design_based.stock_size(50, ["patchy poor zones", "vessels by year", "all at once"])
    assert found["all years"].between(91, 98).all() and abs(found["its bias"]["patchy poor zones"]) < 8
    assert design_based.stock_size(50, ["patchy poor zones"], estimator="mean")["its bias"].item() > 25


@pytest.mark.slow
def test_the_perch_of_the_gulf_of_alaska_match_the_survey():
    hauls = read_table(real("goa_pop_hauls.csv"), columns={"catch": "Weight..kg.", "effort": "Effort..km2."}).frame
    strata = read_table(real("goa_strata.csv"), columns={"area": "Area (km2)"}, where={"Survey": "GOA"}).frame
    sets, areas = (each.rename(columns={"stratum": "zone"}) for each in (hauls, strata[["stratum", "area"]]))
    ours = stock_size_index(sets, areas, refits=False).index.set_index("year")["index"]
    assert ours[1996] == pytest.approx(survey_index(hauls, strata).index.set_index("year")["total"][1996], rel=0.05)
