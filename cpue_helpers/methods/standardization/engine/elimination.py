"""The sparse Cholesky factorization of X'WX, for factors with very many levels, such as trips within vessels.

Levels that share no record are eliminated together, in one stage: first the trips, say, and then the vessels. What
remains is small or nearly full, and goes to the dense `Inverse`. The stages depend only on which levels share records,
so they are planned once. The factors need not be nested; the less they are, the more remains.

The selected inverse is by Takahashi's recursion, which goes through the same stages backwards.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from cpue_helpers.core import limits
from cpue_helpers.core.threads import stop_if_cancelled

from .linear import Gram

_MOST_NEIGHBOURS = 64  # of a level in a stage. Its cost grows with their square.
_SPARSE_SHARE = 1 / 8  # A level that meets more of the remaining columns than this is faster in dense algebra.
_LEAST_SAVING = 1e7  # the dense operations that a stage must save
_MOST_PAIRS = 60_000_000  # of neighbours, in all stages. This bounds the memory.


@dataclass(frozen=True, eq=False)
class Stage:
    """Some `levels` that share no record. Each has a row of links to its neighbours, in the CSR arrays of `links`."""

    levels: np.ndarray
    links: sparse.csr_array  # levels by coefficients; its data are the links' positions among the entries
    pairs: sparse.csr_array  # links by entries: for each link of the same level, the entry of the two neighbours

    @cached_property
    def owners(self) -> np.ndarray:
        """The row of each link."""
        return np.repeat(np.arange(len(self.levels)), np.diff(self.links.indptr))

    def by_link(self, values: np.ndarray) -> sparse.csr_array:
        """Levels by coefficients, from a value for each link."""
        return sparse.csr_array((values, self.links.indices, self.links.indptr), self.links.shape)

    def by_pair(self, values: np.ndarray) -> sparse.csr_array:
        """Links by entries, where each pair has the value of its second link."""
        return sparse.csr_array((values.take(self.pairs.data), self.pairs.indices, self.pairs.indptr), self.pairs.shape)


class Pattern:
    """The entries of a sparse symmetric matrix, with those that elimination fills in, and the order of elimination.

    `meets` is nonzero where two coefficients share a record. `terms` numbers the term of each, and is -1 for the `full`
    columns, such as a smooth's, which are held apart as a dense array. Entry i is the diagonal of coefficient i.
    """

    def __init__(self, meets: sparse.csr_array, terms: np.ndarray) -> None:
        self.terms, self.size, self.full = terms, len(terms), np.flatnonzero(terms < 0)
        upper = sparse.triu(meets, 1, "coo")
        self._keys = pd.Index(np.append(self._key(*np.diag_indices(self.size)), self._key(upper.row, upper.col)))
        planned, left, corner = self._plan(sparse.csr_array(upper + upper.T, dtype=bool))
        self.core = np.concatenate([np.flatnonzero(corner), np.flatnonzero(left & ~corner), self.full])
        self.split = int(corner.sum())
        dense, advice = len(self.core) - self.split, "Merge levels, or remove a term."
        limits.at_most(dense, limits.CROSSED_COLUMNS, "levels that are crossed with larger factors", advice)
        limits.at_most(dense * self.split, limits.CROSSED_VALUES, "combinations of crossed levels", advice)
        self.stages = [self._stage(*each) for each in planned]
        self.rows, self.columns = np.divmod(self._keys.to_numpy(), self.size)
        self.copies = np.where(self.rows == self.columns, 1.0, 2.0)  # of each entry in the whole matrix
        del self._keys
        place = np.full(self.size, -1)
        place[self.core] = np.arange(len(self.core))
        first, second = np.sort([place[self.rows], place[self.columns]], axis=0)
        # The entries of the dense part, each with its row and column there.
        at = np.flatnonzero((first >= 0) & (first < self.split) & (second >= self.split))
        self.in_cross = at, (first[at], second[at] - self.split)
        at = np.flatnonzero(first >= self.split)
        self.in_rest = at, (first[at] - self.split, second[at] - self.split)

    def _key(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.minimum(rows, columns) * np.int64(self.size) + np.maximum(rows, columns)

    def positions(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The positions of some entries, which must be in the pattern."""
        return pd.Index(self._key(self.rows, self.columns)).get_indexer(self._key(rows, columns))

    def _plan(
        self, graph: sparse.csr_array
    ) -> tuple[list[tuple[np.ndarray, sparse.csr_array]], np.ndarray, np.ndarray]:
        """Each stage's levels and links; the levels that are left; and some of those that share no record."""
        left, planned, pairs = self.terms >= 0, list[tuple[np.ndarray, sparse.csr_array]](), 0
        sizes = np.bincount(self.terms + 1)[self.terms + 1]
        shuffled = np.random.default_rng(0).permutation(self.size)  # In their own order, a chain would go one by one.
        while True:
            stop_if_cancelled()
            # A level goes before its neighbours if its factor is larger, or else if it has fewer neighbours.
            degree = np.diff(graph.indptr).astype(np.int64)
            rank = np.argsort(np.lexsort([shuffled, degree, self.terms, -sizes]))
            first, owners = left.copy(), np.repeat(np.arange(self.size), degree)
            first[owners[rank[graph.indices] < rank[owners]]] = False
            others = int(left.sum() - first.sum()) + len(self.full)
            levels = np.flatnonzero(first & (degree <= min(_SPARSE_SHARE * others, _MOST_NEIGHBOURS)))
            pairs += degree[levels] @ degree[levels]
            if (
                len(levels) * others * (others + 100) < _LEAST_SAVING
                or pairs > _MOST_PAIRS
                or len(levels) == left.sum()
            ):
                return planned, left, first
            links = graph[levels]
            planned.append((levels, links))
            left[levels] = False
            filled = sparse.coo_array(graph + links.T @ links)
            kept = left[filled.row] & left[filled.col] & (filled.row != filled.col)
            graph = sparse.csr_array((filled.data[kept], (filled.row[kept], filled.col[kept])), graph.shape)
            keys = self._key(filled.row[kept], filled.col[kept])
            self._keys = self._keys.append(pd.Index(keys)).unique()

    def _stage(self, levels: np.ndarray, links: sparse.csr_array) -> Stage:
        degree = np.diff(links.indptr)
        at = self._keys.get_indexer(self._key(np.repeat(levels, degree), links.indices))
        partners = np.repeat(degree, degree)  # of each link
        starts = np.append(0, np.cumsum(partners)).astype(np.int32)
        second = np.arange(starts[-1], dtype=np.int32)
        second += np.repeat(np.repeat(links.indptr[:-1], degree) - starts[:-1], partners).astype(np.int32)
        entries = self._keys.get_indexer(self._key(np.repeat(links.indices, partners), links.indices[second]))
        return Stage(
            levels,
            sparse.csr_array((at, links.indices, links.indptr), links.shape),
            sparse.csr_array((second, entries.astype(np.int32), starts), (len(at), len(self._keys))),
        )


@dataclass(frozen=True, eq=False)
class SparseGram:
    """A symmetric matrix: its `entries` among the factors' levels, and all its rows in the pattern's `full` columns."""

    pattern: Pattern
    entries: np.ndarray
    full: np.ndarray

    @property
    def diagonal(self) -> np.ndarray:
        found = self.entries[: self.pattern.size].copy()
        found[self.pattern.full] = np.diag(self.full[self.pattern.full])
        return found

    def inverse(self, penalty: np.ndarray) -> "SparseInverse":
        return SparseInverse(self, penalty)

    def _among_levels(self) -> sparse.csr_array:
        pattern = self.pattern
        half = sparse.csr_array((self.entries * pattern.copies / 2, (pattern.rows, pattern.columns)))
        return half + half.T

    def _columns(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """A dense part of the matrix."""
        found, full = self._among_levels()[rows][:, columns].toarray(), self.pattern.full
        in_rows, in_columns = np.isin(rows, full), np.isin(columns, full)
        found[:, in_columns] = self.full[np.ix_(rows, np.searchsorted(full, columns[in_columns]))]
        found[in_rows] = self.full[np.ix_(columns, np.searchsorted(full, rows[in_rows]))].T
        return found

    def subset(self, keep: np.ndarray) -> Gram:
        """The dense matrix of some coefficients, with those of their first factor as its corner."""
        kept, terms = np.flatnonzero(keep), self.pattern.terms[keep]
        split = np.count_nonzero((terms == terms[:1]) & (terms >= 0))
        return Gram(self.entries[kept[:split]], *np.split(self._columns(kept, kept[split:]), [split]))

    def plus(self, among: np.ndarray, added: np.ndarray) -> "SparseGram":
        """With a dense matrix added to the rows and columns of a few coefficients."""
        old, terms = self.pattern, self.pattern.terms.copy()
        terms[among] = -1
        kept = (terms[old.rows] >= 0) & (terms[old.columns] >= 0)
        rows, columns = old.rows[kept], old.columns[kept]
        pattern = Pattern(sparse.csr_array((np.ones(len(rows)), (rows, columns)), (old.size, old.size)), terms)
        entries, full = np.zeros(len(pattern.rows)), self._columns(np.arange(old.size), pattern.full)
        entries[pattern.positions(rows, columns)] = self.entries[kept]
        full[np.ix_(among, np.searchsorted(pattern.full, among))] += added
        return SparseGram(pattern, entries, full)


@dataclass(frozen=True, eq=False)
class _Eliminated:
    """One stage's pivots, and its rows of the matrix divided by them: at its links, and in the full columns."""

    stage: Stage
    pivots: np.ndarray
    ratio: sparse.csr_array
    full_ratio: np.ndarray


class SparseInverse:
    """The inverse of a sparse Gram matrix plus a diagonal penalty. It serves wherever an `Inverse` does."""

    def __init__(self, gram: SparseGram, penalty: np.ndarray) -> None:
        self.pattern, self.steps = gram.pattern, list[_Eliminated]()
        pattern, entries, full = gram.pattern, gram.entries.copy(), gram.full.copy()
        penalty = penalty + 1e-13 * gram.diagonal + 1e-300
        for stage in pattern.stages:
            pivots, links = entries[stage.levels] + penalty[stage.levels], entries.take(stage.links.data)
            if not (pivots > 0).all():
                raise np.linalg.LinAlgError
            ratio, own = stage.by_link(links / pivots.take(stage.owners)), full[stage.levels]
            entries -= stage.by_pair(ratio.data).T @ links / pattern.copies
            self.steps.append(step := _Eliminated(stage, pivots, ratio, own / pivots[:, None]))
            if len(pattern.full):
                full -= ratio.T @ own
                full[pattern.full] -= own.T @ step.full_ratio
        self.core = self._dense(entries, full).inverse(penalty[pattern.core])

    def _dense(self, entries: np.ndarray, full: np.ndarray) -> Gram:
        """What the stages have left."""
        pattern = self.pattern
        corner, others = np.split(pattern.core, [pattern.split])
        cross, rest = np.zeros((len(corner), len(others))), np.zeros((len(others), len(others)))
        cross[pattern.in_cross[1]] = entries[pattern.in_cross[0]]
        rest[pattern.in_rest[1]] = rest.T[pattern.in_rest[1]] = entries[pattern.in_rest[0]]
        last = slice(len(others) - len(pattern.full), None)
        cross[:, last], rest[:, last], rest[last] = full[corner], full[others], full[others].T
        return Gram(entries[corner], cross, rest)

    def times(self, vectors: np.ndarray) -> np.ndarray:
        found, core, full = np.array(vectors, float, order="C"), self.pattern.core, self.pattern.full
        for step in self.steps:
            own = found[step.stage.levels]
            found -= step.ratio.T @ own
            found[full] -= step.full_ratio.T @ own
        found[core] = self.core.times(found[core])
        for step in reversed(self.steps):
            own = (found[step.stage.levels].T / step.pivots).T
            own -= step.ratio @ found
            if len(full):
                own -= step.full_ratio @ found[full]
            found[step.stage.levels] = own
        return found

    @property
    def log_determinant(self) -> float:
        """The log determinant of the matrix that was inverted."""
        return self.core.log_determinant + float(sum(np.log(step.pivots).sum() for step in self.steps))

    @cached_property
    def selected(self) -> SparseGram:
        """The parts of the inverse that lie where the matrix has entries."""
        pattern, core = self.pattern, self.core.selected
        entries, full = np.zeros(len(pattern.rows)), np.zeros((pattern.size, len(pattern.full)))
        entries[pattern.core[: pattern.split]] = core.corner
        entries[pattern.in_cross[0]] = core.cross[pattern.in_cross[1]]
        entries[pattern.in_rest[0]] = core.rest[pattern.in_rest[1]]
        last = slice(len(core.rest) - len(pattern.full), None)
        full[pattern.core] = np.vstack([core.cross[:, last], core.rest[:, last]])
        for step in reversed(self.steps):
            stage = step.stage
            links, diagonal = -(stage.by_pair(step.ratio.data) @ entries), 1 / step.pivots
            if len(pattern.full):
                links -= np.einsum("ij,ij->i", step.full_ratio[stage.owners], full[stage.links.indices])
                full[stage.levels] = own = -(step.ratio @ full + step.full_ratio @ full[pattern.full])
                diagonal -= np.einsum("ij,ij->i", step.full_ratio, own)
            entries[stage.links.data] = links
            entries[stage.levels] = diagonal - np.bincount(stage.owners, links * step.ratio.data, len(diagonal))
        return SparseGram(pattern, entries, full)

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self.selected.diagonal

    def quadratic(self, rows: sparse.csr_array) -> np.ndarray:
        """x'Vx for each row x of a sparse matrix."""
        total, pattern = np.zeros(rows.shape[0]), self.pattern
        to_full = sparse.eye_array(pattern.size, format="csr")[pattern.full]
        for step in self.steps:
            own = rows[:, step.stage.levels]
            total += own**2 @ (1 / step.pivots)
            rows = rows - own @ step.ratio - sparse.csr_array(own @ step.full_ratio) @ to_full
        return total + self.core.quadratic(rows[:, pattern.core])
