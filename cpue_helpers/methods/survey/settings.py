"""The keys of a survey index."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cpue_helpers.core import limits
from cpue_helpers.core.settings import Settings, Text
from cpue_helpers.data.preparing.recipe import AnyTable, Columns, Where
from cpue_helpers.data.reading import ReadOptions
from cpue_helpers.methods.common.settings import Exports, OfFish


class GivenFactor(Settings):
    """A ship's catch rate over the standard's, and the coefficient of variation of that figure."""

    factor: float = Field(gt=0, allow_inf_nan=False)
    cv: float = Field(default=0, ge=0, le=5)


def _factor(given: Any) -> Any:
    return given if isinstance(given, Mapping | GivenFactor) else {"factor": given}


class ConversionKeys(Settings):
    """The column whose levels differ in catchability. Without `factors`, those are estimated from the hauls."""

    by: Text = "vessel"
    standard: Text | None = None
    factors: dict[Text, Annotated[GivenFactor, BeforeValidator(_factor)]] = {}


class SurveyKeys(OfFish):
    NEEDS = ("year", "stratum", "catch", "effort", "width", "distance")
    strata: AnyTable | None = None
    strata_columns: Columns = {}
    strata_where: Where = {}
    strata_read: ReadOptions = ReadOptions()
    single_haul: Literal["borrow", "zero", "refuse"] = "borrow"
    conversion: ConversionKeys | None = None
    next_hauls: int | None = Field(default=None, ge=2, le=limits.REPLICATES)
    replicates: int = Field(default=500, ge=20, le=limits.FISH_REPLICATES)
    exports: Exports = Exports()
    TABLES = ("data", "strata", "hauls", "lengths", "ages")

    @model_validator(mode="after")
    def _has_all_classes_at_once(self) -> Self:
        if self.splits_fish:
            raise ValueError(f"at_{self.each}.csv has every {self.each} of a survey already. Remove `each`.")
        return self

    def lacks(self) -> str:
        return super().lacks() if self.has("strata") else "strata: this key is required. Add it."
