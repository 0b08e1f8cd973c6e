"""Rows of a sheet that are not records: empty rows, notes, units, repeated headers, totals and duplicates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_helpers.core import tally
from cpue_helpers.core.errors import InputError, count
from cpue_helpers.core.tables import LeftOut, row_numbers
from cpue_helpers.core.threads import map_parallel

from . import dates, headers
from .codebook import Codebook

_TOTAL = r"(?i)((grand|sub)[ -]?)?totals?:?"
_TOTAL_ABROAD = (
    r"(?i)(totaal|totale|totalt|totaux|sum|summe|summa|suma|soma|gesamt|i alt|samtals|итого|всего|合計|合计):?"
)
_TOTAL_PHRASE = r"(?i)(.* )?(totals?|sum|summe|gesamt)([ :].*)?"
_FIGURE = r"[-+]?[0-9][-0-9.,:/]*"  # a number or a date, which needs no closer look


def may_mark_a_total(label: str) -> bool:
    """Whether a row with this label could be taken for a total."""
    text = pd.Series([label], dtype="str")
    return any(text.str.fullmatch(pattern).item() for pattern in (_TOTAL, _TOTAL_ABROAD, _TOTAL_PHRASE))


@dataclass(frozen=True, eq=False)
class _Text:
    """A column's `cells` without spaces at their ends, which of them are `filled`, and its `words`: what is no figure.

    The words are indexed by their position among the `n_distinct` values, and `codes` has each row's position.
    """

    cells: pd.Series
    filled: np.ndarray
    words: pd.Series
    codes: np.ndarray
    n_distinct: int

    @classmethod
    def of(cls, cells: pd.Series, codebook: Codebook) -> "_Text":
        codes, distinct = codebook.condensed(cells := cells.fillna(""))
        distinct = distinct.reset_index(drop=True)
        if len(words := distinct[~distinct.str.fullmatch(f"({_FIGURE})?")]):
            if not (stripped := words.str.strip()).equals(words):
                distinct, cells = distinct.str.strip(), cells.str.strip()
            words = stripped[~stripped.str.fullmatch(f"({_FIGURE})?")]
        filled = (distinct != "").to_numpy()
        return cls(cells, np.ones(len(cells), bool) if filled.all() else filled[codes], words, codes, len(distinct))

    def rows_with(self, marked: pd.Series) -> np.ndarray:
        """Which rows have one of the words that are marked."""
        found = np.zeros(self.n_distinct, bool)
        found[self.words.index[marked]] = True
        return found[self.codes] if found.any() else np.zeros(len(self.codes), bool)


def without_non_records(
    cells: pd.DataFrame,
    codebook: Codebook,
    numeric: Sequence[int],
    real: Sequence[str] = (),
    sparse: Sequence[int] = (),
) -> tuple[pd.DataFrame, list[LeftOut]]:
    """The records of a sheet of text. Columns at `numeric` hold numbers or dates; `real` labels never mark a total.

    In the columns at `sparse`, a blank is an ordinary value.
    """
    names = list(cells.columns)
    columns = [cells.iloc[:, i] for i in range(len(names))]
    texts = map_parallel(lambda column: _Text.of(column, codebook), columns, len(cells) >= tally.MANY)
    cells = pd.concat([text.cells for text in texts], axis="columns", ignore_index=True)
    filled = np.array([text.filled for text in texts]).T
    if not filled.any():
        return cells.iloc[:0].set_axis(names, axis="columns"), []
    width, counts = filled.sum(axis=1, dtype=np.int32), np.array([np.count_nonzero(each) for each in filled.T])
    used = np.flatnonzero(counts)
    wordy = np.zeros(len(cells), bool)
    totals = np.zeros(len(cells), bool)
    dense = np.setdiff1d(used, sparse)
    ends = np.flatnonzero(width > min(1, len(used) - 1))
    if len(dense) == 1 < len(used):  # A year alone is then a record.
        ends = np.union1d(ends, np.flatnonzero(cells[dense[0]].str.fullmatch(_FIGURE)))
    last = np.arange(len(cells)) >= (ends[-1] if len(ends) else len(cells))
    gappy = ~filled[:, dense[2 * counts[dense] > np.count_nonzero(width)]].all(axis=1)
    keyless = gappy & (~filled[:, [i for i in numeric if i not in sparse]].all(axis=1) | last)
    for i, text in [(i, texts[i]) for i in used if len(texts[i].words)]:
        if i in numeric:
            wordy |= text.rows_with(~text.words.str.contains(r"[0-9０-９]|^(?i:na|n/a|nan|null|[-.?])$"))
        # A vessel may be named Soma or Total Eclipse: such words count only in a row that is unlike a record.
        plain, abroad, phrase = (
            text.rows_with(text.words.str.fullmatch(pattern)) for pattern in (_TOTAL, _TOTAL_ABROAD, _TOTAL_PHRASE)
        )
        suspect = (
            plain | (abroad & (gappy | (last & (abroad.sum() == 1)))) | ((abroad | phrase) & (keyless | (i in numeric)))
        )
        if 0 < np.count_nonzero(suspect) <= len(suspect) / 2:  # A word in most rows is a label.
            totals |= suspect & ~text.rows_with(text.words.str.lower().isin([label.lower() for label in real]))

    is_comment = texts[used[0]].rows_with(texts[used[0]].words.str.startswith("#"))
    lone = (width == 1) & (len(used) > 1) & (last | is_comment)
    if len(dense) == 1 < len(used):
        lone &= ~cells[dense[0]].str.fullmatch(_FIGURE).to_numpy()
    if lone.any() and names[used[0]] in ("year", "time"):  # A year without values, as in a table of covariances
        lone &= ~cells[used[0]].str.fullmatch(r"(19|20)\d\d(\.\d+)?").to_numpy()
    repeated, units, rules = (np.zeros(len(cells), bool) for _ in range(3))
    first = np.flatnonzero(width)[0]
    for row in np.union1d(np.flatnonzero(wordy)[:10_000], [first]):
        values = list(cells.iloc[row])
        repeated[row] = headers.score(values, names) >= max(len(used) - 1, min(len(used), 2))
        if repeated[row] and _is_reordered(values, names):
            raise InputError(
                f"The header comes again in row {cells.index[row]}, with its columns in another order. "
                "Put them in one order, or keep the two parts in separate files."
            )
        rules[row] = all(re.fullmatch(r"[-=_+:*]*", value) for value in values)
        units[row] = row == first and wordy[row] and not any(re.match(r"[-+]?[\d.,]+$", value) for value in values)
    causes = {
        "an empty row": (width == 0) | rules,
        "a repeated header": repeated,
        "a totals row": totals,
        "a note outside the table": lone,
        "a row of units under the header": units,
    }
    kept, account = np.ones(len(cells), bool), []
    for cause, rows in causes.items():
        if (rows & kept).any():
            account.append(LeftOut(cause, cells.index[rows & kept], asked=cause == "an empty row"))
        kept &= ~rows
    return (cells if kept.all() else cells[kept]).set_axis(names, axis="columns"), account


def _is_reordered(row: Sequence[str], names: Sequence[str]) -> bool:
    return any((found := headers.matches(cell, names)) and i not in found for i, cell in enumerate(row))


def subtotals(when: pd.Series, records: int) -> pd.Index:
    """Of some rows that lack a needed number, those with words such as 'Week 12' where their date should be."""
    when = when[~when.str.fullmatch(r"[-+0-9.,:/ ]*(e0)?")]
    rows = when.index[when.isin([text for text in when.unique() if not dates.is_date(text)])]
    return rows if len(rows) <= records / 2 else rows[:0]


def is_sum_row(amounts: pd.DataFrame) -> bool:
    """Whether the last row, though not labelled so, is the total of those above it."""
    if len(amounts) < 6 or amounts.shape[1] == 0:
        return False
    columns = (column.to_numpy(float, na_value=np.nan) for _, column in amounts.items())
    return all(np.isclose(np.nansum(each[:-1]), each[-1], 1e-4, 0) and (each[:-1] > 0).sum() > 3 for each in columns)


def _shared(numbers: np.ndarray) -> np.ndarray:
    """The positions of the numbers that occur more than once. Sorting finds them sooner than hashing does."""
    ordered = np.sort(numbers)
    shared = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
    return np.flatnonzero(pd.Series(numbers, copy=False).isin(shared)) if len(shared) else np.zeros(0, int)


def _may_repeat(numbers: pd.DataFrame) -> np.ndarray:
    """The rows that share a weighted sum of their numbers with another, as equal rows must. That is quick to find."""
    total = np.zeros(len(numbers))
    columns = [each.to_numpy(None if isinstance(each.dtype, np.dtype) else float) for _, each in numbers.items()]
    with np.errstate(all="ignore"):
        columns = [np.nan_to_num(each, nan=np.pi) if np.isnan(each.min(initial=0)) else each for each in columns]
        for rows in tally.pieces(len(total)):
            for i, column in enumerate(columns):
                total[rows] += np.sin(i + 1) * column[rows]
    total[np.isnan(total)] = 0
    return _shared(total) if columns else np.arange(len(total))


def duplicated(cells: pd.DataFrame, codebook: Codebook | None = None) -> np.ndarray:
    """Which rows repeat an earlier one. The most varied columns come first, and soon leave few rows to compare."""
    twice, codebook = np.zeros(len(cells), bool), codebook or Codebook()
    if not len(rows := _may_repeat(cells.select_dtypes(["integer", "floating"], exclude="timedelta"))):
        return twice
    group, n_groups = np.zeros(len(rows), np.int64), 1
    for i in np.argsort([-column.nunique() for _, column in cells.head(2000).items()], kind="stable"):
        column = cells.iloc[:, i]
        codes, distinct = codebook.factorized(column) if len(rows) == len(cells) else pd.factorize(column.iloc[rows])
        group, n_groups = group * (len(distinct) + 1) + codes + 1, n_groups * (len(distinct) + 1)
        if n_groups > 20 * len(rows):  # Most rows are now alone in their group.
            if not len(shared := _shared(group)):
                return twice
            rows, (group, kinds) = rows[shared], pd.factorize(group[shared])
            n_groups = len(kinds)
    twice[rows[pd.Index(group).duplicated()]] = True
    return twice


def duplicate_warning(rows: pd.Index) -> str:
    """What to tell the user about rows that repeat earlier ones."""
    return (
        f"{count(len(rows), 'duplicate row')} kept, the same as an earlier row in every column ({row_numbers(rows)}). "
        "Set `read: {duplicates: drop}` if they were entered twice, or `keep` if they are real."
    )
