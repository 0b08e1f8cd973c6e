"""The class list."""

import hashlib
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
_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*]|[.](?=[. ]*$)')
_DEVICE = re.compile(r"(?i)^(con|prn|aux|nul|conin[$]|conout[$]|(com|lpt)[0-9¹²³])(?= *([.]|$))")


@dataclass(frozen=True)
class Student:
    name: str
    seed: int


def folded(name: str) -> str:
    """A name in the form in which a file system may compare it."""
    return unicodedata.normalize("NFC", name).strip().casefold()


def file_name(name: str) -> str:
    """The name of a student's folder and feedback page, which is valid on every system.

    A name that Windows forbids is changed, and ends in four characters of its hash, so `Li Jr.` and `Li Jr_` differ.
    """
    respelt = _DEVICE.sub(r"\1_", _NOT_ON_WINDOWS.sub("_", name))
    return name if respelt == name else f"{respelt.rstrip('_')}_{hashlib.sha256(folded(name).encode()).hexdigest()[:4]}"


def folders(parent: Path, names: Sequence[str]) -> tuple[dict[str, Path], list[str]]:
    """The folder of each student who has one in `parent`, and the names of the other folders there."""
    left = sorted(path for path in parent.glob("[!.]*") if path.is_dir() and path.name != "__MACOSX")

    def loosely(name: str) -> str:
        """A name without the signs that Windows drops or replaces when it makes or unpacks a folder."""
        return re.sub(r'[<>:"|?*_]', "", folded(name)).rstrip(". ")

    found = {}
    for name in names:
        own = [path for path in left if folded(path.name) in (folded(name), folded(file_name(name)))]
        if len(own) > 1:
            raise InputError(f"{parent} has several folders of {name}: {listing(path.name for path in own)}. Keep one.")
        if own:
            found[name] = own[0]
            left.remove(own[0])
    for path in list(left):
        owners = [name for name in names if loosely(name) == loosely(path.name)]
        if len(owners) == 1 and owners[0] not in found and file_name(owners[0]) != owners[0]:
            found[owners[0]] = path
            left.remove(path)
    return found, [path.name for path in left]


def unguarded(text: str) -> str:
    """A cell's text without the leading apostrophe that stops a spreadsheet from running it as a formula."""
    return re.sub(r"^'(?=[=+@-])", "", text)


def _table(path: Path, columns: Sequence[str]) -> pd.DataFrame:
    """A file's table, with every cell as text. It must have these columns, and may have others."""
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
        raise InputError(
            f"{path.name} gives one folder to several students: {listing(repeated)}. Make the names differ."
        )
    return students, table.drop(columns="seed").set_index("student")


def respelt(students: list[Student]) -> list[str]:
    """A note of the folders that do not have their students' names, if any."""
    names = [f"{file_name(each.name)} for {each.name}" for each in students if file_name(each.name) != each.name]
    return [f"Windows forbids some names, so the folders are {listing(names, 50)}."] if names else []


def shared_seeds(students: list[Student]) -> list[str]:
    """A caution, if some students have the same data."""
    times = Counter(student.seed for student in students)
    sharing = [student.name for student in students if times[student.seed] > 1]
    return [f"These students share seeds, and so have the same answers: {listing(sharing)}."] if sharing else []
