"""How many landings are enough? The collector's curve of Petrere et al. (2010)."""

import numpy as np
import pandas as pd

from cpue_helpers.methods.common.rates import Units

from .estimators import ESTIMATORS, RatioEstimates, jackknife_ratio


def _estimates(tops: np.ndarray, bottoms: np.ndarray) -> np.ndarray:
    """The five estimators, from the units' numerators and denominators of cpue1, cpue2 and cpue3."""
    return np.concatenate([tops.sum(axis=-1) / bottoms.sum(axis=-1), jackknife_ratio(tops[1:], bottoms[1:]).value])


def collectors_curve(
    frame: pd.DataFrame, seed: int, cluster: np.ndarray | None = None, draws: int = 50, most: int = 200
) -> pd.DataFrame:
    """Each estimator's mean deviation (%) from its full-sample value, in random subsamples of more and more records or
    whole clusters. It is empty if there are fewer than three sampling units, or no catch."""
    catch, effort = frame[["catch", "effort"]].to_numpy(float).T
    units, weights = Units.of(np.zeros(len(frame), int), cluster), [effort**power for power in range(3)]
    tops = np.array([units.sums(catch / effort * weight) for weight in weights])
    bottoms = np.array([units.sums(weight) for weight in weights])
    rng, n, rows = np.random.default_rng(seed), units.n[0], {}
    if n > 2 and catch.any():
        full = _estimates(tops, bottoms)[:, None]
        for size in np.unique(np.linspace(3, min(n, most), 32).astype(int)):
            picks = np.array([rng.choice(n, size, replace=False) for _ in range(draws)])
            rows[size] = 100 * np.abs(_estimates(tops[:, picks], bottoms[:, picks]) / full - 1).mean(axis=1)
    return pd.DataFrame.from_dict(rows, orient="index", columns=list(ESTIMATORS)).rename_axis("sample_size")


def enough(result: RatioEstimates) -> tuple[pd.DataFrame, str]:
    """The collector's curve of the largest group, and what it says of the best estimator."""
    used = result.used["data"].kept
    used = used if "effort" in used else used.assign(effort=1.0)
    rows = max(used.groupby(list(result.by) or np.zeros(len(used)), observed=True).indices.values(), key=len)
    cluster = None if result.clusters.codes is None else result.clusters.codes[rows]
    curve = collectors_curve(used.iloc[rows], result.settings.seed, cluster)
    if curve.empty:
        return curve, "The largest group has too few catches for a curve."
    size, n = curve.index[len(curve) // 2], len(rows if cluster is None else set(cluster))
    return curve, (
        f"With {size} of the largest group's {n:,} {result.cluster or 'record'}s, {result.best} differs from its "
        f"full-sample value by {curve[result.best][size]:.0f}% on average."
    )
