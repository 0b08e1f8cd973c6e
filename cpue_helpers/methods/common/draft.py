"""One section's part of the paper, which is saved as paper.json for the report to number and lay out.

A template is our own text, in which $...$ is mathematics, @key or [@key] cites a work, # is the figure or table at
hand, and {name} is a value. Values are put in after the template is read, so a user's text is never taken for any of
these. Each figure or table comes with the sentence that cites it.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from cpue_helpers.core import fixes
from cpue_helpers.core.checks import Check, said_once
from cpue_helpers.core.errors import count, spans
from cpue_helpers.core.exhibits import Figure, Grouping, Table
from cpue_helpers.core.formats import for_reading
from cpue_helpers.core.limits import ENOUGH_VESSELS
from cpue_helpers.core.trend import Trend
from cpue_helpers.core.words import in_prose, plain, sentence_case
from cpue_helpers.data import account, gate
from cpue_helpers.data.privacy import Disclosure
from cpue_helpers.data.selection import Selection

from . import names, overlap
from .result import SINGLE_YEARS, Result

FILE, FORMAT = "paper.json", 1
PARTS = ("lead", "summary", "data", "methods", "results", "checks", "sensitivity", "index", "appendix")
SUPPRESSED = "—"
TOO_FEW = "Too few years have a catch for the index to show a change."
MOST_ROWS = 80  # of a table that is not an index
_SECOND_TABLES = {
    "grid": "The prediction grid was",
    "areas": "The areas were",
    "strata": "The areas of the strata were",
    "totals": "The counts of effort were",
}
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
    """Collects a result's part of the paper, from the presentation in which it is `shown` for publication."""

    def __init__(self, shown: Any) -> None:
        self.shown, self.result, self.disclosure = shown, cast(Result, shown.result), cast(Disclosure, shown.disclosure)
        self.answer, self.finding, self.trend = "", "", ""
        self.summary: list[Inline] = []  # what an index shows, as a paper's summary says it
        self.values: dict[str, str] = {}  # for the author's own text
        self.indices: list[dict[str, Any]] = []  # its own and any outside ones, for the report to set side by side
        self.without_amounts: dict[str, Any] = {}  # its sentences, for a report that must not quote its amounts
        self._credited: set[str] = set()
        self.parts: dict[str, list[dict[str, Any]]] = {name: [] for name in PARTS}
        self.flags: list[dict[str, Any]] = []
        self.warnings: list[str] = []  # from the diagnostics, for the summary
        self.files: dict[str, bytes] = {}  # the figures that only the paper has
        self.cannot_count = (
            self.disclosure.confidential and not self.disclosure.survey and self.disclosure.vessel is None
        )
        self.thin: list[int] = []  # the years that too few vessels fill
        if self.disclosure.vessel is not None and "year" in (kept := self.result.used["data"].kept):
            self.thin = [int(year) for year in self.disclosure.too_few(kept, ["year"])]
        for key, table in self.result.used.items():
            self._source(key, table)
        if self.cannot_count:
            text = (
                "The records do not identify vessels, so values that come from fewer than {n} could not be found or "
                "suppressed."
            )
            self.say("data", text, n=ENOUGH_VESSELS)
        elif self.thin:
            text = "Fewer than {n} fished in {years}, whose catch and effort are withheld. Findings use all records."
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

    def figure(self, part: str, name: str, sentence: str, own: Figure | None = None, **values: Any) -> None:
        """One of the result's figures, if it has that and may publish it; or the paper's `own` form of it."""
        figure = self.shown.figure(name) if own is None else self.shown.released([own])[0]
        if not isinstance(figure, Figure):
            return
        file = f"figures/{name if own is None else f'paper_{name}'}.png"
        self.files |= {} if own is None else {file: figure.png}
        block = {"file": file, "caption": plain(figure.caption), "unscreened": self._is_unscreened(figure.data)}
        self._exhibit(part, f"figure {name}", sentence, values, kind="figure", **block)

    def _is_unscreened(self, table: Table | None) -> bool:
        """Whether the table has amounts that might come from a single vessel."""
        return bool(self.cannot_count and table and table.grouping and table.grouping.amounts)

    def table(
        self,
        part: str,
        name: str,
        sentence: str,
        caption: str,
        frame: pd.DataFrame,
        grouping: Grouping | None = None,
        units: Mapping[str, str] | None = None,
        most: int = 0,
        **values: Any,
    ) -> None:
        """Add a table, after disclosure control, with the sentence that cites it."""
        table = Table(name, frame, grouping=grouping)
        shown, blanked = gate.cells(table, self.disclosure)
        if shown is None:
            self.say(part, "A table is withheld, as the vessels behind its values cannot be counted.")
            return
        if most and len(shown) > most:
            caption += f" The first {most} of {len(shown):,} rows are shown."
            shown = shown.head(most)
        shown, throughout = said_once(shown)
        amounts = grouping.amounts if grouping and blanked else ()
        shown = shown.loc[
            :, [key in amounts or bool(each.replace("", None).notna().any()) for key, each in shown.items()]
        ]
        if shown.empty:
            return
        head, kinds, rows = for_reading(shown, {**self.result.units, **(units or {})})
        rows = [[cell or (SUPPRESSED if key in amounts else "") for key, cell in zip(shown, row)] for row in rows]
        caption += throughout + (f" {gate.why_blank(table, blanked)}" if blanked else "")
        block = {"caption": caption, "head": head, "kinds": kinds, "rows": rows}
        self._exhibit(
            part, f"table {name}", sentence, values, kind="table", unscreened=self._is_unscreened(table), **block
        )

    def _source(self, key: str, table: Selection) -> None:
        text = _origin(key, table, self._credited)
        steps = self.disclosure.shares(account.steps(table, self.disclosure))[0] if key == "data" else pd.DataFrame()
        if self.result.has_records and len(steps) > 1:
            sentence = "{text} # shows how many records remained after each step of their preparation."
            caption = "The records that remained after each step."
            if self.disclosure.vessel is not None and steps["catch_share"][steps["vessels"].notna()].hasnans:
                caption += f" {account.BLANK_SHARE}"
            self.table("data", "preparation", sentence, caption, steps, text=text)
        elif not any(map(account.section_of, table.origin.hashes)):
            self.say("data", "{text}", text=text)

    def evidence(self, check: Check) -> str:
        return plain(self.disclosure.check(check).evidence)

    def review(self) -> None:
        """The flags and notes in the text, and every check in the appendix."""
        review = self.shown.all_checks
        if not review:
            return
        failed = [check for check in review if check.is_warning]
        flags, notes = ([check for check in failed if check.outcome == outcome] for outcome in ("flagged", "noted"))
        self.flags = [{"name": sentence_case(check.title), "text": self.evidence(check)} for check in flags]
        tally = pd.Series([check.outcome for check in review]).value_counts()
        words = {
            "passed": "passed",
            "flagged": "raised a flag",
            "noted": "gave a minor warning",
            "not made": "could not be made",
        }
        outcomes = in_prose(f"{tally[outcome]} {words[outcome]}" for outcome in words if outcome in tally)
        self.say("checks", "Of {n}, {tally}.", n=count(len(review), "check"), tally=outcomes)
        if flags:
            affected = [spans(check.years, 99) or f"the {check.affects}" for check in flags]
            table = pd.DataFrame(
                {
                    "Flag": [flag["name"] for flag in self.flags],
                    "Evidence": [flag["text"] for flag in self.flags],
                    "Affects": affected,
                }
            )
            sentence = "# lists the flags, in order of their effect on the result."
            self.table("checks", "flags", sentence, "Assumptions that the data contradict by enough to matter.", table)
            terms = self.result.plain_setting("terms") or []
            for flag in (flag for flag in flags if flag.fix and flag.alternatives):
                refit = fixes.in_words(flag.fix or {}, terms, f"The refit for “{flag.title}”")
                self.say("checks", "{refit}", refit=plain(refit))
            if refitted := [f"“{flag.title}”" for flag in flags if flag.alternatives]:
                self.figure("checks", "refits", "# shows the index refitted for {flags}.", flags=in_prose(refitted))
        if notes:
            self.say("checks", "The minor warnings were as follows.")
            self.listed("checks", [f"{sentence_case(check.title)}. {self.evidence(check)}" for check in notes])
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

    def conclude_index(self, ends: str, runs: Sequence[pd.Series] = ()) -> None:
        """The trend comes first, then the recent level, then what any `runs` and the flags' refits make of those.

        The sentence on the `ends`, the last year against the first, is left for the results.
        """
        result = self.result
        if not (trend := result.trend):
            self.conclude(ends)
            return
        refits = [each.yearly for flag in result.flags for each in flag.alternatives]
        others = {
            "runs": trend.among(
                list(runs), f"In the {len(runs)} sensitivity runs" if len(runs) > 1 else "In the sensitivity run"
            ),
            "refits": trend.among(
                refits, f"In the {'refits that address the flags' if refits[1:] else 'refit that addresses the flag'}"
            ),
        }
        finding = f"{ends} {SINGLE_YEARS}" if len(trend) > 2 else ends
        self.conclude(finding, " ".join(filter(None, [trend.sentence, trend.recent_sentence, *others.values()])))
        self.summary = [self.answer]
        if trend.cv_sentence:
            self.summary += inlines(" {text} [@francis].", text=trend.cv_sentence)
        self.values |= names.of_index(trend, result.yearly) | others | {"change": plain(ends), "summary": self.answer}
        self.add_index(trend.subject[4:], trend, result.yearly, **self._facts())

    def add_index(self, name: str, trend: Trend | None, yearly: pd.DataFrame | None = None, **facts: Any) -> None:
        """A year without a catch is saved with a null log, and with its `upper` limit."""
        if trend is None:
            return
        series = trend.series
        values = {"years": series.years.astype(int).tolist(), "logs": _or_null(series.logs)}
        values["covariance"] = np.nan_to_num(series.covariance, posinf=0, neginf=0).round(12).tolist()
        if yearly is not None:  # Its own confidence limits, as multiples of the index, as they need not be lognormal.
            own = yearly.set_index("year").reindex(series.years, columns=["index", "lower", "upper"]).astype(float)
            factors = own[["lower", "upper"]].div(own["index"].where(own["index"] > 0), axis="index")
            values["limit_factors"] = {side: _or_null(each.to_numpy()) for side, each in factors.items()}
        self.indices.append({"name": name, **values, "upper": _or_null(trend.limits), **facts})

    def withhold(self, years: Iterable[int]) -> None:
        """Take some years' values out of an index that is in the records' units."""
        if (years := list(years)) and (trend := self.result.trend):
            for year in years:
                self.values.pop(f"index.{year}", None)
            name, kept = self.indices.pop()["name"], np.setdiff1d(trend.series.years, years)
            self.add_index(name, trend.of_years(kept) if len(kept) > 1 else None, self.result.yearly, **self._facts())

    def _facts(self) -> dict[str, Any]:
        """What might explain a difference from another index."""
        records = self.result.used["data"]
        kept, depth = records.kept, records.roles.columns.get("depth")
        facts: dict[str, Any] = {
            "records": len(kept),
            "files": [file.name for file in records.origin.hashes],
            "source": sorted(records.origin.hashes.values()),
            "rows": hashlib.sha256(np.sort(pd.util.hash_array(kept.index.to_numpy())).tobytes()).hexdigest(),
            "sample": overlap.sample(kept),
            "selections": [step.name.text for step in account.steps(records, self.disclosure) if step.unnamed],
            "flags": {str(int(year)): flag.title for flag in self.shown.flags[::-1] for year in flag.years},
        }
        if depth and kept[depth].dtype.kind in "fiu" and kept[depth].notna().any():
            facts["depths"] = [float(f"{each:.2g}") for each in kept[depth].quantile([0.05, 0.95])]
        self.values["records"] = f"{len(kept):,}"
        return facts

    def finished(self) -> dict[str, bytes]:
        """paper.json, and the figures that only the paper has."""
        content = {name: getattr(self, name) for name in ("answer", "trend", "finding", "flags", "warnings", "thin")}
        content |= {"format": FORMAT, "title": self.result.title}
        flags = in_prose(flag["name"][:1].lower() + flag["name"][1:] for flag in self.flags) or "none"
        values = {"finding": self.finding, "summary": self.finding, "flags": flags} | self.values
        content |= {"summary": self.summary, "indices": self.indices, "values": values}
        content |= {"without_amounts": self.without_amounts} if self.without_amounts else {}
        content["parts"] = {name: blocks for name, blocks in self.parts.items() if blocks}
        return self.files | {
            FILE: json.dumps(self.disclosure.mask.values(content), indent=1, ensure_ascii=False).encode()
        }


def _or_null(values: np.ndarray) -> list[float | None]:
    return [float(value) if np.isfinite(value) else None for value in values]


def _origin(key: str, table: Selection, credited: set[str]) -> str:
    """Where a table came from, and who collected it, unless they are `credited` already."""
    origin, known = table.origin, account.datasets(table)
    derived = list(dict.fromkeys(title for title, _, _ in origin.history.sql))
    other = "An index for comparison was" if key.startswith("compare") else _SECOND_TABLES.get(key, f"The {key} were")
    text = "The records were" if key == "data" else "Another series was" if key.startswith("data_") else other
    files = [file.name for file in origin.hashes]
    text += f" compiled from {in_prose(files)}" if "query" in derived and files else f" taken from {origin.name}"
    sentences = [f"{text}, which is simulated." if origin.history.simulated else f"{text}."]
    if credits := dict.fromkeys(
        f"{each.credit} (terms: {each.terms})" for each in known if each.credit not in credited
    ):
        sentences.append(f"The data were collected by {in_prose(credits)}.")
    credited |= {each.credit for each in known}
    sentences += [each.caution for each in known if key == "data" and each.caution]
    if derived := [name for name in derived if name != "query"]:
        sentences.append(
            f"Each row's {in_prose(derived)} {'were' if derived[1:] else 'was'} derived from its other values."
        )
    if keys := origin.recipe.merge_rows:
        once = f", with their {in_prose(keys.once)} taken once" if keys.once else ""
        sentences.append(f"Rows of the same {in_prose(keys.by)} were merged into one record{once}.")
    return " ".join(sentences)
