"""A check: an assumption, the evidence against it, how far the index would move, the years affected and the remedy."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, get_args

import numpy as np
import pandas as pd

from .check_titles import title
from .errors import listing, spans
from .fixes import Fix

Outcome = Literal["flagged", "noted", "not made", "passed"]
Affects = Literal["trend", "year", "interval"]
COLUMNS = ["check", "outcome", "evidence", "change", "years", "assumption", "remedy", "affects", "fix", "trend_change"]


@dataclass(frozen=True)
class Quote:
    """A sentence, with the columns whose labels it names, so that disclosure control can hide them."""

    text: str
    columns: tuple[str, ...] = ()

    def __str__(self) -> str:
        return self.text


Evidence = str | Quote | Sequence[str | Quote]


def quotes(evidence: Evidence) -> tuple[Quote, ...]:
    """The sentences of some evidence. Plain text is taken to name no label."""
    parts = [evidence] if isinstance(evidence, str | Quote) else evidence
    return tuple(Quote(part) if isinstance(part, str) else part for part in parts if str(part))


@dataclass(frozen=True, eq=False)
class Alternative:
    """The index that a refit gives: `index` by year or season, on the scale of the original, and `yearly`.

    `change` is the fraction by which the refit changes the ratio of the last year to the first. `trend_change` is the
    refit's trend minus the original trend, as a fraction a year.
    """

    label: str
    index: pd.Series
    yearly: pd.Series
    change: float
    trend_change: float


@dataclass(frozen=True, eq=False)
class Check:
    """A test of one assumption, and its `outcome`: "flagged", "noted", "passed" or (at first) "not made".

    `name` identifies the problem. `evidence` says what was found, and `remedy` what to do. A flag with `years` is about
    those years only; any other is about the trend of the whole series, or its confidence intervals (see `affects`).
    `change` is the fraction by which the result changed when it was computed again, and is never an approximation.

    A check proposes `fixes`, the simplest first, with a `guess` at how far the index would change. Refits test them,
    which gives any `fix` that is offered, and the refits' indices as `alternatives`. A refit is rejected if it raises
    a flag with `undermines`, which words the reason. A problem that only the user can correct has no refit, so it
    names the other flags that it `explains`.
    """

    name: str
    assumption: str
    remedy: str = ""
    outcome: Outcome = "not made"
    said: tuple[Quote, ...] = ()
    change: float = np.nan
    years: tuple[float, ...] = ()
    affects: Affects = "trend"
    fixes: tuple[Fix, ...] = ()
    guess: float = 0.0
    explains: tuple[str, ...] = ()
    undermines: str = ""
    fix: Mapping[str, Any] | None = None
    alternatives: tuple[Alternative, ...] = ()
    symptom_of: str = ""  # the flag that explains this one

    def _with(self, outcome: Outcome, evidence: Evidence, years: Iterable[float], change: float) -> Self:
        times = tuple(float(time) if time % 1 else int(time) for time in years)
        found = replace(self, outcome=outcome, said=quotes(evidence), years=times, change=float(change))
        is_whole = outcome == "flagged" and self.affects == "year"
        return replace(found, affects="year" if times else "trend" if is_whole else self.affects)

    def fixed_by(self, *fixes: Fix) -> Self:
        """A copy of the check that proposes these fixes."""
        return replace(self, fixes=fixes)

    def flagged(self, evidence: Evidence, years: Iterable[float] = (), change: float = np.nan) -> Self:
        """A copy with the outcome "flagged": the assumption fails, and by enough to mislead."""
        return self._with("flagged", evidence, years, change)

    def noted(self, evidence: Evidence, years: Iterable[float] = (), change: float = np.nan) -> Self:
        """A copy with the outcome "noted": the reader should know, but the result changes little or not at all."""
        return self._with("noted", evidence, years, change)

    def passed(self, evidence: Evidence) -> Self:
        """A copy with the outcome "passed". The evidence says what was tested, and what could have been missed."""
        return self._with("passed", evidence, (), np.nan)

    def not_made(self, why: Evidence, advice: str = "") -> Self:
        """A copy with the outcome "not made": the data cannot test the assumption. `advice` says what would help."""
        return replace(self._with("not made", why, (), np.nan), remedy=advice)

    @property
    def title(self) -> str:
        """The check's name in the field's standard words."""
        return title(self.name)

    @property
    def evidence(self) -> str:
        """What the check found, as text."""
        return " ".join(quote.text for quote in self.said)

    @property
    def trend_change(self) -> float:
        """The change in the trend, as a fraction a year, in the refit that gave `change`; or NaN."""
        return next((each.trend_change for each in self.alternatives if each.change == self.change), np.nan)

    @property
    def is_warning(self) -> bool:
        """Whether it was flagged or noted, and no other flag explains it."""
        return self.outcome in ("flagged", "noted") and not self.symptom_of

    @property
    def message(self) -> str:
        """The evidence, followed by the remedy unless the check passed."""
        return self.evidence if self.outcome == "passed" else f"{self.evidence} {self.remedy}".strip()

    def flags(self, years: Iterable[float]) -> bool:
        """Whether it flags any of these years, quarters or months. A year matches each of its seasons."""
        met = (own in (time, time // 1) or time == own // 1 for time in years for own in self.years)
        return self.outcome == "flagged" and (not self.years or any(met))


def size_of(change: float | None) -> float:
    """A change's size for ranking, in which halving equals doubling and an unknown change comes last."""
    if change is None or np.isnan(change):
        return -1.0
    return abs(float(np.log1p(change))) if change > -1 else np.inf


def ranked(checks: Iterable[Check]) -> tuple[Check, ...]:
    """Flags first, by how far they move the result; then notes, checks that could not be made, and passes."""
    order = get_args(Outcome)

    def rank(check: Check) -> tuple[int, float]:
        return order.index(check.outcome), -size_of(check.change) if check.is_warning else 0

    return tuple(sorted(checks, key=rank))


def table(checks: Iterable[Check]) -> pd.DataFrame:
    """A row for each check, as in checks.csv."""
    rows = []
    for check in checks:
        years = spans(check.years, 999) or ("all" if check.outcome == "flagged" else "")
        remedy = "" if check.outcome == "passed" else check.remedy
        fix = json.dumps(check.fix, ensure_ascii=False) if check.fix else ""
        found = (check.name, check.outcome, check.evidence, check.change, years)
        rows.append((*found, check.assumption, remedy, check.affects, fix, check.trend_change))
    return pd.DataFrame(rows, columns=COLUMNS).astype({"change": float, "trend_change": float})


def flag_column(checks: Iterable[Check], years: Iterable[float]) -> list[str]:
    """Each year's flags as one text, the most important first."""
    ordered = ranked(checks)
    return ["; ".join(dict.fromkeys(check.name for check in ordered if check.flags([year]))) for year in years]


def flag_names(column: Iterable[str]) -> list[str]:
    """The distinct names in a column of flags."""
    return list(dict.fromkeys(name for cell in column for name in cell.split("; ") if name))


def said_once(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """A table without the flags that all its rows carry, and a sentence that names those."""
    if "flag" not in table or len(table) < 2:
        return table, ""
    cells = [flag_names([cell]) if isinstance(cell, str) else [] for cell in table["flag"]]
    if not (common := [name for name in cells[0] if all(name in cell for cell in cells)]):
        return table, ""
    own = ["; ".join(name for name in cell if name not in common) for cell in cells]
    return table.assign(flag=own), f" Flagged throughout: {listing(map(title, common), 99)}."


def qualification(checks: Iterable[Check], years: Iterable[float] | None = None) -> str:
    """The sentences on flags that must follow a finding which compares `years`; or '' if there are no flags."""
    flags = [check for check in ranked(checks) if check.outcome == "flagged"]
    compared = None if years is None else list(years)
    own = [check for check in flags if compared is None or check.flags(compared)]
    others = [check for check in flags if check not in own]
    text = f" This result is flagged: {listing(dict.fromkeys(check.title for check in own))}." if own else ""
    if others:
        text += f" The series is flagged in {spans(year for check in others for year in check.years)}."
    return text
