"""Do the levels of a random effect change over the years, as when better vessels replace old ones?

A random effect takes its levels to be alike in all years, and passes part of any trend in them to the stock. Where
levels come and go, the records can test that only weakly: a bias of several standard errors may not show. So the index
is compared with a fit with fixed effects, and its robust standard errors include the uncertainty of that trend.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.log_index import STRONG, LogIndex
from cpue_helpers.core.times import when

from ..engine.blocks import EVERY, Factor
from ..engine.fitting import fit_model
from ..engine.irls import MANY_RECORDS
from ..engine.parts import Like
from ..prediction.summation import Prediction, predict
from ..terms import Term, adding, parse, spelt
from . import context, dependence
from .context import Classes
from .score_tests import Columns, Extension, ScoreTests

TREND = Check("trend in random effect", "")
BETTER, WORSE = 0.03, 0.005  # one-sided p values that count against the assumption. Fleets seldom get worse.
WIDER = 1.5  # the factor on the error of the last year against the first from which the user is told
TURNOVER = 0.75  # Levels turn over if their own years have less than this share of the variance of all the years.


@dataclass(frozen=True, eq=False)
class Turnover:
    """A check for each random effect whose levels differ in their years, and the index with the errors they add."""

    checks: list[Check]
    index: LogIndex
    terms: tuple[str, ...]  # those that add to its errors


def review(tests: ScoreTests, creep: float) -> Turnover:
    """Check each random effect for a trend. `creep` is the effort creep that the index allows for, in % a year."""
    model, checks, added = tests.model, [], {}
    random = {block.term.variables: block for block in model.blocks[::-1] if block.term.function == "re"}
    for block in random.values():
        assert isinstance(block, Factor)
        levels = _levels(block, model.year)
        if np.ptp(levels.mean_year) < 1e-9 or levels.keeps_to_years:
            continue
        # Mundlak's device: each level's mean year as a covariate.
        trend = tests.extended_by(Columns(values=levels.mean_year.take(levels.codes)), tests.having(block))
        if not trend.steps and any(t.variables == levels.columns[:1] and t.function != "re" for t in model.terms):
            continue  # A fixed term allows for any trend.
        # Records that are correlated within a level's year make a chance trend look surer than it is.
        effect = 1.0 if context.in_model(model, levels, crossed=True) else dependence.design_effect(tests, levels)
        trend = replace(trend, covariance=effect * trend.covariance)
        comparison = _Comparison(tests, block.term, trend, _turns_over(levels), creep)
        checks.append(comparison.check())
        if comparison.added_covariance.any():
            added[str(block.term)] = comparison.added_covariance
    index = replace(tests.index, covariance=tests.index.covariance + sum(added.values()))
    return Turnover(checks, index, tuple(added))


def _levels(block: Factor, year: Factor) -> Classes:
    """The records by level. Those of re(year:x) are the levels of x."""
    if not block.term.by_year:
        return Classes(block.term.variables, block.codes, block.n_slots, year)
    codes = (np.asarray(block.cells) % len(block.levels)).take(block.codes)
    return Classes(block.term.variables, codes, len(block.levels), year)


def _turns_over(levels: Classes) -> bool:
    """Whether each level is limited to a period, as vessels are. Sites that are visited in random years are not."""
    year, level = np.nonzero(levels.counts)
    own_mean = np.bincount(level, year) / np.bincount(level).clip(1)
    within = np.sum((year - own_mean[level]) ** 2) / max(len(year) - len(np.unique(level)), 1)
    return bool(within < TURNOVER * year.var())


class _Comparison:
    """An index with a random `term`, against one with a `trend` among its levels and one with fixed effects."""

    def __init__(self, tests: ScoreTests, term: Term, trend: Extension, turns_over: bool, creep: float) -> None:
        self.tests, self.index, self.term, self.trend = tests, tests.index, term, trend
        self.turns_over, self.creep = turns_over, creep
        self.fixed = ":".join(f"factor({spelt(name)})" for name in term.variables)
        self.ends = np.zeros(len(self.index.years))  # the contrast of the last year with the first
        np.add.at(self.ends, self.index.solid[[0, -1]], [-1, 1])
        self.z = self.ends @ trend.log_change / np.sqrt(max(self.ends @ trend.covariance @ self.ends, 1e-18))

    @property
    def added_covariance(self) -> np.ndarray:
        """The covariance of the change that the trend makes to the log index, scaled up to that change if larger."""
        return self.trend.covariance * max(self.z**2, 1) * self.turns_over

    @property
    def widening(self) -> float:
        """The factor by which the trend raises the standard error of the last year relative to the first."""
        own = self.ends @ np.nan_to_num(self.index.covariance) @ self.ends
        return float(np.sqrt(1 + self.ends @ self.added_covariance @ self.ends / max(own, 1e-18)))

    def check(self) -> Check:
        index, trend, term = self.index, self.trend, self.term
        check = replace(TREND, assumption=f"The levels of `{term}` have no trend.")
        if not trend.steps:
            return check.not_made(
                f"A trend among the levels of `{term}` cannot be separated from the trend of the year effects."
            )
        level = BETTER if self.turns_over else WORSE
        trends = bool(special.ndtr(self.z) < level or special.ndtr(-self.z) < WORSE)
        # Among very many records, a refit is worth its time only if the step comes near to mattering.
        is_cheap = len(self.tests.model.frame) <= MANY_RECORDS
        is_wanted = (trends or self.turns_over) and (is_cheap or index.matters(2 * trend.log_change))
        other = self._with_fixed_effects() if is_wanted else None
        log_change, said = trend.log_change, list[Quote]()
        if self.widening > 1.05:
            wider = (
                f"That makes the standard error of the last year relative to the first {self.widening:.1f} times as "
                "large."
            )
            said = [
                Quote(
                    "The levels change over the years, so the confidence intervals allow for a trend among them. "
                    f"{wider}"
                )
            ]
        if other:
            log_change = np.subtract(
                other.log_index, index.logs, out=np.zeros(len(log_change)), where=np.isfinite(index.logs)
            )
            said = [Quote(self._both_indices(log_change)), *said]
            # Hausman's test finds a change among the levels that is no straight line.
            chance = np.nan_to_num(other.covariance - self.tests.prediction.covariance) + trend.covariance
            trends = trends or (index.matters(log_change) and index.exceeds_chance(log_change, chance, STRONG))
            fix = adding(self.fixed, instead=[replace(term, by_year=False)])
            check = replace(check, remedy=f"Use `{self.fixed}`.", fixes=(fix,))
        elif is_wanted:
            remedy = f"`{self.fixed}` cannot be fitted. Add a term for what makes the later levels differ."
            check = replace(check, remedy=remedy)
        if trends:
            found = index.fault(check, [self._fault(log_change), *said], log_change)
            # re(year:x) is no term for x. Lacking one is the plainer cause, so that flag's fix is tried first.
            return replace(found, guess=0.0) if term.by_year else found
        fine = f"The levels of `{term}` show no clear trend with their mean year."
        if self.widening > WIDER:
            return check.noted([fine, *said])
        found = index.no_fault(check, fine, trend.log_change, trend.covariance)
        return replace(found, said=(*found.said, *said))

    def _with_fixed_effects(self) -> Prediction | None:
        """The index of a refit with fixed effects, or None if they cannot be separated from the year effects."""
        model, random, fixed = self.tests.model, replace(self.term, by_year=False), parse([self.fixed])
        terms, encounter_terms = (
            [term for term in own if term != random and term not in fixed] + fixed
            for own in (model.formula.terms, model.formula.encounter_terms)
        )
        formula = replace(model.formula, terms=terms, encounter_terms=encounter_terms)
        try:
            found = predict(fit_model(model.frame, formula, Like(model, EVERY, 0.5)), self.tests.cells)
        except InputError:
            return None
        return found if (np.isfinite(found.log_index) == np.isfinite(self.index.logs)).all() else None

    def _fault(self, log_change: np.ndarray) -> str:
        direction = "higher" if self.ends @ log_change < 0 else "lower"
        return (
            f"The levels of `{self.term}` fished in later years have {direction} "
            "catch rates than the earlier ones. A random effect assumes no such trend, and attributes part of it to "
            "the stock."
        )

    def _both_indices(self, log_change: np.ndarray) -> str:
        at = self.index.solid[[0, -1]]
        first, last = self.index.years[at]
        ours = np.exp(np.diff(self.index.logs[at])[0]) / (1 + self.creep / 100) ** (last - first)
        return (
            f"The index of {when(last)} is {ours:.3g} times that of {when(first)} with `{self.term}`, and "
            f"{ours * np.exp(self.ends @ log_change):.3g} times with `{self.fixed}`."
        )
