"""Wetherall (1979), with Cunningham's halibut and Walters' unfished strata."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import said

from cpue_helpers import InputError, simulate, stock_size_index
from cpue_helpers.methods.stock_size import index as stock_size

AREAS = pd.DataFrame({"zone": ["a", "b"], "area": [10.0, 30.0]})
# B = C A / f is (20, 60), (10, 30) and (10, 90), so year 1 gives p = (1/4, 3/4).
SETS = pd.DataFrame(
    {"year": [1, 1, 2, 2, 3, 3], "zone": [*"ababab"], "catch": [4.0, 2, 1, 1, 1, 6], "effort": [2.0, 1, 1, 1, 1, 2]}
)


def test_the_halibut_example():
    assert round(float(stock_size.area_weighted_cpue([82, 68.4], [45_000, 59_000])), 1) == 74.3


def test_equations_4_and_5_and_the_pooled_form_by_hand():
    last = stock_size_index(SETS, AREAS, [1], 1, estimator="mean").index.iloc[2]
    intensity = 1 / 4 / 10 + 2 * 3 / 4 / 30
    assert last[["index", "variance", "cv", "weight"]].tolist() == pytest.approx([80, 40**2, 0.5, 40**-2])
    assert last[["effective_intensity", "index_pooled", "concentration"]].tolist() == pytest.approx(
        [intensity, 7 / intensity, 2 * intensity / (1 / 10 + 2 / 30)]
    )


def test_case_1_sums_the_zones_and_never_presents_zero_variance_as_precision():
    result = stock_size_index(SETS, AREAS, case=1)
    assert result.index["index"].tolist() == pytest.approx([80, 40, 100])
    assert result.index[["variance", "lower", "weight"]].isna().all(axis=None) and said(result, "is always zero")
    with pytest.raises(InputError, match="Case 1 needs every stratum"):
        stock_size_index(SETS[1:], AREAS, case=1)


def test_an_evenly_spread_stock_has_concentration_one():
    even = SETS.assign(catch=SETS["effort"] / SETS["zone"].map({"a": 10, "b": 30}))
    assert_allclose(stock_size_index(even, AREAS).index["concentration"], 1)


def test_order_units_names_and_splitting_rows_into_sets_do_not_matter():
    sets, zones, _ = simulate.longline(1, two_gears=False)
    halves = pd.concat(
        [sets.assign(catch=sets["catch"] * share, effort=sets["effort"] * 50) for share in (0.3, 0.7)]
    ).sample(frac=1, random_state=1)
    first, second = (
        stock_size_index(sets, zones),
        stock_size_index(halves.assign(zone=halves["zone"].str.lower()), zones[::-1]),
    )
    assert_allclose(first.index[["index", "index_pooled"]], 100 * second.index[["index", "index_pooled"]])
    assert_allclose(
        first.index[["cv", "se_log", "concentration"]], second.index[["cv", "se_log", "concentration"]], 1e-6
    )
    assert min(first.standard_years) > 2008


def test_strata_with_too_few_standard_years_or_no_catch_are_left_out_and_counted():
    areas = pd.DataFrame({"zone": [*"abcd"], "area": 10.0})
    more = pd.DataFrame({"year": [1, 2, 1, 2, 3], "zone": [*"ccddd"], "catch": [5.0, 5, 0, 0, 0], "effort": 1.0})
    result = stock_size_index(pd.concat([SETS, more]), areas, [1, 2, 3])
    assert result.index["n_strata"].tolist() == [2, 2, 2] and said(result, "2 strata, with 40.0% of the catch")


def test_a_suppressed_cell_is_unobserved_and_not_empty():
    sets, zones, _ = simulate.longline(1, two_gears=False)
    hidden = sets.index % 7 == 0
    zeroed = stock_size_index(
        sets.assign(catch=sets["catch"].mask(hidden, 0), effort=sets["effort"].mask(hidden, 0)), zones
    )
    pd.testing.assert_frame_equal(zeroed.index, stock_size_index(sets[~hidden], zones).index)
    assert (zeroed.coverage == "reported as zero effort").sum(axis=None) == hidden.sum() and said(zeroed, "suppressed")


def test_a_shift_into_a_marginal_zone_is_flagged():
    shifted = SETS.assign(catch=[0.01, 2, 1, 1, 1, 6])
    assert said(stock_size_index(shifted, AREAS, [1], 1, estimator="mean"), "differ by a factor of over 1.5 in 2-3")


@pytest.mark.slow
@pytest.mark.parametrize(("resident", "best"), [(False, "honma"), (True, "carried")])
def test_each_assumption_recovers_the_truth_where_it_holds(resident, best):
    errors = 0
    for seed in range(8):
        sets, zones, truth = simulate.longline(
            seed, beta=1, creep=0, expansion=0.75, two_gears=False, resident=resident
        )
        errors += (
            np.log(
                stock_size_index(sets, zones, bootstrap=0).assumptions.set_index("year").div(truth, axis="index")
            ).std()
            / 8
        )
    assert errors.idxmin() == best and errors["ignored"] > 2 * errors[best]
