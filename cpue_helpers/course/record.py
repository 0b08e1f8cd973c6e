"""All that has been marked, as record.json keeps it. Nothing is ever taken out of it."""

import re
from typing import Literal

from pydantic import BaseModel

from .roster import folded
from .sheets import Ledger, Row, could_become, key_of, squeezed

_LONGEST = 30_000  # letters of an answer that a spreadsheet's cell can hold
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufeff]")


class Question(BaseModel):
    """An exercise of a lab. One that is known only from the tables of release 1.2.0 is not `is_set`."""

    is_written: bool
    out_of: float
    title: str
    text: str = ""
    is_set: bool = True


class MarkedExercise(BaseModel):
    """What the marker found for one student and exercise: a share of the points, or a written answer."""

    share: float = 0
    comment: str = ""
    answer: str = ""
    given: dict[str, str] = {}  # the points that were typed, by the answer that they were typed for
    is_from_table: bool = False  # so a spreadsheet may have respelt the answer

    @property
    def cell(self) -> str:
        """The answer as written.csv shows it."""
        return self.answer[:_LONGEST]

    @property
    def points(self) -> str:
        """The points that the instructor typed for this exact answer, or an empty string."""
        return self.given.get(squeezed(self.cell), "")


class MarksRecord(BaseModel):
    format: Literal[1] = 1
    students: dict[str, Row] = {}  # with their further columns of the class list
    labs: dict[str, dict[str, Question]] = {}
    results: dict[str, MarkedExercise] = {}
    dropped_labs: list[str] = []
    dropped_students: list[str] = []
    ledgers: dict[str, Ledger] = {}
    pages: dict[str, str] = {}  # the hash of each, as it was written

    def student(self, cell: str) -> str | None:
        """The student that a table's cell names, even if a spreadsheet changed the spelling; or None."""
        if cell in self.students:
            return cell
        found = [name for name in self.students if folded(name) == folded(cell)]
        found = found or [name for name in self.students if could_become(name, cell)]
        return found[0] if len(found) == 1 else None

    def lab(self, cell: str) -> str:
        """The lab that a cell names in full or by its number; or else the cell's own text."""
        found = [lab for lab in self.labs if folded(cell).zfill(2) in (folded(lab), lab.partition("_")[0])]
        return found[0] if len(found) == 1 else cell.strip()

    def enrol(self, listed: dict[str, Row]) -> dict[str, str]:
        """Add the students of a class list. Returns each one's name in the record, which ignores capitals."""
        known = {folded(name): name for name in self.students}
        names = {name: known.get(folded(name), name) for name in listed}
        for name, details in listed.items():
            self.students[names[name]] = self.students.get(names[name], {}) | details
        self.dropped_students = [name for name in self.dropped_students if name not in names.values()]
        return names

    def set_lab(self, lab: str, questions: dict[str, Question]) -> list[str]:
        """Include a lab in the marks, with its current questions. Returns the exercises that it no longer has."""
        gone = {name: each for name, each in self.labs.get(lab, {}).items() if name not in questions}
        self.labs[lab] = questions | {name: each for name, each in gone.items() if not each.is_set}
        self.dropped_labs = [name for name in self.dropped_labs if name != lab]
        return [name for name, each in gone.items() if each.is_set]

    def of(self, student: str, lab: str) -> list[MarkedExercise]:
        """A student's results so far in a lab."""
        keys = (key_of(student, lab, exercise) for exercise in self.labs.get(lab, {}))
        return [self.results[key] for key in keys if key in self.results]

    def add(self, student: str, lab: str, results: dict[str, MarkedExercise]) -> None:
        """Replace a student's results in a lab. The points typed for earlier answers stay with those answers."""
        for exercise, new in results.items():
            old = self.results.get(key := key_of(student, lab, exercise), MarkedExercise())
            new.answer, new.comment = (_UNWRITABLE.sub("", text) for text in (new.answer, new.comment))
            new.given = dict(old.given)
            if old.is_from_table and old.points and could_become(new.cell, old.cell):
                new.given[squeezed(new.cell)] = old.points
            self.results[key] = new
