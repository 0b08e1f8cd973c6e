import io

import numpy as np
import pandas as pd
import pytest
from support import real

from cpue_helpers.methods.common import exports

INDEX = pd.DataFrame(
    {
        "year": [2001, 2002, 2004],
        "index": [2.0, 0, 0.5],
        "se_log": [0.1, np.nan, 0.3],
        "flag": ["", "no catch", "few catches"],
    }
)


def numbers(lines):
    return pd.read_csv(io.StringIO("\n".join(lines)), sep=r"\s+", comment="#", header=None)


def test_contents():
    assert numbers(exports.stock_synthesis(INDEX, 3).splitlines()).to_numpy().tolist() == [
        [2001, 7, 3, 2, 0.1],
        [2004, 7, 3, 0.5, 0.3],
        [-9999, 0, 0, 0, 0],
    ]
    assert exports.spict(INDEX).to_dict("list") == {
        "obsI": [2, 0.5],
        "timeI": [2001.5, 2004.5],
        "stdevfacI": pytest.approx([0.5, 1.5]),
    }
    cpue, se = exports.jabba(INDEX, "=Trawl fleet", [2000, 2005])
    assert cpue.columns.tolist() == ["Year", "I__Trawl_fleet"]
    assert cpue["Year"].tolist() == list(range(2000, 2006))
    assert cpue.isna().equals(se.isna()) and se.dropna().to_numpy().tolist() == [[2001, 0.1], [2004, 0.3]]


def test_the_stock_synthesis_example_is_written_back_the_same():
    block = real("ss3_example_data.ss").read_text().split("#_year month fleet obs stderr")[1].split("-9999")[0]
    theirs = numbers(block.splitlines()).loc[lambda d: d[2] == 3].reset_index(drop=True)
    ours = exports.stock_synthesis(
        theirs.set_axis(["year", "month", "fleet", "index", "se_log"], axis="columns"), fleet=3
    )
    pd.testing.assert_frame_equal(numbers(ours.splitlines()[:-1]), theirs)


def test_the_jabba_example_is_written_back_the_same():
    cpue, se = (pd.read_csv(real(f"jabba_example_{name}.csv"))[["Year", "JPN_LL1"]] for name in ("cpue", "se"))
    index = pd.DataFrame({"year": cpue["Year"], "index": cpue["JPN_LL1"], "se_log": se["JPN_LL1"]}).dropna()
    ours = exports.jabba(index, "JPN_LL1", cpue["Year"].tolist())
    pd.testing.assert_frame_equal(ours[0], cpue)
    pd.testing.assert_frame_equal(ours[1].dropna(), se[cpue["JPN_LL1"].notna()])
