"""A standardized index, and what can be asked of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .. import times
from ..checks import qualification
from ..errors import percent
from ..result import Result
from . import effects, seasons
from .distribution import Distribution, describe
from .engine.fitting import one_blas_thread
from .engine.model import Model


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Standardization(Result):
    """A standardized index with a geometric mean of one, and the covariance of its logs.

    docs/python.md lists the stable attributes. The others serve the diagnostics and the paper.
    """

    index: pd.DataFrame
    covariance: pd.DataFrame
    model: pd.DataFrame
    fitted: Model
    cells: pd.DataFrame | None
    seed: int = 1
    area_unit: str = ""
    _table, _figure = "index", "standardization.index"

    @property
    def series(self) -> pd.DataFrame:
        """The index with each quarter's or month's decimal year as its `year`, as the diagnostics have it."""
        return self.index.assign(year=seasons.time_column(self.index)).drop(columns=["season", "time"], errors="ignore")

    @cached_property
    def _annual(self) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        if "season" not in self.index:
            return None
        return seasons.annual_table(self.index, self.covariance.loc[self.index["time"], self.index["time"]].to_numpy())

    @property
    def annual(self) -> pd.DataFrame | None:
        """Of a quarterly or monthly index: each year's geometric mean over the seasons, if the years share some."""
        return self._annual[0] if self._annual else None

    def ratio(self, year: float, to: float) -> tuple[float, float, float]:
        """One year's index over another's, and its 95% limits. A quarter or month is given by its `time`."""
        table, v = self._annual if self._annual and year % 1 == 0 else (self.series, self.covariance)
        index = table.set_index("year")["index"]
        ratio, margin = (
            index[year] / index[to],
            np.exp(min(1.96 * np.sqrt(abs(v[year][year] + v[to][to] - 2 * v[year][to])), 300)),
        )
        return ratio, ratio / margin, ratio * margin

    @property
    def remarks(self) -> dict[str, str]:
        effects = self.effects.query("part != 'encounter' and effect > 0").groupby("term", sort=False)["effect"]
        spreads = [
            f"The multipliers of `{term}` run from {each.min():.2g} to {each.max():.2g}." for term, each in effects
        ]
        return {"effects": " ".join(spreads)}

    @property
    def ends(self) -> list[dict]:
        """The first and last rows that are solid enough to compare."""
        caught = self.series[self.series["index"] > 0] if self.annual is None else self.annual
        solid = caught[~caught["flag"].str.contains("few catches|barely estimable")]
        return (solid if len(solid) > 1 else caught).iloc[[0, -1]].to_dict("records")

    @property
    def units(self) -> dict[str, str]:
        """For the headings of the model's table."""
        return {"distance": "km"} if (mesh := self.fitted.formula.mesh) and mesh.plane.centre else {}

    def records_in(self, logbook: pd.DataFrame) -> pd.DataFrame:
        """The rows of the logbook that were fitted, with all their columns, and with any season's time as `year`."""
        return logbook.loc[self.fitted.frame.index].assign(year=self.fitted.frame["year"])

    @property
    def finding(self) -> str:
        first, last = self.ends
        ratio, lower, upper = self.ratio(last["year"], first["year"])
        text = (
            f"By a {self.fitted.family} model{' with a spatial field' if self.fitted.fields else ''}, the index in "
            f"{times.when(last['year'])} is {percent(ratio)} of that in {times.when(first['year'])} "
            f"(95% interval {percent(lower)} to {percent(upper)}). "
        )
        if self.annual is None:
            text += f"Nominal CPUE puts it at {percent(last['nominal'] / first['nominal'])}."
        else:
            text += "Each year is the geometric mean of its seasons."
        if creep := self.model.set_index("name")["value"]["creep"]:
            text += f" The index allows for effort creep of {creep:g}% a year."
        return text + qualification(self.review, [first["year"], last["year"]])

    @cached_property
    def effects(self) -> pd.DataFrame:
        """Each term's multiplier of the catch rate (or of the odds of a catch), relative to the average record."""
        return effects.effects(self.fitted)

    @cached_property
    def influence(self) -> pd.DataFrame:
        """By how much each term's distribution raised each year's unstandardized catch rate (Bentley et al. 2012)."""
        return effects.influence(self.fitted)

    @cached_property
    def spatial(self) -> Distribution | None:
        """What a field says of where the stock is."""
        if self.cells is None or not self.fitted.fields:
            return None
        with one_blas_thread():
            return describe(self.fitted, self.cells, self.seed, self.area_unit)

    @property
    def distribution(self) -> pd.DataFrame | None:
        """With a field: each year's centre of gravity and effective area occupied, with 95% limits."""
        return seasons.with_season(self.spatial.table) if self.spatial else None
