"""From a flag to its advice, for any method: propose a fix, budget it, refit once, judge the refit, give the verdict.

A fix is one step for one cause. It is offered only if its refit is credible, matters, and clears the flag. It names any
new flag that it raises, and does not go on to correct it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from cpue_helpers.core import fixes
from cpue_helpers.core.checks import Alternative, Check, Quote, size_of
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.fixes import Fix
from cpue_helpers.core.log_index import LogIndex
from cpue_helpers.core.progress import counted
from cpue_helpers.core.trend import signed
from cpue_helpers.core.words import in_prose

from .result import Refit, Result

R = TypeVar("R", bound=Result)
BUDGET = 5.0  # plain fits that the refits may cost between them, unless `refits` is "all"
USUAL_WIDER, WORST_WIDER = 2.0, 4.0  # how many times the median and the largest error may grow in a credible refit
SMALL_ERROR = 0.1  # An error of the log index that is below this counts as this in those ratios.
SAME_POWER = 1.25  # A refit whose errors grow by more has lost the power to show other faults.
CHOICES = ("weights", "area_weights", "areas", "grid", "where", "core", "censored")  # No fix replaces the analyst's.
NOT_TRIED = "was not tried, as it would take several times as long as the fit. Set `refits: all` to try it."
UNSETTLED = "These data cannot show which model is right, so no fix is offered."


@dataclass(frozen=True, eq=False)
class Attempt:
    """A trial of a `fix`, which changes these `keys`: the `refit` if it is credible, or else the `fault` in it."""

    fix: Fix
    keys: dict[str, Any]
    refit: Refit | None = None
    fault: str = ""


def advised(base: R) -> R:
    """A result whose flags have their sizes and fixes. Without `refits`, each gets its likeliest fix and no size."""
    if any(flag.explains for flag in base.flags):
        base = base.reviewed(_explained(base.review))
    refits = getattr(base.settings, "refits", True)
    if not refits:
        return base.reviewed([_untested(base, check) for check in base.review])
    if not any(flag.fixes for flag in base.flags):
        return base
    adviser = _Adviser(base, np.inf if refits == "all" else BUDGET)
    flags = sorted((flag for flag in base.flags if flag.fixes), key=adviser.precedence)
    for flag in counted(flags, "testing the fixes of flag"):
        if flag not in adviser.verdicts:
            adviser.advise(flag)
    return base.reviewed([adviser.verdicts.get(check, check) for check in base.review])


class _Adviser:
    """Takes a result's flags in turn, within a `budget` of plain fits. `verdicts` has what each has become."""

    def __init__(self, base: Result, budget: float) -> None:
        self.base, self.budget = base, budget
        self.verdicts: dict[Check, Check] = {}
        self.outcomes: dict[str, Attempt] = {}  # Two flags may propose the same refit.

    def precedence(self, flag: Check) -> tuple[bool, bool, bool, bool, float]:
        """Faults of the records come first, and then the simple fixes that move the index most for their cost."""
        fix = flag.fixes[0]
        worth = round(flag.guess, 6) / self.base.cost(self.base.keys_for(fix))
        return not fix.is_of_data, fix.is_elaborate, flag.affects == "interval", bool(len(fix.without)), -worth

    def advise(self, flag: Check) -> None:
        proposed = [_keeping_choices(self.base, fix) for fix in flag.fixes]
        simpler = [each.title for each in self.verdicts.values() if each.fix and each.affects != "interval"]
        if proposed[0].is_elaborate and simpler:
            advice = f"First apply the simpler fix for “{simpler[0]}”. If this flag remains: {flag.remedy}"
            self.verdicts[flag] = replace(flag, remedy=advice)
        elif not proposed[0].is_offered:
            self.verdicts[flag] = self._shown(flag, [self._tried(flag, fix) for fix in proposed if not fix.is_offered])
        else:
            self.verdicts[flag] = self._first_that_holds(flag, proposed)

    def _tried(self, flag: Check, fix: Fix) -> Attempt | None:
        """The attempt at a fix; or None if its refit would exceed the budget."""
        keys = self.base.keys_for(fix)
        if (name := repr((keys, fix.without))) not in self.outcomes:
            try:
                if (cost := self.base.cost(keys)) > self.budget:
                    return None
                self.budget -= cost
                refit = self.base.trial(keys, fix.without, flag.name)
                fault = _fault_in(self.base.log_index, refit.log_index, fix)
            except InputError:
                refit, fault = None, "cannot be fitted"
            self.outcomes[name] = Attempt(fix, keys, None if fault else refit, fault)
        return replace(self.outcomes[name], fix=fix)

    def _first_that_holds(self, flag: Check, proposed: Sequence[Fix]) -> Check:
        """A flag's second fix is tried only if its first fails."""
        failed = list[Attempt]()
        for fix in proposed:
            if (outcome := self._tried(flag, fix)) is None:
                break
            is_negligible = outcome.refit is not None and self._is_negligible(flag, [outcome])
            # A refit that moves nothing and leaves the flag may only be the wrong remedy, so any next one is tried.
            if is_negligible and fix is proposed[-1]:
                return self._sized(flag, [outcome], "noted")
            if outcome.refit and not (fault := _fault_in_review(self.base, outcome.refit.review, flag)):
                return self._sized(flag, [outcome], "noted") if is_negligible else self._offered(flag, outcome)
            failed.append(outcome if outcome.fault else replace(outcome, fault=fault))
        if not failed:
            return _over_budget(flag)
        if proposed[0].is_of_data:  # The records need correcting, whatever the refit shows.
            return flag
        tried = fixes.in_words(failed[0].keys, self.base.plain_setting("terms") or [], "A refit that")
        verdict = UNSETTLED if len(failed) == len(proposed) else f"Another fix {NOT_TRIED}"
        return replace(flag, remedy=f"{tried[:-1] or 'The refit'} {failed[0].fault}. {verdict}")

    def _shown(self, flag: Check, outcomes: Sequence[Attempt | None]) -> Check:
        """A flag whose refits only show what else the index could be."""
        if not (tried := [each for each in outcomes if each]):
            return _over_budget(flag)
        failed = [Quote(f"{each.fix.doing} gives a refit that {each.fault}.") for each in tried if not each.refit]
        remedy = " ".join(filter(None, dict.fromkeys([*(each.fix.withheld for each in tried), flag.remedy])))
        credible, flag = [each for each in tried if each.refit], replace(flag, remedy=remedy)
        is_negligible = len(credible) == len(outcomes) and self._is_negligible(flag, credible)
        found = self._sized(flag, credible, "noted" if is_negligible else "flagged")
        return replace(found, said=(*found.said, *failed))

    def _is_negligible(self, flag: Check, outcomes: Sequence[Attempt]) -> bool:
        """Whether the refits change the index too little to flag."""
        index = self.base.log_index
        if index is None or flag.affects == "interval" or len(outcomes[0].fix.without):
            return False
        return not any(index.matters(_move(index, each)) for each in outcomes)

    def _sized(self, flag: Check, outcomes: Sequence[Attempt], verdict: str) -> Check:
        """The flag with each refit's index, and its effect on the trend and on the last year relative to the first."""
        base, index = self.base, self.base.log_index
        if index is None or not outcomes:
            return flag
        moves = [_move(index, each) for each in outcomes]
        found = [base.alternative(each.fix.label, log_change) for each, log_change in zip(outcomes, moves)]
        said = [_in_words(base, *each) for each in zip((each.fix for each in outcomes), moves, found)]
        change, log_change = max(zip((each.change for each in found), moves), key=lambda pair: size_of(pair[0]))
        if verdict == "noted":
            check = flag.noted([*flag.said, *said, "That is too little to flag."], (), change)
        else:
            keeps_years = flag.affects == "interval" or len(outcomes[0].fix.without)
            check = flag.flagged(
                [*flag.said, *said], flag.years if keeps_years else index.years_of(flag, log_change), change
            )
        return replace(check, alternatives=tuple(found))

    def _offered(self, flag: Check, outcome: Attempt) -> Check:
        """The flag with its fix. It is taken to explain the other flags that its refit clears."""
        assert outcome.refit
        base, fix, review = self.base, outcome.fix, outcome.refit.review
        others = [each for each in base.flags if each is not flag and not self._is_settled(each)]
        symptoms = [each for each in others if _is_symptom(each, flag, outcome, base)]
        self.verdicts |= {each: _symptom_of(each, flag) for each in symptoms}
        known = {each.name for each in base.review if each.outcome == "flagged" or each.symptom_of}
        new = dict.fromkeys(each.title for each in review if each.outcome == "flagged" and each.name not in known)
        said = [f"The same refit also clears: {in_prose(each.title for each in symptoms)}."] if symptoms else []
        said += [f"It raises a new flag, which this fix does not address: {in_prose(new)}."] if new else []
        advice = (
            flag.remedy if fix is flag.fixes[0] else fixes.in_words(outcome.keys, base.plain_setting("terms") or [])
        )
        check = self._sized(flag, [outcome], "flagged")
        remedy = f"{advice} {fix.assumes}".strip()
        return replace(check, said=(*check.said, *map(Quote, said)), fix=outcome.keys, remedy=remedy)

    def _is_settled(self, flag: Check) -> bool:
        verdict = self.verdicts.get(flag, flag)
        return bool(verdict.fix) or verdict.outcome != "flagged"


def _keeping_choices(base: Result, fix: Fix) -> Fix:
    """A fix that would replace what the analyst chose is only shown."""
    for key, value in fix.keys.items():
        now = base.plain_setting(key) if key in CHOICES else None
        if now is not None and (key != "where" or now.keys() & value.keys()):
            return replace(fix, withheld=f"No fix is offered, as `{key}` is your choice.")
    return fix


def _move(index: LogIndex, outcome: Attempt) -> np.ndarray:
    assert outcome.refit and outcome.refit.log_index
    return index.change_to(outcome.refit.log_index)


def _widening(index: LogIndex, other: LogIndex, floor: float = 1e-9) -> np.ndarray:
    """Another index's standard errors divided by this one's, in the years that this one determines well."""
    at = np.searchsorted(other.years, index.years[index.solid])
    return np.nan_to_num(other.se[at] / np.fmax(index.se[index.solid], floor), nan=1.0)


def _fault_in(index: LogIndex | None, refit: LogIndex | None, fix: Fix) -> str:
    """Why a refit's index is not credible; or nothing. Correcting the records may rightly raise its standard errors."""
    if index is None or refit is None:
        return ""
    if np.isnan(index.change_to(refit)).any():
        return "loses some years"
    wider = _widening(index, refit, SMALL_ERROR)
    is_vague = np.median(wider) > USUAL_WIDER or wider.max() > WORST_WIDER
    return "has far larger standard errors" if is_vague and not fix.is_of_data else ""


def _fault_in_review(base: Result, review: Sequence[Check], flag: Check) -> str:
    """Why a refit's own checks speak against it; or nothing."""
    flags, known = [each for each in review if each.outcome == "flagged"], {each.name for each in base.flags}
    if fault := next((each.undermines for each in flags if each.undermines and each.name not in known), ""):
        return fault
    return "still has this flag" if any(each.name == flag.name for each in flags) else ""


def _is_symptom(other: Check, cause: Check, outcome: Attempt, base: Result) -> bool:
    """Whether the refit removes the other flag's evidence, and not merely the power of its test."""
    assert outcome.refit
    is_of_data = bool(other.fixes) and other.fixes[0].is_of_data
    if (cause.affects == "interval" and other.affects == "trend") or (is_of_data and not outcome.fix.is_of_data):
        return False
    before, after = base.log_index, outcome.refit.result.log_index
    if before and after and np.median(_widening(before, after)) > SAME_POWER:
        return False
    if outcomes := {check.outcome for check in outcome.refit.review if check.name == other.name}:
        return outcomes <= {"passed", "noted"}
    return bool(other.fixes) or outcome.fix.is_of_data  # The refit no longer makes that assumption.


def _in_words(base: Result, fix: Fix, log_change: np.ndarray, found: Alternative) -> Quote:
    assert base.log_index
    if np.ptp(log_change) < 0.002 and not base.log_index.matters(log_change):
        return Quote(f"{fix.doing} does not change the index.")
    ends = base.log_index.describe(log_change, f"{fix.doing} would", ".", found.change)
    if base.trend is None or np.isnan(found.trend_change):
        return ends
    now = np.expm1(base.trend.slope.value)
    return Quote(f"{ends} The trend would be {signed(now + found.trend_change)} a year, in place of {signed(now)}.")


def _over_budget(flag: Check) -> Check:
    return replace(flag, remedy=f"{flag.remedy} That {NOT_TRIED}".strip())


def _untested(base: Result, check: Check) -> Check:
    check = replace(check, change=np.nan)
    if check.outcome != "flagged" or not check.fixes:
        return check
    fix = _keeping_choices(base, check.fixes[0])
    if not fix.is_offered or fix.is_elaborate:
        return replace(check, remedy=f"{fix.withheld} {check.remedy}".strip())
    remedy = " ".join(filter(None, [check.remedy, fix.assumes, "No refit has tested this fix."]))
    return replace(check, fix=base.keys_for(fix), remedy=remedy)


def _explained(review: Sequence[Check]) -> list[Check]:
    """The checks, with each flag that another one explains turned into a note."""
    found = {check: check for check in review}
    for cause in [check for check in review if check.outcome == "flagged"]:
        symptoms = [each for each in review if found[each].outcome == "flagged" and each.name in cause.explains]
        if symptoms and found[cause].outcome == "flagged":
            said = Quote(f"That may also explain: {in_prose(each.title for each in symptoms)}.")
            found |= {each: _symptom_of(each, cause) for each in symptoms}
            found[cause] = replace(cause, said=(*cause.said, said))
    return list(found.values())


def _symptom_of(check: Check, cause: Check) -> Check:
    said = (*check.said, Quote(f"The flag “{cause.title}” explains this one."))
    return replace(check, outcome="noted", said=said, symptom_of=cause.name)
