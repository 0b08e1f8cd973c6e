"""From a survey's rows to one density for each haul, in the unit of the strata's areas."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import tables
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, count, spans
from cpue_helpers.data import geometry, units
from cpue_helpers.data.preparing import merging
from cpue_helpers.data.preparing import restarts as haul_numbers
from cpue_helpers.data.reading import Column, headers, layout
from cpue_helpers.data.reading.options import Kind
from cpue_helpers.data.records import origin_of
from cpue_helpers.data.selection import Selection
from cpue_helpers.methods.common import recording
from cpue_helpers.methods.common.call import CATCH, YEAR, Call
from cpue_helpers.methods.common.composition import caught, modelled

from .settings import ConversionKeys

LONGEST_KM, WIDEST_M, LARGEST_KM2 = 30, 300, 2  # beyond any survey's tow
USUAL_M = 140  # Few surveys' doors are typically further apart, so a width without a unit is then in doubt.

_NO_AREA = re.compile(r"(?<![a-z])((gill)?net|trap|pot|hook)([ _-](night|day|hour|set|lift))?s?$", re.IGNORECASE)

ONE_ROW = Check("hauls repeated", "Each haul counts once.")
UNITS = Check(
    "units in doubt",
    "The area swept and the strata's areas are in one unit.",
    "Give each with `units`, as in `units: {effort: ha, area: km2}`.",
)


@dataclass(frozen=True, eq=False)
class Hauls:
    """The hauls `used`, with their density; all that were `given`; and where their effort came from."""

    used: pd.DataFrame
    given: pd.DataFrame
    source: str
    listed: bool  # whether a list of hauls restored the zeros
    catch_unit: str
    checks: list[Check]
    per: str = ""  # one unit of an effort that is not an area, such as "net"


def _columns(names: Sequence[object]) -> list[Column]:
    """The columns to read from a table with these names: effort, or else the first set that gives the area swept."""

    def has(name: str) -> bool:
        return bool(headers.matches(name, list(map(str, names))))

    ways = [("distance",), geometry.POSITIONS, ("hours", *geometry.MOTION[: 4 if has("current_speed") else 1])]
    swept = ["effort"] if has("effort") else ["effort", "width", *next((w for w in ways if all(map(has, w))), ways[-1])]
    kinds: dict[str, Kind] = {"effort": "number", **dict.fromkeys(geometry.POSITIONS, "degrees")}
    found = [
        CATCH,
        YEAR,
        Column("stratum", "label"),
        Column("vessel", "label", "extra"),
        Column("haul", "key", "extra"),
    ]
    return found + [Column(name, kinds.get(name, "amount"), "optional", gaps=True) for name in swept]


def tables_of(call: Call[Any]) -> tuple[Selection, Selection]:
    """The hauls, and the strata."""
    columns = _columns([] if call.records is None else [*call.records, *origin_of(call.records).faults])
    if conversion := call.settings.conversion:
        if conversion.by in ("year", "stratum", "catch", "effort"):
            raise InputError(f"`conversion` cannot be by {conversion.by}. Name the column of the ships or gears.")
        columns = [Column(conversion.by, "label"), *(each for each in columns if each.name != conversion.by)]
    own = {column.name for column in columns}
    records = call.select(*columns, *(each for each in modelled.columns(call.settings) if each.name not in own))
    if call.settings.has("lengths"):
        caught.with_numbers(call, records)
    sizes = [Column("area", gaps=True, aliases=("size",)), Column("units", need="optional", gaps=True)]
    return records, call.table("strata", [Column("stratum", "label"), *sizes])


def prepare(records: Selection, area_unit: str, conversion: ConversionKeys | None = None) -> Hauls:
    tables.require(records.frame, ["catch", "year", "stratum"])
    tables.refuse_negative(tables.numeric(records.frame["catch"]))
    catch_unit = records.units.get("catch", "").replace(" per ", "/").partition("/")[0]
    frame, source, checks, swept = _with_effort(records, area_unit)
    frame, repeats, summed = _one_row_each(frame, records)
    if swept is None:  # The audit quotes efforts as they are in the file.
        records.take_as(frame.drop(columns="effort").join(records.frame.filter(["effort"])), summed)
    else:
        records.take_as(frame, summed)
    groups = ["year", "stratum", *([conversion.by] if conversion else [])]
    used = records.usable(_with_empty_hauls(frame), groups, ["catch", "effort"], ["effort"])
    used = used.assign(density=used["catch"] / used["effort"])
    if swept is not None:
        checks += _tows(frame.loc[used.index], swept[used.index], records)
    checks += [*records.checks, repeats, *_without_effort(frame, used)]
    per = _unit_if_no_area(records) if swept is None else ""
    return Hauls(used, frame, source, records.origin.zeros_restored, catch_unit, checks, per)


def _unit_if_no_area(records: Selection) -> str:
    """One unit of effort, in words; or nothing, if effort is an area. Whole numbers without a unit are taken not to be
    areas."""
    frame, header = records.frame, records.header("effort")
    of_density = records.units.get("catch", "").replace(" per ", "/").partition("/")[2]
    if written := records.units.get("effort", "") if "effort" in frame else of_density:
        return "" if getattr(units.parse(written), "measures", "") == "area" else _singular(written)
    if "effort" not in frame:
        return "haul"
    if named := _NO_AREA.search(header):
        return _singular(named[0].replace("_", " ").lower())
    is_count = not (tables.numeric(frame["effort"]) % 1).any() and not re.search("area|swept", header, re.IGNORECASE)
    return "unit of effort" if is_count else ""


def _singular(unit: str) -> str:
    """A net for nets, but 100 hooks as they are."""
    return unit if re.search(r"\d|/", unit) else re.sub(r"(?<=[a-z]{2}[^s])s$", "", unit)


def _with_effort(records: Selection, area_unit: str) -> tuple[pd.DataFrame, str, list[Check], pd.Series | None]:
    """Effort as the area swept, in the strata's unit if both are known; and in km², if it came from the tows."""
    frame, checks, written, km2 = records.frame, [], records.units.get("effort", ""), None
    if "effort" in frame:
        effort, source = tables.numeric(frame["effort"]), "the effort column"
    elif swept := geometry.swept_area(frame, records.units):
        effort, source, written = swept[0], f"net width and {swept[1]}", "km2"
        km2 = effort
    else:
        effort, source = pd.Series(1.0, frame.index), ""
        written = records.units.get("catch", "").replace(" per ", "/").partition("/")[2]
        checks.append(recording.no_effort(records, "There is no effort or net width, so catch is taken as a density."))
    factor, check = _conversion(written, area_unit, effort if "effort" in frame else None)
    return frame.assign(effort=effort * factor), source, [*checks, check], km2


def _conversion(of_effort: str, of_area: str, effort: pd.Series | None) -> tuple[float, Check]:
    """What turns the effort into the unit of the strata's areas, and how sure that is."""
    swept, area = units.parse(of_effort), units.parse(of_area)
    if area and area.measures == "area" and swept and swept.measures == "area":
        return swept.size / area.size, UNITS.passed(f"Hauls are in {swept.name} and strata in {area.name}.")
    if of_effort and not (swept and swept.measures == "area"):
        return 1, UNITS.noted(
            f"Effort is in {of_effort!r}, which is not an area, so the totals are only a relative index."
        )
    if of_area and not (area and area.measures == "area"):
        return 1, UNITS.flagged(f"The strata's areas are in {of_area!r}, which is not a known unit of area.")
    if swept and swept.name != "km²":
        return 1, UNITS.flagged(
            f"Hauls are in {swept.name}. The strata's areas give no unit, and are taken as the same."
        )
    if area and effort is not None and (typical := effort.median() * area.size) > LARGEST_KM2:
        return 1, UNITS.flagged(
            f"Effort has no unit. In the strata's {area.name}, a haul would sweep {typical:,.3g} km²."
        )
    taken = (swept or area or units.Unit("one unit", "", 1)).name
    return 1, UNITS.not_made(f"A unit is not given, so hauls and strata are both taken to be in {taken}.")


def _tows(frame: pd.DataFrame, swept: pd.Series, records: Selection) -> list[Check]:
    """A tow of 2,500 km is one of 2,500 m. If most of a year's are impossible, a unit that was assumed is refused."""
    width = units.converted(frame, records.units, "width", "m")
    length = 1000 * swept / width
    check = Check("impossible tows", "Width is in metres and distance in kilometres, unless a unit says otherwise.")
    role = "distance" if "distance" in frame else "hours"
    for values, limit, what, column, unit in (
        (length, LONGEST_KM, "km long", role, "m" if role == "distance" else "min"),
        (width, WIDEST_M, "m wide", "width", "dm"),
        (1 / width, 2, "times narrower than a metre", "width", "km"),
    ):
        over = values > limit
        if not over.any():
            continue
        evidence = f"{count(int(over.sum()), 'tow')} would be typically {values[over].median():,.0f} {what}."
        share = over[values.notna()].groupby(frame["year"]).mean()
        if (share > 0.5).any() and column in frame and column not in records.units:
            raise InputError(
                f"{evidence} They are most of the tows in {spans(share.index[share > 0.5])}. Give the unit, as in "
                f"`units: {{{column}: {unit}}}`; or if it differs between years, convert it with `derive`."
            )
        years = () if (share > 0).all() else share.index[share > 0]
        return [replace(check, remedy="Correct them.").flagged(evidence, years)]
    if "width" not in records.units and width.median() > USUAL_M:
        advice = "Say which it is, with `units: {width: m}` or `units: {width: dm}`."
        evidence = f"The width has no unit, and is typically {width.median():,.0f}. "
        evidence += "It is taken as metres between the doors, but may be decimetres between the wings."
        return [replace(UNITS, remedy=advice).flagged(evidence)]
    return [check.passed(f"A typical tow is {length.median():.2g} km long and {width.median():.2g} m wide.")]


def _one_row_each(frame: pd.DataFrame, records: Selection) -> tuple[pd.DataFrame, Check, pd.DataFrame | None]:
    """Rows that share a year and haul are one haul, unless they differ in vessel, stratum or effort.

    Last come the rows that were summed, for the audit.
    """
    parts = [name for name in records.roles.having("part of a haul") if frame[name].nunique() > 1]
    if "haul" not in frame:
        check = replace(ONE_ROW, remedy="If a haul has several rows, name `haul` under `columns`.")
        if not all(records.roles.has(name, "species") for name in parts):
            return frame, check.flagged(f"Each row is taken as a haul, but the table has a column {parts[0]!r}."), None
        return frame, check.not_made("There is no haul column, so each row is taken as a haul."), None
    key = [name for name in ("year", "haul", "vessel") if name in frame]
    repeated = frame.duplicated(key, keep=False) & frame["haul"].notna()
    if not repeated.any():
        return frame, ONE_ROW.passed("No haul has more than one row."), None
    rows = frame[repeated]
    restarts = rows.groupby(key, observed=True, dropna=False)["stratum"].nunique().max() > 1
    if restarts and not parts:
        why = "A year's haul numbers recur in several strata, so each row is taken as a haul."
        return frame, ONE_ROW.not_made(why), None
    key.append("stratum")
    apart = rows.groupby(key, observed=True, dropna=False)["effort"].transform("nunique") > 1
    same = rows.groupby([*(rows[name] for name in key), rows["effort"].where(apart, 0)], observed=True, dropna=False)
    summed = {"catch": same["catch"].transform("sum", skipna=False), "effort": same["effort"].transform("max")}
    if "number" in records.wanted and "number" in frame:
        summed["number"] = same["number"].transform("sum", skipna=False)
    hauls = frame.assign(**{name: frame[name].astype(float).mask(repeated, values) for name, values in summed.items()})
    check = _repeats(rows, apart & (not restarts), same.ngroups, bool(parts))
    found = None if apart.any() else _restart(frame.dropna(subset="haul"), key, records)
    first = pd.Index(rows.index.to_series().groupby(same.ngroup()).transform("first"))
    twice = layout.duplicated(records.frame.loc[rows.index]) & (records.origin.duplicates != 0)
    added = merging.summed_rows(first, rows, twice)
    return hauls.drop(rows.index[same.cumcount() > 0]), found if found and found.fixes else check, added


def _restart(frame: pd.DataFrame, key: list[str], records: Selection) -> Check | None:
    """Whether some column, such as the cruise, shows that the rows of one `key` are several hauls."""
    haul = frame.groupby(key, observed=True, dropna=False).ngroup().to_numpy()
    others = frame.drop(columns=[*key, "catch", "effort"])
    columns = {"haul": records.header("haul")} | records.origin.recipe.columns
    return haul_numbers.review(haul, np.zeros(len(haul), int), others, frame["effort"], columns, False)


def _repeats(rows: pd.DataFrame, apart: pd.Series, n: int, explained: bool) -> Check:
    """What to say of the `rows` that were summed into n hauls. Those `apart` were not, as their efforts differ."""
    check = replace(
        ONE_ROW,
        remedy="If they are several hauls, give all the columns that identify a haul: `columns: {haul: [ship, haul]}`.",
    )
    if apart.any():
        evidence = f"{count(int(apart.sum()), 'row')} share a year and haul but differ in effort, and were not summed."
        return check.flagged(evidence, rows["year"][apart].dropna().unique())
    years = rows["year"].dropna().unique()
    evidence = f"In {spans(years)}, {count(n, 'haul')} have several rows. Each haul's catches were summed."
    if explained:
        return ONE_ROW.noted(evidence, years)
    return check.flagged(f"{evidence} No column such as sex or species shows why a haul would be split.", years)


def _with_empty_hauls(frame: pd.DataFrame) -> pd.DataFrame:
    """An empty haul has density zero whatever it swept. But to keep it while dropping full ones would be biased."""
    unknown = frame["effort"].isna()
    lost = frame["year"].isin(frame["year"][unknown & (frame["catch"] > 0)])
    return frame.assign(
        effort=frame["effort"].mask(
            unknown & ~lost & (frame["catch"] == 0), np.nan_to_num(frame["effort"].median(), nan=1)
        )
    )


def _without_effort(given: pd.DataFrame, used: pd.DataFrame) -> list[Check]:
    dropped = given[given["effort"].isna() & (given["catch"] == 0) & ~given.index.isin(used.index)].dropna(
        subset="year"
    )
    check = Check("hauls without effort", "Hauls that lack their effort are like the others.")
    evidence = (
        f"In {spans(dropped['year'])}, hauls without effort were left out whatever they caught, "
        "since keeping only the empty ones would bias the total."
    )
    return [check.noted(evidence, dropped["year"].unique())] if len(dropped) else []
