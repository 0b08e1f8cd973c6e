"""Each haul's catch of each species, from a column for each species or from a row for each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import limits
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, listing, spans
from cpue_helpers.data.loading import Wanted, prepared, told_to_report
from cpue_helpers.data.preparing.recipe import Recipe
from cpue_helpers.data.reading import Column
from cpue_helpers.data.records import Records, is_as_read, origin_of
from cpue_helpers.methods.common import clusters
from cpue_helpers.methods.common.call import CATCH, EFFORT, YEAR, Call

SPECIES = Column("species", "label")
EMPTY_HAULS = Check(
    "empty hauls not listed",
    "Hauls that caught nothing are among the records.",
    "If there were such hauls, the rates are too high. Give a list of all hauls as `hauls`.",
)


@dataclass(frozen=True, eq=False)
class Landings:
    """The catches by haul. `catch`, `effort` and `ids` have a row for each haul, and `haul` gives the haul's position
    for each row that was `used`."""

    catch: pd.DataFrame
    effort: np.ndarray
    ids: pd.DataFrame
    haul: np.ndarray
    used: pd.DataFrame
    given: pd.DataFrame
    checks: tuple[Check, ...] = ()


def _uneven_years(rows: pd.DataFrame) -> pd.Index:
    """The years in which the species' rows differ in their total effort, as they do if zeros are left out."""
    sums = rows.groupby(["year", "species"], observed=True)["effort"].sum().unstack()
    return sums.index[~(sums.min(axis="columns", skipna=False) >= 0.999 * sums.max(axis="columns"))]


def _refuse_species_as_columns(catches: list[str], records: Records) -> None:
    by_species = origin_of(records).extras.species
    names = by_species.names if by_species else records["species"].dropna().unique() if "species" in records else []
    if not set(catches) & set(records) and set(catches) & set(names):
        raise InputError(
            "`catches` names columns, but this table has a row for each species. Leave it out to take them all, or "
            "choose some with `target`."
        )


def _lacks_zeros(call: Call[Any], records: Records) -> bool:
    """Whether the records must be made again by haul. Pickled records lose their catches by species."""
    if (origin := origin_of(records)).zeros_restored:
        return origin.extras.species is None and not isinstance(call.keys["data"], Records)
    seen = call.look_at([replace(each, gaps=True) for each in (YEAR, EFFORT, replace(SPECIES, need="optional"))])
    if "species" not in seen.frame:
        raise InputError(
            f"{origin.name}: There is no column for 'species', and `catches` is empty. If each species has a column "
            "of its own, list those columns under `catches`. If each has a row, name the column of species with "
            f"`columns: {{species: ...}}`. The columns are: {listing(records, 25)}."
        )
    rows = seen.by_role().filter(["haul", "trip", "vessel"]).join(seen.frame[["year", "species", "effort"]])
    return "haul" in rows and bool(rows["species"].hasnans or rows.duplicated().any() or len(_uneven_years(rows)))


def with_zeros(call: Call[Any]) -> Call[Any]:
    """The call with one record for each haul, if its table names the hauls and lacks a row for some of their species.

    The table is read again, since a `where` on species has dropped the hauls that caught only others.
    """
    if call.records is None or call.settings.catches or not _lacks_zeros(call, call.records):
        return call
    keys = {name: value for name, value in call.keys.items() if name in Recipe.model_fields}
    if isinstance(given := keys["data"], Records):
        if (done := origin_of(given).recipe).data is not None and is_as_read(given):
            keys["data"] = prepared(done, Wanted(needs=call.settings.NEEDS, by_haul=True))
            return replace(call, records=told_to_report(prepared(Recipe.checked(keys))))
        if {"species", origin_of(given).headers.get("species")} & set(done.where):
            raise InputError(
                "`where` has chosen these records by species, so the hauls that caught only others are lost. Choose "
                "the species with `target`."
            )
    records = prepared(Recipe.checked(keys), Wanted(needs=call.settings.NEEDS, by_haul=True))
    return replace(call, records=told_to_report(records))


def read(call: Call[Any]) -> Landings:
    """The hauls that have a year, an effort and every catch. The others join the account of rows."""
    if (catches := call.settings.catches) and call.records is not None:
        _refuse_species_as_columns(catches, call.records)
        records = call.select(YEAR, EFFORT, *(Column(name, "amount", catch=True) for name in catches))
        used = records.usable(records.frame, ["year"], ["effort", *catches], ["effort"])
        return _of_hauls(call, used, records.frame[list(catches)])
    if call.records is None or not origin_of(call.records).zeros_restored:
        return _of_complete_rows(call)
    records = call.select(YEAR, EFFORT, replace(CATCH, gaps=True))
    if (by_species := records.origin.extras.species) is None:
        raise InputError(
            "These records have a row for each haul, and no catches by species. Give the table of catches as it was "
            "read, with a column `species`; or name each species' column under `catches`."
        )
    limits.at_most(len(by_species.names), limits.SPECIES, "species", "Merge rare ones.")
    catch = by_species.parts().reindex(records.frame.index).rename_axis(columns="species")
    given = records.frame.assign(catch=catch.sum(axis="columns", skipna=False))
    found = _of_hauls(call, records.usable(given, ["year"], ["catch", "effort"], ["effort"]), catch)
    checks: tuple[Check, ...] = ()
    if not records.origin.history.rows_from and (found.used["catch"] > 0).all():
        checks = (
            EMPTY_HAULS.noted(
                "Every haul in the table caught something. Hauls that caught nothing, if there were any, have no row."
            ),
        )
    return replace(found, catch=found.catch.loc[:, found.catch.any()], checks=checks)


def _of_hauls(call: Call[Any], used: pd.DataFrame, catch: pd.DataFrame) -> Landings:
    """The landings, from a record for each haul, and the `catch` of every record that was given."""
    total, given = catch.sum(axis="columns", skipna=False), call.used["data"].frame
    ids = clusters.identifiers(call, used.index).assign(year=used["year"])
    effort, haul = used["effort"].to_numpy(), np.arange(len(used))
    return Landings(catch.loc[used.index], effort, ids, haul, used.assign(catch=total), given.assign(catch=total))


def _of_complete_rows(call: Call[Any]) -> Landings:
    """The landings, from a row for every species in every haul. Rows belong to one haul if they share their year,
    effort and ids."""
    records = call.select(YEAR, EFFORT, SPECIES, CATCH)
    used = records.usable(records.frame, ["year", "species"], ["catch", "effort"], ["effort"])
    limits.at_most(used["species"].nunique(), limits.SPECIES, "species", "Merge rare ones.")
    if len(uneven := _uneven_years(used)):
        raise InputError(
            f"The species have different total effort in {spans(uneven)}, so rows of zero catch are probably missing. "
            "To restore them, name the column that tells one haul or landing from another, as in "
            "`columns: {haul: trip}`, or give a list of them as `hauls`."
        )
    ids = clusters.identifiers(call, used.index).assign(year=used["year"])
    keys = ids.assign(effort=used["effort"])
    haul = keys.groupby(list(keys), observed=True, dropna=False, sort=False).ngroup().to_numpy()
    catch = used["catch"].groupby([haul, used["species"]], observed=True).sum().unstack(fill_value=0.0)
    effort = np.bincount(haul, used["effort"]) / catch.shape[1]
    return Landings(catch.rename(columns=str), effort, ids[~pd.Index(haul).duplicated()], haul, used, records.frame)
