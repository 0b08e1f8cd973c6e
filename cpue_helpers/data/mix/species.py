"""The records' catches of some species, from a column for each or from a table that had a row for each."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpue_helpers.core import labels, tables
from cpue_helpers.core.errors import InputError, count, listing, suggest
from cpue_helpers.data.reading import headers
from cpue_helpers.data.selection import Selection

_SAME_FISH = 0.95  # the rank correlation from which a column is taken for the catch in another unit


def column(records: Selection, name: str, key: str, advice: str = "") -> pd.Series:
    """A column of the records, found by its name, the header that it was read from, or its role."""
    given = records.given if records.given.index.is_unique else records.given.reset_index(drop=True)
    names = [each for each in given.columns.tolist() if isinstance(each, str)]
    if (at := headers.find(name, names)) is None:
        at = headers.find(name, [records.origin.headers.get(each, each) for each in names])
    if at is not None:
        return given[names[at]].rename(name)
    if (of_role := records.roles.columns.get(name)) in given:
        return given[of_role]
    if name in records.frame:  # such as the year of a date
        return records.frame[name].reindex(given.index)
    raise InputError(f"`{key}` names {name!r}, which is not a column. {suggest(name, names)} {advice}".strip())


def catches(records: Selection, names: Sequence[str], key: str) -> pd.DataFrame:
    """A column for each species, with a gap where its catch was left blank."""
    if len(set(map(labels.key, names))) < len(names):
        raise InputError(f"`{key}` names a species twice. Name each once.")
    by_species = records.origin.extras.species
    if by_species is None or (known := labels.positions(pd.Series(names), by_species.names) >= 0).sum() == 0:
        advice = "If the table has a row for each species, give `target` too."
        if records.origin.zeros_restored and by_species is None:
            advice = (
                "The hauls' other species are lost once the records' labels, year, catch or effort are changed in "
                f"Python. Give `{key}` to read_table, and make that change afterwards."
            )
        if by_species is not None:
            advice = f"Nor is it a species. {suggest(names[0], by_species.names)}"
        found = pd.concat([tables.numeric(column(records, name, key, advice)) for name in names], axis="columns")
        for name in found:
            tables.refuse_negative(found[name])
        return found.set_axis(list(names), axis="columns")
    if not known.all():
        absent = names[int(known.argmin())]
        raise InputError(f"`{key}` names {absent!r}, which no row has. {suggest(absent, by_species.names)}")
    return by_species.table(names).reindex(records.given.index)


def blanks(found: pd.DataFrame, records: Selection, key: str) -> list[str]:
    """A warning, unless the reader was told that a blank is a zero."""
    gaps = found.isna()
    if not gaps.any(axis=None) or records.origin.recipe.read.blank_catch == "zero":
        return []
    rows, names = count(int(gaps.any(axis="columns").sum()), "record"), listing(found.columns[gaps.any()])
    return [f"The catch of {names} is blank in {rows}. `{key}` treats that as zero catch."]


def of_target(records: Selection, found: pd.DataFrame) -> list[str]:
    """Those of some species that are the records' own catch, or part of it."""
    origin, sample = records.origin, found.iloc[:: len(found) // 5000 + 1]
    if origin.extras.species is not None and origin.recipe.target and not set(found) & set(records.given):
        return list(found.columns[labels.positions(pd.Series(found.columns), origin.recipe.target) >= 0])
    behind = ["catch", origin.headers.get("catch", "catch"), *origin.history.lineage.get("catch", ((), True))[0]]
    catch = records.frame["catch"].reindex(sample.index) if "catch" in records.frame else sample.iloc[:, 0] * np.nan
    with np.errstate(all="ignore"):
        alike = sample.rank().corrwith(catch.rank()) > _SAME_FISH
    return [name for name in found if alike[name] or headers.matches(name, behind)]
