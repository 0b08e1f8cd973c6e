"""A flag is a tested claim. Its fix is run; the refit gives its size, and shows which other flags share its cause.

A fix also mends any fault that only shows once it is applied. So each one leaves fewer flags to fix than there were.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from cpue_helpers.core import fixes
from cpue_helpers.core.checks import Check, Quote, size_of
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.words import in_prose

from .result import Result

R = TypeVar("R", bound=Result)
_UNMOVED = "Allowing for this leaves the index as it is."
MOST_FIXES = 3  # that are offered one by one; a model that needs more gets them as one
MOST_STEPS = 4  # refits in following a fix through


@dataclass(frozen=True, eq=False)
class TrialRefit:
    """A `refit` under some changed `keys`, which came of the fixes that were `applied` for the flags `mended`."""

    refit: Result
    keys: dict[str, Any] = field(default_factory=dict)
    applied: tuple[fixes.Fix, ...] = ()
    mended: tuple[str, ...] = ()

    @property
    def is_offered(self) -> bool:
        return bool(self.keys)


@dataclass(eq=False)
class Claim:
    flag: Check
    trial: TrialRefit
    symptoms: list["Check | Claim"] = field(default_factory=list)

    @property
    def members(self) -> list["Check | Claim"]:
        """Its symptoms, and theirs."""
        return [each for one in self.symptoms for each in [one, *(one.members if isinstance(one, Claim) else ())]]


def _flag(each: Check | Claim) -> Check:
    return each.flag if isinstance(each, Claim) else each


def tested(base: R) -> R:
    """A result with its flags put to the test. Without `refits`, each gets its likeliest fix and no size."""
    if any(flag.explains for flag in base.flags):
        base = base.reviewed(_explained(base.review))
    if not getattr(base.settings, "refits", True):
        return base.reviewed([_untested(base, check) for check in base.review])
    if not any(flag.fixes for flag in base.flags):
        return base
    claims, idle = _first_trials(base)
    if sum(claim.trial.is_offered for claim in claims) > MOST_FIXES:
        claims = _as_one(base, claims)
    for claim in [claim for claim in claims if claim.trial.is_offered]:
        others = [each for other in claims if other is not claim for each in (other, *other.members)]
        known = {_flag(each).name for each in others}
        claim.trial = _followed(base, claim.trial, partial(_is_new, known))
    claims = _merged(base, claims, idle)
    verdicts = {claim.flag: _sized(base, claim) for claim in idle}
    for claim in claims:
        verdicts[claim.flag] = _verdict(base, claim)
        verdicts |= {_flag(each): _symptom(base, each, claim.flag) for each in claim.members}
    return base.reviewed([verdicts.get(check, check) for check in base.review])


def _explained(review: Sequence[Check]) -> list[Check]:
    found = {check: check for check in review}
    for cause in [check for check in review if check.outcome == "flagged"]:
        symptoms = [each for each in review if found[each].outcome == "flagged" and each.name in cause.explains]
        if symptoms and found[cause].outcome == "flagged":
            said = Quote(f"That may also explain: {in_prose(each.name for each in symptoms)}.")
            found |= {each: _spoken_for(each, cause) for each in symptoms}
            found[cause] = replace(cause, said=(*cause.said, said))
    return list(found.values())


def _spoken_for(check: Check, cause: Check) -> Check:
    said = (*check.said, Quote(f"The flag “{cause.name}” speaks for this one."))
    return replace(check, outcome="noted", said=said, symptom_of=cause.name)


def _is_new(known: set[str], flag: Check) -> bool:
    return flag.name not in known


def _shares_cause(one: Check, other: Check) -> bool:
    return bool(one.cause) and one.cause == other.cause


def _untested(base: Result, check: Check) -> Check:
    if check.outcome != "flagged" or not check.fixes:
        return replace(check, change=np.nan)
    fix, remedy = check.fixes[0], f"{check.remedy} {check.fixes[0].assumes}".strip()
    return replace(check, change=np.nan, fix=fix.applied({}, base.plain_setting) or None, remedy=remedy)


def _precedence(flag: Check) -> tuple[bool, bool, bool, float]:
    """Faults of the records come first, and then those that move the index most. Each may be the cause of the rest."""
    fix = flag.fixes[0]
    return not fix.is_of_data, bool(len(fix.without)), flag.affects == "interval", -round(flag.guess, 6)


def _first_trials(base: Result) -> tuple[list[Claim], list[Claim]]:
    """The claims whose refits matter, and those that are idle."""
    claims, idle = list[Claim](), list[Claim]()
    flags = [flag for flag in base.flags if flag.fixes]
    for flag in sorted(flags, key=_precedence):
        if cause := next((claim for claim in claims if _clears(base, claim.trial, flag)), None):
            cause.symptoms.append(flag)
        elif trial := _mended(base, TrialRefit(base), [flag]):
            if flag.affects != "interval" and trial.is_offered and not _matters(base, base, trial.refit):
                idle += [] if flag.fixes[0].is_partial else [Claim(flag, trial)]
                continue
            trial = _followed(base, trial, partial(_shares_cause, flag))
            claims.append(Claim(flag, trial))
    return _merged(base, claims, idle), idle


def _mended(base: Result, start: TrialRefit, flags: Sequence[Check]) -> TrialRefit | None:
    """With a fix for each flag, the first of which must go. Their second choices are tried if their first fail."""
    for choice in range(max(len(flag.fixes) for flag in flags)):
        chosen = [flag.fixes[min(choice, len(flag.fixes) - 1)] for flag in flags]
        if trial := _tried(base, start, chosen, [flags[0].name]):
            return replace(trial, mended=(*start.mended, *(flag.name for flag in flags)))
    return None


def _tried(base: Result, start: TrialRefit, chosen: Sequence[fixes.Fix], names: Sequence[str]) -> TrialRefit | None:
    """Some fixes on top of a trial, if they run, keep every year, and clear these flags and its own first."""
    keys = start.keys
    for fix in chosen:
        keys = fix.applied(keys, base.plain_setting)
    try:
        refit = base.trial_fit(keys, chosen[0].without, [*start.mended, *names])
    except InputError:
        return None
    still_flagged = {flag.name for flag in refit.flags} & {*names, *start.mended[:1]}
    if (still_flagged and keys) or np.isnan(_move(base, base, refit)).any():
        return None
    return TrialRefit(refit, keys, (*start.applied, *chosen), (*start.mended, *names))


def _followed(base: Result, trial: TrialRefit, is_wanted: Callable[[Check], bool]) -> TrialRefit:
    """A trial with the fixes of some of its own flags too, for as long as they matter."""
    given_up = set[str]()
    for _ in range(MOST_STEPS if trial.is_offered else 0):
        further = [
            flag
            for flag in sorted((flag for flag in trial.refit.flags if flag.fix), key=_precedence)
            if is_wanted(flag) and flag.name not in given_up
        ]
        if not (further := _one_of_each_cause(further)):
            break
        found = _mended(base, trial, further)
        if not found and len(further) > 1:
            found = _mended(base, trial, further := further[:1])
        if found and (_matters(base, trial.refit, found.refit) or any(f.affects == "interval" for f in further)):
            trial = found
        else:
            given_up |= {flag.name for flag in further}
    return trial


def _one_of_each_cause(flags: Iterable[Check]) -> list[Check]:
    """Those of the trend before those of the intervals, which the others' fixes may well clear."""
    first = dict[str, Check]()
    for flag in flags:
        first.setdefault(flag.cause or flag.name, flag)
    found = list(first.values())
    return [flag for flag in found if flag.affects != "interval"] or found


def _move(base: Result, before: Result, after: Result) -> np.ndarray:
    """What a refit adds to the log index in each of the base's years. It is NaN in any that it has lost."""
    if base.log_index is None:
        return np.zeros(0)
    years = pd.Index(base.log_index.years)
    old, new = (pd.Series(r.log_index.logs, r.log_index.years).reindex(years).to_numpy() for r in (before, after))  # type: ignore[union-attr]
    known = np.isfinite(base.log_index.logs)
    return np.subtract(np.where(np.isfinite(new), new, np.nan), old, out=np.zeros(len(years)), where=known)


def _matters(base: Result, before: Result, after: Result) -> bool:
    return before.log_index is None or base.log_index is None or base.log_index.matters(_move(base, before, after))


def _clears(base: Result, trial: TrialRefit, flag: Check) -> bool:
    """A check that the refit does not make is cleared only if no new doubt has taken its place."""
    if flag.fixes and flag.fixes[0].is_of_data and not any(fix.is_of_data for fix in trial.applied):
        return False
    if outcomes := {check.outcome for check in trial.refit.review if check.name == flag.name}:
        return outcomes <= {"passed", "noted"}
    known = {each.name for each in base.flags}
    return bool(flag.fixes) or all(each.fixes or each.name in known for each in trial.refit.flags)


def _merged(base: Result, claims: list[Claim], idle: list[Claim]) -> list[Claim]:
    """Each claim takes as its symptoms the flags and the other claims that its fix clears."""
    left = list(claims)
    for claim in claims:
        for other in [each for each in left if claim in left and each is not claim]:
            if all(_clears(base, claim.trial, _flag(each)) for each in (other, *other.members)):
                claim.symptoms.append(other)
                left.remove(other)
    spoken_for = [_flag(each) for claim in (*left, *idle) for each in (claim, *claim.members)]
    for flag in [flag for flag in base.flags if flag not in spoken_for]:
        if cause := next((claim for claim in left if _clears(base, claim.trial, flag)), None):
            cause.symptoms.append(flag)
    return left


def _as_one(base: Result, claims: list[Claim]) -> list[Claim]:
    """All the fixes together, under the flag that moves the index most."""
    offered = [claim for claim in claims if claim.trial.is_offered]
    lead, *others = sorted(offered, key=lambda claim: -size_of(_change(base, claim.trial)))
    chosen = [fix for claim in others if claim.flag.affects != "interval" for fix in claim.trial.applied]
    trial = (chosen and _tried(base, lead.trial, chosen, [])) or lead.trial
    whole = Claim(lead.flag, _followed(base, trial, lambda _: True), lead.symptoms)
    return _merged(base, [whole, *(claim for claim in claims if claim is not lead)], [])


def _change(base: Result, trial: TrialRefit) -> float:
    return np.nan if base.log_index is None else base.change_to(trial.refit, _move(base, base, trial.refit))


def _sized(base: Result, claim: Claim) -> Check:
    """The flag with its refit's size, or a note if that is too small."""
    flag, trial, index = claim.flag, claim.trial, base.log_index
    if index is None:
        return flag
    move, change = _move(base, base, trial.refit), _change(base, trial)
    doing = "Allowing for this" if trial.is_offered else "A refit without such records"
    if flag.affects != "interval" and trial.is_offered:
        found = index.sized_fault(flag, flag.said, move, doing, change)
    else:
        size = index.describe(move, f"{doing} would", ".", change)
        found = flag.flagged([*flag.said, size if np.ptp(move) > 0.002 else _UNMOVED], flag.years, change)
    known = np.isfinite(index.logs)
    logs = index.logs + move - move[known].mean()
    return replace(found, refit=pd.Series(np.exp(logs), index.years))


def _with_fix(base: Result, check: Check, trial: TrialRefit) -> Check:
    is_as_advised = trial.applied == check.fixes[:1]
    advice = check.remedy if is_as_advised else fixes.in_words(trial.keys, base.plain_setting("terms") or [])
    remedy = " ".join(filter(None, dict.fromkeys([advice, *(fix.assumes for fix in trial.applied)])))
    return replace(check, fix=trial.keys or None, remedy=remedy)


def _verdict(base: Result, claim: Claim) -> Check:
    check = _sized(base, claim)
    if check.outcome != "flagged":  # Its later fixes undid its move, but it speaks for flags that do matter.
        check = replace(claim.flag, change=check.change, refit=check.refit)
    symptoms = list(dict.fromkeys(_flag(each).name for each in claim.members))
    later = [name for name in dict.fromkeys(claim.trial.mended) if name not in (check.name, *symptoms)]
    said = [f"The same refit also clears: {in_prose(symptoms)}." if symptoms else ""]
    said += [f"It also allows for what only then shows: {in_prose(later)}." if later else ""]
    return _with_fix(base, replace(check, said=(*check.said, *map(Quote, filter(None, said)))), claim.trial)


def _symptom(base: Result, symptom: Check | Claim, cause: Check) -> Check:
    """It keeps its row, and the size of any refit of its own."""
    check = _with_fix(base, _sized(base, symptom), symptom.trial) if isinstance(symptom, Claim) else symptom
    return _spoken_for(check, cause)
