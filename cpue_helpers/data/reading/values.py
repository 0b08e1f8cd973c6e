"""Interpreting one column as the kind of value that its role needs."""

import re
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cpue_helpers.core import labels, limits
from cpue_helpers.core.errors import InputError, count, listing
from cpue_helpers.core.tables import row_numbers

from . import clocks, dates, numbers
from .codebook import Codebook, is_text
from .options import Column, ReadOptions
from .sheet import Sheet, Traits

# "None" may be a kind of bait and "Nan" a boat, so labels have fewer spellings of missing than numbers.
_NO_LABEL = ["", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", "\\N", "-", "--", "–", "—", ".", "?"]
_NO_NUMBER = [*_NO_LABEL, "na", "n.a.", "nd", "n.d.", "none", "missing", "nat", "..", "..."]
# The spellings that say only that nothing was entered. The others say that the value is unknown.
_BLANK = ["", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "\\n", "-", "--", "–", "—", "."]
# A spreadsheet's error in any language, such as #¡DIV/0! or #Н/Д. A label may well be #A, so fewer count there.
_ERROR = re.compile(r"#[¡¿]?[^\W\d_][\w/. ]*[!?]?|(Err|Fehler|Errore) ?: ?5\d\d")
_GUARDS = re.compile(r"^'(?=[=+@-])|(?<=\.\d{3})e0$")
_LABEL_ERROR = re.compile(r"#[¡¿]?[^\W\d_][\w/. ]*[!?]|#[^\W\d_]/[^\W\d_]|#NV|Err:5\d\d")
_MANY_LABELS = 20_000


class Interpreter:
    """Reads the columns of one sheet, and collects what the user should know of it."""

    def __init__(self, sheet: Sheet, options: ReadOptions, codebook: Codebook | None = None) -> None:
        self.sheet, self.options, self.codebook = sheet, options, codebook or Codebook()
        self._last_calendar: tuple[pd.Series, bool, pd.DataFrame] | None = None

    def _by_distinct(self, values: pd.Series, read: Callable[[pd.Series], Any]) -> Any:
        """Interpret each distinct value once. A fault is looked for again in the whole column, to name all its rows."""
        codes, distinct = self.codebook.distinct(values)
        try:
            found = read(distinct)
        except InputError:
            return read(values)
        if isinstance(found, pd.Series):
            return pd.Series(found.array.take(codes), values.index, name=found.name, copy=False)
        return pd.DataFrame({name: each.array.take(codes) for name, each in found.items()}, values.index, copy=False)

    @cached_property
    def _decimal_mark(self) -> str | None:
        return numbers.file_decimal(self.sheet.cells, self.sheet.delimiter)

    def _file_decimal(self) -> str | None:
        """The file's decimal mark, which is looked for only if a column leaves it in doubt."""
        return self._decimal_mark

    def _traits(self, values: pd.Series) -> Traits:
        """What the file says of a column that is about to be used, which is when its faults count."""
        traits = self.sheet.traits(values.name)
        if traits.fault:
            raise InputError(traits.fault)
        if traits.caution:
            self.sheet.warnings.append(traits.caution)
        return traits

    def read(self, values: pd.Series, column: Column) -> pd.Series:
        """Floats with NaN for gaps, or a categorical of labels."""
        traits = self._traits(values)
        if column.kind == "auto" and column.need == "extra" and values.dtype.kind in "Mb":
            return values  # Dates, and true or false, are what they are.
        if column.kind in ("auto", "number", "amount") and (plain := self._plain_numbers(values)) is not None:
            return self._checked(plain, values, column, traits)
        kind = self._guess(values) if column.kind == "auto" else column.kind
        if kind == "number" and column.kind == "auto" and column.need == "extra" and self._has_codes(values):
            self.sheet.notes.append(f"Column {values.name!r} mixes numbers with many codes, and was read as labels.")
            kind = "label"
        if kind == "key":
            return self.keys(values)
        if kind == "label":
            codes, distinct = self.codebook.factorized(values)
            if column.kind == "auto" and column.need == "extra" and len(distinct) > _MANY_LABELS:
                return self._plain_text(values)
            advice = "Is it a row id, or a number that is no label?"
            limits.at_most(len(distinct), column.levels, f"levels in column {values.name!r}", advice)
            return self._merged_labels(values, codes, distinct)
        if kind == "year" and pd.api.types.is_datetime64_any_dtype(values):
            return self.calendar(values, False)["year"]
        if kind == "month" and pd.api.types.is_datetime64_any_dtype(values):
            return self.calendar(values, True)["month"]
        if kind == "year":
            return self._by_distinct(values, lambda part: dates.years(self.text(part), self.options.earliest_year))
        if kind == "month":
            return self._by_distinct(values, lambda part: dates.months(self.text(part)))

        def parse(part: pd.Series) -> pd.Series:
            text = numbers.degrees(self.text(part)) if kind == "degrees" else self.text(part)
            return numbers.parse(text, self.options.decimal, self._file_decimal)

        found = values.astype(float) if pd.api.types.is_numeric_dtype(values) else self._by_distinct(values, parse)
        return self._checked(found, values, column, traits)

    def _plain_numbers(self, values: pd.Series) -> pd.Series | None:
        """The usual column of text, with only blanks and numbers that have one reading, needs no closer look."""
        if not is_text(values) or self.options.decimal == "," or self.options.missing:
            return None
        codes, distinct = self.codebook.condensed(values)
        if not (is_filled := distinct.notna() & (distinct != "")).any():
            return None
        if not numbers.is_plain(distinct := distinct if is_filled.all() else distinct.where(is_filled)):
            return None
        return pd.Series(numbers.as_floats(distinct).to_numpy()[codes], values.index, name=values.name, copy=False)

    def _checked(self, found: pd.Series, values: pd.Series, column: Column, traits: Traits) -> pd.Series:
        """The numbers `found` in some cells, without codes for gaps, and with any blank catches as zeros."""
        if self.options.missing:
            found = found.mask(found.isin(pd.to_numeric(self.options.missing, errors="coerce")))
        self._check_labelled(found, traits)
        self.sheet.warnings += numbers.check_values(found, column.kind, self.options.not_missing)
        if column.is_catch and self.options.blank_catch == "zero":
            found = self._zero_blanks(found, values, traits)
        return found if column.kind == "degrees" else self._merged(found, traits)

    def _zero_blanks(self, found: pd.Series, values: pd.Series, traits: Traits) -> pd.Series:
        """Blank catches as zeros. A code, an error or a question mark is an unknown catch, and stays missing."""
        gaps = values[found.isna()]
        spellings = set(_BLANK) - {word.lower() for word in self.options.missing}
        blank = gaps.isna() | gaps.astype("str").str.strip().str.lower().isin(spellings)
        if not len(rows := gaps.index[blank & ~gaps.index.isin(traits.unknown)]):
            return found
        self.sheet.notes.append(f"In column {values.name!r}, {count(len(rows), 'blank')} became zero: none caught.")
        if found.isna().all():
            self.sheet.warnings.append(f"Column {values.name!r} holds no number at all. Is it the right column?")
        return found.mask(found.index.isin(rows), 0.0)

    def _merged(self, found: pd.Series, traits: Traits) -> pd.Series:
        """A number that is merged over several rows may be the value of each, or their total."""
        below = found.index.isin(traits.merged) if len(traits.merged) else np.False_
        if not below.any() or self.options.merged_numbers == "each":
            return found
        if self.options.merged_numbers is None:
            raise InputError(
                f"Column {found.name!r} has numbers merged down into {row_numbers(found.index[below])}. If each row "
                "has that value, set `read: {merged_numbers: each}`. If the rows are one record, `once` counts it once "
                "and sums their catches. Otherwise unmerge the cells, and give each row its own value."
            )
        return found.mask(below)

    def _check_labelled(self, found: pd.Series, traits: Traits) -> None:
        """A number with a value label, such as 999 for 'not weighed', is often no measurement."""
        present = set(found.unique()) - {0} if traits.value_labels else set()
        present -= set(pd.to_numeric(self.options.not_missing, errors="coerce"))
        if coded := [f"{code:.10g} ({name!r})" for code, name in traits.value_labels.items() if code in present]:
            raise InputError(
                f"Column {found.name!r} has labelled values among its numbers: {listing(coded)}. List those that mean "
                "unknown under `read: {missing: [...]}`, and true numbers under `not_missing`."
            )

    def gaps(self, values: pd.Series) -> pd.Series:
        """A quick look at which values are missing, in the usual spellings."""
        if not is_text(values):
            return values.isna()
        codes, distinct = self.codebook.condensed(values)
        is_gap = distinct.isin([*_NO_LABEL, *self.options.missing]) | distinct.isna()
        return pd.Series(is_gap.to_numpy()[codes], values.index, name=values.name)

    def calendar(self, values: pd.Series, month_matters: bool, years: pd.Series | None = None) -> pd.DataFrame:
        """Year and month from a column of dates. `years` holds the cells of the table's own column of them."""
        is_unzoned = self.sheet.traits(values.name).unzoned
        last = self._last_calendar
        if last and (last[1] == month_matters or ("month" in last[2] and not is_unzoned)) and last[0].equals(values):
            return last[2]
        if self._traits(values).unzoned:
            self.sheet.warnings += clocks.check_unzoned(values, month_matters)
        stamped = pd.api.types.is_datetime64_any_dtype(values)

        def stated_years() -> pd.Series:
            distinct = pd.Series([] if years is None else years[~self.gaps(values)].unique(), dtype="str")
            return distinct.str.extract(r"^\s*(\d{4})(?!\d)")[0].dropna().astype(float)

        def parse(part: pd.Series) -> pd.DataFrame:
            written = part if stamped else self.text(part)
            found, warnings = dates.calendar(
                written, self.options, month_matters, self.sheet.excluded_origins, stated_years
            )
            self.sheet.warnings += warnings
            return found

        self._last_calendar = values, month_matters, self._by_distinct(values, parse)
        return self._last_calendar[2]

    def text(self, values: pd.Series) -> pd.Series:
        """A column of numbers or dates as text, with NaN for every spelling of missing."""
        if not is_text(values):
            values = values.astype("str").str.replace(r"\.0$", "", regex=True)
        values = values.str.strip()
        if (suspects := values[values.str.startswith(("#", "Err", "Fehler"))]).size:
            values = values.mask(values.isin([text for text in suspects.unique() if _ERROR.fullmatch(text)]))
        return values.mask(values.str.lower().isin([word.lower() for word in (*_NO_NUMBER, *self.options.missing)]))

    def labels(self, values: pd.Series) -> pd.Series:
        """Labels, with those that differ only in case or spacing merged under their commonest spelling."""
        return self._merged_labels(values, *self.codebook.factorized(values))

    def _merged_labels(self, values: pd.Series, codes: np.ndarray, found: pd.Index) -> pd.Series:
        found = self._labelled(found, self._traits(values))
        # An apostrophe guards text from spreadsheets in the suite's own tables; e0 marks a workbook's true numbers.
        names = [_GUARDS.sub("", labels.tidy(value)) for value in found]
        errors = filter(_LABEL_ERROR.fullmatch, names)
        gaps = {*_NO_LABEL, *errors, *self.options.missing} - set(self.options.not_missing)
        spellings: dict[str, list[str]] = {}
        frequency = np.bincount(codes + 1, minlength=len(names) + 1)[1:]
        keys = {name: labels.key(name) for name in names if name not in gaps}
        for _, name in sorted(zip((-frequency).tolist(), names)):
            if name in keys:
                spellings.setdefault(keys[name], []).append(name)
        if merged := [" = ".join(dict.fromkeys(group)) for group in spellings.values() if len(set(group)) > 1]:
            self.sheet.notes.append(
                f"In column {values.name!r}, {len(merged)} labels were each typed in several ways (upper or "
                "lower case), and merged."
            )
        if coded := [name for name in names if name.startswith("-99") and not name[1:].strip("9") and name not in gaps]:
            self.sheet.warnings.append(
                f"Column {values.name!r} has the label {listing(coded)} in "
                f"{row_numbers(values.index[codes == names.index(coded[0])])}. If it means unknown, list it "
                "under `read: {missing: [...]}`."
            )
        levels = sorted((group[0] for group in spellings.values()), key=labels.natural)
        place = {keys[level]: i for i, level in enumerate(levels)}
        recode = np.array([-1 if name in gaps else place[keys[name]] for name in names] + [-1], np.int32)
        return pd.Series(pd.Categorical.from_codes(recode[codes], levels), values.index, name=values.name)

    def _plain_text(self, values: pd.Series) -> pd.Series:
        """Labels that are too many to tidy one by one."""
        return self._gaps_masked(
            values.astype("str").str.strip().str.replace(r"^(-?\d+)[.,]0{1,2}$", r"\1", regex=True)
        )

    def _gaps_masked(self, text: pd.Series) -> pd.Series:
        return text.mask(text.isin(list({*_NO_LABEL, *self.options.missing} - set(self.options.not_missing))))

    def keys(self, values: pd.Series) -> pd.Series:
        """Text in which ids that differ only in case, spacing or a spreadsheet's '.0' are equal."""
        if values.dtype.kind == "f" and not (values.dropna() % 1).any():
            values = values.astype("Int64")
        if values.dtype.kind in "iu":  # Whole numbers need no tidying, and Arrow spells them far sooner.
            text = pd.array(pa.array(values).cast(pa.large_string()), dtype="str")
            return self._gaps_masked(pd.Series(text, values.index, name=values.name))
        return self._by_distinct(
            values, lambda part: self._plain_text(part).str.replace(r"\s+", " ", regex=True).str.lower()
        )

    def typed(self, values: pd.Series) -> tuple[pd.Series, str]:
        """A column for SQL; and the complaint that makes it text, if it is mostly numbers."""
        if pd.api.types.is_datetime64_any_dtype(values):
            self.calendar(values, False)  # Times without a zone may be refused here.
            return values, ""
        if pd.api.types.is_bool_dtype(values):
            return values, ""
        complaint = ""
        if self._guess(values) == "number":
            try:
                return self.read(values, Column(str(values.name).casefold(), "auto")), ""
            except InputError as error:
                complaint = str(error)
        self._traits(values)
        return (self._plain_text(values) if values.nunique() > _MANY_LABELS else self.labels(values)), complaint

    def _labelled(self, codes: pd.Index, traits: Traits) -> Any:
        """Codes by their value labels. Two vessels of one name stay two, and a code listed as missing stays a code."""
        if not traits.value_labels:
            return codes
        names = [
            code if labels.tidy(code) in self.options.missing else traits.value_labels.get(code) or code
            for code in codes
        ]
        uses = Counter(map(labels.key, names))
        return [
            name if uses[labels.key(name)] == 1 else f"{name} ({labels.tidy(code)})" for code, name in zip(codes, names)
        ]

    def _has_codes(self, values: pd.Series) -> bool:
        """Whether many values are like the station N0047, which is no mistyped number."""
        if not is_text(values):
            return False
        distinct = self.codebook.condensed(values)[1]
        codes = distinct[distinct.str.fullmatch(r"[A-Za-z]+-?\d\w*|\d+[A-DF-Za-df-z]\d\w*")].nunique()
        return codes > 10 and codes > distinct.nunique(dropna=False) / 10

    def _guess(self, values: pd.Series) -> str:
        if (named := self.sheet.traits(values.name).value_labels) and values.dropna().isin(list(named)).all():
            return "label"
        if pd.api.types.is_numeric_dtype(values):
            return "number"
        if isinstance(values.dtype, pd.CategoricalDtype):
            return "label"
        sample = values.iloc[:: len(values) // 50_000 + 1]
        codes, distinct = self.codebook.factorized(values) if len(sample) == len(values) else pd.factorize(sample)
        text = self.text(pd.Series(distinct))
        return "number" if numbers.share_numeric(text, np.bincount(codes + 1)[1:]) > 0.5 else "label"
