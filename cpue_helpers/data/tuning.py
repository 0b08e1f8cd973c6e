"""Tuning series, from a Lowestoft file, FLR's indices or a long table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from cpue_helpers.core import labels, limits, retyping, tables
from cpue_helpers.core.checks import Quote
from cpue_helpers.core.errors import InputError, listing, suggest
from cpue_helpers.core.settings import Text, Texts, listed
from cpue_helpers.core.tables import LeftOut, leave_out
from cpue_helpers.data.preparing import selecting
from cpue_helpers.data.preparing.recipe import Recipe
from cpue_helpers.data.reading import decoding, flr, formats, lowestoft, r_objects, registry
from cpue_helpers.data.reading.columns import naming
from cpue_helpers.data.reading.options import Column, ReadOptions
from cpue_helpers.data.reading.pinned import Pinned

from .loading import Wanted, finished, prepared
from .preparing.origin import History, Origin
from .preparing.path import Step
from .preparing.recipe import TableKeys, flattened, table_keys
from .records import Records, standing
from .selection import Selection

COLUMNS = ["stock", "fleet", "role", "age", "year", "index"]
_ROLES = [Column("fleet", "label"), Column("year", "year"), Column("age", "label", "optional", gaps=True)]
_ROLES += [Column("index", gaps=True)]
_VARIANCE = Column("survey_variance", need="optional", gaps=True)


def _ages(given: Any) -> Any:
    """Such as 3, [2, 3] or 2-6."""
    spans = [(each, re.fullmatch(r"(\d\d?) *[-:] *(\d\d?)", str(each))) for each in listed(given)]
    return [age for each, at in spans for age in (range(int(at[1]), int(at[2]) + 1) or [each] if at else [each])]


class Stock(TableKeys):
    """One stock's series. Any further key is a label: one value, or a value for each fleet."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Text | dict[str, Text]]
    name: Text
    surveys: Texts = Field(min_length=1)
    fleets: Texts = Field(min_length=1)
    survey_variance: float | None = Field(default=None, gt=0)
    sum_ages: Annotated[list[int], BeforeValidator(_ages)] = []
    labels: dict[str, Text | dict[str, Text]] = {}

    @model_validator(mode="before")
    @classmethod
    def _labels_are_not_misspelt_keys(cls, given: Any) -> Any:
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


class TuningRecipe(Recipe):
    stocks: Annotated[list[Stock], BeforeValidator(listed), Field(max_length=limits.SERIES)] = []


def read_tuning(
    source: Any = None,
    *,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    read: Mapping[str, Any] | ReadOptions | None = None,
    stocks: Sequence[Mapping[str, Any]] | None = None,
) -> Records:
    """Read tuning series. Returns records with columns fleet, year, age and index, for positive values only.

    Parameters
    ----------
    source : a Lowestoft file, FLR's indices, or a long table, whose columns stock, role and labels are kept too.
    columns, where, read : as for `read_table`.
    stocks : each stock's `name`, `surveys` and `fleets`, any `data` or `sum_ages`, and labels such as `group`.

    Examples
    --------
    >>> series = cpue.read_tuning("simulated_tuning", where={"stock": "simulated plaice 1"})
    >>> sorted(set(series["role"]))
    ['fleet', 'survey']
    """
    keys = {"data": source, "columns": columns, "where": where, "read": read, "stocks": stocks, "confidential": False}
    return prepared_series(TuningRecipe.checked(keys))


def prepared_series(recipe: Recipe) -> Records:
    """Series are not read again, so their recipe names no table."""
    stocks = getattr(recipe, "stocks", [])
    frame, origin = _of_stocks(recipe, stocks) if stocks else _series(table_keys(recipe, "data"), None)
    keys = origin.recipe if isinstance(recipe.data, Records) and not stocks else flattened(recipe)
    own = {key: getattr(keys, key) for key in ("where", "columns", "read")}
    return finished(frame, replace(origin, recipe=Recipe(confidential=False).model_copy(update=own)))


def _further(columns: Mapping[str, Any]) -> list[Column]:
    labels = [
        name
        for name in dict.fromkeys(["group", "species", "gear", *columns])
        if name not in (*COLUMNS, "survey_variance")
    ]
    found = [Column("stock", "label", "optional"), Column("role", "label", "optional")]
    return [*found, _VARIANCE, *(Column(n, "label", "extra") for n in labels)]


def _series(keys: TableKeys, roles: Sequence[Column] | None, with_zeros: bool = False) -> tuple[pd.DataFrame, Origin]:
    """A table in memory keeps all its columns."""
    options, found, rest = keys.read, None, roles is None and isinstance(keys.data, pd.DataFrame)
    roles = _further(keys.columns) if roles is None else roles
    if isinstance(keys.data, Pinned) and not keys.data.is_pattern:
        (path,) = keys.data.paths
        with naming(path.name):
            content, sha256 = keys.data.load(path)
            text, inferred = ("", []) if formats.is_binary(content) else decoding.decode(content, options.encoding)
            found = _lowestoft(path, sha256, text, inferred, keys.where) if lowestoft.looks_like(text) else None
            if roles and r_objects.recognizes(content) and _holds_flr(content, keys.columns, roles, options):
                roles = ()  # Like a Lowestoft file, they have no further columns.
    if found is None:
        if not isinstance(keys.data, Records):  # A negative index marks a gap, so its codes need no declaring.
            codes = [*options.not_missing, "-99", "-999", "-9999", "-99999"]
            options = options.model_copy(update={"not_missing": codes})
        records = prepared(Recipe.checked(dict(keys) | {"read": options}), Wanted([*_ROLES, *roles], rest=rest))
        found = standing(records, True)
    frame, origin = found
    tables.require(frame, ["fleet", "year", "index"], "series")
    if rest and isinstance(keys.data, pd.DataFrame):  # Its labels keep their order.
        frame = frame[list(dict.fromkeys([*(name for name in keys.data if name in frame), *frame]))]
    if with_zeros:
        return frame[frame["index"] >= 0], origin
    frame, gaps = leave_out(frame, ["index"], ["index"])
    return frame, replace(origin, left_out=(*origin.left_out, *(replace(gap, asked=True) for gap in gaps)))


def _of_stocks(recipe: Recipe, stocks: Sequence[Stock]) -> tuple[pd.DataFrame, Origin]:
    """Each stock's named series, from its own table or from the common one."""
    history, frames, names = History(), [], []
    for stock in stocks:
        keys, later = _keys_of(recipe, stock)
        is_of_table = len(stock.surveys) == 1 and not stock.sum_ages  # The variances of ages are not that of their sum.
        series, own = _series(keys, [_VARIANCE] if is_of_table else [], with_zeros=bool(stock.sum_ages))
        read = Selection(series, own, [])
        known = {"survey_variance": stock.survey_variance} if stock.survey_variance else {}
        frame = assign_roles(series, stock.name, stock.surveys, stock.fleets, stock.all_labels | known)
        for name in [name for name in later if name in frame]:
            frame = frame[selecting.matches(frame[name], name, later[name])]
            history.notes.append(
                f"Stock {stock.name} has {len(frame):,} rows where {selecting.described(name, later[name])}."
            )
        frames.append(frame)
        if stock.sum_ages and len(frame):
            frames[-1], note = _with_sums(frames[-1], stock)
            history.notes.append(note)
        history.absorb(replace(own.history, notes=[*read.notes], warnings=[*read.warnings]))
        names.append(own.name)
        unused = series["fleet"][labels.positions(series["fleet"], [*stock.surveys, *stock.fleets]) < 0]
        if len(unused):
            history.notes.append(f"Stock {stock.name} does not list {listing(sorted(unused.unique()), 20)}.")
    frame = pd.concat([each.astype({"fleet": object}) for each in frames], ignore_index=True)
    if frame.empty:
        raise InputError("No series of any stock is left by `where`.")
    name = listing(dict.fromkeys(names))
    read_all = Step(Quote(f"read {name}"), len(frame))
    return frame, Origin(recipe, name, "tuning series", history, steps=(read_all,), n_read=len(frame))


def _keys_of(recipe: Recipe, stock: Stock) -> tuple[TableKeys, dict[str, Any]]:
    """How to read a stock's table; and the section's conditions that wait for its name, roles and labels."""
    keys, common = table_keys(recipe if stock.data is None else stock, "data"), table_keys(recipe, "data").where
    own = stock.where if stock.data is None else keys.where
    common = {name: each for name, each in common.items() if name not in own}
    added = [*stock.all_labels, *(("role",) if stock.data is None else COLUMNS)]
    later = {name: each for name, each in common.items() if name in added}
    where = {name: each for name, each in common.items() if name not in later} | own
    return keys.model_copy(update={"columns": keys.columns | stock.columns, "where": where}), later


def _with_sums(frame: pd.DataFrame, stock: Stock) -> tuple[pd.DataFrame, str]:
    """A series with ages gains its sum over some, to meet those of the other role that have none; and a note of that.

    If all have ages, the sums replace them. A year that lacks one of the ages has no sum, though a zero counts.
    """
    written = frame["age"].astype(object) if "age" in frame else pd.Series(np.nan, frame.index)
    age = pd.to_numeric(written.map(lambda each: str(each).rstrip("+")), errors="coerce")
    ageless = set(frame["role"][written.isna()])
    wanted = written.notna() & frame["role"].map(lambda role: not ageless or bool(ageless - {role}))
    if not wanted.any():
        raise InputError(f"Stock {stock.name!r} has `sum_ages`, but no series with ages needs a sum. Remove it.")
    for fleet, own in age[wanted].groupby(frame["fleet"], observed=True):
        if lacking := sorted(set(stock.sum_ages) - set(own)):
            raise InputError(
                f"`sum_ages` of {stock.name!r} names age {listing(lacking)}, which {fleet} lacks. It has ages "
                f"{own.min():g} to {own.max():g}."
            )
    chosen = frame[wanted & age.isin(stock.sum_ages)]
    if len(twice := chosen[chosen.duplicated(["fleet", "year", "age"])]):
        fleet, year, repeated = twice.iloc[0][["fleet", "year", "age"]]
        raise InputError(
            f"Series {fleet!r} of {stock.name!r} has age {repeated} twice in {year}, so `sum_ages` cannot add its "
            "ages. Keep one row for each year and age, as with `where`."
        )
    by_year = chosen.groupby(["fleet", "year"], observed=True)["index"]
    is_whole = by_year.transform("size") == len(set(stock.sum_ages))
    sums = chosen.assign(index=by_year.transform("sum"), age=None)[is_whole].drop_duplicates(["fleet", "year"])
    both = pd.concat([each.astype({"age": object}) for each in ([frame, sums] if ageless else [sums])])
    note = f"For {stock.name}, ages {listing(stock.sum_ages, 30)} of {listing(chosen['fleet'].unique())} were summed."
    if lost := by_year.ngroups - len(sums):
        note += f" No sum was made for {lost:,} of their years, which lack one of those ages."
    return both[both["index"] > 0], note


def assign_roles(
    frame: pd.DataFrame,
    stock: str,
    surveys: Sequence[str],
    fleets: Sequence[str],
    extra: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """One stock's named series with their roles. An `extra` column has one value, or a value for each fleet."""
    tables.require(frame, ["fleet", "year", "index"])
    names, present = [*surveys, *fleets], frame["fleet"].dropna().unique()
    retyping.refuse_rivals("a series", names, present)
    for name, at in zip(names, labels.positions(pd.Series(names), present)):
        if at < 0:
            raise InputError(f"Stock {stock!r} has no series {name!r} with positive values. {suggest(name, present)}")
    if len({labels.key(name) for name in names}) < len(names):
        raise InputError(f"Stock {stock!r} lists a series twice among its surveys and fleets. Give each one role.")
    at = labels.positions(frame["fleet"], names)
    chosen = frame[at >= 0].assign(stock=stock, fleet=np.array(names)[at[at >= 0]])
    chosen["role"] = np.where(at[at >= 0] < len(surveys), "survey", "fleet")
    for name, value in (extra or {}).items():
        chosen[name] = chosen["fleet"].map(value) if isinstance(value, Mapping) else value
    return chosen


def _holds_flr(content: bytes, columns: Mapping[str, str], roles: Sequence[Column], options: ReadOptions) -> bool:
    wanted = [columns.get(role.name, role.name) for role in (*_ROLES, *roles)]
    return formats.open_sheet(content, wanted, [], options).format.startswith(flr.FORMAT)


def _lowestoft(
    path: Path, sha256: str, text: str, inferred: list[str], where: Mapping[str, Any]
) -> tuple[pd.DataFrame, Origin]:
    frame, warnings = lowestoft.parse(text)
    frame["age"] = frame["age"].astype("Int64")
    left_out = []
    for name, condition in where.items():
        if name not in frame:
            raise InputError(f"`where` names {name!r}, but a Lowestoft file has only fleet, year and age.")
        chosen = selecting.matches(frame[name], name, condition)
        left_out.append(LeftOut(f"another {name} is selected", frame.index[~chosen], asked=True))
        frame = frame[chosen]
    history = History(files=[path], hashes={path: sha256}, simulated=registry.is_simulated(path))
    history.warnings += [f"{path.name}: {warning}" for warning in inferred + warnings]
    described, read = (
        "Lowestoft tuning file; a row is one fleet, year and age",
        Step(Quote(f"read {path.name}"), len(frame)),
    )
    n_read = len(frame) + sum(len(entry.rows) for entry in left_out)
    return frame, Origin(Recipe(), path.name, described, history, steps=(read,), n_read=n_read, left_out=(*left_out,))
