"""`cpue init --class`: a working folder for each student."""

import re
from contextlib import closing
from copy import deepcopy
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from cpue_helpers.core.errors import InputError
from cpue_helpers.lessons.lab import exercises
from cpue_helpers.lessons.marking import Choice
from cpue_helpers.report import starter
from cpue_helpers.report.fork_server import ForkServer

from . import roster
from .edition import Edition, checked_in, editions, with_edited
from .roster import Student
from .submission import STAMP, Submission


def _rehearsed(edited: list[Edition], student: Student) -> dict[str, list[str]]:
    """Run each edited lab with its solutions. Returns its exercises that the suite's own checks no longer fit."""
    from .examiner import Work, examiner
    from .running import Limits

    with closing(ForkServer()) as source, examiner(source, 1, Limits(120, 4), "", []) as marker:
        verdicts = {each.name: marker.verdicts(each, [Work(student, Submission(each, None))]) for each in edited}
    return {
        lab: [name for (_, name), verdict in found.items() if not verdict["is_ours"]] for lab, found in verdicts.items()
    }


def _released(edition: Edition) -> NotebookNode:
    """The lab's notebook without nbgrader's solution regions, hidden tests and mark schemes."""
    from nbgrader import preprocessors as steps

    notebook = deepcopy(edition.notebook)
    notebook.metadata[STAMP] = True
    try:
        for step in (steps.CheckCellMetadata, steps.ClearSolutions, steps.ClearHiddenTests, steps.ClearMarkScheme):
            notebook, _ = step().preprocess(notebook, {})
        return steps.LockCells().preprocess(notebook, {})[0]
    except Exception as error:  # nbgrader has no one error for a cell that is wrongly set up.
        raise InputError(f"nbgrader cannot prepare {edition.name}: {error}") from None


def _for_class(edition: Edition, unfit: list[str]) -> NotebookNode:
    """The notebook for a class. Multiple-choice checks only note the answer, or a student could try every choice."""
    notebook = _released(edition) if edition.is_edited else deepcopy(edition.notebook)
    unchecked = {*unfit, *(name for name, each in exercises(edition.base).items() if isinstance(each, Choice))}
    for cell in (each for each in notebook.cells if each.cell_type == "code"):
        cell.source = with_edited(cell.source, [name for name in unfit if name in exercises(edition.base)])
        if unchecked & set(checked_in(cell)):
            cell.source = cell.source.replace("lab.check(", "lab.submit(")
    return notebook


def hand_out(
    folder: Path, students: list[Student], source: Path | None, chosen: list[str]
) -> tuple[list[str], list[str]]:
    """Write each student's folder. Returns the files written, and the existing files that differ and were kept."""
    if folder.is_file():
        raise InputError(f"{folder} is a file. Give a folder, new or existing.")
    labs = editions(source, chosen)
    edited = [lab for lab in labs if lab.is_edited]
    for lab in edited:
        lab.refuse_leaks()
        parameters = [cell.source for cell in lab.notebook.cells if "parameters" in cell.metadata.get("tags", ())]
        if lab.items and not re.search(r"(?m)^seed = \d+", "\n".join(parameters)):
            raise InputError(
                f"{lab.name} has nowhere for a student's seed. Put `seed = 1` in a cell tagged parameters."
            )
    unfit = _rehearsed(edited, students[0]) if edited else {}
    notebooks = {f"labs/{lab.name}.ipynb": _for_class(lab, unfit.get(lab.name, [])) for lab in labs}
    tables = sorted((source / "labs/data").rglob("*")) if source else []
    extra = {path.relative_to(source or "").as_posix(): path.read_bytes() for path in tables if path.is_file()}
    written, kept = [], []
    existing, _ = roster.folders(folder, [student.name for student in students])
    for student in students:
        files = {name: each for name, each in starter.contents(True, student.seed).items() if "labs/" not in name}
        for name, notebook in notebooks.items():
            files[name] = f"{nbformat.writes(starter.copy_of(notebook, True, student.seed))}\n".encode()
        own = existing.get(student.name, folder / roster.file_name(student.name))
        new, differing = starter.create(own, files | extra)
        written += new
        kept += [f"{own.name}/{name}" for name in differing]
    return written, kept
