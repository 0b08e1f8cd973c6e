"""Checks of the sum over space: which column holds the sizes, and which terms are density covariates."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, listing
from cpue_helpers.core.log_index import LogIndex

from ..engine.model import Model
from ..inputs import domain, places
from ..inputs.cells import Cells
from ..prediction.summation import predict
from ..terms import variables, with_partners


def summed(model: Model, table: pd.DataFrame | None, of_place: list[str]) -> pd.DataFrame | None:
    """The cells, divided among the places of their records, and among any fishing that is crossed with place."""
    if table is None:
        return table
    if of_place and (areas := places.areas_of(model.frame, model.terms, table)):
        table = places.within_areas(model.frame, table, areas, of_place)
    elif of_place:
        table = domain.borrowed(table, model.frame, model.fields[0].mesh.plane, of_place, model.terms)
    supplied = [name for name in variables(model.terms) if name in table]
    partners = [name for name in with_partners(supplied, model.terms) if name not in [*supplied, "effort"]]
    return places.over_all_records(model.frame, table, partners) if partners else table


def review(model: Model, cells: Cells, unclear: list[str], settled: bool, index: LogIndex) -> Iterator[Check]:
    """Check the areas' weights. `settled` says that the study named the density covariates itself."""

    def log_change(table: pd.DataFrame | None, of_place: Sequence[str]) -> np.ndarray:
        other = predict(model, summed(model, table, list(of_place)), errors=False).log_index
        return np.subtract(other, index.logs, out=np.zeros(len(other)), where=np.isfinite(other + index.logs))

    if cells.table is None:
        return
    yield from cells.checks
    for name, table in cells.rivals.items():
        if index.matters(other := log_change(table, model.of_place)):
            raise InputError(
                f"The sizes in the {cells.what} table could be {cells.size!r} or {name!r}. "
                f"{index.describe(other, 'The second would')} Name the right one with "
                f"`{cells.what}_columns: {{size: ...}}`."
            )
    if cells.what:
        taken = f"The sizes are taken from {cells.size!r}" if cells.size else "The cells count equally"
        rivals = (
            "the other headers like it give the same index" if cells.rivals else "no other header looks like a size"
        )
        yield Check("size in doubt", f"One column of the {cells.what} table holds its sizes.").passed(
            f"{taken}; {rivals}."
        )
    roles = model.formula.roles
    mapped = [name for name in places.of_place(model.terms, roles) if model.fields and not roles.has(name, "position")]
    certain = list(dict.fromkeys([*model.of_place, *(name for name in mapped if name not in unclear)]))
    # A term of two variables moves as one.
    for names in [names for names in places.together(model.terms) if set(names) <= set(unclear)]:
        check = Check(
            "place or fishing",
            f"{listing(names)} is a catchability covariate, and not a density covariate.",
            f"Say which with `of_place: [{listing([*certain, *names], 99)}]`, or with "
            f"`of_place: [{listing(certain, 99)}]`.",
        )
        evidence = (
            f"{listing(names)} is averaged over all records, as if it affected catchability and not the density "
            "of fish."
        )
        doing = "Treating it as a density covariate" if model.fields else "Averaging it within areas"
        found = index.sized_fault(check, evidence, log_change(cells.table, [*model.of_place, *names]), doing)
        yield found if found.outcome == "flagged" else check.passed(found.said)
    if not settled and (position := [name for name in model.of_place if roles.has(name, "position")]):
        others = [name for name in model.of_place if name not in position]
        yield _positions(model, position, log_change(cells.table, others), index)


def _positions(model: Model, position: list[str], log_change: np.ndarray, index: LogIndex) -> Check:
    """Check whether the areas' weights depend on where the fleet fished in each, as with a smooth of position."""
    check = Check(
        "areas weighted by fished positions",
        "The positions fished in each area represent the whole of it.",
        f"Give a `grid` that covers the areas evenly; or accept this with `of_place: [{listing(model.of_place, 99)}]`.",
    )
    evidence = f"Each area's density is the mean over the {' and '.join(position)} of its records."
    if index.matters(log_change):
        doing = (
            "Fleets favour the places with most fish, and the index depends on these densities: leaving position out "
            "of them"
        )
        return index.sized_fault(check, evidence, log_change, doing)
    return check.passed([evidence, index.describe(log_change, "Even leaving position out of them would only")])
