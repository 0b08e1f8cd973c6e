"""Each group's catch at the mean effort, by an analysis of covariance with a log link.

The expected catch is A exp(b x + c x²), where x is the log of effort over its mean, and A is the group's own. So the
groups' curves are parallel on the log scale, and none goes below zero. They are fitted by quasi-Poisson likelihood.
"""

import numpy as np
import pandas as pd
import scipy
from scipy import special

from cpue_helpers.methods.common.rates import Units, ratio_of_sums

from .proportionality import FEW_CATCHES

_RIDGE = 1e-8  # keeps the curve finite where all the catches are at one end of the efforts


def _sums(codes: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.column_stack([np.bincount(codes, column) for column in columns.T])


def _at(slopes: np.ndarray, catch: np.ndarray, design: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each record's exp(b x + c x²) at these slopes, and its expected catch."""
    curve = np.exp(np.clip(design @ slopes, -100, 100))
    return curve, curve * (np.bincount(group, catch) / np.bincount(group, curve))[group]


def _fit(catch: np.ndarray, design: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The slopes b and c. The groups' levels are profiled out, so no matrix has a column for each."""
    share, columns = catch / catch.sum(), np.ascontiguousarray(design.T)
    of_group, observed = np.bincount(group, share), columns @ share

    def loss(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        curve = np.exp(np.clip(slopes @ columns, -100, 100))
        sums = np.bincount(group, curve)
        deviance = of_group @ np.log(sums) - observed @ slopes + _RIDGE * slopes @ slopes / 2
        return deviance, columns @ (curve * (of_group / sums)[group]) - observed + _RIDGE * slopes

    return scipy.optimize.minimize(loss, np.eye(design.shape[1])[0], jac=True, options={"gtol": 1e-8}).x


def _p_of_groups(score: np.ndarray, information: np.ndarray, units: Units) -> float:
    """The p value of a score test that the groups share a coefficient, corrected for the variance among each group's
    sampling units (Rao and Scott 1981). The arrays have one value for each record."""
    score, information = units.sums(score), units.sums(information)
    of_group, total = units.totals(score), units.totals(information)
    some = (units.n > 1) & (total > 1e-12 * total.sum())
    total = np.where(some, total, 1)
    scatter = units.totals((score - information * (of_group / total)[units.group]) ** 2)[some]
    of_group, total, df = of_group[some], total[some], units.n[some] - 1
    dispersion = scatter / total * (df + 1) / df
    if len(df) < 2 or not dispersion.any():
        return np.nan
    between = (of_group**2 / total).sum() - of_group.sum() ** 2 / total.sum()
    expected = dispersion * (1 - total / total.sum())
    df_between = expected.sum() ** 2 / (expected @ expected) * (len(df) - 1) / len(df)
    df_within = expected.sum() ** 2 / (expected**2 / df).sum()
    return float(special.fdtrc(df_between, df_within, max(between, 0) / expected.sum()))


def ancova(
    catch: np.ndarray, effort: np.ndarray, group: np.ndarray, cluster: np.ndarray | None = None
) -> tuple[pd.DataFrame, dict[str, object]]:
    """Each group's catch at the mean effort, with cluster-robust standard errors; and a dict of the slope and the p
    values for equal groups and for parallel curves."""
    n, x = np.bincount(group), np.log(effort / effort.mean())
    design = np.column_stack([x, x * x])
    within = (design - (_sums(group, design) / n[:, None])[group])[(np.bincount(group, catch) > 0)[group]]
    if np.count_nonzero(catch) < FEW_CATCHES or np.abs(within).max() < 1e-9:
        return pd.DataFrame(np.nan, range(len(n)), ["adjusted_catch", "se", "lower", "upper"]).assign(n=n), {}
    design = design[:, : np.linalg.matrix_rank(within, 1e-7)]  # Two values of effort cannot show a bend.
    slopes, units = _fit(catch, design, group), Units.of(group, cluster)
    curve, expected = _at(slopes, catch, design, group)
    centre = _sums(group, curve[:, None] * design) / np.bincount(group, curve)[:, None]  # the design's weighted mean

    # Each cluster's influence on the slopes, and through them on each group's log catch.
    residual, centred = catch - expected, design - centre[group]
    cluster = np.arange(len(catch)) if cluster is None else cluster
    information = (expected * centred.T) @ centred + _RIDGE * catch.sum() * np.eye(len(slopes))
    influence = _sums(cluster, residual[:, None] * centred) @ np.linalg.inv(information)
    covariance = influence.T @ influence * len(influence) / max(len(influence) - 1, 1)
    shared = _sums(group, residual[:, None] * influence[cluster]) / np.bincount(group, catch).clip(1e-300)[:, None]
    added_cv = np.sqrt(((centre @ covariance - 2 * shared) * centre).sum(axis=1).clip(0))

    found = ratio_of_sums(catch, curve, units, added_cv)
    table = found[["estimate", "se", "lower", "upper"]].rename(columns={"estimate": "adjusted_catch"})
    table = table.assign(se=np.hypot(found["se"], added_cv * found["estimate"]), n=n)
    rate, one = catch.sum() / curve.sum() / effort.mean(), np.zeros(len(catch), int)
    pooled = _at(_fit(catch, design, one), catch, design, one)[1]
    tests = {
        "ancova_slope": rate * slopes[0],
        "se_ancova_slope": rate * np.sqrt(covariance[0, 0]),
        "mean_effort": effort.mean(),
        "p_groups": _p_of_groups(catch - pooled, pooled, units),
        "p_parallel_slopes": _p_of_groups(residual * centred[:, 0], expected * centred[:, 0] ** 2, units),
    }
    return table, {name: value for name, value in tests.items() if np.isfinite(value)}
