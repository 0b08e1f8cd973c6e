"""A simulated stock that declines and shifts, and a fleet that moves."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial.distance import pdist, squareform

from cpue_helpers.core import limits

from .fishery import catches
from .labelling import labelled
from .stock import FIRST_YEAR, abundance

WIDTH, HEIGHT, CELL = 300, 200, 5  # km
RANGE, SD_SPACE, SD_YEAR, RHO = 110.0, 0.6, 0.45, 0.7


def _grid() -> pd.DataFrame:
    x, y = np.meshgrid(np.arange(CELL / 2, WIDTH, CELL), np.arange(CELL / 2, HEIGHT, CELL), indexing="ij")
    return pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "size": float(CELL**2)})


@cache
def _root() -> np.ndarray:
    """The Cholesky factor of the exact Matérn correlation among the cells, with no mesh approximation."""
    scaled = np.sqrt(8) / RANGE * pdist(_grid()[["x", "y"]])
    distinct, codes = np.unique(scaled, return_inverse=True)
    correlation = squareform((distinct * special.k1(distinct))[codes])
    return np.linalg.cholesky(correlation + np.eye(len(correlation)))


@labelled
def shifting_stock(
    seed: int,
    n: int = 6000,
    family: str = "gamma",
    *,
    years: int = 12,
    shift: float = 0.5,
    movement: float = 1.2,
    following: tuple[float, float] = (0, 0),
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Tows at x and y km; a grid of the whole sea; and the true density of each cell, with a column for each year.

    Density has a spatial and a spatio-temporal random field, and the stock `shift`s from south-west to north-east.
    The fleet's `movement` takes it from east to west, whatever the fish do. With `following` (preferential sampling),
    effort is proportional to a power of density, which runs between these two values over the years.
    """
    limits.at_most(n, limits.ROWS, "simulated rows", "Simulate fewer.")
    rng, grid, time = np.random.default_rng([seed, 6]), _grid(), np.linspace(-1, 1, years)
    east, north = (2 * grid[name].to_numpy()[:, None] / side - 1 for name, side in (("x", WIDTH), ("y", HEIGHT)))
    spatial, yearly = np.split(_root() @ rng.standard_normal((len(grid), years + 1)), [1], axis=1)
    for t in range(1, years):
        yearly[:, t] = RHO * yearly[:, t - 1] + np.sqrt(1 - RHO**2) * yearly[:, t]
    pattern = SD_SPACE * spatial + SD_YEAR * yearly + shift * (east + north / 2) * time
    stock = abundance(seed, years)
    density = 60 * stock.to_numpy() * np.exp(pattern) / np.exp(pattern).mean(axis=0)
    liking = special.softmax(np.linspace(*following, years) * pattern - movement * east * time, axis=0)
    cell, year = np.divmod(rng.choice(liking.size, n, p=liking.ravel() / years), years)
    effort = np.clip(rng.gamma(6, 0.5, n), 0.5, 9).round(1)
    found = special.expit(0.8 * np.log(density[cell, year] / 12)) if family.startswith("delta") else np.ones(n)
    catch = catches(rng, family, density[cell, year] * effort / found) * (rng.random(n) < found)
    frame = pd.DataFrame(
        {
            "year": FIRST_YEAR + year,
            "vessel": pd.Categorical.from_codes(rng.integers(0, 20, n), [f"SIM-{v:02d}" for v in range(1, 21)]),
        }
    )
    for name in ("x", "y"):
        frame[name] = (grid[name].to_numpy()[cell] + rng.uniform(-CELL / 2, CELL / 2, n)).round(1)
    frame = frame.assign(effort=effort, catch=np.ceil(catch * 100) / 100).sort_values(
        "year", kind="stable", ignore_index=True
    )
    return frame, grid, pd.DataFrame(density, columns=stock.index)
