"""Sphinx's settings for the book. Its equations are typeset as pictures, so that no page needs a network."""

import re
from typing import Any

from docutils import nodes

from cpue_helpers import __version__
from cpue_helpers.report.rendering import equation

project, release = "cpue-helpers", __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # build.py has run the labs.
nb_merge_streams = True
nb_code_prompt_show, nb_code_prompt_hide = "Show solution", "Hide solution"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
add_module_names = False
default_role = "code"
html_theme, html_title = "furo", f"{project} {release}"
html_math_renderer = "pictures"
html_static_path, html_css_files = ["static"], ["book.css"]
html_copy_source = html_show_copyright = False


def _typeset(translator: Any, node: nodes.Element) -> None:
    tex = " ".join(node.astext().split())
    translator.body.append(f'<span class="typeset">{equation(tex, isinstance(node, nodes.math))}</span>')
    raise nodes.SkipNode


def _describe(app: Any, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """Our docstrings put a parameter's meaning after its colon, where napoleon expects a type."""
    lines[:] = re.sub(r"(?m)^([\w*, ]+) : ", r"\1\n    ", "\n".join(lines)).split("\n")


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _describe, priority=100)
    app.add_html_math_renderer("pictures", (_typeset, None), (_typeset, None))
