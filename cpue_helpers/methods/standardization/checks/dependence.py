"""Is each record fresh evidence, or do those of one vessel, place or month share their luck within a year?"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from cpue_helpers.core.checks import Check
from cpue_helpers.core.yardstick import STRONG

from .context import Classes, in_model
from .relaxing import PART_NAMES, Relaxer, Working

INFLATED = 1.25  # the factor on the index's variance that lowers 95% coverage to 92%
ROLES = ("vessel", "area", "position", "month")


def name_for(role: str) -> str:
    return f"errors shared by {role}"


def review(relaxer: Relaxer, classes: dict[str, Classes]) -> Iterator[Check]:
    for role in (
        ROLES[:-1] if (relaxer.index.years % 1).any() else ROLES
    ):  # A seasonal index has the months' luck in it.
        column = classes[role].columns[0] if role in classes and role != "position" else "area"
        check = Check(
            name_for(role),
            f"The records of one {role} in one year are independent, given the terms.",
            f"Add the term re(year:{column})"
            + (", with areas that follow the patches, or a yearly field." if role == "position" else "."),
        )
        if role not in classes:
            if role == "vessel" or (role == "area" and "position" not in classes):
                yield check.not_made(
                    f"With no {role} column, shared errors cannot be checked.", "Name one under `columns`."
                )
        elif in_model(relaxer.model, classes[role], crossed=True):
            yield check.passed(f"The model has effects that vary by year and {role}, which allows for shared errors.")
        else:
            yield _shared(relaxer, check, role, classes[role])


def design_effect(working: Working, classes: Classes, has_term: bool) -> tuple[float, float]:
    """How much more the sums of the scores vary by year and class than if independent, and the degrees of freedom.

    What a year or a class has throughout is taken out first, as the index does not suffer from it.
    """
    score, weight = classes.by_year(working.score), classes.by_year(working.weights)
    lasting = np.full(classes.n, True) if has_term else (weight > 0).sum(axis=0) > 1
    of_year, of_class = (np.maximum(weight.sum(axis=axis, keepdims=True), 1e-300) for axis in (1, 0))
    for _ in range(8):
        score = score - weight * lasting * score.sum(axis=0) / of_class
        score = score - weight * score.sum(axis=1, keepdims=True) / of_year
    free = (1 - weight / of_year) * (1 - lasting * weight / of_class)
    expected = working.scale * weight * free
    if free[weight > 0].sum() < 2 or (classes.counts > 1).sum() < 2:
        return np.nan, 0.0
    return float((score**2).sum() / expected.sum()), float(
        expected.sum() ** 2 / (expected * working.scale * weight).sum()
    )


def _design_effects(relaxer: Relaxer, classes: Classes) -> dict[str, tuple[float, float]]:
    """Those of the parts that have enough records to show one."""
    has_term = in_model(relaxer.model, classes)
    found = {name: design_effect(each, classes, has_term) for name, each in relaxer.parts.items()}
    return {name: (ratio, df) for name, (ratio, df) in found.items() if df >= 1}


def _clear(found: dict[str, tuple[float, float]]) -> dict[str, float]:
    return {name: ratio for name, (ratio, df) in found.items() if special.chdtrc(df, ratio * df) * len(found) < STRONG}


def shared_luck(relaxer: Relaxer, classes: Classes) -> float:
    """The largest design effect that is clearly above one, or else one."""
    return max(_clear(_design_effects(relaxer, classes)).values(), default=1.0)


def _shared(relaxer: Relaxer, check: Check, role: str, classes: Classes) -> Check:
    found = _design_effects(relaxer, classes)
    if not found:
        return check.not_made(f"Too few years have several records of several {role}s, so independence is assumed.")
    # Each part counts by its share of the index's variance.
    variances = {name: np.diag(relaxer.covariance(name))[relaxer.index.solid].sum() for name in relaxer.parts}
    total = max(sum(variances.values()), 1e-300)

    def inflation(ratios: dict[str, float]) -> float:
        return 1 + sum((ratio - 1) * variances[name] / total for name, ratio in ratios.items())

    if not (clear := _clear(found)):
        most = inflation({name: ratio * df / special.chdtri(df, 0.95) for name, (ratio, df) in found.items()})
        if not most < 4:
            return check.not_made(f"There are too few {role}s and years to rule out intervals twice too narrow.")
        return check.passed(
            f"The residuals of one {role} in one year are not clearly alike. "
            f"Intervals up to {np.sqrt(max(most, 1)):.2f} times too narrow could have been missed."
        )
    evidence = (
        f"The {' and '.join(PART_NAMES[name] for name in clear)} of one {role} in one year are not independent, "
        f"so the intervals may be {np.sqrt(inflation(clear)):.1f} times too narrow."
    )
    return check.flagged(evidence) if inflation(clear) > INFLATED else check.noted(evidence)
