"""Ratio estimators of CPUE (Petrere et al. 2010). Each works along the last axis, on one sample or a stack."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpue_helpers.core import limits
from cpue_helpers.core.checks import flag_column, flag_names, qualification
from cpue_helpers.core.errors import InputError, count, listing
from cpue_helpers.core.formats import named_values
from cpue_helpers.data.auditing.table import Scope
from cpue_helpers.data.reading import Column
from cpue_helpers.data.reading.options import TIMES
from cpue_helpers.methods.common import clusters, recording, table_units
from cpue_helpers.methods.common.call import CATCH, EFFORT, Call, run
from cpue_helpers.methods.common.clusters import Clusters
from cpue_helpers.methods.common.rates import Units, ratio_of_sums
from cpue_helpers.methods.common.result import Result

from . import checks, proportionality
from .ancova import ancova
from .settings import RatioKeys

ESTIMATORS = ("cpue1", "cpue2", "cpue3", "jackknife2", "jackknife3")
_RESERVED = ("catch", "effort", "estimator", "estimate", "se", "lower", "upper", "upper_50", "n")


class Estimate(NamedTuple):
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
    change = (numerator - ratio * denominator) / (total - denominator)  # the ratio, less that without each record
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
    """A row for each group and estimator, with its estimate, se and limits.

    Without clusters the errors are those of `all_estimators`. The limits are always the jackknife's, which hold
    whichever way the variance grows.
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
    """Estimates by group, the tests that choose among them, and an ANCOVA for when none will do.

    Here `checks` holds those tests by name and value. The assumptions' outcomes are in `review`.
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
    title, _table, has_records, _checks_file = "Ratio estimators", "estimates", True, "review"

    @property
    def description(self) -> str:
        groups = f" in {count(len(self.ancova), 'group')} by {listing(self.by)}" if self.by else ""
        shown = "each group's catch at the mean effort, from `.ancova`" if self.recommended == "ancova" else self.best
        return (
            f"CPUE was estimated five ways from {count(int(self.ancova['n'].sum()), 'record')}{groups}. "
            f"{clusters.sentence(self.cluster)} The table has {shown}."
        )

    @property
    def audit_scope(self) -> Scope:
        """It tests for an intercept; and its clusters, if it has any, hold the nets of a station."""
        is_settled = self.cluster or self.settings.cluster
        return Scope(frozenset({"power of effort", "stations"} if is_settled else {"power of effort"}))

    @property
    def cluster(self) -> str:
        """What was taken to be sampled whole, such as "trip"; or nothing, if each record was taken alone."""
        return self.clusters.name

    @property
    def estimates_shown(self) -> pd.DataFrame:
        """Those of the recommended estimator, or the ANCOVA's."""
        rows = self.estimates[self.estimates["estimator"] == self.best]
        if self.recommended != "ancova":
            return rows
        if "flag" in self.by:
            return self.ancova
        kept = ([name for name in flag_names([cell]) if name != checks.INTERCEPT.name] for cell in rows["flag"])
        return self.ancova.assign(flag=list(map("; ".join, kept)))

    @property
    def caption(self) -> str:
        """What `estimates_shown` holds."""
        if self.recommended != "ancova":
            return f"Nominal CPUE by {self.best}."
        effort = f"{float(f'{self._mean_effort:.3g}'):,.12g} {self.units.get('effort', '')}".strip()
        return f"The catch at the mean effort ({effort}), by the analysis of covariance."

    @property
    def _mean_effort(self) -> float:
        return float(self.checks.set_index("name")["value"]["mean_effort"])

    @property
    def table_units(self) -> dict[str, dict[str, str]]:
        return {
            "estimates": table_units.of("estimate se lower upper upper_50", table_units.rate(self.units)),
            "ancova": table_units.of("adjusted_catch se lower upper", table_units.catch(self.units)),
        }

    @property
    def yearly(self) -> pd.DataFrame:
        if self.by != ("year",):
            raise InputError("Ratio estimates are an index only with `by: year`.")
        table = self.estimates_shown.rename(columns={"estimate": "index", "adjusted_catch": "index"})
        if self.recommended == "ancova":
            table[["index", "se", "lower", "upper"]] /= self._mean_effort
        return table

    @property
    def remarks(self) -> dict[str, str]:
        remarks = {"slopes": "", "concentration": ""}
        if (p := self.checks.set_index("name")["value"].get("p_parallel_slopes", 1)) < 0.05:
            remarks["slopes"] = (
                f"The groups' curves are not parallel (p = {p:.1g}), so the ANCOVA's comparison holds only near the "
                "mean effort."
            )
        if len(index := self.concentration["concentration"].dropna()):
            remarks["concentration"] = (
                f"It is above one in {(index > 1).sum()} of {len(index)} groups, and its median is "
                f"{index.median():.2f}."
            )
        return remarks

    @property
    def best(self) -> str:
        """The recommended estimator; or, where no ratio will do, the safest of them."""
        return "jackknife2" if self.recommended == "ancova" else self.recommended

    @property
    def finding(self) -> str:
        text = f"Use {self.recommended}. {self.reason}"
        if self.recommended == "ancova":
            text = "Catch is not proportional to effort, so use the ANCOVA and not a ratio."
        wide = pd.DataFrame(self.estimates["estimate"].to_numpy().reshape(-1, len(ESTIMATORS)))
        lowest, highest = wide.min(axis="columns"), wide.max(axis="columns")
        if len(spread := (highest / lowest - 1)[lowest > 0]):
            text += f" In a typical group the highest estimator is {spread.median():.0%} above the lowest."
        return text + qualification(self.review)


def ratio_estimators(frame: Any = None, by: Sequence[str] | str = (), **keys: Any) -> RatioEstimates:
    """CPUE by five estimators with 95% intervals, in each group.

    They are the mean of the ratios, the ratio of the sums, the slope through the origin, and a jackknife of each of
    the last two (Petrere et al. 2010).

    Parameters
    ----------
    frame : records, a DataFrame or a file, with columns catch and effort.
    by : the columns that define the groups.
    **keys : `cluster`, the column whose levels were sampled whole, or "none". By default it is the trip, or else the
        vessel or day if records are correlated within it. Any other key of a study's section, such as `where`;
        and `quiet`, to raise no warning.

    Examples
    --------
    >>> ratios = cpue.ratio_estimators(cpue.read_table("simulated_logbook"), by="year")
    >>> len(ratios.estimates) == 5 * len(ratios.ancova)
    True
    """
    return run(_ratio_estimators, RatioKeys, locals())


def _ratio_estimators(call: Call[RatioKeys]) -> RatioEstimates:
    by = list(dict.fromkeys(call.settings.by))
    if clash := [name for name in by if name in _RESERVED]:
        raise InputError(
            f"`by` cannot be {listing(clash)}. Group by a label such as year, or rename it under `columns`."
        )
    groups = [Column(name, TIMES.get(name, "label"), levels=limits.LEVELS) for name in by]
    records = call.select(CATCH, replace(EFFORT, need="optional"), *groups)
    given, found = records.frame, records.checks
    if "effort" not in given:
        given, found = given.assign(effort=1.0), [*found, recording.no_effort(records)]
    frame = records.usable(given, by, ["catch", "effort"], ["effort"])
    grouped = frame.groupby(by or np.zeros(len(frame)), observed=True)
    limits.at_most(grouped.ngroups, limits.GROUPS, "groups", "Is a column in `by` a row id?")
    sizes, group = grouped.size(), grouped.ngroup().to_numpy()
    keys, n = sizes.index.to_frame(index=False)[by], sizes.to_numpy()
    catch, effort = frame["catch"].to_numpy(), frame["effort"].to_numpy()
    ids = clusters.identifiers(call, frame.index)
    sampled = clusters.choose(call.settings.cluster, ids, catch[None], effort, group)
    estimates = keys.loc[keys.index.repeat(len(ESTIMATORS))].reset_index(drop=True)
    estimates = estimates.join(by_group(catch, effort, group, sampled.codes))
    cpue1, cpue2 = (estimates["estimate"][estimates["estimator"] == name] for name in ESTIMATORS[:2])
    concentration = keys.assign(concentration=cpue2.to_numpy() / cpue1.where(cpue1 > 0).to_numpy(), n=n)

    # Each year has its own slope, or a good year of short trips would pass for an intercept.
    year = pd.factorize(ids["year"], use_na_sentinel=False)[0] if "year" in ids else np.zeros(len(ids), int)
    check = proportionality.examine(catch, effort, Units.of(group, year).of_record, sampled.codes)
    few = (np.bincount(group, catch > 0) < checks.FEW_CATCHES) | (Units.of(group, sampled.codes).n < 2)
    review = (*checks.review(frame, given, few, check, sampled.codes), sampled.check, *found)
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
        call=call,
    )
