"""The effort at which a delta model predicts, chosen so that the index depends on no gear's unit of effort."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from cpue_helpers.core import labels, tally
from cpue_helpers.core.times import is_within_years

from ..engine.blocks import Block, Factor
from ..engine.model import Effect, Model

EXPLAINED = 0.5  # the share of the variance of log effort above which a factor's levels each have their own standard


@dataclass(frozen=True, eq=False)
class AtLevels(Block):
    """A term of effort, with a slot for the standard effort of each level of a factor."""

    rows: sparse.csr_array

    @property
    def n_slots(self) -> int:
        return self.rows.shape[0]

    @property
    def features(self) -> sparse.csr_array:  # type: ignore[override]
        return self.rows


@dataclass(frozen=True, eq=False)
class EffortByLevel:
    """The mean log effort within each level of the factor `name`. `codes` has each record's level."""

    name: str
    codes: np.ndarray
    levels: pd.Index
    logs: np.ndarray

    def at(self, cells: pd.DataFrame, otherwise: float) -> np.ndarray:
        """The log of each cell's standard effort, or `otherwise` for a level without records."""
        return np.append(self.logs, otherwise)[labels.positions(cells[self.name], self.levels)]

    def restated(self, effect: Effect, coefficients: np.ndarray) -> Effect:
        """A term of effort alone, as if every record had its level's standard effort."""
        values, rows = effect.at(pd.DataFrame({"effort": np.exp(self.logs)}), coefficients)
        block = AtLevels(effect.block.term, self.codes, rows)
        return replace(effect, block=block, finite=values, infinite=np.zeros(len(values)))


def by_level(model: Model) -> EffortByLevel | None:
    """For a delta model: the factor that accounts for most of the variance of log effort, if that is over half.

    Levels that keep to one year, such as trips, are no gears.
    """
    logs = np.asarray(model.catch.offset)
    if model.encounter is None or not np.ptp(logs):
        return None
    best, most = None, EXPLAINED * logs.var()
    for name, (codes, levels) in sorted(_factors(model).items()):
        counts = np.bincount(codes, minlength=len(levels))
        means = tally.total(codes, logs, len(levels)) / counts
        explained = counts @ (means - logs.mean()) ** 2 / len(logs)
        if explained > most and not is_within_years(codes, model.frame["year"].to_numpy()):
            best, most = EffortByLevel(name, codes, levels, means), explained
    return best


def _factors(model: Model) -> dict[str, tuple[np.ndarray, pd.Index]]:
    """The codes and levels of each label that has a persistent effect in the model, apart from the year."""
    found: dict[str, tuple[np.ndarray, pd.Index]] = {}
    for block in model.blocks:
        if not isinstance(block, Factor) or block is model.year or (block.term.by_year and not block.is_fixed):
            continue
        for name in set(block.term.variables) - {"effort", *found}:
            found[name] = (block.codes, block.levels) if block.cells is None else labels.encode(model.frame[name])
    return found
