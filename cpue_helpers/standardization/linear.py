"""X'WX and its inverse without a dense matrix of rows by levels.

The largest factor's coefficients come first. Their corner of X'WX is diagonal, so they are eliminated by a Schur
complement, and thousands of vessels cost little more than a few.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import tabmat
from scipy import linalg, sparse

from .blocks import Block, Slope


@dataclass(frozen=True, eq=False)
class Gram:
    """The symmetric matrix [[diag(corner), cross], [cross', rest]]."""

    corner: np.ndarray
    cross: np.ndarray
    rest: np.ndarray

    @property
    def diagonal(self) -> np.ndarray:
        return np.concatenate([self.corner, np.diag(self.rest)])

    def subset(self, keep: np.ndarray) -> "Gram":
        big, small = np.split(keep, [len(self.corner)])
        return Gram(self.corner[big], self.cross[big][:, small], self.rest[small][:, small])


class Inverse:
    """The inverse of a Gram matrix plus a diagonal penalty."""

    def __init__(self, gram: Gram, penalty: np.ndarray) -> None:
        self.split = len(gram.corner)
        self.corner = gram.corner + penalty[: self.split] + 1e-300
        self.ratio = gram.cross / self.corner[:, None]
        complement = gram.rest - gram.cross.T @ self.ratio
        complement[np.diag_indices_from(complement)] += penalty[self.split :] + 1e-13 * np.diag(gram.rest)
        self.root = np.linalg.cholesky(complement)

    def times(self, vectors: np.ndarray) -> np.ndarray:
        big, small = np.split(vectors, [self.split])
        small = small - self.ratio.T @ big
        if len(small):
            small = linalg.cho_solve((self.root, True), small, check_finite=False)
        return np.concatenate([(big.T / self.corner).T - self.ratio @ small, small])

    @property
    def log_determinant(self) -> float:
        """Of the matrix that was inverted."""
        return float(np.log(self.corner).sum() + 2 * np.log(np.diag(self.root)).sum())

    @cached_property
    def rest(self) -> np.ndarray:
        inverse_root = np.linalg.inv(self.root)
        return inverse_root.T @ inverse_root

    @cached_property
    def cross(self) -> np.ndarray:
        return -self.ratio @ self.rest

    @cached_property
    def diagonal(self) -> np.ndarray:
        return np.concatenate([1 / self.corner - np.einsum("ij,ij->i", self.cross, self.ratio), np.diag(self.rest)])


class Design:
    """The model matrix as tabmat's indicators of slots, times a sparse map from coefficients to slots.

    `maps` holds that map for each block. The first block is the largest factor, and `corner_slots` are the slots
    that its coefficients stand for.
    """

    def __init__(
        self, blocks: Sequence[Block], maps: Sequence[sparse.csr_array], rows: np.ndarray | slice, corner_slots: np.ndarray
    ) -> None:
        self.codes = [block.codes[rows] for block in blocks]
        self.values = [block.values[rows] if isinstance(block, Slope) else None for block in blocks]
        self.indicators = tabmat.SplitMatrix(
            [
                tabmat.DenseMatrix(values[:, None])
                if values is not None
                else tabmat.CategoricalMatrix(pd.Categorical.from_codes(codes, np.arange(block.n_slots), validate=False))
                for block, codes, values in zip(blocks, self.codes, self.values)
            ]
        )
        self.starts = np.cumsum([0, *(block.n_slots for block in blocks)])
        self.map = sparse.vstack(maps, format="csr")
        self.corner_slots = corner_slots

    def keep(self, columns: np.ndarray) -> None:
        """Drop the other coefficients."""
        self.map, self.corner_slots = self.map[:, columns], self.corner_slots[columns[: len(self.corner_slots)]]

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        return self.indicators.matvec(self.map @ coefficients)

    def transposed_times(self, by_record: np.ndarray) -> np.ndarray:
        return self.map.T @ self.indicators.transpose_matvec(by_record)

    @property
    def _rest_map(self) -> sparse.csr_array:
        return self.map[self.starts[1] :, len(self.corner_slots) :]

    def gram(self, weights: np.ndarray) -> Gram:
        slots, first, to_rest = self.indicators.sandwich(weights), self.starts[1], self._rest_map.T
        return Gram(
            slots[self.corner_slots, self.corner_slots],
            (to_rest @ slots[first:, self.corner_slots]).T,
            to_rest @ (to_rest @ slots[first:, first:]).T,
        )

    def leverage(self, inverse: Inverse) -> np.ndarray:
        """x'Vx for every record."""
        to_rest, n_corner = self._rest_map, len(self.corner_slots)
        corner, cross = np.zeros(self.starts[1]), np.zeros((self.starts[1], to_rest.shape[0]))
        corner[self.corner_slots], cross[self.corner_slots] = inverse.diagonal[:n_corner], inverse.cross @ to_rest.T
        rest = to_rest @ (to_rest @ inverse.rest).T
        spans = [slice(a, b) for a, b in zip(self.starts[1:-1] - self.starts[1], self.starts[2:] - self.starts[1])]
        total = corner[self.codes[0]]
        for i, span in enumerate(spans, 1):
            tables = [cross[:, span], *(rest[other, span] for other in spans[:i])]
            for j, table in enumerate(tables):
                if j == i:
                    part = np.diag(table)[self.codes[i]]
                else:
                    part = (2 * table).ravel().take(self.codes[j] * np.int32(table.shape[1]) + self.codes[i])
                for values in (self.values[i], self.values[j]):
                    if values is not None:
                        part *= values
                total += part
        return total
