"""The author's Markdown, read and checked before any fit. What it asks for by name is looked up, and never run.

It stays in pandoc's syntax tree, from here to the page and the Word file.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from cpue_helpers.core.errors import InputError, listing, suggest
from cpue_helpers.data.reading import decoding
from cpue_helpers.data.reading.decoding import Snapshot
from cpue_helpers.methods.common import names

from . import bibliography, pandoc, pictures, references
from .pandoc import NO_ATTRIBUTES, SPACES, Node, node

Block = dict[str, Any]
OF_STUDY = ("title", "stock", "author", "date", "indices.summary", "indices.figure", "indices.table")
_FORM = "markdown-raw_tex-raw_attribute-native_divs-native_spans"
_ASKED = re.compile(r"\{\{([^{}]*)\}\}")
_COMMENT = re.compile(r"<!--.*?-->", re.DOTALL)
_FRONT_MATTER = re.compile(
    r"\A(?:\s|(?><!--(?s:.*?)-->))*---[ \t]*\n(?=(?:#.*\n)*[\w-]+ *:)(?:.*\n)*?(?:---|\.\.\.)[ \t]*(?:\n|\Z)"
)
_TAGS = {"sub": "Subscript", "sup": "Superscript"}


@dataclass(eq=False)
class Manuscript:
    """Each of the `blocks` is a heading, a figure or a piece of text, and has pandoc's blocks as its `nodes`."""

    path: Path
    blocks: list[Block] = field(default_factory=list)
    works: bibliography.Works = field(default_factory=dict)  # those that it cites
    pictures: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def warn(self, note: str) -> None:
        if (note := f"{self.path.name}: {note}") not in self.notes:
            self.notes.append(note)


def asked(each: Node) -> str | None:
    """The name that a node asks for, if it stands for one in double braces."""
    return each["c"][1] if each["t"] == "RawInline" and each["c"][0] == "name" else None


def read(file: Snapshot, library: Snapshot | None, sections: Collection[str]) -> Manuscript:
    """Read the author's text. All mistyped names and unknown citations are refused in one error."""
    found = Manuscript(file.path)
    try:
        tree = pandoc.parsed(_FRONT_MATTER.sub("", decoding.decode(file.content, None)[0]), _FORM)["blocks"]
        for change in (_without_comments, _with_tags, _with_names):
            tree = pandoc.relisted(tree, change)
        tree = pandoc.mapped(tree, _bare)
        works = dict.fromkeys(references.WORKS) | (bibliography.read(library) if library else {})
        cited = [each["citationId"] for cite in pandoc.found(tree, "Cite") for each in cite["c"][0]]
        faults = [
            f"@{key} is not in the bibliography. {suggest(key, works)} If it is not a citation, write \\@{key}."
            for key in cited
            if key not in works
        ]
        if faults := faults + list(_faults(tree, sections)):
            raise InputError("\n".join(f"{file.path.name}: {fault}" for fault in dict.fromkeys(faults)))
        found.works = {key: works[key] for key in cited}
        found.blocks = [_block(each, found) for each in tree]
        if found.works:  # so that nothing can fail after the fits
            bibliography.cited([block["nodes"] for block in found.blocks], [], found.works)
    except pandoc.Unavailable as error:
        raise InputError(f"{file.path.name} was not read, as {error}") from None
    _warn_of_likely_mistakes(tree, found, sections)
    return found


def _is_html(each: Node) -> bool:
    return each["t"] in ("RawInline", "RawBlock") and each["c"][0] == "html"


def _bare(each: Node) -> list[Node]:
    """A fenced division's content, and a citation without the source text that citeproc will replace."""
    if each["t"] == "Cite":
        return [node("Cite", [each["c"][0], []])]
    return each["c"][1] if each["t"] == "Div" else [each]


def _without_comments(nodes: list[Node]) -> list[Node]:
    """The nodes without HTML comments, and without the space that a comment would leave."""
    kept: list[Node] = []
    follows_comment = False
    for each in nodes:
        if _is_html(each):
            each = node(each["t"], ["html", _COMMENT.sub("", each["c"][1])])
        is_comment = _is_html(each) and not each["c"][1].strip()
        is_spare = follows_comment and each["t"] in ("Space", "SoftBreak") and (not kept or kept[-1]["t"] in SPACES)
        if not (is_comment or is_spare or each == node("Para", [])):
            kept.append(each)
        follows_comment = is_comment
    return kept


def _with_tags(nodes: list[Node]) -> list[Node]:
    """With <sub>, <sup> and <br> as pandoc's own nodes, which Word can show too."""
    kept: list[Node] = []
    for each in nodes:
        tag = each["c"][1].lower() if _is_html(each) and each["t"] == "RawInline" else ""
        opening = node("RawInline", ["html", tag.replace("/", "")])
        if re.fullmatch(r"<br ?/?>", tag):
            kept.append(node("LineBreak"))
        elif tag.startswith("</") and tag[2:-1] in _TAGS and opening in kept:
            start = kept.index(opening)
            kept[start:] = [node(_TAGS[tag[2:-1]], kept[start + 1 :])]
        else:
            kept.append(each)
    return kept


def _with_names(nodes: list[Node]) -> list[Node]:
    """With one node for each name in double braces. Pandoc has by now laid out the tables, from the text as typed."""
    kept: list[Node] = []
    for is_text, group in groupby(nodes, lambda each: each["t"] in ("Str", "Space", "SoftBreak")):
        run = list(group)
        pieces = _ASKED.split("".join(map(pandoc.letters, run))) if is_text else []
        if len(pieces) < 2:
            kept += run
            continue
        for i, piece in enumerate(pieces):
            kept += [node("RawInline", ["name", piece.strip()])] if i % 2 else pandoc.words(piece)
    return kept


def _faults(tree: list[Node], sections: Collection[str]) -> Iterator[str]:
    for each in pandoc.found(tree, "RawInline"):
        if (name := asked(each)) is not None and (fault := _fault(name, sections)):
            yield fault
    for line in pandoc.found(tree, "Para", "Plain", "Header"):
        text = "".join(map(pandoc.letters, pandoc.walk(line, without=["Code", "Math", "Note"])))
        if unclosed := re.search("<!(?:--|–|—)(.{0,40})", text):
            yield f"The comment '{unclosed[1].strip()}' has no end, and would be published. End it with -->."


def _fault(name: str, sections: Collection[str]) -> str:
    known = [*OF_STUDY, *(f"{section}.{own}" for section in sections for own in names.of_section(section))]
    section, _, own = name.partition(".")
    if name in known or (f"{section}.trend" in known and re.fullmatch(r"index\.\d{1,4}", own)):
        return ""
    if names.of_section(section) and section not in sections:
        return f"{{{{ {name} }}}} asks for the section {section}, which the study lacks. Add that, or remove this."
    if section in sections:
        return f"{{{{ {name} }}}} is not a name of {section}. {suggest(own, names.of_section(section))}"
    return f"{{{{ {name} }}}} is not a name. {suggest(name, known)} To show the braces, put them in backquotes."


def _is_prose(tex: str) -> bool:
    """Whether what stands between two dollar signs looks like words, as in "US$/kg and US$/day"."""
    if tex.startswith("/"):
        return True
    is_unbalanced = len(re.findall(r"[(\[]", tex)) != len(re.findall(r"[)\]]", tex))
    has_words = re.search(r"[^\W\d]{2} [^\W\d]{2}|^\d[\d,.]*\S* [^\W\d]{2}", " ".join(tex.split()))
    return not re.search(r"[\\=^_]", tex) and bool(is_unbalanced or has_words)


def _warn_of_likely_mistakes(tree: list[Node], found: Manuscript, sections: Collection[str]) -> None:
    """Warn of text that pandoc reads in a way that the author is unlikely to have meant."""
    for kind, tex in (each["c"] for each in pandoc.found(tree, "Math")):
        if kind["t"] == "InlineMath" and _is_prose(tex):
            found.warn(f"'${' '.join(tex.split())[:60]}$' was read as mathematics. For a dollar sign, write \\$.")
        for name in (name.strip() for name in _ASKED.findall(tex) if not _fault(name.strip(), sections)):
            found.warn(f"{{{{ {name} }}}} is inside an equation, so it was not looked up. Put it after the last $.")
    if any("{{" in each["c"] for each in pandoc.found(tree, "Str")):
        found.warn("A {{ has no }}, so it is shown as typed. In a table, a name must fit within its column.")
    tags = [tag for each in pandoc.walk(tree) if _is_html(each) for tag in re.findall(r"<(\w+)", each["c"][1])[:1]]
    if tags := [f"<{tag}>" for tag in dict.fromkeys(tags)]:
        found.warn(f"HTML is shown as text ({listing(tags)}). Use Markdown, as in *italics* and ![caption](map.png).")
    anchors = {f"#{block['name']}" for block in found.blocks if "name" in block}
    for address in (each["c"][2][0] for each in pandoc.found(tree, "Link")):
        if not bibliography.is_on_the_web(address) and _inside(address) not in anchors:
            found.warn(f"The link to {address[:80]} is shown as its text alone. Give a web address, or a heading's id.")


def _inside(address: str) -> str:
    """The address of one of the author's headings or figures, which cannot be that of any of ours."""
    return f"#own {unquote(address[1:])}" if address.startswith("#") else ""


def _block(each: Node, found: Manuscript) -> Block:
    block: Block = {"kind": "authored", "nodes": [each]}
    anchor, images = "", pandoc.found(each, "Image")
    if each["t"] == "Header":
        level, (anchor, classes, _), line = each["c"]
        block = {"kind": "heading", "level": level, "numbered": "unnumbered" not in classes}
        block["nodes"] = [node("Plain", line)]
    elif len(images) == 1 and (each["t"] == "Figure" or each == node("Para", images)):
        (own, _, pairs), description, (address, _) = images[0]["c"]
        if picture := pictures.read(found.path.parent, address, dict(pairs)):
            found.pictures.append(picture.source)
            anchor, caption = (each["c"][0][0], each["c"][1][1]) if each["t"] == "Figure" else (own, [])
            block = {"kind": "figure", "file": picture, "share": picture.share}
            block["nodes"] = caption or [node("Plain", description)]
            block["caption"] = "" if block["nodes"][0]["c"] == description else pandoc.plain(description)
    block["nodes"] = pandoc.mapped(block["nodes"], lambda own: _harmless(own, found))
    return block | ({"name": f"own {anchor}"} if anchor else {})


def _harmless(each: Node, found: Manuscript) -> list[Node]:
    """Without attributes, raw markup, and any address that a reader's program would fetch or run."""
    kind, content = each["t"], each.get("c")
    if kind == "Span":
        return each["c"][1]
    if kind == "Figure":
        return each["c"][2]
    if _is_html(each):
        text = pandoc.words(" ".join(each["c"][1].split()))
        return text if kind == "RawInline" else [node("Para", text)]
    if kind == "Image":
        found.warn(
            f"The picture {unquote(each['c'][2][0])[:80]} was left out. A picture must be a PNG or JPEG file in or "
            "under the folder of the text, in a paragraph of its own. Nothing is fetched."
        )
        return [*pandoc.words("[picture left out: "), *each["c"][1], node("Str", "]")]
    if kind == "Link" and not bibliography.is_on_the_web(address := each["c"][2][0]):
        text = each["c"][1]
        return [node(kind, [NO_ATTRIBUTES, text, [_inside(address), ""]])] if _inside(address) else text
    return [node(kind, _without_attributes(content))]


def _without_attributes(content: object) -> object:
    if not isinstance(content, list):
        return content
    is_attributes = list(map(type, content)) == [str, list, list]
    return NO_ATTRIBUTES if is_attributes else list(map(_without_attributes, content))
