"""A table that the marker and the instructor both write in.

Each row that the marker writes has a `row_id`, under which it is remembered. Whatever differs when the row is read
again was typed. That holds however the table was sorted, and even if it was saved from a window opened long before.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import zip_longest
from pathlib import Path

import pandas as pd
from pydantic import BaseModel

from cpue_helpers.core.errors import InputError, listing
from cpue_helpers.core.formats import csv_bytes
from cpue_helpers.data.reading import decoding

from .roster import folded, unguarded

Row = dict[str, str]
ID = "row_id"
SEPARATOR = "\t"  # of the names in a key
_REPEAT = "\0"  # follows a header once for each earlier column of that name


def key_of(*names: str) -> str:
    """One text for a student, or for a student, lab and exercise."""
    return SEPARATOR.join(names)


def number(cell: str) -> Decimal | None:
    """The number in a cell, with either decimal mark."""
    found = re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?", cell.strip())
    return Decimal(found[0].replace(",", ".")) if found else None


def squeezed(text: str) -> str:
    """The text with single spaces between its words."""
    return " ".join(text.split())


def _could_be_spelt(letter: str, saved: str) -> bool:
    """Whether a letter might be saved as another: a code page writes ? or a similar letter for one that it lacks."""
    return letter == saved or (saved == "?" and not letter.isascii()) or ord(saved) < 256 <= ord(letter)


def could_become(text: str, cell: str) -> bool:
    """Whether a spreadsheet might save the text as this cell: 007 as 7, or a letter that its code page lacks as ?."""
    was, now = number(text), number(cell)
    if was is not None and now is not None:
        return was == now or ("e" in cell.lower() and f"{was:.5e}" == f"{now:.5e}")
    after = squeezed(cell)
    # Windows writes two question marks for a rare sign, such as an emoji.
    return any(
        len(before) == len(after) and all(map(_could_be_spelt, before, after))
        for before in (squeezed(text), re.sub("[\U00010000-\U0010ffff]", "??", squeezed(text)))
    )


class Ledger(BaseModel):
    """What is remembered of a table."""

    shown: list[Row] = []  # every row as it was written. Its place here, from 1, is its row_id
    typed: dict[str, Row] = {}  # the instructor's cells, by the row's key
    columns: list[str] = []  # all that the marker has ever filled


@dataclass
class MarksSheet:
    """A table as it was found. `own` has the rows that the instructor added, by their numbers."""

    path: Path
    keys: list[str]
    ledger: Ledger
    content: bytes | None = None
    header: list[str] = field(default_factory=list)
    own: dict[int, Row] = field(default_factory=dict)

    def read(self, needed: list[str], students: Collection[str]) -> None:
        """Read the file, if it exists. Every row goes into `own`, until `claim` takes out the marker's rows."""
        if not self.path.exists():
            return
        self.content = self.path.read_bytes()
        try:
            text, _ = decoding.decode(self.content, None, list(students))
            tables = [list(csv.reader(io.StringIO(text), delimiter=each)) for each in ",;\t"]
        except (InputError, csv.Error):
            tables = []
        for lines in tables:
            for at, line in enumerate(lines):
                if set(needed) <= set(map(folded, line)):
                    return self._take(lines, at, needed)
        raise InputError(
            f"{self.path} is not a CSV table with the columns {listing(needed)}. Put them back, or restore it from "
            "the folder history, if there is one beside it."
        )

    def _take(self, lines: list[list[str]], header_at: int, needed: list[str]) -> None:
        ours, seen = {folded(name): name for name in [*needed, *self.ledger.columns, ID]}, Counter[str]()
        columns = list(zip_longest(*lines, fillvalue=""))
        columns = [cells for cells in columns if any(cells)]
        for cells in columns:
            name = ours.get(folded(cells[header_at]), unguarded(cells[header_at]))
            self.header.append(name + _REPEAT * seen[name])
            seen[name] += 1
        for at, line in enumerate(zip(*columns)):
            if at != header_at and any(line) and not line[0].startswith("sep="):
                self.own[at + 1] = dict(zip(self.header, map(unguarded, line)))

    def _key(self, row: Row) -> str:
        return key_of(*(row[name] for name in self.keys))

    def _by_id(self, row: Row) -> Row:
        """The row that was written with this row's id, if it is of the same exercise."""
        at = number(row.get(ID, "")) or 0
        shown = self.ledger.shown[int(at) - 1] if 1 <= at <= len(self.ledger.shown) else {}
        return shown if shown and all(shown[name] == row[name] for name in self.keys[1:]) else {}

    def claim(self, identify: Callable[[Row], str | None]) -> Iterator[tuple[int, str, Row, Row]]:
        """Take the marker's rows out of `own`. Yields each one's number, key, cells as written, and edited cells."""
        latest, numbers = {self._key(row): row for row in self.ledger.shown}, dict[str, int]()
        for at, row in list(self.own.items()):
            shown = self._by_id(row)
            if shown and could_become(shown["student"], row["student"]):
                key = self._key(shown)
            elif key := identify(row) or "":
                shown = shown if shown and self._key(shown) == key else latest.get(key, {})
            else:
                continue
            if numbers.setdefault(key, at) != at:
                raise InputError(
                    f"{self.path.name}: rows {numbers[key]} and {at} are both for {listing(key.split(SEPARATOR))}. "
                    "Keep one, or give the other another name."
                )
            del self.own[at]
            yield at, key, shown, self._edits(key, shown, row)
        for at, row in self.own.items():
            if (shown := self._by_id(row)) and self._key(shown) not in numbers:
                raise InputError(
                    f"{self.path.name}, row {at}: the name {shown['student']!r} was changed to {row['student']!r}. "
                    f"Put that name back; or, if the row is now your own, empty its {ID}."
                )

    def _edits(self, key: str, shown: Row, row: Row) -> Row:
        typed, edits = self.ledger.typed.get(key, {}), {}
        for name in row.keys() - {*self.keys, ID}:
            was, now = shown.get(name, ""), row[name]
            if was != now and (name in typed or not could_become(was, now)):
                edits[name] = now
        return edits

    def keep(self, key: str, edits: Row) -> None:
        """Remember the instructor's cells. A cell that was emptied gets the marker's value again."""
        cells = self.ledger.typed.get(key, {}) | edits
        self.ledger.typed[key] = {name: cell for name, cell in cells.items() if cell.strip()}

    def with_typed(self, row: Row) -> Row:
        """The marker's row, with the instructor's cells over it."""
        return row | self.ledger.typed.get(self._key(row), {})

    def write(self, columns: list[str], rows: list[Row]) -> bytes:
        """The file's new content. The instructor's columns keep their places, and their rows come last."""
        header = [name for name in self.header if name in columns or name not in self.ledger.columns]
        at = len(header)
        for name in reversed([*columns, ID]):
            if name not in header:
                header.insert(at, name)
            at = header.index(name)
        self.ledger.columns = list(dict.fromkeys([*self.ledger.columns, *columns]))
        latest, lines = {self._key(row): i for i, row in enumerate(self.ledger.shown, 1)}, []
        for row in rows:
            row = {name: row.get(name, "") for name in header if name != ID}
            if not (row_id := latest.get(self._key(row))) or self.ledger.shown[row_id - 1] != row:
                self.ledger.shown.append(row)
                row_id = len(self.ledger.shown)
            lines.append(row | {ID: str(row_id)})
        lines += [row | {ID: ""} for row in self.own.values()]
        cells = [[line.get(name, "") for name in header] for line in lines]
        return csv_bytes(pd.DataFrame(cells, columns=[name.rstrip(_REPEAT) for name in header], dtype=object))
