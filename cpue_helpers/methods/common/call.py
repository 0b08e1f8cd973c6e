"""The call that made a result: its records and its checked keys. That is all that `update` needs."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import CpueWarning, InputError
from cpue_helpers.core.progress import Progress
from cpue_helpers.core.threads import one_blas_thread
from cpue_helpers.data.loading import columns_for, in_place_of, told_to_report
from cpue_helpers.data.preparing import sharing
from cpue_helpers.data.preparing.preparation import Picker
from cpue_helpers.data.preparing.recipe import table_keys
from cpue_helpers.data.reading import Column
from cpue_helpers.data.records import Records, is_as_read, origin_of, standing
from cpue_helpers.data.selection import Selection
from cpue_helpers.methods import registry

from . import advice, second_tables, several, splitting
from .audited import audited
from .composition import modelled
from .settings import Keys

K = TypeVar("K", bound=Keys)
YEAR, CATCH, EFFORT = Column("year", "year"), Column("catch", "amount"), Column("effort")


@dataclass(frozen=True, eq=False)
class Call(Generic[K]):
    """`keys` are those given, with copies of their tables. `used` has each table as the work took it.

    The work of a call that `is_trial` tests a fix, and may leave its checks for later. `audit` has the findings on
    its tables, which a refit on some of the records keeps.
    """

    work: Callable[["Call[K]"], Any]
    settings: K
    keys: dict[str, Any]
    records: Records | None
    used: dict[str, Selection] = field(default_factory=dict)
    is_trial: bool = False
    audit: list[Check] = field(default_factory=list)

    def select(self, *columns: Column) -> Selection:
        """The main table, with these columns. What the method leaves out of it joins the account of rows."""
        return self.used.setdefault("data", self.look_at(columns))

    def look_at(self, columns: Sequence[Column]) -> Selection:
        """The main table with some columns, apart from that account."""
        if self.records is None:
            raise InputError("`data` is required. Give records, a DataFrame, a path, or the name of a data set.")
        return Selection(*standing(self.records, True), columns)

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
            self.used[name] = Selection(*standing(records, True), columns or [])
            told_to_report(records, is_second=True)
        except InputError as error:
            if hasattr(self.settings, f"{parameter}_columns"):  # The reader's advice names the main table's keys.
                text, n = re.subn(r"`(columns|where|read)\b", rf"`{parameter}_\1", str(error))
                own = ", ".join(f"`{parameter}_{key}`" for key in ("columns", "where", "read"))
            else:
                text, n, own = str(error), 0, f"`{parameter}: {{data: ..., columns: ..., where: ..., read: ...}}`"
            raise InputError(text if n else f"{text} This table's own keys are {own}.") from None
        return self.used[name]

    @property
    def _main(self) -> second_tables.Main | None:
        return None if self.records is None else second_tables.Main(self.records, self.used.get("data"))

    def again(self, keys: Mapping[str, Any], is_trial: bool = False) -> Any:
        """The same call with some of its own keys replaced."""
        changed = self.keys | dict(keys)
        if keys.get("data") is not None:
            changed["data"] = in_place_of(self.keys.get("data"), keys["data"])
            if "columns" not in keys and "columns" in changed:
                changed["columns"] = columns_for(changed["data"], changed["columns"])
        is_same = not keys.keys() & type(self.settings).RECIPE.model_fields.keys()
        return _run(self.work, type(self.settings), changed, self.records if is_same else None, is_trial)

    def on(self, rows: Records, keys: Mapping[str, Any], is_trial: bool = False) -> Any:
        """The same call on some of the records that its keys made."""
        own = {name: each for name, each in self.keys.items() if name not in type(self.settings).RECIPE.model_fields}
        return _run(self.work, type(self.settings), own | dict(keys) | {"data": rows}, None, is_trial, self.audit)


def run(work: Callable[[Call[K]], Any], model: type[K], arguments: Mapping[str, Any], data: str = "frame") -> Any:
    """Do a method's work, given the `locals()` of its function, whose argument `data` is the main table.

    That table may be passed as the keyword "data" instead, as in a study.
    """
    keys = {
        "data" if name == data else name: value
        for name, value in arguments.items()
        if name != "keys" and value is not None
    }
    if "data" in keys and "data" in arguments.get("keys", {}):
        raise InputError("The table is given twice: as the first argument, and as `data`. Leave one out.")
    keys |= arguments.get("keys", {})
    given = keys.get("data")
    of_reading = keys.keys() & model.RECIPE.model_fields.keys()
    if isinstance(given, Records) and of_reading == {"data"} and _is_replaceable(given):
        recipe = origin_of(given).recipe
        keys |= {name: getattr(recipe, name) for name in recipe.model_fields_set & model.model_fields.keys()}
        return _run(work, model, keys, given.copy(deep=False))
    return _run(work, model, keys, None)


def _is_replaceable(records: Records) -> bool:
    origin = origin_of(records)
    return origin.replaceable and origin.recipe.data is not None and is_as_read(records)


@Progress("Analysing")
def _run(
    work: Callable[[Call[K]], Any],
    model: type[K],
    keys: dict[str, Any],
    records: Records | None,
    is_trial: bool = False,
    found: Sequence[Check] = (),
) -> Any:
    """`records` are those that the keys make, and `found` is their audit, if those have been made already."""
    quiet = keys.pop("quiet", False)
    settings = model.checked(keys)
    keys = {name: getattr(settings, name) for name, value in keys.items() if value is not None}
    if keys.get("each"):
        return _warned(_for_each(Call(work, settings, keys, None)), quiet)
    is_several = isinstance(keys.get("data"), dict)  # The work then reads each table by itself.
    if records is None and not is_several and (keys.get("data") is not None or keys.get("stocks")):
        reading = {name: value for name, value in keys.items() if name in model.RECIPE.model_fields}
        records = told_to_report(model.read_records(model.RECIPE.checked(reading)))
    call = Call(work, settings, keys, records, is_trial=is_trial, audit=list(found))
    with one_blas_thread():
        result: Any = audited(work(call), call.used, call.audit)
        result = result if is_trial else advice.advised(result)
    return _warned(result, quiet or is_trial)


def split_by_each(settings: Any) -> splitting.Split:
    """The values that `each` stands for: those of a column, or the ages or lengths of the fish."""
    if not getattr(settings, "splits_fish", False):
        is_survey = any(isinstance(settings, registry.keys(name)) for name in registry.giving("survey"))
        return splitting.split(settings, settings.each, is_survey)
    reading = {
        name: getattr(settings, name) for name in settings.model_fields_set & settings.RECIPE.model_fields.keys()
    }
    call = Call(split_by_each, settings, reading, settings.read_records(settings.RECIPE.checked(reading)))
    records = call.select(YEAR, CATCH, *modelled.columns(settings))
    return splitting.of_classes(settings.each, modelled.values_of(call, records, settings.each))


def _for_each(call: Call[Any]) -> several.Several:
    """Each value's result is that of the same call with its `where` or `target`. The files are opened once."""
    with sharing.held():
        split = split_by_each(call.settings)

        def one(value: str) -> Any:
            keys = call.keys | split.keys(call.settings, value)
            return _run(call.work, type(call.settings), keys | {"quiet": True}, None)

        return several.of_each(split, one, call.again)


def _warned(result: Any, quiet: bool) -> Any:
    for message in () if quiet else result.warnings:
        warnings.warn(message, CpueWarning, stacklevel=6)
    return result
