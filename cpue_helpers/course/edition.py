"""A lab as it is taught, with its solutions: the suite's own, or an instructor's version."""

import re
from copy import deepcopy
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Literal

import nbformat
from nbformat import NotebookNode

from cpue_helpers.core.errors import InputError, listing, suggest
from cpue_helpers.core.resources import lab_paths

POINTS = {"checked": 1.0, "tested": 1.0, "written": 2.0}
_CALL = re.compile(r"""(?m)^[^#\n]*?\blab\.(?:check|submit)\(\s*["']([^"'\n]+)["']""")
_MADE = re.compile(r"""\bLab\(\s*["'](\w+)["']""")
_NUMBERED = re.compile(r"(?m)^\*\*(\d+\w?)\.")


def tags(cell: NotebookNode) -> list[str]:
    return cell.metadata.get("tags", [])


def checked_in(cell: NotebookNode) -> list[str]:
    """The names of the exercises that a cell hands to `lab`."""
    return _CALL.findall(cell.source) if cell.cell_type == "code" else []


def common_text(cell: NotebookNode) -> str:
    """A cell's text, without what differs between the copies of a class."""
    text = re.sub(r"(?m)^seed = \d+|, edited=\[.*?\]", "", cell.source)
    return text.replace("lab.submit(", "lab.check(").strip()


def with_edited(source: str, edited: list[str]) -> str:
    """A cell's code, with the argument `edited` added to any call of `Lab`."""
    return _MADE.sub(lambda made: f"{made[0]}, edited={edited!r}", source) if edited else source


def _is_solution(cell: NotebookNode) -> bool:
    return "solution" in tags(cell) or bool(cell.metadata.get("nbgrader", {}).get("solution"))


@dataclass(frozen=True)
class Item:
    """An exercise: `checked` by the lab, `tested` by an nbgrader cell, or `written`, for the instructor to read."""

    name: str
    kind: Literal["checked", "tested", "written"]
    points: float
    position: int  # of its cell
    asked_at: int  # the position of its question
    question: str
    title: str


@dataclass
class Edition:
    name: str
    notebook: NotebookNode
    folder: Path

    @cached_property
    def base(self) -> str:
        """The name that the notebook passes to `Lab`. A renamed copy of a lab still has the original's."""
        made = (_MADE.search(cell.source) for cell in self.notebook.cells if cell.cell_type == "code")
        return next((each[1] for each in made if each), self.name)

    @cached_property
    def _original(self) -> "Edition | None":
        return next((_read(path) for path in lab_paths() if path.stem == self.base), None)

    def _working(self, item: Item) -> list[NotebookNode]:
        """The cells of code between an exercise's check and the last check before its question."""
        start = max((each.position for each in self.items if each.position < item.asked_at), default=item.asked_at)
        return [cell for cell in self.notebook.cells[start + 1 : item.position] if cell.cell_type == "code"]

    def _code(self, item: Item, solutions: bool) -> list[str]:
        """The code from an exercise's question to its check, and what is handed to the check."""
        *cells, check = self.notebook.cells[item.asked_at : item.position + 1]
        code = [
            common_text(cell) for cell in cells if cell.cell_type == "code" and (solutions or not _is_solution(cell))
        ]
        return [*code, ",".join(common_text(check).split(",")[:2]).rstrip(")")]

    @cached_property
    def edited_exercises(self) -> list[str]:
        """The names of the exercises whose code differs from the suite's. They are marked by their own solutions."""
        original, edited = self._original, []
        ours = {item.name: item for item in original.items} if original else {}
        for item in (each for each in self.items if each.kind == "checked"):
            solved = any(map(_is_solution, self._working(item)))
            was = original._code(ours[item.name], solved) if original and item.name in ours else None
            if was != self._code(item, solved):
                edited.append(item.name)
        return edited

    def refuse_leaks(self) -> None:
        """Raise an error if a solution could reach the students because its tag is misspelt or missing."""
        for at, cell in enumerate(self.notebook.cells, 1):
            for tag in tags(cell):
                word, equals, value = tag.partition("=")
                known = ["solution", "written", "points", "parameters"]
                meant = get_close_matches(word.strip().casefold(), known, 1, 0.8)
                meant = meant or ["solution"] * bool(re.search(r"(?i)solu|answer|^sol$|^key$", word))
                if meant and word != meant[0] and tag != "injected-parameters":
                    raise InputError(
                        f"{self.name}, cell {at}, has the tag {tag!r}, which does nothing. "
                        f"Write it as {meant[0] + equals + value.strip()!r}, or remove it."
                    )
        for item in self.items:
            if item.name in self.edited_exercises and not any(map(_is_solution, self._working(item))):
                raise InputError(
                    f"{self.name} checks {item.name!r}, but no cell of code before that check has the tag `solution`. "
                    "Tag the cell that holds your answer, or every student would be given it."
                )

    @cached_property
    def is_edited(self) -> bool:
        """Whether it differs from the suite's lab in more than its seed and its outputs."""

        def content(notebook: NotebookNode) -> list[tuple]:
            return [
                (re.sub(r"(?m)^seed = \d+", "", cell.source), tags(cell), cell.metadata.get("nbgrader"))
                for cell in notebook.cells
            ]

        ours = self._original
        return not ours or ours.name != self.name or content(ours.notebook) != content(self.notebook)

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
                title = f"Exercise {numbers[-1][1]}" if numbers else name.replace("_", " ")
                title = "Written answer" if not numbers and name == f"written_{position}" else title
                items.append(Item(name, kind, points, position, asked_at, question, title))  # type: ignore[arg-type]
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
    """The labs in the folder `source`, or the suite's if it is None. `chosen` selects some by name or number."""
    paths = lab_paths()
    if source is not None:
        paths = sorted((source / "labs" if (source / "labs").is_dir() else source).glob("*.ipynb"))
        if not paths:
            raise InputError(f"{source} holds no labs. Make a folder with `cpue init`, and edit its folder labs.")
    kept = named(chosen, [path.stem for path in paths])
    return [_read(path) for path in paths if path.stem in kept or not chosen]


def named(chosen: list[str], labs: list[str]) -> list[str]:
    """The full names of the labs that `chosen` gives by name or by number."""
    numbers, kept = {lab: lab.partition("_")[0] for lab in labs}, []
    for word in filter(None, re.split(r"[,\s]+", " ".join(chosen))):
        found = [lab for lab in labs if word in (lab, f"{lab}.ipynb") or word.zfill(2) == numbers[lab]]
        found = found or [lab for lab in labs if word.zfill(2) == numbers[lab][:2]]
        if not found:
            raise InputError(f"There is no lab {word!r}. {suggest(word, numbers.values())}")
        kept += found
    return kept
