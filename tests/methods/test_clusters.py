"""Clusters and limits of catch rates, in `ratio_estimators` and `species_cpue`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import EXACT, check_of, flagged, r, values
from validation import ratios as simulated

from cpue_helpers import InputError, ratio_estimators, species_cpue

NUMBERS = ["estimate", "se", "lower", "upper"]


def sets(seed=1, name="trip", years=3, **design):
    return simulated.landings(np.random.default_rng(seed), "gamma", name=name, years=years, **design).drop(
        columns="level"
    )


def rates(frame, by="year", **keys):
    return ratio_estimators(frame, by, refits=False, quiet=True, **keys)


def two_species(**design):
    frame = sets(**design).rename(columns={"catch": "cod"})
    return frame.assign(ling=np.random.default_rng(2).poisson(frame["effort"]) * 1.0)


def test_the_jackknife_leaves_out_whole_trips():
    frame = sets(years=1)
    found = rates(frame).estimates.set_index("estimator")
    for name, power in (("jackknife2", 0), ("jackknife3", 1)):
        weighted = frame[["catch", "effort"]].mul(frame["effort"] ** power, axis="index")
        parts = [weighted, *(weighted[frame["trip"] != trip] for trip in range(20))]
        whole, *without = [part["catch"].sum() / part["effort"].sum() for part in parts]
        pseudo = 20 * whole - 19 * pd.Series(without)
        assert_allclose(found.loc[name, ["estimate", "se"]], [pseudo.mean(), pseudo.sem()], EXACT)
    assert set(found["n"]) == {len(frame)}


@pytest.mark.slow
def test_errors_equal_those_of_the_survey_package():
    frame = two_species()
    expected = r(
        """do.call(rbind, lapply(split(d, d$year), function(part) {
          design <- svydesign(~trip, weights = ~1, data = part)
          fits <- list(svymean(~I(cod / effort), design), svyratio(~cod, ~effort, design),
            svyratio(~I(cod * effort), ~I(effort^2), design), svyratio(~ling, ~effort, design),
            svyratio(~I(cod + ling), ~effort, design))
          data.frame(fit = 1:5, estimate = sapply(fits, coef), se = sapply(fits, SE))
        }))""",
        ["survey"],
        d=frame,
    )
    ratios = rates(frame.rename(columns={"cod": "catch"})).estimates.query("estimator < 'j'")
    assert_allclose(ratios[["estimate", "se"]], expected.query("fit <= 3")[["estimate", "se"]], EXACT)
    species = species_cpue(frame, ["cod", "ling"]).intervals
    assert_allclose(species[["estimate", "se"]], expected.query("fit in [2, 4, 5]")[["estimate", "se"]], EXACT)


@pytest.mark.slow
@pytest.mark.parametrize("catches", ["gamma", "delta-lognormal", "counts"])
@pytest.mark.parametrize("design", ["20 independent records", "20 trips", "5 trips", "20 days"])
def test_limits_cover(catches, design):
    cpue1, cpue2, cpue3 = simulated.coverage(100, catches, **simulated.DESIGNS[design])
    assert_allclose([cpue1, cpue2], 95, atol=3.5)
    assert 90 <= cpue3 <= 98.5  # It leans on the few longest efforts.


@pytest.mark.parametrize("name", ["vessel", "day"])
def test_a_vessel_or_day_is_the_cluster_only_if_records_are_correlated_within_it(name):
    found = rates(sets(name=name))
    assert found.cluster == name and f"each {name} as one" in found.description
    assert_allclose(found.estimates[NUMBERS], rates(sets()).estimates[NUMBERS])
    assert rates(sets(name=name, sd=0)).cluster == ""


def test_a_trip_is_always_the_cluster_unless_none_is_asked_for():
    assert rates(sets(sd=0)).cluster == "trip"
    alone, unnamed = rates(sets(), cluster="none"), rates(sets().drop(columns="trip"))
    assert_allclose(alone.estimates[NUMBERS], unnamed.estimates[NUMBERS])
    assert [check_of(each, "errors shared").outcome for each in (alone, unnamed)] == ["noted", "not made"]


def test_trips_of_one_record_do_not_hide_the_vessel():
    frame = sets(name="vessel")
    assert rates(frame.assign(trip=frame.index)).cluster == "vessel"


def test_a_surveys_one_trip_a_year_is_not_its_cluster():
    frame = sets(name="day")
    found = rates(frame.assign(trip=frame["year"] + 100 * (frame["day"] < 10)))
    assert found.cluster == "day" and found.estimates["upper"].notna().all()


def test_trips_that_are_correlated_within_a_vessel_are_noted():
    frame = sets(name="vessel", size=24)
    found = rates(frame.assign(trip=frame.index // 3))
    assert found.cluster == "trip" and "`cluster: vessel`" in check_of(found, "errors shared").message


def test_the_day_is_taken_from_a_files_dates_without_their_times(tmp_path):
    frame = sets(name="day")
    days = pd.to_datetime(frame["year"].astype(str)) + pd.to_timedelta(frame["day"] * 5, "D")
    dated = frame[["catch", "effort"]].assign(landed=days + pd.to_timedelta(frame.index % 600 + 300, "min"))
    dated.to_csv(tmp_path / "log.csv", index=False)
    for data, keys in (
        (tmp_path / "log.csv", {"columns": {"date": "landed"}}),
        (dated.rename(columns={"landed": "date"}), {}),
    ):
        assert_allclose(rates(data, **keys).estimates[NUMBERS], rates(frame).estimates[NUMBERS])


def test_order_units_headers_and_labels_change_nothing():
    frame = sets()
    first = rates(frame)
    shuffled = frame.sample(frac=1, random_state=1)
    for other, keys in (
        (shuffled.assign(trip=shuffled["trip"].map("T{}".format)).rename(columns={"trip": "Trip ID"}), {}),
        (shuffled.assign(vessel=shuffled["trip"] // 2, trip=shuffled["trip"] % 2), {}),  # Numbers start afresh.
        (shuffled.rename(columns={"trip": "outing"}), {"cluster": "outing"}),
    ):
        second = rates(other.eval("effort = effort * 60").eval("catch = catch * 1000"), **keys)
        assert_allclose(second.estimates[NUMBERS] * 60 / 1000, first.estimates[NUMBERS])
        assert_allclose(second.ancova[NUMBERS[1:]] / 1000, first.ancova[NUMBERS[1:]], 1e-5)
        assert values(second.checks)["p_intercept"] == pytest.approx(values(first.checks)["p_intercept"], 1e-5)


def test_a_record_without_a_trip_is_kept_as_a_unit_by_itself():
    frame = sets()
    some = frame.index % 50 == 0
    found = rates(frame.assign(trip=frame["trip"].mask(some)))
    assert_allclose(
        found.estimates[NUMBERS],
        rates(frame.assign(trip=frame["trip"].mask(some, 999 + frame.index.to_series()))).estimates[NUMBERS],
    )
    assert f"blank in {some.sum()} records" in check_of(found, "errors shared").evidence


def test_a_cluster_that_is_absent_or_gives_no_errors_is_refused():
    for name, words in (("tripp", "no column"), ("day", "no column"), ("year", "No group has more than one year")):
        with pytest.raises(InputError, match=words):
            rates(sets(), cluster=name)


def test_a_group_of_one_trip_has_no_interval_and_is_flagged():
    found = rates(sets(size=20).query("year < 2002 or trip == 40"))
    last = found.estimates.query("year == 2002")
    assert last["estimate"].notna().all()
    assert last[NUMBERS[1:]].isna().all(axis=None) and "few catches" in flagged(found)


def test_a_group_with_no_catch_has_the_upper_limit_of_a_poisson_count():
    frame = pd.DataFrame({"year": np.repeat([2000, 2001], 500), "effort": 2.0, "catch": 0.0})
    for catch, size in ((frame["catch"], 1), (frame["catch"].mask(frame.index < 20, 7), 7)):
        empty = rates(frame.assign(catch=catch)).estimates.query("year == 2001")
        assert (empty[["estimate", "lower"]] == 0).all(axis=None)
        assert_allclose(empty[["upper", "upper_50"]], [size * -np.log([0.025, 0.5]) / 1000] * 5, 0.01)


def test_the_lower_limit_of_a_few_single_fish_is_that_of_a_poisson_count():
    found = rates(pd.DataFrame({"effort": 1.0, "catch": (np.arange(2000) < 3) * 1.0}), []).estimates
    assert_allclose(found["lower"], stats.gamma.ppf(0.025, 3) / 2000, 0.01)


def test_no_estimate_is_negative_when_one_empty_record_has_most_of_the_effort():
    found = rates(pd.DataFrame({"effort": [100, 1, 1, 1], "catch": [0, 5, 4, 6]}), []).estimates
    assert found.eval("0 <= lower <= estimate <= upper").all()


@pytest.mark.parametrize("name", ["trip", "vessel"])
def test_each_species_and_the_sum_have_the_limits_of_cpue2(name):
    frame = two_species(name=name)
    found = species_cpue(frame, ["cod", "ling"])
    assert found.cluster == name
    for species, catch in (("cod", frame["cod"]), ("all species", frame.eval("cod + ling"))):
        expected = rates(frame.assign(catch=catch)).estimates.query("estimator == 'cpue2'")
        assert_allclose(found.intervals.set_index("species").loc[species][[*NUMBERS, "n"]], expected[[*NUMBERS, "n"]])
    assert_allclose(found.yearly["index"], found.cpue.sum(axis="columns"))


@pytest.mark.parametrize("cluster", [None, "none"])
def test_a_row_for_each_species_gives_the_limits_of_a_column_for_each(cluster):
    wide = two_species()
    long = wide.melt(["year", "trip", "effort"], var_name="species", value_name="catch").sample(frac=1, random_state=1)
    found = [
        species_cpue(*given, cluster=cluster, quiet=True).intervals for given in ((wide, ["cod", "ling"]), (long,))
    ]
    pd.testing.assert_frame_equal(*found, check_dtype=False)


def test_a_species_has_an_upper_limit_in_a_year_without_it():
    frame = two_species()
    found = species_cpue(frame.assign(ling=frame["ling"] * (frame["year"] < 2002)), ["cod", "ling"], quiet=True)
    *earlier, last = found.intervals.query("species == 'ling'").itertuples()
    assert last.estimate == last.lower == 0 < last.upper < earlier[-1].lower


def test_the_collectors_curve_draws_whole_trips():
    assert "of the largest group's 20 trips" in rates(sets()).exhibits("collectors_curve")[-1].text()
