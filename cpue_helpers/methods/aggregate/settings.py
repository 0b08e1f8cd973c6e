"""The keys of the two analyses of CPUE summed over species."""

from typing import Any

import pandas as pd
from pydantic import Field, field_validator

from cpue_helpers.core import limits
from cpue_helpers.core.settings import Settings, Text, Texts
from cpue_helpers.methods.common.settings import OfRecords


class Species(Settings):
    name: Text
    r: float = Field(gt=0, le=100)
    K: float = Field(gt=0)
    q: float = Field(gt=0)
    shape: float = Field(default=1, ge=0, le=20)


class SpeciesKeys(OfRecords):
    NEEDS = ("year", "effort", "species")
    catches: Texts = []
    cluster: Text | None = None


class AggregateKeys(SpeciesKeys):
    species: list[Species] = Field(default=[], max_length=limits.SPECIES)
    effort: float = Field(default=1, ge=0)
    initial_effort: float = Field(default=0, ge=0)
    years: int = Field(default=30, ge=1, le=limits.YEARS)

    @field_validator("species", mode="before")
    @classmethod
    def _from_table(cls, given: Any) -> Any:
        if not isinstance(given, pd.DataFrame):
            return given
        return [row.dropna().to_dict() for _, row in given.filter(Species.model_fields).iterrows()]

    def lacks(self) -> str:
        return ""
