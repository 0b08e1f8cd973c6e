"""From a survey's rows to one density for each haul, in the unit of the strata's areas."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..checks import Check, recording
from ..errors import InputError, count, listing, spans
from ..preparing import geometry, labels, records, units
from ..preparing.naming import by_role

ROLES = ("year", "date", "stratum", "haul", "vessel", "catch", "effort", *geometry.SWEPT)
PARTS = ("sex", "species", "length", "age", "stage", "maturity", "category")  # by which a haul's catch gets split
LONGEST_KM, WIDEST_M, LARGEST_KM2 = 30, 100, 2  # beyond any survey's tow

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
    notes: list[str]


def prepare(frame: pd.DataFrame, haul_list: pd.DataFrame | None, area_unit: str) -> Hauls:
    frame, notes = by_role(frame if frame.index.is_unique else frame.reset_index(drop=True), ROLES), list[str]()
    records.require(frame, ["catch"])
    records.refuse_negative(records.numeric(frame["catch"]))
    catch_unit = units.label(frame, "catch").replace(" per ", "/").partition("/")[0]
    doubts, listed = recording.inherited(frame), haul_list is not None or frame.attrs.get("zeros_restored", False)
    if haul_list is not None:
        frame, notes = _with_zeros(frame, by_role(haul_list, ROLES))
    records.require(frame := records.dated(frame), ["year", "stratum"])
    frame, source, checks = _with_effort(frame, area_unit)
    frame, repeats = _one_row_each(frame)
    used, left_out = records.usable(_with_empty_hauls(frame), ["year", "stratum"], ["catch", "effort"], ["effort"])
    used = used.assign(density=used["catch"] / used["effort"])
    checks += [*doubts, repeats, *_without_effort(frame, used)]
    return Hauls(used, frame, source, listed, catch_unit, checks, notes + left_out)


def _with_zeros(catches: pd.DataFrame, hauls: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Every listed haul with its summed catch, which is zero if the catch table does not mention it."""
    records.require(catches, ["haul"])
    records.require(hauls, ["haul"], "haul list")
    names = ["year", "haul"] if "year" in catches and "year" in hauls else ["haul"]
    ours, theirs = (pd.MultiIndex.from_frame(table[names].astype(object).map(labels.key)) for table in (hauls, catches))
    if ours.has_duplicates:
        raise InputError(
            f"The haul list repeats haul {listing(hauls['haul'][ours.duplicated()].unique())}. "
            "Each needs an id of its own; if ids restart each year, give both tables a year."
        )
    listed = (at := ours.get_indexer(theirs)) >= 0
    lost = f"Haul {listing(catches['haul'][~listed].unique())} has a catch but is not in the haul list"
    if not listed.any():
        raise InputError(f"{lost}, nor is any other. Check that both tables spell the id alike.")
    notes = [] if listed.all() else [f"{lost}, so it was left out."]
    empty = count(len(hauls) - len(set(at[listed])), "haul")
    notes.append(f"{empty} of {len(hauls):,} are not in the catch table, and were given a catch of zero.")
    whole = hauls.assign(catch=np.bincount(at[listed], catches["catch"][listed], len(hauls)))
    return whole if whole.index.is_unique else whole.reset_index(drop=True), notes


def _with_effort(frame: pd.DataFrame, area_unit: str) -> tuple[pd.DataFrame, str, list[Check]]:
    """Effort as the area swept, in the strata's unit if both units are known."""
    checks, written = [], units.label(frame, "effort")
    if "effort" in frame:
        effort, source = records.numeric(frame["effort"]), "the effort column"
    elif swept := geometry.swept_area(frame):
        effort, source, written = swept[0], f"net width and {swept[1]}", "km2"
        checks += _tows(frame, effort)
    else:
        effort, source = pd.Series(1.0, frame.index), "nowhere: catch is taken as a density"
        written = units.label(frame, "catch").replace(" per ", "/").partition("/")[2]
        checks.append(recording.no_effort(frame, "There is no effort or net width, so catch is taken as a density."))
    factor, check = _conversion(written, area_unit, effort if "effort" in frame else None)
    return frame.assign(effort=effort * factor), source, [*checks, check]


def _conversion(of_effort: str, of_area: str, effort: pd.Series | None) -> tuple[float, Check]:
    """What turns the effort into the unit of the strata's areas, and how sure that is."""
    swept, area = units.parse(of_effort), units.parse(of_area)
    if area and area.measures == "area" and swept and swept.measures == "area":
        return swept.size / area.size, UNITS.passed(f"Hauls are in {swept.name} and strata in {area.name}.")
    if of_effort and not (swept and swept.measures == "area"):
        return 1, UNITS.noted(f"Effort is in {of_effort!r}, which is no area, so the totals are only a relative index.")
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


def _tows(frame: pd.DataFrame, swept: pd.Series) -> list[Check]:
    """A tow of 2,500 km is one of 2,500 m."""
    width = units.converted(frame, "width", "m")
    length = 1000 * swept / width
    check = Check("impossible tows", "Width is in metres and distance in kilometres, unless a unit says otherwise.")
    role = "distance" if "distance" in frame else "hours"
    for values, limit, what, remedy in (
        (length, LONGEST_KM, "km long", f"`units: {{{role}: {'m' if role == 'distance' else 'min'}}}`"),
        (width, WIDEST_M, "m wide", "`units: {width: dm}`"),
        (1 / width, 2, "times narrower than a metre", "`units: {width: km}`"),
    ):
        if (over := values > limit).any():
            evidence = f"{count(int(over.sum()), 'tow')} would be typically {values[over].median():,.0f} {what}."
            found = Check(check.name, check.assumption, f"Correct them, or give the unit, as in {remedy}.")
            return [found.flagged(evidence, pd.to_numeric(frame["year"][over], errors="coerce").dropna().unique())]
    return [check.passed(f"A typical tow is {length.median():.2g} km long and {width.median():.2g} m wide.")]


def _one_row_each(frame: pd.DataFrame) -> tuple[pd.DataFrame, Check]:
    """Rows that share a year and haul are one haul, unless they differ in vessel, stratum or effort."""
    names = {str(name).casefold() for name in frame.attrs.get("headers", frame.columns)}
    parts = [name for name in PARTS if name in names and (name not in frame or frame[name].nunique() > 1)]
    if "haul" not in frame:
        check = replace(ONE_ROW, remedy="If a haul has several rows, name `haul` under `columns`.")
        if set(parts) - {"species"}:
            return frame, check.flagged(f"Each row is taken as a haul, but the table has a column {parts[0]!r}.")
        return frame, check.not_made("There is no haul column, so each row is taken as a haul.")
    key = [name for name in ("year", "haul", "vessel") if name in frame]
    repeated = frame.duplicated(key, keep=False) & frame["haul"].notna()
    if not repeated.any():
        return frame, ONE_ROW.passed("No haul has more than one row.")
    rows = frame[repeated]
    restarts = rows.groupby(key, observed=True, dropna=False)["stratum"].nunique().max() > 1
    if restarts and not parts:
        return frame, ONE_ROW.not_made("A year's haul numbers recur in several strata, so each row is taken as a haul.")
    key.append("stratum")
    apart = rows.groupby(key, observed=True, dropna=False)["effort"].transform("nunique") > 1
    same = rows.groupby([*(rows[name] for name in key), rows["effort"].where(apart, 0)], observed=True, dropna=False)
    summed = {"catch": same["catch"].transform("sum", skipna=False), "effort": same["effort"].transform("max")}
    hauls = frame.assign(**{name: frame[name].astype(float).mask(repeated, values) for name, values in summed.items()})
    return hauls.drop(rows.index[same.cumcount() > 0]), _repeats(
        rows, apart & (not restarts), same.ngroups, bool(parts)
    )


def _repeats(rows: pd.DataFrame, apart: pd.Series, n: int, explained: bool) -> Check:
    """What to say of the `rows` that were summed into n hauls. Those `apart` were not, as their efforts differ."""
    check = replace(ONE_ROW, remedy="If they are several hauls, make the id whole: `columns: {haul: [ship, haul]}`.")
    if apart.any():
        evidence = f"{count(int(apart.sum()), 'row')} share a year and haul but differ in effort, and were not summed."
        return check.flagged(evidence, rows["year"][apart].dropna().unique())
    twice, years = rows.duplicated() & (rows["catch"] > 0), rows["year"].dropna().unique()
    if twice.any() and rows.attrs.get("duplicates", True):
        return replace(ONE_ROW, remedy="If they were entered twice, set `read: {duplicates: drop}`.").flagged(
            f"{count(int(twice.sum()), 'row')} repeat another of the same haul exactly, and were added to it.",
            rows["year"][twice].dropna().unique(),
        )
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
