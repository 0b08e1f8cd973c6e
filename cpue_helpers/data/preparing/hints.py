"""Signs that a table needs one of the keys that prepare records, and which."""

import re
from collections.abc import Iterator, Sequence

import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import listing, suggest
from cpue_helpers.data.reading.columns import headers_of
from cpue_helpers.data.reading.options import Column
from cpue_helpers.data.roles import traits_of

from .recipe import Recipe

REMEDY = (
    "Use `target` with `columns: {haul: ..., species: ...}`, which gives one record for each haul, including "
    "those with zero catch."
)
NO_ZEROS = ("zeros missing", "no zeros")
PICKED = Check(
    "one species picked", "The table has a row for every haul, whatever it caught.", REMEDY, explains=NO_ZEROS
)
MIXED = Check("species mixed", "Each row is one haul's catch of one stock.", REMEDY)


def for_missing(role: Column, names: Sequence[str]) -> str:
    """What to add to the complaint that a role has no column."""
    if role.name != "year" or len(years := [name for name in names if re.fullmatch(r"\D{0,2}(19|20)\d\d", name)]) < 3:
        return ""
    return (
        f" The headers {listing(years, 3)} look like years. To make a row of each, give the table as a query: "
        "`{tables: {wide: ...}, sql: \"unpivot wide on columns('[0-9]{4}') into name year value catch\"}`."
    )


def picked(frame: pd.DataFrame, recipe: Recipe, keys: Sequence[str]) -> Iterator[Check]:
    """Of records that were made without `target`. `keys` names those of `where` that dropped rows."""
    names = {key: [key, *headers_of(recipe.columns, key)] for key in keys}
    by_species = [key for key in keys if any("species" in traits_of(name) for name in names[key])]
    if by_species and "catch" in frame and not (frame["catch"] == 0).any():
        yield PICKED.flagged(
            f"`where` picks by {by_species[0]}, and no record then has a zero catch. The table seems to have a row "
            "only for what was caught, so the hauls that caught none of it are lost, and the index will understate "
            "a decline."
        )


def mixed(numbers: pd.DataFrame, species: pd.Series) -> Iterator[Check]:
    """The rows of one haul follow each other, alike in all the `numbers` that describe it, but not in species."""
    rest, codes = numbers.fillna(0), pd.Series(pd.factorize(species)[0], species.index)
    if ((rest == rest.shift()).all(axis="columns") & (codes != codes.shift()) & (codes >= 0)).mean() > 0.3:
        yield MIXED.flagged(
            f"Rows that are otherwise alike differ in {species.name!r}, and each is taken as a haul of one stock."
        )


def no_column(role: Column, names: list[str], key: str = "columns") -> str:
    """What to say of a table with these `names` that lacks a column."""
    or_date = " (nor a date that shows it)" if role.name in ("year", "month") else ""
    return (
        f"There is no column for {role.name!r}{or_date}. {suggest(role.name, names)} "
        f"Name its header with `{key}: {{{role.name}: ...}}`.{for_missing(role, names)}"
    )
