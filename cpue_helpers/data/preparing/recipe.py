"""How to get from tables to records, as a study or a call says it."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from cpue_helpers.core import limits
from cpue_helpers.core.retyping import Retyped
from cpue_helpers.core.settings import Settings, Text, Texts, listed
from cpue_helpers.data.reading.options import ReadOptions
from cpue_helpers.data.reading.pinned import Pinned


class Held:
    """A result, whose table another method may take."""

    def as_records(self) -> Any:
        raise NotImplementedError


def _table(given: Any) -> Any:
    """A path, a data set's name, a pattern, a list of those, a query, a table in memory, or one with its own keys."""
    if isinstance(given, Held | Query | TableKeys | Pinned):
        return given
    if isinstance(given, pd.DataFrame):
        return given.copy(deep=False)  # Later changes to the original do not reach it.
    if isinstance(given, str | os.PathLike | int):
        return Pinned(os.fspath(given) if isinstance(given, os.PathLike) else str(given))
    if isinstance(given, Mapping):
        return (TableKeys if "data" in given else Query).checked(given)
    if isinstance(given, list | tuple) and given and all(isinstance(each, str | os.PathLike) for each in given):
        return list(map(_table, given))
    raise ValueError(
        "a table is a path, a data set's name, a list of files, {tables: ..., sql: ...}, a DataFrame, or "
        "{data: ..., columns: ..., where: ..., read: ...}."
    )


AnyTable = Annotated[Any, PlainValidator(_table)]


def _one_or_named(given: Any) -> Any:
    if isinstance(given, Mapping) and given and not {"data", "sql", "tables"} & set(given):
        return {str(name): _table(each) for name, each in given.items()}
    return _table(given)


AnyTables = Annotated[Any, PlainValidator(_one_or_named)]  # one, or several by name


class Input(Settings):
    """One table of a query, and how to read it."""

    data: AnyTable
    read: ReadOptions = ReadOptions()


def _input(given: Any) -> Any:
    return given if isinstance(given, Input) or (isinstance(given, Mapping) and "sql" not in given) else {"data": given}


class Query(Settings):
    tables: dict[str, Annotated[Input, BeforeValidator(_input)]] = Field(default={}, max_length=limits.QUERY_TABLES)
    sql: str


class Condition(Settings):
    """Which rows to keep: those within limits, inclusive, and not among some values."""

    min: float | None = None
    max: float | None = None
    not_: Texts = Field(default=[], alias="not")

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.min is None and self.max is None and not self.not_:
            raise ValueError("give `min`, `max` or `not`.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("`min` is above `max`, so no row could be kept.")
        return self


@dataclass(frozen=True)
class Inherited:
    """Conditions of the records' `where` on a column that a second table has too. All of them must hold."""

    conditions: tuple[Any, ...]


def _selection(given: Any) -> Any:
    """Values, or a condition; or None, which keeps every row whatever the records' `where` says."""
    if given is None or isinstance(given, Condition | Inherited):
        return given
    if isinstance(given, Mapping):
        return Condition.checked(given)
    if any(isinstance(value, Mapping | list) for value in listed(given)):
        raise ValueError("give values, as in [a, b], or limits, as in {min: 1, max: 5}.")
    return [value if isinstance(value, Retyped) else str(value) for value in listed(given)]


def _headers(given: Any) -> Any:
    if given is None or isinstance(given, str | int):
        return None if given is None else str(given)
    if isinstance(given, list | tuple) and given and all(isinstance(each, str | int) for each in given):
        return [str(each) for each in given] if len(given) > 1 else str(given[0])
    raise ValueError("give a header, a list of headers that together make a label, or null for none.")


Columns = dict[str, Annotated[Any, PlainValidator(_headers)]]
Where = dict[str, Annotated[Any, PlainValidator(_selection)]]


class Core(Settings):
    """The vessels to keep: those with so many usable records, and any trips, in each of so many years."""

    min_years: int = Field(default=1, ge=1)
    min_records: int = Field(default=1, ge=1)
    min_trips: int | None = Field(default=None, ge=1)
    with_catch: bool = False


class MergeRows(Settings):
    """The rows of a year that agree in `by` are one record. Catch and effort are summed, unless taken `once`."""

    by: Texts = Field(min_length=1)
    once: Texts = []
    sum: Texts = []


class Habitat(Settings):
    """The other species whose presence says where the target could have been caught."""

    species: Texts = Field(min_length=1, max_length=limits.MIXED_SPECIES)


class Tactics(Settings):
    """How to tell what each record was fishing for from its mix of species."""

    species: Texts = Field(min_length=2, max_length=limits.MIXED_SPECIES)
    method: Literal["clusters", "pca"] = "clusters"
    k: int | None = Field(default=None, ge=1, le=limits.TACTICS)
    by: Texts = []

    @property
    def number(self) -> int:
        return self.k or {"clusters": 5, "pca": 2}[self.method]

    @property
    def columns(self) -> list[str]:
        """The names of the columns that it adds to the records."""
        return ["tactic"] if self.method == "clusters" else [f"pc{i + 1}" for i in range(self.number)]

    @model_validator(mode="after")
    def _can_be_made(self) -> Self:
        if self.method == "clusters" and self.number < 2:
            raise ValueError("one cluster cannot separate the records. Give a `k` of at least 2.")
        if self.method == "pca" and self.number > len(self.species):
            raise ValueError(f"{len(self.species)} species give at most that many principal components. Lower `k`.")
        return self


class PreparationKeys(Settings):
    """The keys that turn a table into records, beside `columns`, `where` and `read`."""

    derive: dict[str, Text] = Field(default={}, max_length=limits.DERIVED)
    target: Texts = []
    hauls: AnyTable | None = None
    hauls_columns: Columns = {}
    hauls_where: Where = {}
    hauls_read: ReadOptions = ReadOptions()
    merge_rows: MergeRows | None = None
    units: dict[str, Text] = {}
    core: Core | None = None
    habitat: Habitat | None = None
    tactics: Tactics | None = None


class Privacy(Settings):
    """What may be published of some records."""

    confidential: bool = True
    anonymize: Texts = []
    public: Texts = []


class TableKeys(Settings):
    """A table, the rows to keep, its headers, and how to read it."""

    data: AnyTable | None = None
    where: Where = {}
    columns: Columns = {}
    read: ReadOptions = ReadOptions()


class Recipe(Privacy, PreparationKeys, TableKeys):
    """All that makes records of a table."""


def table_keys(settings: Settings, parameter: str) -> TableKeys:
    """One of some settings' tables with its own keys, be they written inside it or beside it, as `areas_where` is."""
    given, prefix = getattr(settings, parameter), "" if parameter == "data" else f"{parameter}_"
    beside = {key: getattr(settings, prefix + key, None) for key in ("columns", "where", "read")}
    inside = (
        {key: value for key, value in given if key == "data" or value != getattr(TableKeys(), key)}
        if isinstance(given, TableKeys)
        else {}
    )
    return TableKeys.checked({"data": given} | beside | inside)


def flattened(recipe: Recipe) -> Recipe:
    """With any keys that were written inside `data` or `hauls` beside it."""
    keys: dict[str, Any] = {}
    for name, prefix in (("data", ""), ("hauls", "hauls_")):
        if isinstance(getattr(recipe, name), TableKeys):
            own = table_keys(recipe, name)
            keys |= {name if key == "data" else prefix + key: value for key, value in own}
    return recipe.model_copy(update=keys)


def plain(table: Any) -> Any:
    """A result's table or records as a plain DataFrame. Any other table is left as it is."""
    table = table.as_records() if isinstance(table, Held) else table
    if not isinstance(table, pd.DataFrame) or type(table) is pd.DataFrame:
        return table
    frame = pd.DataFrame(table)
    frame.attrs = {"simulated": bool(table._origin and table._origin.history.simulated)}
    return frame


def with_paths(table: Any, change: Callable[[str], str]) -> Any:
    """A table, as plain settings give it, with every path or name in it changed."""
    if isinstance(table, str):
        return change(table)
    if isinstance(table, list):
        return [change(each) for each in table]
    if isinstance(table, dict) and "data" in table:
        return table | {"data": with_paths(table["data"], change)}
    if isinstance(table, dict) and "sql" not in table:
        return {name: with_paths(each, change) for name, each in table.items()}
    if isinstance(table, dict):
        return table | {"tables": {name: with_paths(each, change) for name, each in table.get("tables", {}).items()}}
    return table


def paths(table: Any) -> Iterator[Pinned]:
    """Every path or name in a checked table."""
    if isinstance(table, str | list):
        yield from listed(table)
    elif isinstance(table, TableKeys | Input):
        yield from paths(table.data)
    elif isinstance(table, Query | dict):
        for each in (table.tables if isinstance(table, Query) else table).values():
            yield from paths(each)
