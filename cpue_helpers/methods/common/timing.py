"""The time of year of an index: the mean date of its records."""

import calendar
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import InputError
from cpue_helpers.data.selection import Selection

MID_YEAR = 7.0
LAST_MONTH = 12.99  # Stock Synthesis stops at 13.
DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
SHORT_SEASON = 6  # months


class Timing(NamedTuple):
    """`month` is 1.0 at the start of the year, which is in the calendar month `year_start` if that is known."""

    month: float
    year_start: int | None
    source: str

    @property
    def calendar_note(self) -> str:
        if self.year_start == 1:
            return ""
        start = f"on 1 {calendar.month_name[self.year_start]}" if self.year_start else "in a month that was not given"
        return (
            f"Times are in fishing years, which start {start}, and not in calendar years. Stock Synthesis's month 1 "
            "and SPiCT's whole years refer to that start, so give the catch in the same years."
        )


def of_records(records: Selection | None, is_seasonal: bool = False) -> Timing:
    """The timing from the records' dates; or else the middles of their months or quarters; or else mid-year."""
    if records is None:
        return Timing(MID_YEAR, 1, "mid-year")
    history, kept = records.origin.history, records.kept.index
    try:
        start = records.year_start
    except InputError:
        return Timing(MID_YEAR, None, "mid-year")
    dates = records.dates.loc[kept].dropna()
    if "month" in dates and len(dates):
        months, source = dates["month"] + _within_month(dates), "the records' mean date"
    elif len(months := _seasons(records, "month", 12)):
        months, source = months + 0.5, "the records' mean month"
    elif start == 1 and len(months := _seasons(records, "quarter", 4)):
        months, source = 3 * months - 0.5, "the records' mean quarter"
    else:
        is_unknown = start == 1 and history.has_fishing_years
        return Timing(MID_YEAR, None if is_unknown else start, "mid-year, as the records have no dates")
    is_stated = history.year_start > 1 or history.has_fishing_years or is_seasonal
    if "month" in dates and len(dates) and not is_stated and dates["month"].nunique() <= SHORT_SEASON:
        # A survey that runs past New Year has no fishing year. It is timed in the calendar year that names it.
        months, start = months + 12 * (dates["year"] - records.frame["year"].loc[dates.index]), 1
    else:
        months = (months - start) % 12 + 1
    return Timing(round(float(np.clip(months.mean(), 1, LAST_MONTH)), 2), start, source)


def _within_month(dates: pd.DataFrame) -> pd.Series | float:
    """The share of its month that has passed by noon of each day. Dates that are all a month's first mean months."""
    if (dates["day"] == 1).all():
        return 0.5
    return (dates["day"] - 0.5) / np.maximum(DAYS[dates["month"].astype(int) - 1], dates["day"])


def _seasons(records: Selection, role: str, most: int) -> pd.Series:
    if (name := records.roles.columns.get(role)) not in records.frame:
        return pd.Series(dtype=float)
    codes, levels = pd.factorize(records.kept[name])
    values = pd.Series(pd.to_numeric(np.asarray(levels, object), errors="coerce")[codes[codes >= 0]], dtype=float)
    return values[values.isin(range(1, most + 1))]
