"""Each species' nominal CPUE beside that of their sum."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import limits
from cpue_helpers.core.checks import Check, flag_column, flag_names, qualification
from cpue_helpers.core.errors import InputError, listing, percent, spans
from cpue_helpers.data.reading import Column
from cpue_helpers.methods.common import recording
from cpue_helpers.methods.common.call import CATCH, EFFORT, YEAR, Call, run
from cpue_helpers.methods.common.result import Result

from .settings import SpeciesKeys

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
    title, _table, has_records = "Each species' CPUE and their sum", "change", True
    _figure_at, _topics_at = "plots.observed", "exhibits.OF_OBSERVED"

    @property
    def yearly(self) -> pd.DataFrame:
        return self.aggregate.drop(self.screen.thin).reset_index(name="index")

    def _rows_by_time(self) -> pd.DataFrame:
        return self.used["data"].kept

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


def species_cpue(frame: Any, catches: Sequence[str] = (), **keys: Any) -> SpeciesCpue:
    """Each species' nominal CPUE beside that of their sum.

    Parameters
    ----------
    frame : records, a DataFrame or a file, with columns year and effort.
    catches : the column of each species. Without them, give columns species and catch.
    **keys : any other key of a study's section, such as `where`; and `quiet`, to raise no warning.

    Examples
    --------
    >>> observed = cpue.species_cpue("simulated_species", ["billfish", "tuna", "mackerel"])
    >>> list(observed.change["species"])
    ['billfish', 'tuna', 'mackerel', 'all species']
    """
    return run(compare_species, SpeciesKeys, locals())


def compare_species(call: Call[Any]) -> SpeciesCpue:
    catches = call.settings.catches
    columns = [Column(name, "amount", catch=True) for name in catches] or [Column("species", "label"), CATCH]
    records = call.select(YEAR, EFFORT, *columns)
    given = records.frame
    if catches:
        used = records.usable(given, ["year"], ["effort", *catches], ["effort"])
        sums = used.groupby("year").sum()
        catch, effort = sums[list(catches)], sums["effort"]
        used, given = (
            table.assign(catch=table[list(catches)].sum(axis="columns", skipna=False)) for table in (used, given)
        )
    else:
        used = records.usable(given, ["year", "species"], ["catch", "effort"], ["effort"])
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
    review = (*records.checks, *recording.review(summed, summed.nominal()), *_recorded(cpue, window))
    flags = flag_column(review, [*cpue.index[:window], *cpue.index[-window:]])
    change["flag"] = "; ".join(flag_names(flags))
    return SpeciesCpue(
        cpue=cpue,
        aggregate=both.iloc[:, -1],
        change=change.reset_index(),
        window=window,
        review=review,
        call=call,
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
