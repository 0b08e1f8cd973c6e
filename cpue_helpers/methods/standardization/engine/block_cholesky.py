"""The inverse of a block tridiagonal matrix with a dense border, which is the Hessian of a model with yearly fields.

Coefficients are ordered as the border's, then each block's. Neighbouring blocks are tied by sparse symmetric
matrices. The cost grows with the cube of a block's size, but only in proportion to the number of blocks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import lapack

from cpue_helpers.core.threads import stop_if_cancelled

from .linear import row_products


def inverted(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse of a positive definite matrix, and the log of that matrix's determinant."""
    stop_if_cancelled()
    root, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed or not np.isfinite(log_determinant := 2 * np.log(np.diag(root)).sum()):
        raise np.linalg.LinAlgError
    inverse_root = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
    return inverse_root.T @ inverse_root, float(log_determinant)


@dataclass(frozen=True, eq=False)
class SelectedInverse:
    """The parts of the inverse that lie where the matrix itself has entries."""

    border: np.ndarray
    sides: np.ndarray  # each block's rows, in the border's columns
    blocks: np.ndarray
    neighbours: np.ndarray  # each block's rows in the next block's columns, at the ties' entries only

    def around(self, block: int) -> np.ndarray:
        """The covariance of the border and one block."""
        return np.block([[self.border, self.sides[block].T], [self.sides[block], self.blocks[block]]])


class Chain:
    """Block t is tied to the next by `ties[t]`, if at all, within some `entries`. The arrays are overwritten.

    `places` has the row of each coefficient, if they are in another order. A row without a coefficient is a filler.
    """

    def __init__(
        self,
        border: np.ndarray,
        sides: np.ndarray,
        blocks: np.ndarray,
        ties: dict[int, sparse.csr_array],
        entries: sparse.coo_array,
        places: np.ndarray | None = None,
    ) -> None:
        self.size = len(border) + blocks.shape[0] * blocks.shape[1]
        self.places = slice(None) if places is None else places
        self.ties, self.entries, self.log_determinant = ties, entries, 0.0
        for t in range(len(blocks)):
            if (tie := ties.get(t - 1)) is not None:
                blocks[t] -= tie @ (tie @ blocks[t - 1]).T
                sides[t] -= tie @ sides[t - 1]
            blocks[t], own = inverted(blocks[t])
            ratio = blocks[t] @ sides[t]
            border -= sides[t].T @ ratio
            sides[t] = ratio
            self.log_determinant += own
        self.border, own = inverted(border)
        self.log_determinant += own
        self.inverses, self.ratios = blocks, sides

    def times(self, vectors: np.ndarray) -> np.ndarray:
        n_blocks, size, edge = self.ratios.shape
        columns, ratios = np.zeros((self.size, vectors[0].size)), self.ratios.reshape(-1, edge)
        columns[self.places] = vectors.reshape(len(vectors), -1)
        reduced = columns[edge:].reshape(n_blocks, size, -1)
        solved = np.empty_like(reduced)
        for t in range(n_blocks):
            stop_if_cancelled()
            if t - 1 in self.ties:
                reduced[t] -= self.ties[t - 1] @ solved[t - 1]
            solved[t] = self.inverses[t] @ reduced[t]
        border = self.border @ (columns[:edge] - ratios.T @ reduced.reshape(len(ratios), -1))
        solved -= (ratios @ border).reshape(solved.shape)
        for t in reversed(self.ties):
            solved[t] -= self.inverses[t] @ (self.ties[t] @ solved[t + 1])
        return np.vstack([border, solved.reshape(len(ratios), -1)])[self.places].reshape(vectors.shape)

    @cached_property
    def selected(self) -> SelectedInverse:
        """By Takahashi's recursion, from the last block to the first."""
        sides, blocks, entries = np.empty_like(self.ratios), np.empty_like(self.inverses), self.entries
        neighbours = np.zeros((len(blocks) - 1, entries.nnz))
        for t in reversed(range(len(blocks))):
            stop_if_cancelled()
            sides[t], blocks[t] = -self.ratios[t] @ self.border, self.inverses[t]
            if t in self.ties:
                carried = (self.ties[t] @ self.inverses[t]).T
                sides[t] -= carried @ sides[t + 1]
                with_next = -(carried @ blocks[t + 1] + self.ratios[t] @ sides[t + 1].T)
                blocks[t] -= carried @ with_next.T
                neighbours[t] = with_next[entries.row, entries.col]
            blocks[t] -= self.ratios[t] @ sides[t].T
        return SelectedInverse(self.border, sides, blocks, neighbours)

    @property
    def diagonal(self) -> np.ndarray:
        return np.concatenate([np.diag(self.border), np.einsum("tii->ti", self.selected.blocks).ravel()])[self.places]

    @cached_property
    def _coefficients(self) -> np.ndarray:
        """The coefficient of each row, or -1."""
        found = np.full(self.size, -1)
        found[self.places] = np.arange(len(found[self.places]))
        return found

    def around(self, block: int) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of the border and one block, and their part of the inverse."""
        _, size, edge = self.ratios.shape
        own = self._coefficients[np.append(np.arange(edge), edge + block * size + np.arange(size))]
        inverse, real = self.selected.around(block), own >= 0
        return (own, inverse) if real.all() else (own[real], inverse[np.ix_(real, real)])

    def quadratic(self, rows: sparse.csr_array) -> np.ndarray:
        """x'Vx for each row x of a sparse matrix. A row has entries in the border and in at most one block."""
        (_, size, edge), total = self.ratios.shape, np.zeros(rows.shape[0])
        entries, block = rows.tocoo(), np.zeros(len(total), int)
        places = np.arange(self.size)[self.places][entries.col]
        inside = places >= edge
        block[entries.row[inside]] = (places[inside] - edge) // size
        columns = np.where(inside, edge + (places - edge) % size, places)
        local = sparse.csr_array((entries.data, (entries.row, columns)), (len(total), edge + size))
        for t, at in pd.Series(block).groupby(block).indices.items():
            own = local[at]
            total[at] = row_products(own, self.selected.around(t), own)
        return total
