"""Fitting one part of a model: from its blocks to coefficients that can be estimated, to a fit and its effects."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from cpue_helpers.core.errors import InputError
from cpue_helpers.core.progress import Progress

from ..terms import YEAR, Term
from . import estimability, laplace, sparse_design
from .blocks import Block, Factor
from .families import Encounter, Family
from .fields import Field, rows_of
from .fit import Fit, NotConverged, Start
from .irls import AnyDesign, AnyGram, Engine
from .linear import Design
from .marginal import FEW_RECORDS, Marginal, records_per_level
from .model import CENSORED, WEIGHT, Effect, Model, Part
from .observations import Observations
from .pairing import PairedDesign, PairedObservations, PairedSpatialDesign
from .priors import FieldPriors
from .sparse_design import SparseDesign
from .spatial import SpatialDesign, StepEffects

MANY_STEPS = 100  # of a yearly field. With more, each step's effect is solved together with that step's field.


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


def _estimated(block: Block, counts: np.ndarray, first: bool) -> np.ndarray:
    """Which of a block's features get a coefficient. The commonest level of a fixed factor is its reference."""
    if not (isinstance(block, Factor) and block.is_fixed):
        return np.arange(len(block.penalized))
    present = np.flatnonzero(counts)
    return present if first else present[present != counts.argmax()]


def _union(predictors: list[list[Block]]) -> tuple[list[Block], Field | None]:
    """The plain blocks of all the predictors, and a field that has all their layers."""
    if len(firsts := {blocks[0].term for blocks in predictors}) > 1:
        term = next(term for term in firsts if term.is_interaction)
        raise InputError(f"A Poisson-link model needs `{term}` in both `terms` and `encounter_terms`. Add it to both.")
    every = list(dict.fromkeys(block for blocks in predictors for block in blocks))
    fields = [block for block in every if isinstance(block, Field)]
    return [block for block in every if block not in fields], max(fields, key=lambda f: f.n_layers, default=None)


class PartFitter:
    """The steps of one regression, which has the blocks of one of its `predictors` or of two.

    `owners` gives each coefficient's block, and `sides` its predictor. `columns` maps them to each block's features.
    """

    def __init__(
        self, name: str, family: Family, predictors: list[list[Block]], frame: pd.DataFrame, offset: np.ndarray | float
    ) -> None:
        catch, self.prior = frame["catch"].to_numpy(), frame[WEIGHT].to_numpy() if WEIGHT in frame else None
        self.censored = frame[CENSORED].to_numpy() if CENSORED in frame and name != "encounter" else None
        self.name, self.family, self.offset, self.predictors = name, family, offset, predictors
        self.is_paired = len(predictors) > 1
        blocks, self.field = _union(predictors)
        self.blocks = blocks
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
        prior, censored = (None if each is None else each[self.take] for each in (self.prior, self.censored))
        kind = PairedObservations if self.is_paired else Observations
        data = kind(self.family, self.catch[self.take], offset, prior, censored)
        if data.is_tied and self.family.has_dispersion and prior is not None:
            self.family = replace(self.family, dispersion=float(prior.mean()))  # a start on the weights' scale
        design, unit, aliased = self._estimable(self._lay_out(), data, supplied)
        n = np.count_nonzero(data.catch) if self.is_paired else len(data)
        if self.family.has_dispersion and n <= (free := (~self.penalized & (self.sides == 0)).sum()):
            raise InputError(
                f"There are {n:,} records to fit and {free:,} coefficients, which leaves nothing "
                "to estimate the residual variance from. Use one row per tow or trip, or fewer terms."
            )
        try:
            fit = self._run(design, unit, data, like)
        except NotConverged:
            raise InputError(
                f"The {self.name} model did not converge, so there is no index. Look for extreme values of catch, "
                "effort or a covariate; then try fewer terms, or re(x) for a factor with sparse levels."
            ) from None
        effects = self._effects(fit, fills, range(len(self.predictors)))
        part = Part(self.name, fit.family, effects, self.rows, self.offset, fit, aliased, self.prior, self.censored)
        if not self.is_paired:
            return part
        weights = replace(part, name="positive", effects=self._effects(fit, fills, [0]), offset=0.0)
        groups = replace(part, name="encounter", effects=self._effects(fit, fills, [1]), side=1)
        return replace(part, halves=(weights, groups))

    def _certain(self) -> Part:
        """The part when infinite effects settle every record."""
        effects = [
            Effect(block, sparse.csr_array((len(block.penalized), 0)), infinite, np.zeros(block.n_slots))
            for block, infinite in zip(self.blocks, self.infinite)
        ]
        return Part(self.name, self.family, effects, self.rows, self.offset, None, prior=self.prior)

    def _lay_out(self) -> Design | SparseDesign:
        """Give the features their coefficients, the largest factor's first."""
        blocks = self.blocks
        estimated = [_estimated(block, n, i == 0) for i, (block, n) in enumerate(zip(blocks, self.counts))]
        largest = max(range(len(blocks)), key=lambda i: isinstance(blocks[i], Factor) * len(estimated[i]))
        order = sorted(range(len(blocks)), key=lambda i: i != largest)
        is_sparse = not (self.field or self.is_paired) and sparse_design.is_needed(blocks, len(self.catch))
        if is_sparse:  # The search for aliasing needs the largest of the fixed factors to come before the others.
            order.sort(key=lambda i: -len(estimated[i]) * isinstance(blocks[i], Factor))
        self.year_slots, self.year_position = estimated[0], order.index(0)
        self.owners = np.concatenate([np.full(len(estimated[i]), i) for i in order])
        self.penalized = np.concatenate([blocks[i].penalized[estimated[i]] for i in order])
        self.curves = np.concatenate([blocks[i].groups[estimated[i]] for i in order])
        self.columns = []
        for i, (block, own) in enumerate(zip(blocks, estimated)):
            places = (own, np.flatnonzero(self.owners == i))
            self.columns.append(sparse.csr_array((np.ones(len(own)), places), (len(block.penalized), len(self.owners))))
        kind = SparseDesign if is_sparse else Design
        return kind([blocks[i] for i in order], [estimated[i] for i in order], self.take)

    def _estimable(
        self, design: Design | SparseDesign, data: Observations, supplied: Collection[str]
    ) -> tuple[AnyDesign, AnyGram, list[Term]]:
        """The design without the coefficients that others repeat, its X'X, and the terms that had some."""
        ones = data.weighted(np.ones(len(data)))
        # Only the records with a catch tell of the weight of a group.
        grams = [design.gram(each) for each in ([ones * (data.catch > 0), ones] if self.is_paired else [ones])]
        has, aliased = zip(*(self._unaliased(*each, supplied) for each in zip(grams, self.predictors)))
        self.sides, kept = np.nonzero(has)
        self.owners, self.penalized, self.curves = self.owners[kept], self.penalized[kept], self.curves[kept]
        self.columns = [matrix[:, kept] for matrix in self.columns]
        if self.is_paired:
            assert isinstance(design, Design)
            paired = PairedDesign(design, list(has))
            return paired, paired.gram(np.outer([1, 1, 0], ones)), list(dict.fromkeys(aliased[0] + aliased[1]))
        if has[0].all():
            return design, grams[0], []
        design.keep(has[0])
        return design, design.gram(ones), aliased[0]

    def _unaliased(
        self, unit: AnyGram, blocks: list[Block], supplied: Collection[str]
    ) -> tuple[np.ndarray, list[Term]]:
        """The coefficients that one predictor keeps. Refuses if the index depends on which."""
        has = np.array([block in blocks for block in self.blocks])[self.owners]
        null = estimability.null_space(unit, has & ~self.penalized)
        if not null.size:
            return has, []
        estimability.refuse_confounded(null, self.owners, self.blocks, self.year_slots, supplied)
        aliased = [self.blocks[i].term for i in np.unique(self.owners[np.abs(null).max(axis=1) > 1e-6]) if i]
        # A main effect that two crossings both bring is no news to the user.
        brought = {name for term in aliased if term.is_crossing for name in term.variables}
        aliased = [] if all(brought & set(term.variables) for term in aliased) and self._overlap(aliased) else aliased
        return has & ~estimability.redundant(null, self.owners), aliased

    def _overlap(self, terms: list[Term]) -> bool:
        """Whether each of some terms shares a variable with another of the model's."""
        others = [block.term for block in self.blocks]
        return all(any(set(a.variables) & set(b.variables) for b in others if b != a) for a in terms)

    def _groups(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each coefficient's smoothing parameter, or -1; and the predictor and block of each of those parameters."""
        keys = np.column_stack([self.sides, self.owners, self.curves])[self.penalized]
        found, codes = np.unique(keys, axis=0, return_inverse=True)
        groups = np.full(len(self.owners), -1)
        groups[self.penalized] = codes.ravel()
        return groups, found[:, 0], found[:, 1]

    def _run(self, design: AnyDesign, unit: AnyGram, data: Observations, like: Like | None) -> Fit:
        groups, (family, start), separated = self._groups()[0], self._start(like), False
        if not (self.field and start and start.field and not np.isnan(start.smoothing).any()):
            random = np.array([block.term.function == "re" for block in self.blocks])[self.owners]
            records = records_per_level(unit, groups, random, len(data))
            if (records < FEW_RECORDS).any():
                of_encounters = (self._groups()[1] == 1) | isinstance(family, Encounter)
                engine = Marginal(design, unit, groups, self.family, data, random)
                fit = engine.fit_from_both_ends(self.owners == 0, records, of_encounters)
            else:
                fit = Engine(design, unit, groups, family, data, random).fit(self.owners == 0, start)
            if not self.field:
                return fit
            family, separated = fit.family, fit.separated
            start = Start(design.times(fit.coefficients), fit.smoothing, start.field if start else {})
        terms = [blocks[-1].term if blocks[-1].term.is_field else None for blocks in self.predictors]
        if isinstance(design, PairedDesign):
            spatial: SpatialDesign = PairedSpatialDesign(design, self.field, self.take, self._step_effects())
        else:
            assert isinstance(design, Design)
            spatial = SpatialDesign(design, design, self.field, self.take, self._step_effects())
        fitter = laplace.Laplace(spatial, FieldPriors(self.field, terms), groups, family, data)
        with Progress(f"Fitting the {self.name} model's field on {len(self.field.mesh):,} knots") as progress:
            return replace(
                fitter.fit(start, like.tolerance if like else laplace.EXACT, progress.tell), separated=separated
            )

    def _step_effects(self) -> StepEffects | None:
        """The effects of the time steps, if those are many and each has a field."""
        year = self.blocks[0]
        if not (self.field and self.field.term.by_year and year.term == YEAR and year.n_slots > MANY_STEPS):
            return None
        found, own = np.full((year.n_slots, len(self.predictors)), -1), self.columns[0].tocoo()
        found[own.row, self.sides[own.col]] = own.col
        return StepEffects(self.year_position, found)

    def _start(self, like: Like | None) -> tuple[Family, Start | None]:
        """The family and predictor of the same part in a like model, if it has such a part."""
        parts = [part for part in like.model.parts if part.name == self.name] if like else []
        if not like or not parts or not parts[0].fit or type(parts[0].family) is not type(self.family):
            return self.family, None
        part, fit, (_, sides, owners) = parts[0], parts[0].fit, self._groups()
        etas, known = [], np.full(len(owners), np.nan)
        for side, predictor in enumerate(part.predictors):
            for effect in predictor.effects:
                own = np.array([self.blocks[i].term == effect.block.term for i in owners], bool) & (sides == side)
                if effect.smoothing is not None and 0 < own.sum() == len(effect.smoothing):
                    known[own] = effect.smoothing
            eta = (predictor.eta - predictor.offset)[like.rows][self.take]
            if not len(fitted := eta[np.abs(eta) < estimability.INFINITE / 2]):
                return self.family, None
            etas.append(np.clip(eta, fitted.min(), fitted.max()))
        field = fit.posterior.parameters if fit.posterior else {}
        is_same = like.peel and not field and not np.isnan(known).any() and 2 * len(etas[0]) > part.rows.sum()
        is_rich = not field and not np.ndim(fit.due)
        return part.family, Start(np.array(etas) if self.is_paired else etas[0], known, field, is_rich, is_same)

    def _effects(self, fit: Fit, fills: dict[int, estimability.CellFill], sides: Sequence[int]) -> list[Effect]:
        """Each term's effect, summed over some predictors."""
        (_, group_sides, owners), effects, is_own = self._groups(), [], np.isin(self.sides, sides)
        plain, field = _union([self.predictors[side] for side in sides])
        for i, block in [(i, block) for i, block in enumerate(self.blocks) if block in plain]:
            columns = self.columns[i].copy() if is_own.all() else self.columns[i] @ sparse.diags_array(1.0 * is_own)
            if i in fills:
                columns = columns + fills[i].rows() @ columns[fills[i].fitted]
            columns.resize(columns.shape[0], len(fit.coefficients))
            finite = block.features @ (columns @ fit.coefficients)
            smoothing = fit.smoothing[(owners == i) & np.isin(group_sides, sides)]
            added = fills[i].variance(finite) if i in fills else None
            sd = float(np.sqrt(fit.family.dispersion / smoothing[0])) if block.term.function == "re" else None
            edf = float(fit.edf[: len(is_own)][(self.owners == i) & is_own].sum())
            effects.append(Effect(block, columns, self.infinite[i], finite, added, edf, sd, smoothing))
        return [*effects, self._field_effect(fit, field, sides)] if field else effects

    def _field_effect(self, fit: Fit, field: Field, sides: Sequence[int]) -> Effect:
        n_plain, size = len(self.owners), len(fit.coefficients)
        numbers = np.arange(n_plain, size).reshape(-1, len(self.predictors), len(field.mesh))[: field.n_layers]
        own = numbers[:, list(sides)].transpose(0, 2, 1).reshape(-1, len(sides))
        columns = rows_of(own, np.ones(own.shape), size)
        finite = field.features @ (columns @ fit.coefficients)
        return Effect(field, columns, np.zeros(field.n_slots), finite, edf=float(fit.edf[n_plain:].sum()))
