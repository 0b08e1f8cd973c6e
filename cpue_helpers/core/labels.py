"""When two labels are the same: ' Area  A' and 'area a' are, 10 and '10.0' are, '007' and '7' are not."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

_TALLIED = 100_000  # Whole numbers within this range are tallied, which is faster than hashing them.
_WHOLE, _NUMBER, _DIGITS = re.compile(r"(-?\d+)[.,]0{1,2}"), re.compile(r"-?\d+(\.\d+)?"), re.compile(r"(\d+)")


def tidy(value: Any) -> str:
    """A label as text, without stray spaces or a spreadsheet's trailing '.0'."""
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\ufeff", "")
    text = " ".join(text.split())
    return whole[1] if text.endswith("0") and (whole := _WHOLE.fullmatch(text)) else text


def key(value: Any) -> str:
    """The form in which labels are compared."""
    return tidy(unicodedata.normalize("NFKC", str(value))).casefold()


def natural(value: Any) -> tuple[Any, ...]:
    """A sort key that puts 2 before 10, and Z2 before Z10."""
    if _NUMBER.fullmatch(text := str(value)):
        return (0, float(text), text)
    return (1, [int(part) if i % 2 else part.casefold() for i, part in enumerate(_DIGITS.split(text))], text)


def _tallied(values: pd.Series) -> tuple[np.ndarray, pd.Index] | None:
    """Codes and rising levels, if the values are whole numbers within a small range."""
    if not (isinstance(values.dtype, np.dtype) and values.dtype.kind == "i" and len(values)):
        return None
    numbers, low = values.to_numpy(), int(values.min())
    if int(values.max()) - low >= _TALLIED:
        return None
    present = np.bincount(steps := np.subtract(numbers, low, dtype=np.intp)) > 0
    codes = steps.astype(np.int32) if present.all() else (np.cumsum(present, dtype=np.int32) - 1).take(steps)
    return codes, pd.Index(np.flatnonzero(present) + low)


def factorized(values: pd.Series, sort: bool = False) -> tuple[np.ndarray, pd.Index]:
    """Integer codes with -1 for a gap, and the levels present: in any order, unless `sort`."""
    return _tallied(values) or pd.factorize(values, sort=sort)


def encode(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Integer codes, and the levels present in natural order."""
    if tallied := _tallied(values):
        return tallied
    if isinstance(values.dtype, pd.CategoricalDtype) and len(values) and (own := values.cat.codes).min() >= 0:
        codes, at = encode(own)
        found = values.cat.categories[at]
    else:
        codes, found = pd.factorize(values)
    if found.dtype.kind == "i":
        numbers, ranks = np.unique(found.to_numpy(np.int64), return_inverse=True)
        return ranks.astype(np.int32)[codes], pd.Index(numbers)
    levels = list(found)
    order = sorted(range(len(levels)), key=lambda i: natural(levels[i]))
    return np.argsort(order).astype(np.int32)[codes], pd.Index([levels[i] for i in order])


def positions(values: pd.Series, levels: Iterable[Any]) -> np.ndarray:
    """Each value's position among levels that may come from another file, or -1."""
    known = list(levels)
    place = {str(level): i for i, level in enumerate(known)}
    codes, found = pd.factorize(values)
    names = [str(value) for value in found]
    if others := [name for name in names if name not in place]:
        by_key = {key(level): i for i, level in enumerate(known)}
        place |= {name: by_key.get(key(name), -1) for name in others}
    return np.array([place[name] for name in names] + [-1])[codes]
