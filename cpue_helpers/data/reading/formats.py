"""Opening any supported file as a sheet of cells under their headers."""

from collections.abc import Callable, Sequence

from cpue_helpers.core.errors import InputError

from . import datras, decoding, delimited, parquet, r_objects, r_tables, statistical, workbooks
from .options import ReadOptions
from .sheet import Sheet

Opener = Callable[[bytes, Sequence[str], ReadOptions], Sheet]
_OPENERS: list[tuple[Callable[[bytes], bool], Opener]] = [
    (decoding.is_workbook, workbooks.open_sheet),
    (parquet.recognizes, parquet.open_sheet),
    (r_objects.recognizes, r_tables.open_sheet),
    (statistical.recognizes, statistical.open_sheet),
]


def _opener(content: bytes) -> Opener | None:
    return next((opener for recognizes, opener in _OPENERS if recognizes(content)), None)


def is_binary(content: bytes) -> bool:
    """Whether the content is in a known format other than text."""
    return _opener(content) is not None


def open_sheet(content: bytes, wanted: Sequence[str], expected: Sequence[str], options: ReadOptions) -> Sheet:
    """The table in a file. `wanted` headers pick its header row, sheet or object; `expected` labels its code page."""
    if not content or content.isspace():
        raise InputError("It is empty. Export the data again.")
    if (opener := _opener(content)) is None:
        text, inferred = decoding.decode(content, options.encoding, [*wanted, *expected])
        sheet = delimited.open_sheet(text, wanted, options)
        sheet.warnings[:0] = inferred
    else:
        sheet = opener(content, wanted, options)
    datras.clear_codes(sheet, options)
    return sheet
