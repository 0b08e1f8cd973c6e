"""Merged cells, hidden sheets and failed formulas."""

import zipfile

import openpyxl
import pytest
from readers import read_table

from cpue_helpers import InputError
from cpue_helpers.data.reading import Column

ROLES = [Column("year", "year"), Column("vessel", "label"), Column("catch", "amount")]
HEADER = ("year", "vessel", "catch")


def xlsx(path, merged=(), hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(path / "log.xlsx")
    return path / "log.xlsx"


def ods(path, rows):
    """A cell is a value, a value and the rows that it spans, or None if it is covered. The table starts at C3."""

    def cell(value):
        if value is None:
            return "<table:covered-table-cell/>"
        value, span = value if isinstance(value, tuple) else (value, 1)
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        opening = f'<table:table-cell office:value-type={kind} table:number-rows-spanned="{span}">'
        return f"{opening}<text:p>{value}</text:p></table:table-cell>"

    margin = '<table:table-cell table:number-columns-repeated="2"/>'
    body = f'<table:table-row table:number-rows-repeated="2">{margin}</table:table-row>'
    body += "".join(f"<table:table-row>{margin}{''.join(map(cell, row))}</table:table-row>" for row in rows)
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    with zipfile.ZipFile(path / "log.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="Log">{body}'
            "</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return path / "log.ods"


@pytest.mark.parametrize("blank_catch", ["missing", "zero"])
@pytest.mark.parametrize("kind", ["xlsx", "ods"])
def test_merged_labels_fill_down_and_a_merged_catch_is_asked_about(tmp_path, kind, blank_catch):
    if kind == "xlsx":
        rows = [HEADER, (2001, 17, 5), (None, None, 6), (None, "b", None), (2002, "b", 7)]
        path = xlsx(tmp_path, ["A2:A4", "B2:B3", "C3:C4"], Log=rows)
    else:
        path = ods(tmp_path, [HEADER, ((2001, 3), (17, 2), 5), (None, None, (6, 2)), (None, "b", None), (2002, "b", 7)])
    with pytest.raises(InputError, match=f"'catch' has numbers merged down into row {4 if kind == 'xlsx' else 6}"):
        read_table(path, roles=ROLES, read={"blank_catch": blank_catch})
    once, each = (
        read_table(path, roles=ROLES, read={"blank_catch": blank_catch, "merged_numbers": rule}).frame
        for rule in ("once", "each")
    )
    assert once.to_numpy().tolist() == [[2001, "17", 5], [2001, "17", 6], [2002, "b", 7]]
    assert each["catch"].tolist() == [5, 6, 6, 7]


def test_a_hidden_sheet_is_read_only_when_named(tmp_path):
    old = [(*HEADER, "effort"), (2001, "a", 99, 1)]
    path = xlsx(tmp_path, hidden=["Old"], New=[HEADER, (2001, "a", 5)], Old=old)
    assert read_table(path).frame["catch"].tolist() == [5]
    assert read_table(path, read={"sheet": "old"}).frame["catch"].tolist() == [99]
    with pytest.raises(InputError, match="Only a hidden sheet.*Old"):
        read_table(xlsx(tmp_path, hidden=["Old"], Cover=[("About",), ("nothing",)], Old=old))


def test_a_failed_formula_is_not_a_blank(tmp_path):
    rows = [HEADER, (2001, "a", 5), (2002, "a", None), (2003, "a", "#DIV/0!"), (2004, "a", "=1+1")]
    path = xlsx(tmp_path, Notes=[("About",)], Log=rows)
    frame = read_table(path, roles=ROLES, read={"blank_catch": "zero"}).frame
    assert frame["catch"].to_dict() == {2: 5, 3: 0}
