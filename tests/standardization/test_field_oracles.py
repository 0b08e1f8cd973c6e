"""Fields against TMB, on the same knots: every family, and every way in which the years can be related."""

import numpy as np
import pytest
import tmb
from support import real, values

from cpue_helpers import read_table, simulate, standardize

pytestmark = pytest.mark.xdist_group("tmb")  # The template is compiled once.
INDEX, ERRORS, PARAMETERS = 1e-3, 0.02, 0.02  # two optimizers; average against observed information; flat likelihoods


def fishery(family):
    """Five years of six, so that a step has no records."""
    frame, grid, _ = simulate.shifting_stock(3, 1500, family, years=6)
    if family in ("poisson", "negative-binomial"):
        frame["catch"] = frame["catch"].round()
    return frame[frame["year"] != frame["year"].min() + 2].reset_index(drop=True), grid.iloc[::7]


def ours(frame, grid, family, terms, **options):
    result = standardize(frame, terms, family, grid=grid, knots=45, mesh_check=False, refits=False, **options)
    return result, result.fitted.formula.mesh.knots


def assert_same_field(result, theirs, suffix=""):
    found = values(result.model)
    for name in ("range", "sd_space", "sd_year"):
        if f"log_{name}" in theirs:
            assert found[f"field_{name}{suffix}"] == pytest.approx(np.exp(theirs[f"log_{name}"][0]), PARAMETERS, 0.03)
    if "rho_z" in theirs:
        assert found[f"field_rho{suffix}"] == pytest.approx(np.tanh(theirs["rho_z"][0]), abs=0.01)


def assert_same_index(result, theirs):
    for name, tolerance in (("index", INDEX), ("index_at_mode", INDEX), ("se_log", ERRORS)):
        np.testing.assert_allclose(result.index[name], theirs[name], rtol=tolerance)


@pytest.mark.parametrize(
    ("family", "time"),
    [
        ("gamma", "ar1"),
        ("gamma", "rw"),
        ("gamma", "none"),
        ("lognormal", "iid"),
        ("tweedie", "ar1"),
        ("poisson", "rw"),
        ("negative-binomial", "iid"),
    ],
)
def test_index_errors_and_parameters_are_tmbs(family, time):
    frame, grid = fishery(family)
    result, knots = ours(frame, grid, family, f"field(x, y, time={time})")
    theirs = tmb.fit(frame, grid, knots, family, time)
    assert_same_index(result, theirs)
    assert_same_field(result, theirs)
    if time in ("iid", "ar1"):
        assert np.abs(theirs["index"] / theirs["index_at_mode"] - 1).max() > 2 * INDEX  # The correction is tested.


@pytest.mark.parametrize("family", ["gamma", "tweedie"])
def test_with_a_slope_random_vessels_and_prior_weights(family):
    frame, grid = fishery(family)
    rng = np.random.default_rng(1)
    speed = rng.normal(size=len(frame))
    frame = frame.assign(speed=speed - speed.mean(), weight=rng.uniform(0.5, 3, len(frame)))
    frame["catch"] *= np.exp(0.2 * frame["speed"] + rng.normal(0, 0.3, 20)[frame["vessel"].cat.codes])
    result, knots = ours(frame, grid, family, "speed, re(vessel), field(x, y, time=ar1)", weights="weight")
    theirs = tmb.fit(frame, grid, knots, family, "ar1", "+ speed", vessels=True)
    assert_same_index(result, theirs)
    assert_same_field(result, theirs)
    assert values(result.model)["sd_vessel"] == pytest.approx(np.exp(theirs["log_sd_u"][0]), PARAMETERS)
    assert values(result.model)["dispersion"] == pytest.approx(np.exp(theirs["log_phi"][0]), PARAMETERS)


def test_a_field_in_the_chance_of_a_catch():
    """With positive catches that are all alike, the index is the summed chance, as TMB corrects it."""
    frame, grid = fishery("delta-gamma")
    caught = (frame["catch"] > 0).astype(float)
    frame = frame.assign(effort=1.0, catch=caught * np.random.default_rng(1).normal(1, 1e-5, len(frame)))
    result, knots = ours(frame, grid, "delta-gamma", [], encounter_terms="field(x, y, time=ar1)")
    theirs = tmb.fit(frame.assign(catch=caught), grid, knots, "encounter", "ar1")
    assert_same_index(result, theirs)
    assert_same_field(result, theirs, "_encounter")


def test_pacific_cod_on_placed_knots():
    tows = read_table(real("pcod.rda")).frame.rename(columns={"density": "catch", "X": "x", "Y": "y"})
    grid = read_table(real("qcs_grid.rda")).frame.rename(columns={"X": "x", "Y": "y"})[["x", "y"]].iloc[::5]
    frame, grid = tows[["year", "catch", "x", "y"]].assign(effort=1.0, vessel=1), grid.assign(size=1.0)
    frame["year"] = frame["year"].rank(method="dense").astype(int)
    result, knots = ours(frame, grid, "tweedie", "field(x, y)")
    assert_same_index(result, tmb.fit(frame, grid, knots, "tweedie", "iid"))


def sheared(frame, grid):
    """The same sea, stretched along a diagonal, so that its patches are long."""
    return (each.assign(x=each["x"] + 0.8 * each["y"]) for each in (frame, grid))


@pytest.mark.parametrize(("anisotropy", "separate"), [(True, False), (False, True), (True, True)])
def test_anisotropy_and_separate_ranges(anisotropy, separate):
    frame, grid = sheared(*fishery("gamma"))
    term = f"field(x, y, time=ar1, anisotropy={anisotropy}, ranges={'separate' if separate else 'shared'})"
    result, knots = ours(frame, grid, "gamma", term)
    theirs = tmb.fit(frame, grid, knots, "gamma", "ar1", anisotropy=anisotropy, separate=separate)
    assert_same_index(result, theirs)
    assert_same_field(result, theirs)
    found = values(result.model)
    assert ("field_angle" in found, "field_range_year" in found) == (anisotropy, separate)
    if separate:
        assert found["field_range_year"] == pytest.approx(np.exp(theirs["log_range_year"][0]), PARAMETERS)
    if anisotropy:
        a, b = np.exp(theirs["h"][0]), theirs["h.1"][0]
        stretches, axes = np.linalg.eigh([[a, b], [b, (1 + b * b) / a]])
        ranges = np.exp(theirs["log_range"][0]) * np.sqrt(stretches)
        np.testing.assert_allclose(found[["field_range_minor", "field_range_major"]].astype(float), ranges, PARAMETERS)
        assert found["field_angle"] == pytest.approx(np.degrees(np.arctan2(axes[1, 1], axes[0, 1])) % 180, abs=1)


@pytest.mark.parametrize(
    ("family", "time", "time2"),
    [("delta-gamma", "ar1", "none"), ("poisson-link-gamma", "iid", "ar1"), ("poisson-link-gamma", "none", "iid")],
)
def test_two_predictors_each_with_a_field_of_its_own(family, time, time2):
    frame, grid = fishery("delta-gamma")
    frame = frame.assign(effort=1.0, catch=frame["catch"] / frame["effort"]) if family == "delta-gamma" else frame
    result, knots = ours(frame, grid, family, f"field(x, y, time={time})", encounter_terms=f"field(x, y, time={time2})")
    theirs = tmb.fit(frame, grid, knots, family, time, time2=time2)
    np.testing.assert_allclose(result.index["index"], theirs["index"], rtol=0.005)
    np.testing.assert_allclose(result.index["se_log"], theirs["se_log"], rtol=0.03)
    assert_same_field(result, theirs)
    assert_same_field(result, theirs.filter(regex="2$").rename(columns=lambda name: name[:-1]), "_encounter")


def test_a_field_under_censoring():
    frame, grid = fishery("lognormal")
    limit = frame["catch"].quantile(0.75)
    frame = frame.assign(censored=frame["catch"] >= limit, catch=frame["catch"].clip(upper=limit))
    result, knots = ours(frame, grid, "lognormal", "field(x, y, time=ar1)", censored="censored")
    theirs = tmb.fit(frame, grid, knots, "lognormal", "ar1")
    assert_same_index(result, theirs)
    assert_same_field(result, theirs)
