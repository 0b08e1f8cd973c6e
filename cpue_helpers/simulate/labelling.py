"""Marking simulated tables, so that every result and figure made from one says so."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import pandas as pd

Arguments = ParamSpec("Arguments")
Made = TypeVar("Made")


def labelled(simulator: Callable[Arguments, Made]) -> Callable[Arguments, Made]:
    """The simulator, with each DataFrame that it returns marked as simulated."""

    @wraps(simulator)
    def marking(*given: Arguments.args, **keys: Arguments.kwargs) -> Made:
        made = simulator(*given, **keys)
        for table in made if isinstance(made, tuple) else [made]:
            if isinstance(table, pd.DataFrame):
                table.attrs["simulated"] = True
        return made

    return marking
