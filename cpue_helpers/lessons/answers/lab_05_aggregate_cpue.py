"""The data and answers of lab 05's exercises."""

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import listing
from cpue_helpers.simulate.growth import equilibrium, schaefer

from ..marking import Choice, Function, Number

_EFFORT = 2
_FAULTS = {
    "recording": "One species drops to nothing in a single year, and the survey does not. Sum only the species that "
    "were recorded throughout.",
    "catchability": "Each species changes smoothly, and the main species of the early catch falls furthest. It was the "
    "most catchable, and never a large part of the community.",
    "effort": "Recorded effort jumps in one year while the catches do not, so every species' CPUE drops together. "
    "Convert the effort to one unit before anything else.",
}


def own_community(seed: int) -> pd.DataFrame:
    """Five simulated species, of which the first cannot survive the exercise's effort."""
    rng = np.random.default_rng([seed, 50])
    r = np.r_[rng.uniform(0.1, 0.2), rng.uniform(0.2, 0.9, 4)]
    q = np.r_[rng.uniform(0.15, 0.25), rng.uniform(0.02, 0.15, 4)]
    return pd.DataFrame({"r": r, "K": rng.uniform(50, 300, 5).round(), "q": q}, list("ABCDE")).round(2)


def _fault(seed: int) -> str:
    return list(_FAULTS)[seed % len(_FAULTS)]


def surveyed_fishery(seed: int) -> pd.DataFrame:
    """Simulated catches of three species, whose summed CPUE overstates a decline for a reason set by the seed."""
    rng, fault, years = np.random.default_rng([seed, 51]), _fault(seed), np.arange(30)
    r, K, q = np.array([0.3, 0.4, 0.5]), np.array([150, 120, 100]), np.full(3, 0.06)
    if fault == "catchability":
        r, K, q = np.array([0.15, 0.4, 0.5]), np.array([90, 120, 250]), np.array([0.18, 0.04, 0.015])
    abundance = np.exp(schaefer(r, K, q, K, years)).T
    effort, later = rng.normal(1, 0.02, 30), years >= rng.integers(10, 20)
    catch = q * abundance * effort[:, None] * rng.lognormal(0, 0.04, (30, 3))
    if fault == "recording":
        catch[later, 0] = 0
    if fault == "effort":
        effort[later] *= 1.8
    table = pd.DataFrame(rng.permutation(catch, axis=1), pd.Index(years + 1, name="year"), list("ABC"))
    return table.assign(effort=effort, survey=abundance.sum(axis=1) * rng.lognormal(0, 0.02, 30))


def _step(rng: np.random.Generator) -> tuple:
    r, K, q = rng.uniform([0.3, 50, 0.02], [0.9, 300, 0.2], (4, 3)).T
    return r, K, q, rng.uniform(0.5, 1.2), rng.uniform(0, 2)


def _initial_declines(r: np.ndarray, K: np.ndarray, q: np.ndarray, before: float, after: float) -> np.ndarray:
    start = equilibrium(r, K, q * before, np.ones(len(r)))
    return (after - before) * np.array([q**2 @ start / (q @ start), q @ start / start.sum()])


def _left(species: pd.DataFrame) -> np.ndarray:
    r, K, q = species[["r", "K", "q"]].to_numpy().T
    return equilibrium(r, K, q * _EFFORT, np.ones(len(r)))


def _against_cpue(species: pd.DataFrame) -> str:
    left, q = _left(species), species["q"].to_numpy()
    return (
        f"Aggregate CPUE ends at {q @ left / (q @ species['K']):.2f} of its start, as it weights each species by its "
        f"catchability. Neither figure shows the extinction of {listing(species.index[left == 0])}."
    )


EXERCISES = {
    "initial_declines": Function(
        _initial_declines,
        _step,
        "In equations A5 and A6, replace K by the equilibrium under the old effort, and E by the change in effort.",
        mistakes={
            "started from the unfished community, and not from the old equilibrium": lambda r, K, q, before, after: (
                _initial_declines(r, K, q, 0, after - before)
            ),
            "used the new effort, and not the change in effort": lambda r, K, q, before, after: _initial_declines(
                r, K, q, before, before + after
            ),
        },
    ),
    "total_change": Function(
        lambda first, last, q: (last / q).sum() / (first / q).sum(),
        lambda rng: tuple(rng.uniform(0.05, 1, (3, 5))),
        "Turn each species' CPUE into its abundance before you add them up.",
        mistakes={
            "added the catch rates as they are, which is aggregate CPUE again": lambda first, last, q: (
                last.sum() / first.sum()
            ),
            "multiplied by q, where abundance is CPUE divided by q": lambda first, last, q: last @ q / (first @ q),
            "averaged the species' ratios, which weights a rare species like a common one": lambda first, last, q: (
                np.mean(last / first)
            ),
        },
    ),
    "fraction_left": Number(
        lambda species: _left(species).sum() / species["K"].sum(),
        "Add the species' equilibria, none of which can be below zero, and divide by the sum of K.",
        _against_cpue,
        data=lambda seed: (own_community(seed),),
        mistakes={
            "averaged the species' fractions, which weights a rare species like a common one": lambda species: np.mean(
                _left(species) / species["K"]
            ),
            "let a species go below zero": lambda species: np.average(
                1 - species["q"] * _EFFORT / species["r"], weights=species["K"]
            ),
            "weighted the species by catchability, which gives aggregate CPUE": lambda species: (
                species["q"] @ _left(species) / (species["q"] @ species["K"])
            ),
        },
    ),
    "fault": Choice(
        _fault, "Plot each species' CPUE by year. Is there a sudden step, and in how many of them?", _FAULTS
    ),
}
