"""The inverse of a block tridiagonal matrix with a dense border, which is the Hessian of a model with yearly fields.

Coefficients are ordered as the border's, then each block's. Neighbouring blocks are coupled by multiples of one
sparse matrix. The cost grows with the cube of a block's size, but only in proportion to the number of blocks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack


def inverted(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse of a positive definite matrix, and the log of that matrix's determinant."""
    root, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed or not np.isfinite(log_determinant := 2 * np.log(np.diag(root)).sum()):
        raise np.linalg.LinAlgError
    inverse_root = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
    return inverse_root.T @ inverse_root, float(log_determinant)


@dataclass(frozen=True, eq=False)
class Selected:
    """The parts of the inverse that lie where the matrix itself has entries."""

    border: np.ndarray
    sides: np.ndarray  # each block's rows, in the border's columns
    blocks: np.ndarray
    neighbours: np.ndarray  # each block's rows in the next block's columns, at the coupling's entries only

    def around(self, block: int) -> np.ndarray:
        """The covariance of the border and one block."""
        return np.block([[self.border, self.sides[block].T], [self.sides[block], self.blocks[block]]])


class Chain:
    """Block t is tied to the next by `links[t]` times `coupling`. The arrays that are given are overwritten."""

    def __init__(
        self, border: np.ndarray, sides: np.ndarray, blocks: np.ndarray, links: np.ndarray, coupling: sparse.csr_array
    ) -> None:
        self.links, self.coupling, self.log_determinant = links, coupling, 0.0
        for t in range(len(blocks)):
            if t and links[t - 1]:
                tie = links[t - 1] * coupling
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
        columns, ratios = vectors.reshape(len(vectors), -1), self.ratios.reshape(-1, edge)
        reduced = columns[edge:].reshape(n_blocks, size, -1).copy()
        solved = np.empty_like(reduced)
        for t in range(n_blocks):
            if t and self.links[t - 1]:
                reduced[t] -= self.links[t - 1] * (self.coupling @ solved[t - 1])
            solved[t] = self.inverses[t] @ reduced[t]
        border = self.border @ (columns[:edge] - ratios.T @ reduced.reshape(len(ratios), -1))
        solved -= (ratios @ border).reshape(solved.shape)
        for t in np.flatnonzero(self.links)[::-1]:
            solved[t] -= self.links[t] * (self.inverses[t] @ (self.coupling @ solved[t + 1]))
        return np.vstack([border, solved.reshape(len(ratios), -1)]).reshape(vectors.shape)

    @cached_property
    def selected(self) -> Selected:
        """By Takahashi's recursion, from the last block to the first."""
        sides, blocks, entries = np.empty_like(self.ratios), np.empty_like(self.inverses), self.coupling.tocoo()
        neighbours = np.zeros((len(self.links), entries.nnz))
        for t in reversed(range(len(blocks))):
            sides[t], blocks[t] = -self.ratios[t] @ self.border, self.inverses[t]
            if t < len(self.links) and self.links[t]:
                carried = (self.links[t] * self.coupling @ self.inverses[t]).T
                sides[t] -= carried @ sides[t + 1]
                with_next = -(carried @ blocks[t + 1] + self.ratios[t] @ sides[t + 1].T)
                blocks[t] -= carried @ with_next.T
                neighbours[t] = with_next[entries.row, entries.col]
            blocks[t] -= self.ratios[t] @ sides[t].T
        return Selected(self.border, sides, blocks, neighbours)

    @property
    def diagonal(self) -> np.ndarray:
        return np.concatenate([np.diag(self.border), np.einsum("tii->ti", self.selected.blocks).ravel()])
