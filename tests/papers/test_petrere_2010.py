"""Petrere, Giacomini and De Marco (2010)."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cpue_helpers.lessons import petrere
from cpue_helpers.methods.ratios import subsampling


@pytest.fixture(scope="module")
def design():
    return petrere.whole_design(1)


@pytest.mark.parametrize("distribution", petrere.DISTRIBUTIONS)
def test_each_generator_has_mean_zero_and_the_variance_of_equation_4(distribution):
    rng = np.random.default_rng(1)
    for a, b, effort in [(1, 0, 1), (4, 0, 10), (2, 1, 1), (2, 1, 10), (1, 2, 1), (1, 2, 3), (4, 2, 10)]:
        errors, expected = (
            petrere.errors(rng, distribution, np.full(400_000, float(effort)), a, b),
            a / 3**b * effort**b,
        )
        assert abs(errors.mean()) < 4 * np.sqrt(expected / len(errors))
        assert abs(errors.var() - expected) < 4 * (errors**2).std() / np.sqrt(len(errors))


def test_the_design_has_270_cells(design):
    assert len(design) == 270 * 5


@pytest.mark.parametrize(
    ("b", "coverage"),
    [(0, [95.7, 97.8, 95.1, 95.5, 94.8]), (1, [95.0, 95.1, 90.7, 95.0, 94.3]), (2, [95.1, 92.7, 87.7, 94.8, 94.2])],
)
def test_figure_1_coverage_with_normal_errors(b, coverage):
    """The reference values come from an independent run of 40,000 samples."""
    assert_allclose(
        petrere.performance(*petrere.landings(np.random.default_rng(b), 40_000, "normal", 2, b, 0))["coverage"],
        coverage,
        atol=0.6,
    )


def test_figure_1_delta_errors_cover_worst(design):
    assert design.query("intercept == 0").groupby("distribution")["coverage"].mean().idxmin() == "delta"


@pytest.mark.parametrize("measure", ["deviation", "cv"])
def test_figures_2_and_3_the_best_estimator_follows_the_variance(design, measure):
    table = design.query("intercept == 0").pivot_table(measure, "b", "estimator")
    assert table[["cpue1", "cpue2", "cpue3"]].idxmin(axis="columns").tolist() == ["cpue3", "cpue2", "cpue1"]


def test_figure_4_the_jackknife_does_not_remove_an_intercepts_bias(design):
    """The paper says that it nearly does. The bias is the intercept over mean effort, with or without it."""
    bias = design.query("intercept == 0.25").groupby("estimator")["bias"].mean()
    assert bias[["cpue2", "jackknife2"]].tolist() == pytest.approx([100 * 0.25 / 5.5 / 2] * 2, abs=0.08)


def test_figure_6_the_collectors_curve_falls_to_zero():
    catch, effort = petrere.landings(np.random.default_rng(1), 1, "gamma", 2, 1, 0)
    curve = subsampling.collectors_curve(pd.DataFrame({"catch": catch[0], "effort": effort[0]}), 1)
    assert (curve.loc[3] > curve.loc[15]).all()
    assert_allclose(curve.loc[30], 0, atol=1e-10)
