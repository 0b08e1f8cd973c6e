"""A model with its index and its records: all that the diagnostics and refits need of a standardization."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cpue_helpers.methods.common import seasons
from cpue_helpers.methods.common.result import Result

from .engine.model import Model


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FittedIndex(Result):
    """The `index` is the `fitted` model's prediction, summed over any `cells`."""

    index: pd.DataFrame
    fitted: Model
    cells: pd.DataFrame | None

    @property
    def series(self) -> pd.DataFrame:
        """The table `index`, with each quarter's or month's decimal year in the column `year`."""
        return self.index.assign(year=seasons.time_column(self.index)).drop(columns=["season", "time"], errors="ignore")

    def on_rows(self, rows: Any, is_trial: bool = False, **keys: Any) -> Any:
        """The same call on some of the fitted rows, given by their positions."""
        assert self.call and self.records is not None
        given = self.records.loc if self.records.index.is_unique else self.records.iloc
        return self.call.on(given[self.fitted.frame.index[rows]], keys | {"runs": {}, "quiet": True}, is_trial)

    @property
    def logbook(self) -> pd.DataFrame:
        """The records that were fitted, with the columns that have roles, and whole years."""
        frame, rows = self.used["data"].by_role(), self.fitted.frame.index
        frame = (frame if frame.index.equals(rows) else frame.loc[rows]).astype({"year": int})
        return frame if "effort" in frame else frame.assign(effort=1.0)

    def located(self, names: Sequence[str] = ()) -> tuple[pd.DataFrame, bool]:
        """The fitted records, with their position or two other columns as lon and lat; and if those are degrees."""
        records, frame = self.used["data"], self.logbook.assign(year=self.fitted.frame["year"])
        names = names or records.roles.position
        if not names or not all(pd.api.types.is_numeric_dtype(records.frame[name]) for name in names):
            return frame.drop(columns=["lon", "lat"], errors="ignore"), False
        degrees = records.roles.in_degrees(records.frame, *names)
        return frame.assign(
            **{axis: records.frame[name] for axis, name in zip(("lon", "lat"), degrees or names)}
        ), bool(degrees)
