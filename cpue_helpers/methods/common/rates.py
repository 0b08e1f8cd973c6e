"""A ratio of sums in each group, with cluster-robust errors and 95% limits. Time is linear in the records."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special


@dataclass(frozen=True, eq=False)
class Units:
    """Sampling units: a cluster's records within one group, or single records. Units and groups are numbered from 0."""

    of_record: np.ndarray
    group: np.ndarray

    @classmethod
    def of(cls, group: np.ndarray, cluster: np.ndarray | None = None) -> "Units":
        """From each record's group and cluster."""
        if cluster is None:
            return cls(np.arange(len(group)), group)
        width = int(cluster.max()) + 1
        of_record, pairs = pd.factorize(group.astype(np.int64) * width + cluster)
        return cls(of_record, pairs // width)

    @cached_property
    def n(self) -> np.ndarray:
        """The number of units in each group."""
        return np.bincount(self.group)

    def sums(self, by_record: np.ndarray) -> np.ndarray:
        """Each unit's total."""
        return np.bincount(self.of_record, by_record)

    def totals(self, by_unit: np.ndarray) -> np.ndarray:
        """Each group's total."""
        return np.bincount(self.group, by_unit)


def ratio_of_sums(
    numerator: np.ndarray, denominator: np.ndarray, units: Units, added_cv: np.ndarray | float = 0.0
) -> pd.DataFrame:
    """A row for each group: its `estimate` and linearized `se`, its `jackknife` and `se_jackknife`, and limits.
    `largest` is the most that one unit raises it.

    The limits `lower` and `upper` rest on the jackknife's error and on any `added_cv` from another source. A group of
    one unit has no errors or limits. One without a catch has limits all the same, and an `upper_50`.
    """
    top, bottom, group = units.sums(numerator), units.sums(denominator), units.group
    total, df = units.totals(bottom), np.where(units.n > 1, units.n - 1, np.nan)
    ratio = units.totals(top) / total
    residual = top - ratio[group] * bottom
    others = total[group] - bottom
    change = residual / np.where(others > 0, others, np.nan)  # the ratio, less that without each unit
    mean_change = units.totals(change) / units.n
    se_jackknife = np.sqrt(units.totals((change - mean_change[group]) ** 2) * df / units.n)
    largest = np.zeros(len(ratio))
    np.fmax.at(largest, group, change)

    empty, effective_n = ratio == 0, total**2 / units.totals(bottom**2)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        lower, upper = skewed_limits(ratio, np.hypot(se_jackknife, added_cv * ratio), df, largest)
    # Where nothing at all was caught, the size of a catch is unknown, and is taken to be one.
    when_caught = top.sum() / bottom[top > 0].sum() if top.any() else units.n / total
    jackknife = ratio + df * mean_change
    # A single unit has no jackknife, and one with most of the effort can throw it out of the limits, even below zero.
    is_usable = (lower <= jackknife) & (jackknife <= upper)
    return pd.DataFrame(
        {
            "estimate": ratio,
            "se": np.sqrt(units.totals(residual**2) * units.n / df) / total,
            "jackknife": np.where(is_usable, jackknife, ratio),
            "se_jackknife": se_jackknife,
            "largest": largest,
            "lower": np.where(empty, 0, lower),
            "upper": np.where(empty, when_caught * (1 - 0.025 ** (1 / effective_n)), upper),
            "upper_50": np.where(empty, when_caught * (1 - 0.5 ** (1 / effective_n)), np.nan),
        }
    )


def skewed_limits(
    estimate: np.ndarray, se: np.ndarray, df: np.ndarray, largest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper 95% limits of positive estimates, after Fay and Feuer (1997).

    The lower is the quantile of a gamma distribution, widened for Student's t. A sample of skewed catches often lacks
    the big ones, and then its estimate and its error are both too small. So the upper limit, a t limit on the log
    scale, allows for one more unit like that which raises the estimate most, by `largest`.
    """
    t = special.stdtrit(df, 0.975)
    shape = np.minimum((estimate / se * special.ndtri(0.975) / t) ** 2, 1e16)
    raised = estimate + largest
    return estimate * special.gammaincinv(shape, 0.025) / shape, raised * np.exp(t * np.hypot(se, largest) / raised)
