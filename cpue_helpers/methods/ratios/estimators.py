"""Ratio estimators of CPUE (Petrere et al. 2010). Each works along the last axis, on one sample or a stack."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpue_helpers.core import limits
from cpue_helpers.core.checks import flag_column, flag_names
from cpue_helpers.core.errors import InputError, count, listing
from cpue_helpers.core.exhibits import Grouping
from cpue_helpers.core.formats import named_values
from cpue_helpers.core.trend import Trend
from cpue_helpers.core.words import significant
from cpue_helpers.data.auditing.table import Scope
from cpue_helpers.data.privacy import Disclosure
from cpue_helpers.methods.common import clusters, recording, table_units
from cpue_helpers.methods.common.call import CATCH, EFFORT, Call, run
from cpue_helpers.methods.common.clusters import Clusters
from cpue_helpers.methods.common.rates import Units, ratio_of_sums
from cpue_helpers.methods.common.result import Result

from . import checks, proportionality, sentences
from .ancova import ancova
from .counts import RESERVED, Counts, label
from .settings import RatioKeys
from .totals import expand

ESTIMATORS = ("cpue1", "cpue2", "cpue3", "jackknife2", "jackknife3")


class Estimate(NamedTuple):
    """An estimate and its standard error."""

    value: np.ndarray
    se: np.ndarray


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def weighted_rate(rate: np.ndarray, weight: np.ndarray) -> Estimate:
    """A weighted mean of catch rates, which is least squares of catch on effort through the origin."""
    total = np.einsum("...i->...", weight)
    mean = _dot(rate, weight) / total
    residual = rate - mean[..., None]
    return Estimate(mean, np.sqrt(_dot(residual * weight, residual) / total / (rate.shape[-1] - 1)))


def jackknife_ratio(numerator: np.ndarray, denominator: np.ndarray) -> Estimate:
    """Jackknifed ratio of sums: the mean of the pseudo-values and its standard error, in O(n)."""
    n = numerator.shape[-1]
    total = np.einsum("...i->...", denominator)[..., None]
    ratio = np.einsum("...i->...", numerator)[..., None] / total
    change = (numerator - ratio * denominator) / (total - denominator)  # the ratio minus each leave-one-out ratio
    mean = np.einsum("...i->...", change) / n
    change -= mean[..., None]
    return Estimate(ratio[..., 0] + (n - 1) * mean, np.sqrt(_dot(change, change) * (n - 1) / n))


def all_estimators(catch: np.ndarray, effort: np.ndarray) -> Estimate:
    """The five estimators, along a new first axis in the order of ESTIMATORS."""
    rate, squared = catch / effort, effort * effort
    found = [weighted_rate(rate, weight) for weight in (np.ones_like(effort), effort, squared)]
    found += [jackknife_ratio(catch, effort), jackknife_ratio(catch * effort, squared)]
    return Estimate(np.array([each.value for each in found]), np.array([each.se for each in found]))


def by_group(catch: np.ndarray, effort: np.ndarray, group: np.ndarray, cluster: np.ndarray | None) -> pd.DataFrame:
    """A row for each group and estimator, with its estimate, standard error and 95% confidence interval.

    Without clusters the standard errors are the same as in `all_estimators`. The interval always uses the jackknife's
    standard error, which is valid however the variance grows with effort.
    """
    units, n, found = Units.of(group, cluster), np.bincount(group), {}
    for power in range(3):
        weight = effort**power
        table = found[f"cpue{power + 1}"] = ratio_of_sums(catch / effort * weight, weight, units)
        found[f"jackknife{power + 1}"] = table.assign(estimate=table["jackknife"], se=table["se_jackknife"])
        if cluster is None:
            squares = np.bincount(group, weight * (catch / effort - table["estimate"].to_numpy()[group]) ** 2)
            table["se"] = np.sqrt(squares / np.bincount(group, weight) / np.where(n > 1, n - 1, np.nan))
    if_empty = found["cpue2"].loc[found["cpue2"]["estimate"] == 0, ["upper", "upper_50"]]
    for table in found.values():
        table.update(if_empty)
    estimates = pd.concat({name: found[name].assign(n=n) for name in ESTIMATORS}, names=["estimator", "group"])
    estimates = estimates.reset_index().sort_values("group", kind="stable", ignore_index=True)
    columns = ["estimator", "estimate", "se", "lower", "upper", "n"]
    return estimates[[*columns, "upper_50"] if estimates["upper_50"].notna().any() else columns]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RatioEstimates(Result):
    """Estimates by group, the tests that choose among them, and an ANCOVA for when no ratio is suitable.

    Here `checks` holds those tests by name and value. The assumptions' outcomes are in `review`. `rates` has each
    group's catch rate, by the `estimator` in use. `totals`, `strata` and `stratified` need counts of effort.
    """

    by: tuple[str, ...]
    estimates: pd.DataFrame
    concentration: pd.DataFrame
    checks: pd.DataFrame
    recommended: str
    reason: str
    ancova: pd.DataFrame
    spread: pd.DataFrame
    clusters: Clusters
    estimator: str
    totals: pd.DataFrame | None = None
    strata: pd.DataFrame | None = None
    stratified: pd.DataFrame | None = None
    _subject = "The catch rate"
    title, _table, has_records, _checks_file = "Ratio estimators", "estimates", True, "review"

    @property
    def _handed_on(self) -> str:  # type: ignore[override]
        return "index" if self.is_index else ""

    @property
    def description(self) -> str:
        """A few sentences on the records, groups and estimator that were used."""
        groups = f" in {count(len(self.ancova), 'group')} by {listing(self.by)}" if self.by else ""
        shown = "each group's catch at the mean effort, from `.ancova`" if self.estimator == "ancova" else self.best
        shown += (
            "" if self.strata is None else f", weighted by the effort in {count(len(self.strata), 'stratum', 'strata')}"
        )
        return (
            f"CPUE was estimated five ways from {count(int(self.ancova['n'].sum()), 'record')}{groups}. "
            f"{clusters.sentence(self.cluster)} The table has {shown}."
        )

    @property
    def audit_scope(self) -> Scope:
        """The audit's checks to skip. The intercept is tested here, and any clusters cover the nets of a station."""
        is_settled = self.cluster or self.settings.cluster
        return Scope(frozenset({"power of effort", "stations"} if is_settled else {"power of effort"}))

    @property
    def cluster(self) -> str:
        """The name of the sampling unit, such as "trip"; or "" if the records were treated as independent."""
        return self.clusters.name

    @property
    def estimates_shown(self) -> pd.DataFrame:
        """The summary's table: the estimates by the estimator in use (stratified if effort was counted), or the
        ANCOVA's adjusted catches."""
        rows = self.estimates[self.estimates["estimator"] == self.best]
        if self.stratified is not None:
            return self.stratified if "flag" in self.by else self.stratified.assign(flag=rows["flag"].to_numpy())
        if self.estimator != "ancova":
            return rows
        if "flag" in self.by:
            return self.ancova
        kept = ([name for name in flag_names([cell]) if name != checks.INTERCEPT.name] for cell in rows["flag"])
        return self.ancova.assign(flag=list(map("; ".join, kept)))

    @property
    def caption(self) -> str:
        """The caption of the table `estimates_shown`."""
        if self.estimator != "ancova":
            return f"{'Nominal' if self.strata is None else 'Stratified'} CPUE by {self.best}."
        effort = f"{significant(self._mean_effort)} {self.units.get('effort', '')}".strip()
        return f"The catch at the mean effort ({effort}), by the analysis of covariance."

    @property
    def _mean_effort(self) -> float:
        return float(self.checks.set_index("name")["value"]["mean_effort"])

    @property
    def table_units(self) -> dict[str, dict[str, str]]:
        """The unit of each column, by table."""
        rate, catch = table_units.rate(self.units), table_units.catch(self.units)
        counted = table_units.of("effort se_effort", table_units.effort(self.units))
        counted |= table_units.of("catch se lower upper", catch) | table_units.of("rate se_rate", rate)
        return {
            **dict.fromkeys(
                ["estimates", "rates", "index"], table_units.of("index estimate se lower upper upper_50", rate)
            ),
            **dict.fromkeys(["totals", "strata"], counted),
            "ancova": table_units.of("adjusted_catch se lower upper", catch),
        }

    @property
    def rates(self) -> pd.DataFrame:
        """Each group's catch rate in the records' units. With the ANCOVA, it is the rate at the mean effort."""
        table = self.estimates_shown.rename(columns={"adjusted_catch": "estimate"}).reset_index(drop=True)
        if self.estimator == "ancova":
            table[["estimate", "se", "lower", "upper"]] /= self._mean_effort
        return table.drop(columns="estimator", errors="ignore")

    @property
    def is_index(self) -> bool:
        """Whether the groups are years, so that the rates are an index of abundance."""
        return not self.settings.why_no_index()

    @property
    def yearly(self) -> pd.DataFrame:
        """The catch rate by year, in columns year, index, se_log, lower and upper. It needs `by="year"`."""
        if not self.is_index:
            raise InputError(self.settings.why_no_index())
        table = self.rates.rename(columns={"estimate": "index"})
        table.insert(2, "se_log", np.sqrt(np.log1p((table["se"] / table["index"].where(table["index"] > 0)) ** 2)))
        return table

    @property
    def index(self) -> pd.DataFrame:
        """The table `yearly` if the groups are years, and otherwise the table `rates`."""
        return self.yearly if self.is_index else self.rates

    @property
    def covariance(self) -> pd.DataFrame | None:
        """The covariance matrix of the log index, with independent years; or None if the groups are not years."""
        if not self.is_index:
            return None
        errors = self.yearly.set_index("year")["se_log"]
        return pd.DataFrame(np.diag(errors**2), errors.index, errors.index.to_numpy())

    @cached_property
    def trend(self) -> Trend | None:
        """The trend of the yearly catch rate, or None if the groups are not years."""
        if (covariance := self.covariance) is None:
            return None
        errors = self.yearly["se_log"]  # A year of one sampling unit takes the largest standard error.
        return Trend.of(
            self.yearly, np.nan_to_num(covariance.to_numpy(), nan=errors.fillna(0).max() ** 2), self._subject
        )

    @cached_property
    def is_thin(self) -> np.ndarray:
        """For each group, whether it has too few vessels for a sentence to quote its rate."""
        found = Disclosure(self.used["data"]).blanks(self.rates, Grouping(self.by, ["estimate"]))
        return np.ones(len(self.rates), bool) if found is None else found

    @property
    def remarks(self) -> dict[str, str]:
        """Sentences on the ANCOVA's slopes and on the concentration index, by topic."""
        remarks = {"slopes": "", "concentration": ""}
        if (p := self.checks.set_index("name")["value"].get("p_parallel_slopes", 1)) < 0.05:
            remarks["slopes"] = (
                f"The groups' curves are not parallel (p = {p:.1g}), so the ANCOVA's comparison holds only near the "
                "mean effort."
            )
        if len(index := self.concentration["concentration"].dropna()):
            remarks["concentration"] = (
                f"The concentration index is above one in {(index > 1).sum()} of {len(index)} groups, and its median "
                f"is {index.median():.2f}."
            )
        return remarks

    @property
    def best(self) -> str:
        """The name of the ratio estimator in use. With the ANCOVA it is jackknife2, the safest ratio."""
        return "jackknife2" if self.estimator == "ancova" else self.estimator

    @property
    def finding(self) -> str:
        """The catch rates, any trend and the choice of estimator, in words."""
        return sentences.finding(self)


def ratio_estimators(frame: Any = None, by: Sequence[str] | str = (), **keys: Any) -> RatioEstimates:
    """CPUE by five estimators with 95% confidence intervals, in each group.

    They are the mean of the ratios, the ratio of the sums, the slope through the origin, and a jackknife of each of
    the last two (Petrere et al. 2010). The result has `.rates`, by the recommended estimator, and all five in
    `.estimates`.

    Parameters
    ----------
    frame : records, a DataFrame or a file, with columns catch and effort.
    by : the columns that define the groups.
    **keys : `cluster`, the column of the sampling unit, for cluster-robust standard errors, or "none". By default it is
        the trip, or else the vessel or day if records are correlated within it. `estimator`, in place of the
        recommended one. `totals`, a table of the whole fishery's effort in each stratum, with any se, for the total
        catch and a stratified rate. Any other key of a study's section, such as `where`; and `quiet`, to raise no
        warning.

    Examples
    --------
    >>> ratios = cpue.ratio_estimators(cpue.read_table("simulated_logbook"), by="year")
    >>> len(ratios.estimates) == 5 * len(ratios.ancova)
    True
    """
    return run(_ratio_estimators, RatioKeys, locals())


def _ratio_estimators(call: Call[RatioKeys]) -> RatioEstimates:
    by = list(dict.fromkeys(call.settings.by))
    if clash := [name for name in by if name in RESERVED]:
        raise InputError(
            f"`by` cannot be {listing(clash)}. Group by a label such as year, or rename it under `columns`."
        )
    wanted = [CATCH, replace(EFFORT, need="required" if call.settings.has("totals") else "optional")]
    records = call.select(*wanted, *map(label, by))
    counts = Counts.read(call, by) if call.settings.has("totals") else None
    if counts and counts.names != by:
        records = call.used["data"] = call.look_at([*wanted, *map(label, counts.names)])
    given, found = records.frame, records.checks
    if "effort" not in given:
        given, found = given.assign(effort=1.0), [*found, recording.no_effort(records)]
    frame = records.usable(given, counts.names if counts else by, ["catch", "effort"], ["effort"])
    grouped = frame.groupby(by or np.zeros(len(frame)), observed=True)
    limits.at_most(grouped.ngroups, limits.GROUPS, "groups", "Is a column in `by` a row id?")
    sizes, group = grouped.size(), grouped.ngroup().to_numpy()
    keys, n = sizes.index.to_frame(index=False)[by], sizes.to_numpy()
    catch, effort = frame["catch"].to_numpy(), frame["effort"].to_numpy()
    ids = clusters.identifiers(call, frame.index)
    stratum, strata = counts.matched(frame) if counts else (group, keys)
    sampled = clusters.choose(call.settings.cluster, ids, catch[None], effort, stratum, by_day=counts is not None)
    estimates = keys.loc[keys.index.repeat(len(ESTIMATORS))].reset_index(drop=True)
    estimates = estimates.join(by_group(catch, effort, group, sampled.codes))
    cpue1, cpue2 = (estimates["estimate"][estimates["estimator"] == name] for name in ESTIMATORS[:2])
    concentration = keys.assign(concentration=cpue2.to_numpy() / cpue1.where(cpue1 > 0).to_numpy(), n=n)

    # Each year has its own slope, or a good year of short trips would look like an intercept.
    year = pd.factorize(ids["year"], use_na_sentinel=False)[0] if "year" in ids else np.zeros(len(ids), int)
    check = proportionality.examine(catch, effort, Units.of(stratum, year).of_record, sampled.codes)
    few = (np.bincount(group, catch > 0) < checks.FEW_CATCHES) | (Units.of(group, sampled.codes).n < 2)
    review = (*checks.review(frame, given, few, check, sampled.codes), sampled.check, *found)
    estimator = call.settings.estimator or ("cpue2" if counts else check.recommended)
    raised: dict[str, Any] = {}
    if counts:
        units, of_stratum = Units.of(stratum, sampled.codes), np.zeros(len(strata), int)
        of_stratum[stratum] = group
        whole = expand(catch, effort, units, strata, of_stratum, estimator)
        raised = {"totals": keys.join(whole.totals), "stratified": keys.join(whole.rates), "strata": whole.strata}
        review += (checks.lone_units(whole.strata, sampled.name),)
    general = flag_column([each for each in review if each.name != checks.FEW.name], keys.get("year", np.zeros(len(n))))
    flags = ["; ".join(filter(None, [text, checks.FEW.name if thin else ""])) for text, thin in zip(general, few)]
    if "flag" not in by:
        estimates["flag"] = np.repeat(flags, len(ESTIMATORS))
    adjusted, tests = ancova(catch, effort, group, sampled.codes)
    return RatioEstimates(
        by=tuple(by),
        estimates=estimates,
        concentration=concentration,
        checks=named_values({**check.values, **tests, "recommended": check.recommended}),
        recommended=check.recommended,
        reason=check.reason,
        ancova=pd.concat([keys, adjusted], axis="columns"),
        spread=check.spread,
        clusters=sampled,
        review=review,
        estimator=estimator,
        notes=(*(counts.notes if counts else ()), *checks.short_trips(call.settings.estimator, effort, records.units)),
        **raised,
        call=call,
    )
