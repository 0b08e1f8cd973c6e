"""`read_table`, and the table of records that it gives, with an account of every row."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import count
from ..reading.options import Column, ReadOptions
from ..result import table_html
from .recipe import Input, Recipe
from .records import LeftOut, row_numbers
from .sources import History

Roles = Sequence[Column]


@dataclass(frozen=True, eq=False)
class Table:
    """The usable rows of a table, indexed by their row numbers there, with an account of the others."""

    frame: pd.DataFrame
    path: Path | None  # of its first file
    format: str
    headers: dict[str, str]  # the header that each column came from
    all_headers: tuple[str, ...] = ()
    left_out: tuple[LeftOut, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    name: str = ""
    files: tuple[Path, ...] = ()
    incomplete: pd.DataFrame | None = None  # the rows left out for a gap, which a method's checks need
    unmatched: tuple[tuple[str, LeftOut], ...] = ()  # rows of the catch table that no record stands for, with its name
    steps: pd.DataFrame | None = None  # the records, vessels and share of the catch after each step
    steps_by_year: pd.DataFrame | None = None
    history: History = field(default_factory=History)

    @property
    def account(self) -> pd.DataFrame:
        """How many rows were read, left out for each cause, and used."""
        rows = [("read", len(self.frame) + sum(len(entry.rows) for entry in self.left_out), "")]
        rows += [(f"left out: {e.cause}", len(e.rows), "" if e.asked else row_numbers(e.rows)) for e in self.left_out]
        return pd.DataFrame([*rows, ("kept", len(self.frame), "")], columns=["rows", "count", "where"])

    def _repr_html_(self) -> str:
        caption = " ".join(
            [f"{self.name} ({self.format}): {count(len(self.frame), 'record')}.", *self.notes, *self.warnings]
        )
        return table_html(self.account if self.steps is None else self.steps, caption)


def read_table(
    source: Any,
    *,
    columns: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
    read: Mapping[str, Any] | ReadOptions | None = None,
    roles: Roles | None = None,
    adapt: Callable[[Callable[[str], bool], list[str]], Roles] | None = None,
    **steps: Any,
) -> Table:
    """Records from a file, a data set, several files, a query or a DataFrame.

    The keywords mean what they do in a study: `columns`, `where`, `read`, `derive`, `target`, `hauls` (with
    `hauls_columns`, `hauls_where` and `hauls_read`), `units` and `core`. The notebooks pass the `roles` that they need,
    and may `adapt` them to the table's names. Without roles, every column and every selected row is returned.
    """
    from .preparation import Preparation

    recipe = Recipe.checked({"columns": columns, "where": where, "read": read, **steps})
    return Preparation(Input.checked({"data": source}).data, recipe, roles, adapt).table()
