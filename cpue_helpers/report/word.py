"""The paper as a Word file, by pandoc. It is given a syntax tree and no markup, so text can only ever be text."""

import base64
import io
import re
import tempfile
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from PIL import Image

from cpue_helpers.data.reading.decoding import Snapshot

from . import pandoc
from .manuscript import Block
from .pandoc import NO_ATTRIBUTES as _PLAIN
from .pandoc import Node, node
from .paper import Paper
from .pictures import WIDTH_CM

_TEMPLATES = Path(__file__).parent / "templates"
_HEIGHT_CM = 20.0  # the most that a figure may take
_LETTERS = 92  # across a table as wide as the page
_SHORT = 22  # A table of fewer rows is kept on one page.
_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")  # in XML
_PARAGRAPHS = {"caution": "Caution", "leads": "Body Text Held"}


def _text(text: str) -> list[Node]:
    return [node("Str", re.sub(r"\s+", " ", _ILLEGAL.sub("", text)))]


def _run(text: str) -> str:
    return f'<w:r><w:t xml:space="preserve">{escape(_ILLEGAL.sub("", text))}</w:t></w:r>'


def _field(instruction: str, shown: str) -> str:
    """Something that Word keeps up to date as the author adds to the paper."""
    return f'<w:fldSimple w:instr=" {instruction} ">{_run(shown)}</w:fldSimple>'


def _styled(style: str, *blocks: Node) -> Node:
    return node("Div", [["", [], [["custom-style", style]]], list(blocks)])


def _inlines(pieces: list[Any]) -> Iterator[Node]:
    for piece in pieces:
        if isinstance(piece, str):
            yield from _text(piece)
        elif "math" in piece:
            yield node("Math", [node("InlineMath"), piece["math"]])
        else:
            yield node("RawInline", ["openxml", _field(rf"REF {piece['see']} \h", piece["text"])])


def _of_author(each: Node) -> list[Node]:
    if each["t"] == "See":
        return list(_inlines([each["c"]]))
    if each["t"] in ("BulletList", "OrderedList", "DefinitionList"):  # A tight list would get a table's small type.
        return pandoc.mapped([each], lambda own: [node("Para", own["c"]) if own["t"] == "Plain" else own])
    return [each]


def _line(block: Block, key: str = "text") -> list[Node]:
    """A title, heading, caption or reference: the author's, or else our own text."""
    return pandoc.mapped(block["nodes"][0]["c"], _of_author) if "nodes" in block else _text(block[key])


def _caption(block: Block, mark: int) -> Node:
    number = _run(f"{block['label']} {block['series']}") + _field(
        rf"SEQ {block['label']}{block['series']} \* ARABIC", str(block["number"])
    )
    label = f'<w:bookmarkStart w:id="{mark}" w:name="{block["id"]}"/>{number}<w:bookmarkEnd w:id="{mark}"/>'
    if "nodes" in block:
        return _styled("Caption", node("Para", [node("RawInline", ["openxml", label]), *_text(". "), *_line(block)]))
    keep = "<w:keepNext/>" if block["kind"] == "table" else ""
    xml = f'<w:p><w:pPr><w:pStyle w:val="Caption"/>{keep}</w:pPr>{label}{_run(". " + block["caption"])}</w:p>'
    return node("RawBlock", ["openxml", xml])


def _widths(block: Block) -> list[float]:
    """Each column's share of the page: room for its longest word, and what is left by how much its cells hold."""
    columns = list(zip(block["head"], *block["rows"]))
    longest = [max(len(word) for cell in cells for word in ["", *cell.split()]) for cells in columns]
    least = [3 + min(1.2 * letters, 25) for letters in longest]  # A reader without our font gets a wider one.
    wanted = [
        max(3 + max(map(len, cells[1:])), 3 + len(cells[0]) // 2, own) - own for cells, own in zip(columns, least)
    ]
    spare = min(max(_LETTERS - sum(least), 0) / max(sum(wanted), 1), 1)
    widths = [own + spare * more for own, more in zip(least, wanted)]
    return [width / max(sum(widths), _LETTERS) for width in widths]


def _image(block: Block) -> Node:
    content = block["file"].read_bytes()
    image = Image.open(io.BytesIO(content))
    width = min(block.get("share", 1) * WIDTH_CM, _HEIGHT_CM * image.width / image.height)
    size = [["width", f"{width:.2f}cm"]]
    source = f"data:{image.get_format_mimetype()};base64,{base64.b64encode(content).decode()}"
    return node("Image", [["", [], size], _text(block["caption"]), [source, ""]])


def _table(block: Block) -> Node:
    def row(cells: list[str], held: bool = True) -> list:
        """A row that is `held` stays on the page of the next."""
        texts = [_styled("Table Text Held" if held else "Compact", node("Para", _text(cell or " "))) for cell in cells]
        return [_PLAIN, [[_PLAIN, node("AlignDefault"), 1, 1, [text]] for text in texts]]

    columns = [
        [node("AlignRight" if kind == "number" else "AlignLeft"), node("ColWidth", width)]
        for kind, width in zip(block["kinds"], _widths(block))
    ]
    body = [[_PLAIN, 0, [], [row(cells, i < len(block["rows"]) < _SHORT) for i, cells in enumerate(block["rows"], 1)]]]
    return node("Table", [_PLAIN, [None, []], columns, [_PLAIN, [row(block["head"])]], body, [_PLAIN, []]])


def _blocks(paper: Paper) -> Iterator[Node]:
    for name, value in paper.byline.items():
        yield _styled({"Stock": "Subtitle"}.get(name, name), node("Para", _text(f"{name}: {value}")))
    for i, block in enumerate(paper.blocks):
        kind = block["kind"]
        if kind == "heading":
            number = _text(f"{block['number']} ") if "number" in block else []
            yield node("Header", [block["level"], [block["id"], [], []], number + _line(block)])
        elif kind == "reference":
            yield _styled("Bibliography", node("Para", _line(block)))
        elif kind == "paragraph":
            style = next((style for mark, style in _PARAGRAPHS.items() if block.get(mark)), "Body Text")
            yield _styled(style, node("Para", list(_inlines(block["text"]))))
        elif kind == "authored":
            yield from pandoc.mapped(block["nodes"], _of_author)
        elif kind == "list":
            yield node("BulletList", [[node("Para", _text(item))] for item in block["items"]])
        elif kind == "equation":
            yield node("Para", [node("Math", [node("DisplayMath"), block["tex"]])])
        elif kind == "table":
            yield from (_caption(block, 10_000 + i), _table(block))
        else:
            yield from (_styled("Figure", node("Para", [_image(block)])), _caption(block, 10_000 + i))


def _styles(styles: str, template: Snapshot | None) -> str:
    """With ours in place of pandoc's, but not of a template's."""
    theirs = ""
    if template:
        with zipfile.ZipFile(io.BytesIO(template.content)) as archive:
            theirs = archive.read("word/styles.xml").decode().casefold()
    ours = (_TEMPLATES / "word_styles.xml").read_text(encoding="utf-8")
    for style in re.findall(r"<w:style\b.*?</w:style>", ours, flags=re.DOTALL):
        name, key = (re.findall(pattern, style)[0] for pattern in (r'<w:name w:val="[^"]*"', r'w:styleId="\w+"'))
        if name.casefold() not in theirs:
            styles = re.sub(rf"<w:style\b[^>]*{key}.*?</w:style>", "", styles, flags=re.DOTALL)
            styles = styles.replace("</w:styles>", f"{style}</w:styles>")
    return styles


def _change(parts: dict[str, bytes], name: str, pattern: str, new: str) -> None:
    parts[name] = re.sub(pattern, lambda _: new, parts[name].decode(), flags=re.DOTALL).encode()


def _set_pages(parts: dict[str, bytes]) -> None:
    """A4, and numbered."""
    change = partial(_change, parts)
    parts["word/footer1.xml"] = (_TEMPLATES / "word_footer.xml").read_bytes()
    office = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = f'<Relationship Id="rIdFooter" Type="{office}/footer" Target="footer1.xml"/>'
    change("word/_rels/document.xml.rels", "</Relationships>", f"{link}</Relationships>")
    kind = "application/vnd.openxmlformats-officedocument.wordprocessingml.footer+xml"
    change("[Content_Types].xml", "</Types>", f'<Override PartName="/word/footer1.xml" ContentType="{kind}"/></Types>')
    margins = " ".join(f'w:{side}="1417"' for side in ("top", "right", "bottom", "left"))
    section = (
        '<w:sectPr><w:footerReference w:type="default" r:id="rIdFooter"/><w:pgSz w:w="11906" w:h="16838"/>'
        f'<w:pgMar {margins} w:header="708" w:footer="708" w:gutter="0"/></w:sectPr></w:body>'
    )
    change("word/document.xml", r"(<w:sectPr\s*/>|<w:sectPr>.*?</w:sectPr>)?\s*</w:body>", section)


def _finished(docx: bytes, template: Snapshot | None) -> bytes:
    """A template keeps its own styles, page size, headers and footers."""
    with zipfile.ZipFile(io.BytesIO(docx)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    change, styles = partial(_change, parts), _styles(parts["word/styles.xml"].decode(), template)
    parts["word/styles.xml"] = styles.encode()
    if not template:
        _set_pages(parts)
    elif caption := re.search(
        r'(?i)w:styleId="(\w+)"[^>]*>\s*<w:name w:val="caption"', styles
    ):  # Word may translate ids.
        change("word/document.xml", '<w:pStyle w:val="Caption"', f'<w:pStyle w:val="{caption[1]}"')
    change("word/document.xml", r' descr="data:image/\w+;base64,[^"]*"', "")  # Pandoc repeats each picture as text.
    change("word/document.xml", r"<w:tr>\s*<w:tc>", "<w:tr><w:trPr><w:cantSplit/></w:trPr><w:tc>")
    with zipfile.ZipFile(written := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(
                zipfile.ZipInfo(name), content, zipfile.ZIP_STORED if name.endswith(".png") else zipfile.ZIP_DEFLATED
            )
    return written.getvalue()


def document(paper: Paper, template: Snapshot | None = None) -> bytes:
    """Raises pandoc.Unavailable if that is missing or fails."""
    meta = {"title": node("MetaInlines", _text(paper.title)), "lang": node("MetaString", "en-GB")}
    if own := paper.own_title:
        meta["subtitle" if own["is_subtitle"] else "title"] = node("MetaInlines", _line(own))
    options = ["--to=docx", "--output=-"]
    with tempfile.TemporaryDirectory() as scratch:
        if template:
            (Path(scratch) / "template.docx").write_bytes(template.content)
            options.append(f"--reference-doc={Path(scratch) / 'template.docx'}")
        return _finished(pandoc.written(list(_blocks(paper)), *options, meta=meta), template)
