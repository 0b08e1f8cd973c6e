"""Where the stock is under a field: its density by year, its centre of gravity and the area that it occupies.

These come from draws of each year's field. The fitted surface alone is smoother than the stock, most of all in thinly
fished years, and would seem to spread in them.

The area has no limits, and no figure or sentence: it depends on patches smaller than the mesh, which no fit can see.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from cpue_helpers.core.errors import listing
from cpue_helpers.core.limits import ENOUGH_VESSELS
from cpue_helpers.core.times import when
from cpue_helpers.data import geometry
from cpue_helpers.data.privacy import Disclosure

from ..engine.model import Model
from ..engine.plane import Plane
from ..inputs.cells import SIZE
from ..inputs.overview import UNMASK
from .summation import Summation, Year

DRAWS = 200
MOST_PLACES = 6000  # A random sample of this many stands for a larger grid.
ACROSS = 36  # squares along the longer side of a map


@dataclass(frozen=True, eq=False)
class Distribution:
    """`table` has a row for each year. `squares` has the maps: year, lon, lat, size, density and se_log."""

    table: pd.DataFrame
    squares: pd.DataFrame
    plane: Plane

    @property
    def finding(self) -> str:
        return _change(self.table, self.plane)


def describe(model: Model, cells: pd.DataFrame, seed: int, is_preferential: bool) -> Distribution:
    """The centre of gravity is the mean position of the fish. The effective area is their total over their mean
    density, as each fish meets it (Thorson, Pinsky and Ward 2016).

    If the sampling `is_preferential`, the centre's limits would be too narrow, and are blank.
    """
    # Rich places are rich in both predictors, but the fit takes their errors to be independent. Whatever their
    # correlation, the variance of a sum of two errors is at most twice that.
    widening = np.sqrt(2) if model.formula.has_encounter_terms else 1.0
    limits = 1.96 * widening * np.array([-1, 1]) * (np.nan if is_preferential else 1)
    plane, rng = model.fields[0].mesh.plane, np.random.default_rng(seed)
    place = cells.groupby(list(plane.names)).ngroup().to_numpy()
    kept = rng.permutation(place.max() + 1)[:MOST_PLACES]
    cells = cells.assign(**{SIZE: cells[SIZE] * (place.max() + 1) / len(kept)})[np.isin(place, kept)]
    squares, summation, rows, maps = _Squares(cells, plane), Summation(model, cells), [], []
    for year in summation:
        if not (expected := summation.expected(year)).sum() > 0:
            continue
        time, sizes = model.year.levels[year.position], year.cells[SIZE].to_numpy()
        amounts, points = _draws(summation, year, rng), plane(year.cells)
        centres = plane.back(amounts.T @ points / amounts.sum(axis=0)[:, None])
        by_place = _summing(year.cells.groupby(list(plane.names)).ngroup().to_numpy())
        area = 2 * np.log(amounts.sum(axis=0)) - np.log((1 / (by_place @ sizes)) @ (by_place @ amounts) ** 2)
        x, y = ([draws.mean(), *(draws.mean() + limits * draws.std(ddof=1))] for draws in centres.T)
        rows.append([time, *x, *y, np.exp(area.mean()), np.nan, np.nan])
        middles, codes = np.unique(squares.of(year.cells), axis=0, return_inverse=True)
        by_square = _summing(codes.ravel())
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = widening * np.log(by_square @ amounts).std(axis=1, ddof=1)
        density = by_square @ expected / (by_square @ sizes)
        maps.append(pd.DataFrame(middles, columns=["lon", "lat"]).assign(year=time, density=density, se_log=errors))
    names = [f"{name}{end}" for name in ("centre_x", "centre_y", "area") for end in ("", "_lower", "_upper")]
    table, mapped = pd.DataFrame(rows, columns=["year", *names]), pd.concat(maps, ignore_index=True)
    mapped = mapped.assign(
        density=mapped["density"] / mapped["density"].mean(), size=squares.side, degrees=bool(plane.centre)
    )
    return Distribution(table, mapped, plane)


def _draws(summation: Summation, year: Year, rng: np.random.Generator) -> np.ndarray:
    """What each cell adds to the year's sum: cells by draws."""
    moves = []
    for side in summation.sides:
        move = np.zeros((len(year.cells), DRAWS))
        if local := side.local(year.position):
            root = np.linalg.cholesky(local.covariance + np.diag(1e-9 * np.diag(local.covariance)))
            change = root @ rng.standard_normal((len(root), DRAWS)) - local.shift[:, None]
            move = local.rows @ change + local.common @ change
        moves.append(move)
    amounts = year.amounts[:, None] * np.exp(moves[0].clip(-50, 50))
    return amounts * summation.chance(year.logits[:, None] + moves[1]) if summation.is_delta else amounts


def _summing(codes: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))


class _Squares:
    """The squares of a map, which are no smaller than the cells."""

    def __init__(self, cells: pd.DataFrame, plane: Plane) -> None:
        self.plane = plane
        points = np.unique(self._positions(cells), axis=0)
        extent, spacing = np.ptp(points, axis=0).max() or 1.0, geometry.spacing(points)
        self.side = spacing * np.ceil(max(extent / ACROSS / spacing, 1) - 1e-6)
        self.origin = points.min(axis=0) - spacing / 2

    def _positions(self, table: pd.DataFrame) -> np.ndarray:
        return self.plane.back(self.plane(table))

    def of(self, table: pd.DataFrame) -> np.ndarray:
        """The middle of each row's square."""
        return self.origin + (np.floor((self._positions(table) - self.origin) / self.side) + 0.5) * self.side


def _change(table: pd.DataFrame, plane: Plane) -> str:
    first, last = table.iloc[0], table.iloc[-1]
    ends = plane(table.iloc[[0, -1]][["centre_x", "centre_y"]].set_axis(list(plane.names), axis="columns"))
    moved = (
        f"From {when(first['year'])} to {when(last['year'])}, the centre of gravity moved by "
        f"{plane.length(float(np.hypot(*(ends[1] - ends[0]))))}{'' if plane.centre else ' in the unit of position'}."
    )
    if np.isnan(last["centre_x_lower"]):
        return (
            f"{moved} It has no uncertainty interval, because of preferential sampling: a field overestimates the "
            "density in places that the fleet avoids."
        )
    clear = [
        words
        for name, words in zip(("centre_x", "centre_y"), ("longitude", "latitude") if plane.centre else plane.names)
        if last[f"{name}_lower"] > first[f"{name}_upper"] or last[f"{name}_upper"] < first[f"{name}_lower"]
    ]
    return (
        f"{moved} The uncertainty intervals for those two years "
        f"{f'do not overlap in {listing(clear)}' if clear else 'overlap'}."
    )


def mapped(found: Distribution, records: pd.DataFrame, disclosure: Disclosure) -> tuple[pd.DataFrame | None, str]:
    """The squares that a map may show. An error is smallest where the fleet fished, so the whole map would show a
    lone vessel's grounds. A confidential one has only the squares that enough vessels fished in that year.

    The `records` have the field's variables."""
    if not disclosure.confidential:
        return (
            found.squares,
            "The uncertainty is shown as the standard deviation of the log density. It is largest where nobody fished.",
        )
    if disclosure.vessel is None:
        return None, f"Without a vessel column, no square can be shown to hold {ENOUGH_VESSELS}. {UNMASK}"
    side, origin = found.squares["size"].iloc[0], found.squares[["lon", "lat"]].min().to_numpy()

    def keyed(year: pd.Series, positions: np.ndarray) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([year.to_numpy(), *np.rint((positions - origin) / side).astype(int).T])

    fished = keyed(records["year"], found.plane.back(found.plane(records)))
    enough = disclosure.enough(records.index, [fished.get_level_values(i) for i in range(3)])
    own = keyed(found.squares["year"], found.squares[["lon", "lat"]].to_numpy())
    shown = found.squares[own.isin(enough.index[enough])]
    shown = shown.assign(density=shown["density"] / shown["density"].mean())
    text = (
        f"Only the squares that {ENOUGH_VESSELS} fished at that time are shown, {len(shown) / len(found.squares):.0%} "
        f"of all. The index covers the others too. {UNMASK}"
    )
    return shown if len(shown) else None, text
