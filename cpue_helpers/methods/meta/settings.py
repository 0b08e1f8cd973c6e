"""The keys of a meta-analysis."""

from pydantic import Field

from cpue_helpers.core import limits
from cpue_helpers.core.settings import Texts
from cpue_helpers.data.preparing.recipe import AnyTable, Columns, Where
from cpue_helpers.data.reading import ReadOptions
from cpue_helpers.methods.common.settings import Links, OfTable, Present, first_of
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

    def links(self, present: Present) -> Links:
        if self.data is not None:
            return {}
        source = first_of(present, "structural_regression")
        links: Links = {"data": (source, "estimates.csv")}
        return links if self.series is not None else links | {"series": (source, "series.csv")}


class JointKeys(OfSeries):
    draws: int = Field(default=1000, ge=1, le=limits.REPLICATES)
