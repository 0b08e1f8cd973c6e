"""A section's `where` reaches each stock's own table, and never turns unselected hauls into empty ones."""

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import cpue_helpers as cpue
from cpue_helpers import InputError, simulate

SERIES = simulate.tuning(1, stocks=2, ages=3)[0].query("fleet != 'survey 2'")


def stocks(series=SERIES, **keys):
    return [
        {
            "name": name,
            "data": own[["fleet", "year", "age", "index"]],
            "surveys": "survey 1",
            "fleets": list(own.query("role == 'fleet'")["fleet"].unique()),
            "species": own["species"].iloc[0],
            **keys,
        }
        for name, own in series.groupby("stock")
    ]


def estimates(**keys):
    return cpue.structural_regression(cpue.read_tuning(**keys), quiet=True).estimates


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ({"year": {"min": 2014}}, "year >= 2014"),
        ({"age": [2, 4]}, "age != 3"),
        ({"species": "cod"}, "species == 'cod'"),
    ],
)
def test_where_equals_selecting_each_stocks_table_beforehand(where, query):
    assert_frame_equal(estimates(stocks=stocks(), where=where), estimates(stocks=stocks(SERIES.query(query))))


def test_a_stocks_own_where_takes_the_place_of_the_sections():
    found = estimates(stocks=stocks(where={"age": 3}), where={"age": 2})
    assert set(found["age"]) == {"3"}


def test_a_listed_stock_takes_the_survey_variances_of_its_table():
    table = SERIES.query("species == 'cod'").assign(survey_variance=lambda d: d["age"] / 50)
    listed = estimates(stocks=stocks(table, data=table))
    assert listed["beta"].tolist() == pytest.approx(estimates(source=table)["beta"].tolist())


def test_hauls_are_not_chosen_by_a_column_that_their_list_lacks():
    hauls = pd.DataFrame({"haul": [1, 2, 3], "year": 2020, "effort": 1.0})
    catches = pd.DataFrame({"haul": [1, 2], "catch": [5.0, 7.0], "gear": ["trawl", "pot"], "sex": ["F", "M"]})
    with pytest.raises(InputError, match="would count as empty"):
        cpue.read_table(catches, hauls=hauls, where={"gear": "trawl"})
    assert cpue.read_table(catches, hauls=hauls, where={"sex": "F"}).frame["catch"].tolist() == [5, 0, 0]
