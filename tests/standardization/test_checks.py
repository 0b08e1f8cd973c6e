"""Each check fires on its fault and is quiet without it, and what it says of the change is what a refit gives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import check_of, flagged, mended, said
from validation import faults
from validation.faults import fishery

from cpue_helpers import InputError, simulate, standardize

# The fault, its size and the size at which it vanishes, the family, and the flag.
CASES = [
    (faults.effort_power, 0.5, 1, "gamma", "catch not proportional to effort"),
    (faults.effort_power, 0.5, 1, "delta-lognormal", "catch not proportional to effort"),
    (faults.effort_unit, 60, 1, "tweedie", "step in effort"),
    (faults.catch_unit, 1000, 1, "gamma", "step in catch"),
    (faults.catch_unit, 1 / 2.2, 1, "lognormal", "step in catch"),
    (faults.lognormal_spread, 1.2, 0.7, "delta-lognormal", "changing spread"),
    (faults.curve_as_slope, 0.5, 0, "negative-binomial", "shape of depth"),
    (faults.guessed_period, 2, 0, "gamma", "guessed period"),
    (faults.improving_fleet, 1.2, 0, "gamma", "trend in random effect"),
    (faults.missing_term, 2, 0, "delta-gamma", "no term for area"),
    (faults.shifting_stock, 1, 0, "tweedie", "trends differ by area"),
    (faults.zeros_unrecorded, 1, 0, "delta-gamma", "step in zeros"),
    (faults.zeros_unrecorded, 1, 0, "negative-binomial", "step in zeros"),
    (faults.gaps_on_empty_tows, 0.9, 0, "tweedie", "rows lost"),
    (faults.missing_code, 0.15, 0, "gamma", "code in temp"),
    (faults.slip, 1000, 1, "gamma", "outlier"),
    (faults.overdispersion, 0.7, 0, "poisson", "overdispersed"),
]
ONLY_THE_USER = ("step in effort", "step in catch", "step in zeros", "rows lost", "outlier")


@pytest.mark.parametrize(("fault", "size", "nothing", "family", "name"), CASES, ids=[case[-1] for case in CASES])
def test_fires_on_its_fault_and_is_quiet_without_it(fault, size, nothing, family, name):
    result = fishery(1, family, fault, size).fit()
    assert name in flagged(result) and result.index["flag"].str.contains(name).any()
    assert "flagged" in result.finding and said(result, check_of(result, name).evidence)
    assert not flagged(fishery(1, family, fault, nothing).fit())
    assert bool(check_of(result, name).fix) == (name not in ONLY_THE_USER)
    if name not in ONLY_THE_USER:
        assert flagged(mended(result, name)) <= flagged(result)


@pytest.mark.parametrize(
    ("fault", "size", "name", "years"),
    [
        (faults.codes_as_numbers, 0.8, "shape of skipper", range(2001, 2011)),
        (faults.abandoned_grounds, 0.2, "grounds unfished", range(2007, 2011)),
        (faults.blank_zeros, True, "blank catches", range(2001, 2011)),
        (faults.size_of_grid, 0.5, "uneven grid", [2010]),
        (faults.effort_unit, 60, "step in effort", range(2001, 2011)),
    ],
)
def test_the_flag_marks_the_years_affected(fault, size, name, years):
    result = fishery(1, "delta-gamma", fault, size).fit()
    assert result.index["year"][result.index["flag"].str.contains(name)].tolist() == list(years)
    assert check_of(result, name).affects == ("trend" if len(years) == 10 else "year")
    assert not flagged(fishery(1, "delta-gamma").fit())


@pytest.mark.parametrize(
    ("fault", "size", "family", "name", "remedy"),
    [
        (faults.effort_power, 0.5, "gamma", "catch not proportional to effort", {"add": "log(effort)"}),
        (faults.effort_power, 1.4, "delta-gamma", "catch not proportional to effort", {"add": "log(effort)"}),
        (faults.missing_term, 2, "tweedie", "no term for area", {"add": "factor(area)"}),
        (faults.missing_term, -2, "poisson", "no term for area", {"add": "factor(area)"}),
        (faults.codes_as_numbers, 0.8, "gamma", "shape of skipper", {"add": "factor(skipper)", "drop": "skipper"}),
    ],
)
def test_the_stated_change_is_that_of_following_the_remedy(fault, size, family, name, remedy):
    made = fishery(2, family, fault, size)
    frame = made.frame()
    result = standardize(frame, made.terms, family)
    refit = standardize(frame, [term for term in [*made.terms, remedy["add"]] if term != remedy.get("drop")], family)
    check, change = check_of(result, name), refit.ratio(2010, 2001)[0] / result.ratio(2010, 2001)[0] - 1
    assert check.change == pytest.approx(change, rel=1e-5) and remedy["add"] in check.remedy
    assert (
        f"2010 about {abs(check.change):.0%} {'higher' if change > 0 else 'lower'} relative to 2001" in check.evidence
    )
    assert name not in flagged(refit)


@pytest.mark.parametrize(
    ("fault", "size", "family", "name"),
    [
        (faults.lognormal_spread, 1.2, "lognormal", "changing spread"),
        (faults.shifting_stock, 1, "gamma", "trends differ by area"),
        (faults.effort_unit, 60, "gamma", "step in effort"),
        (faults.blank_zeros, True, "delta-gamma", "blank catches"),
        (faults.slip, 3000, "gamma", "outlier"),
    ],
)
def test_the_stated_change_leads_to_the_truth(fault, size, family, name):
    made = fishery(3, family, fault, size, records=1500)
    result = made.fit()
    truth = made.truth or made.abundance[-1] / made.abundance[0]
    assert result.ratio(2010, 2001)[0] * (1 + check_of(result, name).change) == pytest.approx(truth, rel=0.12)


def test_the_power_of_effort_is_stated_and_a_pass_says_what_it_could_have_missed():
    name = "catch not proportional to effort"
    assert "power 0.5" in check_of(fishery(1, "gamma", faults.effort_power, 0.53, records=2000).fit(), name).evidence
    small, large = (check_of(fishery(1, "gamma", faults.lengthening_tows, records=n).fit(), name) for n in (50, 2000))
    reach = [int(check.evidence.split("up to ")[1].split("%")[0]) for check in (small, large)]
    assert small.outcome == large.outcome == "passed" and reach[0] > 3 * reach[1]


def test_a_check_that_cannot_be_made_is_never_a_pass():
    frame = fishery(1, "gamma").frame()
    result = standardize(frame[["year", "catch"]].assign(effort=frame["year"] - 2000), [], "gamma")
    outcomes = result.checks.set_index("check")["outcome"]
    assert set(outcomes[["catch not proportional to effort", "errors shared by vessel", "trends differ by area"]]) == {
        "not made"
    }


def test_checks_are_ranked_by_how_far_they_move_the_index():
    made = fishery(1, "gamma", faults.effort_power, 0.7)
    faults.catch_unit(made, 1000)
    faults.correlated_vessels(made, 0.4)
    result = made.fit()
    names = ["step in catch", "catch not proportional to effort"]
    assert result.checks["check"][:2].tolist() == names == result.index["flag"].iloc[-1].split("; ")
    assert check_of(result, "errors shared by vessel").outcome == "noted"


def test_a_fault_that_moves_nothing_is_noted_and_not_flagged():
    made = fishery(1, "gamma")
    made.extra -= 0.5 * np.log(made.effort)
    result = made.fit()
    assert check_of(result, "catch not proportional to effort").outcome == "noted" and not flagged(result)


def test_errors_shared_by_month_or_area_and_a_wider_year():
    for column, name in (("month", "errors shared by month"), ("area", "errors shared by area")):
        made = fishery(1, "gamma")
        made.columns["month"] = made.rng.integers(1, 13, made.n)
        made.extra += made.rng.normal(0, 0.3, (10, 13))[made.year, made.columns.get(column, made.area)]
        assert check_of(made.fit(), name).outcome == "noted"
        made.terms += [f"re(year:{column})"]
        assert check_of(made.fit(), name).outcome == "passed"
    made = fishery(1, "gamma", records=600)
    frame = made.frame()
    frame.loc[made.year == 4, "catch"] *= made.rng.gamma(1, 1, 600)
    result = standardize(frame, made.terms, "gamma")
    assert check_of(result, "changing spread").outcome == "noted" and not result.flags
    # The squared CV is 0.5, and 2 in that year.
    errors = result.index["se_log_robust"]
    assert errors[4] / errors.drop(4).mean() == pytest.approx(np.sqrt((0.81 * 2 + 0.045) / (0.81 * 0.5 + 0.06)), 0.15)


def test_a_trend_among_the_levels_of_a_yearly_random_effect():
    made = fishery(1, "gamma", faults.improving_fleet, 1.2)
    made.terms = ["re(year:vessel)", "factor(area)"]
    assert flagged(result := made.fit()) == {"no term for vessel"}
    assert "factor(vessel)" in mended(result, "no term for vessel").settings.terms


def test_correlation_within_a_vessels_year_is_not_taken_for_a_trend():
    def raised(gain, seed):
        made = fishery(seed, "gamma", faults.improving_fleet, gain, records=600)
        faults.correlated_vessels(made, 0.5)
        return "trend in random effect" in flagged(made.fit())

    assert sum(raised(0, seed) for seed in range(12)) <= 1
    assert sum(raised(3, seed) for seed in range(4)) >= 3


def test_a_bend_in_the_effect_of_effort_on_encounters():
    for bend, expected in ((0, False), (-3, True)):
        made = fishery(1, "delta-gamma", records=600)
        made.effort = made.rng.lognormal(1, 0.2 + 0.6 * made.time)
        made.found = 1 / (1 + np.exp(-1 - bend * (np.log(made.effort) - 1) ** 2))
        made.extra += np.log(made.found)
        assert ("shape of effort" in flagged(made.fit())) == expected


@pytest.mark.parametrize("family", ["gamma", "lognormal", "poisson", "negative-binomial"])
def test_counts_that_have_lost_their_zeros(family):
    frame = fishery(1, "negative-binomial").frame()
    assert "zeros missing" in flagged(standardize(frame.query("catch > 0"), [], family))


def test_lost_years_are_named():
    frame = fishery(1, "gamma").frame().assign(depth=np.tile(np.linspace(50, 90, 200), 10))
    lost = frame["year"].isin([2001, 2002, 2006]) | ((frame["year"] == 2008) & (frame.index % 10 > 2))
    result = standardize(frame.assign(depth=frame["depth"].mask(lost)), ["depth", "area", "factor(vessel)"], "gamma")
    flags = result.index.set_index("year")["flag"]
    assert flags[flags != ""].to_dict() == {2003: "2001-2002, 2006 lost", 2008: "rows lost"}
    assert "2001-2002, 2006 lost" in result.finding and said(result, "In 2008, up to 70% of the rows")


def test_an_unused_column_that_looks_like_effort():
    frame = fishery(1, "gamma").frame()
    unnamed = frame.rename(columns={"effort": "tow_hours"})
    with pytest.raises(InputError, match="`columns: {effort: tow_hours}`"):
        standardize(unnamed, [], "gamma")
    assert check_of(standardize(unnamed, [], "gamma", columns={"effort": None}), "no effort").outcome == "passed"
    assert not flagged(standardize(frame.drop(columns="effort"), [], "gamma"))


def test_a_plain_frame_is_matched_as_a_study_is():
    frame = simulate.logbook(1, 600, "gamma", years=4)[0]
    shouted = frame.rename(columns=str.upper).rename(columns={"EFFORT": "Effort (h)", "MONTH": "Month"})
    expected = standardize(frame, ["factor(month)", "area"], "gamma").index
    pd.testing.assert_frame_equal(standardize(shouted, ["factor(Month)", "area"], "gamma").index, expected)


def two_grounds(seed=1):
    """The east is four times as rich because it is deeper, and falls to a quarter. The west is steady."""
    rng, year = np.random.default_rng(seed), np.repeat(np.arange(4), 1500)
    east = rng.random(6000) < 0.3
    depth = rng.uniform(0, 1.6, 6000) + east
    mean = np.exp(np.log(4) * depth) * np.where(east, 0.25 ** (year / 3), 1)
    frame = pd.DataFrame({"year": year, "area": np.where(east, "E", "W"), "depth": depth, "effort": 1.0})
    frame["reef"] = frame["area"] + (depth - east > 0.8).astype(int).astype(str)
    return frame.assign(catch=mean * rng.gamma(8, 1 / 8, 6000)), (1 + 4 * 0.25) / (1 + 4)


AREAS = pd.DataFrame({"area": ["E", "W"], "size": 1.0})


@pytest.mark.parametrize(
    "terms",
    [["year:area", "depth"], ["year:area", "s(depth)"], ["year:area", "reef"], ["reef", "area", "re(year:area)"]],
)
def test_terms_of_place_are_averaged_within_areas_in_any_order(terms):
    frame, truth = two_grounds()
    forward, backward = (standardize(frame, order, "gamma", areas=AREAS) for order in (terms, terms[::-1]))
    assert forward.ratio(3, 0)[0] == pytest.approx(truth, rel=0.05)
    assert_allclose(forward.index[["index", "se_log"]], backward.index[["index", "se_log"]], 1e-6)


def test_a_term_that_may_be_of_place_is_flagged_until_the_study_says():
    frame, truth = two_grounds()
    frame = frame.rename(columns={"depth": "salinity"})
    unsure, place, fishing = (
        standardize(frame, ["year:area", "salinity"], "gamma", areas=AREAS, of_place=said)
        for said in (None, "salinity", [])
    )
    check = check_of(unsure, "place or fishing")
    assert check.outcome == "flagged" and "of_place: [salinity]" in check.remedy
    assert (
        unsure.ratio(3, 0)[0] * (1 + check.change)
        == pytest.approx(place.ratio(3, 0)[0])
        == pytest.approx(truth, rel=0.05)
    )
    assert_allclose(unsure.index["index"], fishing.index["index"])
    assert not flagged(place) and not flagged(fishing)
    with pytest.raises(InputError, match="Did you mean 'salinity'"):
        standardize(frame, ["year:area", "salinity"], "gamma", areas=AREAS, of_place=["salinty"])


def test_areas_weighted_by_a_surface_are_flagged_until_the_study_accepts_it():
    frame, truth = two_grounds()
    frame = frame.rename(columns={"depth": "lon"})
    unsaid, accepted = (
        standardize(frame, ["year:area", "lon"], "gamma", areas=AREAS, of_place=s) for s in (None, "lon")
    )
    assert flagged(unsaid) == {"areas weighted by fished positions"} and not flagged(accepted)
    assert unsaid.ratio(3, 0)[0] == accepted.ratio(3, 0)[0] == pytest.approx(truth, rel=0.05)


def test_a_gear_that_keeps_to_one_area_cannot_pass_for_density():
    frame = two_grounds()[0].rename(columns={"reef": "gear"}).drop(columns="depth")
    first, second = (
        standardize(frame, [*order, "re(year:area)"], "gamma", areas=AREAS)
        for order in (["gear", "area"], ["area", "gear"])
    )
    assert "aliasing" in flagged(first)
    assert_allclose(first.index["index"], second.index["index"])


def test_the_size_column_is_found_and_a_rival_is_refused():
    frame = two_grounds()[0].rename(columns={"area": "zone"})[["year", "zone", "effort", "catch"]]
    zones = pd.DataFrame({"zone": ["E", "W"], "size": [9.0, 1]})
    expected = standardize(frame, ["year:zone"], "gamma", areas=zones).index["index"]
    unread = standardize(frame, ["year:zone"], "gamma", grid=zones.rename(columns={"size": "Cell_Area"}))
    rivals = zones.rename(columns={"size": "km2"}).assign(area=[4, 7])
    with pytest.raises(InputError, match="could be 'km2' or 'area'.*areas_columns"):
        standardize(frame, ["year:zone"], "gamma", areas=rivals)
    named = standardize(frame, ["year:zone"], "gamma", areas=rivals, areas_columns={"size": "km2"})
    agreeing = standardize(frame, ["year:zone"], "gamma", areas=rivals.assign(area=[900, 100]))
    for result in (unread, named, agreeing):
        assert_allclose(result.index["index"], expected)


def test_unfished_random_cells_and_areas_never_fished():
    frame, terms = two_grounds()[0].drop(columns=["depth", "reef"]), ["area", "re(year:area)"]
    assert not flagged(standardize(frame, terms, "gamma", areas=AREAS))
    assert check_of(
        standardize(frame.query("year < 3 or area == 'W'"), terms, "gamma", areas=AREAS), "grounds unfished"
    ).years == (3,)
    more = pd.concat([AREAS, pd.DataFrame({"area": ["N"], "size": 1.0})])
    assert "areas never fished" in flagged(standardize(frame, terms, "gamma", areas=more))


def test_a_lognormal_spread_that_differs_among_summed_areas():
    frame = two_grounds()[0].drop(columns=["depth", "reef"])
    noise = np.random.default_rng(1).standard_normal(len(frame))
    for sd, expected in ((0, False), (1.2, True)):
        wider = frame.assign(catch=frame["catch"] * np.exp(sd * noise * (frame["area"] == "E")))
        assert ("spread differs by area" in flagged(standardize(wider, ["year:area"], areas=AREAS))) == expected


def test_order_units_and_names_change_no_outcome():
    frame = simulate.logbook(5, 1500, "delta-gamma", years=6, vessels=15)[0]
    other = frame.sample(frac=1, random_state=1).assign(
        effort=lambda d: d["effort"] * 60, catch=lambda d: d["catch"] / 1000, vessel=lambda d: d["vessel"].str[::-1]
    )
    first, second = (standardize(each, ["log(depth)"], "delta-gamma").checks for each in (frame, other))
    pd.testing.assert_frame_equal(*(t[["check", "outcome", "change", "years"]] for t in (first, second)), atol=1e-4)
    assert "flagged" in set(first["outcome"])


@pytest.mark.slow
def test_few_clean_fisheries_are_flagged():
    """A short run of tests/validation/faults.py."""
    families = faults.CLEAN_FAMILIES
    runs = [faults.run(seed, families[seed % 7], clean) for clean in faults.CLEAN[:6] for seed in range(14)]
    assert np.mean([bool(flags) for _, flags in runs]) <= 0.1
