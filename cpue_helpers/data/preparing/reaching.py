"""Which of the conditions that selected some records apply to another table, and under which of its names."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from cpue_helpers.data.reading import Column, headers

from .recipe import Inherited, Recipe, TableKeys, table_keys
from .sources import FILE, Source, open_source


@dataclass(frozen=True, eq=False)
class Selector:
    """A condition of `where`, or a `target`. `names` has its column as the user typed it, then its other names."""

    names: tuple[str, ...]
    condition: Any
    is_target: bool = False

    def also_named(self, groups: Iterable[Sequence[str]]) -> "Selector":
        """With the names of any group that holds one of its own. A group is several names for one column."""
        same = [group for group in groups if any(headers.matches(name, group) for name in self.names)]
        return replace(self, names=tuple(dict.fromkeys([*self.names, *(name for group in same for name in group)])))


def stated(where: Mapping[str, Any]) -> dict[str, Any]:
    """The conditions, less those that are null and so keep every row."""
    return {name: condition for name, condition in where.items() if condition is not None}


def selectors(recipe: Recipe) -> list[Selector]:
    """A recipe's conditions on its table and on its haul list, and its target."""
    tables = [table_keys(recipe, name) for name in ("data", "hauls")]
    found = [Selector((name,), each) for table in tables for name, each in stated(table.where).items() if name != FILE]
    if recipe.target:
        found.append(Selector(("species",), list(recipe.target), is_target=True))
    renamed = [(name, header) for table in tables for name, header in table.columns.items() if isinstance(header, str)]
    return [each.also_named(renamed) for each in found]


def opened(table: TableKeys, selectors: Sequence[Selector], wanted: Sequence[Column] = ()) -> Source:
    """A table, to see which columns it has."""
    names = [*table.where, *(name for each in selectors for name in each.names)]
    return open_source(table.data, dict(table.columns), table.read, wanted, [], names)


def column_of(selector: Selector, source: Source) -> str | None:
    """The name by which a table has a selector's column, if it has it."""
    return next((name for name in selector.names if source.has(name)), None)


def is_overridden(selector: Selector, source: Source, own: Iterable[str]) -> bool:
    """Whether one of the names in a table's `own` where is that of a selector's column."""
    found = set(source.found(column_of(selector, source) or ""))
    return any(headers.matches(name, selector.names) or found & set(source.found(name)) for name in own)


def inherited(selectors: Iterable[Selector], source: Source, own: Iterable[str]) -> dict[str, Inherited]:
    """What to add to a table's `where`: the conditions on each column that it has, and that its `own` does not name."""
    found: dict[str, Inherited] = {}
    for each in selectors:
        if (name := column_of(each, source)) and not is_overridden(each, source, own):
            found[name] = Inherited((*found.get(name, Inherited(())).conditions, each.condition))
    return found
