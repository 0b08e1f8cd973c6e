"""Quarterly and monthly indices: their tables, and each year's mean over its seasons."""

import numpy as np
import pandas as pd

from cpue_helpers.core import times
from cpue_helpers.core.checks import flag_names
from cpue_helpers.core.log_index import LogIndex


def with_season(table: pd.DataFrame) -> pd.DataFrame:
    """A table whose `year` holds times, as year, season and time. Any other is left as it is."""
    if "year" not in table or not (table["year"] % 1).any():
        return table
    time, seasons = table["year"], times.seasons_in_year(table["year"].iloc[0])
    table = table.assign(year=(time // 1).astype(int))
    table.insert(list(table).index("year") + 1, "season", (time % 1 * seasons).astype(int) + 1)
    return table.assign(time=time)


def time_column(table: pd.DataFrame) -> pd.Series:
    """Each row's year, or its decimal time if the table has seasons."""
    return table["time" if "season" in table else "year"]


def _effects(year: np.ndarray, season: np.ndarray, caught: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """What turns the logs of the rows with a catch into each of their years' effects, and each row's seasonal effect.

    It is the least squares fit of year plus season. A season that never has a catch has no effect, which is left blank.
    """
    (years, row), (names, column) = (np.unique(each[caught], return_inverse=True) for each in (year, season))
    design = np.hstack([np.eye(len(years))[row], np.eye(len(names))[column][:, 1:]])
    if not caught.any() or np.linalg.matrix_rank(design) < design.shape[1]:
        return None
    solver = np.linalg.pinv(design)
    of_seasons = pd.DataFrame(np.vstack([np.zeros(len(row)), solver[len(years) :]]), names)
    of_years = pd.DataFrame(solver[: len(years)], years)
    return of_years.reindex(year).to_numpy(), of_seasons.reindex(season).to_numpy()


def _annual(
    year: np.ndarray, season: np.ndarray, logs: np.ndarray, covariance: np.ndarray
) -> tuple[LogIndex, np.ndarray] | None:
    """The annual index, and the multiplier that gives each row's expected value from its year's."""
    caught = np.isfinite(logs)
    if not (effects := _effects(year, season, caught)):
        return None
    of_year, of_season = effects
    pattern, known = np.exp(of_season @ logs[caught]), logs[caught]
    empty = np.isneginf(logs) & np.isfinite(pattern)
    if len(years := np.unique(year[caught | empty])) < 2:
        return None
    values, gradients = np.full(len(years), -np.inf), np.full((len(years), len(known)), np.nan)
    for i, each in enumerate(years):
        rows = (year == each) & (caught | empty)
        if not empty[rows].any():
            gradients[i] = of_year[rows][0]
            values[i] = gradients[i] @ known
        elif caught[rows].any():
            index = np.where(rows[caught], np.exp(known), 0)
            gradients[i] = index / index.sum() - pattern[rows] @ of_season[rows] / pattern[rows].sum()
            values[i] = np.log(index.sum() / pattern[rows].sum())
    centre = values[np.isfinite(values)].mean()
    gradients -= np.nanmean(gradients, axis=0)
    errors = gradients @ covariance[np.ix_(caught, caught)] @ gradients.T
    return LogIndex(years, values - centre, errors), pattern * np.exp(centre)


def annual(year: np.ndarray, season: np.ndarray, logs: np.ndarray, covariance: np.ndarray) -> LogIndex | None:
    """Each year's mean log index over the seasons; or None, if no season links some years to the others.

    It is the year effect of a fit of year plus season, so a missing season counts as it usually compares. A year with
    a season without a catch is the sum of its seasons over the sum of their effects, and so zero if all are empty.
    """
    return found[0] if (found := _annual(year, season, logs, covariance)) else None


def annual_table(index: pd.DataFrame, covariance: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """The annual index of a table of year, season, index and flag: a table with se_log, and the logs' covariance.

    A year without a catch takes its `upper` and `upper_50` from those of its seasons.
    """
    with np.errstate(divide="ignore"):
        logs = np.log(index["index"].to_numpy(float))
    if not (both := _annual(index["year"].to_numpy(), index["season"].to_numpy(), logs, covariance)):
        return None
    found, pattern = both
    flags = index.groupby("year")["flag"].agg(lambda texts: "; ".join(flag_names(texts)))
    table = pd.DataFrame({"year": found.years, "index": np.exp(found.logs), "se_log": found.se})
    table["seasons"] = table["year"].map(index[index["index"] >= 0].groupby("year").size())
    table["flag"] = table["year"].map(flags)
    if (empty := table["index"] == 0).any():
        for name in index.columns.intersection(["upper", "upper_50"]):
            chances = (pattern / index[name].where(index[name] > 0)).groupby(index["year"]).sum(min_count=1)
            table[name] = table["year"].map(1 / chances).where(empty)
    return table, pd.DataFrame(found.covariance, pd.Index(found.years, name="year"), found.years)
