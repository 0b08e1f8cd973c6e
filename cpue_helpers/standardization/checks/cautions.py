"""Reasons to distrust a fitted model. Each becomes a warning, and a flag on the years that it affects."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import count, listing, spans
from ..engine import estimability
from ..engine.blocks import Factor, Slope, Spline
from ..engine.families import Gamma, Lognormal, Tweedie
from ..engine.model import Model, Part

FEW_CATCHES = 5
OVERDISPERSED = 1.5


@dataclass(frozen=True, eq=False)
class Caution:
    """A warning. Its `flag`, if any, marks `years` in the index table, or all years when there are none."""

    message: str
    flag: str = ""
    years: tuple[int, ...] = ()


def review(model: Model) -> list[Caution]:
    """Everything about the fit that its reader must know."""
    found = [*_years(model), *_incomplete(model), *_terms(model), *_distribution(model)]
    for part in model.parts:
        found += _fitting(part)
    return found


def _years(model: Model) -> Iterator[Caution]:
    years, records = model.year.levels, model.year.counts
    catches = model.year.collect(model.frame["catch"].to_numpy() > 0)
    if len(none := years[catches == 0]):
        message = "Its index is zero and has no error. Neither the scaling nor the exports include it."
        yield Caution(f"Nothing was caught in {spans(none)}. {message}", "no catch", tuple(none))
    if len(few := years[(catches > 0) & (catches < FEW_CATCHES)]):
        message = f"Fewer than {FEW_CATCHES} records have a catch in {spans(few)}, so the interval is unreliable."
        yield Caution(f"{message} Consider leaving such years out.", "few catches", tuple(few))
    if model.encounter and len(full := years[catches == records]):
        message = "The probability of a catch is taken as exactly one there, and adds no error. Compare with tweedie."
        yield Caution(f"No record in {spans(full)} has a zero catch. {message}", "no zeros", tuple(full))


def _incomplete(model: Model) -> Iterator[Caution]:
    if "month" not in model.frame or model.frame["month"].dtype.kind not in "if":
        return
    month = model.frame["month"].to_numpy(float)
    dated = (month >= 1) & (month <= 12)
    cell = model.year.codes[dated] * 12 + month[dated].astype(int) - 1
    counts = np.bincount(cell, minlength=12 * model.year.n_slots).reshape(-1, 12)
    season = (counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)).mean(axis=0)
    missed = (counts == 0) @ season
    # With few records, months are empty by chance.
    if len(short := model.year.levels[(missed > 0.3) & ((1 - missed) ** counts.sum(axis=1) < 1e-5)]):
        yield Caution(
            f"The records of {spans(short)} miss months that usually hold over 30% of the fishing. Make sure that "
            "the model has a term for month, or leave incomplete years out.",
            "incomplete year",
            tuple(short),
        )


def _terms(model: Model) -> Iterator[Caution]:
    for effect in model.catch.effects:
        block, term = effect.block, effect.block.term
        name = term.variables[0]
        if (
            isinstance(block, Slope)
            and not term.function
            and name.casefold() in ("vessel", "month", "area", "zone", "gear")
        ):
            yield Caution(
                f"`{term}` holds numbers, so it was fitted as one slope. If they are codes, use factor({name})."
            )
        if isinstance(block, Spline) and np.ptp(np.log(block.smooth.points.std(axis=0))) > np.log(20):
            yield Caution(
                f"`{term}` treats its variables as distances in one unit, but their spreads differ over 20-fold. "
                "Rescale one."
            )
        if not isinstance(block, Factor) or block is model.year:
            continue
        if term.is_interaction and len(empty := np.flatnonzero(block.counts == 0)):
            yield Caution(
                f"{count(len(empty), 'cell')} of `{term}` had no fishing ({listing(block.names(empty))}). Each was "
                f"filled as year plus {name}, from the fished cells, with the spread of those cells added "
                "to its error.",
                "filled cells",
                tuple(block.slot_years[empty]),
            )
        if block.is_fixed and len(never := np.flatnonzero((effect.infinite < 0) & (block.counts > 0))):
            yield Caution(
                f"{count(len(never), 'level')} of `{term}` never caught anything ({listing(block.names(never), 4)}). "
                "Such a level contributes zero to the index."
            )
        if not block.is_fixed and not term.by_year:
            linked = estimability.periods(model.year.codes, block.codes, model.year.n_slots, block.n_slots)[
                : model.year.n_slots
            ]
            if len(set(linked)) > 1:
                periods = " | ".join([spans(model.year.levels[linked == group]) for group in np.unique(linked)][:8])
                message = f"The index rests on the assumption of `{term}` that its levels were alike on average."
                yield Caution(f"No {name} links the periods {periods}. {message}", "unlinked periods")


def _distribution(model: Model) -> Iterator[Caution]:
    family, fit = model.catch.family, model.catch.fit
    if fit is None:
        return
    if family.counts and (model.frame["catch"] % 1 != 0).any():
        message = "so the errors depend on the unit of catch. Use tweedie or a delta model for weights."
        yield Caution(
            f"The {model.family} family is for counts, but the catches are not whole numbers, {message}", "not counts"
        )
    if not isinstance(family, Gamma | Lognormal) and (ratio := fit.pearson / family.dispersion) > OVERDISPERSED:
        better = "negative-binomial" if model.family == "poisson" else "more terms, or a delta model"
        yield Caution(
            f"The catches are overdispersed: they vary {ratio:.1f} times as much as the {model.family} model allows, "
            "so its intervals may be "
            f"{np.sqrt(ratio):.1f} times too narrow. Try {better}.",
            "overdispersed",
        )
    if family.shape_bounds and min(abs(family.shape - bound) for bound in family.shape_bounds) < 2e-3:
        simpler = "gamma" if isinstance(family, Tweedie) and family.shape > 1.5 else "poisson"
        yield Caution(
            f"The estimate of {next(iter(family.values()))} is at its bound. The {simpler} family would do as well."
        )
    if family.has_dispersion and fit.pearson < 1e-12:
        yield Caution(
            "The model fits every record exactly, so its errors mean nothing. Is catch computed from a term?",
            "exact fit",
        )


def _fitting(part: Part) -> Iterator[Caution]:
    if part.aliased:
        yield Caution(
            f"In the {part.name} model, some terms repeat information (aliasing): "
            f"{listing(f'`{term}`' for term in part.aliased)}. "
            "The redundant coefficients were set to zero. The year effects stand, but do not read these terms' "
            "effects alone."
        )
    if part.fit and part.fit.separated:
        yield Caution(
            f"The {part.name} model shows separation: some terms together predict zero catches perfectly, "
            "and the errors "
            "of the index cannot be trusted. Merge sparse levels, use re(x), or remove a term.",
            "separation",
        )
    if part.fit and not part.fit.settled:
        message = "did not converge. Try fewer smooths or random effects, or another family."
        yield Caution(f"The smoothing or shape parameters of the {part.name} model {message}", "not converged")
    for effect in part.effects[1:] if part.name == "encounter" else ():
        if isinstance(effect.block, Factor) and len(always := np.flatnonzero(effect.infinite > 0)):
            yield Caution(
                f"{count(len(always), 'level')} of `{effect.block.term}` had no zero catch that could be fitted "
                f"({listing(effect.block.names(always), 4)}). This is separation; "
                "their probability of a catch is taken as one."
            )
