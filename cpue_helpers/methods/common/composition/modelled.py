"""One age or class of length as the catch of a model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, listing
from cpue_helpers.core.tables import LeftOut
from cpue_helpers.data.reading import Column
from cpue_helpers.data.selection import Selection
from cpue_helpers.methods.common.export_files import Exported

from . import caught, checks, fish
from .catches import RaisedCatches, catches_of
from .classes import TICKS

WITH_CATCH = 0.8  # the rank correlation with the whole catch past which a column is taken to measure it too


@dataclass(frozen=True, eq=False)
class ClassOfFish:
    """What a model's catch is: its name in `words`, any `age`, the `sampling` behind it, and the checks of that."""

    words: str
    age: int | None
    is_plus: bool
    sampling: pd.DataFrame
    review: list[Check]
    measured: pd.DataFrame  # the year of each haul that has lengths

    def marked(self, series: Exported) -> Exported:
        """The model's exported series, as that of its age."""
        return replace(series, age=self.age, is_plus=self.is_plus)

    @property
    def description(self) -> str:
        return f"The catch is each haul's number of fish {self.words}."

    @property
    def method(self) -> str:
        text = "Each haul's measured fish were raised to all that it caught"
        if self.age is None:
            return f"{text}, and each class of length was modelled by itself."
        text += ", and put through that year's age-length key."
        return f"{text} Each age was modelled by itself, with the key taken as known."


def columns(settings: Any) -> list[Column]:
    """Those that the hauls need beside the method's own, if fish were measured."""
    if not settings.has("lengths"):
        return []
    return [fish.HAUL, caught.NUMBER, *(Column(name, "auto", "extra") for name in settings.key_columns)]


def _catches(call: Any, records: Selection) -> RaisedCatches:
    caught.with_numbers(call, records)
    return catches_of(call, records, records.frame.dropna(subset=["year", "catch"]))


def values_of(call: Any, records: Selection, column: str) -> list[str]:
    """The ages or lengths of which some fish were caught, for `each`."""
    catches = _catches(call, records)
    if column == "length":
        is_caught = catches.shares.sum(axis=0).reshape(len(catches.sexes), -1).any(axis=0)
        return [f"{each:g}" for each in catches.classes.bounds[is_caught]]
    assert catches.aged is not None
    return [str(each) for each in catches.ages[np.unique(catches.aged["age"])]]


def take_class(call: Any, records: Selection) -> ClassOfFish:
    """Put each haul's number of the call's `age` or `length` in the place of the records' catch.

    The audit still examines the whole catch, as the table has it.
    """
    settings, catches = call.settings, _catches(call, records)
    name, known = ("length", catches.classes.bounds) if settings.age is None else ("age", catches.ages)
    value = getattr(settings, name)
    if not (is_it := np.isclose(known, value)).any():
        raise InputError(f"There is no {name} {value:g}. The classes are {listing(map('{:g}'.format, known), 30)}.")
    numbers, years = np.full(len(catches.hauls), np.nan), list(catches.years())
    for year in years:
        if name == "length":
            numbers[year.rows] = year.by_haul(np.tile(is_it, len(catches.sexes)))
        elif year.has_ages:
            numbers[year.rows] = year.at_age_by_haul(int(is_it.argmax()))
    frame, unknown = records.frame, catches.hauls.index[np.isnan(numbers)]
    records.take_as(frame, None)
    if len(unknown):
        records.lost.append(LeftOut(f"its year has no {name}s", unknown, asked=True))
    spare = [each for each in frame.select_dtypes("number") if each not in records.wanted or each == "number"]
    ranks = frame[[*spare, "catch"]].iloc[:: len(frame) // 20_000 + 1].rank()
    ranks = ranks.loc[:, ranks.nunique() > 1]
    likeness = ranks.corrwith(ranks["catch"]) if "catch" in ranks else {}
    same = [each for each in spare if each == "number" or likeness.get(each, 0) > WITH_CATCH]
    same = [each for each in same if not records.roles.role_of(each)]
    records.frame = frame.assign(catch=pd.Series(numbers, catches.hauls.index)).drop(index=unknown, columns=same)
    effort = records.units.get("effort")
    records.units |= {"catch": "fish"} | ({"rate": f"fish per {effort}"} if effort else {})
    is_plus = name == "age" and value == catches.plus_group
    if name == "age":
        words = f"of age {value}{' and older' if is_plus else ''}"
    else:
        words = f"of length {value:g} to under {catches.classes.in_words(round(value * TICKS) + catches.classes.step)}"
    sampling = checks.account(catches, years, np.ones(len(numbers)))
    measured = catches.hauls.loc[catches.hauls["measured"] > 0, ["year"]]
    return ClassOfFish(words, settings.age, is_plus, sampling, list(checks.review(catches, sampling)), measured)
