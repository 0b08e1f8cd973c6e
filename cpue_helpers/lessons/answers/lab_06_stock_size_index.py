"""The data and answers of lab 06's exercises."""

from typing import Literal

import numpy as np
import pandas as pd

from cpue_helpers import fishing_power, simulate, stock_size_index
from cpue_helpers.simulate.fishery import CIRCLE_HOOK_POWER

from ..marking import Choice, Function, Number

_STANDARD_YEARS = range(2016, 2026)
_FAULTS = {
    "distribution": "The arithmetic is right, but the stock has been shifting from the rich zones to the poor ones. "
    "Shares from the last years are too small for the zones fished first, so the early index is too high.",
    "unfished": "The index is far too high in the years when only the rich zones were fished, because it takes the "
    "rest to be as rich. Much of its decline is the fleet's expansion.",
    "gear": "The index is right at first, and too high once circle hooks come in. Their extra power was taken for "
    "fish, which hides part of the decline.",
}


def _fishery(seed: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    return simulate.longline(seed, beta=1, creep=0, expansion=0.75)


def own_fishery(seed: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Simulated records, the zones' areas and a trial of the hooks, from another seed than the lab's text uses."""
    return *_fishery(seed + 100)[:2], simulate.paired_fishing(seed + 100)


def _fault(seed: int) -> str:
    return list(_FAULTS)[seed % len(_FAULTS)]


def published_index(seed: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    """Simulated records, the zones' areas, and an index whose fault depends on the seed."""
    fault = _fault(seed)
    sets, zones, _ = _fishery(seed + 200)
    if fault == "distribution":
        poorness = sets["zone"].str[1:].astype(int) - 6.5
        sets["catch"] = (sets["catch"] * np.exp(0.008 * poorness * (sets["year"] - 1996))).round(1)
    power = None if fault == "gear" else fishing_power(sets, "J hook", ["year", "zone", "season"], quiet=True)
    fit = stock_size_index(sets, zones, _STANDARD_YEARS, power=power, standard_gear="none", bootstrap=0, quiet=True)
    means = fit.assumptions.set_index("year")
    return sets, zones, (means["ignored" if fault == "unfished" else "honma"] * zones["area"].sum()).rename("index")


def _strata(rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Catch, effort, area and share."""
    m = rng.integers(4, 9)
    return rng.uniform(20, 200, m), rng.uniform(5, 50, m), rng.uniform(100, 900, m), rng.uniform(0.02, 0.12, m)


def _one_year(catch: np.ndarray, effort: np.ndarray, area: np.ndarray, p: np.ndarray) -> tuple[float, float]:
    estimates = catch * area / (effort * p)
    return estimates.mean(), estimates.var(ddof=1) / len(estimates)


def _aim(catch: np.ndarray, effort: np.ndarray, area: np.ndarray) -> tuple[float, float]:
    effective = catch.sum() / (catch * area / effort).sum()
    return effective, len(area) * effective / (effort / area).sum()


def _fraction_left(seed: int, power: int = 1, estimator: Literal["mean", "weighted"] = "mean") -> float:
    """The last year's index over the first's, with effort multiplied by fishing power raised to `power`."""
    sets, zones, trial = own_fishery(seed)
    caught = trial.groupby("gear")["catch"].sum()
    sets = sets.assign(effort=sets["effort"] * sets["gear"].map(caught / caught["J hook"]).astype(float) ** power)
    fit = stock_size_index(
        sets.drop(columns="gear"), zones, _STANDARD_YEARS, estimator=estimator, bootstrap=0, quiet=True
    )
    return fit.index["index"].iloc[-1] / fit.index["index"].iloc[0]


def _against_truth(seed: int) -> str:
    truth, caught = _fishery(seed + 100)[2], own_fishery(seed)[2].groupby("gear")["catch"].sum()
    return (
        f"The truth is {truth.iloc[-1] / truth.iloc[0]:.2f}. Yours can differ by a fifth or more, as 1996 rests on "
        f"a dozen strata at most, and the trial puts the circle hook's power at "
        f"{caught['circle hook'] / caught['J hook']:.2f} when it is {CIRCLE_HOOK_POWER:.2f}."
    )


EXERCISES = {
    "one_year": Function(
        _one_year,
        _strata,
        "Return the mean of the strata's estimates, and then their variance (ddof=1) over m.",
        mistakes={
            "left out ddof=1": lambda catch, effort, area, p: np.multiply(
                _one_year(catch, effort, area, p), [1, 1 - 1 / len(p)]
            ),
            "did not divide the variance by m": lambda catch, effort, area, p: np.multiply(
                _one_year(catch, effort, area, p), [1, len(p)]
            ),
            "did not weight by area": lambda catch, effort, area, p: _one_year(catch, effort, np.ones(len(p)), p),
        },
    ),
    "aim": Function(
        _aim,
        lambda rng: _strata(rng)[:3],
        "With one season, a zone's share is its B over the sum of B. Return the effective intensity first.",
        mistakes={
            "left out the factor n": lambda catch, effort, area: np.divide(_aim(catch, effort, area), [1, len(area)]),
            "did not allow for the zones' areas": lambda catch, effort, area: _aim(catch, effort, np.ones(len(area))),
        },
    ),
    "fraction_left": Number(
        _fraction_left,
        "Multiply the circle hooks' effort by their power before you sum the records into strata. "
        "Take the plain mean of B / p, as in equation 4.",
        _against_truth,
        mistakes={
            "weighted the strata by their shares. Equation 4 takes a plain mean": lambda seed: _fraction_left(
                seed, estimator="weighted"
            ),
            "did not convert the effort, so that better hooks count as more fish": lambda seed: _fraction_left(seed, 0),
            "divided the circle hooks' effort by their power, which should multiply it": lambda seed: _fraction_left(
                seed, -1
            ),
        },
    ),
    "fault": Choice(
        _fault,
        "Compute Honma's index with converted effort, and divide the published one by it. Where is the ratio not one?",
        _FAULTS,
    ),
}
