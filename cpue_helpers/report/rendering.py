"""The report's HTML. Every page is one file that needs no network and no script."""

import base64
import hashlib
import re
import threading
from contextlib import suppress
from functools import cache
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import platformdirs
from markupsafe import Markup
from pygments.formatters import HtmlFormatter

from cpue_helpers.core.check_titles import title, title_and_name
from cpue_helpers.core.display import prose
from cpue_helpers.core.limits import ENOUGH_VESSELS
from cpue_helpers.core.words import significant

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"), autoescape=True, trim_blocks=True
)
_TEMPLATES.filters["prose"] = lambda text: Markup(prose(text))
_TEMPLATES.filters["capitalized"] = lambda text: text[:1].upper() + text[1:]
_TEMPLATES.filters["change"] = lambda x: (
    "unknown" if x is None else f"{x:+.0%}" if -0.9 < x < 4 else f"× {significant(1 + x, 2)}"
)
_TEMPLATES.filters |= {"check_title": title, "check_title_and_name": title_and_name}
_TEMPLATES.filters["words"] = lambda name: name.replace("_", " ")
_TEMPLATES.filters["embedded"] = lambda picture: (
    f"data:image/{picture.suffix[1:]};base64,{base64.b64encode(picture.read_bytes()).decode()}"
)
_TEMPLATES.globals["enough_vessels"] = ENOUGH_VESSELS
_TEMPLATES.globals["code_style"] = Markup(HtmlFormatter(style="friendly").get_style_defs(".highlight"))
_TYPESETTER = threading.Lock()
_FONT_SIZE = 17
_OUTLINE = re.compile(r'<symbol id="glyph-.*?</symbol>')


def _typeset(tex: str, inline: bool) -> str:
    """Typesetting is slow, so each picture is kept in the user's cache."""
    key = hashlib.sha256(repr((tex, inline, _FONT_SIZE, _typesetter())).encode()).hexdigest()
    file = platformdirs.user_cache_path("cpue_helpers") / "equations" / f"{key}.svg"
    with suppress(OSError, ValueError):
        if (svg := file.read_text(encoding="utf-8")).endswith("</svg>"):  # Another run may be writing it.
            return svg
    with _TYPESETTER:
        import ziamath

        ziamath.config.svg2, ziamath.config.precision = True, 2
        svg = ziamath.Latex(tex, size=_FONT_SIZE, inline=inline).svg()
    for name, shape in re.findall(r'<symbol id="([^"]+)"(.*?)</symbol>', svg):  # so that one name is one shape
        svg = svg.replace(f'{name}"', f'glyph-{hashlib.sha256(shape.encode()).hexdigest()[:10]}"')
    with suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(svg, encoding="utf-8")
    return svg


@cache
def _typesetter() -> list[str]:
    return [version(name) for name in ("ziamath", "ziafont", "latex2mathml")]


@cache
def equation(tex: str, inline: bool) -> str:
    """TeX as a picture that sits on the line of text."""
    try:
        svg = _typeset(tex, inline)
    except Exception:  # The typesetter has no one error for a user's TeX that it cannot read.
        return f"<code>{escape(tex)}</code>"
    _, top, _, height = map(float, re.findall(r'viewBox="([^"]+)"', svg)[0].split())
    svg = svg.replace(
        "<svg ", f'<svg role="img" aria-label="{escape(tex)}" style="vertical-align:{-(top + height):.1f}px" ', 1
    )
    return svg if inline else f'<span class="equation">{svg}</span>'


_TEMPLATES.filters["equation"] = lambda tex, inline: Markup(equation(tex, inline))


def render(template: str, **values: Any) -> bytes:
    """The outline of each letter in its equations is given once, at the end."""
    page = _TEMPLATES.get_template(template).render(**values)
    if outlines := "".join(dict.fromkeys(_OUTLINE.findall(page))):
        body, _, end = _OUTLINE.sub("", page).rpartition("</body>")
        page = (
            f'{body}<svg aria-hidden="true" width="0" height="0" style="position:absolute">{outlines}</svg></body>{end}'
        )
    return page.encode()


def retitled(page: bytes, old: str, new: str) -> bytes:
    """A section's or a lab's page, for a study that has another title."""
    return page.replace(render("back.html", study=old), render("back.html", study=new), 1)
