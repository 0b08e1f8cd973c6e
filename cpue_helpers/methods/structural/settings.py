"""The keys of a structural regression."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from cpue_helpers.core import limits
from cpue_helpers.core.settings import Texts, listed
from cpue_helpers.data.preparing.recipe import Recipe
from cpue_helpers.data.records import Records
from cpue_helpers.data.tuning import Stock, TuningRecipe, prepared_series
from cpue_helpers.methods.common.settings import OfTable


class OfSeries(OfTable):
    """For methods that take tuning series."""

    RECIPE = TuningRecipe

    @staticmethod
    def read_records(recipe: Recipe) -> Records:
        return prepared_series(recipe)


class StructuralKeys(OfSeries):
    stocks: Annotated[list[Stock], BeforeValidator(listed), Field(max_length=limits.SERIES)] = []
    min_years: int = Field(default=9, ge=1)
    min_phi: float = Field(default=0.06, ge=0)
    TAKES_AGES = True

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len({stock.name for stock in self.stocks}) < len(self.stocks):
            raise ValueError("two stocks have the same name. Give each its own.")
        return self

    def lacks(self) -> str:
        if self.data is None and (not self.stocks or any(stock.data is None for stock in self.stocks)):
            return "give `stocks`, each with name, data, surveys and fleets; or `data` with columns stock and role."
        return ""


class OneStock(StructuralKeys):
    """In Python, the series of one stock may be named in the call."""

    surveys: Texts | None = None
    fleets: Texts | None = None
    survey_variance: float | None = None
