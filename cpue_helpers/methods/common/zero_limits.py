"""Limits for a year without a catch, in a method that has no model of encounter probability."""

import numpy as np
import pandas as pd
import scipy

LIMITS = {"upper": 0.025, "upper_50": 0.5}  # the probability that all of the year's records would be empty


def catch_per_encounter(catch: np.ndarray, expected: np.ndarray) -> float:
    """The size s at which exp(-expected / s), the probability of an empty record, gives as many as were seen.

    Half a record is added to those, so that s is positive where none was empty. Counts of fish have s of at least 1.
    """
    empty = min((catch == 0).sum() + 0.5, len(catch) - 0.25)
    bounds = np.log(expected.min()) - 10, np.log(expected.max()) + 30
    log_size = scipy.optimize.brentq(lambda x: np.exp(-expected / np.exp(x)).sum() - empty, *bounds)
    return max(float(np.exp(log_size)), 0.0 if (catch % 1).any() else 1.0)


def with_zero_limits(table: pd.DataFrame, value: str, records: pd.DataFrame) -> pd.DataFrame:
    """A yearly table in which each year whose `value` is zero has `lower`, `upper` and `upper_50`.

    `records` has columns year, catch and exposure, which is a record's expected catch if its year's value were one.
    Encounters are taken as Poisson, with the catch per encounter of the other years. Where fish come in clumps that
    shrink with the stock, this errs towards a higher limit.
    """
    is_empty = table[value] == 0
    if not is_empty.any():
        return table
    expected = records["exposure"] * records["year"].map(table.set_index("year")[value])
    known = expected > 0
    size = np.nan
    if known.any():
        size = catch_per_encounter(records["catch"][known].to_numpy(float), expected[known].to_numpy(float))
    exposure = table["year"].map(records.groupby("year")["exposure"].sum())
    one_encounter = size / exposure.where(is_empty & (exposure > 0))
    upper, upper_50 = (-np.log(probability) * one_encounter for probability in LIMITS.values())
    return table.assign(
        se_log=table["se_log"].mask(is_empty),
        lower=table["lower"].mask(is_empty, 0.0),
        upper=table["upper"].mask(is_empty, upper),
        upper_50=upper_50,
    )
