"""Showing text in a notebook, as HTML that the report keeps."""

import base64
from html import escape
from typing import Any

from IPython.display import display

from .output import prose

BOXES = {
    "finding": "#0072B2",
    "flag": "#D55E00",
    "warning": "#B8860B",
    "verdict": "#009E73",
    "simulated": "#8a5aa8",
    "open": "#666666",
}


def show(html: str, text: str, **more: Any) -> None:
    """Display HTML, with plain text for where that cannot be shown."""
    display({"text/html": html, "text/plain": text, **more}, raw=True)


def box_html(kind: str, title: str, text: str) -> str:
    look = f"border-left:4px solid {BOXES[kind]};padding:.4em .8em;background:{BOXES[kind]}14"
    return f'<p class="{kind} mathjax_ignore" style="{look}"><b>{prose(title)}</b> {prose(text)}</p>'


def box(kind: str, title: str, text: str) -> None:
    """A paragraph set off by a coloured bar."""
    show(box_html(kind, title, text), f"{title} {text}")


def folded(title: str, html: str, text: str) -> None:
    """Something that the reader opens only if they want it."""
    show(f'<details class="more"><summary>{prose(title)}</summary>{html}</details>', f"{title}\n{text}")


def figure_html(png: bytes, caption: str) -> str:
    """A picture, with its caption as its alt text too."""
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    image = f'<img src="{source}" alt="{escape(caption)}" style="width:836px;max-width:100%;height:auto">'
    return (
        f'<figure class="mathjax_ignore" style="margin:1em 0">{image}<figcaption>{prose(caption)}</figcaption></figure>'
    )
