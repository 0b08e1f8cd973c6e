"""A survey whose effort is no area is headlined by its stratified mean."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cpue_helpers as cpue

STRATA = pd.DataFrame({"stratum": ["shallow", "deep"], "area": [300, 100]})
SETS = pd.DataFrame({"year": np.repeat([2022, 2023], 8), "stratum": np.tile(np.repeat(STRATA["stratum"], 4), 2)})
SETS["catch"] = [9, 14, 11, 6, 2, 0, 5, 1, 8, 12, 4, 16, 3, 1, 0, 4]  # In 2023, 3/4 x 10 + 1/4 x 2 = 8 to a set.


@pytest.mark.parametrize(
    ("added", "keys", "said"),
    [
        ({}, {}, "a catch of 8 per haul"),
        ({"effort": 2}, {}, "a catch of 4 per unit of effort"),
        ({"net_nights": 0.5}, {"columns": {"effort": "net_nights"}}, "a catch of 16 per net night"),
        ({"effort": 2}, {"units": {"effort": "nets", "catch": "fish"}}, "4 fish per net"),
    ],
)
def test_the_mean_leads_with_its_interval(added, keys, said):
    result = cpue.survey_index(SETS.assign(**added), STRATA, quiet=True, **keys)
    assert f"stratified mean in 2023 is {said} (95% interval " in result.finding and "total" not in result.finding
    assert_allclose(400 * result.index[["mean_lower", "mean_upper"]], result.index[["lower", "upper"]])


@pytest.mark.parametrize(("effort", "units"), [(0.02, {}), (2, {"effort": "ha", "area": "ha"})])
def test_an_area_swept_keeps_its_total(effort, units):
    assert "total in 2023" in cpue.survey_index(SETS.assign(effort=effort), STRATA, units=units, quiet=True).finding


def test_the_figure_and_the_paper_give_means(tmp_path):
    result = cpue.survey_index(SETS.assign(effort=1), STRATA, units={"effort": "nets"}, quiet=True)
    ax = result.plot()
    assert ax.get_ylabel() == "Stratified mean (catch per net)" and 8 < ax.get_ylim()[1] < 40
    cpue.publish(result, tmp_path)
    paper = (tmp_path / "paper.json").read_text("utf-8")
    assert "8 per net (95% interval" in json.loads(paper)["answer"]
    assert "per area swept" not in paper and "units of catch" not in paper
