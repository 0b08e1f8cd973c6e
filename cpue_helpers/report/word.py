"""The paper as a Word file, by pandoc. It is given a syntax tree and no markup, so text can only ever be text."""

import base64
import io
import json
import os
import re
import struct
import subprocess
import zipfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from .paper import Block, Paper

MISSING = (
    "paper.docx was not written, as the Word extra is not installed. To get it, run `pip install pypandoc-binary` (or "
    "install the suite as `.[word]`), and run the report again."
)
_TEMPLATES = Path(__file__).parent / "templates"
_WIDTH_CM, _HEIGHT_CM = 16.0, 20.0  # the most that a figure may take
_LETTERS = 92  # across a table as wide as the page
_SHORT = 22  # A table of fewer rows is kept on one page.
_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")  # in XML
_PARAGRAPHS = {"caution": "Block Text", "reference": "Bibliography", "leads": "Body Text Held"}
_PLAIN: list[Any] = ["", [], []]
Node = dict[str, Any]


class NotWritten(Exception):
    """Why there is no Word file, and what to do."""


def _node(kind: str, content: Any = None) -> Node:
    return {"t": kind} if content is None else {"t": kind, "c": content}


def _text(text: str) -> list[Node]:
    return [_node("Str", re.sub(r"\s+", " ", _ILLEGAL.sub("", text)))]


def _run(text: str) -> str:
    return f'<w:r><w:t xml:space="preserve">{escape(_ILLEGAL.sub("", text))}</w:t></w:r>'


def _field(instruction: str, shown: str) -> str:
    """Something that Word keeps up to date as the author adds to the paper."""
    return f'<w:fldSimple w:instr=" {instruction} ">{_run(shown)}</w:fldSimple>'


def _styled(style: str, *blocks: Node) -> Node:
    return _node("Div", [["", [], [["custom-style", style]]], list(blocks)])


def _inlines(pieces: list[Any]) -> Iterator[Node]:
    for piece in pieces:
        if isinstance(piece, str):
            yield from _text(piece)
        elif "math" in piece:
            yield _node("Math", [_node("InlineMath"), piece["math"]])
        else:
            yield _node("RawInline", ["openxml", _field(rf"REF {piece['see']} \h", piece["text"])])


def _caption(block: Block, mark: int) -> Node:
    number = _run(f"{block['label']} {block['series']}") + _field(
        rf"SEQ {block['label']}{block['series']} \* ARABIC", str(block["number"])
    )
    keep = "<w:keepNext/>" if block["kind"] == "table" else ""
    xml = (
        f'<w:p><w:pPr><w:pStyle w:val="Caption"/>{keep}</w:pPr><w:bookmarkStart w:id="{mark}" w:name="{block["id"]}"/>'
        f'{number}<w:bookmarkEnd w:id="{mark}"/>{_run(". " + block["caption"])}</w:p>'
    )
    return _node("RawBlock", ["openxml", xml])


def _widths(block: Block) -> list[float]:
    """Each column's share of the page: room for its longest word, and what is left by how much its cells hold."""
    columns = list(zip(block["head"], *block["rows"]))
    least = [3 + min(max(len(word) for cell in cells for word in ["", *cell.split()]), 25) for cells in columns]
    wanted = [
        max(3 + max(map(len, cells[1:])), 3 + len(cells[0]) // 2, own) - own for cells, own in zip(columns, least)
    ]
    spare = min(max(_LETTERS - sum(least), 0) / max(sum(wanted), 1), 1)
    widths = [own + spare * more for own, more in zip(least, wanted)]
    return [width / max(sum(widths), _LETTERS) for width in widths]


def _image(block: Block) -> Node:
    png = block["file"].read_bytes()
    width, height = struct.unpack(">II", png[16:24])
    size = [["width", f"{min(_WIDTH_CM, _HEIGHT_CM * width / height):.1f}cm"]]
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return _node("Image", [["", [], size], _text(block["caption"]), [source, ""]])


def _table(block: Block) -> Node:
    def row(cells: list[str], held: bool = True) -> list:
        """A row that is `held` stays on the page of the next."""
        texts = [_styled("Table Text Held" if held else "Compact", _node("Para", _text(cell or " "))) for cell in cells]
        return [_PLAIN, [[_PLAIN, _node("AlignDefault"), 1, 1, [text]] for text in texts]]

    columns = [
        [_node("AlignRight" if kind == "number" else "AlignLeft"), _node("ColWidth", width)]
        for kind, width in zip(block["kinds"], _widths(block))
    ]
    body = [[_PLAIN, 0, [], [row(cells, i < len(block["rows"]) < _SHORT) for i, cells in enumerate(block["rows"], 1)]]]
    return _node("Table", [_PLAIN, [None, []], columns, [_PLAIN, [row(block["head"])]], body, [_PLAIN, []]])


def _blocks(paper: Paper) -> Iterator[Node]:
    for name, value in paper.byline.items():
        yield _styled({"Stock": "Subtitle"}.get(name, name), _node("Para", _text(f"{name}: {value}")))
    for i, block in enumerate(paper.blocks):
        kind = block["kind"]
        if kind == "heading":
            yield _node("Header", [block["level"], _PLAIN, _text(block["text"])])
        elif kind == "paragraph":
            style = next((style for mark, style in _PARAGRAPHS.items() if block.get(mark)), "Body Text")
            yield _styled(style, _node("Para", list(_inlines(block["text"]))))
        elif kind == "list":
            yield _node("BulletList", [[_node("Para", _text(item))] for item in block["items"]])
        elif kind == "equation":
            yield _node("Para", [_node("Math", [_node("DisplayMath"), block["tex"]])])
        elif kind == "table":
            yield from (_caption(block, 10_000 + i), _table(block))
        else:
            yield from (_styled("Figure", _node("Para", [_image(block)])), _caption(block, 10_000 + i))


def _pandoc(*arguments: str, given: bytes = b"") -> bytes:
    found = find_spec("pypandoc")
    programs = sorted(Path(found.origin).parent.glob("files/pandoc*")) if found and found.origin else []
    if not (programs := [path for path in programs if path.stem == "pandoc"]):
        raise NotWritten(MISSING)
    try:  # A fixed date makes the same paper the same file.
        environment = os.environ | {"SOURCE_DATE_EPOCH": "315532800"}
        command = [str(programs[0]), "--sandbox", *arguments]
        return subprocess.run(
            command, input=given, env=environment, capture_output=True, check=True, timeout=300
        ).stdout
    except (OSError, subprocess.SubprocessError) as error:
        detail = (getattr(error, "stderr", None) or b"").decode(errors="replace").strip()[-300:] or type(error).__name__
        raise NotWritten(
            f"paper.docx was not written, as pandoc failed ({detail}). Reinstall pypandoc-binary."
        ) from None


def _finished(docx: bytes) -> bytes:
    """With our styles in place of pandoc's, on A4 pages that are numbered."""
    with zipfile.ZipFile(io.BytesIO(docx)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}

    def change(name: str, pattern: str, new: str) -> None:
        parts[name] = re.sub(pattern, lambda _: new, parts[name].decode(), flags=re.DOTALL).encode()

    ours = (_TEMPLATES / "word_styles.xml").read_text(encoding="utf-8")
    for name in re.findall(r'w:styleId="(\w+)"', ours):
        change("word/styles.xml", rf'<w:style\b[^>]*w:styleId="{name}".*?</w:style>', "")
    change("word/styles.xml", "</w:styles>", f"{ours}</w:styles>")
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
    change("word/document.xml", r' descr="data:image/png;base64,[^"]*"', "")  # Pandoc repeats each picture as text.
    change("word/document.xml", r"<w:tr>\s*<w:tc>", "<w:tr><w:trPr><w:cantSplit/></w:trPr><w:tc>")
    with zipfile.ZipFile(written := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(
                zipfile.ZipInfo(name), content, zipfile.ZIP_STORED if name.endswith(".png") else zipfile.ZIP_DEFLATED
            )
    return written.getvalue()


def document(paper: Paper) -> bytes:
    """Raises NotWritten if pandoc is missing or fails."""
    tree = json.loads(_pandoc("--from=commonmark", "--to=json"))
    tree["meta"] = {"title": _node("MetaInlines", _text(paper.title)), "lang": _node("MetaString", "en-GB")}
    tree["blocks"] = list(_blocks(paper))
    return _finished(_pandoc("--from=json", "--to=docx", "--output=-", given=json.dumps(tree).encode()))
