"""Any column may be a missing term, whatever its name, unless it follows from the catch."""

import numpy as np
import pytest
from support import check_of, flagged, mended
from validation.faults import fishery

from cpue_helpers import InputError, standardize

# What each column holds, given the fishery; and what it adds to the log catch.
CAUSES = {
    "malla": (lambda f: np.where(f.rng.random(f.n) < 0.1 + 0.8 * f.time, 80, 120), lambda x: 0.7 * (x == 80)),
    "Köder (Art)": (lambda f: np.where(f.rng.random(f.n) < 0.2 + 0.6 * f.time, "a", "b"), lambda x: 0.7 * (x == "a")),
    "zz1": (lambda f: f.rng.normal(8 + 2 * f.time, 1.5).round(1), lambda x: 0.2 * x),
    "anzuelos": (lambda f: f.rng.integers(4, 20, f.n) + f.year, lambda x: 0.06 * x),
    "sonar": (lambda f: f.rng.random(f.n) < 0.1 + 0.8 * f.time, lambda x: 0.6 * x),
    "patron": (lambda f: (f.rng.integers(0, 20, f.n) + 2 * f.year) * 17 % 41 + 100, lambda x: (x - 100) * 29 % 41 / 30),
    "clorofila": (lambda f: f.rng.lognormal(1.5 * f.time, 1.1), lambda x: 0.3 * np.log(x)),
    "hondura": (lambda f: f.rng.lognormal(5 + 0.5 * f.time, 0.4), lambda x: 0.8 * np.log(x)),
}
FOLLOWERS = {
    "value": lambda d, rng: d["catch"] * rng.lognormal(1 + (d["year"] - 2001) / 10, 0.3),
    "count": lambda d, rng: rng.poisson(d["catch"]),
    "rate": lambda d, rng: d["catch"] / d["effort"],
    "logarithm": lambda d, rng: np.log1p(d["catch"]) - 1,
    "mean length": lambda d, rng: np.where(d["catch"] > 0, rng.normal(60 - d["year"] % 100, 5), np.nan),
    "size class": lambda d, rng: np.where(d["catch"] > 10, "large", "small"),
    "common species": lambda d, rng: d["effort"] * rng.gamma(2, d["year"] - 2000) * (1 + d["catch"]) ** 0.3,
    "rare species": lambda d, rng: rng.poisson((d["year"] - 2000) / 20 * (1 + d["catch"]) ** 0.4),
}


@pytest.mark.parametrize("name", CAUSES)
def test_a_cause_is_found_by_what_it_holds(name):
    for is_cause in (True, False):
        made, (values, effect) = fishery(1, "gamma"), CAUSES[name]
        made.columns[name] = values(made)
        made.extra += is_cause * effect(made.columns[name])
        result = made.fit()
        if is_cause and name == "clorofila":  # By its values it could be an amount in the catch.
            assert not check_of(result, "no term for clorofila").fix and result.flags[0].alternatives
            result = result.update(candidates=[name])
        if is_cause:
            assert flagged(result) == {f"no term for {name}"} and not mended(result, f"no term for {name}").flags
        else:
            assert not result.flags and check_of(result, f"no term for {name}").outcome == "passed"


@pytest.mark.parametrize("name", FOLLOWERS)
def test_what_follows_from_the_catch_is_not_tried_and_the_finding_says_so(name):
    made = fishery(1, "delta-gamma")
    frame = made.frame().assign(x7=lambda d: FOLLOWERS[name](d, made.rng))
    result = standardize(frame, made.terms, "delta-gamma")
    assert not result.flags and result.finding.endswith("These columns were not tried as terms: x7.")
    assert "x7 may depend on the catch" in check_of(result, "columns not tried").evidence


def test_candidates_override_the_choice():
    made = fishery(1, "gamma")
    made.columns["malla"] = CAUSES["malla"][0](made)
    made.extra += CAUSES["malla"][1](made.columns["malla"])
    frame = made.frame().assign(Valor=lambda d: d["catch"] * made.rng.lognormal(0, 0.2, made.n))
    result = standardize(frame, made.terms, "gamma", candidates=["valor"])
    assert check_of(result, "no term for Valor") and not result.flags and result.finding.endswith("as terms: malla.")
    assert not result.update(candidates=[]).flags
    with pytest.raises(InputError, match="'mala', which is not a column. Did you mean 'malla'"):
        result.update(candidates="mala")


def test_a_change_of_gear_with_no_overlap_reaches_the_finding():
    made = fishery(1, "gamma")
    made.columns |= {"arte": np.where(made.late, "new", "old"), "red": made.vessel % 2 + 2 * made.late}
    result = made.fit()
    assert "a test for: no term for red" in result.finding and result.finding.endswith("as terms: arte.")
    assert "2001-2006 | 2007-2010" in check_of(result, "no term for red").evidence


def test_a_test_too_weak_to_rule_out_a_twofold_bias_reaches_the_finding():
    made = fishery(1, "gamma")
    made.effort = 3**made.time * made.rng.lognormal(0, 0.02, made.n)
    assert "The data did not allow a test for: catch not proportional to effort." in made.fit().finding


def test_headers_change_no_check():
    made = fishery(1, "delta-gamma")
    made.columns |= {"mesh": CAUSES["malla"][0](made), "sst": CAUSES["zz1"][0](made)}
    made.extra += CAUSES["malla"][1](made.columns["mesh"])
    frame = made.frame().assign(value=lambda d: 3 * d["catch"])
    other = frame.rename(columns={"mesh": "value", "value": "hbf", "sst": "haddock"}).sample(frac=1, random_state=1)
    first, second = (standardize(each, made.terms, "delta-gamma").review for each in (frame, other))
    assert [check.outcome for check in first] == [check.outcome for check in second]
    assert first[0].change == pytest.approx(second[0].change) and second[0].name == "no term for value"
