from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EXACT, r, real, said
from validation import design_based

from cpue_helpers import InputError, cell_area, read_table, simulate, survey_index
from cpue_helpers.data import geometry
from cpue_helpers.methods.survey import index as survey


@pytest.fixture
def tows():
    frame = simulate.survey(1, 60)[0].query("year == 1996")
    return frame.assign(effort=frame["width"] * frame["distance"] / 1000)


STRATA = simulate.survey(1)[1]


@pytest.mark.slow
def test_equals_r_survey_with_and_without_the_correction(tows):
    strata = STRATA.assign(units=STRATA["area"] / 100)
    script = """d$density <- d$catch / d$effort; d$weight <- d$area / ave(d$area, d$stratum, FUN = length)
    corrected <- svymean(~density, svydesign(~1, strata = ~stratum, fpc = ~units, data = d), deff = TRUE)
    plain <- svytotal(~density, svydesign(~1, strata = ~stratum, weights = ~weight, data = d))
    data.frame(total = coef(plain), variance_no_fpc = c(vcov(plain)), mean_density = coef(corrected),
               cv = c(cv(corrected)), design_effect = deff(corrected))"""
    expected = r(script, ["survey"], d=tows.merge(strata))
    assert_allclose(survey_index(tows, strata).index[expected.columns], expected, EXACT)
    assert survey_index(tows, STRATA).index["variance"][0] == pytest.approx(expected["variance_no_fpc"][0])


@pytest.mark.slow
def test_equals_noaa_for_all_17_surveys():
    hauls = read_table(real("goa_pop_hauls.csv"), columns={"catch": "Weight..kg.", "effort": "Effort..km2."}).frame
    strata = read_table(real("goa_strata.csv"), columns={"area": "Area (km2)"}, where={"Survey": "GOA"}).frame
    official = pd.read_csv(real("goa_pop_official.csv")).sort_values("YEAR")
    index = survey_index(hauls, strata, single_haul="zero").index
    assert_allclose(index[["total", "variance"]] / [1e3, 1e6], official[["TOTAL_BIOMASS", "BIOMASS_VAR"]], 1e-4)
    assert index["n"].tolist() == official["HAUL_COUNT"].tolist()


@pytest.mark.slow
def test_intervals_cover_for_skewed_catches_and_few_hauls():
    found = design_based.survey(25, ["gamma, CV 1", "40% zeros, log SD 1.5"], [(20, 2), (6, 30)])
    assert found.stack().between(90, 98).all()


def test_order_units_and_label_types_do_not_matter(tows):
    codes = {name: 10 * (i + 1) for i, name in enumerate(STRATA["stratum"])}
    other = tows.sample(frac=1, random_state=1).assign(
        effort=tows["effort"] * 100, stratum=tows["stratum"].map(codes).astype(float)
    )
    strata = STRATA.assign(area=STRATA["area"] * 100, stratum=STRATA["stratum"].map(codes).astype(str))
    columns = ["total", "variance", "lower", "design_effect"]
    assert_allclose(
        survey_index(other, strata).index[columns], survey_index(tows.drop(columns="effort"), STRATA).index[columns]
    )


def test_a_haul_list_restores_the_zeros(tows):
    caught, hauls = tows.query("catch > 0"), tows.drop(columns="catch")
    split = pd.concat([caught[["haul"]].assign(catch=caught["catch"] * share) for share in (0.25, 0.75)])
    pd.testing.assert_frame_equal(survey_index(split, STRATA, hauls=hauls).index, survey_index(tows, STRATA).index)
    assert said(survey_index(caught, STRATA), "No haul has a zero catch")
    with pytest.raises(InputError, match="No haul .* is in the haul list"):
        survey_index(split.assign(haul=split["haul"] + 1000), STRATA, hauls=hauls)


def test_an_empty_haul_needs_no_effort_and_a_full_one_does(tows):
    assert (
        survey_index(tows.assign(effort=tows["effort"].where(tows["catch"] > 0)), STRATA).index["total"][0]
        == survey_index(tows, STRATA).index["total"][0]
    )
    assert said(
        survey_index(tows.assign(effort=tows["effort"].mask(tows["catch"] == tows["catch"].max())), STRATA),
        "1 row left out: effort is missing",
    )


def test_single_hauls_and_unsampled_strata_are_named():
    frame = pd.DataFrame({"year": 1, "stratum": [*"aab"], "catch": [1.0, 3, 10], "effort": 1.0})
    strata = pd.DataFrame({"stratum": [*"abc"], "area": 1.0})
    borrowed, zero = (survey_index(frame, strata, single_haul=rule) for rule in ("borrow", "zero"))
    assert (zero.index["variance"][0], borrowed.index["variance"][0]) == (1, 1 + 0.5 * 10**2)
    assert said(borrowed, "single haul", "stratum b in 1") and said(borrowed, "Unsampled strata: c in 1")
    with pytest.raises(InputError, match="only one haul"):
        survey_index(frame, strata, single_haul="refuse")


@pytest.mark.parametrize(
    ("strata", "message"),
    [
        (STRATA[1:], "No area is given for stratum Inner Bay"),
        (STRATA.assign(area=STRATA["area"].shift()), "Inner Bay has no positive area"),
        (pd.concat([STRATA, STRATA[:1].assign(area=5)]), "Inner Bay has two values"),
    ],
)
def test_a_stratum_needs_exactly_one_area(tows, strata, message):
    with pytest.raises(InputError, match=message):
        survey_index(tows, strata)


def test_neyman_allocation_is_the_best_of_all():
    weights = np.array([0.0, 3, 10, 4.5])
    options = [n for n in product(range(2, 20), repeat=4) if sum(n) == 24]
    assert tuple(survey.neyman(weights, 24)) == min(options, key=lambda n: (weights**2 / n).sum())
    assert survey.neyman(np.array([1.0, 2, 7]), 100).tolist() == [10, 20, 70]


def test_geometry():
    assert 72 * cell_area(np.arange(-90, 90, 5), 5).sum() == pytest.approx(510_065_622, 1e-6)
    base = pd.DataFrame({"width": [20.0]})
    for columns, km in [
        ({"distance": 3.0}, 3),
        ({"start_lat": 60, "end_lat": 60, "start_lon": 179.99, "end_lon": -179.99}, 0.01 * 111.195),
        ({"hours": 0.5, "speed": 3, "course": 0, "current_speed": 4, "current_direction": 90}, 2.5 * 1.852),
        ({"hours": 1, "speed": 3, "course": 10, "current_speed": 1, "current_direction": 190}, 2 * 1.852),
    ]:
        assert geometry.swept_area(base.assign(**columns), {})[0][0] == pytest.approx(0.02 * km, 1e-5)
    assert geometry.swept_area(base.assign(hours=0.5, speed=-9.0), {})[0].isna().all()  # a code, and no speed of 9
    zones, areas = geometry.cell_zones(pd.DataFrame({"lat": [-5, -2.5, 0], "lon": [-175, 187.5, 130]}), 5)
    assert zones.tolist() == ["5S 175W", "5S 175W", "0N 130E"]
    assert areas["area"].iloc[0] == pytest.approx(areas["area"].iloc[1])


def test_a_unit_that_makes_most_of_a_years_tows_impossible_is_refused():
    tows = simulate.survey(1, 30)[0]
    metres = tows.assign(distance=tows["distance"] * np.where(tows["year"] == 2025, 1000, 1))
    with pytest.raises(InputError, match="most of the tows in 2025.*distance: m"):
        survey_index(metres, STRATA)
    with pytest.raises(InputError, match="width: dm"):
        survey_index(tows.assign(width=tows["width"] * 40), STRATA)
    assert said(survey_index(metres, STRATA, units={"distance": "km"}), "km long")


def test_a_warning_counts_the_hauls_that_were_used(tows):
    tows = tows.drop(columns="effort").reset_index(drop=True)
    tows.loc[:2, "distance"], tows.loc[0, "catch"] = 900, np.nan
    by_sex = pd.concat([tows.assign(sex=sex) for sex in "FM"])
    assert said(survey_index(by_sex, STRATA), "2 tows would be typically 900 km long")
