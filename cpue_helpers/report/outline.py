"""The author's headings: which is the title, which start with a number of their own, and where each part goes."""

import re
from dataclasses import dataclass, field

from . import pandoc
from .manuscript import Block
from .pandoc import node

# The order of a paper. A heading that matches one of these takes that place, and any other follows the author's last.
PLACES = {
    "Summary": "(executive )?summary|abstract",
    "Introduction": "(introduction|background)( and .*)?",
    "Data": "data( sources?)?",
    "Methods": "((materials?|data) and )?(methods?|methodology)|methods? and (materials?|data)",
    "Results": "results?( and .*)?",
    "Checks": "checks",
    "Sensitivity": "sensitivity( analys[ie]s| runs)?",
    "Discussion": "(general |summary and )?(discussion(?! paper)|conclusion|concluding|recommendation).*",
    "Acknowledgements": "acknowledge?ments?",
    "References": "references( cited)?|bibliography|(literature|works) cited",
    "Index table": "index table",
    "Appendix: diagnostics": "appendix(: diagnostics)?",
    "Appendices": r"(appendix|appendices|annex|annexes)\b.*",
}
UNNUMBERED = ("Summary", *list(PLACES)[list(PLACES).index("Acknowledgements") :])
APPENDICES = ("Appendix: diagnostics", "Appendices")
_NUMBER = re.compile(r"(\d{1,2}(?:\.\d{1,2})*)([.)]?)\s+(.+)")
_DEEPEST = 5  # HTML has six levels, and the title takes one.


@dataclass
class AuthoredPart:
    """One of the author's main headings: its `text` up to any subheading, and the `rest`. One that is `named` has a
    place of its own, and any other only follows that place."""

    heading: Block
    place: str
    named: bool
    text: list[Block] = field(default_factory=list)
    rest: list[Block] = field(default_factory=list)


def _place(heading: Block) -> str:
    """The part of a paper that a heading names, if any."""
    words = " ".join(heading["text"].replace("&", " and ").split()).rstrip(".:")
    words = re.sub(r"^(\d{1,2}[.\d]*[.)]?|[IVX]+\.) ", "", words)
    return next((name for name, pattern in PLACES.items() if re.fullmatch(pattern, words, re.I)), "")


def _is_title(blocks: list[Block], title: str | None) -> bool:
    """Whether the text opens with the study's title, with a heading that heads nothing, or with one over its parts."""
    if not blocks or (first := blocks[0])["kind"] != "heading":
        return False
    if title and first["text"].casefold() == title.casefold():
        return True
    others = [block for block in blocks[1:] if block["kind"] == "heading"]
    if _place(first) or not any(map(_place, others)):
        return False
    is_empty = blocks[1] is others[0] and others[0]["level"] <= first["level"] and not _NUMBER.match(first["text"])
    return is_empty or all(other["level"] > first["level"] for other in others)


def _steps(heading: Block) -> tuple[int, ...]:
    """(2, 1) for "2.1 Ageing". Nothing for "40 mm mesh", in which a unit or the like follows the number."""
    match = _NUMBER.fullmatch(heading["text"])
    is_quantity = not match or (match[3][0].islower() and not match[2] and not _place(heading))
    return tuple(map(int, match[1].split("."))) if match and not is_quantity else ()


def _has_section_number(heading: Block, every: set[tuple[int, ...]]) -> bool:
    """Whether a heading's number has a stop, stands before a part's name, or continues the numbers of the others."""
    if not (steps := _steps(heading)) or (heading["level"] > 2 and len(steps) == 1):
        return False
    if heading["text"].split()[0].endswith((".", ")")) or _place(heading):
        return True
    parent, last = steps[:-1], steps[-1]
    return not every.isdisjoint({parent, (*parent, last - 1), (*parent, last + 1), (*steps, 1)} - {()})


def _drop_number(heading: Block) -> None:
    """From its nodes, of which the first may be bold or the like. The paper numbers all its headings afresh."""
    number, heading["text"] = heading["text"].split(maxsplit=1)
    first, *rest = (each for each in pandoc.walk(heading["nodes"]) if pandoc.letters(each))
    if first["t"] == "Str" and first["c"].startswith(number):
        first["c"] = first["c"].removeprefix(number).lstrip()
        if not first["c"] and rest[0]["t"] in pandoc.SPACES:
            rest[0].update(node("Str", ""))


def parts(blocks: list[Block], title: str | None) -> tuple[Block | None, list[AuthoredPart]]:
    """The text's own title, if it has one, and its parts. `title` is the study's."""
    for block in (block for block in blocks if block["kind"] == "heading"):
        block["text"] = pandoc.plain(block["nodes"])
    own = None
    if _is_title(blocks, title):
        own, *blocks = blocks
        own.pop("name", None)
        own |= {"kind": "title", "is_subtitle": bool(title and own["text"].casefold() != title.casefold())}
    headings = [block for block in blocks if block["kind"] == "heading"]
    top, every = min((each["level"] for each in headings), default=1), set(map(_steps, headings))
    found: list[AuthoredPart] = []
    for block in blocks:
        if block["kind"] == "heading":
            block["level"] = min(block["level"] - top + 1, _DEEPEST)
        if block.get("level") == 1:
            place = _place(block)
            found.append(AuthoredPart(block, place or (found[-1].place if found else "Introduction"), bool(place)))
        elif not found:
            opening = {"kind": "heading", "text": "Introduction", "level": 1, "numbered": True}
            found.append(AuthoredPart(opening, "Introduction", True))
        part = found[-1]
        if block["kind"] == "heading":
            is_renumbered = part.place not in UNNUMBERED and block["numbered"] and part.heading["numbered"]
            if (is_renumbered or (block is part.heading and part.named)) and _has_section_number(block, every):
                _drop_number(block)
            block["numbered"] = is_renumbered and block["level"] <= 2
        if block is not part.heading:
            (part.rest if part.rest or block["kind"] == "heading" else part.text).append(block)
    return own, _with_opening_joined(found)


def _with_opening_joined(found: list[AuthoredPart]) -> list[AuthoredPart]:
    """Text before any heading opens the author's own Introduction, if there is one, and does not make a second."""
    own = next((part for part in found[1:] if part.place == "Introduction" and part.named), None)
    if own and "nodes" not in found[0].heading:
        own.text[:0], own.rest[:0] = found[0].text, found[0].rest
        return found[1:]
    return found
