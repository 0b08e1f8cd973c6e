"""Quarterly and monthly indices: their tables, and each year's mean over its seasons."""

import numpy as np
import pandas as pd

from cpue_helpers.core import times
from cpue_helpers.core.checks import flag_names
from cpue_helpers.core.yardstick import Yardstick


def with_season(table: pd.DataFrame) -> pd.DataFrame:
    """A table whose `year` holds times, as year, season and time. Any other is left as it is."""
    if "year" not in table or not (table["year"] % 1).any():
        return table
    time, seasons = table["year"], times.seasons_in_year(table["year"].iloc[0])
    table = table.assign(year=(time // 1).astype(int))
    table.insert(list(table).index("year") + 1, "season", (time % 1 * seasons).astype(int) + 1)
    return table.assign(time=time)


def time_column(table: pd.DataFrame) -> pd.Series:
    """The inverse: each row's year, or its time."""
    return table["time" if "season" in table else "year"]


def annual(year: np.ndarray, season: np.ndarray, logs: np.ndarray, covariance: np.ndarray) -> Yardstick | None:
    """Each year's mean log index over the seasons; or None, if no season links some years to the others.

    It is the year effect of a fit of year plus season, so a missing season counts as it usually compares.
    """
    known = np.isfinite(logs)
    (years, row), column = np.unique(year[known], return_inverse=True), pd.factorize(season[known])[0]
    design = np.hstack([np.eye(len(years))[row], np.eye(column.max() + 1)[column][:, 1:]])
    if len(years) < 2 or np.linalg.matrix_rank(design) < design.shape[1]:
        return None
    weights = np.linalg.pinv(design)[: len(years)]
    weights -= weights.mean(axis=0)
    return Yardstick(years, weights @ logs[known], weights @ covariance[np.ix_(known, known)] @ weights.T)


def annual_table(index: pd.DataFrame, covariance: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """The same for a table of year, season, index and flag: a table with se_log, and the covariance of the logs."""
    with np.errstate(divide="ignore"):
        logs = np.log(index["index"].to_numpy(float))
    if not (found := annual(index["year"].to_numpy(), index["season"].to_numpy(), logs, covariance)):
        return None
    by_year = index.groupby("year")
    flags = by_year["flag"].agg(lambda texts: "; ".join(flag_names(texts)))
    table = pd.DataFrame({"year": found.years, "index": np.exp(found.logs), "se_log": found.se})
    table["seasons"] = table["year"].map(index[index["index"] > 0].groupby("year").size())
    covariance_table = pd.DataFrame(found.covariance, pd.Index(found.years, name="year"), found.years)
    return table.assign(flag=table["year"].map(flags)), covariance_table
