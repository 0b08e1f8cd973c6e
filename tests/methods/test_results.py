"""Every verb's result shows as a table and has a `.plot()`; the shipped examples are what the simulator writes."""

import doctest
import io
import pickle

import pandas as pd
import pytest
from matplotlib import pyplot
from support import ROOT

import cpue_helpers as cpue
from cpue_helpers.methods import registry
from cpue_helpers.report import examples


def from_its_docstring(name, monkeypatch):
    """The result that a function's own example makes. So a new method needs no line here."""
    function, made = getattr(cpue, name), []

    def kept(*arguments, **keys):
        made.append(function(*arguments, **keys))
        return made[-1]

    monkeypatch.setattr(cpue, name, kept)
    exec(doctest.script_from_examples(function.__doc__), {"cpue": cpue})
    return made[0]


@pytest.mark.parametrize("name", registry.FUNCTIONS)
def test_display_plot_and_pickle(name, monkeypatch):
    result = from_its_docstring(name, monkeypatch)
    assert result._repr_html_().count("<tr>") > 2
    ax = result.plot()
    assert ax.has_data() and ax.get_xlabel()
    pyplot.close(ax.figure)
    assert result.exhibits(result.topics[1])
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_the_examples_are_current():
    tables = examples.tables()
    assert {path.stem for path in (ROOT / "data").glob("*.csv")} == set(tables)
    for name, table in tables.items():
        pair = [pd.read_csv(source) for source in (ROOT / "data" / f"{name}.csv", io.StringIO(examples.as_csv(table)))]
        # Where a rejected fit ends up on its flat likelihood depends on the machine's rounding.
        pair = [each.query("accepted").drop(columns="reason") if "accepted" in each else each for each in pair]
        pd.testing.assert_frame_equal(*pair, rtol=1e-4)
