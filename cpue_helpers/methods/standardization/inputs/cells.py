"""The areas table or prediction grid, checked against the records."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import labels, limits, tables
from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import InputError, count, listing, spans
from cpue_helpers.data.roles import Roles, size_columns

from ..terms import Term, variables

SIZE = "(size)"  # Among the variables of the cells, this name cannot be a term's.
REGION = "(region)"  # nor can this
OF_FISHING = ("vessel", "gear", "month")  # roles whose levels are no areas
UNCOVERED = 0.1  # the share of the total size that the index may leave out or extrapolate to, unflagged


@dataclass(frozen=True, eq=False)
class Cells:
    """The rows to sum over, with the model's variables and their SIZE. `rivals` has other columns of sizes."""

    table: pd.DataFrame | None = None
    what: str = ""
    size: str = ""
    rivals: dict[str, pd.DataFrame] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    unit: str = ""  # of the sizes, if known


def prepare(frame: pd.DataFrame, terms: Sequence[Term], areas: pd.DataFrame | None, grid: pd.DataFrame | None) -> Cells:
    """The cells of whichever table is given, if any."""
    if areas is not None and grid is not None:
        raise InputError("Both `areas` and `grid` are given. Keep one.")
    table, what = (grid, "grid") if areas is None else (areas, "areas")
    names = [] if table is None else [name for name in variables(terms) if name in table and name != "effort"]
    for term in terms:
        if term.is_interaction and (name := term.variables[0]) not in names:
            raise InputError(
                f"`{term}` gives each {name} its own trend, and these must be weighted by size. Give `areas`, a table "
                f"with columns {name} and size, or `areas: equal`; "
                f"or use `re({term})` to treat the differences as noise."
            )
        if term.by_year and term.measured and not set(term.variables) <= set(names):
            raise InputError(
                f"`{term}` gives each year its own curve, so the index must be summed over {listing(term.variables)}. "
                "Give a `grid` that has this variable."
            )
    if table is None:
        return Cells()
    if "size" in variables(terms):
        raise InputError(f"A term uses `size`, which names the sizes in the {what} table. Rename it under `columns`.")
    if not names:
        raise InputError(
            f"The {what} table has none of the model's variables ({listing(variables(terms)) or 'there are none'}). "
            f"Add a term for it, or name its columns under `{what}_columns`."
        )
    limits.at_most(len(table), limits.GRID_CELLS, "grid cells", "Use a coarser grid.")
    sizes = [name for name in size_columns(table) if name not in variables(terms)]
    sizes = ["size"] if "size" in sizes else [name for name in sizes if pd.api.types.is_numeric_dtype(table[name])]
    if not sizes and areas is not None:
        raise InputError("The areas table has no column `size`. Name it with `areas_columns: {size: ...}`.")
    size = sizes[0] if sizes else ""
    cells = _sized(table, names, size, what)
    if REGION in table:
        cells[REGION] = table[REGION] if what == "grid" else _regions(cells, table, names)
    fished, checks = _fished(frame, terms, cells, what)
    rivals = {name: _sized(table, names, name, what)[fished] for name in sizes[1:] if (table[name] > 0).all()}
    return Cells(cells[fished], what, size, rivals, [*checks, *_whole(cells[fished], frame["year"], what)])


def _regions(cells: pd.DataFrame, table: pd.DataFrame, names: list[str]) -> Any:
    """A table of areas may list one twice, and has then been thinned."""
    if len(names) > 1 or "year" in table:
        return table[REGION]
    regions = table[REGION].groupby(labels.positions(table[names[0]], cells[names[0]]))
    if (split := regions.nunique().to_numpy() > 1).any():
        raise InputError(f"{names[0]} {listing(cells[names[0]][split])} is in two regions. Give each area one.")
    return regions.first().to_numpy()


def equal_areas(frame: pd.DataFrame, terms: Sequence[Term], roles: Roles) -> tuple[pd.DataFrame | None, Check]:
    """A table of the label that is crossed with year, in which each level has the same size."""
    check = Check("equal areas", "The areas are equally large.", "Give `areas`, a table of their sizes.")
    crossed = [term for term in terms if term.by_year and not term.measured]
    crossed = [term for term in crossed if term.is_interaction or roles.role_of(term.variables[0]) not in OF_FISHING]
    if not crossed:
        unused = "`areas: equal` is not used, as no term gives each area its own trend."
        return None, replace(check, remedy="To add one, write year:area.").noted(unused)
    name = max(crossed, key=lambda term: term.is_interaction).variables[0]
    table = pd.DataFrame({name: frame[name].unique(), "size": 1.0})
    return table, check.noted(f"No sizes were given, so every {name} counts equally.")


def _sized(table: pd.DataFrame, names: list[str], size: str, what: str) -> pd.DataFrame:
    cells = table[[*names, "year"] if "year" in table else names].assign(
        size=tables.numeric(table[size]) if size else 1.0
    )
    if (bad := (cells.isna().any(axis="columns") | ~(cells["size"] > 0)).to_numpy()).any():
        raise InputError(
            f"The {what} table has a missing value, or no positive size, in {tables.row_numbers(cells.index[bad])}. "
            "Complete it."
        )
    if what == "areas" and len(names) == 1 and "year" not in cells:
        cells = tables.sizes(cells, names[0], "size", what).rename_axis(names[0]).reset_index(name="size")
    return cells.rename(columns={"size": SIZE})


def _fished(
    frame: pd.DataFrame, terms: Sequence[Term], cells: pd.DataFrame, what: str
) -> tuple[np.ndarray, list[Check]]:
    """Which cells the model can predict, and what it must leave out or extrapolate to."""
    fished, checks = np.ones(len(cells), bool), []
    positions = [name for term in terms if term.is_field for name in term.variables]  # A field has its own checks.
    for name in [name for name in variables(terms) if name in cells and name not in positions]:
        if variables(terms)[name] == "label" or not pd.api.types.is_numeric_dtype(frame[name]):
            if what == "areas":
                tables.place(frame[name], pd.Index(cells[name].unique()), "areas table")
            beyond = labels.positions(cells[name], frame[name].unique()) < 0
            if beyond.all():
                raise InputError(f"No {name} in the {what} table occurs in the records. Check its labels.")
            fished &= ~beyond
            share = cells[SIZE][beyond].sum() / cells[SIZE].sum()
            check = Check("areas never fished", f"Every {name} in the {what} table was fished.")
            evidence = (
                f"Nobody fished {name} {listing(cells[name][beyond].unique())}, {share:.0%} of the total size. "
                "The index does not cover it."
            )
        else:
            beyond = ~tables.numeric(cells[name]).between(frame[name].min(), frame[name].max()).to_numpy()
            if beyond.all():
                raise InputError(
                    f"Every {name} in the grid is outside the range of the records. Check units and signs."
                )
            share = float(beyond.mean()) if beyond.mean() > 0.01 else 0
            check = Check(
                "grid beyond the records", f"The records span the grid's {name}.", "Consider trimming the grid."
            )
            evidence = (
                f"{count(int(beyond.sum()), 'cell')} of the grid ({share:.0%}) have a {name} outside the range of the "
                "records. Smooths are held constant there, and slopes are extended."
            )
        if share:
            checks.append((check.flagged if share > UNCOVERED else check.noted)(Quote(evidence, (name,))))
    return fished, checks


def _whole(cells: pd.DataFrame, years: pd.Series, what: str) -> Iterator[Check]:
    """A table with rows for each year must cover the same ground in all of them."""
    if "year" not in cells:
        return
    check = Check(
        f"uneven {what}", f"The {what} table has the same total size in every year.", "Give every year the same cells."
    )
    totals = cells.groupby("year")[SIZE].sum().reindex(np.unique(years // 1)).dropna()
    ratio = totals / totals.quantile(0.5, "higher")
    if len(uneven := ratio[(ratio - 1).abs() > 0.01]):
        furthest = uneven.iloc[np.abs(np.log(uneven)).argmax()]
        yield check.flagged(
            f"The {what} table's total size in {spans(uneven.index)} differs from the other years: in the worst year "
            f"it is {furthest:.0%} of the usual size. The index is a sum, so it changes with the size.",
            uneven.index,
        )
    elif len(totals):
        yield check.passed("The total size is the same in every year, to within 1%.")
