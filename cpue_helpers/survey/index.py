"""The design-based index of a stratified random survey."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from .. import limits
from ..errors import InputError, count, listing, spans
from ..preparing import geometry, labels, records
from ..result import Result

MIN_HAULS = 2  # that an allocation gives each stratum, so that its variance can be estimated


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurveyIndex(Result):
    """Totals by year, their parts by stratum, and Neyman's `allocation` of hauls for the next survey."""

    index: pd.DataFrame
    strata: pd.DataFrame
    allocation: pd.DataFrame
    effort_source: str
    _table, _figure = "index", "survey.index"


def _with_zeros(catches: pd.DataFrame, hauls: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Every listed haul with its summed catch, which is zero if the catch table does not mention it."""
    records.require(catches, ["haul", "catch"])
    records.require(hauls, ["haul"], "haul list")
    names = ["year", "haul"] if "year" in catches and "year" in hauls else ["haul"]
    ours, theirs = (pd.MultiIndex.from_frame(table[names].astype(object).map(labels.key)) for table in (hauls, catches))
    if ours.has_duplicates:
        raise InputError(
            f"The haul list repeats haul {listing(hauls['haul'][ours.duplicated()].unique())}. "
            "Each needs an id of its own; "
            "if ids restart each year, give both tables a year."
        )
    if ((at := ours.get_indexer(theirs)) < 0).any():
        raise InputError(
            f"Haul {listing(catches['haul'][at < 0].unique())} has a catch but is not in the haul list. "
            "Add it, or leave it out with `where`."
        )
    records.refuse_negative(records.numeric(catches["catch"]))
    note = (
        f"{count(len(hauls) - len(set(at)), 'haul')} of {len(hauls):,} are not in the catch table, and were given a "
        "catch of zero."
    )
    return hauls.assign(catch=np.bincount(at, catches["catch"], len(hauls))), [note]


def _densities(frame: pd.DataFrame) -> tuple[pd.DataFrame, str, list[str]]:
    source, warnings = "the effort column", []
    if "effort" not in frame and (swept := geometry.swept_area(frame)):
        frame, source = frame.assign(effort=swept[0]), f"net width (m) and {swept[1]}, as square kilometres"
    elif "effort" not in frame:
        frame, source = frame.assign(effort=1.0), "nowhere: catch is taken as a density"
        warnings.append(
            "There is no effort or net width, so catch is taken as a density. If there is one, name it under `columns`."
        )
    records.require(frame, ["catch"])
    effort = records.numeric(frame["effort"])
    # An empty haul has density zero whatever it swept, but zero effort marks a haul that was never made.
    frame = frame.assign(effort=effort.mask(effort.isna() & (frame["catch"] == 0), 1.0))
    frame, left_out = records.usable(frame, ["year", "stratum"], ["catch", "effort"], ["effort"])
    return frame.assign(density=frame["catch"] / frame["effort"]), source, warnings + left_out


def _borrowed_variance(table: pd.DataFrame) -> pd.Series:
    """For a single haul: its density squared, times the pooled squared CV of that year's strata, or of all years'."""
    freedom = (table["n"] - 1).where(table["mean_density"] > 0, 0)
    squares = (freedom * table["s2"] / table["mean_density"] ** 2).fillna(0)
    yearly = squares.groupby(table["year"]).transform("sum") / freedom.groupby(table["year"]).transform("sum")
    return yearly.fillna(squares.sum() / freedom.sum() if freedom.sum() else np.nan) * table["mean_density"] ** 2


def _year(table: pd.DataFrame) -> dict[str, float]:
    area, n = table["area"].sum(), table["n"].sum()
    total, variance = table["total"].sum(), table["variance"].sum(skipna=False)
    share = table["area"] / area
    population = share @ (table["s2"] * (1 - 1 / table["n"]) + (table["mean_density"] - total / area) ** 2)
    unstratified = area**2 * population / max(n - 1, 1) * (1 - np.nan_to_num(n / table["units"].sum(skipna=False)))
    cv = np.sqrt(variance) / total if total > 0 else np.nan
    df = (
        variance**2 / (table["variance"] ** 2 / np.maximum(table["n"] - 1, 1)).sum() if variance > 0 else np.inf
    )  # Satterthwaite
    se_log = np.sqrt(np.log1p(cv**2))
    margin = np.exp(special.stdtrit(df, 0.975) * se_log)
    row = {
        "total": total,
        "variance": variance,
        "cv": cv,
        "lower": total / margin,
        "upper": total * margin,
        "mean_density": total / area,
        "n": n,
    }
    row |= {"se_log": se_log, "df": df, "variance_no_fpc": table["variance_no_fpc"].sum(skipna=False)}
    return row | {"design_effect": variance / unstratified if unstratified > 0 else np.nan, "area": area}


def neyman(weights: np.ndarray, hauls: int) -> np.ndarray:
    """Whole hauls, at least two to a stratum, that minimize the sum of weight^2 / n; a weight is area x SD."""
    if hauls < MIN_HAULS * len(weights):
        raise InputError(f"`next_hauls` must be at least {MIN_HAULS * len(weights)}, two for each stratum.")
    n = np.full(len(weights), MIN_HAULS)
    for _ in range(hauls - n.sum()):
        n[np.argmax((weights**2 + 1e-300) / (n * (n + 1)))] += 1
    return n


def _allocation(table: pd.DataFrame, area: pd.Series, hauls: int | None) -> pd.DataFrame:
    """From each stratum's SD relative to its year's mean density, pooled over the last five surveys."""
    recent = table[table["year"].isin(table["year"].unique()[-5:])]
    yearly = recent.groupby("year")
    relative = recent["s2"] / (yearly["total"].transform("sum") / yearly["area"].transform("sum")) ** 2
    sd = np.sqrt(relative.groupby(recent["stratum"]).mean().reindex(area.index))
    sd = sd.fillna(sd.mean()).fillna(1)
    last = recent[recent["year"] == recent["year"].max()].set_index("stratum")["n"].reindex(area.index, fill_value=0)
    hauls = hauls or max(int(last.sum()), MIN_HAULS * len(area))
    limits.at_most(hauls, limits.REPLICATES, "hauls to allocate", "Set `next_hauls`.")
    found = pd.DataFrame(
        {"area": area, "relative_sd": sd, "last_hauls": last, "next_hauls": neyman((area * sd).to_numpy(), hauls)}
    )
    return found.rename_axis("stratum").reset_index()


def survey_index(
    frame: pd.DataFrame,
    strata: pd.DataFrame,
    *,
    hauls: pd.DataFrame | None = None,
    single_haul: str = "borrow",
    next_hauls: int | None = None,
) -> SurveyIndex:
    """Stratified totals from hauls with columns year, stratum, catch and effort (the area swept).

    `strata` has columns stratum and area, in the unit of effort; a column `units` brings in the finite-population
    correction. With a list of `hauls`, `frame` needs only haul and catch. A stratum with one haul borrows the year's
    pooled CV, adds no variance (`zero`), or is refused (`refuse`).
    """
    if single_haul not in ("borrow", "zero", "refuse"):
        raise InputError(f"`single_haul` must be borrow, zero or refuse; found {single_haul!r}.")
    area = records.sizes(strata, "stratum", "area", "strata")
    frame, warnings = (frame, []) if hauls is None else _with_zeros(frame, hauls)
    frame, source, notes = _densities(frame)
    grouped = frame["density"].groupby(
        [frame["year"].to_numpy(), records.place(frame["stratum"], area.index, "strata table")]
    )
    table = grouped.agg(n="size", mean_density="mean", s2="var").rename_axis(["year", "stratum"]).reset_index()
    at = table["stratum"].to_numpy()
    units = records.sizes(strata, "stratum", "units", "strata").to_numpy()[at] if "units" in strata else np.nan
    table = table.assign(stratum=area.index[at], area=area.to_numpy()[at], units=units)
    if (over := table["n"] > table["units"]).any():
        raise InputError(
            f"Stratum {listing(table['stratum'][over].unique())} has more hauls than units. "
            "Correct `units` in the strata table."
        )
    single = table["n"] == 1
    if single_haul == "refuse" and single.any():
        raise InputError(
            f"There is only one haul in {_named(table[single])}. Merge strata, or set `single_haul: borrow`."
        )
    table["s2"] = table["s2"].mask(single, 0 if single_haul == "zero" else _borrowed_variance(table))
    table["total"], table["variance_no_fpc"] = (
        table["area"] * table["mean_density"],
        table["area"] ** 2 * table["s2"] / table["n"],
    )
    table["variance"] = table["variance_no_fpc"] * (1 - (table["n"] / table["units"]).fillna(0))
    index = pd.DataFrame([{"year": year, **_year(rows)} for year, rows in table.groupby("year")])
    index["share_of_area"] = index.pop("area") / area.sum()
    warnings += [
        *notes,
        *_cautions(table, index, area, single_haul, hauls is None and bool((frame["catch"] > 0).all())),
    ]
    return SurveyIndex(
        index=index,
        strata=table,
        allocation=_allocation(table, area, next_hauls),
        effort_source=source,
        warnings=tuple(warnings),
    )


def _named(rows: pd.DataFrame) -> str:
    return "; ".join(f"stratum {listing(group['stratum'], 12)} in {year}" for year, group in rows.groupby("year"))


def _cautions(
    table: pd.DataFrame, index: pd.DataFrame, area: pd.Series, single_haul: str, no_zeros: bool
) -> Iterator[str]:
    if len(single := table[table["n"] == 1]):
        rule = (
            "They add no variance, which understates the error."
            if single_haul == "zero"
            else "Each borrows the year's pooled CV."
        )
        yield f"Strata with a single haul: {_named(single)}. {rule}"
    gaps: dict[str, list[int]] = {}
    for year, rows in table.groupby("year"):
        if len(absent := area.index.difference(rows["stratum"], sort=False)):
            gaps.setdefault(listing(absent, 40), []).append(int(str(year)))
    if gaps:
        where = "; ".join(f"{strata} in {spans(years)}" for strata, years in gaps.items())
        yield (
            f"Unsampled strata: {where}. Those totals cover as little as {index['share_of_area'].min():.0%} "
            "of the area. "
            "To compare years fairly, keep only the strata sampled in all of them."
        )
    if (empty := index["total"] == 0).any():
        yield f"Nothing was caught in {spans(index['year'][empty])}: the total is zero, and its error is unknown."
    if no_zeros:
        yield (
            "No haul has a zero catch. If empty hauls were left out of the table the totals are too high; "
            "list all hauls under `hauls`."
        )
