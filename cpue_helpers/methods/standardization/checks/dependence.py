"""Are the records independent, or are the records of one vessel, trip, place or month correlated within a year?"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from cpue_helpers.core.checks import Check
from cpue_helpers.core.log_index import STRONG

from . import clusters, sandwich
from .clusters import Groups, Sums
from .context import Classes, by_position, in_model
from .robust import RobustErrors
from .score_tests import PART_NAMES, ScoreTests

INFLATED = 1.25  # the factor on the index's variance that lowers 95% coverage to 92%
FALSE_ALARMS = 0.03  # the share of clean data sets in which clusters may seem correlated
SKEWED = 1.5  # A cluster's shift multiplies its catches, so its variance is this much less certain than a normal one.
ROLES = ("vessel", "area", "position", "month", "gear")


@dataclass(frozen=True, eq=False)
class Dependence:
    """The checks, the fit's robust errors, and the robust covariance of the log index."""

    checks: list[Check]
    errors: RobustErrors
    covariance: np.ndarray


def name_for(role: str) -> str:
    return f"errors shared by {role}"


def _check(role: str) -> Check:
    assumption = f"The records of one {role} in one year are independent, given the terms."
    return Check(name_for(role), assumption, affects="interval")


def _sums(tests: ScoreTests, classes: Classes, reach: float = 0) -> dict[str, Sums]:
    groups = Groups.of(classes, in_model(tests.model, classes))
    groups = groups.in_patches(reach) if reach else groups
    return {name: Sums(groups, working) for name, working in tests.parts.items()}


def _p(parts: Mapping[str, Sums]) -> float:
    return min((each.p for each in parts.values()), default=1.0) * max(len(parts), 1)


def design_effect(tests: ScoreTests, classes: Classes) -> float:
    """The largest design effect that is clearly above one, or else one."""
    parts = _sums(tests, classes)
    return max((each.ratio for each in parts.values() if each.p * len(parts) < STRONG), default=1.0)


def review(
    tests: ScoreTests, classes: dict[str, Classes], groups: dict[str, Classes], uneven: Collection[str]
) -> Dependence:
    """Test each grouping for correlation, and compute the cluster-robust covariance of the log index.

    `groups` come from columns without a role. `uneven` names the parts whose variance is not constant.
    """
    found, tested = _tested(tests, classes, groups)
    correlated = {role: parts for role, parts in tested.items() if _p(parts) * len(tested) < FALSE_ALARMS}
    if "position" in correlated:
        correlated["position"] = clusters.best_reach(correlated["position"])
    found += [_quiet(tests, _check(role), role, tested[role]) for role in tested if role not in correlated]
    sandwiches = {
        name: sandwich.Sandwich(working)
        for name, working in tests.parts.items()
        if name in uneven or sandwich.is_needed(working)
    }
    solid, own = tests.index.solid, tests.index.covariance
    if not (correlated or sandwiches) or not np.diag(own)[solid].sum() > 0:
        return Dependence(found, RobustErrors(), own)
    shifts = dict(zip(correlated, clusters.estimate(list(correlated.values())))) if correlated else {}
    errors = RobustErrors(tests.parts, sandwiches, shifts)
    independent, added = errors.components(tests.prediction.gradients, own)
    base = np.diag(independent)[solid].sum()
    shares = {role: max(np.diag(each)[solid].sum() / base, 0) for role, each in added.items()}
    errors = replace(errors, widening=_widening(shares, correlated))
    found += [_check(role).noted(_evidence(role, parts, shares)) for role, parts in correlated.items()]
    return Dependence(found, errors, errors.combined(independent, added))


def _tested(
    tests: ScoreTests, classes: dict[str, Classes], groups: dict[str, Classes]
) -> tuple[list[Check], dict[str, dict[str, Sums]]]:
    """The checks of the groupings that need no test or allow none; and the sums, by part, of the others."""
    model, found, tested = tests.model, list[Check](), dict[str, dict[str, Sums]]()
    sources = {role: classes[role] for role in ROLES if role in classes} | groups
    if (tests.index.years % 1).any():
        sources.pop("month", None)  # A seasonal index has the months' own shifts in it.
    for role in [
        role for role in ("vessel", "area") if role not in classes and (role == "vessel" or "position" not in classes)
    ]:
        why = f"With no {role} column, correlation within {role}s cannot be checked."
        found.append(_check(role).not_made(why, "Name one under `columns`."))
    for role, each in sources.items():
        if in_model(model, each, crossed=True):
            why = f"The model has effects that vary by year and {role}, which allows for correlated records."
            found.append(_check(role).passed(why))
        elif role == "position":
            squares = by_position(each.columns, tests.context, model.year, clusters.SIDE)
            tested[role] = _sums(tests, squares, clusters.REACHES[0])
        else:
            tested[role] = _sums(tests, each)
    return found, tested


def _widening(shares: dict[str, float], correlated: dict[str, dict[str, Sums]]) -> float:
    """The factor on the variance that gives Student's t intervals, since few clusters estimate a variance poorly."""
    whole = 1 + sum(shares.values())
    inverse_df = sum(
        (shares[role] / whole) ** 2 / max(each.df for each in parts.values()) for role, parts in correlated.items()
    )
    return float((special.stdtrit(1 / (SKEWED * inverse_df), 0.975) / special.ndtri(0.975)) ** 2) if inverse_df else 1.0


def _evidence(role: str, parts: Mapping[str, Sums], shares: dict[str, float]) -> str:
    least = min(each.p for each in parts.values())
    what = " and ".join(PART_NAMES[name] for name, each in parts.items() if each.p <= max(least, STRONG))
    whose = "neighbouring places" if role == "position" else f"one {role}"
    cause = "that and for the other clusters" if len(shares) > 1 else "that"
    return (
        f"The {what} of {whose} in one year are correlated. The confidence intervals are cluster-robust: to allow for "
        f"{cause}, they are about {np.sqrt(1 + sum(shares.values())):.1f} times as wide as for independent records."
    )


def _quiet(tests: ScoreTests, check: Check, role: str, parts: Mapping[str, Sums]) -> Check:
    """The check of a grouping with no clear correlation, which says how much could have been missed."""
    if not (told := {name: each for name, each in parts.items() if each.df >= 1}):
        return check.not_made(f"Too few years have several records of several {role}s, so independence is assumed.")
    variances = {name: np.diag(tests.covariance(name))[tests.index.solid].sum() for name in parts}
    limits = {name: each.ratio * each.df / special.chdtri(each.df, 0.95) for name, each in told.items()}
    most = 1 + sum((limit - 1) * variances[name] for name, limit in limits.items()) / max(
        sum(variances.values()), 1e-300
    )
    if not most < 4:
        return check.not_made(
            f"There are too few {role}s and years to rule out confidence intervals that are half as wide as they "
            "should be."
        )
    return check.passed(
        f"The residuals of one {role} in one year are not clearly correlated. "
        f"A correlation that multiplies standard errors by up to {np.sqrt(max(most, 1)):.2f} could have been missed."
    )
