"""The call that made a result: its records and its checked keys. That is all that `update` needs."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from cpue_helpers.core.errors import CpueWarning, InputError
from cpue_helpers.data import privacy
from cpue_helpers.data.preparing.preparation import Picker
from cpue_helpers.data.preparing.recipe import table_keys
from cpue_helpers.data.reading import Column
from cpue_helpers.data.records import Records, told_to_report
from cpue_helpers.data.selection import Selection

from . import claims, second_tables
from .settings import Keys

K = TypeVar("K", bound=Keys)
YEAR, CATCH, EFFORT = Column("year", "year"), Column("catch", "amount"), Column("effort")


@dataclass(frozen=True, eq=False)
class Call(Generic[K]):
    """`keys` are those given, less the ones that the records remember. `used` has each table that the work took."""

    work: Callable[["Call[K]"], Any]
    settings: K
    keys: dict[str, Any]
    records: Records | None
    used: dict[str, Selection] = field(default_factory=dict)

    def select(self, *columns: Column) -> Selection:
        """The main table, with these columns."""
        if self.records is None:
            raise InputError("`data` is required. Give records, a DataFrame, a path, or the name of a data set.")
        return self.used.setdefault("data", self.records.select(columns))

    def table(
        self, parameter: str, columns: Sequence[Column] | None, also: Picker | None = None, which: int = 0
    ) -> Selection:
        """A second table, or one of several that a key names. The keys of the main one reach it."""
        if not self.settings.has(parameter):
            raise InputError(f"`{parameter}` is required. Give a DataFrame, a path, or the name of a data set.")
        settings, name = self.settings, f"{parameter}_{which + 1}" if which else parameter
        if isinstance(named := getattr(settings, parameter), dict):
            settings = settings.model_copy(update={parameter: list(named.values())[which]})
        try:
            records = second_tables.read(parameter, table_keys(settings, parameter), self._main, columns, also)
            self.used[name] = records.select(columns or [])
            privacy.of_second_table(self.used[name]).tell_report()
        except InputError as error:
            own = ", ".join(f"`{parameter}_{key}`" for key in ("columns", "where", "read"))
            if not hasattr(self.settings, f"{parameter}_columns"):
                own = f"`{parameter}: {{data: ..., columns: ..., where: ..., read: ...}}`"
            raise InputError(f"{error} This table's own keys are {own}.") from None
        return self.used[name]

    @property
    def _main(self) -> second_tables.Main | None:
        return None if self.records is None else second_tables.Main(self.records, self.used.get("data"))

    def again(self, keys: Mapping[str, Any]) -> Any:
        return _run(self.work, type(self.settings), self.keys | dict(keys), self.records)


def run(work: Callable[[Call[K]], Any], model: type[K], arguments: Mapping[str, Any], data: str = "frame") -> Any:
    """Do a method's work, given the `locals()` of its function, whose argument `data` is the main table."""
    keys = {
        "data" if name == data else name: value
        for name, value in arguments.items()
        if name != "keys" and value is not None
    }
    return _run(work, model, keys | arguments.get("keys", {}), None)


def _run(work: Callable[[Call[K]], Any], model: type[K], keys: dict[str, Any], earlier: Records | None) -> Any:
    quiet = keys.pop("quiet", False)
    settings = model.checked(keys)
    reading = {name: getattr(settings, name) for name in keys if name in model.RECIPE.model_fields}
    keys = {name: value for name, value in keys.items() if name not in reading}
    result = claims.tested(work(Call(work, settings, keys, records_for(model, reading, earlier))))
    for message in () if quiet else result.warnings:
        warnings.warn(message, CpueWarning, stacklevel=4)
    return result


def records_for(model: type[Keys], keys: dict[str, Any], records: Records | None) -> Records | None:
    if records is None and second_tables.is_in_memory(keys.get("data")):
        records = Records.of(keys.pop("data"))
    if records is not None and keys.keys() <= type(records.origin.recipe).model_fields.keys():
        return told_to_report(records.update(**keys)) if keys else records
    if records is None and keys.get("data") is None and not keys.get("stocks"):
        return None
    return told_to_report(model.read_records(model.RECIPE.checked({"data": records} | keys)))
