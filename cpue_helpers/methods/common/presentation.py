"""How any result is shown: its summary, its exhibits by topic, its figures and its part of the paper."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from inspect import signature
from typing import Any

import numpy as np

from cpue_helpers.core import checks, report_context
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, count, suggest
from cpue_helpers.core.exhibits import SIMULATED, Exhibit, Figure, File, Group, Paragraph, Shown, Table, as_exhibits
from cpue_helpers.core.progress import Progress, counted
from cpue_helpers.data import account, gate
from cpue_helpers.data.privacy import OPEN, Disclosure
from cpue_helpers.data.selection import Selection
from cpue_helpers.methods import registry

from .draft import Draft
from .result import Result

Topics = Mapping[str, Callable[..., Shown]]
SUMMARY_ROWS, DISPLAY_ROWS = 12, 80


class Presentation:
    """The exhibits of one result, from the code that its method declares. Each is made once.

    Each passes disclosure control, which changes nothing under the open `disclosure`.
    """

    def __init__(self, result: Result, disclosure: Disclosure = OPEN) -> None:
        self.result, self.disclosure = result, disclosure
        self._home, self._presenters = registry.declared(type(result))
        self._made: dict[str, list[Exhibit]] = {}

    def _load(self, place: str) -> Any:
        return registry.load(f"{self._home}.{place}")

    def _call(self, maker: Callable[..., Any]) -> Any:
        """A method's code is given the result, and the `disclosure` too if it has a parameter of that name."""
        return maker(self.result, *([self.disclosure] if "disclosure" in signature(maker).parameters else []))

    @property
    def _own_topics(self) -> Topics:
        return self._load(self._presenters.topics)

    @cached_property
    def published(self) -> "Presentation":
        """The presentation of the same result with only what may be published."""
        result = self.result
        disclosure = Disclosure()  # One of its own, as it may take in the labels of other results.
        if result.has_records and "data" in result.used:
            second = [table for key, table in result.used.items() if key != "data" and not key.startswith("compare")]
            main = result.used["data"]
            keys = [name for table in second for name in table.frame if name in table.sources or name not in main.frame]
            disclosure = Disclosure(main, keys, survey=registry.METHODS[self._home].gives == "survey")
            for table in list(result.used.values())[1:]:
                disclosure.include(disclosure.beside(table))
            for changes in getattr(result.settings, "runs", {}).values():
                disclosure.include_keys(changes)
        for each in _made_from(result):
            disclosure.include(each.presentation.published.disclosure)
        disclosure.tell_report()
        return Presentation(result, disclosure) if disclosure.confidential or disclosure.mask else self

    @property
    def _visible(self) -> "Presentation":
        """In their own kernel, analysts see everything."""
        return self.published if report_context.is_report() and self.disclosure is OPEN else self

    def tables(self) -> Iterator[tuple[str, Selection, Disclosure]]:
        """Each table that was used, with its key and its disclosure control."""
        for key, table in self.result.used.items():
            yield key, table, self.disclosure if key == "data" else self.disclosure.beside(table)

    @cached_property
    def all_checks(self) -> list[Check]:
        return list(map(self.disclosure.check, self.result.all_checks))

    @property
    def flags(self) -> list[Check]:
        return list(map(self.disclosure.check, self.result.flags))

    def minor_warnings(self, diagnostics: bool = True) -> list[str]:
        """All that is not a flag: the checks that were noted, then other cautions, then those of the reading."""
        review = list(map(self.disclosure.check, self.result.review))
        found = [check.message for check in review if check.is_warning]
        found += self.disclosure.remarks(checks.quotes(self.result.notes))
        found += [text for _, table, disclosure in self.tables() for text in disclosure.remarks(table.warnings)]
        found += [check.message for check in self.all_checks if check.is_warning] if diagnostics else []
        flagged = [flag.message for flag in self.flags]
        return [text for text in dict.fromkeys(found) if text not in flagged]

    def released(self, shown: Shown) -> list[Exhibit]:
        """Some exhibits, checks and sentences, after disclosure control."""
        found = as_exhibits(self.disclosure.check(each) if isinstance(each, Check) else each for each in shown)
        return [each for exhibit in found for each in gate.passed(self._marked(exhibit), self.disclosure)]

    @property
    def topics(self) -> list[str]:
        return ["records", *self._own_topics, "checks"]

    @property
    def kinds(self) -> list[str]:
        """The names of its figures."""
        known = self._load(self._presenters.costly)(self.result) if self._presenters.costly else {}
        visible, found = self._visible, list[str]()
        for topic in self._own_topics:
            found += known[topic] if topic in known else [figure.name for figure in visible._figures(topic)]
        return found

    @Progress("Making tables and figures")
    def exhibits(self, topic: str) -> list[Exhibit]:
        if topic not in self._made:
            if topic in _COMMON:
                shown = _COMMON[topic](self)
            elif maker := self._own_topics.get(topic):
                shown = self._call(maker)
            else:
                raise InputError(f"This result has no topic {topic!r}. {suggest(topic, self.topics)}")
            self._made[topic] = self.released(shown)
        return self._made[topic]

    def _figures(self, topic: str) -> list[Figure]:
        return [each for each in self.exhibits(topic) if isinstance(each, Figure)]

    def figure(self, name: str) -> Figure | None:
        """A figure's name starts with that of its topic."""
        topics = [topic for topic in self._own_topics if name.startswith(topic)]
        return next((each for topic in topics for each in self._figures(topic) if each.name == name), None)

    def draw(self, ax: Any) -> None:
        """The main figure."""
        self._load(self._presenters.figure)(self.result, ax)

    @Progress("Making tables and figures")
    def show(self, *topics: str) -> None:
        for topic in counted(topics or self.topics, "topic"):
            for exhibit in self._visible.exhibits(topic):
                exhibit.show()

    @Progress("Drawing")
    def plot(self, kind: Any, ax: Any, label: str) -> Any:
        from cpue_helpers.core import plotting  # Here, so that a summary need not load matplotlib.

        if kind is not None and not isinstance(kind, str):  # It is the Axes.
            kind, ax = None, kind
        visible = self._visible
        if kind is None and visible.disclosure.confidential:
            kind = self._presenters.published_figure or None
        figure = visible.released([Figure("", "", self.draw)])[0] if kind is None else visible.figure(kind)
        if figure is None and visible is not self and self.figure(kind):  # A user's own cell must not fail for it.
            figure = Figure("", "", lambda ax: ax.set_title("Withheld, to protect single vessels"))
        if not isinstance(figure, Figure):
            raise InputError(f"This result has no figure {kind!r}. {suggest(kind, self.kinds)}")
        return plotting.plot(figure, ax, label or self.result.label)

    def write(self, draft: Draft) -> None:
        """Its part of the working paper."""
        if self._presenters.paper:
            self._load(self._presenters.paper)(draft)
        elif registry.METHODS[self._home].in_paper:
            draft.conclude(self.result.finding)
            draft.review()

    def summary(self) -> Exhibit:
        return self._visible._overview(
            SUMMARY_ROWS, fold=report_context.is_report()
        )  # Its page goes on to give all in full.

    def display(self) -> Exhibit:
        """What stands for the result itself, in Jupyter or in print."""
        return self._visible._overview(DISPLAY_ROWS, fold=False)

    def _marked(self, exhibit: Exhibit) -> Exhibit:
        if isinstance(exhibit, Figure):
            return replace(exhibit, simulated=exhibit.simulated or self.result.simulated)
        if isinstance(exhibit, Table):
            return replace(exhibit, units={**self.result.units, **exhibit.units})
        return exhibit

    def _overview(self, most: int, fold: bool) -> Group:
        result = self.result
        grouping = self._call(self._load(self._presenters.grouping)) if self._presenters.grouping else None
        whole = Table("", result.estimates_shown, "The estimates.", result._columns, grouping=grouping)
        (estimates,) = self.released([whole])
        if isinstance(estimates, Table) and len(table := estimates.frame) > most:
            some = f"The estimates, in {most} of {len(table):,} rows. `.{result._table}` has them all."
            rows = table.iloc[np.linspace(0, len(table) - 1, most).round().astype(int)]
            estimates = replace(estimates, frame=rows, caption=estimates.caption.replace(whole.caption, some))
        notes = self.released(map(Paragraph.warning, self.minor_warnings(diagnostics=False)))
        if fold:
            estimates, notes = Group([estimates, *notes], "The estimates in brief"), []
        opening: Shown = [
            SIMULATED if result.simulated else None,
            result.description,
            Paragraph(result.finding, "finding", "Finding.") if result.finding else None,
        ]
        minor = [Group(notes, count(len(notes), "minor warning"))] if notes else []
        return Group([*self.released(opening), estimates, *self.released(result.flags), *minor])


def _made_from(result: Result) -> list[Result]:
    """The results that it compares, refits or takes its table from, whose hidden labels it may repeat."""
    found = [getattr(result, "base", None), *(table.origin.result for table in result.used.values())]
    found += members.values() if isinstance(members := getattr(result, "members", None), Mapping) else ()
    return [each for each in found if isinstance(each, Result)]


def _of_records(shown: Presentation) -> Shown:
    """The main table has shown itself, so only what the method then did to it is news."""
    for key, table, disclosure in shown.tables():
        steps = list(account.preparation(table, disclosure, "preparation" if key == "data" else f"{key}_preparation"))
        if key != "data":
            yield from account.reading(table, disclosure)
        is_news = key != "data" or table.lost
        yield from steps if is_news else (File(name, content) for name, content in Group(steps).contents().items())
    yield from account.left_out(list(shown.result.used.values()))


def _of_checks(shown: Presentation) -> Shown:
    table, minor = checks.table(shown.all_checks), shown.minor_warnings()
    if minor:
        yield Group(list(map(Paragraph.warning, minor)), f"{count(len(minor), 'minor warning')}, with no flag")
    saved = Table(shown.result._checks_file, table)
    tally = ", ".join(f"{n} {outcome}" for outcome, n in table.groupby("outcome", sort=False).size().items())
    in_brief = table[["assumption", "outcome", "evidence"]].replace("`", "", regex=True)
    whole = Table("", in_brief, f"Published as {saved.name}.csv.", most=len(table))
    yield Group([saved, whole], f"All {count(len(table), 'check')}: {tally}") if len(table) else saved


_COMMON = {"records": _of_records, "checks": _of_checks}
