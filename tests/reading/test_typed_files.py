"""Parquet, Stata, SAS and SPSS."""

import sys
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
from readers import read_table

from cpue_helpers import InputError
from cpue_helpers.data.reading import Column, layout

YEARLY = [Column("year", "year"), Column("catch", "amount")]
MONTHLY = [*YEARLY, Column("month", "month")]
ZERO = {"blank_catch": "zero"}


def test_parquet_types(tmp_path):
    columns = {
        "date": pa.array(pd.to_datetime(["2000-12-31 23:30"] * 2, utc=True)),
        "catch": [Decimal("1.234")] * 2,
        "vessel": [2**60 + 1, None],
        "tags": [[1], [2, 3]],
        "shape": [b"\xff\x01", b"\xff\x02"],
        "where": [{"x": 1}, {"x": 2}],
    }
    pyarrow.parquet.write_table(pa.table(columns), path := tmp_path / "log.parquet")
    frame = read_table(path).frame
    assert frame.columns.tolist() == ["year", "month", "catch", "vessel", "date"]
    assert frame.iloc[0].tolist()[:4] == [2000, 12, 1.234, str(2**60 + 1)] and frame["date"].iloc[0].day == 31
    assert read_table(path, read={"time_zone": "Europe/Oslo"}).frame["year"].tolist() == [2001, 2001]
    with pytest.raises(InputError, match="'tags' holds values of type list"):
        read_table(path, columns={"effort": "tags"})


def test_rows_that_differ_only_in_a_list_are_no_duplicates(tmp_path):
    pd.DataFrame({"catch": [1, 1], "tags": [[1], [2]]}).to_parquet(path := tmp_path / "log.parquet")
    assert len(read_table(path, read={"duplicates": "drop"}).frame) == 2


@pytest.mark.parametrize("writer", ["write_dta", "write_sav", "write_xport", "write_por"])
def test_dates_numbers_and_text(tmp_path, writer):
    dates = [date(1959, 12, 31), date(2001, 1, 1), date(2002, 7, 4)]
    log = pd.DataFrame({"date": dates, "kg": [1.234, 0, np.nan], "vessel": ["007", "Anna", "Anna"]})
    getattr(pyreadstat, writer)(log, str(path := tmp_path / "log"))
    frame = read_table(path, columns={"catch": "kg"}, roles=[*MONTHLY, Column("vessel", "label")]).frame
    assert frame.to_numpy().tolist() == [[1959, pytest.approx(1.234), 12, "007"], [2001, 0, 1, "Anna"]]


@pytest.mark.parametrize(
    ("unit", "version"), [("td", 114), ("tc", 117), ("tw", 118), ("tm", 118), ("tq", 118), ("th", 119)]
)
def test_stata_dates(tmp_path, unit, version):
    log = pd.DataFrame(
        {"date": pd.to_datetime(["1958-01-01", "2020-07-20"]), "kg": np.float32([14.3, 2]), "vessel": "Sø"}
    )
    log.to_stata(path := tmp_path / "log.dta", convert_dates={"date": unit}, version=version, write_index=False)
    frame = read_table(path, columns={"catch": "kg"}).frame
    assert frame[["year", "month", "catch", "vessel"]].to_numpy().tolist() == [
        [1958, 1, 14.3, "Sø"],
        [2020, 7, 2, "Sø"],
    ]


def test_a_sas_number_without_a_format_may_have_come_from_any_program(tmp_path):
    pyreadstat.write_xport(pd.DataFrame({"date": [14976.0], "catch": [1.0]}), str(path := tmp_path / "log.xpt"))
    with pytest.raises(InputError, match="1940 as Excel's.*2001 as SAS's"):
        read_table(path)
    assert read_table(path, read={"date_origin": "sas"}).frame["year"].tolist() == [2001]


@pytest.mark.parametrize("writer", ["write_dta", "write_sav"])
def test_value_labels_name_labels_and_leave_numbers(tmp_path, writer):
    log = pd.DataFrame({"year": 2001, "month": [1, 2, 2], "kg": [0, 5, 77], "vessel": [1, 2, 3], "bait": [1, 2, 1]})
    names = {
        "month": {1: "styczen", 2: "luty"},
        "kg": {0: "none", 77: "not weighed"},
        "vessel": {1: "Maria", 2: "Maria"},
        "bait": {1: "squid", 2: "herring"},
    }
    getattr(pyreadstat, writer)(log, str(path := tmp_path / "log"), variable_value_labels=names)
    keys = {"columns": {"catch": "kg"}, "where": {"bait": ["squid", "herring"]}}
    with pytest.raises(InputError, match=r"77 \('not weighed'\).*missing"):
        read_table(path, **keys)
    assert read_table(path, read={"missing": [77]}, **keys).frame["catch"].isna().tolist() == [False, False, True]
    table = read_table(path, read={"not_missing": [77]}, **keys)
    assert table.frame.drop(columns="year").to_dict("list") == {
        "catch": [0, 5, 77],
        "month": [1, 2, 2],
        "vessel": ["Maria (1)", "Maria (2)", "3"],
        "bait": ["squid", "herring", "squid"],
    }


@pytest.mark.parametrize(
    ("writer", "code", "declared"),
    [
        ("write_sav", 88.0, {"missing_ranges": {"kg": [{"lo": 80, "hi": 90}]}}),
        ("write_dta", "a", {"missing_user_values": {"kg": ["a"]}}),
    ],
)
def test_a_declared_code_is_missing_and_never_zero(tmp_path, writer, code, declared):
    log = pd.DataFrame({"year": [2001, 2002, 2003], "kg": [5.0, code, np.nan]})
    getattr(pyreadstat, writer)(log, str(path := tmp_path / "log"), **declared)
    frame = read_table(path, columns={"catch": "kg"}, roles=YEARLY, read=ZERO).frame
    assert frame.to_numpy().tolist() == [[2001, 5], [2003, 0]]


@pytest.mark.parametrize("start", [b"<stata_dta><header>", b"$FL2@(#) SPSS", b"\0" * 12 + b"\xc2\xea\x81\x60"])
def test_a_cut_file_is_called_damaged(tmp_path, start):
    (path := tmp_path / "log").write_bytes(start)
    with pytest.raises(InputError, match="damaged"):
        read_table(path)


def test_without_the_formats_extra_the_refusal_says_how_to_get_it(tmp_path, monkeypatch):
    pyreadstat.write_sav(pd.DataFrame({"year": [2000.0], "catch": [1.0]}), str(path := tmp_path / "log.sav"))
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match="file of SPSS.*pip install pyreadstat"):
        read_table(path)


@pytest.mark.parametrize("columns", ["a", "ab", "abc", "c"])
def test_duplicate_rows_are_those_that_pandas_finds(columns):
    rng = np.random.default_rng(1)
    values = {"a": [0.0, -0.0, 0.1, np.nan, np.inf, -np.inf, np.pi], "b": 2**60 + np.arange(9), "c": list("xyz")}
    cells = pd.DataFrame({name: rng.choice(values[name], 200) for name in columns})
    assert (layout.duplicated(cells) == cells.duplicated()).all()
