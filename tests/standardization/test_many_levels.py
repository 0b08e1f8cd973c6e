"""Nested random effects and many time steps: the sparse algebra against dense algebra, and the fits against R."""

import pickle

import numpy as np
import pandas as pd
import pytest
from observers import monthly_tows, observed_trips
from scipy import sparse
from support import r

from cpue_helpers import InputError, standardize
from cpue_helpers.core import limits
from cpue_helpers.methods.standardization.engine import elimination, gradients, parts, sparse_design
from cpue_helpers.methods.standardization.engine.elimination import Pattern, SparseGram
from cpue_helpers.methods.standardization.engine.linear import HELD, Gram

pytestmark = pytest.mark.filterwarnings("ignore::cpue_helpers.core.errors.CpueWarning")
NESTED = ["re(vessel)", "re(trip)"]
ROUNDING = 1e-6  # between two ways to do the same algebra, through a whole fit


@pytest.fixture
def in_stages(monkeypatch):
    """Small problems go through every stage that large ones would."""
    monkeypatch.setattr(elimination, "_LEAST_SAVING", 1)


def random_problem(seed):
    """A sparse Gram matrix of three factors, which are partly nested, and some slopes; and its model matrix."""
    rng, n, sizes = np.random.default_rng(seed), 500, [200, 90, 7]
    trip = rng.integers(0, sizes[0], n)
    vessel = np.where(rng.random(n) < [0, 0.05, 0.5][seed % 3], rng.integers(0, sizes[1], n), trip % sizes[1])
    levels = np.hstack([np.eye(size)[codes] for size, codes in zip(sizes, (trip, vessel, rng.integers(0, 7, n)))])
    slopes = rng.normal(size=(n, 2 * (seed % 2)))
    levels, design = np.hstack([levels, 0 * slopes]), np.hstack([levels, slopes])
    pattern = Pattern(sparse.csr_array(levels.T @ levels), np.repeat([0, 1, 2, -1], [*sizes, slopes.shape[1]]))
    whole = design.T * rng.uniform(0.5, 2, n) @ design
    return SparseGram(pattern, whole[pattern.rows, pattern.columns], whole[:, pattern.full]), whole, design


@pytest.mark.parametrize("seed", range(6))
def test_elimination_gives_the_dense_inverse(seed, in_stages):
    (gram, whole, design), rng = random_problem(seed), np.random.default_rng(seed)
    penalty, pattern = rng.uniform(0.1, 2, len(whole)), gram.pattern
    found, inverse = gram.inverse(penalty), np.linalg.inv(whole + np.diag(penalty))
    assert pattern.stages
    np.testing.assert_allclose(found.times(np.eye(len(whole))), inverse, atol=1e-9)
    np.testing.assert_allclose(found.diagonal, np.diag(inverse))
    np.testing.assert_allclose(found.selected.full, inverse[:, pattern.full], atol=1e-9)
    links = pattern.rows != pattern.columns
    np.testing.assert_allclose(found.selected.entries[links], inverse[pattern.rows, pattern.columns][links], atol=1e-9)
    assert found.log_determinant == pytest.approx(-np.linalg.slogdet(inverse)[1])
    rows = design + rng.permutation(design)  # with pairs of levels that no record has
    np.testing.assert_allclose(found.quadratic(sparse.csr_array(rows)), np.diag(rows @ inverse @ rows.T))
    among, added = np.arange(290, len(whole)), np.cov(rng.normal(size=(len(whole) - 290, 30)))
    whole[np.ix_(among, among)] += added
    np.testing.assert_allclose(
        gram.plus(among, added).inverse(penalty).diagonal, np.diag(np.linalg.inv(whole + np.diag(penalty)))
    )


def test_held_coefficients_are_left_out_of_the_inverse():
    whole = random_problem(1)[1]
    moving = np.arange(len(whole)) < 290
    found = Gram.of(whole, 200).inverse(np.where(moving, 1, HELD))
    inverse = np.zeros(whole.shape)
    inverse[:290, :290] = np.linalg.inv(whole[:290, :290] + np.eye(290))
    np.testing.assert_allclose(found.times(np.eye(len(whole))), inverse, atol=1e-9)
    np.testing.assert_allclose(found.diagonal, np.diag(inverse), atol=1e-9)


def assert_same(ours, theirs, tables=("index", "effects")):
    for a, b in [(ours.predict(), theirs.predict()), *((getattr(ours, t), getattr(theirs, t)) for t in tables)]:
        pd.testing.assert_frame_equal(a, b, rtol=ROUNDING, atol=1e-9)


@pytest.mark.parametrize(
    ("family", "terms", "options"),
    [
        ("lognormal", [*NESTED, "s(depth)", "factor(area)"], {"shared": 0.05}),
        ("poisson", ["factor(vessel)", "re(trip)", "depth", "factor(fleet)"], {}),  # The fleet repeats the vessels.
        pytest.param("delta-gamma", NESTED, {}, marks=pytest.mark.slow),
        pytest.param("tweedie", [*NESTED, "re(year:vessel)"], {}, marks=pytest.mark.slow),
        pytest.param("negative-binomial", [*NESTED, "s(depth, by=fleet)"], {"sets": 2}, marks=pytest.mark.slow),
    ],
)
def test_the_sparse_fit_is_the_dense_fit(family, terms, options, monkeypatch, in_stages):
    frame, fits = observed_trips(200, 30, family, years=5, **options), []
    frame["fleet"] = np.where(frame["vessel"] < 15, "inshore", "offshore")
    for is_sparse in (True, False):
        monkeypatch.setattr(sparse_design, "is_needed", lambda *_, answer=is_sparse: answer)
        fits.append(standardize(frame, terms, family, refits=False))
    assert (fits[0].fitted.catch.fit.stepping or fits[0].fitted.catch.fit.inverse).steps
    assert_same(pickle.loads(pickle.dumps(fits[0])), fits[1])


def test_nested_effects_against_lme4():
    frame = observed_trips(3000, 300, shared=0.02, years=8)
    fit = standardize(frame, [*NESTED, "depth"], refits=False)
    script = """m <- lmer(log(catch / effort) ~ 0 + factor(year) + depth + (1 | vessel) + (1 | trip), d)
    C <- diag(8) - 1 / 8
    data.frame(index = exp(C %*% fixef(m)[1:8]), se = sqrt(diag(C %*% as.matrix(vcov(m))[1:8, 1:8] %*% C)),
      vessel = sqrt(VarCorr(m)$vessel[1]), trip = sqrt(VarCorr(m)$trip[1]))"""
    theirs, sds = r(script, ["lme4"], d=frame), [effect.sd for effect in fit.fitted.catch.effects if effect.sd]
    assert isinstance(fit.fitted.catch.fit.inverse, elimination.SparseInverse)
    np.testing.assert_allclose(fit.index["index"], theirs["index"], rtol=1e-5)
    np.testing.assert_allclose(fit.index["se_log"], theirs["se"], rtol=1e-3)
    np.testing.assert_allclose(sds, theirs[["vessel", "trip"]].iloc[0], rtol=1e-3)


def test_nested_counts_against_glmmtmb():
    frame = observed_trips(1200, 150, "poisson", years=6).assign(effort=lambda d: d["effort"] * 5)
    fit = standardize(frame, NESTED, "poisson", refits=False)
    script = """m <- glmmTMB(catch ~ 0 + factor(year) + (1 | vessel) + (1 | trip) + offset(log(effort)), d, poisson)
    C <- diag(6) - 1 / 6
    data.frame(index = exp(C %*% fixef(m)$cond), se = sqrt(diag(C %*% vcov(m)$cond %*% C)))"""
    theirs = r(script, ["glmmTMB"], d=frame)
    assert isinstance(fit.fitted.catch.fit.inverse, elimination.SparseInverse)
    np.testing.assert_allclose(fit.index["index"], theirs["index"], rtol=1e-3)
    np.testing.assert_allclose(fit.index["se_log"], theirs["se"], rtol=1e-2)


@pytest.mark.slow
def test_many_trips_in_many_months_recover_their_variances():
    frame = observed_trips(14_626, 1000, years=60)
    fit = standardize(frame.assign(trip="T-" + frame["trip"].astype(str)), NESTED, step="month", refits=False)
    assert len(fit.index) == 720
    np.testing.assert_allclose([each.sd for each in fit.fitted.catch.effects[1:]], [0.4, 0.5], rtol=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gamma", "delta-gamma", "poisson-link-gamma"])
def test_the_algebra_for_many_steps_changes_no_result(family, monkeypatch):
    frame, grid = monthly_tows(900, 1, family)
    if family != "gamma":
        frame.loc[frame["month"] == 3, "catch"] = 0  # That step has no coefficient.
    options = {"knots": 20, "step": "month", "mesh_check": False, "refits": False, "weights": "w", "regions": "east"}
    options |= {"frame": frame.assign(w=1 + frame["vessel"] % 3), "grid": grid.assign(east=grid["x"] > 50)}
    usual = standardize(terms=["field(x, y, time=ar1)", "re(vessel)"], family=family, **options)
    tables = {name: getattr(usual, name) for name in ("index", "regions")}
    monkeypatch.setattr(parts, "MANY_STEPS", 5)
    monkeypatch.setattr(gradients, "_VALUES_AT_ONCE", 100)
    monkeypatch.setattr(gradients, "_FEWEST_AT_ONCE", 5)
    fit = standardize(terms=["field(x, y, time=ar1)", "re(vessel)"], family=family, **options)
    assert len(fit.fitted.catch.fit.inverse.border) < len(usual.fitted.catch.fit.inverse.border)
    assert_same(fit, usual, tables)


def test_predictions_with_a_field_have_the_errors_of_the_whole_covariance():
    frame, grid = monthly_tows(600, 4)
    fit = standardize(
        frame, ["field(x, y, time=ar1)", "re(vessel)"], "gamma", grid=grid, knots=20, mesh_check=False, refits=False
    )
    part = fit.fitted.catch
    design = sum(effect.block.at(frame[:40]) @ effect.columns for effect in part.effects).toarray()
    np.testing.assert_allclose(fit.predict(frame[:40])["se_log"] ** 2, np.diag(part.fit.covariance(design)))


@pytest.mark.slow
def test_sizes_past_the_limits_are_refused(monkeypatch):
    with pytest.raises(InputError, match="Too many quarters or months: 2,040, and the limit is 2,000"):
        standardize(monthly_tows(30_000, 170)[0], family="gamma", step="month")
    rng = np.random.default_rng(1)
    crossed = pd.DataFrame(rng.integers(0, 9000, (60_000, 2)), columns=["vessel", "trip"])
    with pytest.raises(InputError, match="Too many levels that are crossed with larger factors"):
        standardize(crossed.assign(year=2000 + crossed.index % 5, catch=rng.lognormal(size=60_000)), NESTED)
    monkeypatch.setattr(limits, "RANDOM_LEVELS", 100)
    with pytest.raises(InputError, match="Too many levels in .*trip.*: 200, and the limit is 100"):
        standardize(observed_trips(200, 30), NESTED)
