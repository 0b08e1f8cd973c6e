"""What reading and preparing found out about some records."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.tables import LeftOut
from cpue_helpers.data.reading.options import Column

from .path import Step
from .recipe import Recipe

Remarks = tuple[list[str | Quote], list[str | Quote]]  # notes, and warnings


@dataclass
class History:
    """What went into a table. `lineage` gives the headers behind a made column, and whether that is certain."""

    files: list[Path] = field(default_factory=list)
    hashes: dict[Path, str] = field(default_factory=dict)  # of the bytes that were read from each
    frames: list[str] = field(default_factory=list)  # the hash of each DataFrame
    simulated: bool = False
    year_start: int = 1  # the month in which the reader made the years start
    rows_from: str = ""  # the haul list, if the records are its rows
    inputs: list[tuple[str, int]] = field(default_factory=list)  # each table of a query, and its rows
    sql: list[tuple[str, str, list[str]]] = field(default_factory=list)  # name, text, and the columns of labels used
    lineage: dict[str, tuple[set[str], bool]] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    notes: list[str | Quote] = field(default_factory=list)
    warnings: list[str | Quote] = field(default_factory=list)

    def absorb(self, other: "History") -> None:
        """Take in the history of a table from which this one is made."""
        for file, sha256 in other.hashes.items():
            if self.hashes.setdefault(file, sha256) != sha256:
                raise InputError(f"{file.name} is read twice, and changed in between. Read the data again.")
        for name in ("files", "frames", "inputs", "sql", "checks", "notes", "warnings"):
            getattr(self, name).extend(getattr(other, name))
        self.simulated, self.year_start = self.simulated or other.simulated, max(self.year_start, other.year_start)


@dataclass(frozen=True, eq=False)
class Origin:
    """`frame` is the table as it was read. `reader` would read it again, given a recipe."""

    frame: pd.DataFrame
    recipe: Recipe
    name: str = "the DataFrame"
    format: str = "in memory"
    history: History = field(default_factory=History)
    hashes: dict[Path, str] = field(default_factory=dict)  # of the files, as they were when read
    headers: dict[str, str] = field(default_factory=dict)  # the header that each column came from
    all_headers: tuple[str, ...] = ()
    steps: tuple[Step, ...] = ()
    left_out: tuple[LeftOut, ...] = ()
    unmatched: tuple[LeftOut, ...] = ()  # rows of the table of catches that no record stands for
    remarks: dict[str, Remarks] = field(default_factory=dict)  # on each column that was read
    duplicates: int | None = None  # rows kept that may have been entered twice, if that was looked for
    zeros_restored: bool = False
    reread: Callable[[Column], tuple[pd.Series | None, Remarks]] | None = None  # a column as another kind
    species: Any = None  # the `BySpecies` of a table that had a row for each
    habitat: tuple[pd.DataFrame, pd.Series] | None = (
        None  # what each species says of the target; each year's share kept
    )
    made: tuple[str, ...] = ()  # the columns that `tactics` added
    result: Any = None  # whose table this is
    reader: Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        self.hashes.update(self.history.hashes)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves the file's cells behind."""
        return vars(self) | {"reread": None, "species": None}


def digest(frame: pd.DataFrame) -> str:
    """A hash of a frame's rows."""
    plain = frame.set_axis(range(frame.shape[1]), axis="columns")
    plain = plain.astype({name: str for name, dtype in plain.dtypes.items() if pd.api.types.is_object_dtype(dtype)})
    return hashlib.sha256(pd.util.hash_pandas_object(plain).to_numpy()).hexdigest()
