"""Competition for hooks: a bait that one fish took is not there for the next."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import spans
from cpue_helpers.core.fixes import Fix, quoted

from ..engine.model import CENSORED
from ..inputs import competition
from .score_tests import Columns, ScoreTests, Trial

SATURATED = 0.05  # the share of its baits under which a set was full (Watson et al. 2023)
OFTEN, SOMETIMES = 0.2, 0.05  # the shares of a year's sets that are flagged if full, and that are worth censoring
DISAGREE = "Accepted methods for hook competition disagree, so no fix is offered."
CLASSICAL = (
    "`competition: classical` assumes that all species arrive at random, and corrects too much if they school. "
    f"`censored` assumes that fish find bait equally easily until {1 - SATURATED:.0%} of it is gone, and can also "
    "correct too much. Report the range of the results."
)
HOOKS = Check("hooks out of bait", "Competition for hooks is the same in all years.", CLASSICAL)
EARLY = Check(
    "competitors lower the catch", "Until a set is almost saturated, other species do not lower its catch.", CLASSICAL
)


def _are_hooks(catch: np.ndarray, effort: np.ndarray) -> bool:
    return bool(effort.min() >= 10 and (catch <= effort).all() and not ((catch % 1).any() or (effort % 1).any()))


def _baited(tests: ScoreTests, catch: np.ndarray, effort: np.ndarray) -> tuple[np.ndarray, str] | None:
    """The hooks that came back with bait, and SQL for the sets that were full. Counts near the effort show it too."""
    if not (name := tests.model.formula.roles.columns.get("baited")):
        is_full = _are_hooks(catch, effort) and np.mean(catch > effort / 2) >= 0.05
        return (effort - catch, f"catch > {1 - SATURATED} * effort") if is_full else None
    baited = pd.to_numeric(tests.context[name], errors="coerce").to_numpy(float)
    are_shares = competition.are_shares(baited)
    word = name if name.isidentifier() else quoted(name)
    full = f"{word} < {SATURATED}{'' if are_shares else ' * effort'}"
    return baited * (effort if are_shares else 1), full if np.isfinite(baited).all() else f"coalesce({full}, false)"


def _unnamed(tests: ScoreTests, catch: np.ndarray, effort: np.ndarray, others: list[str]) -> Iterator[Check]:
    """Flag a column without a role that may count hooks, either still baited or taken by other species."""
    if not others or CENSORED in tests.model.frame or not _are_hooks(catch, effort):
        return
    index, year = tests.index, tests.model.year
    for name in others:
        count = tests.context[name].to_numpy(float, na_value=np.nan)
        if not ((count >= 0) & (count % 1 == 0) & (count + catch <= effort)).all():
            continue
        share = year.collect(count / effort) / year.counts
        readings = (np.clip(left / effort, SATURATED, 1 - 1e-9) for left in (count, effort - catch - count))
        moves = (year.collect(competition.log_factor(left)) / year.counts for left in readings)
        if np.ptp(share) > OFTEN and all(map(index.matters, moves)):
            remedy = (
                f"If those hooks came back with bait, set `columns: {{baited: {name}}}`. If other species took them, "
                "derive `baited` as what is left of the effort."
            )
            yield replace(HOOKS, remedy=remedy).flagged(
                f"The column {name} seems to count hooks, and holds {share.min():.0%} of them in one year and "
                f"{share.max():.0%} in another. If so, competition for hooks differs among years."
            )
            return


def review(tests: ScoreTests, others: list[str], corrected: str | None) -> Iterator[Check | Trial]:
    """Check hook competition by the classical correction; or, if saturated sets are censored, from the other sets.

    `others` are the columns that look like counts or catches of anything but the target.
    """
    frame, index = tests.model.frame, tests.index
    catch, effort = frame["catch"].to_numpy(), tests.model.recorded_effort
    if not (found := _baited(tests, catch, effort)):
        yield from _unnamed(tests, catch, effort, others)
        return
    (baited, condition), known = found, np.isfinite(found[0])
    if not known.any() or np.mean(baited[known] > effort[known]) > 0.01 or np.nanmin(baited) < 0:
        yield HOOKS.not_made(
            "The baited hooks are unknown, or outnumber the effort.", "Give both as numbers of single hooks."
        )
        return
    left = competition.share_left(baited, effort)
    year, is_full, correction = (
        tests.model.year.codes[known],
        baited < SATURATED * effort,
        competition.log_factor(left[known]),
    )
    n = np.bincount(year, minlength=len(index.years))
    mean, gone, full = (
        np.bincount(year, each, len(n)) / np.maximum(n, 1) for each in (correction, 1 - left[known], is_full[known])
    )
    whose = (
        "Fish took" if "baited" in tests.model.formula.roles.columns else "If effort is hooks, the target alone took"
    )
    evidence = f"{whose} {gone[n > 0].min():.0%} of the baits in one year and {gone.max():.0%} in another."
    if corrected:
        check = replace(HOOKS, remedy="Compare without `competition`, under `runs`.")
        yield check.noted(
            f"{evidence} The classical correction allows for that, but corrects too much if other species school."
        )
        return
    if CENSORED in frame and is_full.any() and np.mean((frame[CENSORED] | (catch == 0))[is_full]) > 0.9:
        yield HOOKS.passed(f"{evidence} The sets with almost no bait left are censored.")
        yield _before_saturation(tests, left, catch / effort)
        return
    log_change, chance = (
        np.where(n > 0, mean, correction.mean()),
        np.diag(np.var(correction - mean[year]) / np.maximum(n, 1)),
    )
    if (often := full > OFTEN).any():
        evidence += f" In {spans(index.years[often])}, over a fifth of the sets had almost no bait left."
    shown = [Fix({"competition": "classical"}, withheld=DISAGREE, label="the classical correction")]
    shown = shown if "baited" in tests.model.formula.roles.columns else []
    if full.max() > SOMETIMES and CENSORED not in frame:
        shown.append(Fix({"censored": condition}, withheld=DISAGREE, label="censoring the saturated sets"))
    check, said = HOOKS.fixed_by(*shown), evidence
    if index.exceeds_chance(log_change, chance) and index.matters(log_change):
        yield index.fault(check, said, log_change)
    elif often.any():
        yield check.flagged(said, index.years[often] if often.mean() <= 0.25 else ())
    else:
        yield index.no_fault(HOOKS, evidence, log_change, chance)


def _before_saturation(tests: ScoreTests, left: np.ndarray, own: np.ndarray) -> Check | Trial:
    """Test whether the catch is lower where other species took more baits, apart from the target's own share."""
    by_others = np.clip(left ** np.clip(1 - own / (1 - left), 0, 1), SATURATED, 1 - 1e-9)
    pressure = competition.log_factor(by_others)
    extension = tests.extended_by(Columns(values=np.nan_to_num(pressure - np.nanmean(pressure))))
    if not extension.steps or np.nanstd(pressure) < 1e-6:
        return EARLY.not_made("What other species took is unknown, or does not vary within years.")
    if sum(step.coefficients[0] for step in extension.steps.values()) >= 0:
        return EARLY.passed("Within years, the catch is no lower where other species took more baits.")
    return tests.trial(
        EARLY,
        extension,
        lambda _: f"Within years, the {extension.where} are lower where other species took more baits.",
        "Within years, the catch is not clearly lower where other species took more baits.",
    )
