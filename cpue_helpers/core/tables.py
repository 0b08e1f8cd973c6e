"""Checking the columns of a frame, and counting by cause the rows that an analysis cannot use."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from . import labels
from .errors import InputError, count, listing, suggest

ROWS_PER_FILE = 10**9  # A row of stacked files is numbered as its file's place times this, plus its line.
FILES = " | "  # between their names, in the name of the index


@dataclass(frozen=True)
class LeftOut:
    """Rows set aside for one cause. Those that the user asked to set aside raise no warning."""

    cause: str
    rows: pd.Index = field(repr=False)
    asked: bool = False

    def __str__(self) -> str:
        return f"{count(len(self.rows), 'row')} left out: {self.cause} ({row_numbers(self.rows)})."


def file_and_row(rows: pd.Index) -> tuple[list[str], np.ndarray]:
    """The file and line of some rows of stacked files, whose index is named by those files. Else no files."""
    if not isinstance(rows.name, str) or FILES not in rows.name:
        return [], rows.to_numpy()
    files, (file, row) = rows.name.split(FILES), np.divmod(rows.to_numpy(), ROWS_PER_FILE)
    return [files[i] for i in file], row


def row_numbers(rows: pd.Index, most: int = 8) -> str:
    """'rows 4, 9 and 12 more'; or 'rows 4 of a.csv, 9 of b.csv'."""
    rest = f" and {len(rows) - most:,} more" if len(rows) > most else ""
    files, numbers = file_and_row(rows[:most])
    shown = [f"{number} of {file}" for file, number in zip(files, numbers)] or numbers
    return f"row{'s' if len(rows) > 1 else ''} {listing(shown, most)}{rest}"


def leave_out(
    frame: pd.DataFrame, needed: Iterable[str], positive: Iterable[str] = ()
) -> tuple[pd.DataFrame, list[LeftOut]]:
    """The complete rows, and the others under the first cause that applies to each."""
    faults = [(f"{name} is missing", frame[name].isna().to_numpy()) for name in needed if _may_lack(frame[name])]
    faults += [(f"{name} is not positive", (frame[name] <= 0).to_numpy()) for name in positive]
    kept, account = np.ones(len(frame), bool), []
    for cause, faulty in faults:
        if faulty.any() and (faulty := faulty & kept).any():
            account.append(LeftOut(cause, frame.index[faulty]))
            kept &= ~faulty
    return (frame[kept] if account else frame), account


def _may_lack(values: pd.Series) -> bool:
    return not (isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu")


def require(frame: pd.DataFrame, names: Iterable[str], what: str = "data") -> None:
    """Refuse a frame that lacks a column."""
    for name in names:
        if name not in frame:
            raise InputError(f"There is no column {name!r} in the {what}. {suggest(name, frame.columns)}")


def numeric(values: pd.Series) -> pd.Series:
    """A column as floats, refusing text and infinities."""
    if not pd.api.types.is_numeric_dtype(values):
        raise InputError(f"Column {values.name!r} must hold numbers. Load the file with read_table, or convert it.")
    values = values.astype(float)
    if (infinite := np.isinf(values.to_numpy())).any():
        raise InputError(f"{values.name} is infinite in {row_numbers(values.index[infinite])}. Correct the values.")
    return values


def refuse_negative(values: pd.Series) -> None:
    """Refuse a column of amounts that has a value below zero."""
    if (negative := (values < 0).to_numpy()).any():
        raise InputError(
            f"{values.name} is negative in {row_numbers(values.index[negative])}. Correct it, or mark it missing."
        )


def usable(
    frame: pd.DataFrame, groups: Sequence[str], numbers: Sequence[str], positive: Sequence[str] = ()
) -> tuple[pd.DataFrame, list[LeftOut]]:
    """The named columns of the rows that a method can use, and the others by cause."""
    names = list(dict.fromkeys([*groups, *numbers]))
    require(frame, names)
    frame = frame[names].assign(**{name: numeric(frame[name]) for name in numbers})
    if "catch" in numbers:
        refuse_negative(frame["catch"])
    frame, account = leave_out(frame, names, positive)
    if frame.empty:
        raise InputError(f"No usable rows remain. {' '.join(map(str, account))} Check the data and its columns.")
    if "year" in names and not pd.api.types.is_integer_dtype(frame["year"]):
        years = pd.to_numeric(frame["year"].astype(object), errors="coerce")
        if (years % 1 != 0).any():
            raise InputError("year must hold whole numbers. read_table turns 1998/99 and dates into years.")
        frame = frame.assign(year=years.astype(int))
    return frame, account


def sizes(table: pd.DataFrame, name: str, size: str, what: str) -> pd.Series:
    """One positive size for each label of a table of areas or strata."""
    require(table, [name, size], what)
    table = table.assign(**{size: numeric(table[size])})
    if (bad := ~(table[size] > 0)).any():
        raise InputError(f"In the {what}, {name} {listing(table[name][bad])} has no positive {size}. Give it one.")
    grouped = table.groupby(table[name].astype(str).map(labels.key))
    if (twice := grouped[size].nunique() > 1).any():
        raise InputError(
            f"In the {what}, {name} {listing(grouped[name].first()[twice])} has two values of {size}. "
            f"Keep one row for each {name}; `{what}_where` selects rows of a file shared by several surveys."
        )
    first = grouped[[name, size]].first()
    return pd.Series(first[size].to_numpy(), first[name].to_numpy()).loc[sorted(first[name], key=labels.natural)]


def place(values: pd.Series, known: pd.Index, what: str) -> np.ndarray:
    """Each record's position in a table of areas or strata, which must list every one."""
    found = labels.positions(values, known)
    if (found < 0).any():
        absent = values[found < 0].unique()
        raise InputError(
            f"No area is given for {values.name} {listing(absent)}. Add it to the {what}, or select rows with `where`. "
            + suggest(str(absent[0]), known)
        )
    return found
