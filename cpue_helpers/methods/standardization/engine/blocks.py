"""A term applied to records. Each record points to one slot of the block: a level, a cell, or a spline's point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from cpue_helpers.core import labels, limits, tally, times
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.tables import row_numbers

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

    @property
    def groups(self) -> np.ndarray:
        """Which of the block's smoothing parameters each feature has."""
        return np.zeros(len(self.penalized), int)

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
        return tally.total(self.codes, self.scaled(by_record), self.n_slots)

    def scaled(self, by_record: np.ndarray) -> np.ndarray:
        """Times whatever multiplies each record's slot."""
        return by_record

    def crossed(self, by_record: np.ndarray, codes: np.ndarray, n: int) -> np.ndarray:
        """For each feature and each of n classes, the sum over that class's records of the feature times a value."""
        return self.features.T @ tally.crossed(self.codes, codes, self.scaled(by_record), (self.n_slots, n))


@dataclass(frozen=True, eq=False)
class Factor(Block):
    """Levels, fixed or random.

    When crossed with the `outer` levels of year or another label, `cells` numbers each slot as outer x len(levels)
    + level.
    """

    levels: pd.Index
    outer: pd.Index | None = None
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
        if self.cells is None:
            return np.asarray(self.levels)
        return np.asarray(self.outer)[np.asarray(self.cells) // len(self.levels)]

    def names(self, slots: np.ndarray) -> list[str]:
        """How messages and tables refer to these slots."""
        if self.cells is None or self.outer is None:
            return [labels.tidy(level) for level in self.levels[slots]]
        outer, level = np.divmod(self.cells.to_numpy()[slots], len(self.levels))
        name = times.when if self.term.by_year else labels.tidy
        return [f"{name(a)}:{labels.tidy(b)}" for a, b in zip(self.outer[outer], self.levels[level])]

    def at(self, frame: pd.DataFrame) -> sparse.csr_array:
        slots = labels.positions(frame[self.term.variables[-1]], self.levels)
        if self.cells is not None and self.outer is not None:
            outer = labels.positions(frame[_outer(self.term)], self.outer)
            slots = self.cells.get_indexer(np.where((slots < 0) | (outer < 0), -1, outer * len(self.levels) + slots))
        return _by_level(np.ones((len(frame), 1)), slots, self.n_slots)


@dataclass(frozen=True, eq=False)
class Slope(Block):
    """x, log(x) or a product of two such, centred and scaled. `values` multiply its one slot, or that of each level."""

    values: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    levels: pd.Index | None = None

    @property
    def n_slots(self) -> int:
        return 1 if self.levels is None else len(self.levels)

    def at(self, frame: pd.DataFrame) -> sparse.csr_array:
        values = np.prod([(x - a) / b for x, a, b in zip(_transformed(self.term, frame), self.centre, self.scale)], 0)
        return _by_level(values[:, None], _positions(self.term, frame, self.levels), self.n_slots)

    def spread(self, by_slot: np.ndarray, rows: np.ndarray | slice = EVERY) -> np.ndarray:
        return self.values[rows] * (by_slot[0] if self.levels is None else by_slot.take(self.codes[rows]))

    def collect(self, by_record: np.ndarray) -> np.ndarray:
        return np.array([self.values @ by_record]) if self.levels is None else super().collect(by_record)

    def scaled(self, by_record: np.ndarray) -> np.ndarray:
        return by_record * self.values


@dataclass(frozen=True, eq=False)
class Spline(Block):
    """s(x), s(x, y) or cyclic(x); once, or once for each of some `levels`."""

    smooth: smooths.Smooth
    levels: pd.Index | None = None

    @property
    def n_slots(self) -> int:
        return len(self.smooth.points)

    @property
    def n_curves(self) -> int:
        return 1 if self.levels is None else len(self.levels)

    @cached_property
    def features(self) -> sparse.csr_array:
        return _by_level(self.smooth.basis(self.smooth.points), self.smooth.level, self.n_curves)

    @property
    def penalized(self) -> np.ndarray:
        return np.tile(self.smooth.penalized, self.n_curves)

    @property
    def groups(self) -> np.ndarray:
        """Levels are smoothed each by itself, as in mgcv. Years share one smoothness."""
        return np.repeat(np.arange(self.n_curves) * (not self.term.by_year), len(self.smooth.penalized))

    def at(self, frame: pd.DataFrame) -> sparse.csr_array:
        basis = self.smooth.basis(frame[list(self.term.measured)].to_numpy(float))
        return _by_level(basis, _positions(self.term, frame, self.levels), self.n_curves)


def _outer(term: Term) -> str:
    """The first of two crossed labels."""
    return "year" if term.by_year else term.variables[0]


def level_name(term: Term) -> str:
    """The label by which a slope or smooth differs."""
    return next((name for name in term.variables if name not in term.measured), "year")


def _positions(term: Term, frame: pd.DataFrame, levels: pd.Index | None) -> np.ndarray:
    return np.zeros(len(frame), int) if levels is None else labels.positions(frame[level_name(term)], levels)


def _by_level(values: np.ndarray, level: np.ndarray, n: int) -> sparse.csr_array:
    """Each row's values in the columns of its level, of which there are n. A level of -1 has none."""
    seen, width = level >= 0, values.shape[1]
    columns = level[seen, None].astype(np.intp) * width + np.arange(width)
    starts = np.append(0, np.cumsum(seen)) * width
    return sparse.csr_array((values[seen].ravel(), columns.ravel(), starts), (len(level), n * width))


def _transformed(term: Term, frame: pd.DataFrame) -> list[np.ndarray]:
    """The numbers in a slope, each logged if the term says so."""
    found = []
    for operand in [each for each in term.operands or [term] if each.measured]:
        values = frame[operand.variables[0]].to_numpy(float)
        if operand.function == "log" and (values <= 0).any():
            raise InputError(
                f"{operand} needs positive values, but its variable is zero or negative in "
                f"{row_numbers(frame.index[values <= 0])}. Correct them, or use s({operand.variables[0]})."
            )
        found.append(np.log(values) if operand.function == "log" else values)
    return found


def _levels(term: Term, values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    if len(values) > (most := most_levels(term)) and values.iloc[: 4 * most].nunique() > most:
        _check_levels(term, values.nunique())
    codes, levels = labels.encode(values)
    _check_levels(term, len(levels))
    return codes, levels


def most_levels(term: Term) -> int:
    """The limit on a term's levels."""
    return limits.RANDOM_LEVELS if term.function == "re" else limits.LEVELS


def _check_levels(term: Term, n: int) -> None:
    limits.at_most(
        n, most_levels(term), f"levels in {term}", "Check whether it is a row id, or a quantity that needs s(x)."
    )


def year_block(frame: pd.DataFrame) -> Factor:
    """The factor that every model has."""
    codes, years = _levels(YEAR, frame["year"])
    what, most = ("years", limits.YEARS) if years.dtype.kind == "i" else ("quarters or months", limits.STEPS)
    limits.at_most(len(years), most, what, "Check the column given as year, or use a longer `step`.")
    return Factor(YEAR, codes, years)


def build(term: Term, frame: pd.DataFrame, year: Factor, predicted: bool = False) -> Block:
    """A term's block. Two crossed labels keep slots for their empty cells if those will be `predicted`."""
    if term.measured and pd.api.types.is_numeric_dtype(frame[term.measured[0]]):
        return _curves(term, frame)
    codes, levels = _levels(term, frame[term.variables[-1]])
    if not term.by_year and not term.wrappers:
        if len(levels) == len(frame) > 20:
            raise InputError(f"{term} has a level for every record, so it explains nothing. Is it a row id? Remove it.")
        return Factor(term, codes, levels)
    outer_codes, outer = (year.codes, year.levels) if term.by_year else _levels(term, frame[_outer(term)])
    crossed = outer_codes * np.int64(len(levels)) + codes
    if predicted:
        _check_levels(term, len(outer) * len(levels))
    cells = np.arange(len(outer) * len(levels)) if predicted else np.unique(crossed)
    _check_levels(term, len(cells))
    return Factor(term, np.searchsorted(cells, crossed).astype(np.int32), levels, outer, pd.Index(cells))


def _curves(term: Term, frame: pd.DataFrame) -> Slope | Spline:
    codes, levels = np.zeros(len(frame), np.int8), None
    if term.by_year or len(term.measured) < len(term.variables):
        codes, levels = _levels(term, frame[level_name(term)])
        limits.at_most(len(levels), limits.CURVES, f"levels with a curve of their own in {term}", "Merge levels.")
    if term.function in ("s", "cyclic"):
        smooth = smooths.build(term, frame)
        smooth = smooth if levels is None else smooths.by_level(smooth, term, frame, codes)
        return Spline(term, smooth.codes, smooth, levels)
    numbers = _transformed(term, frame)
    centre, scale = np.array([(x.mean(), x.std()) if np.ptp(x) else (x[0], 1.0) for x in numbers]).T
    return Slope(
        term, codes, np.prod([(x - a) / b for x, a, b in zip(numbers, centre, scale)], 0), centre, scale, levels
    )
