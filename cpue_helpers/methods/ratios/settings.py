"""The keys of the ratio estimators."""

from typing import Literal

from cpue_helpers.core.settings import Text, Texts
from cpue_helpers.data.preparing.recipe import AnyTable, Columns, Where
from cpue_helpers.data.reading import ReadOptions
from cpue_helpers.methods.common.settings import Exports, OfRecords


class RatioKeys(OfRecords):
    NEEDS = ("catch", "effort")
    by: Texts = []
    cluster: Text | None = None
    estimator: Literal["cpue1", "cpue2", "cpue3", "jackknife2", "jackknife3"] | None = None
    totals: AnyTable | None = None
    totals_columns: Columns = {}
    totals_where: Where = {}
    totals_read: ReadOptions = ReadOptions()
    exports: Exports = Exports()
    TABLES = ("data", "totals", "hauls")

    def why_no_index(self) -> str:
        return "" if set(self.by) == {"year"} else "Ratio estimates are an index only with `by: year`."
