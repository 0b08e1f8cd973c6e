"""Catches that could go no higher: those at a trip or bag limit, and those of hooks that ran out of bait."""

import numpy as np

from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import spans
from cpue_helpers.core.yardstick import Yardstick

LIMIT = Check(
    "catches at a limit",
    "No catch was cut short by a trip limit, a bag limit or a full hold.",
    "Such catches are censored: each is only a lower bound. Use records that no limit bound, such as an observer's.",
    explains=("changing spread", "catch not proportional to effort", "shape of effort", "overdispersed"),
)
HOOKS = Check(
    "hooks out of bait",
    "Competition for hooks is the same in all years.",
    "Such catches are censored: the fish that came later found no bait. Compare with shorter soaks or another gear.",
)
NEAR = 0.05  # A catch within this share of a limit is at it.
FEWEST = 15  # records that make a pile
MANY = 0.05  # the share of a year's catches that may be at a limit unflagged
SAMPLE = 60_000  # records
SATURATED = 0.05  # the share of its baits under which a set was full (Watson et al. 2023)


def _pile(ordered: np.ndarray) -> float | None:
    """The value at which some sorted amounts pile up, with hardly any beyond it."""
    for top in np.unique(ordered[(np.array([0.95, 0.98, 0.995, 1]) * (len(ordered) - 1)).astype(int)]):
        if (first := np.searchsorted(ordered, top * (1 - 1e-9))) == 0:
            continue
        unit = top - ordered[first - 1]  # to which the amounts are rounded
        by_unit, width = unit > NEAR * top, unit * max(NEAR * top // unit, 1)
        edges = np.searchsorted(ordered, top * (1 + 1e-9) - width * np.array([3, 2, 1, 0]), "right")
        (before, below, at), above = np.diff(edges), len(ordered) - edges[-1]
        if by_unit:  # Small counts may not rise to a limit. But they fall more slowly into it, and then stop.
            due_at = below * min(below / max(before, 1), 1) * (top > unit)
            due_above = at * min(at / max(below, 1), 1) * top / (top + unit)
            is_pile = at - due_at > 2 * np.sqrt(at + due_at) and due_above >= FEWEST and above < due_above / 5
        else:
            is_pile = at >= FEWEST and at - below > 3.5 * np.sqrt(at + below) and above < at / 3
        if is_pile and at < len(ordered) * 0.9:
            return float(top)
    return None


def _shares_at_limit(year: np.ndarray, amounts: np.ndarray, catch: np.ndarray, n_years: int) -> np.ndarray:
    """Of each year's catches. A year may have a limit of its own."""
    common, shares = _pile(np.sort(amounts)), np.zeros(n_years)
    order = np.argsort(year.astype(np.int16), kind="stable")
    for i, rows in enumerate(np.split(order, np.cumsum(np.bincount(year, minlength=n_years))[:-1])):
        if len(rows) and (top := _pile(np.sort(amounts[rows])) or common):
            shares[i] = np.sum(np.abs(amounts[rows] - top) < NEAR * top) / max(np.count_nonzero(catch[rows]), 1)
    return shares


def limit(years: np.ndarray, year: np.ndarray, catch: np.ndarray, effort: np.ndarray) -> Check:
    """A limit may be on the catch, or on the catch for each angler or day."""
    year, catch, effort = (each[:: len(catch) // SAMPLE + 1] for each in (year, catch, effort))
    readings = {"Catches": catch}
    if np.ptp(effort) and len(np.unique(effort[:2000])) < 50:
        readings["Catches per unit of effort"] = catch / effort
    found = {what: _shares_at_limit(year, amounts, catch, len(years)) for what, amounts in readings.items()}
    what, shares = max(found.items(), key=lambda item: item[1].sum())
    if not shares.any():
        return LIMIT.passed(
            "The largest catches do not pile up at one value. A limit of each vessel's own may not show."
        )
    evidence = Quote(
        f"{what} pile up at a ceiling, which holds {shares.min():.0%} of the catches in one year and "
        f"{shares.max():.0%} in another. An index then changes less than the stock."
    )
    if not (many := shares > MANY).any():
        return LIMIT.noted(evidence)
    return LIMIT.flagged(evidence, years[many] if many.mean() <= 0.25 else ())


def hooks(
    year: np.ndarray, catch: np.ndarray, effort: np.ndarray, baited: np.ndarray | None, index: Yardstick
) -> Check | None:
    """By the classical correction. Without `baited` hooks, counts that near the effort still show a lack of bait."""
    if baited is None:
        are_hooks = effort.min() >= 10 and (catch <= effort).all() and not ((catch % 1).any() or (effort % 1).any())
        if not are_hooks or np.mean(catch > effort / 2) < 0.05:
            return None
        baited, whose = effort - catch, "If effort is hooks, the target alone took"
    else:
        whose = "Fish took"
    known = np.isfinite(baited)
    if known.any() and np.nanmax(baited) <= 1 and (baited[known] % 1).any():
        baited = baited * effort  # They are shares.
    if not known.any() or np.mean(baited[known] > effort[known]) > 0.01 or np.nanmin(baited) < 0:
        return HOOKS.not_made("The baited hooks are unknown, or outnumber the effort.", "Give both in single hooks.")
    year, left = year[known], np.clip(baited / effort, 0.5 / np.maximum(effort, 50), 1 - 1e-9)[known]
    n = np.bincount(year, minlength=len(index.years))
    correction = np.log(-np.log(left) / (1 - left))
    mean, gone, full = (
        np.bincount(year, each, len(n)) / np.maximum(n, 1) for each in (correction, 1 - left, left < SATURATED)
    )
    move, chance = np.where(n > 0, mean, correction.mean()), np.diag(np.var(correction - mean[year]) / np.maximum(n, 1))
    evidence = f"{whose} {gone[n > 0].min():.0%} of the baits in one year and {gone.max():.0%} in another."
    if (often := full > 0.2).any():
        evidence += f" In {spans(index.years[often])}, over a fifth of the sets had hardly a bait left."
    said = Quote(evidence, years=tuple(index.years[often]))
    if index.exceeds_chance(move, chance) and index.matters(move):
        return index.fault(HOOKS, said, move)
    if often.any():
        return HOOKS.flagged(said, index.years[often] if often.mean() <= 0.25 else ())
    return index.no_fault(HOOKS, evidence, move, chance)
