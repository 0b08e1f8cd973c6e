"""The design-based index of a stratified random survey."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core import limits, tables
from cpue_helpers.core.checks import flag_column, qualification
from cpue_helpers.core.errors import InputError, count, listing, percent, spans
from cpue_helpers.core.trend import Trend
from cpue_helpers.core.yardstick import Yardstick
from cpue_helpers.data.privacy import Screen
from cpue_helpers.methods.common.call import Call, run
from cpue_helpers.methods.common.result import Result

from . import checks
from . import hauls as haul_tables
from .settings import SurveyKeys

MIN_HAULS = 2  # that an allocation gives each stratum, so that its variance can be estimated


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurveyIndex(Result):
    """Totals by year, their parts by stratum, and Neyman's `allocation` of hauls for the next survey."""

    index: pd.DataFrame
    strata: pd.DataFrame
    allocation: pd.DataFrame
    effort_source: str
    unit: str  # of the catch and the totals, if known
    title, _table, has_records, _paper_at = "Survey index", "index", True, "paper.write"
    _columns = ("year", "total", "cv", "lower", "upper", "mean_density", "n", "design_effect", "share_of_area", "flag")

    @property
    def description(self) -> str:
        hauls, strata = (
            count(int(self.index["n"].sum()), "haul"),
            count(self.strata["stratum"].nunique(), "stratum", "strata"),
        )
        unit = {"t": "tonnes"}.get(self.readable[1], self.readable[1])
        text = f"The survey made {hauls} in {strata}, in {spans(self.index['year'], 99)}. {self.remarks['effort']}"
        return f"{text} Totals are given in {unit}." if unit else text

    @property
    def estimates_shown(self) -> pd.DataFrame:
        return self.readable[0]

    @property
    def units(self) -> dict[str, str]:
        return super().units | {"total": self.readable[1]}

    @property
    def yearly(self) -> pd.DataFrame:
        return self.index.rename(columns={"total": "index"})

    def _rows_by_time(self) -> pd.DataFrame:
        return self.used["data"].kept

    def _screened_fields(self, screen: Screen) -> dict[str, Any]:
        by_stratum = {name: screen.table(getattr(self, name), ["stratum"]) for name in ("strata", "allocation")}
        return by_stratum | {"index": self.index[~self.index["year"].isin(screen.thin)]}

    @property
    def readable(self) -> tuple[pd.DataFrame, str]:
        """The index with its totals and limits in a unit that keeps them short, and that unit."""
        scale, unit = _scale(self.index["total"].max(), self.unit)
        return self.index.assign(**{name: self.index[name] / scale for name in ("total", "lower", "upper")}), unit

    @property
    def remarks(self) -> dict[str, str]:
        remarks = {"effort": f"The area swept was taken from {self.effort_source}.", "correction": "", "design": ""}
        if (saved := 1 - self.index["variance"] / self.index["variance_no_fpc"]).max() > 0:
            remarks["correction"] = (
                f"The finite-population correction lowers the variance by {saved.mean():.1%}; the file has it both "
                "ways."
            )
        if self.index["design_effect"].notna().any():
            remarks["design"] = f"The median design effect is {self.index['design_effect'].median():.2f}."
        return remarks

    @cached_property
    def trend(self) -> Trend | None:
        """Over the same strata in every year."""
        own = "common_" if len(self.index) and np.ptp(self.index["share_of_area"]) > 1e-9 else ""
        if len(rows := self.index[self.index[f"{own}total"] > 0]) < 2:
            return None
        logs, errors = np.log(rows[f"{own}total"].to_numpy()), np.diag(rows[f"{own}se_log"] ** 2)
        subject = "The survey's total" + (" over the strata that every year sampled" if own else "")
        return Trend(Yardstick(rows["year"].to_numpy(), logs, errors), subject)

    @property
    def finding(self) -> str:
        return self._lead + self.ends_in_words

    @property
    def ends_in_words(self) -> str:
        first, last = self.index.iloc[0], self.index.iloc[-1]
        text = f"The survey's total in {last['year']} is {_amount(last['total'], self.unit)}"
        text += f" (CV {last['cv']:.0%})." if np.isfinite(last["cv"]) else "."
        totals = self.strata.pivot(index="stratum", columns="year", values="total")[[first["year"], last["year"]]]
        before, now = totals.dropna().sum()
        if len(self.index) > 1 and before > 0:
            same = totals.notna().nunique(axis="columns").max() == 1
            opening = "That is" if same else "Over the strata that both years sampled, it is"
            text += f" {opening} {percent(now / before)} of the total in {first['year']}."
        return text + qualification(self.review, [first["year"], last["year"]])


def _scale(total: float, unit: str) -> tuple[float, str]:
    """Tonnes for what would be a long row of kilograms, and millions for a long row of anything else."""
    if unit.casefold() == "kg" and total >= 1e5:
        return 1e3, "t"
    return (1e6, f"million {unit or 'units of catch'}") if total >= 1e7 else (1.0, unit)


def _amount(total: float, unit: str) -> str:
    """To three digits."""
    scale, unit = _scale(total, unit)
    return f"{float(f'{total / scale:.3g}'):,.10g} {unit or 'units of catch'}"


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
    frame: Any,
    strata: Any = None,
    *,
    hauls: Any = None,
    single_haul: str = "borrow",
    next_hauls: int | None = None,
    **keys: Any,
) -> SurveyIndex:
    """Stratified totals, from a survey's design alone.

    Parameters
    ----------
    frame : hauls with columns year, stratum, catch, and effort (the area swept) or width and distance. Rows that share
        a year and `haul` are summed.
    strata : columns stratum and area, in the unit of effort unless both units are known. A column `units` brings in
        the finite-population correction.
    hauls : a list of all hauls, those that caught nothing too. `frame` then needs only haul and catch.
    single_haul : a stratum with one haul may "borrow" the year's pooled CV, add "zero" variance, or "refuse".
    next_hauls : how many to allocate; by default as many as in the last survey.
    **keys : any other key of a study's section, such as `where`; and `quiet`, to raise no warning.

    Examples
    --------
    >>> survey = cpue.survey_index("simulated_survey", "simulated_strata")
    >>> bool((survey.index["cv"] < 0.5).all())
    True
    """
    return run(_survey_index, SurveyKeys, locals())


def _survey_index(call: Call[SurveyKeys]) -> SurveyIndex:
    single_haul, next_hauls = call.settings.single_haul, call.settings.next_hauls
    records, listed = haul_tables.tables_of(call)
    strata, area = listed.frame, tables.sizes(listed.frame, "stratum", "area", "strata")
    tows = haul_tables.prepare(records, listed.units.get("area", ""))
    table = _by_stratum(tows.used, strata, area, single_haul)
    index = _by_year(table, area)
    with np.errstate(divide="ignore"):
        logs, errors = np.log(index["total"].to_numpy()), np.diag(index["se_log"].fillna(0) ** 2)
    yardstick = Yardstick(index["year"].to_numpy(), logs, errors)
    review = tuple(checks.review(tows, table, index, area, single_haul, yardstick))
    return SurveyIndex(
        index=index.assign(flag=flag_column(review, index["year"])),
        strata=table.drop(columns="top_density"),
        allocation=_allocation(table, area, next_hauls),
        effort_source=tows.source,
        unit=tows.catch_unit,
        review=review,
        yardstick=yardstick,
        call=call,
    )


def _by_stratum(hauls: pd.DataFrame, strata: pd.DataFrame, area: pd.Series, single_haul: str) -> pd.DataFrame:
    place = tables.place(hauls["stratum"], area.index, "strata table")
    grouped = hauls["density"].groupby([hauls["year"].to_numpy(), place])
    table = grouped.agg(n="size", mean_density="mean", s2="var", top_density="max")
    table = table.rename_axis(["year", "stratum"]).reset_index()
    at = table["stratum"].to_numpy()
    possible = tables.sizes(strata, "stratum", "units", "strata").to_numpy()[at] if "units" in strata else np.nan
    table = table.assign(stratum=area.index[at], area=area.to_numpy()[at], units=possible)
    if (over := table["n"] > table["units"]).any():
        raise InputError(
            f"Stratum {listing(table['stratum'][over].unique())} has more hauls than units. "
            "Correct `units` in the strata table."
        )
    single = table["n"] == 1
    if single_haul == "refuse" and single.any():
        raise InputError(
            f"There is only one haul in {checks.named(table[single])}. Merge strata, or set `single_haul: borrow`."
        )
    table["s2"] = table["s2"].mask(single, 0 if single_haul == "zero" else _borrowed_variance(table))
    table["total"], table["variance_no_fpc"] = (
        table["area"] * table["mean_density"],
        table["area"] ** 2 * table["s2"] / table["n"],
    )
    table["variance"] = table["variance_no_fpc"] * (1 - (table["n"] / table["units"]).fillna(0))
    return table


def _by_year(table: pd.DataFrame, area: pd.Series) -> pd.DataFrame:
    """Each year's total; and its `common` total, over the strata that every year sampled."""

    def totals(rows: pd.DataFrame) -> pd.DataFrame:
        found = pd.DataFrame([{"year": year, **_year(each)} for year, each in rows.groupby("year")])
        return found.assign(share_of_area=found["area"] / area.sum()).drop(columns="area")

    index = totals(table)
    always = table[table.groupby("stratum")["year"].transform("size") == len(index)]
    common = index if len(always) == len(table) else totals(always) if len(always) else index * np.nan
    return index.assign(
        common_total=common["total"], common_se_log=common["se_log"], common_share=common["share_of_area"]
    )
