"""`each`: the values of a column, the names under which they may be published, and the keys that select each."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from cpue_helpers.core import labels, limits
from cpue_helpers.core.errors import InputError, count
from cpue_helpers.core.settings import listed
from cpue_helpers.data import roles
from cpue_helpers.data.preparing.recipe import Condition, Recipe, TableKeys, flattened, table_keys
from cpue_helpers.data.privacy import Disclosure
from cpue_helpers.data.reading import Column, headers
from cpue_helpers.data.records import selection
from cpue_helpers.data.selection import Selection

from .settings import OfRecords

_ANY = Condition.model_construct(min=None, max=None, not_=[])  # With it, a file opens as it will for any one value.
_AFTER_SELECTING = ("merge_rows", "core", "habitat", "tactics")  # These act on each value's own records.


@dataclass(frozen=True)
class Split:
    """`names` has each value of the `column`, in order, with the name that is published for it.

    Species are different stocks. If they have a row each in a haul, `target` has the `columns` that it then needs.
    """

    column: str
    names: dict[str, str]
    is_hidden: bool
    is_species: bool = False
    target: dict[str, Any] | None = None
    notes: list[str] = field(default_factory=list)
    is_of_fish: bool = False  # whether the values are ages or lengths, which all have the same records

    def keys(self, settings: OfRecords, value: str) -> dict[str, Any]:
        """Those to change for one value. A sensitivity run keeps to that value too, whatever else it replaces."""
        if self.is_of_fish:
            return {self.column: int(value) if self.column == "age" else float(value), "each": None}
        found = self._selecting(settings, value) | {"each": None}
        if settings.confidential and self.target is None:  # It is decided on the whole table, for all values alike.
            key = "anonymize" if self.is_hidden else "public"
            found[key] = list(dict.fromkeys([*getattr(settings, key), self.column]))
        if runs := getattr(settings, "runs", None):
            found["runs"] = {
                name: own | (self._selecting(run, value) if own.keys() & {"data", "where", "target", "columns"} else {})
                for (name, own), run in zip(runs.items(), settings.variants())
            }
        return found

    def _selecting(self, settings: OfRecords, value: str) -> dict[str, Any]:
        table = table_keys(settings, "data")
        keys: dict[str, Any] = {"where": table.where | {self.column: [value]}}
        if self.target is not None:
            others = {name: each for name, each in table.where.items() if not headers.matches(name, [self.column])}
            keys = {"where": others, "columns": table.columns | self.target}
        if isinstance(settings.data, TableKeys):
            keys = keys | {"data": settings.data.model_copy(update=keys)}
        return keys | ({} if self.target is None else {"target": [value]})


def of_classes(column: str, values: list[str]) -> Split:
    """For the `column` "age" or "length"."""
    advice = "Set a `plus_group`." if column == "age" else "Set a wider `length_step`."
    limits.at_most(len(values), limits.EACH, f"classes of {column} for `each`", advice)
    return Split(column, dict(zip(values, values)), is_hidden=False, is_of_fish=True)


def split(settings: OfRecords, column: str, is_survey: bool = False) -> Split:
    """Read the records that some settings give, and find the values of one of their columns."""
    own = {name: getattr(settings, name) for name in settings.model_fields_set & Recipe.model_fields.keys()}
    recipe = flattened(Recipe.checked({name: each for name, each in own.items() if name not in _AFTER_SELECTING}))
    is_species = any("species" in roles.traits_of(name) for name in [column, *listed(recipe.columns.get(column))])
    table = _table(settings, recipe, column, of_catches=is_species)
    values, disclosure = table.frame[column], Disclosure(table, survey=is_survey)
    found = list({labels.key(each): labels.tidy(each) for each in values.dropna().unique()}.values())
    is_target = is_species and (recipe.hauls is not None or "haul" in table.roles.columns)
    if is_target and recipe.target:
        found = list(recipe.target)
    advice = "Choose some with `where`, or group them with `derive`."
    limits.at_most(len(found), limits.EACH, f"values of {column} for `each`", advice)
    if not found:
        raise InputError(f"`each` names {column}, which is blank in every row. Name another column.")
    is_hidden = not is_target and disclosure.hides(column)
    names = dict(zip(found, disclosure.names(column, found) if is_hidden else found))
    notes = []
    if blank := int(values.isna().sum()):
        notes.append(
            f"{column} is missing in {count(blank, 'row')}, which no result of `each` uses. If a label such as NA was "
            "taken for a gap, list it under `read: {not_missing: ...}`."
        )
    if is_hidden and not disclosure.identifies(column):
        notes.append(
            f"The labels of {column} are published as numbers, since not all are known to have {limits.ENOUGH_VESSELS}"
            f". If they name no vessel or person, show them with `public: [{column}]`."
        )
    target = {} if table.sources[column] == "species" else {"species": recipe.columns.get(column, table.header(column))}
    ordered = dict(sorted(names.items(), key=lambda item: labels.natural(item[1])))
    return Split(column, ordered, is_hidden, is_species, target if is_target else None, notes)


def _table(settings: OfRecords, recipe: Recipe, column: str, of_catches: bool) -> Selection:
    """The records; or the table of catches, for a column that differs within a haul, as species or sex does."""
    keys: dict[str, Any] = {"where": recipe.where}
    if of_catches:
        own = {name: each for name, each in recipe.where.items() if headers.matches(name, [column])}
        keys = {"where": recipe.where if recipe.hauls is None else own, "target": [], "hauls": None}
    if not isinstance(recipe.data, pd.DataFrame) and keys["where"].get(column) is None:
        keys["where"] = keys["where"] | {column: _ANY}
    try:
        records = settings.read_records(recipe.model_copy(update=keys))
    except InputError as error:
        raise InputError(
            str(error).replace(f"`where` names the column {column!r}", f"`each` names {column!r}")
        ) from None
    try:
        return selection(records, [Column(column, "label", gaps=True)])
    except InputError as error:
        if of_catches or not (recipe.target or recipe.hauls is not None):
            raise InputError(f"`each`: {error}") from None
    return _table(settings, recipe, column, of_catches=True)
