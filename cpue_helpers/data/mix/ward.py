"""Ward's clustering, as R's `ward.D2`, of points that may each stand for many.

Neither scipy's nor fastcluster's takes weights, which repeated points and the centres of a k-means need. The costly
part, the search for neighbours, is scipy's k-d tree.
"""

from functools import lru_cache

import numpy as np
import pandas as pd
import scipy
from scipy import sparse

from cpue_helpers.core.progress import Progress
from cpue_helpers.core.threads import stop_if_cancelled

EXACT = 20_000  # distinct points. Any more are first gathered round the centres of a k-means.
_CENTRES, _SAMPLE, _ROUNDS = 400, 20_000, 6
_NEIGHBOURS, _FEW = 8, 100  # A tree is searched for so many neighbours, unless so few clusters need a partner.
_AT_ONCE = 200_000  # distances, which then stay in the cache


@Progress("Clustering the catches")
def clusters(points: np.ndarray, k: int, exact: int = EXACT) -> np.ndarray:
    """Each point's cluster, of at most k. The order of the points does not matter."""
    multipliers = pd.util.hash_array(np.arange(1, points.shape[1] + 1)) | np.uint64(1)
    hashes = pd.util.hash_array(np.rint(points * 1e8).astype(np.int64).view(np.uint64) @ multipliers)
    ordered = np.sort(hashes)
    distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])]
    if len(distinct) <= exact:
        codes = np.searchsorted(distinct, hashes)
    else:
        rows = np.flatnonzero(hashes <= distinct[:_SAMPLE][-1])
        sample = points[rows[np.unique(hashes[rows], return_index=True)[1]]]
        centres = sample[:_CENTRES]
        for _ in range(_ROUNDS):
            centres = _gathered(sample, _nearest(sample, centres))[1]
        codes = _nearest(points, centres)
    codes, centres, sizes = _gathered(points, codes)
    return _cut(centres.round(8).tobytes(), sizes.tobytes(), k)[codes]


def _gathered(points: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The codes without gaps, and each one's mean and count."""
    codes = (np.cumsum(np.bincount(codes) > 0) - 1).take(codes)
    sizes = np.bincount(codes).astype(float)
    return codes, np.column_stack([np.bincount(codes, each) for each in points.T]) / sizes[:, None], sizes


def _nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    rows = np.column_stack([points, np.ones(len(points))]).astype(np.float32)
    closeness = np.vstack([centres.T, -(centres**2).sum(axis=1) / 2]).astype(np.float32)
    step = _AT_ONCE // len(centres)
    return np.concatenate([(rows[i : i + step] @ closeness).argmax(axis=1) for i in range(0, len(rows), step)])


@lru_cache(8)  # A check and the refit that tests its fix ask for the same.
def _cut(centres: bytes, counts: bytes, k: int) -> np.ndarray:
    sizes = np.frombuffer(counts).copy()
    pairs, costs = _merges(np.frombuffer(centres).reshape(len(sizes), -1).copy(), sizes)
    made = pairs[np.argsort(costs, kind="stable")[: max(len(sizes) - k, 0)]]
    links = sparse.coo_array((np.ones(len(made)), made.T), (len(sizes), len(sizes)))
    return scipy.sparse.csgraph.connected_components(links, directed=False)[1]


def _cheapest(points: np.ndarray, inverse: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For the clusters at `rows`, the partner that adds least to the sum of squares, and that amount.

    `inverse` is one over each cluster's size. Of equal partners, the first is taken.
    """
    best, cost, left = np.zeros(len(rows), int), np.zeros(len(rows)), np.arange(len(rows))
    if len(rows) > _FEW and len(points) > 2 * _CENTRES:
        distances, near = scipy.spatial.KDTree(points, 32, balanced_tree=False).query(points[rows], _NEIGHBOURS)
        costs = np.where(near == rows[:, None], np.inf, distances**2 / (inverse[rows, None] + inverse[near]))
        cost = costs.min(axis=1)
        best = np.where(costs == cost[:, None], near, len(points)).min(axis=1)
        # A small cluster beyond these neighbours may cost less than a large one among them.
        left = left[distances[:, -1] ** 2 / (inverse[rows] + inverse.max()) <= cost]
    step = max(_AT_ONCE // len(points), 1)
    for some in (left[i : i + step] for i in range(0, len(left), step)):
        stop_if_cancelled()
        costs = scipy.spatial.distance.cdist(points[rows[some]], points, "sqeuclidean")
        costs /= inverse[rows[some], None] + inverse
        costs[np.arange(len(some)), rows[some]] = np.inf
        best[some] = costs.argmin(axis=1)
        cost[some] = costs[np.arange(len(some)), best[some]]
    return best, cost


def _merges(points: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The whole tree. Two clusters that are each other's cheapest partner merge, whatever the others do."""
    alive, partner, cost = np.arange(len(points)), np.zeros(len(points), int), np.zeros(len(points))
    pairs, costs, stale = [np.zeros((0, 2), int)], [np.zeros(0)], alive
    while len(alive) > 1:
        best, cost[stale] = _cheapest(points[alive], 1 / sizes[alive], np.searchsorted(alive, stale))
        partner[stale] = alive[best]
        a = alive[(partner[partner[alive]] == alive) & (alive < partner[alive])]
        b = partner[a]
        pairs.append(np.column_stack([a, b]))
        costs.append(cost[a])
        points[a] += (points[b] - points[a]) * (sizes[b] / (sizes[a] + sizes[b]))[:, None]
        sizes[a] += sizes[b]
        alive = np.setdiff1d(alive, b)
        stale = alive[np.isin(partner[alive], [a, b])] if len(a) else alive  # Ties can leave no pair.
    return np.vstack(pairs), np.concatenate(costs)
