"""The time of year of an index: the mean date of its records."""

import calendar
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import InputError
from cpue_helpers.data.reading.dates import is_date
from cpue_helpers.data.selection import Selection

MID_YEAR = 7.0
LAST_MONTH = 12.99  # Stock Synthesis stops at 13.
DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
SHORT_SEASON = 6  # months
_SEPARATED = re.compile(r"\w\W+\w+\W+\w")  # A date has three parts. A number such as 20110304 may be a haul's id.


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
    is_dated = "month" in dates and len(dates)
    column = "" if is_dated or "month" in records.roles.columns else _column_of_dates(records)
    dates = records.dates_in(column).loc[kept].dropna() if column else dates
    if "month" in dates and len(dates):
        months, source = dates["month"] + _within_month(dates), "the records' mean date"
        source += f" in the column {records.header(column)}" if column else ""
    elif len(months := _seasons(records, "month", 12)):
        months, source = months + 0.5, "the records' mean month"
    elif start == 1 and len(months := _seasons(records, "quarter", 4)):
        months, source = 3 * months - 0.5, "the records' mean quarter"
    else:
        is_unknown = start == 1 and history.has_fishing_years
        return Timing(MID_YEAR, None if is_unknown else start, "mid-year, as no column is known to be the date")
    is_stated = history.year_start > 1 or history.has_fishing_years or is_seasonal
    if "month" in dates and len(dates) and not is_stated and dates["month"].nunique() <= SHORT_SEASON:
        # A survey that runs past New Year has no fishing year. It is timed in the calendar year that names it.
        months, start = months + 12 * (dates["year"] - records.frame["year"].loc[dates.index]), 1
    else:
        months = (months - start) % 12 + 1
    return Timing(round(float(np.clip(months.mean(), 1, LAST_MONTH)), 2), start, source)


def _column_of_dates(records: Selection) -> str:
    """The first column, whatever its header, that holds dates of the records' own years; or an empty string."""
    for name, values in records.frame.items() if "year" in records.frame else ():
        if not isinstance(name, str) or values.dtype.kind in "fiub" or (first := values.first_valid_index()) is None:
            continue
        if values.dtype.kind == "M" or (_SEPARATED.search(text := str(values[first])) and is_date(text)):
            dates = records.dates_in(name)
            gaps = (dates.get("year", np.nan) - records.frame["year"]).abs()
            if "month" in dates and (gaps <= 1).mean() > 0.9 and (gaps == 0).mean() > 0.25:  # as in fishing years
                return name
    return ""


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
