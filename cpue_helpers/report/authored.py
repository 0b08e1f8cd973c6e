"""The author's text in the paper: its live numbers, its headings among ours, and its HTML."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any

from . import pandoc
from .manuscript import Manuscript
from .pandoc import Node, node
from .rendering import equation

Block = dict[str, Any]
UNAVAILABLE = "[not available]"
# The order of a paper. A heading that matches one of these takes that place, and any other follows the author's last.
PLACES = {
    "Summary": "summary|abstract",
    "Introduction": "introduction|background",
    "Data": "data",
    "Methods": "(materials? and )?methods",
    "Results": "results",
    "Checks": "checks",
    "Sensitivity": "sensitivity( analys[ie]s)?",
    "Discussion": "discussion.*|conclusions?.*|recommendations?",
    "Acknowledgements": "acknowledge?ments?",
    "References": "references|bibliography|literature cited",
    "Index table": "index table",
    "Appendix: diagnostics": "appendix(: diagnostics)?",
    "Appendices": "(appendix|annex) .*",
}
UNNUMBERED = ("Summary", *list(PLACES)[list(PLACES).index("Acknowledgements") :])


@dataclass(frozen=True)
class Png:
    """A picture that has no file."""

    content: bytes

    def read_bytes(self) -> bytes:
        return self.content


@dataclass
class AuthoredPart:
    """One of the author's main headings: its `text` up to any subheading, and the `rest`. One that is `named` has a
    place of its own, and any other only follows that place."""

    title: str
    place: str
    named: bool
    text: list[Block] = field(default_factory=list)
    rest: list[Block] = field(default_factory=list)


def heading(text: str, level: int = 1, numbered: bool = True) -> Block:
    return {"kind": "heading", "text": text, "level": level, "numbered": numbered}


def parts(
    text: Manuscript, title: str, values: Mapping[str, str], exhibits: set[str]
) -> tuple[list[AuthoredPart], list[str]]:
    """With the `values` put in, and the `exhibits` that the paper has cited. Also the names that it cannot answer."""
    lacking = list[str]()

    def answered(each: Node) -> list[Node]:
        if each["t"] != "Ask":
            return [each]
        if (name := each["c"].replace(".", " ")) in exhibits:
            return [node("See", {"see": name})]
        lacking.extend([] if each["c"] in values else [each["c"]])
        return [node("Str", values.get(each["c"], UNAVAILABLE))]

    blocks = pandoc.mapped(text.blocks, answered)
    if blocks and blocks[0]["t"] == "Header" and pandoc.plain(blocks[:1]).casefold() == title.casefold():
        blocks = blocks[1:]
    top, found = min((each["c"][0] for each in blocks if each["t"] == "Header"), default=1), list[AuthoredPart]()
    for i, each in enumerate(blocks):
        level = each["c"][0] - top + 1 if each["t"] == "Header" else 0
        words = re.sub(r"^\d{1,2}(\.\d+)*\.? +", "", pandoc.plain([each])) if level else "Introduction"
        if level == 1 or not found:
            place = next((name for name, pattern in PLACES.items() if re.fullmatch(pattern, words, re.I)), "")
            found.append(AuthoredPart(words, place or (found[-1].place if found else "Introduction"), bool(place)))
        if level > 1:
            found[-1].rest.append(heading(words, min(level, 4), level == 2 and found[-1].place not in UNNUMBERED))
        elif not level:
            (found[-1].rest or found[-1].text).append(_block(each, i))
    return found, list(dict.fromkeys(lacking))


def _block(each: Node, position: int) -> Block:
    if each["t"] != "Picture":
        return {"kind": "authored", "nodes": [each]}
    caption = pandoc.plain(each["c"]["caption"])
    return {"kind": "figure", "name": f"picture {position}", "file": Png(each["c"]["png"]), "caption": caption}


def with_numbers(block: Block, cited: Callable[[str], dict[str, str]]) -> None:
    """Turn the names of figures and tables into their numbers."""
    block["nodes"] = pandoc.mapped(
        block["nodes"], lambda n: [node("See", cited(n["c"]["see"])) if n["t"] == "See" else n]
    )


def add_html(blocks: list[Block]) -> None:
    """To each of the author's blocks. Their equations are typeset as ours are."""

    def ours(each: Node) -> list[Node]:
        if each["t"] == "See":
            return [node("RawInline", ["html", f'<a href="#{each["c"]["see"]}">{escape(each["c"]["text"])}</a>'])]
        if each["t"] == "Math":
            return [node("RawInline", ["html", equation(each["c"][1], each["c"][0]["t"] == "InlineMath")])]
        return [each]

    if authored := [block for block in blocks if block["kind"] == "authored"]:
        cut = node("RawBlock", ["html", "<!--cut-->"])
        tree = [each for block in authored for each in (*pandoc.mapped(block["nodes"], ours), cut)]
        html = pandoc.written(tree, "--to=html", "--wrap=none", "--reference-location=block").decode()
        for block, own in zip(authored, html.split("<!--cut-->")):
            block["html"] = own
