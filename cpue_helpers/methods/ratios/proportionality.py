"""Is catch proportional to effort, how does its variance grow, and so which estimator suits it?

Groups are swept out of every regression by their own means or slopes, so no design matrix has a column per group.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import scipy
from scipy import special

from cpue_helpers.methods.common.rates import Units

MIN_SPARE_RECORDS = 10
FEW_CATCHES = 10
_WIDEST_POWER = 8
_BEST_FOR_POWER = ("cpue3", "cpue2", "cpue1")  # when variance grows as effort to the power 0, 1 and 2


@dataclass(frozen=True, eq=False)
class Proportionality:
    values: dict[str, float]
    recommended: str
    reason: str
    mean_catch: float = np.nan
    spread: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["effort", "catch", "se", "variance", "n"])
    )


def _sweep(y: np.ndarray, x: np.ndarray, weights: np.ndarray, group: np.ndarray) -> np.ndarray:
    """What is left of y after a weighted slope on x, through the origin, in each group."""
    return (
        y - x * (np.bincount(group, weights * x * y) / np.maximum(np.bincount(group, weights * x * x), 1e-300))[group]
    )


def _intercept(
    catch: np.ndarray, effort: np.ndarray, weights: np.ndarray, group: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The intercept by weighted least squares, each catch's coefficient in it, and the residuals."""
    y, x = _sweep(catch, effort, weights, group), _sweep(np.ones(len(catch)), effort, weights, group)
    coefficients = weights * x / (weights @ x**2)
    return coefficients @ y, coefficients, y - (coefficients @ y) * x


def _test_intercept(
    catch: np.ndarray, effort: np.ndarray, weights: np.ndarray, group: np.ndarray, cluster: np.ndarray
) -> tuple[float, float, float, np.ndarray]:
    """The intercept, its standard error, the degrees of freedom, and the residuals.

    The intercept depends most on the shortest efforts. If those happen to lack a big catch, or any catch, it is
    negative and its sandwich standard error is too small. So the standard error is at least what independent records
    with no intercept would give.
    """
    intercept, coefficients, residual = _intercept(catch, effort, weights, group)
    units = Units.of(group, cluster)
    pull = units.sums(weights * effort**2)
    of_slope = (pull / units.totals(pull)[units.group])[units.of_record]
    leverage = np.bincount(cluster, coefficients**2 / weights) / (coefficients**2 / weights).sum()
    scores = np.bincount(cluster, coefficients * residual / np.sqrt(np.maximum(1 - of_slope, 0.01)))
    sandwich, df = float(scores @ scores), len(catch) - len(units.n) - 1.0
    if len(leverage) < len(catch):  # A few clusters may carry most of the weight: Satterthwaite's degrees of freedom.
        sandwich = float(np.sum(scores**2 / np.maximum(1 - leverage, 0.01)))
        df = min(1 / float(leverage @ leverage), len(scores) - 1.0)

    null_residual = _sweep(catch, effort, weights, group)
    scale = np.bincount(group, weights * null_residual**2) / np.maximum(np.bincount(group) - 1, 1)
    # A catch is either nothing or at least the smallest one, which sets a floor to its variance.
    expected, smallest = catch - null_residual, catch[catch > 0].min()
    independent = coefficients**2 @ np.maximum(scale[group] / weights, expected * (smallest - expected))
    return intercept, np.sqrt(max(sandwich, independent)), df, residual


def _variance_power(
    residual: np.ndarray, log_effort: np.ndarray, weights: np.ndarray, group: np.ndarray, cluster: np.ndarray
) -> tuple[float, float]:
    """b in variance = a x effort^b, and its sandwich standard error, by a gamma regression of squared residuals with
    each group's own a. Both are NaN if the records cannot show it."""
    size = np.bincount(group)
    level = (np.bincount(group, weights * residual**2) / size)[group]
    some = (size[group] > 2) & (level > 1e-20 * level.max())
    if some.sum() < MIN_SPARE_RECORDS or np.ptp(log_effort[some]) < 1e-9:
        return np.nan, np.nan
    squares, x = residual[some] ** 2 / level[some], log_effort[some] - log_effort[some].mean()

    terms = np.array([x * squares, squares])

    def mean_score(power: float) -> float:
        weighted, total = terms @ np.exp(-power * x)
        return weighted / total

    # The score falls as the power rises, so it has one root at most.
    if not mean_score(-_WIDEST_POWER) > 0 > mean_score(_WIDEST_POWER):
        return np.nan, np.nan
    power = scipy.optimize.brentq(mean_score, -_WIDEST_POWER, _WIDEST_POWER, xtol=1e-8)
    relative = squares * np.exp(-power * x)
    return power, float(np.linalg.norm(np.bincount(cluster[some], x * (relative / relative.mean() - 1))) / (x @ x))


def examine(
    catch: np.ndarray, effort: np.ndarray, group: np.ndarray, cluster: np.ndarray | None = None
) -> Proportionality:
    """Test a common intercept beside each group's slope, estimate the variance's power, and recommend."""
    ones, log_effort = np.ones(len(catch)), np.log(effort) - np.log(effort).mean()
    cluster = np.arange(len(catch)) if cluster is None else cluster
    caught = (np.bincount(group, catch) > 0)[group]  # A group with no catch tells nothing of an intercept.
    if (
        np.count_nonzero(catch) < FEW_CATCHES
        or caught.sum() - np.count_nonzero(np.bincount(group, catch)) - 1 < MIN_SPARE_RECORDS
        or np.abs(_sweep(ones, effort, ones, group)[caught]).max() < 1e-9
        or np.abs(_sweep(catch, effort, ones, group)).max() <= 1e-9 * catch.max()
        or np.ptp(cluster[caught]) == 0
    ):
        reason = (
            "The records are too few or too similar to show how variance grows with effort, so jackknife2 is the safe "
            "choice."
        )
        return Proportionality({}, "jackknife2", reason)
    catch, effort, log_effort = catch[caught], effort[caught], log_effort[caught]
    group, cluster = pd.factorize(group[caught])[0], pd.factorize(cluster[caught])[0]
    weights, power, se = np.exp(-log_effort), np.nan, np.nan
    for _ in range(4):
        power, se = _variance_power(_intercept(catch, effort, weights, group)[2], log_effort, weights, group, cluster)
        weights = np.exp(-np.clip(np.nan_to_num(power, nan=1), 0, 2) * log_effort)
    intercept, intercept_se, df, residual = _test_intercept(catch, effort, weights, group, cluster)
    p = 2 * special.stdtr(df, -abs(intercept) / intercept_se)
    share = intercept / catch.mean()
    values = {"intercept": intercept, "se_intercept": intercept_se, "p_intercept": p}
    values |= {"intercept_share_of_catch": share, "variance_power": power, "se_variance_power": se}
    growth = f"Variance grows as effort to the power {power:.1f} (standard error {se:.2f})"
    if np.isnan(power):
        growth = "Variance follows no power of effort"
    if p < 0.05 and abs(share) > 0.02:
        recommended = "ancova"
        reason = (
            f"Catch is not proportional to effort: the intercept is {share:.0%} of the mean catch (p = {p:.2g}). Every "
            "ratio then depends on how long people fished."
        )
    elif np.isfinite(power) and abs(power - (nearest := int(np.clip(np.rint(power), 0, 2)))) < 0.5 and se < 0.25:
        recommended = _BEST_FOR_POWER[nearest]
        reason = (
            f"{growth}, and there is no clear intercept of any size that matters (p = {p:.2f}), so {recommended} is "
            "the most precise."
        )
    else:
        recommended = "jackknife2"
        reason = (
            f"{growth}, which favours no one estimator, so jackknife2 is the safe choice: its standard errors are "
            "valid for any power."
        )
    return Proportionality(values, recommended, reason, catch.mean(), _spread(catch, effort, residual))


def _spread(catch: np.ndarray, effort: np.ndarray, residual: np.ndarray) -> pd.DataFrame:
    """Mean catch and residual variance in up to 12 classes of effort, which show the shape without any record."""
    records = pd.DataFrame({"effort": effort, "catch": catch, "variance": residual**2})
    classes = records.groupby(pd.qcut(effort, int(np.clip(len(effort) // 5, 1, 12)), duplicates="drop"), observed=True)
    table = classes.mean().assign(se=classes["catch"].sem(), n=classes.size(), up_to=classes["effort"].max())
    return table.query("n >= 3").reset_index(drop=True)
