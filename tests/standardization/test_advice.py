"""Advice does no harm: a fix is one credible step, sized by its refit, that brings the index nearer the truth."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose
from support import check_of, ends, flagged, mended, real
from validation import advice, faults, real_runs
from validation.faults import fishery

import cpue_helpers as cpue
from cpue_helpers import InputError, standardize
from cpue_helpers.core.checks import Check
from cpue_helpers.core.fixes import Fix
from cpue_helpers.methods.standardization import index as verb


def two_faults():
    made = fishery(1, "gamma", faults.effort_power, 0.5)
    faults.missing_term(made, 1.2)
    return made


def test_two_causes_are_two_flags_with_a_line_each(tmp_path):
    result = two_faults().fit()
    assert flagged(result) == {"catch not proportional to effort", "no term for area"}
    cpue.publish(result, tmp_path)
    refits = pd.read_csv(tmp_path / "refits.csv")
    for flag in result.flags:
        refit = mended(result, flag.name)
        assert flagged(refit) == flagged(result) - {flag.name}
        assert_allclose(refits[refits["check"] == flag.name]["index"], refit.index["index"], 1e-6)
        assert f"2010 about {abs(flag.change):.0%} {'higher' if flag.change > 0 else 'lower'}" in flag.evidence
    labels = result.plot("refits").get_legend_handles_labels()[1]
    assert labels[1:] == [f"{flag.name} ({flag.change:+.0%})" for flag in result.flags]
    assert (tmp_path / "figures/refits.png").exists()


def test_a_page_shows_the_fix_as_yaml():
    result = fishery(1, "gamma", faults.shifting_stock, 1).fit()
    (block,) = re.findall(r"keys of the study:\n(.*?)(?:\n\n|$)", result.summary().text(), re.DOTALL)
    assert yaml.safe_load(block) == result.flags[0].fix and block.startswith("areas: equal\nterms: [")
    assert "equally large" in result.flags[0].remedy


def test_without_refits_there_is_one_fit_and_no_size(monkeypatch):
    made, fits, fit_model = two_faults(), [], verb.fit_model
    monkeypatch.setattr(verb, "fit_model", lambda *given: fits.append(1) or fit_model(*given))
    frame = made.frame()
    result = standardize(frame, made.terms, "gamma", refits=False)
    assert len(fits) == 1 and len(result.flags) == 2 and all("No refit has tested" in f.remedy for f in result.flags)
    assert all(np.isnan(check.change) for check in result.review) and "would put" not in " ".join(result.warnings)
    fishery(1, "gamma").fit()
    assert len(fits) == 2


def test_flags_that_one_fix_clears_are_one_flag():
    made = fishery(1, "poisson", faults.overdispersion, 1.2)
    made.options["refits"] = False
    raw = made.fit()
    result = raw.update(refits=True)
    assert len(raw.flags) > 1 and flagged(result) == {"overdispersed"}
    for name in flagged(raw) - {"overdispersed"}:
        assert name in result.flags[0].evidence and check_of(result, name).outcome == "noted"
        assert check_of(result, name).evidence not in " ".join(result.presentation.minor_warnings())


def test_a_flag_whose_refit_moves_nothing_is_only_noted():
    made = fishery(1, "gamma")
    frame = made.frame()
    frame.loc[frame.index % 5 == 0, "catch"] = 0
    assert flagged(standardize(frame, made.terms, "gamma", zeros="drop", refits=False)) == {"zeros dropped"}
    result = standardize(frame, made.terms, "gamma", zeros="drop")
    check = check_of(result, "zeros dropped")
    assert not result.flags and check.outcome == "noted" and abs(check.change) < 0.01 and not check.fix


def test_many_faults_are_mended_one_step_at_a_time_within_a_budget(monkeypatch):
    made, fits, fit_model = two_faults(), [], verb.fit_model
    faults.curve_as_slope(made, 0.5)
    faults.guessed_period(made, 2)
    faults.missing_code(made, 0.15)
    monkeypatch.setattr(verb, "fit_model", lambda *given: fits.append(1) or fit_model(*given))
    result = made.fit()
    assert len(fits) <= 6 and any("Set `refits: all` to try it" in flag.remedy for flag in result.flags)
    assert all(len(set(flag.fix.get("terms", ())) - set(made.terms)) <= 1 for flag in result.flags if flag.fix)
    while flag := next((flag for flag in result.flags if flag.fix), None):
        result = mended(result, flag.name)
    assert ends(result) == pytest.approx(made.stock[-1] / made.stock[0], rel=0.2)


def test_a_refit_keeps_creep_and_gives_its_trend(tmp_path):
    result = fishery(1, "gamma", faults.missing_term, 2).fit().update(creep=5)
    refit, flag = mended(result, "no term for area"), check_of(result, "no term for area")
    cpue.publish(result, tmp_path)
    assert_allclose(
        pd.read_csv(tmp_path / "refits.csv").query("check == @flag.name")["index"], refit.index["index"], 1e-6
    )
    before, after = (
        np.expm1(np.polyfit(each.index["year"], np.log(each.index["index"]), 1)[0]) for each in (result, refit)
    )
    assert pd.read_csv(tmp_path / "checks.csv")["trend_change"][0] == pytest.approx(after - before)
    assert f"The trend would be {after:+.1%} a year, in place of {before:+.1%}." in flag.evidence


def test_a_trial_repeats_no_search_and_a_fix_keeps_what_was_selected(monkeypatch):
    made, searches, forward = two_faults(), [], verb.selection.forward
    monkeypatch.setattr(verb.selection, "forward", lambda *given: searches.append(1) or forward(*given))
    result = standardize(made.frame(), [], "gamma", select={"candidates": ["factor(area)"]}, runs={"a": {"creep": 1}})
    assert len(searches) == 1 and result.flags[0].fix == {"terms": ["factor(area)", "log(effort)"]}
    assert not any(flag.alternatives for flag in result.runs().members["a"].flags)
    mended(result, result.flags[0].name)


def test_a_refit_that_moves_nothing_is_not_checked(monkeypatch):
    frame, reviews, review = fishery(1, "gamma").frame(), [], verb.checks.review
    monkeypatch.setattr(verb.checks, "review", lambda *given: reviews.append(1) or review(*given))
    result = standardize(
        frame.assign(catch=frame["catch"] * (frame.index % 5 > 0)), "factor(area)", "gamma", zeros="drop"
    )
    assert check_of(result, "zeros dropped").alternatives and len(reviews) == 1


def test_a_remedy_that_moves_nothing_and_leaves_its_flag_does_not_excuse_it(monkeypatch):
    fixes = Fix({"seed": 2}), Fix(add={"terms": ["factor(area)"]})
    review = verb.checks.review

    def with_other_fixes(*given):
        found = review(*given)
        return found._replace(checks=[c.fixed_by(*fixes) if c.name == "no term for area" else c for c in found.checks])

    monkeypatch.setattr(verb.checks, "review", with_other_fixes)
    result = fishery(1, "gamma", faults.missing_term, 2).fit()
    assert check_of(result, "no term for area").fix == {"terms": ["factor(vessel)", "factor(area)"]}


def proposing(monkeypatch, *flags):
    """Have the first fit raise these flags too."""
    review, waiting = verb.checks.review, [list(flags)]

    def with_flags(*given):
        found = review(*given)
        return found._replace(checks=found.checks + (waiting.pop() if waiting else []))

    monkeypatch.setattr(verb.checks, "review", with_flags)


def test_a_refit_that_loses_its_precision_is_no_fix_and_has_no_size(monkeypatch):
    made = fishery(1, "gamma")
    frame = made.frame().assign(drift=lambda d: d["year"] + made.rng.normal(0, 0.02, made.n))
    proposing(monkeypatch, Check("doubt", "").fixed_by(Fix(add={"terms": ["drift"]})).flagged("Invented."))
    (flag,) = standardize(frame, made.terms, "gamma").flags
    assert (
        not flag.fix and np.isnan(flag.change) and "far larger standard errors. These data cannot show" in flag.remedy
    )


def test_a_doubt_about_the_trend_is_no_symptom_of_one_about_the_intervals(monkeypatch):
    fix = Fix(add={"terms": ["factor(area)"]})
    proposing(monkeypatch, Check("narrow", "", affects="interval").fixed_by(fix).flagged("Invented."))
    result = fishery(1, "gamma", faults.missing_term, 2).fit()
    assert check_of(result, "no term for area").outcome == "flagged"


def test_a_fix_names_the_flag_that_it_raises_and_does_not_mend_it():
    made = fishery(1, "gamma", faults.shifting_stock, 1)
    frame = made.frame().assign(catch=lambda d: d["catch"] * (made.rng.random(made.n) > 0.5 * made.time))
    frame["catch"] *= np.where(frame.index == frame.index[frame["catch"] > 0][-1], 3000, 1)
    result = standardize(frame.assign(catch=frame["catch"].where(frame["catch"] > 0)), made.terms, "gamma")
    for flag in (flag for flag in result.flags if flag.fix):
        new = flagged(result.update(**flag.fix, refits=False)) - flagged(result.update(refits=False))
        assert all(name in flag.evidence for name in new) and bool(new) == ("new flag" in flag.evidence)
    assert check_of(result, "blank catches").fix == {"read": {"blank_catch": "zero"}, "family": "delta-gamma"}


def test_a_covariate_comes_before_a_field_which_is_tried_only_when_asked_for():
    frame = advice.patchy(2, "contracting")[0].query("year < 2007")
    frame = frame.assign(catch=frame["catch"] * np.exp((frame["y"] - 600) / 100 * (frame["year"] - 2003) / 4))
    result = standardize(frame, [], "tweedie", refits="all")
    assert not any("field" in str(flag.fix) for flag in result.flags) and any(flag.fix for flag in result.flags)
    assert "First apply the simpler fix" in check_of(result, "trends differ by position").remedy


@pytest.mark.slow
def test_a_field_is_offered_to_a_fleet_that_follows_the_fish_and_not_where_it_would_extrapolate():
    offers = {}
    for fleet in ("preferential", "contracting", "survey"):
        rows = advice.verdicts([row for seed in range(8) for row in advice.scored(fleet, seed, "all")])
        offers[fleet] = rows[(rows["flag"] == "trends differ by position") & rows["after"].notna()]
        assert not rows["harms"].any()
    assert offers["preferential"]["helps"].any() and offers["contracting"].empty and offers["survey"].empty


@pytest.mark.parametrize("name", ["drifting_dates", "spare_total", "weights_of_areas"])
def test_a_right_index_is_offered_no_fix_that_harms_it(name):
    rows = advice.verdicts([row for seed in range(6) for row in advice.scored(name, seed)])
    assert not rows["harms"].any() and not rows["flag"][rows["after"].notna()].str.contains("spare|day_of").any()


def test_a_date_that_drifts_shows_both_indices_and_has_no_fix():
    made = fishery(1, "gamma")
    made.columns["day"] = day = 140 - 2 * made.year + made.rng.integers(0, 7, made.n)
    made.extra += 0.08 * (day - 135)
    (flag,) = (result := made.fit()).flags
    assert flag.name == "no term for day" and not flag.fix and "hardly overlap" in flag.remedy
    assert_allclose(flag.alternatives[0].index, result.update(terms=[*made.terms, "s(day)"]).index["index"], 1e-6)


def test_no_fix_adds_a_serial_number_or_a_second_name():
    made = fishery(1, "gamma", faults.improving_fleet, 1.2)
    frame = made.frame()[lambda d: d.index % 200 < 100 + 10 * made.year]
    frame = frame.assign(name="F/V " + (frame["vessel"] * 37 % 151).astype(str), nr=frame.groupby("year").cumcount())
    result = standardize(frame.assign(catch=frame["catch"] * np.exp(frame["nr"] / 100)), made.terms, "gamma")
    assert result.untried == ("nr",) and not {"no term for name", "no term for nr"} & {c.name for c in result.review}


def test_a_variable_that_stands_only_as_yearly_noise_is_tried_as_a_term():
    made = fishery(1, "gamma")
    made.renew_fleet(30)
    made.power += np.linspace(0, 1, 30)
    frame = made.frame().rename(columns={"vessel": "licence"}).astype({"licence": str})
    result = standardize(frame.assign(licence="L" + frame["licence"]), ["factor(area)", "re(year:licence)"], "gamma")
    truth = made.stock[-1] / made.stock[0]
    assert ends(result) > 1.5 * truth and ends(mended(result, "no term for licence")) == pytest.approx(truth, rel=0.25)


TOTALS = {
    "all species": lambda d, rng: d["catch"] + rng.gamma(3, 8, len(d)),
    "in tonnes": lambda d, rng: (d["catch"] + rng.gamma(3, 8, len(d))) / 1000,
    "their value": lambda d, rng: 7.5 * (d["catch"] + rng.gamma(3, 2, len(d))),
}


@pytest.mark.parametrize("name", TOTALS)
def test_a_total_is_not_tried_is_not_selected_and_is_flagged_as_a_term(name):
    made = fishery(1, "gamma")
    frame = made.frame().assign(z=lambda d: TOTALS[name](d, made.rng), depth=made.rng.uniform(200, 900, made.n))
    plain = standardize(frame, made.terms, "gamma")
    chosen = plain.update(select={"candidates": ["log(z)", "depth"]})
    assert plain.untried == ("z",) and "left out `log(z)`" in check_of(chosen, "candidate contains the catch").evidence
    assert_allclose(chosen.index["index"], plain.index["index"])
    flag = check_of(plain.update(terms=[*made.terms, "log(z)"]), "z contains the catch")
    assert flag.outcome == "flagged" and np.allclose(flag.alternatives[0].index, plain.index["index"])


def test_a_concentration_in_the_catch_is_not_tried():
    made = fishery(1, "gamma")
    per_kg = made.rng.lognormal(made.time, 0.3)
    made.extra += 0.5 * np.log(per_kg)
    frame = made.frame().assign(per_kg=per_kg, calcium=lambda d: (d["catch"] * per_kg * 10).round(2))
    assert set(standardize(frame, made.terms, "gamma").untried) == {"per_kg", "calcium"}


@pytest.mark.parametrize("family", ["lognormal", "delta-gamma"])
def test_area_weights_are_one_over_n_after_selection_times_any_weights(family):
    frame = fishery(1, family, faults.shifting_stock, 1).frame().assign(w=lambda d: 1 + d["vessel"] % 3)
    frame["quarter"] = 1 + frame.index % 2
    keys = {"where": {"vessel": {"not": [0, 1]}}, "step": "quarter", "refits": False}
    result = standardize(frame, "factor(area)", family, area_weights="area", weights="w", **keys)
    kept = frame[frame["vessel"] > 1]
    kept = kept.assign(w=kept["w"] / kept.groupby(["year", "quarter", "area"])["w"].transform("size"))
    columns = ["index", "se_log", "se_log_robust"]
    assert_allclose(
        result.index[columns], standardize(kept, "factor(area)", family, weights="w", **keys).index[columns]
    )


def test_the_classical_correction_is_a_fit_to_effort_over_its_factor():
    frame = cpue.simulate.crowded_hooks(1, 1500)[0].query("baited > 0")
    left = frame["baited"] / frame["effort"]
    by_hand = frame.assign(effort=frame["effort"] * (1 - left) / -np.log(left)).drop(columns="baited")
    plain, expected = (standardize(each, [], "negative-binomial", refits=False) for each in (frame, by_hand))
    for baited in (frame["baited"], left):
        result = plain.update(data=frame.assign(baited=baited), competition="classical")
        assert_allclose(result.index[["index", "se_log"]], expected.index[["index", "se_log"]], 1e-5)
        assert_allclose(result.index["nominal"], plain.index["nominal"])
        assert_allclose(result.predict(frame.assign(baited=baited))["mean"], expected.predict()["mean"], 1e-5)
    with pytest.raises(InputError, match="needs the hooks that came back baited"):
        expected.update(competition="classical")
    with pytest.raises(InputError, match="over the effort"):
        plain.update(data=frame.assign(baited=frame["effort"] + 1), competition="classical")


def test_a_thinly_fished_region_is_named_as_the_cause_of_a_refusal():
    made = fishery(1, "gamma")
    frame = made.frame().assign(cell=lambda d: d["area"] + (d["vessel"] % 3).astype(str))
    frame.loc[(frame["area"] == "C") & made.late, "cell"] = "C9"
    with pytest.raises(InputError, match=r"in area C, where too little.*no cell links 2001-2006 \| 2007-2010. Merge"):
        standardize(frame, ["year:area", "factor(cell)"], "gamma", areas="equal")


def test_a_finding_says_which_is_the_trend_and_which_two_single_years():
    made = fishery(1, "gamma", years=30, records=40)
    made.stock[-1] = 1.3
    finding = made.fit().finding
    assert re.search(r"fell from 2001 to 2030 \(-.*?\), according to a trend fitted to all years", finding)
    assert int(re.search(r"years alone is less certain.* is (\d+)% of that in 2001", finding)[1]) > 100


def test_only_a_doubt_about_some_years_rings_them():
    def rings(result):
        return [list(line.get_xdata()) for line in result.plot().lines if line.get_label().startswith("Flagged")]

    whole = fishery(1, "gamma", faults.effort_power, 0.5).fit()
    assert whole.flags[0].affects == "trend" and whole.index["flag"].all() and rings(whole) == []
    assert whole.summary().text().count("Flagged throughout: catch not proportional to effort.") == 1
    made = fishery(1, "gamma", faults.effort_power, 0.5)
    faults.slip(made, 3000)
    assert rings(made.fit()) == [[2010]]


@pytest.mark.parametrize("headers", [("Longitude", "Latitude"), ("Start longitude (dd)", "lat:start")])
def test_an_advised_term_fits_the_headers(headers):
    made = fishery(1, "gamma")
    x, y = made.rng.random(made.n) + made.time / 2, made.rng.random(made.n)
    made.columns |= dict(zip(headers, (x, y)))
    made.extra += x
    result = made.fit()
    assert mended(result, result.flags[0].name).n == result.n and result.flags[0].name.startswith("no term for")


def test_a_fix_keeps_the_keys_that_the_study_had():
    made = fishery(1, "delta-gamma", faults.blank_zeros, True)
    result = standardize(made.frame(), made.terms, "delta-gamma", read={"missing": ["-1"]})
    assert check_of(result, "blank catches").fix == {"read": {"missing": ["-1"], "blank_catch": "zero"}}
    made = fishery(1, "delta-gamma", faults.missing_term, 2)
    made.options["encounter_terms"] = []
    assert mended(made.fit(), "no term for area").settings.encounter_terms == ["factor(area)"]


def test_a_fix_that_names_a_vessel_is_not_published(tmp_path):
    frame = fishery(1, "delta-gamma", faults.blank_zeros, True).frame()
    frame["vessel"] = "Zephyr " + frame["vessel"].astype(str)
    result = standardize(frame, "factor(area)", "delta-gamma", read={"missing": ["Zephyr 3"]})
    assert "Zephyr" in json.dumps(check_of(result, "blank catches").fix)
    cpue.publish(result, tmp_path)
    assert not [file for file in tmp_path.rglob("*.*") if b"Zephyr" in file.read_bytes()]


def test_the_analysts_weights_are_questioned_and_never_replaced():
    frame = fishery(1, "delta-gamma").frame().assign(w=25)
    result = standardize(frame, [], "poisson-link-gamma", weights="w", refits=False)
    flag = check_of(result, "weights are not precisions")
    assert flag.outcome == "flagged" and not flag.fix and "`weights` is your choice" in flag.remedy
    scaled = result.update(**flag.fixes[0].keys)
    assert_allclose(scaled.index["se_log"], scaled.update(weights=None).index["se_log"], 1e-3)


def test_equal_weights_are_not_blamed_for_a_family_that_fits_poorly():
    made = fishery(1, "gamma")
    frame = made.frame().assign(w=1, catch=lambda d: made.rng.negative_binomial(2, 2 / (2 + d["effort"])))
    assert check_of(standardize(frame, [], "tweedie", weights="w"), "weights are not precisions").outcome == "passed"


def test_equal_areas_are_a_table_of_equal_sizes():
    frame = fishery(1, "gamma", faults.shifting_stock, 1).frame()
    given = standardize(frame, "year:area", "gamma", areas=pd.DataFrame({"area": [*"ABCD"], "size": 7}))
    assert_allclose(standardize(frame, "year:area", "gamma", areas="equal").index["index"], given.index["index"])
    assert "is not used" in check_of(standardize(frame, "area", "gamma", areas="equal"), "equal areas").evidence


def test_a_stock_that_goes_deeper_is_summed_over_the_depths_fished():
    made = fishery(1, "gamma", records=400)
    made.columns["depth"] = depth = made.rng.uniform(50, 300, made.n)
    made.extra += (depth - 175) / 125 * (1.5 * made.time - 0.2)
    made.terms.append("s(depth)")
    result = made.fit()
    assert "s(depth, by=year)" in mended(result, "trends differ by depth").settings.terms


# Real data


@pytest.mark.parametrize("name", ["perch, year alone", *[name for name in real_runs.RUNS if "field" not in name][5::2]])
def test_on_real_data_every_claim_holds_and_the_fixes_come_to_an_end(name):
    real("bc_trawl.rda")
    result = real_runs.fitted(name)
    rounds, broken, _ = real_runs.followed(result)
    assert len(result.flags) <= 4 and rounds < 6 and not broken
