"""Selecting by a key equals selecting the files beforehand, in every method and second table. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import cpue_helpers as cpue
from cpue_helpers import InputError

YEARS, ZONES, QUICK = np.arange(2001, 2009), list("ABCD"), {"refits": False, "quiet": True}


def hauls(n=480):
    """Each zone has its own trend, so that the choice of zones matters."""
    rng, at = np.random.default_rng(1), np.arange(n)
    frame = pd.DataFrame({"haul": at, "year": YEARS[at % 8], "zone": np.array(ZONES)[at // 8 % 4]})
    frame = frame.assign(gear=rng.choice(["J", "circle", "wire"], n), depth=rng.uniform(20, 200, n).round())
    frame = frame.assign(lon=rng.uniform(0, 3, n).round(3), lat=rng.uniform(50, 53, n).round(3), effort=2.0)
    trend = (frame["year"] - 2001) * (at // 8 % 4 - 2) / 10 + frame["depth"] / 100
    return frame.assign(catch=np.exp(trend + rng.normal(0, 0.3, n)).round(3), region=np.where(at // 8 % 4, "N", "S"))


def sizes(label="zone", size="area"):
    return pd.DataFrame({label: ZONES, size: [10.0, 40, 20, 30], "region": list("SNNN")})


def grid():
    cells = hauls(96)[["zone", "depth", "lon", "lat", "region"]]
    return cells.assign(size=np.arange(1.0, 97))


def pairs():
    """A row for each species. The gears' powers differ by species and by region."""
    rng = np.random.default_rng(2)
    rows = pd.MultiIndex.from_product([range(24), ["J", "circle", "wire"], ["tuna", "shark"]])
    frame = rows.to_frame(index=False, name=["pair", "gear", "species"])
    frame = frame.assign(region=np.where(frame["pair"] % 2, "N", "S"), effort=10.0)
    power = np.where(frame["gear"] == "J", 1, np.where(frame["species"] == "tuna", 2, 0.5) + frame["pair"] % 2)
    return frame.assign(catch=(power * rng.lognormal(2, 0.2, len(frame))).round(2))


def indices(seed):
    rng = np.random.default_rng(seed)
    frame = pd.MultiIndex.from_product([["N", "S"], YEARS]).to_frame(index=False, name=["region", "year"])
    return frame.assign(index=np.exp((2001 - frame["year"]) / 8 + rng.normal(0, 0.1, 16)).round(3), se_log=0.1)


def priors():
    row = {"group": "all", "parameter": "beta", "method": "joint", "k": 20, "se_mu": 0.03, "tau2": 0.01}
    return pd.DataFrame({"region": ["S", "N"], "mu": [0.6, 0.9], **row})


def standardized(*terms, table="index"):
    return lambda data, **keys: getattr(cpue.standardize(data, terms, **keys, **QUICK), table)


def stock_size(data, **keys):
    return cpue.stock_size_index(data, bootstrap=0, **keys, **QUICK).index


def with_gears(data, **keys):
    return stock_size(data, standard_gear="J", **keys)


def survey(data, **keys):
    return cpue.survey_index(data, **keys, **QUICK).index


def depletion(data, **keys):
    return cpue.depletion(data, **{"prior": "cod", "quiet": True} | keys).depletion


def compared(data, **keys):
    return cpue.standardize(data, **keys, **QUICK).used["compare"].frame[["year", "index"]]


def tuna_pairs():
    return pairs().query("species == 'tuna'").drop(columns="species")


NORTH, SHALLOW = ({"region": "N"}, "region == 'N'"), ({"depth": {"max": 120}}, "depth <= 120")
LATE, NOT_WIRE = ({"year": {"min": 2003}}, "year >= 2003"), ({"gear": {"not": "wire"}}, "gear != 'wire'")
OTHER_WAYS = ["frames", "read with the key", "read, then changed in Python", "headers"]
CASES = {
    "areas of a standardization": (standardized("year:zone"), hauls, {"areas": lambda: sizes(size="size")}, NORTH),
    "grid by label": (standardized("year:zone", "depth"), hauls, {"grid": grid}, NORTH),
    "grid by limit": (standardized("year:zone", "depth"), hauls, {"grid": grid}, SHALLOW),
    "compare": (compared, hauls, {"compare": lambda: indices(1)}, NORTH),
    "areas of a stock size index": (stock_size, hauls, {"areas": sizes}, NORTH),
    "paired": (with_gears, hauls, {"areas": sizes, "paired": tuna_pairs}, NORTH),
    "paired by gear": (with_gears, hauls, {"areas": sizes, "paired": tuna_pairs}, NOT_WIRE),
    "strata": (
        survey,
        lambda: hauls().rename(columns={"zone": "stratum"}),
        {"strata": lambda: sizes("stratum")},
        NORTH,
    ),
    "survey and prior": (depletion, lambda: indices(1), {"survey": lambda: indices(2), "prior": priors}, NORTH),
    "hauls of a standardization": (standardized(), lambda: hauls()[["haul", "year", "catch"]], {"hauls": hauls}, LATE),
    "hauls of ratios": (
        lambda data, **keys: cpue.ratio_estimators(data, **keys, **QUICK).estimates,
        lambda: hauls()[["haul", "region", "catch"]],
        {"hauls": lambda: hauls().drop(columns="catch")},
        NORTH,
    ),
}


def same(one, other):
    one, other = (table.select_dtypes("number").reset_index(drop=True) for table in (one, other))
    assert_frame_equal(one, other, rtol=1e-9, check_dtype=False)


def beforehand(table, query):
    return table.query(query) if query.split()[0] in table else table


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("way", ["files", *(pytest.param(way, marks=pytest.mark.slow) for way in OTHER_WAYS)])
def test_where_equals_selecting_every_table_beforehand(case, way, tmp_path):
    method, main, makers, (where, query) = CASES[case]
    data, tables, keys = main(), {name: make() for name, make in makers.items()}, {"where": where}
    expected = method(data.query(query), **{name: beforehand(table, query) for name, table in tables.items()})
    if way == "files":
        for name, table in {"data": data, **tables}.items():
            table.to_csv(tmp_path / f"{name}.csv", index=False)
        data, tables = tmp_path / "data.csv", {name: tmp_path / f"{name}.csv" for name in tables}
    elif way == "headers":  # The key names the records' own header, which the other tables do not use.
        ((name, condition),) = where.items()
        data, keys = (
            data.rename(columns={name: "Theirs"}),
            {"where": {"Theirs": condition}, "columns": {name: "Theirs"}},
        )
    elif way != "frames":
        data, keys = cpue.read_table(data, where=where), {}
        data = data.assign(remark=1) if "Python" in way else data
    same(method(data, **tables, **keys), expected)


def by_species():
    return pd.concat([hauls().assign(species="tuna"), hauls().assign(species="shark", catch=50.0)], ignore_index=True)


@pytest.mark.parametrize("is_read", [False, True])
def test_target_reaches_paired_fishing_and_restores_its_zeros(is_read):
    trials = pairs().assign(catch=lambda d: d["catch"].mask((d.index % 10 == 0) & (d["species"] == "tuna"), 0))
    expected = with_gears(hauls(), areas=sizes(), paired=trials.query("species == 'tuna'").drop(columns="species"))
    data, keys = (cpue.read_table(by_species(), target="tuna"), {}) if is_read else (by_species(), {"target": "tuna"})
    same(with_gears(data, areas=sizes(), paired=trials.query("catch > 0"), **keys), expected)


def test_target_refuses_pairs_whose_rows_may_or_may_not_share_an_effort():
    twice = pd.concat([pairs().assign(cast=1), pairs().assign(cast=2, catch=1.0)], ignore_index=True)
    keys = {"target": "tuna", "areas": sizes(), "paired": twice}
    with pytest.raises(InputError, match="haul's id.*paired_columns"):
        with_gears(by_species(), **keys)
    expected = with_gears(hauls(), areas=sizes(), paired=twice.query("species == 'tuna'"))
    same(with_gears(by_species(), **keys, paired_columns={"haul": "cast"}), expected)


def test_target_picks_its_own_rows_of_a_table_of_areas():
    habitats = pd.concat([sizes().assign(species="tuna"), sizes().assign(species="shark", area=5.0)])
    same(stock_size(by_species(), target="tuna", areas=habitats), stock_size(hauls(), areas=sizes()))


def test_the_account_of_a_second_table_says_what_reached_it():
    fit = cpue.standardize(hauls(), ["year:zone", "depth"], grid=grid(), where=SHALLOW[0], **QUICK)
    last = fit.used["grid"].steps[-1]
    assert (str(last.name), last.records) == (
        "where depth is at most 120, as in the records",
        (grid().depth <= 120).sum(),
    )


@pytest.mark.parametrize(("own", "kept"), [(None, "depth > 0"), ({"min": 100}, "depth >= 100")])
def test_a_tables_own_where_takes_the_place_of_the_records(own, kept):
    method = standardized("year:zone", "depth")
    found = method(hauls(), grid=grid(), where=SHALLOW[0], grid_where={"depth": own})
    same(found, method(hauls().query(SHALLOW[1]), grid=grid().query(kept)))


def test_a_selection_that_would_empty_a_table_is_refused_with_the_key_that_settles_it():
    keys = {"areas": sizes(), "paired": tuna_pairs().assign(year=1995), "where": LATE[0]}
    with pytest.raises(InputError, match=r"\{year: null\}.*paired_where"):
        with_gears(hauls(), **keys)
    expected = with_gears(hauls().query(LATE[1]), areas=sizes(), paired=tuna_pairs())
    same(with_gears(hauls(), **keys, paired_where={"year": None}), expected)


def test_a_column_that_only_shares_a_name_is_passed_over():
    coded = hauls().assign(area=lambda d: np.where(d["depth"] < 150, 10, 20))  # 10 and 20 are sizes of zones too.
    result = cpue.stock_size_index(coded, sizes(), where={"area": 10}, bootstrap=0, **QUICK)
    same(result.index, stock_size(coded.query("area == 10"), areas=sizes()))
    assert "selection by area does not apply" in str(result.used["areas"].notes[-1])
    fleets, surveyed = indices(1).rename(columns={"region": "fleet"}), indices(2)[:8].assign(fleet="research")
    same(depletion(fleets, where={"fleet": "S"}, survey=surveyed), depletion(fleets[8:], survey=surveyed))


def test_a_survey_in_the_file_of_the_index_is_never_the_index_itself(tmp_path):
    indices(1).to_csv(file := tmp_path / "both.csv", index=False)
    with pytest.raises(InputError, match="several rows"):
        depletion(file, where={"region": "N"}, survey=file)


def test_conditions_of_successive_readings_all_reach_and_those_undone_in_python_do_not():
    method, deep = standardized("year:zone", "depth"), {"depth": {"min": 60}}
    twice = cpue.read_table(cpue.read_table(hauls(), where=SHALLOW[0]), where=deep)
    same(
        method(twice, grid=grid()), method(hauls().query("60 <= depth <= 120"), grid=grid().query("60 <= depth <= 120"))
    )
    parts = [cpue.read_table(hauls(), where={"region": each}).frame for each in "NS"]
    same(method(pd.concat(parts), grid=grid()), method(hauls(), grid=grid()))


def test_where_keeps_the_covariance_of_a_result():
    fit = cpue.standardize(hauls(), ["depth"], **QUICK)
    same(depletion(fit, where=LATE[0]), depletion(fit.index.query(LATE[1]), covariance=fit.robust_covariance))
