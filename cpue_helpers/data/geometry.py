"""Areas of map cells, and the ground that a trawl sweeps."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import InputError
from cpue_helpers.core.tables import numeric, row_numbers

from .units import KM_PER_NAUTICAL_MILE, converted

EARTH_RADIUS_KM = 6371.0072  # of the sphere with the Earth's surface area
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180
POSITIONS = ("start_lat", "start_lon", "end_lat", "end_lon")
MOTION = ("speed", "course", "current_speed", "current_direction")
_UNITS = {"hours": "h", "speed": "kn", "current_speed": "kn"}


def cell_area(south: Any, height: float, width: float | None = None) -> Any:
    """Square kilometres in a cell of latitude and longitude, given its southern edge and its sides in degrees.

    Parameters
    ----------
    south : the latitude of the southern edge, or an array of them.
    height, width : the sides in degrees. The width is by default the height.

    Examples
    --------
    >>> round(float(cpue.cell_area(south=10, height=5)))
    301686
    """
    if np.any(np.asarray(south) < -90) or np.any(np.asarray(south) + height > 90 + 1e-9):
        raise InputError(
            "A cell reaches beyond a pole. Latitude must be in degrees; check that it is not the longitude."
        )
    return (
        EARTH_RADIUS_KM**2
        * np.radians(width or height)
        * (np.sin(np.radians(south + height)) - np.sin(np.radians(south)))
    )


def cell_zones(frame: pd.DataFrame, size: float) -> tuple[pd.Series, pd.DataFrame]:
    """Each record's cell, named by its south-west corner, and the table of those cells' areas. Land is not removed."""
    corners = np.floor(pd.DataFrame({"lat": frame["lat"], "lon": frame["lon"] % 360}) / size + 1e-9) * size
    cells = corners.dropna().drop_duplicates()
    cells["zone"] = [
        f"{abs(lat):g}{'SN'[lat >= 0]} {min(lon, 360 - lon):g}{'WE'[lon < 180]}"
        for lat, lon in cells.to_numpy().tolist()
    ]
    zone = corners.merge(cells, how="left")["zone"].set_axis(frame.index)
    return zone, cells.assign(area=cell_area(cells["lat"], size))[["zone", "area"]]


def distance_between(start_lat: Any, start_lon: Any, end_lat: Any, end_lon: Any) -> Any:
    """Kilometres along a great circle."""
    a, b, across = np.radians(start_lat), np.radians(end_lat), np.radians(end_lon - start_lon)
    return (
        2
        * EARTH_RADIUS_KM
        * np.arcsin(np.sqrt(np.sin((b - a) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin(across / 2) ** 2))
    )


def distance_run(hours: Any, speed: Any, course: Any = 0, current_speed: Any = 0, current_direction: Any = 0) -> Any:
    """Kilometres over the ground. Speeds are in knots; directions are those moved towards, in degrees."""
    squared = speed**2 + current_speed**2 + 2 * speed * current_speed * np.cos(np.radians(course - current_direction))
    return KM_PER_NAUTICAL_MILE * hours * np.sqrt(np.maximum(squared, 0))


def swept_area(frame: pd.DataFrame, units: Mapping[str, str]) -> tuple[pd.Series, str] | None:
    """Square kilometres from width and distance, positions or speeds; and which was used. Units default to m and km."""
    if "width" not in frame:
        return None
    if "distance" in frame:
        distance, source = converted(frame, units, "distance", "km"), "distance"
    elif all(name in frame for name in POSITIONS):
        if (bad := (frame[["start_lat", "end_lat"]].abs() > 90).any(axis="columns")).any():
            raise InputError(
                f"Latitude is beyond 90 in {row_numbers(frame.index[bad])}. Give positions in decimal degrees."
            )
        distance, source = (
            distance_between(*(numeric(frame[name]) for name in POSITIONS)),
            "the start and end positions",
        )
    elif "hours" in frame and "speed" in frame:
        motion = MOTION if "current_speed" in frame else MOTION[:1]
        if absent := [name for name in motion if name not in frame]:
            raise InputError(
                f"With current_speed, the distance also needs {' and '.join(absent)}. Name it under `columns`."
            )
        values = [
            converted(frame, units, n, _UNITS[n]) if n in _UNITS else numeric(frame[n]) for n in ("hours", *motion)
        ]
        # A negative speed is a code for a missing one. Squared, it would pass for a real speed.
        values = [each.mask(each < 0) if name in _UNITS else each for name, each in zip(("hours", *motion), values)]
        distance, source = distance_run(*values), f"hours and {', '.join(motion)}"
    else:
        raise InputError(
            f"With width, give distance; or {', '.join(POSITIONS)}; or hours and speed. Name them under `columns`."
        )
    width = converted(frame, units, "width", "m")
    return (width / 1000 * distance).where(width > 0), source


def unwrapped(lon: np.ndarray) -> np.ndarray:
    """Longitudes that run on across the date line, or across Greenwich, if that is where the grounds lie."""
    wholes = np.flatnonzero(np.bincount(np.floor(lon[np.isfinite(lon)]).astype(int) % 360))
    if not len(wholes):
        return lon
    gaps = np.diff(wholes, append=wholes[0] + 360)
    if np.nanmax(lon) - np.nanmin(lon) <= 362 - gaps.max():
        return lon
    west = (wholes[(gaps.argmax() + 1) % len(wholes)] + 180) % 360 - 180
    return (lon - west) % 360 + west


def spacing(points: np.ndarray) -> float:
    """The side of the cells of which some distinct points are the middles."""
    from scipy.spatial import KDTree  # Here, so that reading a table need not load it.

    if len(points) < 5:
        return float(np.ptp(points, axis=0).max() or 1.0)
    distances = KDTree(points).query(points, [2, 4])[0]
    nearest, third = np.median(distances, axis=0)
    return float(nearest if third < 1.01 * nearest else 1.3 * third)
