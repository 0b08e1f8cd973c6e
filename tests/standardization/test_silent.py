"""Inputs that once gave a plausible wrong index with no flag: fishing years, layered grids, blanks and ceilings."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import check_of, ends, flagged, mended
from validation.faults import fishery

import cpue_helpers as cpue
from cpue_helpers import InputError, standardize
from cpue_helpers.core import times


def falling_daily():
    """Three fishing years from October, in which the catch rate falls every day."""
    date = pd.date_range("2011-10-01", "2014-09-30")
    catch = np.exp(-np.arange(len(date)) / 400) * np.random.default_rng(1).lognormal(0, 0.01, len(date))
    return pd.DataFrame({"date": date, "effort": 1.0, "catch": catch})


FALLING = falling_daily()
STARTS = FALLING["date"].dt.year - (FALLING["date"].dt.month < 10)
BY_MONTH = FALLING.drop(columns="date").assign(month=FALLING["date"].dt.month)
OCTOBER = {"read": {"year_start_month": 10}}
WRITTEN = STARTS.astype(str) + "/" + (STARTS - 1999).astype(str)


@pytest.mark.parametrize("step", ["quarter", "month"])
@pytest.mark.parametrize(
    ("frame", "keys"),
    [
        (FALLING, OCTOBER),
        (FALLING.assign(quarter=FALLING["date"].dt.quarter), OCTOBER),
        (BY_MONTH.assign(year=FALLING["date"].dt.year), OCTOBER),
        (BY_MONTH.assign(year=WRITTEN), OCTOBER),
        (FALLING.assign(year=STARTS), {}),
        (FALLING.assign(year=WRITTEN), {}),
        (FALLING, {"derive": {"year": "year - (month < 10)::int"}}),
    ],
)
def test_the_seasons_of_a_fishing_year_are_in_time_order(frame, keys, step, tmp_path):
    frame.to_csv(tmp_path / "log.csv", index=False)
    index = standardize(tmp_path / "log.csv", [], "gamma", step=step, **keys).index
    assert index["index"].is_monotonic_decreasing and index["time"].is_monotonic_increasing
    assert index[["year", "season"]].iloc[[0, -1]].to_numpy().tolist() == [[2011, 1], [2013, times.SEASONS[step]]]


def test_a_fishing_years_months_in_exports_predictions_and_words(tmp_path):
    result = standardize(FALLING.assign(year=STARTS), [], "gamma", step="month")
    cpue.publish(result, tmp_path)
    spict = pd.read_csv(tmp_path / "exports/spict.csv")
    assert spict["obsI"].is_monotonic_decreasing and np.allclose(np.diff(spict["timeI"]), 1 / 12)
    assert_allclose(result.predict(FALLING.assign(year=STARTS))["mean"], result.predict()["mean"])
    assert times.when(result.index["time"][0]) == "2011 month 1"
    assert times.when(standardize(FALLING, [], "gamma", step="month").index["time"][0]) == "Oct 2011"
    assert np.diff([times.count_of(time) for time in result.index["time"]]).tolist() == [1] * 35


def test_fishing_years_of_unknown_start_are_refused_for_seasons(tmp_path):
    BY_MONTH.assign(year=WRITTEN).to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(InputError, match="year_start_month"):
        standardize(tmp_path / "log.csv", [], "gamma", step="quarter")
    assert len(standardize(tmp_path / "log.csv", [], "gamma").index) == 3


def warming():
    made = fishery(1, "gamma")
    made.columns["temp"] = temp = made.rng.normal(8 + 2 * made.time, 1.5)
    made.extra -= 0.25 * (temp - 8)
    grid = pd.DataFrame([(cell, 2001 + y) for cell in range(40) for y in range(10)], columns=["cell", "year"])
    return made.frame(), grid.assign(temp=7 + grid["cell"] / 20 + (grid["year"] - 2001) / 4.5)


@pytest.mark.parametrize("spelling", [int, str, "FY{}".format, lambda y: f"{y}/{y - 1999:02d}"])
@pytest.mark.parametrize("in_a_file", [True, False])
def test_a_grids_year_is_known_by_its_values(spelling, in_a_file, tmp_path):
    frame, grid = warming()
    other = grid.assign(temporada=grid["year"].map(spelling)).drop(columns="year")
    other.to_csv(tmp_path / "grid.csv", index=False)
    result = standardize(frame, "temp", "gamma", grid=tmp_path / "grid.csv" if in_a_file else other)
    assert_allclose(result.index["index"], standardize(frame, "temp", "gamma", grid=grid).index["index"])
    assert "'temporada'" in check_of(result, "years of the grid").evidence


def test_any_other_column_that_repeats_a_grids_cells_is_flagged_and_a_lattice_is_not():
    frame, grid = warming()
    layered = grid.assign(t=grid["year"] - 2000).drop(columns="year")
    assert "'t'" in check_of(standardize(frame, "temp", "gamma", grid=layered), "grid pooled").evidence
    assert "grid pooled" not in flagged(standardize(frame, "temp", "gamma", grid=layered, grid_where={"t": 3}))
    assert "grid pooled" in flagged(standardize(frame, "temp", "gamma", grid=layered.drop(columns="cell")))
    strata = layered.drop(columns="cell").sample(frac=0.8, random_state=1)  # Real classes are of unequal sizes.
    assert "grid pooled" not in flagged(standardize(frame, "temp", "gamma", grid=strata))
    lattice = pd.DataFrame(
        [(x, y, 7 + x / 20 + y / 9) for x in range(20) for y in range(15)], columns=["i", "j", "temp"]
    )
    for table in (lattice, lattice.query("j < 5").rename(columns={"i": "lon", "j": "lat"})):
        assert "grid pooled" not in flagged(standardize(frame, "temp", "gamma", grid=table))


def test_a_table_of_areas_with_its_year_under_another_header():
    frame = fishery(1, "gamma").frame()
    areas = pd.DataFrame([(a, y, 1 + (a == "A") * (y - 2000)) for a in "ABCD" for y in range(2001, 2011)])
    first, second = (
        standardize(frame, "year:area", "gamma", areas=areas.set_axis(["area", name, "size"], axis="columns"))
        for name in ("year", "Jahr")
    )
    assert_allclose(first.index["index"], second.index["index"])


@pytest.mark.parametrize("family", ["delta-gamma", "negative-binomial", "gamma"])
def test_blanks_beside_zeros_matter_only_if_they_are_uneven(family):
    made = fishery(1, family, records=400)
    frame, is_empty = made.frame(), made.rng.random(made.n)
    if family == "gamma":  # No zero is written at all.
        result = standardize(frame.assign(catch=frame["catch"].mask(is_empty < 0.4 * made.time)), made.terms, family)
        assert mended(result, "blank catches").fitted.family == "delta-gamma"
        return
    uneven = frame["catch"].mask((frame["catch"] == 0) & (is_empty < 0.8 * (1 - made.time) + 0.2 * (family[0] == "n")))
    refit = mended(standardize(frame.assign(catch=uneven), made.terms, family), "blank catches")
    assert ends(refit) == pytest.approx(ends(standardize(frame, made.terms, family)))
    assert not standardize(frame.assign(catch=frame["catch"].mask(is_empty < 0.1)), made.terms, family).flags


LIMITS = {
    "one limit": ("gamma", lambda d, rng: d["catch"].clip(upper=15)),
    "just under it": ("lognormal", lambda d, rng: np.minimum(d["catch"], rng.uniform(14.5, 15, len(d)))),
    "a few over it": ("gamma", lambda d, rng: d["catch"].mask((d["catch"] > 15) & (rng.random(len(d)) < 0.9), 15)),
    "lowered": ("delta-gamma", lambda d, rng: d["catch"].clip(upper=np.where(d["year"] > 2005, 10, 25))),
    "a bag limit": ("negative-binomial", lambda d, rng: d["catch"].clip(upper=5)),
    "differs among vessels": ("gamma", lambda d, rng: d["catch"].clip(upper=10 + pd.factorize(d["vessel"])[0])),
    "for each angler": ("negative-binomial", lambda d, rng: d["catch"].clip(upper=2 * d["effort"])),
}


@pytest.mark.parametrize("name", LIMITS)
def test_catches_that_pile_up_at_a_limit(name):
    made = fishery(1, LIMITS[name][0])
    made.effort = np.ceil(made.effort)
    frame = made.frame()
    result = standardize(frame.assign(catch=LIMITS[name][1](frame, made.rng)), made.terms, made.family)
    check = check_of(result, "catches at a limit")
    assert check.outcome == "flagged" and "censored" in check.fix
    assert mended(result, "catches at a limit").fitted.frame["(censored)"].any()
    assert "changing spread" not in flagged(result)
    assert check_of(standardize(frame, made.terms, made.family), "catches at a limit").outcome == "passed"


def test_rounded_catches_and_small_counts_are_no_limit():
    frame = fishery(1, "gamma", records=2000).frame()
    rng, catch = np.random.default_rng(1), frame["catch"]
    for each in (
        np.ceil(catch / 10) * 10,
        rng.poisson(0.1, len(catch)),
        rng.poisson(2, len(catch)),
        rng.uniform(1, 9, len(catch)),
    ):
        assert (
            check_of(cpue.ratio_estimators(frame.assign(catch=each), by="year"), "catches at a limit").outcome
            == "passed"
        )


def test_skippers_round_estimates_are_no_limit_of_their_own():
    frame = fishery(1, "gamma", records=600).frame()
    for steps in (2, 6):  # to a decade
        rounded = 10 ** (np.round(np.log10(frame["catch"]) * steps) / steps)
        result = standardize(frame.assign(catch=rounded), [], "gamma", refits=False)
        assert check_of(result, "catches at a limit").outcome == "passed"


def longline(others, own=lambda time: 0.12):
    rng, year = np.random.default_rng(1), np.repeat(np.arange(10), 100)
    own, rest = own(year / 9) * rng.gamma(4, 1 / 4, 1000), others(year / 9) * rng.gamma(3, 1 / 3, 1000)
    baited = rng.binomial(200, np.exp(-own - rest))
    catch = rng.binomial(200 - baited, own / (own + rest))
    return pd.DataFrame({"year": 2001 + year, "effort": 200, "baited": baited, "catch": catch})


def test_hooks_that_run_out_of_bait():
    crowded, steady = longline(lambda time: 0.4 + 2.2 * time), longline(lambda _: 0.5)
    for frame, keys in (
        (crowded, {}),
        (crowded.rename(columns={"baited": "cebos"}), {"columns": {"baited": "cebos"}}),
        (crowded.assign(baited=crowded["baited"] / 200), {}),
        (longline(lambda _: 0.1, lambda time: 3 * 0.2**time).drop(columns="baited"), {}),
    ):
        assert "hooks out of bait" in flagged(standardize(frame, [], "negative-binomial", **keys))
    assert not standardize(steady, [], "negative-binomial").flags
    skates = standardize(crowded.assign(effort=2), [], "negative-binomial")
    assert check_of(skates, "hooks out of bait").outcome == "not made"


def test_a_count_of_baits_is_noticed_under_any_header():
    crowded, steady = (
        longline(others).rename(columns={"baited": "cebos"}) for others in (lambda t: 0.3 + 2.5 * t, lambda _: 2)
    )
    check = check_of(standardize(crowded, [], "negative-binomial"), "hooks out of bait")
    assert check.outcome == "flagged" and "columns: {baited: cebos}" in check.remedy
    assert not standardize(steady, [], "negative-binomial").flags
    assert not standardize(crowded.assign(cebos=crowded["cebos"] // 10), [], "negative-binomial").flags
    falling = longline(lambda _: 0.1, lambda time: 0.06 * 0.3**time).drop(columns="baited")
    fitting = falling.assign(kg=falling["catch"] * 4, serial=np.arange(1000) // 6)  # Both are fewer than the hooks.
    assert not standardize(fitting, [], "negative-binomial").flags
