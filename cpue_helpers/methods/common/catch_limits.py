"""Catches that could go no higher, as they pile up at a trip or bag limit."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import listing
from cpue_helpers.core.fixes import Fix, quoted

LIMIT = Check(
    "catches at a limit",
    "No catch was limited by a trip limit, a bag limit or a full hold.",
    "Such catches are censored: each is only a lower bound. Use records that no limit affected, such as an observer's.",
    explains=("changing spread", "catch not proportional to effort", "shape of effort", "overdispersed"),
)
NEAR = 0.05  # A catch within this share of a limit is at it.
FEWEST = 15  # records that make a pile
MANY = 0.05  # the share of a year's catches that may be at a limit unflagged
VARIED = 20  # distinct catches, from which a vessel's own limit can be told from rounding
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
    """Each year's catch limit, or NaN where none shows."""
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


@dataclass(frozen=True, eq=False)
class Pile:
    """The records that lie `at` a catch limit, and the SQL `condition` that marks them."""

    what: str
    at: np.ndarray
    condition: str


def _of_fleet(years: np.ndarray, year: np.ndarray, amounts: np.ndarray, name: str, what: str) -> Pile:
    limits = _limits(year, amounts, len(years))
    return Pile(what, np.abs(amounts / limits[year] - 1) < NEAR, _condition(years, year, amounts, limits, name))


def _of_vessels(vessel: pd.Series, catch: np.ndarray) -> Pile:
    """Each vessel's catches as shares of its largest, which pile up at one if it fills a hold or a quota of its own."""
    own = pd.Series(catch).groupby(pd.factorize(vessel)[0])
    shares = catch / np.maximum(own.transform("max").to_numpy(), 1e-300) * vessel.notna().to_numpy()
    shares[own.idxmax().to_numpy()] = 0  # One catch of each is the largest, limit or not.
    if np.count_nonzero(shares > 1 - NEAR) > MANY / 10 * np.count_nonzero(shares):  # Else this slow step is not needed.
        shares *= own.transform("nunique").to_numpy() >= VARIED
    at = shares > 1 - NEAR
    below = np.count_nonzero(shares > 1 - 2 * NEAR) - at.sum()
    is_pile = at.sum() > max(FEWEST, 3 * below, MANY / 2 * np.count_nonzero(shares))
    each = f"over (partition by {quoted(vessel.name)})"
    condition = f"catch > {1 - NEAR} * max(catch) {each} and count(distinct catch) {each} >= {VARIED}"
    return Pile("Each vessel's catches", at & is_pile, condition)


def limit(
    years: np.ndarray,
    year: np.ndarray,
    catch: np.ndarray,
    effort: np.ndarray,
    censored: np.ndarray | None = None,
    vessel: pd.Series | None = None,
) -> Check:
    """The check for catch limits: on the catch, on the catch for each angler or day, or for each vessel."""
    rows = slice(None, None, len(catch) // SAMPLE + 1)
    year, catch, effort = year[rows], catch[rows], effort[rows]
    caught = np.bincount(year, catch > 0, len(years)).clip(1)

    def by_year(records: np.ndarray) -> np.ndarray:
        return np.bincount(year, records, len(years)) / caught

    piles = [_of_fleet(years, year, catch, "catch", "Catches")]
    if np.ptp(effort) and len(np.unique(effort[:2000])) < 50:
        piles.append(_of_fleet(years, year, catch / effort, "catch / effort", "Catches per unit of effort"))
    pile = max(piles, key=lambda each: by_year(each.at).sum())
    if vessel is not None and (own := _of_vessels(vessel.iloc[rows], catch)).at.sum() > 1.25 * pile.at.sum():
        pile = own
    what, shares = pile.what, by_year(pile.at)
    if censored is not None and censored.any() and shares.any():
        unmarked = by_year(pile.at & ~censored[rows])
        is_left = unmarked > np.maximum(0.75 * shares, FEWEST / caught)  # Some lie near by chance.
        if not ((shares := np.where(is_left, unmarked, 0)) > MANY).any():
            return LIMIT.passed(
                f"{what} pile up at an upper limit, and the catches at that limit are taken as lower bounds."
            )
        what = f"{what} that are not censored"
    if not shares.any() and vessel is not None:
        return LIMIT.passed("The largest catches do not pile up at one value, for the fleet or for each vessel.")
    if not shares.any():
        return LIMIT.passed(
            "The largest catches do not pile up at one value. A limit that differs among vessels might not be detected."
        )
    evidence = Quote(
        f"{what} pile up at an upper limit, which holds {shares.min():.0%} of the catches in one year and "
        f"{shares.max():.0%} in another. An index then changes less than the stock."
    )
    if not (many := shares > MANY).any():
        return LIMIT.noted(evidence)
    check = LIMIT
    if censored is not None and censored.any():
        check = replace(LIMIT, remedy="Add them to `censored`.")
    elif censored is not None:
        fix = Fix({"censored": pile.condition})
        check = replace(LIMIT, remedy="Take them as lower bounds, with `censored`.", fixes=(fix,))
    return check.flagged(evidence, years[many] if many.mean() <= 0.25 else ())
