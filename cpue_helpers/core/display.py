"""Showing text in a notebook, as HTML that the report keeps."""

import base64
import re
import sys
from html import escape
from typing import Any

WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"
OURS = {"cpue_helpers": "screened"}  # the metadata of an output that a report masks, where it would withhold another
BOXES = {
    "finding": "#0072B2",
    "flag": "#D55E00",
    "warning": "#B8860B",
    "verdict": "#009E73",
    "simulated": "#8a5aa8",
    "open": "#666666",
}


def prose(text: str) -> str:
    """Text as HTML, with `backquoted` words as code."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


def in_ipython() -> bool:
    return "IPython" in sys.modules and sys.modules["IPython"].get_ipython() is not None


def show(html: str, text: str, **more: Any) -> None:
    """Display HTML in Jupyter, and plain text elsewhere."""
    if not in_ipython():
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # A Windows code page lacks β, and most letters.
        print(text.encode(encoding, "backslashreplace").decode(encoding))
        return
    from IPython.display import display

    display({"text/html": html, "text/plain": text, **more}, metadata=OURS, raw=True)


def show_widget(widget: Any, still: str, text: str) -> None:
    """One output with both forms: JupyterLab shows the widget, and a report shows the HTML."""
    show(still, text, **{WIDGET_VIEW: {"version_major": 2, "version_minor": 0, "model_id": widget.model_id}})


def box_html(kind: str, title: str, text: str) -> str:
    look = f"border-left:4px solid {BOXES[kind]};padding:.4em .8em;background:{BOXES[kind]}14"
    return f'<p class="{kind} mathjax_ignore" style="{look}"><b>{prose(title)}</b> {prose(text)}</p>'


def box(kind: str, title: str, text: str) -> None:
    """A paragraph set off by a coloured bar."""
    show(box_html(kind, title, text), f"{title} {text}")


def folded_html(title: str, html: str) -> str:
    """Something that the reader opens only if they want it."""
    return f'<details class="more"><summary>{prose(title)}</summary>{html}</details>'


def figure_html(png: bytes, caption: str) -> str:
    """A picture, with its caption as its alt text too."""
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    image = f'<img src="{source}" alt="{escape(caption)}" style="width:836px;max-width:100%;height:auto">'
    return (
        f'<figure class="mathjax_ignore" style="margin:1em 0">{image}<figcaption>{prose(caption)}</figcaption></figure>'
    )
