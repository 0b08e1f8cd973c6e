"""One student's copy of one lab, as it was handed in."""

import json
import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell

from cpue_helpers.core.errors import listing

from .edition import Edition, Item, checked_in, common_text, tags

STAMP = "cpue_edited"  # in the metadata of a copy of an instructor's version
_LARGEST = 50_000_000  # bytes of a file that is read or copied
_UNREADABLE = (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError)
_SKIPPED = {"__MACOSX", "__pycache__", "node_modules", "site-packages"}


def _files(folder: Path) -> Iterator[Path]:
    """The files in a folder and below it, except hidden files and links, which could point anywhere."""
    for path in sorted(folder.iterdir()):
        if not (path.name.startswith(".") or path.name in _SKIPPED or path.is_symlink()):
            if path.is_dir():
                yield from _files(path)
            elif path.is_file():
                yield path


def copy_files(folder: Path, target: Path) -> None:
    for path in _files(folder):
        if path.stat().st_size <= _LARGEST:
            (copy := target / path.relative_to(folder)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)


def _cells(path: Path) -> tuple[list[NotebookNode], bool]:
    """A notebook's cells, reduced to their text and ids; and whether it is a copy of an instructor's version."""
    if path.stat().st_size > _LARGEST:
        raise ValueError("it is too large")
    notebook, cells = json.loads(path.read_text(encoding="utf-8-sig")), []
    for found in notebook["cells"]:
        cell = (new_code_cell if found["cell_type"] == "code" else new_markdown_cell)("".join(found["source"]))
        cell.metadata["was"] = str(found.get("id"))
        cells.append(cell)
    return cells, bool(notebook.get("metadata", {}).get(STAMP))


@dataclass
class Submission:
    """`problem` says why there is nothing to run. `others` are further copies of the lab, with work in them."""

    edition: Edition
    folder: Path | None
    path: Path | None = None
    cells: list[NotebookNode] = field(default_factory=list)
    problem: str = ""
    is_of_edited: bool = False
    others: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        name = f"{self.edition.name}.ipynb"
        if self.folder is None:
            self.problem = "No folder was handed in."
            return
        try:
            notebooks = [path for path in _files(self.folder) if path.suffix == ".ipynb"]
            # An analysis notebook beside the folder `labs` may have the same name as a lab.
            named = [path for path in notebooks if path.name == name and not (path.parent / "labs").is_dir()]
            self.path = min(named, key=lambda path: (path.parent.name != "labs", len(path.parts)), default=None)
            self.others = [path.name for path in notebooks if path != self.path and self._is_worked_copy(path)]
            if self.path:
                self.cells, self.is_of_edited = _cells(self.path)
            elif self.others:
                renamed = f"It seems to have been renamed {listing(self.others)}; rename it back to have it marked."
                self.problem = f"There is no labs/{name}. {renamed}"
            else:
                self.problem = f"There is no labs/{name}."
        except _UNREADABLE as error:
            self.problem = f"{name} cannot be read as a notebook ({str(error)[:100]})."

    def _has_work(self, cells: list[NotebookNode]) -> bool:
        handed_out = {"", *map(common_text, self.edition.cells(solutions=False))}
        return any(common_text(cell) not in handed_out for cell in cells)

    @property
    def is_untouched(self) -> bool:
        """Whether it has nothing that was not handed out."""
        return not self._has_work(self.cells)

    def _is_worked_copy(self, path: Path) -> bool:
        """Whether a notebook is a copy of this lab with work in it. A file with another lab's name is not."""
        name = self.edition.name
        if path.stem != name and (self.edition.folder / path.name).exists():
            return False
        with suppress(*_UNREADABLE):
            sign = f'Lab(\\"{self.edition.base}\\"'.encode()
            if path.stem.startswith(f"{name}-Copy") or (path.stat().st_size <= _LARGEST and sign in path.read_bytes()):
                return self._has_work(_cells(path)[0])
        return False

    def lacks(self, item: Item) -> bool:
        """Whether it has no trace of an exercise, as when that was added after the copy was handed out."""
        originals = self.edition.notebook.cells[item.asked_at : item.position + 1]
        is_checked = any(item.name in checked_in(cell) for cell in self.cells)
        return not is_checked and all(self._find(cell) is None for cell in originals)

    def _find(self, original: NotebookNode) -> int | None:
        """The position in this copy of one of the lab's cells, found by its id or else by its text."""
        by_id = (i for i, cell in enumerate(self.cells) if cell.metadata.get("was") == original.get("id"))
        by_text = (i for i, cell in enumerate(self.cells) if cell.source == original.source and original.source)
        is_unique = sum(cell.source == original.source for cell in self.edition.notebook.cells) == 1
        return next(by_id, next(by_text, None) if is_unique else None)

    def _next(self, position: int) -> int:
        """The position in this copy of the lab's first cell after `position` that the student has not deleted."""
        found = map(self._find, self.edition.notebook.cells[position + 1 :])
        return next((at for at in found if at is not None), len(self.cells))

    def restore(self, item: Item) -> NotebookNode:
        """The cell that decides an exercise. A lost check is put back, and a test is replaced by the instructor's."""
        original = deepcopy(self.edition.notebook.cells[item.position])
        original.metadata["was"] = original.get("id")
        at = self._find(original)
        if item.kind == "tested" and at is not None:
            self.cells[at] = original
            return original
        checking = [i for i, cell in enumerate(self.cells) if item.name in checked_in(cell)]
        if item.kind == "checked" and checking:
            return self.cells[at if at is not None and at in checking else checking[-1]]
        self.cells.insert(self._next(item.position) if at is None else at + 1, original)
        return original

    def written(self, item: Item) -> str:
        """All that the student put between a question and the next.

        Text counts as the student's unless the lab has a cell with that text. So if a written question is reworded,
        its old wording becomes part of the answer in every copy that was handed out before.
        """
        originals = self.edition.notebook.cells
        starts = (self._find(originals[position]) for position in range(item.asked_at, item.position + 1))
        if (start := next((at for at in starts if at is not None), None)) is None:
            return ""
        last = item.position
        while last + 1 < len(originals) and "solution" in tags(originals[last + 1]):
            last += 1
        given = {cell.source.strip() for cell in self.edition.cells(solutions=False)} | {"YOUR ANSWER HERE"}
        return "\n\n".join(
            cell.source.strip() for cell in self.cells[start : self._next(last)] if cell.source.strip() not in given
        )

    def other_seed(self, assigned: int) -> str:
        """A seed other than the `assigned` one that the notebook sets, or an empty string."""
        set_to = [seed for cell in self.cells for seed in re.findall(r"(?m)^seed\s*=\s*(\d{1,30})\b", cell.source)]
        return next((seed for seed in set_to if int(seed) != assigned), "")
