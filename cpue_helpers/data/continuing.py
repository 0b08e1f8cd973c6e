"""Keys that are given for records: which of them are new, how they are applied, and what the records then remember."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from cpue_helpers.core.errors import InputError
from cpue_helpers.core.settings import listed

from .preparing import selecting, sql
from .preparing.origin import Extras, Origin
from .preparing.recipe import Inherited, Privacy, Recipe
from .reading import ReadOptions, headers
from .records import origin_of
from .selection import Selection

OF_THE_SAME_ROWS = {*Privacy.model_fields, "units", "tactics"}  # keys that need no further pass of the reader
OF_THE_FILE = ("read", "columns", "target", "hauls", "hauls_columns", "hauls_where", "hauls_read")
_OPTIONS, _LISTS = ("read", "hauls_read"), ("anonymize", "public")


def _entries(value: Any) -> dict[str, Any] | None:
    """The entries of a key whose value is a mapping; otherwise None."""
    if isinstance(value, ReadOptions):
        return value.model_dump(exclude_defaults=True)
    return value if isinstance(value, dict) else None


def new_keys(recipe: Recipe, records: pd.DataFrame, as_read: bool) -> dict[str, Any]:
    """The keys of a recipe, and the entries of its mappings, that ask for more than what made some records.

    So a column is never derived twice, nor a habitat chosen within a habitat. A `where` is applied again to records
    that were changed in Python, which may have gained rows.
    """
    done, found = origin_of(records).recipe, dict[str, Any]()
    for key in (recipe.model_fields_set & Recipe.model_fields.keys()) - {"data"}:
        value, before = getattr(recipe, key), getattr(done, key)
        if (entries := _entries(value)) is not None:
            old = _entries(before) or {}
            again = [name for name in entries if key == "where" and not as_read and name in records]
            value = {name: each for name, each in entries.items() if name in again or (name, each) not in old.items()}
            found |= {key: value} if value else {}
        elif isinstance(value, pd.DataFrame) or (value not in (None, []) and value != before):
            found[key] = value
    return found


def merged(done: Recipe, keys: Mapping[str, Any]) -> Recipe:
    """The recipe that made some records, with further keys added to its own."""
    found = {}
    for key, value in keys.items():
        before = getattr(done, key)
        if key in _OPTIONS:
            value = ReadOptions.checked((_entries(before) or {}) | value)
        elif key in _LISTS:
            value = list(dict.fromkeys([*before, *value]))
        elif key == "where":
            both = {
                name: Inherited((before[name], each)) for name, each in value.items() if before.get(name, each) != each
            }
            value = before | value | both
        elif isinstance(before, dict):
            value = before | value
        found[key] = value
    return done.model_copy(update=found)


def recipe_again(keys: Mapping[str, Any], origin: Origin, as_read: bool) -> Recipe | None:
    """The records' own recipe with some keys changed, if those bear on how their file is read and it can be again."""
    of_hauls = keys.keys() - {"read", "columns"} | {"haul", "species"} & set(keys.get("columns", ()))
    is_of_hauls = origin.zeros_restored and bool(of_hauls & {*OF_THE_FILE, "haul", "species"})
    once, catch = (
        keys["merge_rows"].once if "merge_rows" in keys else [],
        ["catch", origin.headers.get("catch", "catch")],
    )
    is_summed = origin.zeros_restored and any(headers.matches(name, catch) for name in once)
    if not ("read" in keys or is_of_hauls or is_summed):
        return None
    if as_read and origin.recipe.data is not None and not (is_summed and origin.recipe.merge_rows):
        again = (*OF_THE_FILE, "merge_rows") if is_summed else OF_THE_FILE
        return merged(origin.recipe, {key: value for key, value in keys.items() if key in again})
    if is_of_hauls or is_summed:
        raise InputError(
            "These records have a row for each haul already, so their `target`, `hauls` or haul's id cannot change, "
            "and `merge_rows` cannot count a catch once. Give those keys to read_table, with the table of catches."
        )
    return None


def recipe_for(frame: pd.DataFrame, origin: Origin, keys: Mapping[str, Any]) -> Recipe:
    """The recipe that applies some keys to records. Their columns get their headers back, so keys may use either."""
    done = origin.recipe
    named = [name for name, each in keys.get("where", {}).items() if selecting.values_of(each)]
    named += [header for each in keys.get("columns", {}).values() for header in listed(each)]
    named += [word for text in keys.get("derive", {}).values() if "'" in text for word in sql.words(text)]
    spellings = origin.extras.spellings
    frame = frame.assign(
        **{
            name: values
            for name, values in spellings.items()
            if any(headers.matches(each, [name, origin.headers.get(name, name)]) for each in named)
        }
    )
    back = {
        name: header
        for name, header in origin.headers.items()
        if name in frame and header not in frame and name not in ("year", "month", "date") and " + " not in header
    }
    back = {name: header for name, header in back.items() if list(back.values()).count(header) == 1}
    columns: dict[str, Any] = {name: None for name, each in done.columns.items() if each is None and name not in frame}
    columns |= back
    for name, given in keys.get("columns", {}).items():
        columns[name] = given if given is None else [back.get(each, each) for each in listed(given)]
        columns = {other: header for other, header in columns.items() if other == name or [header] != columns[name]}
    is_known = done.read.duplicates != "warn" or origin.duplicates or origin.zeros_restored or origin.result is not None
    read = {"not_missing": done.read.not_missing, "duplicates": "keep" if is_known else "warn"} | keys.get("read", {})
    own = {key: value for key, value in keys.items() if key not in OF_THE_SAME_ROWS}
    return Recipe.checked(own | {"data": frame.rename(columns=back), "columns": columns, "read": read})


def descended(frame: pd.DataFrame, later: Origin, before: Origin, keys: Mapping[str, Any]) -> Origin:
    """The origin of a `frame` that was read from records with some further `keys`."""
    history = later.history
    history.absorb(before.history)
    history.in_memory, history.rows_from = before.history.in_memory, history.rows_from or before.history.rows_from
    history.lineage = before.history.lineage | history.lineage
    derived, extras = keys.get("derive", {}), later.extras
    if not later.zeros_restored and frame.index.is_unique:
        old = before.extras
        spellings = {name: each.loc[frame.index] for name, each in old.spellings.items() if name in frame}
        spellings = {name: each for name, each in spellings.items() if name not in (*derived, *keys.get("columns", ()))}
        species, summed = (None, None) if "merge_rows" in keys else (old.species, old.summed)
        extras = Extras(spellings | extras.spellings, extras.unknown | old.unknown, species, summed)
    kept = {name: each for name, each in before.headers.items() if name in frame and name not in derived}
    return replace(
        later,
        recipe=merged(before.recipe, keys).model_copy(update={"data": None, "hauls": None}),
        name=before.name,
        format=before.format,
        headers=kept | {name: each for name, each in later.headers.items() if each != name or name not in kept},
        all_headers=tuple(dict.fromkeys([*later.all_headers, *before.all_headers])),
        steps=(*before.steps, *later.steps[1:]),
        n_read=later.n_read if later.zeros_restored else before.n_read,
        left_out=later.left_out if later.zeros_restored else (*before.left_out, *later.left_out),
        unmatched=(*before.unmatched, *(before.left_out if later.zeros_restored else ()), *later.unmatched),
        remarks=later.remarks | {name: each for name, each in before.remarks.items() if any(each)},
        faults={name: why for name, why in before.faults.items() if name not in frame or name == "month"}
        | later.faults,
        duplicates=before.duplicates or later.duplicates,
        zeros_restored=later.zeros_restored or before.zeros_restored,
        habitat=later.habitat or before.habitat,
        made=before.made,
        extras=extras,
        result=before.result,
    )


def keys_like(rows: pd.DataFrame, fitted: Selection) -> dict[str, Any]:
    """The keys that read new rows as some records were read, as far as the rows have the columns for that."""
    recipe, present = fitted.origin.recipe, [*map(str, rows), *origin_of(rows).headers.values()]
    columns = {
        name: header
        for name, header in recipe.columns.items()
        if header and name not in rows and all(headers.matches(each, present) for each in listed(header))
    }
    columns = {name: header for name, header in columns.items() if name != "date" or "year" not in rows}
    known = [*fitted.origin.all_headers, *map(str, fitted.given), *recipe.columns]
    is_dated = "date" in columns or bool(headers.matches("date", present))
    offered, derive = [*present, *columns, *(["year", "month"] if is_dated else [])], {}
    for name, expression in recipe.derive.items():
        names = sql.mentioned(expression, known)
        if all(headers.matches(each, offered) or headers.matches(fitted.header(each), offered) for each in names):
            derive[name] = expression
            offered.append(name)
    read = recipe.read.model_dump(
        include={"decimal", "date_order", "date_origin", "earliest_year", "missing", "not_missing"}
    )
    read |= {"year_start_month": recipe.read.year_start_month} if is_dated and "year" not in rows else {}
    return {"columns": columns, "derive": derive, "read": read | {"duplicates": "keep"}}
