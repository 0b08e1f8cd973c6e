"""The working paper as one list of numbered blocks, from the sections' drafts. Both files are written from it."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cpue_helpers.core.errors import count
from cpue_helpers.core.formats import csv_bytes, for_reading
from cpue_helpers.core.masking import Mask
from cpue_helpers.core.version import __version__
from cpue_helpers.core.words import in_prose
from cpue_helpers.methods.common.draft import FILE, Inline

from . import authored, bibliography, outline, reconciling, references
from .jobs import Outcome
from .manuscript import Block
from .outline import APPENDICES, PLACES, UNNUMBERED, AuthoredPart
from .study import Study

_CHECKS = (
    "The assumptions of each analysis were tested one at a time. An assumption was flagged if the data contradicted it "
    "and the result would change materially. Catch and effort alone cannot reveal a steady gain in fishing power, or "
    "catch rates that are out of proportion to abundance."
)
_TREND = (
    "An index's trend is the least squares slope of its log. The interval allows for sampling error, and for any "
    "further scatter of the years about the line, with its autocorrelation. The smooth curve behind a CV is a lowess "
    "fit to the log, with a span of two thirds."
)
_EMPTY_YEARS = (
    "In a trend, a year without a catch stands at about a fifth of its upper limit, where a catch is as likely as not, "
    "and never above a year with a catch. In a mean it is zero."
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
    others: list[str] = field(default_factory=list)  # how the study's other indices compare
    together: Block | None = None  # the figure of them all
    notes: list[str] = field(default_factory=list)  # for the author
    refits: Block | None = None  # the figure of what its flags would do
    own_title: Block | None = None  # that of the author's text, which is a `subtitle` if the study has another


def _paragraph(*text: Inline, **more: Any) -> Block:
    return {"kind": "paragraph", "text": list(text), **more}


def _heading(text: str, level: int = 1, numbered: bool = True) -> Block:
    return {"kind": "heading", "text": text, "level": level, "numbered": numbered}


def _drafts(
    study: Study, outcomes: Sequence[Outcome], folder: Path, main: str, mask: Mask
) -> dict[str, dict[str, Any]]:
    """By section, the main one first. Names of figures and tables become unique, and files absolute."""
    drafts = {}
    for outcome in sorted(outcomes, key=lambda each: each.name != main):
        if FILE in outcome.record.files:
            drafts[outcome.name] = draft = mask.values(json.loads((folder / outcome.name / FILE).read_bytes()))
            section = study.sections[outcome.name]
            for entry in draft.get("indices", ()):
                entry["name"] = section.titled(entry["name"])
            draft["title"] = section.titled(draft["title"])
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
    """A section that cannot count vessels must not show amounts, if another found too few in the same records."""
    files = {outcome.name: {entry["sha256"] for entry in outcome.record.inputs} for outcome in outcomes}
    guarded = {digest for name, draft in drafts.items() if draft["thin"] for digest in files[name]}
    for name, draft in drafts.items():
        if files[name] & guarded:
            for part, blocks in draft["parts"].items():
                unsafe = {i - back for i, block in enumerate(blocks) if block.get("unscreened") for back in (0, 1)}
                draft["parts"][part] = [block for i, block in enumerate(blocks) if i not in unsafe]
            draft["parts"] = {part: blocks for part, blocks in draft["parts"].items() if blocks}


def _main_section(study: Study, outcomes: Sequence[Outcome]) -> str:
    """The index that the study interprets, or else its first."""
    done = [outcome.name for outcome in outcomes if not outcome.error]
    read = [
        link[0]
        for name in study.giving("depletion")
        if isinstance(link := study.sections[name].links.get("data"), tuple)
    ]
    return next((name for name in (*read, *study.giving("cpue", "survey")) if name in done), "")


def _cautions(study: Study, outcomes: Sequence[Outcome]) -> Iterator[Block]:
    if study.top.note:
        yield _paragraph(study.top.note, caution=True)
    if failed := [study.sections[outcome.name].words for outcome in outcomes if outcome.error]:
        yield _paragraph(f"This paper is incomplete: the {in_prose(failed)} failed, and is missing.", caution=True)
    simulated = [outcome.record.simulated for outcome in outcomes if FILE in outcome.record.files]
    if any(simulated):
        which = "The data" if all(simulated) else "Some of the data, as marked,"
        yield _paragraph(f"{which} are simulated, and describe no real stock.", caution=True)


def _opening(draft: dict[str, Any]) -> list[Inline]:
    """The papers of earlier releases have no summary of their own."""
    return list(draft.get("summary") or [" ".join(filter(None, [draft["finding"], draft["trend"]]))])


def _summary(study: Study, drafts: dict[str, dict[str, Any]], main: str, verdicts: list[str]) -> Iterator[Block]:
    indices = study.giving("cpue", "survey")
    first = [name for name in drafts if name in (main, *study.giving("depletion"), *indices)] or list(drafts)
    for name in first:
        draft = drafts[name]
        is_brief = name != main and name in indices and draft.get("summary")
        yield _paragraph(*([draft["answer"]] if is_brief else _opening(draft)))
        if name == main:
            yield from draft["parts"].get("lead", [])
        yield from draft["parts"].get("summary", [])
        if draft["flags"]:
            yield _paragraph(f"The checks of this result raised {count(len(draft['flags']), 'flag')}.", leads=True)
            yield {"kind": "list", "items": [f"{flag['name']}. {flag['text']}" for flag in draft["flags"]]}
        if draft["warnings"]:
            yield _paragraph("The diagnostics also gave these warnings.", leads=True)
            yield {"kind": "list", "items": draft["warnings"]}
    if verdicts:
        yield _paragraph(" ".join(verdicts), " ", {"see": "indices figure"}, " shows the indices together.")
    if main:
        yield _paragraph(
            "An index follows abundance only if catchability did not change, beyond what the analysis allows for. The "
            "intervals do not cover that risk."
        )


def _open_results(drafts: dict[str, dict[str, Any]], main: str, has_our_summary: bool) -> None:
    """Each section's results start with its finding. The main figure goes there too, unless our summary has it."""
    for name, draft in drafts.items():
        own, parts = draft["parts"].get("lead", []), draft["parts"]
        opening = [_paragraph(draft["finding"]), *own] if draft["finding"] else own
        if name == main and "lead" in parts and has_our_summary:
            opening = [_paragraph(draft["finding"], " The index is shown in ", {"see": own[-1]["name"]}, ".")]
        if not has_our_summary and draft.get("summary"):
            opening.insert(0, _paragraph(*_opening(draft)))
        parts["results"] = opening + parts.get("results", [])


def _reconciled(
    study: Study, drafts: dict[str, dict[str, Any]], outcomes: Sequence[Outcome], folder: Path
) -> reconciling.Reconciled | None:
    """Write the study's indices on one scale, if it has several."""
    # A section that names outside indices is set beside those in any case.
    chosen = [name for name, draft in drafts.items() if study.top.reconcile or len(draft.get("indices", ())) > 1]
    entries = [(name, entry) for name in chosen for entry in drafts[name].get("indices", ())]
    simulated = any(each.record.simulated for each in outcomes if each.name in dict(entries))
    found = reconciling.reconcile([reconciling.Stored.of(*each) for each in entries], simulated)
    if found:
        (folder / reconciling.FILE).write_bytes(csv_bytes(found.table))
        (folder / reconciling.PICTURE).parent.mkdir(exist_ok=True)
        (folder / reconciling.PICTURE).write_bytes(found.figure.png)
    return found


def _side_by_side(found: reconciling.Reconciled, folder: Path, is_subsection: bool) -> Iterator[Block]:
    yield from [_heading("The indices compared", 2)] if is_subsection else []
    figure, table, mark = "indices figure", "indices table", " Simulated data." * found.figure.simulated
    yield _paragraph({"see": figure}, " puts the indices on one scale, and ", {"see": table}, " gives their trends.")
    yield {
        "kind": "figure",
        "name": figure,
        "file": folder / reconciling.PICTURE,
        "caption": found.figure.caption + mark,
    }
    head, kinds, rows = for_reading(found.trends.dropna(axis="columns", how="all"), {})
    caption = f"Each index over its own years.{mark}"
    yield {"kind": "table", "name": table, "caption": caption, "head": head, "kinds": kinds, "rows": rows}
    yield from (_paragraph(f"{verdict} {reason}".strip()) for verdict, reason in zip(found.verdicts, found.reasons))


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
    """Give headings, figures and tables their numbers, and put those where they are cited."""
    tally, series = Counter[str](), ""
    for i, block in enumerate(blocks):
        if block["kind"] == "heading":
            block["id"], series = f"heading-{i}", "A" if block.get("place") in APPENDICES else series
            if block["numbered"]:
                tally.update(
                    {"section": 1, "subsection": -tally["subsection"]} if block["level"] == 1 else ["subsection"]
                )
                block["number"] = f"{tally['section']}" + (f".{tally['subsection']}" if block["level"] > 1 else "")
        elif block["kind"] in ("figure", "table"):
            tally[kind := block["kind"].capitalize() + series] += 1
            block |= {"label": block["kind"].capitalize(), "series": series, "number": tally[kind]}
            block["id"] = f"{block['kind']}_{series}{tally[kind]}"
    targets = {block["name"]: _target(block) for block in blocks if "name" in block}
    for block in blocks:
        if "nodes" in block:
            block["nodes"] = authored.with_numbers(block["nodes"], targets)
        for i, piece in enumerate(block["text"] if block["kind"] == "paragraph" else ()):
            if isinstance(piece, dict) and "see" in piece:
                block["text"][i] = targets[piece["see"]]


def _target(block: Block) -> dict[str, str]:
    """The id of a figure, table or heading, and the text that cites it."""
    if block["kind"] == "heading":
        return {"see": block["id"], "text": block.get("number") or block["text"]}
    return {"see": block["id"], "text": f"{block['label']} {block['series']}{block['number']}"}


def _authors_text(
    study: Study, drafts: dict[str, dict[str, Any]], found: reconciling.Reconciled | None
) -> tuple[list[Block], list[str]]:
    """With its live numbers, and what the author should know of it."""
    if not (text := study.text):
        return [], []
    values = {
        f"{name}.{key}": value for name, draft in drafts.items() for key, value in draft.get("values", {}).items()
    }
    values |= study.top.model_dump(include={"stock", "author", "date"}, exclude_none=True) | {"title": study.title}
    exhibits = {b["name"] for d in drafts.values() for blocks in d["parts"].values() for b in blocks if "name" in b}
    if found:
        values["indices.summary"] = " ".join(found.verdicts)
        exhibits |= {"indices figure", "indices table"}
    blocks, lacking = authored.filled(text.blocks, values, exhibits)
    note = (
        f"{text.path.name} asks for {in_prose(lacking)}, which this report lacks or withholds. The paper says "
        f"{authored.UNAVAILABLE} there."
    )
    return blocks, [*text.notes, *([note] if lacking else [])]


def _cite(ours: list[Block], theirs: list[Block], works: bibliography.Works) -> list[Block]:
    """Turn the citations of our paragraphs and of the author's blocks into text. Returns the list of references."""
    texts = [block["text"] for block in ours if block["kind"] == "paragraph"]
    places = [
        (text, i) for text in texts for i, piece in enumerate(text) if isinstance(piece, dict) and "cite" in piece
    ]
    wanted = [(text[i]["cite"], text[i]["bracketed"]) for text, i in places]
    if works:
        trees, citations, listed = bibliography.cited([block["nodes"] for block in theirs], wanted, works)
        for block, tree in zip(theirs, trees):
            block["nodes"] = tree
        entries: list[Block] = [{"kind": "reference", "nodes": entry} for entry in listed]
    else:  # A paper in which the author cites nothing needs no pandoc.
        citations = [references.citation(*each) for each in wanted]
        entries = [{"kind": "reference", "text": entry} for entry in references.entries({key for key, _ in wanted})]
    for (text, i), citation in zip(places, citations):
        text[i] = citation
    return entries


def _in_order(ours: dict[str, list[Block]], theirs: list[AuthoredPart]) -> Iterator[Block]:
    """The author's text opens a part of ours, under the author's heading, and the author's subsections close it."""
    for place in PLACES:
        parts = [part for part in theirs if part.place == place]
        joining = next((part for part in parts if part.named and place in ours), None)
        blocks = [*joining.text, *ours[place], *joining.rest] if joining else ours.get(place, [])
        if not blocks and place in ours and place not in UNNUMBERED:
            none = "No sensitivity runs were made." if place == "Sensitivity" else "There is nothing to report here."
            blocks = [_paragraph(none)]
        if blocks or joining:
            heading = joining.heading if joining else _heading(place, 1, place not in UNNUMBERED)
            heading |= {"place": place, "new_page": place.startswith(("Index", "Appendix"))}
            yield from [heading, *blocks]
        for part in (part for part in parts if part is not joining):
            yield from [part.heading | {"place": place}, *part.text, *part.rest]


def assemble(study: Study, outcomes: Sequence[Outcome], folder: Path, mask: Mask) -> Paper:
    main = _main_section(study, outcomes)
    drafts = _drafts(study, outcomes, folder, main, mask)
    found = _reconciled(study, drafts, outcomes, folder)
    text, notes = _authors_text(study, drafts, found)
    own_title, theirs = outline.parts(text, study.top.title)
    has_our_summary = not any(part.place == "Summary" and part.named and (part.text or part.rest) for part in theirs)
    _open_results(drafts, main, has_our_summary)

    ours = {
        title: list(_part(drafts, title.lower())) for title in ("Data", "Methods", "Results", "Checks", "Sensitivity")
    }
    ours["Summary"] = list(_summary(study, drafts, main, found.verdicts if found else [])) if has_our_summary else []
    ours["Summary"] += [] if drafts else [_paragraph("The study has no finished analysis to report.")]
    software = f"All analyses used cpue-helpers {__version__}, with a random seed of {study.seed}."
    trends = [entry for draft in drafts.values() for entry in draft.get("indices", ()) if len(entry["years"]) > 2]
    opening = [software, _TREND] if trends else [software]
    if any(None in entry["logs"] for entry in trends):
        opening.append(_EMPTY_YEARS)
    ours["Methods"].insert(0, _paragraph(" ".join(opening)))
    ours["Results"] += _side_by_side(found, folder, len(drafts) > 1) if found else []
    ours["Checks"].insert(0, _paragraph(_CHECKS))
    for title, part in (("Index table", "index"), ("Appendix: diagnostics", "appendix")):
        ours[title] = list(_part(drafts, part, numbered=False))
    every = [block for blocks in ours.values() for block in blocks]
    ours["References"] = _cite(every, text, study.text.works if study.text else {})
    blocks = _joined([*filter(None, [own_title]), *_cautions(study, outcomes), *_in_order(ours, theirs)])
    _number(blocks)
    for block in (block for block in blocks if "nodes" in block):
        block["nodes"] = authored.masked(block["nodes"], mask)
    blocks = mask.values(blocks)
    authored.add_html(blocks)
    own_title = blocks.pop(0) if own_title else None

    named, lead = {block["name"]: block for block in blocks if "name" in block}, drafts.get(main)
    return Paper(
        own_title["text"] if own_title and not study.top.title else mask.text(study.title),
        {name.capitalize(): mask.text(getattr(study.top, name) or "not given") for name in ("stock", "author", "date")},
        blocks,
        lead["parts"].get("lead", [None])[-1] if lead else None,
        f"{lead['answer']} {lead['trend']}".strip() if lead else "",
        main,
        others=[f"{verdict} {reason}" for verdict, reason in zip(found.verdicts, found.reasons)] if found else [],
        together=named.get("indices figure"),
        notes=notes,
        own_title=own_title,
        refits=named.get(f"{main} figure refits"),
    )
