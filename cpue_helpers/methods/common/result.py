"""What every method returns: the call that made it, its tables, its checks and its sentences."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from cpue_helpers.core import checks
from cpue_helpers.core.checks import Alternative, Check, Quote
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.exhibits import Exhibit, Figure
from cpue_helpers.core.fixes import Fix
from cpue_helpers.core.log_index import LogIndex
from cpue_helpers.core.progress import Progress
from cpue_helpers.core.settings import Settings
from cpue_helpers.core.trend import Trend
from cpue_helpers.data.auditing.table import Scope
from cpue_helpers.data.loading import of_result
from cpue_helpers.data.preparing.recipe import Held
from cpue_helpers.data.records import Records, origin_of
from cpue_helpers.data.selection import Selection
from cpue_helpers.methods import registry

from . import seasons

T = TypeVar("T")
SINGLE_YEARS = (
    "A comparison of the first and last years alone is less certain than the trend, and need not agree with it."
)


class Repeatable(Protocol):
    """What a result needs of the `Call` that made it."""

    @property
    def settings(self) -> Any: ...
    @property
    def records(self) -> Records | None: ...
    @property
    def used(self) -> dict[str, Selection]: ...
    def again(self, keys: Mapping[str, Any], is_trial: bool = False) -> Any: ...
    def on(self, rows: Records, keys: Mapping[str, Any], is_trial: bool = False) -> Any: ...


def _by_year(index: LogIndex) -> LogIndex | None:
    """A quarterly or monthly index as yearly means, if its years share some seasons."""
    if not (index.years % 1).any():
        return index
    year, season = np.divmod(index.years, 1)
    return seasons.annual(year.astype(int), season.round(3), index.logs, index.covariance)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Held):
    """The result of any method. `review` holds the checks made with the fit, the most important first.

    `notes` has any other cautions. A result holds everything, confidential or not: its `presentation` makes exhibits
    from it, and withholds what may not be published.
    """

    call: Repeatable | None = None
    review: tuple[Check, ...] = ()
    notes: tuple[str | Quote, ...] = ()
    log_index: LogIndex | None = None  # if it is an index by year
    memo: dict[str, Any] = field(default_factory=dict)  # costly work, which is done once
    title: ClassVar[str]
    _table: ClassVar[str]  # the attribute that holds the estimates
    _subject: ClassVar[str] = "The index"  # of a sentence on its trend
    _handed_on: ClassVar[str] = ""  # the one that another method takes, if it is not that
    _columns: ClassVar[Sequence[str]] = ()  # those to show of them
    has_records: ClassVar[bool] = False  # of catches, and not a table of estimates
    _checks_file: ClassVar[str] = "checks"

    def __post_init__(self) -> None:
        object.__setattr__(self, "review", checks.ranked(self.review))

    def __getstate__(self) -> dict[str, Any]:
        """What pickle keeps. The exhibits are made again on demand."""
        return {name: value for name, value in vars(self).items() if name != "presentation"}

    # What each kind of result may define

    @property
    def description(self) -> str:
        """A sentence on what was fitted to which data."""
        return f"{self.title}."

    @property
    def finding(self) -> str:
        """The answer in a few sentences, with whatever flags qualify it."""
        return ""

    @property
    def remarks(self) -> dict[str, str]:
        """A sentence on each of the result's secondary figures, by topic. One with nothing to say is empty."""
        return {}

    @property
    def label(self) -> str:
        """The result's name in a legend."""
        return self.title

    @property
    def yearly(self) -> pd.DataFrame:
        """The index as a table with columns year and index, and any confidence limits lower and upper."""
        raise InputError(
            f"This result ({self.title.lower()}) is not an index by year, so it cannot be compared with one."
        )

    @cached_property
    def trend(self) -> Trend | None:
        """The index's slope, recent level and CV about a smooth curve; None unless it has two or more years."""
        if self.log_index is None or (index := _by_year(self.log_index)) is None:
            return None
        table = self.yearly.set_index("year").reindex(pd.Index(index.years, name="year")).reset_index()
        return Trend.of(table, index.covariance, self._subject)

    @property
    def _lead(self) -> str:
        """The sentences on the trend that open the finding of an index; or '' for under three years."""
        if not self.trend or len(self.trend) < 3:
            return ""
        return f"{self.trend.sentence} {self.trend.recent_sentence} {SINGLE_YEARS} "

    @property
    def estimates_shown(self) -> pd.DataFrame:
        """The table of estimates that the summary shows."""
        return getattr(self, self._table)

    def reviewed(self, review: Sequence[Check]) -> Self:
        """A copy of the result with these checks, and with its table's column `flag` updated to match."""
        table = getattr(self, self._table)
        if self.log_index is not None:
            table = table.assign(flag=checks.flag_column(review, self.log_index.years))
        elif "flag" in table and (gone := {check.name for check in review if check.symptom_of}):
            kept = ([name for name in checks.flag_names([cell]) if name not in gone] for cell in table["flag"])
            table = table.assign(flag=list(map("; ".join, kept)))
        else:
            return replace(self, review=tuple(review))
        return replace(self, review=tuple(review), **{self._table: table})

    @property
    def audit_scope(self) -> Scope:
        """What the audit of its tables leaves to this method's own checks."""
        return Scope()

    def with_checks(self, own: Sequence[Check], added: Sequence[Check]) -> Self:
        """A copy of the result with its `own` checks and some `added` ones, whose flags join those in its table."""
        table = getattr(self, self._table)
        if self.log_index is not None:
            return self.reviewed([*added, *own])
        if "flag" not in table or "flag" in getattr(self, "by", ()):
            return replace(self, review=(*added, *own))
        years = table["year"] if "year" in table else [0] * len(table)
        new = checks.flag_column(added if "year" in table else [replace(each, years=()) for each in added], years)
        flags = ["; ".join(checks.flag_names(cells)) for cells in zip(new, table["flag"].fillna(""))]
        return replace(self, review=(*added, *own), **{self._table: table.assign(flag=flags)})

    def keys_for(self, fix: Fix) -> dict[str, Any]:
        """The keys that a fix changes, with their new values, as a study would give them."""
        return fix.applied(self.plain_setting)

    def cost(self, keys: Mapping[str, Any]) -> float:
        """The approximate time of a refit with these keys, as a multiple of the fit's. It is not measured."""
        return 1.0

    def trial(self, keys: Mapping[str, Any], without: Sequence[Any], flag: str) -> "Refit":
        """The refit that tests a fix for a flag."""
        assert self.call
        found = self.call.again({**keys, "refits": False}, is_trial=True)
        return Refit(found.log_index, lambda: found)

    @property
    def _published(self) -> np.ndarray:
        """The index whose logs are those of `log_index`, after any correction such as for creep."""
        assert self.log_index
        return np.exp(self.log_index.logs)

    def alternative(self, label: str, log_change: np.ndarray) -> Alternative:
        """The index after a change (`log_change`) is added to its logs, on the scale of the original."""
        assert self.log_index
        index = self.log_index
        log_change = (
            log_change if index.is_absolute else log_change - log_change[np.isfinite(index.logs)].mean()
        ).clip(-300, 300)
        series = pd.Series(self._published * np.exp(log_change), index.years)
        before, after = _by_year(index), _by_year(replace(index, logs=index.logs + log_change))
        if before is None or after is None or self.trend is None:
            return Alternative(label, series, series[:0], index.change(log_change), np.nan)
        log_change = before.change_to(after)
        yearly = self.yearly.set_index("year")["index"].reindex(before.years) * np.exp(log_change)
        other = self.trend.beside(yearly)
        trend_change = np.expm1(other.slope.value) - np.expm1(self.trend.slope.value) if other else np.nan
        return Alternative(label, series, yearly, before.change(log_change), trend_change)

    def _diagnostics(self) -> list[Check]:
        """The checks that are made only when asked for, as they cost more. None of them flags a year."""
        return []

    # What every result offers

    @property
    def settings(self) -> Any:
        """The validated keys of the call that made the result."""
        assert self.call
        return self.call.settings

    def plain_setting(self, key: str) -> Any:
        """The value of a key, of the method or of its records, as a study would give it."""
        recipe = origin_of(self.records).recipe if self.records is not None else None
        owner = recipe if recipe is not None and key in type(recipe).model_fields else self.settings
        value = getattr(owner, key, None)
        return value.model_dump(mode="json", exclude_defaults=True) if isinstance(value, Settings) else value

    @property
    def used(self) -> dict[str, Selection]:
        """The tables that the result was made from, by their keys."""
        return self.call.used if self.call else {}

    @property
    def records(self) -> Records | None:
        """The records that the method was given."""
        return self.call.records if self.call else None

    @property
    def simulated(self) -> bool:
        """Whether any of the result's tables is simulated."""
        return any(table.origin.history.simulated for table in self.used.values())

    @property
    def units(self) -> dict[str, str]:
        """The unit of each role, such as catch or effort, where it is known."""
        return {
            name: unit for key in ("data", "strata") if key in self.used for name, unit in self.used[key].units.items()
        }

    @property
    def table_units(self) -> dict[str, dict[str, str]]:
        """By table and column, the unit of each amount. It is published as units.csv."""
        return {}

    @property
    def flags(self) -> list[Check]:
        """The checks that failed by enough to mislead, the most important first."""
        return [check for check in self.review if check.outcome == "flagged"]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages of the checks in `review` that failed, then other cautions, then those of the reading."""
        failed = [check.message for check in self.review if check.is_warning]
        read = [quote for table in self.used.values() for quote in table.warnings]
        return tuple(dict.fromkeys([*failed, *map(str, [*checks.quotes(self.notes), *read])]))

    @cached_property
    def all_checks(self) -> tuple[Check, ...]:
        """Every check: those made with the fit, and the slower diagnostics, which are computed now."""
        diagnostics = self.once("diagnostics", self._diagnostics)
        return checks.ranked([*self.review, *diagnostics])

    @cached_property
    def checks(self) -> pd.DataFrame:
        """A table with a row for each check, and its outcome: flagged, noted, not made or passed."""
        return checks.table(self.all_checks)

    def update(self, **keys: Any) -> Self:
        """A new result, from the same call with some keys changed. This result is not altered.

        Any key of a study's section is allowed, including `where` and `data`: `fit = fit.update(family="tweedie")`.
        """
        if self.call is None:
            raise InputError("This result is part of another. Update that one.")
        return self.call.again(keys)

    def once(self, name: str, work: Callable[[], T]) -> T:
        """The result of `work`, which is computed at the first call and then remembered under this name."""
        if name not in self.memo:
            with Progress(f"Computing the {name}"):
                self.memo[name] = work()
        return self.memo[name]

    def as_records(self) -> Records:
        """The result's estimates as records, for another method to take."""
        table = pd.DataFrame(getattr(self, self._handed_on or self._table)).copy(deep=False)
        return of_result(table, f"the {self.title.lower()}", self, self.simulated)

    # Each of these is left to the presentation that its method declares

    @cached_property
    def presentation(self) -> Any:
        return registry.presentation(self)

    def summary(self) -> Exhibit:
        """A summary to display: what was fitted to which data, the finding, the estimates and the flags."""
        return self.presentation.summary()

    def show(self, *topics: str) -> None:
        """Display the figures, tables and sentences of some `topics`, or of all."""
        self.presentation.show(*topics)

    def plot(self, kind: Any = None, ax: Any = None, label: str = "") -> Any:
        """Draw the main figure, or another of its `kinds`, and return the Axes.

        Several results can be drawn on one `ax`, where `label` names each in the legend.
        """
        return self.presentation.plot(kind, ax, label)

    @property
    def topics(self) -> list[str]:
        """The names of the topics that `show` can display."""
        return self.presentation.topics

    @property
    def kinds(self) -> list[str]:
        """The names of the figures that `plot` can draw."""
        return self.presentation.kinds

    def exhibits(self, topic: str) -> list[Exhibit]:
        """The figures, tables and paragraphs of one of the `topics`, without displaying them."""
        return self.presentation.exhibits(topic)

    def figure(self, name: str) -> Figure | None:
        """The figure of this name, with its caption; or None if the result has no such figure."""
        return self.presentation.figure(name)

    def _draw(self, ax: Any) -> None:
        self.presentation.draw(ax)

    def __repr__(self) -> str:
        return repr(self.presentation.display())

    def _repr_html_(self) -> str:
        return self.presentation.display()._repr_html_()

    def _repr_mimebundle_(self, **keys: Any) -> Any:
        return self.presentation.display()._repr_mimebundle_(**keys)


@dataclass(frozen=True, eq=False)
class Refit:
    """A trial of a fix. Its `log_index` comes with the fit, and it is `checked` only when that is asked for."""

    log_index: LogIndex | None
    checked: Callable[[], Result]

    @cached_property
    def result(self) -> Result:
        return self.checked()

    @property
    def review(self) -> tuple[Check, ...]:
        return self.result.review


class SummaryTable(pd.DataFrame):
    """For a result whose table of estimates is named `summary`. Called, it gives the summary that every result has."""

    _metadata = ["result"]

    def __call__(self) -> Exhibit:
        return Result.summary(self.result)

    @classmethod
    def of(cls, table: pd.DataFrame, result: Result) -> "SummaryTable":
        found = cls(table)
        found.result = result
        return found
