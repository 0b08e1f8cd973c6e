"""Keeping a paper readable when it has many indices: a short summary, shared methods said once, and flags by index."""

import json
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from cpue_helpers.core.errors import count
from cpue_helpers.core.labels import natural
from cpue_helpers.core.words import in_prose, sentence_case

from .manuscript import Block
from .reconciling import Reconciled
from .study import Study

Drafts = Mapping[str, dict[str, Any]]
FEW = 3  # sections of one method whose details stay in the paper's main text
_CAVEAT = "The confidence intervals do not allow for changes in catchability that the analysis leaves out."


def siblings(study: Study, name: str) -> list[str]:
    """The sections of the same method, itself included."""
    return [other for other, each in study.sections.items() if each.method == study.sections[name].method]


def is_one_of_many(study: Study, name: str) -> bool:
    return len(siblings(study, name)) > FEW


def summary(study: Study, drafts: Drafts, main: str, answer: str, found: Reconciled | None) -> str:
    """One paragraph: the `answer`, any depletion, and the number of conflicts and flags."""
    depletions = [name for name in study.giving("depletion") if name in drafts]
    if not answer and drafts:  # The study has no index, or one that is too short for a trend.
        first = main or next(iter(depletions or drafts))
        answer = study.sections[first].saying(drafts[first]["finding"])
    sentences = [answer]
    if main and len(depletions) <= FEW:
        sentences += [drafts[name]["answer"] for name in depletions]
    if found and found.conflicts:
        sentences.append(
            f"The trends of {count(len(found.conflicts), 'pair')} of indices differ by more than their uncertainty."
        )
    elif found and found.course not in answer:
        sentences.append(found.course)
    if flagged := [name for name, draft in drafts.items() if draft["flags"]]:
        flags = count(sum(len(drafts[name]["flags"]) for name in flagged), "flag")
        which = in_prose(f"the {study.sections[name].words}" for name in flagged)
        which = which if len(flagged) <= FEW else count(len(flagged), "result")
        sentences.append(f"The checks raised {flags}, for {which}.")
    return " ".join(filter(None, [*sentences, _CAVEAT if main else ""]))


def _passages(blocks: list[Block]) -> list[list[Block]]:
    """Each paragraph, with the equations, tables and unfinished sentences after it. Plain ones go by the sentence."""
    found: list[list[Block]] = []
    for block in blocks:
        pieces = block["text"] if block["kind"] == "paragraph" else []
        if found and (not pieces or (isinstance(pieces[0], str) and pieces[0][:1].islower())):
            found[-1].append(block)
        elif pieces and all(isinstance(piece, str) for piece in pieces):
            sentences = re.split(r"(?<=[a-z)]\.) (?=[A-Z])", "".join(pieces))
            found += [[block | {"text": [each], "continues": bool(i)}] for i, each in enumerate(sentences)]
        else:
            found.append([block])
    return found


def _gist(label: str, passage: list[Block]) -> str:
    """What a passage says, whichever section it is of. A table's rows are left out, as those can be pooled."""
    found = []
    for block in passage:
        pieces = [{"see": ""} if isinstance(each, dict) and "see" in each else each for each in block.get("text", ())]
        own = {key: each for key, each in block.items() if key not in ("name", "rows", "continues")}
        found.append(own | {"text": pieces, "caption": block.get("caption", "").removeprefix(f"{label}: ")})
    return json.dumps(found, default=str)


def _whose(own: Collection[str], every: Collection[str]) -> str:
    others = [label for label in every if label not in own]
    return "all" if not others else f"all but {in_prose(others)}" if len(others) < len(own) - 1 else in_prose(own)


def _pooled(tables: Mapping[str, Block]) -> Block:
    """The same table of several sections as one, which answers to all their names. Each row says whose it is."""
    owners: dict[tuple[str, ...], list[str]] = {}
    for label, table in tables.items():
        for row in table["rows"]:
            owners.setdefault(tuple(row), []).append(label)
    label, first = next(iter(tables.items()))
    names = [each["name"] for each in tables.values()]
    first = first | {"caption": first["caption"].removeprefix(f"{label}: "), "other_names": names}
    if all(each["rows"] == first["rows"] for each in tables.values()):
        return first
    rows = [[*row, _whose(own, tables)] for row, own in sorted(owners.items(), key=lambda each: natural(each[0][0]))]
    return first | {"head": [*first["head"], "For"], "kinds": [*first["kinds"], "text"], "rows": rows}


def said_once(parts: Mapping[str, list[Block]]) -> list[Block]:
    """The same part of several sections, by their labels. A passage that only some have says which those are."""
    versions: dict[str, dict[str, list[Block]]] = {}  # by gist and label
    order = list[str]()
    for label, blocks in parts.items():
        passages = _passages(blocks)
        gists = [_gist(label, passage) for passage in passages]
        gists = [f"{gists[:i].count(gist)} {gist}" for i, gist in enumerate(gists)]
        for i, (gist, passage) in enumerate(zip(gists, passages)):
            if gist not in versions:  # It goes before the next of its own that has been met.
                order.insert(next((order.index(later) for later in gists[i:] if later in versions), len(order)), gist)
            versions.setdefault(gist, {})[label] = passage
    found, before = list[Block](), ""
    for own in (versions[gist] for gist in order):
        first, *rest = (
            _pooled(dict(zip(own, alike))) if alike[0]["kind"] == "table" else alike[0] for alike in zip(*own.values())
        )
        whose = _whose(own, parts)
        opening = [] if len(own) == len(parts) else [f"For {whose}: "]
        if first["kind"] != "paragraph":
            found += [{"kind": "paragraph", "text": opening, "leads": True}, first] if opening else [first]
        elif first.get("continues") and whose == before and found[-1]["kind"] == "paragraph":
            found[-1]["text"] += [" ", *first["text"]]
        else:
            found.append(first | {"text": [*opening, *first["text"]]})
        found, before = found + rest, whose
    return found


def flags_by_section(study: Study, drafts: Drafts) -> Iterator[Block]:
    """The table of flags, and its paragraph, for the sections whose checks are in the appendix."""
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
