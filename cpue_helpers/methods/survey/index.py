"""The design-based index of a stratified random survey."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import limits, tables
from cpue_helpers.core.checks import flag_column, flag_names, qualification
from cpue_helpers.core.errors import InputError, count, listing, percent, spans
from cpue_helpers.core.words import significant
from cpue_helpers.data.auditing.table import Scope
from cpue_helpers.data.privacy import OPEN
from cpue_helpers.methods.common import age_files, table_units
from cpue_helpers.methods.common.call import Call, run
from cpue_helpers.methods.common.composition.catches import catches_of
from cpue_helpers.methods.common.result import Result

from . import checks, composition_exports, totals
from . import hauls as haul_tables
from .composition import Composition, Numbers, SurveyDesign, estimate
from .conversion import Conversion
from .settings import SurveyKeys

MIN_HAULS = 2  # that an allocation gives each stratum, so that its variance can be estimated


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurveyIndex(Result):
    """Totals by year, their parts by stratum, and Neyman's `allocation` of hauls for the next survey.

    `index` has each year's total over the strata that it sampled. `yearly` has the values that can be compared between
    years, which the trend, the exports and comparisons with other indices take.
    """

    index: pd.DataFrame
    comparable: totals.Comparable
    strata: pd.DataFrame
    allocation: pd.DataFrame
    effort_source: str  # where the area swept came from, or "" if there is none
    unit: str  # of the catch and the totals, if known
    per: str = ""  # one unit of effort, if effort is not an area. Sentences then give the mean, and not the total
    conversion: Conversion | None = None  # between ships, with its table of `factors`
    composition: Composition | None = None  # if fish were measured
    title, _table, has_records = "Survey index", "index", True

    @property
    def _columns(self) -> list[str]:  # type: ignore[override]
        amounts = ["mean", "cv", "lower", "upper"] if self.per else ["total", "cv", "lower", "upper", "mean_density"]
        return ["year", *amounts, "n", "design_effect", "share_of_area", "flag"]

    @property
    def measure(self) -> str:
        """The quantity that sentences and figures give: "total", or "stratified mean" if effort is not an area."""
        return "stratified mean" if self.per else "total"

    @property
    def mean_unit(self) -> str:
        """The unit of the stratified mean, such as "kg per net"."""
        return f"{self.unit or 'catch'} per {self.per}"

    @property
    def description(self) -> str:
        """Sentences on the hauls, strata, years and units of the survey."""
        hauls, strata = (
            count(int(self.index["n"].sum()), "haul"),
            count(self.strata["stratum"].nunique(), "stratum", "strata"),
        )
        unit = {"t": "tonnes"}.get(self.readable[1], self.readable[1])
        text = f"The survey made {hauls} in {strata}, in {spans(self.index['year'], 99)}. {self.remarks['effort']}"
        text += f" {self.conversion.sentence}" if self.conversion else ""
        if self.per:
            return f"{text} The mean {self.mean_unit} weights each stratum by its area."
        return f"{text} Totals are given in {unit}. {self.remarks['files']}".strip() if unit else text

    def _numbers(self, name: str) -> Numbers | None:
        return self.composition.numbers.get(name) if self.composition else None

    @property
    def at_length(self) -> pd.DataFrame | None:
        """The number of fish in each year and length class, with 95% confidence intervals; or None, without
        `lengths`."""
        return getattr(self._numbers("length"), "table", None)

    @property
    def at_age(self) -> pd.DataFrame | None:
        """The number of fish in each year and age, with 95% confidence intervals; or None, without `ages`."""
        return getattr(self._numbers("age"), "table", None)

    @property
    def at_length_by_sex(self) -> pd.DataFrame | None:
        """The number of fish in each year, sex and length class; or None, if the fish were not sexed."""
        return getattr(self._numbers("length"), "by_sex", None)

    @property
    def at_age_by_sex(self) -> pd.DataFrame | None:
        """The number of fish in each year, sex and age; or None, without `ages` or sexes."""
        return getattr(self._numbers("age"), "by_sex", None)

    @property
    def sampling(self) -> pd.DataFrame | None:
        """The numbers of fish measured, raised, aged, left out and in hauls without lengths, and the input sample
        sizes, by year."""
        return getattr(self.composition, "sampling", None)

    @property
    def age_length_key(self) -> pd.DataFrame | None:
        """The `share` of each age at each length, and the fish `aged` behind it."""
        return getattr(self.composition, "key", None)

    @property
    def consistency(self) -> pd.DataFrame | None:
        """For each age, the correlation of its log totals with those of the same cohorts in the next survey."""
        return getattr(self.composition, "consistency", None)

    @property
    def series_at_age(self) -> pd.DataFrame | None:
        """The indices at age, as `structural_regression` takes them."""
        if self.composition is None or self.at_age is None:
            return None
        return age_files.as_table(composition_exports.series(self, self.composition, OPEN), "survey")

    @property
    def unit_of_numbers(self) -> str:
        """The unit of the numbers at length and at age, in words."""
        return f"fish per {self.per}, times the strata's area" if self.per else "fish"

    @property
    def audit_scope(self) -> Scope:
        return Scope(frozenset({"wild catches"}), converts=self.conversion is None)

    @property
    def covariance(self) -> pd.DataFrame | None:
        """The covariance matrix of the log totals, if a conversion makes the years correlated; or None."""
        if self.conversion is None or self.log_index is None or self.comparable.is_common:
            return None
        years = pd.Index(self.log_index.years, name="year")
        return pd.DataFrame(self.log_index.covariance, years, self.log_index.years)

    @property
    def estimates_shown(self) -> pd.DataFrame:
        """The summary's table: `index` in a readable unit, or as stratified means if effort is not an area."""
        return self.as_means(self.index) if self.per else self.readable[0]

    def as_means(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of totals and limits, as the `mean` for a unit of effort over the area sampled, with its limits."""
        area = table["share_of_area"] * self.allocation["area"].sum()
        means = {name: table[name] / area for name in table.filter(["total", "lower", "upper", "upper_50"])}
        return table.assign(**means).rename(columns={"total": "mean"})

    @property
    def units(self) -> dict[str, str]:
        """The unit of each role, and of the totals as they are shown."""
        return super().units | {"total": self.readable[1]}

    @property
    def table_units(self) -> dict[str, dict[str, str]]:
        """The unit of each column, by table."""
        catch, area = self.unit or table_units.catch({}), self.units.get("area") or "the strata's unit of area"
        effort = self.used["data"].units.get("effort") or self.per
        if self.per:
            catch, density = f"{catch} per {effort}, times {area}", f"{catch} per {effort}"
        else:
            density = f"{catch} per {area}"
        columns = table_units.of("total index lower upper upper_50 common_total common_lower common_upper", catch)
        columns |= table_units.of("variance variance_no_fpc", f"{catch}, squared")
        columns |= table_units.of("mean_density mean_lower mean_upper", density)
        columns |= {"area": area, "s2": f"{density}, squared"}
        of_fish = table_units.of("total lower upper", self.unit_of_numbers)
        of_fish["length"] = (self.composition and self.composition.unit) or "the table's unit of length"
        of_classes = [f"at_{name}{ending}" for name in ("length", "age") for ending in ("", "_by_sex")]
        return dict.fromkeys(["index", "comparable_index", "strata", "allocation"], columns) | dict.fromkeys(
            [*of_classes, "age_length_key"], of_fish
        )

    @property
    def yearly(self) -> pd.DataFrame:
        """The totals that can be compared between years, in a column `index`, with 95% confidence intervals."""
        table = self.comparable.table.merge(self.index[["year", "flag"]]).rename(columns={"total": "index"})
        if self.comparable.is_common:
            kept = ([name for name in flag_names([cell]) if name != checks.UNSAMPLED.name] for cell in table["flag"])
            table["flag"] = list(map("; ".join, kept))
        return table

    @property
    def _subject(self) -> str:  # type: ignore[override]
        return f"The survey's {self.measure}" + (
            " over the strata that every year sampled" if self.comparable.is_common else ""
        )

    @property
    def readable(self) -> tuple[pd.DataFrame, str]:
        """The index with its totals and limits in a unit that keeps them short, and that unit."""
        return self.in_readable_unit(self.index), _scale(self.index["total"].max(), self.unit)[1]

    def in_readable_unit(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of totals and limits, in the unit of `readable`."""
        scale = _scale(self.index["total"].max(), self.unit)[0]
        return table.assign(
            **{name: table[name] / scale for name in table.filter(["total", "lower", "upper", "upper_50"])}
        )

    @property
    def remarks(self) -> dict[str, str]:
        """Sentences on the effort, the files' units, the finite-population correction and the design effect, by
        topic."""
        remarks = {"effort": f"The area swept was taken from {self.effort_source}.", "correction": "", "design": ""}
        if not self.effort_source:
            remarks["effort"] = "No area swept was given, so each catch was taken as a density."
        if self.per:
            remarks["effort"] = (
                "Effort is not known to be an area, so the totals in the tables are only a relative index."
            )
        is_scaled, unit = self.readable[1] != self.unit, self.unit or "units of catch"
        remarks["files"] = f"The CSV tables and the exports hold them in {unit}." if is_scaled else ""
        if (saved := 1 - self.index["variance"] / self.index["variance_no_fpc"]).max() > 0:
            remarks["correction"] = (
                f"The finite-population correction lowers the variance by {saved.mean():.1%}; index.csv has the "
                "variance with and without it."
            )
        if self.index["design_effect"].notna().any():
            remarks["design"] = f"The median design effect is {self.index['design_effect'].median():.2f}."
        return remarks

    @property
    def finding(self) -> str:
        """The survey's trend, and its last year against its first, in words."""
        return self._lead + self.ends_in_words

    def _rate(self, mean: float) -> str:
        catch = f"{significant(mean)} {self.unit}" if self.unit else f"a catch of {significant(mean)}"
        return f"{catch} per {self.per}"

    @property
    def last_in_words(self) -> str:
        """A sentence that gives the last year's total or stratified mean."""
        last = self.index.iloc[-1]
        text = f"The survey's {self.measure} in {last['year']}"
        if last["year"] in self.comparable.short:
            text += f", over {percent(last['share_of_area'])} of the area,"
        if self.per and last["total"] > 0:
            limits = f" (95% interval {significant(last['mean_lower'])} to {significant(last['mean_upper'])})"
            text += f" is {self._rate(last['mean_density'])}{limits if np.isfinite(last['mean_upper']) else ''}."
        elif last["total"] > 0:
            text += f" is {_amount(last['total'], self.unit)}"
            text += f" (CV {last['cv']:.0%})." if np.isfinite(last["cv"]) else "."
        else:
            upper = self._rate(last["mean_upper"]) if self.per else _amount(last["upper"], self.unit)
            limit = f", with an upper confidence limit of {upper}" if last["upper"] > 0 else ""
            text += f" is zero{limit}."
        return text

    @property
    def ends_in_words(self) -> str:
        """Sentences that give the last year's value and compare it with the first year's, followed by any flags."""
        first, last, text = self.index.iloc[0], self.index.iloc[-1], self.last_in_words
        ends = self.strata.pivot(index="stratum", columns="year", values="total")[[first["year"], last["year"]]]
        before, now = ends.dropna().sum()
        if len(self.index) > 1 and before > 0:
            same = ends.notna().nunique(axis="columns").max() == 1
            if same and now == 0:
                text += f" That limit is {percent(last['upper'] / before)} of the {self.measure} in {first['year']}."
            else:
                opening = "That is" if same else "Over the strata that both years sampled, it is"
                text += f" {opening} {percent(now / before)} of the {self.measure} in {first['year']}."
        elif len(self.index) > 1 and first["total"] == 0:
            text += f" Nothing was caught in {first['year']}."
        if self.comparable.note:
            text += f" {self.comparable.note}"
        return text + qualification(self.review, [first["year"], last["year"]])


def _scale(total: float, unit: str) -> tuple[float, str]:
    """Tonnes for what would be a long row of kilograms, and millions for a long row of anything else."""
    if unit.casefold() == "kg" and total >= 1e5:
        return 1e3, "t"
    return (1e6, f"million {unit or 'units of catch'}") if total >= 1e7 else (1.0, unit)


def _amount(total: float, unit: str) -> str:
    scale, unit = _scale(total, unit)
    return f"{significant(total / scale)} {unit or 'units of catch'}"


def _borrowed_variance(table: pd.DataFrame) -> pd.Series:
    """For a single haul: its density squared, times the pooled squared CV of that year's strata, or of all years'."""
    freedom = (table["n"] - 1).where(table["mean_density"] > 0, 0)
    squares = (freedom * table["s2"] / table["mean_density"] ** 2).fillna(0)
    yearly = squares.groupby(table["year"]).transform("sum") / freedom.groupby(table["year"]).transform("sum")
    return yearly.fillna(squares.sum() / freedom.sum() if freedom.sum() else np.nan) * table["mean_density"] ** 2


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
    frame: Any = None,
    strata: Any = None,
    *,
    hauls: Any = None,
    single_haul: str = "borrow",
    next_hauls: int | None = None,
    lengths: Any = None,
    ages: Any = None,
    **keys: Any,
) -> SurveyIndex:
    """The design-based index of a stratified random survey: its yearly totals, with 95% confidence intervals.

    The result has `.index` by year, `.strata` by year and stratum, and an `.allocation` of hauls for the next survey.

    Parameters
    ----------
    frame : hauls with columns year, stratum, catch, and effort (the area swept) or width and distance. Rows that share
        a year and `haul` are summed. If effort is not an area, such as a number of nets, the stratified mean is
        reported first.
    strata : columns stratum and area, in the unit of effort unless both units are known. A column `units` brings in
        the finite-population correction.
    hauls : a list of all hauls, those that caught nothing too. `frame` then needs only haul and catch.
    single_haul : a stratum with one haul may "borrow" the year's pooled CV, add "zero" variance, or "refuse".
    next_hauls : how many to allocate; by default as many as in the last survey.
    lengths : measured fish, with columns year, haul, length, and any count, sex and raising. It gives `at_length`.
    ages : aged fish, with columns year, length, age, and any count, sex and haul. It gives `at_age`.
    **keys : any other key of a study's section, such as `where`, `conversion`, `length_step` or `plus_group`;
        and `quiet`, to raise no warning.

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
    tows = haul_tables.prepare(records, listed.units.get("area", ""), call.settings.conversion)
    conversion = Conversion.of(tows.used, call.settings.conversion) if call.settings.conversion else None
    if conversion:
        tows = replace(tows, used=conversion.applied(tows.used), checks=[*tows.checks, *conversion.review()])
    table = _by_stratum(tows.used, strata, area, single_haul)
    used = tows.used.assign(stratum=area.index[tables.place(tows.used["stratum"], area.index, "strata table")])
    index, always = totals.by_year(table, used, area.sum(), conversion), totals.common_strata(table)
    common = index if len(always) == len(table) else None
    if 0 < len(always) < len(table):
        common = totals.by_year(always, used, area.sum(), conversion)
    series = totals.comparable(table, index, common)
    shared = index * np.nan if common is None else common
    index = index.assign(
        common_total=shared["total"],
        common_se_log=shared["se_log"],
        common_lower=shared["lower"],
        common_upper=shared["upper"],
        common_share=shared["share_of_area"],
        mean_lower=index["lower"] / (index["share_of_area"] * area.sum()),
        mean_upper=index["upper"] / (index["share_of_area"] * area.sum()),
    )
    of_conversion = conversion.of_totals(used, always if series.is_common else table) if conversion else None
    log_index = checks.log_totals(series.table.set_index("year").reindex(index["year"]).reset_index(), of_conversion)
    review = tuple(checks.review(tows, table, index, area, single_haul))
    fish = None
    if call.settings.has("lengths"):
        catches = catches_of(
            call, records, tows.given.loc[used.index].assign(year=used["year"], stratum=used["stratum"])
        )
        design = SurveyDesign.of(used, table, conversion)
        fish = estimate(catches, design, index, series, call.settings.replicates, call.settings.seed)
        review += tuple(fish.review)
    return SurveyIndex(
        composition=fish,
        index=index.assign(flag=flag_column(review, index["year"])),
        comparable=series,
        strata=table.drop(columns="top_density"),
        allocation=_allocation(table, area, next_hauls),
        effort_source=tows.source,
        unit=tows.catch_unit,
        per=tows.per,
        review=review,
        log_index=replace(log_index, is_absolute=True),
        conversion=conversion,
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
