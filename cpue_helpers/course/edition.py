"""A lab as it is taught, with its solutions: the suite's own, or an instructor's version."""

import re
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import nbformat
from nbformat import NotebookNode

from cpue_helpers.core.errors import InputError, listing, suggest
from cpue_helpers.core.resources import lab_paths

POINTS = {"checked": 1.0, "tested": 1.0, "written": 2.0}
_CALL = re.compile(r"""(?m)^[^#\n]*?\blab\.(?:check|submit)\(\s*["']([^"'\n]+)["']""")
_NUMBERED = re.compile(r"(?m)^\*\*(\d+\w?)\.")


def tags(cell: NotebookNode) -> list[str]:
    return cell.metadata.get("tags", [])


def checked_in(cell: NotebookNode) -> list[str]:
    """The names of the exercises that a cell hands to `lab`."""
    return _CALL.findall(cell.source) if cell.cell_type == "code" else []


@dataclass(frozen=True)
class Item:
    """An exercise. `lab` checks it, or nbgrader's test cell does, or it is written, and a person reads it."""

    name: str
    kind: Literal["checked", "tested", "written"]
    points: float
    position: int  # of its cell
    asked_at: int  # the position of its question
    question: str


@dataclass
class Edition:
    name: str
    notebook: NotebookNode
    folder: Path

    @cached_property
    def is_edited(self) -> bool:
        """Whether it differs from the suite's lab in more than its seed and its outputs."""

        def content(notebook: NotebookNode) -> list[tuple]:
            return [
                (re.sub(r"(?m)^seed = \d+", "", cell.source), tags(cell), cell.metadata.get("nbgrader"))
                for cell in notebook.cells
            ]

        ours = [path for path in lab_paths() if path.stem == self.name]
        return not ours or content(nbformat.read(ours[0], 4)) != content(self.notebook)

    @cached_property
    def items(self) -> list[Item]:
        items, asked_at = [], 0
        for position, cell in enumerate(self.notebook.cells):
            graded = cell.metadata.get("nbgrader", {})
            graded = graded if graded.get("grade") or graded.get("task") else {}
            is_written = "written" in tags(cell) or bool(graded.get("solution") or graded.get("task"))
            if cell.cell_type == "markdown" and not is_written and "solution" not in tags(cell):
                asked_at = position
            text = self.notebook.cells[asked_at].source
            numbers = list(_NUMBERED.finditer(text))
            question = text[numbers[-1].start() :] if numbers else text
            if is_written:
                found = [(graded.get("grade_id") or f"written_{numbers[-1][1] if numbers else position}", "written")]
            else:
                found = [(name, "checked") for name in dict.fromkeys(checked_in(cell)) if "solution" not in tags(cell)]
                found = found or ([(graded["grade_id"], "tested")] if graded else [])
            for name, kind in found:
                points = self._points(cell, graded.get("points", POINTS[kind]))
                items.append(Item(name, kind, points, position, asked_at, question))  # type: ignore[arg-type]
        names = [item.name for item in items]
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise InputError(f"{self.name} has several exercises named {listing(repeated)}. Give each its own name.")
        return items

    def _points(self, cell: NotebookNode, default: float) -> float:
        for tag in tags(cell):
            if tag.startswith("points"):
                if not (given := re.fullmatch(r"points=(\d+(?:\.\d+)?)", tag)):
                    raise InputError(f"{self.name} has the tag {tag!r}. Write it like points=3.")
                return float(given[1])
        return float(default)

    def cells(self, solutions: bool) -> list[NotebookNode]:
        return [deepcopy(cell) for cell in self.notebook.cells if solutions or "solution" not in tags(cell)]


def _read(path: Path) -> Edition:
    try:
        notebook = nbformat.v4.upgrade(nbformat.read(path, 4))
        for cell in notebook.cells:
            if cell.cell_type == "code":  # An instructor's outputs show the answers.
                cell.outputs, cell.execution_count = [], None
    except Exception as error:  # nbformat has many errors for a damaged file.
        raise InputError(f"{path} cannot be read as a notebook ({error}). Save it again in JupyterLab.") from None
    notebook.metadata.pop("widgets", None)
    return Edition(path.stem, notebook, path.parent)


def editions(source: Path | None, chosen: list[str]) -> list[Edition]:
    """The labs of an instructor's folder, or else the suite's; all, or those whose names or numbers are `chosen`."""
    paths = lab_paths()
    if source is not None:
        paths = sorted((source / "labs" if (source / "labs").is_dir() else source).glob("*.ipynb"))
        if not paths:
            raise InputError(f"{source} holds no labs. Make a folder with `cpue init`, and edit those in its labs.")
    numbers = {path: path.stem.partition("_")[0] for path in paths}
    kept = set()
    for word in filter(None, re.split(r"[,\s]+", " ".join(chosen))):
        found = [path for path in paths if word in (path.name, path.stem) or word.zfill(2) == numbers[path]]
        found = found or [path for path in paths if word.zfill(2) == numbers[path][:2]]
        if not found:
            raise InputError(f"There is no lab {word!r}. {suggest(word, numbers.values())}")
        kept.update(found)
    return [_read(path) for path in paths if path in kept or not chosen]
