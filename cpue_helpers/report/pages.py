"""The report's HTML. Every page is one file that needs no network and no script."""

import base64
import re
import threading
from functools import cache
from html import escape, unescape
from pathlib import Path
from typing import Any

import jinja2
import ziamath
from markupsafe import Markup
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbformat import NotebookNode
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from ..notebook.output import prose

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"), autoescape=True, trim_blocks=True
)
_TEMPLATES.filters["prose"] = lambda text: Markup(prose(text))
_TEMPLATES.filters["capitalized"] = lambda text: text[:1].upper() + text[1:]
_TEMPLATES.filters["change"] = lambda x: (
    "unknown" if x is None else f"{x:+.0%}" if -0.9 < x < 4 else f"× {float(f'{1 + x:.2g}'):,.10g}"
)
_TEMPLATES.filters["words"] = lambda name: name.replace("_", " ")
_TEMPLATES.filters["embedded"] = lambda png: f"data:image/png;base64,{base64.b64encode(png.read_bytes()).decode()}"
_TEMPLATES.globals["code_style"] = Markup(HtmlFormatter(style="friendly").get_style_defs(".highlight"))
_TYPESETTER = threading.Lock()
_FONT_SIZE = 17
_OPENING = ('<p class="finding ', '<p class="simulated ')  # These move to the top of a page.
ziamath.config.svg2 = False  # Each equation then carries its own outlines, and shares no ids with another.
ziamath.config.precision = 2


@cache
def equation(tex: str, inline: bool) -> str:
    """TeX as a picture that sits on the line of text."""
    with _TYPESETTER:
        svg = ziamath.Latex(tex, size=_FONT_SIZE, inline=inline).svg()
    _, top, _, height = map(float, re.findall(r'viewBox="([^"]+)"', svg)[0].split())
    svg = svg.replace(
        "<svg ", f'<svg role="img" aria-label="{escape(tex)}" style="vertical-align:{-(top + height):.1f}px" ', 1
    )
    return svg if inline else f'<span class="equation">{svg}</span>'


_TEMPLATES.filters["equation"] = lambda tex, inline: Markup(equation(tex, inline))


class _Renderer(IPythonRenderer):
    def inline_math(self, body: str) -> str:
        return equation(body, True)

    def block_math(self, body: str) -> str:
        return equation(" ".join(body.split()), False)


def _markdown(source: str) -> str:
    html = MarkdownWithMath(renderer=_Renderer(escape=False, exclude_anchor_links=True)).render(source)
    return html.replace("<table>", '<div class="table"><table>').replace("</table>", "</table></div>")


def typeset(notebook: NotebookNode) -> None:
    """Prepare a notebook's equations, which can be done while it runs."""
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            _markdown(cell.source)


def _output(output: NotebookNode) -> str:
    if "text/html" in output.get("data", {}):
        html = output.data["text/html"]
        return f'<div class="table">{html}</div>' if re.search('class="(dataframe|simpletable)"', html) else html
    return f"<pre>{escape(output.get('text') or output.get('data', {}).get('text/plain', ''))}</pre>"


def _code(cell: NotebookNode) -> str:
    return highlight(cell.source, PythonLexer(), HtmlFormatter())


def _blocks(notebook: NotebookNode) -> list[dict[str, Any]]:
    """Text and results in order. Code that shows nothing goes together with the code that follows it."""
    blocks: list[dict[str, Any]] = []
    for cell in notebook.cells:
        if {"parameters", "injected-parameters"} & set(cell.metadata.tags):
            continue
        if cell.cell_type == "markdown":
            blocks.append({"html": _markdown(cell.source)})
            continue
        if not (blocks and "code" in blocks[-1] and not blocks[-1]["html"]):
            blocks.append({"code": ""})
        blocks[-1]["code"] += _code(cell)
        shown = [_output(output) for output in cell.outputs]
        blocks[0]["html"] += "".join(html for html in shown if html.startswith(_OPENING))
        blocks[-1]["html"] = "".join(html for html in shown if not html.startswith(_OPENING))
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
    return unescape(notebook.cells[0].source.splitlines()[0].lstrip("# "))


def render(template: str, **values: Any) -> bytes:
    return _TEMPLATES.get_template(template).render(**values).encode()


def lab_page(notebook: NotebookNode, study_title: str) -> bytes:
    """An executed lab. Its code is what it teaches, so only the solutions are folded away."""
    blocks = []
    for cell in notebook.cells:
        if "injected-parameters" in cell.metadata.tags:
            continue
        html = (
            _markdown(cell.source)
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


def section_page(notebook: NotebookNode, study_title: str, settings: str) -> bytes:
    """An executed notebook with its code hidden until the reader asks for it."""
    blocks = _blocks(notebook)
    return render(
        "section.html",
        title=question(notebook),
        study=study_title,
        blocks=blocks,
        contents=_contents(blocks),
        settings=settings,
    )
