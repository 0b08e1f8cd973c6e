"""Each species' nominal CPUE beside that of their sum."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import limits
from ..checks import Check, flag_column, qualification, recording
from ..errors import InputError, listing, percent, spans
from ..preparing import records
from ..result import Result

RECORDED = Check(
    "species not always recorded",
    "Every species was recorded in every year.",
    "If it was caught but not recorded then, keep to the other years with `where`, or leave it out.",
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpeciesCpue(Result):
    """Nominal CPUE by year for each species and for their `aggregate`, and the `change` from first to last years."""

    cpue: pd.DataFrame
    aggregate: pd.Series
    change: pd.DataFrame
    window: int
    _table, _figure = "change", "aggregate.observed"

    @property
    def remarks(self) -> dict[str, str]:
        top = self.change.iloc[:-1].nlargest(1, "share_first").iloc[0]
        return {
            "weights": f"In the sum, {top['species']} weighs most, with {top['share_first']:.0%} of the early catch."
        }

    @property
    def finding(self) -> str:
        each, total = self.change["ratio"].iloc[:-1], self.change["ratio"].iloc[-1]
        ends = [*self.cpue.index[: self.window], *self.cpue.index[-self.window :]]
        return (
            f"The summed CPUE in the data ends at {percent(total)} of its start, and single species end between "
            f"{percent(each.min())} and {percent(each.max())}.{qualification(self.review, ends)}"
        )


def _long_to_wide(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    limits.at_most(frame["species"].nunique(), limits.SPECIES, "species", "Merge rare ones.")
    sums = frame.groupby(["year", "species"], observed=True)[["catch", "effort"]].sum().unstack()
    if (
        uneven := ~(sums["effort"].min(axis="columns", skipna=False) >= 0.999 * sums["effort"].max(axis="columns"))
    ).any():
        raise InputError(
            f"The species have different total effort in {spans(sums.index[uneven])}, so rows of zero catch "
            "are probably "
            "missing. Add them, or give each species a column and list these under `catches`."
        )
    return sums["catch"].rename(columns=str), sums["effort"].max(axis="columns")


def species_cpue(frame: pd.DataFrame, catches: Sequence[str] = ()) -> SpeciesCpue:
    """Compare species with their sum. `catches` names a column for each; otherwise give columns species and catch."""
    given = records.dated(frame if frame.index.is_unique else frame.reset_index(drop=True))
    if catches:
        used, warnings = records.usable(given, ["year"], ["effort", *catches], ["effort"])
        sums = used.groupby("year").sum()
        catch, effort = sums[list(catches)], sums["effort"]
        used, given = (
            table.assign(catch=table[list(catches)].sum(axis="columns", skipna=False)) for table in (used, given)
        )
    else:
        used, warnings = records.usable(given, ["year", "species"], ["catch", "effort"], ["effort"])
        catch, effort = _long_to_wide(used)
    if len(catch) < 2 or catch.shape[1] < 2 or (catch < 0).any(axis=None) or not catch.any(axis=None):
        raise InputError(
            "The comparison needs two years and two species, with catches that are not negative or all zero."
        )
    cpue, window = catch.div(effort, axis="index"), int(np.clip(len(catch) // 4, 1, 5))
    both = pd.concat([cpue, cpue.sum(axis="columns").rename("all species")], axis="columns")
    first, last = both.head(window).mean(), both.tail(window).mean()
    change = pd.DataFrame({"first": first, "last": last, "ratio": last / first.where(first > 0)})
    change = change.assign(share_first=first / first.iloc[-1], share_last=last / last.iloc[-1]).rename_axis("species")
    summed = recording.Records.of(used, given)
    review = (*recording.review(summed, summed.nominal()), *_recorded(cpue, window))
    flags = flag_column(review, [*cpue.index[:window], *cpue.index[-window:]])
    change["flag"] = "; ".join(dict.fromkeys(name for text in flags for name in text.split("; ") if name))
    return SpeciesCpue(
        cpue=cpue,
        aggregate=both.iloc[:, -1],
        change=change.reset_index(),
        window=window,
        review=review,
        warnings=tuple(warnings),
    )


def _recorded(cpue: pd.DataFrame, window: int) -> Iterator[Check]:
    """A species that leaps from nothing to a fair share of the catch, or back, was probably not recorded."""
    share = cpue.div(cpue.sum(axis="columns").where(lambda total: total > 0), axis="index").fillna(0)
    absent = share == 0
    leaps = (absent != absent.shift(fill_value=False)).iloc[1:] & (np.abs(share.diff()).iloc[1:] > 0.05)
    if not len(names := cpue.columns[leaps.any() & (absent.head(window).any() | absent.tail(window).any())]):
        yield RECORDED.passed("No species leaps between none and over 5% of the catch at either end of the series.")
        return
    years = cpue.index[absent[names].any(axis="columns")]
    yield RECORDED.flagged(
        f"{listing(names)} has no catch in {spans(years)}, but over 5% of it in the year beside.", years
    )
