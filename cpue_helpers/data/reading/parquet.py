"""Parquet files, a column at a time."""

import io
from collections.abc import Sequence

import pandas as pd
import pyarrow as pa

from .options import ReadOptions
from .sheet import Sheet, Traits, Typed, check_rows, parsing, typed_sheet, unreadable


def recognizes(content: bytes) -> bool:
    """Whether the content is Parquet."""
    return content.startswith(b"PAR1")


def open_sheet(content: bytes, wanted: Sequence[str], options: ReadOptions) -> Sheet:
    """The file's one table."""
    import pyarrow.parquet

    with parsing("pyarrow", pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError, UnicodeError):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        check_rows(file.metadata.num_rows)
        table = file.read()
        table.validate(full=True)
    return typed_sheet([_column(*pair, options) for pair in zip(table.column_names, table.columns)], "Parquet")


def _column(header: str, values: pa.ChunkedArray, options: ReadOptions) -> Typed:
    if not pa.types.is_nested(values.type):
        try:
            return header, _plain(values, options.time_zone), Traits()
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, KeyError, OverflowError):  # KeyError: an unknown zone
            pass
    return unreadable(header, len(values), f"values of type {values.type}")


def _plain(values: pa.ChunkedArray, time_zone: str | None) -> pd.Series:
    kind = values.type
    if pa.types.is_decimal(kind):
        # Through text, 1.234 becomes the nearest float, and a long identifier keeps every digit.
        values = values.cast(pa.string())
        values = values.cast(pa.float64()) if kind.scale else values
    elif isinstance(kind, pa.BaseExtensionType):
        values = pa.array([None if value is None else str(value) for value in values.to_pylist()], pa.string())
    elif pa.types.is_binary(kind) or pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind):
        values = values.cast(pa.large_string())
    elif pa.types.is_timestamp(kind) and kind.tz and time_zone:
        values = values.cast(pa.timestamp(kind.unit, time_zone))
    exact = {pa.int64(): pd.Int64Dtype()} if values.null_count else {}
    return values.to_pandas(date_as_object=False, types_mapper=exact.get)
