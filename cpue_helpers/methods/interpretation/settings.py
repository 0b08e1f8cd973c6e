"""The keys of a depletion."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from cpue_helpers.core.errors import suggest
from cpue_helpers.core.settings import Settings, Text, Years
from cpue_helpers.data.preparing.recipe import AnyTable, Columns, TableKeys, Where
from cpue_helpers.data.reading import ReadOptions
from cpue_helpers.methods import registry
from cpue_helpers.methods.common.settings import Links, OfTable, Percent

PUBLISHED_PRIORS = ("cod", "flatfish", "gadiformes")


class OwnPrior(Settings):
    mean: float
    sd: float


def _prior(prior: Any) -> Any:
    """A published prior's name, a mean and sd, or a table of priors."""
    if isinstance(prior, Mapping) and not {"sql", "data"} & set(prior):
        if set(prior) != {"mean", "sd"}:
            raise ValueError("a prior of your own has the keys mean and sd, as in {mean: 0.75, sd: 0.2}.")
        return OwnPrior.checked(prior).model_dump()
    if isinstance(prior, str) and prior.isalpha() and prior not in PUBLISHED_PRIORS:
        raise ValueError(f"{prior!r} is not a published prior. {suggest(prior, PUBLISHED_PRIORS)}")
    return TableKeys.checked({"data": prior}).data


class InterpretationKeys(OfTable):
    NEEDS = ("year", "index", "se_log", "cv")
    covariance: AnyTable | None = None
    survey: AnyTable | None = None
    survey_columns: Columns = {}
    survey_where: Where = {}
    survey_read: ReadOptions = ReadOptions()
    prior: Annotated[Any, PlainValidator(_prior)] = None
    prior_group: Text = "all"
    creep: Percent = 0
    creep_sd: float = Field(default=0, ge=0, le=20)
    extra_cv: float | None = Field(default=None, ge=0, le=5)
    survey_extra_cv: float | None = Field(default=None, ge=0, le=5)
    reference_years: Years = []
    recent_years: Years = []
    TABLES = ("data", "covariance", "survey", "prior")

    def links(self, present: Collection[str]) -> Links:
        indices, surveys = registry.giving("cpue"), [name for name in registry.giving("survey") if name in present]
        source = next((name for name in indices if name in present), indices[0]) if self.data is None else self.data
        source = source if isinstance(source, str) else ""
        links = {}
        if source in indices:
            links = {"data": (source, "index.csv"), "covariance": (source, registry.SECTIONS[source].covariance)}
        if self.survey is None and surveys:
            links["survey"] = (surveys[0], "index.csv")
        return links | ({"prior": ("meta_analysis", "priors.csv")} if self.prior is None else {})

    @classmethod
    def names_table(cls, parameter: str, value: Any) -> bool:
        is_own = isinstance(value, Mapping) and "mean" in value
        is_published = isinstance(value, str) and value in PUBLISHED_PRIORS
        return super().names_table(parameter, value) and not (parameter == "prior" and (is_own or is_published))
