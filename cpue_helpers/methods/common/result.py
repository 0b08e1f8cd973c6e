"""What every method returns: the call that made it, its tables, its checks, its sentences and its exhibits."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd

from cpue_helpers.core import checks, relay
from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import InputError, count, suggest
from cpue_helpers.core.exhibits import SIMULATED, Exhibit, Figure, File, Group, Paragraph, Shown, Table, as_exhibits
from cpue_helpers.core.settings import Settings
from cpue_helpers.core.trend import Trend
from cpue_helpers.core.yardstick import Yardstick
from cpue_helpers.data import account
from cpue_helpers.data.loading import of_result
from cpue_helpers.data.preparing.recipe import Held
from cpue_helpers.data.privacy import OPEN, Screen, masked_settings
from cpue_helpers.data.records import Records, origin_of
from cpue_helpers.data.selection import Selection

from . import ahead, seasons
from .call import Call

if TYPE_CHECKING:
    from .draft import Draft

T = TypeVar("T")
Topics = Mapping[str, Callable[[Any], Shown]]
SUMMARY_ROWS = 12


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Held, Exhibit):
    """`review` holds the checks made with the fit, the weightiest first, and `notes` any other cautions.

    Its exhibits come in topics. Each is made from the result alone, so a `screened` result's are safe to publish.
    """

    call: Call | None = None
    review: tuple[Check, ...] = ()
    notes: tuple[str | Quote, ...] = ()
    yardstick: Yardstick | None = None  # if it is an index by year
    screen: Screen = OPEN
    memo: dict[str, Any] = field(default_factory=dict)  # costly work, which the screened forms share
    title: ClassVar[str]
    _table: ClassVar[str]  # the attribute that holds the estimates
    _subject: ClassVar[str] = "The index"  # of a sentence on its trend
    _handed_on: ClassVar[str] = ""  # the one that another method takes, if it is not that
    _columns: ClassVar[Sequence[str]] = ()  # those to show of them
    has_records: ClassVar[bool] = False  # of vessels, which privacy must screen
    _checks_file: ClassVar[str] = "checks"
    # Where its own folder keeps its main figure, its topics and any writer of the paper. They load matplotlib.
    _figure_at: ClassVar[str] = "plots.index"
    _topics_at: ClassVar[str] = "exhibits.TOPICS"
    _paper_at: ClassVar[str] = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "review", checks.ranked(self.review))

    # What each kind of result may define

    @property
    def description(self) -> str:
        """What was fitted to what."""
        return f"{self.title}."

    @property
    def finding(self) -> str:
        """The answer in a few sentences, with whatever flags qualify it."""
        return ""

    @property
    def remarks(self) -> dict[str, str]:
        """A sentence on each of the result's lesser figures, by topic. One with nothing to say is empty."""
        return {}

    @property
    def label(self) -> str:
        """Its name in a legend."""
        return self.title

    @property
    def yearly(self) -> pd.DataFrame:
        """Its index, with columns year and index, and any limits lower and upper."""
        raise InputError(f"This result ({self.title.lower()}) is no index by year, so it cannot be compared with one.")

    @cached_property
    def trend(self) -> Trend | None:
        """Of an index by year that has two or more: its slope, its recent level and its CV about a smooth curve."""
        if (index := self.yardstick) is not None and (index.years % 1).any():
            year, season = np.divmod(index.years, 1)
            index = seasons.annual(year.astype(int), season.round(3), index.logs, index.covariance)
        if index is None:
            return None
        table = self.yearly.set_index("year").reindex(pd.Index(index.years, name="year")).reset_index()
        return Trend.of(table, index.covariance, self._subject)

    @property
    def _lead(self) -> str:
        """What opens the finding of an index. Two years' ratio follows in any case."""
        return f"{self.trend.sentence} {self.trend.recent_sentence} " if self.trend and len(self.trend) > 2 else ""

    @property
    def estimates_shown(self) -> pd.DataFrame:
        return getattr(self, self._table)

    def reviewed(self, review: Sequence[Check]) -> Self:
        """With other verdicts, which its table's flags follow."""
        table = getattr(self, self._table)
        if self.yardstick is not None:
            table = table.assign(flag=checks.flag_column(review, self.yardstick.years))
        elif "flag" in table and (gone := {check.name for check in review if check.symptom_of}):
            kept = ([name for name in checks.flag_names([cell]) if name not in gone] for cell in table["flag"])
            table = table.assign(flag=list(map("; ".join, kept)))
        else:
            return replace(self, review=tuple(review))
        return replace(self, review=tuple(review), **{self._table: table})

    def trial_fit(self, keys: Mapping[str, Any], without: Sequence[Any], flags: Sequence[str]) -> Self:
        """A refit that tests a fix for some `flags`, and whose own flags are not tested."""
        return self.update(**keys, refits=False, quiet=True)

    def change_to(self, refit: Self, move: np.ndarray) -> float:
        """The refit's last year over its first against this result's, less one. It moves the logs by `move`."""
        assert self.yardstick
        return self.yardstick.change(move)

    def _diagnostics(self) -> list[Check]:
        """The checks that are made only when asked for, as they cost more. None of them flags a year."""
        return []

    def _own(self, at: str) -> Any:
        module, name = at.rsplit(".", 1)
        return getattr(import_module(f"..{module}", type(self).__module__), name)

    def _topics(self) -> Topics:
        return self._own(self._topics_at)

    def _known_kinds(self) -> Mapping[str, list[str]]:
        """The figures of the topics that would have to refit to tell."""
        return {}

    def _redrawn(self) -> list[Figure]:
        """The figures that the paper is sure to draw again, with less in them."""
        return []

    def _draw(self, ax: Any) -> None:
        """The main figure."""
        self._own(self._figure_at)(self, ax)

    def _open_columns(self) -> Sequence[str]:
        """The columns that a second table lists, and that so keep their labels."""
        return ()

    def _rows_by_time(self) -> pd.DataFrame | None:
        """The `year` of each record behind a yearly result."""
        return None

    def _screened_fields(self, screen: Screen) -> dict[str, Any]:
        """Its tables, without what a screen hides."""
        return {}

    def write(self, draft: "Draft") -> None:
        """Its part of the working paper."""
        if self._paper_at:
            self._own(self._paper_at)(draft)
        else:
            draft.conclude(draft.shown.finding)
            draft.review()

    # What every result offers

    @property
    def settings(self) -> Any:
        """The keys of its call, checked."""
        assert self.call
        return self.call.settings

    def plain_setting(self, key: str) -> Any:
        """A key as a study would give it, be it the method's or its records'."""
        recipe = origin_of(self.records).recipe if self.records is not None else None
        owner = recipe if recipe is not None and key in type(recipe).model_fields else self.settings
        value = getattr(owner, key, None)
        return value.model_dump(mode="json", exclude_defaults=True) if isinstance(value, Settings) else value

    @property
    def used(self) -> dict[str, Selection]:
        """The tables that it was made from, by their keys."""
        return self.call.used if self.call else {}

    @property
    def records(self) -> Records | None:
        """Those that it was given."""
        return self.call.records if self.call else None

    @property
    def simulated(self) -> bool:
        return any(table.origin.history.simulated for table in self.used.values())

    @property
    def units(self) -> dict[str, str]:
        """For the headings of its tables."""
        return {
            name: unit for key in ("data", "strata") if key in self.used for name, unit in self.used[key].units.items()
        }

    @property
    def hidden(self) -> list[str]:
        """The columns whose labels its screen hides."""
        return self.screen.hidden

    @property
    def flags(self) -> list[Check]:
        return [check for check in self.review if check.outcome == "flagged"]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages of the checks in `review` that failed, then other cautions, then those of the reading."""
        failed = [check.message for check in self.review if check.is_warning]
        read = [text for table, screen in self.screens() for text in screen.remarks(table.warnings)]
        return tuple(dict.fromkeys([*failed, *self.screen.remarks(checks.quotes(self.notes)), *read]))

    @cached_property
    def all_checks(self) -> tuple[Check, ...]:
        diagnostics = self.once("diagnostics", self._diagnostics)
        return checks.ranked([*self.review, *(check.screened(self.screen.allows) for check in diagnostics)])

    @cached_property
    def checks(self) -> pd.DataFrame:
        """A row for each check, with its outcome: flagged, noted, not made or passed."""
        return checks.table(self.all_checks)

    @property
    def lesser_warnings(self) -> list[str]:
        """All that is not a flag, from the diagnostics too."""
        failed = [check for check in self.all_checks if check.is_warning]
        noted, flags = ([check.message for check in failed if check.outcome == each] for each in ("noted", "flagged"))
        return [text for text in dict.fromkeys([*self.warnings, *noted]) if text not in flags]

    def update(self, **keys: Any) -> Self:
        """The same call with some keys changed. Any key of a study's section will do, `where` and `data` too."""
        if self.call is None:
            raise InputError("This result is part of another. Update that one.")
        return self.call.again(keys)

    def summary(self) -> Exhibit:
        """One screen: what was fitted to what, the estimates, and the flags."""
        if relay.cores() > 1:
            ahead.draw(self._visible, relay.cores())
        return self._visible._overview(SUMMARY_ROWS)

    def show(self, *topics: str) -> None:
        """Display the figures, tables and sentences of some `topics`, or of all."""
        for topic in topics or self.topics:
            for exhibit in self._visible.exhibits(topic):
                exhibit.show()

    def plot(self, kind: Any = None, ax: Any = None, label: str = "") -> Any:
        """Draw the main figure, or another of its `kinds`. Results that share an Axes are told apart by `label`."""
        from cpue_helpers.core import plotting

        if kind is not None and not isinstance(kind, str):  # It is the Axes.
            kind, ax = None, kind
        result = self._visible
        figure = Figure("", "", result._draw, simulated=self.simulated) if kind is None else result.figure(kind)
        if figure is None:
            raise InputError(f"This result has no figure {kind!r}. {suggest(kind, self.kinds)}")
        return plotting.plot(figure, ax, label or self.label)

    @property
    def topics(self) -> list[str]:
        """What `show` takes."""
        return ["records", *self._topics(), "checks"]

    @property
    def kinds(self) -> list[str]:
        """What `plot` takes."""
        result, known, found = self._visible, self._known_kinds(), []
        for topic in self._topics():
            found += (
                known[topic] if topic in known else [e.name for e in result.exhibits(topic) if isinstance(e, Figure)]
            )
        return found

    def exhibits(self, topic: str) -> list[Exhibit]:
        if topic not in self._exhibits:
            makers: Topics = {"records": _of_records, "checks": _of_checks, **self._topics()}
            if topic not in makers:
                raise InputError(f"This result has no topic {topic!r}. {suggest(topic, self.topics)}")
            self._exhibits[topic] = [self._marked(each) for each in as_exhibits(makers[topic](self))]
        return self._exhibits[topic]

    def figure(self, name: str) -> Figure | None:
        """A figure's name starts with that of its topic."""
        topics = [topic for topic in self._topics() if name.startswith(topic)]
        return next(
            (e for topic in topics for e in self.exhibits(topic) if isinstance(e, Figure) and e.name == name), None
        )

    def screened(self, strict: bool = False) -> Self:
        """The result as it may be published. A `strict` one also lacks the years that too few vessels fill."""
        if not self.has_records or "data" not in self.used:
            return self
        screen = self.once("screen", lambda: Screen(self.used["data"], self._open_columns()))
        if strict:
            rows = self._rows_by_time()
            screen = Screen(
                self.used["data"], screen.keys, [] if rows is None else list(screen.too_few(rows, ["year"]))
            )
        whole = self.memo.setdefault("whole", self.whole)

        def made() -> Any:
            screen.tell_report()
            review = tuple(_screened(check, screen) for check in whole.review)
            return replace(whole, screen=screen, review=review, **whole._screened_fields(screen))

        return self.once(f"screened {strict}", made) if screen.confidential else self

    @property
    def whole(self) -> Self:
        """The result before any screening."""
        return self.memo.get("whole", self)

    def screens(self) -> Iterator[tuple[Selection, Screen]]:
        """Each table that was used, with its screen."""
        for key, table in self.used.items():
            yield table, self.screen if key == "data" else self.screen.beside(table)

    def once(self, name: str, work: Callable[[], T]) -> T:
        if name not in self.memo:
            self.memo[name] = work()
        found = self.memo[name]
        return found.result() if isinstance(found, Future) else found

    def as_records(self) -> Records:
        """Its estimates, for a method that takes them."""
        table = pd.DataFrame(getattr(self, self._handed_on or self._table)).copy(deep=False)
        return of_result(table, f"the {self.title.lower()}", self, self.simulated)

    @cached_property
    def _exhibits(self) -> dict[str, list[Exhibit]]:
        return {}

    @property
    def _visible(self) -> Self:
        """In their own kernel, analysts see their own names."""
        return self.screened() if relay.is_report() and self.screen is OPEN else self

    def _marked(self, exhibit: Exhibit) -> Exhibit:
        if isinstance(exhibit, Figure):
            return replace(exhibit, simulated=exhibit.simulated or self.simulated)
        return replace(exhibit, units={**self.units, **exhibit.units}) if isinstance(exhibit, Table) else exhibit

    def _overview(self, most: int) -> Group:
        table, caption = self.estimates_shown, "The estimates."
        if len(table) > most:
            caption = f"The estimates, in {most} of {len(table):,} rows. `.{self._table}` has them all."
            table = table.iloc[np.linspace(0, len(table) - 1, most).round().astype(int)]
        estimates = self._marked(Table("", table, caption, self._columns))
        notes = [Paragraph.warning(text) for text in self.warnings if text not in [flag.message for flag in self.flags]]
        if most == SUMMARY_ROWS and relay.is_report():  # Its page goes on to give both in full.
            estimates, notes = Group([estimates, *notes], "The estimates in brief"), []
        shown: Shown = [
            SIMULATED if self.simulated else None,
            self.description,
            Paragraph(self.finding, "finding", "Finding.") if self.finding else None,
            estimates,
            *self.flags,
            Group(notes, count(len(notes), "lesser warning")) if notes else None,
        ]
        return Group(as_exhibits(shown))

    def html(self) -> str:
        return self._visible._overview(80).html()

    def text(self) -> str:
        return self._visible._overview(80).text()


def _screened(check: Check, screen: Screen) -> Check:
    """A fix repeats the keys that it changes, and those may name hidden labels."""
    if check.fix and masked_settings(check.fix, screen.hidden) != check.fix:
        check = replace(check, fix=None, remedy="Its fix is withheld, as it names hidden labels. It is in `.checks`.")
    return check.screened(screen.allows)


def _of_records(result: Result) -> Shown:
    """The main table has shown itself, so only what the method then did to it is news."""
    for key, (table, screen) in zip(result.used, result.screens()):
        steps = list(account.preparation(table, screen, "preparation" if key == "data" else f"{key}_preparation"))
        if key != "data":
            yield from account.reading(table, screen)
        is_news = key != "data" or table.lost
        yield from steps if is_news else (File(name, content) for name, content in Group(steps).contents().items())
    yield from account.left_out(list(result.used.values()))


def _of_checks(result: Result) -> Shown:
    table, lesser = checks.table(result.all_checks), result.lesser_warnings
    if lesser:
        yield Group(list(map(Paragraph.warning, lesser)), f"{count(len(lesser), 'lesser warning')}, with no flag")
    saved = Table(result._checks_file, table)
    tally = ", ".join(f"{n} {outcome}" for outcome, n in table.groupby("outcome", sort=False).size().items())
    shown = table[["assumption", "outcome", "evidence"]].replace("`", "", regex=True)
    whole = Table("", shown, f"Published as {saved.name}.csv.", most=len(table))
    yield Group([saved, whole], f"All {count(len(table), 'check')}: {tally}") if len(table) else saved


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
