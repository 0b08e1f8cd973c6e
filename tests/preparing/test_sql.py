"""Queries: what their joins did, what their errors say, and that a stranger's SQL reaches nothing but its tables."""

import time

import duckdb
import pandas as pd
import pytest
from readers import notes
from support import flagged, said

from cpue_helpers import InputError, read_table, standardize
from cpue_helpers.core import limits
from cpue_helpers.data.preparing import sql_worker

TOWS = pd.DataFrame({"trip": [1, 1, 2, 3], "Catch (kg)": [1.0, 2, 3, 4], "effort": 1.0})
TRIPS = pd.DataFrame({"trip": [1, 2, 3], "year": [2001, 2002, 2002]})
JOIN = 'select year, "Catch (kg)" as catch, effort from tows {} trips using (trip)'


def run(sql, trips=TRIPS):
    return read_table({"tables": {"tows": TOWS, "trips": trips}, "sql": sql}, read={"duplicates": "keep"})


def test_a_whole_join_is_counted_and_raises_nothing():
    table = run(JOIN.format("join"))
    assert table.frame.groupby("year")["catch"].sum().tolist() == [3, 7] and not table.warnings
    assert "Joining tows to trips: 4 and 3 rows give 4 pairs." in notes(table)
    assert table.steps["records"].tolist() == [4, 3, 4]


@pytest.mark.parametrize(
    ("sql", "trips", "words", "flag"),
    [
        (JOIN.format("join"), TRIPS[:2], "1 row of tows have no match, and are not used", "join loses rows"),
        (JOIN.format("join"), pd.concat([TRIPS, TRIPS[:1]]), "4 and 4 rows give 6 pairs", "join multiplies rows"),
        (
            JOIN.format("left join"),
            pd.concat([TRIPS, TRIPS[2:]]),
            "Some rows of tows are repeated",
            "join multiplies rows",
        ),
        (
            "with t as (select * from trips where trip < 3) " + JOIN.format("join").replace("trips", "t"),
            TRIPS,
            "1 row of tows",
            "join loses rows",
        ),
    ],
)
def test_a_join_that_loses_or_multiplies_rows_is_reported(sql, trips, words, flag):
    table = run(sql, trips)
    assert said(table, words) or said(table, "Rows of both tables are repeated")
    assert flag in flagged(standardize(table.frame))


@pytest.mark.parametrize(
    ("sql", "words"),
    [
        ("select cach from tows", ['"cach"', 'The columns of tows are: trip, "Catch (kg)", effort']),
        ("selct 1", ["syntax error"]),
        ("select * from tow", ["may see only: tows, trips"]),
        ("select * from tows where trip > 9", ["gives no rows"]),
    ],
)
def test_an_error_is_plain_and_lists_the_columns(sql, words):
    with pytest.raises(InputError) as error:
        run(sql)
    assert all(word in str(error.value) for word in words) and "\n" not in str(error.value)


def test_text_among_numbers_is_traced_to_its_file_and_line(tmp_path):
    (tmp_path / "log.csv").write_text("year,kg,note\n2001,1,a\n2001,2,b\n2002,lots,c\n")
    with pytest.raises(InputError, match="`derive: catch` failed.*log.csv: Column 'kg' holds text.* row 4"):
        read_table(tmp_path / "log.csv", derive={"catch": "kg * 2"})


@pytest.mark.parametrize(
    "sql",
    [
        "select * from read_csv('{secret}')",
        "select * from '{secret}'",
        "select (select content from read_text('{secret}')) as x",
        'with "{secret}" as (select * from "{secret}") select * from "{secret}"',
        "select * from glob('{folder}/*')",
        "select * from query('select 1')",
        "copy tows to '{folder}/out.csv'",
        "attach '{folder}/out.db'",
        "load json",
        "set memory_limit = '90GB'",
        "pragma version",
        "select 1; select 2",
        "select current_setting('memory_limit')",
        "select * from duckdb_settings()",
        "select * from information_schema.tables",
        "select random() as catch from tows",
    ],
)
def test_sql_sees_only_its_tables(tmp_path, sql):
    (secret := tmp_path / "secret.csv").write_text("word\nswordfish\n")
    connection = sql_worker.connect(100)
    with pytest.raises((sql_worker.Refused, duckdb.Error)):
        sql_worker.vet(sql_worker.parsed(connection, sql.format(secret=secret, folder=tmp_path)), ["tows"])
    assert [path.name for path in tmp_path.iterdir()] == ["secret.csv"]


@pytest.mark.parametrize(
    "sql",
    [
        "select * from read_csv('{secret}')",
        "copy (select 1) to '{folder}/out.csv'",
        "set enable_external_access = true",
        "load '{secret}'",
    ],
)
def test_duckdb_itself_is_locked_behind_the_vetting(tmp_path, sql):
    (secret := tmp_path / "secret.csv").write_text("word\nswordfish\n")
    connection = sql_worker.connect(100)
    for each in (connection, connection.cursor()):  # One runs the query, and the other counts its joins.
        with pytest.raises(duckdb.Error, match="(?i)disabled|locked"):
            each.execute(sql.format(secret=secret, folder=tmp_path))
    assert [path.name for path in tmp_path.iterdir()] == ["secret.csv"]


def test_queries_and_expressions_go_through_the_guards(tmp_path):
    (secret := tmp_path / "secret.csv").write_text("word\nswordfish\n")
    with pytest.raises(InputError, match=r"may not call read_csv\(\)"):
        run(f"select * from read_csv('{secret}')")
    with pytest.raises(InputError, match=r"`derive: x` failed. It may not call read_text\(\)"):
        read_table(TOWS, derive={"x": f"select content from read_text('{secret}')"})
    with pytest.raises(InputError, match="one value for each row"):
        read_table(TOWS, derive={"x": "unnest([1, 2])"})


@pytest.mark.parametrize(
    ("limit", "value", "sql", "words"),
    [
        ("SQL_SECONDS", 1, "select sum(range) from range(100000000000)", "over 1 seconds"),
        ("SQL_MEGABYTES", 60, "select list(range) from range(60000000)", "over 60 MB"),
        ("SQL_MEGABYTES", 60, "select length(repeat('x', 600000000 + trip)) from tows", "over 60 MB"),
        ("ROWS", 1000, "select * from range(2000)", "over 1,000 rows"),
    ],
)
def test_memory_time_and_rows_are_capped(monkeypatch, limit, value, sql, words):
    monkeypatch.setattr(limits, limit, value)
    start = time.monotonic()
    with pytest.raises(InputError, match=words):
        run(sql)
    assert time.monotonic() - start < 100  # not a measure of speed: without the cap, the first runs for minutes
