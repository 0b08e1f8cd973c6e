"""Converting between a survey's ships or gears, and the error that this adds to its totals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue_helpers.core import labels
from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import InputError, listing, suggest
from cpue_helpers.core.scatter import Z95
from cpue_helpers.methods.stock_size.gears import ENOUGH, fishing_power

from .settings import ConversionKeys

FEW = Check(
    "few comparisons of ships",
    f"Each conversion factor is based on at least {ENOUGH} comparisons.",
    "Give `conversion` the `factors` from a calibration, or leave that one out with `where`.",
    affects="interval",
)


@dataclass(frozen=True, eq=False)
class Conversion:
    """`factors` has, for each level of the column `by`, its catch rate over the standard's.

    `covariance` is the covariance of their logs. The factors are estimated if the table has a count of `comparisons`.
    """

    by: str
    factors: pd.DataFrame
    covariance: np.ndarray

    @classmethod
    def of(cls, hauls: pd.DataFrame, keys: ConversionKeys) -> "Conversion":
        codes, levels = labels.encode(hauls[keys.by])
        named = [*keys.factors, *filter(None, [keys.standard])]
        for name, at in zip(named, labels.positions(pd.Series(named, dtype=object), levels)):
            if at < 0:
                raise InputError(
                    f"`conversion` names {name!r}, which is not a {keys.by} of the hauls. {suggest(name, levels)}"
                )
        if keys.factors:
            return cls._given(levels, keys)
        last = np.bincount(codes[hauls["year"] == hauls["year"].max()], minlength=len(levels))
        standard = labels.positions(pd.Series([keys.standard]), levels)[0] if keys.standard else last.argmax()
        return cls._estimated(hauls.assign(gear=codes, catch=hauls["density"], effort=1.0), levels, int(standard), keys)

    @classmethod
    def _given(cls, levels: pd.Index, keys: ConversionKeys) -> "Conversion":
        at, given = labels.positions(pd.Series(list(keys.factors)), levels), keys.factors.values()
        others = levels.delete(at)
        if keys.standard and (len(others) != 1 or labels.positions(pd.Series([keys.standard]), others)[0] < 0):
            raise InputError(
                f"With a `standard`, `conversion` needs a factor for every other {keys.by}, and none for that one. "
                f"Those without a factor are: {listing(others) or 'none'}."
            )
        factor, se = np.ones(len(levels)), np.zeros(len(levels))
        factor[at], se[at] = [each.factor for each in given], [np.sqrt(np.log1p(each.cv**2)) for each in given]
        table = {keys.by: levels, "factor": factor, "se_log": se}
        limits = {"lower": factor / np.exp(Z95 * se), "upper": factor * np.exp(Z95 * se)}
        return cls(keys.by, pd.DataFrame(table | limits), np.diag(se**2))

    @classmethod
    def _estimated(cls, hauls: pd.DataFrame, levels: pd.Index, standard: int, keys: ConversionKeys) -> "Conversion":
        """The factors, estimated like the fishing powers of gears, with each year and stratum as one comparison."""
        advice = "Give `conversion` the `factors` from a calibration, or analyse the periods separately with `where`."
        hauls = hauls.assign(cell=hauls.groupby(["year", "stratum"], observed=True).ngroup())
        hauls = hauls[["cell", "gear", "catch", "effort"]].reset_index(drop=True)
        try:
            found = fishing_power(hauls, str(standard), "cell", read={"duplicates": "keep"}, refits=False, quiet=True)
        except InputError:
            raise InputError(
                f"Not every {keys.by} caught fish in the same year and stratum as another, so some cannot be "
                f"converted. {advice}"
            ) from None
        order = np.argsort(found.power["gear"].astype(int).to_numpy())
        table = found.power.iloc[order].assign(gear=levels).rename(columns={"gear": keys.by, "power": "factor"})
        if table["se_log"].hasnans:
            raise InputError(
                f"Some {keys.by} was compared only once, so the standard error of its factor is unknown. {advice}"
            )
        return cls(keys.by, table.reset_index(drop=True), found.covariance.to_numpy()[np.ix_(order, order)])

    def level(self, hauls: pd.DataFrame) -> np.ndarray:
        """Each haul's row in the table `factors`."""
        return labels.positions(hauls[self.by], self.factors[self.by])

    def applied(self, hauls: pd.DataFrame) -> pd.DataFrame:
        """The hauls with the effort in which the standard would have caught the same, and so with its densities."""
        effort = hauls["effort"] * self.factors["factor"].to_numpy()[self.level(hauls)]
        return hauls.assign(effort=effort, density=hauls["catch"] / effort)

    def of_totals(self, hauls: pd.DataFrame, strata: pd.DataFrame) -> pd.DataFrame:
        """The covariance that the factors' errors give to each year's total over some `strata` (the delta method)."""
        rows = hauls.assign(**{"(level)": self.level(hauls)}).merge(strata[["year", "stratum", "area", "n"]])
        parts = (rows["density"] * rows["area"] / rows["n"]).groupby([rows["year"], rows["(level)"]]).sum().unstack()
        parts = parts.reindex(columns=range(len(self.factors))).fillna(0)
        return pd.DataFrame(parts.to_numpy() @ self.covariance @ parts.to_numpy().T, parts.index, parts.index)

    @property
    def is_estimated(self) -> bool:
        """Whether the factors were estimated from the hauls, and not given."""
        return "comparisons" in self.factors

    @property
    def sentence(self) -> str:
        """A sentence on how the catch rates were converted."""
        how = "estimated where they fished in the same year and stratum" if self.is_estimated else "that were given"
        errors = (
            "The variances include the uncertainty of the factors."
            if self.covariance.any()
            else "The factors are taken as exact."
        )
        return f"Catch rates were converted to those of one standard {self.by}, by factors {how}. {errors}"

    def review(self) -> Iterator[Check]:
        if self.is_estimated:
            few = self.factors[self.by][self.factors["comparisons"] < ENOUGH]
            said = [
                f"A conversion factor is based on fewer than {ENOUGH} comparisons, so its standard error is poorly "
                "known."
            ]
            named = Quote(f"This applies to {listing(few)}.", (self.by,))
            yield FEW.flagged([*said, named]) if len(few) else FEW.passed(FEW.assumption)
        elif not self.covariance.any():
            check = Check(
                "conversion without error", "The conversion factors have standard errors.", "Give each a `cv`."
            )
            yield check.noted(
                "The conversion factors are treated as exact, so the confidence intervals are too narrow."
            )
