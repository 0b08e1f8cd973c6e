"""Splitting delimited text into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from .. import limits
from ..errors import InputError
from ..preparing.records import row_numbers
from . import headers
from .options import ReadOptions

_DELIMITERS = {"tab": "\t", ";": ";", ",": ",", "|": "|", "space": " "}
_LOOK_AHEAD = 100  # rows searched for the header


def split(text: str, wanted: Sequence[str], options: ReadOptions) -> tuple[pd.DataFrame, str, list[str]]:
    """The cells under the header as text, indexed by line number; the delimiter's name; and warnings."""
    limits.at_most(text.count("\n"), limits.ROWS, "rows", "Aggregate the records, or split the years.")
    head = text[:1_000_000].split("\n")[: max(_LOOK_AHEAD, options.header_row or 0)]
    declared = re.match(r'"?sep=(.)', head[0], re.IGNORECASE)
    names = [name for name, mark in _DELIMITERS.items() if declared and mark == declared[1]] or list(_DELIMITERS)
    names = [options.delimiter] if options.delimiter else names
    name = max(names, key=lambda name: _merit(_sample(head, name), wanted, name))
    rows = _sample(head, name)
    top = options.header_row - 1 if options.header_row else headers.header_position(rows, wanted)
    if top >= len(rows) or not any(rows[top]):
        raise InputError("No header row was found. The file must have column names, then one record a row.")
    header, body = rows[top], "".join(text.split("\n", top + 1)[top + 1 :]).rstrip("\n") + "\n"
    if _has_row_names(header, rows[top + 1 :]):
        header = ["", *header]
    cells, warnings = _quickly(body, name, len(header), top + 2), list[str]()
    if cells is None:
        cells, warnings = _carefully(body, name, len(header), top + 2)
    return cells.set_axis(header, axis="columns"), name, warnings


def _reader(lines: Sequence[str], name: str, strict: bool) -> Iterator[list[str]]:
    if name == "space":
        lines = [line.replace("\t", " ").strip() + "\n" for line in lines]
    return csv.reader(lines, delimiter=_DELIMITERS[name], skipinitialspace=True, strict=strict)


def _sample(lines: Sequence[str], name: str) -> list[list[str]]:
    return [next(_reader([line[:100_000]], name, strict=False), []) for line in lines]


def _merit(rows: list[list[str]], wanted: Sequence[str], name: str) -> tuple[int, bool, float]:
    top = headers.header_position(rows, wanted)
    widths = [len(row) - len(rows[top]) for row in rows[top + 1 :] if row]
    regular = max(Counter(w for w in widths if w in (0, 1)).values(), default=0) / max(len(widths), 1)
    splits = len(rows[top]) > 1
    return (
        headers.score(rows[top], wanted) if splits or len(wanted) < 2 else 0,
        splits and name != "space",
        regular * splits,
    )


def _has_row_names(header: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """R's write.table puts row numbers first, with no header above them."""
    rows = [row for row in rows if row]
    if not rows or not all(len(row) == len(header) + 1 and row[0].isdigit() and row[-1] for row in rows):
        return False
    numbers = [int(row[0]) for row in rows]
    return len(set(numbers)) == len(numbers) and not 1800 < numbers[0] <= numbers[-1] < 2200


def _quickly(body: str, name: str, width: int, first: int) -> pd.DataFrame | None:
    """A regular file through Arrow; None if any line needs a closer look."""
    mark = _DELIMITERS[name]
    if name == "space" or f'{mark} "' in body or body.count('"') % 2:
        return None
    names = [str(i) for i in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            io.BytesIO(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=mark, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != body.count("\n"):
        return None
    return table.to_pandas().set_axis(pd.RangeIndex(first, first + table.num_rows))


def _carefully(body: str, name: str, width: int, first: int) -> tuple[pd.DataFrame, list[str]]:
    rows, numbers, short, line = [], [], [], first
    try:
        for row in _reader([text + "\n" for text in body.split("\n")[:-1]], name, strict=False):
            spanned = [cell for cell in row if "\n" in cell]
            if any(cell.count(_DELIMITERS[name]) >= width - 1 or cell.endswith("\n") for cell in spanned):
                raise csv.Error
            if row and row[0].startswith("#") and len(row) != width:
                row = [" ".join(row)]
            if any(cell.strip() for cell in row[width:]) or (name == "space" and 1 < len(row) < width):
                raise InputError(
                    f"Row {line} has {len(row)} fields, but the header has {width}. Quote values that hold the "
                    "delimiter (a decimal comma too) and write NA for gaps, or set `read: {delimiter: ...}`."
                )
            if 1 < len(row) < width:
                short.append(line)
            rows.append(row[:width] + [""] * (width - len(row)))
            numbers.append(line)
            line += 1 + sum(cell.count("\n") for cell in spanned)
    except csv.Error:
        raise InputError(f'A quotation mark (") in row {line} is never closed. Remove it, or close it.') from None
    warnings = []
    if 0 < len(short) < len(rows) - 1:
        where = row_numbers(pd.Index(short))
        warnings = [f"There are fewer fields than headers in {where}. Check that no value moved a column to the left."]
    return pd.DataFrame(rows, numbers, range(width), dtype="str"), warnings
