"""Years, quarters and months as numbers on one axis, and in words.

A year is a whole number. A quarter is placed at its middle and a month at its 15th day, as decimal years. No month
coincides with a quarter, so a time tells which it is. Seasons count from the start of the year, be that in January or
not. A month of such a fishing year is placed at its 17th day, so that it is not given a calendar month's name.
"""

from typing import Any

import numpy as np

SEASONS = {"year": 1, "quarter": 4, "month": 12}  # in a year, by the name of the step


def time_of(year: Any, season: Any, seasons: int, is_calendar: bool = True) -> Any:
    """For arrays of years, and of quarters or months from 1."""
    return (year + (season - (0.5 if seasons == 4 else (16 if is_calendar else 14) / 30)) / seasons).round(4)


def seasons_in_year(time: float) -> int:
    """1, 4 or 12."""
    return 1 if time % 1 == 0 else 4 if time * 8 % 1 == 0 else 12


def count_of(time: float) -> int:
    """A whole number that grows by one from each year, quarter or month to the next."""
    return int(time * seasons_in_year(time) // 1)


def when(time: float) -> str:
    """'1997', '1997 Q2' or 'Feb 1997'."""
    seasons = seasons_in_year(time)
    year, season = divmod(count_of(time), seasons)
    if seasons == 12 and time * 12 % 1 > 0.5:
        return f"{year} month {season + 1}"
    if seasons == 12:
        return f"{'JanFebMarAprMayJunJulAugSepOctNovDec'[3 * season : 3 * season + 3]} {year}"
    return f"{year} Q{season + 1}" if seasons == 4 else str(year)


def is_within_years(codes: np.ndarray, times: np.ndarray) -> bool:
    """Whether four records in five belong to a class that no other year has."""
    year, some_year = times.astype(np.int32), np.zeros(codes.max() + 1, np.int32)
    some_year[codes] = year
    is_spread = np.bincount(codes[some_year[codes] != year], minlength=len(some_year)) > 0
    return bool(is_spread[codes].mean() < 0.2)
