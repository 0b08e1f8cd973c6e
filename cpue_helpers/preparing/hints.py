"""Signs that a table needs one of the keys that prepare records, and which."""

import re
from collections.abc import Iterator, Sequence

import pandas as pd

from ..checks import Check
from ..errors import listing
from ..reading.columns import headers_of
from ..reading.options import Column
from .recipe import Recipe
from .sources import Source

_SPECIES = re.compile(
    r"species|spec.?code|spp|taxon|common.?name|scientific|latin|aphia|genus|esp[eè]ce|especie|^(sp|art|fao)$",
    re.IGNORECASE,
)
REMEDY = "Use `target` with `columns: {haul: ..., species: ...}`, which gives one record for each haul, zeros and all."
PICKED = Check("one species picked", "The table has a row for every haul, whatever it caught.", REMEDY)
MIXED = Check("species mixed", "Each row is one haul's catch of one stock.", REMEDY)


def for_missing(role: Column, names: Sequence[str]) -> str:
    """What to add to the complaint that a role has no column."""
    if role.name != "year" or len(years := [name for name in names if re.fullmatch(r"\D{0,2}(19|20)\d\d", name)]) < 3:
        return ""
    return (
        f" The headers {listing(years, 3)} look like years. To make a row of each, give the table as a query: "
        "`{tables: {wide: ...}, sql: \"unpivot wide on columns('[0-9]{4}') into name year value catch\"}`."
    )


def review(frame: pd.DataFrame, source: Source, recipe: Recipe, picked: Sequence[str]) -> Iterator[Check]:
    """Of records that were made without `target`. `picked` names the keys of `where` that dropped rows."""
    if "catch" not in frame or recipe.target or recipe.hauls is not None:
        return
    by_species = [name for name in picked if any(map(_SPECIES.search, [name, *headers_of(recipe.columns, name)]))]
    if by_species and not (frame["catch"] == 0).any():
        yield PICKED.flagged(
            f"`where` picks by {by_species[0]}, and no record then has a zero catch. The table seems to have a row "
            "only "
            "for what was caught, so the hauls that caught none of it are lost, and the index will fall too little."
        )
    used = {header for name in (*recipe.where, *frame) for header in source.found(name)}
    unused = [header for header in source.headers if _SPECIES.search(header) and "target" not in header.casefold()]
    if not unused or used & set(unused):
        return
    species = source.typed(unused[:1], strict=False)[0].reindex(frame.index)
    # The rows of one haul follow each other, alike in all but species and catch.
    rest = frame.drop(columns="catch").select_dtypes("number").fillna(0)
    alike = (
        (rest == rest.shift()).all(axis="columns")
        & (species != species.shift()).any(axis="columns")
        & species.notna().all(axis="columns")
    )
    if alike.mean() > 0.3:
        yield MIXED.flagged(
            f"Rows that are otherwise alike differ in {unused[0]!r}, and each is taken as a haul of one stock."
        )
