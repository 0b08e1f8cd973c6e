"""The data and answers of lab 00's exercises."""

import numpy as np
import pandas as pd

from ..marking import Choice, Function, Number

YEARS = np.arange(1996, 2026)
FAULTS = {
    "creep": "Catchability climbs steadily with the years, whatever the stock and the effort do.",
    "hyperstability": "Catchability is highest when the stock is lowest, and falls again as it recovers.",
    "targeting": "Catchability drops in a single year and stays down, as when a fleet turns to another species.",
    "competition": "Catchability is low in the years of high effort, and comes back when effort falls.",
}


def _observed(rng: np.random.Generator, stock: np.ndarray, effort: np.ndarray, bias: np.ndarray) -> pd.DataFrame:
    """Records of a fleet whose catchability is multiplied by `bias`, beside a precise survey."""
    biomass, (noise, error) = 50_000 * stock, rng.lognormal(0, 0.03, (2, len(YEARS)))
    columns = {"year": YEARS, "catch": 5e-5 * bias * effort * biomass * noise, "effort": effort}
    return pd.DataFrame(columns | {"survey": biomass * error}).round().astype(int)


def _true_beta(seed: int) -> float:
    return np.random.default_rng([seed, 100]).uniform(0.35, 0.95)


def fleet_and_survey(seed: int) -> pd.DataFrame:
    """Simulated catch (t), effort (days) and survey (t) for a declining stock."""
    rng, stock = np.random.default_rng([seed, 101]), np.geomspace(1, 0.25, len(YEARS))
    return _observed(rng, stock, np.linspace(1000, 4000, len(YEARS)), stock ** (_true_beta(seed) - 1))


def _fault(seed: int) -> str:
    return list(FAULTS)[seed % len(FAULTS)]


def puzzling_fleet(seed: int) -> pd.DataFrame:
    """Simulated catch (t), effort (days) and survey (t), from a fleet with one fault."""
    rng, t = np.random.default_rng([seed, 102]), YEARS - YEARS[0]
    stock, effort = 1 - 0.7 * np.sin(np.pi * t / 31), 2000 * rng.lognormal(0, 0.35, len(t))
    bias = {
        "creep": 1.025**t,
        "hyperstability": stock**-0.5,
        "targeting": np.where(t < rng.integers(10, 21), 1, 0.6),
        "competition": (effort / 2000) ** -0.5,
    }
    return _observed(rng, stock, effort, bias[_fault(seed)])


def _slope(x: pd.Series, y: pd.Series) -> float:
    return np.polyfit(np.log(x), np.log(y), 1)[0]


EXERCISES = {
    "standardized_cpue": Function(
        lambda catch, effort, power: catch.sum() / (power @ effort),
        lambda rng: (rng.uniform(200, 4000, 3), rng.uniform(100, 900, 3), np.array([1, *rng.uniform(0.5, 3, 2)])),
        "Multiply each kind's effort by its power. Then divide the total catch by the total effective effort.",
        mistakes={
            "left out the fishing powers": lambda catch, effort, power: catch.sum() / effort.sum(),
            "divided effort by the power, which should multiply it": lambda catch, effort, power: (
                catch.sum() / (effort / power).sum()
            ),
            "averaged the catch rates, and did not weight them by effort": lambda catch, effort, power: np.mean(
                catch / effort / power
            ),
        },
    ),
    "hiding_creep": Function(
        lambda left, span, beta: left ** (-beta / span) - 1,
        lambda rng: (rng.uniform(0.2, 0.7), int(rng.integers(10, 40)), rng.uniform(0.5, 1)),
        "The CPUE ratio is (1 + c)**span * left**beta. Set it to one, and solve for c.",
        mistakes={
            "left out beta": lambda left, span, beta: left ** (-1 / span) - 1,
            "returned the yearly multiplier, 1 + c": lambda left, span, beta: left ** (-beta / span),
            "divided the gain by the number of years, but the yearly gains multiply": lambda left, span, beta: (
                (left**-beta - 1) / span
            ),
        },
    ),
    "beta": Number(
        lambda table, seed: _slope(table["survey"], table["catch"] / table["effort"]),
        "Fit a line with the log of the survey as x and the log of catch over effort as y.",
        lambda table, seed: f"The true β is {_true_beta(seed):.2f}. A precise survey and a long decline show it well.",
        data=lambda seed: (fleet_and_survey(seed), seed),
        mistakes={
            "used the catch, and did not divide it by effort": lambda table, seed: _slope(
                table["survey"], table["catch"]
            ),
            "swapped x and y. The survey belongs on the x axis": lambda table, seed: _slope(
                table["catch"] / table["effort"], table["survey"]
            ),
        },
    ),
    "fault": Choice(
        _fault,
        "Plot catch / effort / survey against year, survey and effort. Look for a trend, a step or a tight curve.",
        FAULTS,
    ),
}
