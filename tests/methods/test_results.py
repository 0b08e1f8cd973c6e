"""Every verb's result shows as a table and has a `.plot()`; the shipped examples are what the simulator writes."""

import io

import pandas as pd
import pytest
from matplotlib import pyplot
from support import ROOT

import cpue_helpers as cpue
from cpue_helpers.report import examples
from cpue_helpers.simulate import fishery


def example(name):
    return cpue.read_table(f"simulated_{name}").frame


VERBS = {
    "standardize": lambda: cpue.standardize(example("logbook"), ["vessel"], "delta-gamma"),
    "ratio_estimators": lambda: cpue.ratio_estimators(example("logbook"), "area"),
    "structural_regression": lambda: cpue.structural_regression(example("tuning")),
    "meta_analysis": lambda: cpue.meta_analysis(example("estimates")),
    "joint_model": lambda: cpue.joint_model(example("tuning").head(400), draws=20),
    "aggregate_cpue": lambda: cpue.aggregate_cpue(fishery.SPECIES),
    "species_cpue": lambda: cpue.species_cpue(example("species"), ["tuna", "mackerel"]),
    "stock_size_index": lambda: cpue.stock_size_index(example("longline"), example("zones")),
    "fishing_power": lambda: cpue.fishing_power(example("pairs"), "J hook"),
    "survey_index": lambda: cpue.survey_index(example("survey"), example("strata")),
    "depletion": lambda: cpue.depletion(example("index"), "cod"),
}


@pytest.mark.parametrize("verb", VERBS)
def test_display_and_plot(verb):
    result = VERBS[verb]()
    assert result._repr_html_().count("<tr>") > 2
    ax = result.plot()
    assert ax.has_data() and ax.get_xlabel()
    pyplot.close(ax.figure)


def test_the_examples_are_current():
    tables = examples.tables()
    assert {path.stem for path in (ROOT / "data").glob("*.csv")} == set(tables)
    for name, table in tables.items():
        pair = [pd.read_csv(source) for source in (ROOT / "data" / f"{name}.csv", io.StringIO(examples.as_csv(table)))]
        # Where a rejected fit ends up on its flat likelihood depends on the machine's rounding.
        pair = [each.query("accepted").drop(columns="reason") if "accepted" in each else each for each in pair]
        pd.testing.assert_frame_equal(*pair, rtol=1e-4)
