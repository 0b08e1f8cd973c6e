"""The working paper as one list of numbered blocks, from the sections' drafts. Both files are written from it."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cpue_helpers.core.formats import csv_bytes, for_reading
from cpue_helpers.core.masking import Mask
from cpue_helpers.core.version import __version__
from cpue_helpers.core.words import in_prose
from cpue_helpers.methods.common.draft import FILE, Inline

from . import authored, bibliography, condensing, outline, reconciling, references
from .entries import stands_aside
from .jobs import Outcome
from .manuscript import Block
from .outline import APPENDICES, PLACES, UNNUMBERED, AuthoredPart
from .study import Study

_CHECKS = (
    "The assumptions of each analysis were tested one at a time. An assumption was flagged if the data contradicted it "
    "and the result would change materially. Catch and effort alone cannot reveal a steady gain in fishing power, or "
    "catch rates that are not proportional to abundance. An index follows abundance only if neither occurred."
)
_DETAILS = ("data", "results", "checks", "sensitivity")
_TREND = (
    "An index's trend is the least squares slope of its log. The 95% confidence interval allows for sampling error, "
    "and for any further variation of the years about the line, with its autocorrelation. The CV about a smooth curve "
    "uses a lowess fit to the log index, with a span of two thirds."
)
_EMPTY_YEARS = (
    "For a trend, a year without a catch is given about a fifth of its upper confidence limit (the level at which the "
    "probability of any catch is one half), and never more than a year with a catch. For a mean it is zero."
)


@dataclass
class Paper:
    """`lead` is the figure of the main index, or of all if none is, and `answer` what it shows in plain words."""

    title: str
    byline: dict[str, str]
    blocks: list[Block] = field(default_factory=list)
    lead: Block | None = None
    answer: str = ""
    main: str = ""
    others: list[str] = field(default_factory=list)  # how the study's other indices compare
    together: Block | None = None  # the figure of them all
    trends: Block | None = None  # and their table
    conflicts: list[str] = field(default_factory=list)  # between their trends
    notes: list[str] = field(default_factory=list)  # for the author
    refits: Block | None = None  # the figure of what its flags would do
    lead_table: Block | None = None  # of groups that are not years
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
            label = study.sections[outcome.name].label
            for block in (block for blocks in draft["parts"].values() for block in blocks):
                for piece in (each for each in block.get("text", ()) if isinstance(each, dict) and "see" in each):
                    piece["see"] = f"{outcome.name} {piece['see']}"
                if "name" in block:
                    block["name"] = f"{outcome.name} {block['name']}"
                    block["caption"] = f"{label}: {block['caption']}" if label else block["caption"]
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
            draft |= draft.get("without_amounts", {})


def _interpreted(study: Study) -> list[str]:
    """The sections whose indices a depletion reads."""
    links = [study.sections[name].links.get("data") for name in study.giving("depletion")]
    return [link[0] for link in links if isinstance(link, tuple)]


def _main_section(study: Study, outcomes: Sequence[Outcome]) -> str:
    """The index that the study interprets, or else its first."""
    done = [outcome.name for outcome in outcomes if not outcome.error]
    return next(
        (
            name
            for name in (*_interpreted(study), *study.giving("combined", "cpue", "survey", "nominal"))
            if name in done
        ),
        "",
    )


def _cautions(study: Study, outcomes: Sequence[Outcome]) -> Iterator[Block]:
    if study.top.note:
        yield _paragraph(study.top.note, caution=True)
    if failed := [study.sections[outcome.name].words for outcome in outcomes if outcome.error]:
        missing = f"the {in_prose(failed)} failed, and {'are' if failed[1:] else 'is'} missing"
        yield _paragraph(f"This paper is incomplete: {missing}.", caution=True)
    simulated = [outcome.record.simulated for outcome in outcomes if FILE in outcome.record.files]
    if any(simulated):
        which = "The data" if all(simulated) else "Some of the data, as marked,"
        yield _paragraph(f"{which} are simulated, and describe no real stock.", caution=True)


def _opening(draft: dict[str, Any]) -> list[Inline]:
    """The papers of earlier releases have no summary of their own."""
    return list(draft.get("summary") or [" ".join(filter(None, [draft["finding"], draft["trend"]]))])


def _first(blocks: list[Block], kind: str) -> Block | None:
    return next((block for block in blocks if block["kind"] == kind), None)


def _open_results(drafts: dict[str, dict[str, Any]], in_summary: str) -> None:
    """Each section's results start with its trend, its finding and its figure, unless that is `in_summary`."""
    for name, draft in drafts.items():
        own, parts = draft["parts"].get("lead", []), draft["parts"]
        opening = [_paragraph(draft["finding"]), *own] if draft["finding"] else own
        if name == in_summary and own:
            shown = "The rates are" if _first(own, "table") else "The index is"
            opening = [_paragraph(draft["finding"], f" {shown} shown in ", {"see": own[-1]["name"]}, ".")]
        if draft.get("summary"):
            opening.insert(0, _paragraph(*_opening(draft)))
        parts["results"] = opening + parts.get("summary", []) + parts.get("results", [])


def _answer(study: Study, drafts: dict[str, dict[str, Any]], main: str) -> str:
    """What the main index shows, in plain words."""
    draft = drafts.get(main)
    return study.sections[main].saying(f"{draft['answer']} {draft['trend']}".strip()) if draft else ""


def _reconciled(
    study: Study, drafts: dict[str, dict[str, Any]], outcomes: Sequence[Outcome], folder: Path, main: str
) -> reconciling.Reconciled | None:
    """Write the study's indices on one scale, if it has several."""
    # A section that names outside indices is set beside those in any case.
    chosen = [name for name, draft in drafts.items() if study.top.reconcile or len(draft.get("indices", ())) > 1]
    chosen = [name for name in chosen if name == main or not stands_aside(study.sections[name], study.sections)]
    entries = [(name, entry) for name in chosen for entry in drafts[name].get("indices", ())]
    own = study.sections
    simulated = any(each.record.simulated for each in outcomes if each.name in dict(entries))
    found = reconciling.reconcile(
        [reconciling.Stored.of(name, entry, own[name].label, own[name].species) for name, entry in entries], simulated
    )
    if found:
        (folder / reconciling.FILE).write_bytes(csv_bytes(found.table))
        (folder / reconciling.PICTURE).parent.mkdir(exist_ok=True)
        (folder / reconciling.PICTURE).write_bytes(found.figure.png)
    return found


def _figure_of_all(found: reconciling.Reconciled, folder: Path) -> list[Block]:
    caption = found.figure.caption + " Simulated data." * found.figure.simulated
    return [
        _paragraph({"see": "indices figure"}, " shows the indices together."),
        {"kind": "figure", "name": "indices figure", "file": folder / reconciling.PICTURE, "caption": caption},
    ]


def _side_by_side(found: reconciling.Reconciled, figure: list[Block], is_brief: bool) -> Iterator[Block]:
    """Among many indices, the table says which agree, and only those that do not get a sentence."""
    yield _paragraph(found.course, " ", {"see": "indices table"}, " gives each.")
    yield from figure
    head, kinds, rows = for_reading(
        found.trends.dropna(axis="columns", how="all").fillna({"Against the first": ""}), {}
    )
    caption = "Each index over its own years." + " Simulated data." * found.figure.simulated
    yield {"kind": "table", "name": "indices table", "caption": caption, "head": head, "kinds": kinds, "rows": rows}
    texts = [] if is_brief else _verdicts(found)
    yield from map(_paragraph, [*texts, *(each for each in found.conflicts if is_brief or each not in found.verdicts)])


def _verdicts(found: reconciling.Reconciled) -> list[str]:
    return [f"{verdict} {reason}".strip() for verdict, reason in zip(found.verdicts, found.reasons)]


def _part(study: Study, drafts: dict[str, dict[str, Any]], part: str, numbered: bool = True) -> Iterator[Block]:
    """A subsection for each section. Those of one method share that of the methods.

    If they are many, the appendix has their other parts, and the results keep only their trends.
    """
    for name, draft in drafts.items():
        title, blocks = study.sections[name].titled(draft["title"]), draft["parts"].get(part, [])
        group = {
            study.sections[each].label: drafts[each] for each in condensing.siblings(study, name) if each in drafts
        }
        is_many = condensing.is_one_of_many(study, name)
        if is_many and part == "appendix":
            blocks = [block for each in (*_DETAILS, part) for block in draft["parts"].get(each, [])]
        elif (is_many and part in _DETAILS) or (len(group) > 1 and part == "methods"):
            is_first = draft is next(iter(group.values()))
            title, blocks = draft["title"], _of_group(group, part) if is_first else []
        if blocks:
            yield from ([_heading(title, 2, numbered)] if len(drafts) > 1 else []) + blocks


def _of_group(group: dict[str, dict[str, Any]], part: str) -> list[Block]:
    """What the main text says of several sections of one method, by their labels."""
    if part == "methods":
        return condensing.said_once({label: each["parts"].get(part, []) for label, each in group.items()})
    if part == "results":
        return [{"kind": "list", "items": [f"{k}: {each['answer'] or each['finding']}" for k, each in group.items()]}]
    if not (having := [label for label, each in group.items() if each["parts"].get(part)]) or part == "checks":
        return []
    if part == "sensitivity":
        return [_paragraph(f"The appendix gives the sensitivity of {in_prose(having)}.")]
    used = [f"{k} ({n} records)" if (n := each["values"].get("records")) else k for k, each in group.items()]
    return [_paragraph(f"A separate analysis was made for {in_prose(used)}. The appendix describes the data of each.")]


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
    named = [block for block in blocks if "name" in block]
    targets = {name: _target(block) for block in named for name in (block["name"], *block.get("other_names", ()))}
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
    found = _reconciled(study, drafts, outcomes, folder, main)
    text, notes = _authors_text(study, drafts, found)
    own_title, theirs = outline.parts(text, study.top.title)
    has_our_summary = not any(part.place == "Summary" and part.named and (part.text or part.rest) for part in theirs)
    answer, lead = _answer(study, drafts, main), drafts[main]["parts"].get("lead", []) if main in drafts else []
    together = _figure_of_all(found, folder) if found else []
    # Among several of its kind, an index is the main one only if the study goes on to interpret it.
    leads_all = bool(main) and len(condensing.siblings(study, main)) > 1 and not _interpreted(study)
    if found and leads_all:
        answer, lead, together = found.course, together, []
    _open_results(drafts, main if has_our_summary and not (found and leads_all) else "")

    ours = {
        title: list(_part(study, drafts, title.lower()))
        for title in ("Data", "Methods", "Results", "Checks", "Sensitivity")
    }
    text_of_summary = condensing.summary(study, drafts, main if main in drafts else "", answer, found)
    ours["Summary"] = [_paragraph(text_of_summary), *lead] if has_our_summary and drafts else []
    ours["Summary"] += [] if drafts else [_paragraph("The study has no finished analysis to report.")]
    software = f"All analyses used cpue-helpers {__version__}, with a random seed of {study.seed}."
    trends = [entry for draft in drafts.values() for entry in draft.get("indices", ()) if len(entry["years"]) > 2]
    opening = [software, _TREND] if trends else [software]
    if any(None in entry["logs"] for entry in trends):
        opening.append(_EMPTY_YEARS)
    ours["Methods"].insert(0, _paragraph(" ".join(opening)))
    if found:
        is_many = any(condensing.is_one_of_many(study, name) for name in drafts)
        compared = [_heading("The indices compared", 2)] if len(drafts) > 1 else []
        compared += _side_by_side(found, together or ([] if has_our_summary else lead), is_many)
        ours["Results"] = compared + ours["Results"] if is_many else ours["Results"] + compared
    ours["Checks"][:0] = [_paragraph(_CHECKS), *condensing.flags_by_section(study, drafts)]
    for title, part in (("Index table", "index"), ("Appendix: diagnostics", "appendix")):
        ours[title] = list(_part(study, drafts, part, numbered=False))
    every = [block for blocks in ours.values() for block in blocks]
    ours["References"] = _cite(every, text, study.text.works if study.text else {})
    blocks = _joined([*filter(None, [own_title]), *_cautions(study, outcomes), *_in_order(ours, theirs)])
    _number(blocks)
    for block in (block for block in blocks if "nodes" in block):
        block["nodes"] = authored.masked(block["nodes"], mask)
    blocks = mask.values(blocks)
    authored.add_html(blocks)
    own_title = blocks.pop(0) if own_title else None

    named = {block["name"]: block for block in blocks if "name" in block}
    return Paper(
        own_title["text"] if own_title and not study.top.title else mask.text(study.title),
        {name.capitalize(): mask.text(getattr(study.top, name) or "not given") for name in ("stock", "author", "date")},
        blocks,
        lead[-1] if lead else None,
        answer,
        "" if found and leads_all else main,
        others=_verdicts(found) if found else [],
        trends=named.get("indices table"),
        conflicts=found.conflicts if found else [],
        together=named.get("indices figure"),
        notes=[*notes, *dict.fromkeys(remark for each in study.sections.values() for remark in each.remarks)],
        own_title=own_title,
        lead_table=_first(lead, "table"),
        refits=None if found and leads_all else named.get(f"{main} figure refits"),
    )
