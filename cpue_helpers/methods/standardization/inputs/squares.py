"""`cell_size`: each record's cell of latitude and longitude, and the grid of the cells that were fished."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, count
from cpue_helpers.data import geometry, roles
from cpue_helpers.data.reading import Column, headers
from cpue_helpers.data.selection import Selection

from ..terms import Term, variables

CELL = "cell"
POSITION = [Column("lat", "degrees"), Column("lon", "degrees")]


def with_cells(records: Selection, size: float) -> pd.DataFrame:
    """The rows that were given, with the column `cell`. `records` has their POSITION."""
    if headers.matches(CELL, records.origin.all_headers) or CELL in records.origin.recipe.derive:
        raise InputError(
            f"`cell_size` makes the column `{CELL}`, and the records have one already. Rename theirs in a query, or "
            "leave out `cell_size` and give a `grid`."
        )
    given, cells = records.given, geometry.cell_zones(records.frame, size)[0].astype("category")
    return given.assign(**{CELL: cells.reindex(given.index if given.index.is_unique else range(len(given))).array})


def grid(
    frame: pd.DataFrame, terms: Sequence[Term], size: float, regions: str | None
) -> tuple[pd.DataFrame | None, list[Check]]:
    """A row for each cell: its area in km², its records' median position, and the labels that hold all over it.

    There is no grid if no term uses any of those.
    """
    by_cell = frame.groupby(CELL, observed=True)
    table = by_cell[["lat", "lon"]].quantile(0.5, interpolation="lower")
    labelled = [name for name, kind in variables(terms).items() if kind == "label" and name not in (CELL, *table)]
    labelled = [name for name in labelled if "fishing" not in roles.traits_of(name)]
    for name in dict.fromkeys([*labelled, *filter(None, [regions])]):
        values = by_cell[name].nunique()
        if (values == 1).all() and name != CELL:
            table[name] = by_cell[name].first()
        elif name == regions and name != CELL:
            raise InputError(
                f"The {name} is missing, or differs among the records, in {count(int((values != 1).sum()), 'cell')}. "
                f"Draw the regions' borders at multiples of {size:g} degrees, or use a smaller `cell_size`."
            )
    table = table.reset_index()
    if not regions and not set(table) & set(variables(terms)):
        return None, []
    areas = geometry.cell_zones(frame.drop_duplicates(CELL), size)[1].set_index("zone")["area"]
    check = Check("cells ever fished", "The cells that were ever fished cover the stock's area.")
    evidence = (
        f"The index is summed over the {len(table):,} cells of {size:g} degrees that were ever fished, weighted by "
        "their areas. Any land in them is counted, and no fish outside them are."
    )
    remedy = "For other cells or sizes, give a `grid`."
    return table.assign(size=areas[table[CELL]].to_numpy()), [replace(check, remedy=remedy).noted(evidence)]
