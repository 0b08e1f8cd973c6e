"""Exhibits: the paragraphs, tables and figures of a result. None knows where it will be shown or saved."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from typing import Any

import pandas as pd

from . import display, report_context
from .check_titles import title_and_name
from .checks import Check, said_once
from .fixes import as_yaml
from .formats import csv_bytes, for_reading, table_html


class Exhibit:
    """Something to show as HTML or as text, and to save as files. Any of the three may be empty."""

    def html(self) -> str:
        return ""

    def text(self) -> str:
        return ""

    def contents(self) -> dict[str, bytes]:
        return {}

    def show(self) -> None:
        if html := self.html():
            display.show(html, self.text())

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        return self.html()

    def _repr_mimebundle_(self, **_: Any) -> tuple[dict[str, str], dict[str, str]]:
        return {"text/html": self.html(), "text/plain": self.text()}, display.OURS


@dataclass(frozen=True, repr=False)
class Paragraph(Exhibit):
    """Plain words; or, with a `kind`, words in a box of that colour under a `title`."""

    words: str
    kind: str = ""
    title: str = ""

    @classmethod
    def of(cls, check: Check) -> "Paragraph":
        kind, title = {
            "flagged": ("flag", f"Flag: {title_and_name(check.name)}."),
            "noted": ("warning", "Warning."),
            "not made": ("open", "Not checked."),
            "passed": ("verdict", "Passed."),
        }[check.outcome]
        return cls(check.message, kind, title)

    @classmethod
    def warning(cls, words: str) -> "Paragraph":
        return cls(words, "warning", "Warning.")

    def html(self) -> str:
        if self.kind == "code":
            title = display.prose(self.title)
            return f'<p class="caption">{title}</p><pre class="mathjax_ignore">{escape(self.words)}</pre>'
        if self.kind:
            return display.box_html(self.kind, self.title, self.words)
        return f'<p class="mathjax_ignore">{display.prose(self.words)}</p>'

    def text(self) -> str:
        return (("\n" if self.kind == "code" else " ").join([self.title, self.words])).strip()


SIMULATED = Paragraph("These data describe no real stock.", "simulated", "Simulated data.")


@dataclass(frozen=True, eq=False)
class Grouping:
    """Which records fill each row of a table, for disclosure control.

    A row stands for those that share its values in the columns `by`. They are the records that were kept, or else
    `rows`, which has their index. `amounts` are its columns of catch, effort or rate in the records' units, and of
    whatever follows from those. If sums of them are published too, `totals` says what those are grouped by.
    Hidden labels in the columns `by` are replaced, unless they are `named` for publication already.
    """

    by: Sequence[str]
    amounts: Sequence[str] = ()
    rows: pd.DataFrame | None = None
    totals: list[Any] | None = None
    named: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Table(Exhibit):
    """Saved whole if it has a name. Shown rounded if it has a caption: some `columns`, and at `most` so many rows."""

    name: str
    frame: pd.DataFrame
    caption: str = ""
    columns: Sequence[str] = ()
    most: int = 80
    units: Mapping[str, str] = field(default_factory=dict)
    grouping: Grouping | None = None

    @property
    def _caption(self) -> str:
        return self.caption + said_once(self.frame.filter(self.columns) if self.columns else self.frame)[1]

    @property
    def shown(self) -> pd.DataFrame:
        """The table as it is displayed: without empty columns, or flags that every row has."""
        frame = said_once(self.frame.filter(self.columns) if self.columns else self.frame)[0]
        return frame.loc[
            :, [frame.empty or column.astype(object).fillna("").ne("").any() for _, column in frame.items()]
        ]

    def html(self) -> str:
        caption = f"{self._caption} Published as {self.name}.csv." if self.name else self._caption
        return table_html(self.shown, caption, self.most, self.units) if self.caption else ""

    def text(self) -> str:
        _, _, rows = for_reading(self.shown.head(self.most), None)
        body = pd.DataFrame(rows, columns=self.shown.columns).to_string(index=False)
        return f"{self._caption}\n{body}" if self.caption else ""

    def contents(self) -> dict[str, bytes]:
        return {f"{self.name}.csv": csv_bytes(self.frame)} if self.name else {}


@dataclass(frozen=True, eq=False, repr=False)
class Figure(Exhibit):
    """`draw` is given one Axes, or a flat array of them for a `grid` of rows by columns. The caption is its alt text.

    A figure of amounts or labels names the table of them as its `data`. `draw` is then given that frame first.
    """

    name: str
    caption: str
    draw: Callable[..., object]
    grid: tuple[int, int] = (1, 1)
    height: float | None = None
    layout: Mapping[str, Any] = field(default_factory=dict)
    data: Table | None = None
    simulated: bool = False

    @classmethod
    def of_panels(cls, name: str, caption: str, items: Sequence[Any], draw: Callable[[Any, Any], object]) -> "Figure":
        """A panel for each item, two to a row."""
        rows = -(-len(items) // 2)
        return cls(name, caption, lambda axes: list(map(draw, items, axes)), (rows, 2), 2.6 * rows)

    def draw_on(self, axes: Any) -> None:
        self.draw(*([] if self.data is None else [self.data.frame]), axes)

    @cached_property
    def png(self) -> bytes:
        from . import style  # Here, so that a fit need not load matplotlib.

        with style.styled():
            figure, axes = style.new_figure(*self.grid, self.height, **self.layout)
            self.draw_on(axes)
            return style.png(figure, self.simulated)

    def html(self) -> str:
        return display.figure_html(self.png, self.caption)

    def text(self) -> str:
        return f"Figure `{self.name}`: {self.caption}"

    def contents(self) -> dict[str, bytes]:
        return {f"figures/{self.name}.png": self.png}


def drawn_with(plot: Callable[[Any, Any], object], result: Any, table: str) -> Callable[[pd.DataFrame, Any], object]:
    """A `draw` that plots a result with the figure's `data` in the place of one of its tables."""
    return lambda frame, axes: plot(replace(result, **{table: frame}), axes)


@dataclass(frozen=True, repr=False)
class File(Exhibit):
    """Saved, and not shown."""

    name: str
    content: bytes

    def contents(self) -> dict[str, bytes]:
        return {self.name: self.content}


@dataclass(frozen=True, eq=False, repr=False)
class Group(Exhibit):
    """Several exhibits as one. With a `title`, they are folded away under it."""

    members: Sequence[Exhibit]
    title: str = ""

    def html(self) -> str:
        html = "".join(each.html() for each in self.members)
        return display.folded_html(self.title, html) if self.title else html

    def text(self) -> str:
        return "\n\n".join(filter(None, [self.title, *(each.text() for each in self.members)]))

    def contents(self) -> dict[str, bytes]:
        return {name: content for each in self.members for name, content in each.contents().items()}


Shown = Iterable[Exhibit | Check | str | None]


def as_exhibits(shown: Shown) -> list[Exhibit]:
    """The exhibits, with each sentence or check made into a paragraph, and any empty item dropped."""
    return [
        Paragraph(each) if isinstance(each, str) else _of_check(each) if isinstance(each, Check) else each
        for each in shown
        if each
    ]


def _of_check(check: Check) -> Exhibit:
    if check.outcome != "flagged" or not check.fix:
        return Paragraph.of(check)
    shown = [Paragraph.of(check), Paragraph(as_yaml(check.fix), "code", "The fix, as keys of the study:")]
    if display.in_ipython() and not report_context.is_report():
        python = "\n".join(f"{key} = {value!r}" for key, value in check.fix.items())
        shown.append(Paragraph(python, "code", "Or as lines for the end of a notebook's `parameters` cell:"))
    return Group(shown)
