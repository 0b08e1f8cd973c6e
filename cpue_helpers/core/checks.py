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
    """A sentence, with the columns whose labels it names, for privacy to judge."""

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
    """What else an index could be: a refit's `index` on the same scale, by year or season, and `yearly`.

    `change` is its last year over its first against the index's own, less one. `trend_change` is its trend less the
    index's own, as fractions a year.
    """

    label: str
    index: pd.Series
    yearly: pd.Series
    change: float
    trend_change: float


@dataclass(frozen=True, eq=False)
class Check:
    """One assumption and what the data say of it. It counts as `not made` until it is given another outcome.

    `name` names the fault, and is what the flag says. The evidence states facts, and only the remedy gives advice.
    A flag with `years` is about those alone; any other is about the whole series' trend, or its intervals.
    `change` is the fraction by which the result moved when it was computed again, and is never an estimate.

    A check proposes `fixes`, the simplest first, and has a `guess` at how far the index would move. Trying them gives
    any `fix` that is offered, and the refits' `alternatives`. A refit that raises a flag which `undermines` it, for
    that reason, is not credible. A fault that only the user can mend has no refit to show its symptoms, so it names the
    flags that it `explains`.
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
        return replace(self, fixes=fixes)

    def flagged(self, evidence: Evidence, years: Iterable[float] = (), change: float = np.nan) -> Self:
        """The assumption fails, and by enough to mislead."""
        return self._with("flagged", evidence, years, change)

    def noted(self, evidence: Evidence, years: Iterable[float] = (), change: float = np.nan) -> Self:
        """The reader should know, but the result moves little or not at all."""
        return self._with("noted", evidence, years, change)

    def passed(self, evidence: Evidence) -> Self:
        """No fault shows. The evidence says what was tested, and what could have been missed."""
        return self._with("passed", evidence, (), np.nan)

    def not_made(self, why: Evidence, advice: str = "") -> Self:
        """The data cannot test the assumption. The `advice` says what would let them."""
        return replace(self._with("not made", why, (), np.nan), remedy=advice)

    @property
    def title(self) -> str:
        """Its name in the field's standard words."""
        return title(self.name)

    @property
    def evidence(self) -> str:
        return " ".join(quote.text for quote in self.said)

    @property
    def trend_change(self) -> float:
        """That of the refit which gave `change`."""
        return next((each.trend_change for each in self.alternatives if each.change == self.change), np.nan)

    @property
    def is_warning(self) -> bool:
        return self.outcome in ("flagged", "noted") and not self.symptom_of

    @property
    def message(self) -> str:
        """The evidence, and any advice."""
        return self.evidence if self.outcome == "passed" else f"{self.evidence} {self.remedy}".strip()

    def flags(self, years: Iterable[float]) -> bool:
        """Whether it flags any of these years, quarters or months. A year meets each of its own seasons."""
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
    """Each year's flags, the weightiest first."""
    ordered = ranked(checks)
    return ["; ".join(dict.fromkeys(check.name for check in ordered if check.flags([year]))) for year in years]


def flag_names(column: Iterable[str]) -> list[str]:
    """The inverse: the distinct names in a column of flags."""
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
    """What must follow a finding that compares `years`: their flags, and any on other years. Else nothing."""
    flags = [check for check in ranked(checks) if check.outcome == "flagged"]
    compared = None if years is None else list(years)
    own = [check for check in flags if compared is None or check.flags(compared)]
    others = [check for check in flags if check not in own]
    text = f" This result is flagged: {listing(dict.fromkeys(check.title for check in own))}." if own else ""
    if others:
        text += f" The series is flagged in {spans(year for check in others for year in check.years)}."
    return text
