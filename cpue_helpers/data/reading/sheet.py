"""What every format is opened as, and how one table is chosen from a file that holds several."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from cpue_helpers.core import labels, limits
from cpue_helpers.core.errors import InputError, listing, suggest

from . import headers


@dataclass
class Traits:
    """What a file says of a column beyond its cells. None of it matters unless the column is used."""

    fault: str = ""  # why it cannot be read
    caution: str = ""
    unit: str = ""  # of a duration
    unzoned: bool = False  # its times are in UTC, as their true zone is unknown
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    unknown: Sequence[int] = ()  # rows that are empty because the file marks them as unknown
    merged: Sequence[int] = ()  # rows that repeat a merged cell above them


@dataclass
class Sheet:
    """Cells indexed by the row number that the user sees. Those of a text file or workbook are all text."""

    cells: pd.DataFrame
    format: str
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    excluded_origins: tuple[str, ...] = ("excel1904",)  # of serial dates. Only a workbook can show that system.
    shifted: str = ""  # the evidence, if values may stand under the wrong headers
    _traits: dict[str, Traits] = field(default_factory=lambda: defaultdict(Traits))

    def traits(self, header: Any) -> Traits:
        """The traits of the column under a header."""
        return self._traits[labels.tidy(header)]


Typed = tuple[str, Any, Traits]  # a column's header, values and traits


@contextmanager
def parsing(library: str, *errors: type[Exception]) -> Iterator[None]:
    """Explain the `errors` by which a library rejects a file. Keep our own code outside, so that its faults show."""
    try:
        yield
    except InputError:
        raise
    except errors as error:
        raise InputError(
            f"{library} could not read it ({str(error) or type(error).__name__}). If the program that made it cannot "
            "open it either, it is damaged or locked: export it again. If that program can, the file is not at fault: "
            "save it as CSV, and report this message."
        ) from error


def check_rows(rows: int) -> None:
    """Refuse a table that is too long."""
    limits.at_most(rows, limits.ROWS, "rows", "Aggregate the records, or split the years.")


def typed_sheet(columns: Sequence[Typed], format: str) -> Sheet:
    """Columns that have their own types, with rows numbered from 1. Headers may repeat."""
    cells = pd.DataFrame({i: values for i, (_, values, _) in enumerate(columns)}, copy=False)
    check_rows(len(cells))
    cells.index, cells.columns = pd.RangeIndex(1, len(cells) + 1), pd.Index([header for header, _, _ in columns])
    sheet = Sheet(cells, format)
    sheet._traits |= {labels.tidy(header): traits for header, _, traits in columns}
    return sheet


def unreadable(header: str, rows: int, contents: str, advice: str = "Convert it, or use another.") -> Typed:
    """A stand-in for a column without plain values. Its cells all differ, so no row passes for a duplicate."""
    fault = f"Column {header!r} holds {contents}, not one number, label or date in each row. {advice}"
    return header, "unreadable " + pd.Series(range(1, rows + 1)).astype("str"), Traits(fault=fault)


def named(chosen: str, names: Sequence[str], option: str) -> str:
    """The table that the user asks for."""
    found = [name for name in names if name == chosen] or [n for n in names if labels.key(n) == labels.key(chosen)]
    if not found:
        raise InputError(f"It has no {option} {chosen!r}. {suggest(chosen, names)}")
    return found[0]


def fittest(tables: Mapping[str, Sequence[str]], wanted: Sequence[str], option: str) -> str:
    """The one table whose headers include most of those wanted, unless another looks like more of its records."""
    scores = {name: headers.score(header, wanted) for name, header in tables.items()}
    best = [name for name in tables if scores[name] == max(scores.values())]
    if not best:
        raise InputError(f"It has no {option} that holds a table with records.")
    best += [name for name in tables if name not in best and _are_alike(tables[best[0]], tables[name])]
    if len(best) > 1:
        raise InputError(
            f"Several {option}s could hold the data: {listing(best)}. Set `read: {{{option}: ...}}`, or join them in "
            "a query."
        )
    return best[0]


def _are_alike(header: Sequence[str], other: Sequence[str]) -> bool:
    """Whether two tables differ only as one year's logbook does from the next, by a column added or renamed."""
    header, other = ([name for name in names if name.strip()] for names in (header, other))
    shared = sum(bool(headers.matches(name, other)) for name in header)
    return shared >= 0.75 * max(len(header), len(other)) and (shared > 3 or len(header) == len(other))
