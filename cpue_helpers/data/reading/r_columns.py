"""The columns of an R data frame, by their classes."""

from typing import Any

import numpy as np
import pandas as pd

from . import clocks
from .r_objects import RValue
from .sheet import Traits, Typed, unreadable

_ATOMIC = ("LGL", "INT", "REAL", "STR")


def row_count(frame: RValue) -> int:
    """Plain row names are stored as NA and their count."""
    names = frame.attributes.get("row.names")
    if names is None:
        return 0
    compact = names.type == "INT" and len(names.vector) == 2 and np.isnan(names.floats[0])
    return abs(int(names.vector[1])) if compact else len(names.vector)


def of_frame(frame: RValue, time_zone: str | None) -> list[Typed]:
    """Its columns. One that holds several, such as a matrix, gives `name.part` for each."""
    rows = row_count(frame)
    return [column for header, value in frame.items for column in _columns(header, value, rows, time_zone)]


def _columns(header: str, value: RValue, rows: int, time_zone: str | None) -> list[Typed]:
    if value.inherits("data.frame"):
        return [(f"{header}.{part}", values, traits) for part, values, traits in of_frame(value, time_zone)]
    if value.inherits("POSIXlt"):
        return [(header, _calendar_dates(value, rows), Traits())]
    if value.inherits("sfc_POINT"):
        points = np.array([point.floats[:2] for _, point in value.items]).reshape(rows, 2)
        return [(f"{header}.x", points[:, 0], Traits()), (f"{header}.y", points[:, 1], Traits())]
    # lubridate's periods keep their hours and minutes apart from the vector, which holds only the seconds.
    if value.type not in _ATOMIC or value.inherits("Period") or not rows or len(value.vector) % rows:
        return [unreadable(header, rows, f"an R {(value.words('class') or ['list'])[0]}")]
    values, traits = _atomic(header, value, time_zone)
    if (width := len(values) // rows) == 1:
        return [(header, values, traits)]
    parts = _matrix_headers(value, width)
    return [(f"{header}.{part}", values[i * rows : (i + 1) * rows], traits) for i, part in enumerate(parts)]


def _matrix_headers(matrix: RValue, width: int) -> list[Any]:
    names = matrix.attributes["dimnames"].items[-1][1] if "dimnames" in matrix.attributes else None
    return list(names.vector if names and names.type == "STR" and len(names.vector) == width else range(1, width + 1))


def _atomic(header: str, value: RValue, time_zone: str | None) -> tuple[Any, Traits]:
    if value.inherits("POSIXct"):
        return clocks.local_times(header, value.floats, time_zone or (value.words("tzone") or [""])[0])
    if value.inherits("Date"):
        return clocks.since("1970-01-01", value.floats * clocks.DAY), Traits()
    if value.inherits("factor"):
        codes, levels = pd.factorize(value.attributes["levels"].vector)
        chosen = np.append(-1, codes)[np.ma.filled(value.vector, 0)]
        return pd.Categorical.from_codes(chosen, [str(level) for level in levels]), Traits()
    if value.inherits("integer64"):  # bit64 keeps 64-bit integers in the bytes of doubles.
        whole = np.ascontiguousarray(value.vector, np.float64).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min), Traits()
    if value.inherits("haven_labelled"):
        return _labelled(value)
    if value.inherits("difftime"):
        unit = "".join(value.words("units"))
        return value.floats, Traits(caution=f"Column {header!r} is a duration in {unit}.", unit=unit)
    return _plain(value), Traits()


def _plain(value: RValue) -> Any:
    if value.type == "STR":
        return pd.array(value.vector, dtype="str")
    if value.type == "REAL":
        return value.floats
    gaps, values = np.ma.getmaskarray(value.vector), np.ma.getdata(value.vector)
    return pd.arrays.BooleanArray(values, gaps) if value.type == "LGL" else pd.arrays.IntegerArray(values, gaps)


def _labelled(value: RValue) -> tuple[Any, Traits]:
    """A column that haven brought from Stata or SPSS, with its value labels and codes for missing values."""
    values, attributes = pd.Series(_plain(value)), value.attributes
    unknown = values.isin(attributes["na_values"].vector if "na_values" in attributes else [])
    if "na_range" in attributes:
        unknown |= values.between(*attributes["na_range"].floats).fillna(False)
    names = (
        dict(zip(attributes["labels"].vector, attributes["labels"].words("names"))) if "labels" in attributes else {}
    )
    return values.mask(unknown).array, Traits(value_labels=names, unknown=list(np.flatnonzero(unknown) + 1))


def _calendar_dates(value: RValue, rows: int) -> np.ndarray:
    """POSIXlt holds the fields of the local clock, so it needs no zone."""
    fields = {name: np.resize(part.floats, rows) for name, part in value.items if part.type in ("INT", "REAL")}
    months = 12 * (fields["year"] - 70) + fields["mon"]
    seconds = (fields["mday"] - 1) * clocks.DAY + fields["hour"] * clocks.HOUR + fields["min"] * 60 + fields["sec"]
    return clocks.months_since("1970-01", months) + (clocks.since("1970-01-01", seconds) - np.datetime64("1970-01-01"))
