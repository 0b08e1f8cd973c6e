"""The working paper as one list of numbered blocks, from the sections' drafts. Both files are written from it."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cpue_helpers import __version__
from cpue_helpers.core.limits import ENOUGH_VESSELS
from cpue_helpers.core.words import in_prose
from cpue_helpers.methods.common.draft import FILE, Inline

from . import references
from .jobs import Outcome
from .study import Study

Block = dict[str, Any]
INDICES = ("standardization", "stock_size_index", "survey_index")
_CHECKS = (
    "Each assumption was relaxed, or tested, in turn. It was flagged if the data contradicted it and the result would "
    "move by enough to matter. Where a change to the analysis could mend it, that was made and the result computed "
    "again; faults that one change clears count as one flag. No check can detect a steady gain in fishing power, or "
    "catch rates that are out of proportion to abundance, from catch and effort alone."
)


@dataclass
class Paper:
    """`lead` is the main index's figure, if there is one, and `answer` what it shows in plain words."""

    title: str
    byline: dict[str, str]
    blocks: list[Block] = field(default_factory=list)
    lead: Block | None = None
    answer: str = ""
    main: str = ""
    suppresses: bool = False  # some years of the main index
    others: list[str] = field(default_factory=list)  # what the study's other indices show
    refits: Block | None = None  # the figure of what its flags would do


def _paragraph(*text: Inline, **more: Any) -> Block:
    return {"kind": "paragraph", "text": list(text), **more}


def _heading(text: str, level: int = 1, numbered: bool = True) -> Block:
    return {"kind": "heading", "text": text, "level": level, "numbered": numbered}


def _drafts(outcomes: Sequence[Outcome], folder: Path, main: str) -> dict[str, dict[str, Any]]:
    """By section, the main one first. Names of figures and tables become unique, and files absolute."""
    drafts = {}
    for outcome in sorted(outcomes, key=lambda each: each.name != main):
        if FILE in outcome.record.files:
            drafts[outcome.name] = draft = json.loads((folder / outcome.name / FILE).read_text(encoding="utf-8"))
            for block in (block for blocks in draft["parts"].values() for block in blocks):
                for piece in (each for each in block.get("text", ()) if isinstance(each, dict) and "see" in each):
                    piece["see"] = f"{outcome.name} {piece['see']}"
                if "name" in block:
                    block["name"] = f"{outcome.name} {block['name']}"
                    block["caption"] += " Simulated data." if outcome.record.simulated else ""
                if "file" in block:
                    block["file"] = folder / outcome.name / block["file"]
    _withhold(drafts, outcomes)
    return drafts


def _withhold(drafts: dict[str, dict[str, Any]], outcomes: Sequence[Outcome]) -> None:
    """A section that cannot count vessels must not show the years that another suppressed in the same records."""
    thin = {year for name in INDICES if name in drafts for year in drafts[name]["thin"]}
    for draft in (draft for draft in drafts.values() if thin & set(draft["years_used"])):
        draft["finding"] = (
            f"The depletion is not shown, as it rests on a year in which fewer than {ENOUGH_VESSELS} fished."
        )
        draft |= {"flags": [], "parts": {"methods": draft["parts"]["methods"]}}
    files = {outcome.name: {entry["sha256"] for entry in outcome.record.inputs} for outcome in outcomes}
    guarded = {digest for name, draft in drafts.items() if draft["thin"] for digest in files[name]}
    for name, draft in drafts.items():
        if guarded and (name == "interpretation" or files[name] & guarded):
            for part, blocks in draft["parts"].items():
                unsafe = {i - back for i, block in enumerate(blocks) if block.get("unscreened") for back in (0, 1)}
                draft["parts"][part] = [block for i, block in enumerate(blocks) if i not in unsafe]
            draft["parts"] = {part: blocks for part, blocks in draft["parts"].items() if blocks}


def _main_section(study: Study, outcomes: Sequence[Outcome]) -> str:
    """The index that the study interprets, or else its first."""
    done = [outcome.name for outcome in outcomes if not outcome.error]
    read = study.sections["interpretation"].links.get("data", ("",))[0] if "interpretation" in study.sections else ""
    return next((name for name in (read, *INDICES) if name in done), "")


def _cautions(study: Study, outcomes: Sequence[Outcome]) -> Iterator[Block]:
    if study.top.note:
        yield _paragraph(study.top.note, caution=True)
    if failed := [outcome.name.replace("_", " ") for outcome in outcomes if outcome.error]:
        yield _paragraph(f"This paper is incomplete: the {in_prose(failed)} failed, and is missing.", caution=True)
    simulated = [outcome.record.simulated for outcome in outcomes if FILE in outcome.record.files]
    if any(simulated):
        which = "The data" if all(simulated) else "Some of the data, as marked,"
        yield _paragraph(f"{which} are simulated, and describe no real stock.", caution=True)


def _summary(drafts: dict[str, dict[str, Any]], main: str) -> Iterator[Block]:
    first = [name for name in drafts if name in (main, "interpretation", *INDICES)] or list(drafts)
    for name in first:
        draft = drafts[name]
        yield _paragraph(" ".join(filter(None, [draft["finding"], draft["trend"]])))
        if name == main:
            yield from draft["parts"].get("lead", [])
        yield from draft["parts"].get("summary", [])
        if draft["flags"]:
            yield _paragraph(f"These flags qualify the {draft['title'][:1].lower()}{draft['title'][1:]}:", leads=True)
            yield {"kind": "list", "items": [f"{flag['name']}. {flag['text']}" for flag in draft["flags"]]}
        if draft["warnings"]:
            yield _paragraph("The diagnostics also warn of the following:", leads=True)
            yield {"kind": "list", "items": draft["warnings"]}
    if main:
        yield _paragraph(
            "The intervals describe sampling error alone. An index follows abundance only if catchability was steady, "
            "beyond what the analysis allows for."
        )


def _body(drafts: dict[str, dict[str, Any]], main: str, seed: int) -> Iterator[Block]:
    for name, draft in drafts.items():
        own, parts = draft["parts"].get("lead", []), draft["parts"]
        opening = [_paragraph(draft["finding"]), *own] if draft["finding"] else own
        if name == main and "lead" in parts:
            opening = [_paragraph(draft["finding"], " See ", {"see": parts["lead"][-1]["name"]}, ".")]
        parts["results"] = opening + parts.get("results", [])
    software = f"The analyses were made with cpue-helpers {__version__}, with random seed {seed}."
    for part, title in (
        ("data", "Data"),
        ("methods", "Methods"),
        ("results", "Results"),
        ("checks", "Checks"),
        ("sensitivity", "Sensitivity"),
    ):
        yield _heading(title)
        yield from [_paragraph(text) for text in {"methods": [software], "checks": [_CHECKS]}.get(part, [])]
        yield from (found := list(_part(drafts, part)))
        if not found:
            yield _paragraph(
                "No sensitivity runs were made." if part == "sensitivity" else "There is nothing to report here."
            )


def _part(drafts: dict[str, dict[str, Any]], part: str, numbered: bool = True) -> Iterator[Block]:
    for draft in drafts.values():
        if blocks := draft["parts"].get(part):
            yield from ([_heading(draft["title"], 2, numbered)] if len(drafts) > 1 else []) + blocks


def _joined(blocks: list[Block]) -> list[Block]:
    """A sentence that only cites a figure or table ends the paragraph before it, or else stays with what it cites."""
    found: list[Block] = []
    for block in blocks:
        pieces = block["text"] if block["kind"] == "paragraph" else []
        cites = len(pieces) > 1 and isinstance(pieces[0], dict) and "see" in pieces[0]
        if cites and found[-1]["kind"] == "paragraph" and sum(len(each) for each in pieces) < 80:
            found[-1] = _paragraph(*found[-1]["text"], " ", *pieces)
        else:
            found.append(block | {"leads": True} if cites else block)
    return found


def _number(blocks: list[Block]) -> None:
    """Give headings, figures and tables their numbers, and turn citations into text."""
    tally, series = Counter[str](), ""
    for i, block in enumerate(blocks):
        if block["kind"] == "heading":
            block["id"], series = f"heading-{i}", "A" if block["text"].startswith("Appendix") else series
            if block["numbered"]:
                tally.update(
                    {"section": 1, "subsection": -tally["subsection"]} if block["level"] == 1 else ["subsection"]
                )
                number = f"{tally['section']}" + (f".{tally['subsection']}" if block["level"] > 1 else "")
                block["text"] = f"{number} {block['text']}"
        elif block["kind"] in ("figure", "table"):
            tally[kind := block["kind"].capitalize() + series] += 1
            block |= {"label": block["kind"].capitalize(), "series": series, "number": tally[kind]}
            block["id"] = f"{block['kind']}_{series}{tally[kind]}"
    exhibits = {block["name"]: block for block in blocks if "name" in block}
    for block in (block for block in blocks if block["kind"] == "paragraph"):
        for i, piece in enumerate(block["text"]):
            if isinstance(piece, dict) and "cite" in piece:
                block["text"][i] = references.citation(piece["cite"], piece["bracketed"])
            elif isinstance(piece, dict) and "see" in piece:
                target = exhibits[piece["see"]]
                block["text"][i] = {
                    "see": target["id"],
                    "text": f"{target['label']} {target['series']}{target['number']}",
                }


def _other(name: str, answer: str, main: str, outcomes: Sequence[Outcome]) -> str:
    """Another index's answer, and whether its records or only its method can explain a difference."""
    files = {each.name: [entry["file"] for entry in each.record.inputs] for each in outcomes}
    if not answer or not files[name]:
        return answer
    if files[name][:1] == files[main][:1]:
        return f"{answer} It comes from the same file by another method."
    return f"{answer} It comes from other records, those of {files[name][0]}."


def assemble(study: Study, outcomes: Sequence[Outcome], folder: Path) -> Paper:
    main = _main_section(study, outcomes)
    drafts = _drafts(outcomes, folder, main)
    byline = {name.capitalize(): getattr(study.top, name) or "not given" for name in ("stock", "author", "date")}
    blocks = [*_cautions(study, outcomes), _heading("Summary", numbered=False), *_summary(drafts, main)]
    blocks += [] if drafts else [_paragraph("The study has no finished analysis to report.")]
    blocks += _body(drafts, main, study.seed)
    tables, appendix = (list(_part(drafts, part, numbered=False)) for part in ("index", "appendix"))
    pieces = [piece for block in blocks + appendix if block["kind"] == "paragraph" for piece in block["text"]]
    if cited := {piece["cite"] for piece in pieces if isinstance(piece, dict) and "cite" in piece}:
        blocks += [_heading("References", numbered=False)]
        blocks += [_paragraph(entry, reference=True) for entry in references.entries(cited)]
    blocks += [_heading("Index table", numbered=False) | {"new_page": True}, *tables] if tables else []
    blocks += [_heading("Appendix: diagnostics", numbered=False) | {"new_page": True}, *appendix] if appendix else []
    blocks = _joined(blocks)
    _number(blocks)
    lead = drafts[main]["parts"].get("lead", [None])[-1] if main in drafts else None
    answer = f"{drafts[main]['answer']} {drafts[main]['trend']}".strip() if main in drafts else ""
    others = [
        _other(name, drafts[name]["answer"], main, outcomes) for name in INDICES if name != main and name in drafts
    ]
    refits = next((block for block in blocks if block.get("name") == f"{main} figure refits"), None)
    return Paper(
        study.title, byline, blocks, lead, answer, main, main in drafts and bool(drafts[main]["thin"]), others, refits
    )
