"""Fitting a model to records: one part, or the two parts of a delta model."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import ThreadpoolController

from ... import limits
from ...errors import InputError
from ..terms import LOG_EFFORT, Term
from . import blocks as block_kinds
from . import estimability
from .blocks import Block, Factor
from .families import FAMILIES, Encounter, Family
from .irls import Engine, Fit, NotConverged
from .linear import Design


@dataclass(frozen=True, eq=False)
class Effect:
    """One term in one part. Its value in a slot is features x `columns` x coefficients, plus `infinite`."""

    block: Block
    columns: sparse.csr_array
    infinite: np.ndarray
    finite: np.ndarray
    added_variance: np.ndarray | None = None  # by slot, for filled cells
    edf: float = 0.0
    sd: float | None = None  # of a random effect

    @property
    def by_slot(self) -> np.ndarray:
        return self.finite + self.infinite

    def gradient(self, by_record: np.ndarray) -> np.ndarray:
        """By coefficient, that of a weighted sum of the records' values."""
        return self.columns.T @ (self.block.features.T @ self.block.collect(by_record))

    def at(self, frame: pd.DataFrame, coefficients: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """Values at new rows, and those rows' features."""
        features = self.block.at(frame)
        values = features @ (self.columns @ coefficients)
        return values + (features @ self.infinite if self.infinite.any() else 0), features


@dataclass(frozen=True, eq=False)
class Part:
    """One fitted regression. `fit` is None when every record's encounter is certain."""

    name: str
    family: Family
    effects: list[Effect]
    rows: np.ndarray
    offset: np.ndarray | float
    fit: Fit | None
    aliased: list[Term] = field(default_factory=list)

    @property
    def coefficients(self) -> np.ndarray:
        return self.fit.coefficients if self.fit else np.zeros(0)

    @cached_property
    def eta(self) -> np.ndarray:
        """The linear predictor of every record, fitted or not."""
        return sum((effect.block.spread(effect.by_slot) for effect in self.effects), np.asarray(self.offset))

    @property
    def df(self) -> float:
        """Effective parameters, counting infinite effects, dispersion and shape."""
        infinite = sum(np.count_nonzero(effect.infinite) for effect in self.effects if self.family.takes_zeros)
        extra = self.family.has_dispersion + bool(self.family.shape_bounds)
        return float(sum(effect.edf for effect in self.effects) + infinite + extra)


@dataclass(frozen=True, eq=False)
class Model:
    """A fitted model and its records. `catch` models the catch, or the positive catch when there is an `encounter`."""

    frame: pd.DataFrame
    terms: list[Term]
    family: str
    year: Factor
    catch: Part
    encounter: Part | None

    @property
    def parts(self) -> list[Part]:
        return [self.catch] if self.encounter is None else [self.catch, self.encounter]

    @property
    def deviance(self) -> float:
        return sum(part.fit.deviance for part in self.parts if part.fit)

    @property
    def log_likelihood(self) -> float:
        return sum(part.fit.log_likelihood for part in self.parts if part.fit)

    @property
    def df(self) -> float:
        return sum(part.df for part in self.parts)

    @property
    def aic(self) -> float:
        return 2 * self.df - 2 * self.log_likelihood


def fit_model(frame: pd.DataFrame, terms: Sequence[Term], family: str, predicted: Collection[str] = ()) -> Model:
    """Fit clean records. `predicted` names the variables over which the index will be summed."""
    year = block_kinds.year_block(frame)
    crossed = next((term for term in terms if term.is_interaction), None)
    absorbed = [Term(function, crossed.variables) for function in ("", "factor", "re")] if crossed else []
    ordered = sorted((term for term in terms if term not in absorbed), key=lambda term: not term.is_interaction)
    blocks: list[Block] = [] if crossed else [year]
    blocks += [block_kinds.build(t, frame, year, t.is_interaction or t.variables[0] in predicted) for t in ordered]
    _check_size(blocks)
    catch, offset = frame["catch"].to_numpy(), np.log(frame["effort"].to_numpy())
    if not family.startswith("delta"):
        return Model(
            frame, list(terms), family, year, _fit_part("catch", FAMILIES[family], blocks, catch, offset), None
        )
    positive = _fit_part("positive", FAMILIES[family], blocks, catch, offset)
    if np.ptp(offset) and LOG_EFFORT not in terms:
        blocks.append(block_kinds.build(LOG_EFFORT, frame, year))
    return Model(frame, list(terms), family, year, positive, _fit_part("encounter", Encounter(), blocks, catch, 0.0))


def _check_size(blocks: Sequence[Block]) -> None:
    advice = "Merge levels, or remove a term."
    limits.at_most(sum(block.n_slots for block in blocks), limits.COLUMNS, "levels in the model", advice)
    others = sum(sorted(len(block.penalized) for block in blocks)[:-1])
    limits.at_most(others, limits.CROSSED_COLUMNS, "levels outside the model's largest factor", advice)


def _estimated(block: Block, counts: np.ndarray, first: bool) -> np.ndarray:
    """Which of a block's features get a coefficient. The commonest level of a fixed factor is its reference."""
    if not (isinstance(block, Factor) and block.is_fixed):
        return np.arange(len(block.penalized))
    present = np.flatnonzero(counts)
    return present if first else present[present != counts.argmax()]


# Between its small tasks here, BLAS's idle threads spin on the cores that tabmat's need.
@ThreadpoolController().wrap(limits=1, user_api="blas")
def _fit_part(name: str, family: Family, blocks: list[Block], catch: np.ndarray, offset: np.ndarray | float) -> Part:
    rows, infinite = estimability.peel(blocks, catch > 0, isinstance(family, Encounter))
    if not family.takes_zeros:
        rows &= catch > 0
    take = slice(None) if rows.all() else rows
    counts = [np.bincount(block.codes[take], minlength=block.n_slots) for block in blocks]
    first = cast(Factor, blocks[0])  # year, or year:x
    fill = estimability.CellFill(first, counts[0], infinite[0]) if first.term.is_interaction else None
    if not rows.any():
        certain = [
            Effect(b, sparse.csr_array((len(b.penalized), 0)), e, np.zeros(b.n_slots)) for b, e in zip(blocks, infinite)
        ]
        return Part(name, family, certain, rows, offset, None)

    estimated = [_estimated(block, n, i == 0) for i, (block, n) in enumerate(zip(blocks, counts))]
    largest = max(range(len(blocks)), key=lambda i: isinstance(blocks[i], Factor) * len(estimated[i]))
    order = sorted(range(len(blocks)), key=lambda i: i != largest)
    owners = np.concatenate([np.full(len(estimated[i]), i) for i in order])
    penalized = np.concatenate([blocks[i].penalized[estimated[i]] for i in order])
    columns = [
        sparse.csr_array((np.ones(len(own)), (own, np.flatnonzero(owners == i))), (len(block.penalized), len(owners)))
        for i, (block, own) in enumerate(zip(blocks, estimated))
    ]
    design = Design([blocks[i] for i in order], [estimated[i] for i in order], take)
    unit = design.gram(np.ones(rows.sum()))

    null, aliased = estimability.null_space(unit, ~penalized), []
    if null.size:
        estimability.refuse_confounded(null, owners, blocks, first.slot_years[estimated[0]])
        keep = ~estimability.redundant(null, owners)
        aliased = [blocks[i].term for i in np.unique(owners[np.abs(null).max(axis=1) > 1e-6]) if i]
        design.keep(keep)
        unit, owners, penalized = unit.subset(keep), owners[keep], penalized[keep]
        columns = [matrix[:, keep] for matrix in columns]
    if family.has_dispersion and rows.sum() <= (~penalized).sum():
        raise InputError(
            f"There are {rows.sum():,} records to fit and {(~penalized).sum():,} coefficients, which leaves nothing "
            "to estimate the error from. Use one row per tow or trip, or fewer terms."
        )

    smoothed = np.unique(owners[penalized])
    groups = np.where(penalized, np.searchsorted(smoothed, owners), -1)
    try:
        fit = Engine(
            design, unit, groups, family, catch[take], offset[take] if isinstance(offset, np.ndarray) else offset
        ).fit(owners == 0)
    except NotConverged:
        raise InputError(
            f"The {name} model did not converge, so there is no index. Look for extreme values of catch, effort or "
            "a covariate; then try fewer terms, or re(x) for a factor with sparse levels."
        ) from None

    if fill:
        columns[0] = columns[0] + fill.rows() @ columns[0][fill.fitted]
    effects = []
    for i, block in enumerate(blocks):
        finite = block.features @ (columns[i] @ fit.coefficients)
        added = fill.variance(finite) if fill and i == 0 else None
        random = block.term.function == "re"
        sd = float(np.sqrt(fit.family.dispersion / fit.smoothing[np.searchsorted(smoothed, i)])) if random else None
        effects.append(Effect(block, columns[i], infinite[i], finite, added, float(fit.edf[owners == i].sum()), sd))
    return Part(name, fit.family, effects, rows, offset, fit, aliased)
