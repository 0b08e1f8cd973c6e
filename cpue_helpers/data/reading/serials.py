"""Dates that are written as a count of days or seconds, from an origin that the file does not name."""

from collections.abc import Collection
from datetime import date

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import InputError, spans

from . import clocks
from .options import ReadOptions

# By the value of `date_origin`: the day that is numbered 0, and who counts from it.
_ORIGINS = {
    "excel": ("1899-12-30", "Excel's"),
    "excel1904": ("1904-01-01", "Excel's 1904 system"),
    "sas": ("1960-01-01", "SAS's or Stata's"),
    "r": ("1970-01-01", "R's or Unix's"),
}
_MOST_DAYS, _MOST_SECONDS = 10**8, 10**10  # A larger count is of seconds, and then of milliseconds.
_NEARLY_ALL = 0.95  # of the dates, so that a mistyped one rules out no origin


def _seconds(numbers: pd.Series, origin: str) -> pd.Series:
    """The numbers as seconds since an origin; NaN where its program could not have written them."""
    is_excel = origin.startswith("excel")
    if numbers.min() > _MOST_DAYS and not is_excel:
        return numbers / 1000 if numbers.max() > _MOST_SECONDS else numbers
    return numbers.where(numbers.between(367 if is_excel else -25_000, 80_000)) * clocks.DAY


def _times(numbers: pd.Series, origin: str) -> pd.Series:
    times = clocks.since(_ORIGINS[origin][0], _seconds(numbers, origin).to_numpy())
    return pd.Series(times, numbers.index, name=numbers.name)


def _origin(numbers: pd.Series, excluded: Collection[str], known_years: pd.Series) -> str:
    """The only origin that puts the dates in the past, or else in the years that the table shows in another way."""
    years = {origin: _times(numbers, origin).dt.year for origin in _ORIGINS if origin not in excluded}
    possible = {
        origin: (found.min(), found.max())
        for origin, found in years.items()
        if (found <= date.today().year).mean() >= _NEARLY_ALL
    }
    known = (known_years.min(), known_years.max())
    agreeing = [origin for origin, ends in possible.items() if np.allclose(ends, known, rtol=0, atol=1)]
    if len(chosen := agreeing or list(possible)) == 1:
        return chosen[0]
    if not possible:
        raise InputError(
            f"The numbers in column {numbers.name!r} are not dates in any known system. Write them as 2020-12-31."
        )
    readings = "; ".join(
        f"{spans(range(int(first), int(last) + 1))} as {_ORIGINS[origin][1]} (`{origin}`)"
        for origin, (first, last) in possible.items()
    )
    raise InputError(
        f"The dates in column {numbers.name!r} are numbers, such as {numbers.iloc[0]:.15g} in row {numbers.index[0]}, "
        f"and programs count from different days. They are {readings}. Say which, as in "
        f"`read: {{date_origin: {next(iter(possible))}}}`."
    )


def dated(
    numbers: pd.Series, options: ReadOptions, month_matters: bool, excluded: Collection[str], known_years: pd.Series
) -> tuple[pd.Series, list[str]]:
    """The times that the numbers stand for, with NaT for any that is impossible; and warnings."""
    origin = options.date_origin or _origin(numbers, excluded, known_years)
    if origin != "r" or numbers.min() <= _MOST_DAYS:
        return _times(numbers, origin), []
    # Unix time is an instant, whose date depends on the zone.
    seconds = _seconds(numbers, origin).to_numpy()
    local, traits = clocks.local_times(str(numbers.name), seconds, options.time_zone or "")
    times = pd.Series(local, numbers.index, name=numbers.name)
    if traits.unzoned:
        return times, clocks.check_unzoned(times, month_matters)
    return times, [traits.caution] if traits.caution else []
