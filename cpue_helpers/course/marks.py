"""The folder of marks: its tables and its pages."""

import io
import re
from pathlib import Path

import pandas as pd

from cpue_helpers.core.errors import InputError, count, listing
from cpue_helpers.core.formats import csv_bytes
from cpue_helpers.data.reading import decoding
from cpue_helpers.report.rendering import render

from .roster import unguarded

KEY = ["student", "lab", "exercise"]
MARKS = [*KEY, "points", "out_of", "comment"]
WRITTEN = [*MARKS, "answer"]
_LONGEST = 30_000  # letters of an answer that a spreadsheet's cell can hold


def _stored(path: Path, columns: list[str], students: list[str]) -> pd.DataFrame:
    """A table from an earlier marking, which the instructor may have saved from a spreadsheet."""
    if not path.exists():
        return pd.DataFrame(columns=columns)
    text, _ = decoding.decode(path.read_bytes(), None, students)
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    try:
        table = pd.read_csv(io.StringIO(text), sep=delimiter, dtype=str, keep_default_na=False)[columns]
    except (KeyError, ValueError):
        raise InputError(f"{path} is not a table of {listing(columns)}. Restore it, or use a new folder.") from None
    table = table[table["student"] != ""].map(unguarded).rename(lambda row: row + 2)
    # A spreadsheet drops the leading zeros of a student's number.
    table["student"] = table["student"].replace({n.lstrip("0"): n for n in students if n.lstrip("0") not in students})
    typed = table["points"]
    table = table.assign(
        **{name: pd.to_numeric(table[name].str.replace(",", "."), errors="coerce") for name in ("points", "out_of")}
    )
    for row in table.index[(typed != "") & ~table["points"].between(0, table["out_of"])]:
        raise InputError(f"{path.name}, row {row}: the points are {typed[row]!r}. Give a number from 0 to its out_of.")
    return table


def _words(answer: str) -> list[str]:
    """What is left of an answer however a spreadsheet saves it."""
    return re.findall(r"[0-9A-Za-z]+", answer)


class Marks:
    """Marking a lab replaces its rows. Other labs' rows stay, and so does what the instructor typed in written.csv."""

    def __init__(self, folder: Path, students: list[str]) -> None:
        if folder.is_file():
            raise InputError(f"{folder} is a file. Give a folder for the marks, new or existing.")
        if (folder / "marks.csv").exists() != (folder / "written.csv").exists():
            raise InputError(f"{folder} has only one of marks.csv and written.csv. Restore it, or use a new folder.")
        self.folder, self.students = folder, students
        self.written = _stored(folder / "written.csv", WRITTEN, students)
        marks = _stored(folder / "marks.csv", MARKS, students)
        self.automatic = marks[~marks.set_index(KEY).index.isin(self.written.set_index(KEY).index)]
        for name in set(self.written.dropna(subset="points")["student"]) - set(students):
            raise InputError(
                f"written.csv has points for {name!r}, who is not in the class list. "
                "Mend the name, or remove their rows from both tables."
            )

    def replace(self, lab: str, automatic: list[tuple], written: list[tuple]) -> None:
        """Rows of `MARKS`, and of student, lab, exercise, out_of and answer."""
        earlier = {tuple(row[KEY]): row for _, row in self.written.iterrows()}
        rows = []
        for *key, out_of, answer in written:
            points, comment = None, ""
            if (old := earlier.get(tuple(key))) is not None:
                points, comment = old["points"], old["comment"]
                if pd.notna(points) and _words(old["answer"]) != _words(answer[:_LONGEST]):
                    points, comment = None, f"An earlier answer had {points:g}. {comment}".strip()
            rows.append((*key, points, out_of, comment, answer[:_LONGEST]))
        self.automatic = self._with(self.automatic, lab, automatic)
        self.written = self._with(self.written, lab, rows)

    def _with(self, table: pd.DataFrame, lab: str, rows: list[tuple]) -> pd.DataFrame:
        kept = table[(table["lab"] != lab) | ~table["student"].isin(self.students)]
        table = pd.DataFrame([*kept.itertuples(index=False), *rows], columns=table.columns)
        return table.astype({"points": float, "out_of": float})

    @property
    def counted(self) -> pd.DataFrame:
        """Every exercise that has its points, in the order of the class list."""
        table = pd.concat([self.automatic, self.written.dropna(subset="points")[MARKS]], ignore_index=True)
        order = table["student"].map({name: i for i, name in enumerate(self.students)})
        return table.assign(order=order).sort_values(["order", "lab"], kind="stable")[MARKS]

    def _gradebook(self, details: pd.DataFrame) -> pd.DataFrame:
        sums = self.counted.groupby(["student", "lab"])[["points", "out_of"]].sum().unstack().reindex(self.students)
        columns: dict[str, pd.Series] = {}
        for lab in sorted(self.counted["lab"].unique()):
            columns |= {lab: sums["points", lab], f"{lab} out_of": sums["out_of", lab]}
        totals = self.counted.groupby("student")[["points", "out_of"]].sum().rename(columns={"points": "total"})
        return details.join(pd.DataFrame(columns, index=self.students).join(totals), lsuffix=" (listed)").reset_index()

    def save(self, details: pd.DataFrame, questions: dict[tuple[str, str], str]) -> None:
        """`details` are the class list's other columns. The `questions` are by lab and exercise."""
        written = self.written.sort_values(["lab", "exercise"], kind="stable")
        files = {
            "written.csv": csv_bytes(written),
            "marks.csv": csv_bytes(self.counted),
            "gradebook.csv": csv_bytes(self._gradebook(details)),
            "written.html": render("written.html", title="Written answers", rows=written, questions=questions),
        }
        for name in self.students:
            own, waiting = (rows[rows["student"] == name] for rows in (self.counted, written[written["points"].isna()]))
            files[f"feedback/{name}.html"] = render(
                "feedback.html", title=f"Marks of {name}", rows=own, waiting=waiting, questions=questions
            )
        (self.folder / "feedback").mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (draft := self.folder / ".draft").write_bytes(content)
            draft.replace(self.folder / name)

    @property
    def unread(self) -> str:
        n = int((self.written["points"].isna() & (self.written["answer"] != "")).sum())
        advice = "To count them, fill in `points` in written.csv, and mark again."
        return f"The totals leave out {count(n, 'written answer')}. {advice}" if n else ""
