"""Fitting a model to records: from terms to blocks, from blocks to coefficients that can be estimated, to a fit."""

from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache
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
from .irls import Engine, Fit, NotConverged, Start
from .linear import Design, Gram
from .model import Effect, Model, Part


@dataclass(frozen=True, eq=False)
class Like:
    """A fitted model to start from, and which of its records the new model has."""

    model: Model
    rows: np.ndarray | slice


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager:
    """Fit inside this. Between its small tasks here, BLAS's idle threads spin on the cores that tabmat's need."""
    return _thread_pools().limit(limits=1, user_api="blas")


def fit_model(
    frame: pd.DataFrame,
    terms: Sequence[Term],
    family: str,
    predicted: Collection[str] = (),
    of_place: Collection[str] = (),
    like: Like | None = None,
) -> Model:
    """Fit clean records.

    The index will be summed over the variables that are `predicted`, with those `of_place` averaged within them.
    """
    year = block_kinds.year_block(frame)
    crossed = next((term for term in terms if term.is_interaction), None)
    absorbed = [Term(function, crossed.variables) for function in ("", "factor", "re")] if crossed else []
    ordered = [term for term in terms if term not in absorbed]
    if predicted:  # Aliasing is resolved against later terms, and must not let their order change the areas' weights.
        ordered.sort(key=lambda term: (term.variables[0] not in predicted, str(term)))
    ordered.sort(key=lambda term: not term.is_interaction)
    blocks: list[Block] = [] if crossed else [year]
    blocks += [block_kinds.build(t, frame, year, t.is_interaction or t.variables[0] in predicted) for t in ordered]
    _check_size(blocks)
    catch, offset, delta = frame["catch"].to_numpy(), np.log(frame["effort"].to_numpy()), family.startswith("delta")
    first = _PartFitter("positive" if delta else "catch", FAMILIES[family], blocks, catch, offset).fit(of_place, like)
    if not delta:
        return Model(frame, list(terms), family, year, first, None, tuple(predicted), tuple(of_place))
    if np.ptp(offset) and LOG_EFFORT not in terms:
        blocks = [*blocks, block_kinds.build(LOG_EFFORT, frame, year)]
    encounter = _PartFitter("encounter", Encounter(), blocks, catch, 0.0).fit(of_place, like)
    return Model(frame, list(terms), family, year, first, encounter, tuple(predicted), tuple(of_place))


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


class _PartFitter:
    """The steps of one regression. `owners` gives each coefficient's block, and `columns` maps them to its features."""

    def __init__(
        self, name: str, family: Family, blocks: list[Block], catch: np.ndarray, offset: np.ndarray | float
    ) -> None:
        self.name, self.family, self.blocks, self.catch, self.offset = name, family, blocks, catch, offset
        self.rows, self.infinite = estimability.peel(blocks, catch > 0, isinstance(family, Encounter))
        if not family.takes_zeros:
            self.rows &= catch > 0
        self.take = slice(None) if self.rows.all() else np.flatnonzero(self.rows)
        self.counts = [b.counts if self.rows.all() else b.count(self.take) for b in blocks]
        self.years = cast(Factor, blocks[0])  # year, or year:x

    def fit(self, of_place: Collection[str], like: Like | None) -> Part:
        crossed = self.years.term.is_interaction
        fill = estimability.CellFill(self.years, self.counts[0], self.infinite[0]) if crossed else None
        if not self.rows.any():
            return self._certain()
        design = self._lay_out()
        unit, aliased = self._drop_aliased(design, design.gram(np.ones(self.rows.sum())), of_place)
        if self.family.has_dispersion and self.rows.sum() <= (free := (~self.penalized).sum()):
            raise InputError(
                f"There are {self.rows.sum():,} records to fit and {free:,} coefficients, which leaves nothing "
                "to estimate the error from. Use one row per tow or trip, or fewer terms."
            )
        fit = self._run(design, unit, like)
        return Part(self.name, fit.family, self._effects(fit, fill), self.rows, self.offset, fit, aliased)

    def _certain(self) -> Part:
        """The part when infinite effects settle every record."""
        effects = [
            Effect(block, sparse.csr_array((len(block.penalized), 0)), infinite, np.zeros(block.n_slots))
            for block, infinite in zip(self.blocks, self.infinite)
        ]
        return Part(self.name, self.family, effects, self.rows, self.offset, None)

    def _lay_out(self) -> Design:
        """Give the features their coefficients, the largest factor's first."""
        blocks = self.blocks
        estimated = [_estimated(block, n, i == 0) for i, (block, n) in enumerate(zip(blocks, self.counts))]
        largest = max(range(len(blocks)), key=lambda i: isinstance(blocks[i], Factor) * len(estimated[i]))
        order = sorted(range(len(blocks)), key=lambda i: i != largest)
        self.year_slots = estimated[0]
        self.owners = np.concatenate([np.full(len(estimated[i]), i) for i in order])
        self.penalized = np.concatenate([blocks[i].penalized[estimated[i]] for i in order])
        self.columns = []
        for i, (block, own) in enumerate(zip(blocks, estimated)):
            places = (own, np.flatnonzero(self.owners == i))
            self.columns.append(sparse.csr_array((np.ones(len(own)), places), (len(block.penalized), len(self.owners))))
        return Design([blocks[i] for i in order], [estimated[i] for i in order], self.take)

    def _drop_aliased(self, design: Design, unit: Gram, of_place: Collection[str]) -> tuple[Gram, list[Term]]:
        """Drop the coefficients that others repeat, or refuse if the index depends on which."""
        null = estimability.null_space(unit, ~self.penalized)
        if not null.size:
            return unit, []
        estimability.refuse_confounded(null, self.owners, self.blocks, self.year_slots, of_place)
        keep = ~estimability.redundant(null, self.owners)
        aliased = [self.blocks[i].term for i in np.unique(self.owners[np.abs(null).max(axis=1) > 1e-6]) if i]
        design.keep(keep)
        self.owners, self.penalized = self.owners[keep], self.penalized[keep]
        self.columns = [matrix[:, keep] for matrix in self.columns]
        return unit.subset(keep), aliased

    @property
    def _smoothed(self) -> np.ndarray:
        """The blocks that have a smoothing parameter."""
        return np.unique(self.owners[self.penalized])

    def _run(self, design: Design, unit: Gram, like: Like | None) -> Fit:
        groups = np.where(self.penalized, np.searchsorted(self._smoothed, self.owners), -1)
        offset = self.offset[self.take] if isinstance(self.offset, np.ndarray) else self.offset
        family, start = self._start(like)
        try:
            return Engine(design, unit, groups, family, self.catch[self.take], offset).fit(self.owners == 0, start)
        except NotConverged:
            raise InputError(
                f"The {self.name} model did not converge, so there is no index. Look for extreme values of catch, "
                "effort or a covariate; then try fewer terms, or re(x) for a factor with sparse levels."
            ) from None

    def _start(self, like: Like | None) -> tuple[Family, Start | None]:
        """The family and predictor of the same part in a like model, if it has such a part."""
        parts = [part for part in like.model.parts if part.name == self.name] if like else []
        if not like or not parts or not parts[0].fit or type(parts[0].family) is not type(self.family):
            return self.family, None
        part, smoothing = parts[0], {effect.block.term: effect.smoothing for effect in parts[0].effects}
        eta = (part.eta - part.offset)[like.rows][self.take]
        known = np.array([smoothing.get(self.blocks[i].term, np.nan) for i in self._smoothed])
        fitted = eta[np.abs(eta) < estimability.INFINITE / 2]
        if not len(fitted):
            return self.family, None
        return part.family, Start(np.clip(eta, fitted.min(), fitted.max()), known)

    def _effects(self, fit: Fit, fill: estimability.CellFill | None) -> list[Effect]:
        if fill:
            self.columns[0] = self.columns[0] + fill.rows() @ self.columns[0][fill.fitted]
        smoothing, effects = dict(zip(self._smoothed, fit.smoothing)), []
        for i, (block, columns) in enumerate(zip(self.blocks, self.columns)):
            finite = block.features @ (columns @ fit.coefficients)
            added = fill.variance(finite) if fill and i == 0 else None
            sd = float(np.sqrt(fit.family.dispersion / smoothing[i])) if block.term.function == "re" else None
            edf = float(fit.edf[self.owners == i].sum())
            effects.append(Effect(block, columns, self.infinite[i], finite, added, edf, sd, smoothing.get(i, np.nan)))
        return effects
