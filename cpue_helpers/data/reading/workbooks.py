"""Excel and OpenDocument workbooks."""

import io
from collections.abc import Sequence
from datetime import date
from typing import Any

import pandas as pd

from cpue_helpers.core.errors import InputError, listing

from . import headers, workbook_xml
from .options import ReadOptions
from .sheet import Sheet, fittest, named, parsing


def open_sheet(content: bytes, wanted: Sequence[str], options: ReadOptions) -> Sheet:
    """The sheet that is named, or else the visible one that has most of the wanted headers."""
    from python_calamine import CalamineError, CalamineWorkbook, CellError, SheetVisibleEnum

    with parsing("python-calamine", CalamineError, OSError):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    merged_in_ods = workbook_xml.merged_in_ods(content)
    excluded_origins = {True: ("excel",), False: ("excel1904",), None: ()}[workbook_xml.counts_from_1904(content)]

    def load(name: str) -> Sheet:
        with parsing("python-calamine", CalamineError, OSError):
            page = book.get_sheet_by_name(name, load_merged_cells=merged_in_ods is None)
        values = page.to_python(skip_empty_area=False, preserve_errors=True)
        rows = [["#N/A" if isinstance(value, CellError) else _cell_text(value) for value in row] for row in values]
        if options.blank_catch == "zero":  # calamine gives these as empty cells, which would become zeros.
            for row, column in workbook_xml.failed_cells(content, name):
                _put(rows, row, column, "#N/A")
        spans = page.merged_cell_ranges if merged_in_ods is None else merged_in_ods.get(name, [])
        sheet = _table(name, rows, spans, wanted, options)
        sheet.excluded_origins = excluded_origins
        return sheet

    if options.sheet is not None:
        return load(named(options.sheet, book.sheet_names, "sheet"))
    hidden = [page.name for page in book.sheets_metadata if page.visible != SheetVisibleEnum.Visible]
    visible = {name: sheet for name in book.sheet_names if name not in hidden and len((sheet := load(name)).cells)}
    found = {name: list(sheet.cells.columns) for name, sheet in visible.items()}
    if not any(headers.score(header, wanted) for header in found.values()) and (
        fitting := [name for name in hidden if headers.score(list(load(name).cells.columns), wanted)]
    ):
        raise InputError(
            f"Only a hidden sheet has the needed headers: {listing(fitting)}. To read it, set `read: {{sheet: ...}}`."
        )
    sheet = visible[fittest(found, wanted, "sheet")]
    if hidden:
        sheet.notes.append(f"Hidden sheets were not read: {listing(hidden)}.")
    return sheet


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        # The exponent marks a true number, so that 1.234 is never taken for a thousands separator.
        text = repr(value)
        return f"{text}e0" if text[-4:-3] == "." and not text.endswith(".0") else text.removesuffix(".0")
    return value.isoformat() if isinstance(value, date) else str(value)


def _put(rows: list[list[str]], row: int, column: int, text: str) -> None:
    if row < len(rows) and column < len(rows[row]):
        rows[row][column] = text


def _fill_down(rows: list[list[str]], spans: Sequence[workbook_xml.Span]) -> dict[int, list[int]]:
    """Copy each merged cell to the rows that it spans. Returns the numbers of those rows, by column."""
    filled: dict[int, list[int]] = {}
    for (top, left), (bottom, _) in spans:
        for row in range(top + 1, min(bottom + 1, len(rows))):
            if left < len(rows[top]) and rows[top][left]:
                rows[row][left] = rows[top][left]
                filled.setdefault(left, []).append(row + 1)
    return filled


def _table(
    name: str, rows: list[list[str]], spans: Sequence[workbook_xml.Span], wanted: Sequence[str], options: ReadOptions
) -> Sheet:
    filled, format = _fill_down(rows, spans), f"workbook, sheet {name!r}"
    top = options.header_row - 1 if options.header_row else headers.header_position(rows[:100], wanted)
    if top >= len(rows):
        return Sheet(pd.DataFrame(), format)
    sheet = Sheet(pd.DataFrame(rows[top + 1 :], range(top + 2, len(rows) + 1), rows[top], dtype="str"), format)
    for column, numbers in filled.items():
        sheet.traits(rows[top][column]).merged = numbers
    return sheet
