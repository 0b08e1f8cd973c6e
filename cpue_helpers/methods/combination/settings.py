"""The keys of a combination."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from cpue_helpers.core import limits
from cpue_helpers.data.preparing.recipe import Recipe, TableKeys
from cpue_helpers.data.records import Records
from cpue_helpers.methods import registry
from cpue_helpers.methods.common.result import Result
from cpue_helpers.methods.common.settings import Exports, Links, OfTable, Present, first_of
from cpue_helpers.methods.common.several import Several

_OF_ONE_TABLE = {"data", "sql", "tables"}  # A mapping with one of these keys describes a single table.


def _named(tables: Sequence[Any]) -> dict[str, Any]:
    """Each under the shortest name that tells it from the others: a section's own, a file's or a method's."""

    def choices(table: Any) -> list[str]:
        if not isinstance(table, str | Path):
            return [table.title.lower() if isinstance(table, Result) else "series"] * 2
        whole = (Path(table).parent.name if Path(table).name == "index.csv" else "") or Path(table).stem
        method, _, label = whole.partition("-")
        return [label if label and method in registry.SECTIONS else whole, whole]

    names = list(map(choices, tables))
    for i in (0, 1):
        uses = Counter([*(each[i] for each in names), *_OF_ONE_TABLE])
        if all(uses[each[i]] == 1 for each in names):
            return {each[i]: table for each, table in zip(names, tables)}
    return {f"{each[1]} {n}": table for n, (each, table) in enumerate(zip(names, tables), 1)}


def _tables(given: Any) -> Any:
    """One table; or several, which a list or a mapping gives, by name."""
    if isinstance(given, list | tuple) and given:
        given = _named(given)
    if isinstance(given, Several):
        if given.split.is_species:
            raise ValueError("these results are of different species. Combine the indices of one stock.")
        given = {given.split.names[value]: result for value, result in given.items()}  # A hidden label stays so.
    if not isinstance(given, Mapping) or not given or _OF_ONE_TABLE & set(given):
        return TableKeys.checked({"data": given}).data
    limits.at_most(len(given), limits.COMBINED, "series", "Combine them in groups.")
    return {str(name): TableKeys.checked({"data": table}).data for name, table in given.items()}


class CombinationKeys(OfTable):
    NEEDS = ("year", "index", "se_log", "cv")
    data: Annotated[Any, PlainValidator(_tables)] = None
    process: Literal["free", "walk"] = "free"
    through: int | None = Field(default=None, ge=1000, le=9999)
    exports: Exports = Exports()

    @model_validator(mode="after")
    def _only_a_walk_goes_on(self) -> Self:
        if self.through is not None and self.process != "walk":
            raise ValueError("`through` needs `process: walk`, as only a walk says anything of years without data.")
        return self

    @classmethod
    def read_records(cls, recipe: Recipe) -> Records:
        """A table of indices has nothing to hide."""
        return super().read_records(recipe.model_copy(update={"confidential": False}))

    def links(self, present: Present) -> Links:
        methods = registry.giving("cpue", "nominal", "survey")
        if self.data is None:
            tables = _named([name for name in present if present[name] in methods] or [first_of(present, *methods)])
        else:
            tables = self.data if isinstance(self.data, dict) else _named([self.data])
        found = {
            name: (table, "index.csv")
            for name, table in tables.items()
            if isinstance(table, str) and present.get(table, table) in methods
        }
        return {"data": found} if found else {}
