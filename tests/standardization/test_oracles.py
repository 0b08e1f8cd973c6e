"""The engine against statsmodels, R's glm and mgcv."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from support import SAME_CRITERION, SAME_METHOD, r, real, values
from validation import real_runs

import cpue_helpers as cpue
from cpue_helpers import read_table, simulate
from cpue_helpers.methods.standardization.diagnostics import refits
from cpue_helpers.methods.standardization.engine import linear

standardize = partial(cpue.standardize, refits=False)
TERMS, FORMULA = ["factor(area)", "log(depth)", "factor(vessel)"], "0 + C(year) + area + np.log(depth) + vessel"
CANONICAL = """
canonical <- function(m) {
  at <- grep("^year", names(coef(m))); Q <- diag(length(at)) - 1 / length(at)
  data.frame(index = exp(Q %*% coef(m)[at]), se_log = sqrt(diag(Q %*% vcov(m)[at, at] %*% Q)))
}
d$year <- factor(d$year)
"""


def logbook(family, n=1200, **options):
    return simulate.logbook(3, n, family, years=6, vessels=12, **options)[0]


def canonical(logs, covariance):
    centring = np.eye(len(logs)) - 1 / len(logs)
    return pd.DataFrame(
        {"index": np.exp(centring @ logs), "se_log": np.sqrt(np.diag(centring @ covariance @ centring))}
    )


def agree(result, expected, rtol):
    assert_allclose(result.index[["index", "se_log"]], expected[["index", "se_log"]], rtol)


@pytest.mark.parametrize("family", ["lognormal", "gamma", "poisson"])
def test_glms_equal_statsmodels(family):
    frame = logbook(family)
    result, offset = standardize(frame, TERMS, family), np.log(frame["effort"])
    if family == "lognormal":
        fit = smf.ols(f"np.log(catch / effort) ~ {FORMULA}", frame).fit()
        assert values(result.model)["aic"] == pytest.approx(fit.aic + 2 + 2 * np.log(frame["catch"]).sum())
    else:
        kind = sm.families.Poisson() if family == "poisson" else sm.families.Gamma(sm.families.links.Log())
        fit = smf.glm(f"catch ~ {FORMULA}", frame, family=kind, offset=offset).fit(tol=1e-13)
        assert values(result.model)["deviance"] == pytest.approx(fit.deviance)
        assert family != "poisson" or values(result.model)["aic"] == pytest.approx(fit.aic)
    agree(result, canonical(fit.params.to_numpy()[:6], fit.cov_params().to_numpy()[:6, :6]), SAME_METHOD)

    slope = result.effects.query("term == 'log(depth)'")
    distance = np.log(slope["x"]) - np.log(frame["depth"]).mean()
    assert_allclose(np.log(slope["effect"]), fit.params["np.log(depth)"] * distance, SAME_METHOD)
    own = fit.params.index.str.startswith("vessel")
    rows = fit.model.exog[:, own] - fit.model.exog[:, own].mean(axis=0)
    contribution = pd.Series(rows @ fit.params[own].to_numpy())
    se = pd.Series(np.sqrt(np.einsum("ij,jk,ik->i", rows, fit.cov_params().loc[own, own], rows)))
    power = result.effects.query("term == 'factor(vessel)'")
    assert bool(result.errors) == (family == "poisson")  # The terms omit the season, which overdisperses counts.
    if not result.errors:
        t = stats.t.ppf(0.975, fit.df_resid)
        margin = t * fit.bse["np.log(depth)"] * distance.abs()
        assert_allclose(np.log(slope["upper"] / slope["effect"]), margin, SAME_METHOD)
        assert_allclose(power["upper"], np.exp(contribution + t * se).groupby(frame["vessel"]).first(), SAME_METHOD)
    assert_allclose(
        result.influence.query("term == 'factor(vessel)'")["influence"],
        np.exp(contribution.groupby(frame["year"]).mean()),
        SAME_METHOD,
    )


@pytest.mark.parametrize("crossed", [False, True])
def test_delta_index_and_errors_equal_brute_force(crossed):
    """statsmodels fits both parts; the index is predicted record by record, and differentiated numerically."""
    frame = logbook("delta-gamma", 2500, movement=0.3).assign(log_effort=lambda d: np.log(d["effort"]))
    frame["depth"] = frame["depth"].round(-1)
    sizes = pd.Series([1.0, 2, 3, 4, 5, 9], sorted(frame["area"].unique()))
    formula = "0 + C(year):area + np.log(depth) + vessel" if crossed else FORMULA
    caught = frame.query("catch > 0")
    encounter = smf.glm(
        f"found ~ {formula} + log_effort", frame.assign(found=1.0 * (frame["catch"] > 0)), family=sm.families.Binomial()
    ).fit(tol=1e-13)
    positive = smf.glm(
        f"catch ~ {formula}", caught, family=sm.families.Gamma(sm.families.links.Log()), offset=caught["log_effort"]
    ).fit(tol=1e-13)
    logs, gradients = [], [[], []]
    for year in sorted(frame["year"].unique()):
        rows = frame.assign(year=year, log_effort=frame["log_effort"].mean(), size=1.0)
        if crossed:  # Each area's own depths, with the vessels of all records.
            depths = rows.groupby(["year", "log_effort", "area", "depth"]).size().reset_index(name="size")
            depths["size"] *= depths["area"].map(sizes / frame["area"].value_counts())
            rows = depths.merge(frame["vessel"].value_counts().reset_index(), how="cross")
            rows["size"] *= rows["count"]

        designs = [np.asarray(fit._transform_predict_exog(rows)[0]) for fit in (encounter, positive)]

        def log_total(a, b, rows=rows, designs=designs):
            return np.log(rows["size"].to_numpy() @ (encounter.model.predict(a, designs[0]) * np.exp(designs[1] @ b)))

        a, b = encounter.params.to_numpy(), positive.params.to_numpy()
        logs.append(log_total(a, b))
        gradients[0].append([(log_total(a + h, b) - logs[-1]) / 1e-6 for h in 1e-6 * np.eye(len(a))])
        gradients[1].append([(log_total(a, b + h) - logs[-1]) / 1e-6 for h in 1e-6 * np.eye(len(b))])
    covariance = sum(
        np.array(g) @ fit.cov_params().to_numpy() @ np.array(g).T for g, fit in zip(gradients, (encounter, positive))
    )
    areas = sizes.rename_axis("area").reset_index(name="size") if crossed else None
    result = standardize(frame, ["year:area", *TERMS[1:]] if crossed else TERMS, "delta-gamma", areas=areas)
    agree(result, canonical(np.array(logs), covariance), 1e-4)


@pytest.mark.parametrize(
    ("family", "call", "name"),
    [("negative-binomial", "glm.nb({}, d)", "theta"), ("tweedie", "gam({}, tw(), d, method = 'ML')", "power")],
)
def test_estimated_shapes_equal_r(family, call, name):
    frame = logbook(family)
    model = call.format("catch ~ 0 + year + area + log(depth) + vessel + offset(log(effort))")
    script = (
        f"m <- {model}; cbind(canonical(m), shape = if (is.null(m$theta)) m$family$getTheta(TRUE) else m$theta, "
        "loglik = c(logLik(m)))"
    )
    expected, result = r(CANONICAL + script, ["MASS", "mgcv"], d=frame), standardize(frame, TERMS, family)
    agree(result, expected, SAME_CRITERION)
    assert values(result.model)[name] == pytest.approx(expected["shape"][0], SAME_CRITERION)
    assert values(result.model)["log_likelihood"] == pytest.approx(expected["loglik"][0], abs=0.5)


@pytest.mark.parametrize(
    ("family", "theirs"),
    [
        ("lognormal", "gaussian"),
        ("gamma", "Gamma('log')"),
        ("poisson", "poisson"),
        ("negative-binomial", "nb()"),
        ("tweedie", "tw()"),
    ],
)
def test_reml_equals_mgcv(family, theirs):
    frame = logbook(family, improvement=0, area_trends=0.3)
    script = f"""
    d$cell <- interaction(d$year, d$area, drop = TRUE)
    model <- {"log(catch)" if family == "lognormal" else "catch"} ~ 0 + year + offset(log(effort)) +
      s(depth) + s(month, bs = "cc", k = 11) + s(lon, lat) + s(vessel, bs = "re") + s(cell, bs = "re")
    m <- gam(model, {theirs}, d, method = "REML", knots = list(month = seq(1, 13, length = 11)))
    sd <- sqrt(c(m$reml.scale, 1)[1] / m$sp)
    cbind(canonical(m), sd_vessel = sd[["s(vessel)"]], sd_year_area = sd[["s(cell)"]])"""
    expected = r(CANONICAL + script, ["mgcv"], d=frame)
    result = standardize(frame, ["s(depth)", "cyclic(month)", "s(lon, lat)", "re(vessel)", "re(year:area)"], family)
    agree(result, expected, 2 * SAME_CRITERION)
    for name in ("sd_vessel", "sd_year_area"):
        assert values(result.model)[name] == pytest.approx(expected[name][0], 2 * SAME_CRITERION)


def test_sparse_encounters_agree_with_glmmtmb():
    """With few records to a vessel, mgcv's joint mode gives an SD of 1.48."""
    frame, rng = simulate.logbook(3, 700, "gamma", years=6, vessels=150)[0], np.random.default_rng(1)
    frame["catch"] *= rng.logistic(size=len(frame)) < rng.normal(0, 1.5, 150)[frame["vessel"].factorize()[0]]
    script = """
    m <- glmmTMB(catch > 0 ~ factor(year) + log(effort) + (1 | vessel), d, binomial)
    data.frame(sd = sqrt(VarCorr(m)$cond$vessel[1]), p = predict(m, type = "response"))"""
    fit, theirs = standardize(frame, ["re(vessel)"], "delta-gamma"), r(script, ["glmmTMB"], d=frame)
    assert values(fit.model)["sd_vessel_encounter"] == pytest.approx(theirs["sd"][0], 0.01)
    assert_allclose(1 / (1 + np.exp(-fit.fitted.encounter.eta)), theirs["p"], atol=0.003)


def glmmtmb_index(frame, group, family):
    script = f"""
    m <- glmmTMB(catch ~ factor(year) + offset(log(effort)) + (1 | {group}), d, {family})
    a <- c(0, fixef(m)$cond[-1]); data.frame(index = exp(a - mean(a)))"""
    return r(script, ["glmmTMB"], d=frame)["index"]


def test_a_rare_species_counted_twice_a_visit_agrees_with_glmmtmb():
    """The joint mode understates this sixfold rise by a fifth."""
    rng, visit = np.random.default_rng(1), np.arange(3000) // 2
    frame = pd.DataFrame({"year": visit // 250, "visit": visit, "effort": 1.0})
    frame["catch"] = rng.poisson(0.08 * 6 ** (frame["year"] / 5) * rng.lognormal(0, 1.2, 1500)[visit])
    fit = standardize(frame, ["re(visit)"], "poisson")
    assert_allclose(fit.index["index"], glmmtmb_index(frame, "visit", "poisson"), 0.005)
    assert not fit.flags


@pytest.mark.parametrize(
    ("species", "group", "family", "theirs"),
    [
        ("Pacific cod", "visit", "poisson", "poisson"),
        ("Pacific halibut", "site", "negative-binomial", "nbinom2"),
        ("Yelloweye rockfish", "site", "negative-binomial", "nbinom2"),
    ],
)
def test_sparse_sites_of_a_longline_survey_agree_with_glmmtmb(species, group, family, theirs):
    real("dfo_longline_sets.csv")
    sets = real_runs.records(real_runs.longline(species)).frame.dropna(subset=["effort", "lon", "lat"])
    site = (20 * sets["lon"]).round().astype(str) + (20 * sets["lat"]).round().astype(str)
    frame = sets[["year", "catch", "effort"]].assign(site=site, visit=site + sets["year"].astype(str))
    fit = standardize(frame, [f"re({group})"], family)
    assert_allclose(fit.index["index"], glmmtmb_index(frame, group, theirs), 0.01)


@pytest.mark.slow
def test_smooths_give_one_fit_through_slots_and_as_columns(monkeypatch):
    frame, terms = logbook("delta-gamma"), ["s(depth)", "s(lon, lat)", "re(vessel)", "log(month)"]
    dense = standardize(frame, terms, "delta-gamma")
    monkeypatch.setattr(linear, "_DENSE_VALUES", 0)
    agree(standardize(frame, terms, "delta-gamma"), dense.index, 1e-4)


def test_a_smooth_of_many_distinct_values_stays_close_to_mgcv():
    frame = logbook("gamma", 3000)
    frame["depth"] *= np.random.default_rng(1).lognormal(0, 0.01, len(frame))
    expected = r(
        CANONICAL
        + "canonical(gam(catch ~ 0 + year + s(depth) + offset(log(effort)), Gamma('log'), d, method = 'REML'))",
        ["mgcv"],
        d=frame,
    )
    agree(standardize(frame, ["s(depth)"], "gamma"), expected, 5e-3)


def test_pacific_cod_over_its_grid_equals_mgcv():
    tows, grid = (
        read_table(real("pcod.rda"), columns={"catch": "density"}).frame,
        read_table(real("qcs_grid.rda")).frame,
    )
    grid = grid[
        grid["depth"].between(*tows["depth"].agg(["min", "max"]))
        & grid["X"].between(*tows["X"].agg(["min", "max"]))
        & grid["Y"].between(*tows["Y"].agg(["min", "max"]))
    ]
    script = """
    d$year <- factor(d$year); right <- ~ year + s(depth) + s(X, Y)
    found <- gam(update(right, catch > 0 ~ .), binomial, d, method = "REML")
    amount <- gam(update(right, catch ~ .), Gamma("log"), d[d$catch > 0, ], method = "REML")
    total <- sapply(levels(d$year), function(y)
      sum(predict(found, cbind(g, year = y), "response") * predict(amount, cbind(g, year = y), "response")))
    data.frame(index = total / exp(mean(log(total))))"""
    result = standardize(tows, ["s(depth)", "s(X, Y)"], "delta-gamma", grid=grid)
    assert_allclose(result.index["index"], r(script, ["mgcv"], d=tows, g=grid)["index"], 0.03)


def test_steps_and_retrospective_are_separate_fits():
    frame = logbook("gamma")
    result = standardize(frame, TERMS, "gamma")
    steps, shorter = refits.steps(result), standardize(frame, TERMS[:1], "gamma")
    assert_allclose(steps.indices["+ factor(area)"], shorter.index["index"])
    assert steps.table["aic"][1] == pytest.approx(values(shorter.model)["aic"])
    peeled = standardize(frame.query("year < 2000"), TERMS, "gamma").index["index"].to_numpy()
    assert np.ptp(np.log(refits.retrospective(result).indices[1999].dropna() / peeled)) < 1e-9


def test_a_ratio_from_few_records_has_the_limits_of_least_squares():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"year": np.repeat([2001, 2002, 2003], 4), "catch": rng.lognormal(size=12), "effort": 1.0})
    limits = smf.ols("np.log(catch) ~ C(year)", frame).fit().conf_int().loc["C(year)[T.2003]"]
    assert_allclose(standardize(frame, quiet=True).ratio(2003, robust=False)[1:], np.exp(limits), SAME_METHOD)
