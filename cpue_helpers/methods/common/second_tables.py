"""Reading a method's second table, so that the keys of its main table reach it.

`where` and `target` select the rows of every table that has their column, under its name or its header. A table's own
`where` on that column takes their place. They pass over a column that only shares a name with the records' own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from cpue_helpers.core.errors import InputError
from cpue_helpers.core.words import in_prose
from cpue_helpers.data import roles
from cpue_helpers.data.loading import Wanted, prepared, selected_by
from cpue_helpers.data.preparing import reaching, targeting
from cpue_helpers.data.preparing.preparation import Picker
from cpue_helpers.data.preparing.reaching import Selector
from cpue_helpers.data.preparing.recipe import Privacy, Recipe, TableKeys
from cpue_helpers.data.preparing.sources import Source
from cpue_helpers.data.reading import Column, headers
from cpue_helpers.data.reading.columns import headers_of
from cpue_helpers.data.records import Records, origin_of
from cpue_helpers.data.selection import Selection

OF_SIZES = ("areas", "grid", "strata")  # The records' `area` is a place. In these tables it may be a size.
OF_OTHERS = ("survey", "compare")  # These were fished by other fleets, with other gears and in other seasons.
OF_FISH = ("lengths", "ages")
_OF_AN_INDEX = ("index", "total", "se_log", "se", "cv", "lower", "upper", "flag", "name", "series", "source", "run")
# The columns that describe a table's own figures. A covariance is looked up by the index's years.
OWN_COLUMNS = {
    "survey": _OF_AN_INDEX,
    "compare": _OF_AN_INDEX,
    "strata": ("units",),
    "totals": ("effort", "se", "catch"),
    "prior": ("group", "parameter", "method", "k", "flag"),
    "covariance": ("year", "time"),
    **dict.fromkeys(OF_FISH, ("length", "age", "count", "number", "catch", "weight", "units")),
}


@dataclass(frozen=True, eq=False)
class Main:
    """A method's records, and the same as the method sees them, if it has selected its columns yet."""

    records: Records
    selection: Selection | None

    def selectors(self, wanted: Sequence[Column]) -> list[Selector]:
        """What selected the records, by every name that the method or a table with `wanted` columns may use."""
        seen = self.selection
        names = [(name, source, seen.header(name)) for name, source in seen.sources.items()] if seen else []
        aliases = [(column.name, *column.aliases) for column in wanted]
        return [each.also_named(names).also_named(aliases) for each in selected_by(self.records)]


def read(
    parameter: str, keys: TableKeys, main: Main | None, columns: Sequence[Column] | None, also: Picker | None = None
) -> Records:
    """The table that a `parameter` names, with the units, the privacy and the selection of the main one."""
    shared = origin_of(main.records).recipe.model_dump(include={*Privacy.model_fields, "units"}) if main else {}
    if parameter == "compare":  # A depletion's tables may hold variances, and it reads their headers itself.
        roles.refuse_other_measures(keys.columns, ["se_log", "cv"])
    keys = _as_fish(keys, main) if parameter in OF_FISH and main else keys
    own = list(keys.where)
    if isinstance(keys.data, Records):
        own += [name for each in selected_by(keys.data) for name in each.names]
    reached, notes = _reached(parameter, keys, own, main, columns or ()) if main else ({}, [])
    records = prepared(Recipe.checked(dict(keys) | shared | reached), Wanted(columns, also, rest=True))
    origin = origin_of(records)
    records._origin = replace(origin, history=replace(origin.history, notes=[*origin.history.notes, *notes]))
    return records


def _as_fish(keys: TableKeys, main: Main) -> TableKeys:
    """In a table of fish, rows that repeat are real, and a negative code is left for the method to take as missing.

    If several of the records' columns make a haul's id, the same columns make it here.
    """
    duplicates = "keep" if keys.read.duplicates == "warn" else keys.read.duplicates
    read = keys.read.model_copy(
        update={"duplicates": duplicates, "not_missing": [*keys.read.not_missing, "-99", "-999", "-9999", "-99999"]}
    )
    recipe = origin_of(main.records).recipe
    parts = recipe.hauls_columns.get("haul") or recipe.columns.get("haul") or ""
    is_composite = isinstance(parts, list) and "haul" not in keys.columns
    if is_composite and all(map(reaching.opened(keys, [], [Column(name) for name in parts]).has, parts)):
        keys = keys.model_copy(update={"columns": keys.columns | {"haul": parts}})
    if isinstance(keys.data, Records):  # They have been read, and perhaps warned of.
        origin = origin_of(keys.data)
        warnings = [each for each in origin.history.warnings if each not in origin.history.of_duplicates]
        data = keys.data.copy(deep=False)
        data._origin = replace(origin, history=replace(origin.history, warnings=warnings))
        return keys.model_copy(update={"data": data})
    return keys.model_copy(update={"read": read})


def _reached(
    parameter: str, keys: TableKeys, own: Sequence[str], main: Main, wanted: Sequence[Column]
) -> tuple[dict[str, Any], list[str]]:
    """The keys that the records' selection changes in a table's recipe; and a note for each column that it passes."""
    if not (selectors := main.selectors(wanted)):
        return {}, []
    source = reaching.opened(keys, selectors, wanted)
    if parameter in OF_OTHERS and not own and set(source.history.files) & set(origin_of(main.records).history.files):
        return {}, []  # In the records' own file, their selection would pick the records again.
    present = {each: name for each in selectors if (name := reaching.column_of(each, source))}
    passed = {each: name for each, name in present.items() if _only_shares_name(parameter, name, source, wanted)}
    notes = [f"The records' selection by {name} does not apply here." for name in dict.fromkeys(passed.values())]
    applied, found = [each for each in present if each not in passed], dict[str, Any]()
    target = next((each for each in applied if each.is_target), None)
    if target and any(column.is_catch for column in wanted) and not reaching.is_overridden(target, source, own):
        found = {"target": target.condition, "columns": keys.columns | _by_haul(source, present[target], wanted)}
        applied.remove(target)
    if inherited := reaching.inherited(applied, source, own):
        found["where"] = keys.where | inherited
    return found, notes


def _only_shares_name(parameter: str, name: str, source: Source, wanted: Sequence[Column]) -> bool:
    """Whether a second table's column means something else than the records' column of that name."""
    if headers.matches(name, OWN_COLUMNS.get(parameter, ())):
        return True
    if parameter == "totals":  # A trip's effort is not a stratum's, whatever their headers.
        return source.has("effort") and source.found(name) == source.found("effort")
    if parameter in OF_OTHERS:
        return "fishing" in roles.traits_of(name)
    return parameter in OF_SIZES and _is_size(name, source, wanted)


def _is_size(name: str, source: Source, wanted: Sequence[Column]) -> bool:
    """Whether a column is the one from which a table's sizes will be read."""
    places = [column.name for column in wanted if column.is_label]
    sizes = [each for each in roles.size_columns([*source.columns, *source.names]) if not headers.matches(each, places)]
    if not sizes or source.found(sizes[0]) != source.found(name):
        return False
    return pd.api.types.is_numeric_dtype(source.read(Column(name, "auto", "extra"), aside=[]))


def _by_haul(source: Source, species: str, wanted: Sequence[Column]) -> dict[str, Any]:
    """The `columns` by which `target` can sum a table of catches. A haul is its labels, such as pair and gear."""
    parts = [column.name for column in wanted if column.is_label and source.has(column.name)]
    ids = [name for name in ("haul", *targeting.HAUL.aliases) if source.has(name)][:1]
    if not ids:
        names = [*parts, species, *filter(source.has, ["year"])]
        if pd.DataFrame({name: source.read(Column(name, "key"), aside=[]) for name in names}).duplicated().any():
            raise InputError(
                f"{source.name}: Some rows have the same {in_prose(names)}, so `target` cannot tell whether they "
                "share one effort. Name the column of each haul's id as `haul` under this table's `columns`."
            )
    haul = [header for name in (*parts, *ids) for header in headers_of(source.columns, name)]
    return {"haul": haul, "species": headers_of(source.columns, species)}
