"""Whether a column that goes by another of a role's names holds what the role needs."""

import numpy as np
import pandas as pd

from . import numbers
from .options import Column
from .values import Interpreter

_SAMPLE = 10_000


def misfit(values: pd.Series, role: Column, interpreter: Interpreter) -> str:
    """Why the values cannot be the role's; empty if they can. A few faulty values are left for the reader to name."""
    if role.kind not in ("number", "amount", "degrees"):
        return ""
    if interpreter.sheet.traits(values.name).fault:
        return "it holds no numbers"
    text = interpreter.text(values.iloc[:: len(values) // _SAMPLE + 1]).dropna()
    text = numbers.degrees(text) if role.kind == "degrees" else text
    if len(text) and not text.str.match(r"[-+−]?[.,]?\d").mean() > 0.5:
        return "it holds no numbers"
    if role.kind != "degrees" or not len(text):
        return ""
    found = pd.to_numeric(text.str.replace(",", ".").str.replace("−", "-"), errors="coerce").dropna().astype(float)
    if _are_row_numbers(found):
        return "it holds row numbers"
    limit = 90 if "lat" in role.name else 360
    return f"its values lie beyond {limit} degrees" if (found.abs() > limit).mean() > 0.25 else ""


def _are_row_numbers(found: pd.Series) -> bool:
    """R's write.csv saves row numbers without a header, and read.csv then calls them X."""
    if len(found) < 3 or not found.is_unique or (found % 1).any() or found.min() < 0:
        return False
    unbroken = np.ptp(found) == len(found) - 1
    return bool((unbroken and found.min() <= 1) or (len(found) >= 20 and (unbroken or found.is_monotonic_increasing)))
