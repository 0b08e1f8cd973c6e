"""All that is kept only for the notebooks of release 1.0.0, which are users' programs.

Those notebooks also call `residuals.dependence` with a second argument, and unpack three values from `inputs.survey`.
tests/report/test_release_1.py runs them from git.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

# A name that they import, and where it now lives: a module, or a name in one.
_MOVED = {"cpue_helpers.priors": ("meta.priors", ""), "cpue_helpers.lessons.check": ("compat.exercises", "check")}
_LESSON_MARK = "# Lesson"


def forwarded(package: str, name: str) -> Any:
    """What a package's `__getattr__` gives for a name that is not its own."""
    if f"{package}.{name}" not in _MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    home, inner = _MOVED[f"{package}.{name}"]
    module = import_module(f"cpue_helpers.{home}")
    return getattr(module, inner) if inner else module


def _skip_lessons(lines: list[str]) -> list[str]:
    return [] if lines and lines[0].startswith(_LESSON_MARK) else lines


class PageWithLessons:
    """Those notebooks held their own lessons: cells that start with a comment, and explorers among them."""

    folder: Any

    def _switch_lessons(self, wanted: bool) -> None:
        from IPython.core.getipython import get_ipython

        if shell := get_ipython():
            others = [step for step in shell.input_transformers_cleanup if step is not _skip_lessons]
            shell.input_transformers_cleanup[:] = others if wanted else [*others, _skip_lessons]

    def explore(self, name: str, caption: str, draw: Callable[..., None], **controls: Any) -> None:
        from ..notebook.explorer import explorer

        self.folder.write(f"figures/{name}.png", explorer(caption, draw, controls))
