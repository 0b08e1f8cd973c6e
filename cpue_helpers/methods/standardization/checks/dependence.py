"""Is each record fresh evidence, or do those of one vessel, trip, place or month share their luck within a year?"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from cpue_helpers.core.checks import Check
from cpue_helpers.core.fixes import Fix
from cpue_helpers.core.yardstick import STRONG

from ..terms import adding, spelt
from . import luck
from .context import Classes, by_position, in_model
from .luck import Groups, Sums
from .relaxing import PART_NAMES, Relaxer

INFLATED = 1.25  # the factor on the index's variance that lowers 95% coverage to 92%
FALSE_ALARMS = 0.03  # the share of clean data sets whose robust errors may differ from the model's
SKEWED = 1.5  # Luck multiplies a catch, so its variance is this much less certain than a normal one.
ROLES = ("vessel", "area", "position", "month", "gear")
CAUSE = "shared luck"
ROBUST = Fix({"exports": {"errors": "robust"}})
MENDED = "`se_log_robust` and the figure's outer band allow for it."


@dataclass(frozen=True, eq=False)
class Dependence:
    """The checks, and the log index's covariance with any shared luck allowed for."""

    checks: list[Check]
    covariance: np.ndarray


def name_for(role: str) -> str:
    return f"errors shared by {role}"


def _check(relaxer: Relaxer, role: str, classes: Classes | None) -> Check:
    assumption = f"The records of one {role} in one year are independent, given the terms."
    remedy = "To export those errors, set `exports: {errors: robust}`."
    check = Check(name_for(role), assumption, remedy, affects="interval", fixes=(ROBUST,), cause=CAUSE)
    if classes is None or role == "position" or relaxer.model.fields:  # Beside a field, so many effects are slow.
        return check
    term = f"re({'' if classes.keeps_to_years else 'year:'}{spelt(classes.columns[0])})"
    return replace(check, remedy=f"Add the term `{term}`.", fixes=(adding(term), ROBUST))


def _sums(relaxer: Relaxer, classes: Classes, reach: float = 0) -> dict[str, Sums]:
    groups = Groups.of(classes, in_model(relaxer.model, classes))
    groups = groups.in_patches(reach) if reach else groups
    return {name: Sums(groups, working) for name, working in relaxer.parts.items()}


def _p(parts: Mapping[str, Sums]) -> float:
    return min((each.p for each in parts.values()), default=1.0) * max(len(parts), 1)


def shared_luck(relaxer: Relaxer, classes: Classes) -> float:
    """The largest design effect that is clearly above one, or else one."""
    parts = _sums(relaxer, classes)
    return max((each.ratio for each in parts.values() if each.p * len(parts) < STRONG), default=1.0)


def review(relaxer: Relaxer, classes: dict[str, Classes], groups: dict[str, Classes], is_mended: bool) -> Dependence:
    """`groups` are those by columns without a role. If the exports have the robust errors, the fault `is_mended`."""
    model, found, tested = relaxer.model, list[Check](), dict[str, dict[str, Sums]]()
    sources = {role: classes[role] for role in ROLES if role in classes} | groups
    if (relaxer.index.years % 1).any():
        sources.pop("month", None)  # A seasonal index has the months' luck in it.
    for role in [
        role for role in ("vessel", "area") if role not in classes and (role == "vessel" or "position" not in classes)
    ]:
        why = f"With no {role} column, shared errors cannot be checked."
        found.append(_check(relaxer, role, None).not_made(why, "Name one under `columns`."))
    for role, each in sources.items():
        if in_model(model, each, crossed=True):
            why = f"The model has effects that vary by year and {role}, which allows for shared errors."
            found.append(_check(relaxer, role, None).passed(why))
        elif role == "position":
            tested[role] = _sums(
                relaxer, by_position(each.columns, relaxer.context, model.year, luck.SIDE), luck.REACHES[0]
            )
        else:
            tested[role] = _sums(relaxer, each)
    lucky = {role: parts for role, parts in tested.items() if _p(parts) * len(tested) < FALSE_ALARMS}
    lucky |= {"position": luck.best_reach(lucky["position"])} if "position" in lucky else {}
    found += [_quiet(relaxer, _check(relaxer, role, None), role, tested[role]) for role in tested if role not in lucky]
    solid, own = relaxer.index.solid, relaxer.index.covariance
    if not lucky or not np.diag(own)[solid].sum() > 0:
        return Dependence(found, own)
    added = dict(zip(lucky, luck.added_covariances(relaxer, list(lucky.values()))))
    shares = {role: max(np.diag(each)[solid].sum() / np.diag(own)[solid].sum(), 0) for role, each in added.items()}
    for role, parts in lucky.items():
        check, evidence = _check(relaxer, role, sources[role]), _evidence(role, parts, shares)
        matters = sum(shares.values()) > INFLATED - 1 and shares[role] >= max(shares.values()) / 4
        is_large = role in ROLES and sum(shares.values()) > 3 * (INFLATED - 1)
        is_flag = matters and (_p(tested[role]) < STRONG or is_large) and not is_mended
        found.append(check.flagged(evidence) if is_flag else replace(check, remedy="").noted(evidence))
    return Dependence(found, _widened(own, added, shares, lucky))


def _widened(
    own: np.ndarray, added: dict[str, np.ndarray], shares: dict[str, float], lucky: dict[str, dict[str, Sums]]
) -> np.ndarray:
    """Widened further as Student's t would, since few groups tell their variance poorly. No year's error shrinks."""
    whole = 1 + sum(shares.values())
    doubt = sum((shares[role] / whole) ** 2 / max(each.df for each in parts.values()) for role, parts in lucky.items())
    robust = (own + sum(added.values())) * (special.stdtrit(1 / max(SKEWED * doubt, 1e-9), 0.975) / 1.959964) ** 2
    return robust + np.diag(np.nan_to_num(np.diag(own) - np.diag(robust)).clip(0))


def _evidence(role: str, parts: Mapping[str, Sums], shares: dict[str, float]) -> str:
    least = min(each.p for each in parts.values())
    what = " and ".join(PART_NAMES[name] for name, each in parts.items() if each.p <= max(least, STRONG))
    whose = "neighbouring places" if role == "position" else f"one {role}"
    others = "With the luck that others share, the" if len(shares) > 1 else "The"
    return (
        f"The {what} of {whose} in one year are not independent. {others} intervals are about "
        f"{np.sqrt(1 + sum(shares.values())):.1f} times too narrow. {MENDED}"
    )


def _quiet(relaxer: Relaxer, check: Check, role: str, parts: Mapping[str, Sums]) -> Check:
    """What could have been missed. Each part counts by its share of the index's variance."""
    if not (told := {name: each for name, each in parts.items() if each.df >= 1}):
        return check.not_made(f"Too few years have several records of several {role}s, so independence is assumed.")
    variances = {name: np.diag(relaxer.covariance(name))[relaxer.index.solid].sum() for name in parts}
    limits = {name: each.ratio * each.df / special.chdtri(each.df, 0.95) for name, each in told.items()}
    most = 1 + sum((limit - 1) * variances[name] for name, limit in limits.items()) / max(
        sum(variances.values()), 1e-300
    )
    if not most < 4:
        return check.not_made(f"There are too few {role}s and years to rule out intervals twice too narrow.")
    return check.passed(
        f"The residuals of one {role} in one year are not clearly alike. "
        f"Intervals up to {np.sqrt(max(most, 1)):.2f} times too narrow could have been missed."
    )
