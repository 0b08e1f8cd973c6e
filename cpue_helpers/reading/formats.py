"""Opening any supported file as a sheet of cells under their headers."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..errors import InputError, listing, suggest
from ..preparing import labels
from . import decoding, delimited, headers
from .options import ReadOptions

_DELIMITER_NAMES = {",": "comma", ";": "semicolon", "|": "pipe"}


@dataclass
class Sheet:
    """Cells indexed by the row number that the user sees. Those of a text file or workbook are all text."""

    cells: pd.DataFrame
    format: str
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def is_binary(content: bytes) -> bool:
    """Whether the content is a workbook, Parquet or R data."""
    return decoding.is_workbook(content) or content.startswith(b"PAR1") or _is_r(content)


def _is_r(content: bytes) -> bool:
    return content.startswith((b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0", b"A\n3\n", b"A\n2\n"))


def open_sheet(content: bytes, wanted: Sequence[str], expected: Sequence[str], options: ReadOptions) -> Sheet:
    """The table in a file. `wanted` headers pick its header row, sheet or object; `expected` labels its code page."""
    if not content.strip():
        raise InputError("It is empty. Export the data again.")
    if not is_binary(content):
        text, inferred = decoding.decode(content, options.encoding, [*wanted, *expected])
        cells, delimiter, cautions = delimited.split(text, wanted, options)
        return Sheet(
            cells,
            f"{_DELIMITER_NAMES.get(delimiter, delimiter)}-separated text",
            delimiter,
            warnings=inferred + cautions,
        )
    opener = _workbook if decoding.is_workbook(content) else _r_data if _is_r(content) else _parquet
    try:
        return opener(content, wanted, options)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(f"It is damaged, locked or of a kind that cannot be read ({error}). Save it as CSV.") from None


def _choose(
    names: Sequence[str], load: Callable[[str], pd.DataFrame], chosen: str | None, wanted: Sequence[str], option: str
) -> tuple[str, pd.DataFrame]:
    if chosen is not None:
        found = [name for name in names if labels.key(name) == labels.key(chosen)]
        if not found:
            raise InputError(f"It has no {option} {chosen!r}. {suggest(chosen, names)}")
        return found[0], load(found[0])
    tables = {name: table for name in names if len(table := load(name))}
    scores = {name: headers.score([str(header) for header in table.columns], wanted) for name, table in tables.items()}
    best = [name for name in tables if scores[name] == max(scores.values())]
    if not best:
        raise InputError(f"It has no {option} that holds a table with records.")
    if len(best) > 1:
        raise InputError(f"Several {option}s could hold the data: {listing(best)}. Set `read: {{{option}: ...}}`.")
    return best[0], tables[best[0]]


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        # The exponent marks a true number, so that 1.234 is never taken for a thousands separator.
        text = repr(value)
        return text[:-2] if text.endswith(".0") else text + "e0" * (text[-4:-3] == ".")
    return value.isoformat() if isinstance(value, date) else str(value)


def _workbook(content: bytes, wanted: Sequence[str], options: ReadOptions) -> Sheet:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def load(name: str) -> pd.DataFrame:
        sheet = book.get_sheet_by_name(name)
        rows = [[_cell_text(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
            for row in rows[top + 1 : bottom + 1]:  # A label merged downwards belongs to every row it spans.
                row[left : left + 1] = rows[top][left : left + 1]
        top = options.header_row - 1 if options.header_row else headers.header_position(rows[:100], wanted)
        if top >= len(rows):
            return pd.DataFrame()
        return pd.DataFrame(rows[top + 1 :], range(top + 2, len(rows) + 1), rows[top], dtype="str")

    name, cells = _choose(book.sheet_names, load, options.sheet, wanted, "sheet")
    return Sheet(cells, f"workbook, sheet {name!r}")


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    limits.at_most(len(frame), limits.ROWS, "rows", "Aggregate the records, or split the years.")
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).rename(columns=str)


def _parquet(content: bytes, wanted: Sequence[str], options: ReadOptions) -> Sheet:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    limits.at_most(file.metadata.num_rows, limits.ROWS, "rows", "Aggregate the records, or split the years.")
    return Sheet(_numbered(file.read().to_pandas(ignore_metadata=True, date_as_object=False)), "Parquet")


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _r_date(days: Any, attributes: Mapping[str, Any]) -> Any:
    return pd.to_datetime(_floats(days), unit="D").to_numpy()


def _r_time(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    zone = str(np.ravel(attributes.get("tzone", [""]))[0]) or "UTC"
    return pd.to_datetime(_floats(seconds), unit="s", utc=True).tz_convert(zone).tz_localize(None).to_numpy()


def _r_factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
    return pd.Categorical.from_codes(np.ma.filled(codes, 0) - 1, [str(level) for level in attributes["levels"]])


def _r_data(content: bytes, wanted: Sequence[str], options: ReadOptions) -> Sheet:
    import rdata

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _r_date, "POSIXct": _r_time}
    classes |= {"factor": _r_factor, "ordered": _r_factor}
    with warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")
        found = rdata.conversion.convert(
            parsed, classes, default_encoding=options.encoding or parsed.extra.encoding or "utf-8"
        )
    objects = found if isinstance(found, dict) else {"": found}
    frames = {str(name): value for name, value in objects.items() if isinstance(value, pd.DataFrame)}
    name, cells = _choose(list(frames), frames.__getitem__, options.object, wanted, "object")
    return Sheet(_numbered(cells), f"R data, object {name!r}" if name else "R data")
