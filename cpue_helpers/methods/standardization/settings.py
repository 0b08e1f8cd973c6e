"""The keys of a standardization."""

import re
from numbers import Number
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    field_serializer,
    field_validator,
    model_validator,
)

from cpue_helpers.core import limits
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.settings import Settings, Text, Texts, listed
from cpue_helpers.data.preparing.recipe import AnyTable, AnyTables, Columns, Privacy, TableKeys, Where
from cpue_helpers.data.reading import ReadOptions
from cpue_helpers.methods.common.settings import Exports, OfFish, Percent

from . import terms

FamilyName = Literal[
    "lognormal",
    "gamma",
    "poisson",
    "negative-binomial",
    "tweedie",
    "delta-lognormal",
    "delta-gamma",
    "poisson-link-lognormal",
    "poisson-link-gamma",
]
EQUAL = "equal"  # in place of a table of areas
BASE = "base"  # the name of the model as it stands, among its runs
_WHOLE_SECTION = ("each", "runs", "compare", "exports", "output_dir", "lessons", *Privacy.model_fields)  # no run's own


def _knots(given: Any) -> Any:
    """A number of knots, or a table of them."""
    if isinstance(given, Number | str) and re.fullmatch(r"[-+]?[\d.]+", str(given)):
        if not str(given).isdigit() or not limits.FEWEST_KNOTS <= int(str(given)) <= limits.KNOTS:
            raise ValueError(
                f"give a whole number from {limits.FEWEST_KNOTS} to {limits.KNOTS:,}, or a table of positions."
            )
        return int(str(given))
    return TableKeys.checked({"data": given}).data


def _spelt(texts: list[str]) -> list[str]:
    return [str(term) for term in terms.parse(texts)]


class Select(Settings):
    """The terms to choose among, and the share of the deviance that one must explain to be kept."""

    candidates: Annotated[Texts, Field(min_length=1), AfterValidator(_spelt)]
    min_gain: float = Field(default=0.01, ge=0, lt=1)


class StandardizationKeys(OfFish):
    terms: Texts = []
    family: Annotated[list[FamilyName], BeforeValidator(listed), Field(min_length=1, max_length=9)] = ["lognormal"]
    zeros: Literal["refuse", "drop"] = "refuse"
    areas: AnyTable | None = None
    areas_columns: Columns = {}
    areas_where: Where = {}
    areas_read: ReadOptions = ReadOptions()
    grid: AnyTable | None = None
    grid_columns: Columns = {}
    grid_where: Where = {}
    grid_read: ReadOptions = ReadOptions()
    cell_size: float | None = Field(default=None, ge=0.001, le=30)
    empty_cells: Literal["fill", "refuse"] = "fill"
    of_place: Texts | None = None
    creep: Percent = 0
    exports: Exports = Exports()
    step: Literal["year", "quarter", "month"] = "year"
    weights: Text | None = None
    area_weights: Text | None = None
    competition: Literal["classical"] | None = None
    encounter_terms: Texts | None = None
    censored: Text | None = None
    select: Select | None = None
    regions: Text | None = None
    knots: Annotated[Any, PlainValidator(_knots)] = None
    knots_columns: Columns = {}
    knots_where: Where = {}
    knots_read: ReadOptions = ReadOptions()
    mesh_check: bool = True
    candidates: Texts | None = None
    runs: dict[Text, dict[str, Any]] = Field(default={}, max_length=limits.RUNS)
    compare: AnyTables | None = None
    compare_columns: Columns = {}
    compare_where: Where = {}
    compare_read: ReadOptions = ReadOptions()
    age: int | None = Field(default=None, ge=0)
    length: float | None = Field(default=None, ge=0)
    TABLES = ("data", "hauls", "areas", "grid", "knots", "compare", "lengths", "ages")

    @property
    def is_of_one_class(self) -> bool:
        return self.age is not None or self.length is not None

    @model_validator(mode="after")
    def _names_one_class(self) -> Self:
        asked = [name for name in ("age", "length") if getattr(self, name) is not None]
        asked += [str(self.each)] if self.splits_fish else []
        if len(asked) != self.has("lengths"):
            raise ValueError(
                "a model of measured fish takes `lengths` and one of `each: age`, `each: length`, `age` and `length`. "
                "Give both, or neither."
            )
        if asked == ["age"] and not self.has("ages"):
            raise ValueError("an index at age needs the table `ages`. Give that too.")
        return self

    @classmethod
    def names_table(cls, parameter: str, value: Any) -> bool:
        return super().names_table(parameter, value) and not (
            isinstance(value, str) and (parameter, value) == ("areas", EQUAL)
        )

    @property
    def has_equal_areas(self) -> bool:
        return isinstance(self.areas, str) and self.areas == EQUAL

    @field_validator("terms", "encounter_terms")
    @classmethod
    def _parsed(cls, texts: list[str]) -> list[str]:
        return _spelt(texts)

    @model_validator(mode="after")
    def _runs_are_studies(self) -> Self:
        for name, changes in self.runs.items():
            if name.strip().casefold() in (BASE, ""):
                raise ValueError("runs: `base` is the model as it stands. Give each run another name.")
            if fixed := [key for key in changes if key.startswith(_WHOLE_SECTION)]:
                raise ValueError(f"runs: {name}: `{fixed[0]}` holds for the whole section. Move it out of the run.")
            try:
                self.run(name)
            except InputError as error:
                raise ValueError(str(error)) from None
        return self

    def run(self, name: str) -> Self:
        return self.checked(dict(self) | self.changes(name), f"runs: {name}")

    def changes(self, name: str) -> dict[str, Any]:
        """The keys that a run has in place of the base's. It has no mesh check or refits unless it asks for them."""
        return {"runs": {}, "compare": None, "mesh_check": False, "refits": False} | self.runs[name]

    def variants(self) -> list[Self]:
        return [self.run(name) for name in self.runs]

    @field_serializer("runs")
    def _as_checked(self, runs: dict[str, dict[str, Any]]) -> dict[str, Any]:
        return {
            name: self.run(name).model_dump(mode="json", include=set(changes), fallback=lambda _: "a table")
            for name, changes in runs.items()
        }
