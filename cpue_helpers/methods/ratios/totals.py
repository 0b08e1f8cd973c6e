"""The total catch and the stratified rate: each stratum's catch rate times its counted effort, summed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import InputError
from cpue_helpers.methods.common.rates import Units, ratio_of_sums, skewed_limits

# The share of the most influential unit that an upper limit allows for. In simulation, coverage is too low with 0 and
# too high with 1, as Satterthwaite's degrees of freedom fall when a unit stands out.
ALLOWANCE = 0.5


@dataclass(frozen=True, eq=False)
class Expanded:
    """A row for each group in `totals` and `rates`, and for each stratum in `strata`."""

    totals: pd.DataFrame
    rates: pd.DataFrame
    strata: pd.DataFrame


def expand(
    catch: np.ndarray, effort: np.ndarray, units: Units, strata: pd.DataFrame, group: np.ndarray, estimator: str
) -> Expanded:
    """The total catch and stratified rate of each group. The groups of `units` are the `strata`, which have effort and
    se. `group` numbers the group of each stratum."""
    weight, stratum = effort ** (int(estimator[-1]) - 1), units.group[units.of_record]
    found = ratio_of_sums(catch / effort * weight, weight, units)
    columns = ["jackknife", "se_jackknife"] if estimator.startswith("jackknife") else ["estimate", "se"]
    rate, se = found[columns].to_numpy().T
    counted, se_counted = strata[["effort", "se"]].to_numpy().T
    variance, robust = (_borrowed(each**2, rate, units.n) for each in (se, found["se_jackknife"].to_numpy()))

    def summed(by_stratum: np.ndarray) -> np.ndarray:
        return np.bincount(group, by_stratum)

    whole, total, df = summed(counted), summed(rate * counted), np.maximum(units.n - 1, 1)
    if not whole.all():
        raise InputError("`totals` has no effort in a group that has records. Correct it, or select with `where`.")

    largest = np.zeros(len(total))
    np.fmax.at(largest, group, found["largest"].to_numpy() * counted)

    def with_errors(of_rate: np.ndarray, of_effort: np.ndarray) -> pd.DataFrame:
        """The totals with standard errors and intervals. Each stratum adds `of_rate` times its rate's variance, plus
        `of_effort`, to the variance."""
        parts = np.array([of_rate * robust, of_effort])
        spread = summed(parts.sum(axis=0))
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            freedom = np.nan_to_num(spread**2 / summed((parts**2).sum(axis=0) / df), nan=1)  # Satterthwaite's
            lower, upper = skewed_limits(total, np.sqrt(spread), freedom, ALLOWANCE * largest)
        errors = np.sqrt(summed(of_rate * variance + of_effort))
        return pd.DataFrame({"estimate": total, "se": errors, "lower": lower, "upper": upper})

    # Goodman's variance of a product. An error in a count moves the stratified rate only by shifting the weights.
    of_catch = with_errors((counted**2 - se_counted**2).clip(0), (rate * se_counted) ** 2)
    rates = with_errors(counted**2, ((rate - (total / whole)[group]) * se_counted) ** 2).div(whole, axis="index")
    if (empty := total == 0).any():
        # The weights sum to the effort that was sampled, as a limit may take the size of a catch to be one.
        shares = counted * (summed(np.bincount(stratum, effort)) / whole)[group]
        raised = weight * (shares / np.bincount(stratum, weight))[stratum] + 1e-300
        bounds = ratio_of_sums(catch / effort * raised, raised, Units(units.of_record, group[units.group]))
        rates.loc[empty, ["lower", "upper", "upper_50"]] = bounds.loc[empty, ["lower", "upper", "upper_50"]]
        of_catch.loc[empty, ["lower", "upper"]] = bounds[["lower", "upper"]].mul(whole, axis="index")[empty]
    n = np.bincount(stratum)
    by_stratum = {"rate": rate, "se_rate": np.sqrt(variance), "catch": rate * counted, "n": n, "n_units": units.n}
    return Expanded(
        of_catch.rename(columns={"estimate": "catch"}).assign(effort=whole, rate=total / whole),
        rates.assign(n=summed(n).astype(int)),
        strata.rename(columns={"se": "se_effort"}).assign(**by_stratum),
    )


def _borrowed(variance: np.ndarray, rate: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The variances, where a stratum of one sampling unit takes the squared CV among units, pooled over the others that
    have a catch."""
    known = (n > 1) & (rate > 0)
    pooled = np.average((variance * n)[known] / rate[known] ** 2, weights=n[known] - 1) if known.any() else np.nan
    return np.where(n > 1, variance, pooled * rate**2)
