"""What reading and preparing found out about some records. It holds no copy of their rows."""

import hashlib
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import InputError, listing
from cpue_helpers.core.tables import LeftOut
from cpue_helpers.data import units

from .path import Step
from .recipe import Core, Recipe

Remarks = tuple[list[str | Quote], list[str | Quote]]  # notes, and warnings
MONTHS = "(months)"  # the key of the remarks that matter only if an analysis depends on the months
CORE = ("year", "catch", "effort")


@dataclass
class History:
    """What went into a table. `lineage` gives the headers behind a made column, and whether that is certain."""

    files: list[Path] = field(default_factory=list)
    hashes: dict[Path, str] = field(default_factory=dict)  # of the bytes that were read from each
    in_memory: bool = False  # whether a DataFrame, or a change in Python, went into it too
    simulated: bool = False
    year_start: int = 1  # the month in which the reader made the years start
    has_fishing_years: bool = False  # written as 1998/99
    rows_from: str = ""  # the haul list, if the records are its rows
    inputs: list[tuple[str, int]] = field(default_factory=list)  # each table of a query, and its rows
    sql: list[tuple[str, str, list[str]]] = field(default_factory=list)  # name, text, and the columns of labels used
    lineage: dict[str, tuple[set[str], bool]] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    notes: list[str | Quote] = field(default_factory=list)
    warnings: list[str | Quote] = field(default_factory=list)
    of_duplicates: tuple[str, ...] = ()  # those of the warnings that say only that rows repeat

    def absorb(self, other: "History") -> None:
        """Take in the history of a table from which this one is made."""
        for file, sha256 in other.hashes.items():
            if self.hashes.setdefault(file, sha256) != sha256:
                raise InputError(f"{file.name} is read twice, and changed in between. Read the data again.")
        for name in ("files", "inputs", "sql", "checks", "notes", "warnings"):
            own = getattr(self, name)
            own.extend([each for each in getattr(other, name) if each not in own])
        self.in_memory |= other.in_memory
        self.simulated |= other.simulated
        self.has_fishing_years |= other.has_fishing_years
        self.year_start = max(self.year_start, other.year_start)


@dataclass(frozen=True, eq=False)
class Extras:
    """What a file says of the records that their columns cannot hold. It goes by the rows' labels.

    `spellings` has the labels of a column of numbers that would not give them back, such as 007 or 4.10. `unknown` has
    a column's rows whose gap is no blank. `species` is the `BySpecies` of a table that had a row for each, and
    `summed` has the rows of it that were added to others. `marks` tells whether a label still stands for the same
    record.
    """

    spellings: dict[str, pd.Series] = field(default_factory=dict)
    unknown: dict[str, pd.Index] = field(default_factory=dict)
    species: Any = None
    summed: pd.DataFrame | None = None
    marks: pd.Series | None = None

    def marked(self, frame: pd.DataFrame) -> "Extras":
        """A copy that is tied to these records as they are now."""
        is_empty = not (self.spellings or self.unknown or self.species) and self.summed is None
        if is_empty or not frame.index.is_unique:
            return Extras()
        return replace(self, marks=_marks(frame))

    def fitting(self, frame: pd.DataFrame) -> "Extras":
        """What still holds of some records that were changed in Python."""
        if self.marks is None or not frame.index.is_unique or not frame.columns.is_unique:
            return Extras()
        if not frame.index.isin(self.marks.index).all() or not self.marks.loc[frame.index].equals(_marks(frame)):
            return Extras()
        spellings = {name: each.loc[frame.index] for name, each in self.spellings.items() if name in frame}
        return replace(self, spellings={name: each for name, each in spellings.items() if _spell(each, frame[name])})

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves the rows of the other species behind."""
        return vars(self) | {"species": None, "summed": None}


def _marks(frame: pd.DataFrame) -> pd.Series:
    columns = frame.filter(CORE).apply(pd.to_numeric, errors="coerce").astype(float)
    return pd.util.hash_pandas_object(columns.assign(none=0.0), index=False)


def _spell(spellings: pd.Series, values: pd.Series) -> bool:
    """Whether a column still has the numbers that some labels spell."""
    numbers = pd.to_numeric(spellings.astype("str").str.replace(",", "."), errors="coerce")
    return values.dtype.kind in "fiu" and bool(np.allclose(numbers, values.astype(float), 1e-12, 0, equal_nan=True))


@dataclass(frozen=True, eq=False)
class Origin:
    """`recipe` has all the keys that made the records. It names their tables only if those can be read again."""

    recipe: Recipe = field(default_factory=Recipe)
    name: str = "the DataFrame"
    format: str = "in memory"
    history: History = field(default_factory=History)
    headers: dict[str, str] = field(default_factory=dict)  # the header that each column came from
    all_headers: tuple[str, ...] = ()
    steps: tuple[Step, ...] = ()
    n_read: int = 0  # rows
    left_out: tuple[LeftOut, ...] = ()
    unmatched: tuple[LeftOut, ...] = ()  # rows of the table of catches that no record stands for
    remarks: dict[str, Remarks] = field(default_factory=dict)  # on each column that was read
    faults: dict[str, str] = field(default_factory=dict)  # why a column cannot serve as numbers, should it be wanted
    duplicates: int | None = None  # rows kept that may have been entered twice, if that was looked for
    zeros_restored: bool = False
    core: Core | None = None  # if choosing the core vessels was the last step that dropped rows
    habitat: tuple[pd.DataFrame, pd.Series] | None = None  # what each species says of the target; each year's share
    made: tuple[str, ...] = ()  # the columns that `tactics` added
    extras: Extras = field(default_factory=Extras)
    result: Any = None  # whose table this is
    replaceable: bool = False  # whether a method takes the recipe's keys as its own
    checksum: int | None = None  # of the records as they left the reader
    renamed: dict[str, str] = field(default_factory=dict)  # by its name now, that which a column had then
    is_summary: bool = False  # whether pandas has grouped or described the rows
    clash: str = ""  # why the tables that pandas stacked cannot be analysed as one
    audits: dict[Any, Any] = field(default_factory=dict, init=False)  # answers so far; `replace` starts it afresh

    @property
    def hashes(self) -> dict[Path, str]:
        return self.history.hashes

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves the audit behind, as that quotes labels of rows that may be gone."""
        return vars(self) | {"audits": {}}

    def after_renaming(self, new: dict[str, str]) -> "Origin":
        """This origin with some columns renamed. `new` maps each old name to the new one."""
        renamed = {name: old for name, old in self.renamed.items() if name not in new}
        renamed |= {name: self.renamed.get(old, old) for old, name in new.items()}
        return replace(self, renamed={name: old for name, old in renamed.items() if name != old})

    def units(self) -> dict[str, str]:
        """The units that were declared or that a header shows, by the columns' names."""
        found = {name: units.in_header(header) for name, header in self.headers.items()}
        names = {header: name for name, header in self.headers.items()}
        found |= {names.get(name, name): unit for name, unit in self.recipe.units.items()}
        return {name: unit for name, unit in found.items() if unit}


def joined(origins: Sequence[Origin], stacked: bool) -> Origin:
    """The origin of tables that pandas `stacked` or merged. It hides what either hides, with the first's account."""
    first, *others = dict.fromkeys(origins)
    if not others:
        return first
    history, recipes, clash = History(rows_from=first.history.rows_from), [first.recipe], first.clash
    known = first.units()
    for each in (first, *others):
        try:
            history.absorb(each.history)
        except InputError as error:
            clash = str(error)
        history.lineage |= each.history.lineage
    for each in others:
        recipes.append(each.recipe)
        history.warnings += [f"{each.name}: {entry}" for entry in each.left_out if not entry.asked]
        for name, unit in each.units().items():
            if stacked and not _are_same(known.setdefault(name, unit), unit):
                clash = (
                    f"The records that were stacked give {name} in {known[name]} and in {unit}. Convert one, and say "
                    f"so with `cpue.read_table(records, units={{'{name}': ...}})`."
                )
    keys: dict[str, Any] = {
        "confidential": any(each.confidential for each in recipes),
        "anonymize": list(dict.fromkeys(name for each in recipes for name in each.anonymize)),
        "public": [name for name in first.recipe.public if all(name in each.public for each in recipes)],
        "units": {name: unit for each in recipes[::-1] for name, unit in each.units.items()},
    }
    if stacked and any(each.target != first.recipe.target for each in recipes):
        keys["target"] = list(dict.fromkeys(name for each in recipes for name in each.target))
    return replace(
        first,
        recipe=first.recipe.model_copy(update=keys),
        name=listing(dict.fromkeys(each.name for each in (first, *others))),
        history=history,
        headers={name: header for each in (*others, first) for name, header in each.headers.items()},
        clash=clash or next((each.clash for each in others if each.clash), ""),
        is_summary=all(each.is_summary for each in (first, *others)),
    )


def _are_same(unit: str, other: str) -> bool:
    return (units.parse(unit) or unit.casefold()) == (units.parse(other) or other.casefold())


def checksum(frame: pd.DataFrame) -> int:
    """A quick check of a frame's labels, types and values, which any change in Python alters."""
    found = zlib.crc32(str(list(frame.dtypes.items())).encode())
    for values in (frame.index, *(column for _, column in frame.items())):
        if isinstance(values.dtype, pd.CategoricalDtype):
            found = zlib.crc32(str(list(values.array.categories)).encode(), found)
            numbers = values.array.codes
        elif isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiub":
            numbers = values.to_numpy()
        else:
            numbers = pd.util.hash_array((values.map(str) if values.dtype == object else values).to_numpy())
        found = zlib.crc32(np.ascontiguousarray(numbers).data, found)
    return found


def digest(frame: pd.DataFrame) -> str:
    """A hash of a frame's rows."""
    plain = frame.set_axis(range(frame.shape[1]), axis="columns")
    plain = plain.astype({name: str for name, dtype in plain.dtypes.items() if pd.api.types.is_object_dtype(dtype)})
    return hashlib.sha256(pd.util.hash_pandas_object(plain).to_numpy()).hexdigest()
