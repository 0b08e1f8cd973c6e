"""Each key that turns tables into records, on small files whose answers can be counted by hand."""

import numpy as np
import pandas as pd
import pytest
from readers import read_table
from support import flagged, said

from cpue_helpers import InputError, simulate, standardize, survey_index
from cpue_helpers.core.masking import Mask
from cpue_helpers.data import privacy
from cpue_helpers.data.preparing.path import by_year
from cpue_helpers.data.reading import Column
from cpue_helpers.data.records import origin_of, selection

ROLES = [Column("year", "year"), Column("catch", "amount"), Column("effort", positive=True)]
LOG = "year,vessel,depth,effort,catch\n2001,Ada,50,1,10\n2001,Bo,150,2,20\n2002,Ada,,1,30\n2003,Cy,300,1,40\n"
LONG = """year,ship,haul,effort,species,sex,catch
2001,X,1,2,cod,F,3
2001,X,1,2,cod,M,4
2001,X,1,2,ling,F,9
2001,Y,1,5,ling,M,1
2002,X,1,3,Cod,M,6
"""
HAULS = "Year,Ship,Haul,effort,valid\n2001,x,1.0,2,V\n2001,Y,1,5,V\n2001,Y,2,7,V\n2002,X,1,3,I\n"
KEY = {"haul": ["ship", "haul"]}


@pytest.fixture
def file(tmp_path):
    def write(text, name="log.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return str(tmp_path / name)

    return write


def test_files_are_stacked_by_header_each_in_its_own_style(file, tmp_path):
    file("year,vessel,catch,effort\n2001,Ada,1.5,1\n2001,Bo,2,\n", "log_9.csv")
    file("Title\nEFFORT;Catch;Vessel;Year\n2;1.234,5;ADA;2002\n", "log_10.csv")
    file("locked", "~$log_1.csv")
    table = read_table(str(tmp_path / "*log_*.csv"), roles=[*ROLES, Column("vessel", "label"), Column("file", "label")])
    assert table.frame["catch"].tolist() == [1.5, 1234.5] and table.frame["vessel"].nunique() == 1
    assert table.frame["file"].tolist() == ["log_9.csv", "log_10.csv"] and len(origin_of(table).history.files) == 2
    assert said(table, "effort is missing (row 3 of log_9.csv)")


def test_a_year_may_come_from_the_files_name(file):
    files = [file("catch,effort\n1,1\n", f"{year}/log.csv") for year in (2001, 2002)]
    assert read_table(files, derive={"year": "file[:4]::int"}, roles=ROLES).frame["year"].tolist() == [2001, 2002]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("year,catch (t),effort\n2002,1,1\n", "different units: kg in a.csv, t in b.csv"),
        ("year,weight,effort\n2002,1,1\n", "no column for 'catch' in b.csv"),
        ("year,catch,effort\n2002,1,1\n2002,oops,1\n", "b.csv: Column 'catch' holds text .* row 3"),
    ],
)
def test_files_that_do_not_fit_together(file, second, message):
    with pytest.raises(InputError, match=message):
        read_table([file("year,catch (kg),effort\n2001,1,1\n", "a.csv"), file(second, "b.csv")], roles=ROLES)


def test_files_that_overlap_or_are_listed_twice_or_are_absent(file, tmp_path):
    first, second = file(LOG, "a.csv"), file(LOG, "b.csv")
    assert said(read_table([first, second]), "4 duplicate rows", "2 of b.csv")
    assert len(read_table([first, second], read={"duplicates": "drop"}).frame) == 4
    for given, message in (([first, first], "listed twice"), (str(tmp_path / "x*.csv"), "No file fits")):
        with pytest.raises(InputError, match=message):
            read_table(given)


@pytest.mark.parametrize(
    ("where", "catches"),
    [
        ({"depth": {"min": 50, "max": 150}}, [10, 20]),
        ({"depth": {"min": 151}}, [40]),
        ({"depth": {"not": [50]}}, [20, 30, 40]),
        ({"depth": {"not": [""]}}, [10, 20, 40]),
        ({"vessel": {"not": ["ada"]}}, [20, 40]),
        ({"year": ["1990-2001", 2003]}, [10, 20, 40]),
        ({"year": "2002-2003"}, [30, 40]),
        ({"year": {"min": 2002}, "vessel": "Ada"}, [30]),
        ({"year": {"not": ["2001-2002"]}}, [40]),
    ],
)
def test_where(file, where, catches):
    table = read_table(file(LOG), where=where)
    assert table.frame["catch"].tolist() == catches and not table.warnings
    assert table.steps["catch_share"].iloc[-1] == pytest.approx(sum(catches) / 100)


def test_a_fishing_year_is_not_a_range(file):
    table = read_table(file("year,catch\n1998-1999,1\n1999-2000,2\n"), where={"year": "1998-1999"})
    assert table.frame["catch"].tolist() == [1]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"depth": {"min": 900}}, "run from 50 to 300"),
        ({"depth": {"min": 9, "max": 1}}, "above `max`"),
        ({"depth": {"above": 9}}, "'above' is not a known key"),
        ({"vessel": {"min": 1}}, "not a number"),
    ],
)
def test_faulty_conditions(file, where, message):
    with pytest.raises(InputError, match=message):
        read_table(file(LOG), where=where)


def test_derive_sees_headers_names_and_earlier_columns_and_comes_before_where(file):
    derive = {
        "effort": "hours * 60",
        "rate": "catch / effort",
        "deep": "case when depth > 100 then 'yes' else 'no' end",
    }
    text = LOG.replace("effort", "Tow time (h)")
    table = read_table(
        file(text), columns={"hours": "Tow time", "effort": "Tow time"}, derive=derive, where={"deep": "yes"}
    )
    assert table.frame[["effort", "rate"]].to_numpy().tolist() == [[120, 20 / 120], [60, 40 / 60]]
    assert table.frame.index.tolist() == [3, 5] and origin_of(table).headers["effort"] == "effort"


def test_a_window_keeps_each_value_with_its_row_and_a_fault_names_its_line(file):
    ranks = read_table(file(LOG), derive={"place": "rank() over (order by catch desc)"}).frame["place"]
    assert ranks.tolist() == [4, 3, 2, 1]
    with pytest.raises(InputError, match="log.csv: Column 'catch' is negative in row 2"):
        read_table(file(LOG), derive={"catch": "catch - 15"})


def test_a_column_may_be_said_not_to_exist(file):
    frame = read_table(file(LOG), columns={"effort": None}, roles=[*ROLES[:2], Column("effort", need="optional")]).frame
    assert (
        "effort" not in frame
        and not standardize(frame).checks.query("check == 'no effort' and outcome != 'passed'").size
    )


@pytest.mark.parametrize(
    ("options", "catches", "efforts"),
    [
        ({"target": "cod"}, [7, 0, 6], [2, 5, 3]),
        ({"target": ["cod", "ling"]}, [16, 1, 6], [2, 5, 3]),
        ({"target": "cod", "where": {"sex": "F"}}, [3, 0, 0], [2, 5, 3]),
        ({"target": "cod", "where": {"ship": "X"}}, [7, 6], [2, 3]),
        ({"target": "cod", "where": {"year": 2001, "effort": {"min": 3}}}, [0], [5]),
        ({"target": "cod", "where": {"catch": {"max": 6}}}, [0, 6], [5, 3]),
        ({"target": "cod", "hauls": HAULS}, [7, 0, 0, 6], [2, 5, 7, 3]),
        ({"target": "cod", "hauls": HAULS, "hauls_where": {"valid": "V"}}, [7, 0, 0], [2, 5, 7]),
        ({"target": "cod", "hauls": HAULS, "where": {"year": 2002}}, [6], [3]),
        ({"hauls": HAULS, "where": {"species": "ling"}}, [9, 1, 0, 0], [2, 5, 7, 3]),
        (
            {"target": "cod", "hauls": HAULS, "derive": {"catch": "catch * 2", "effort": "effort + 1"}},
            [14, 0, 0, 12],
            [3, 6, 8, 4],
        ),
    ],
)
@pytest.mark.parametrize("roles", [ROLES, None], ids=["by role", "every column"])
def test_one_record_for_each_haul(file, options, catches, efforts, roles):
    options = options | ({"hauls": file(HAULS, "hauls.csv")} if "hauls" in options else {})
    table = read_table(file(LONG), columns=KEY, roles=roles, **options)
    assert (table.frame["catch"].tolist(), table.frame["effort"].tolist()) == (catches, efforts) and not table.warnings


def test_the_order_of_rows_does_not_change_the_records():
    frame = simulate.logbook(1, 400, years=3)[0].reset_index(names="haul")
    rows = pd.concat([frame.assign(species="other"), frame.query("catch > 0").assign(species="cod")], ignore_index=True)
    found = read_table(rows.sample(frac=1, random_state=1), target="cod", roles=[*ROLES, Column("haul")]).frame
    assert found.sort_values("haul")["catch"].tolist() == frame["catch"].tolist()


def test_faults_of_hauls(file):
    long, hauls = file(LONG), file(HAULS, "hauls.csv")
    for options, message in [
        ({"target": "cod"}, r"differ in effort.*row 5.*\[ship, haul\]"),
        ({"target": "cod", "hauls": hauls}, r"repeats haul 1 \(row 3\)"),
        ({"target": "codd", "columns": KEY}, "Did you mean '[Cc]od'"),
        ({"hauls": hauls, "columns": {"haul": "sex"}, "hauls_columns": KEY}, "No haul of log.csv is in the haul list"),
        ({"hauls": hauls, "columns": KEY, "derive": {"x": "sex || valid"}}, "both the catches and the hauls"),
    ]:
        with pytest.raises(InputError, match=message):
            read_table(long, roles=ROLES, **options)
    short = read_table(
        long, columns=KEY, target="cod", hauls=file(HAULS.replace("2002,X", "2002,Z"), "short.csv"), roles=ROLES
    )
    assert said(short, "log.csv: 1 row left out: its haul is not in the haul list (row 6)")
    assert "hauls not listed" in flagged(standardize(short.frame, [], "poisson"))


def test_an_unknown_catch_of_the_target_is_not_a_zero(file):
    table = read_table(file(LONG.replace("M,6", "M,")), columns=KEY, target="cod", roles=ROLES)
    assert table.frame["catch"].tolist() == [7, 0] and said(table, "catch is missing (row 6)")


def test_core_vessels_keep_all_their_records_and_the_path_counts_each_step():
    rows = (
        [("a", y, 1.0) for y in (1, 1, 2, 2, 3)]
        + [("b", y, e) for y, e in ((1, 1), (1, 1), (2, 1), (2, 0))]
        + [("c", 9, 1.0)]
    )
    frame = pd.DataFrame(rows, columns=["vessel", "year", "effort"]).assign(catch=np.arange(10.0))
    table = read_table(
        frame, where={"year": "1-3"}, core={"min_years": 2, "min_records": 2}, roles=[*ROLES, Column("vessel", "label")]
    )
    assert table.frame["catch"].tolist() == [0, 1, 2, 3, 4]
    assert table.steps[["records", "vessels"]].to_numpy().tolist() == [[10, 3], [9, 2], [8, 2], [5, 1]]
    assert table.steps["catch_share"].tolist() == pytest.approx(np.array([45, 36, 28, 10]) / 45)
    last = by_year(origin_of(table).steps).tail(4)
    assert last["records"].tolist() == [2, 2, 1, 0] and last["catch_share"].tolist() == pytest.approx(
        [1 / 12, 5 / 20, 1, 0]
    )
    with pytest.raises(InputError, match="the most years that any has is 2"):
        read_table(frame, core={"min_years": 3, "min_records": 2})


def test_units_are_converted_and_label_the_total():
    hauls = pd.DataFrame({"year": 1, "stratum": "a", "catch": [10.0, 30], "width": 200, "distance": 2500})
    units = {"width": "dm", "distance": "m", "area": "ha", "catch": "kg"}
    strata = read_table(pd.DataFrame({"stratum": ["a"], "area": [1e5]}), units=units).frame
    result = survey_index(read_table(hauls, units=units).frame, strata)
    assert result.index["total"][0] == pytest.approx(20 / 0.05 * 1000) and "400 t" in result.finding


def test_a_long_table_without_target_is_flagged_with_the_key_that_it_needs():
    frame = simulate.logbook(1, 600, years=3)[0][["year", "effort", "catch"]].rename_axis("set")
    rows = pd.concat([frame.assign(species="skate", catch=1.0), frame.query("catch > 0").assign(species="cod")])
    rows = rows.sort_index(kind="stable").reset_index()
    for options, expected in (
        ({"where": {"species": "cod"}}, {"one species picked"}),
        ({}, {"species mixed"}),
        ({"target": "cod", "columns": {"haul": "set"}}, set()),
    ):
        result = standardize(read_table(rows, **options), [], "tweedie")
        assert flagged(result) & {"one species picked", "species mixed"} == expected
        assert said(result, "`target`") == bool(expected)


def test_a_column_for_each_year_gets_the_query_that_reads_it(file):
    wide = file("vessel,2001,2002,2003\nAda,1,2,\nBo,4,5,6\n")
    with pytest.raises(InputError, match="look like years") as error:
        read_table(wide, roles=ROLES[:2])
    frame = read_table({"tables": {"wide": wide}, "sql": str(error.value).split('sql: "')[1].split('"}')[0]}).frame
    assert frame.groupby("year")["catch"].sum().to_dict() == {2001: 5, 2002: 7, 2003: 6}


@pytest.mark.parametrize(
    ("sql", "derive"),
    [
        ("", {"who": "upper(vessel)"}),
        ("", {"short": "left(boat, 2)", "who": "short || '!'"}),
        ("select year, catch, vessel as who from log", {}),
        ("select year, catch, reverse(vessel) as who from log", {}),
        ("select * from (select year, catch, vessel from log) as t(year, catch, x)", {"who": "x"}),
        ("select year, catch, upper(vessel) as zone from log", {}),
    ],
)
def test_a_label_made_from_a_vessels_name_is_hidden_too(file, sql, derive):
    name, columns = "zone" if "zone" in sql else "who", {} if sql else {"boat": "vessel"}
    source = {"tables": {"log": file(LOG)}, "sql": sql} if sql else file(LOG)
    records = read_table(source, columns=columns, derive=derive)
    disclosure = privacy.Disclosure(selection(records), keys=[name])  # even if a second table lists it
    assert set(disclosure.names(name, records[name])) == {f"{name} {i}" for i in (1, 2, 3)}


def test_other_labels_stay_and_sql_is_shown_without_vessels(file):
    query = {"tables": {"log": file(LONG)}, "sql": "select year, catch, sex as kind from log where ship <> 'Z'"}
    disclosure = privacy.Disclosure(selection(read_table(query)), keys=["kind"])
    assert set(disclosure.names("kind", disclosure.selection.frame["kind"])) == {"F", "M"}
    assert privacy.masked("vessel in ('Ada', 'O''Bo') or cfv = 123 -- Cy", ()) == "vessel in ('…', '…') or cfv = … "
    assert privacy.masked("gear = 'pot'", ()) == "gear = 'pot'"
    settings = {
        "columns": {"vessel": "Hull"},
        "where": {"Hull": ["Ada"], "gear": ["pot"]},
        "derive": {"x": "Hull = 'Ada'"},
    }
    assert "Ada" not in str(shown := privacy.masked_settings(settings, Mask().add({"Hull": []}))) and "pot" in str(
        shown
    )
