"""Which series are fitted together, at each age of each stock."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_helpers.core import limits
from cpue_helpers.core.errors import InputError, listing

from .series import survey_variances


@dataclass(frozen=True)
class Reason:
    """Why a fit was not made, or not accepted."""

    outcome: str
    detail: str

    def __str__(self) -> str:
        return f"{self.outcome}: {self.detail}"


@dataclass(frozen=True, eq=False)
class Sample:
    """The logs of the series in one fit, over the years that they share. `known` is the survey's error variance."""

    stock: str
    age: str
    surveys: list[str]
    fleets: list[str]
    years: np.ndarray
    logs: np.ndarray
    known: float | None
    absent: list[str]

    def obstacle(self, min_years: int) -> Reason | None:
        """Why it cannot be fitted, if it cannot."""
        if len(self.surveys) + len(self.fleets) < 3 and self.known is None:
            return Reason("not identified", "one survey and one fleet need `survey_variance`")
        if self.absent and not self.age:
            return Reason("no values at this age", f"{listing(self.absent)} has ages; name those to add in `sum_ages`")
        if self.absent:
            return Reason("no values at this age", listing(self.absent))
        if len(self.logs) < min_years:
            return Reason("too few years", f"{len(self.logs)} shared, {min_years} needed")
        return None


def _with_age(names: list[str], found: dict, fewest: int) -> list[str]:
    """The series that have this age, if there are enough; or else all, so that the reason can name those without it."""
    having = [name for name in names if name in found]
    return having if len(having) >= fewest else names


def samples(frame: pd.DataFrame) -> Iterator[Sample]:
    values: dict[str, dict[str, dict[str, dict[int, float]]]] = defaultdict(
        lambda: defaultdict(lambda: defaultdict(dict))
    )
    for stock, age, fleet, year, value in zip(
        *(frame[name].tolist() for name in ("stock", "age", "fleet", "year")), np.log(frame["index"]).tolist()
    ):
        values[stock][age][fleet][year] = value
    members: dict[tuple[str, str], list[str]] = defaultdict(list)
    for stock, role, fleet in sorted(frame[["stock", "role", "fleet"]].drop_duplicates().itertuples(index=False)):
        members[stock, role].append(fleet)
    variances = survey_variances(frame).set_axis(pd.MultiIndex.from_frame(frame[["stock", "age", "year"]])).dropna()
    known = {key: own.droplevel([0, 1]) for key, own in variances.groupby(["stock", "age"])}
    for stock, ages in values.items():
        surveys, fleets = members[stock, "survey"], members[stock, "fleet"]
        limits.at_most(len(surveys) + len(fleets), 50, f"series in stock {stock!r}", "List fewer.")
        if len(surveys) > 1 and any((stock, age) in known for age in ages):
            raise InputError(f"`survey_variance` is for a stock with one survey. Correct it for {stock!r}.")
        alone = [age for age in ages if len(surveys) > 1 or (stock, age) in known]
        fits = [([fleet], age) for fleet in fleets for age in alone] + [(fleets, a) for a in ages if a not in alone]
        for together, age in fits:
            found = ages[age]
            if any(fleet in found for fleet in together):
                own_surveys, fitted = _with_age(surveys, found, 2), _with_age(together, found, 2)
                names = own_surveys + fitted
                years = sorted(set.intersection(*(set(found.get(name, ())) for name in names)))
                logs = np.array([[found[name][year] for name in names] for year in years]).reshape(-1, len(names))
                absent = [name for name in names if name not in found]
                # Errors that differ by year add their mean to the variance of the survey over the fitted years.
                variance = known[stock, age].loc[years].mean() if (stock, age) in known else None
                yield Sample(stock, age, own_surveys, fitted, np.array(years), logs, variance, absent)
