"""The keys that methods share. A call in Python, a notebook's parameters and a study's section are checked alike."""

from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from cpue_helpers.core import limits
from cpue_helpers.core.settings import Settings, Text, Texts, Years
from cpue_helpers.data.loading import Wanted, prepared
from cpue_helpers.data.preparing.recipe import AnyTable, Columns, Recipe, TableKeys, Where, with_paths
from cpue_helpers.data.reading import ReadOptions
from cpue_helpers.data.records import Records

Seed = Annotated[int, Field(ge=0, lt=2**63)]
Percent = Annotated[float, Field(ge=-50, le=100)]
Link = tuple[str, str]  # the section and the file that supply a table
Links = dict[str, Link | list[Link] | dict[str, Link]]  # by parameter: one table, or several in a list or by name
Present = Mapping[
    str, str
]  # a study's sections in order, each with its method, as "survey_index-autumn": "survey_index"


def first_of(present: Present, *methods: str) -> str:
    """The first section of the first of some methods that a study has. If it has none, that method's own name."""
    return next((name for method in methods for name in present if present[name] == method), methods[0])


class Keys(Settings):
    """What every method takes."""

    output_dir: Text = "."
    seed: Seed = 1
    lessons: bool = False
    TABLES: ClassVar[tuple[str, ...]] = ()  # the keys that name tables, the main one first
    RECIPE: ClassVar[type[Recipe]] = Recipe  # the keys that make records of the main table
    TAKES_AGES: ClassVar[bool] = False  # whether a study's indices at age will do, if it lacks a table
    NEEDS: ClassVar[tuple[str, ...]] = ()  # the columns that mark its main table, if that is no logbook

    @classmethod
    def read_records(cls, recipe: Recipe) -> Records:
        return prepared(recipe, Wanted(needs=cls.NEEDS))

    def has(self, parameter: str) -> bool:
        """Whether a table was given for this key."""
        return self.names_table(parameter, getattr(self, parameter))

    @classmethod
    def names_table(cls, parameter: str, value: Any) -> bool:
        """Whether a key's value is a table, and not a word or number that it also takes."""
        return value is not None and not isinstance(value, int) and not (isinstance(value, str) and value == "none")

    def lacks(self) -> str:
        """What keeps these keys from being a whole section of a study; or nothing."""
        return ""

    def why_no_index(self) -> str:
        """Why these keys give no index by year, although their method can; or nothing."""
        return ""

    @property
    def is_of_one_class(self) -> bool:
        """Whether these keys give the index of one age or length, which does not stand for the stock."""
        return False

    def links(self, present: Present) -> Links:
        """The tables that this section takes from others in the same report."""
        return {}

    def variants(self) -> list[Self]:
        """The settings of any sensitivity runs."""
        return []

    def tables(self, without: Collection[str] = ()) -> list[Any]:
        """Every table that is named, in stocks and runs too."""
        owners = [self, *getattr(self, "stocks", ()), *self.variants()]
        return [getattr(owner, name, None) for owner in owners for name in self.TABLES if name not in without]

    def dumped(self, change: Callable[[str], str], **options: Any) -> dict[str, Any]:
        """As plain values, with every path or name of a table changed."""
        values = self.model_dump(mode="json", fallback=lambda _: "a table", **options)
        for owner in (values, *values.get("stocks", ()), *values.get("runs", {}).values()):
            tables = [name for name in self.TABLES if self.names_table(name, owner.get(name))]
            owner |= {name: with_paths(owner[name], change) for name in tables}
        return values


class OfTable(TableKeys, Keys):
    """For methods that take a table of series, estimates or indices."""

    TABLES: ClassVar[tuple[str, ...]] = ("data",)


class OfRecords(Recipe, Keys):
    """For methods that take logbooks or hauls."""

    refits: bool | Literal["all"] = True
    each: Text | None = None
    TABLES: ClassVar[tuple[str, ...]] = ("data", "hauls")

    def lacks(self) -> str:
        return "" if self.has("data") else "data: this key is required. Add it."


class OfFish(OfRecords):
    """For methods whose hauls may come with tables of measured and aged fish."""

    lengths: AnyTable | None = None
    lengths_columns: Columns = {}
    lengths_where: Where = {}
    lengths_read: ReadOptions = ReadOptions()
    lengths_units: Text | None = None
    ages: AnyTable | None = None
    ages_columns: Columns = {}
    ages_where: Where = {}
    ages_read: ReadOptions = ReadOptions()
    ages_units: Text | None = None
    length_step: float | None = Field(default=None, ge=0.001, le=10_000)
    plus_group: int | None = Field(default=None, ge=1, le=limits.AGE)
    key_by: Texts = []

    @model_validator(mode="before")
    @classmethod
    def _units_beside(cls, given: Any) -> Any:
        """A table's unit of length may be written inside it or beside it, and as `mm` or `{length: mm}`."""
        for name in ("lengths", "ages") if isinstance(given, Mapping) else ():
            if isinstance(table := given.get(name), Mapping) and "units" in table:
                others = {key: value for key, value in table.items() if key != "units"}
                given = {**given, name: others, f"{name}_units": table["units"]}
            if isinstance(units := given.get(f"{name}_units"), Mapping) and len(units) == 1:
                given = {**given, f"{name}_units": next(iter(units.values()))}
        return given

    @model_validator(mode="after")
    def _have_their_tables(self) -> Self:
        for table, keys in (("lengths", ("ages", "length_step")), ("ages", ("plus_group", "key_by"))):
            for key in () if self.has(table) else keys:
                if self.has(key) if key == "ages" else getattr(self, key):
                    raise ValueError(f"`{key}` needs the table `{table}`. Give that, or remove `{key}`.")
        return self

    @property
    def key_columns(self) -> list[str]:
        """Those of `key_by`. Keys are by year and sex in any case."""
        return [name for name in dict.fromkeys(self.key_by) if name.casefold() not in ("year", "sex")]

    @property
    def splits_fish(self) -> bool:
        """Whether `each` asks for every age or class of length, and not for the values of a column."""
        return self.each in ("age", "length") and self.has("lengths")


class Exports(Settings):
    """How an index is written for assessments. A `name`, `fleet` or `month` that is not given is worked out."""

    name: Text | None = None
    fleet: int | None = Field(default=None, ge=1)
    month: float | None = None
    catch_years: Years = []
    errors: Literal["model", "robust"] = "robust"
    extra_cv: float = Field(default=0, ge=0, le=2)
    mean_cv: float | None = Field(default=None, gt=0, le=2)
    value: Literal["index", "estimate"] = "index"

    @field_validator("month")
    @classmethod
    def _within_year(cls, month: float | None) -> float | None:
        if month is None:
            return None
        if not 1 <= (plain := month - 1000 if month > 1000 else month) < 13:
            raise ValueError("give a month from 1 to 12.99, or 1000 more as Stock Synthesis writes it.")
        return min(round(plain, 2), 12.99)

    @model_validator(mode="after")
    def _one_change_of_errors(self) -> Self:
        if self.extra_cv and self.mean_cv:
            raise ValueError("`extra_cv` adds to the errors, and `mean_cv` scales them. Keep one.")
        return self
