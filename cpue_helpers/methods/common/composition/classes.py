"""Lengths in one unit, and their classes. They are counted in whole ticks, so rounding moves no fish down a class."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import limits
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, listing, spans
from cpue_helpers.core.tables import row_numbers
from cpue_helpers.data import units
from cpue_helpers.data.reading import datras
from cpue_helpers.data.selection import Selection

TICKS = 10_000  # in one unit of length; coarse enough to absorb the error of single precision
ENOUGH_VALUES = 12  # distinct lengths, from which the width of their classes can be told
OTHER_UNIT = 4  # a ratio of lengths that only another unit explains
ALIKE = Check("length classes differ", "Lengths have one unit and one width of class, in all years and tables.")


@dataclass(frozen=True, eq=False)
class LengthClasses:
    """`n` classes of width `step` from `first`, in ticks. Those of the key have the width `key_step`."""

    first: int
    step: int
    n: int
    key_step: int
    origin: int
    unit: str
    check: Check

    @property
    def bounds(self) -> np.ndarray:
        """The lower bound of each class."""
        ticks = self.first + self.step * np.arange(self.n)
        return ticks / TICKS if (ticks % TICKS).any() else ticks // TICKS

    def of(self, ticks: np.ndarray) -> np.ndarray:
        return (ticks - self.first) // self.step

    def in_key(self, ticks: np.ndarray) -> np.ndarray:
        """The lower bound of each length's class in the key."""
        return (ticks - (ticks - self.origin) % self.key_step) / TICKS

    def in_words(self, width: int) -> str:
        return f"{width / TICKS:g} {self.unit}".strip()


def in_ticks(tables: dict[str, Selection], fish: dict[str, pd.DataFrame], settings: Any) -> str:
    """Turn each table's `length` into ticks of one unit, which is returned. It is that of the table of lengths."""
    written = {
        name: _units(tables[name], rows.index, getattr(settings, f"{name}_units")) for name, rows in fish.items()
    }
    own = written["lengths"]
    unit = own if isinstance(own, str) else tables["lengths"].origin.recipe.units.get("length", "cm")
    for name, rows in fish.items():
        given = written[name]
        if isinstance(given, str):
            factor: Any = _factor(given, unit)
        else:
            factor = given.map({each: _factor(each, unit or "cm") for each in given.unique()}).to_numpy(float)
        if not unit and name == "ages" and (not isinstance(given, str) or given):
            unit = given if isinstance(given, str) else "cm"
        rows["length"] = np.rint(rows["length"].to_numpy() * factor * TICKS).astype(np.int64)
        _refuse_mixed_units(rows, tables[name].origin.name)
    if "ages" in fish:
        ratio = _largest(fish["ages"]["length"]) / _largest(fish["lengths"]["length"])
        if not 1 / OTHER_UNIT < ratio < OTHER_UNIT:
            guess = ("cm", "mm") if ratio > 1 else ("mm", "cm")
            raise InputError(
                f"The aged fish are {ratio:.2g} times as long as the measured fish, so the two tables seem to have "
                f"different units of length. Give both, as in `lengths_units: {guess[0]}` and `ages_units: {guess[1]}`."
            )
    return unit


def _units(table: Selection, rows: pd.Index, stated: str | None) -> str | pd.Series:
    """The unit of a table's lengths, or of each row's."""
    header = table.header("length")
    by_row = table.frame["units"] if "units" in table.frame else datras.length_units(table.frame, header)
    if by_row is None:
        declared = table.origin.recipe.units
        return (
            stated
            or (header != "length" and declared.get(header))
            or units.in_header(header)
            or declared.get("length", "")
        )
    by_row = by_row.loc[rows].astype(object)
    if by_row.hasnans:
        lacking = row_numbers(table.labels_of(rows[by_row.isna()]))
        raise InputError(f"{table.origin.name}: The unit of length is missing in {lacking}. Give it, as cm or mm.")
    return by_row if by_row.nunique() > 1 else str(by_row.iloc[0])


def _factor(given: Any, wanted: str) -> float:
    if not given or not wanted or str(given).casefold() == wanted.casefold():
        return 1.0
    one, other = units.parse(str(given)), units.parse(wanted)
    if not (one and other and one.measures == other.measures == "length"):
        raise InputError(
            f"Lengths in {given!r} cannot be converted to {wanted!r}. Give their units as mm, cm or inches."
        )
    return one.size / other.size


def _largest(lengths: pd.Series) -> float:
    """A length near the top of the range, which strong recruitment does not move, nor one wrong value."""
    return float(np.quantile(lengths.unique(), 0.8))


def _refuse_mixed_units(rows: pd.DataFrame, name: str) -> None:
    """Millimetres beside centimetres show as years of far longer fish, or as hauls of long fish in round numbers."""
    distinct = rows[["year", "haul", "length"]].drop_duplicates()
    yearly = distinct.groupby("year")["length"].agg([_largest, "nunique"])
    top = yearly["_largest"][yearly["nunique"] >= ENOUGH_VALUES]
    years = top.index[top > 1.5 * OTHER_UNIT * top.min()]
    by_haul = distinct.assign(is_round=distinct["length"] % (5 * TICKS) == 0).query("haul >= 0").groupby("haul")
    hauls = by_haul.agg(
        year=("year", "first"), top=("length", "max"), n=("length", "size"), is_round=("is_round", "all")
    )
    others = hauls["top"][~hauls["is_round"]].quantile(0.9)
    in_mm = hauls["is_round"] & (hauls["n"] >= 5) & (hauls["top"] > OTHER_UNIT * others)
    if len(years) or in_mm.any():
        raise InputError(
            f"{name}: Some lengths of {spans([*years, *hauls['year'][in_mm]])} are many times the others, as "
            "millimetres beside centimetres would be. Add a column `units` with each row's unit, or convert them."
        )


def _width(lengths: np.ndarray) -> int:
    """The widest spacing on which some lengths lie, or 0 if they are all one."""
    return int(np.gcd.reduce(np.diff(np.unique(lengths)), initial=0))


def _widths(rows: pd.DataFrame) -> tuple[int, pd.Series]:
    """That of a whole table; and of each year that has enough lengths to tell."""
    yearly = rows.groupby("year")["length"].unique()
    return _width(np.concatenate(yearly.tolist())), yearly[yearly.map(len) >= ENOUGH_VALUES].map(_width)


def classes_of(lengths: pd.DataFrame, ages: pd.DataFrame | None, length_step: float | None, unit: str) -> LengthClasses:
    """Without a `length_step`, the classes are the widest that any year was measured in."""
    whole, yearly = _widths(lengths)
    if ages is not None and yearly.empty:  # A few lengths may lie on a wide spacing by chance.
        whole = _width(np.append(lengths["length"].unique(), ages["length"]))
    recorded = int(np.lcm.reduce([whole or TICKS, *yearly]))
    low, high = int(lengths["length"].min()), int(lengths["length"].max())
    step = max(round(length_step * TICKS), 1) if length_step else recorded
    if step % recorded and step < 10 * recorded and len(yearly):
        raise InputError(
            f"The fish were measured in classes of {recorded / TICKS:g} {unit}".strip()
            + f", which `length_step: {length_step:g}` would split. Give a multiple of that width."
        )
    origin = 0 if length_step or step != whole else low % step
    first = low - (low - origin) % step
    n = (high - first) // step + 1
    limits.at_most(n, limits.LENGTH_CLASSES, "classes of length", "Set a wider `length_step`, or correct the lengths.")
    key_step, said = step, []
    if yearly.nunique() > 1:
        said.append(f"The lengths of {spans(yearly.index[yearly > yearly.min()])} are in wider classes than others.")
    if ages is not None:
        of_ages = int(np.lcm.reduce([1, *_widths(ages)[1]]))
        key_step = step if of_ages * 10 <= step else int(np.lcm(step, of_ages))
        if key_step > max(step, of_ages) or (origin and ((ages["length"] - origin) % step).any()):
            found = listing(f"{each / TICKS:g}" for each in np.unique(ages["length"])[:3])
            raise InputError(
                f"The lengths of the aged fish ({found}, ...) do not fit the classes of the measured fish, which have "
                f"a width of {step / TICKS:g} from {first / TICKS:g}. Set a `length_step` that suits both tables."
            )
        if key_step > step:
            said.append(
                f"The aged fish are in wider classes than the measured fish: {key_step / TICKS:g} {unit}".strip() + "."
            )
    width = f"{step / TICKS:g} {unit}".strip()
    check = ALIKE.passed(f"Lengths are in classes of width {width}, and no second unit shows.")
    if said:
        check = ALIKE.noted([*said, f"The results have classes of width {width}, and any key has the widest."])
    return LengthClasses(first, step, n, key_step, origin, unit, check)
