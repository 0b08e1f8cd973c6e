"""Whether a column that goes by another of a role's names holds what the role needs."""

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
    return ""
