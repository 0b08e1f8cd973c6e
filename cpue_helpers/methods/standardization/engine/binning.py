"""Evaluating a costly smooth function at a few nodes in place of millions of records."""

import numpy as np
import pandas as pd
from scipy import sparse

_EXACT = 300  # With no more distinct values than this, they are the nodes.


class Bins:
    """Values on a log or logit scale, each shared between the two nodes around it.

    At the usual step, linear interpolation errs by about one part in 100,000.
    """

    def __init__(self, values: np.ndarray, step: float = 0.01) -> None:
        self.share = None
        if len(pd.unique(values[: 10 * _EXACT])) <= _EXACT and len(pd.unique(values)) <= _EXACT:
            self.codes, self.at = pd.factorize(values, sort=True)
            return
        below = np.floor(values / step)
        codes, found = pd.factorize(below)
        steps = np.union1d(found, found + 1)
        self.codes, self.at, self.share = np.searchsorted(steps, found)[codes], steps * step, values / step - below

    def collect(self, weights: np.ndarray) -> np.ndarray:
        """Weights of the nodes, such that a weighted sum over nodes equals that over records."""
        total = np.bincount(self.codes, weights, len(self.at))
        if self.share is None:
            return total
        moved = np.bincount(self.codes, weights * self.share, len(self.at))
        return total - moved + np.roll(moved, 1)

    def spread(self, at_nodes: np.ndarray) -> np.ndarray:
        """A function's value at each record, from its values at the nodes."""
        if self.share is None:
            return at_nodes[self.codes]
        return at_nodes[self.codes] + self.share * np.diff(at_nodes, append=0)[self.codes]

    def by_class(self, weights: np.ndarray, codes: np.ndarray, n: int) -> np.ndarray | sparse.csr_array:
        """`collect` for each of n classes of the records: classes by nodes."""
        if n * len(self.at) > len(codes):  # Most of the table is empty.
            moved = 0 * weights if self.share is None else weights * self.share
            places = np.tile(codes, 2), np.append(self.codes, np.minimum(self.codes + 1, len(self.at) - 1))
            return sparse.csr_array((np.append(weights - moved, moved), places), (n, len(self.at)))
        cells, size = codes * np.intp(len(self.at)) + self.codes, n * len(self.at)
        total = np.bincount(cells, weights, size).reshape(n, -1)
        if self.share is None:
            return total
        moved = np.bincount(cells, weights * self.share, size).reshape(n, -1)
        return total - moved + np.roll(moved, 1, axis=1)
