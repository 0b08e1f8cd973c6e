"""The records sorted by who fished, when and where, whether or not the model has a term for it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from cpue_helpers.core import labels, limits, tally
from cpue_helpers.core.times import is_within_years

from ..engine.blocks import Factor
from ..engine.model import Model
from ..terms import Term

LABELLED = ("vessel", "gear", "month", "area")  # roles
PLACES = ("area", "position", "depth")
MOST_CLASSES = 300  # that are given a column each
FEWEST_CLUSTERS = 8  # levels of a factor for it to be taken as a sample of clusters
SIDE = 4  # Positions are sorted into this many cells each way, unless a check asks for more.
SAMPLE = 20_000  # records that settle the edges of classes


@dataclass(frozen=True, eq=False)
class Classes:
    """Each record's class by some `columns`. Records that lack the value share a class, numbered last.

    Under a field, spatial classes also have `cell_codes`: the class of each cell over which the index is summed.
    """

    columns: tuple[str, ...]
    codes: np.ndarray
    n: int
    year: Factor
    levels: pd.Index | None = None
    cell_codes: np.ndarray | None = None

    def cell(self, rows: slice = slice(None)) -> np.ndarray:
        """Each record's place in a table of years by classes."""
        return self.year.codes[rows] * np.intp(self.n) + self.codes[rows]

    def spread(self, table: np.ndarray) -> np.ndarray:
        """Each record's value in a table of years by classes."""
        values = np.empty(len(self.codes), table.dtype)
        for rows in tally.pieces(len(values)):
            values[rows] = table.take(self.cell(rows))
        return values

    def by_year(self, values: np.ndarray | None = None) -> np.ndarray:
        """A sum for each year and class."""
        return tally.crossed(self.year.codes, self.codes, values, (self.year.n_slots, self.n))

    @cached_property
    def counts(self) -> np.ndarray:
        return self.by_year()

    @property
    def mean_year(self) -> np.ndarray:
        """The mean year of each class's records, counted from the middle of the series."""
        years = self.year.levels.to_numpy(float)
        if len(years) * self.n > len(self.codes):  # The table of counts would be mostly empty.
            totals = tally.total(self.codes, (years - years.mean()).take(self.year.codes), self.n)
            return totals / np.maximum(tally.total(self.codes, None, self.n), 1)
        return (years - years.mean()) @ self.counts / np.maximum(self.counts.sum(axis=0), 1)

    @cached_property
    def keeps_to_years(self) -> bool:
        """Whether most classes occur in one year only, as trips do: that is, whether they are nested within years."""
        return is_within_years(self.codes, self.year.levels.to_numpy().take(self.year.codes))

    def regrouped(self, group: np.ndarray) -> "Classes":
        found, codes = np.unique(group, return_inverse=True)
        of_cells = None if self.cell_codes is None else codes.take(self.cell_codes)
        return Classes(self.columns, codes.astype(np.int32)[self.codes], len(found), self.year, cell_codes=of_cells)

    def few(self) -> "Classes":
        """At most `MOST_CLASSES` classes. Those of the same period are joined, as differences in time bias a trend."""
        if self.n <= MOST_CLASSES:
            return self
        return self.regrouped(np.searchsorted(np.quantile(self.mean_year, np.linspace(0, 1, 31)[1:-1]), self.mean_year))


def by_label(name: str, values: pd.Series, year: Factor) -> Classes:
    known = values.notna().to_numpy()
    codes, levels = labels.encode(values) if known.any() else (np.zeros(len(values), int), pd.Index([]))
    return Classes((name,), np.where(known, codes, len(levels)), len(levels) + (not known.all()), year, levels)


def _sample(values: np.ndarray) -> np.ndarray:
    sample = values[:: len(values) // SAMPLE + 1]
    return sample[np.isfinite(sample)]


def _between(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """How many of a few edges each value exceeds. Rounding must not decide on which side a tie falls."""
    codes = np.zeros(len(values), np.int8)
    for edge in edges + 1e-9 * np.abs(edges):
        codes += values > edge
    return codes


def by_quantile(name: str, values: np.ndarray, year: Factor, n: int = 10) -> Classes:
    edges = np.unique(np.quantile(_sample(values), np.linspace(0, 1, n + 1)[1:-1], method="lower"))
    codes, missing = _between(values, edges), np.isnan(values)
    codes[missing] = len(edges) + 1
    return Classes((name,), codes, len(edges) + 1 + bool(missing.any()), year)


def _even_edges(values: np.ndarray, side: int) -> np.ndarray:
    low, high = np.quantile(_sample(values), [0.01, 0.99])
    return np.linspace(low, high, side + 1)[1:-1]


def by_position(names: tuple[str, ...], frame: pd.DataFrame, year: Factor, side: int = SIDE) -> Classes:
    """The records by square of a grid. A square's number is its column times `side`, plus its row."""
    x, y = (frame[name].to_numpy(float) for name in names)
    if np.ptp(_sample(x) % 360) < np.ptp(_sample(x)) - 90 and np.abs(_sample(x)).max() <= 180:
        x = x % 360  # The grounds cross the date line.
    column, row = (_between(values, _even_edges(values, side)) for values in (x, y))
    codes = np.where(np.isnan(x + y), side**2, column * side + row)
    return Classes(names, codes, int(codes.max()) + 1, year)


def _is_measured(frame: pd.DataFrame, name: str | None) -> bool:
    return name is not None and frame[name].dtype.kind in "fiu" and len(_sample(frame[name].to_numpy(float))) > 1


def has_few_levels(values: pd.Series) -> bool:
    return values.iloc[: 4 * limits.LEVELS].nunique() <= limits.LEVELS


def classify(model: Model, frame: pd.DataFrame) -> dict[str, Classes]:
    """Vessel, gear, month, area, position and depth: those that the records have, and that vary."""
    roles, year, found = model.formula.roles, model.year, {}
    factors = {b.term.variables[0]: b for b in model.blocks if isinstance(b, Factor) and not b.term.wrappers}
    summed = [name for name in model.predicted if name in factors and name != "year"]
    for role in LABELLED:
        choices = (summed if role == "area" else []) + ([roles.columns[role]] if role in roles.columns else [])
        if not (name := next((name for name in choices if name in factors), choices[0] if choices else None)):
            continue
        if (block := factors.get(name)) and not block.term.by_year:
            found[role] = Classes((name,), block.codes, block.n_slots, year, block.levels)
        elif has_few_levels(frame[name]):
            found[role] = by_label(name, frame[name], year)
    pairs = [field.term.variables for field in model.fields] + ([roles.position] if roles.position else [])
    pairs += [term.measured for term in model.terms if term.is_surface]
    if pair := next((pair for pair in pairs if all(_is_measured(frame, name) for name in pair)), None):
        found["position"] = by_position(pair, frame, year)
    if _is_measured(frame, depth := roles.columns.get("depth")):
        found["depth"] = by_quantile(str(depth), frame[depth].to_numpy(float), year)
    return {role: each for role, each in found.items() if np.count_nonzero(each.counts.sum(axis=0)) > 1}


def other_factors(model: Model, classes: dict[str, Classes]) -> dict[str, Classes]:
    """The model's own factors that have no role, such as cells or skippers, whose records may be correlated too."""
    known, found = {name for each in classes.values() for name in each.columns}, {}
    for block in model.blocks:
        name, *crossed = block.term.variables
        if isinstance(block, Factor) and block is not model.year and not (crossed or block.term.by_year):
            found[name] = Classes((name,), block.codes, block.n_slots, model.year)
    return {name: each for name, each in found.items() if name not in known and each.n >= FEWEST_CLUSTERS}


def on_cells(classes: dict[str, Classes], model: Model, cells: pd.DataFrame | None) -> dict[str, Classes]:
    """Each of a field's cells takes the area, position and depth of the record nearest to it."""
    if not model.fields or cells is None:
        return classes
    plane, stride = model.fields[0].mesh.plane, len(model.frame) // SAMPLE + 1
    nearest = stride * scipy.spatial.KDTree(plane(model.frame.iloc[::stride])).query(plane(cells))[1]
    return {
        role: replace(each, cell_codes=each.codes[nearest]) if role in PLACES else each
        for role, each in classes.items()
    }


def parts_lacking(model: Model, classes: Classes, crossed: bool = False) -> list[str]:
    """The parts of the model with no term for these classes; or, if `crossed`, none that differs among years.

    A field is a term for position alone. Areas and depths may change within one of its triangles.
    re(year:x) is only noise about each year, and allows for no persistent difference.
    """

    def serves(term: Term) -> bool:
        if not set(term.variables) & set(classes.columns):
            return False
        return (
            (term.by_year or (term.function == "re" and classes.keeps_to_years))
            if crossed
            else not (term.by_year and term.function == "re")
        )

    own = {part.name: model.formula.terms_of(part.name) for part in model.parts}
    return [name for name, terms in own.items() if not any(serves(term) and term.by_year >= crossed for term in terms)]


def in_model(model: Model, classes: Classes, crossed: bool = False) -> bool:
    """Whether every part of the model has a term for these classes; if `crossed`, one that differs among years."""
    return not parts_lacking(model, classes, crossed)
