"""The audit of grids and of index tables."""

import numpy as np
import pandas as pd
import pytest

import cpue_helpers as cpue
from cpue_helpers.data.auditing import grids
from cpue_helpers.data.records import selection

RNG = np.random.default_rng(1)
GRID = pd.MultiIndex.from_product([np.arange(-9.9, -6, 0.2), np.arange(50.1, 54, 0.2)], names=["lon", "lat"]).to_frame(
    False
)
GRID = GRID.round(1).assign(size=300.0, region="all")
TOWS = pd.DataFrame({"lon": RNG.uniform(-10, -6, 500), "lat": 50 + 4 * RNG.beta(1, 4, 500)}).round(3)
NORTH = GRID.query("lat > 53").assign(region="north")
BORDER = GRID["lat"] == 52.1
SPLIT = pd.concat([GRID.assign(size=GRID["size"].mask(BORDER, 100)), GRID[BORDER].assign(size=200.0, region="north")])


@pytest.mark.parametrize(
    ("grid", "expected"),
    [
        (GRID, []),
        (GRID.query("lat - lon > 60 or lat < 50.5"), []),  # a coast, and a thin strip
        (GRID.assign(lon=GRID["lon"] + RNG.normal(0, 0.05, len(GRID))), []),
        (SPLIT, []),
        (pd.concat([GRID.assign(month=month) for month in (1, 2, 3)]), []),
        (pd.concat([GRID, NORTH]), ["cells listed twice"]),
        (pd.concat([GRID, NORTH]).drop(columns="size"), ["cells listed twice"]),
        (pd.concat([pd.concat([GRID, NORTH]).assign(year=year) for year in (2011, 2012)]), ["cells listed twice"]),
        (TOWS.assign(size=4.0), ["grid follows the fishing"]),
        (TOWS.drop_duplicates().sample(frac=1, random_state=1), ["grid follows the fishing"]),
        ((TOWS * 5).round() / 5, ["cells listed twice"]),
    ],
)
def test_grids(grid, expected):
    found = grids.review(selection(cpue.read_table(grid.reset_index(drop=True))), selection(cpue.read_table(TOWS)))
    assert [check.name for check in found if check.outcome == "flagged"] == expected


YEARS = np.arange(2001, 2021)
INDEX = pd.DataFrame({"year": YEARS, "index": (900 * np.exp(RNG.normal(-0.03, 0.1, 20).cumsum())).round(1)})
INDEX["se_log"] = RNG.uniform(0.1, 0.2, 20).round(3)
LIMITS = INDEX.assign(
    **{name: INDEX["index"] * np.exp(z * INDEX["se_log"]) for name, z in (("lower", -1.96), ("upper", 1.96))}
)
EMPTY = INDEX["year"].isin([2002, 2010])


def flags(index, **keys):
    result = cpue.depletion(index, {"mean": 1, "sd": 0}, quiet=True, **keys)
    assert all(flag.name in result.depletion["flag"][0] for flag in result.flags)
    return [flag.name for flag in result.flags]


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (INDEX, []),
        (LIMITS, []),
        (INDEX.assign(index=(INDEX["index"] / 700).round(1), se_log=0.2), []),  # Round values repeat, and one may be 1.
        (INDEX.assign(ship=np.where(YEARS < 2010, "a", "b"), month=7), []),
        (INDEX.assign(obs=INDEX["index"], index=2), ["index is no estimate"]),
        (INDEX.assign(obs=INDEX["index"], index=np.arange(20) + 1), ["index is no estimate"]),
        (INDEX.assign(index=INDEX["index"].mask(EMPTY, 0.001)), ["placeholder years"]),
        (INDEX.assign(index=INDEX["index"].mask(YEARS == 2019, 1)), ["placeholder years"]),
        (INDEX.mask(EMPTY).ffill().assign(year=YEARS), ["placeholder years"]),
        (INDEX.assign(fleet=np.where(YEARS < 2010, 3, 4)), ["series mixed"]),
        (
            INDEX.assign(v1=np.where(YEARS < 2010, "a", "b"), index=INDEX["index"] * np.where(YEARS < 2010, 5, 1)),
            ["series mixed"],
        ),
        (INDEX.assign(index=INDEX["index"] / 2000, se_log=INDEX["index"] / 2000), ["errors disagree"]),
        (LIMITS.assign(se_log=LIMITS["se_log"] * 3), ["errors disagree"]),
        (LIMITS.assign(index=LIMITS["index"] / 1000), ["errors disagree"]),
    ],
)
def test_index_tables(index, expected):
    assert flags(index) == flags(index[::-1]) == expected
    assert set(flags(INDEX, survey=index)) >= {f"survey: {name}" for name in expected}
