"""What a new user meets with an agency's own headers."""

import pandas as pd
import pytest

import cpue_helpers as cpue
from cpue_helpers import simulate
from cpue_helpers.methods.common import timing
from cpue_helpers.methods.standardization.terms import parse

HAULS, STRATA, _ = simulate.survey(1, 24)


def test_a_second_tables_error_names_its_own_key_and_all_that_it_lacks():
    with pytest.raises(cpue.InputError, match=r"`strata_columns: \{stratum: ...\}`. Do the same for 'area'"):
        cpue.survey_index(HAULS, STRATA.rename(columns={"stratum": "Estrato", "area": "Superficie"}))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("s(Prof. (m))", "s(Prof. m)"),
        ("s(`Prof. (m)`, k=5)", "s(Prof. m, k=5)"),
        ("Temp (surface)", "Temp surface"),
        ("factor(gear):Sea temp (C)", "factor(gear):Sea temp C"),
        ("log (depth)", "log(depth)"),
        ("re (vessel) + s (depth)", "re(vessel); s(depth)"),
    ],
)
def test_a_term_takes_a_header_with_brackets(typed, meant):
    assert "; ".join(map(str, parse([typed]))) == meant


@pytest.mark.parametrize(
    ("written", "month"),
    [("{}-10-16", 10.5), ("16/10/{}", 10.5), ("16 Oct {}", 10.5), ("1950-10-16", 7), ("{}1016", 7), ("{}-ST-A", 7)],
)
def test_dates_under_any_header_time_an_index_if_they_are_of_its_years(written, month):
    hauls = HAULS.assign(Fecha=pd.Series(map(written.format, HAULS["year"])))
    assert timing.of_records(cpue.survey_index(hauls, STRATA).used["data"]).month == month
