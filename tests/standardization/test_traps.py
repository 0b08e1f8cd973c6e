"""No trap may yield an index without a flag, and each diagnostic must tell a bad model from a good one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import check_of, mended, said, screen_of, values
from validation.simulations import FAMILIES, correlated_years

from cpue_helpers import CpueWarning, InputError, simulate, standardize
from cpue_helpers.data.privacy import OPEN
from cpue_helpers.methods.common import exports
from cpue_helpers.methods.standardization.checks import spread
from cpue_helpers.methods.standardization.diagnostics import crossvalidation, effects, refits
from cpue_helpers.methods.standardization.engine import irls
from cpue_helpers.methods.standardization.engine.families import Tweedie
from cpue_helpers.methods.standardization.inputs import overview

TRUE_TERMS = ["factor(area)", "factor(month)", "log(depth)", "factor(vessel)"]


def logbook(family="gamma", n=1500, **options):
    return simulate.logbook(7, n, family, **{"years": 8, "vessels": 12, "dome": False} | options)[0]


def test_zeros_are_refused_or_dropped_openly():
    frame = logbook("delta-gamma")
    with pytest.raises(InputError, match="zero in .*delta-gamma or tweedie"):
        standardize(frame, [], "gamma")
    with pytest.warns(CpueWarning, match="zero catch were left out"):
        assert standardize(frame, [], "gamma", zeros="drop").index["flag"].str.contains("zeros dropped").all()


@pytest.mark.parametrize("family", ["poisson", "negative-binomial", "tweedie", "delta-gamma", "delta-lognormal"])
def test_a_year_without_catch(family):
    frame = logbook(family)
    result = standardize(
        frame.assign(catch=frame["catch"].mask(frame["year"] == 1999, 0)), ["s(depth)", "re(vessel)"], family
    )
    index = result.index.set_index("year")
    assert index["index"][1999] == 0 and "no catch" in index["flag"][1999]
    assert np.log(index["index"].drop(1999)).mean() == pytest.approx(0, abs=1e-12)
    assert index["se_log"].isna().tolist() == (index.index == 1999).tolist()
    assert said(result, "Nothing was caught in 1999")
    assert 1999 not in [row.year for row in exports.series_of(result, OPEN, result.index.drop(columns="upper_50")).rows]


def test_a_delta_model_without_zeros_is_its_positive_part():
    frame = logbook()
    delta = standardize(frame, TRUE_TERMS, "delta-gamma")
    assert_allclose(
        delta.index[["index", "se_log"]], standardize(frame, TRUE_TERMS, "gamma").index[["index", "se_log"]]
    )
    assert set(delta.index["flag"]) == {"no zeros"}


def test_a_level_that_never_catches_contributes_zero():
    frame = logbook("delta-gamma").assign(effort=1.0)
    idle = frame.sample(200, random_state=1).assign(vessel="idle", catch=0.0)
    result = standardize(pd.concat([frame, idle]), TRUE_TERMS, "delta-gamma")
    assert_allclose(
        result.index[["index", "se_log"]],
        standardize(frame, TRUE_TERMS, "delta-gamma").index[["index", "se_log"]],
        1e-6,
    )
    assert said(result, "never caught", "idle")


def test_separation_by_a_covariate_flags_every_year():
    frame = logbook()
    result = standardize(frame.assign(catch=frame["catch"] * (frame["depth"] > 100)), ["depth"], "delta-gamma")
    assert result.index["flag"].str.contains("separation").all()


def test_a_replaced_fleet_is_refused_or_flagged():
    frame = logbook().assign(vessel=lambda d: d["vessel"] + np.where(d["year"] > 1999, " II", ""))
    with pytest.raises(InputError, match=r"`factor\(vessel\)`.*1996-1999 \| 2000-2003"):
        standardize(frame, TRUE_TERMS, "gamma")
    assert standardize(frame, ["re(vessel)"], "gamma").index["flag"].str.contains("unlinked periods").all()


def test_a_link_made_only_of_zero_catches_is_no_link():
    frame = logbook("delta-gamma").assign(gear=lambda d: np.where(d["year"] > 1999, "new", "old"))
    frame.loc[frame.query("year == 2000 and catch == 0").index, "gear"] = "old"
    with pytest.raises(InputError, match="cannot be separated from `gear`"):
        standardize(frame, ["gear"], "delta-gamma")


@pytest.mark.parametrize("term", ["price", "s(price)"])
def test_a_yearly_covariate_is_refused(term):
    with pytest.raises(InputError, match="Year effects cannot be separated.*price does not vary"):
        standardize(logbook().assign(price=lambda d: np.sin(d["year"])), [term], "gamma")


@pytest.mark.parametrize("family", ["gamma", "delta-gamma"])
def test_aliasing_among_other_terms_is_resolved_with_a_warning(family):
    frame = logbook(family).assign(
        length=lambda d: d["vessel"].str[-2:].astype(float), region=lambda d: d["area"].str[:5], one=1.0
    )
    result = standardize(frame, ["region", *TRUE_TERMS, "length", "one"], family)
    assert_allclose(
        result.index[["index", "se_log"]], standardize(frame, TRUE_TERMS, family).index[["index", "se_log"]], 1e-5
    )
    assert said(result, "`length`", "`factor(vessel)`", "aliasing")


def test_non_convergence_gives_no_index_or_a_flag(monkeypatch):
    monkeypatch.setattr(irls, "MAX_ROUNDS", 1)
    assert standardize(logbook(), ["s(depth)"], "gamma").index["flag"].str.contains("not converged").all()
    monkeypatch.setattr(irls, "MAX_STEPS", 1)
    with pytest.raises(InputError, match="did not converge"):
        standardize(logbook(), TRUE_TERMS, "gamma")


def test_poisson_is_flagged_on_overdispersed_counts_and_on_weights():
    assert set(standardize(logbook("poisson"), TRUE_TERMS, "poisson").index["flag"]) == {""}
    assert set(standardize(logbook("negative-binomial"), TRUE_TERMS, "poisson").index["flag"]) == {"overdispersed"}
    assert said(standardize(logbook(), TRUE_TERMS, "poisson"), "not whole numbers")


@pytest.mark.parametrize("season", ["factor(month)", "cyclic(month)", "factor(leg)", "s(day)"])
def test_an_incomplete_year_asks_for_a_term_of_season_only_if_the_model_has_none(season):
    frame = logbook(n=3000).query("year < 2003 or month.between(3, 5)").drop(columns="date")
    terms = [term for term in TRUE_TERMS if "month" not in term]
    bare = standardize(frame, terms, "gamma")
    assert "incomplete year" in bare.flags[0].name + bare.flags[0].evidence
    assert "factor(month)" in mended(bare, bare.flags[0].name).settings.terms
    frame = frame.assign(leg=frame["month"] // 3, day=30 * frame["month"] - frame.index % 30)
    check = check_of(standardize(frame, [*terms, season], "gamma"), "incomplete year")
    assert (check.outcome, check.years, check.remedy) == ("noted", (2003,), "")


@pytest.mark.parametrize(
    ("change", "term", "message"),
    [
        (lambda d: d.assign(catch=-d["catch"]), "area", "negative in rows 0, 1"),
        (lambda d: d.assign(catch=0.0), "area", "Every catch is zero"),
        (lambda d: d.assign(year=2000), "area", "at least two years"),
        (lambda d: d.assign(depth=d["depth"] - 100), "log(depth)", "needs positive values"),
        (lambda d: d.assign(depth=np.inf), "depth", "infinite"),
        (lambda d: d, "s(area)", "is not a number"),
        (lambda d: d, "log(dept)", "Did you mean 'depth'"),
        (lambda d: d.drop_duplicates("year"), "year", "leaves nothing"),
        (lambda d: d.assign(tow=d.index), "factor(tow)", "row id"),
        (
            lambda d: pd.concat([d] * 100, ignore_index=True).assign(tow=lambda x: x.index),
            "re(tow)",
            "a level for every record",
        ),
    ],
)
def test_bad_input(change, term, message):
    with pytest.raises(InputError, match=message):
        standardize(change(logbook()), [term], "gamma")


@pytest.mark.parametrize("family", ["delta-gamma", "negative-binomial"])
def test_the_quick_peels_of_many_records_are_close_to_whole_refits(family):
    frame = simulate.logbook(1, 70_000, family, years=12, vessels=150)[0]
    peels = standardize(frame, ["factor(area)", "re(vessel)", "s(depth)"], family, refits=False).retrospective()
    last = sorted(peels)[-3]
    gap = np.log(peels.indices[last].dropna().to_numpy() / peels[last].index["index"])
    assert 0 < (np.abs(gap - gap.mean()) / peels[last].index["se_log"]).max() < 0.25


def test_thousands_of_vessels():
    frame = simulate.logbook(1, 60_000, "gamma", years=5, vessels=5000, improvement=0, dome=False)[0]
    assert values(standardize(frame, [*TRUE_TERMS[:3], "re(vessel)"], "gamma").model)["sd_vessel"] == pytest.approx(
        0.2, abs=0.015
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_a_true_model_has_normal_residuals_and_passes_its_diagnostics(family):
    frame = logbook(family, 5000)
    result = standardize(frame, TRUE_TERMS, family)
    outcomes, parts = result.checks.set_index("check")["outcome"], result.part_residuals.parts
    assert set(outcomes[["family fits poorly", "residuals drift"]]) == {"passed"}
    assert outcomes.get(spread.BY_YEAR.name) not in ("flagged", "noted")
    assert len(parts) == 1 + family.startswith("delta")
    for part in parts:
        assert stats.kstest(part.values, "norm").pvalue > 0.01
        assert outcomes[f"patches in the {part.name}"] == "passed"


def diagnosed(result, name):
    (found,) = [check for check in result.all_checks if check.name == name]
    return found


def test_wrong_models_fail_their_diagnostics():
    frame = logbook("lognormal", 6000, dome=True)
    assert diagnosed(standardize(frame, TRUE_TERMS, "poisson"), "family fits poorly").outcome == "noted"
    assert "show a pattern against" in diagnosed(standardize(frame, ["depth"], "lognormal"), "residuals drift").evidence
    saturating = standardize(frame.assign(catch=frame["catch"] / frame["effort"]), ["s(depth)", "area"], "lognormal")
    assert "log(effort)" in diagnosed(saturating, "residuals drift").remedy
    assert diagnosed(standardize(frame, [], "lognormal"), "patches in the catches").outcome == "noted"
    frame["catch"] *= np.where(frame["area"] == "Outer Bay", 1.3 ** (frame["year"] - 2000), 1)
    assert "Outer Bay" in " ".join(map(str, standardize(frame, TRUE_TERMS).exhibits("implied_trends")))


def test_the_retrospective_notices_a_term_whose_effect_changes():
    frame = logbook(n=4000)
    assert diagnosed(standardize(frame, TRUE_TERMS, "gamma"), "latest value revised").outcome == "passed"
    frame["catch"] *= (frame["depth"] / 100) ** np.where(frame["year"] > 2000, 4, -1)
    assert diagnosed(standardize(frame, ["log(depth)"], "lognormal"), "latest value revised").outcome == "noted"


@pytest.mark.parametrize(
    ("power", "dispersion", "mean"), [(1.5, 12, 100), (1.1, 0.01, 50), (1.9, 2, 3), (1.3, 0.5, 30)]
)
def test_tweedie_cdf_matches_compound_draws(power, dispersion, mean):
    rng = np.random.default_rng(1)
    lumps = rng.poisson(mean ** (2 - power) / ((2 - power) * dispersion), 200_000)
    draws = rng.gamma(lumps * (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1))
    at = np.quantile(draws, [0.05, 0.3, 0.6, 0.95])
    assert_allclose(
        Tweedie(dispersion, power).cdf(at, np.full(4, np.log(mean))), (draws[:, None] <= at).mean(axis=0), atol=0.004
    )


@pytest.mark.parametrize(
    ("truth", "others"),
    [
        ("gamma", ["lognormal"]),
        ("lognormal", ["gamma"]),
        ("delta-gamma", ["delta-lognormal", "tweedie", "gamma"]),
        ("negative-binomial", ["poisson", "delta-lognormal"]),
    ],
)
def test_aic_and_cross_validation_pick_the_true_family(truth, others):
    table, verdict = crossvalidation.compare_families(
        standardize(logbook(truth, 3000), TRUE_TERMS, others[0]), [*others, truth], 1
    )
    table = table.set_index("family")
    assert table["aic"].idxmin() == table["cv_log_score"].idxmax() == truth
    assert verdict.outcome == "noted"


def test_maps_hide_cells_with_under_three_vessels():
    frame = pd.DataFrame(
        {"lon": [0.0] * 3 + [10.0] * 50, "lat": 0.0, "vessel": [*"abc", *"ab" * 25], "year": [1, 2] * 26 + [1]}
    )
    assert overview.map_cells(frame, np.ones(53), screen_of(frame), False)[0]["n"].tolist() == [3]
    assert overview.map_cells(frame, np.ones(53), OPEN, False)[0]["n"].tolist() == [3, 50]
    assert overview.map_cells(frame, np.ones(53), screen_of(frame.drop(columns="vessel")), False)[0] is None


@pytest.mark.slow
def test_errors_shared_within_a_vessels_year_are_allowed_for_with_or_without_a_term():
    independent, shared, mended = correlated_years(12).to_dict("records")
    assert independent["noted"] == mended["noted"] == 0 and shared["noted"] > 90
    assert shared["coverage"] > 88 and mended["coverage"] > 88


def test_the_stated_widening_is_that_of_the_design_effect():
    rng, group = np.random.default_rng(1), np.arange(20_000) // 20
    frame = pd.DataFrame({"year": group // 200, "vessel": group % 200, "effort": 1.0})
    frame["catch"] = np.exp(0.5 * rng.standard_normal(1000)[group] + rng.standard_normal(20_000))

    def verdict(records):
        return check_of(standardize(records), "errors shared by vessel")

    assert float(verdict(frame).evidence.split("are about ")[1].split()[0]) == pytest.approx(
        np.sqrt(1 + 19 * 0.2), abs=0.11
    )
    for records in (frame.drop(columns="vessel"), frame.assign(vessel=np.nan), frame.assign(vessel=frame.index)):
        assert verdict(records).outcome == "not made"


@pytest.mark.parametrize("direction", [1, -1])
def test_the_retrospective_says_which_way_the_final_years_were_revised(direction):
    """The years' own slopes on x grow, and x rises, so every later fit takes more from the latest years."""
    rng, year = np.random.default_rng(1), np.repeat(np.arange(2001, 2011), 300)
    x = rng.normal(0.3 * (year - 2001), 1)
    slope = direction * 0.15 * (year - 2001)
    frame = pd.DataFrame({"year": year, "x": x, "catch": np.exp(slope * x + rng.normal(0, 0.1, 3000)), "effort": 1.0})
    found = refits.retrospective(standardize(frame, ["x"]))
    revisions = np.array([found.indices[2010][last] / found.indices[last][last] - 1 for last in range(2005, 2010)])
    assert (direction * revisions < 0).all()
    word = "down" if direction > 0 else "up"
    assert f"{word} by {abs(revisions.mean()):.1%} on average" in found.finding
    assert f"rho is {np.mean(1 / (1 + revisions) - 1):+.3f}" in found.finding


def test_a_refit_from_the_full_fit_ends_where_a_fresh_one_does():
    frame, terms = logbook("delta-gamma", dome=True), ["s(depth)", "re(vessel)", "factor(area)"]
    result = standardize(frame, terms, "delta-gamma")
    assert_allclose(
        refits.steps(result).indices["+ re(vessel)"], standardize(frame, terms[:2], "delta-gamma").index["index"], 1e-3
    )
    peel = refits.retrospective(result).indices[2001].dropna()
    fresh = standardize(frame.query("year <= 2001"), terms, "delta-gamma").index["index"]
    assert_allclose(peel / peel.iloc[0], fresh / fresh[0], 1e-3)


def test_the_quick_refits_of_a_large_logbook_are_as_good_as_fresh_fits():
    frame, terms = logbook("delta-gamma", 90_000), ["log(depth)", "re(vessel)", "factor(area)"]
    quick = refits.steps(standardize(frame, terms, "delta-gamma"))
    fresh = standardize(frame, terms[:2], "delta-gamma")
    assert_allclose(quick.indices["+ re(vessel)"], fresh.index["index"], 1e-3)
    assert quick.table["aic"][2] == pytest.approx(values(fresh.model)["aic"], abs=0.5)


def test_influence_is_not_said_to_be_the_effect_of_dropping_a_term():
    text = effects.influence_in_words(pd.DataFrame({"term": ["x"], "overall": [0.2], "trend": [-0.034]}))
    assert "influence falls by 3.4% a year" in text and "not the effect of dropping" in text


def test_zeros_do_not_hide_a_fault_of_the_positive_catches_from_the_residuals():
    frame = logbook("delta-gamma", 6000)
    frame["catch"] *= (np.random.default_rng(1).random(6000) < 0.35) / frame["effort"] ** 0.7
    text = diagnosed(standardize(frame, TRUE_TERMS, "delta-gamma"), "residuals drift").evidence
    assert "effort (positive catches)" in text and "(encounters)" not in text
