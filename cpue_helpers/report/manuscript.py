"""The author's Markdown, read and checked before any fit. What it asks for by name is looked up, and never run."""

import io
import json
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from cpue_helpers.core.errors import InputError, suggest
from cpue_helpers.data.reading import decoding
from cpue_helpers.data.reading.decoding import Snapshot
from cpue_helpers.methods.common import names

from . import pandoc, references
from .pandoc import Node, node

OF_STUDY = ("title", "stock", "author", "date", "indices.summary", "indices.figure", "indices.table")
_FORM = "markdown-raw_html-raw_tex-raw_attribute-native_divs-native_spans-auto_identifiers"
_ASKED = re.compile(r"\{\{([^{}\n]*)\}\}")
_MARKED = re.compile("\ue000(\\d+)\ue001")  # in its place while pandoc reads, in characters for private use
_STYLE = Path(__file__).parent / "templates" / "references.csl"


@dataclass(eq=False)
class Manuscript:
    """Pandoc's `blocks`, with nodes of our own: an `Ask` for each name, and a `Picture` for each figure."""

    path: Path
    blocks: list[Node] = field(default_factory=list)
    cited: set[str] = field(default_factory=set)  # of our own works
    entries: list[str] = field(default_factory=list)  # of the author's
    pictures: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _text_of(file: Snapshot) -> str:
    return decoding.decode(file.content, None)[0]


def read(file: Snapshot, bibliography: Snapshot | None, sections: Collection[str]) -> Manuscript:
    """Refuses every mistyped name and unknown citation at once."""
    path = file.path
    text, asked, found = re.sub("[\ue000\ue001]", "", _text_of(file)), list[str](), Manuscript(path)

    def marked(match: re.Match) -> str:
        asked.append(match[0])
        return f"\ue000{len(asked) - 1}\ue001"

    try:
        blocks = pandoc.parsed(_ASKED.sub(marked, text), _FORM)["blocks"]  # Its own metadata is not obeyed.
        works = _works(bibliography)
        cited = list(
            dict.fromkeys(each["citationId"] for cite in pandoc.found(blocks, "Cite") for each in cite["c"][0])
        )
        faults = [
            f"@{key} is not in the bibliography. {suggest(key, works)} If it is no citation, write \\@{key}."
            for key in cited
            if key not in works
        ]
        if cited and not faults:
            blocks = _with_citations(blocks, {key: works[key] for key in cited}, found)
    except pandoc.Unavailable as error:
        raise InputError(
            f"{path.name}{' or its bibliography' if bibliography else ''} was not read, as {error}"
        ) from None
    blocks = pandoc.mapped(blocks, lambda each: _with_names(each, asked))
    faults += filter(None, (_fault(each["c"], sections) for each in pandoc.found(blocks, "Ask")))
    if faults:
        raise InputError("\n".join(f"{path.name}: {fault}" for fault in dict.fromkeys(faults)))
    blocks = [_picture(each, found) or each for each in blocks]
    found.blocks = pandoc.mapped(blocks, lambda each: _harmless(each, found))
    return found


def _works(bibliography: Snapshot | None) -> dict[str, Node | None]:
    """The author's by their keys, as pandoc's metadata; and None for any other of ours."""
    meta = pandoc.parsed(_text_of(bibliography), "biblatex")["meta"] if bibliography else {}
    theirs = meta.get("references", {}).get("c", [])
    return dict.fromkeys(references.WORKS) | {each["c"]["id"]["c"]: each for each in theirs}


def _ours(key: str) -> Node:
    """Enough of one of our works for it to be cited."""
    _, year, authors, _ = references.WORKS[key]
    families = re.findall(r"(?:^|, | and )([^,]+?)(?:, (?:[A-Z]\.[ -]?)*[A-Z]\.)", authors)
    people = [node("MetaMap", {"family": node("MetaString", name)}) for name in families]
    words = {name: node("MetaString", value) for name, value in {"id": key, "issued": str(year)}.items()}
    return node("MetaMap", words | {"author": node("MetaList", people)})


def _with_citations(blocks: list[Node], works: dict[str, Node | None], found: Manuscript) -> list[Node]:
    meta = {"references": node("MetaList", [each or _ours(key) for key, each in works.items()])}
    blocks = [each for each in blocks if not (each["t"] == "Div" and each["c"][0][0] == "refs")]
    *blocks, listed = json.loads(pandoc.written(blocks, "--to=json", "--citeproc", f"--csl={_STYLE}", meta=meta))[
        "blocks"
    ]
    found.cited = {key for key, each in works.items() if each is None}
    found.entries = [pandoc.plain([each]) for each in listed["c"][1] if each["c"][0][0][4:] not in found.cited]
    return blocks


def _with_names(each: Node, asked: list[str]) -> list[Node]:
    """In code, in mathematics and in an address, the braces stay as they were typed."""
    if each["t"] == "Str":
        pieces = enumerate(_MARKED.split(each["c"]))
        return [node("Ask", asked[int(p)][2:-2].strip()) if i % 2 else node("Str", p) for i, p in pieces if p]
    if each["t"] in ("Code", "CodeBlock", "Math"):
        return [node(each["t"], [each["c"][0], _MARKED.sub(lambda match: asked[int(match[1])], each["c"][1])])]
    return [each]


def _fault(name: str, sections: Collection[str]) -> str:
    known = [*OF_STUDY, *(f"{section}.{own}" for section in sections for own in names.of_section(section))]
    section, _, own = name.partition(".")
    if name in known or (f"{section}.trend" in known and re.fullmatch(r"index\.\d{1,4}", own)):
        return ""
    if names.of_section(section) and section not in sections:
        return f"{{{{ {name} }}}} asks for the section {section}, which the study lacks. Add that, or remove this."
    if section in sections:
        return f"{{{{ {name} }}}} is not a name of {section}. {suggest(own, names.of_section(section))}"
    return f"{{{{ {name} }}}} is not a name. {suggest(name, known)}"


def _picture(block: Node, found: Manuscript) -> Node | None:
    """A picture that stands alone, in a file in or under the text's folder."""
    from PIL import Image

    images = pandoc.found([block], "Image")
    if len(images) != 1 or not (block["t"] == "Figure" or (block["t"] == "Para" and block["c"] == images)):
        return None
    _, caption, (address, _) = images[0]["c"]
    try:
        if not (file := (found.path.parent / unquote(address)).resolve()).is_relative_to(found.path.parent.resolve()):
            return None
        with Image.open(file, formats=["PNG", "JPEG"]) as image:
            image.convert("RGBA").save(png := io.BytesIO(), "png")
    except (OSError, ValueError, Image.DecompressionBombError):
        return None
    found.pictures.append(file)
    return node("Picture", {"caption": caption, "png": png.getvalue()})


def _harmless(each: Node, found: Manuscript) -> list[Node]:
    """Without attributes, raw markup, and any address that a reader's program would fetch or run."""
    kind, content = each["t"], each.get("c")
    if kind in ("Span", "Div", "Cite"):
        return each["c"][1]
    if kind == "Figure":
        return each["c"][2]
    if kind in ("RawInline", "RawBlock"):
        return [node("Code" if kind == "RawInline" else "CodeBlock", [["", [], []], each["c"][1]])]
    if kind == "Image":
        found.notes.append(
            f"{found.path.name}: The picture {each['c'][2][0][:80]} was left out. A picture must be a PNG or "
            "JPEG file in "
            "or under the folder of the text, in a paragraph of its own. Nothing is fetched."
        )
        return [node("Str", "[picture left out: "), *each["c"][1], node("Str", "]")]
    if kind == "Link" and not re.match(r"(?i)https?://|mailto:", each["c"][2][0]):
        return each["c"][1]
    return [node(kind, _without_attributes(content))]


def _without_attributes(content: object) -> object:
    """Pandoc keeps them as an id, some classes and some pairs."""
    if not isinstance(content, list):
        return content
    is_attributes = list(map(type, content)) == [str, list, list]
    return ["", [], []] if is_attributes else list(map(_without_attributes, content))
