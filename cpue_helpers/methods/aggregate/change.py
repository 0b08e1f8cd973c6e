"""The change in each species' CPUE from the first years to the last, and its part in the change of their sum."""

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.methods.common.rates import Units


def _influence(catch: np.ndarray, effort: np.ndarray, year: np.ndarray, cluster: np.ndarray) -> pd.DataFrame:
    """Each cluster's jackknife influence on each species' mean of yearly rates. Their squares sum to its variance."""
    units = Units.of(pd.factorize(year)[0], cluster)
    group, bottom = units.group, units.sums(effort)
    top = np.column_stack([units.sums(each) for each in catch.T])
    n, total = units.n[group, None], units.totals(bottom)[group, None]
    ratio = pd.DataFrame(top).groupby(group).transform("sum") / total
    influence = (top - ratio * bottom[:, None]) / np.where(n > 1, total - bottom[:, None], np.nan)
    influence = (influence - influence.groupby(group).transform("mean")) * np.sqrt((n - 1) / n) / len(units.n)
    return influence.groupby(pd.Series(cluster).groupby(units.of_record).first()).sum()


def table(
    catch: pd.DataFrame, effort: np.ndarray, year: np.ndarray, cluster: np.ndarray, rates: pd.DataFrame, window: int
) -> pd.DataFrame:
    """A row for each column of `catch`, of which the last is the sum. `rates` has a row for each `year`, from 0.

    A species' `contribution` is its change in CPUE as a share of the sum's first CPUE, so the contributions add up to
    the relative change of the sum. A cluster that was sampled in both periods is one unit, which allows for the
    covariance of the two.
    """
    first, last = rates.head(window).mean(), rates.tail(window).mean()
    periods = [year < window, year >= len(rates) - window]
    influence = [_influence(catch.to_numpy()[rows], effort[rows], year[rows], cluster[rows]) for rows in periods]
    has_errors = Units.of(year, cluster).n[np.r_[:window, -window:0]].min() > 1
    t = special.stdtrit(min(map(len, influence)) - 1, 0.975) if has_errors else np.nan
    early, late = (
        each.set_axis(rates.columns, axis="columns") for each in influence[0].align(influence[1], fill_value=0.0)
    )

    start, whole = first.where(first > 0), first.where(first > 0).iloc[-1]
    ratio, contribution = last / start, (last - first) / whole
    factor = np.exp(t * np.sqrt(((late / last.where(last > 0) - early / start) ** 2).sum(min_count=1)))
    margin = t * np.sqrt((((late - early - np.outer(early.iloc[:, -1], contribution)) / whole) ** 2).sum(min_count=1))
    columns = {
        "first": first,
        "last": last,
        "ratio": ratio,
        "share_first": first / first.iloc[-1],
        "share_last": last / last.iloc[-1],
        "ratio_lower": ratio / factor,
        "ratio_upper": ratio * factor,
        "contribution": contribution,
        "contribution_lower": contribution - margin,
        "contribution_upper": contribution + margin,
    }
    return pd.DataFrame(columns).rename_axis("species")
