"""A term applied to records. Each record points to one slot of the block: a level, a cell, or a spline's point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ... import limits
from ...errors import InputError
from ...preparing import labels
from ...preparing.records import row_numbers
from ..terms import YEAR, Term
from . import smooths

EVERY = slice(None)


@dataclass(frozen=True, eq=False)
class Block:
    """What all kinds of block share. Features map slots to columns, and are the identity except for smooths."""

    term: Term
    codes: np.ndarray

    @property
    def n_slots(self) -> int:
        raise NotImplementedError

    @cached_property
    def features(self) -> sparse.csr_array:
        return sparse.eye_array(self.n_slots, format="csr")

    @property
    def penalized(self) -> np.ndarray:
        return np.full(self.n_slots, self.term.function == "re")

    @cached_property
    def counts(self) -> np.ndarray:
        """Records in each slot."""
        return self.count(EVERY)

    def count(self, rows: np.ndarray | slice) -> np.ndarray:
        return np.bincount(self.codes[rows], minlength=self.n_slots)

    def at(self, frame: pd.DataFrame) -> sparse.csr_array:
        """Features of new rows. A level that was never seen has a row of zeros."""
        raise NotImplementedError

    def spread(self, by_slot: np.ndarray, rows: np.ndarray | slice = EVERY) -> np.ndarray:
        """Each record's value, from the slots'."""
        return by_slot.take(self.codes[rows])

    def collect(self, by_record: np.ndarray) -> np.ndarray:
        """The transpose of `spread`."""
        return np.bincount(self.codes, by_record, self.n_slots)


@dataclass(frozen=True, eq=False)
class Factor(Block):
    """Levels, fixed or random. When crossed with year, `cells` numbers each slot as year x len(levels) + level."""

    levels: pd.Index
    years: pd.Index | None = None
    cells: pd.Index | None = None

    @property
    def n_slots(self) -> int:
        return len(self.levels if self.cells is None else self.cells)

    @property
    def is_fixed(self) -> bool:
        return self.term.function != "re"

    @property
    def slot_years(self) -> np.ndarray:
        """Each slot's year, for year itself or a term crossed with it."""
        crossed = self.cells is not None and self.years is not None
        return (
            np.asarray(self.years)[np.asarray(self.cells) // len(self.levels)] if crossed else np.asarray(self.levels)
        )

    def names(self, slots: np.ndarray) -> list[str]:
        """How messages and tables refer to these slots."""
        if self.cells is None or self.years is None:
            return [labels.tidy(level) for level in self.levels[slots]]
        year, level = np.divmod(self.cells.to_numpy()[slots], len(self.levels))
        return [f"{a}:{labels.tidy(b)}" for a, b in zip(self.years[year], self.levels[level])]

    def at(self, frame: pd.DataFrame) -> sparse.csr_array:
        slots = labels.positions(frame[self.term.variables[0]], self.levels)
        if self.cells is not None and self.years is not None:
            year = self.years.get_indexer(frame["year"])
            slots = self.cells.get_indexer(np.where((slots < 0) | (year < 0), -1, year * len(self.levels) + slots))
        seen = np.flatnonzero(slots >= 0)
        return sparse.csr_array((np.ones(len(seen)), (seen, slots[seen])), (len(frame), self.n_slots))


@dataclass(frozen=True, eq=False)
class Slope(Block):
    """x or log(x), centred and scaled. It has a single slot, which `values` multiply."""

    values: np.ndarray
    centre: float
    scale: float

    @property
    def n_slots(self) -> int:
        return 1

    def at(self, frame: pd.DataFrame) -> sparse.csr_array:
        return sparse.csr_array((_transformed(self.term, frame)[:, None] - self.centre) / self.scale)

    def spread(self, by_slot: np.ndarray, rows: np.ndarray | slice = EVERY) -> np.ndarray:
        return self.values[rows] * by_slot[0]

    def collect(self, by_record: np.ndarray) -> np.ndarray:
        return np.array([self.values @ by_record])


@dataclass(frozen=True, eq=False)
class Spline(Block):
    """s(x), s(x, y) or cyclic(x)."""

    smooth: smooths.Smooth

    @property
    def n_slots(self) -> int:
        return len(self.smooth.points)

    @cached_property
    def features(self) -> sparse.csr_array:
        return sparse.csr_array(self.smooth.basis(self.smooth.points))

    @property
    def penalized(self) -> np.ndarray:
        return self.smooth.penalized

    def at(self, frame: pd.DataFrame) -> sparse.csr_array:
        return sparse.csr_array(self.smooth.basis(frame[list(self.term.variables)].to_numpy(float)))


def _transformed(term: Term, frame: pd.DataFrame) -> np.ndarray:
    values = frame[term.variables[0]].to_numpy(float)
    if term.function == "log" and (values <= 0).any():
        raise InputError(
            f"{term} needs positive values, but there are others in {row_numbers(frame.index[values <= 0])}. "
            f"Correct them, or use s({term.variables[0]})."
        )
    return np.log(values) if term.function == "log" else values


def _levels(term: Term, values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    if len(values) > limits.LEVELS and values.iloc[: 4 * limits.LEVELS].nunique() > limits.LEVELS:
        _check_levels(term, values.nunique())
    codes, levels = labels.encode(values)
    _check_levels(term, len(levels))
    return codes, levels


def _check_levels(term: Term, n: int) -> None:
    limits.at_most(n, limits.LEVELS, f"levels in {term}", "Is it a row id, or a number that belongs in s(x)?")


def year_block(frame: pd.DataFrame) -> Factor:
    """The factor that every model has."""
    codes, years = _levels(YEAR, frame["year"])
    limits.at_most(len(years), limits.YEARS, "years", "Check the column given as year.")
    return Factor(YEAR, codes, years)


def build(term: Term, frame: pd.DataFrame, year: Factor, predicted: bool = False) -> Block:
    """A term's block. A term crossed with year keeps slots for its empty cells if they will be `predicted`."""
    values = frame[term.variables[0]]
    if term.function in ("s", "cyclic"):
        smooth = smooths.build(term, frame)
        return Spline(term, smooth.codes, smooth)
    if term.kind != "label" and pd.api.types.is_numeric_dtype(values):
        x = _transformed(term, frame)
        centre, scale = (x.mean(), x.std()) if np.ptp(x) else (x[0], 1.0)
        return Slope(term, np.zeros(len(x), np.int8), (x - centre) / scale, centre, scale)
    codes, levels = _levels(term, values)
    if not term.by_year:
        if len(levels) == len(frame) > 20:
            raise InputError(f"{term} has a level for every record, so it explains nothing. Is it a row id? Remove it.")
        return Factor(term, codes, levels)
    crossed = year.codes * np.int32(len(levels)) + codes
    cells = np.arange(year.n_slots * len(levels)) if predicted else np.unique(crossed)
    _check_levels(term, len(cells))
    return Factor(term, np.searchsorted(cells, crossed).astype(np.int32), levels, year.levels, pd.Index(cells))
