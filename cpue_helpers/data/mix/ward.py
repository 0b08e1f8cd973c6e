"""Ward's clustering, as R's `ward.D2`, of points that may each stand for many.

scipy's takes no weights, which repeated points and the centres of a k-means need, and holds 3 GB at 20,000 points.
"""

from functools import lru_cache

import numpy as np
import pandas as pd
import scipy
from scipy import sparse

EXACT = 20_000  # distinct points. Any more are first gathered round the centres of a k-means.
_CENTRES, _SAMPLE, _ROUNDS = 400, 20_000, 6
_AT_ONCE = 200_000  # distances, which then stay in the cache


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


def _merges(points: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The whole tree. Two clusters that are each other's cheapest partner merge, whatever the others do."""
    alive, partner, cost = np.arange(len(points)), np.zeros(len(points), int), np.zeros(len(points))
    pairs, costs, stale = [np.zeros((0, 2), int)], [np.zeros(0)], alive
    while len(alive) > 1:
        others, inverse, step = points[alive], 1 / sizes[alive], max(_AT_ONCE // len(alive), 1)
        for rows in (stale[i : i + step] for i in range(0, len(stale), step)):
            table = scipy.spatial.distance.cdist(points[rows], others, "sqeuclidean")
            table /= 1 / sizes[rows, None] + inverse
            table[np.arange(len(rows)), np.searchsorted(alive, rows)] = np.inf
            best = table.argmin(axis=1)
            partner[rows], cost[rows] = alive[best], table[np.arange(len(rows)), best]
        a = alive[(partner[partner[alive]] == alive) & (alive < partner[alive])]
        b = partner[a]
        pairs.append(np.column_stack([a, b]))
        costs.append(cost[a])
        points[a] += (points[b] - points[a]) * (sizes[b] / (sizes[a] + sizes[b]))[:, None]
        sizes[a] += sizes[b]
        alive = np.setdiff1d(alive, b)
        stale = alive[np.isin(partner[alive], [a, b])] if len(a) else alive  # Ties can leave no pair.
    return np.vstack(pairs), np.concatenate(costs)
