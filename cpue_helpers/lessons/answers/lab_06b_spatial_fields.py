"""Answers for the lab on spatio-temporal fields, and the simulated data of one exercise."""

from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers import simulate, standardize

from ..marking import Choice, Function, Number

FAULTS = {
    "mesh": "The stock lies in patches far smaller than the triangles, and the field cannot show them. Use more knots.",
    "far": "In its last years the fleet kept to one end of the sea, so most of the index is the model's guess.",
    "following": (
        "The fleet learnt to find the fish. The field overestimates the density in the places that the fleet avoids, "
        "so the last years are too high."
    ),
}


def _fault(seed: int) -> str:
    return str(np.random.default_rng([seed, 61]).choice(list(FAULTS)))


def colleagues_fishery(seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulated tows and their grid, which break one assumption of a field."""
    fault, rng = _fault(seed), np.random.default_rng([seed, 62])
    following = (0, 3) if fault == "following" else (0, 0)
    tows, grid, _ = simulate.shifting_stock(seed, 3000, "lognormal", years=6, movement=0, following=following)
    since = tows["year"] - tows["year"].min()
    if fault == "far":
        tows = tows[(since < 4) | (tows["x"] < 50)]
    elif fault == "mesh":
        east, north = rng.uniform(0, 6, (2, 6))[:, since]
        patches = 2.5 * np.sin(tows["x"] / 12 + east) * np.sin(tows["y"] / 12 + north)
        tows = tows.assign(catch=tows["effort"] * np.exp(3 + patches + rng.normal(0, 0.5, len(tows))))
    return tows, grid.iloc[::7]


def _between_years(years: np.ndarray, rho: float) -> np.ndarray:
    return rho ** np.abs(np.subtract.outer(years, years))


def _effective_area(density: np.ndarray, size: np.ndarray) -> float:
    return (size @ density) ** 2 / (size @ density**2)


def _ratio(tows: pd.DataFrame, grid: pd.DataFrame, term: str = "field(x, y, time=ar1)") -> float:
    mesh: dict[str, Any] = {"knots": 60, "mesh_check": False} if term.startswith("field") else {}
    fit = standardize(tows, term, "lognormal", grid=grid, quiet=True, refits=False, **mesh)
    return fit.ratio(tows["year"].max(), tows["year"].min())[0]


EXERCISES = {
    "years": Function(
        _between_years,
        lambda rng: (np.sort(rng.choice(np.arange(2001, 2013), 4, replace=False)), rng.uniform(0.3, 0.9)),
        "The power of rho is the number of years between the two, and not the number of rows.",
        mistakes={
            "counted rows, and not years": lambda years, rho: _between_years(np.arange(len(years)), rho),
            "let the power be negative. Take its absolute value": lambda years, rho: (
                rho ** np.subtract.outer(years, years)
            ),
        },
    ),
    "area": Function(
        _effective_area,
        lambda rng: (rng.gamma(1, 5, 6), rng.uniform(10, 50, 6)),
        "Find the total, then the mean density weighted by the fish in each cell, and divide the first by the second.",
        mistakes={
            "weighted the mean density by size alone, which always gives the whole area": lambda density, size: (
                size.sum()
            ),
            "weighted the mean density by density alone, and not by density times size": lambda density, size: (
                size @ density / np.average(density, weights=density)
            ),
        },
    ),
    "ratio": Number(
        _ratio,
        "Give the grid, 60 knots and time=ar1, and use the result's ratio with the last year first.",
        data=lambda seed: simulate.shifting_stock(seed, 2000, "lognormal", years=6)[:2],
        mistakes={
            "left out time=ar1": lambda tows, grid: _ratio(tows, grid, "field(x, y)"),
            "fitted one fixed map, which cannot follow a stock that shifts": lambda tows, grid: _ratio(
                tows, grid, "s(x, y)"
            ),
        },
    ),
    "fault": Choice(
        _fault, "Map the last year's tows, and compare the field's range with the distance between knots.", FAULTS
    ),
}
