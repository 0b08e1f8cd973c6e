"""Wetherall's (1979) equations. Arrays run over years, zones and seasons, with NaN where nobody fished."""

from typing import Literal

import numpy as np

Estimator = Literal["weighted", "mean", "pooled"]


def nanmean(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """The mean of the values that are there, and NaN without a warning where none is."""
    n = (~np.isnan(values)).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(n, n, np.nan)


def region_total(biomass: np.ndarray) -> np.ndarray:
    """The denominator of equation 8: over fished seasons, the mean of n x the mean B of fished zones."""
    return nanmean(biomass.shape[1] * nanmean(biomass, 1), 1)


def yearly_shares(biomass: np.ndarray) -> np.ndarray:
    """Each stratum's share of its own year's stock (equation 8)."""
    total = region_total(biomass)
    return biomass / np.where(total > 0, total, np.nan)[:, None, None]


def honma_shares(biomass: np.ndarray, standard: np.ndarray, min_years: int) -> np.ndarray:
    """p for each zone and season, or NaN where it is zero or is based on too few standard years."""
    yearly = yearly_shares(biomass[standard])
    p = nanmean(yearly, 0)
    return np.where(((~np.isnan(yearly)).sum(axis=0) >= min_years) & (p > 0), p, np.nan)


def stratum_weights(estimator: Estimator, p: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    """The weight of each stratum's B / p in its year's index. They sum to one, and `intensity` is effort over area.

    Weights p give sum(B) / sum(p), equal weights give equation 4, and weights p f / A give the pooled form.
    """
    weights = p if estimator == "weighted" else p * intensity if estimator == "pooled" else np.ones(p.shape)
    weights = np.where(np.isnan(p) | np.isnan(intensity), 0, weights)
    return weights / np.maximum(weights.sum(axis=(1, 2), keepdims=True), 1e-300)


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each year's mean over strata, or NaN if none of them has a weight."""
    return np.where(weights.any(axis=(1, 2)), np.nansum(values * weights, axis=(1, 2)), np.nan)


def equation_5(estimates: np.ndarray) -> np.ndarray:
    """The variance of each year's plain mean of B / p, taking the shares as known."""
    m = (~np.isnan(estimates)).sum(axis=(1, 2))
    squares = (estimates - nanmean(estimates, (1, 2))[:, None, None]) ** 2
    return nanmean(squares, (1, 2)) / np.where(m > 1, m - 1, np.nan)
