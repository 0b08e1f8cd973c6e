"""A flag is a tested claim: its fix runs and clears it, its size is that refit's, and a cause is said once."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose
from support import check_of, ends, flagged, mended, real
from validation import faults, real_runs
from validation.faults import fishery

import cpue_helpers as cpue
from cpue_helpers import standardize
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
    assert len(fits) == 1 and len(result.flags) == 2 and all(flag.fix for flag in result.flags)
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
        assert check_of(result, name).evidence not in " ".join(result.presentation.lesser_warnings())


def test_a_flag_whose_refit_moves_nothing_is_only_noted():
    made = fishery(1, "gamma")
    frame = made.frame()
    frame.loc[frame.index % 5 == 0, "catch"] = 0
    assert flagged(standardize(frame, made.terms, "gamma", zeros="drop", refits=False)) == {"zeros dropped"}
    result = standardize(frame, made.terms, "gamma", zeros="drop")
    check = check_of(result, "zeros dropped")
    assert not result.flags and check.outcome == "noted" and abs(check.change) < 0.01 and not check.fix


def test_many_faults_come_as_one_fix():
    made = two_faults()
    faults.curve_as_slope(made, 0.5)
    faults.guessed_period(made, 2)
    faults.missing_code(made, 0.15)
    result = made.fit()
    rounds, broken, end = real_runs.followed(result)
    assert len(result.flags) <= 2 and rounds <= 3 and not broken and not end.flags
    assert ends(end) == pytest.approx(made.stock[-1] / made.stock[0], rel=0.2)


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
    frame = fishery(1, "poisson").frame().assign(vessel=lambda d: "Zephyr " + d["vessel"].astype(str), w=50)
    derive = {"own": "case when vessel = 'Zephyr 3' then 1 else 0 end"}
    result = standardize(frame, ["re(vessel)", "area"], "poisson", weights="w", derive=derive, refits=False)
    assert "Zephyr" in json.dumps(result.flags[0].fix)
    cpue.publish(result, tmp_path)
    assert not [file for file in tmp_path.rglob("*.*") if b"Zephyr" in file.read_bytes()]


def test_large_weights_are_flagged_where_their_scale_can_move_the_index():
    frame = fishery(1, "delta-gamma").frame().assign(w=25)
    result = standardize(frame, [], "poisson-link-gamma", weights="w", refits=False)
    refit = result.update(**check_of(result, "weights are not precisions").fix)
    assert flagged(result) - flagged(refit) == {"weights are not precisions"}
    assert_allclose(refit.index["se_log"], refit.update(weights=None).index["se_log"], 1e-3)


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
    assert len(result.flags) <= 3 and rounds <= 3 and not broken
