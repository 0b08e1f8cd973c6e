"""An executed notebook as a page."""

import base64
import re
from html import escape, unescape
from typing import Any
from urllib.parse import unquote

from markupsafe import Markup
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbformat import NotebookNode
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from cpue_helpers.core.exhibits import SIMULATED, Paragraph
from cpue_helpers.core.section import Record

from .rendering import equation, render

_UNCOLOURED = re.compile(r'<span class="[npw]">([^<]*)</span>')  # names, punctuation and spaces


class _Renderer(IPythonRenderer):
    def inline_math(self, body: str) -> str:
        return equation(body, True)

    def block_math(self, body: str) -> str:
        return equation(" ".join(body.split()), False)


def markdown(source: str, attachments: Any = None) -> str:
    """As HTML, with its equations typeset."""
    html = MarkdownWithMath(
        renderer=_Renderer(escape=False, exclude_anchor_links=True, attachments=attachments)
    ).render(source)
    return html.replace("<table>", '<div class="table"><table>').replace("</table>", "</table></div>")


def typeset(notebook: NotebookNode) -> None:
    """Prepare a notebook's equations, which can be done while it runs."""
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            markdown(cell.source, cell.get("attachments"))


def _output(output: NotebookNode) -> str:
    data = output.get("data", {})
    if html := data.get("text/html"):
        return f'<div class="table">{html}</div>' if re.search('class="(dataframe|simpletable)"', html) else html
    if kind := next((kind for kind in ("image/png", "image/jpeg", "image/svg+xml") if kind in data), None):
        content = base64.b64encode(data[kind].encode()).decode() if kind == "image/svg+xml" else data[kind].strip()
        described = escape(data.get("text/plain", "")[:300])
        return f'<figure><img src="data:{kind};base64,{content}" alt="{described}"></figure>'
    if marked := data.get("text/markdown") or data.get("text/latex"):
        return markdown(marked)
    return (
        ""
        if output.get("name") == "stderr"
        else f"<pre>{escape(output.get('text') or data.get('text/plain', ''))}</pre>"
    )


def _code(cell: NotebookNode) -> str:
    return _UNCOLOURED.sub(r"\1", highlight(cell.source, PythonLexer(), HtmlFormatter()))


def _blocks(notebook: NotebookNode, opening: list[str]) -> list[dict[str, Any]]:
    """Text and results in order, with some `opening` paragraphs moved to the top.

    Code that shows nothing goes together with the code that follows it.
    """
    blocks: list[dict[str, Any]] = []
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            blocks.append({"html": markdown(cell.source, cell.get("attachments"))})
        elif cell.cell_type == "code" and not {"parameters", "injected-parameters"} & set(cell.metadata.tags):
            if not (blocks and "code" in blocks[-1] and not blocks[-1]["html"]):
                blocks.append({"code": ""})
            html = "".join(map(_output, cell.outputs))
            for paragraph in opening:
                html = html.replace(paragraph, "")
            blocks[-1] |= {"code": blocks[-1]["code"] + _code(cell), "html": html}
    blocks[0]["html"] += "".join(opening)
    return blocks


def _contents(blocks: list[dict[str, Any]]) -> list[tuple[str, Markup]]:
    """Give each second-level heading an id, and list those with their headings."""
    found: list[tuple[str, Markup]] = []

    def marked(heading: re.Match) -> str:
        found.append((f"part-{len(found) + 1}", Markup(heading[1])))
        return f'<h2 id="{found[-1][0]}">{heading[1]}</h2>'

    for block in blocks:
        block["html"] = re.sub(r"<h2[^>]*>(.*?)</h2>", marked, block["html"], flags=re.DOTALL)
    return found


def question(notebook: NotebookNode) -> str:
    """A notebook's title."""
    lines = (line for cell in notebook.cells if cell.cell_type == "markdown" for line in cell.source.splitlines())
    return unescape(next((line.lstrip("# ") for line in lines if line.startswith("# ")), "An untitled notebook"))


def _unlinked(source: str) -> str:
    """A report need not hold the lab that is linked, and no link of ours leaves it."""
    source = re.sub(r"\[([^\]]+)\]\(\w+\.ipynb\)", r"\1", source)
    return re.sub(r"\[([^\]]+)\]\(https://doi\.org/([^)]+)\)", lambda to: f"{to[1]} (`doi:{unquote(to[2])}`)", source)


def lab_page(notebook: NotebookNode, study_title: str) -> bytes:
    """An executed lab. Its code is what it teaches, so only the solutions are folded away."""
    blocks = []
    for cell in notebook.cells:
        if {"injected-parameters", "written"} & set(cell.metadata.tags):
            continue
        html = (
            markdown(_unlinked(cell.source), cell.get("attachments"))
            if cell.cell_type == "markdown"
            else f'<div class="code">{_code(cell)}</div>' + "".join(map(_output, cell.outputs))
        )
        blocks.append({"html": html, "solution": "solution" in cell.metadata.tags})
    return render(
        "lab.html",
        title=question(notebook),
        study=study_title,
        blocks=blocks,
        contents=_contents(blocks),
        code_shown=True,
    )


def section_page(notebook: NotebookNode, study_title: str, settings: str, record: Record, label: str = "") -> bytes:
    """An executed notebook with its code hidden until the reader asks for it."""
    opening = [*([SIMULATED] if record.simulated else []), Paragraph(record.finding, "finding", "Finding.")]
    blocks = _blocks(notebook, [paragraph.html() for paragraph in opening])
    named = f"{label}: " if label else ""
    blocks[0]["html"] = re.sub("<h1[^>]*>", lambda tag: tag[0] + escape(named), blocks[0]["html"], count=1)
    return render(
        "section.html",
        title=named + question(notebook),
        study=study_title,
        blocks=blocks,
        contents=_contents(blocks),
        settings=settings,
    )
