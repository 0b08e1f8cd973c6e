"""One section's part of the paper, which is saved as paper.json for the report to number and lay out.

A template is our own text, in which $...$ is mathematics, @key or [@key] cites a work, # is the figure or table at
hand, and {name} is a value. Values are put in after the template is read, so a user's text is never taken for any of
these. Each figure or table comes with the sentence that cites it.
"""

import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import takewhile
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..checks import Check, ranked
from ..errors import count, spans
from ..limits import MIN_VESSELS
from ..result import Result, for_reading
from .words import in_prose, origin, sentence_case, statements

if TYPE_CHECKING:
    from ..notebook.page import Page

FILE, FORMAT = "paper.json", 1
PARTS = ("lead", "summary", "data", "methods", "results", "checks", "sensitivity", "index", "appendix")
SUPPRESSED = "—"
_MARKUP = re.compile(r"(\$[^$]+\$|\[@\w+\]|@\w+|#|\{\w+\})")
Inline = str | dict[str, Any]


def inlines(template: str, exhibit: str = "", **values: Any) -> list[Inline]:
    found: list[Inline] = []
    for i, piece in enumerate(_MARKUP.split(template)):
        if not i % 2:
            found.append(piece)
        elif piece[0] == "{":
            found.append(str(values[piece[1:-1]]))
        elif piece[0] == "$":
            found.append({"math": piece[1:-1]})
        else:
            found.append(
                {"see": exhibit} if piece == "#" else {"cite": piece.strip("[@]"), "bracketed": piece[0] == "["}
            )
    return [piece for piece in found if piece]


def too_few(records: pd.DataFrame, keys: Sequence[str]) -> pd.Index:
    """The groups of some records in which under three vessels fished."""
    vessels = records.groupby(list(keys), observed=True)["vessel"].nunique()
    return vessels.index[vessels < MIN_VESSELS]


class Draft:
    """Under `confidential`, `thin` has the years that under three vessels fill, of which nothing may be shown."""

    def __init__(self, page: "Page", title: str, records: pd.DataFrame | None = None) -> None:
        self.page, self.title, self.answer, self.finding, self.trend = page, title, "", "", ""
        self.parts: dict[str, list[dict[str, Any]]] = {name: [] for name in PARTS}
        self.flags: list[dict[str, Any]] = []
        # Whether vessels are to be counted, and can be.
        self.screens, self.thin = False, list[float]()
        if page.confidential and records is not None and "vessel" in records and records["vessel"].notna().any():
            self.screens, self.thin = True, list(too_few(records, ["year"])) if "year" in records else []
        self.warnings: list[str] = []  # from the diagnostics, for the summary
        self.withheld = 0
        self.years_used: list[int] = []  # by a result that has no records of its own to screen
        self._sources()
        if page.confidential and not self.screens:
            self.say(
                "data",
                "The records do not identify vessels, so rows that fewer than three vessels fill could not be found "
                "or suppressed.",
            )
        elif self.thin:
            self.say(
                "data",
                "Fewer than three vessels fished in {years}, so their values are suppressed in the tables and figures.",
                years=spans(self.thin, 99),
            )

    def say(self, part: str, template: str, **values: Any) -> None:
        if pieces := inlines(template, **values):
            self.parts[part].append({"kind": "paragraph", "text": pieces})

    def state(self, part: str, *messages: str) -> None:
        """Sentences that a result has built."""
        self.say(part, "{text}", text=statements(" ".join(messages).strip()))

    def listed(self, part: str, messages: Iterable[str]) -> None:
        self.parts[part].append({"kind": "list", "items": [statements(each) for each in messages]})

    def equation(self, part: str, *lines: str) -> None:
        self.parts[part] += [{"kind": "equation", "tex": tex} for tex in lines]

    def _exhibit(self, part: str, name: str, sentence: str, values: Mapping[str, Any], **block: Any) -> None:
        self.parts[part] += [{"kind": "paragraph", "text": inlines(sentence, name, **values)}, {"name": name, **block}]

    def figure(
        self,
        part: str,
        name: str,
        sentence: str,
        caption: str,
        yearly: bool = False,
        redraw: Callable[[Any], None] | None = None,
        **values: Any,
    ) -> None:
        """One of the page's figures, if it drew that. If `yearly` with a thin year, it is redrawn or withheld."""
        if (file := f"figures/{name}.png") not in self.page.record.files:
            return
        if yearly and self.thin:
            if redraw is None:
                self.withheld += 1
                return
            file = f"figures/{self.page.drawn_on(f'paper_{name}', redraw)}.png"
        self._exhibit(
            part,
            f"figure {name}",
            sentence,
            values,
            kind="figure",
            file=file,
            caption=caption,
            unscreened=yearly and not self.screens,
        )

    def table(
        self,
        part: str,
        name: str,
        sentence: str,
        caption: str,
        frame: pd.DataFrame,
        hide: Any = None,
        keys: Sequence[str] = ("year", "season"),
        units: Mapping[str, str] | None = None,
        **values: Any,
    ) -> None:
        """The rows to `hide` keep only their `keys`."""
        hidden = np.broadcast_to(False if hide is None else hide, len(frame))
        frame = frame.assign(
            **{name: frame[name].where(~hidden) for name in frame if name not in keys and hidden.any()}
        )
        frame = frame.loc[:, [bool(column.replace("", None).notna().any()) for _, column in frame.items()]]
        if frame.empty:
            return
        head, kinds, rows = for_reading(frame, {**self.page.units, **(units or {})})
        for row in (row for row, is_hidden in zip(rows, hidden) if is_hidden):
            row[:] = [cell if name in keys else SUPPRESSED for name, cell in zip(frame, row)]
        caption += f" Rows that fewer than three vessels fill are suppressed ({SUPPRESSED})." if hidden.any() else ""
        self._exhibit(
            part,
            f"table {name}",
            sentence,
            values,
            kind="table",
            caption=caption,
            head=head,
            kinds=kinds,
            rows=rows,
            unscreened=hide is not None and not self.screens,
        )

    def _sources(self) -> None:
        for (parameter, _), source in self.page.sources.items():
            steps, text = source.steps, origin(parameter, source)
            if parameter == "data" and self.page.takes_records and steps is not None and len(steps) > 1:
                few = self.page.confidential and steps["vessels"].between(1, MIN_VESSELS - 1)
                steps = steps.assign(step=steps["step"].str.replace(r"^where ", "only where ", regex=True))
                steps = steps.drop(columns="catch_share") if self.thin else steps  # It would give their catch away.
                sentence = "{text} # follows the records from the file to the analysis."
                caption = "What is left after each step in preparing the records."
                self.table("data", "preparation", sentence, caption, steps, few, ["step"], text=text)
            elif not source.passed_on:
                self.say("data", "{text}", text=text)

    def _evidence(self, check: Check) -> str:
        """Up to its first word of a thin year. A step is dated by the year after, and so tells of that too."""
        years = {int(time) + later for time in self.thin for later in range(1 + check.name.startswith("step in"))}
        sentences = re.split(r"(?<=\.) (?=[A-Z])", statements(check.evidence))
        safe = takewhile(lambda each: not years & set(map(int, re.findall(r"\b\d{4}\b", each))), sentences)
        return " ".join(safe) or "The evidence is withheld, as it concerns a time when fewer than three vessels fished."

    def review(self, *results: Result | None) -> None:
        """The flags and notes in the text, and every check in the appendix."""
        review = ranked(dict.fromkeys(check for result in results if result for check in result.review))
        if not review:
            return
        flags, notes = ([check for check in review if check.outcome == outcome] for outcome in ("flagged", "noted"))
        self.flags = [{"name": sentence_case(check.name), "text": self._evidence(check)} for check in flags]
        tally = pd.Series([check.outcome for check in review]).value_counts(sort=False)
        words = {
            "flagged": "raised a flag",
            "noted": "gave a note",
            "not made": "could not be made",
            "passed": "passed",
        }
        self.say(
            "checks",
            "Of {n}, {tally}.",
            n=count(len(review), "check"),
            tally=in_prose(f"{n} {words[outcome]}" for outcome, n in tally.items()),
        )
        if flags:
            years = [spans(check.years, 99) or "all" for check in flags]
            table = pd.DataFrame(
                {
                    "Flag": [flag["name"] for flag in self.flags],
                    "Evidence": [flag["text"] for flag in self.flags],
                    "Years": years,
                }
            )
            sentence = "# lists the flags, by how far each would move the result."
            self.table("checks", "flags", sentence, "Assumptions that the data contradict by enough to matter.", table)
        if notes:
            self.say("checks", "These were noted without a flag:")
            self.listed("checks", [f"{sentence_case(check.name)}. {self._evidence(check)}" for check in notes])
        columns = {
            "assumption": [statements(check.assumption) for check in review],
            "outcome": [check.outcome for check in review],
        }
        table = pd.DataFrame(columns | {"evidence": [self._evidence(check) for check in review]})
        self.table(
            "appendix", "checks", "# gives every check.", "Each assumption that was checked, and the evidence.", table
        )

    def conclude(self, finding: str, answer: str = "", trend: str = "") -> None:
        """The `answer` is the finding in plain words, for the front page."""
        self.finding, self.answer, self.trend = statements(finding), answer, trend

    def save(self) -> None:
        if self.thin:
            self.page.say(
                f"The working paper suppresses {spans(self.thin)}, in which under three vessels fished. If the records "
                "are public, as a survey's often are, set `confidential: false`."
            )
        if self.withheld:
            self.say(
                "appendix",
                "To protect the years with fewer than three vessels, {n} left out.",
                n=count(self.withheld, "figure is", "figures are"),
            )
        content = {
            "format": FORMAT,
            "title": self.title,
            "answer": self.answer,
            "trend": self.trend,
            "finding": self.finding,
            "flags": self.flags,
        }
        content |= {
            "thin": sorted({int(time) for time in self.thin}),
            "years_used": self.years_used,
            "warnings": self.warnings,
            "parts": {name: blocks for name, blocks in self.parts.items() if blocks},
        }
        self.page.folder.write(FILE, json.dumps(content, indent=1, ensure_ascii=False).encode())
