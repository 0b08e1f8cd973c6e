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

from cpue_helpers.core import tally
from cpue_helpers.core.threads import stop_if_cancelled

from .blocks import Block, Slope, Spline

HELD = 1e30  # a penalty that holds a coefficient still
_DENSE_VALUES = 4_000_000  # A smooth with fewer rows x columns is faster as plain columns than through its slots.
_VALUES_AT_ONCE = 1_000_000  # of a dense product, to bound the memory


@dataclass(frozen=True, eq=False)
class Gram:
    """The symmetric matrix [[diag(corner), cross], [cross', rest]]."""

    corner: np.ndarray
    cross: np.ndarray
    rest: np.ndarray

    @property
    def diagonal(self) -> np.ndarray:
        return np.concatenate([self.corner, np.diag(self.rest)])

    @classmethod
    def of(cls, matrix: np.ndarray, split: int) -> "Gram":
        """Those parts of a whole matrix."""
        return cls(np.diag(matrix)[:split], matrix[:split, split:], matrix[split:, split:])

    def whole(self) -> np.ndarray:
        return np.block([[np.diag(self.corner), self.cross], [self.cross.T, self.rest]])

    def subset(self, keep: np.ndarray) -> "Gram":
        big, small = np.split(keep, [len(self.corner)])
        return Gram(self.corner[big], self.cross[big][:, small], self.rest[small][:, small])

    def plus(self, among: np.ndarray, added: np.ndarray) -> "Gram":
        """With a dense matrix added to the rows and columns of some coefficients outside the corner."""
        rest, at = self.rest.copy(), among - len(self.corner)
        rest[np.ix_(at, at)] += added
        return Gram(self.corner, self.cross, rest)

    def inverse(self, penalty: np.ndarray) -> "Inverse":
        return Inverse(self, penalty)


def row_products(left: sparse.csr_array, matrix: np.ndarray, right: sparse.csr_array) -> np.ndarray:
    """The diagonal of left @ matrix @ right', from a few rows at a time."""
    total, at_once = np.zeros(left.shape[0]), _VALUES_AT_ONCE // max(matrix.shape[1], 1) + 1
    matrix = np.ascontiguousarray(matrix)
    for start in range(0, len(total), at_once):
        rows = slice(start, start + at_once)
        own = right[rows].tocoo()
        total[rows] = np.bincount(own.row, own.data * (left[rows] @ matrix)[own.row, own.col], own.shape[0])
    return total


class Inverse:
    """The inverse of a Gram matrix plus a diagonal penalty. Coefficients whose penalty is `HELD` have rows of zeros."""

    def __init__(self, gram: Gram, penalty: np.ndarray) -> None:
        stop_if_cancelled()
        self.split = len(gram.corner)
        self.corner = gram.corner + penalty[: self.split] + 1e-300
        self.ratio = gram.cross / self.corner[:, None]
        is_held = penalty[self.split :] >= HELD
        self.moving = moving = np.flatnonzero(~is_held) if is_held.any() else slice(None)
        complement = gram.rest[moving][:, moving] - gram.cross[:, moving].T @ self.ratio[:, moving]
        complement[np.diag_indices_from(complement)] += (penalty[self.split :] + 1e-13 * np.diag(gram.rest))[moving]
        self.root = np.linalg.cholesky(complement).T  # the upper one, in LAPACK's order

    def times(self, vectors: np.ndarray) -> np.ndarray:
        big, small = np.split(vectors, [self.split])
        reduced, small = (small - self.ratio.T @ big)[self.moving], np.zeros(small.shape)
        if len(reduced):
            small[self.moving] = linalg.cho_solve((self.root, False), reduced, check_finite=False)
        return np.concatenate([(big.T / self.corner).T - self.ratio @ small, small])

    @property
    def log_determinant(self) -> float:
        """The log determinant of the matrix that was inverted."""
        return float(np.log(self.corner).sum() + 2 * np.log(np.diag(self.root)).sum())

    @cached_property
    def rest(self) -> np.ndarray:
        found = np.zeros((self.ratio.shape[1],) * 2)
        if len(self.root):
            inverse_root, at = linalg.lapack.dtrtri(self.root)[0], self.moving
            found[at if isinstance(at, slice) else np.ix_(at, at)] = inverse_root @ inverse_root.T
        return found

    @cached_property
    def cross(self) -> np.ndarray:
        return -self.ratio[:, self.moving] @ self.rest[self.moving]

    @cached_property
    def diagonal(self) -> np.ndarray:
        return np.concatenate([1 / self.corner - np.einsum("ij,ij->i", self.cross, self.ratio), np.diag(self.rest)])

    @property
    def selected(self) -> Gram:
        """The parts of the inverse that lie where a Gram matrix has entries."""
        return Gram(self.diagonal[: self.split], self.cross, self.rest)

    def quadratic(self, rows: sparse.csr_array) -> np.ndarray:
        """x'Vx for each row x of a sparse matrix."""
        big, small = rows[:, : self.split], rows[:, self.split :]
        total = big**2 @ self.diagonal[: self.split] + row_products(small, self.rest, small)
        total += 2 * row_products(big, self.cross, small)
        if len(several := np.flatnonzero(np.diff(big.indptr) > 1)):  # as in a cell that was filled from others
            own = big[several]
            total[several] += np.einsum("ij,ij->i", own @ self.ratio, -(own @ self.cross))
            total[several] -= own**2 @ (self.diagonal[: self.split] - 1 / self.corner)
        return total


def _columns(block: Block, rows: np.ndarray | slice) -> np.ndarray | None:
    """A block's features for each record, if it is to be held as dense columns."""
    if isinstance(block, Slope):
        return block.values[rows, None] * (block.codes[rows, None] == np.arange(block.n_slots))
    if isinstance(block, Spline) and len(block.codes) * len(block.penalized) < _DENSE_VALUES:
        return block.features.toarray()[block.codes[rows]]
    return None


class Design:
    """The model matrix as tabmat's indicators of slots (or a few dense columns), times a map from the coefficients.

    `estimated` lists the features of each block that have a coefficient. The first block is the largest factor.
    """

    def __init__(self, blocks: Sequence[Block], estimated: Sequence[np.ndarray], rows: np.ndarray | slice) -> None:
        self.codes, self.dense = [block.codes[rows] for block in blocks], [_columns(block, rows) for block in blocks]
        matrices, self.features = [], []
        for block, codes, dense in zip(blocks, self.codes, self.dense):
            if dense is None:
                matrices.append(
                    tabmat.CategoricalMatrix(pd.Categorical.from_codes(codes, np.arange(block.n_slots), validate=False))
                )
            else:
                matrices.append(tabmat.DenseMatrix(dense))
            self.features.append(block.features if dense is None else sparse.eye_array(dense.shape[1], format="csr"))
        self.indicators = tabmat.SplitMatrix(matrices)
        self.others = tabmat.SplitMatrix(matrices[1:]) if matrices[1:] else None
        self.slots = _consecutive([features.shape[0] for features in self.features])
        self._choose(estimated)

    def _choose(self, estimated: Sequence[np.ndarray]) -> None:
        self.estimated = estimated
        maps = [features[:, own] for features, own in zip(self.features, estimated)]
        self.map = sparse.block_diag(maps, format="csr")
        self.maps = [each.toarray() if each.nnz > each.shape[0] or each.shape[0] < 100 else each for each in maps]
        self.columns = _consecutive(
            [len(own) for own in estimated], -len(estimated[0])
        )  # counted from the corner's end

    def keep(self, columns: np.ndarray) -> None:
        """Drop the other coefficients."""
        kept = np.split(columns, np.cumsum([len(own) for own in self.estimated])[:-1])
        self._choose([own[mask] for own, mask in zip(self.estimated, kept)])

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        return self.indicators.matvec(self.map @ coefficients)

    def transposed_times(self, by_record: np.ndarray) -> np.ndarray:
        return self.map.T @ self.indicators.transpose_matvec(by_record)

    def _first_by(self, i: int, weights: np.ndarray) -> np.ndarray:
        """The sums of the weights for each slot of the first block and each slot or column of another."""
        n, dense = self.slots[0].stop, self.dense[i]
        if dense is None:
            return tally.crossed(self.codes[0], self.codes[i], weights, (n, self.slots[i].stop - self.slots[i].start))
        by_slot = sparse.csc_array((weights, self.codes[0], np.arange(len(weights) + 1)), (n, len(weights)))
        return by_slot @ dense

    def gram(self, weights: np.ndarray) -> Gram:
        """The first block is summed apart, as tabmat would make a dense table of its levels by its levels."""
        corner, size, n_first = self.estimated[0], self.columns[-1].stop, self.slots[0].stop
        table = np.zeros((0, 0)) if self.others is None else self.others.sandwich(weights)
        cross, rest = np.zeros((len(corner), size)), np.zeros((size, size))
        at = [slice(each.start - n_first, each.stop - n_first) for each in self.slots]  # in that table
        for i in range(1, len(self.maps)):
            slots, own, to_slots = at[i], self.columns[i], self.maps[i]
            cross[:, own] = self._first_by(i, weights)[corner] @ to_slots
            within = table[slots, slots] if self.dense[i] is not None else sparse.diags_array(np.diag(table)[slots])
            square = to_slots.T @ (within @ to_slots)
            rest[own, own] = square.toarray() if sparse.issparse(square) else square
            for j in range(1, i):
                rest[self.columns[j], own] = self.maps[j].T @ (table[at[j], slots] @ to_slots)
                rest[own, self.columns[j]] = rest[self.columns[j], own].T
        return Gram(tally.total(self.codes[0], weights, n_first)[corner], cross, rest)

    def leverage(self, inverse: Gram) -> np.ndarray:
        """x'Vx for every record."""
        corner = np.zeros(self.slots[0].stop)
        corner[self.estimated[0]] = inverse.corner
        total = corner[self.codes[0]]
        for i in range(1, len(self.maps)):
            for j in range(i + 1):
                half = self.maps[j] @ (
                    inverse.rest[self.columns[j], self.columns[i]] if j else inverse.cross[:, self.columns[i]]
                )
                if i == j and self.dense[i] is None:
                    total += np.asarray((self.maps[i] * half).sum(axis=1))[self.codes[i]]
                else:
                    total += self._between(j, (1 + (i != j)) * half @ self.maps[i].T, i)
        return total

    def _between(self, j: int, table: np.ndarray, i: int) -> np.ndarray:
        """Each record's row of block j, times a table, times its row of block i."""
        left, right = self.dense[j], self.dense[i]
        if right is not None:
            return np.einsum("ij,ij->i", table[self.codes[j]] if left is None else left @ table, right)
        if left is not None:
            return self._between(i, table.T, j)
        return table.ravel().take(self.codes[j] * np.int32(table.shape[1]) + self.codes[i])


def _consecutive(sizes: Sequence[int], start: int = 0) -> list[slice]:
    ends = start + np.cumsum(sizes)
    return [slice(end - size, end) for size, end in zip(sizes, ends)]
