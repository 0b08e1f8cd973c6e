"""Fields: what must not change an index, the projection, the cells, and each check with and without its fault."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special
from support import check_of, flagged, said, screen_of, values
from validation import faults, simulations

from cpue_helpers import InputError, simulate, standardize
from cpue_helpers.core import progress
from cpue_helpers.data import geometry, roles
from cpue_helpers.data.privacy import OPEN
from cpue_helpers.methods.standardization.diagnostics import refits, residuals
from cpue_helpers.methods.standardization.engine import laplace
from cpue_helpers.methods.standardization.engine.block_cholesky import Chain
from cpue_helpers.methods.standardization.engine.mesh import Mesh
from cpue_helpers.methods.standardization.engine.plane import Plane
from cpue_helpers.methods.standardization.prediction import distribution

FIELD = "field(x, y, time=ar1)"


def fishery(seed=1, n=2500, family="gamma", **options):
    frame, grid, density = simulate.shifting_stock(seed, n, family, **{"years": 6} | options)
    return frame, grid.iloc[::7], density.iloc[::7]


def fit(frame, grid, terms=FIELD, family="gamma", **options):
    return standardize(frame, terms, family, grid=grid, **{"knots": 60, "mesh_check": False} | options)


def flat(frame, pattern=0.0, shape=3):
    """Catches of a stock that has only this pattern."""
    return frame.assign(catch=frame["effort"] * np.exp(pattern) * np.random.default_rng(4).gamma(shape, 1, len(frame)))


@pytest.fixture(scope="module")
def base():
    return fit(*fishery()[:2])


def test_the_chain_is_the_dense_inverse():
    rng, (steps, m, edge) = np.random.default_rng(1), (4, 5, 3)
    coupling, links = (
        sparse.diags_array([1.0, 3, 1], offsets=[-1, 0, 1], shape=(m, m)).tocsr(),
        np.array([-0.4, 0, 0.7]),
    )
    sides, blocks = (
        rng.normal(size=(steps, m, edge)),
        np.array([np.cov(rng.normal(size=(m, 9))) + 9 * np.eye(m)] * steps),
    )
    inner = sparse.block_diag(blocks) + sparse.kron(np.diag(links, 1) + np.diag(links, -1), coupling)
    whole = np.block([[20 * np.eye(edge), sides.reshape(-1, edge).T], [sides.reshape(-1, edge), inner.toarray()]])
    ties = {t: link * coupling for t, link in enumerate(links) if link}
    chain, inverse = Chain(20 * np.eye(edge), sides, blocks, ties, coupling.tocoo()), np.linalg.inv(whole)
    np.testing.assert_allclose(chain.times(np.eye(len(whole))), inverse, atol=1e-12)
    np.testing.assert_allclose(chain.diagonal, np.diag(inverse))
    np.testing.assert_allclose(chain.selected.around(0), inverse[: edge + m, : edge + m], atol=1e-12)
    assert chain.log_determinant == pytest.approx(np.linalg.slogdet(whole)[1])


def test_a_fine_mesh_has_the_matern_covariance():
    knots = np.indices((41, 41)).reshape(2, -1).T + np.random.default_rng(1).normal(0, 0.01, (41**2, 2))
    covariance = np.linalg.inv(Mesh(knots, Plane(("x", "y")), 40).precision(12).toarray())[840, 840:852]
    scaled = np.sqrt(8) / 12 * np.arange(1e-9, 12)
    np.testing.assert_allclose(covariance, scaled * special.k1(scaled), atol=0.04)


def test_row_order_units_and_the_origin_change_nothing(base):
    frame, grid, _ = fishery()

    def moved(table):
        return table.assign(x=1000 * table["x"] + 5e5, y=1000 * table["y"] + 6e6).sample(frac=1, random_state=1)

    other = fit(moved(frame).assign(catch=lambda f: f["catch"] / 1000, effort=lambda f: f["effort"] * 60), moved(grid))
    np.testing.assert_allclose(other.index[["index", "se_log"]], base.index[["index", "se_log"]], rtol=1e-4)
    assert values(other.model)["field_range"] == pytest.approx(1000 * values(base.model)["field_range"], rel=1e-3)


@pytest.mark.parametrize("family", ["delta-gamma", "tweedie"])
def test_level_names_and_the_order_of_terms_change_nothing(family):
    frame, grid, _ = fishery(family=family)
    frame["speed"] = np.random.default_rng(1).normal(size=len(frame))
    renamed = frame.assign(vessel=frame["vessel"].astype(str).str[::-1], catch=frame["catch"] * 1000)
    one = fit(frame, grid, ["vessel", "s(speed)", FIELD], family)
    other = fit(renamed, grid, [FIELD, "s(speed)", "vessel"], family)
    np.testing.assert_allclose(other.index[["index", "se_log"]], one.index[["index", "se_log"]], rtol=2e-3)


def test_the_seed_places_the_knots(base):
    frame, grid, _ = fishery()
    assert fit(frame, grid).index.equals(base.index) and values(base.model)["knots"] == 60
    assert 1e-6 < np.abs(fit(frame, grid, seed=2).index["index"] / base.index["index"] - 1).max() < 0.05


def in_degrees(table, west):
    lat = 59 + table["y"] / geometry.KM_PER_DEGREE
    lon = west + 2.7 + (table["x"] - 150) / geometry.KM_PER_DEGREE / np.cos(np.radians(lat))
    return table.drop(columns=["x", "y"]).assign(lon=(lon + 180) % 360 - 180, lat=lat)


def test_degrees_are_projected_to_km_also_across_the_date_line(base):
    frame, grid, _ = fishery()
    here, across = (fit(in_degrees(frame, w), in_degrees(grid, w), "field(lon, lat, time=ar1)") for w in (10, 177))
    np.testing.assert_allclose(across.index["index"], here.index["index"], rtol=1e-4)
    np.testing.assert_allclose(here.index["index"], base.index["index"], rtol=0.03)
    assert values(across.model)["field_range"] == pytest.approx(values(base.model)["field_range"], rel=0.15)
    np.testing.assert_allclose((across.distribution["centre_x"] - here.distribution["centre_x"]) % 360, 167, atol=0.01)
    assert np.ptp(across.spatial.squares["lon"]) < 7
    alone = [fit(in_degrees(frame, west), None, "field(lat, lon)").index["index"] for west in (10, 177)]
    np.testing.assert_allclose(*alone, rtol=1e-3)


def test_the_projection_keeps_great_circle_distances():
    ends = pd.DataFrame({"lon": [178.0, -176], "lat": [52.0, 55]})
    plane = Plane.of(ends, "lon", "lat", roles.guess(ends, {}))
    assert np.hypot(*np.diff(plane(ends), axis=0)[0]) == pytest.approx(
        geometry.distance_between(52, 178, 55, -176), 1e-3
    )
    np.testing.assert_allclose(plane.back(plane(ends)) % 360, ends % 360)


def test_without_a_grid_the_fished_cells_are_used_and_that_is_said():
    frame, grid, _ = fishery(n=6000)
    alone = fit(frame, None)
    assert said(alone, "There is no grid", "ever fished")
    np.testing.assert_allclose(alone.index["index"], fit(frame, grid).index["index"], rtol=0.03)
    assert alone.cells["(size)"].sum() == pytest.approx(300 * 200, rel=0.15)


def test_a_depth_that_the_grid_lacks_is_taken_from_the_nearest_records():
    frame, grid, _ = fishery(n=5000)
    frame, grid = (table.assign(depth=50 + table["x"]) for table in (frame, grid))
    frame["catch"] *= np.exp(frame["depth"] / 100)
    given, lacking = (fit(frame, cells, ["depth", FIELD]) for cells in (grid, grid.drop(columns="depth")))
    np.testing.assert_allclose(lacking.index["index"], given.index["index"], rtol=0.01)
    assert said(lacking, "depth is taken from the records nearest") and not said(given, "nearest")


def test_the_shape_of_a_covariate_is_relaxed_on_the_grid_too():
    """The move that the check foresees is that of really fitting the factor."""
    frame, grid, _ = fishery(n=6000, shift=1.0)
    frame, grid = (table.assign(band=(table["y"] // 25 * 3 % 8).clip(0, 7)) for table in (frame, grid))
    frame["catch"] *= np.exp(2.0 * (frame["band"] == 5))
    line, levels = (fit(frame, grid, [term, FIELD]) for term in ("band", "factor(band)"))
    true_move = levels.index["index"] / line.index["index"]
    assert check_of(line, "shape of band").change == pytest.approx(true_move.iloc[-1] / true_move.iloc[0] - 1, abs=0.05)


def test_a_sound_fishery_raises_no_flag_and_its_index_and_distribution_are_right():
    frame, grid, density = fishery(n=5000)
    result, truth = fit(frame, grid, knots=120, mesh_check=True), density.sum() / np.exp(np.log(density.sum()).mean())
    assert not flagged(result)
    for name in ("mesh too coarse", "range of the field", "variance at zero", "far from the records"):
        assert check_of(result, name).outcome == "passed"
    assert (np.abs(np.log(result.index["index"] / truth.to_numpy())) < 3 * result.index["se_log"]).all()
    table = result.distribution
    np.testing.assert_allclose(table["centre_x"], grid["x"] @ density / density.sum(), atol=12)
    np.testing.assert_allclose(table["area"], 25 * density.sum() ** 2 / (density**2).sum(), rtol=0.2)
    true = (grid["x"] @ density / density.sum()).to_numpy()
    assert ((table["centre_x_lower"] < true) & (true < table["centre_x_upper"])).mean() > 0.8
    assert table[["area_lower", "area_upper"]].isna().all(axis=None) and "area" not in result.spatial.finding


def test_patches_finer_than_the_mesh_are_flagged():
    frame, grid, _ = fishery(n=5000)
    phase = np.random.default_rng(1).uniform(0, 6, (2, 6))[:, frame["year"] - frame["year"].min()]
    strength = np.where(frame["year"] % 2, 2.5, 0.5)
    patches = strength * np.sin(frame["x"] / 17 + phase[0]) * np.sin(frame["y"] / 17 + phase[1])
    result = fit(flat(frame, patches), grid, "field(x, y)", knots=50, mesh_check=True, refits=False)
    assert {"range too short", "mesh too coarse"} <= flagged(result)


@pytest.mark.parametrize(
    ("fault", "wrong", "right", "flag"),
    [
        ("fleet goes deeper", [], ["s(depth)"], "no term for depth"),
        ("stock goes deeper", ["s(depth)"], ["s(depth, by=year)"], "trends differ by depth"),
    ],
)
@pytest.mark.slow
def test_a_field_does_not_stand_in_for_a_depth_that_changes_within_its_triangles(fault, wrong, right, flag):
    frame, grid, truth = simulations.uneven_sea(1, fault)
    missed, mended = (fit(frame, grid, [*terms, FIELD]) for terms in (wrong, right))
    errors = [np.diff(np.log(each.index["index"] / truth).iloc[[0, -1]])[0] for each in (missed, mended)]
    assert flag in flagged(missed) and abs(errors[0]) > 0.25
    assert 0.6 < np.log1p(check_of(missed, flag).change) / -errors[0] < 1.3
    assert flag not in flagged(mended) and abs(errors[1]) < 0.12
    assert flag not in flagged(fit(*simulations.uneven_sea(1)[:2], [*wrong, FIELD]))


def test_a_covariate_that_may_describe_the_grounds_is_flagged_until_that_is_settled():
    """The stock shifts east, where the ground is rough and holds more fish. The grid does not say where that is."""
    frame, grid, _ = fishery(n=6000, shift=1.0)
    rng = np.random.default_rng(1)
    rough, swell = frame["x"] / 100 + rng.normal(0, 0.3, len(frame)), rng.normal(size=len(frame))
    frame = frame.assign(rough=rough, swell=swell, catch=frame["catch"] * np.exp(0.7 * rough + 0.2 * swell))
    unsure, told = (fit(frame, grid, ["rough", FIELD], of_place=names) for names in (None, ["rough"]))
    move = told.index["index"] / unsure.index["index"]
    assert "place or fishing" in flagged(unsure) - flagged(told) and said(unsure, "of_place: [rough]")
    assert 1 + check_of(unsure, "place or fishing").change == pytest.approx(move.iloc[-1] / move.iloc[0], rel=0.05)
    assert check_of(fit(frame, grid, ["swell", FIELD]), "place or fishing").outcome == "passed"


@pytest.mark.slow
def test_the_range_of_a_faint_field_is_not_judged():
    """Encounters have no pattern here, so their field's range may end anywhere."""
    results = [faults.fishery(seed, "delta-gamma", patches=True).fit() for seed in range(1, 4)]
    assert any("too weak" in check.evidence for each in results for check in each.review)
    assert not any("range too short" in flagged(each) for each in results)


def test_a_field_that_is_only_a_slope_has_too_long_a_range_and_no_yearly_variance():
    frame, grid, _ = fishery()
    result = fit(flat(frame, frame["x"] / 150, shape=30), grid, "field(x, y)")
    assert said(result, "too long for a study area") and said(result, "spatio-temporal field", "at zero", "time=none")


def test_with_no_pattern_the_index_is_the_plain_one():
    frame, grid, _ = fishery()
    result, plain = fit(flat(frame), grid, "field(x, y)"), standardize(flat(frame), [], "gamma")
    np.testing.assert_allclose(result.index["index"], plain.index["index"], atol=plain.index["se_log"].min())
    assert not flagged(result)


def test_a_year_that_left_most_of_the_grounds_is_flagged_and_less_sure(base):
    frame, grid, _ = fishery()
    last = frame["year"].max()
    result = fit(frame[(frame["year"] < last) | (frame["x"] < 70)], grid)
    assert list(result.index["year"][result.index["flag"].str.contains("far from the records")]) == [last]
    assert (
        result.index["share_far"].iloc[-1] > 0.4
        and result.index["se_log"].iloc[-1] > 1.5 * base.index["se_log"].iloc[-1]
    )


def test_a_fleet_that_learns_to_follow_the_fish_is_flagged():
    result = fit(*fishery(n=4000, following=(0, 2), movement=0)[:2])
    assert "fleet follows the fish" in flagged(result) and said(result, "last years may be too high")
    assert result.distribution.filter(regex="lower|upper").isna().all(axis=None)
    assert "no uncertainty interval" in result.spatial.finding


def test_a_fit_that_does_not_converge_is_flagged(monkeypatch):
    monkeypatch.setattr(laplace, "MAX_ROUNDS", 1)
    assert "not converged" in flagged(fit(*fishery()[:2]))


@pytest.mark.parametrize(("family", "slip"), [("gamma", 1e5), ("gamma", 300), ("tweedie", 1000), ("delta-gamma", 1000)])
@pytest.mark.slow
def test_a_mistyped_catch_that_the_field_absorbs_is_flagged(family, slip):
    frame, grid, _ = fishery(family=family)
    clean, row = fit(frame, grid, family=family), frame.index[frame["catch"] > frame["catch"].median()][9]
    frame.loc[row, "catch"] *= slip
    result = fit(frame, grid, family=family)
    assert "outlier" not in flagged(clean) and said(result, f"(row {row})", "A refit without such records")
    move = clean.index["index"] / result.index["index"]
    assert 1 + check_of(result, "outlier").change == pytest.approx(move.iloc[-1] / move.iloc[0], rel=0.15)


def test_a_stray_position_is_flagged():
    frame, grid, _ = fishery()
    frame.loc[7, "x"] = 2500
    assert said(fit(frame, grid), "far from most of the records", "row 7")


def test_a_year_without_catch_and_a_quarterly_field():
    frame, grid, _ = fishery(family="delta-gamma")
    frame.loc[frame["year"] == frame["year"].min() + 1, "catch"] = 0
    result = fit(frame, grid, family="delta-gamma")
    assert (
        list(result.index["index"] == 0) == [False, True, False, False, False, False] and len(result.distribution) == 5
    )
    frame, grid, _ = fishery(years=8)
    step = frame["year"] - frame["year"].min()
    quarterly = fit(frame.assign(year=2001 + step // 4, quarter=step % 4 + 1), grid, step="quarter")
    np.testing.assert_allclose(quarterly.index["index"], fit(frame, grid).index["index"], rtol=1e-6)


def test_refits_start_from_the_full_fit_and_end_where_a_fresh_one_does(base):
    frame, grid, _ = fishery()
    last = frame["year"].max() - 2
    knots = pd.DataFrame(base.fitted.formula.mesh.knots, columns=["x", "y"])
    fresh = fit(frame[frame["year"] <= last], grid, knots=knots).index["index"].to_numpy()
    peel = refits.retrospective(base).indices[last].dropna().to_numpy()
    np.testing.assert_allclose(peel / np.exp(np.log(peel).mean()), fresh, rtol=0.01)


def test_residuals_of_a_flexible_field_are_standard_and_do_not_drift_with_the_fitted_value():
    frame, grid, _ = fishery(n=1500, years=12, shift=1.0)
    drawn = residuals.quantile_residuals(fit(frame, grid, "field(x, y)", knots=150), 1)
    assert np.std(drawn.values) == pytest.approx(1, abs=0.04)
    assert (
        abs(np.corrcoef(drawn.values, drawn.eta)[0, 1]) < 0.06 < np.corrcoef(drawn.part.fit.score, drawn.part.eta)[0, 1]
    )


def test_a_confidential_map_shows_only_squares_that_three_vessels_fished_in_that_year(base):
    frame = fishery()[0]
    frame["vessel"] = frame["vessel"].astype(str).mask(frame["x"] > 200, "the only one out there")
    shown, _ = distribution.mapped(base.spatial, frame, screen_of(frame))
    assert shown["lon"].max() - shown["size"].max() / 2 < 200
    for square in shown.iloc[::9].itertuples():
        inside = ((frame[["x", "y"]] - [square.lon, square.lat]).abs() <= square.size / 2).all(axis="columns")
        assert frame["vessel"][inside & (frame["year"] == square.year)].nunique() >= 3
    assert distribution.mapped(base.spatial, frame, screen_of(frame.drop(columns="vessel")))[0] is None
    assert distribution.mapped(base.spatial, frame, OPEN)[0]["lon"].max() > 280


def test_only_a_long_fit_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 1e6)
    fit(*fishery()[:2])
    assert capsys.readouterr().err == ""
    for name in ("QUIET_SECONDS", "LOG_SECONDS"):
        monkeypatch.setattr(progress, name, 0.001)
    fit(*fishery()[:2])
    assert "field on 60 knots" in capsys.readouterr().err


CORNERS = pd.DataFrame({"x": [0, 0, 300, 300], "y": [0, 200, 0, 200]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"knots": 10**9}, "from 20 to 1,500"),
        ({"knots": 5}, "from 20 to 1,500"),
        ({"knots": CORNERS / 2}, "do not enclose"),
        ({"knots": CORNERS.assign(y=CORNERS["x"])}, "no triangles"),
        ({"knots": CORNERS.rename(columns={"y": "north"})}, "no column for 'y'.*knots_columns"),
        ({"grid": CORNERS * 1000 + 1e5}, "No cell of the grid is near"),
        ({"grid": CORNERS[["x"]]}, "no column 'y' in the grid"),
        ({"grid": None, "areas": pd.DataFrame({"area": ["a"], "size": [1]})}, "Give a `grid`"),
    ],
)
def test_bad_knots_and_grids_are_refused(options, message):
    frame, grid, _ = fishery()
    with pytest.raises(InputError, match=message):
        fit(frame, **{"grid": grid} | options)


def test_too_large_a_field_is_refused_before_it_is_built():
    frame, grid, _ = fishery(n=20_000)
    with pytest.raises(InputError, match="Too many values in the field"):
        fit(frame.assign(year=1900 + np.arange(len(frame)) % 100), grid, knots=1400)
