"""The record of a folder that has tables and no record.json, as release 1.2.0 left it.

Its feedback pages show each mark as it was last written, which tells the marker's figures from the instructor's.
"""

import html
import re
from collections import Counter, defaultdict
from pathlib import Path

from .record import MarkedExercise, Question
from .sheets import ID, Row, could_become, key_of, number, squeezed
from .tables import KEY, MARKS, Tables, total

_ON_PAGE = re.compile(r"<b>([^<]+): ([\d.]+) of ([\d.]+)\.</b> (.*?)</p>", re.DOTALL)


def _words(text: str) -> list[str]:
    return re.findall(r"[0-9A-Za-z]+", text)


def _on_page(page: Path) -> dict[tuple[str, str], Row]:
    """A student's marks, by exercise and the lab's name in words."""
    found = {}
    for section in page.read_text(encoding="utf-8", errors="replace").split("<h2>Lab ")[1:]:
        lab = html.unescape(section.partition("</h2>")[0].rpartition(":")[0])
        for exercise, points, out_of, comment in _ON_PAGE.findall(section):
            comment = html.unescape(re.sub(r"<[^>]+>", "", comment))
            found[lab, html.unescape(exercise)] = {"points": points, "out_of": out_of, "comment": comment}
    return found


def _as_written(row: Row, page: dict[tuple[str, str], Row], is_written: bool) -> Row | None:
    """A row of marks.csv before any edit; or None if the instructor added it. Without a page, infer it."""
    if not page:
        points = row["out_of"] if row["comment"].startswith("Correct.") else "0"
        return row | {"points": row["points"] if is_written else points}
    if not (shown := page.get((row["lab"].replace("_", " "), row["exercise"]))):
        return None
    return row | shown | ({"comment": row["comment"]} if _words(shown["comment"]) == _words(row["comment"]) else {})


def _rows(tables: Tables, rows: dict[int, Row], pages: dict[str, Path]) -> dict[str, Row]:
    """A table's rows of students, by key. Those who are not in the class list join the record."""
    record, found = tables.record, dict[str, Row]()
    for row in rows.values():
        if not record.student(cell := row["student"]) and row["exercise"]:
            spelt = [name for name in pages if could_become(name, cell)]
            if cell and (spelt or not pages):
                record.students[spelt[0] if len(spelt) == 1 else cell] = {}
        if student := record.student(cell):
            row = {name: row[name] for name in [*MARKS, "answer"] if name in row} | {"student": student}
            found.setdefault(key_of(*(row[name] for name in KEY)), row)
    return found


def _questions(tables: Tables, rows: dict[str, Row], written: dict[str, Row]) -> None:
    """Put each lab's exercises in the record. An exercise counts if every student of that lab has a row for it."""
    students, by_exercise = defaultdict(set), defaultdict(list)
    for row in rows.values():
        students[row["lab"]].add(row["student"])
        by_exercise[row["lab"], row["exercise"]].append(row)
    for (lab, exercise), found in by_exercise.items():
        if len(found) == len(students[lab]):
            out_of = Counter(number(row["out_of"]) or 0 for row in found).most_common(1)[0][0]
            tables.record.labs.setdefault(lab, {})[exercise] = Question(
                is_written=key_of(found[0]["student"], lab, exercise) in written,
                out_of=float(out_of),
                title=exercise.replace("written_", "Exercise ").replace("_", " "),
                is_set=False,
            )


def reconstruct(tables: Tables) -> None:
    """Fill in the record as it would have been, so that whatever differs in the tables counts as typed."""
    record = tables.record
    pages = {path.stem: path for path in sorted(tables.marks.path.parent.glob("feedback/*.html"))}
    pages = {name: path for name, path in pages.items() if _on_page(path)}
    if ID in tables.marks.header:  # The record was lost. Today's pages do not name the exercises.
        pages = {}
        for row in tables.gradebook.own.values():
            row.pop("unread", None)
    shown = {name: _on_page(path) for name, path in pages.items()}
    written, marks = _rows(tables, tables.written.own, pages), {}
    for key, row in _rows(tables, tables.marks.own, pages).items():
        if before := _as_written(row, shown.get(row["student"], {}), key in written):
            marks[key] = before
    _questions(tables, marks | written, written)
    for key, row in (marks | written).items():
        if not (question := record.labs.get(row["lab"], {}).get(row["exercise"])):
            continue
        before = row | {"out_of": str(question.out_of)}
        if key in marks:
            tables.marks.ledger.shown.append(marks[key])
        if key in written:
            # With its answer's points in the record, only a change to them counts as an edit. Likewise its comment.
            before |= {name: marks.get(key, {}).get(name, "") for name in ("points", "comment")}
            points = total([row["points"]]) if number(row["points"]) is not None else ""
            answer = row.get("answer", "")
            record.results[key] = MarkedExercise(answer=answer, given={squeezed(answer): points}, is_from_table=True)
            tables.written.ledger.shown.append(before)
            tables.written.keep(key, {"comment": row["comment"]})
        else:
            share = float(number(row["points"]) or 0) / question.out_of if question.out_of else 0
            record.results[key] = MarkedExercise(share=share, comment=row["comment"])
            tables.marks.ledger.shown[-1] = before
    for student, details in record.students.items():
        own, sums = [row for row in marks.values() if row["student"] == student], {}
        for lab in {row["lab"] for row in own}:
            for name, column in {"points": lab, "out_of": f"{lab} out_of"}.items():
                sums[column] = total(row[name] for row in own if row["lab"] == lab)
        if own:
            sums |= {"total": total(row["points"] for row in own), "out_of": total(row["out_of"] for row in own)}
        tables.gradebook.ledger.shown.append({"student": student} | details | sums)
        tables.gradebook.ledger.columns = sorted({*tables.gradebook.ledger.columns, *sums})
