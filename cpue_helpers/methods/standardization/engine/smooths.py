"""Spline bases, rotated so that each column is either free or penalized by its square."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.special import xlogy

from cpue_helpers.core.errors import InputError
from cpue_helpers.data.roles import PERIODS

from ..terms import Term

_MOST_POINTS = {1: 1000, 2: 2500}  # distinct values kept exactly, by dimension
_MOST_KNOTS = 1000
_MOST_OVER_LEVELS = 6000

Basis = Callable[[np.ndarray], np.ndarray]  # always a partial of a module's function, as a closure cannot be pickled


@dataclass(frozen=True, eq=False)
class Smooth:
    """A basis that sums to zero over the records, with each record assigned to one of `points`."""

    codes: np.ndarray
    points: np.ndarray
    level: np.ndarray  # of each point, in a smooth by level
    basis: Basis
    penalized: np.ndarray
    period: float | None = None
    guessed: bool = False  # whether the period is only the span of the values


def discretize(values: np.ndarray, most: int = _MOST_OVER_LEVELS) -> tuple[np.ndarray, np.ndarray]:
    """Codes and mean positions of the cells that records fall in, exact for few distinct values."""
    dimensions = values.shape[1]
    most = min(most, _MOST_POINTS[dimensions])
    low, extent = values.min(axis=0), np.ptp(values, axis=0)
    unit = (values - low) / np.where(extent > 0, extent, 1)
    steps = 2**18 if dimensions == 1 else 2**11
    while True:
        cells = np.rint(unit * steps) @ (steps + 1.0) ** np.arange(dimensions)
        counts = np.bincount(cells := cells.astype(np.intp))
        occupied = counts > 0
        if (found := int(occupied.sum())) <= most or dimensions == 1:
            break
        steps = int(steps * min(0.85, 2 * np.sqrt(most / found)))
    if found > most:  # Cut at quantiles and at even steps, to resolve both the bulk and the tails.
        cuts = min(256, most // 2)
        group = np.floor(np.cumsum(counts) * cuts / len(values)) + np.floor(np.arange(len(counts)) * cuts / len(counts))
        number = np.zeros(len(counts), np.int32)
        number[occupied] = np.unique(group[occupied], return_inverse=True)[1]
    else:
        number = np.cumsum(occupied, dtype=np.int32) - 1
    codes = number[cells]
    return codes, np.column_stack([np.bincount(codes, column) for column in values.T]) / np.bincount(codes)[:, None]


def _radial(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    r = scipy.spatial.distance.cdist(x, knots)
    return r * r * r if x.shape[1] == 1 else xlogy(r * r, r)


def _plane(x: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(x)), x])


def _thin_plate_at(
    centre: np.ndarray, scale: float, knots: np.ndarray, weights: np.ndarray, x: np.ndarray
) -> np.ndarray:
    chunks = np.array_split((x - centre) / scale, len(x) // 10_000 + 1)
    return np.vstack([np.hstack([_radial(chunk, knots) @ weights, _plane(chunk)]) for chunk in chunks])


def _periodic_at(spline: Basis, start: float, period: float, k: int, x: np.ndarray) -> np.ndarray:
    return spline((x[:, 0] - start) * k / period)


def _rotated_at(raw: Basis, low: ArrayLike, high: ArrayLike, rotation: np.ndarray, x: np.ndarray) -> np.ndarray:
    return raw(np.clip(x, low, high)) @ rotation


def _thin_plate(points: np.ndarray, k: int) -> tuple[Basis, np.ndarray]:
    """Wood's (2003) thin plate regression spline, the default of mgcv, and its penalty."""
    centre, scale = points.mean(axis=0), np.sqrt(points.var(axis=0).sum())
    knots = (points[np.linspace(0, len(points) - 1, min(len(points), _MOST_KNOTS)).astype(int)] - centre) / scale

    start = np.random.default_rng(0).standard_normal(len(knots))
    radial = _radial(knots, knots)
    values, vectors = scipy.sparse.linalg.eigsh(radial, k, v0=start) if len(knots) > 10 * k else np.linalg.eigh(radial)
    top = np.argsort(-np.abs(values))[:k]
    free = linalg.null_space(_plane(knots).T @ vectors[:, top])
    basis = partial(_thin_plate_at, centre, scale, knots, vectors[:, top] @ free)
    return basis, linalg.block_diag(free.T * values[top] @ free, np.zeros((points.shape[1] + 1,) * 2))


def _periodic(start: float, period: float, k: int) -> tuple[Basis, np.ndarray]:
    """A cubic spline whose ends meet, and its integrated squared second derivative."""
    knots = np.arange(k + 1.0)
    spline = scipy.interpolate.CubicSpline(knots, np.eye(k)[np.arange(k + 1) % k], bc_type="periodic")
    bends = spline(np.add.outer(knots[:-1], 0.5 + np.array([-1, 1]) / np.sqrt(12)).ravel(), 2)  # exact quadrature
    return partial(_periodic_at, spline, start, period, k), bends.T @ bends / 2


def _period(term: Term, values: np.ndarray) -> float:
    extent = float(np.ptp(values))
    known = PERIODS.get(term.variables[0].casefold(), 0)
    if term.period and term.period < extent:
        raise InputError(f"The values of {term} span {extent:g}, more than its period. Correct the period.")
    return term.period or (known if known >= extent else extent + bool((values % 1 == 0).all()))


def build(term: Term, frame: pd.DataFrame) -> Smooth:
    """The basis of s(x), s(x, y) or cyclic(x) on these records."""
    values = frame[list(term.measured)].to_numpy(float)
    codes, points = discretize(values)
    if len(points) < 2 + 2 * values.shape[1] or (np.ptp(points, axis=0) == 0).any():
        raise InputError(f"{term} has too few distinct values for a smooth. Use factor({term.variables[0]}).")
    period = _period(term, values) if term.function == "cyclic" else None
    guessed = period not in (None, term.period, PERIODS.get(term.variables[0].casefold()))
    k = min(max(term.k or (10 if values.shape[1] == 1 else 30), 2 + values.shape[1]), len(points))
    raw, penalty = _periodic(points.min(), period, k) if period else _thin_plate(points, k)
    centred = linalg.null_space((np.bincount(codes) @ raw(points))[None])
    roughness, directions = np.linalg.eigh(centred.T @ penalty @ centred)
    penalized = np.arange(len(roughness)) >= (0 if period else values.shape[1])
    rotation = centred @ directions / np.sqrt(np.where(penalized, np.abs(roughness), 1))
    low, high = (-np.inf, np.inf) if period else (values.min(axis=0), values.max(axis=0))
    level = np.zeros(len(points), int)
    return Smooth(codes, points, level, partial(_rotated_at, raw, low, high, rotation), penalized, period, guessed)


def by_level(smooth: Smooth, term: Term, frame: pd.DataFrame, level: np.ndarray) -> Smooth:
    """The same basis, with points of its own for the records of each level."""
    values, n_levels = frame[list(term.measured)].to_numpy(float), int(level.max()) + 1
    codes, points = np.empty(len(level), np.int32), list[np.ndarray]()
    for rows in (level == each for each in range(n_levels)):
        own_codes, own_points = discretize(values[rows], _MOST_OVER_LEVELS // n_levels)
        codes[rows] = own_codes + sum(map(len, points))
        points.append(own_points)
    return replace(smooth, codes=codes, points=np.vstack(points), level=np.repeat(range(n_levels), [*map(len, points)]))
