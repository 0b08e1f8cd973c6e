"""Tables as people read them, rounded and with headings in words; and as CSV files, whole."""

import re
from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from . import headings
from .check_titles import titles
from .display import prose


def rounded(value: Any) -> str:
    """A table cell for reading: three significant digits, and whole numbers whole."""
    if value is None or value is pd.NA or (isinstance(value, float) and np.isnan(value)):
        return ""
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if 1000 <= abs(value) < 1e10:
        return f"{value:.0f}" if abs(value) < 10_000 else f"{value:,.0f}"
    return f"{value:.0f}" if abs(value) < 1000 and value.is_integer() else f"{value:#.3g}".rstrip(".")


def for_reading(frame: pd.DataFrame, units: Mapping[str, str] | None) -> tuple[list[str], list[str], list[list[str]]]:
    """A table's headings, the kind of each column, and its rounded rows. With `units`, the headings are in words."""
    if units is not None and (list(frame) == ["name", "value"] or {"name", "r_hat"} <= set(frame)):
        frame = frame.assign(name=[headings.heading(name, units) for name in frame["name"]])
    if units is not None and list(frame).count("flag") == 1:
        frame = frame.assign(flag=frame["flag"].astype(object).map(titles))
    kinds = [
        "number"
        if pd.api.types.is_numeric_dtype(column)
        else "text"
        if column.astype(str).str.len().max() > 24
        else "label"
        for _, column in frame.items()
    ]
    head = [str(name) if units is None else headings.heading(name, units) for name in frame.columns]
    forms = [_percentage if units is not None and headings.is_percent(name) else rounded for name in frame.columns]
    return head, kinds, [[form(value) for form, value in zip(forms, row)] for row in frame.itertuples(index=False)]


def _percentage(value: Any) -> str:
    is_fraction = isinstance(value, float | np.floating) and np.isfinite(value)
    return f"{100 * value:z,.1f}" if is_fraction else rounded(value)


def table_html(frame: pd.DataFrame, caption: str = "", most: int = 80, units: Mapping[str, str] | None = None) -> str:
    """A rounded table whose text is never taken for HTML or TeX."""
    if len(frame) > most:
        caption += f" The first {most} of {len(frame):,} rows are shown."
    names, kinds, rows = for_reading(frame.head(most), units)
    head = "".join(f'<th class="{kind}">{escape(name).replace("_", "_<wbr>")}</th>' for kind, name in zip(kinds, names))
    cells = ("".join(f'<td class="{kind}">{escape(cell)}</td>' for kind, cell in zip(kinds, row)) for row in rows)
    body = "".join(f"<tr>{row}</tr>" for row in cells)
    return (
        f'<div class="table mathjax_ignore"><p class="caption"><em>{prose(caption)}</em></p>'
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )


def named_values(values: dict[str, object]) -> pd.DataFrame:
    """A table with columns name and value."""
    return pd.DataFrame({"name": list(values), "value": pd.Series(list(values.values()), dtype=object)})


def _guard(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and re.match(r"[=+@\t\r-]", value) and not re.fullmatch(r"[-+]?\d+(\.\d+)?", value)
    return f"'{value}" if risky else value


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """Full precision. Only a file with letters beyond ASCII gets the byte-order mark that Excel needs for them."""
    guarded = frame.rename(columns=_guard)
    for i, dtype in enumerate(guarded.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            guarded.isetitem(i, pd.Series([_guard(value) for value in guarded.iloc[:, i]], guarded.index, object))
    text = guarded.to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
