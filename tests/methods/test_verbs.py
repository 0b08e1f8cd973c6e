"""What every result offers: summary, update, plot, compare and publish."""

import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from support import flagged

import cpue_helpers as cpue
from cpue_helpers import CpueWarning, InputError, simulate

TERMS = ["factor(area)", "s(depth)", "factor(vessel)"]
LATE = {"year": {"min": 2015}}
SPECIES = ["billfish", "tuna", "mackerel"]
# Each method on its example; and a key to change, by `update` and in a call of its own.
CALLS = {
    "standardize": (
        lambda **k: cpue.standardize("simulated_logbook", TERMS, "delta-gamma", **{"where": LATE} | k),
        {"creep": 2},
    ),
    "ratio_estimators": (lambda **k: cpue.ratio_estimators("simulated_logbook", "year", **k), {"where": LATE}),
    "structural_regression": (
        lambda **k: cpue.structural_regression("simulated_tuning", **k),
        {"where": {"species": "cod"}},
    ),
    "meta_analysis": (lambda **k: cpue.meta_analysis("simulated_estimates", **k), {"where": {"species": "cod"}}),
    "joint_model": (
        lambda **k: cpue.joint_model("simulated_tuning", where={"species": "cod"}, draws=100, **k),
        {"seed": 2},
    ),
    "aggregate_cpue": (
        lambda **k: cpue.aggregate_cpue(data="simulated_species", catches=SPECIES, **k),
        {"where": LATE},
    ),
    "species_cpue": (lambda **k: cpue.species_cpue("simulated_species", SPECIES, **k), {"where": LATE}),
    "fishing_power": (
        lambda **k: cpue.fishing_power("simulated_pairs", **{"standard": "J hook"} | k),
        {"standard": "circle hook"},
    ),
    "stock_size_index": (
        lambda **k: cpue.stock_size_index("simulated_longline", "simulated_zones", **k),
        {"standard_gear": "J hook"},
    ),
    "survey_index": (lambda **k: cpue.survey_index("simulated_survey", "simulated_strata", **k), {"where": LATE}),
    "depletion": (
        lambda **k: cpue.depletion("simulated_index", "cod", survey="simulated_survey_index", **k),
        {"creep": 1},
    ),
    "illustration": (lambda **k: cpue.illustration(**k), {"beta": 0.5}),
}


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.slow
def test_every_result_has_the_verbs(name, tmp_path):
    call, change = CALLS[name]
    result = call()
    summary = result.summary()
    assert result.finding in str(summary) and "<table" in summary._repr_html_() and len(str(summary).splitlines()) < 45
    assert all(flag.message in str(summary) for flag in result.flags)
    updated, direct = result.update(**change), call(**change)
    pd.testing.assert_frame_equal(updated.estimates_shown, direct.estimates_shown)
    assert not updated.estimates_shown.equals(result.estimates_shown)
    with pytest.raises(InputError, match="'sead' is not a known key. Did you mean 'seed'"):
        result.update(sead=1)
    cpue.publish(result, tmp_path)
    assert {path.stem for path in tmp_path.glob("figures/*.png") if not path.stem.startswith("paper_")} == set(
        result.kinds
    )
    for kind in (None, *result.kinds):
        assert np.ravel(result.plot(kind))[0].has_data(), kind
        pyplot.close("all")
    assert json.loads((tmp_path / "section.json").read_text())["finding"] == result.finding
    with pytest.raises(InputError, match="no figure 'nothing'"):
        result.plot("nothing")


@pytest.fixture(scope="module")
def tows():
    return cpue.read_table("simulated_logbook", where=LATE)


@pytest.fixture(scope="module")
def fit(tows):
    return cpue.standardize(tows, TERMS, "delta-gamma")


@pytest.mark.slow
def test_python_and_the_published_tables_agree(fit, tmp_path):
    cpue.publish(fit, tmp_path)
    for name in ("index", "checks"):
        published = pd.read_csv(tmp_path / f"{name}.csv", keep_default_na=False).astype(str)
        ours = pd.read_csv(io.StringIO(getattr(fit, name).to_csv(index=False)), keep_default_na=False).astype(str)
        pd.testing.assert_frame_equal(published, ours)
    assert {"family fits poorly", "latest value revised", "thin sampling"} <= set(fit.checks["check"])
    assert fit.aic == float(pd.read_csv(tmp_path / "model.csv").set_index("name")["value"]["aic"])
    assert (tmp_path / "exports/ss3_index.txt").exists() and (tmp_path / "paper.json").exists()


@pytest.mark.slow
def test_publishing_again_replaces_only_its_own_files(fit, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    cpue.publish(fit, tmp_path)
    cpue.publish(fit.update(terms=[]), tmp_path)
    assert not (tmp_path / "figures/cdi_1.png").exists() and (tmp_path / "notes.txt").read_text() == "mine"
    (tmp_path / "other").mkdir()
    (tmp_path / "other/index.csv").write_text("mine")
    with pytest.raises(InputError, match="did not write it"):
        cpue.publish(fit, tmp_path / "other")


def test_a_year_outside_the_index_is_refused_in_words(fit):
    for years in ((2030,), (2020, 2030)):
        with pytest.raises(InputError, match="no value for 2030. It covers 2015-2025"):
            fit.ratio(*years)
    assert fit.ratio(2025) == fit.ratio(2025, to=2015)


def test_update_replaces_where_and_data_as_a_new_call_would(fit, tmp_path):
    whole = cpue.standardize("simulated_logbook", TERMS, "delta-gamma")
    late = cpue.standardize("simulated_logbook", TERMS, "delta-gamma", where=LATE)
    pd.testing.assert_frame_equal(late.update(where={}).index, whole.index)
    pd.testing.assert_frame_equal(fit.update(where={}).index, late.index)  # That `where` made its records.
    raw = simulate.logbook(2, 900, years=4)[0].rename(columns={"catch": "kg"})
    raw.to_csv(tmp_path / "a.csv", index=False)
    first = cpue.standardize(cpue.read_table(tmp_path / "a.csv", columns={"catch": "kg"}), ["area"], "tweedie")
    raw.iloc[::2].to_csv(tmp_path / "b.csv", index=False)
    wanted = cpue.standardize(raw.iloc[::2].rename(columns={"kg": "catch"}), ["area"], "tweedie").index
    for data in (
        tmp_path / "b.csv",
        raw.iloc[::2],
        first.records.frame.iloc[::2],
        first.records.frame.iloc[::2].merge(pd.DataFrame({"year": range(1996, 2000)})),
    ):
        np.testing.assert_allclose(first.update(data=data).index["index"], wanted["index"], 1e-6)


def test_runs_follow_the_model_and_the_filter_that_were_really_used(tows):
    deep = tows.query("depth > 100")
    runs = {"tweedie": {"family": "tweedie"}, "north": {"where": LATE | {"lat": {"min": 45}}}, "all": {"where": {}}}
    found = cpue.standardize(deep, ["factor(area)"], "delta-gamma", runs=runs).runs()
    alone = cpue.standardize(deep.frame, ["factor(area)"], "tweedie")
    pd.testing.assert_frame_equal(found.members["tweedie"].index, alone.index)
    assert found.members["north"].n == len(deep.query("lat >= 45"))
    assert found.members["all"].n == len(deep)


def test_the_refits_are_results(fit, tows):
    steps, peels = fit.steps(), fit.retrospective()
    assert list(steps) == ["year", *(f"+ {term}" for term in TERMS)] and steps.finding in str(steps.summary())
    np.testing.assert_allclose(steps["+ s(depth)"].index["index"], steps.indices["+ s(depth)"], 1e-3)
    assert steps["+ s(depth)"].aic == pytest.approx(fit.update(terms=TERMS[:2]).aic)
    pd.testing.assert_frame_equal(
        peels[2023].index, cpue.standardize(tows.query("year <= 2023"), TERMS, "delta-gamma").index
    )
    assert len(cpue.compare(steps).table) == 4 and peels.plot().has_data()


def test_a_comparison_has_the_closed_form_trends_over_the_shared_years():
    years = np.arange(2000, 2012)
    tables = {
        "flat": pd.DataFrame({"year": years, "index": 5.0}),
        "rising": pd.DataFrame({"Year": years + 4, "cpue": 1.1 ** np.arange(12)}),
        "falling": pd.Series(300 * 0.95 ** np.arange(10), years[:10]),
    }
    found = cpue.compare(tables)
    np.testing.assert_allclose(found.table["trend"], [0, 0.1, -0.05], atol=1e-9)
    np.testing.assert_allclose(found.table["ends"], [1, 1.1**5, 0.95**5])
    assert (
        "Over 2004-2009" in found.finding
        and "-5.0% to +10.0%" in found.finding
        and "“rising” differs most" in found.finding
    )
    assert found.table["aic_above_base"].isna().all() and len(found.plot().get_legend().get_texts()) == 3
    with pytest.raises(InputError, match="share fewer than two years: a has 2000-2011; b has 2020-2031"):
        cpue.compare({"a": tables["flat"], "b": tables["flat"].assign(year=years + 20)})
    with pytest.raises(InputError, match="not an index by year"):
        cpue.compare({"a": tables["flat"], "b": CALLS["meta_analysis"][0]()})


def test_aic_is_compared_only_where_it_is_valid(fit, tows, tmp_path):
    others = {
        "fewer terms": fit.update(terms=[]),
        "shuffled": fit.update(data=tows.sample(frac=1, random_state=1).reset_index(drop=True), family="tweedie"),
        "fewer records": fit.update(data=tows.query("depth > 80")),
        "counts": fit.update(family="negative-binomial"),
        "weighted": fit.update(weights="effort"),
        "survey": CALLS["survey_index"][0](),
        "longline": CALLS["stock_size_index"][0](),
        "ratios": CALLS["ratio_estimators"][0](),
    }
    found = cpue.compare({"base": fit} | others)
    table = found.table.set_index("name")
    assert list(table["aic_above_base"].dropna().index) == ["base", "fewer terms", "shuffled"]
    assert table["aic_above_base"]["fewer terms"] == pytest.approx(others["fewer terms"].aic - fit.aic)
    cpue.publish(found, tmp_path)
    assert len(pd.read_csv(tmp_path / "comparison.csv")) == 9


@pytest.mark.parametrize("kind", [None, "qq", "retrospective"])
def test_two_results_on_one_axes_differ_in_colour_and_are_named(fit, kind):
    ax = fit.plot(kind)
    first = {line for line in ax.lines if line.get_color() not in ("#666666", "black")}
    assert fit.update(terms=[], creep=-20).plot(kind, ax, label="year alone") is ax
    second = {line for line in ax.lines if line.get_color() not in ("#666666", "black")} - first
    assert not {to_hex(line.get_color()) for line in first} & {to_hex(line.get_color()) for line in second}
    legend = " ".join(text.get_text() for text in ax.get_legend().get_texts())
    assert "delta-gamma: factor(area)" in legend and "year alone" in legend
    assert ax.get_ylim()[1] >= max(np.nanmax(line.get_ydata()) for line in second)


def test_a_figure_of_panels_takes_the_place_of_one_axes(fit):
    figure, (left, right) = pyplot.subplots(1, 2)
    assert fit.plot(left) is left and all(ax.figure is figure for ax in fit.plot("effects", right))


def test_a_method_takes_another_methods_result(fit):
    pooled = CALLS["meta_analysis"][0]()
    fall = cpue.depletion(fit, {"data": pooled, "where": {"method": "REML"}}, survey=CALLS["survey_index"][0]())
    by_tables = cpue.depletion(
        fit.index,
        pooled.priors.query("method == 'REML'"),
        covariance=fit.covariance,
        survey=CALLS["survey_index"][0]().index,
    )
    pd.testing.assert_frame_equal(fall.depletion, by_tables.depletion)


def test_a_second_table_may_carry_its_own_keys(tmp_path):
    strata = cpue.read_table("simulated_strata").frame.rename(columns={"area": "km"})
    pd.concat([strata.assign(survey="ours"), strata.assign(survey="theirs", km=1)]).to_csv(
        tmp_path / "s.csv", index=False
    )
    own = {"data": tmp_path / "s.csv", "columns": {"area": "km"}, "where": {"survey": "ours"}}
    for keys in (
        {"strata": own},
        {"strata": own["data"], "strata_columns": own["columns"], "strata_where": own["where"]},
    ):
        pd.testing.assert_frame_equal(
            cpue.survey_index("simulated_survey", **keys).index, CALLS["survey_index"][0]().index
        )


def test_warnings_are_raised_unless_the_call_is_quiet(tows):
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        quiet = cpue.standardize(tows, [], "delta-gamma", quiet=True)
        assert flagged(quiet) and not raised
        quiet.update(seed=2)
    assert [str(each.message) for each in raised if each.category is CpueWarning] == list(quiet.warnings)
    assert raised[0].filename == __file__
