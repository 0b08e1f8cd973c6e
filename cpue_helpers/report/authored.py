"""The author's text in the paper: its live numbers and cross-references, its hidden labels, and its HTML."""

import re
from collections.abc import Mapping
from html import escape
from itertools import accumulate, groupby

from cpue_helpers.core.masking import HIDDEN, Mask

from . import pandoc
from .manuscript import Block, asked
from .pandoc import NO_ATTRIBUTES, Node, node
from .rendering import equation

UNAVAILABLE = "[not available]"
_BLOCKS = ("Para", "Plain", "Header", "LineBlock", "DefinitionList")  # those that hold lines of text
_CUT = "<!--cut-->"


def filled(blocks: list[Block], values: Mapping[str, str], exhibits: set[str]) -> tuple[list[Block], list[str]]:
    """A copy with the `values` put in, and a link to any of the paper's `exhibits`. Also the names that it lacks."""
    lacking = list[str]()

    def answered(each: Node) -> list[Node]:
        if (name := asked(each)) is None:
            return [each]
        if (exhibit := name.replace(".", " ")) in exhibits:
            return [node("Link", [NO_ATTRIBUTES, [], [f"#{exhibit}", ""]])]
        lacking.extend([] if name in values else [name])
        return pandoc.words(values.get(name, UNAVAILABLE))

    blocks = [block | {"nodes": pandoc.mapped(block["nodes"], answered)} for block in blocks]
    return blocks, list(dict.fromkeys(lacking))


def with_numbers(nodes: list[Node], targets: Mapping[str, dict[str, str]]) -> list[Node]:
    """With each link inside the paper pointing at its target. One that has no text shows the target's number."""

    def pointed(each: Node) -> list[Node]:
        if each["t"] != "Link" or not each["c"][2][0].startswith("#"):
            return [each]
        _, text, (address, _) = each["c"]
        if not (target := targets.get(address[1:])):
            return text
        if not text and not target["see"].startswith("heading"):
            return [node("See", target)]
        return [node("Link", [NO_ATTRIBUTES, text or pandoc.words(target["text"]), [f"#{target['see']}", ""]])]

    return pandoc.mapped(nodes, pointed)


def masked(nodes: list[Node], mask: Mask) -> list[Node]:
    """A copy without hidden labels, which may run over several words, in and out of italics or links."""

    def without_labels(line: list[Node]) -> list[Node]:
        for _, run in groupby(line, lambda each: each["t"] in ("Str", *pandoc.SPACES)):
            _hide([each for each in run if each["t"] != "Math"], mask)
        _hide(list(pandoc.walk(line, without=["Note", "Math", *_BLOCKS])), mask)
        return line

    return pandoc.relisted(nodes, without_labels)


def _hide(nodes: list[Node], mask: Mask) -> None:
    """Mask the text that some nodes spell together, and change only those that hold a part of a label."""
    texts = list(map(pandoc.letters, nodes))
    text = "".join(texts)
    if (shown := mask.text(text)) == text:
        return
    labels = re.fullmatch("(.+?)".join(map(re.escape, shown.split(HIDDEN))), text, re.DOTALL)
    assert labels
    characters = list(text)
    for start, end in labels.regs[1:]:
        characters[start:end] = [HIDDEN, *[""] * (end - start - 1)]
    for each, old, end in zip(nodes, texts, accumulate(map(len, texts))):
        if (new := "".join(characters[end - len(old) : end])) != old:
            each.update(node("Str", new))


def _for_html(each: Node) -> list[Node]:
    """The author's equations are typeset as ours are, and a wide table scrolls."""
    if each["t"] == "See":
        return [node("RawInline", ["html", f'<a href="#{each["c"]["see"]}">{escape(each["c"]["text"])}</a>'])]
    if each["t"] == "Math":
        return [node("RawInline", ["html", equation(each["c"][1], each["c"][0]["t"] == "InlineMath")])]
    return [node("Div", [["", ["table"], []], [each]])] if each["t"] == "Table" else [each]


def _unlinked(each: Node) -> list[Node]:
    if each["t"] == "See":
        return pandoc.words(each["c"]["text"])
    return [] if each["t"] == "Note" else each["c"][1] if each["t"] == "Link" else [each]


def _element(block: Block) -> list[Node]:
    if block["kind"] == "title" and block["is_subtitle"]:
        return [node("Div", [["", ["subtitle"], []], block["nodes"]])]
    if block["kind"] == "title":
        return [node("Header", [1, NO_ATTRIBUTES, block["nodes"][0]["c"]])]
    if block["kind"] == "heading":
        number = pandoc.words(f"{block['number']} ") if "number" in block else []
        tag, style = f"h{block['level'] + 1}", ' class="new-page"' if block.get("new_page") else ""
        opening, closing = (
            node("RawInline", ["html", each]) for each in (f'<{tag} id="{block["id"]}"{style}>', f"</{tag}>")
        )
        return [node("Plain", [opening, *number, *block["nodes"][0]["c"], closing])]
    return block["nodes"]


def add_html(blocks: list[Block]) -> None:
    """To each block that has nodes. A heading also gets its text for the contents, and a picture its description."""
    wanted = []
    for block in (block for block in blocks if "nodes" in block):
        wanted.append((block, "html", _element(block)))
        if block["kind"] == "heading":
            wanted.append((block, "link_html", pandoc.mapped(block["nodes"], _unlinked)))
        if block["kind"] == "figure":
            block["caption"] = block["caption"] or pandoc.plain(pandoc.mapped(block["nodes"], _unlinked))
    if wanted:
        cut = node("RawBlock", ["html", _CUT])
        tree = [each for _, _, nodes in wanted for each in (*pandoc.mapped(nodes, _for_html), cut)]
        html = pandoc.written(tree, "--to=html", "--wrap=none", "--eol=lf", "--reference-location=block").decode()
        for (block, key, _), own in zip(wanted, html.split(_CUT)):
            block[key] = own.strip()
