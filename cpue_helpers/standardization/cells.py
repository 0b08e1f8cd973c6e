"""The areas table or prediction grid, checked against the records."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .. import limits
from ..errors import InputError, count, listing
from ..preparing import labels, records
from .terms import Term, variables

SIZE_NAMES = ("size", "area", "area_km2", "km2")
SIZE = "(size)"  # Among the variables of the cells, this name cannot be a term's.


def prepare(
    frame: pd.DataFrame, terms: Sequence[Term], areas: pd.DataFrame | None, grid: pd.DataFrame | None
) -> tuple[pd.DataFrame | None, list[str]]:
    """The cells to sum over, with the model's variables and their SIZE; and warnings."""
    if areas is not None and grid is not None:
        raise InputError("Both `areas` and `grid` are given. Keep one.")
    table, what = (grid, "grid") if areas is None else (areas, "areas")
    names = [] if table is None else [name for name in variables(terms) if name in table and name != "effort"]
    for term in terms:
        if term.is_interaction and (name := term.variables[0]) not in names:
            raise InputError(
                f"`{term}` gives each {name} its own trend, and these must be weighted by size. Give `areas`, a table "
                f"with columns {name} and size, or use `re({term})` to treat the differences as noise."
            )
    if table is None:
        return None, []
    if "size" in variables(terms):
        raise InputError(f"A term uses `size`, which names the sizes in the {what} table. Rename it under `columns`.")
    if not names:
        raise InputError(
            f"The {what} table has none of the model's variables ({listing(variables(terms)) or 'there are none'}). "
            f"Add a term for it, or name its columns under `{what}_columns`."
        )
    limits.at_most(len(table), limits.GRID_CELLS, "grid cells", "Use a coarser grid.")
    size = next((name for name in SIZE_NAMES if name in table and name not in variables(terms)), None)
    if size is None and areas is not None:
        raise InputError("The areas table has no column `size`. Name it with `areas_columns: {size: ...}`.")
    cells = table[names + ["year"] * ("year" in table)].assign(size=records.numeric(table[size]) if size else 1.0)
    if (bad := (cells.isna().any(axis="columns") | ~(cells["size"] > 0)).to_numpy()).any():
        raise InputError(
            f"The {what} table has a gap, or no positive size, in {records.row_numbers(cells.index[bad])}. Complete it."
        )
    if areas is not None and len(names) == 1 and "year" not in cells:
        cells = records.sizes(cells, names[0], "size", what).rename_axis(names[0]).reset_index(name="size")

    warnings = []
    for name in names:
        if variables(terms)[name] == "label" or not pd.api.types.is_numeric_dtype(frame[name]):
            if areas is not None:
                records.place(frame[name], pd.Index(cells[name].unique()), "areas table")
            unfished = labels.positions(cells[name], frame[name].unique()) < 0
            if unfished.all():
                raise InputError(f"No {name} in the {what} table occurs in the records. Check its labels.")
            if unfished.any():
                share = cells["size"][unfished].sum() / cells["size"].sum()
                warnings.append(
                    f"Nobody fished {name} {listing(cells[name][unfished].unique())}, {share:.0%} of the total size. "
                    "The index does not cover it."
                )
                cells = cells[~unfished]
        elif (outside := ~records.numeric(cells[name]).between(frame[name].min(), frame[name].max())).mean() > 0.01:
            if outside.all():
                raise InputError(
                    f"Every {name} in the grid is outside the range of the records. Check units and signs."
                )
            warnings.append(
                f"{count(int(np.sum(outside)), 'cell')} of the grid ({outside.mean():.0%}) have a {name} outside the "
                "range of the records. Smooths are held level there, and slopes are extended. "
                "Consider trimming the grid."
            )
    return cells.rename(columns={"size": SIZE}), warnings
