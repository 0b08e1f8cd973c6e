"""Which rows `where` keeps, and which vessels are the core of a fleet."""

import re
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import labels, report_context, retyping
from cpue_helpers.core.checks import Quote
from cpue_helpers.core.errors import InputError, count, listing, suggest
from cpue_helpers.core.tables import LeftOut
from cpue_helpers.core.words import in_prose
from cpue_helpers.data.reading import dates
from cpue_helpers.data.reading.columns import naming
from cpue_helpers.data.reading.options import TIMES, Column
from cpue_helpers.data.roles import traits_of

from .recipe import Condition, Core, Inherited
from .sources import Source

_RANGE = re.compile(r"(\d{1,4}) *[-:–] *(\d{1,4})")


def values_of(condition: Any) -> list[str]:
    """The values that a condition names, be they to keep or to leave out."""
    if isinstance(condition, Inherited):
        return [value for each in condition.conditions for value in values_of(each)]
    return condition.not_ if isinstance(condition, Condition) else condition or []


def described(name: str, condition: Any) -> str:
    """'depth is from 100 to 500', 'gear is not pot'."""
    if isinstance(condition, Inherited):
        return f"{' and '.join(described(name, each) for each in condition.conditions)}, as in the records"
    if not isinstance(condition, Condition):
        return f"{name} is {listing(value or 'blank' for value in condition)}"
    low, high = condition.min, condition.max
    if low is not None and high is not None:
        parts = [f"from {low:g} to {high:g}"]
    else:
        parts = [f"at {end} {limit:g}" for end, limit in (("least", low), ("most", high)) if limit is not None]
    parts += [f"not {listing(condition.not_)}"] if condition.not_ else []
    return f"{name} is {' and '.join(parts)}"


def _spelt_out(name: str, given: list[str], fishing_years: bool) -> tuple[list[Any], list[Any]]:
    """The values that are named singly, and all values with those in ranges of years or months."""
    if name not in TIMES:
        return given, given
    single, ranged = [], list[int]()
    for text in given:
        first, last = map(int, span.groups()) if (span := _RANGE.fullmatch(text.strip())) else (1, 0)
        if first <= last and not (fishing_years and last == first + 1):
            ranged += range(first, last + 1)
        else:
            single.append(text)
    read = dates.years if name == "year" else dates.months
    numbers = list(read(pd.Series([text for text in single if text], dtype="str", name="where")))
    return numbers, [*numbers, *ranged]


def matches(values: pd.Series, name: str, condition: Any, fishing_years: bool = False) -> np.ndarray:
    """Which of some values a condition keeps."""
    if condition is None:
        return np.ones(len(values), bool)
    if isinstance(condition, Inherited):
        return np.all([matches(values, name, each, fishing_years) for each in condition.conditions], axis=0)
    retyping.refuse_rivals(name, values_of(condition), values)
    listed = labels.positions(values, _spelt_out(name, values_of(condition), fishing_years)[1]) >= 0
    if "" in values_of(condition):
        listed |= values.isna().to_numpy()
    if not isinstance(condition, Condition):
        return listed
    if condition.min is None and condition.max is None:
        return ~listed
    low, high = -np.inf if condition.min is None else condition.min, np.inf if condition.max is None else condition.max
    return ~listed & values.astype(float).between(low, high).to_numpy()


def _compared(source: Source, name: str, condition: Any) -> tuple[pd.Series, bool]:
    """A column's values, as numbers if the condition has limits; and whether they are fishing years."""
    limited = isinstance(condition, Condition) and (condition.min, condition.max) != (None, None)
    role = Column(name, TIMES.get(name, "degrees" if limited else "label"))
    values = source.read(role, name == "month", aside=None if limited else values_of(condition))
    with naming(source.name):
        if values is None:
            raise InputError(f"`where` names the column {name!r}, which is not there. {suggest(name, source.names)}")
        written = source.parts[0].text_of("year") if name == "year" else None
        return values, written is not None and dates.are_fishing_years(written)


def _select_inherited(source: Source, name: str, inherited: Inherited) -> tuple[np.ndarray, np.ndarray]:
    """As `select`. A second table need not have every value that the records' `where` names."""
    advice = (
        f"The records' selection by {name} also applies to this table. To keep all its rows, give it `{{{name}: null}}`"
    )
    keep = np.ones(len(source.index), bool)
    for condition in inherited.conditions:
        try:
            values, fishing_years = _compared(source, name, condition)
        except InputError as error:
            raise InputError(f"{error} {advice} as its own `where`.") from None
        keep &= matches(values, name, condition, fishing_years)
    if not keep.any():
        raise InputError(f"{source.name}: No row is left. {advice} as its own `where`.")
    return keep, ~keep & values.isna().to_numpy()


def select(source: Source, name: str, condition: Any) -> tuple[np.ndarray, np.ndarray]:
    """The rows that a condition keeps, and those that it drops only because their value is missing."""
    if isinstance(condition, Inherited):
        return _select_inherited(source, name, condition)
    values, fishing_years = _compared(source, name, condition)
    with naming(source.name):
        named, present = _spelt_out(name, values_of(condition), fishing_years)[0], values.dropna().unique()
        keep = matches(values, name, condition, fishing_years)
        found = labels.positions(pd.Series(named, dtype=object), present)
        if absent := [
            labels.tidy(value) for value, at in zip(named, found) if at < 0 and (value or not values.hasnans)
        ]:
            choices = sorted(map(labels.tidy, present), key=labels.natural)
            hint = suggest(absent[0], choices)
            message = f"`where` names {name} {listing(map(repr, absent))}, which no row has. {hint}"
            if not keep.any():
                hidden = {} if "open" in traits_of(name) else {name: [*absent, *choices]}
                report_context.send("hidden", {"labels": hidden, "scanned": list(hidden)})
                raise InputError(message)
            source.history.warnings.append(Quote(f"{source.name}: {message}", (name,)))
        if not keep.any():
            span = f" Its values run from {values.min():g} to {values.max():g}." if values.dtype.kind == "f" else ""
            raise InputError(f"No row is left by `where`, with {described(name, condition)}.{span}")
    return keep, ~keep & values.isna().to_numpy()


def _enough(core: Core, records: str = "records") -> str:
    counts = [f"{core.min_records} {records}"] if core.min_records > 1 or not core.min_trips else []
    counts += [count(core.min_trips, "trip")] if core.min_trips else []
    when = "some year" if core.min_years == 1 else f"each of {core.min_years} years"
    return f"{' and '.join(counts)}{' with a catch' if core.with_catch else ''} in {when}"


def core_step(core: Core) -> str:
    return f"core vessels: {_enough(core)}"


def outside_core(frame: pd.DataFrame, core: Core) -> LeftOut:
    """The rows of the vessels that do not have enough usable records or trips in enough years."""
    needed = ["vessel", "year", *(["trip"] if core.min_trips else []), *(["catch"] if core.with_catch else [])]
    if any(name not in frame for name in needed):
        raise InputError(f"`core` needs columns for {in_prose(needed)}. Name them under `columns`.")
    usable = frame[frame.filter(["catch", "effort"]).notna().all(axis="columns") & (frame.get("effort", 1) > 0)]
    counted = (usable[usable["catch"] > 0] if core.with_catch else usable).groupby(["vessel", "year"], observed=True)
    qualifies = counted.size() >= core.min_records
    if core.min_trips:
        qualifies &= counted["trip"].nunique() >= core.min_trips
    years = qualifies.groupby("vessel", observed=True).sum()
    if not (years >= core.min_years).any():
        raise InputError(
            f"No vessel has {_enough(core, 'usable records')}; the most years that any has is {max(years, default=0)}. "
            "Lower `core`."
        )
    others = ~frame["vessel"].isin(years.index[years >= core.min_years])
    return LeftOut("the vessel is not a core vessel", frame.index[others], asked=True)
