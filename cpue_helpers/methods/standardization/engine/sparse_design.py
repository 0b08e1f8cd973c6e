"""The model matrix when factors have so many levels that a table of levels by levels would be too large."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy import sparse

from cpue_helpers.core import limits, tally

from .blocks import Block, Factor, Slope
from .elimination import Pattern, SparseGram

_FEW_LEVELS = 500  # With fewer, dense algebra is always fast.


def is_needed(blocks: Sequence[Block], n_records: int) -> bool:
    """Whether the dense table of levels by levels would be too large, or cost more than the work on the records."""
    levels = [block.n_slots for block in blocks if isinstance(block, Factor)]
    others = sum(len(block.penalized) for block in blocks if not isinstance(block, Factor))
    if sum(block.n_slots for block in blocks) > limits.COLUMNS:
        return True
    crossed = sum(levels) - max(levels)
    # A dense fit forms that table, and factors the part of it that lies outside the largest factor.
    work = sum(levels) ** 2 + sum(levels) * crossed**2 / 100
    return sum(levels) > _FEW_LEVELS and work > n_records * (50 + 5 * others)


class SparseDesign:
    """It serves wherever a `Design` does, but for a field or a Poisson link.

    Records with the same level of every factor form one cell, and `levels` has a row of indicators for each cell. The
    other terms are dense `columns`.
    """

    def __init__(self, blocks: Sequence[Block], estimated: Sequence[np.ndarray], rows: np.ndarray | slice) -> None:
        is_factor = [isinstance(block, Factor) for block in blocks]
        self.terms = np.repeat(np.where(is_factor, np.arange(len(blocks)), -1), [len(own) for own in estimated])
        self.cells = np.zeros(len(blocks[0].codes[rows]), np.int64)
        size = len(self.cells) * int(np.count_nonzero(self.terms < 0))
        advice = "Use fewer smooths, or fewer levels."
        limits.at_most(size, limits.SMOOTH_VALUES, "records x smooths' coefficients beside so many levels", advice)
        for block in blocks:
            if isinstance(block, Factor):
                self.cells = pd.factorize(self.cells * block.n_slots + block.codes[rows])[0]
        example = np.empty(self.cells.max() + 1, np.intp)  # one record of each cell
        example[self.cells] = np.arange(len(self.cells))
        levels, columns = [], [np.zeros((len(self.cells), 0))]
        for block, own in zip(blocks, estimated):
            features, codes = block.features[:, own], block.codes[rows]
            if isinstance(block, Factor):
                levels.append(features[codes[example]])
            else:
                levels.append(sparse.csr_array((len(example), len(own))))
                columns.append(
                    features.toarray()[codes] * (block.values[rows, None] if isinstance(block, Slope) else 1)
                )
        self.levels, self.columns = sparse.hstack(levels, format="csr"), np.hstack(columns)

    def keep(self, columns: np.ndarray) -> None:
        """Drop the other coefficients."""
        self.levels, self.columns = self.levels[:, columns], self.columns[:, columns[self.terms < 0]]
        self.terms = self.terms[columns]
        for name in ("_pattern", "_entries"):
            self.__dict__.pop(name, None)

    @cached_property
    def _pattern(self) -> Pattern:
        return Pattern(self.levels.T @ self.levels, self.terms)

    @cached_property
    def _entries(self) -> sparse.csr_array:
        """Cells by entries of X'WX: one for each pair of a cell's levels."""
        starts, counts, found = self.levels.indptr[:-1], np.diff(self.levels.indptr), []
        for i, j in combinations_with_replacement(range(max(counts.max(), 1)), 2):
            cells = np.flatnonzero(counts > j)
            found.append([cells, self.levels.indices[starts[cells] + i], self.levels.indices[starts[cells] + j]])
        cells, first, second = np.hstack(found)
        places, shape = (cells, self._pattern.positions(first, second)), (len(counts), len(self._pattern.rows))
        return sparse.csr_array((np.ones(len(cells)), places), shape)

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        found = (self.levels @ coefficients).take(self.cells)
        return found + self.columns @ coefficients[self._pattern.full] if self.columns.size else found

    def _by_cell(self, by_record: np.ndarray) -> np.ndarray:
        return np.bincount(self.cells, by_record, self.levels.shape[0])

    def transposed_times(self, by_record: np.ndarray) -> np.ndarray:
        found = self.levels.T @ self._by_cell(by_record)
        found[self._pattern.full] = by_record @ self.columns
        return found

    def gram(self, weights: np.ndarray) -> SparseGram:
        full = np.zeros((len(self.terms), 0))
        if self.columns.size:
            weighted = sparse.csc_array((weights, self.cells, np.arange(len(weights) + 1)))
            full = self.levels.T @ (weighted @ self.columns)
            for rows in tally.pieces(len(weights)):
                full[self._pattern.full] += self.columns[rows].T * weights[rows] @ self.columns[rows]
        return SparseGram(self._pattern, self._entries.T @ self._by_cell(weights), full)

    def leverage(self, inverse: SparseGram) -> np.ndarray:
        """x'Vx for every record."""
        total = (self._entries @ (inverse.entries * self._pattern.copies)).take(self.cells)
        if self.columns.size:
            by_cell, among = 2 * (self.levels @ inverse.full), inverse.full[self._pattern.full]
            for rows in tally.pieces(len(total)):
                own = self.columns[rows]
                total[rows] += np.einsum("ij,ij->i", by_cell[self.cells[rows]] + own @ among, own)
        return total
