"""The columns that have no role, sorted by what they hold and never by their names.

Each may be a missing term, a grouping whose records are correlated, or neither. One that follows from the catch
would seem to explain it, and is not tried.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import listing
from cpue_helpers.data.auditing.containing import (
    FEW_VALUES,
    computed_from_catch,
    holds_catch,
    marks_catches,
    scales_with,
    sorts_catches,
)

from ..engine.model import CENSORED, WEIGHT, Model
from ..terms import variables
from . import context
from .context import Classes

MOST = 30  # columns that are tried as terms
FOLLOWS, YEARLY, SERIAL, ID, MORE, UNLISTED = (
    "may follow from the catch",
    "changes only with the year",
    "is a serial number",
    "has a value for each record",
    f"comes after the first {MOST}",
    "is not among the `candidates`",
)
_NO_CAUSES = ("year", "catch", "effort", "baited", "lon", "lat", "x", "y")  # roles
UNTRIED = Check(
    "columns not tried",
    "No column that was not tried as a term affects the catch.",
    "If one describes the fishing, name it under `candidates`.",
)


@dataclass(eq=False)
class Candidates:
    """Those to try as `terms`, and as `groups`; and why the others are `untried`.

    A whole number that repeats may be a quantity or a code, so it has classes `as_codes` too. Some of the untried
    look like the catches of other `species`. The `doubtful` are tried, but could follow from the catch.
    """

    terms: dict[str, Classes] = field(default_factory=dict)
    as_codes: dict[str, Classes] = field(default_factory=dict)
    groups: dict[str, Classes] = field(default_factory=dict)
    untried: dict[str, str] = field(default_factory=dict)
    species: list[str] = field(default_factory=list)
    doubtful: list[str] = field(default_factory=list)

    def review(self) -> list[Check]:
        by_reason = {why: [name for name, own in self.untried.items() if own == why] for why in self.untried.values()}
        said = [f"{'Each of ' if names[1:] else ''}{listing(names, 30)} {why}." for why, names in by_reason.items()]
        return [UNTRIED.not_made(" ".join(said), UNTRIED.remedy)] if said else []


def sort_out(model: Model, frame: pd.DataFrame, known: Collection[str], named: Sequence[str] | None) -> Candidates:
    """`known` columns have checks of their own. If some are `named`, just those are tried, whatever they hold."""
    roles, found = model.formula.roles, Candidates()
    # re(year:x) is only noise about each year, and no term for x.
    covered = {*known, *variables([term for term in model.terms if not (term.by_year and term.function == "re")])}
    skipped = {WEIGHT, CENSORED, "date", *covered, *(roles.columns.get(role) for role in _NO_CAUSES)}
    names = [name for name in frame if isinstance(name, str) and name not in skipped and frame[name].dtype.kind != "M"]
    rows = slice(None, None, len(frame) // context.SAMPLE + 1)
    sample, used = frame.iloc[rows], model.frame.iloc[rows]
    vessel = sample[roles.columns["vessel"]] if "vessel" in roles.columns else None
    measured = [name for name in frame if name in covered and frame[name].dtype.kind in "fiu"]
    labelled = [name for name in frame if name in covered and _varies(sample[name]) and _is_label(sample[name])]
    names = [name for name in names if _varies(sample[name])]
    computed = computed_from_catch(sample, used["catch"], used["effort"]) if names[1:] else []
    for name in names:
        is_named, values = name in (named or ()), sample[name]
        if why := "" if is_named else FOLLOWS if name in computed else _why_not(values, used, vessel):
            found.untried |= {} if roles.role_of(name) == "haul" else {name: why}
            found.species += [name] if why == FOLLOWS and _is_another_species(values, used, vessel) else []
        elif _is_label(values) and _add_group(found, name, frame[name], model):
            continue
        elif not is_named and _rises_with_year(values, used["year"]):
            found.untried[name] = YEARLY
        elif not is_named and _is_serial(frame[name], model.frame["year"], frame.filter(_units(model))):
            found.untried[name] = SERIAL
        elif named is not None and not is_named:
            found.untried[name] = UNLISTED
        elif len(found.terms) == MOST and not is_named:
            found.untried[name] = MORE
        elif is_named or not (_repeats_another(values, sample[measured]) or _renames_another(values, sample[labelled])):
            _add_term(found, name, frame[name], values, model)
            measured += [name] if values.dtype.kind in "fiu" else []
            labelled += [name] if _is_label(values) else []
            found.doubtful += [name] if not is_named and _rises_with_catch(values, used, vessel) else []
    return found


def _varies(values: pd.Series) -> bool:
    """Cells that hold lists cannot be compared."""
    try:
        return values.nunique() > 1 and values.dtype.kind not in "mc" and np.isfinite(_numbers(values).dropna()).all()
    except TypeError:
        return False


def _numbers(values: pd.Series) -> pd.Series:
    return values.astype(float) if values.dtype.kind in "fiu" else pd.Series(dtype=float)


def _is_label(values: pd.Series) -> bool:
    """Whether it could be one."""
    return values.dtype.kind != "f" or values.nunique() <= FEW_VALUES or not (values.dropna() % 1).any()


def _add_group(found: Candidates, name: str, values: pd.Series, model: Model) -> bool:
    """Returns whether its classes keep to their years, as trips do, and so cannot be a term."""
    codes, levels = pd.factorize(values, use_na_sentinel=False)
    classes = Classes((name,), codes, len(levels), model.year)
    is_nested = classes.keeps_to_years
    fewest = 3 * model.year.n_slots if is_nested else 4
    most = len(codes) / (1.5 if is_nested else 3 * model.year.n_slots) if values.dtype.kind in "fiu" else len(codes)
    if fewest <= len(levels) <= most and not any(np.array_equal(codes, each.codes) for each in found.groups.values()):
        found.groups[name] = classes
    return is_nested


def _add_term(found: Candidates, name: str, values: pd.Series, sample: pd.Series, model: Model) -> None:
    is_quantity = values.dtype.kind in "fiu" and sample.nunique() > FEW_VALUES
    could_be_codes = _is_label(sample) and context.has_few_levels(values)
    if is_quantity:
        found.terms[name] = context.by_quantile(name, values.to_numpy(float, na_value=np.nan), model.year)
        if could_be_codes and sample.nunique() <= len(sample) / 4:
            found.as_codes[name] = context.by_label(name, values, model.year)
    elif could_be_codes:
        found.terms[name] = context.by_label(name, values, model.year)
    else:
        found.untried[name] = "has too many levels"


def _repeats_another(values: pd.Series, others: pd.DataFrame) -> bool:
    """Such as a depth in fathoms beside that in metres."""
    if values.dtype.kind not in "fiu" or others.empty:
        return False
    return bool((others.head(2000).rank().corrwith(values.head(2000).rank()).abs() > 0.98).any())


def _renames_another(values: pd.Series, others: pd.DataFrame) -> bool:
    """Such as a vessel's name beside its number: each level all but keeps to one of the other's, both ways."""
    if not _is_label(values) or (n := values.nunique()) > len(values) / 3:
        return False
    own = pd.factorize(values)[0]
    for name in (name for name in others if 0.8 * n <= others[name].nunique() <= 1.25 * n):
        pairs = pd.DataFrame({"own": own, "other": pd.factorize(others[name])[0]}).value_counts()
        if all(pairs.groupby(level=side).max().sum() > 0.95 * len(own) for side in (0, 1)):
            return True
    return False


def _units(model: Model) -> list[str]:
    """The columns within whose levels, in a year, records may be numbered."""
    return [name for role in ("vessel", "trip") if (name := model.formula.roles.columns.get(role))]


def _is_serial(values: pd.Series, year: pd.Series, units: pd.DataFrame) -> bool:
    """It numbers the records of each year, or of each vessel or trip in it, with few gaps."""
    values = values.head(context.SAMPLE)
    if values.dtype.kind not in "fiu" or (values.dropna() % 1).any():
        return False
    for by in ([year], *([year, units[name]] for name in units)):
        found = values.groupby([each.head(len(values)).to_numpy() for each in by]).agg(
            ["count", "nunique", "min", "max"]
        )
        found = found[found["count"] >= 5]
        n, distinct, span = found["count"].sum(), found["nunique"].sum(), (found["max"] - found["min"] + 1).sum()
        if n > len(values) / 2 and distinct > 0.9 * n and distinct > 0.7 * span:
            return True
    return False


def _rises_with_catch(values: pd.Series, used: pd.DataFrame, vessel: pd.Series | None) -> bool:
    """It is skewed as amounts are, and larger where the catch is. So is chlorophyll, but so is the catch's value."""
    numbers = _numbers(values)
    if not len(numbers) or numbers.min() < 0 or values.nunique() <= FEW_VALUES or numbers.std() < 0.5 * numbers.mean():
        return False
    if vessel is not None and numbers.groupby(vessel, observed=True).nunique().median() <= 2 < vessel.nunique():
        return False
    return bool(numbers.mean() > 1.03 * numbers.median() and numbers.rank().corr(used["catch"].rank()) > 0.2)


def _why_not(values: pd.Series, used: pd.DataFrame, vessel: pd.Series | None) -> str:
    year, catch, effort = (used[name] for name in ("year", "catch", "effort"))
    if values.groupby(year, observed=True).nunique().max() <= 1:
        return YEARLY
    if holds_catch(values, catch, effort):
        return FOLLOWS
    numbers, is_id = _numbers(values), _is_label(values) and values.nunique() > 0.9 * values.count()
    if len(numbers) and scales_with(numbers, catch, effort):
        return FOLLOWS
    if len(numbers) and _is_like_a_catch(numbers, effort, vessel) and not _is_steady(numbers, effort):
        return FOLLOWS
    return ID if is_id else ""


def _is_another_species(values: pd.Series, used: pd.DataFrame, vessel: pd.Series | None) -> bool:
    catch, effort, numbers = used["catch"], used["effort"], _numbers(values)
    if not len(numbers) or not _is_like_a_catch(numbers, effort, vessel):
        return False
    # Effort raises all species' catches alike, so the rates show which is the same fish.
    is_same = scales_with(numbers / effort, catch / effort, effort**0) or scales_with(
        numbers, catch / effort, effort**0
    )
    return not (is_same or marks_catches(values, catch) or sorts_catches(values, catch, effort))


def _rises_with_year(values: pd.Series, year: pd.Series) -> bool:
    """Such as a serial number, or a date written as one."""
    numbers = _numbers(values)
    return len(numbers) > 0 and (numbers - numbers.groupby(year).transform("mean")).var() < 0.02 * numbers.var()


def _is_like_a_catch(numbers: pd.Series, effort: pd.Series, vessel: pd.Series | None) -> bool:
    """Another species' catch is skewed, and reaches down to nothing or grows with effort. No vessel's trait is."""
    known = numbers.dropna()
    if known.min() < 0 or known.nunique() < 4 or not known.mean() > 1.03 * known.median():
        return False
    if vessel is not None and numbers.groupby(vessel, observed=True).nunique().median() <= 2 < vessel.nunique():
        return known.median() == 0
    if known.nunique() <= FEW_VALUES and not known.value_counts().sort_index().iloc[1:].is_monotonic_decreasing:
        return False  # They are codes.
    spread, low = known.std() / known.mean(), known.quantile(0.01) / max(known.median(), 1e-300)
    logs = np.log(effort[known.index])
    grows = logs.var() > 0.01 and known.cov(logs) / known.mean() / logs.var() > 0.6
    return bool((spread > 0.6 and low < 0.12) or (grows and spread > 0.35 and low < 0.3))


def _is_steady(numbers: pd.Series, effort: pd.Series) -> bool:
    """It is never zero or blank, and clearly does not grow with effort: so it is a condition, such as chlorophyll."""
    if not (numbers > 0).all() or not np.ptp(log_effort := np.log(effort)):
        return False
    logs = np.log(numbers)
    slope, se = logs.cov(log_effort) / log_effort.var(), logs.std() / log_effort.std() / np.sqrt(len(logs))
    return bool(abs(slope) + 2 * se < 0.3)
