"""Columns that the records have and the model lacks: would a term for one move the index?"""

from collections.abc import Iterator
from dataclasses import replace

from cpue_helpers.core.checks import Check

from .context import Classes, parts_lacking
from .relaxing import PART_NAMES, Columns, Relaxer, Trial


def review(relaxer: Relaxer, classes: dict[str, Classes]) -> Iterator[Check | Trial]:
    for role, each in classes.items():
        if role == "month" and (relaxer.index.years % 1).any():
            continue  # The index itself follows the seasons.
        if parts := parts_lacking(relaxer.model, each):
            yield _omitted(relaxer, role, each, parts)


def _omitted(relaxer: Relaxer, role: str, classes: Classes, parts: list[str]) -> Check | Trial:
    """A term that is spread alike over the years only adds noise, so it counts only if it moves the index."""
    smooth = role == "position" or (classes.levels is None and classes.n > 4)
    term = f"{'s' if smooth else 'factor'}({', '.join(classes.columns)})"
    check = Check(f"no term for {role}", f"The model needs no term for {role}.", f"Add the term {term}.")
    if len(parts) < len(relaxer.model.parts):
        check = replace(
            check, remedy=f"Add {term} to `{'encounter_terms' if parts == ['encounter'] else 'terms'}` too."
        )
    few = classes.few()
    relaxed = relaxer.relax(replace(Columns.of_classes(few.codes, few.n), cell_codes=few.cell_codes), parts)
    if not relaxed.steps:
        return check.not_made(f"The model has no term for {role}, which cannot be told from the years and the terms.")
    # Classes dealt out to the years at random would move the index too, and its intervals already allow for that.
    explained = {
        name: max(step.statistic - step.rank, 0) / step.working.part.rows.sum() for name, step in relaxed.steps.items()
    }
    dealt = sum(min(share, 1) * relaxer.covariance(name) for name, share in explained.items())
    whole = "the model" if len(parts) == len(relaxer.model.parts) else f"the model of {PART_NAMES[parts[0]]}"
    return relaxer.trial(
        check,
        replace(relaxed, covariance=relaxed.covariance + dealt),
        lambda _: (
            f"{whole.capitalize()} has no term for {role}, but the {relaxed.where} differ by {role}, and the years "
            "by its mix."
        ),
        f"An effect of {role}, which {whole} lacks, moves the index no more than chance would.",
        aimed=True,
    )
