"""The folder of marks: opening it, and writing all its files or none."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from pydantic import ValidationError

from cpue_helpers.core.errors import InputError
from cpue_helpers.data.reading.registry import sha256
from cpue_helpers.report import staging
from cpue_helpers.report.pages import markdown
from cpue_helpers.report.rendering import render

from . import unrecorded
from .record import MarksRecord, Question
from .roster import file_name
from .sheets import Row, key_of
from .tables import MARKS, Tables, is_unread

RECORD, HISTORY = "record.json", "history"
TABLES = ["marks.csv", "written.csv", "gradebook.csv"]


def refuse_if_open(folder: Path) -> None:
    """Windows lets nothing replace a table that Excel has open."""
    for path in (folder / name for name in TABLES if (folder / name).exists()):
        try:
            path.open("r+b").close()
        except PermissionError:
            raise staging.InUse(path) from None


def _record(folder: Path) -> MarksRecord:
    if not (folder / RECORD).exists():
        if (folder / "marks.csv").exists() != (folder / "written.csv").exists():
            raise InputError(f"{folder} has only one of marks.csv and written.csv. Restore it, or use a new folder.")
        return MarksRecord()
    try:
        return MarksRecord.model_validate_json((folder / RECORD).read_bytes())
    except ValidationError:
        raise InputError(
            f"{folder / RECORD} is damaged, or is from a later release. Restore it, with the tables, from {HISTORY}."
        ) from None


class Marks:
    """A folder's record and tables. `names` gives the record's name for each student of the class list."""

    def __init__(self, folder: Path, listed: dict[str, Row]) -> None:
        with staging.area(folder):  # This undoes what a killed run left half done.
            self.folder, self.record = folder, _record(folder)
        self.names = self.record.enrol(listed)
        self.tables = Tables.read(folder, self.record)
        if not (folder / RECORD).exists() and (folder / "marks.csv").exists():
            unrecorded.reconstruct(self.tables)

    def _pages(
        self, exercises: list[tuple[Question, list[Row]]], counted: list[Row], totals: list[Row]
    ) -> dict[str, bytes]:
        asked = [(question, markdown(question.text), rows) for question, rows in exercises if rows]
        whole = {key: result.answer for key, result in self.record.results.items()}
        written = [each for each in asked if each[0].is_written]
        pages = {
            "written.html": render("written.html", title="Written answers", asked=written, whole=whole, key=key_of)
        }
        for at, sums in enumerate(totals):
            own = [row for row in counted if row["student"] == sums["student"]]
            lines = []
            for question, text, rows in asked:
                row = next((each for each in own if all(each[name] == rows[at][name] for name in MARKS[:3])), None)
                lines.append((row or rows[at]) | {"title": question.title, "text": text, "is_counted": bool(row)})
                own = [each for each in own if each is not row]
            lines += [row | {"title": row["exercise"], "text": "", "is_counted": True} for row in own]
            page = render("feedback.html", title=f"Marks of {sums['student']}", lines=lines, sums=sums)
            pages[f"feedback/{file_name(sums['student'])}.html"] = page
        return pages

    def _files(self) -> dict[str, bytes]:
        """The new content of the tables, the pages and the record."""
        tables = self.tables
        tables.take_edits()
        exercises = list(tables.exercises())
        written = [row for question, rows in exercises if question.is_written for row in rows]
        counted, added = tables.counted(exercises), tables.added()
        columns, totals = tables.totals(counted + added, list(filter(is_unread, written)))
        pages = self._pages(exercises, counted + added, totals)
        self.record.pages = {name: hashlib.sha256(page).hexdigest() for name, page in pages.items()}
        return pages | {
            "marks.csv": tables.marks.write(MARKS, counted),
            "written.csv": tables.written.write([*MARKS, "answer"], written),
            "gradebook.csv": tables.gradebook.write(columns, totals),
            RECORD: self.record.model_dump_json().encode(),
        }

    def _put(self, files: dict[str, bytes], earlier: dict[Path, str]) -> list[str]:
        if (self.folder / RECORD).exists():
            earlier = earlier | {self.folder / RECORD: sha256(self.folder / RECORD)}
        with staging.area(self.folder) as built:
            for name, content in files.items():
                (built / name).parent.mkdir(parents=True, exist_ok=True)
                (built / name).write_bytes(content)
            return staging.put_in_place(built, self.folder, RECORD, earlier, ())

    @contextmanager
    def _keeping_the_marking(self) -> Iterator[None]:
        """If the tables cannot be written, write the record alone, so that no notebook has to run again."""
        record = self.record.model_dump_json().encode()
        try:
            yield
        except InputError as error:
            self._put({RECORD: record}, {})
            raise InputError(
                f"{error} The tables are as they were. The marking is kept, so you can leave out the folder that was "
                "handed in, and any --labs."
            ) from None

    def save(self) -> list[str]:
        """Write everything, after copying to the history what it replaces. Returns what to tell the instructor."""
        old = {sheet.path.name: sheet.content for sheet in self.tables.sheets if sheet.content is not None}
        pages = dict(self.record.pages)
        if old and not pages:  # Nothing says whether these were edited.
            found = [*self.folder.glob("written.html"), *self.folder.glob("feedback/*.html")]
            old |= {path.relative_to(self.folder).as_posix(): path.read_bytes() for path in found}
        earlier = pages | {name: hashlib.sha256(content).hexdigest() for name, content in old.items()}
        with self._keeping_the_marking():
            files = self._files()
            if any(files.get(name) != content for name, content in old.items()):
                old |= {path.name: path.read_bytes() for path in self.folder.glob(RECORD)}
                copy = (
                    f"{HISTORY}/{len(list(self.folder.glob(f'{HISTORY}/*'))) + 1:03} {datetime.now():%Y-%m-%d %H.%M.%S}"
                )
                files |= {f"{copy}/{name}": content for name, content in old.items()}
            inside = {name: digest for name, digest in earlier.items() if ".." not in Path(name).parts}
            return self._put(files, {self.folder / name: digest for name, digest in inside.items()}) + self.tables.notes
