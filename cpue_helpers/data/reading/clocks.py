"""Times that a file stores as a count, and the time zone that turns an instant into a date."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import InputError
from cpue_helpers.core.tables import row_numbers

from .sheet import Traits

HOUR, DAY = 3600, 86_400
_WESTMOST, _EASTMOST = -11 * HOUR, 14 * HOUR  # of the world's clocks, from UTC
_ADVICE = "Set `read: {time_zone: ...}` to the zone of the computer that made the dates, such as Europe/Oslo, or UTC."


def is_zone(name: str) -> bool:
    """Whether the name is in the tz database."""
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True


def since(origin: str, seconds: np.ndarray) -> np.ndarray:
    """The times so many seconds after a day. A count that is infinite or absurd is missing."""
    milliseconds = np.where(np.abs(seconds) < 1e11, np.round(seconds * 1000), np.nan)
    with np.errstate(invalid="ignore"):
        return np.datetime64(origin, "ms") + milliseconds.astype("timedelta64[ms]")


def months_since(origin: str, months: np.ndarray) -> np.ndarray:
    """The first days of the months so many after a month."""
    with np.errstate(invalid="ignore"):
        steps = np.where(np.abs(months) < 40_000, np.floor(months), np.nan).astype("timedelta64[M]")
    return (np.datetime64(origin, "M") + steps).astype("datetime64[ms]")


def local_times(header: str, seconds: np.ndarray, zone: str) -> tuple[np.ndarray, Traits]:
    """Instants since 1970 as a clock showed them. R gives no zone when it means that of the computer."""
    instants = since("1970-01-01", seconds)
    if zone and is_zone(zone):
        return pd.DatetimeIndex(instants, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy(), Traits()
    if (offsets := _offsets_from_midnight(seconds)) is None:
        return instants, Traits(unzoned=True)
    if not (shifts := np.unique(offsets[np.isfinite(offsets)])).any():
        return instants, Traits()
    shown = " or ".join(f"UTC{shift / HOUR:+g}" for shift in shifts)
    caution = (
        f"Column {header!r} has no time zone. Its times are all midnight at {shown}, and were read in that zone. "
        "If that is wrong, set `read: {time_zone: ...}`."
    )
    return since("1970-01-01", seconds + offsets), Traits(caution=caution)


def _offsets_from_midnight(seconds: np.ndarray) -> np.ndarray | None:
    """Each instant's offset from UTC, if all are plain dates in one zone and its summer time, and in no other."""
    known = np.isfinite(seconds)
    clock = np.where(known, seconds, np.nan) % DAY
    if not known.any() or (clock[known] % 900).any():
        return None
    first = clock[known][0]
    clock = first + (clock - first + DAY / 2) % DAY - DAY / 2  # so that 23:00 lies next to 00:00
    if np.ptp(clock[known]) > HOUR or len(np.unique(clock[known])) > 2:
        return None
    possible = [
        shift for shift in (-clock, DAY - clock) if _WESTMOST <= np.nanmin(shift) <= np.nanmax(shift) <= _EASTMOST
    ]
    return possible[0] if len(possible) == 1 else None


def check_unzoned(times: pd.Series, month_matters: bool) -> list[str]:
    """Ask for the zone of times in UTC if it could change what the analysis needs; warn if only a month."""
    times = times.dropna()
    west, east = (times + pd.Timedelta(seconds=offset) for offset in (_WESTMOST, _EASTMOST))
    for field, matters in (("year", True), ("month", month_matters)):
        if (doubtful := getattr(west.dt, field) != getattr(east.dt, field)).any():
            rows = row_numbers(times.index[doubtful])
            doubt = f"Column {times.name!r} has no time zone, on which the {field} of {rows} depends."
            if matters:
                raise InputError(f"{doubt} {_ADVICE}")
            return [f"{doubt} It was read as UTC. {_ADVICE}"]
    return []
