"""The keys of a depletion."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from cpue_helpers.core.errors import suggest
from cpue_helpers.core.settings import Settings, Text, Years
from cpue_helpers.data.preparing.recipe import AnyTable, Columns, TableKeys, Where
from cpue_helpers.data.reading import ReadOptions
from cpue_helpers.methods import registry
from cpue_helpers.methods.common.settings import Links, OfTable, Percent, Present, first_of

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

    def links(self, present: Present) -> Links:
        indices, surveys = registry.giving("cpue", "combined", "nominal"), registry.giving("survey")
        source = first_of(present, *indices) if self.data is None else self.data
        survey = first_of(present, *surveys) if self.survey is None else self.survey
        links: Links = {}
        if isinstance(source, str) and (method := present.get(source, source)) in indices:
            links = {"data": (source, "index.csv"), "covariance": (source, registry.SECTIONS[method].covariance)}
        # A combination may hold the survey, which is then no check on it.
        is_wanted = self.survey is not None or present.get(str(source)) not in registry.giving("combined")
        if is_wanted and isinstance(survey, str) and present.get(survey) in surveys:
            links["survey"] = (survey, "index.csv")
        if self.prior is None:
            links["prior"] = (first_of(present, "meta_analysis"), "priors.csv")
        return links

    @classmethod
    def names_table(cls, parameter: str, value: Any) -> bool:
        is_own = isinstance(value, Mapping) and "mean" in value
        is_published = isinstance(value, str) and value in PUBLISHED_PRIORS
        return super().names_table(parameter, value) and not (parameter == "prior" and (is_own or is_published))
