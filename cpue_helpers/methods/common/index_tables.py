"""Which values of an index table may be compared: a survey's over the same strata, and zeros that are observations."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import InputError, spans
from cpue_helpers.data.reading import Column

_COMMON = {"common_total": "index", "common_se_log": "se_log", "common_lower": "lower", "common_upper": "upper"}
SURVEY_COLUMNS = [Column(name, need="extra") for name in ("share_of_area", "common_share", *_COMMON)]


def strata_differ(table: pd.DataFrame, years: Iterable[int]) -> bool:
    """Whether a survey's totals in these years may be of different strata. Those of any other table never are."""
    if "share_of_area" not in table or "common_share" not in table:
        return False
    shares, own = table["share_of_area"], table["share_of_area"][table["year"].isin(list(years))]
    is_common, is_whole = np.allclose(own, table["common_share"].max()), np.allclose(own, 1)
    is_fullest = np.allclose(own, shares.max()) and not np.allclose(shares, shares.max())
    return not (is_common or is_whole or is_fullest)


def has_common_strata(table: pd.DataFrame) -> bool:
    """Whether a survey caught anything in the strata that every year sampled."""
    return "common_total" in table and bool((table["common_total"] > 0).any())


def over_same_strata(table: pd.DataFrame, what: str, years: Iterable[int] | None = None) -> pd.DataFrame:
    """A survey's table with values that are comparable in some years, by default in all. Any other is left as it is.

    If those years differ in their strata, it holds the totals over the strata that every year sampled. If they do not,
    it lacks the years that differ from them.
    """
    years = list(table["year"] if years is None else years)
    if "share_of_area" not in table or "common_share" not in table or table.empty:
        return table
    if not strata_differ(table, years):
        return table[np.isclose(table["share_of_area"], table["share_of_area"][table["year"].isin(years)].max())]
    if not has_common_strata(table):
        raise InputError(
            f"The {what} covers different strata in {spans(years)}, and none with a catch in all its years. "
            "Select years with the same strata by `where`, in the survey's own section."
        )
    common = table.reindex(columns=list(_COMMON)).rename(columns=_COMMON)
    return table.drop(columns=["cv", "se", "variance", "se_log_robust"], errors="ignore").assign(**common)


def unbounded(table: pd.DataFrame) -> pd.Series:
    """Whether each row is a zero without an upper limit, which may stand for a year without data."""
    return (table["index"] == 0) & ~(table.reindex(columns=["upper"])["upper"] > 0)


def refuse_placeholders(table: pd.DataFrame, years: Iterable[int], what: str, advice: str = "") -> None:
    """Refuse such a zero in any of these years."""
    if len(zeros := table["year"][unbounded(table) & table["year"].isin(list(years))]):
        raise InputError(
            f"The {what} is zero in {spans(zeros)}, with no upper limit, so a year without a catch cannot be "
            "distinguished from one without data. If nothing was caught, give its 95% limit in a column `upper`. If "
            f"there were no data, leave the value blank{advice}."
        )
