"""A mistyped cell in a column that the analysis does not need must neither stop it nor change its index."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from validation.tables import AREAS, hauls

import cpue_helpers as cpue

TABLE = hauls(0).filter(["year", "stratum", "vessel", "catch", "effort"])
METHODS = {
    "standardize": lambda data: cpue.standardize(data, ["factor(stratum)"], "delta-gamma", refits=False, quiet=True),
    "survey": lambda data: cpue.survey_index(data, AREAS, quiet=True),
    "ratios": lambda data: cpue.ratio_estimators(data, by=["year"], quiet=True),
}


def with_a_slip(values):
    return np.where(np.arange(len(values)) == 7, "12 x", values.astype(str))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["lon", "lat", "depth", "baited", "quarter", "month", "temperature"])
def test_a_column_of_numbers_with_a_slip_is_as_if_it_were_not_there(method, name):
    rng = np.random.default_rng(1)
    rest = TABLE.assign(**{each: rng.uniform(10, 12, len(TABLE)).round(2) for each in {"lon", "lat"} - {name}})
    table = rest.assign(**{name: with_a_slip(rng.integers(1, 5, len(TABLE)))})
    for data in (table, cpue.read_table(table)):
        result = METHODS[method](data)
        assert_allclose(result.index[["lower", "upper"]], METHODS[method](rest).index[["lower", "upper"]])
    assert result._repr_html_()


@pytest.mark.parametrize("method", METHODS)
def test_trips_stay_clusters_when_one_has_a_letter_in_its_number(method):
    table = TABLE.sort_values(["year", "stratum", "vessel"], ignore_index=True)
    trip = np.arange(len(table)) // 3
    table["catch"] *= np.random.default_rng(1).lognormal(0, 1, len(table))[trip]
    names = np.where(trip == 4, "4 b", trip.astype(str))
    expected = METHODS[method](table.assign(trip=[f"trip {each}" for each in trip])).index["lower"]
    for data in (table.assign(trip=names), cpue.read_table(table.assign(trip=names))):
        assert_allclose(METHODS[method](data).index["lower"], expected)
