"""Stata, SAS and SPSS files, with their dates, value labels and codes for missing values."""

import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import InputError

from . import clocks
from .options import ReadOptions
from .sheet import Sheet, Traits, Typed, check_rows, parsing, typed_sheet


@dataclass(frozen=True)
class _Format:
    program: str
    reader: str  # pyreadstat's function
    start: bytes  # a pattern for the first bytes
    takes: tuple[str, ...] = ("encoding", "user_missing")


_FORMATS = [
    _Format("Stata", "read_dta", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00"),
    _Format("SAS", "read_sas7bdat", rb"\0{12}\xc2\xea\x81\x60"),
    _Format("SAS", "read_xport", rb"HEADER RECORD\*{7}LIB", ("encoding",)),
    _Format("SPSS", "read_sav", rb"\$FL[23]@"),
    _Format("SPSS", "read_por", rb"(?s).{40}ASCII SPSS PORT FILE", ()),
]
# A date is a number with a display format. For each program: such formats, their origin, and the seconds in a unit.
_SAS_DAYS = (
    "DATE|DAY|DDMMYY|DOWNAME|[BE]8601DA|EURDF|IS8601DA|JUL|MINGUO|MMDDYY|MMYY|MON|NENGO|NLDATE|QTR|WEEK|WORDDAT|YEAR|YY"
)
_DATES: dict[str, list[tuple[str, str, float]]] = {
    "Stata": [("%-?t[cC]", "1960-01-01", 0.001), ("%-?t?d", "1960-01-01", clocks.DAY)],
    "SAS": [
        ("DATETIME|DATEAMPM|DT[A-Z]|[BE]8601D[NTXZ]|EURDFDT|IS8601D[NTZ]|MDYAMPM|NLDATM", "1960-01-01", 1),
        (_SAS_DAYS, "1960-01-01", clocks.DAY),
    ],
    "SPSS": [("[AEJS]?DATE|MOYR|QYR|WKYR|YMDHMS", "1582-10-14", 1)],
}
_STATA_PERIODS = {"w": 52, "m": 12, "q": 4, "h": 2}  # in a year


def _format(content: bytes) -> _Format | None:
    return next((format for format in _FORMATS if re.match(format.start, content)), None)


def recognizes(content: bytes) -> bool:
    """Whether the content is a data file of one of the three programs."""
    return _format(content) is not None


def open_sheet(content: bytes, wanted: Sequence[str], options: ReadOptions) -> Sheet:
    """The file's one table."""
    format, warnings = _format(content), []
    assert format is not None
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f"It is a file of {format.program}, which needs the formats extra. Run `pip install pyreadstat` (or "
            "install the suite as `.[formats]`), or save it as CSV."
        ) from None
    with parsing("pyreadstat", UnicodeError, pyreadstat.ReadstatError):
        try:
            frame, facts = _read(content, format, options.encoding)
        except (UnicodeError, pyreadstat.ReadstatError):
            if options.encoding:
                raise
            frame, facts = _read(content, format, "cp1252")
            warnings = ["Its text was read as cp1252. If names look wrong, set `read: {encoding: ...}`."]
    sheet = typed_sheet(
        [_column(values, facts, format.program) for _, values in frame.items()], f"{format.program} data"
    )
    sheet.warnings += warnings
    return sheet


def _read(content: bytes, format: _Format, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    settings = {name: value for name, value in (("encoding", encoding), ("user_missing", True)) if name in format.takes}
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch) / "table").write_bytes(content)
        read = getattr(pyreadstat, format.reader)
        if (rows := read(str(path), metadataonly=True, **settings)[1].number_rows) is not None:
            check_rows(rows)
        return read(str(path), disable_datetime_conversion=True, **settings)


def _column(values: pd.Series, facts: Any, program: str) -> Typed:
    header = str(values.name)
    unknown = values.isin(facts.missing_user_values.get(header, []))  # Stata's and SAS's .a to .z
    for codes in facts.missing_ranges.get(header, []):  # SPSS's
        unknown |= values.between(codes["lo"], codes["hi"])
    values = values.mask(unknown)
    traits = Traits(unknown=list(np.flatnonzero(unknown) + 1), value_labels=facts.variable_value_labels.get(header, {}))
    if facts.readstat_variable_types[header] == "string":
        return header, values.astype("str"), traits
    # Through text, a float stored in four bytes is 14.3 and not 14.300000190734863.
    single = facts.readstat_variable_types[header] == "float"
    numbers = (values.to_numpy(np.float32).astype(str) if single else values.to_numpy()).astype(float)
    return header, _dated(numbers, facts.original_variable_types.get(header) or "", program), traits


def _dated(numbers: np.ndarray, display: str, program: str) -> np.ndarray:
    """The numbers as dates, if they are displayed as dates."""
    if program == "Stata" and (period := re.match("%-?t([wmqh])", display)):
        if period[1] == "w":
            years = clocks.months_since("1960-01", numbers // 52 * 12)
            return years + (clocks.since("1960-01-01", numbers % 52 * 7 * clocks.DAY) - np.datetime64("1960-01-01"))
        return clocks.months_since("1960-01", numbers * 12 / _STATA_PERIODS[period[1]])
    for pattern, origin, seconds in _DATES[program]:
        if re.match(pattern, display if program == "Stata" else display.upper()):
            return clocks.since(origin, numbers * seconds)
    return numbers
