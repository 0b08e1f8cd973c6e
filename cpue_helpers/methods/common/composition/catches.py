"""The hauls' catches by sex and length, raised from the measured fish, and the keys that turn them into ages."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy

from cpue_helpers.core import limits
from cpue_helpers.core.errors import InputError, suggest
from cpue_helpers.data.selection import Selection

from . import caught, fish
from .classes import TICKS, LengthClasses, classes_of, in_ticks
from .key import AgeLengthKey, SexKey, summed


@dataclass(frozen=True, eq=False)
class RaisedCatches:
    """`hauls` has each haul's year, `number` of fish and fish `measured`, and codes for its stratum and key's group.

    `shares` has a row for each haul, and a column for each sex and length. The row is empty if nothing was measured.
    `aged` has the aged fish, with positions among the `key_lengths`, the `ages` and the `sexes`.
    """

    hauls: pd.DataFrame
    shares: Any
    classes: LengthClasses
    sexes: dict[str, str]
    left_out: pd.DataFrame
    aged: pd.DataFrame | None = None
    ages: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    plus_group: int | None = None
    groups: pd.DataFrame = field(default_factory=pd.DataFrame)  # the labels of `key_by` for each group

    @cached_property
    def key_lengths(self) -> np.ndarray:
        return np.union1d(self.class_in_key, [] if self.aged is None else self.aged["bound"])

    @property
    def class_in_key(self) -> np.ndarray:
        return self.classes.in_key(self.classes.first + self.classes.step * np.arange(self.classes.n))

    def years(self) -> Iterator["YearOfCatches"]:
        """Those whose catch has lengths, or that caught nothing."""
        aged = {} if self.aged is None else dict(iter(self.aged.groupby("year")))
        for year, rows in self.hauls.groupby("year").indices.items():
            hauls, key = self.hauls.iloc[rows], None
            if year in aged:
                own = aged[year].assign(length=np.searchsorted(self.key_lengths, aged[year]["bound"]))
                key = AgeLengthKey(own, self.key_lengths, len(self.ages), len(self.sexes) - 1)
            if hauls["measured"].any() or (hauls["number"] == 0).all():
                yield YearOfCatches(self, int(str(year)), rows, hauls, key)

    def for_key(self, numbers: np.ndarray) -> np.ndarray:
        """Rows of numbers by class of length, in the classes of the key."""
        return summed(numbers, np.searchsorted(self.key_lengths, self.class_in_key), len(self.key_lengths))


@dataclass(frozen=True, eq=False)
class YearOfCatches:
    """The `hauls` of one year, which are some `rows` of all; and its key, if fish were aged."""

    catches: RaisedCatches
    year: int
    rows: np.ndarray
    hauls: pd.DataFrame
    key: AgeLengthKey | None
    _keys: dict[tuple[int, int], SexKey] = field(default_factory=dict)

    @property
    def has_ages(self) -> bool:
        """Whether its numbers at age are known, as they also are if nothing was caught."""
        return self.catches.aged is not None and (self.key is not None or not self.hauls["number"].any())

    def key_of(self, group: int, sex: int) -> SexKey:
        assert self.key
        if (group, sex) not in self._keys:
            self._keys[group, sex] = self.key.of(group, sex)
        return self._keys[group, sex]

    @cached_property
    def _measured(self) -> np.ndarray:
        return np.flatnonzero(self.hauls["measured"])

    @cached_property
    def _stratum(self) -> np.ndarray:
        return pd.factorize(self.hauls["stratum"])[0]

    def at_length(self, weights: np.ndarray, drawn: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each group of the key, with its weighted sum of fish by replicate, sex and length.

        `weights` and `drawn` have a row for each replicate: each haul's weight, and how often it is in the sample. A
        haul without lengths takes the mean shares of its stratum's measured hauls, or else of the year's.
        """
        measured, stratum, n = self._measured, self._stratum, self._stratum.max() + 1
        own, drawn = stratum[measured], drawn[:, measured]
        drawn = drawn + (summed(drawn, own, n) == 0)[:, own]  # If none was drawn, all of the stratum's serve.
        of_stratum, of_year = drawn / summed(drawn, own, n)[:, own], drawn / drawn.sum(axis=1, keepdims=True)
        is_unmeasured, shares = self.hauls["measured"].to_numpy() == 0, self.catches.shares[self.rows[measured]]
        for group in np.unique(self.hauls["group"]):
            numbers = weights * (self.hauls["number"] * (self.hauls["group"] == group)).to_numpy()
            lacking = summed(numbers * is_unmeasured, stratum, n)
            stranded = np.delete(lacking, own, axis=1).sum(axis=1, keepdims=True)
            total = (numbers[:, measured] + lacking[:, own] * of_stratum + stranded * of_year) @ shares
            yield int(group), total.reshape(len(weights), len(self.catches.sexes), -1)

    def by_haul(self, values: np.ndarray) -> np.ndarray:
        """Each haul's sum over its fish of some values, which are given by sex and length."""
        own = pd.Series(self.catches.shares[self.rows] @ values.ravel()).where(self.hauls["measured"].to_numpy() > 0)
        filled = own.fillna(own.groupby(self._stratum).transform("mean")).fillna(own.mean()).fillna(0)
        return filled.to_numpy() * self.hauls["number"].to_numpy()

    def at_age_by_haul(self, age: int) -> np.ndarray:
        """Each haul's number of fish at the age in some position.

        A logit gives every age some share. Those under a hundredth of the largest are spread over the others, as a
        model would take them for very small catches and not for zeros.
        """
        catches, found = self.catches, np.zeros(len(self.rows))
        places = np.searchsorted(catches.key_lengths, catches.class_in_key)
        for group in np.unique(self.hauls["group"]) if self.key else ():
            values = []
            for key in (self.key_of(group, sex) for sex in range(len(catches.sexes))):
                is_kept = key.is_aged[:, None] | (key.shares > 0.01 * key.shares.max(axis=1, keepdims=True))
                shares = key.shares * is_kept
                values.append((shares[:, age] / shares.sum(axis=1))[places])
            found = np.where(self.hauls["group"] == group, self.by_haul(np.array(values)), found)
        return found


def catches_of(call: Any, records: Selection, hauls: pd.DataFrame) -> RaisedCatches:
    """From a call's tables of fish, for some `hauls` of its `records`, which have a year and a catch."""
    settings, years = call.settings, hauls["year"].to_numpy(int)
    tables = {name: fish.read(call, name, records) for name in ("lengths", "ages") if settings.has(name)}
    found, lost = dict[str, pd.DataFrame](), dict[str, pd.Series]()
    for name, table in tables.items():
        positions = fish.haul_positions(table, records, hauls, name)
        is_selected = any(entry.asked for entry in records.origin.left_out)
        found[name], lost[name] = fish.usable(table, positions, years, name, is_selected)
    unit = in_ticks(tables, found, settings)
    lengths, ages = found["lengths"], found.get("ages")
    classes = classes_of(lengths, ages, settings.length_step, unit)

    def column(name: str, of: str) -> pd.Series:
        rows = found[of].index if of in found else pd.RangeIndex(0)
        is_given = of in tables and name in tables[of].frame
        return tables[of].frame[name].loc[rows] if is_given else pd.Series(np.nan, rows, np.float32)

    sex, sex_of_aged, sexes = fish.sexes(column("sex", "lengths"), column("sex", "ages"))
    haul, cell = lengths["haul"].to_numpy(), sex.astype(int) * classes.n + classes.of(lengths["length"].to_numpy())
    _refuse_rows_of_classes(tables["lengths"], haul, cell)
    raised = (lengths["count"] * lengths.get("raising", 1)).to_numpy()
    sums = np.bincount(haul, raised, len(hauls))
    shares = scipy.sparse.csr_array((raised / sums[haul], (haul, cell)), (len(hauls), len(sexes) * classes.n))
    table = _numbers(
        records, hauls, np.bincount(haul, lengths["count"], len(hauls)), sums if "raising" in lengths else None
    )
    left_out = pd.DataFrame(lost).reindex(np.unique(years)).fillna(0)
    if ages is None:
        return RaisedCatches(table.assign(group=-1), shares, classes, sexes, left_out)

    of_hauls, of_aged = {}, {}
    for name in settings.key_columns:
        if name in hauls:
            of_hauls[name] = hauls[name]
        elif name in tables["lengths"].frame:
            of_hauls[name] = column(name, "lengths").groupby(haul).first().reindex(range(len(hauls)))
        else:
            raise InputError(f"`key_by` names {name!r}, which is no column of the hauls. {suggest(name, hauls)}")
        if name not in tables["ages"].frame and (ages["haul"] < 0).all():
            raise InputError(f"`key_by` names {name!r}, so the table of ages needs that column, or each fish's `haul`.")
        from_haul = pd.Series(of_hauls[name].array.take(ages["haul"].to_numpy(), allow_fill=True))
        of_aged[name] = column(name, "ages") if name in tables["ages"].frame else from_haul
    group, group_of_aged, groups = _groups(of_hauls, of_aged, len(hauls), len(ages))
    plus_group = _plus_group(ages, settings.plus_group)
    age = ages["age"].clip(upper=plus_group).astype(int)
    limits.at_most(age.max(), limits.AGE, "years of age", "Correct the ages, or set `plus_group`.")
    size = (len(groups) + 1) * len(sexes) * classes.n * (np.ptp(age) + 1)
    limits.at_most(size, limits.KEY_VALUES, "values in a year's keys", "Set a wider `length_step` or a `plus_group`.")
    aged = ages[["year", "haul", "count"]].assign(
        group=group_of_aged,
        sex=sex_of_aged,
        bound=classes.in_key(ages["length"].to_numpy()),
        age=age - age.min(),
        length_as_read=ages["length"] / TICKS,
        age_as_read=ages["age"],
    )
    aged.index = tables["ages"].labels_of(aged.index)
    all_ages = np.arange(age.min(), (age.max() if plus_group is None else plus_group) + 1)
    return RaisedCatches(
        table.assign(group=group), shares, classes, sexes, left_out, aged, all_ages, plus_group, groups
    )


def _refuse_rows_of_classes(table: Selection, haul: np.ndarray, cell: np.ndarray) -> None:
    """Rows of single fish repeat. If none does where many neighbouring classes are filled, the counts were missed."""
    if "count" in table.frame or "count" in table.origin.recipe.columns:
        return
    places = np.sort(haul * (cell.max() + 2) + cell)
    if not (np.diff(places) == 0).any() and (np.diff(places) == 1).sum() >= 100:
        raise InputError(
            f"No haul of {table.origin.name} has two rows of one length, so a row seems to be a class of fish. Name "
            "the column of their number with `lengths_columns: {count: ...}`; or, if a row is one fish, `count: null`."
        )


def _numbers(records: Selection, hauls: pd.DataFrame, measured: np.ndarray, raised: np.ndarray | None) -> pd.DataFrame:
    """The hauls with their `number` of fish. `counted` is the number that their own table gives, if any."""
    counted = caught.known(records, hauls, measured)
    if counted is None and raised is None:
        raise InputError(
            "The measured fish must be raised to the number that each haul caught, and that is not known. If the catch "
            "is a number of fish, set `units: {catch: fish}`. Otherwise name the hauls' `number` under `columns`, or "
            "give the lengths a column `raising`."
        )
    place = "stratum" if "stratum" in hauls else records.roles.columns.get("area")
    year = hauls["year"].to_numpy(int)
    strata = pd.factorize(hauls[place])[0] if place in hauls else np.zeros(len(hauls), int)
    table = pd.DataFrame({"year": year, "catch": hauls["catch"].to_numpy(float), "measured": measured})
    table["stratum"] = table.groupby([year, strata]).ngroup()
    table["counted"] = np.nan if counted is None else counted
    table["number"] = table["counted"] if raised is None else table["counted"].mask(measured > 0, raised)
    table["is_weighed"] = table["number"].isna() & (table["catch"] > 0)
    table["number"] = table["number"].fillna(np.maximum(caught.from_weights(table), measured))
    if (unknown := table["number"].isna() & table.groupby("year")["measured"].transform("any")).any():
        raise InputError(
            f"No haul of {table['year'][unknown].iloc[0]} has its number of fish, so the measured fish cannot be "
            "raised. Fill in `number`, or leave that year out with `where`."
        )
    table["has_factors"] = raised is not None
    return table.set_axis(hauls.index)


def _groups(
    of_hauls: dict[str, pd.Series], of_aged: dict[str, pd.Series], n_hauls: int, n_aged: int
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """The group of `key_by` for each haul and each aged fish, or -1; and the groups' labels."""
    if not of_hauls:
        return np.full(n_hauls, -1), np.full(n_aged, -1), pd.DataFrame()
    both = pd.DataFrame()
    for name in of_hauls:
        codes, levels = fish.shared_codes([of_hauls[name], of_aged[name]])
        if not np.isin(codes[1][codes[1] >= 0], codes[0]).any():
            raise InputError(f"`key_by`: no aged fish has a {name} that some haul has. Spell it alike in both tables.")
        both[name] = pd.Categorical.from_codes(np.concatenate(codes), pd.Index(levels))
    group = both.groupby(list(both), observed=True).ngroup().fillna(-1).to_numpy(int)
    limits.at_most(group.max() + 1, limits.KEYS, "groups of `key_by`", "Make keys for wider groups.")
    return group[:n_hauls], group[n_hauls:], both[group >= 0].groupby(group[group >= 0]).first()


def _plus_group(ages: pd.DataFrame, asked: int | None) -> int | None:
    """The one that was asked for, or else the youngest that the table writes with a plus sign."""
    if not ages["is_plus"].any():
        return asked
    written = int(ages["age"][ages["is_plus"]].min())
    if asked is not None and asked > written:
        raise InputError(f"Some fish are aged only as {written}+, so `plus_group` can be at most {written}.")
    return written if asked is None else asked
