"""Each notebook's parameters. A study's sections and papermill's `-p` values are checked by these same models."""

import re
from collections.abc import Callable, Collection
from difflib import get_close_matches
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    field_serializer,
    field_validator,
    model_validator,
)

from .. import limits
from ..errors import InputError, suggest
from ..preparing.recipe import AnyTable, Columns, Steps, Where, with_paths
from ..reading.options import ReadOptions
from ..reading.settings import Settings, Text, Texts, Years, listed
from ..standardization import terms

FamilyName = Literal["lognormal", "gamma", "poisson", "negative-binomial", "tweedie", "delta-lognormal", "delta-gamma"]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Percent = Annotated[float, Field(ge=-50, le=100)]
Links = dict[str, tuple[str, str]]  # parameter: the section and file that supply it
PUBLISHED_PRIORS = ("cod", "flatfish", "gadiformes")


class Basic(Settings):
    """What every notebook takes."""

    output_dir: Text = "."
    seed: Seed = 1
    lessons: bool = False
    TABLES: ClassVar[tuple[str, ...]] = ()  # the parameters that name files, the main one first

    def links(self, present: Collection[str]) -> Links:
        """The tables that this section takes from others in the same report."""
        return {}

    def tables(self, without: Collection[str] = ()) -> list[Any]:
        """Every table that the section names, in its stocks and runs too."""
        owners = [self, *getattr(self, "stocks", ()), *self.variants()]
        return [getattr(owner, name, None) for owner in owners for name in self.TABLES if name not in without]

    def variants(self) -> list[Self]:
        """The settings of any sensitivity runs."""
        return []

    def with_sources(self, values: dict[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
        """A dump of these settings, with every path or name of a table changed."""
        for owner in (values, *values.get("stocks", ()), *values.get("runs", {}).values()):
            owner |= {
                name: with_paths(owner[name], change) for name in self.TABLES if names_table(name, owner.get(name))
            }
        return values


class Source(Settings):
    """A table, the rows to keep, its headers, and how to read it."""

    data: AnyTable | None = None
    where: Where = {}
    columns: Columns = {}
    read: ReadOptions = ReadOptions()


class Reading(Source, Basic):
    TABLES: ClassVar[tuple[str, ...]] = ("data",)


class Records(Steps, Reading):
    """For notebooks that read logbooks or hauls."""

    data: AnyTable
    confidential: bool = True
    anonymize: Texts = []
    TABLES: ClassVar[tuple[str, ...]] = ("data", "hauls")


class Exports(Settings):
    name: Text = "index"
    fleet: int = Field(default=1, ge=1)
    month: float = Field(default=7, ge=1, lt=13)
    catch_years: Years = []


def _knots(given: Any) -> Any:
    """A number of knots, or a table of them."""
    if isinstance(given, int | float | str) and re.fullmatch(r"[-+]?[\d.]+", str(given)):
        if not str(given).isdigit() or not limits.FEWEST_KNOTS <= int(given) <= limits.KNOTS:
            raise ValueError(
                f"give a whole number from {limits.FEWEST_KNOTS} to {limits.KNOTS:,}, or a table of positions."
            )
        return int(given)
    return Source.checked({"data": given}).data


_WHOLE_SECTION = ("runs", "compare", "exports", "confidential", "anonymize", "output_dir", "lessons")  # no run's own
_MODEL_OPTIONS = (
    "zeros",
    "creep",
    "empty_cells",
    "of_place",
    "step",
    "weights",
    "encounter_terms",
    "mesh_check",
    "seed",
)


class Standardization(Records):
    terms: Texts = []
    family: Annotated[list[FamilyName], BeforeValidator(listed), Field(min_length=1, max_length=7)] = ["lognormal"]
    zeros: Literal["refuse", "drop"] = "refuse"
    areas: AnyTable | None = None
    areas_columns: Columns = {}
    areas_where: Where = {}
    areas_read: ReadOptions = ReadOptions()
    grid: AnyTable | None = None
    grid_columns: Columns = {}
    grid_where: Where = {}
    grid_read: ReadOptions = ReadOptions()
    empty_cells: Literal["fill", "refuse"] = "fill"
    of_place: Texts | None = None
    creep: Percent = 0
    exports: Exports = Exports()
    step: Literal["year", "quarter", "month"] = "year"
    weights: Text | None = None
    encounter_terms: Texts | None = None
    knots: Annotated[Any, PlainValidator(_knots)] = None
    knots_columns: Columns = {}
    knots_where: Where = {}
    knots_read: ReadOptions = ReadOptions()
    mesh_check: bool = True
    runs: dict[Text, dict[str, Any]] = Field(default={}, max_length=limits.RUNS)
    compare: AnyTable | None = None
    compare_columns: Columns = {}
    compare_where: Where = {}
    compare_read: ReadOptions = ReadOptions()
    TABLES = ("data", "hauls", "areas", "grid", "knots", "compare")

    @field_validator("terms", "encounter_terms")
    @classmethod
    def _parsed(cls, texts: list[str]) -> list[str]:
        return [str(term) for term in terms.parse(texts)]

    @model_validator(mode="after")
    def _runs_are_studies(self) -> Self:
        for name, changes in self.runs.items():
            if name.strip().casefold() in ("base", ""):
                raise ValueError("runs: `base` is the model as it stands. Give each run another name.")
            if fixed := [key for key in changes if key.startswith(_WHOLE_SECTION)]:
                raise ValueError(f"runs: {name}: `{fixed[0]}` holds for the whole section. Move it out of the run.")
            try:
                self.run(name)
            except InputError as error:
                raise ValueError(str(error)) from None
        return self

    def run(self, name: str) -> Self:
        """The base with one run's keys in place of its own. A run has no mesh check unless it asks for one."""
        return self.checked(dict(self) | {"runs": {}, "mesh_check": False} | self.runs[name], f"runs: {name}")

    def variants(self) -> list[Self]:
        return [self.run(name) for name in self.runs]

    @field_serializer("runs")
    def _as_checked(self, runs: dict[str, dict[str, Any]]) -> dict[str, Any]:
        return {name: self.run(name).model_dump(mode="json", include=set(changes)) for name, changes in runs.items()}

    def model_options(self) -> dict[str, Any]:
        """The keywords of `standardize` that are not tables."""
        counted = {"knots": self.knots} if isinstance(self.knots, int) else {}
        return {name: getattr(self, name) for name in _MODEL_OPTIONS} | counted


class RatioEstimators(Records):
    by: Texts = []


class Stock(Source):
    """One stock's series. Any further key is a label: one value, or a value for each fleet."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Text | dict[str, Text]]
    name: Text
    surveys: Texts = Field(min_length=1)
    fleets: Texts = Field(min_length=1)
    survey_variance: float | None = Field(default=None, gt=0)
    labels: dict[str, Text | dict[str, Text]] = {}

    @model_validator(mode="before")
    @classmethod
    def _labels_are_not_slips(cls, given: Any) -> Any:
        for name in set(given) - set(cls.model_fields) if isinstance(given, dict) else ():
            if near := get_close_matches(str(name), cls.model_fields, 1, 0.75):
                raise ValueError(
                    f"{name!r} is not a known key. Did you mean {near[0]!r}? If it is a label, put it under `labels`."
                )
        return given

    @model_validator(mode="after")
    def _labels_are_free(self) -> Self:
        if taken := {"stock", "fleet", "role", "age", "year", "index"} & set(self.all_labels):
            raise ValueError(
                f"{taken.pop()!r} is a column of the series, so it cannot be a label. Choose another name."
            )
        return self

    @property
    def all_labels(self) -> dict[str, Any]:
        return {**(self.model_extra or {}), **self.labels}


class StructuralRegression(Reading):
    stocks: Annotated[list[Stock], BeforeValidator(listed), Field(max_length=limits.SERIES)] = []
    min_years: int = Field(default=9, ge=4)
    min_phi: float = Field(default=0.06, ge=0)

    @model_validator(mode="after")
    def _has_series(self) -> Self:
        if self.data is None and (not self.stocks or any(stock.data is None for stock in self.stocks)):
            raise ValueError(
                "give `stocks`, each with name, data, surveys and fleets; or `data` with columns stock and role."
            )
        if len({stock.name for stock in self.stocks}) < len(self.stocks):
            raise ValueError("two stocks have the same name. Give each its own.")
        return self


class MetaAnalysis(Reading):
    by: Texts = []
    series: AnyTable | None = None
    series_columns: Columns = {}
    series_where: Where = {}
    series_read: ReadOptions = ReadOptions()
    joint: bool = True
    draws: int = Field(default=1000, ge=100, le=limits.REPLICATES)
    TABLES = ("data", "series")

    def links(self, present: Collection[str]) -> Links:
        if self.data is not None:
            return {}
        return {"data": ("structural_regression", "estimates.csv")} | (
            {} if self.series is not None else {"series": ("structural_regression", "series.csv")}
        )


class Species(Settings):
    name: Text
    r: float = Field(gt=0, le=100)
    K: float = Field(gt=0)
    q: float = Field(gt=0)
    shape: float = Field(default=1, ge=0, le=20)


class AggregateCpue(Reading):
    species: list[Species] = Field(default=[], max_length=limits.SPECIES)
    effort: float = Field(default=1, ge=0)
    initial_effort: float = Field(default=0, ge=0)
    years: int = Field(default=30, ge=1, le=limits.YEARS)
    catches: Texts = []


class StockSizeIndex(Records):
    areas: AnyTable | None = None
    areas_columns: Columns = {}
    areas_where: Where = {}
    areas_read: ReadOptions = ReadOptions()
    cell_size: float | None = Field(default=None, gt=0, le=90)
    standard_years: Years = []
    min_standard_years: int = Field(default=3, ge=1)
    case: int = Field(default=2, ge=1, le=2)
    bootstrap: int = Field(default=500, ge=0, le=limits.REPLICATES)
    standard_gear: Text | None = None
    paired: AnyTable | None = None
    paired_columns: Columns = {}
    paired_where: Where = {}
    paired_read: ReadOptions = ReadOptions()
    exports: Exports = Exports()
    TABLES = ("data", "hauls", "areas", "paired")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.areas is None) == (self.cell_size is None):
            raise ValueError(
                "give either `areas`, a table of zone and area, or `cell_size` in degrees with columns lat and lon."
            )
        if self.paired is not None and not self.standard_gear:
            raise ValueError("`paired` needs `standard_gear`, the gear in whose units effort is counted.")
        if 0 < self.bootstrap < 50:
            raise ValueError("`bootstrap` must be at least 50, or 0 for none.")
        return self


class SurveyIndex(Records):
    strata: AnyTable
    strata_columns: Columns = {}
    strata_where: Where = {}
    strata_read: ReadOptions = ReadOptions()
    single_haul: Literal["borrow", "zero", "refuse"] = "borrow"
    next_hauls: int | None = Field(default=None, ge=2, le=limits.REPLICATES)
    exports: Exports = Exports()
    TABLES = ("data", "strata", "hauls")


class OwnPrior(Settings):
    mean: float
    sd: float


def _prior(prior: Any) -> Any:
    """A published prior's name, a mean and sd, or a table of priors."""
    if isinstance(prior, dict) and "sql" not in prior:
        if set(prior) != {"mean", "sd"}:
            raise ValueError("a prior of your own has the keys mean and sd, as in {mean: 0.75, sd: 0.2}.")
        return OwnPrior.checked(prior).model_dump()
    if isinstance(prior, str) and prior.isalpha() and prior not in PUBLISHED_PRIORS:
        raise ValueError(f"{prior!r} is not a published prior. {suggest(prior, PUBLISHED_PRIORS)}")
    return Source.checked({"data": prior}).data


class Interpretation(Reading):
    covariance: AnyTable | None = None
    survey: AnyTable | None = None
    survey_columns: Columns = {}
    survey_where: Where = {}
    survey_read: ReadOptions = ReadOptions()
    prior: Annotated[Any, PlainValidator(_prior)] = None
    prior_group: Text = "all"
    creep: Percent = 0
    creep_sd: float = Field(default=0, ge=0, le=20)
    extra_cv: float = Field(default=0, ge=0, le=5)
    reference_years: Years = []
    recent_years: Years = []
    TABLES = ("data", "covariance", "survey", "prior")

    def links(self, present: Collection[str]) -> Links:
        indices = ("standardization", "stock_size_index")
        source = next((name for name in indices if name in present), indices[0]) if self.data is None else self.data
        source = source if isinstance(source, str) else ""
        links = {"data": (source, "index.csv"), "covariance": (source, "covariance.csv")} if source in indices else {}
        if self.survey is None and "survey_index" in present:
            links["survey"] = ("survey_index", "index.csv")
        return links | ({"prior": ("meta_analysis", "priors.csv")} if self.prior is None else {})


SECTIONS: dict[str, type[Basic]] = {
    "introduction": Basic,
    "standardization": Standardization,
    "ratio_estimators": RatioEstimators,
    "structural_regression": StructuralRegression,
    "meta_analysis": MetaAnalysis,
    "aggregate_cpue": AggregateCpue,
    "stock_size_index": StockSizeIndex,
    "survey_index": SurveyIndex,
    "interpretation": Interpretation,
}


def names_table(parameter: str, value: Any) -> bool:
    """Whether a table parameter's value is a table, and not a word or number that it also takes."""
    if isinstance(value, str):
        return value != "none" and not (parameter == "prior" and value in PUBLISHED_PRIORS)
    return value is not None and not isinstance(value, int) and not (isinstance(value, dict) and "sql" not in value)
