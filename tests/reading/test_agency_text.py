"""Text files as agencies publish them: stacked, zipped, with subtotals, blanks and a spreadsheet's errors."""

import zipfile

import pandas as pd
import pytest
from readers import notes, read_table
from support import r, real, said

from cpue_helpers import InputError
from cpue_helpers.data.reading import Column
from cpue_helpers.data.records import origin_of

YEARLY = [Column("year", "year"), Column("catch", "amount")]
ZERO = {"blank_catch": "zero"}
EXCHANGE = """RecordType,Year,HaulNo,Age
CA,2009,1,2
RecordType,Year,HaulNo,Month,Distance,ShootLat,ShootLong,StatRec
HH,2009,1,1,3500,52.5,-9.0000,34E1
HH,2009,2,2,-9,-9,-9.0,35E1
RecordType,Year,HaulNo,SpecCode,TotalNo
HL,2009,1,164712,-9
HL,2009,2,164712,
HL,2009,2,164744,16
"""


@pytest.fixture
def read(tmp_path):
    def read(content, roles=None, **options):
        (path := tmp_path / "log.csv").write_bytes(content.encode())
        return read_table(path, roles=roles, **options)

    return read


@pytest.mark.parametrize("options", [{"sheet": "hh"}, {"header_row": 3}, {}])
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_one_of_several_stacked_tables(read, options, delimiter):
    table = read(EXCHANGE.replace(",", delimiter), read=options)
    assert table.frame[["Distance", "ShootLong"]].fillna(0).to_dict() == {
        "Distance": {4: 3500, 5: 0},
        "ShootLong": {4: -9, 5: 0},
    }
    assert table.frame["StatRec"].tolist() == ["34E1", "35E1"]
    assert origin_of(table).format.endswith("table 'HH'") and not table.warnings


def test_a_stacked_header_may_be_retyped(read):
    table = read(EXCHANGE.replace("RecordType,Year,HaulNo,Month", "record type,Year,HaulNo,Month"))
    assert table.frame["Distance"].isna().to_dict() == {4: False, 5: True}


def test_stacked_tables_that_fit_alike_are_asked_about(read):
    with pytest.raises(InputError, match="CA, HH, HL.*sheet"):
        read(EXCHANGE, YEARLY[:1])
    with pytest.raises(InputError, match="no sheet 'XX'.*CA, HH, HL"):
        read(EXCHANGE, read={"sheet": "XX"})


def test_exchange_files_joined_end_to_end_give_all_their_rows(read):
    assert read(EXCHANGE * 2, read={"sheet": "HH"}).frame.index.tolist() == [4, 5, 13, 14]


def test_minus_nine_is_unknown_in_datras_only(read):
    table = read(EXCHANGE, YEARLY, columns={"catch": "TotalNo"}, read=ZERO)
    assert table.frame["catch"].to_dict() == {8: 0, 9: 16}
    assert read("year,depth\n2001,-9\n").frame["depth"].tolist() == [-9]


def test_stacked_tables_without_record_types_are_numbered(read):
    content = "year,effort\n2001,1\n\nyear,catch\n2001,5\n"
    assert read(content, YEARLY).frame["catch"].to_dict() == {5: 5}
    assert said(read(content, YEARLY), "several tables", "not 1 (from row 1)")
    assert read(content, read={"sheet": 1}).frame["effort"].tolist() == [1]


def test_a_header_repeated_in_another_order_is_refused(read):
    with pytest.raises(InputError, match="row 3, with its columns in another order"):
        read("catch,effort\n5,1\neffort,catch\n1,5\n")


def test_header_row_past_the_first_megabyte(read):
    preamble = "a long remark, by the agency, on its data\n" * 40_000
    assert read(preamble + "year;catch\n2001;5\n", YEARLY, read={"header_row": 40_001}).frame["catch"].to_dict() == {
        40_002: 5
    }
    with pytest.raises(InputError, match="No header row"):
        read("year,catch\n2001,5\n", read={"header_row": 10**12})


def test_a_zip_of_one_table_and_its_papers(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "log.zip", "w") as archive:
        for name in ("data/", "README", "data/Disclaimer_2010.txt", "Fields.pdf", ".DS_Store", "LICENSE.txt"):
            archive.writestr(name, "")
        archive.writestr("data/log.txt", "year,catch\n2001,5\n")
    assert read_table(path).frame["catch"].tolist() == [5]
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("licence_holders.csv", "year,catch\n2001,6\n")
    with pytest.raises(InputError, match="holds 2 files"):
        read_table(path)


@pytest.mark.parametrize("error", ["#¡DIV/0!", "#¿NOMBRE?", "#WERT!", "#ДЕЛ/0!", "#Н/Д", "#NV", "#PUUTTUU!", "Err:502"])
def test_a_spreadsheets_error_is_missing_and_never_zero(read, error):
    content = f"year,catch,zone\n2001,5,#A\n2002,{error},#1\n2003,7,{error}\n2004,8,#1\n"
    frame = read(content, [*YEARLY, Column("zone", "label")], read=ZERO).frame
    assert frame.to_numpy().tolist() == [[2001, 5, "#A"], [2004, 8, "#1"]]


def test_blank_catches_as_zeros(read):
    content = "year,catch,cod,width\n2001,5,,\n2002,,1,2\n2003,NA,1,2\n2004,-999,1,2\n2005,?,1,2\n"
    roles = [*YEARLY, Column("cod", "amount", catch=True), Column("width", "amount", gaps=True)]
    table = read(content, roles, read={**ZERO, "missing": -999})
    assert table.frame.fillna(-1).to_numpy().tolist() == [[2001, 5, 0, -1], [2002, 0, 1, 2], [2003, 0, 1, 2]]
    assert "In column 'catch', 2 blanks became zero: none caught." in notes(table)
    assert read(content, YEARLY, read={**ZERO, "missing": [-999, "NA"]}).frame["year"].tolist() == [2001, 2002]
    assert read(content, YEARLY, read={"missing": -999}).frame["year"].tolist() == [2001]


def test_a_catch_that_is_blank_throughout_gets_a_warning(read):
    assert said(read("year,effort,catch\n2001,1,\n2002,1,\n", YEARLY, read=ZERO), "'catch' holds no number")


def test_a_blank_catch_does_not_make_a_record_look_like_a_note(read):
    assert read("year,catch\n2001,5\n2002,\n2003,\nSource: us\n", YEARLY, read=ZERO).frame["catch"].tolist() == [
        5,
        0,
        0,
    ]
    content = "year,vessel,catch\n2001,Soma,\n2001,Anna,2\n2002,Anna,3\n"
    assert read(content, YEARLY, read=ZERO).frame["catch"].tolist() == [0, 2, 3]


@pytest.mark.parametrize("roles", [None, [*YEARLY, Column("effort")]])
def test_subtotals_without_effort(read, roles):
    content = "date,catch,effort\n1-May-20,3,1\n2-May-20,4,1\nStatweek 05/1,7,{}\n8-May-20,5,\n9-May-20,6,1\n"
    table = read(content.format(""), roles)
    assert table.frame.dropna()["catch"].tolist() == [3, 4, 6]
    assert said(table, "1 row left out: a subtotal", "row 4")
    with pytest.raises(InputError, match="not a date.*row 4"):
        read(content.format(2), roles)


@pytest.mark.parametrize(
    ("x", "taken"),
    [([1, 2, 3, 4], False), ([3, 1, 4, 2], False), (list("abcd"), False)]
    + [([-73.5, -74, -73, -72.5], True), ([130, 135, 140, 145], True), ([40001, 40007, 40020, 40100], True)],
)
def test_a_column_called_x_is_a_position_only_if_its_values_fit(read, x, taken):
    assert ("x" in read("X,year,catch\n" + "".join(f"{value},2001,1\n" for value in x), None).roles) == taken


def test_an_alias_is_taken_only_if_it_holds_numbers(read):
    roles = [*YEARLY, Column("area", need="optional", aliases=("size",))]
    assert "area" in read("size,year,catch\n3,2001,1\n", roles).frame
    assert "'size' was not used as area" in read("size,year,catch\nlarge,2001,1\n", roles).warnings[0]


def test_station_codes_among_numbers_are_labels(read):
    stations = [*map(str, range(1, 40)), *(f"N{i}" for i in range(12))]
    frame = read("year,station\n" + "".join(f"2001,{station}\n" for station in stations)).frame
    assert frame["station"].tolist() == stations


@pytest.mark.parametrize(("sheet", "column"), [("HH", "Distance"), ("HL", "HLNoAtLngt"), ("CA", "IndWgt")])
def test_a_real_exchange_file_matches_r(sheet, column):
    path = real("datras_exchange.zip")
    expected = r(f"""zip <- {path.as_posix()!r}; lines <- readLines(unz(zip, unzip(zip, list = TRUE)$Name[1]))
        at <- grep("^{sheet},", lines); x <- read.csv(text = lines[c(at[1] - 1, at)])${column}
        data.frame(first = at[1], rows = length(at), total = sum(x[x != -9], na.rm = TRUE))""")
    frame = read_table(path, read={"sheet": sheet}).frame
    assert [frame.index[0], len(frame), frame[column].sum()] == pytest.approx(expected.iloc[0].tolist())


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("dfo_longline_sets", "Hook count"),
        ("dfo_longline_catch", "Catch count (pieces)"),
        ("halibut_cpue", "U"),
        ("scallop_cpue", "Dredge_Hours"),
    ],
)
def test_real_tables_match_pandas(name, column):
    expected = pd.read_csv(path := real(f"{name}.csv"), encoding="cp1252")[column]
    assert read_table(path).frame[column].fillna(-1).tolist() == pytest.approx(expected.fillna(-1).tolist())


@pytest.mark.parametrize(
    "text",
    [
        "year,value,flag\n2001,1.5,the catch and the effort by vessel\n2002,0.5,the catch and the effort by vessel\n",
        "parameter,mu,tau2\nbeta,0.7,0.1\nbeta,0.8,0.2\n",
        "beta,se_beta,accepted\n0.7,0.1,Y\n0.8,0.2,Y\n",
    ],
)
def test_words_in_cells_are_not_taken_for_headers(text, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    frame = read_table(tmp_path / "t.csv").frame
    assert (list(frame), len(frame)) == (text.split("\n")[0].split(","), 2)
