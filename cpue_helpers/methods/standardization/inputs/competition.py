"""The classical correction for competition for hooks: effort / A, with A = -ln(b) / (1 - b) and b the baits left."""

import numpy as np
import pandas as pd

from cpue_helpers.core import tables
from cpue_helpers.core.errors import InputError
from cpue_helpers.data.roles import Roles

from ..engine.model import UNCORRECTED


def are_shares(baited: np.ndarray) -> bool:
    """Whether a column gives the share of the hooks that came back baited, and not their number."""
    known = baited[np.isfinite(baited)]
    return bool(len(known) and known.max() <= 1 and (known % 1).any())


def share_left(baited: np.ndarray, effort: np.ndarray) -> np.ndarray:
    """b, from numbers of hooks. A set with no bait left is given half a hook, as the factor would be infinite."""
    return np.clip(baited / effort, 0.5 / np.maximum(effort, 50), 1 - 1e-9)


def log_factor(left: np.ndarray) -> np.ndarray:
    return np.log(-np.log(left) / (1 - left))


def column(roles: Roles) -> str:
    if not (name := roles.columns.get("baited")):
        raise InputError(
            "`competition` needs the hooks that came back baited. Name that column, as in `columns: {baited: ...}`."
        )
    return name


def corrected(frame: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    """With the effort divided by the factor. It is blank where the baited hooks are."""
    name = column(roles)
    baited, effort = (tables.numeric(frame[each]).to_numpy(float) for each in (name, "effort"))
    baited = baited * effort if are_shares(baited) else baited
    if (wrong := ((baited < 0) | (baited > effort)) & (effort > 0)).any():
        raise InputError(
            f"{name} is negative or over the effort in {tables.row_numbers(frame.index[wrong])}. For `competition`, "
            "give both as numbers of single hooks, or the baited hooks as a share."
        )
    with np.errstate(all="ignore"):
        return frame.assign(effort=effort / np.exp(log_factor(share_left(baited, effort))), **{UNCORRECTED: effort})
