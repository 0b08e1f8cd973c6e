"""Splitting delimited text into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from cpue_helpers.core.errors import InputError, listing
from cpue_helpers.core.tables import row_numbers

from . import headers, stacked
from .options import ReadOptions
from .sheet import Sheet, check_rows, fittest, named

_DELIMITERS = {"tab": "\t", ";": ";", ",": ",", "|": "|", "space": " "}
_DELIMITER_NAMES = {",": "comma", ";": "semicolon", "|": "pipe"}
_LOOK_AHEAD = 100  # rows searched for the header
_FEWEST_ROWS, _SAMPLE = 5, 5_000  # short and full ones, to compare their values


def open_sheet(text: str, wanted: Sequence[str], options: ReadOptions) -> Sheet:
    """The cells under the header as text, indexed by line number."""
    check_rows(lines := text.count("\n"))
    declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    names = [name for name, mark in _DELIMITERS.items() if declared and mark == declared[1]] or list(_DELIMITERS)
    names = [options.delimiter] if options.delimiter else names
    skipped = (options.header_row or 1) - 1
    text = _after(text, skipped) if skipped <= lines else ""
    head = text[:1_000_000].split("\n", _LOOK_AHEAD)[:_LOOK_AHEAD]
    samples = {name: _sample(head, name) for name in names}
    tops = {name: 0 if options.header_row else headers.header_position(samples[name], wanted) for name in names}
    merits = {name: _merit(samples[name], tops[name], wanted, name) for name in names}
    # Split at its spaces, a sentence in a cell can pass for headers. Few rows then have as many words as it has.
    is_spaced = merits.get("space", (0, False, 0))[2] > 0.9 and tops.get("space", 0) <= min(tops.values())
    if any((known or not is_spaced) and splits and regular > 0.9 for known, splits, regular in merits.values()):
        merits.pop("space", None)
    name = max(merits, key=merits.__getitem__)
    top, header = tops[name], samples[name][tops[name]]
    if not any(header):
        raise InputError("No header row was found. The file must have column names, then one record a row.")
    tables = stacked.tables(text, skipped + 1, header, lambda line: _sample([line], name)[0])
    if len(tables) > 1 or any(table.blocks[0].line == skipped + top + 1 for table in tables.values()):
        return _one_of(tables, name, wanted, options)
    return _sheet(stacked.Stacked(header, [stacked.HeadedLines(skipped + top + 1, _after(text, top + 1))]), name)


def _after(text: str, lines: int) -> str:
    """The text without its first lines."""
    start = 0
    for _ in range(lines):
        start = text.find("\n", start) + 1 or len(text)
    return text[start:]


def _one_of(tables: dict[str, stacked.Stacked], name: str, wanted: Sequence[str], options: ReadOptions) -> Sheet:
    """One of several stacked tables: that which is named, starts at `header_row`, or best fits the wanted headers."""
    if options.sheet is not None:
        chosen = named(options.sheet, list(tables), "sheet")
    elif options.header_row:
        chosen = next(iter(tables))
    else:
        chosen = fittest({key: table.header for key, table in tables.items()}, wanted, "sheet")
    sheet = _sheet(tables[chosen], name)
    if others := [f"{key} (from row {table.blocks[0].line})" for key, table in tables.items() if key != chosen]:
        sheet.format += f", table {chosen!r}"
        remark = f"It holds several tables. Table {chosen} was read, and not {listing(others)}."
        if options.sheet is None and chosen.isdigit():  # With no record type, the others may be more of the same.
            sheet.warnings.append(f"{remark} Set `read: {{sheet: ...}}` to choose, or give them one header.")
        else:
            sheet.notes.append(remark)
    return sheet


def _sheet(table: stacked.Stacked, name: str) -> Sheet:
    header, parts, short = table.header, [], list[int]()
    if _has_row_names(header, _sample(table.blocks[0].body[:1_000_000].split("\n", _LOOK_AHEAD)[:_LOOK_AHEAD], name)):
        header = ["", *header]
    for block in table.blocks:
        body = block.body if block.body.endswith("\n") and block.body[-2:] != "\n\n" else block.body.rstrip("\n") + "\n"
        if (cells := _quickly(body, name, len(header), block.line + 1)) is None:
            cells, lines = _carefully(body, name, header, block.line + 1)
            short += lines
        parts.append(cells.set_axis(header, axis="columns"))
    sheet = Sheet(pd.concat(parts), f"{_DELIMITER_NAMES.get(name, name)}-separated text", name)
    if short:
        evidence = f"There are fewer fields than headers in {row_numbers(pd.Index(short))}."
        if doubt := _shifted(sheet.cells, short):
            sheet.shifted = f"{evidence} {doubt}"
        else:
            sheet.warnings.append(f"{evidence} Check that no value moved a column to the left.")
    return sheet


def _shifted(cells: pd.DataFrame, short: Sequence[int]) -> str:
    """Why the values of some `short` rows may have moved to the left; or nothing, if they look like the others."""
    is_short = cells.index.isin(short)
    full = cells[~is_short & (cells.iloc[:, 1:] != "").any(axis="columns")]
    if len(full) <= 1 < len(short):
        return (
            f"No row reaches {cells.columns[-1]!r}, so there may be one header too many, and values under the "
            "wrong headers."
        )
    if min(len(full), len(short)) < _FEWEST_ROWS:
        return ""
    own, usual = (
        rows.head(_SAMPLE).apply(lambda column: pd.to_numeric(column.str.replace(",", "."), errors="coerce"))
        for rows in (cells[is_short], full)
    )

    def fit(values: pd.Series, column: int) -> float:
        """The share of some values that are like those of a column in the full rows."""
        known = usual.iloc[:, column]
        return float((values.between(*known.quantile([0.05, 0.95])) if known.count() else values.isna()).mean())

    for i in range(cells.shape[1] - 1):
        if (values := own.iloc[:, i]).count() and fit(values, i) < 0.25 and fit(values, i + 1) > 0.6:
            return f"Their values under {cells.columns[i]!r} are like the other rows' {cells.columns[i + 1]!r}."
    return ""


def _reader(lines: Sequence[str], name: str, strict: bool) -> Iterator[list[str]]:
    if name == "space":
        lines = [line.replace("\t", " ").strip() + "\n" for line in lines]
    return csv.reader(lines, delimiter=_DELIMITERS[name], skipinitialspace=True, strict=strict)


def _sample(lines: Sequence[str], name: str) -> list[list[str]]:
    return [next(_reader([line[:100_000]], name, strict=False), []) for line in lines]


def _merit(rows: list[list[str]], top: int, wanted: Sequence[str], name: str) -> tuple[int, bool, float]:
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
    if name == "space" or ('"' in body and (f'{mark} "' in body or body.count('"') % 2)):
        return None
    names = [str(i) for i in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=mark, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != body.count("\n"):
        return None
    return table.to_pandas().set_axis(pd.RangeIndex(first, first + table.num_rows))


def _carefully(body: str, name: str, header: Sequence[str], first: int) -> tuple[pd.DataFrame, list[int]]:
    """The cells, and the lines that end before the last header that has a name."""
    width, last = len(header), max(i for i, each in enumerate(header) if each.strip() or not i)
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
            if 1 < len(row) <= last:
                short.append(line)
            rows.append(row[:width] + [""] * (width - len(row)))
            numbers.append(line)
            line += 1 + sum(cell.count("\n") for cell in spanned)
    except csv.Error:
        raise InputError(f'A quotation mark (") in row {line} is never closed. Remove it, or close it.') from None
    return pd.DataFrame(rows, numbers, range(width), dtype="str"), short
