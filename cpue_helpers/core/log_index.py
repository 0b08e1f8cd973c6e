"""Whether a change to an index is more than chance, and whether it is enough to matter."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from .checks import Check, Evidence, Quote, quotes
from .times import when
from .words import significant

EVIDENCE = 0.01  # the p value that counts against an assumption; a dozen checks are made of each data set
STRONG = EVIDENCE / 5  # the stricter p value of a test that is not aimed at the last year relative to the first
ENDS_SE, ENDS_FLOOR = 0.5, 0.02  # So much bias in the last year over the first lowers 95% coverage to 92%.
YEAR_SE, YEAR_FLOOR = 1.0, 0.05  # the change that matters in any single year
LARGE = 0.2  # a change, in the last year relative to the first or in one relative to the rest, that always matters
VAGUE = 1.0  # A year with a larger se_log is not used in comparisons.


def two_sided(z: float | np.ndarray) -> np.ndarray:
    return 2 * special.ndtr(-np.abs(z))


def by_how_much(log_ratio: float) -> str:
    """'about 12% lower', 'about 60 times higher'."""
    direction = "higher" if log_ratio > 0 else "lower"
    if abs(log_ratio) > np.log(5):
        return f"about {significant(np.exp(min(abs(log_ratio), 30)), 2)} times {direction}"
    change = abs(np.expm1(log_ratio))
    return f"about {change:.0%} {direction}" if change >= 0.0095 else f"under 1% {direction}"


@dataclass(frozen=True, eq=False)
class LogIndex:
    """The log of an index, and its covariance. A `log_change` is what some correction would add to each log.

    `thin` marks any years with too few records to be used in a comparison. If the index `is_absolute`, as a survey's
    total is, its level matters as well as its trend.
    """

    years: np.ndarray
    logs: np.ndarray
    covariance: np.ndarray
    thin: np.ndarray | bool = False
    is_absolute: bool = False

    @cached_property
    def se(self) -> np.ndarray:
        return np.sqrt(np.abs(np.diag(self.covariance)))

    @cached_property
    def solid(self) -> np.ndarray:
        """The positions of the years that are determined well enough to be compared."""
        finite = np.isfinite(self.logs)
        firm = finite & ~((self.se > VAGUE) | self.thin)
        return np.flatnonzero(firm if firm.sum() > 1 else finite)

    def of_years(self, years: np.ndarray) -> "LogIndex":
        at = np.flatnonzero(np.isin(self.years, years))
        return LogIndex(self.years[at], self.logs[at], self.covariance[np.ix_(at, at)])

    def change_to(self, other: "LogIndex") -> np.ndarray:
        """Another log index minus this one, in this one's years. It is NaN in any year that the other lacks."""
        new = pd.Series(other.logs, other.years).reindex(self.years).to_numpy()
        known = np.isfinite(self.logs)
        return np.subtract(np.where(np.isfinite(new), new, np.nan), self.logs, out=np.zeros(len(new)), where=known)

    def _ends_sd(self, covariance: np.ndarray) -> float:
        first, last = self.solid[[0, -1]]
        return float(np.sqrt(abs(covariance[first, first] + covariance[last, last] - 2 * covariance[first, last])))

    def _ends(self, log_change: np.ndarray) -> float:
        return float(log_change[self.solid[-1]] - log_change[self.solid[0]])

    def is_weak(self, covariance: np.ndarray) -> bool:
        """Whether a test with this covariance has too little power to detect a bias that matters."""
        return len(self.solid) > 1 and self._ends_sd(covariance) > ENDS_SE * self._ends_sd(self.covariance)

    def exceeds_chance(self, log_change: np.ndarray, covariance: np.ndarray, level: float = EVIDENCE) -> bool:
        """Whether a change in the log index is significant, given its `covariance` under the null hypothesis."""
        if len(self.solid) < 2:
            return False
        own, centred = (
            covariance[np.ix_(self.solid, self.solid)],
            log_change[self.solid] - log_change[self.solid].mean(),
        )
        sd = np.sqrt(np.abs(np.diag(own) - own.mean(axis=0) - own.mean(axis=1) + own.mean()))  # of the centred change
        by_year = two_sided(centred / np.maximum(sd, 1e-9)).min() * len(self.solid)
        return bool(
            two_sided(self._ends(log_change) / max(self._ends_sd(covariance), 1e-9)) < level or by_year < STRONG
        )

    def _ends_matter(self, log_change: np.ndarray) -> bool:
        return bool(
            abs(self._ends(log_change))
            > np.clip(np.nan_to_num(ENDS_SE * self._ends_sd(self.covariance)), ENDS_FLOOR, LARGE)
        )

    def _shifts(self, log_change: np.ndarray) -> np.ndarray:
        """The change in each well-determined year, relative to the median change."""
        return log_change[self.solid] - np.median(log_change[self.solid])

    def _moved(self, log_change: np.ndarray) -> np.ndarray:
        """The positions of the years that move by enough to matter by themselves."""
        enough = np.clip(np.nan_to_num(YEAR_SE * self.se[self.solid]), YEAR_FLOOR, LARGE)
        return self.solid[np.abs(self._shifts(log_change)) > enough]

    def _level(self, log_change: np.ndarray) -> float:
        """The median change, if the index is absolute and that change is enough to matter; else zero."""
        typical = float(np.median(log_change[self.solid])) if self.is_absolute and len(self.solid) else 0.0
        return typical if abs(typical) > YEAR_FLOOR else 0.0

    def matters(self, log_change: np.ndarray) -> bool:
        """Whether a change in the log index is large enough to flag."""
        if self._level(log_change):
            return True
        return len(self.solid) > 1 and (self._ends_matter(log_change) or len(self._moved(log_change)) > 0)

    def years_of(self, check: Check, log_change: np.ndarray) -> np.ndarray:
        """The few years that a problem affects; or none, if it affects the whole series."""
        moved = self._moved(log_change)
        if check.affects != "year" or self._level(log_change) or not 0 < len(moved) <= len(self.solid) / 4:
            return self.years[:0]
        rest = replace(self, thin=~np.isin(np.arange(len(log_change)), np.setdiff1d(self.solid, moved)))
        return self.years[:0] if rest._ends_matter(log_change) else self.years[moved]

    def change(self, log_change: np.ndarray) -> float:
        """The fraction by which the last year over the first would change. A year is the mean of its seasons."""
        first, last = self._end_years
        ends = [log_change[(self.years // 1 == year) & np.isfinite(self.logs)].mean() for year in (first, last)]
        return float(np.expm1(min(ends[1] - ends[0], 30)))

    @property
    def _end_years(self) -> np.ndarray:
        return (self.years[np.isfinite(self.logs)][[0, -1]] // 1).astype(int)

    def describe(self, log_change: np.ndarray, opening: str, closing: str = ".", change: float | None = None) -> Quote:
        """A sentence on a change in the log index, which continues an opening such as 'Allowing for it would'."""
        if len(self.solid) < 2:
            return Quote(f"{opening} change no comparison, as only one year has an index{closing}")
        (first, last), ends = (
            self._end_years,
            np.log1p(max(self.change(log_change) if change is None else change, -1 + 1e-12)),
        )
        words, years = f"{opening} put {last} {by_how_much(ends)} relative to {first}", [first, last]
        shifts = self._shifts(log_change)
        if abs(most := shifts[at := np.abs(shifts).argmax()]) > max(1.5 * abs(ends), YEAR_FLOOR):
            years.append(self.years[self.solid[at]])
            words += f", and {when(years[-1])} {by_how_much(most)} relative to the other years"
        if level := self._level(log_change):
            words += f", and the typical year's total {by_how_much(level)}"
        return Quote(words + closing)

    def fault(self, check: Check, evidence: Evidence, log_change: np.ndarray) -> Check:
        """The check, flagged or noted by whether an approximate change in the index matters. That is not quoted."""
        if not self.matters(log_change):
            return check.noted([*quotes(evidence), "An approximate calculation shows little effect on the index."])
        return replace(check, guess=float(np.ptp(log_change[self.solid]))).flagged(
            evidence, self.years_of(check, log_change)
        )

    def sized_fault(self, check: Check, evidence: Evidence, log_change: np.ndarray, doing: str) -> Check:
        """The check, flagged or noted by whether the exact change matters. `doing` names what made that change."""
        matters, change = self.matters(log_change), self.change(log_change)
        size = self.describe(log_change, f"{doing} would", "." if matters else ", which is too little to flag.", change)
        said = [*quotes(evidence), size]
        return (
            check.flagged(said, self.years_of(check, log_change), change) if matters else check.noted(said, (), change)
        )

    def no_fault(self, check: Check, evidence: str, log_change: np.ndarray, covariance: np.ndarray) -> Check:
        """The check, passed with the largest bias that the data still allow; or not made, if that is twofold."""
        if len(self.solid) < 2:
            return check.not_made("Only one year has an index, so there is nothing to compare.")
        reach, (first, last) = (
            abs(self._ends(log_change)) + 1.96 * self._ends_sd(covariance),
            self.years[self.solid[[0, -1]]],
        )
        if not reach < np.log(2):
            return check.not_made(f"{evidence} But the test is too weak to rule out a twofold bias in the index.")
        missed = (
            f"A bias of up to {np.ceil(100 * np.expm1(reach) + 1e-9):.0f}% in {when(last)} relative to {when(first)}"
        )
        return check.passed([evidence, f"{missed} could have been missed."])
