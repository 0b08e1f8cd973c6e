"""Whether a change to an index is more than chance, and whether it is enough to matter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .checks import Check, Evidence, Quote, quotes
from .times import when

EVIDENCE = 0.01  # the p value that counts against an assumption; a dozen checks share a clean data set's luck
STRONG = EVIDENCE / 5  # the same for a test that does not aim at the last year against the first
ENDS_SE, ENDS_FLOOR = 0.5, 0.02  # So much bias in the last year over the first lowers 95% coverage to 92%.
YEAR_SE, YEAR_FLOOR = 1.0, 0.05  # the same for any one year, of which there are many
LARGE = 0.1  # A move of one year against another that matters however wide the intervals are.
VAGUE = 1.0  # A year with a larger se_log anchors no comparison.


def two_sided(z: float | np.ndarray) -> np.ndarray:
    return 2 * special.ndtr(-np.abs(z))


def by_how_much(log_ratio: float) -> str:
    """'about 12% lower', 'about 60 times higher'."""
    direction = "higher" if log_ratio > 0 else "lower"
    if abs(log_ratio) > np.log(5):
        return f"about {float(f'{np.exp(min(abs(log_ratio), 30)):.2g}'):,.0f} times {direction}"
    change = abs(np.expm1(log_ratio))
    return f"about {change:.0%} {direction}" if change >= 0.0095 else f"under 1% {direction}"


@dataclass(frozen=True, eq=False)
class Yardstick:
    """An index's logs and their covariance. A `move` is what some correction would add to each of those logs.

    `thin` marks any years that rest on too few records to anchor a comparison.
    """

    years: np.ndarray
    logs: np.ndarray
    covariance: np.ndarray
    thin: np.ndarray | bool = False

    @cached_property
    def se(self) -> np.ndarray:
        return np.sqrt(np.abs(np.diag(self.covariance)))

    @cached_property
    def solid(self) -> np.ndarray:
        """The positions of the years that are determined well enough to be compared."""
        finite = np.isfinite(self.logs)
        firm = finite & ~((self.se > VAGUE) | self.thin)
        return np.flatnonzero(firm if firm.sum() > 1 else finite)

    def _ends_sd(self, covariance: np.ndarray) -> float:
        first, last = self.solid[[0, -1]]
        return float(np.sqrt(abs(covariance[first, first] + covariance[last, last] - 2 * covariance[first, last])))

    def _ends(self, move: np.ndarray) -> float:
        return float(move[self.solid[-1]] - move[self.solid[0]])

    def is_weak(self, covariance: np.ndarray) -> bool:
        """Whether a test is so noisy that a bias which matters could hide within its chance."""
        return len(self.solid) > 1 and self._ends_sd(covariance) > ENDS_SE * self._ends_sd(self.covariance)

    def exceeds_chance(self, move: np.ndarray, covariance: np.ndarray, level: float = EVIDENCE) -> bool:
        """Whether a move is too large for `covariance`, which is its own were the assumption true."""
        if len(self.solid) < 2:
            return False
        centring = np.eye(len(self.solid)) - 1 / len(self.solid)
        sd = np.sqrt(np.abs(np.diag(centring @ covariance[np.ix_(self.solid, self.solid)] @ centring)))
        by_year = two_sided(centring @ move[self.solid] / np.maximum(sd, 1e-9)).min() * len(self.solid)
        return bool(two_sided(self._ends(move) / max(self._ends_sd(covariance), 1e-9)) < level or by_year < STRONG)

    def affected(self, move: np.ndarray) -> np.ndarray:
        """The years that a move shifts against the others, or none if it is too small to matter."""
        if len(self.solid) < 2:
            return self.years[:0]
        shift, se = np.abs(move[self.solid] - np.median(move[self.solid])), self.se[self.solid]
        ends_matter = abs(self._ends(move)) > np.fmax(ENDS_SE * self._ends_sd(self.covariance), ENDS_FLOOR)
        large = np.ptp(move[self.solid]) > LARGE
        if not (ends_matter or large or (shift > np.fmax(YEAR_SE * se, YEAR_FLOOR)).any()):
            return self.years[:0]
        shifted = shift > np.clip(np.nan_to_num(ENDS_SE * se), ENDS_FLOOR, LARGE / 3)
        if ends_matter:
            shifted[0 if shift[0] > shift[-1] else -1] = True
        return self.years[self.solid[shifted]]

    def _furthest(self, move: np.ndarray) -> int:
        """The position of the last year, unless another moves far more against the first."""
        relative = np.abs(move[self.solid] - move[self.solid[0]])
        return self.solid[relative.argmax() if relative.max() > max(2 * relative[-1], YEAR_FLOOR) else -1]

    def describe(self, move: np.ndarray, opening: str, closing: str = ".") -> tuple[float, Quote]:
        """A move as a fraction, and in a sentence that goes on from an opening such as 'Allowing for it would'."""
        if len(self.solid) < 2:
            return np.nan, Quote(f"{opening} change no comparison, as only one year has an index{closing}")
        at, first = self._furthest(move), self.solid[0]
        relative, years = move[at] - move[first], tuple(self.years[[at, first]])
        words = f"{opening} put {when(years[0])} {by_how_much(relative)} relative to {when(years[1])}{closing}"
        return float(np.expm1(min(relative, 30))), Quote(words, years=years)

    def fault(self, check: Check, evidence: Evidence, move: np.ndarray, doing: str = "Allowing for it") -> Check:
        """The outcome for an assumption that has failed: a flag if the move matters, and otherwise a note."""
        years = self.affected(move)
        change, size = self.describe(move, f"{doing} would", "." if len(years) else ", which is too little to flag.")
        return (check.flagged if len(years) else check.noted)([*quotes(evidence), size], years, change)

    def no_fault(self, check: Check, evidence: str, move: np.ndarray, covariance: np.ndarray) -> Check:
        """The outcome when nothing shows: a pass with the bias that the data still allow, unless that is vast."""
        if len(self.solid) < 2:
            return check.not_made("Only one year has an index, so there is nothing to compare.")
        reach, (first, last) = abs(self._ends(move)) + 1.96 * self._ends_sd(covariance), self.years[self.solid[[0, -1]]]
        if not reach < np.log(2):
            return check.not_made(f"{evidence} But the test is too weak to rule out a twofold bias in the index.")
        missed = (
            f"A bias of up to {np.ceil(100 * np.expm1(reach) + 1e-9):.0f}% in {when(last)} relative to {when(first)}"
        )
        return check.passed(
            [evidence, Quote(f"{missed} could have been missed.", years=(first, last))], np.expm1(self._ends(move))
        )
