"""field(x, y): a spatial field, and a spatio-temporal one for each year, as values at knots."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ..terms import Term
from .blocks import EVERY, Block, Factor
from .mesh import Mesh


@dataclass(frozen=True, eq=False)
class Field(Block):
    """Every record is a slot. The features are the knots of the spatial layer, then those of each year's layer."""

    mesh: Mesh
    year: Factor
    corners: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, term: Term, frame: pd.DataFrame, year: Factor, mesh: Mesh) -> "Field":
        return cls(term, np.arange(len(frame), dtype=np.int32), mesh, year, *mesh.locate(frame))

    @property
    def n_slots(self) -> int:
        return len(self.codes)

    @property
    def n_layers(self) -> int:
        return 1 + self.year.n_slots * self.term.by_year

    @property
    def penalized(self) -> np.ndarray:
        return np.ones(self.n_layers * len(self.mesh), bool)

    def _rows(self, corners: np.ndarray, shares: np.ndarray, year: np.ndarray) -> sparse.csr_array:
        if self.term.by_year:
            corners = np.hstack([corners, corners + ((1 + year) * len(self.mesh)).astype(np.int32)[:, None]])
            shares = np.hstack([shares, shares * (year >= 0)[:, None]])
        return rows_of(corners, shares, len(self.penalized))

    @cached_property
    def features(self) -> sparse.csr_array:
        return self._rows(self.corners, self.shares, self.year.codes)

    def at(self, frame: pd.DataFrame) -> sparse.csr_array:
        year = self.year.levels.get_indexer(frame["year"]) if self.term.by_year else np.zeros(0)
        # An index asks for the same cells in every year.
        positions, last = frame[list(self.mesh.plane.names)].to_numpy(float), self._located.get("last")
        if last is None or not np.array_equal(positions, last[0]):
            self._located["last"] = last = (positions, *self.mesh.locate(frame, "grid cell"))
        return self._rows(last[1], last[2], year)

    @cached_property
    def _located(self) -> dict[str, tuple[np.ndarray, ...]]:
        return {}

    def spread(self, by_slot: np.ndarray, rows: np.ndarray | slice = EVERY) -> np.ndarray:
        return by_slot[rows]

    def collect(self, by_record: np.ndarray) -> np.ndarray:
        return by_record

    def crossed(self, by_record: np.ndarray, codes: np.ndarray, n: int) -> np.ndarray:
        return (self.features.T @ rows_of(codes[:, None], by_record[:, None], n)).toarray()

    @cached_property
    def spacing(self) -> float:
        """The side of the triangle in which a typical record lies."""
        return self.mesh.spacing(np.bincount(self.corners.ravel(), minlength=len(self.mesh)))


def rows_of(columns: np.ndarray, values: np.ndarray, width: int) -> sparse.csr_array:
    """A sparse matrix that has the same number of entries in each row."""
    kind = np.int32 if max(width, columns.size) < 2**31 - 1 else np.int64
    starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=kind)
    return sparse.csr_array((values.ravel(), columns.ravel().astype(kind, copy=False), starts), (len(columns), width))
