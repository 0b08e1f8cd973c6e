"""Readers see a check in the field's standard words, and tables keep its released name."""

from validation import faults

import cpue_helpers as cpue
from cpue_helpers.core.check_titles import TITLES, title, titles


def test_a_title_keeps_the_users_own_column_and_an_unknown_name():
    assert title("shape of {0} \\1") == "nonlinear effect of {0} \\1"
    assert titles("errors shared by records; errors shared by Boat; no catch") == (
        "correlated records; records correlated within Boat; no catch"
    )
    assert len(set(TITLES.values())) == len(TITLES)


def test_sentences_and_pages_have_the_title_and_tables_the_name(tmp_path):
    result = faults.fishery(1, "lognormal", faults.lognormal_spread, 1.2).fit()
    assert "changing spread" in set(result.checks["check"]) & set(result.index["flag"])
    assert "flagged: heteroscedasticity over the years" in result.finding
    assert "Flag: heteroscedasticity over the years (`changing spread`)" in repr(result)
    cpue.publish(result, tmp_path)
    assert "changing spread" in (tmp_path / "index.csv").read_text(encoding="utf-8")
    assert "changing spread" not in (tmp_path / "paper.json").read_text(encoding="utf-8")
