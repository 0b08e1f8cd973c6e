"""The report's HTML. Every page is one file that needs no network and no script."""

import base64
import re
import threading
from functools import cache
from html import escape
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from pygments.formatters import HtmlFormatter

from cpue_helpers.core.display import prose
from cpue_helpers.core.limits import ENOUGH_VESSELS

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
_TEMPLATES.globals["enough_vessels"] = ENOUGH_VESSELS
_TEMPLATES.globals["code_style"] = Markup(HtmlFormatter(style="friendly").get_style_defs(".highlight"))
_TYPESETTER = threading.Lock()
_FONT_SIZE = 17


@cache
def equation(tex: str, inline: bool) -> str:
    """TeX as a picture that sits on the line of text."""
    import ziamath

    ziamath.config.svg2 = False  # Each equation then carries its own outlines, and shares no ids with another.
    ziamath.config.precision = 2
    try:
        with _TYPESETTER:
            svg = ziamath.Latex(tex, size=_FONT_SIZE, inline=inline).svg()
    except Exception:  # The typesetter has no one error for a user's TeX that it cannot read.
        return f"<code>{escape(tex)}</code>"
    _, top, _, height = map(float, re.findall(r'viewBox="([^"]+)"', svg)[0].split())
    svg = svg.replace(
        "<svg ", f'<svg role="img" aria-label="{escape(tex)}" style="vertical-align:{-(top + height):.1f}px" ', 1
    )
    return svg if inline else f'<span class="equation">{svg}</span>'


_TEMPLATES.filters["equation"] = lambda tex, inline: Markup(equation(tex, inline))


def render(template: str, **values: Any) -> bytes:
    return _TEMPLATES.get_template(template).render(**values).encode()


def retitled(page: bytes, old: str, new: str) -> bytes:
    """A section's or a lab's page, for a study that has another title."""
    return page.replace(render("back.html", study=old), render("back.html", study=new), 1)
