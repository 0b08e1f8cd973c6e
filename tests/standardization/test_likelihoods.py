"""Censored catches and Poisson-link models: against brute-force likelihoods, R, and simulated truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_hess
from support import check_of, ends, flagged, mended, r, real, said, values
from validation import options

import cpue_helpers as cpue
from cpue_helpers import InputError, simulate, standardize

FAMILIES = ["lognormal", "gamma", "poisson", "negative-binomial", "delta-gamma", "poisson-link-gamma"]


def small(family, seed=1):
    frame = options.limited(seed, family, 900)[0]
    rng = np.random.default_rng(seed)
    return frame.assign(year=frame["year"] // 4, speed=rng.normal(size=900), w=rng.uniform(0.5, 2, 900))


def distribution(family, mean, k):
    return {
        "lognormal": lambda: stats.lognorm(k**-0.5, scale=mean),
        "gamma": lambda: stats.gamma(k, scale=mean / k),
        "poisson": lambda: stats.poisson(mean),
        "negative-binomial": lambda: stats.nbinom(k, k / (k + mean)),
    }[family]()


def brute_force(frame, family, weights=1.0):
    """The index, its errors by the whole observed Hessian, and the log likelihood."""
    X = np.column_stack([pd.get_dummies(frame["year"], dtype=float), frame["speed"]])
    (y, full, effort), p = frame[["catch", "full", "effort"]].to_numpy(float).T, X.shape[1]
    own, is_paired = family.removeprefix("poisson-link-"), family.startswith("poisson-link")
    is_count = own in ("poisson", "negative-binomial")

    def cost(b):
        mean, found = effort * np.exp(X @ b[:p]), np.zeros(len(y))
        if is_paired:
            chance = -np.expm1(-mean)
            found, mean = weights * np.where(y > 0, np.log(chance), -mean), mean * np.exp(X @ b[p:-1]) / chance
        d = distribution(own, mean, np.exp(b[-1]) * (1 if is_count else weights))
        logs = np.where(full, d.logsf(y - is_count), d.logpmf(y) if is_count else d.logpdf(np.maximum(y, 1e-9)))
        logs = weights * logs if is_count else logs * (y > 0)
        return -(found + logs).sum() + b[-1] ** 2 * (own == "poisson")

    start = np.append(np.tile(np.append(np.ones(p - 1), 0), 1 + is_paired), 0.5)
    start[: p - 1] -= 2 * is_paired
    with np.errstate(all="ignore"):  # A trial step may go so far that its likelihood is zero.
        best = optimize.minimize(cost, start, method="BFGS")
    pick = np.hstack([np.tile(np.eye(p - 1, p), 1 + is_paired), np.zeros((p - 1, 1))])
    pick -= pick.mean(axis=0)
    return np.exp(pick @ best.x), np.sqrt(np.diag(pick @ np.linalg.inv(approx_hess(best.x, cost)) @ pick.T)), -best.fun


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("family", [*FAMILIES[:4], "poisson-link-gamma", "poisson-link-lognormal"])
def test_censored_fits_maximize_the_likelihood(family, weights):
    frame = small("poisson-link-gamma" if "link" in family else family)
    result = standardize(frame, ["speed"], family, censored="full", weights=weights, refits=False)
    index, errors, log_likelihood = brute_force(frame, family, frame["w"].to_numpy() if weights else 1.0)
    assert_allclose(result.index["index"], index, 5e-4)
    assert_allclose(result.index["se_log"], errors, 5e-3)
    assert values(result.model)["log_likelihood"] == pytest.approx(log_likelihood, abs=0.02)


@pytest.mark.parametrize("family", ["poisson-link-gamma", "poisson-link-lognormal"])
def test_poisson_link_maximizes_the_likelihood_and_compares_by_aic(family):
    frame = options.grouped(1, 900)[0].assign(full=False, speed=lambda f: f["speed"] / 100 - 1.5)
    result = standardize(frame, ["speed"], [family, "delta-gamma", "tweedie"], refits=False)
    index, errors, log_likelihood = brute_force(frame, family)
    assert_allclose(result.index["index"], index, 5e-4)
    assert_allclose(result.index["se_log"], errors, 5e-3)
    assert result.aic == pytest.approx(2 * 19 - 2 * log_likelihood, abs=0.05)
    table = result.families()[0].set_index("family")
    assert table["cv_log_score"].notna().all()
    assert (table["aic"].idxmin() == family) == family.endswith("gamma")


def test_a_censored_lognormal_with_a_smooth_and_random_vessels_is_mgcvs():
    frame = options.limited(2, "lognormal")[0]
    frame["depth"] = np.random.default_rng(1).uniform(0, 1, len(frame))
    frame["catch"] *= np.exp(np.sin(5 * frame["depth"]) / 2)
    script = """
    d$year <- factor(d$year); d$vessel <- factor(d$vessel); y <- log(d$catch / d$effort)
    d$y <- cbind(y, ifelse(d$full == "True", Inf, y))
    m <- gam(y ~ 0 + year + s(depth) + s(vessel, bs = "re"), cnorm(), d, method = "REML"); Q <- diag(12) - 1 / 12
    data.frame(index = exp(Q %*% coef(m)[1:12]), se_log = sqrt(diag(Q %*% vcov(m)[1:12, 1:12] %*% Q)))"""
    theirs = r('if (!exists("cnorm")) quit(status = 77)' + script, ["mgcv"], d=frame)
    result = standardize(frame, ["s(depth)", "re(vessel)"], censored="full", refits=False)
    assert_allclose(result.index["index"], theirs["index"], 2e-3)
    assert_allclose(result.index["se_log"], theirs["se_log"], 0.02)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_a_fifth_censored_is_covered_with_normal_residuals_and_no_flag(family):
    errors, flags = [], 0
    for seed in range(8):
        frame, truth = options.limited(seed, family)
        result = standardize(frame, ["factor(vessel)"], family, censored="full", refits=False)
        errors += list(np.log(result.index["index"].to_numpy() / truth) / result.index["se_log"].to_numpy())
        flags += bool(result.flags)
    assert 0.8 < np.std(errors) < 1.2 and flags <= 2
    assert stats.kstest(result.residuals(), "norm").pvalue > 0.01


@pytest.mark.parametrize("family", [*FAMILIES, "tweedie"])
def test_the_flag_on_a_limit_is_fixed_by_censoring(family):
    frame, truth = options.limited(1, "delta-gamma" if family == "tweedie" else family)
    result = standardize(frame.drop(columns="full"), ["factor(vessel)"], family)
    refit = mended(result, "catches at a limit")
    assert refit.fitted.frame["(censored)"].mean() == pytest.approx(frame["full"].mean(), abs=0.02)
    assert abs(np.log(ends(refit) / 0.5)) < 0.25 and ends(result) > 1.05 * ends(refit)


def test_censoring_does_not_depend_on_order_units_or_spelling():
    frame = small("gamma")
    base = standardize(frame, ["re(vessel)", "s(speed)"], "gamma", censored="full")
    other = frame.assign(catch=frame["catch"] * 1000, voll=frame["full"].map({True: "Yes", False: "no"}))
    other = other.drop(columns="full").sample(frac=1, random_state=1)
    for censored in ("voll", f"catch >= {other['catch'].max() - 1e-6}"):
        found = standardize(other, ["re(vessel)", "s(speed)"], "gamma", censored=censored)
        assert_allclose(found.index[["index", "se_log"]], base.index[["index", "se_log"]], 1e-3)
    assert "censored" in cpue.compare({"a": base, "b": base.update(censored=None)}).table["note"][1]


def test_bounds_without_an_upper_limit():
    frame = small("gamma")
    lone = frame.assign(full=frame["full"] | (frame["vessel"] == 3))
    result = standardize(lone, ["factor(vessel)"], "gamma", censored="full")
    assert said(result, "every catch of its vessel is censored") and result.n == (frame["vessel"] != 3).sum()
    first = frame["year"] == frame["year"].min()
    with pytest.raises(InputError, match="no upper limit"):
        standardize(frame.assign(full=first), [], "gamma", censored="full")
    assert "mostly censored" in flagged(
        standardize(frame.assign(full=first & (frame["w"] < 1.7)), [], "gamma", censored="full")
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"censored": "ful"}, "Did you mean 'full'"),
        ({"censored": "speed"}, "true or false"),
        ({"censored": "cach > 3"}, "`censored` failed"),
        ({"censored": "full", "family": "tweedie"}, "cannot be used with tweedie"),
        ({"family": "poisson-link-gamma"}, "No catch is zero"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        standardize(small("gamma"), **keys)


def test_schools_are_mended_by_censoring_and_random_competitors_by_the_classical_correction():
    for schooling, left in ((True, set()), (False, {"competitors lower the catch"})):
        result = standardize(simulate.crowded_hooks(1, 4000, schooling=schooling)[0], [], "negative-binomial")
        flag = check_of(result, "hooks out of bait")
        assert not flag.fix and ends(result) < 0.7
        corrected, censored = (result.update(**fix.keys) for fix in flag.fixes)
        for shown, refit in zip(flag.alternatives, (corrected, censored), strict=True):
            assert_allclose(shown.index, refit.index["index"], 1e-6)
            assert f"{refit.trend.rate.partition(',')[0]}, in place of" in flag.evidence
        assert flagged(censored) - {"mostly censored"} == left and not corrected.flags
        assert ends(censored if schooling else corrected) == pytest.approx(1, abs=0.15)


def test_poisson_link_predicts_draws_and_refits_as_any_family_does():
    frame = options.grouped(2)[0].drop(columns="zone")
    result = standardize(frame, ["re(vessel)", "s(speed)"], "poisson-link-gamma")
    assert {"sd_vessel", "sd_vessel_encounter", "edf_speed_encounter"} <= set(values(result.model).index)
    assert values(result.model)["edf_speed_encounter"] > 2 > values(result.model)["edf_speed"]
    draws = result.simulate(200)
    assert draws.mean(axis=None) == pytest.approx(result.predict()["mean"].mean(), 0.02)
    assert (draws == 0).mean(axis=None) == pytest.approx((frame["catch"] == 0).mean(), abs=0.02)
    assert stats.kstest(result.residuals(), "norm").pvalue > 0.01
    assert result.steps().table["aic"].is_monotonic_decreasing and abs(result.retrospective().rho) < 0.05
    other = frame.assign(catch=frame["catch"] / 1000, effort=frame["effort"] * 60).sample(frac=1, random_state=1)
    assert_allclose(result.update(data=other).index[["index", "se_log"]], result.index[["index", "se_log"]], 1e-3)


def test_poisson_link_finds_a_missing_term_in_either_predictor():
    frame, rng = options.grouped(3, 5000)[0].query("zone == 'a'").drop(columns="zone"), np.random.default_rng(1)
    frame["gear"] = np.where(rng.random(len(frame)) < special.expit((frame["year"] - 2004.5) / 2), "new", "old")
    is_old = frame["gear"] == "old"
    for catch in (frame["catch"] * np.where(is_old, 0.5, 1), frame["catch"] * ~(is_old & (rng.random(2500) < 0.5))):
        result = standardize(frame.assign(catch=catch), ["factor(vessel)", "s(speed)"], "poisson-link-gamma")
        assert ends(mended(result, "no term for gear")) == pytest.approx(0.3, rel=0.4)


def test_poisson_link_with_a_year_without_zeros_and_one_without_catch():
    frame = options.grouped(4)[0]
    frame = frame[(frame["year"] != 2002) | (frame["catch"] > 0)]
    frame = frame.assign(catch=frame["catch"] * (frame["year"] != 2005) * (frame["vessel"] != 1))
    result = standardize(frame, ["factor(vessel)"], "poisson-link-gamma", encounter_terms=["speed"], refits=False)
    index = result.index.set_index("year")
    assert index["index"][2005] == 0 and index["se_log"][2002] < 0.2 and "not converged" not in flagged(result)


def test_poisson_link_on_real_tows_with_smooths_and_a_field():
    tows = cpue.read_table(real("pcod.rda"), columns={"catch": "density"})
    terms = ["s(depth)", "field(X, Y, anisotropy=true)"]
    result = standardize(tows, terms, "poisson-link-gamma", knots=60, mesh_check=False, refits=False)
    assert "not converged" not in flagged(result)
    assert_allclose(result.index["index"], result.update(family="delta-gamma").index["index"], 0.25)
    assert result.distribution["area"].notna().all() and result.distribution["area_lower"].isna().all()
