"""What a report repeats of a section agrees with that section."""

import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cpue_helpers as cpue
from cpue_helpers import simulate
from cpue_helpers.data.records import origin_of
from cpue_helpers.report.reconciling import Stored


def test_an_index_beside_others_keeps_its_own_skewed_limits(tmp_path):
    survey = cpue.survey_index(*simulate.survey(1, 24)[:2])
    cpue.publish(survey, tmp_path)
    (entry,) = json.loads((tmp_path / "paper.json").read_text(encoding="utf-8"))["indices"]
    ours, theirs = survey.yearly, Stored.of("survey_index", entry).yearly
    for side in ("lower", "upper"):
        assert_allclose(theirs[side] / theirs["index"], ours[side] / ours["index"])
    del entry["limit_factors"]  # as 1.2.0 wrote it
    older = Stored.of("survey_index", entry).yearly
    assert_allclose(older["upper"] * older["lower"], older["index"] ** 2)


@pytest.mark.parametrize("name", sorted(set(simulate.__all__) - {"abundance"}))
def test_a_simulated_table_says_so(name):
    made = getattr(simulate, name)(1)
    table = made if isinstance(made, pd.DataFrame) else made[0]
    assert origin_of(cpue.read_table(table.head(20))).history.simulated
