"""The self-checks of release 1.0.0's notebooks."""

from collections.abc import Callable
from typing import Any

import numpy as np

import cpue_helpers as cpue
from cpue_helpers.core.display import box
from cpue_helpers.core.formats import rounded

TOLERANCE = 0.005


def _jackknife(trips: Any) -> float:
    return cpue.ratio_estimators(trips).estimates.set_index("estimator")["estimate"]["jackknife2"]


def _fall(index: Any) -> float:
    return index.iloc[-1] / index.iloc[0]


def _survey(hauls: Any, strata: Any, column: str) -> float:
    return cpue.survey_index(hauls, strata).index[column].iloc[0]


def _pooled(table: Any, column: str, method: str) -> float:
    return cpue.meta_analysis(table).priors.query("parameter == 'beta'").set_index("method")[column][method]


def _summary(species: Any, effort: float, name: str) -> float:
    return cpue.aggregate_cpue(species, effort).summary.set_index("name")["value"][name]


_ANSWERS: dict[str, tuple[Callable[..., float], str]] = {
    "abundance": (lambda: 1200 / 300 / 0.0002, "CPUE is catch over effort, and abundance is CPUE over q."),
    "creep": (lambda: 1.02**-20, "Catchability compounds: after t years it is 1.02 to the power t."),
    "hyperstability": (lambda: 0.6**2, "Solve 0.6 = N to the power beta for N."),
    "nominal": (
        lambda log: _fall(cpue.standardize(log, [], "delta-gamma").index["nominal"]),
        "Sum catch and effort within each year before dividing.",
    ),
    "vessels": (
        lambda log: _fall(cpue.standardize(log, ["factor(vessel)"], "delta-gamma").index["index"]),
        "Use factor(vessel) alone, with delta-gamma.",
    ),
    "interval": (lambda: 0.5 * np.exp(1.96 * 0.2), "The interval is symmetric on the log scale."),
    "cpue1": (lambda trips: (trips["catch"] / trips["effort"]).mean(), "Divide first, then average."),
    "concentration": (
        lambda trips: cpue.ratio_estimators(trips).concentration["concentration"].iloc[0],
        "It is cpue2 over cpue1.",
    ),
    "jackknife": (
        _jackknife,
        "A pseudo-value is n x the full estimate, less (n - 1) x the estimate without one record.",
    ),
    "attenuation": (
        lambda: 0.75 * 0.36 / (0.36 + 0.45**2),
        "The slope is beta x phi / (phi + the survey's error variance).",
    ),
    "moments": (lambda s: s[1, 2] / s[0, 2], "Which ratio of two covariances leaves only the first fleet's beta?"),
    "phi": (lambda s: s[0, 1] * s[0, 2] / s[1, 2], "Combine all three covariances so that both betas cancel."),
    "fixed_mean": (
        lambda t: np.average(t["beta"], weights=t["se_beta"] ** -2),
        "Weight by one over the squared error.",
    ),
    "dersimonian": (
        lambda t: _pooled(t, "tau2", "DL"),
        "Subtract k - 1 from Q, then divide by sum(w) - sum(w²) / sum(w).",
    ),
    "mass": (lambda: 0.7560, "0.13 is a variance: take its square root."),
    "initial_decline": (
        lambda s: _summary(s, 1, "initial_decline_cpue"),
        "Weight each q by that species' share of the catch, qK.",
    ),
    "equilibrium": (
        lambda s: _summary(s, 1.5, "equilibrium_abundance"),
        "A species with qE above r goes to zero, not below.",
    ),
    "extinction": (lambda s: (s["r"] / s["q"]).min(), "A species is lost once qE reaches r."),
    "halibut": (lambda: (82 * 45 + 68.4 * 59) / 104, "Weight each CPUE by its area."),
    "stratum": (lambda: 90 * 500 / 30 / 0.125, "The estimate is C x A / (f x p)."),
    "effective_effort": (
        lambda pairs: 100 + 50 * cpue.fishing_power(pairs, "J hook").power.set_index("gear")["power"]["circle hook"],
        "Power is the ratio of total catches in the pairs.",
    ),
    "swept": (
        lambda: 0.016 * 1.852 * 0.5 * np.hypot(3, 1),
        "Add the two velocities as vectors, and convert to kilometres.",
    ),
    "total": (
        lambda hauls, strata: _survey(hauls, strata, "total"),
        "Multiply each stratum's mean density by its area, and add.",
    ),
    "cv": (lambda hauls, strata: _survey(hauls, strata, "cv"), "The variance is the sum of A² s² / n."),
    "depletion": (lambda: 0.55 ** (1 / 0.7), "Raise the CPUE ratio to the power 1 / beta."),
    "both": (lambda: (0.55 / 1.01**27) ** (1 / 0.7), "Remove the creep first, then undo the power."),
    "q_power": (lambda: 0.9 * 0.75 - 1, "Lower beta by 10%, then subtract one."),
}


def check(name: str, answer: Any, *data: Any) -> None:
    """Say whether an answer is right to within half a percent, with a hint if it is not."""
    expected, hint = _ANSWERS[name]
    if answer is None:
        return box("open", "Not answered yet.", "Replace None with your answer, and run both cells again.")
    try:
        right = np.isclose(float(answer), expected(*data), rtol=TOLERANCE, atol=1e-12)
    except (TypeError, ValueError):
        return box("warning", "Not yet.", "The answer must be a single number.")
    return (
        box("verdict", "Correct.", f"{rounded(float(answer))} is right.") if right else box("warning", "Not yet.", hint)
    )
