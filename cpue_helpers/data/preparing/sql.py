"""SQL from a study, which may be a stranger's: run on DuckDB in another process, within limits of memory and time."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cpue_helpers.core import limits
from cpue_helpers.core.errors import InputError, listing
from cpue_helpers.core.threads import interruptibly

if TYPE_CHECKING:
    from .sql_process import Worker

_WORDS = re.compile(r"""'(?:[^']|'')*'|--[^\n]*|/\*.*?\*/|"((?:[^"]|"")*)"|([^\W\d]\w*)""", re.DOTALL)
_KEYWORDS = {
    "select",
    "from",
    "where",
    "as",
    "and",
    "or",
    "not",
    "in",
    "is",
    "on",
    "by",
    "with",
    "join",
    "using",
    "null",
}
_KEYWORDS |= {"left", "right", "full", "all", "case", "when", "then", "else", "end", "like", "between", "union", "over"}
_EVERYTHING = re.compile(
    r"(select|distinct|,|\.)\s*\*|\bcolumns\s*\(|\bunpivot\b|\bnatural\b|(^|\()\s*from\b", re.IGNORECASE
)
_STANDING_BY = ContextVar["Worker"]("standing by")
EXACT = 2**53  # From here on, a float cannot tell neighbouring whole numbers apart.
Written = Callable[[str], pd.Series | None]  # a column as its file spells it
Packed = tuple[pa.Table, dict[str, tuple[pa.Array, str, bool]]]  # a table and its spellings, as SQL is given them


def words(sql: str) -> list[str]:
    """The names in some SQL, outside its text and comments."""
    return [word for quoted, bare in _WORDS.findall(sql) if (word := quoted.replace('""', '"') or bare)]


def possible_headers(sql: str) -> list[str]:
    """Its names, less the language's own words, which a remark in a file might share."""
    return [word for word in words(sql) if word.casefold() not in _KEYWORDS]


def mentioned(sql: str, names: Iterable[str]) -> list[str]:
    """Those of some names that it uses."""
    used = {word.casefold() for word in words(sql)}
    return [name for name in dict.fromkeys(names) if name.casefold() in used]


def labelling(sql: str, table: pd.DataFrame) -> list[str]:
    """The columns that it uses and that could hold labels: those of text, or of whole numbers."""
    used = table[mentioned(sql, map(str, table))]
    return [
        name
        for name, values in used.items()
        if values.dtype.kind not in "fMb" or (values.dtype.kind == "f" and not (values.head(1000) % 1).any())
    ]


def takes_everything(sql: str) -> bool:
    """Whether a query may use columns that it does not name, as with `select *`."""
    return bool(_EVERYTHING.search(sql))


def _arrow(frame: pd.DataFrame) -> pa.Table:
    """Whole numbers go as integers, so that an id reads 12 and not 12.0."""
    columns = {}
    for name, values in frame.items():
        columns[name] = pa.array(values, from_pandas=True)
        if (
            values.dtype.kind == "f"
            and np.array_equal(values, np.rint(values), equal_nan=True)
            and not values.abs().max() > EXACT
        ):
            columns[name] = columns[name].cast(pa.int64())
    return pa.table(columns or {"(row)": np.arange(len(frame))})


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """An id too long for a float becomes text. A difference of times has no unit, and becomes a stand-in for one."""
    if pa.types.is_interval(column.type):
        return pa.chunked_array([pa.nulls(len(column), pa.duration("s"))])
    if not (pa.types.is_decimal(column.type) or pa.types.is_integer(column.type)):
        return column
    numbers = column.cast(pa.float64(), safe=False)
    if (np.abs(numbers.to_numpy()) >= EXACT).any():
        return column.cast(pa.large_string())
    return numbers if pa.types.is_decimal(column.type) else column


def _spellings(frame: pd.DataFrame, written: Written) -> dict[str, tuple[pa.Array, str, bool]]:
    """The columns of numbers that may be ids which a float would spoil, such as 1.10 beside 1.1, or one of 17 digits.

    Each comes as its text, with the kind of number that it is, and whether two of its spellings are one number.
    """
    found = {}
    for name, numbers in frame.select_dtypes(float).items():
        is_long = numbers.abs().max() >= EXACT
        if not (is_long or (numbers > np.floor(numbers)).any()) or (text := written(str(name))) is None:
            continue
        distinct = pd.Series((text := text.where(numbers.notna().to_numpy())).dropna().unique(), dtype="str")
        if not distinct.str.fullmatch(r"\d+" if is_long else r"\d+([.,]\d+)?").all():
            continue
        collides = is_long or len(distinct) > numbers.nunique()
        decimals = distinct.str.replace(r"^\d+[.,]?", "", regex=True)
        is_ragged = decimals.str.endswith("0").any() and decimals[decimals != ""].str.len().nunique() > 1
        if (collides or is_ragged) and (
            is_long or np.allclose(text.str.replace(",", ".").astype(float), numbers, equal_nan=True)
        ):
            found[str(name)] = (
                pa.array(text, pa.large_string(), from_pandas=True),
                "whole" if is_long else "decimal",
                bool(collides),
            )
    return found


def _frame(table: pa.Table) -> pd.DataFrame:
    columns = list(map(_plain, table.columns))
    frame = pa.table(columns, [str(i) for i in range(len(columns))]).to_pandas(date_as_object=False)
    return frame.set_axis(table.column_names, axis="columns")


@contextmanager
def standing_by() -> Iterator["Worker"]:
    """Start the process for one table's requests now, so that it is ready once the files have been read."""
    from .sql_process import Worker  # Here, as most records need no SQL.

    with Worker() as worker:
        token = _STANDING_BY.set(worker)
        try:
            yield worker
        finally:
            _STANDING_BY.reset(token)


def _run(request: dict[str, Any], tables: Mapping[str, Packed]) -> tuple[dict[str, Any], pd.DataFrame | None]:
    values = {name: table for name, (table, _) in tables.items()}
    spellings = {name: own for name, (_, own) in tables.items()}
    with nullcontext(waiting) if (waiting := _STANDING_BY.get(None)) else standing_by() as worker:
        reply, result = interruptibly(lambda: worker.ask(request | {"tables": values, "spellings": spellings}))
    return reply, None if result is None else _frame(result)


def _complaint(error: str, offered: Mapping[str, Iterable[str]], doubts: Iterable[str]) -> str:
    """DuckDB's first sentence, with the columns on offer."""
    if "out of memory" in error.casefold():
        return (
            f"It needs over {limits.SQL_MEGABYTES:,} MB of memory, which is the limit. Does a join lack its condition?"
        )
    first = re.sub(r"^(\w+ )*Error: ", "", error.strip().splitlines()[0]).rstrip(".!")
    if first.startswith(("It ", "DuckDB ")):
        return f"{first}."
    spelt = {
        table: [name if name.isidentifier() else f'"{name}"' for name in dict.fromkeys(names) if name]
        for table, names in offered.items()
    }
    columns = " ".join(
        f"The columns{f' of {table}' if table else ''} are: {listing(names, 60)}." for table, names in spelt.items()
    )
    return " ".join(
        [f"{first}.", *doubts, columns, "Put a header with spaces in \"double quotes\", and text in 'single' ones."]
    )


def packed(frame: pd.DataFrame, written: Written) -> Packed:
    return _arrow(frame), _spellings(frame, written)


def query(
    sql: str, tables: Mapping[str, Packed], offered: Mapping[str, Iterable[str]], doubts: Iterable[str]
) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
    """A query's result, and the counts of each of its joins. `doubts` say why some columns are text."""
    reply, result = _run({"sql": sql}, tables)
    if result is None:
        raise InputError(f"The query failed. {_complaint(reply['error'], offered, doubts)}")
    return result, reply["joins"]


def derive(
    expressions: Mapping[str, str],
    frame: pd.DataFrame,
    written: Written,
    offered: Iterable[str],
    doubts: Iterable[str],
    key: str = "",
) -> pd.DataFrame:
    """A column for each expression of `derive`, or of another `key`. Each may use the columns before it."""
    numbered = frame.assign(**{"(row)": np.arange(len(frame))})
    reply, result = _run({"derive": dict(expressions)}, {"records": packed(numbered, written)})
    if result is None:
        which = f"`{key}`" if key else f"`derive: {reply['at']}`" if "at" in reply else "`derive`"
        raise InputError(f"{which} failed. {_complaint(reply['error'], {'': offered}, doubts)}")
    return result.set_axis(frame.index)
