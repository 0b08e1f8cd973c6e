"""Is a grid what it is taken for? It may list a cell twice, or be the positions that were fished."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import count, listing
from cpue_helpers.core.tables import row_numbers
from cpue_helpers.data import roles
from cpue_helpers.data.preparing.merging import groups_of
from cpue_helpers.data.selection import Selection

TWICE = Check(
    "cells listed twice",
    "The grid lists each cell once.",
    "Keep each cell once, as with `grid_where`. Regions must not overlap, since the whole is their sum.",
)
UNEVEN = Check(
    "grid follows the fishing",
    "The grid's cells cover the area evenly, or their sizes correct for uneven spacing.",
    "Give a regular grid of the whole area. Or leave `grid` out, to sum over all squares that were fished in any year.",
    explains=("fleet follows the fish",),
)
NEIGHBOURS, SAMPLE = 8, 5_000


def position(table: Selection) -> list[str]:
    """The two columns of a table's positions, or none."""
    names = list(table.roles.position) or sorted(table.roles.having("position", "longitude", "latitude"))
    return names if len(names) == 2 and all(table.frame[name].dtype.kind in "fiu" for name in names) else []


def review(grid: Selection, records: Selection) -> Iterator[Check]:
    names = position(grid)
    cells = grid.frame.dropna(subset=names)
    if len(cells) <= 3 * NEIGHBOURS:
        return
    sizes = [name for name in roles.size_columns(cells.select_dtypes("number")) if name not in records.wanted]
    size = cells[sizes[0]].to_numpy(float) if sizes else np.ones(len(cells))
    place = groups_of([cells[name] for name in names])
    uneven = list(_uneven(cells[names].to_numpy(float), place, size, records))
    yield from uneven or _twice(grid, cells, place, size)


def _twice(grid: Selection, cells: pd.DataFrame, place: np.ndarray, size: np.ndarray) -> Iterator[Check]:
    """Some cells more often than others, each time at its full size. A border may split a cell's size in two."""
    measured = [
        name for name in grid.sources if cells[name].dtype.kind == "f" and name not in roles.size_columns(cells)
    ]
    cell = groups_of([place, *(cells[name] for name in (*measured, *cells.filter(["year"])))])
    n = np.bincount(groups_of([place, *(cells[name] for name in cells.filter(["year"]))]))
    if n.min() == n.max():  # Whole layers, as for each month, weigh every cell alike.
        return
    listed = np.bincount(cell)[cell]
    twice = pd.Index(cell).duplicated() & (listed > n.min())
    whole = np.median(size[listed <= n.min()])
    twice &= np.bincount(cell, size)[cell] > 1.3 * n.min() * np.minimum(
        whole, pd.Series(size).groupby(cell).transform("max")
    )
    twice &= np.bincount(cell, size)[cell] > 1.05 * n.min() * whole
    if twice.any():
        rows = cells[np.isin(cell, cell[twice])]
        apart = rows.groupby(cell[np.isin(cell, cell[twice])]).nunique().median() > 1
        share = size[twice].sum() / size.sum()
        evidence = (
            f"{count(int(twice.sum()), 'row')} of the grid repeat the position of another, so {share:.0%} of its size "
            f"counts twice ({row_numbers(rows.index[twice[np.isin(cell, cell[twice])]], 4)})."
        ) + (f" They differ in {listing(map(grid.header, apart.index[apart]), 3)}." if apart.any() else "")
        yield (TWICE.flagged if share > 0.02 else TWICE.noted)(evidence)


def _uneven(points: np.ndarray, place: np.ndarray, size: np.ndarray, records: Selection) -> Iterator[Check]:
    """Cells that are no lattice, and crowd in some parts without being smaller there."""
    first = np.unique(place, return_index=True)[1]
    if len(first) <= 3 * NEIGHBOURS:
        return
    points, weight = points[first], np.bincount(place, size)
    some = np.lexsort(points.T)[:: len(points) // SAMPLE + 1]
    distances, neighbours = scipy.spatial.KDTree(points).query(points[some], NEIGHBOURS + 1)
    is_lattice = np.quantile(distances[:, 1], 0.9) < 1.5 * np.quantile(distances[:, 1], 0.1)
    low, high = np.quantile(weight[neighbours].sum(axis=1) / distances[:, -1] ** 2, [0.1, 0.9])
    fished = 0.0
    if names := position(records):
        known = pd.MultiIndex.from_frame(records.frame[names].astype(float).round(5))
        fished = pd.MultiIndex.from_arrays(points.round(5).T).isin(known).mean()
    # Positions that are evenly random differ in this way by a factor of 2.5, or somewhat more at their edges.
    if not is_lattice and high / low > (3.5 if fished > 0.8 else 8):
        evidence = f"The grid is uneven: its cells are {high / low:.0f} times as dense in some parts as in others."
        if fished > 0.8:
            evidence += (
                f" {fished:.0%} of them are the records' own positions, so heavily fished places get too much weight."
            )
        yield UNEVEN.flagged(evidence)
