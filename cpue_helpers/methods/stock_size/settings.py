"""The keys of a stock size index, and of the fishing power of gears."""

from typing import Any

from pydantic import Field

from cpue_helpers.core import limits
from cpue_helpers.core.settings import Text, Texts, Years
from cpue_helpers.data.preparing.recipe import AnyTable, Columns, Where
from cpue_helpers.data.reading import ReadOptions
from cpue_helpers.methods.common.settings import Exports, OfRecords

from .estimators import Estimator


class StockSizeKeys(OfRecords):
    NEEDS = ("year", "zone", "catch", "effort", "lat", "lon")
    areas: AnyTable | None = None
    areas_columns: Columns = {}
    areas_where: Where = {}
    areas_read: ReadOptions = ReadOptions()
    cell_size: float | None = Field(default=None, gt=0, le=90)
    standard_years: Years = []
    min_standard_years: int = Field(default=3, ge=1)
    estimator: Estimator = "weighted"
    case: int = Field(default=2, ge=1, le=2)
    bootstrap: int = Field(default=500, ge=0, le=limits.REPLICATES)
    standard_gear: Text | None = None
    paired: AnyTable | None = None
    paired_columns: Columns = {}
    paired_where: Where = {}
    paired_read: ReadOptions = ReadOptions()
    exports: Exports = Exports()
    TABLES = ("data", "hauls", "areas", "paired")

    def lacks(self) -> str:
        if (self.areas is None) == (self.cell_size is None):
            return "give either `areas`, a table of zone and area, or `cell_size` in degrees with columns lat and lon."
        if self.paired is not None and self.standard_gear in (None, "none"):
            return "`paired` needs `standard_gear`, the gear in whose units effort is counted."
        return "`bootstrap` must be at least 50, or 0 for none." if 0 < self.bootstrap < 50 else super().lacks()


class WithPowers(StockSizeKeys):
    """In Python, the gears' powers may have been estimated already."""

    power: Any = None


class GearKeys(OfRecords):
    standard: Text
    within: Texts = ["pair"]
