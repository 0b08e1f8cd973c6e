"""What a field needs beside the records: the cells to sum over, their covariates, and a mesh that covers both."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from cpue_helpers.core import labels, limits, tables
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, listing
from cpue_helpers.data import geometry
from cpue_helpers.data.roles import could_be_degrees, size_columns

from ..engine import mesh as meshes
from ..engine.mesh import Mesh
from ..engine.model import Formula
from ..engine.plane import Plane
from ..terms import Term, variables
from . import cells as cell_tables
from . import places
from .cells import SIZE, Cells

USUAL_KNOTS = 200
USUAL_VALUES = 400 * USUAL_KNOTS**2  # steps x knots x knots
FEWEST_PLACES = 6
_ACROSS = (50, 35, 25, 18, 12)  # cells along the longer side of the grounds, where there is no grid


def prepare(
    frame: pd.DataFrame,
    formula: Formula,
    areas: pd.DataFrame | None,
    grid: pd.DataFrame | None,
    of_place: Sequence[str] | None,
) -> tuple[Plane, Cells]:
    """The plane of the field's positions, and the grid or else the cells that were ever fished."""
    terms = formula.all_terms
    field, *others = [term for term in terms if term.is_field]
    if any(other.variables != field.variables for other in others):
        raise InputError("The fields in `terms` and `encounter_terms` share a mesh. Give them the same two variables.")
    if areas is not None:
        raise InputError(f"`{field}` is summed over positions, and `areas` has none. Give a `grid` in its place.")
    plane = Plane.of(frame, field.variables[0], field.variables[1], formula.roles)
    points = plane(frame)
    if (
        not np.ptp(points, axis=0).all()
        or len(meshes.occupied(points, meshes.diameter(points) / 500)[1]) < FEWEST_PLACES
    ):
        raise InputError(
            f"`{field}` needs at least {FEWEST_PLACES} distinct positions, which vary in both directions. Look for an "
            "outlying position far from the rest, or use year:area or re(year:area)."
        )
    if grid is None:
        table, found = _fished_cells(frame, plane)
    else:
        tables.require(grid, plane.names, "grid")
        table, found = _sized(grid, plane, terms)
    table_is_ours = table is not grid  # so that its sizes are not in doubt
    place = places.of_place(terms, formula.roles) if of_place is None else of_place
    if lacking := [name for name in place if name in frame and name not in table]:
        table = borrowed(table, frame, plane, lacking, terms)
        check = Check("grid lacks a covariate", "The grid has every density covariate.")
        evidence = (
            f"Each cell's {listing(lacking)} is taken from the records nearest to it, which are where fleets chose "
            "to fish."
        )
        found.append(replace(check, remedy=f"Give a grid that has {listing(lacking)}.").noted(evidence))
    cells = cell_tables.prepare(frame, terms, None, table)
    unit = ("km²" if plane.centre else "") if grid is None else "" if cells.size in grid else "cells"
    checks = [*found, *cells.checks, *_of_positions(frame, plane, points)]
    return plane, replace(cells, checks=checks, what="" if table_is_ours else "grid", unit=unit)


def _fished_cells(frame: pd.DataFrame, plane: Plane) -> tuple[pd.DataFrame, list[Check]]:
    """Squares as small as can be while few hold a single record, so that their number does not follow the effort."""
    x, y = (frame[name].to_numpy(float) for name in plane.names)
    points = np.column_stack([geometry.unwrapped(x) if plane.centre else x, y])
    for across in _ACROSS:
        codes, middles = meshes.occupied(points, side := np.ptp(points, axis=0).max() / across)
        if np.mean(np.bincount(codes) == 1) <= 0.2:
            break
    # Positions that are rounded more coarsely than the squares stand for the whole of their own rectangle.
    width, height = (max(side, np.median(np.diff(np.unique(values)))) for values in points.T)
    size = geometry.KM_PER_DEGREE**2 * np.cos(np.radians(middles[:, 1])) if plane.centre else 1.0
    table = pd.DataFrame(middles, columns=list(plane.names)).assign(size=size * width * height)
    check = Check(
        "no grid", "The cells that were ever fished cover the stock's area.", "Give a `grid` of the whole area."
    )
    return table, [
        check.noted(
            f"There is no grid, so the index is summed over the {len(table):,} cells that were ever fished, each "
            f"{width:.2g} by {height:.2g}{' degrees' if plane.centre else ''}. It does not cover any fish outside them."
        )
    ]


def _sized(grid: pd.DataFrame, plane: Plane, terms: Sequence[Term]) -> tuple[pd.DataFrame, list[Check]]:
    """The cells of a lattice in degrees shrink towards the pole."""
    x, y = (tables.numeric(grid[name]) for name in plane.names)
    sized = set(size_columns(grid.select_dtypes("number"))) - set(variables(terms))
    if sized or not plane.centre or x.nunique() + y.nunique() > len(grid) / 2 + 4:
        return grid, []
    check = Check(
        "sizes from latitude",
        "The grid is evenly spaced in degrees.",
        "If the grid is not evenly spaced in degrees, give it a column `size`.",
    )
    evidence = "The grid has no sizes, so each cell is weighted by the cosine of its latitude."
    return grid.assign(size=np.cos(np.radians(y))), [check.noted(evidence)]


def borrowed(
    table: pd.DataFrame, frame: pd.DataFrame, plane: Plane, names: list[str], terms: Sequence[Term]
) -> pd.DataFrame:
    """Each cell with the median, or the commonest label, of its records; or of the nearest cell that has some."""
    spots = np.unique(plane(table.dropna(subset=list(plane.names))), axis=0)
    fished, nearest = np.unique(scipy.spatial.KDTree(spots).query(plane(frame))[1], return_inverse=True)
    source = scipy.spatial.KDTree(spots[fished]).query(np.nan_to_num(plane(table)))[1]
    for name in names:
        if variables(terms)[name] != "label" and pd.api.types.is_numeric_dtype(frame[name]):
            values = frame[name].groupby(nearest).median().to_numpy()
        else:
            codes, levels = labels.encode(frame[name])
            tally = pd.DataFrame({"cell": nearest, "code": codes}).groupby(["cell", "code"]).size()
            values = levels[[code for _, code in tally.groupby("cell").idxmax()]].to_numpy()
        table = table.assign(**{name: values[source]})
    return table


def _of_positions(frame: pd.DataFrame, plane: Plane, points: np.ndarray) -> Iterator[Check]:
    x, y = plane.names
    check = Check("positions as distances", f"{x} and {y} are distances in one unit.")
    sample = points[:: len(points) // 50_000 + 1]
    if plane.centre and (reach := np.hypot(*points.T).max()) > 6000:
        yield replace(check, assumption="The study area can be projected on a plane.").noted(
            f"The records reach {plane.length(reach)} from their middle, where the projection distorts distances by "
            "over 10%."
        )
    elif not plane.centre and could_be_degrees(frame[x], frame[y]):
        yield replace(check, remedy=f"If they are degrees, name them: `columns: {{lon: {x}, lat: {y}}}`.").noted(
            f"{x} and {y} are taken as distances in one unit, and are not projected."
        )
    elif np.ptp(np.log(sample.std(axis=0))) > np.log(100):
        yield replace(check, remedy="Put both in km.").flagged(
            f"The standard deviations of {x} and {y} differ over 100-fold."
        )
    bulk = np.hypot(*np.ptp(np.quantile(sample, [0.01, 0.99], axis=0), axis=0))
    if meshes.diameter(points) > 3 * bulk:
        distance = np.hypot(*(points - np.median(sample, axis=0)).T)
        rows = frame.index[distance > min(bulk, 0.99 * distance.max())]
        yield Check(
            "stray positions", "Every position is in the study area.", "Correct them, or leave them out."
        ).flagged(
            f"Positions lie far from most of the records in {tables.row_numbers(rows)}. They take knots away from "
            "where the data are."
        )


def mesh_for(
    frame: pd.DataFrame, cells: pd.DataFrame, plane: Plane, knots: int | pd.DataFrame | None, seed: int, steps: int
) -> Mesh:
    """A mesh with some number of knots, the user's own, or by default one for every ten records, from 40 to 200.

    A field with over 400 time `steps` has fewer, so that it fits in the memory.
    """
    points, advice = plane(frame), "The time to fit grows as the cube of their number, so use fewer."
    width = meshes.diameter(points)
    if scipy.spatial.KDTree(meshes.occupied(points, width / 50)[1]).query(plane(cells))[0].min() > width / 2:
        raise InputError("No cell of the grid is near the records. Check the units and signs of its positions.")
    if isinstance(knots, pd.DataFrame):
        limits.at_most(len(knots), limits.KNOTS, "knots", advice)
        mesh = Mesh(np.unique(plane(_positions(knots, plane)), axis=0), plane, width, is_given=True)
        mesh.locate(cells[[*plane.names, SIZE]], "grid cell")
        return mesh
    most = min(USUAL_KNOTS, np.sqrt(USUAL_VALUES / steps))
    n = int(np.clip(len(frame) // 10, 40, most)) if knots is None else knots
    return Mesh(meshes.place(points, plane(cells), int(n), seed), plane, width)


def _positions(knots: pd.DataFrame, plane: Plane) -> pd.DataFrame:
    tables.require(knots, plane.names, "knots table")
    if (gaps := knots[list(plane.names)].isna().any(axis="columns")).any() or knots.empty:
        raise InputError(f"The knots table lacks a position in {tables.row_numbers(knots.index[gaps])}. Complete it.")
    return knots
