"""The class list."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from cpue_helpers.core.errors import InputError, listing
from cpue_helpers.data.reading import ReadOptions, decoding, formats

_NO_FOLDER = re.compile(r"^\.|[/\\\x00-\x1f]|^.{101}")


@dataclass(frozen=True)
class Student:
    name: str
    seed: int


def folded(name: str) -> str:
    """A name in the form in which a file system may compare it."""
    return unicodedata.normalize("NFC", name).strip().casefold()


def unguarded(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return re.sub(r"^'(?=[=+@-])", "", text)


def _table(path: Path, columns: Sequence[str]) -> pd.DataFrame:
    """As text. It must have these columns, and may have others."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. It should have the columns {listing(columns)}.")
    try:
        cells = formats.open_sheet(decoding.load(path), columns, [], ReadOptions()).cells
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    cells = cells.rename(columns=lambda header: folded(header) if folded(header) in columns else header)
    if lacking := [name for name in columns if list(cells).count(name) != 1]:
        raise InputError(f"{path.name} needs one column each for {listing(lacking)}. It has {listing(cells)}.")
    cells = cells.astype(object).fillna("").map(lambda cell: unguarded(str(cell).strip()))
    return cells[(cells != "").any(axis="columns")]


def read(path: Path) -> tuple[list[Student], pd.DataFrame]:
    """The students, and the list's further columns by student."""
    table, students = _table(path, ["student", "seed"]), []
    for row, name, seed in zip(table.index, table["student"], table["seed"]):
        if not name or _NO_FOLDER.search(name):
            raise InputError(
                f"{path.name}, row {row}: {name!r} cannot name a student's folder. "
                "Give a name of up to 100 letters, with no slash and no leading full stop."
            )
        if not (whole := re.fullmatch(r"(?:e0)?([0-9]{1,18})(?:[.,]0)?(?:e0)?", seed)):
            raise InputError(f"{path.name}, row {row}: the seed of {name} is {seed!r}. Give a whole number, from 0.")
        students.append(Student(name, int(whole[1])))
    if not students:
        raise InputError(f"{path.name} lists nobody. Add a row for each student.")
    times = Counter(folded(student.name) for student in students)
    if repeated := [student.name for student in students if times[folded(student.name)] > 1]:
        raise InputError(f"{path.name} gives one folder to several students: {listing(repeated)}. Tell them apart.")
    return students, table.drop(columns="seed").set_index("student")


def shared_seeds(students: list[Student]) -> list[str]:
    """A caution, if some students have the same data."""
    times = Counter(student.seed for student in students)
    sharing = [student.name for student in students if times[student.seed] > 1]
    return [f"These students share seeds, and so have the same answers: {listing(sharing)}."] if sharing else []
