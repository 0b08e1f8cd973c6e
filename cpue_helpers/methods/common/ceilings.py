"""Catches that could go no higher, as they pile up at a trip or bag limit."""

from dataclasses import replace

import numpy as np

from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import listing
from cpue_helpers.core.fixes import Fix

LIMIT = Check(
    "catches at a limit",
    "No catch was cut short by a trip limit, a bag limit or a full hold.",
    "Such catches are censored: each is only a lower bound. Use records that no limit bound, such as an observer's.",
    explains=("changing spread", "catch not proportional to effort", "shape of effort", "overdispersed"),
)
NEAR = 0.05  # A catch within this share of a limit is at it.
FEWEST = 15  # records that make a pile
MANY = 0.05  # the share of a year's catches that may be at a limit unflagged
SAMPLE = 60_000  # records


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


def _limits(year: np.ndarray, amounts: np.ndarray, n_years: int) -> np.ndarray:
    """Each year's, or NaN. A year may have a limit of its own."""
    common, order = _pile(np.sort(amounts)) or np.nan, np.argsort(year.astype(np.int16), kind="stable")
    by_year = np.split(amounts[order], np.cumsum(np.bincount(year, minlength=n_years))[:-1])
    own = np.array([(len(each) and _pile(np.sort(each))) or np.nan for each in by_year])
    if len(known := np.flatnonzero(own > 0)):  # Where few reach a limit, the nearest year's may still have held.
        nearest = own[known[np.abs(np.subtract.outer(np.arange(n_years), known)).argmin(axis=1)]]
        holds = np.array([each.max(initial=0) for each in by_year]) < (1 + NEAR) * nearest
        own = np.where(np.isnan(own) & holds, nearest, own)
    return np.where(np.isnan(own) | (np.abs(own / common - 1) < NEAR), common, own)


def _condition(years: np.ndarray, year: np.ndarray, amounts: np.ndarray, limits: np.ndarray, name: str) -> str:
    """SQL for the records at their year's limit. Any that are clearly over it were not held by it."""
    clauses = {}
    for top in np.unique(limits[limits > 0]):
        own = amounts[(limits == top)[year]]
        near, exact = (own[np.abs(own - top) < share * top] for share in (NEAR, 1e-9))
        low = exact.min() if len(exact) > len(near) / 2 else float(f"{(1 - NEAR) * top:.4g}")
        low = low if float(f"{low:.8g}") <= low else low * (1 - 1e-7)
        over = (own >= (1 + NEAR) * top).any()
        clause = f"{name} between {low:.8g} and {(1 + NEAR) * top:.4g}" if over else f"{name} >= {low:.8g}"
        clauses[clause] = years[limits == top]
    if len(clauses) == 1 and (limits > 0).all():
        return next(iter(clauses))
    return " or ".join(f"(year in ({listing(when, 999)}) and {clause})" for clause, when in clauses.items())


def limit(
    years: np.ndarray, year: np.ndarray, catch: np.ndarray, effort: np.ndarray, censored: np.ndarray | None = None
) -> Check:
    """A limit may be on the catch, or on the catch for each angler or day."""
    rows = slice(None, None, len(catch) // SAMPLE + 1)
    year, catch, effort = year[rows], catch[rows], effort[rows]
    readings = {"catch": catch}
    if np.ptp(effort) and len(np.unique(effort[:2000])) < 50:
        readings["catch / effort"] = catch / effort
    limits = {name: _limits(year, amounts, len(years)) for name, amounts in readings.items()}
    at_limit = {name: np.abs(readings[name] / tops[year] - 1) < NEAR for name, tops in limits.items()}
    caught = np.bincount(year, catch > 0, len(years)).clip(1)
    name = max(readings, key=lambda name: (np.bincount(year, at_limit[name], len(years)) / caught).sum())
    what = "Catches" if name == "catch" else "Catches per unit of effort"
    shares = np.bincount(year, at_limit[name], len(years)) / caught
    if censored is not None and censored.any() and shares.any():
        unmarked = np.bincount(year, at_limit[name] & ~censored[rows], len(years)) / caught
        shares = np.where(
            unmarked > np.maximum(0.75 * shares, FEWEST / caught), unmarked, 0
        )  # Some lie near by chance.
        if not (shares > MANY).any():
            return LIMIT.passed(f"{what} pile up at a ceiling, and those that do are taken as lower bounds.")
        what = f"{what} that are not censored"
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
    check = LIMIT
    if censored is not None and censored.any():
        check = replace(LIMIT, remedy="Add them to `censored`.")
    elif censored is not None:
        fix = Fix({"censored": _condition(years, year, readings[name], limits[name], name)})
        check = replace(LIMIT, remedy="Take them as lower bounds, with `censored`.", fixes=(fix,))
    return check.flagged(evidence, years[many] if many.mean() <= 0.25 else ())
