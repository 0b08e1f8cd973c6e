"""The three tables of marks: reading what the instructor typed in them, and computing their new rows."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

from cpue_helpers.core.errors import InputError, count, listing

from .record import MarkedExercise, MarksRecord, Question
from .sheets import SEPARATOR, Ledger, MarksSheet, Row, key_of, number, squeezed

KEY = ["student", "lab", "exercise"]
MARKS = [*KEY, "points", "out_of", "comment"]
TOTALS = ["total", "out_of", "unread"]
NOT_HANDED_IN = "No folder was handed in."


def figure(points: float | Decimal) -> str:
    """Points as a table shows them."""
    return f"{points:z.4f}".rstrip("0").rstrip(".")


def _plainly(cell: str) -> str:
    """A number with a decimal point, as other programs expect; or any other text as it is."""
    return cell if (value := number(cell)) is None else figure(value)


def total(cells: Iterable[str]) -> str:
    """The sum of those cells that hold numbers."""
    return figure(sum((number(cell) or 0 for cell in cells), Decimal()))


def is_unread(row: Row) -> bool:
    return bool(row.get("answer")) and not row["points"]


@dataclass
class Tables:
    """`notes` gathers what the instructor should be told."""

    record: MarksRecord
    marks: MarksSheet
    written: MarksSheet
    gradebook: MarksSheet
    notes: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, folder: Path, record: MarksRecord) -> "Tables":
        sheets = []
        for name, keys in {"marks.csv": KEY, "written.csv": KEY, "gradebook.csv": ["student"]}.items():
            sheets.append(MarksSheet(folder / name, keys, record.ledgers.setdefault(name, Ledger())))
            sheets[-1].read(MARKS if keys is KEY else keys, record.students)
        marks, written, gradebook = sheets
        return cls(record, marks, written, gradebook)

    @property
    def sheets(self) -> list[MarksSheet]:
        return [self.marks, self.written, self.gradebook]

    @property
    def students(self) -> list[str]:
        return [name for name in self.record.students if name not in self.record.dropped_students]

    def _question(self, key: str) -> Question | None:
        _, lab, exercise = key.split(SEPARATOR, 2)
        return self.record.labs.get(lab, {}).get(exercise)

    def _identify(self, row: Row) -> str | None:
        """The key of a row, if it is of a student and one of a lab's exercises."""
        student = self.record.student(row["student"])
        key = key_of(student or "", self.record.lab(row["lab"]), row["exercise"].strip())
        return key if student and self._question(key) else None

    def _checked(self, sheet: MarksSheet, at: int, key: str, shown: Row, edits: Row) -> Row:
        """The edits, with their numbers written plainly."""
        question = self._question(key)
        most = number((shown | edits).get("out_of", ""))
        most = Decimal(figure(question.out_of)) if most is None and question else most
        for name in ("out_of", "points"):
            if cell := edits.get(name, "").strip():
                value = number(cell)
                if value is None or value < 0 or (most is not None and value > most):
                    raise InputError(
                        f"{sheet.path.name}, row {at}: {name} is {cell!r}. Give a number from 0 to its out_of. "
                        "For a bonus or a penalty, add a row of your own to marks.csv."
                    )
                edits[name] = figure(value)
        return edits

    def take_edits(self) -> None:
        """Put into the record what was typed since the tables were written."""
        written: dict[str, tuple[Row, Row]] = {}
        for sheet in (self.written, self.marks):
            for at, key, shown, edits in sheet.claim(self._identify):
                edits, question = self._checked(sheet, at, key, shown, edits), self._question(key)
                if sheet is self.written and edits.pop("answer", None) is not None and shown:
                    self.notes.append(f"written.csv, row {at}: the student's answer was put back. Yours is in history.")
                if not (question.is_written if question else sheet is self.written):
                    self.marks.keep(key, edits)
                    continue
                # A written answer is in both tables, and may be marked in either.
                sheet.keep(key, {name: cell for name, cell in edits.items() if name not in MARKS})
                first, earlier = written.get(key, (shown, {}))
                for name in set(MARKS) & set(earlier) & set(edits):
                    if earlier[name] != edits[name]:
                        raise InputError(
                            f"marks.csv, row {at}: {name} was changed to {edits[name]!r}, but in written.csv to "
                            f"{earlier[name]!r}. Make the two agree."
                        )
                written[key] = first, earlier | {name: cell for name, cell in edits.items() if name in MARKS}
        for key, (shown, edits) in written.items():
            if "points" in edits:
                result = self.record.results.setdefault(key, MarkedExercise())
                result.given[squeezed(shown.get("answer", result.cell))] = edits.pop("points").strip()
            self.written.keep(key, edits)
        for _, key, _, edits in self.gradebook.claim(lambda row: self.record.student(row["student"])):
            self.gradebook.keep(key, edits)

    def _with_typed(self, sheet: MarksSheet, row: Row, columns: Iterable[str]) -> Row:
        """The row with the instructor's cells over it. Adds a note for each of `columns` whose number is overridden."""
        final = sheet.with_typed(row)
        for name in columns:
            final[name] = _plainly(final[name])
            if number(final[name]) != number(row[name]):
                where = ", ".join(row[each] for each in sheet.keys)
                self.notes.append(f"{sheet.path.name}, {where}: kept your {final[name]} for {name}, not {row[name]}.")
        return final

    def _row(self, student: str, lab: str, exercise: str, question: Question) -> Row:
        result = self.record.results.get(key_of(student, lab, exercise))
        if result is None:
            was_marked = any(each.comment or each.answer for each in self.record.of(student, lab))
            result = MarkedExercise(
                comment="This exercise was added after the marking." if was_marked else NOT_HANDED_IN
            )
        row = {"student": student, "lab": lab, "exercise": exercise, "out_of": figure(question.out_of)}
        if not question.is_written:
            row |= {"points": figure(result.share * question.out_of), "comment": result.comment}
            return self._with_typed(self.marks, row, ["points", "out_of"])
        row = self.written.with_typed(row | {"points": result.points, "comment": "", "answer": result.cell})
        withdrawn = [points for points in result.given.values() if points]
        if (
            withdrawn
            and not result.points
            and (note := f"An earlier answer had {withdrawn[-1]}.") not in row["comment"]
        ):
            row["comment"] = f"{note} {row['comment']}".strip()
        return row

    def exercises(self) -> Iterator[tuple[Question, list[Row]]]:
        """Each exercise of the labs that count, with its row for every student."""
        for lab in sorted(set(self.record.labs) - set(self.record.dropped_labs)):
            for exercise, question in self.record.labs[lab].items():
                yield question, [self._row(student, lab, exercise, question) for student in self.students]

    def counted(self, exercises: list[tuple[Question, list[Row]]]) -> list[Row]:
        """The rows of marks.csv. A written question counts for everyone from when anyone's answer has points."""
        found = []
        for question, rows in exercises:
            if not question.is_written:
                found += rows
            elif any(row["points"] for row in rows):
                for row in rows:
                    ours = {name: row[name] for name in MARKS}
                    if not row["answer"]:
                        result = self.record.results.get(key_of(*(row[name] for name in KEY)))
                        reason = (result.comment or "Not answered.") if result else "Not handed in."
                        ours |= {
                            "points": row["points"] or "0",
                            "comment": row["comment"] or ("" if row["points"] else reason),
                        }
                    found.append(self.marks.with_typed(ours))
        order = {name: at for at, name in enumerate(self.students)}
        return sorted(found, key=lambda row: order[row["student"]])

    def added(self) -> list[Row]:
        """The instructor's own rows that give a student points."""
        found: list[Row] = []
        for sheet in (self.written, self.marks):
            in_written = {tuple(row[name] for name in KEY) for row in found}  # Release 1.2.0 copied those to marks.csv.
            for row in sheet.own.values():
                row |= {name: _plainly(row[name]) for name in ("points", "out_of")}
                student, lab = self.record.student(row["student"]), self.record.lab(row["lab"]) or "other"
                if not row["points"].strip() or student in self.record.dropped_students:
                    continue
                if not student or number(row["points"]) is None:
                    reason = "its points are not a number" if student else "no student has that name"
                    self.notes.append(f"{sheet.path.name}: your row {row['student']!r} is not counted, as {reason}.")
                elif lab not in self.record.dropped_labs and (student, lab, row["exercise"]) not in in_written:
                    found.append({name: row[name] for name in MARKS} | {"student": student, "lab": lab})
        return found

    def totals(self, counted: list[Row], unread: list[Row]) -> tuple[list[str], list[Row]]:
        """The gradebook's columns and rows."""
        by_lab = defaultdict(list)
        for row in counted:
            by_lab[row["student"], row["lab"]].append(row)
        labs = sorted({lab for _, lab in by_lab})
        sums = [name for lab in labs for name in (lab, f"{lab} out_of")]
        listed = dict.fromkeys(name for student in self.students for name in self.record.students[student])
        headers = {name: f"{name} (listed)" if name in (*sums, *TOTALS) else name for name in listed}
        rows = []
        for student in self.students:
            row = {"student": student} | {headers[name]: cell for name, cell in self.record.students[student].items()}
            for lab in labs:
                row[lab] = total(each["points"] for each in by_lab[student, lab])
                row[f"{lab} out_of"] = total(each["out_of"] for each in by_lab[student, lab])
            final = self._with_typed(self.gradebook, row, sums)
            row = final | {
                "total": total(final[lab] for lab in labs),
                "out_of": total(final[f"{lab} out_of"] for lab in labs),
                "unread": str(sum(each["student"] == student for each in unread)),
            }
            rows.append(self._with_typed(self.gradebook, row, ["total", "out_of"]))
        if unread:
            self.notes.append(
                f"The totals leave out {count(len(unread), 'written answer')}, of "
                f"{listing(dict.fromkeys(row['student'] for row in unread))}. Fill in their `points` in written.csv, "
                "and mark again."
            )
        return ["student", *headers.values(), *sums, *TOTALS], rows
