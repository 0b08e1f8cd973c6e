"""A fitted model: its one part or the two of a delta model, and each term's effect in each."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from cpue_helpers.core import tally
from cpue_helpers.data.roles import Roles

from ..terms import Term
from .blocks import Block, Factor
from .families import Family, PoissonLink
from .fields import Field
from .fit import Fit
from .mesh import Mesh
from .observations import Observations
from .pairing import PairedObservations
from .priors import readable

WEIGHT = "(weight)"  # the records' column of prior weights, whose name cannot be a term's
CENSORED = "(censored)"  # and that of whether each catch is only a lower bound
UNCORRECTED = "(effort as recorded)"  # and that of the effort, if the model's is corrected for competition


@dataclass(frozen=True, eq=False)
class Formula:
    """What is to be fitted. A delta model's encounter probability has `encounter_terms`."""

    family: str
    terms: list[Term]
    encounter_terms: list[Term]
    predicted: tuple[str, ...] = ()  # the variables over which the index is summed
    of_place: tuple[str, ...] = ()  # those that are averaged within them
    mesh: Mesh | None = None
    roles: Roles = field(default_factory=Roles)  # of the records' columns

    @property
    def is_delta(self) -> bool:
        return self.family.startswith("delta")

    @property
    def is_paired(self) -> bool:
        """Whether its two predictors share one likelihood, and so make one part."""
        return self.family.startswith("poisson-link")

    @property
    def has_encounter_terms(self) -> bool:
        return self.is_delta or self.is_paired

    @property
    def all_terms(self) -> list[Term]:
        return list(dict.fromkeys([*self.terms, *(self.encounter_terms if self.has_encounter_terms else ())]))

    @property
    def has_field(self) -> bool:
        return any(term.is_field for term in self.all_terms)

    def terms_of(self, part: str) -> list[Term]:
        return {"positive": self.terms, "encounter": self.encounter_terms}.get(part, self.all_terms)

    def keeping(self, kept: list[Term]) -> "Formula":
        """With only some of its terms."""
        terms, encounter_terms = ([t for t in each if t in kept] for each in (self.terms, self.encounter_terms))
        return replace(self, terms=terms, encounter_terms=encounter_terms)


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
    smoothing: np.ndarray | None = None  # of a penalized term, by group

    @property
    def by_slot(self) -> np.ndarray:
        return self.finite + self.infinite

    def gradient(self, by_record: np.ndarray) -> np.ndarray:
        """The gradient, by coefficient, of a weighted sum of the records' values."""
        return self.columns.T @ (self.block.features.T @ self.block.collect(by_record))

    def at(self, frame: pd.DataFrame, coefficients: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """Values at new rows, and those rows' features."""
        features = self.block.at(frame)
        values = features @ (self.columns @ coefficients)
        return values + (features @ self.infinite if self.infinite.any() else 0), features


@dataclass(frozen=True, eq=False)
class Part:
    """One fitted regression. `fit` is None when every record's encounter is certain.

    A Poisson-link model is one part, whose effects are the sums of those of its two `halves`. They share its fit.
    """

    name: str
    family: Family
    effects: list[Effect]
    rows: np.ndarray
    offset: np.ndarray | float
    fit: Fit | None
    aliased: list[Term] = field(default_factory=list)
    prior: np.ndarray | None = None  # every record's weight
    censored: np.ndarray | None = None  # for every record
    halves: tuple["Part", ...] = ()
    side: int = 0  # which of two halves this is

    def family_at(self, rows: np.ndarray | slice, eta: np.ndarray | None = None) -> Family:
        """The distribution of some records, given their weights. `eta` is for a predictor other than the fitted."""
        family = self.family.weighted(None if self.prior is None else self.prior[rows])
        if not self.halves:
            return family
        return self.with_groups(family, self.halves[1].eta[rows], 0.0 if eta is None else eta - self.eta[rows])

    def with_groups(self, family: Family, log_groups: np.ndarray, move: np.ndarray | float) -> Family:
        """A Poisson-link family for some records, whose groups take their share of a move in the predictor."""
        assert isinstance(family, PoissonLink)
        share = replace(family, dispersion=self.family.dispersion, log_groups=log_groups).share_of_groups
        return replace(family, log_groups=log_groups + share * move)

    def observations(self, catch: np.ndarray) -> Observations:
        """Of the records that it fits, given the catches of all. Their offset is left to the predictor."""
        take = slice(None) if self.rows.all() else self.rows
        prior, censored = (None if each is None else each[take] for each in (self.prior, self.censored))
        return (PairedObservations if self.halves else Observations)(self.family, catch[take], 0.0, prior, censored)

    @property
    def predictors(self) -> tuple["Part", ...]:
        return self.halves or (self,)

    @property
    def field_values(self) -> dict[str, float]:
        """The ranges, SDs and so on of one predictor's field, if it has one."""
        return readable(self.fit.posterior.parameters, self.side) if self.fit and self.fit.posterior else {}

    @property
    def spatial(self) -> Field | None:
        """The part's field, if it has one and was fitted."""
        last = self.effects[-1].block
        return last if self.fit and isinstance(last, Field) else None

    @property
    def coefficients(self) -> np.ndarray:
        return self.fit.coefficients if self.fit else np.zeros(0)

    @cached_property
    def eta(self) -> np.ndarray:
        """The linear predictor of every record, fitted or not."""
        return self.add_to(np.full(len(self.rows), self.offset, float), self.effects)

    @staticmethod
    def add_to(total: np.ndarray, effects: Sequence[Effect]) -> np.ndarray:
        """Add some effects to an array with a value for every record, in place."""
        for effect, by_slot in [(effect, effect.by_slot) for effect in effects]:
            for rows in tally.pieces(len(total)):
                total[rows] += effect.block.spread(by_slot, rows)
        return total

    def eta_at(self, rows: np.ndarray) -> np.ndarray:
        """The linear predictor of a few records."""
        offset = self.offset[rows] if isinstance(self.offset, np.ndarray) else self.offset
        return offset + np.sum([effect.block.spread(effect.by_slot, rows) for effect in self.effects], axis=0)

    def moved_to(self, coefficients: np.ndarray) -> "Part":
        """The part with other coefficients."""
        assert self.fit
        effects = [replace(e, finite=e.block.features @ (e.columns @ coefficients)) for e in self.effects]
        return replace(self, fit=replace(self.fit, coefficients=coefficients), effects=effects)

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
    formula: Formula
    year: Factor
    catch: Part
    encounter: Part | None

    @property
    def recorded_effort(self) -> np.ndarray:
        """Before any correction for competition."""
        return self.frame.get(UNCORRECTED, self.frame["effort"]).to_numpy()

    @property
    def terms(self) -> list[Term]:
        """The terms of either part."""
        return self.formula.all_terms

    @property
    def family(self) -> str:
        return self.formula.family

    @property
    def predicted(self) -> tuple[str, ...]:
        return self.formula.predicted

    @property
    def of_place(self) -> tuple[str, ...]:
        return self.formula.of_place

    @property
    def blocks(self) -> list[Block]:
        """The blocks of either part."""
        return list(dict.fromkeys(effect.block for part in self.parts for effect in part.effects))

    @property
    def fields(self) -> list[Field]:
        return [part.spatial for part in self.parts if part.spatial]

    @property
    def parts(self) -> list[Part]:
        return [self.catch] if self.encounter is None else [self.catch, self.encounter]

    @property
    def predictors(self) -> list[Part]:
        """The parts, or the halves of a Poisson-link model: those that each have terms and variances of their own."""
        return [each for part in self.parts for each in part.predictors]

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
