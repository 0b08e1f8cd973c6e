"""The covariance of the log index, from its three sources: the strata, correlated records, and fishing power.

Arrays run over years, zones and seasons. A `residual` is an observed catch over the expected, less one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from cpue_helpers.core import labels

from .gears import FishingPower

PRIOR_YEARS = 3  # A stratum's variance is shrunk towards that of similar strata, with the weight of this many years.
PRIOR_STRATA = 15  # A year's variance is shrunk towards that of all years, with the weight of this many strata.
TINY = 1e-300


class Component(NamedTuple):
    """A part of the log index's covariance, and the degrees of freedom of each year's variance."""

    covariance: np.ndarray
    df: np.ndarray


def combined(components: list[Component]) -> Component:
    """The sum of independent parts, with Satterthwaite's degrees of freedom."""
    covariance = np.sum([part.covariance for part in components], axis=0)
    terms = np.sum([np.diag(part.covariance) ** 2 / part.df for part in components], axis=0)
    return Component(
        covariance, np.divide(np.diag(covariance) ** 2, terms, out=components[0].df * 1.0, where=terms > 0)
    )


def stratum_variances(
    residuals: np.ndarray, weights: np.ndarray, sizes: list[np.ndarray], standard: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The squared CV of each stratum's catch in each year, and the degrees of freedom of each year's index.

    One year's residuals are too few: a patchy stratum looks steady in the years that miss its patches. So the squared
    CV is fitted to all years as a + b / x + c / y + ..., over some `sizes` such as effort, times a factor for the
    stratum and one for the year. Both are NaN if no residual is free to vary.
    """
    used = ~np.isnan(residuals)
    standard_years = np.maximum(used[standard].sum(axis=0), 1)
    # A residual is shrunk by the fit of p in a standard year, and inflated by p's error in any other.
    of_share = np.where(standard[:, None, None], 1 - 1 / standard_years, 1 + 1 / standard_years)
    informs = used & (used.sum(axis=(1, 2), keepdims=True) > 1) & (of_share > 0)
    if not informs.any():
        return np.full(residuals.shape, np.nan), np.full(len(residuals), np.nan)
    squares = np.where(informs, (weights * residuals) ** 2, 0)
    terms = np.stack([np.ones(used.sum()), *(1 / np.broadcast_to(size, used.shape)[used] for size in sizes)], axis=1)
    terms /= terms.mean(axis=0)
    variances = np.ones(residuals.shape)
    for _ in range(3):
        # A residual is also shrunk by the fit of its year's index, the more so the greater its stratum's weight.
        of_year = (weights**2 * variances).sum(axis=(1, 2), keepdims=True)
        exposure = informs * weights**2 * of_share * np.maximum(1 - 2 * weights + of_year / variances, 1e-6)
        root = np.sqrt(exposure[used])
        coefficients = scipy.optimize.nnls(terms * root[:, None], squares[used] / np.maximum(root, TINY))[0]
        variances[used] = np.maximum(terms @ coefficients, 1e-12)
        fitted = exposure * variances
        prior = PRIOR_YEARS * fitted.sum(axis=0) / np.maximum(informs.sum(axis=0), 1) + TINY
        variances *= (squares.sum(axis=0) + prior) / (fitted.sum(axis=0) + prior)
        variances = np.maximum(variances * squares.sum() / (exposure * variances).sum(), 1e-12)
    fitted = exposure * variances
    total = fitted.sum(axis=(1, 2))
    own_df = np.where(total > 0, np.maximum(total**2 / ((fitted**2).sum(axis=(1, 2)) + TINY) - 1, 0.5), 0)
    borrowed_df = np.minimum(own_df.sum() - own_df, PRIOR_STRATA)
    factor = (own_df * squares.sum(axis=(1, 2)) / (total + TINY) + borrowed_df) / (own_df + borrowed_df)
    return np.where(used, np.maximum(variances * factor[:, None, None], 1e-12), np.nan), np.maximum(
        own_df + borrowed_df, 1
    )


def bootstrap(
    biomass: np.ndarray,
    fitted: np.ndarray,
    variances: np.ndarray,
    index_of: Callable[[np.ndarray], np.ndarray],
    replicates: int,
    seed: int,
) -> np.ndarray:
    """Mean squared errors and products of the log index, from gamma draws of B that estimate p again each time."""
    rng, used = np.random.default_rng(seed), ~np.isnan(variances)
    index = np.where(used.any(axis=(1, 2)), index_of(biomass), np.nan)
    drawn, mean, variance = biomass.copy(), fitted[used], variances[used]
    again = np.empty((replicates, len(index)))
    for replicate in again:
        drawn[used] = mean * np.maximum(rng.gamma(1 / variance, variance), 1e-3)  # A share must stay positive.
        replicate[:] = index_of(drawn)
    # An estimated p biases the index. Errors are taken about the estimate, so that they include this.
    errors = pd.DataFrame(np.log(np.where(again > 0, again, np.nan) / index))
    return errors.cov().to_numpy() + np.outer(errors.mean(), errors.mean())


def of_clusters(records: pd.DataFrame, cluster: pd.Series, n_years: int) -> Component:
    """The covariance that a trip or vessel adds by fishing several strata, whose errors are then correlated.

    `records` has the positions `year` and `stratum`, each record's `weight` in its year's index, and its `residual`.
    The covariance within a cluster is the excess of the two-way cluster-robust variance over that by strata alone,
    pooled over the years. A vessel effect that is constant over the years matters only as its share of the fishing
    changes.
    """
    codes = pd.factorize(cluster)[0]
    codes = np.where(codes < 0, len(codes) + records["stratum"], codes)  # Those without a label share only a stratum.
    scores = records.assign(cluster=codes, score=records["weight"] * records["residual"])
    cells = scores.groupby(["year", "stratum", "cluster"])[["weight", "score"]].sum()
    strata, clusters = (cells.groupby(["year", name]).sum() for name in ("stratum", "cluster"))

    def squares(sums: pd.DataFrame) -> pd.DataFrame:
        return (sums**2).groupby("year").sum().reindex(range(n_years), fill_value=0)

    one_way, across = squares(strata), squares(clusters) - squares(cells)  # over pairs of a cluster in different strata
    free = 1 - one_way["weight"] - across["weight"]  # the share of a variance that residuals about the index still show
    informs = (free > 0.05) & (across["weight"] > 1e-12)
    if not informs.any():
        return Component(np.zeros((n_years, n_years)), np.ones(n_years))
    excess = (one_way["score"] + across["score"]) - one_way["score"] * free / (1 - one_way["weight"])
    within = max(excess[informs].sum() / (across["weight"] * free)[informs].sum(), 0)

    shares = scipy.sparse.csr_array((clusters["weight"], _positions(clusters.index)), (n_years, len(cells)))
    overlap = (shares @ shares.T).toarray()
    own = np.diag(overlap)
    pairs = overlap - np.diag(own)
    products = (clusters["score"].groupby("cluster").sum() ** 2).sum() - (clusters["score"] ** 2).sum()
    persistent = np.clip(products / max((pairs * (1 - own)).sum(), TINY), 0, within) if pairs.any() else 0
    centring = np.eye(n_years) - (own > 0) / (own > 0).sum()
    changing_fleet = centring @ overlap @ centring.T
    # The variation among strata already includes what a vessel adds within one stratum.
    counted = squares(cells)["weight"].to_numpy() / np.maximum(np.diag(changing_fleet), TINY)
    remainder = np.sqrt(np.maximum(1 - counted, 0))
    changing_fleet *= np.outer(remainder, remainder)
    covariance = (within - persistent) * np.diag(across["weight"].clip(lower=0)) + persistent * changing_fleet
    return Component(covariance, np.full(n_years, max((1 / own[informs] - 1).sum(), 1)))


def _positions(index: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    return index.get_level_values("year").to_numpy(), pd.factorize(index.get_level_values("cluster"))[0]


def of_gears(
    index: np.ndarray, index_with: Callable[[np.ndarray], np.ndarray], used: pd.DataFrame, power: FishingPower
) -> Component:
    """The covariance that the uncertainty of the fishing powers adds, by the delta method."""
    gear, effort, step = labels.positions(used["gear"], power.power["gear"]), used["effort"].to_numpy(), 1e-6
    moved = np.column_stack([index_with(effort * np.exp(step * (gear == g))) for g in range(len(power.power))])
    slopes = np.nan_to_num(moved / np.where(index > 0, index, np.nan)[:, None] - 1) / step
    errors, df = power.covariance.to_numpy(), np.maximum(power.power["comparisons"].to_numpy() - 1, 1)
    covariance, terms = slopes @ errors @ slopes.T, ((slopes**2 * np.diag(errors)) ** 2 / df).sum(axis=1)
    return Component(covariance, np.maximum(np.diag(covariance) ** 2, TINY) / np.maximum(terms, TINY))
