"""The exercises of the lab on structural regression, and the data that they hand out."""

import numpy as np
import pandas as pd

from cpue_helpers import structural_regression
from cpue_helpers.methods.structural import factor_model

from ..marking import Choice, Function, Number

SURVEYS = ["survey A", "survey B"]
FAULTS = {
    "survey": "Survey A follows abundance to the power 1.7, so proportional fleets seem to have a β near 1/1.7.",
    "creep": "The fleets are proportional, but gained 5% a year in efficiency while the stock fell.",
    "nothing": "The surveys agree and the fleets do not drift. Their true β is 0.6.",
}


def _true_beta(seed: int) -> float:
    return np.random.default_rng([seed, 1]).uniform(0.45, 1.3)


def own_stock(seed: int) -> pd.DataFrame:
    """Simulated log indices of two surveys and a fleet."""
    rng = np.random.default_rng([seed, 2])
    logs = rng.normal(0, 0.8, (40, 1)) * [1, 1, _true_beta(seed)] + rng.normal(0, 0.4, (40, 3))
    return pd.DataFrame(logs, pd.RangeIndex(1986, 2026, name="year"), [*SURVEYS, "fleet"])


def _fault(seed: int) -> str:
    return list(FAULTS)[np.random.default_rng([seed, 3]).integers(len(FAULTS))]


def doubtful_stock(seed: int) -> pd.DataFrame:
    """Simulated log indices in which survey A and two fleets give an accepted fit with a low beta."""
    rng, time = np.random.default_rng([seed, 4]), np.arange(30)
    fault = _fault(seed)
    beta = 0.6 if fault == "nothing" else 1.0
    loadings = [1.7 if fault == "survey" else 1.0, 1.0, beta, beta]
    creep = [0, 0, 0.05, 0.05] if fault == "creep" else [0, 0, 0, 0]
    while True:
        abundance = rng.normal(-0.08 * time, 0.3)
        logs = rng.normal(np.outer(abundance, loadings) + np.outer(time, creep) + 6, [0.25, 0.06, 0.1, 0.1])
        if _share_accepted(np.cov(logs[:, [0, 2, 3]].T)[None]):
            return pd.DataFrame(logs, pd.Index(1996 + time, name="year"), [*SURVEYS, "trawlers", "seiners"])


def _fit(logs: pd.DataFrame) -> pd.Series:
    long = logs.apply(np.exp).reset_index().melt("year", var_name="fleet", value_name="index")
    fits = structural_regression(long, list(logs)[:-1], ["fleet"], quiet=True)
    return fits.estimates.iloc[0]


def _corrected_slope(survey: np.ndarray, fleet: np.ndarray, survey_variance: float) -> float:
    S = np.cov(survey, fleet)
    return S[0, 1] / (S[0, 0] - survey_variance)


def _one_survey(rng: np.random.Generator) -> tuple:
    abundance, variance = rng.normal(0, 0.8, 25), rng.uniform(0.05, 0.15)
    return rng.normal(abundance + 3, np.sqrt(variance)), rng.normal(0.7 * abundance + 5, 0.4), variance


def _sigma_four(theta: np.ndarray) -> np.ndarray:
    loadings = np.array([1, 1, theta[1], theta[2]])
    return theta[0] * np.outer(loadings, loadings) + np.diag(theta[3:])


def _against_truth(seed: int) -> str:
    fit, truth = _fit(own_stock(seed)), _true_beta(seed)
    return (
        f"The true β is {truth:.2f}, which is {abs(fit['beta'] - truth) / fit['se_beta']:.1f} standard errors away. "
        f"Even forty years leave a standard error of {fit['se_beta']:.2f}. Plain regression on the mean of the "
        f"surveys gives {fit['beta_plain']:.2f}."
    )


def _own_stack(seed: int) -> np.ndarray:
    """The matrices that the exercise draws with the lab's `covariances`."""
    rng = np.random.default_rng(seed)
    observed = rng.normal(rng.normal(0, 0.6, (50, 1, 9 + seed % 12)) * np.array([[1], [0.75], [0.75]]), 0.45)
    return np.array([np.cov(stock) for stock in observed])


def _share_accepted(stack: np.ndarray) -> float:
    """The share of the fits that are accepted. The number of years affects only standard errors, so we pass 10."""
    return float(factor_model.fit(stack, np.full(len(stack), 10), n_surveys=1).accepted(0.06).mean())


def _share_with_positive_variances(stack: np.ndarray) -> float:
    explained = [stack[:, i, i - 1] * stack[:, i, i - 2] / stack[:, i - 1, i - 2] for i in range(3)]
    return float(np.mean((stack.diagonal(axis1=1, axis2=2) > np.transpose(explained)).all(axis=1)))


EXERCISES = {
    "corrected_slope": Function(
        _corrected_slope,
        _one_survey,
        "The survey's variance is φ plus its error variance, and the covariance is βφ. Take both from np.cov.",
        mistakes={
            "returned the plain slope, which ignores the survey's error": lambda survey, fleet, variance: (
                _corrected_slope(survey, fleet, 0)
            ),
            "added the error variance, which must be taken away": lambda survey, fleet, variance: _corrected_slope(
                survey, fleet, -variance
            ),
            "squared the error variance, which is a variance already": lambda survey, fleet, variance: _corrected_slope(
                survey, fleet, variance**2
            ),
        },
    ),
    "sigma_four": Function(
        _sigma_four,
        lambda rng: (rng.uniform(0.2, 1.2, 7),),
        "The loadings are 1, 1 and the two betas. The error variances go on the diagonal only.",
        mistakes={
            "left out the error variances": lambda theta: _sigma_four(np.r_[theta[:3], np.zeros(4)]),
            "squared the error variances, which are variances already": lambda theta: _sigma_four(
                np.r_[theta[:3], theta[3:] ** 2]
            ),
        },
    ),
    "own_beta": Number(
        lambda seed: _fit(own_stock(seed))["beta"],
        "Minimize the discrepancy with sigma_two_surveys. β is the second of the five parameters.",
        _against_truth,
        mistakes={
            "regressed the fleet on the mean of the surveys, whose errors flatten the slope": lambda seed: _fit(
                own_stock(seed)
            )["beta_plain"],
            "regressed the fleet on one survey, whose errors flatten the slope": lambda seed: _corrected_slope(
                own_stock(seed)["survey A"], own_stock(seed)["fleet"], 0
            ),
        },
    ),
    "share_accepted": Number(
        _share_accepted,
        "A fit needs φ of at least 0.06, and all three error variances above zero.",
        lambda stack: "The model is true of every one of these stocks, so each rejection is due to chance.",
        data=lambda seed: (_own_stack(seed),),
        mistakes={
            "counted the stocks, and did not divide by 50": lambda stack: len(stack) * _share_accepted(stack),
            "checked the error variances, but not φ": _share_with_positive_variances,
            "checked φ, but not the error variances": lambda stack: np.mean(
                stack[:, 0, 1] * stack[:, 0, 2] / stack[:, 1, 2] >= 0.06
            ),
        },
    ),
    "fault": Choice(
        _fault,
        "Does the difference between the log surveys drift? If not, regress a fleet on both survey B and the year.",
        FAULTS,
    ),
}
