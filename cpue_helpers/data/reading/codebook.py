"""The distinct values of a sheet's columns. Most steps of reading work on those, so they are found only once."""

from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import labels

_FIRST_ROWS = 10_000
_MOST_KEPT = np.iinfo(np.int16).max  # distinct values


def is_text(values: pd.Series) -> bool:
    """Whether a column holds text yet to be interpreted."""
    return isinstance(values.dtype, pd.StringDtype)


class Codebook:
    """Keeps the codes of each column of text for as long as its cells stay the same."""

    def __init__(self) -> None:
        self._known: dict[str, tuple[Any, np.ndarray, pd.Index]] = {}

    def _kept(self, values: pd.Series) -> tuple[np.ndarray, pd.Index] | None:
        known = self._known.get(labels.tidy(values.name)) if is_text(values) else None
        return known[1:] if known and known[0].equals(values.array) else None

    def factorized(self, values: pd.Series) -> tuple[np.ndarray, pd.Index]:
        """Integer codes with -1 for a gap, and the distinct values."""
        if kept := self._kept(values):
            return kept
        codes, distinct = labels.factorized(values)
        if is_text(values) and len(distinct) < _MOST_KEPT:
            codes = codes.astype(np.int16)
            self._known[labels.tidy(values.name)] = values.array.copy(), codes, distinct
        return codes, distinct

    def distinct(self, values: pd.Series) -> tuple[np.ndarray, pd.Series]:
        """Each row's position among the distinct values, and those values. Any gap is the last of them."""
        codes, found = self.factorized(values)
        distinct = pd.Series(found, name=values.name)
        return codes, distinct.reindex(range(len(found) + 1)) if codes.min(initial=0) < 0 else distinct

    def is_varied(self, values: pd.Series) -> bool:
        """Whether a long column seldom repeats a value, so that finding its distinct values would save no time."""
        if len(values) < _FIRST_ROWS or self._kept(values):
            return False
        return values.head(_FIRST_ROWS).nunique() > 0.9 * _FIRST_ROWS

    def condensed(self, values: pd.Series) -> tuple[np.ndarray, pd.Series]:
        """As `distinct`, except that a varied column stays whole."""
        return (np.arange(len(values)), values) if self.is_varied(values) else self.distinct(values)
