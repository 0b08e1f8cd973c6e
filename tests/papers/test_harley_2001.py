"""Harley, Myers and Dunn (2001)."""

import numpy as np
import pandas as pd
import pytest

from cpue_helpers import meta_analysis, simulate, structural_regression
from cpue_helpers.lessons import harley
from cpue_helpers.methods.meta import priors
from cpue_helpers.methods.meta.pooling import random_effects


def cutoff_sensitivity(series, min_years, cutoffs=(0, 0.06, 0.1, 0.2)):
    """The pooled beta when fits are accepted under other cutoffs for phi."""
    fits, rows = structural_regression(series, min_years=min_years, min_phi=0).estimates, []
    for cutoff in cutoffs:
        kept = fits[fits["accepted"] & (fits["phi"] >= cutoff)]
        pooled = random_effects(kept["beta"].to_numpy(), kept["se_beta"].to_numpy(), "ML") if len(kept) else {"k": 0}
        rows.append({"min_phi": cutoff, **pooled})
    return pd.DataFrame(rows)


def test_figure_6_mass_below_one():
    """The paper prints 81% for gadiformes; its rounded mean and variance give 80%."""
    assert (100 * priors.PUBLISHED["p_below_1"]).round().tolist() == [76, 86, 80]


def test_figure_7_median_cvs():
    assert np.exp(priors.PUBLISHED["log_sigma_mean"][1:]).round(2).tolist() == [0.42, 0.52]


@pytest.mark.slow
@pytest.mark.parametrize(("years", "accepted", "bias"), [(10, 0.51, 13), (16, 0.70, 11)])
def test_short_series_bias_beta_upwards_by_about_10_percent(years, accepted, bias):
    found = harley.experiment(1, 20_000, years)
    assert found["accepted"] == pytest.approx(accepted, abs=0.015)
    assert found["bias"] == pytest.approx(bias, abs=1.5)
    assert found["bias_plain"] == pytest.approx(100 * (0.36 / (0.36 + 0.45**2) - 1), abs=1)


@pytest.mark.slow
def test_power_grows_with_length_and_contrast():
    short, long, varied = (
        harley.experiment(1, 3000, years, phi=phi)["power"] for years, phi in [(12, 0.36), (60, 0.36), (60, 2)]
    )
    assert short < long < 0.9 < varied
    assert harley.experiment(1, 3000, 300, beta=1)["power"] == pytest.approx(0.05, abs=0.025)


@pytest.mark.slow
def test_cutoffs_of_0_and_0_1_change_the_mean_by_under_5_percent():
    table = cutoff_sensitivity(simulate.tuning(1, stocks=25)[0], 9).set_index("min_phi")
    assert table["k"][0] > table["k"][0.1]
    assert table["mu"][[0, 0.1]].tolist() == pytest.approx([table["mu"][0.06]] * 2, 0.05)


def test_the_proposed_meta_analysis_of_survey_error_finds_the_simulated_sd():
    errors = structural_regression(simulate.tuning(1, stocks=25)[0]).survey_errors
    assert not errors.duplicated(["stock", "survey", "age"]).any()
    assert np.exp(meta_analysis(errors).priors["mu"][0]) == pytest.approx(0.45, 0.12)
