"""The keys of a survey index."""

from typing import Literal

from pydantic import Field

from cpue_helpers.core import limits
from cpue_helpers.data.preparing.recipe import AnyTable, Columns, Where
from cpue_helpers.data.reading import ReadOptions
from cpue_helpers.methods.common.settings import Exports, OfRecords


class SurveyKeys(OfRecords):
    NEEDS = ("year", "stratum", "catch", "effort", "width", "distance")
    strata: AnyTable | None = None
    strata_columns: Columns = {}
    strata_where: Where = {}
    strata_read: ReadOptions = ReadOptions()
    single_haul: Literal["borrow", "zero", "refuse"] = "borrow"
    next_hauls: int | None = Field(default=None, ge=2, le=limits.REPLICATES)
    exports: Exports = Exports()
    TABLES = ("data", "strata", "hauls")

    def lacks(self) -> str:
        return super().lacks() if self.has("strata") else "strata: this key is required. Add it."
