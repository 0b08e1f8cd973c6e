"""What must not change an index, and what it must recover."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import said
from validation import simulations

from cpue_helpers import InputError, simulate, standardize
from cpue_helpers.methods.standardization import terms

TERMS = ["factor(area)", "s(depth)", "cyclic(month)", "re(vessel)"]


@pytest.mark.parametrize("family", simulations.FAMILIES)
def test_row_order_units_level_names_and_term_order_do_not_matter(family):
    frame = simulate.logbook(5, 1500, family, years=6, vessels=15)[0]
    other = frame.sample(frac=1, random_state=1).assign(
        effort=lambda d: d["effort"] * 60,
        depth=lambda d: d["depth"] / 1.8288,
        catch=lambda d: d["catch"] * (1 if family in ("poisson", "negative-binomial") else 1e-3),
        vessel=lambda d: d["vessel"].str[::-1],
        area=lambda d: d["area"].str[::-1],
    )
    first, second = standardize(frame, TERMS, family), standardize(other, TERMS[::-1], family)
    assert_allclose(first.index[["index", "se_log", "nominal"]], second.index[["index", "se_log", "nominal"]], 1e-3)
    assert np.log(first.index["index"]).mean() == pytest.approx(0, abs=1e-12)
    assert_allclose(np.diag(first.covariance), first.index["se_log"] ** 2)


def test_the_index_recovers_the_decline_that_nominal_cpue_misses():
    frame, truth = simulate.logbook(1)
    index = standardize(frame, ["factor(area)", "factor(month)", "s(depth)", "factor(vessel)"], "delta-gamma").index
    true, standardized, nominal = (
        np.polyfit(index["year"], np.log(series), 1)[0] for series in (truth, index["index"], index["nominal"])
    )
    assert standardized == pytest.approx(true, abs=0.008)
    assert true < -0.03 and nominal > 0


@pytest.mark.parametrize("model", simulations.MODELS)
@pytest.mark.slow
def test_intervals_cover(model):
    """350 intervals give a standard error near 1.5 points. docs/validation.md has the long run, family by family."""
    assert 0.92 <= np.mean([simulations.index_coverage(family, model, 5) for family in simulations.FAMILIES]) <= 0.98


def test_creep_tilts_the_index_and_leaves_its_errors():
    frame = simulate.logbook(5, 600, "gamma", years=6)[0]
    plain, crept = standardize(frame, [], "gamma").index, standardize(frame, [], "gamma", creep=2).index
    assert_allclose(crept["index"] / plain["index"], 1.02 ** -np.arange(-2.5, 3))
    assert_allclose(crept["se_log"], plain["se_log"])


def cells(means, records):
    """Gamma records with exactly these means, by year (rows) and area (columns)."""
    rows = [
        (2000 + y, "ABC"[a], mean * noise)
        for (y, a), mean in np.ndenumerate(means)
        for noise in [0.5, 1.5] * records[y][a]
    ]
    return pd.DataFrame(rows, columns=["year", "area", "catch"]).assign(effort=1.0)


AREAS = pd.DataFrame({"area": ["a ", "B", "C"], "size": [1.0, 3.0, 6.0]})


def test_areas_are_weighted_by_size_and_never_by_records():
    means = np.array([[10.0, 4, 1], [2, 5, 7], [3, 3, 3]])
    totals = means @ AREAS["size"]
    result = standardize(
        cells(means, [[50, 3, 2], [2, 40, 3], [3, 3, 30]]), ["year:area", "factor(area)"], "gamma", areas=AREAS
    )
    assert_allclose(result.index["index"], totals / np.exp(np.log(totals).mean()))


def test_an_empty_cell_is_filled_as_year_plus_area_or_refused():
    means = np.outer([4.0, 2, 1], [1, 2, 5])
    frame = cells(means, [[5, 5, 0], [5, 9, 5], [7, 5, 5]])
    result = standardize(frame, ["year:area"], "gamma", areas=AREAS)
    assert_allclose(result.index["index"], [2, 1, 0.5])
    assert result.index["flag"].tolist() == ["filled cells", "", ""]
    assert said(result, "2000:C")
    with pytest.raises(InputError, match="Nobody fished in 1 cell.*2000:C"):
        standardize(frame, ["year:area"], "gamma", areas=AREAS, empty_cells="refuse")


def test_filling_is_less_certain_when_areas_disagree():
    records = [[50, 50, 0], [50, 50, 50], [50, 50, 50]]
    agreeing, disagreeing = (
        standardize(cells(np.array(m, float), records), ["year:area"], "gamma", areas=AREAS)
        for m in ([[1, 1, 1]] * 3, [[1, 1, 1], [3, 1, 0.5], [0.5, 1, 3]])
    )
    assert disagreeing.index["se_log"][0] > 3 * agreeing.index["se_log"][0]


def test_random_year_by_area_effects_enter_the_index_only_with_sizes():
    means = np.array([[10.0, 4, 1], [2, 5, 7], [3, 3, 3]])
    frame, model = cells(means, [[300] * 3] * 3), ["factor(area)", "re(year:area)"]
    for areas, totals in ((AREAS, means @ AREAS["size"]), (None, np.exp(np.log(means).mean(axis=1)))):
        assert_allclose(
            standardize(frame, model, "gamma", areas=areas).index["index"], totals / np.exp(np.log(totals).mean()), 0.01
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give `areas`"),
        ({"areas": AREAS[:2]}, "No area is given for area C"),
        ({"areas": AREAS.assign(size=[1, 0, 1])}, "no positive size"),
        ({"areas": pd.concat([AREAS, AREAS.assign(size=2.0)])}, "two values"),
    ],
)
def test_faulty_areas(options, message):
    with pytest.raises(InputError, match=message):
        standardize(cells(np.ones((2, 3)), [[3] * 3] * 2), ["year:area"], "gamma", **options)


def test_terms_are_parsed_as_yaml_leaves_them():
    parsed = terms.parse(
        [
            "s(x",
            "y)",
            "factor(Year)",
            "area:year",
            "re( year : Vessel )",
            "cyclic(hour",
            "period=24)",
            "s(d, k=20)",
            "x + log(z)",
        ]
    )
    assert list(map(str, parsed)) == [
        "s(x, y)",
        "year:area",
        "re(year:vessel)",
        "cyclic(hour, period=24)",
        "s(d, k=20)",
        "x",
        "log(z)",
    ]


@pytest.mark.parametrize(
    "term",
    [
        "exp(x)",
        "s(x",
        "s()",
        "a:b:c",
        "s(year)",
        "log(catch)",
        "x**2",
        "s(x, y, z)",
        "log(log(x))",
        "s(x, k=2)",
        "print('x')",
    ],
)
def test_anything_else_is_refused(term):
    with pytest.raises(InputError, match="[Tt]erm|function|k must"):
        terms.parse([term])


@pytest.mark.parametrize("name", ["size", "index", "value", "weight", "x"])
def test_a_variables_name_does_not_matter(name):
    frame = simulate.logbook(5, 800, years=4)[0]
    first = standardize(frame, ["log(depth)"], "delta-gamma")
    second = standardize(frame.rename(columns={"depth": name}), [f"log({name})"], "delta-gamma")
    assert_allclose(first.index["index"], second.index["index"])
    assert_allclose(first.effects["effect"], second.effects["effect"])
