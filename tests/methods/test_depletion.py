import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import said, values
from validation import simulations

from cpue_helpers import InputError, depletion

YEARS = np.arange(2000, 2021)
STOCK = 0.3 ** ((YEARS - 2000) / 20)
INDEX = pd.DataFrame({"year": YEARS, "index": 7 * STOCK**0.6 * 1.02 ** (YEARS - 2000), "se_log": 0.0})
ENDS = {"reference_years": [2000], "recent_years": [2020]}


def readings(index=INDEX, prior=None, **options):
    return depletion(index, prior or {"mean": 0.6, "sd": 0}, **ENDS | options).depletion.set_index("reading")[
        ["depletion", "lower", "upper"]
    ]


def test_known_beta_and_creep_recover_the_stock():
    assert_allclose(readings(creep=2)["depletion"], [0.3**0.6 * 1.02**20, 0.3 * 1.02 ** (20 / 0.6), 0.3])
    assert_allclose(depletion(INDEX, {"mean": 0.6, "sd": 0}, creep=2, **ENDS).trajectory["corrected"], STOCK)


def test_each_uncertainty_has_its_closed_form():
    ratio, z = 0.3**0.6 * 1.02**20, np.array([0, -1.96, 1.96])
    noisy = INDEX.assign(se_log=0.1)
    assert_allclose(readings(noisy).loc["hyperstability"], (ratio * np.exp(z * 0.1 * 2**0.5)) ** (1 / 0.6), 1e-3)
    assert_allclose(
        readings(prior={"mean": 0.6, "sd": 0.1}).loc["hyperstability"], ratio ** (1 / (0.6 + 0.1 * z)), 1e-3
    )
    assert_allclose(
        readings(creep=2, creep_sd=0.5).loc["corrected"], (ratio / (1.02 - 0.005 * z) ** 20) ** (1 / 0.6), 1e-3
    )
    shared = pd.DataFrame(0.01, YEARS, YEARS)  # An error common to all years cancels in a ratio.
    assert_allclose(readings(noisy, covariance=shared).loc["proportional"], ratio, 1e-6)


def test_prior_mass_at_or_below_zero_is_stated_and_removed():
    result = depletion(INDEX, {"mean": 0.5, "sd": 0.5}, **ENDS)
    assert said(result, "15.9% of the prior")
    median = stats.truncnorm(-1, np.inf, 0.5, 0.5).median()
    assert result.depletion["depletion"][1] == pytest.approx(result.depletion["depletion"][0] ** (1 / median), 1e-3)


def test_published_priors_are_adjusted_and_carry_their_caveat():
    result = depletion(INDEX, "cod")
    assert values(result.stock_synthesis)[["q_power", "prior_sd"]].tolist() == pytest.approx(
        [0.675 - 1, np.sqrt(0.13 * 1.5)]
    )
    assert said(result, "age-specific trawl indices")


def test_a_priors_table_gives_the_joint_prediction_if_it_has_one():
    table = pd.DataFrame(
        {
            "group": "all",
            "parameter": "beta",
            "method": ["REML", "joint"],
            "k": 50,
            "mu": [0.9, 0.7],
            "se_mu": 0.03,
            "tau2": 0.0016,
        }
    )
    assert (depletion(INDEX, table).prior.mean, depletion(INDEX, table).prior.sd) == pytest.approx((0.7, 0.05))
    assert depletion(INDEX, table[:1]).prior.mean == 0.9


def test_the_survey_is_an_independent_reading():
    survey = pd.DataFrame({"year": YEARS, "total": 1e6 * STOCK, "cv": 0.05})
    assert readings(survey=survey)["depletion"]["survey"] == pytest.approx(0.3, 1e-3)
    assert said(depletion(INDEX, {"mean": 1, "sd": 0}, survey=survey), "disagree")
    assert said(depletion(INDEX, "cod", survey=survey[10:]), "does not reach both ends")


def test_creep_is_never_removed_twice_and_flags_are_inherited():
    with pytest.raises(InputError, match="already corrected"):
        depletion(INDEX.assign(creep_factor=1.01**YEARS), "cod", creep=1)
    assert said(depletion(INDEX.assign(flag=np.where(YEARS == 2020, "incomplete year", "")), "cod"), "flagged in 2020")


@pytest.mark.slow
def test_a_hyperstable_fleet_misleads_the_naive_reading_but_not_the_corrected():
    found = simulations.depletion(20)
    assert found["coverage"]["example", "proportional"] == 0 and found["error"]["example", "proportional"] > 40
    assert found["coverage"]["drawn", "corrected"] >= 85
