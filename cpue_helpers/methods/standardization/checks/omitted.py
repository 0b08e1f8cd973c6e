"""Columns that the records have and the model lacks: would a term for one move the index?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import spans
from cpue_helpers.core.fixes import Fix

from ..engine import estimability
from ..terms import adding, spelt
from .candidates import Candidates
from .context import LABELLED, Classes, in_model, parts_lacking
from .score_tests import PART_NAMES, Columns, Extension, ScoreTests, Trial

OVERLAP = 0.3  # Early and late years that share less of a covariate's distribution hardly overlap.
DRIFTS = (
    "The early and the late years hardly overlap in {}, so its effect cannot be separated from a change in the stock. "
    "No fix is offered."
)
DOUBTFUL = "No fix is offered, as {} may depend on the catch. If it does not, name it under `candidates`."


def review(tests: ScoreTests, classes: dict[str, Classes], candidates: Candidates) -> Iterator[Check | Trial]:
    for role, each in (classes | candidates.terms).items():
        if role == "month" and (tests.index.years % 1).any():
            continue  # The index itself follows the seasons.
        if parts := parts_lacking(tests.model, each):
            extension = _extended(tests, each, parts)
            # Vessels, gears and other labels may come and go, as the years between link them.
            is_ordered = role == "month" or (
                role not in LABELLED and tests.context[each.columns[0]].dtype.kind in "fiu"
            )
            withheld = DOUBTFUL.format(role) if role in candidates.doubtful else drifts(each) if is_ordered else ""
            if (codes := candidates.as_codes.get(role)) and not withheld:
                as_codes = _extended(tests, codes, parts)
                each, extension = (codes, as_codes) if as_codes.gain > extension.gain else (each, extension)
            yield _omitted(tests, role, each, parts, extension, fixes_for(each, withheld))


def drifts(classes: Classes) -> str:
    """The reason to offer no term, if the first and last thirds of the years overlap too little; or else ''."""
    counts = classes.counts[classes.counts.any(axis=1)]
    third = max(len(counts) // 3, 1)
    early, late = (rows.sum(axis=0) / rows.sum() for rows in (counts[:third], counts[-third:]))
    return DRIFTS.format(" and ".join(classes.columns)) if np.minimum(early, late).sum() < OVERLAP else ""


def fixes_for(classes: Classes, withheld: str = "") -> tuple[Fix, ...]:
    """The fixes that add a term: a smooth for a quantity; for labels a factor, and then a random effect."""
    names = ", ".join(map(spelt, classes.columns))
    terms = [f"s({names})", *[names][: len(classes.columns) == 1]]
    terms = terms if classes.levels is None else [f"factor({names})", f"re({names})"]
    if withheld:
        return (replace(adding(terms[0]), withheld=withheld, label=f"the term `{terms[0]}`"),)
    return tuple(map(adding, terms))


def _extended(tests: ScoreTests, classes: Classes, parts: list[str]) -> Extension:
    few = classes.few()
    return tests.extended_by(replace(Columns.of_classes(few.codes, few.n), cell_codes=few.cell_codes), parts)


def with_chance_variation(tests: ScoreTests, extension: Extension) -> Extension:
    """Add to the covariance the variation in the index that is expected when the classes are unrelated to year."""
    explained = {
        name: max(step.statistic - step.rank, 0) / step.working.part.rows.sum()
        for name, step in extension.steps.items()
    }
    dealt = sum(min(share, 1) * tests.covariance(name) for name, share in explained.items())
    return replace(extension, covariance=extension.covariance + dealt)


def _periods(classes: Classes) -> list[str]:
    """The spans of years that its classes link."""
    year, level = np.nonzero(classes.counts)
    linked = estimability.periods(year, level, len(classes.counts), classes.n)[: len(classes.counts)]
    return [spans(classes.year.levels[linked == group]) for group in np.unique(linked)]


def _omitted(
    tests: ScoreTests, role: str, classes: Classes, parts: list[str], extension: Extension, fixes: tuple[Fix, ...]
) -> Check | Trial:
    """A term that is spread alike over the years only adds noise, so it counts only if it moves the index."""
    term, is_whole = fixes[0].add["terms"][0], len(parts) == len(tests.model.parts)
    lacking = "encounter_terms" if parts == ["encounter"] else "terms"
    remedy = f"Add the term `{term}`." if is_whole else f"Add `{term}` to `{lacking}` too."
    remedy = remedy if fixes[0].is_offered else "Report both indices, unless other evidence shows which is right."
    check = Check(f"no term for {role}", f"The model needs no term for {role}.", remedy, fixes=fixes)
    if not extension.steps:
        return check.not_made(
            f"The model has no term for {role}, whose effect cannot be separated from the year effects and the other "
            "terms."
        )
    whole = "the model" if is_whole else f"the model of {PART_NAMES[parts[0]]}"
    trial = tests.trial(
        check,
        with_chance_variation(tests, extension),
        lambda _: (
            f"{whole.capitalize()} has no term for {role}, but the {extension.where} differ by {role}, and the "
            f"distribution of {role} differs among years."
        ),
        f"An effect of {role}, which {whole} lacks, moves the index no more than chance would.",
        aimed=not in_model(tests.model, classes, crossed=True),  # re(year:x) absorbs a persistent effect.
    )
    if len(periods := _periods(classes)) > 1 and not classes.keeps_to_years:
        why = (
            f"No {role} links the periods {' | '.join(periods[:8])}, so its effect cannot be separated from the year "
            "effects."
        )
        return replace(trial, passed=check.not_made(why))
    return trial
