"""Numbers as people write them: decimal commas, thousands separators, and codes for missing values."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from cpue_helpers.core.errors import InputError, listing
from cpue_helpers.core.tables import row_numbers

from .options import Kind

_EXPONENT = r"([eE][-+]?\d+)?"
_STYLES = {
    ".": r"[-+]?((\d+|[1-9]\d{0,2}(,\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?|\.\d+)" + _EXPONENT,
    ",": r"[-+]?((\d+(,\d*)?|,\d+)" + _EXPONENT + r"|[1-9]\d{0,2}(\.\d{3})+(,\d*)?)",
}
_SPACED = "[-+]?\\d{1,3}([ '’\u00a0\u202f\u2009]\\d{3})+([.,]\\d*)?"
_PLAIN = r"-?(0|[1-9][0-9]*)(\.[0-9]+)?"
_THOUSANDS = r"-?[1-9][0-9]?[0-9]?\.[0-9][0-9][0-9]"  # as some countries write them
_CODES = [99.0, 99.9, 999.0, 999.9, 999.99, 9999.0, 9999.9, 99999.0, 999999.0, 9999999.0]
_MOST_CLASSES = 20  # So few whole numbers may name classes, among which 99 is one more and no measurement.


def _plain(text: pd.Series) -> pd.Series:
    if text.str.contains(r"[^ -~]").any():
        text = text.str.normalize("NFKC").str.replace("−", "-")
    spaced = text.str.fullmatch(_SPACED)
    return text.mask(spaced, text.str.replace("[ '’]", "", regex=True)) if spaced.any() else text


def _fits(text: pd.Series) -> dict[str, pd.Series]:
    return {mark: text.str.fullmatch(pattern) for mark, pattern in _STYLES.items()}


def _evidence(fits: dict[str, pd.Series]) -> dict[str, int]:
    return {".": int((fits["."] & ~fits[","]).sum()), ",": int((fits[","] & ~fits["."]).sum())}


def is_plain(text: pd.Series) -> bool:
    """Whether all are numbers that can be read in only one way, unless the user names a decimal comma."""
    parts = (text.head(100), text) if len(text) > 5000 else (text,)
    if not all(part.str.fullmatch(_PLAIN, na=True).all() for part in parts):
        return False
    return any(_shows_decimals(part) for part in parts) or not text.str.contains(".", regex=False).any()


def _shows_decimals(text: pd.Series) -> bool:
    """Whether some of these plain numbers have a point that cannot separate thousands."""
    points = text.str.contains(".", regex=False).sum()
    return bool(points and points > text.str.fullmatch(_THOUSANDS).sum())


def as_floats(text: pd.Series) -> pd.Series:
    return text.astype("float64[pyarrow]").astype(float)


def share_numeric(text: pd.Series, counts: np.ndarray | None = None) -> float:
    """The share of values that are numbers. Labels such as 007, or ICES rectangles such as 37E5, are not.

    `counts` says how often each value occurs, if not once.
    """
    if text.notna().any() and is_plain(text):
        return 1.0
    counts, text = None if counts is None else counts[text.notna()], _plain(text.dropna())
    if not len(text) or text.str.fullmatch(r"0\d+").any():
        return 0.0
    if np.average(text.str.fullmatch(r"\d\d[A-M]\d"), weights=counts) > 0.5:
        return 0.0
    fits = _fits(text)
    return float(np.average(fits["."] | fits[","], weights=counts))


def file_decimal(cells: pd.DataFrame, delimiter: str | None) -> str | None:
    """The decimal mark that a file's columns of numbers agree on, if they show one."""
    marks = set()
    for _, column in cells.head(5000).items():
        if isinstance(column.dtype, pd.StringDtype) and share_numeric(text := column[column != ""]) > 0.5:
            marks |= {mark for mark, n in _evidence(_fits(_plain(text.dropna()))).items() if n}
    return marks.pop() if len(marks) == 1 else "point only" if delimiter == "," and not marks else None


def examples(values: pd.Series) -> str:
    """The rows of faulty values, with the first few of them."""
    return f"{row_numbers(values.index)}: {listing(repr(str(value)[:30]) for value in values.unique()[:4])}"


def parse(text: pd.Series, decimal: str | None, elsewhere: Callable[[], str | None]) -> pd.Series:
    """Floats from text in which gaps are NaN. A column that does not show its decimal mark takes the file's."""
    if decimal in (None, ".") and is_plain(text):
        return as_floats(text)
    text = _plain(text)
    fits, present = _fits(text), text.notna()
    if (stray := present & ~fits["."] & ~fits[","]).any():
        raise InputError(
            f"Column {text.name!r} holds text that is not a number in {examples(text[stray])}. Correct it, or "
            "list it under `read: {missing: [...]}` to leave those rows out."
        )
    evidence = _evidence(fits)
    mark = decimal or (max(evidence, key=evidence.__getitem__) if any(evidence.values()) else None)
    if mark is None and (marked := text[text.str.contains("[.,]")]).size:
        mark = elsewhere()
        if mark == "point only":
            mark = None if marked.str.contains(",").any() else "."
        if mark is None:
            raise InputError(
                f"In column {text.name!r}, {marked.iloc[0]!r} (row {marked.index[0]}) is ambiguous: "
                "it could hold a decimal mark or a "
                "thousands separator. Set `read: {decimal: '.'}` or `read: {decimal: ','}`."
            )
    mark = mark or "."
    if (other := present & ~fits[mark]).any():
        raise InputError(
            f"Column {text.name!r} has the decimal mark {mark!r}, but not in {examples(text[other])}. Use one style."
        )
    if mark == ",":
        text = text.str.replace(".", "").str.replace(",", ".")
    elif text.str.contains(",").any():
        text = text.str.replace(",", "")
    return as_floats(text)


def degrees(text: pd.Series) -> pd.Series:
    """Positions such as 15S and 130E as signed numbers, still in text."""
    south_or_west = text.str.contains(r"\d[° ]*[SWsw]$")
    bare = text.str.replace(r"[° ]*[NSEWnsew]?$", "", regex=True)
    return bare.mask(south_or_west, "-" + bare)


def check_values(values: pd.Series, kind: Kind, real: list[str]) -> list[str]:
    """Refuse infinities, negative amounts and codes such as -999 or a lone 9999. Returns any warning."""
    advice = "Correct it, or list a code under `read: {missing: [-999]}` to leave those rows out."

    def shown(rows: pd.Series) -> str:
        return examples(values[rows].map("{:.10g}".format))

    numbers = values.to_numpy()
    ends = np.abs([np.fmin.reduce(numbers, initial=0), np.fmax.reduce(numbers, initial=0)])
    if np.isinf(ends).any():
        raise InputError(f"Column {values.name!r} is infinite in {shown(np.isinf(values))}. {advice}")
    if kind == "amount" and ends[0]:
        raise InputError(f"Column {values.name!r} is negative in {shown(values < 0)}. {advice}")
    codes = [code for code in _CODES if f"{code:.10g}" not in real and f"{-code:.10g}" not in real]
    if not set(ends) & set(codes) and ends[0] < min(codes, default=0):  # A code that stands apart is at an end.
        return []
    coded = pd.Series(np.isin(np.abs(numbers), codes), values.index)
    if not coded.any() or coded.all():
        return []
    rest = values[~coded]
    if (low := coded & (values < min(2 * rest.min(), 0))).any():
        raise InputError(f"Column {values.name!r} holds a code for a missing value in {shown(low)}. {advice}")
    if not (high := coded & (values > 3 * rest.abs().max())).any():
        return []
    doubt = (
        f"Column {values.name!r} may hold a code for a missing value in {shown(high)}. If so, list it under "
        "`read: {missing: [...]}`, and otherwise under `not_missing`."
    )
    if kind == "auto" and (values[high] == 99).all() and rest.nunique() <= _MOST_CLASSES and not (rest % 1).any():
        return [doubt]
    raise InputError(doubt)
