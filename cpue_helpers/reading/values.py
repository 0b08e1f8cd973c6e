"""Interpreting one column as the kind of value that its role needs."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..errors import InputError, listing
from ..preparing import labels
from ..preparing.records import row_numbers
from . import dates, numbers
from .formats import Sheet
from .layout import is_text
from .options import Column, ReadOptions

# "None" may be a kind of bait and "Nan" a boat, so labels have fewer spellings of missing than numbers.
_NO_LABEL = ["", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", "\\N", "-", "--", "–", "—", ".", "?"]
_NO_NUMBER = [*_NO_LABEL, "na", "n.a.", "nd", "n.d.", "none", "missing", "nat", "#na", "#n/d", "#nv", "#div/0!"]
_NO_NUMBER += ["#value!", "#ref!", "#num!", "#null!", "#name?", "..", "..."]


def _by_distinct(values: pd.Series, read: Callable[[pd.Series], Any]) -> Any:
    """Interpret each distinct value once. A fault is looked for again in the whole column, to name all its rows."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    try:
        return read(pd.Series(distinct, name=values.name)).iloc[codes].set_axis(values.index)
    except InputError:
        return read(values)


class Interpreter:
    """Reads the columns of one sheet, and collects what the user should know of it."""

    def __init__(self, sheet: Sheet, options: ReadOptions) -> None:
        self.sheet, self.options = sheet, options
        self._file_decimal: Callable[[], str | None] = cache(lambda: numbers.file_decimal(sheet.cells, sheet.delimiter))

    def read(self, values: pd.Series, column: Column) -> pd.Series:
        """Floats with NaN for gaps, or a categorical of labels."""
        kind = self._guess(values) if column.kind == "auto" else column.kind
        if kind == "label":
            advice = "Is it a row id, or a number that is no label?"
            limits.at_most(values.nunique(), column.levels, f"levels in column {values.name!r}", advice)
            return self.labels(values)
        if kind == "year" and pd.api.types.is_datetime64_any_dtype(values):
            return values.dt.year.astype(float)
        if kind in ("year", "month"):
            return _by_distinct(values, lambda part: (dates.years if kind == "year" else dates.months)(self.text(part)))

        def parse(part: pd.Series) -> pd.Series:
            text = numbers.degrees(self.text(part)) if kind == "degrees" else self.text(part)
            return numbers.parse(text, self.options.decimal, self._file_decimal)

        found = values.astype(float) if pd.api.types.is_numeric_dtype(values) else _by_distinct(values, parse)
        if self.options.missing:
            found = found.mask(found.isin(pd.to_numeric(self.options.missing, errors="coerce")))
        self.sheet.warnings += numbers.screen(found, kind == "amount", self.options.not_missing)
        return found

    def calendar(self, values: pd.Series, month_matters: bool) -> pd.DataFrame:
        """Year and month from a column of dates."""
        stamped = pd.api.types.is_datetime64_any_dtype(values)

        def parse(part: pd.Series) -> pd.DataFrame:
            found, warnings = dates.calendar(part if stamped else self.text(part), self.options, month_matters)
            self.sheet.warnings += warnings
            return found

        return _by_distinct(values, parse)

    def text(self, values: pd.Series) -> pd.Series:
        """A column of numbers or dates as text, with NaN for every spelling of missing."""
        if not is_text(values):
            values = values.astype("str").str.replace(r"\.0$", "", regex=True)
        values = values.str.strip()
        return values.mask(values.str.lower().isin([word.lower() for word in (*_NO_NUMBER, *self.options.missing)]))

    def labels(self, values: pd.Series) -> pd.Series:
        """Labels, with those that differ only in case or spacing merged under their commonest spelling."""
        codes, found = pd.factorize(values)
        # An apostrophe guards text from spreadsheets in the suite's own tables; e0 marks a workbook's true numbers.
        names = [re.sub(r"^'(?=[=+@-])|(?<=\.\d{3})e0$", "", labels.tidy(value)) for value in found]
        gaps = {*_NO_LABEL, *self.options.missing} - set(self.options.not_missing)
        spellings: dict[str, list[str]] = {}
        frequency = np.bincount(codes[codes >= 0], minlength=len(names))
        for _, name in sorted(zip(-frequency, names)):
            if name not in gaps:
                spellings.setdefault(labels.key(name), []).append(name)
        if merged := [" = ".join(dict.fromkeys(group)) for group in spellings.values() if len(set(group)) > 1]:
            self.sheet.notes.append(
                f"In column {values.name!r}, {len(merged)} labels were each typed in several cases, and merged."
            )
        if coded := [name for name in names if re.fullmatch(r"-9{2,}", name) and name not in gaps]:
            self.sheet.warnings.append(
                f"Column {values.name!r} has the label {listing(coded)} in "
                f"{row_numbers(values.index[codes == names.index(coded[0])])}. If it means unknown, list it "
                "under `read: {missing: [...]}`."
            )
        levels = sorted((group[0] for group in spellings.values()), key=labels.natural)
        place = {labels.key(level): i for i, level in enumerate(levels)}
        recode = np.array([-1 if name in gaps else place[labels.key(name)] for name in names] + [-1])
        return pd.Series(pd.Categorical.from_codes(recode[codes], levels), values.index, name=values.name)

    def _guess(self, values: pd.Series) -> str:
        if pd.api.types.is_numeric_dtype(values):
            return "number"
        if isinstance(values.dtype, pd.CategoricalDtype):
            return "label"
        return (
            "number" if numbers.share_numeric(self.text(values.iloc[:: len(values) // 50_000 + 1])) > 0.5 else "label"
        )
