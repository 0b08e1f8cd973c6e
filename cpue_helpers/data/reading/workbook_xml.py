"""What calamine does not tell of a workbook: its date system, OpenDocument's merged cells, and formulas that failed."""

import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from .decoding import UNPACKING_ERRORS
from .sheet import parsing

Cell = tuple[int, int]  # row and column, from 0
Span = tuple[Cell, Cell]

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


def _member(content: bytes, name: str) -> bytes:
    """A part of a zipped workbook; empty if there is none."""
    if not content.startswith(b"PK"):
        return b""
    with parsing("Python's zipfile", *UNPACKING_ERRORS):
        archive = zipfile.ZipFile(io.BytesIO(content))
        return archive.read(name) if name in archive.namelist() else b""


def counts_from_1904(content: bytes) -> bool | None:
    """Whether an .xlsx or .ods workbook numbers its days from 1904. None for the binary formats."""
    if xml := _member(content, "xl/workbook.xml"):
        return re.search(rb"""date1904=["'](1|true)""", xml) is not None
    if xml := _member(content, "content.xml"):
        return re.search(rb"null-date[^>]*1904-01-01", xml) is not None
    return None


def _ods_cells(xml: bytes) -> Iterator[tuple[str, Cell, ElementTree.Element]]:
    """Each cell's sheet, place and element. A run of equal cells or rows is given once."""
    sheet, row = "", 0
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        if event == "start" and element.tag == f"{_TABLE}table":
            sheet, row = element.get(f"{_TABLE}name", ""), 0
        elif event == "end" and element.tag == f"{_TABLE}table-row":
            column = 0
            for cell in element:
                yield sheet, (row, column), cell
                column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            row += int(element.get(f"{_TABLE}number-rows-repeated", 1))
            element.clear()


def merged_in_ods(content: bytes) -> dict[str, list[Span]] | None:
    """The cells of an OpenDocument workbook that are merged downwards, by sheet. None for an Excel workbook."""
    if not (xml := _member(content, "content.xml")):
        return None
    spans: dict[str, list[Span]] = {}
    if b"number-rows-spanned" in xml:
        for sheet, (row, column), cell in _ods_cells(xml):
            if (height := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                spans.setdefault(sheet, []).append(((row, column), (row + height - 1, column)))
    return spans


def failed_cells(content: bytes, sheet: str) -> list[Cell]:
    """The cells of an .ods sheet that hold an error, and those of an .xlsx whose formula was never calculated."""
    if xml := _member(content, "content.xml"):
        return [place for name, place, cell in _ods_cells(xml) if name == sheet and cell.get(_CALC_TYPE) == "error"]
    failed = []
    if xml := _xlsx_sheet(content, sheet):
        for _, element in ElementTree.iterparse(io.BytesIO(xml)):
            if element.tag.endswith("}row"):
                failed += [_place(cell.attrib["r"]) for cell in element if _has_failed(cell) and "r" in cell.attrib]
                element.clear()
    return failed


def _xlsx_sheet(content: bytes, sheet: str) -> bytes:
    if not (book := _member(content, "xl/workbook.xml")):
        return b""
    entry = next(entry for entry in ElementTree.fromstring(book).iterfind(".//{*}sheet") if entry.get("name") == sheet)
    key = next(value for name, value in entry.items() if name.endswith("}id"))
    links = ElementTree.fromstring(_member(content, "xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    return _member(content, target[1:] if target.startswith("/") else f"xl/{target}")


def _has_failed(cell: ElementTree.Element) -> bool:
    return cell.find("{*}f") is not None and not cell.findtext("{*}v") and cell.get("t") != "str"


def _place(reference: str) -> Cell:
    """C7 as (6, 2)."""
    letters = re.sub(r"\d", "", reference)
    column = sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))
    return int(reference[len(letters) :]) - 1, column - 1
