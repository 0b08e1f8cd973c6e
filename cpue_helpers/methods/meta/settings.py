"""The keys of a meta-analysis."""

from collections.abc import Collection

from pydantic import Field

from cpue_helpers.core import limits
from cpue_helpers.core.settings import Texts
from cpue_helpers.data.preparing.recipe import AnyTable, Columns, Where
from cpue_helpers.data.reading import ReadOptions
from cpue_helpers.methods.common.settings import Links, OfTable
from cpue_helpers.methods.structural.settings import OfSeries


class MetaKeys(OfTable):
    NEEDS = ("beta", "se_beta", "log_sigma", "se_log_sigma", "var_beta", "var_log_sigma")
    by: Texts = []
    series: AnyTable | None = None
    series_columns: Columns = {}
    series_where: Where = {}
    series_read: ReadOptions = ReadOptions()
    joint: bool = True
    draws: int = Field(default=1000, ge=1, le=limits.REPLICATES)
    TABLES = ("data", "series")

    def links(self, present: Collection[str]) -> Links:
        if self.data is not None:
            return {}
        return {"data": ("structural_regression", "estimates.csv")} | (
            {} if self.series is not None else {"series": ("structural_regression", "series.csv")}
        )


class JointKeys(OfSeries):
    draws: int = Field(default=1000, ge=1, le=limits.REPLICATES)
