"""One section's part of the paper, which is saved as paper.json for the report to number and lay out.

A template is our own text, in which $...$ is mathematics, @key or [@key] cites a work, # is the figure or table at
hand, and {name} is a value. Values are put in after the template is read, so a user's text is never taken for any of
these. Each figure or table comes with the sentence that cites it.
"""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check, said_once
from cpue_helpers.core.errors import count, spans
from cpue_helpers.core.exhibits import Figure
from cpue_helpers.core.formats import for_reading
from cpue_helpers.core.limits import ENOUGH_VESSELS, MIN_VESSELS
from cpue_helpers.core.words import in_prose, plain, sentence_case
from cpue_helpers.data import account
from cpue_helpers.data.preparing import path
from cpue_helpers.data.selection import Selection

from .result import Result

FILE, FORMAT = "paper.json", 1
PARTS = ("lead", "summary", "data", "methods", "results", "checks", "sensitivity", "index", "appendix")
SUPPRESSED = "—"
TOO_FEW = f"Too few years have {ENOUGH_VESSELS} for the index to be shown."
MOST_ROWS = 80  # of a table that is not an index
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


class Draft:
    """`result` is screened, and `shown` strictly so: it lacks the `thin` years, which too few vessels fill."""

    def __init__(self, result: Result) -> None:
        self.result, self.shown = result.screened(), result.screened(strict=True)
        self.answer, self.finding, self.trend = "", "", ""
        self.parts: dict[str, list[dict[str, Any]]] = {name: [] for name in PARTS}
        self.flags: list[dict[str, Any]] = []
        self.warnings: list[str] = []  # from the diagnostics, for the summary
        self.files: dict[str, bytes] = {}  # the figures that were drawn again
        self.withheld = 0
        self.years_used: list[int] = []  # by a result that has no records of its own to screen
        self.screen, self.thin = self.result.screen, self.shown.screen.thin
        self.counts_vessels = self.screen.vessel is not None
        for key, table in result.used.items():
            self._source(key, table)
        if self.screen.confidential and not self.counts_vessels:
            text = (
                "The records do not identify vessels, so rows that fewer than {n} fill could not be found or "
                "suppressed."
            )
            self.say("data", text, n=ENOUGH_VESSELS)
        elif self.thin:
            text = "Fewer than {n} fished in {years}, so their values are suppressed in the tables and figures."
            self.say("data", text, n=ENOUGH_VESSELS, years=spans(self.thin, 99))

    def say(self, part: str, template: str, **values: Any) -> None:
        if pieces := inlines(template, **values):
            self.parts[part].append({"kind": "paragraph", "text": pieces})

    def state(self, part: str, *messages: str) -> None:
        """Sentences that a result has built."""
        self.say(part, "{text}", text=plain(" ".join(messages).strip()))

    def listed(self, part: str, messages: Iterable[str]) -> None:
        self.parts[part].append({"kind": "list", "items": [plain(each) for each in messages]})

    def equation(self, part: str, *lines: str) -> None:
        self.parts[part] += [{"kind": "equation", "tex": tex} for tex in lines]

    def _exhibit(self, part: str, name: str, sentence: str, values: Mapping[str, Any], **block: Any) -> None:
        self.parts[part] += [{"kind": "paragraph", "text": inlines(sentence, name, **values)}, {"name": name, **block}]

    def figure(self, part: str, name: str, sentence: str, again: bool = False, **values: Any) -> None:
        """One of the result's figures, if it has that. Where it would show a thin year it is withheld, unless it is
        to be drawn `again` from the strictly screened result."""
        if (figure := self.result.figure(name)) is None:
            return
        own: Figure | None = self.shown.figure(name) if again else None if figure.yearly and self.thin else figure
        if own is None:
            self.withheld += 1
            return
        file = f"figures/{name if own is figure else f'paper_{name}'}.png"
        self.files |= {} if own is figure else {file: own.png}
        block = {"file": file, "caption": plain(own.caption), "unscreened": own.yearly and not self.counts_vessels}
        self._exhibit(part, f"figure {name}", sentence, values, kind="figure", **block)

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
        most: int = 0,
        **values: Any,
    ) -> None:
        """The rows to `hide` keep only their `keys`."""
        if most and len(frame) > most:
            caption += f" The first {most} of {len(frame):,} rows are shown."
            frame, hide = frame.head(most), hide[:most] if np.ndim(hide) else hide
        frame, throughout = said_once(frame)
        caption += throughout
        hidden = np.broadcast_to(False if hide is None else hide, len(frame))
        frame = frame.assign(
            **{name: frame[name].where(~hidden) for name in frame if name not in keys and hidden.any()}
        )
        frame = frame.loc[:, [bool(column.replace("", None).notna().any()) for _, column in frame.items()]]
        if frame.empty:
            return
        head, kinds, rows = for_reading(frame, {**self.result.units, **(units or {})})
        for row in (row for row, is_hidden in zip(rows, hidden) if is_hidden):
            row[:] = [cell if name in keys else SUPPRESSED for name, cell in zip(frame, row)]
        caption += f" Rows that fewer than {ENOUGH_VESSELS} fill are suppressed ({SUPPRESSED})." if hidden.any() else ""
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
            unscreened=hide is not None and not self.counts_vessels,
        )

    def _source(self, key: str, table: Selection) -> None:
        text, steps = _origin(key, table), path.overall(account.steps(table, self.screen) if key == "data" else [])
        if self.result.has_records and len(steps) > 1:
            few = self.screen.confidential and steps["vessels"].between(1, MIN_VESSELS - 1)
            steps = steps.drop(columns="catch_share") if self.thin else steps  # It would give their catch away.
            sentence = "{text} # follows the records from the file to the analysis."
            caption = "What is left after each step in preparing the records."
            self.table("data", "preparation", sentence, caption, steps, few, ["step"], text=text)
        elif not any(map(account.section_of, table.origin.hashes)):
            self.say("data", "{text}", text=text)

    def evidence(self, check: Check) -> str:
        return plain(check.screened(self.shown.screen.allows).evidence)

    def review(self) -> None:
        """The flags and notes in the text, and every check in the appendix."""
        review = self.result.all_checks
        if not review:
            return
        failed = [check for check in review if check.is_warning]
        flags, notes = ([check for check in failed if check.outcome == outcome] for outcome in ("flagged", "noted"))
        self.flags = [{"name": sentence_case(check.name), "text": self.evidence(check)} for check in flags]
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
            affected = [spans(check.years, 99) or f"the {check.affects}" for check in flags]
            table = pd.DataFrame(
                {
                    "Flag": [flag["name"] for flag in self.flags],
                    "Evidence": [flag["text"] for flag in self.flags],
                    "Affects": affected,
                }
            )
            sentence = "# lists the flags, by how far each would move the result."
            self.table("checks", "flags", sentence, "Assumptions that the data contradict by enough to matter.", table)
            self.figure("checks", "refits", "# shows what each doubt would do.", again=bool(self.thin))
        if notes:
            self.say("checks", "These were noted without a flag:")
            self.listed("checks", [f"{sentence_case(check.name)}. {self.evidence(check)}" for check in notes])
        columns = {
            "assumption": [plain(check.assumption) for check in review],
            "outcome": [check.outcome for check in review],
        }
        table = pd.DataFrame(columns | {"evidence": [self.evidence(check) for check in review]})
        self.table(
            "appendix", "checks", "# gives every check.", "Each assumption that was checked, and the evidence.", table
        )

    def conclude(self, finding: str, answer: str = "", trend: str = "") -> None:
        """The `answer` is the finding in plain words, for the front page."""
        self.finding, self.answer, self.trend = plain(finding), answer, trend

    def finished(self) -> dict[str, bytes]:
        """paper.json, and the figures that only the paper has."""
        if self.withheld:
            n = count(self.withheld, "figure is", "figures are")
            self.say("appendix", "To protect the years with fewer than {few}, {n} left out.", few=ENOUGH_VESSELS, n=n)
        content = {
            name: getattr(self, name) for name in ("answer", "trend", "finding", "flags", "years_used", "warnings")
        }
        content |= {"format": FORMAT, "title": self.result.title, "thin": sorted({int(time) for time in self.thin})}
        content["parts"] = {name: blocks for name, blocks in self.parts.items() if blocks}
        return self.files | {FILE: json.dumps(content, indent=1, ensure_ascii=False).encode()}


def _origin(key: str, table: Selection) -> str:
    """Where a table came from, and who collected it."""
    origin, known = table.origin, account.datasets(table)
    derived = list(dict.fromkeys(title for title, _, _ in origin.history.sql))
    text = {"data": "The records were", "compare": "The earlier index was"}.get(key, f"The {key} table was")
    files = [file.name for file in origin.hashes]
    text += f" built by a query from {in_prose(files)}" if "query" in derived and files else f" read from {origin.name}"
    if origin.history.simulated:
        text += ", which is simulated"
    if credits := dict.fromkeys(f"{each.credit} (terms: {each.terms})" for each in known):
        text += f", with data collected by {in_prose(credits)}"
    sentences = [f"{text}.", *(each.caution for each in known if key == "data" and each.caution)]
    if derived := [name for name in derived if name != "query"]:
        sentences.append(f"The study derived {in_prose(derived)} from other columns.")
    return " ".join(sentences)
