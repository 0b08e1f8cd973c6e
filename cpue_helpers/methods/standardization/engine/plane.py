"""Positions as distances: longitude and latitude are projected to km, and any others are taken as they are."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cpue_helpers.core import tables
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.words import significant
from cpue_helpers.data.geometry import EARTH_RADIUS_KM
from cpue_helpers.data.roles import Roles

MOST_DEGREES = 120  # from the centre. Further out the projection means little.


def _directions(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


@dataclass(frozen=True)
class Plane:
    """`names` are the columns of east and north. Degrees get Lambert's equal-area projection about a `centre`.

    That projection works on directions from the Earth's centre, so it knows no date line.
    """

    names: tuple[str, str]
    centre: tuple[float, float] | None = None

    @classmethod
    def of(cls, frame: pd.DataFrame, first: str, second: str, roles: Roles) -> "Plane":
        if not (names := roles.in_degrees(frame, first, second)):
            return cls((first, second))
        x, y, z = _directions(*(frame[name].to_numpy(float) for name in names)).mean(axis=0)
        return cls(names, (round(np.degrees(np.arctan2(y, x)), 6), round(np.degrees(np.arctan2(z, np.hypot(x, y))), 6)))

    @cached_property
    def _axes(self) -> np.ndarray:
        """East, north and up at the centre."""
        assert self.centre
        lon, lat = self.centre
        return _directions(np.array([lon + 90, lon, lon]), np.array([0, lat + 90, lat]))

    def __call__(self, table: pd.DataFrame) -> np.ndarray:
        x, y = (tables.numeric(table[name]).to_numpy() for name in self.names)
        if not self.centre:
            return np.column_stack([x, y])
        local = _directions(x, y) @ self._axes.T
        if (far := (local[:, 2] < np.cos(np.radians(MOST_DEGREES))) | (np.abs(y) > 90)).any():
            raise InputError(
                f"The position in {tables.row_numbers(table.index[far])} is not in degrees, or is over {MOST_DEGREES} "
                "degrees from the middle of the records. Check its units and signs, or fit one ocean at a time."
            )
        return local[:, :2] * (EARTH_RADIUS_KM * np.sqrt(2 / (1 + local[:, 2])))[:, None]

    def back(self, points: np.ndarray) -> np.ndarray:
        """The inverse. Longitudes come out within 180 degrees of the centre's."""
        if not self.centre:
            return points
        squared = (points**2).sum(axis=1, keepdims=True) / EARTH_RADIUS_KM**2
        x, y, z = (np.hstack([points / EARTH_RADIUS_KM * np.sqrt(1 - squared / 4), 1 - squared / 2]) @ self._axes).T
        lon = (np.degrees(np.arctan2(y, x)) - self.centre[0] + 180) % 360 - 180 + self.centre[0]
        return np.column_stack([lon, np.degrees(np.arcsin(z))])

    def length(self, distance: float) -> str:
        """A distance in words."""
        return significant(distance) + (" km" if self.centre else "")
