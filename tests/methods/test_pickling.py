"""A result can be pickled, as to send it to another process or to keep it, and is the same result afterwards."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import cpue_helpers as cpue
from cpue_helpers import simulate
from cpue_helpers.core import report_context

LOGBOOK = simulate.logbook(1, 500, years=4, vessels=8)[0]
COD = {"stock": "simulated cod 1"}


def standardized(terms, family, frame=LOGBOOK, **keys):
    return cpue.standardize(frame, terms, family, refits=False, **keys)


def with_field():
    frame = simulate.shifting_stock(1, 400, "gamma", years=3)[0]
    return standardized(["field(x, y, time=ar1)"], "gamma", frame, knots=20, mesh_check=False)


RESULTS = {
    "smooths": lambda: standardized(["s(depth)", "cyclic(month)", "re(vessel)"], "delta-gamma"),
    "surface and smooth by level": lambda: standardized(["s(lon, lat, k=10)", "s(depth, by=area, k=4)"], "tweedie"),
    "field": with_field,
    "ratio_estimators": lambda: cpue.ratio_estimators(LOGBOOK, "year"),
    "structural_regression": lambda: cpue.structural_regression("simulated_tuning", where=COD),
    "meta_analysis": lambda: cpue.meta_analysis("simulated_estimates"),
    "joint_model": lambda: cpue.joint_model("simulated_tuning", where={"species": "cod"}, draws=20),
    "aggregate_cpue": lambda: cpue.aggregate_cpue(),
    "species_cpue": lambda: cpue.species_cpue("simulated_species", ["tuna", "mackerel"]),
    "fishing_power": lambda: cpue.fishing_power("simulated_pairs", "J hook"),
    "stock_size_index": lambda: cpue.stock_size_index("simulated_longline", "simulated_zones", bootstrap=0),
    "survey_index": lambda: cpue.survey_index("simulated_survey", "simulated_strata"),
    "depletion": lambda: cpue.depletion("simulated_index", "cod"),
    "illustration": lambda: cpue.illustration(),
    "compare": lambda: cpue.compare(
        {"depth": standardized(["s(depth)"], "tweedie"), "no": standardized([], "tweedie")}
    ),
}


def copied(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_is_the_same_after_pickling_whether_or_not_it_was_shown(name):
    result = RESULTS[name]()
    fresh = copied(result)
    result.plot()
    for topic in result.topics:
        result.exhibits(topic)
    result.presentation.published.exhibits("checks")
    for copy in (fresh, copied(result)):
        pd.testing.assert_frame_equal(copy.estimates_shown, result.estimates_shown)
        assert (type(copy), copy.finding, copy.warnings) == (type(result), result.finding, result.warnings)
    assert np.ravel(copy.plot())[0].has_data() and copy.kinds == result.kinds
    pyplot.close("all")


@pytest.mark.parametrize("name", ["smooths", "surface and smooth by level", "field"])
def test_a_pickled_model_predicts_and_refits(name):
    fit = RESULTS[name]()
    copy, records = copied(fit), fit.records.frame.iloc[::7]
    np.testing.assert_array_equal(copy.predict(records), fit.predict(records))
    pd.testing.assert_frame_equal(copy.update(terms=[]).index, fit.update(terms=[]).index)


def test_a_result_can_be_pickled_while_a_report_makes_its_refits(tmp_path, monkeypatch):
    monkeypatch.setenv(report_context.FILE, str(tmp_path / "relay"))
    monkeypatch.setattr("sys.setswitchinterval", lambda _: None)
    fit = standardized(["area"], "tweedie")
    fit.summary()
    assert copied(fit).steps().finding == fit.steps().finding


def test_records_can_be_pickled():
    tows = cpue.read_table("simulated_logbook", where={"year": {"min": 2015}})
    pd.testing.assert_frame_equal(copied(tows).frame, tows.frame)
