"""Fitting a model to records: from terms to blocks, from blocks to coefficients that can be estimated, to a fit."""

from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import ThreadpoolController

from cpue_helpers.core import limits
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.progress import Progress

from ..terms import LOG_EFFORT, YEAR, Term, spanned, with_partners
from . import blocks as block_kinds
from . import estimability, laplace
from .blocks import Block, Factor
from .families import FAMILIES, Encounter, Family
from .fields import Field
from .irls import Engine, Fit, NotConverged, Start
from .linear import Design, Gram
from .model import WEIGHT, Effect, Formula, Model, Part
from .observations import Observations
from .spatial import SpatialDesign


@dataclass(frozen=True, eq=False)
class Like:
    """A fitted model to start from, and which of its records the new model has.

    A field's parameters are then refined until the log likelihood has less than `tolerance` to gain. In a `peel`, only
    the last years are missing.
    """

    model: Model
    rows: np.ndarray | slice
    tolerance: float
    peel: bool = False


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager:
    """Fit inside this. Between its small tasks here, BLAS's idle threads spin on the cores that tabmat's need."""
    return _thread_pools().limit(limits=1, user_api="blas")


def fit_model(frame: pd.DataFrame, formula: Formula, like: Like | None = None) -> Model:
    """Fit clean records."""
    year, catch, offset = block_kinds.year_block(frame), frame["catch"].to_numpy(), np.log(frame["effort"].to_numpy())
    prior = frame[WEIGHT].to_numpy() if WEIGHT in frame else None
    supplied = with_partners([*formula.predicted, *formula.of_place], formula.all_terms)
    built: dict[Term, Block] = {YEAR: year}

    def fitter(name: str, family: Family, terms: list[Term], offset: np.ndarray | float) -> "_PartFitter":
        ordered = _ordered(frame, terms, formula.predicted)
        for term in [term for term in ordered if term not in built]:
            if term.is_field and formula.mesh:
                built[term] = Field.of(term, frame, year, formula.mesh)
            else:
                built[term] = block_kinds.build(term, frame, year, term.is_interaction or term.variables[0] in supplied)
        _check_size([built[term] for term in ordered])
        return _PartFitter(name, family, [built[term] for term in ordered], catch, offset, prior)

    fitters = [fitter("positive" if formula.is_delta else "catch", FAMILIES[formula.family], formula.terms, offset)]
    if formula.is_delta:
        by_effort = [LOG_EFFORT] if np.ptp(offset) and LOG_EFFORT not in formula.encounter_terms else []
        fitters.append(fitter("encounter", Encounter(), formula.encounter_terms + by_effort, 0.0))
    # Fields spend their time in LAPACK, so two of them gain from two cores.
    with ThreadPoolExecutor(2) as pool:
        each_of = pool.map if sum(bool(each.field) for each in fitters) > 1 else map
        parts = list(each_of(lambda each: each.fit(supplied, like), fitters))
    return Model(frame, formula, year, parts[0], parts[1] if formula.is_delta else None)


def _ordered(frame: pd.DataFrame, terms: Sequence[Term], predicted: Collection[str]) -> list[Term]:
    """Year or year:x first and any field last, without the terms that others span."""
    labels = [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]
    repeated = [other for term in terms for other in spanned(term, labels)]
    ordered = [term for term in terms if term not in repeated]
    if predicted:  # Aliasing is resolved against later terms, and must not let their order change the areas' weights.
        ordered.sort(key=lambda term: (term.variables[0] not in predicted, str(term)))
    ordered.sort(key=lambda term: (not term.is_interaction, term.is_field))
    return ordered if any(term.is_interaction for term in terms) else [YEAR, *ordered]


def _check_size(blocks: Sequence[Block]) -> None:
    advice, plain = "Merge levels, or remove a term.", [block for block in blocks if not isinstance(block, Field)]
    limits.at_most(sum(block.n_slots for block in plain), limits.COLUMNS, "levels in the model", advice)
    widths = sorted(len(block.penalized) for block in plain)
    limits.at_most(sum(widths[:-1]), limits.CROSSED_COLUMNS, "levels outside the model's largest factor", advice)
    if isinstance(field := blocks[-1], Field):
        limits.at_most(sum(widths), limits.FIELD_COLUMNS, "levels beside a field", advice)
        advice = "Use fewer `knots`, a longer `step`, fewer years, or time=none."
        limits.at_most(field.n_layers - 1, limits.FIELD_STEPS, "steps in a yearly field", advice)
        values = max(field.n_layers - 1, 1) * len(field.mesh) * (len(field.mesh) + sum(widths))
        limits.at_most(values, limits.FIELD_VALUES, "values in the field: steps x knots x (knots + levels)", advice)


def _estimated(block: Block, counts: np.ndarray, first: bool) -> np.ndarray:
    """Which of a block's features get a coefficient. The commonest level of a fixed factor is its reference."""
    if not (isinstance(block, Factor) and block.is_fixed):
        return np.arange(len(block.penalized))
    present = np.flatnonzero(counts)
    return present if first else present[present != counts.argmax()]


class _PartFitter:
    """The steps of one regression. `owners` gives each coefficient's block, and `columns` maps them to its features."""

    def __init__(
        self,
        name: str,
        family: Family,
        blocks: list[Block],
        catch: np.ndarray,
        offset: np.ndarray | float,
        prior: np.ndarray | None,
    ) -> None:
        self.name, self.family, self.offset, self.prior = name, family, offset, prior
        self.field = blocks[-1] if isinstance(blocks[-1], Field) else None
        self.blocks = blocks = blocks[:-1] if self.field else blocks
        self.rows, self.infinite = estimability.peel(blocks, catch > 0, isinstance(family, Encounter))
        if not family.takes_zeros:
            self.rows &= catch > 0
        self.take = take = slice(None) if self.rows.all() else np.flatnonzero(self.rows)
        self.counts = [b.counts if self.rows.all() else b.count(take) for b in blocks]
        self.catch = catch

    def fit(self, supplied: Collection[str], like: Like | None) -> Part:
        """`supplied` names the variables whose values the index takes from its cells."""
        fills = {
            i: estimability.CellFill(block, self.counts[i], self.infinite[i])
            for i, block in enumerate(self.blocks)
            if isinstance(block, Factor) and block.is_fixed and block.cells is not None
            if block.term.by_year or block.term.variables[0] in supplied
        }
        if not self.rows.any():
            return self._certain()
        offset = self.offset[self.take] if isinstance(self.offset, np.ndarray) else self.offset
        prior = None if self.prior is None else self.prior[self.take]
        data, design = Observations(self.family, self.catch[self.take], offset, prior), self._lay_out()
        unit, aliased = self._drop_aliased(design, design.gram(data.weighted(np.ones(len(data)))), supplied)
        if self.family.has_dispersion and len(data) <= (free := (~self.penalized).sum()):
            raise InputError(
                f"There are {len(data):,} records to fit and {free:,} coefficients, which leaves nothing "
                "to estimate the error from. Use one row per tow or trip, or fewer terms."
            )
        try:
            fit = self._run(design, unit, data, like)
        except NotConverged:
            raise InputError(
                f"The {self.name} model did not converge, so there is no index. Look for extreme values of catch, "
                "effort or a covariate; then try fewer terms, or re(x) for a factor with sparse levels."
            ) from None
        return Part(self.name, fit.family, self._effects(fit, fills), self.rows, self.offset, fit, aliased, self.prior)

    def _certain(self) -> Part:
        """The part when infinite effects settle every record."""
        effects = [
            Effect(block, sparse.csr_array((len(block.penalized), 0)), infinite, np.zeros(block.n_slots))
            for block, infinite in zip(self.blocks, self.infinite)
        ]
        return Part(self.name, self.family, effects, self.rows, self.offset, None, prior=self.prior)

    def _lay_out(self) -> Design:
        """Give the features their coefficients, the largest factor's first."""
        blocks = self.blocks
        estimated = [_estimated(block, n, i == 0) for i, (block, n) in enumerate(zip(blocks, self.counts))]
        largest = max(range(len(blocks)), key=lambda i: isinstance(blocks[i], Factor) * len(estimated[i]))
        order = sorted(range(len(blocks)), key=lambda i: i != largest)
        self.year_slots = estimated[0]
        self.owners = np.concatenate([np.full(len(estimated[i]), i) for i in order])
        self.penalized = np.concatenate([blocks[i].penalized[estimated[i]] for i in order])
        self.curves = np.concatenate([blocks[i].groups[estimated[i]] for i in order])
        self.columns = []
        for i, (block, own) in enumerate(zip(blocks, estimated)):
            places = (own, np.flatnonzero(self.owners == i))
            self.columns.append(sparse.csr_array((np.ones(len(own)), places), (len(block.penalized), len(self.owners))))
        return Design([blocks[i] for i in order], [estimated[i] for i in order], self.take)

    def _drop_aliased(self, design: Design, unit: Gram, supplied: Collection[str]) -> tuple[Gram, list[Term]]:
        """Drop the coefficients that others repeat, or refuse if the index depends on which."""
        null = estimability.null_space(unit, ~self.penalized)
        if not null.size:
            return unit, []
        estimability.refuse_confounded(null, self.owners, self.blocks, self.year_slots, supplied)
        keep = ~estimability.redundant(null, self.owners)
        aliased = [self.blocks[i].term for i in np.unique(self.owners[np.abs(null).max(axis=1) > 1e-6]) if i]
        # A main effect that two crossings both bring is no news to the user.
        brought = {name for term in aliased if term.is_crossing for name in term.variables}
        aliased = [] if all(brought & set(term.variables) for term in aliased) and self._overlap(aliased) else aliased
        design.keep(keep)
        self.owners, self.penalized, self.curves = self.owners[keep], self.penalized[keep], self.curves[keep]
        self.columns = [matrix[:, keep] for matrix in self.columns]
        return unit.subset(keep), aliased

    def _overlap(self, terms: list[Term]) -> bool:
        """Whether each of some terms shares a variable with another of the model's."""
        others = [block.term for block in self.blocks]
        return all(any(set(a.variables) & set(b.variables) for b in others if b != a) for a in terms)

    def _groups(self) -> tuple[np.ndarray, np.ndarray]:
        """Each coefficient's smoothing parameter, or -1; and the block that owns each of those parameters."""
        found, codes = np.unique((self.owners * limits.CURVES + self.curves)[self.penalized], return_inverse=True)
        groups = np.full(len(self.owners), -1)
        groups[self.penalized] = codes
        return groups, found // limits.CURVES

    def _run(self, design: Design, unit: Gram, data: Observations, like: Like | None) -> Fit:
        groups, (family, start), separated = self._groups()[0], self._start(like), False
        if not (self.field and start and start.field and not np.isnan(start.smoothing).any()):
            random = np.array([block.term.function == "re" for block in self.blocks])[self.owners]
            engine = Engine(design, unit, groups, family, data, random)
            fit = engine.fit(self.owners == 0, start)
            if not self.field:
                return fit
            family, separated = fit.family, fit.separated
            start = Start(design.times(fit.coefficients), fit.smoothing, start.field if start else {})
        spatial = laplace.Laplace(SpatialDesign(design, self.field, self.take), self.field, groups, family, data)
        with Progress(f"Fitting the {self.name} model's field on {len(self.field.mesh):,} knots") as progress:
            return replace(spatial.fit(start, like.tolerance if like else laplace.EXACT, progress), separated=separated)

    def _start(self, like: Like | None) -> tuple[Family, Start | None]:
        """The family and predictor of the same part in a like model, if it has such a part."""
        parts = [part for part in like.model.parts if part.name == self.name] if like else []
        if not like or not parts or not parts[0].fit or type(parts[0].family) is not type(self.family):
            return self.family, None
        part, owners = parts[0], self._groups()[1]
        eta, known = (part.eta - part.offset)[like.rows][self.take], np.full(len(owners), np.nan)
        for effect in part.effects:
            own = [self.blocks[i].term == effect.block.term for i in owners]
            if effect.smoothing is not None and 0 < sum(own) == len(effect.smoothing):
                known[own] = effect.smoothing
        fitted = eta[np.abs(eta) < estimability.INFINITE / 2]
        if not len(fitted):
            return self.family, None
        field = parts[0].fit.posterior.field if parts[0].fit.posterior else {}
        is_same = like.peel and not field and not np.isnan(known).any() and 2 * len(eta) > part.rows.sum()
        is_rich = not field and not np.ndim(parts[0].fit.due)
        return part.family, Start(np.clip(eta, fitted.min(), fitted.max()), known, field, is_rich, is_same)

    def _effects(self, fit: Fit, fills: dict[int, estimability.CellFill]) -> list[Effect]:
        owners, effects, n_plain = self._groups()[1], [], len(self.owners)
        for i, (block, columns) in enumerate(zip(self.blocks, self.columns)):
            if i in fills:
                columns = columns + fills[i].rows() @ columns[fills[i].fitted]
            columns.resize(columns.shape[0], len(fit.coefficients))
            finite, smoothing = block.features @ (columns @ fit.coefficients), fit.smoothing[owners == i]
            added = fills[i].variance(finite) if i in fills else None
            sd = float(np.sqrt(fit.family.dispersion / smoothing[0])) if block.term.function == "re" else None
            edf = float(fit.edf[:n_plain][self.owners == i].sum())
            effects.append(Effect(block, columns, self.infinite[i], finite, added, edf, sd, smoothing))
        if field := self.field:
            columns = sparse.eye_array(len(field.penalized), len(fit.coefficients), k=n_plain, format="csr")
            finite = field.features @ fit.coefficients[n_plain:]
            effects.append(Effect(field, columns, np.zeros(field.n_slots), finite, edf=float(fit.edf[n_plain:].sum())))
        return effects
