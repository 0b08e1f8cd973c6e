"""Fitting a model to records: from its terms to the blocks of each part."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from cpue_helpers.core import limits, tally
from cpue_helpers.core.progress import Progress
from cpue_helpers.core.threads import map_parallel

from ..terms import LOG_EFFORT, YEAR, Term, spanned, with_partners
from . import blocks as block_kinds
from .blocks import Block, Factor
from .families import FAMILIES, Encounter
from .fields import Field
from .model import Formula, Model, Part
from .parts import MANY_STEPS, Like, PartFitter

SIDE_BY_SIDE = range(tally.MANY, 5_000_000)  # records. With more, two fits at once need too much memory.


@Progress("Fitting the model")
def fit_model(frame: pd.DataFrame, formula: Formula, like: Like | None = None) -> Model:
    """Fit clean records."""
    year = block_kinds.year_block(frame)
    parts = fit_parts(frame, formula, part_names(formula), like, year)
    return Model(frame, formula, year, parts[0], parts[1] if formula.is_delta else None)


def part_names(formula: Formula) -> list[str]:
    return ["positive", "encounter"] if formula.is_delta else ["catch"]


def fit_parts(
    frame: pd.DataFrame, formula: Formula, names: Sequence[str], like: Like | None = None, year: Factor | None = None
) -> list[Part]:
    """Some of a model's parts."""
    year, offset = year or block_kinds.year_block(frame), np.log(frame["effort"].to_numpy())
    supplied = with_partners([*formula.predicted, *formula.of_place], formula.all_terms)
    built: dict[Term, Block] = {YEAR: year}

    def blocks(terms: list[Term]) -> list[Block]:
        ordered = _ordered(frame, terms, formula.predicted)
        for term in [term for term in ordered if term not in built]:
            if term.is_field and formula.mesh:
                built[term] = Field.of(term, frame, year, formula.mesh)
            else:
                built[term] = block_kinds.build(term, frame, year, term.is_interaction or term.variables[0] in supplied)
        _check_size([built[term] for term in ordered], formula.is_paired, year.n_slots)
        return [built[term] for term in ordered]

    def fitter(name: str) -> PartFitter:
        if name == "encounter":
            by_effort = [LOG_EFFORT] if np.ptp(offset) and LOG_EFFORT not in formula.encounter_terms else []
            return PartFitter(name, Encounter(), [blocks(formula.encounter_terms + by_effort)], frame, 0.0)
        lists = [formula.terms, formula.encounter_terms] if formula.is_paired else [formula.terms]
        return PartFitter(name, FAMILIES[formula.family], list(map(blocks, lists)), frame, offset)

    fitters = list(map(fitter, names))
    # Fields and many records keep a fit in compiled code, so that two such parts gain from two cores.
    is_heavy = [bool(each.field) or (len(frame) in SIDE_BY_SIDE and not like) for each in fitters]
    return map_parallel(lambda each: each.fit(supplied, like), fitters, sum(is_heavy) > 1)


def _ordered(frame: pd.DataFrame, terms: Sequence[Term], predicted: Collection[str]) -> list[Term]:
    """Year or year:x first and any field last, without the terms that others span."""
    labels = [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]
    repeated = [other for term in terms for other in spanned(term, labels)]
    ordered = [term for term in terms if term not in repeated]
    if predicted:  # Aliasing is resolved against later terms, and must not let their order change the areas' weights.
        ordered.sort(key=lambda term: (term.variables[0] not in predicted, str(term)))
    ordered.sort(key=lambda term: (not term.is_interaction, term.is_field))
    return ordered if any(term.is_interaction for term in terms) else [YEAR, *ordered]


def _check_size(blocks: Sequence[Block], is_paired: bool, steps: int) -> None:
    """Refuse a model that is too large. How far its random effects are crossed is checked later, by `Pattern`."""
    advice, plain = "Merge levels, or remove a term.", [block for block in blocks if not isinstance(block, Field)]
    fixed, widths = [block for block in plain if block.term.function != "re"], [len(block.penalized) for block in plain]
    limits.at_most(sum(block.n_slots for block in fixed), limits.COLUMNS, "levels in the model", advice)
    crossed = sum(sorted(len(block.penalized) for block in fixed)[:-1])
    limits.at_most(crossed, limits.CROSSED_COLUMNS, "levels outside the model's largest factor", advice)
    limits.at_most(steps * max(widths), limits.STEP_LEVELS, "steps x levels of one term", "Use a longer `step`.")
    if is_paired:
        limits.at_most(sum(widths), limits.CROSSED_COLUMNS, "levels in a Poisson-link model", advice)
    if isinstance(field := blocks[-1], Field):
        limits.at_most(sum(widths), limits.FIELD_COLUMNS, "levels beside a field", advice)
        advice = "Use fewer `knots`, a longer `step`, fewer years, or time=none."
        beside = sum(widths) - steps * (field.term.by_year and blocks[0].term == YEAR and steps > MANY_STEPS)
        values = max(field.n_layers - 1, 1) * len(field.mesh) * (len(field.mesh) + beside) * (5 if is_paired else 1)
        limits.at_most(values, limits.FIELD_VALUES, "values in the field: steps x knots x (knots + levels)", advice)
