"""Interpreting one column as the kind of value that its role needs."""

import re
from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd

from .. import labels
from ..errors import listing
from . import dates, numbers
from .formats import Sheet
from .layout import is_text
from .options import Column, ReadOptions

# "None" may be a kind of bait and "Nan" a boat, so labels have fewer spellings of missing than numbers.
_NO_LABEL = ["", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", "\\N", "-", "--", "–", "—", ".", "?"]
_NO_NUMBER = [*_NO_LABEL, "na", "n.a.", "nd", "n.d.", "none", "missing", "nat", "#na", "#n/d", "#nv", "#div/0!"]
_NO_NUMBER += ["#value!", "#ref!", "#num!", "#null!", "#name?", "..", "..."]


class Interpreter:
    """Reads the columns of one sheet, and collects what the user should know of it."""

    def __init__(self, sheet: Sheet, options: ReadOptions) -> None:
        self.sheet, self.options = sheet, options
        self._file_decimal: Callable[[], str | None] = cache(lambda: numbers.file_decimal(sheet.cells, sheet.delimiter))

    def read(self, values: pd.Series, column: Column) -> pd.Series:
        """Floats with NaN for gaps, or a categorical of labels."""
        kind = self._guess(values) if column.kind == "auto" else column.kind
        if kind == "label":
            return self.labels(values)
        if kind == "year" and pd.api.types.is_datetime64_any_dtype(values):
            return values.dt.year.astype(float)
        if kind in ("year", "month"):
            return (dates.years if kind == "year" else dates.months)(self.text(values))
        if pd.api.types.is_numeric_dtype(values):
            found = values.astype(float)
        else:
            text = numbers.degrees(self.text(values)) if kind == "degrees" else self.text(values)
            found = numbers.parse(text, self.options.decimal, self._file_decimal)
        if self.options.missing:
            found = found.mask(found.isin(pd.to_numeric(self.options.missing, errors="coerce")))
        self.sheet.warnings += numbers.screen(found, kind == "amount", self.options.not_missing)
        return found

    def calendar(self, values: pd.Series, month_matters: bool) -> pd.DataFrame:
        """Year and month from a column of dates."""
        stamped = pd.api.types.is_datetime64_any_dtype(values)
        found, warnings = dates.calendar(values if stamped else self.text(values), self.options, month_matters)
        self.sheet.warnings += warnings
        return found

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
            self.sheet.notes.append(f"In column {values.name!r}, {len(merged)} labels were each typed in several cases, and merged.")
        if coded := [name for name in names if re.fullmatch(r"-9{2,}", name) and name not in gaps]:
            self.sheet.warnings.append(
                f"Column {values.name!r} has the label {listing(coded)} in "
                f"{numbers.row_numbers(values.index[codes == names.index(coded[0])])}. If it means unknown, list it "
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
        return "number" if numbers.share_numeric(self.text(values)) > 0.5 else "label"
