"""An ambiguous or faulty file gets a message with the cause, the row, and the option that settles it."""

import gzip

import pandas as pd
import pytest
from readers import read_table

from cpue_helpers import InputError
from cpue_helpers.core import limits
from cpue_helpers.data.reading import Column
from cpue_helpers.data.records import selection

YEARLY = [Column("year", "year"), Column("catch", "amount")]
MONTHLY = [*YEARLY, Column("month", "month")]


@pytest.fixture
def read(tmp_path):
    def read(content, roles=YEARLY, **options):
        (path := tmp_path / "log.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, roles=roles, **options)

    return read


@pytest.mark.parametrize(
    ("content", "message", "option", "catches"),
    [
        ("year;catch\n2001;1.234\n2002;987\n", "'1.234'.*row 2.*decimal", {"decimal": ","}, [1234, 987]),
        ('year,catch\n2001,"1,234"\n2002,987\n', "'1,234'.*decimal", {"decimal": "."}, [1234, 987]),
        ("year,catch\n2001,5\n2002,-999\n", "negative in row 3: '-999'.*missing", {"missing": [-999]}, [5]),
        ("year,catch\n2001,5\n2002,lost\n", "not a number in row 3: 'lost'.*missing", {"missing": ["lost"]}, [5]),
        ("date,catch\n01/02/03,1\n04/05/06,2\n", "order.*row 2.*date_order", {"date_order": "ymd"}, [1, 2]),
    ],
)
def test_the_named_option_settles_it(read, content, message, option, catches):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, read=option).frame["catch"].tolist() == catches


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("year,catch\n", "no records"),
        ("year,cathc\n2001,5\n", "no column for 'catch'. Did you mean 'cathc'"),
        ("year,catch,Catch ,CATCH\n2001,5,6,7\n".replace("year,catch", "year,Catch"), "several headers"),
        ("year,catch\n2001,5,5\n2002,6\n", "Row 2 has 3 fields"),
        ('year,catch,note\n2001,5,"open\n2002,6,b\n2003,7,c\n', "row 2 is never closed"),
        ('year,catch,note\n2001,5,"open\n2002,6,b\n2003,7,shut"\n', "row 2 is never closed"),
        ("year;catch\n2001;1,5\n2002;2.5\n2003;3,5\n", "decimal mark ','.*row 3"),
        ("year,catch\n2001,inf\n", "row 2"),
        ("year,catch\n2001,1\n2002,1\n20003,1\n", "not a year in row 4"),
        ("year,catch\n98,1\n99,1\n0,1\n", "two centuries"),
        ("date,catch\n13/01/2001,1\n01/13/2001,1\n", "row [23]"),
        ("date,catch\n2001-02-30,1\n", "not a date.*row 2"),
        (b"\x00\x01\x02binary" * 50 + b"x" * 2000, "known format"),
        (gzip.compress(b"year,catch\n2001,5\n", mtime=0)[:-6], "could not read it"),
        (b"PAR1 and no more", "damaged"),
        (b"RDX3\nX\nshort", "damaged"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=f"^log.csv: .*{message}"):
        read(content)


def test_day_and_month_order_is_asked_for_only_when_it_matters(read):
    content = "date,catch\n01/02/2001,1\n03/04/2002,2\n"
    assert read(content).frame["year"].tolist() == [2001, 2002]
    assert "month" not in read(content, [*YEARLY, Column("month", "month", "extra")]).frame
    with pytest.raises(InputError, match="date_order"):
        read(content, MONTHLY)
    assert read(content, MONTHLY, read={"date_order": "mdy"}).frame["month"].tolist() == [1, 3]


def test_another_column_shows_the_decimal_mark(read):
    assert read("year;catch;effort\n2001;1.234;2,5\n").frame["catch"].tolist() == [1234]
    assert read("year;catch;effort\n2001;1.234;2.5\n").frame["catch"].tolist() == [1.234]


@pytest.mark.parametrize("gap", ["", "NA", "n/a", "NaN", "NULL", "#N/A", "-", ".", "#DIV/0!"])
def test_a_gap_costs_its_row_and_is_counted(read, gap):
    table = read(f"year,catch\n2001,5\n2002,{gap}\n2003,7\n")
    assert table.frame.index.tolist() == [2, 4]
    assert table.warnings == ("log.csv: 1 row left out: catch is missing (row 3).",)
    assert table.account["count"].tolist() == [3, 1, 2]


def test_codes_in_a_covariate(read):
    roles = [*YEARLY, Column("depth")]
    with pytest.raises(InputError, match="code for a missing value in row 3"):
        read("year,catch,depth\n2001,5,100\n2002,6,-999\n", roles)
    with pytest.raises(InputError, match="may hold a code"):
        read("year,catch,depth\n2001,5,100\n2002,6,9999\n", roles)
    assert not read("year,catch,depth\n2001,5,-101\n2002,6,-99\n", roles).warnings


def test_duplicates_are_reported_and_dropped_only_on_request(read):
    content = "year,catch\n2001,5\n2002,6\n2001,5\n"
    assert len(read(content).frame) == 3
    assert "(row 4)" in read(content).warnings[0]
    assert read(content, read={"duplicates": "drop"}).frame.index.tolist() == [2, 3]


def test_fishing_years(read):
    assert read("year,catch\n1998/99,1\n1999-00,1\n2000/2001,1\n").frame["year"].tolist() == [1998, 1999, 2000]
    for content in ("date,catch\n2001-09-30,1\n2001-10-01,2\n", "year,month,catch\n2001,Sep,1\n2001,10,2\n"):
        assert read(content, read={"year_start_month": 10}).frame["year"].tolist() == [2000, 2001]
    with pytest.raises(InputError, match="needs dates or a month"):
        read("year,catch\n2001,1\n", read={"year_start_month": 10})


def test_labels(read):
    rows = ["10", "10.0", "010", "Cod end", "COD END", "Cod end", "None", "Total Eclipse", "Soma", "NA", "1.1", "1.10"]
    content = "year,catch,zone\n" + "".join(f"2001,{i},{label}\n" for i, label in enumerate(rows))
    roles = [*YEARLY, Column("zone", "label")]
    assert read(content, roles).frame["zone"].tolist() == ["10", "10", "010", *["Cod end"] * 3, *rows[6:9], *rows[10:]]
    assert "NA" in read(content, roles, read={"not_missing": "NA"}).frame["zone"].tolist()


def test_an_unlabelled_total_is_not_a_record(read):
    table = read("catch\n3\n5\n8\n2\n7\n25\n", [Column("catch", "amount")])
    assert table.frame["catch"].sum() == 25
    assert "totals row" in table.warnings[0]


def test_where(read):
    content = "date,gear,catch\n2001-01-15,Trawl,1\n2002-01-15,trawl ,2\n2002-01-16,line,oops\n2003-01-15,,4\n"
    assert read(content, where={"gear": "TRAWL"}).frame["catch"].tolist() == [1, 2]
    assert read(content, where={"gear": ["trawl", ""], "year": [2002, 2003]}).frame["catch"].tolist() == [2, 4]
    with pytest.raises(InputError, match="no row has. Did you mean 'Trawl'"):
        read(content, where={"gear": "trwal"})
    assert "'seine', which no row has" in read(content, where={"gear": ["trawl", "seine"]}).warnings[0]


def test_two_sheets_that_both_fit_are_asked_about(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "log.xlsx") as book:
        for year in (2001, 2002):
            pd.DataFrame({"year": [year], "catch": [1]}).to_excel(book, sheet_name=str(year))
    with pytest.raises(InputError, match="2001, 2002.*sheet"):
        read_table(path)
    assert read_table(path, read={"sheet": 2002}).frame["year"].tolist() == [2002]


def test_limits_apply_before_parsing(read, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 10)
    with pytest.raises(InputError, match="Too many rows"):
        read("year,catch\n" + "2001,1\n" * 20)
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    with pytest.raises(InputError, match="Too many bytes"):
        read(gzip.compress(b"0" * 100_000))


def test_a_header_that_may_be_an_optional_column_is_mentioned(read):
    records = selection(read("year,catch,Effort_hours\n2001,5,2\n", None), [*YEARLY, Column("effort", need="optional")])
    assert "'Effort_hours' was not used" in records.warnings[0].text


def test_total_is_a_label_where_it_fills_a_column_or_is_selected(read):
    assert len(read("year,catch,kind\n2001,5,Total\n2002,6,Total\n").frame) == 2
    by_sex = "year,catch,sex\n2001,2,F\n2001,3,M\n2001,5,Total\n"
    assert read(by_sex).frame["catch"].tolist() == [2, 3]
    assert read(by_sex, where={"sex": "total"}).frame["catch"].tolist() == [5]


def test_a_row_id_is_refused_as_a_factor_before_its_labels_are_tidied(read):
    content = "year,catch,tow\n" + "".join(f"2001,1,T{i}\n" for i in range(50))
    with pytest.raises(InputError, match="Too many levels in column 'tow': 50.*row id"):
        read(content, [*YEARLY, Column("tow", "auto", levels=20)])
