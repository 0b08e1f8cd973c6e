"""Preparations that once lost or merged hauls without a word."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import flagged, mended

import cpue_helpers as cpue
from cpue_helpers import InputError, read_table


def cruises(effort=0.5):
    """One cruise in the first years and three in the last, each with hauls 1 to 20, of cod and of dab."""
    rows = [(y, c, h) for y in range(2015, 2021) for c in "abc"[: 1 if y < 2018 else 3] for h in range(1, 21)]
    hauls, rng = pd.DataFrame(rows, columns=["year", "cruise", "haul"]), np.random.default_rng(1)
    hauls["effort"] = effort or rng.uniform(0.3, 1, len(hauls))
    return pd.concat(
        [hauls.assign(species=s, catch=rng.gamma(4, 5, len(hauls))) for s in ("cod", "dab")], ignore_index=True
    )


@pytest.mark.parametrize("header", ["cruise", "ship", "campaña", "Trip no"])
def test_haul_numbers_that_restart(header):
    rows = cruises().rename(columns={"cruise": header})
    rows[header] = rows[header].map({"a": 1, "b": 2, "c": 3}) if header == "Trip no" else rows[header]
    refit = mended(cpue.standardize(rows, [], "gamma", target="cod"), "hauls added together")
    assert_allclose(refit.index["index"], cpue.standardize(rows.query("species == 'cod'"), [], "gamma").index["index"])


def test_restarts_with_other_efforts_or_no_column():
    with pytest.raises(InputError, match=r"differ in effort.*haul: \[cruise, haul\]"):
        read_table(cruises(effort=None), target="cod")
    assert flagged(read_table(cruises().drop(columns="cruise"), target="cod")) == {"hauls added together"}


def test_the_sexes_and_sizes_of_one_haul_are_no_restart():
    def split(effort, header):
        rows = cruises(effort).query("cruise == 'a'").drop(columns="cruise")
        return pd.concat(
            [rows.assign(**{header: part}, catch=rows["catch"] * part) for part in (1, 2)], ignore_index=True
        )

    assert not flagged(read_table(split(0.5, "sex"), target="cod"))
    assert not flagged(read_table(split(None, "talla"), target="cod"))
    assert "category: talla" in read_table(split(0.5, "talla"), target="cod").warnings[-1]
    assert not flagged(read_table(split(0.5, "talla"), target="cod", columns={"category": "talla"}))


HAULS = pd.DataFrame({"haul": range(40), "year": 2001 + np.arange(40) // 10, "boat": [1, 2] * 20})
CATCHES = pd.DataFrame({"haul": [*range(0, 40, 3), *range(30)], "species": ["cod"] * 14 + ["dab"] * 30, "kg": 1.5})
BOATS = pd.DataFrame({"boat": [1, 2], "kind": ["trawler", "seiner"]})


@pytest.mark.parametrize(
    ("sql", "loses"),
    [
        ("from hauls left join catches using (haul) where species = 'cod'", True),
        ("from hauls h left join catches c on h.haul = c.haul where c.species = 'cod' or c.species is null", True),
        ("from catches right join hauls using (haul) where species = 'cod'", True),
        ("with j as (from hauls left join catches using (haul)) from j where species = 'cod'", True),
        ("from hauls left join (from catches where species = 'cod') c using (haul) where kg > 0", True),
        (
            "select year, sum(kg) as kg from hauls left join catches using (haul) where species = 'cod' group by year",
            True,
        ),
        ("from (from hauls where haul < 30) h join catches using (haul) where species = 'cod'", True),
        ("from hauls h left join catches c on h.haul = c.haul and species = 'cod' where year > 2001", False),
        ("from hauls left join (from catches where species = 'cod') c using (haul)", False),
        ("from hauls left join boats using (boat) where kind = 'trawler'", False),
    ],
)
def test_a_condition_that_undoes_a_join(sql, loses):
    records = read_table({"tables": {"hauls": HAULS, "catches": CATCHES, "boats": BOATS}, "sql": sql})
    assert flagged(records) == ({"condition loses hauls"} if loses else set())


@pytest.mark.parametrize("is_misspelt", [False, True])
def test_rows_that_a_joins_own_condition_leaves_out_are_not_called_lost(is_misspelt):
    catches = CATCHES.assign(haul=CATCHES["haul"].mask(is_misspelt & (np.arange(len(CATCHES)) == 0), 9999))
    sql = "from hauls h left join catches c on h.haul = c.haul and species = 'cod'"
    records = read_table({"tables": {"hauls": HAULS, "catches": catches}, "sql": sql})
    assert any("Check the keys' spelling" in warning for warning in records.warnings) == is_misspelt


def queried(tmp_path, text, sql="select * from t", **keys):
    (tmp_path / "t.csv").write_text(text)
    return read_table({"tables": {"t": tmp_path / "t.csv"}, "sql": sql}, **keys).frame


@pytest.mark.parametrize(
    "ids", [("1.1", "1.10", "1.2"), ("20150000000000001", "20150000000000002", "20150000000000003")]
)
@pytest.mark.parametrize(
    "sql",
    [
        "select * from t",
        "select year, haul, species, sum(catch) as catch from t where haul > 0 group by all order by haul",
        "with u as (select haul as id, * exclude haul from t) select id as haul, * exclude id from u where id < 1e18",
        "select a.* from t a join t b on a.haul = b.haul",
        "select year, 'h' || haul as haul, species, catch from t union all from t where year < 0 order by haul",
    ],
)
def test_ids_stay_labels_in_a_query(ids, sql, tmp_path):
    text = "year,haul,species,catch\n" + "".join(f"2015,{each},cod,{i}\n" for i, each in enumerate(ids, 1))
    assert sorted(queried(tmp_path, text, sql, target="cod")["catch"]) == [1, 2, 3]


def test_ids_stay_labels_in_derive_in_a_join_and_in_a_frame(tmp_path):
    (tmp_path / "a.csv").write_text("haul,year\n1.1,2001\n1.10,2002\n")
    (tmp_path / "b.csv").write_text("tow,catch\n1.1,5\n")
    tables = {"a": tmp_path / "a.csv", "b": tmp_path / "b.csv"}
    assert read_table({"tables": tables, "sql": "from a join b on haul = tow"}).frame["year"].tolist() == [2001]
    derived = read_table(tmp_path / "a.csv", derive={"id": "'h' || haul", "twice": "2 * haul"}).frame
    assert derived["id"].tolist() == ["h1.1", "h1.10"] and derived["twice"].tolist() == [2.2, 2.2]
    frame = pd.DataFrame({"haul": 10**17 + np.arange(3), "year": 2001, "species": "cod", "catch": 1.0})
    query = {"tables": {"t": frame}, "sql": "select * replace (haul + 1 as haul) from t"}
    assert len(read_table(query, target="cod")) == 3


def test_measurements_typed_in_two_ways_stay_numbers(tmp_path):
    text = "year,depth\n2001,9.5\n2001,9.50\n2001,10.25\n"
    assert queried(tmp_path, text, "select max(depth) as most, count(*) as n from t where depth > 9").iloc[
        0
    ].tolist() == [10.25, 3]
    assert queried(tmp_path, text, "from t order by depth desc")["depth"].tolist() == [10.25, 9.5, 9.5]
    assert len(queried(tmp_path, text, "from t where depth = 9.5")) == 2


@pytest.mark.parametrize("other", [4145, 4145.5])
def test_a_rows_result_does_not_depend_on_other_rows(other):
    derive = {"lat": "pos // 100 + pos % 100 / 60", "name": "'p' || pos", "band": "'b' || (pos // 100)"}
    found = read_table(pd.DataFrame({"pos": [4130, -4130, other]}), derive=derive).frame
    assert found["lat"][:2].tolist() == [41.5, -41.5] and (found["name"][0], found["band"][0]) == ("p4130", "b41")


@pytest.mark.parametrize("zone", ["Pacific/Auckland", "America/Vancouver"])
def test_sql_keeps_to_utc(zone, monkeypatch):
    monkeypatch.setenv("TZ", zone)
    frame = pd.DataFrame({"seconds": [1577836800 - 1800, 1577836800 + 1800]})  # either side of New Year 2020
    assert read_table(frame, derive={"year": "year(to_timestamp(seconds))"}).frame["year"].tolist() == [2019, 2020]


def test_a_difference_of_times_is_refused_with_the_way_to_hours():
    frame = pd.DataFrame({"shot": ["2020-01-01 10:00"], "hauled": ["2020-01-01 12:30"], "year": 2020, "catch": 1})
    span = "hauled::timestamp - shot::timestamp"
    with pytest.raises(InputError, match=r"epoch\(\.\.\.\) / 3600"):
        read_table(frame, derive={"effort": span})
    assert read_table(frame, derive={"effort": f"epoch({span}) / 3600", "unused": span}).frame["effort"][0] == 2.5


@pytest.mark.parametrize("remark", ["wind from north", "select few from t", "from", "set in Yr of plenty"])
@pytest.mark.parametrize("sql", ["select * from t", "select Yr, Fish from t where Fish > 0"])
def test_a_remark_that_shares_words_with_the_query(remark, sql, tmp_path):
    text = f"Yr,Fish,Remarks\n2015,8,\n2016,9,{remark}\n2017,7,calm\n"
    assert queried(tmp_path, text, sql, columns={"year": "Yr"})["year"].tolist() == [2015, 2016, 2017]
