"""Keeping a paper readable when it has many indices: a short summary, shared methods said once, and flags by index."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from cpue_helpers.core.errors import count
from cpue_helpers.core.words import in_prose, sentence_case

from .manuscript import Block
from .reconciling import Reconciled
from .study import Study

Drafts = Mapping[str, dict[str, Any]]
FEW = 3  # sections of one method whose details stay in the paper's main text
_CAVEAT = "The intervals do not cover changes in catchability that the analysis leaves out."


def siblings(study: Study, name: str) -> list[str]:
    """The sections of the same method, itself included."""
    return [other for other, each in study.sections.items() if each.method == study.sections[name].method]


def is_one_of_many(study: Study, name: str) -> bool:
    return len(siblings(study, name)) > FEW


def summary(study: Study, drafts: Drafts, main: str, answer: str, found: Reconciled | None) -> str:
    """One paragraph: the `answer`, any depletion, and how much there is to doubt."""
    sentences = [answer] if main else []
    depletions = [drafts[name] for name in study.giving("depletion") if name in drafts]
    if not main:
        sentences += [each["finding"] for each in depletions or list(drafts.values())[:1]]
    elif len(depletions) == 1:
        sentences.append(depletions[0]["answer"] or depletions[0]["finding"])
    if found and found.conflicts:
        sentences.append(f"The indices disagree, in {count(len(found.conflicts), 'comparison')} of their trends.")
    if flagged := [name for name, draft in drafts.items() if draft["flags"]]:
        flags = count(sum(len(drafts[name]["flags"]) for name in flagged), "flag")
        which = in_prose(f"the {study.sections[name].words}" for name in flagged)
        which = which if len(flagged) <= FEW else count(len(flagged), "result")
        sentences.append(f"The checks raised {flags}, for {which}.")
    return " ".join(filter(None, [*sentences, _CAVEAT if main else ""]))


def _passages(blocks: list[Block]) -> list[list[Block]]:
    """Each paragraph, with the equations, tables and unfinished sentences that follow it."""
    found: list[list[Block]] = []
    for block in blocks:
        opening = block["text"][0] if block["kind"] == "paragraph" else ""
        if found and (block["kind"] != "paragraph" or (isinstance(opening, str) and opening[:1].islower())):
            found[-1].append(block)
        else:
            found.append([block])
    return found


def said_once(parts: Mapping[str, list[Block]]) -> Iterator[Block]:
    """The same part of several sections, by their labels. A passage that only some have says which those are."""
    owners: dict[str, list[str]] = {}
    passages, order = dict[str, list[Block]](), list[str]()
    for label, blocks in parts.items():
        keys = [json.dumps(passage, default=str) for passage in _passages(blocks)]
        for i, (key, passage) in enumerate(zip(keys, _passages(blocks))):
            if key not in passages:  # It goes before the next of its own that has been met.
                order.insert(next((order.index(later) for later in keys[i:] if later in passages), len(order)), key)
                passages[key] = passage
            owners.setdefault(key, []).append(label)
    for key in order:
        first, *rest = passages[key]
        if len(own := list(dict.fromkeys(owners[key]))) < len(parts):
            others = [label for label in parts if label not in own]
            whose = f"For all but {in_prose(others)}: " if len(others) < len(own) - 1 else f"For {in_prose(own)}: "
            if first["kind"] == "paragraph":
                first = first | {"text": [whose, *first["text"]]}
            else:
                yield {"kind": "paragraph", "text": [whose], "leads": True}
        yield from [first, *rest]


def flags_by_section(study: Study, drafts: Drafts) -> Iterator[Block]:
    """For the sections whose checks are in the appendix."""
    if names := [name for name in drafts if is_one_of_many(study, name)]:
        rows = [
            [sentence_case(study.sections[name].words), "; ".join(f["name"] for f in drafts[name]["flags"]) or "None"]
            for name in names
        ]
        tally = Counter(flag["name"] for name in names for flag in drafts[name]["flags"])
        common = [f"“{flag.lower()}”" for flag, n in tally.items() if n > len(names) / 2]
        text = " lists the flags of each result. The appendix has their evidence."
        text += f" Most share {in_prose(common)}." if common else ""
        yield {"kind": "paragraph", "text": [{"see": "indices flags"}, text]}
        table = {"head": ["Result", "Flags"], "kinds": ["text", "text"], "rows": rows}
        yield {"kind": "table", "name": "indices flags", "caption": "The flags, by result.", **table}
