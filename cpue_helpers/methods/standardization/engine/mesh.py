"""Knots, their Delaunay triangles, and the precision of a Matérn field on them (Lindgren, Rue and Lindström 2011)."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy
from scipy import sparse

from cpue_helpers.core.errors import InputError, count
from cpue_helpers.core.tables import row_numbers

from .plane import Plane

MARGIN = 0.1  # between the ring of knots and the grounds, as a share of their diameter
_LATTICE = 96  # Knots are placed among the squares that hold records, of which the diameter spans this many.


@dataclass(frozen=True, eq=False)
class Mesh:
    """`plane` takes a table to its positions in the units of `knots`. `diameter` is that of the records."""

    knots: np.ndarray
    plane: Plane
    diameter: float
    is_given: bool = False  # by the user

    def __len__(self) -> int:
        return len(self.knots)

    @cached_property
    def _triangulation(self) -> "scipy.spatial.Delaunay":
        try:
            found = scipy.spatial.Delaunay(self.knots)
        except scipy.spatial.QhullError:
            raise InputError("The knots form no triangles. Give at least three that are not on one line.") from None
        if len(found.coplanar):
            raise InputError("Some knots are at almost the same position. Remove one of each such pair.")
        return found

    def locate(self, table: pd.DataFrame, what: str = "record") -> tuple[np.ndarray, np.ndarray]:
        """The three knots around each row, and its weights on them."""
        points, triangulation = self.plane(table), self._triangulation
        # The search walks from the last triangle found, so it is far shorter if neighbours follow one another.
        squares = ((points - self.knots.min(axis=0)) * (64 / np.ptp(self.knots, axis=0))).clip(0, 63).astype(np.int16)
        order = np.argsort(squares[:, 0] * np.int16(64) + squares[:, 1], kind="stable")
        triangles = np.empty(len(points), np.int32)
        triangles[order] = triangulation.find_simplex(points.take(order, axis=0), tol=1e-9)
        if (outside := triangles < 0).any():
            raise InputError(
                f"The knots do not enclose {count(int(outside.sum()), what)} ({row_numbers(table.index[outside])}). "
                "Check that they are in the records' coordinates, add a ring of knots outside, or give `knots` a "
                "number."
            )
        affine = triangulation.transform.take(triangles, axis=0)
        two = np.einsum("nij,nj->ni", affine[:, :2], points - affine[:, 2])
        return triangulation.simplices.take(triangles, axis=0), np.column_stack([two, 1 - two[:, 0] - two[:, 1]])

    def spacing(self, records: np.ndarray) -> float:
        """The typical side of a triangle, given the number of `records` around each knot."""
        triangles = self._triangulation.simplices
        sides = np.linalg.norm(self.knots[triangles] - np.roll(self.knots[triangles], 1, axis=1), axis=2)
        return float(
            np.quantile(sides.mean(axis=1), 0.5, weights=records[triangles].min(axis=1), method="inverted_cdf")
        )

    @cached_property
    def _elements(self) -> tuple[np.ndarray, list[sparse.csr_array]]:
        """The diagonal of C, and the parts of G that the xx, yy and xy entries of the anisotropy multiply."""
        triangles = self._triangulation.simplices
        # Each edge is numbered by the corner that it faces.
        edges = np.roll(self.knots[triangles], 1, axis=1) - np.roll(self.knots[triangles], -1, axis=1)
        areas = np.abs(edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0]) / 2
        solid = areas > 1e-9 * np.median(areas)  # Knots in a row along the boundary can leave flat triangles.
        triangles, areas, (x, y) = triangles[solid], areas[solid], edges[solid].transpose(2, 0, 1)
        places = np.repeat(triangles, 3, axis=1).ravel(), np.tile(triangles, 3).ravel()

        def summed(a: np.ndarray, b: np.ndarray) -> sparse.csr_array:
            products = a[:, :, None] * b[:, None, :] / (4 * areas[:, None, None])
            return sparse.csr_array((products.ravel(), places), (len(self), len(self)))

        mass = np.bincount(triangles.ravel(), np.repeat(areas / 3, 3), len(self))
        return mass, [summed(y, y), summed(x, x), -summed(x, y) - summed(y, x)]

    @cached_property
    def pattern(self) -> sparse.csr_array:
        """Has an entry wherever a precision can."""
        xx, yy, xy = self._elements[1]
        neighbours = abs(xx) + abs(yy) + abs(xy)
        return neighbours @ neighbours

    def precision(self, distance: float, stretch: float = 0.0, skew: float = 0.0) -> sparse.csr_array:
        """The precision of a field with variance one and range `distance`.

        Its anisotropy is exp([[stretch, skew], [skew, -stretch]]), which has a determinant of one.
        """
        (mass, (xx, yy, xy)), k2 = self._elements, 8 / distance**2
        h = scipy.linalg.expm(np.array([[stretch, skew], [skew, -stretch]]))
        g = h[0, 0] * xx + h[1, 1] * yy + h[0, 1] * xy
        c, inverse_c = (sparse.diags_array(each, format="csr") for each in (mass, 1 / mass))
        return (k2 * c + 2 * g + g @ inverse_c @ g / k2) / (4 * np.pi)


def outline(points: np.ndarray) -> np.ndarray:
    """The outermost points, in 32 directions."""
    angles = np.linspace(0, np.pi, 16, endpoint=False)
    reaches = (points @ direction for direction in zip(np.cos(angles), np.sin(angles)))
    return points[[end for reach in reaches for end in (reach.argmin(), reach.argmax())]]


def diameter(points: np.ndarray) -> float:
    outer = outline(points)
    return float(np.linalg.norm(outer[:, None] - outer, axis=2).max())


def occupied(points: np.ndarray, side: float) -> tuple[np.ndarray, np.ndarray]:
    """Each point's square, among the occupied squares of some side; and the mean position in each of them."""
    # The odd offset keeps positions that are rounded to a lattice off the squares' edges.
    column, row = ((values - values.min()) / side + 0.4142 for values in points.T)
    square = column.astype(np.intp) * int(row.max() + 1) + row.astype(np.intp)
    codes = (np.cumsum(np.bincount(square) > 0) - 1).take(square)
    return codes, np.column_stack([np.bincount(codes, values) for values in points.T]) / np.bincount(codes)[:, None]


def place(records: np.ndarray, grid: np.ndarray, n: int, seed: int) -> np.ndarray:
    """At most n knots: k-means of the places fished, and a ring around those and the grid.

    A place counts once however often it was fished, as the index needs the thinly fished grounds too.
    """
    ring = _ring(np.vstack([outline(records), outline(grid)]), max(12, round(1.8 * np.sqrt(n))))
    width, inner = diameter(records), n - len(ring)
    for finer in (1, 4, 16):  # Grounds in small patches need smaller squares.
        if len(places := occupied(records, width / _LATTICE / finer)[1]) > 4 * inner:
            break
    if len(places) <= inner:
        return np.vstack([places, ring])
    with warnings.catch_warnings(action="ignore"):  # An empty cluster keeps its place.
        return np.vstack(
            [scipy.cluster.vq.kmeans2(places, _spread_out(places, inner, seed), 12, minit="matrix")[0], ring]
        )


def _spread_out(places: np.ndarray, n: int, seed: int) -> np.ndarray:
    """One place at random, and then each time that which is furthest from those chosen."""
    rng = np.random.default_rng(seed)
    # Without this jitter, rounding would break the ties of a lattice.
    places = places + rng.normal(0, 1e-3 * np.median(scipy.spatial.KDTree(places).query(places, [2])[0]), places.shape)
    chosen, nearest = [int(rng.integers(len(places)))], np.full(len(places), np.inf)
    while len(chosen) < n:
        nearest = np.minimum(nearest, np.hypot(*(places - places[chosen[-1]]).T))
        chosen.append(int(nearest.argmax()))
    return places[chosen]


def _ring(outer: np.ndarray, n: int) -> np.ndarray:
    """Evenly spaced knots, a margin beyond the hull of some points."""
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    circle = MARGIN * diameter(outer) * np.column_stack([np.cos(angles), np.sin(angles)])
    around = (np.unique(outer, axis=0)[:, None] + circle).reshape(-1, 2)
    hull = around[scipy.spatial.ConvexHull(around).vertices]
    hull = np.roll(hull, -int((hull @ [1, 0.03]).argmax()), axis=0)
    hull = np.vstack([hull, hull[0]])
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(hull, axis=0), axis=1)))
    even = np.linspace(0, along[-1], n, endpoint=False)
    return np.column_stack([np.interp(even, along, values) for values in hull.T])
