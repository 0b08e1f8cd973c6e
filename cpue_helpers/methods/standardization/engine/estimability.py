"""What the records cannot tell: effects that are infinite, aliased, or in cells that nobody fished."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import cast

import numpy as np
import pandas as pd
import scipy
from scipy import linalg, sparse

from cpue_helpers.core.errors import InputError, listing, spans

from .blocks import Block, Factor
from .elimination import SparseGram
from .linear import Gram

INFINITE = 1000.0  # an effect at which exp and expit are exactly 0 or 1
_SAMPLE = 50_000  # records that mostly show every level


def peel(blocks: Sequence[Block], caught: np.ndarray, both_ways: bool) -> tuple[np.ndarray, list[np.ndarray]]:
    """The rows left to fit, and each block's infinite effects.

    A level that never catches has effect minus infinity, and for encounters one that always does has plus infinity.
    Setting its rows aside may expose more. Earlier rounds get larger numbers, so that they prevail in predictions.
    """
    rows, effects = np.ones(len(caught), bool), [np.zeros(block.n_slots) for block in blocks]
    factors = [(b, e) for b, e in zip(blocks, effects) if isinstance(b, Factor) and b.is_fixed]
    sign, quiet = -1, 2 if caught.all() and not both_ways else 0
    while quiet < 2:
        contrary = np.flatnonzero(rows & (caught if sign < 0 else ~caught))
        found = [block.count(contrary[:: len(contrary) // _SAMPLE + 1]) == 0 for block, _ in factors]
        found = [block.count(contrary) == 0 if none.any() else none for none, (block, _) in zip(found, factors)]
        found = [none & (block.count(rows) > 0) if none.any() else none for none, (block, _) in zip(found, factors)]
        quiet = 0 if any(levels.any() for levels in found) else quiet + 1
        for (block, effect), levels in zip(factors, found) if quiet == 0 else ():
            effect *= len(factors) + 1
            effect[levels] = sign * INFINITE
            rows &= ~levels[block.codes]
        sign, quiet = -sign, quiet if both_ways else 2
    return rows, effects


def null_space(gram: Gram | SparseGram, free: np.ndarray) -> np.ndarray:
    """Columns that span the changes of the free coefficients which no record would notice."""
    part = gram.subset(free)
    ratio = part.cross / part.corner[:, None]
    scale = np.sqrt(np.where(np.diag(part.rest) > 1e-12, np.diag(part.rest), 1))
    complement = (part.rest - part.cross.T @ ratio) / np.outer(scale, scale)
    with suppress(np.linalg.LinAlgError):  # This shows that there are none, in a tenth of the time.
        np.linalg.cholesky(complement - 1e-10 * np.eye(len(scale)))
        return np.zeros((len(free), 0))
    values, vectors = np.linalg.eigh(complement)
    rest = vectors[:, values < 1e-10] / scale[:, None]
    null = np.zeros((len(free), rest.shape[1]))
    null[free] = np.vstack([-ratio @ rest, rest])
    return null / np.abs(null).max(axis=0)


def refuse_confounded(
    null: np.ndarray, owners: np.ndarray, blocks: Sequence[Block], slots: np.ndarray, supplied: Collection[str]
) -> None:
    """Refuse if a change that no record can see would alter the index. `slots` has one per column of block 0."""
    first = cast(Factor, blocks[0])
    years, moves = first.slot_years[slots], null[owners == 0] - null[owners == 0].mean(axis=0)
    involved = {
        name for i in np.unique(owners[np.abs(null).max(axis=1) > 1e-6]) if i for name in blocks[i].term.variables
    }
    if first.term.is_interaction and involved <= set(supplied):
        # An area may trade its level with a term of place, as the two are added together again in the index.
        moves = moves - pd.DataFrame(moves).groupby(slots % len(first.levels)).transform("mean").to_numpy()
    if np.abs(moves).max(initial=0) < 1e-6:
        return
    harmful = null @ linalg.orth(moves.T, 1e-6)
    shares = np.array([np.abs(harmful[owners == i]).max(initial=0) for i in range(1, len(blocks))])
    culprits = [block for block, share in zip(blocks[1:], shares) if share > 0.05 * shares.max()]
    names = " and ".join(f"`{block.term}`" for block in culprits)
    periods = pd.Series(years).groupby(np.unique(moves.round(5) + 0.0, axis=0, return_inverse=True)[1].ravel())
    groups = sorted({spans(group) for _, group in periods})
    variable = culprits[0].term.variables[0]
    if first.term.is_interaction and isinstance(culprits[0], Factor):
        _refuse_thin_levels(first, slots, moves, variable, names)
    if len(groups) == 1:
        cause = f"in {groups[0]}, each {variable} was in only one {blocks[0].term.variables[0]}"
    elif len(groups) < 8 or isinstance(culprits[0], Factor):
        cause = f"no {variable} links the periods {' | '.join(groups[:8])}{' | ...' if len(groups) > 8 else ''}"
    else:
        cause = f"{variable} does not vary within the years {spans(years)}"
    advice = f"Fit the periods separately with `where`, or use `re({variable})` if its levels were alike on average."
    raise InputError(
        f"Year effects cannot be separated from {names}: {cause}. "
        + (advice if isinstance(culprits[0], Factor) else "Remove the term.")
    )


def _refuse_thin_levels(first: Factor, slots: np.ndarray, moves: np.ndarray, variable: str, names: str) -> None:
    """Refuse by name if the years of just some levels of year:x are not linked."""
    level, area = slots % len(first.levels), first.term.variables[0]
    by_level = pd.DataFrame(moves).groupby(level)
    thin = np.flatnonzero(
        ((by_level.max() - by_level.min()).max(axis=1) > 1e-6).reindex(range(len(first.levels)), fill_value=False)
    )
    if 0 < len(thin) < len(np.unique(level)):
        own = level == thin[0]
        linked = np.unique(moves[own].round(5) + 0.0, axis=0, return_inverse=True)[1].ravel()
        groups = sorted(spans(group) for _, group in pd.Series(first.slot_years[slots][own]).groupby(linked))
        which = listing(first.levels[thin])
        raise InputError(
            f"`{first.term}` cannot be separated from {names} in {area} {which}, where too little was fished: in "
            f"{first.levels[thin[0]]}, no {variable} links {' | '.join(groups[:8])}{' | ...' if groups[8:] else ''}. "
            f"Merge it with a neighbour, leave it out with `where`, or use `re({variable})`."
        )


def redundant(null: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Which coefficients to drop so that the rest are estimable, taken from later terms first."""
    preference = np.where(owners == 0, 0, 1.5**owners)
    drop = np.zeros(len(owners), bool)
    drop[linalg.qr(null.T * preference, mode="r", pivoting=True)[1][: null.shape[1]]] = True
    return drop


def periods(year: np.ndarray, level: np.ndarray, n_years: int, n_levels: int) -> np.ndarray:
    """A label for each year, then each level, shared by those that some chain of records links."""
    links = sparse.coo_array((np.ones(len(year)), (year, n_years + level)), (n_years + n_levels,) * 2)
    return scipy.sparse.csgraph.connected_components(links, directed=False)[1]


class CellFill:
    """Effects of empty year-by-area cells: year plus area, fitted to the other cells weighted by their records.

    The same serves any two crossed labels.
    """

    def __init__(self, block: Factor, counts: np.ndarray, infinite: np.ndarray) -> None:
        n_levels = len(block.levels)
        n_years = block.n_slots // n_levels
        year, level = np.divmod(np.arange(block.n_slots), n_levels)
        self.fitted, empty = counts > 0, (counts == 0) & (infinite == 0)
        # A year or area with only infinite cells passes their sign to its empty cells.
        for group in (year, level):
            stranded = empty & (np.bincount(group, self.fitted) == 0)[group]
            mean = np.bincount(group, infinite)[group]
            infinite[stranded] = np.where(mean[stranded] > 0, INFINITE, -INFINITE)
            empty &= ~stranded
        linked = periods(year[self.fitted], level[self.fitted], n_years, n_levels)
        if (adrift := empty & (linked[year] != linked[n_years + level])).any():
            raise InputError(
                f"The empty cells {listing(block.names(np.flatnonzero(adrift)))} of `{block.term}` cannot be filled: "
                f"no fished cells link their levels. Merge levels, or use `re({block.term})`."
            )
        self.empty, self.weights = empty, counts[self.fitted]
        additive = sparse.hstack([sparse.eye_array(n_years).tocsr()[year], sparse.eye_array(n_levels).tocsr()[level]])
        self.additive = additive.tocsr()
        known = self.additive[self.fitted]
        self.solver = linalg.pinvh((known.T * self.weights @ known).toarray(), rtol=1e-12) @ (known.T * self.weights)
        self.df = self.fitted.sum() - (len(linked) - len(set(linked)))

    def rows(self) -> sparse.csr_array:
        """The map from the fitted cells' effects to the empty cells', with zero rows elsewhere."""
        place = sparse.eye_array(len(self.empty), format="csr")[:, self.empty]
        return place @ sparse.csr_array(self.additive[self.empty] @ self.solver)

    def variance(self, effects: np.ndarray) -> np.ndarray:
        """What an empty cell adds to the variance: the spread of the fitted cells about year plus area."""
        residual = effects[self.fitted] - self.additive[self.fitted] @ (self.solver @ effects[self.fitted])
        return self.empty * (residual @ residual / max(self.df, 1))
