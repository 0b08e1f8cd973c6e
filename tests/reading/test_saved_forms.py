"""One logbook, saved in the ways that people save files, must always read the same."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from readers import read_table
from support import r

from cpue_helpers.data.reading import Column

ROLES = [
    Column("year", "year"),
    Column("month", "month"),
    Column("vessel", "label"),
    Column("catch", "amount"),
    Column("effort", positive=True),
]
LOG = pd.DataFrame(
    {
        "date": pd.to_datetime(["1998-01-31", "1998-03-02", "1999-11-05", "2000-12-13", "2001-07-04", "2001-08-20"]),
        "vessel": ["Søstjerne", "007", "NA-12", "São João", "007", "Søstjerne"],
        "catch": [1234.5, 0, 17.25, 2000, 3.125, 1_250_000.5],
        "effort": [1.5, 2, 0.25, 4, 5.5, 6],
    }
)
PLAIN = LOG.to_csv(index=False, lineterminator="\n")


def assert_is_the_logbook(path, **read):
    frame = read_table(path, roles=ROLES, read=read).frame
    assert frame["year"].tolist() == LOG["date"].dt.year.tolist()
    assert frame["month"].tolist() == LOG["date"].dt.month.tolist()
    assert frame["vessel"].tolist() == LOG["vessel"].tolist()
    assert np.array_equal(frame[["catch", "effort"]], LOG[["catch", "effort"]])


def text(**options):
    return LOG.to_csv(index=False, lineterminator="\n", **options)


def grouped(thousands, point):
    catch = [f"{value:,}".translate({ord(","): thousands, ord("."): point}) for value in LOG["catch"]]
    return LOG.assign(catch=catch).to_csv(index=False, sep=";", decimal=point)


def dated(dates):
    return LOG.assign(date=dates).to_csv(index=False)


BODY = PLAIN.split("\n", 1)[1]
TEXTS = {
    "plain": PLAIN,
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no last newline": PLAIN.rstrip(),
    "semicolon and decimal comma": text(sep=";", decimal=","),
    "quoted decimal comma": text(decimal=","),
    "tab": text(sep="\t"),
    "pipe": text(sep="|"),
    "space": text(sep=" "),
    "aligned spaces": text(sep=" ").replace(" 0", "     0").replace("\n", "\n  "),
    "space after comma": text(quoting=1).replace(",", ", "),
    "sep line": "sep=;\n" + text(sep=";"),
    "row names": "date,vessel,catch,effort\n" + "".join(f'"{i}",{row}\n' for i, row in enumerate(BODY.splitlines(), 1)),
    "thousands commas": grouped(",", "."),
    "thousands points": grouped(".", ","),
    "thousands spaces": grouped("\u202f", ","),
    "thousands apostrophes": grouped("'", "."),
    "titles": "Catch and effort, by date\nExported 2020\n\n" + PLAIN,
    "comments": "# made by a script, daily\n" + PLAIN + "# end, at last\n",
    "empty rows and columns": "".join(f",{line},,\n,,,,,,\n" for line in PLAIN.splitlines()),
    "trailing separators": "date,vessel,catch,effort\n" + BODY.replace("\n", ",\n"),
    "totals": PLAIN + "Total,,1253255.375,19.25\n",
    "totals abroad": PLAIN + ",Summe,1253255.375,19.25\n",
    "subtotal": PLAIN.replace("1999-11-05", "1998-12-31,Total,1234.5,3.5\n1999-11-05"),
    "footnote": PLAIN + "Source: the harbour office\n",
    "units row": "date,vessel,catch,effort\n,,kg,h\n" + BODY,
    "units in headers": "Date,Vessel,Catch (kg),Effort [h]\n" + BODY,
    "header case": " DATE ,Vessel, Catch,EFFORT \n" + BODY,
    "header repeated": PLAIN.replace("1999-11-05", "date,vessel,catch,effort\n1999-11-05"),
    "label spaces": PLAIN.replace("São João", " São  João "),
    "decomposed accents": PLAIN.replace("ã", "a\u0303"),
    "note with line break": LOG.assign(note=["a\nb", "", "", "", "", ""]).to_csv(index=False),
    **{
        form: text(date_format=form)
        for form in ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%Y/%m/%d", "%d-%b-%y", "%B %d, %Y", "%Y-%m", "%Y%m"]
    },
    "times": text(date_format="%Y-%m-%dT23:30:00-08:00"),
    "clock": text(date_format="%m/%d/%Y 1:05 PM"),
    "french months": dated(
        ["31 janv. 1998", "2 mars 1998", "5 nov. 1999", "13 déc. 2000", "4 juil. 2001", "20 août 2001"]
    ),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_forms(tmp_path, form):
    (path := tmp_path / "log.csv").write_bytes(TEXTS[form].encode())
    assert_is_the_logbook(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    (path := tmp_path / "log.csv").write_bytes(PLAIN.encode(encoding))
    assert_is_the_logbook(path)


def test_a_file_pasted_from_two_encodings_keeps_one_vessel_one(tmp_path):
    first, second = PLAIN.split("2000-")
    (path := tmp_path / "log.csv").write_bytes(first.encode() + b"2000-" + second.encode("cp1252"))
    assert_is_the_logbook(path)


def test_a_stray_byte_does_not_garble_utf_8(tmp_path):
    (path := tmp_path / "log.csv").write_bytes(
        LOG.assign(note="?").to_csv(index=False).encode().replace(b"?", b"\x81", 1)
    )
    assert_is_the_logbook(path)


@pytest.mark.parametrize(
    ("encoding", "word"), [("cp1251", "Улов"), ("cp932", "漁獲量"), ("cp1250", "Połów"), ("cp1253", "Αλίευμα")]
)
def test_a_header_that_the_study_names_settles_the_code_page(tmp_path, encoding, word):
    (path := tmp_path / "log.csv").write_bytes(f"year,{word}\n2001,5\n".encode(encoding))
    assert read_table(path, columns={"catch": word}).frame["catch"].tolist() == [5]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed(tmp_path, pack):
    (path := tmp_path / "log.csv.packed").write_bytes(pack(PLAIN.encode()))
    assert_is_the_logbook(path)


def test_zipped(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "log.zip", "w") as archive:
        archive.writestr("log.csv", PLAIN)
    assert_is_the_logbook(path)


def test_parquet(tmp_path):
    LOG.to_parquet(path := tmp_path / "log.parquet")
    assert_is_the_logbook(path)


def test_the_one_sheet_with_the_columns_is_found_under_its_title(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "log.xlsx") as book:
        pd.DataFrame({"note": ["about"]}).to_excel(book, sheet_name="Notes")
        LOG.to_excel(book, sheet_name="Tows", index=False, startrow=3, startcol=1)
        book.sheets["Tows"]["A1"] = "Catch by date"
    assert_is_the_logbook(path)
    assert read_table(path).frame.index[0] == 5


def test_workbook_numbers_with_three_decimals_and_merged_years(tmp_path):
    sheet = (book := openpyxl.Workbook()).active
    for row in [("year", "zone", "catch"), (2001, 1.125, 1.234), (None, 2, 5.678), (2002, 2, 9)]:
        sheet.append(row)
    sheet.merge_cells("A2:A3")
    book.save(path := tmp_path / "log.xlsx")
    frame = read_table(path).frame
    assert frame.to_dict("list") == {
        "year": [2001, 2001, 2002],
        "catch": [1.234, 5.678, 9],
        "zone": ["1.125", "2", "2"],
    }


@pytest.mark.parametrize(
    "save",
    [
        "save(other, d, file = {})",
        "saveRDS(d, {})",
        "saveRDS(transform(d, date = as.POSIXct(format(date), tz = 'Pacific/Auckland')), {})",
    ],
)
def test_r_dates_and_factors(tmp_path, save):
    path = tmp_path / "log.rdata"
    r(f"d$date <- as.Date(d$date); other <- data.frame(a = 1); {save.format(repr(path.as_posix()))}; 1", d=LOG)
    assert_is_the_logbook(path)


def test_r_gaps_stay_gaps_and_a_factor_of_numbers_stays_a_factor(tmp_path):
    path = tmp_path / "log.rds"
    r(
        "saveRDS(data.frame(date = as.Date(c('2001-05-05', NA)), code = factor(c(NA, 20)), n = c(1L, NA), s = c(NA, "
        f"'a')), {path.as_posix()!r}); 1"
    )
    frame = read_table(path).frame
    assert frame[["year", "code", "n", "s"]].isna().to_numpy().tolist() == [
        [False, True, False, True],
        [True, False, True, False],
    ]
    assert frame["code"].iloc[1] == "20"
