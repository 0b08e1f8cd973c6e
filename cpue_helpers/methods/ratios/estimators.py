"""Ratio estimators of CPUE (Petrere et al. 2010). Each works along the last axis, on one sample or a stack."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core import limits
from cpue_helpers.core.checks import flag_column, qualification
from cpue_helpers.core.errors import InputError, count, listing
from cpue_helpers.core.formats import named_values
from cpue_helpers.data.privacy import Screen
from cpue_helpers.data.reading import Column
from cpue_helpers.data.reading.options import TIMES
from cpue_helpers.methods.common import recording
from cpue_helpers.methods.common.call import CATCH, EFFORT, Call, run
from cpue_helpers.methods.common.result import Result

from . import checks, proportionality
from .settings import RatioKeys

ESTIMATORS = ("cpue1", "cpue2", "cpue3", "jackknife2", "jackknife3")
_RESERVED = ("catch", "effort", "estimator", "estimate", "se", "lower", "upper", "n")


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


def collectors_curve(frame: pd.DataFrame, seed: int, draws: int = 50, most: int = 200) -> pd.DataFrame:
    """Each estimator's mean deviation (%) from its full-sample value, in random subsamples of growing size."""
    frame = frame[frame["catch"].notna() & (frame["effort"] > 0)]
    rng, pairs = np.random.default_rng(seed), frame[["catch", "effort"]].to_numpy(float).T
    with np.errstate(invalid="ignore", divide="ignore"):  # One record has no jackknife.
        full, rows = all_estimators(*pairs).value[:, None], {}
    for size in (
        np.unique(np.linspace(3, min(len(frame), most), 32).astype(int)) if len(frame) > 2 and full.all() else ()
    ):
        picks = np.array([rng.choice(len(frame), size, replace=False) for _ in range(draws)])
        rows[size] = 100 * np.abs(all_estimators(*pairs[:, picks]).value / full - 1).mean(axis=1)
    return pd.DataFrame.from_dict(rows, orient="index", columns=list(ESTIMATORS)).rename_axis("sample_size")


def enough(frame: pd.DataFrame, by: Sequence[str], estimator: str, seed: int) -> tuple[pd.DataFrame, str]:
    """The collector's curve of the largest group, and what it says of one estimator."""
    usable = frame[frame["catch"].notna() & (frame["effort"] > 0)]
    largest = max((rows for _, rows in usable.groupby(list(by), observed=True)), key=len) if by else usable
    if not len(curve := collectors_curve(largest, seed)):
        return curve, "The largest group has too few catches for a curve."
    size = curve.index[len(curve) // 2]
    return (
        curve,
        f"With {size} of its {len(largest):,} records, {estimator} strays by {curve[estimator][size]:.0f}% on average.",
    )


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
    title, _table, has_records, _checks_file = "Ratio estimators", "estimates", True, "review"
    _figure_at, _paper_at = "plots.estimates", "paper.write"

    @property
    def description(self) -> str:
        groups = f" in {count(len(self.ancova), 'group')} by {listing(self.by)}" if self.by else ""
        return (
            f"CPUE was estimated five ways from {count(int(self.ancova['n'].sum()), 'record')}{groups}. The "
            f"table has {self.best}."
        )

    @property
    def estimates_shown(self) -> pd.DataFrame:
        return self.estimates[self.estimates["estimator"] == self.best]

    @property
    def yearly(self) -> pd.DataFrame:
        if self.by != ("year",):
            raise InputError("Ratio estimates are an index only with `by: year`.")
        table = self.estimates_shown.rename(columns={"estimate": "index"})
        return table[~table["year"].isin(self.screen.thin)]

    def _rows_by_time(self) -> pd.DataFrame | None:
        return self.used["data"].kept if "year" in self.by else None

    def _screened_fields(self, screen: Screen) -> dict[str, Any]:
        return {name: screen.table(getattr(self, name), self.by) for name in ("estimates", "concentration", "ancova")}

    @property
    def remarks(self) -> dict[str, str]:
        remarks = {"slopes": "", "concentration": ""}
        if (p := self.checks.set_index("name")["value"].get("p_parallel_slopes", 1)) < 0.05:
            remarks["slopes"] = (
                f"The groups' slopes differ (p = {p:.1g}), so this comparison holds only near the mean effort."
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
        by_group = pd.DataFrame(self.estimates["estimate"].to_numpy().reshape(-1, len(ESTIMATORS)))
        lowest, highest = by_group.min(axis="columns"), by_group.max(axis="columns")
        if len(spread := (highest / lowest - 1)[lowest > 0]):
            text += f" In a typical group the highest estimator is {spread.median():.0%} above the lowest."
        return text + qualification(self.review)


def ratio_estimators(frame: Any, by: Sequence[str] | str = (), **keys: Any) -> RatioEstimates:
    """CPUE by five estimators with 95% t intervals, in each group.

    They are the mean of the ratios, the ratio of the sums, the slope through the origin, and a jackknife of each of
    the last two (Petrere et al. 2010).

    Parameters
    ----------
    frame : records, a DataFrame or a file, with columns catch and effort.
    by : the columns that define the groups.
    **keys : any other key of a study's section, such as `where`; and `quiet`, to raise no warning.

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
    with np.errstate(invalid="ignore", divide="ignore"):  # One record has no error.
        members = np.split(np.argsort(group, kind="stable"), np.cumsum(n)[:-1])
        value, se = np.array([all_estimators(catch[rows], effort[rows]) for rows in members]).transpose(1, 0, 2)
        se[n == 1], value[n == 1, 3:] = np.nan, np.nan
        concentration = keys.assign(concentration=value[:, 1] / value[:, 0], n=n)
    margin = special.stdtrit(n - 1, 0.975)[:, None] * se
    estimates = keys.loc[keys.index.repeat(len(ESTIMATORS))].reset_index(drop=True)
    estimates["estimator"] = ESTIMATORS * len(n)
    for name, values in {"estimate": value, "se": se, "lower": value - margin, "upper": value + margin}.items():
        estimates[name] = values.ravel()
    estimates["n"] = n.repeat(len(ESTIMATORS))

    check, few = proportionality.examine(catch, effort, group), np.bincount(group, catch > 0) < checks.FEW_CATCHES
    review = (*checks.review(frame, given, few, check), *found)
    general = flag_column([each for each in review if each.name != checks.FEW.name], keys.get("year", np.zeros(len(n))))
    flags = ["; ".join(filter(None, [text, checks.FEW.name if thin else ""])) for text, thin in zip(general, few)]
    if "flag" not in by:
        estimates["flag"] = np.repeat(flags, len(ESTIMATORS))
    adjusted, tests = proportionality.ancova(catch, effort, group, check.weights)
    return RatioEstimates(
        by=tuple(by),
        estimates=estimates,
        concentration=concentration,
        checks=named_values({**check.values, **tests, "recommended": check.recommended}),
        recommended=check.recommended,
        reason=check.reason,
        ancova=pd.concat([keys, adjusted], axis="columns"),
        spread=check.spread,
        review=review,
        call=call,
    )
