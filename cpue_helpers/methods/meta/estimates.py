"""The table of estimates that a meta-analysis pools: their standard errors, their groups, and which are accepted."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpue_helpers.core import labels, tables
from cpue_helpers.core.errors import InputError, listing
from cpue_helpers.data import roles
from cpue_helpers.data.reading import Column, headers
from cpue_helpers.methods.common.call import Call

from .settings import MetaKeys

PARAMETERS = ("beta", "log_sigma")


def read(call: Call[MetaKeys]) -> pd.DataFrame:
    """Every estimate, accepted or not, with its `group`. A variance has become a standard error."""
    by = call.settings.by
    frame = call.select(*_columns([] if call.records is None else list(map(str, call.records)), by)).frame
    for name in [name for name in PARAMETERS if f"var_{name}" in frame]:
        frame = frame.assign(**{f"se_{name}": _error(frame, name)})
    if not parameters(frame):
        raise InputError(
            "The estimates need columns beta and se_beta, or log_sigma and se_log_sigma. Name them under `columns`. "
            "Name a column of variances var_beta or var_log_sigma."
        )
    tables.require(frame, by, "estimates")
    return frame.assign(group=group_names(frame[by]))


def _columns(names: Sequence[str], by: Sequence[str]) -> list[Column]:
    """The columns to read from a table with these names. A variance is looked for only if there is no standard
    error."""
    present, found = [name for name in PARAMETERS if headers.matches(name, names)], []
    for name in PARAMETERS:
        guesses = () if headers.matches(f"se_{name}", names) else roles.variance_names(name, present == [name])
        found += [Column(each, need="optional", gaps=True) for each in (name, f"se_{name}")]
        found.append(Column(f"var_{name}", need="optional", gaps=True, aliases=guesses))
    described = [Column(name, "label", "extra") for name in ("accepted", "stock", "fleet", "age", "flag")]
    return [*found, *(Column(name, "label", gaps=True) for name in by), *described]


def _error(frame: pd.DataFrame, name: str) -> pd.Series:
    """Each estimate's standard error: as given, or else the square root of its variance."""
    root = np.sqrt(tables.numeric(frame[f"var_{name}"]).clip(lower=0))
    if f"se_{name}" not in frame:
        return root
    given = tables.numeric(frame[f"se_{name}"])
    if abs((root / given).median() - 1) > 0.1:
        raise InputError(
            f"var_{name} is not the square of se_{name}. Leave out the wrong one, as in `columns: {{se_{name}: null}}`."
        )
    return given.fillna(root)


def parameters(frame: pd.DataFrame) -> list[str]:
    """The parameters for which a table has both estimates and standard errors."""
    return [name for name in PARAMETERS if name in frame and f"se_{name}" in frame]


def group_names(by: pd.DataFrame) -> list[str]:
    """Each row's group, from its labels. `all` names the whole pool, so a group of that name becomes `all (gear)`."""
    if by.columns.empty:
        return ["all"] * len(by)
    names = [" / ".join(map(labels.tidy, row)) for row in by.astype(object).fillna("unlabelled").to_numpy()]
    return [f"{name} ({by.columns[0]})" if labels.key(name) == "all" else name or "unlabelled" for name in names]


def accepted(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows whose `accepted` is true; or all, if there is no such column."""
    if "accepted" not in frame:
        return frame
    words = frame["accepted"].astype(str).str.lower()
    if len(other := words[~words.isin(["true", "false", "1", "0", "yes", "no", "t", "f"])].unique()):
        raise InputError(f"The column `accepted` must hold True or False; found {listing(other)}. Correct it.")
    return frame[words.isin(["true", "1", "yes", "t"])]
