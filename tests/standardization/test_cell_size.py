"""`cell_size` makes the cells and their grid, from positions as agencies write them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cpue_helpers as cpue
from cpue_helpers import InputError

CORNERS = {("10S", "170E"): -10, ("00N", "175E"): 0, ("40N", "175W"): 40, ("55N", "180W"): 55}


def logbook():
    rng = np.random.default_rng(1)
    rows = [
        (year, *corner, south, (1 + i) * (0.8 if south > 20 else 1) ** (year - 2001), f"boat {n % 4}")
        for year in range(2001, 2006)
        for i, (corner, south) in enumerate(CORNERS.items())
        for n in range(8 + 4 * i)
    ]
    frame = pd.DataFrame(rows, columns=["year", "Lat5", "Lon5", "south", "catch", "vessel"])
    return frame.assign(catch=frame["catch"] * rng.gamma(50, 1 / 50, len(frame)), effort=1.0)


KEYS = {"columns": {"lat": "Lat5", "lon": "Lon5"}, "cell_size": 5, "family": "gamma", "quiet": True, "refits": False}
REGION = {"region": "case when lat < 20 then 'tropical' else 'north' end"}


def test_the_index_is_the_sum_of_the_cells_by_their_areas():
    frame = logbook()
    fit = cpue.standardize(frame, ["year:cell"], **KEYS)
    means = frame.groupby(["year", "south"])["catch"].mean().unstack()
    total = means @ (np.sin(np.radians(means.columns + 5)) - np.sin(np.radians(means.columns))).to_numpy()
    assert_allclose(fit.index["index"], total / np.exp(np.log(total).mean()), 1e-6)
    assert_allclose(fit.predict(frame.head(3))["mean"], means.iloc[0, 0], 1e-6)


def test_regions_come_from_the_records_and_derive_reads_hemispheres():
    fit = cpue.standardize(
        logbook(), ["factor(cell)", "year:region"], derive=REGION, regions="region", area_weights="cell", **KEYS
    )
    assert fit.regions.groupby("region")["n"].sum().to_dict() == {"north": 180, "tropical": 100}
    ends = fit.regions.groupby("region")["index"].agg(lambda index: index.iloc[-1] / index.iloc[0])
    assert_allclose(ends, [0.8**4, 1], 0.12)
    assert len(fit.steps().table) == 3 and len(fit.update(where={"year": {"min": 2003}}).index) == 3


def test_the_header_itself_is_still_text_in_derive():
    keys = {"columns": KEYS["columns"], "derive": {"half": "right(Lat5, 1)", "east": "lon + 0"}}
    records = cpue.read_table(logbook(), **keys)
    assert set(records["half"]) == {"N", "S"} and set(records["east"]) == {170, 175, -175, -180}


def test_a_cell_that_one_vessel_fished_is_not_named(tmp_path):
    frame = logbook()
    frame["vessel"] = frame["vessel"].mask(frame["south"] == 55, "boat 0")
    cpue.publish(cpue.standardize(frame, ["factor(cell)"], **KEYS), tmp_path)
    texts = [file.read_text("utf-8") for file in tmp_path.rglob("*") if file.suffix in (".csv", ".json", ".txt")]
    assert len(texts) > 10 and not any("55N" in text for text in texts)


@pytest.mark.parametrize(
    ("change", "keys", "words"),
    [
        ({"cell": "a"}, {}, "have one already"),
        ({"region": lambda d: np.where(d.index % 2, "a", "b")}, {"regions": "region"}, "multiples of 5 degrees"),
        ({}, {"regions": "ocean"}, "ocean"),
        ({}, {"columns": {}}, "lat"),
    ],
)
def test_bad_input(change, keys, words):
    with pytest.raises(InputError, match=words):
        cpue.standardize(logbook().assign(**change), ["factor(cell)"], **KEYS | keys)
