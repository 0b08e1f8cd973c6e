"""From each year's strata to its total and interval, and to a series whose years can be compared."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core.errors import percent, spans
from cpue_helpers.methods.common.zero_limits import with_zero_limits

from .conversion import Conversion

NEGLIGIBLE = 0.02  # A year whose unsampled strata hold less of the stock than this is compared as it is.


def stratum_shares(strata: pd.DataFrame) -> pd.Series:
    """Each stratum's usual share of the stock, from fitting its totals as a year's level times that share."""
    totals = strata.pivot(index="year", columns="stratum", values="total")
    seen, share = totals.notna().to_numpy(), np.ones(totals.shape[1])
    for _ in range(50):
        level = totals.sum(axis="columns").to_numpy() / np.maximum(seen @ share, 1e-300)
        share = totals.sum().to_numpy() / np.maximum(level @ seen, 1e-300)
    return pd.Series(share / max(share.sum(), 1e-300), totals.columns)


def share_missed(strata: pd.DataFrame) -> np.ndarray:
    """For each year, the share of the stock that its unsampled strata hold in the years that sample them."""
    unsampled = strata.pivot(index="year", columns="stratum", values="total").isna()
    return np.minimum(unsampled.to_numpy() @ stratum_shares(strata).to_numpy(), 0.999)


def common_strata(strata: pd.DataFrame) -> pd.DataFrame:
    """The rows of the strata that every year sampled."""
    return strata[strata.groupby("stratum")["year"].transform("size") == strata["year"].nunique()]


def _year(table: pd.DataFrame, of_conversion: float) -> dict[str, float]:
    area, n = table["area"].sum(), table["n"].sum()
    total, variance = table["total"].sum(), table["variance"].sum(skipna=False) + of_conversion
    share = table["area"] / area
    population = share @ (table["s2"] * (1 - 1 / table["n"]) + (table["mean_density"] - total / area) ** 2)
    unstratified = area**2 * population / max(n - 1, 1) * (1 - np.nan_to_num(n / table["units"].sum(skipna=False)))
    cv = np.sqrt(variance) / total if total > 0 else np.nan
    satterthwaite = (table["variance"] ** 2 / np.maximum(table["n"] - 1, 1)).sum()
    return {
        "total": total,
        "variance": variance,
        "cv": cv,
        "mean_density": total / area,
        "n": n,
        "se_log": np.sqrt(np.log1p(cv**2)),
        "df": variance**2 / satterthwaite if variance > 0 else np.inf,
        "variance_no_fpc": table["variance_no_fpc"].sum(skipna=False) + of_conversion,
        "design_effect": (variance - of_conversion) / unstratified if unstratified > 0 else np.nan,
        "share_of_area": area,
    }


def _limits(years: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Lognormal 95% limits, of which the upper allows for skewed catches.

    A survey that misses the few large hauls gets both a low total and a low CV. So the upper limit takes the CV of all
    the years, for as many hauls, if that is the larger; and adds the square of that error, as the error grows with the
    total. It is never below the limit from the year's own error and degrees of freedom.
    """
    se, known = years["se_log"], years["cv"] > 0
    usual = np.sqrt(np.log1p((years["cv"] ** 2 * years["n"])[known].mean() / years["n"]))
    larger = se.mask(known, np.maximum(se, usual))
    t = special.stdtrit(years["df"][known].sum() if known.any() else np.inf, 0.975)
    above = np.maximum(t * larger + larger**2, special.stdtrit(years["df"], 0.975) * se)
    return years["total"] * np.exp(-t * se), years["total"] * np.exp(above)


def by_year(
    strata: pd.DataFrame, hauls: pd.DataFrame, whole_area: float, conversion: Conversion | None = None
) -> pd.DataFrame:
    """Each year's total over some strata, with its limits. `hauls` have year, stratum, catch and effort."""
    added = np.diag(conversion.of_totals(hauls, strata)) if conversion else np.zeros(strata["year"].nunique())
    years = pd.DataFrame(
        [{"year": year, **_year(each, own)} for (year, each), own in zip(strata.groupby("year"), added)]
    )
    if conversion:
        years["variance_conversion"] = added
    years["share_of_area"] /= whole_area
    lower, upper = _limits(years)
    years.insert(4, "lower", lower)
    years.insert(5, "upper", upper)
    share = pd.Series(stratum_shares(strata)[strata["stratum"]].to_numpy(), strata.index)
    per_area = share / share.groupby(strata["year"]).transform("sum") / strata["area"]
    hauls = hauls[["year", "stratum", "catch", "effort"]].merge(strata[["year", "stratum"]].assign(per_area=per_area))
    return with_zero_limits(years, "total", hauls.assign(exposure=hauls["effort"] * hauls["per_area"]))


@dataclass(frozen=True, eq=False)
class Comparable:
    """The totals that can be compared between years: either over the common strata, or without the `short` years.

    A short year is one whose unsampled strata matter. `table` has the columns of index.csv, less the flags.
    """

    table: pd.DataFrame
    short: tuple[int, ...] = ()
    is_common: bool = False

    @property
    def note(self) -> str:
        """Which series this is, if it is not simply the totals."""
        if not self.short:
            return ""
        if self.is_common:
            return (
                f"The series is the total over the strata that every year sampled, which cover "
                f"{percent(self.table['share_of_area'].min())} of the area, as others were not sampled in "
                f"{spans(self.short, 99)}."
            )
        return (
            f"The series leaves out {spans(self.short, 99)}, when strata that hold part of the stock were not sampled."
        )


def comparable(strata: pd.DataFrame, totals: pd.DataFrame, common: pd.DataFrame | None) -> Comparable:
    """The series to compare: the common strata if their share of the stock exceeds the share of years that are
    complete, and otherwise the complete years."""
    is_short = share_missed(strata) > NEGLIGIBLE
    short = tuple(totals["year"][is_short])
    if not short:
        return Comparable(totals)
    stock_kept = stratum_shares(strata)[common_strata(strata)["stratum"].unique()].sum()
    years_kept = (~is_short).mean() if (~is_short).sum() > 1 else 0
    if is_short[-1]:  # Advice depends most on the last year, so a series without it counts as half at most.
        years_kept = min(years_kept, 0.5)
    if common is not None and stock_kept > years_kept:
        return Comparable(common, short, is_common=True)
    return Comparable(totals[~is_short], short)
