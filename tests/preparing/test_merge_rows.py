"""`merge_rows`: a repeated value taken once, and the rest summed."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cpue_helpers as cpue
from cpue_helpers import InputError, read_table

SALES = pd.DataFrame(
    {
        "year": [2020, 2020, 2020, 2021, 2021],
        "Voyage": [1, 1, 2, 1, 1],
        "days": [4.0, 4, 2, 3, 3],
        "catch": [10.0, 30, 5, 7, 1],
        "metier": list("abbab"),
        "depth": [10.0, 20, 30, 40, 50],
        "lon": [179.0, -179, 170, 171, 173],
        "hake": [1.5, 2, 0, 1, 1],
    }
)
KEYS = {"columns": {"effort": "days"}, "merge_rows": {"by": "voyage", "once": "days"}}


def test_a_trips_effort_counts_once_and_its_catches_are_summed():
    records = read_table(SALES, **KEYS)
    assert records[["effort", "catch", "depth", "lon"]].to_numpy().tolist() == [
        [4, 40, 15, 180],
        [2, 5, 30, 170],
        [3, 8, 45, 172],
    ]
    assert records["metier"].tolist() == ["b", "b", "a"]
    assert records.account["count"].tolist() == [5, 2, 3] and records.steps["catch_share"].iloc[-1] == 1
    pd.testing.assert_frame_equal(
        pd.DataFrame(read_table(read_table(SALES), **KEYS)), pd.DataFrame(records), check_like=True
    )
    pd.testing.assert_frame_equal(read_table(records, **KEYS), records)


def test_another_amount_is_summed_on_request_and_never_taken_from_one_row():
    with pytest.raises(InputError, match=r"sum: \[hake\]"):
        cpue.species_cpue(SALES.assign(cod=1.0), ["hake", "cod"], **KEYS)
    summed = read_table(SALES, columns=KEYS["columns"], merge_rows=KEYS["merge_rows"] | {"sum": "hake"})
    assert summed["hake"].tolist() == [3.5, 0, 2]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"by": "metier", "once": "days"}, r"differs among the rows of one record \(row 2\)"),
        ({"by": "voyag"}, "Did you mean 'Voyage'"),
        ({"by": "voyage", "once": "metier"}, "holds no numbers"),
        ({"once": "days"}, "by"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        read_table(SALES, columns={"effort": "days"}, merge_rows=keys)


@settings(max_examples=15, deadline=None)
@given(
    st.lists(
        st.tuples(st.integers(2020, 2021), st.sampled_from([1, 2, 3, None]), st.integers(0, 9)), min_size=2, max_size=5
    )
)
def test_nothing_is_lost_and_a_row_without_an_id_stays_alone(rows):
    frame = pd.DataFrame(rows, columns=["year", "station", "catch"]).astype(float).assign(effort=1.0)
    records = read_table(frame, merge_rows={"by": "station"})
    assert records[["catch", "effort"]].sum().tolist() == frame[["catch", "effort"]].sum().tolist()
    assert len(records) == frame["station"].isna().sum() + frame.groupby(["year", "station"]).ngroups


LENGTHS = pd.DataFrame(
    [
        (1, 1, "cod", "F", 20, 6.0),
        (1, 1, "cod", "F", 25, 6.0),
        (1, 1, "cod", "M", 20, 2.0),
        (1, 1, "dab", "F", 10, 3.0),
        (1, 1, "dab", "F", 12, 3.0),
        (1, 2, "cod", "F", 20, 1.0),
        (2, 3, "dab", "M", 11, 4.0),
    ],
    columns=["station", "haul", "species", "sex", "length", "catch"],
).assign(year=2020, effort=0.5)


def test_with_a_target_each_species_and_sex_has_its_weight_once():
    records = read_table(LENGTHS, target="cod", merge_rows={"by": ["haul", "sex"], "once": "catch"})
    assert records["catch"].tolist() == [8, 1, 0] and records["effort"].tolist() == [0.5] * 3
    assert records._origin.extras.species.table(["dab"])["dab"].tolist() == [3, 0, 4]
    hauls = LENGTHS[["year", "haul", "effort"]].drop_duplicates()
    listed = read_table(
        LENGTHS.drop(columns="effort"), target="cod", hauls=hauls, merge_rows={"by": ["haul", "sex"], "once": "catch"}
    )
    assert listed["catch"].tolist() == [8, 1, 0]
    with pytest.raises(InputError, match="tells those rows apart"):
        read_table(LENGTHS, target="cod", merge_rows={"by": "haul", "once": "catch"})


def test_with_a_target_a_stations_hauls_are_summed_with_their_other_species():
    records = read_table(LENGTHS, target="cod", merge_rows={"by": "station"})
    assert records[["catch", "effort"]].to_numpy().tolist() == [[15, 1], [0, 0.5]]
    assert records._origin.extras.species.table(["cod"]).reindex(records.index)["cod"].tolist() == [15, 0]
    later = read_table(read_table(LENGTHS, target="cod"), merge_rows={"by": "station"})
    assert later["catch"].tolist() == [15, 0]


def test_species_stay_apart_and_each_has_the_trips_effort():
    rows = LENGTHS.assign(effort=np.where(LENGTHS["haul"].duplicated(), np.nan, 0.5))
    records = read_table(rows, merge_rows={"by": "haul", "once": "effort"})
    assert records[["catch", "effort"]].to_numpy().tolist() == [[14, 0.5], [6, 0.5], [1, 0.5], [4, 0.5]]


def test_an_effort_merged_over_rows_of_a_workbook_counts_once_for_all_their_catches(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ("year", "effort", "catch"),
        (2020, 4, 10),
        (2020, None, 30),
        (2020, 4, 5),
        (2021, 3, 7),
        (2021, None, 1),
        (2021, None, 2),
    ]:
        book.active.append(row)
    for cells in ("B2:B3", "B5:B7"):
        book.active.merge_cells(cells)
    book.save(path := tmp_path / "sales.xlsx")
    records = read_table(path, read={"merged_numbers": "once"})
    assert records[["effort", "catch"]].to_numpy().tolist() == [[4, 40], [4, 5], [3, 10]]


def test_records_of_a_file_are_read_again_to_take_a_catch_once_and_a_later_merge_keeps_that(tmp_path):
    LENGTHS.to_csv(path := tmp_path / "lengths.csv", index=False)
    keys = {"by": ["haul", "sex"], "once": "catch"}
    once = read_table(read_table(path, target="cod"), merge_rows=keys)
    assert once["catch"].tolist() == [8, 1, 0]
    assert read_table(once, merge_rows={"by": "station"})["catch"].tolist() == [9, 0]
    with pytest.raises(InputError, match="with the table of catches"):
        read_table(read_table(LENGTHS, target="cod"), merge_rows=keys)
