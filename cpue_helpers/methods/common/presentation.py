"""How any result is shown: its summary, its exhibits by topic, its figures and its part of the paper."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cpue_helpers.core import checks, relay
from cpue_helpers.core.errors import InputError, count, suggest
from cpue_helpers.core.exhibits import SIMULATED, Exhibit, Figure, File, Group, Paragraph, Shown, Table, as_exhibits
from cpue_helpers.data import account
from cpue_helpers.data.privacy import OPEN
from cpue_helpers.methods import registry

from .draft import Draft
from .result import Result

Topics = Mapping[str, Callable[[Any], Shown]]
SUMMARY_ROWS, DISPLAY_ROWS = 12, 80


class Presentation:
    """Of one result, by the code that its method declares. Each exhibit is made once, and from the result alone."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self._home, self._presenters = registry.declared(type(result))
        self._made: dict[str, list[Exhibit]] = {}

    def _load(self, place: str) -> Any:
        return registry.load(f"{self._home}.{place}")

    @property
    def _own_topics(self) -> Topics:
        return self._load(self._presenters.topics)

    @property
    def _visible(self) -> "Presentation":
        """That of the screened result, in a report. In their own kernel, analysts see their own names."""
        return self.result.screened().presentation if relay.is_report() and self.result.screen is OPEN else self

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

    def exhibits(self, topic: str) -> list[Exhibit]:
        if topic not in self._made:
            makers: Topics = {"records": _of_records, "checks": _of_checks, **self._own_topics}
            if topic not in makers:
                raise InputError(f"This result has no topic {topic!r}. {suggest(topic, self.topics)}")
            self._made[topic] = [self._marked(each) for each in as_exhibits(makers[topic](self.result))]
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

    def show(self, *topics: str) -> None:
        for topic in topics or self.topics:
            for exhibit in self._visible.exhibits(topic):
                exhibit.show()

    def plot(self, kind: Any, ax: Any, label: str) -> Any:
        from cpue_helpers.core import plotting  # Here, so that a summary need not load matplotlib.

        if kind is not None and not isinstance(kind, str):  # It is the Axes.
            kind, ax = None, kind
        visible = self._visible
        figure = self._marked(Figure("", "", visible.draw)) if kind is None else visible.figure(kind)
        if not isinstance(figure, Figure):
            raise InputError(f"This result has no figure {kind!r}. {suggest(kind, self.kinds)}")
        return plotting.plot(figure, ax, label or self.result.label)

    def write(self, draft: Draft) -> None:
        """Its part of the working paper."""
        if self._presenters.paper:
            self._load(self._presenters.paper)(draft)
        elif registry.METHODS[self._home].in_paper:
            draft.conclude(draft.shown.finding)
            draft.review()

    def summary(self) -> Exhibit:
        return self._visible._overview(SUMMARY_ROWS, fold=relay.is_report())  # Its page goes on to give all in full.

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
        table, caption = result.estimates_shown, "The estimates."
        if len(table) > most:
            caption = f"The estimates, in {most} of {len(table):,} rows. `.{result._table}` has them all."
            table = table.iloc[np.linspace(0, len(table) - 1, most).round().astype(int)]
        estimates = self._marked(Table("", table, caption, result._columns))
        flagged = [flag.message for flag in result.flags]
        notes = [Paragraph.warning(text) for text in result.warnings if text not in flagged]
        if fold:
            estimates, notes = Group([estimates, *notes], "The estimates in brief"), []
        shown: Shown = [
            SIMULATED if result.simulated else None,
            result.description,
            Paragraph(result.finding, "finding", "Finding.") if result.finding else None,
            estimates,
            *result.flags,
            Group(notes, count(len(notes), "lesser warning")) if notes else None,
        ]
        return Group(as_exhibits(shown))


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
