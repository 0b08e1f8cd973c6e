"""Is catch proportional to effort, how does its variance grow, and so which estimator suits it?

Groups are swept out of every regression by their own means or slopes, so no design matrix has a column per group.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import OLS

MIN_SPARE_RECORDS = 10
_BEST_FOR_POWER = ("cpue3", "cpue2", "cpue1")  # when variance grows as effort to the power 0, 1 and 2


@dataclass(frozen=True, eq=False)
class Proportionality:
    values: dict[str, float]
    recommended: str
    reason: str
    weights: np.ndarray
    mean_catch: float = np.nan
    spread: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["effort", "catch", "se", "variance", "n"])
    )


def _sweep(y: np.ndarray, x: np.ndarray, weights: np.ndarray, group: np.ndarray) -> np.ndarray:
    """What is left of y after a weighted slope on x, through the origin, in each group."""
    return (
        y - x * (np.bincount(group, weights * x * y) / np.maximum(np.bincount(group, weights * x * x), 1e-300))[group]
    )


def _robust_slope(y: np.ndarray, x: np.ndarray, weights: np.ndarray, df: int) -> tuple[float, float, np.ndarray]:
    """A slope through the origin, its sandwich error on `df` degrees of freedom, and the residuals."""
    fit = OLS(y * np.sqrt(weights), x * np.sqrt(weights)).fit(cov_type="HC0")
    return fit.params[0], fit.bse[0] * np.sqrt(len(y) / df), y - fit.params[0] * x


def _variance_power(
    residual: np.ndarray, log_effort: np.ndarray, weights: np.ndarray, group: np.ndarray
) -> tuple[float, float]:
    """b in variance = a x effort^b, by a gamma regression of squared residuals with each group's own a."""
    size = np.bincount(group)
    level = (np.bincount(group, weights * residual**2) / size)[group]
    some = (size[group] > 2) & (level > 1e-20 * level.max())
    if some.sum() < MIN_SPARE_RECORDS or not np.ptp(log_effort[some]):
        return np.nan, np.nan
    step = some.sum() // 100_000 + 1  # More records than this would only cost time.
    order = np.flatnonzero(some)[np.lexsort([residual[some], log_effort[some]])][::step]
    squares = np.maximum(residual[order] ** 2 / level[order], 1e-12)
    design = np.column_stack([np.ones(len(order)), log_effort[order]])
    fit = GLM(squares, design, families.Gamma(families.links.Log())).fit(
        start_params=[np.log(squares.mean()), 0], cov_type="HC0"
    )
    return float(fit.params[1]), float(fit.bse[1])


def examine(catch: np.ndarray, effort: np.ndarray, group: np.ndarray) -> Proportionality:
    """Test a common intercept beside each group's slope, estimate the variance's power, and recommend."""
    ones, log_effort = np.ones(len(catch)), np.log(effort) - np.log(effort).mean()
    df = len(catch) - group.max() - 2
    spare = _sweep(ones, effort, ones, group)
    if (
        df < MIN_SPARE_RECORDS
        or np.abs(spare).max() < 1e-9
        or np.abs(_sweep(catch, effort, ones, group)).max() <= 1e-9 * catch.max()
    ):
        reason = "The records are too few or too alike to show how variance grows, so jackknife2 is the safe choice."
        return Proportionality({}, "jackknife2", reason, ones)
    weights, power, se = np.exp(-log_effort), np.nan, np.nan
    for _ in range(4):
        swept = _sweep(catch, effort, weights, group), _sweep(ones, effort, weights, group)
        power, se = _variance_power(_robust_slope(*swept, weights, df)[2], log_effort, weights, group)
        weights = np.exp(-np.clip(np.nan_to_num(power, nan=1), 0, 2) * log_effort)
    swept = _sweep(catch, effort, weights, group), _sweep(ones, effort, weights, group)
    intercept, intercept_se, residual = _robust_slope(*swept, weights, df)
    p = 2 * special.stdtr(df, -abs(intercept) / max(intercept_se, 1e-300))
    share = intercept / catch.mean()
    values = {"intercept": intercept, "se_intercept": intercept_se, "p_intercept": p}
    values |= {"intercept_share_of_catch": share, "variance_power": power, "se_variance_power": se}
    growth = f"Variance grows as effort to the power {power:.1f} (standard error {se:.2f})"
    if p < 0.05 and abs(share) > 0.02:
        recommended = "ancova"
        reason = (
            f"Catch is not proportional to effort: the intercept is {share:.0%} of the mean catch (p = {p:.2g}). Every "
            "ratio then depends on how long people fished."
        )
    elif np.isfinite(power) and abs(power - (nearest := int(np.clip(np.rint(power), 0, 2)))) < 0.5 and se < 0.25:
        recommended = _BEST_FOR_POWER[nearest]
        reason = f"{growth}, and no intercept of note shows (p = {p:.2f}), so {recommended} is the most precise."
    else:
        recommended = "jackknife2"
        reason = (
            f"{growth}, which singles out no estimator, so jackknife2 is the safe choice: "
            "its intervals hold for any power."
        )
    return Proportionality(values, recommended, reason, weights, catch.mean(), _spread(catch, effort, residual))


def _spread(catch: np.ndarray, effort: np.ndarray, residual: np.ndarray) -> pd.DataFrame:
    """Mean catch and residual variance in up to 12 classes of effort, which show the shape without any record."""
    records = pd.DataFrame({"effort": effort, "catch": catch, "variance": residual**2})
    classes = records.groupby(pd.qcut(effort, int(np.clip(len(effort) // 5, 1, 12)), duplicates="drop"), observed=True)
    return classes.mean().assign(se=classes["catch"].sem(), n=classes.size()).query("n >= 3").reset_index(drop=True)


def ancova(
    catch: np.ndarray, effort: np.ndarray, group: np.ndarray, weights: np.ndarray
) -> tuple[pd.DataFrame, dict[str, object]]:
    """Each group's catch at the mean effort, from parallel lines; and F tests of the groups and of parallelism."""
    ones, n = np.ones(len(catch)), np.bincount(group)
    y, x = _sweep(catch, ones, weights, group), _sweep(effort, ones, weights, group)
    df, total = len(catch) - len(n) - 1, np.bincount(group, weights)
    if df < 1 or np.abs(x).max() < 1e-9 * effort.max():
        return pd.DataFrame(np.nan, range(len(n)), ["adjusted_catch", "se", "lower", "upper"]).assign(n=n), {}
    slope, slope_se, residual = _robust_slope(y, x, weights, df)
    distance = effort.mean() - np.bincount(group, weights * effort) / total
    adjusted = np.bincount(group, weights * catch) / total + slope * distance
    spare = np.where(n > 1, n - 1, np.nan)
    se = np.sqrt(np.bincount(group, (weights * residual) ** 2) / total**2 * n / spare + (distance * slope_se) ** 2)
    margin = special.stdtrit(spare, 0.975) * se
    table = pd.DataFrame(
        {"adjusted_catch": adjusted, "se": se, "lower": adjusted - margin, "upper": adjusted + margin, "n": n}
    )
    tests: dict[str, object] = {"ancova_slope": slope, "se_ancova_slope": slope_se, "mean_effort": effort.mean()}
    one = np.zeros(len(catch), int)
    pooled = _sweep(_sweep(catch, ones, weights, one), _sweep(effort, ones, weights, one), weights, one)
    squares = [weights @ left**2 for left in (pooled, residual, _sweep(y, x, weights, group))]
    for name, worse, better, rest in zip(("groups", "parallel_slopes"), squares, squares[1:], (df, df - len(n) + 1)):
        if len(n) > 1 and rest > 0 and better > 0:
            tests[f"p_{name}"] = special.fdtrc(
                len(n) - 1, rest, max(worse - better, 0) / (len(n) - 1) / (better / rest)
            )
    return table, tests
