"""The assumptions of a stratified total: every stratum sampled, and every variance known."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import listing, spans
from cpue_helpers.core.log_index import LogIndex
from cpue_helpers.data.auditing.drift import CATCHABILITY
from cpue_helpers.methods.common import recording

from .hauls import UNITS, Hauls
from .totals import NEGLIGIBLE, share_missed

UNSAMPLED = Check(
    "strata unsampled",
    "Every stratum is sampled in every year.",
    "The trend and the exports allow for this. In the table, compare years by `common_total` and not by `total`.",
)
CARRIED = 0.5  # the share of a year's total that one haul may hold without a flag


def named(rows: pd.DataFrame) -> str:
    return "; ".join(f"stratum {listing(group['stratum'], 12)} in {year}" for year, group in rows.groupby("year"))


def log_totals(index: pd.DataFrame, shared: pd.DataFrame | None = None) -> LogIndex:
    """The logs of some yearly totals. Their errors are independent, but for any covariance `shared` by the totals."""
    years, totals = index["year"].to_numpy(), index["total"].to_numpy()
    covariance = np.zeros((len(years), len(years)))
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(totals)
        if shared is not None:
            covariance = np.nan_to_num(shared.reindex(index=years, columns=years).to_numpy() / np.outer(totals, totals))
    np.fill_diagonal(covariance, index["se_log"].fillna(0) ** 2)
    return LogIndex(years, logs, covariance)


def review(
    hauls: Hauls, strata: pd.DataFrame, index: pd.DataFrame, area: pd.Series, single_haul: str
) -> Iterator[Check]:
    """The checks of a survey. `strata` has a row for each year and stratum, and `index` one for each year."""
    log_index, missed = log_totals(index), share_missed(strata)
    whole = replace(log_index, logs=log_index.logs - np.log1p(-missed))
    yield from hauls.checks
    yield from _unsampled(strata, index, area, log_index, missed)
    yield from _single_hauls(strata, single_haul)
    yield from _swept(hauls, strata)
    yield from _empty(hauls, index)
    yield from _one_haul(strata, index)
    if len(index) > 1:
        yield from recording.review(recording.RecordsByYear.of(hauls.used, hauls.given), whole)
    yield CATCHABILITY.not_made("A change of vessel, gear or season shows only if some column of the hauls records it.")


def _unsampled(
    strata: pd.DataFrame, index: pd.DataFrame, area: pd.Series, log_index: LogIndex, missed: np.ndarray
) -> Iterator[Check]:
    gaps: dict[str, list[int]] = {}
    for year, rows in strata.groupby("year"):
        if len(absent := area.index.difference(rows["stratum"], sort=False)):
            gaps.setdefault(listing(absent, 12), []).append(int(str(year)))
    if not gaps:
        yield UNSAMPLED.passed(f"All {len(area):,} strata were sampled in every year.")
        return
    where = "; ".join(f"{names} in {spans(years)}" for names, years in gaps.items())
    cover = index["share_of_area"].to_numpy()
    evidence = [
        Quote(f"Totals cover as little as {cover.min():.0%} of the area."),
        Quote(f"Unsampled strata: {where}.", ("stratum",)),
    ]
    short = missed > NEGLIGIBLE
    if short.any():
        worst = int(missed.argmax())
        lacking = (
            f"The survey of {log_index.years[worst]} missed strata that in other years hold {missed[worst]:.0%} of the "
            "stock."
        )
        yield UNSAMPLED.flagged([lacking, *evidence], log_index.years[short])
    elif cover.max() < 0.9:
        yield Check(UNSAMPLED.name, UNSAMPLED.assumption, "Keep only the surveyed ones with `strata_where`.").flagged(
            [*evidence, "No year's total covers the whole area."]
        )
    else:
        yield UNSAMPLED.noted(evidence, [year for years in gaps.values() for year in years])


def _single_hauls(strata: pd.DataFrame, rule: str) -> Iterator[Check]:
    check = Check("single hauls", "Every stratum has two hauls, and so a variance.", affects="interval")
    if not len(single := strata[strata["n"] == 1]):
        yield check.passed("Every sampled stratum has at least two hauls.")
        return
    effect = (
        "They add no variance, so the standard error is too small."
        if rule == "zero"
        else "Each borrows the year's pooled CV."
    )
    share = single.groupby("year")["total"].sum() / strata.groupby("year")["total"].sum()
    evidence = [
        Quote("Some strata have a single haul."),
        Quote(f"They are {named(single)}.", ("stratum",)),
        Quote(effect),
    ]
    heavy = share > (0.1 if rule == "zero" else CARRIED)
    if heavy.any():
        yield check.flagged([*evidence, f"They hold up to {share.max():.0%} of a year's total."], share.index[heavy])
    else:
        yield check.noted(evidence, single["year"].unique())


def _swept(hauls: Hauls, strata: pd.DataFrame) -> Iterator[Check]:
    swept = hauls.used.groupby("year")["effort"].sum() / strata.groupby("year")["area"].sum()
    if (
        hauls.source == "the effort column"
        and swept.max() > 1
        and not any(c.name == UNITS.name and c.is_warning for c in hauls.checks)
    ):
        yield UNITS.flagged(f"The hauls of {swept.idxmax()} would sweep {swept.max():,.1f} times the whole area.")


def _empty(hauls: Hauls, index: pd.DataFrame) -> Iterator[Check]:
    if (empty := index["total"] == 0).any():
        limit = (
            "With no catch in any year, it has no upper confidence limit."
            if empty.all()
            else "Its upper confidence limit is based on how often the other years' hauls were empty."
        )
        yield Check("no catch", "Something was caught in every year.").flagged(
            f"Nothing was caught in {spans(index['year'][empty])}, so the total is zero. {limit}",
            index["year"][empty],
        )
    if (hauls.used["catch"] > 0).all() and not hauls.listed:
        yield recording.truncated(hauls.used["catch"].to_numpy()) or recording.NO_ZEROS.noted(
            "No haul has a zero catch. If empty hauls were left out of the table, the totals are too high."
        )


def _one_haul(strata: pd.DataFrame, index: pd.DataFrame) -> Iterator[Check]:
    """The check that no haul is most of a total. If one is, the confidence interval also depends on that haul."""
    share = (strata["area"] * strata["top_density"] / strata["n"]).groupby(strata["year"]).max().to_numpy()
    share = share / index["total"].where(index["total"] > 0).to_numpy()
    check = Check(
        "one haul dominates",
        "No single haul makes up most of a year's total.",
        "Check that haul's catch and effort.",
        affects="year",
    )
    if (carried := (share > CARRIED) & (index["n"] >= 20).to_numpy()).any():
        most = f"{'as much as ' if carried.sum() > 1 else ''}{share[carried].max():.0%}"
        evidence = f"In {spans(index['year'][carried])}, one haul accounts for {most} of the total."
        yield check.flagged(evidence, index["year"][carried])
    elif np.isfinite(share).any():
        yield check.passed(f"The largest share of a total that one haul makes is {np.nanmax(share):.0%}.")
