"""The assumptions of a stratified total: every stratum sampled, and every variance known."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import listing, spans
from cpue_helpers.core.yardstick import Yardstick
from cpue_helpers.methods.common import codes, recording

from .hauls import UNITS, Hauls

UNSAMPLED = Check(
    "strata unsampled",
    "Every stratum is sampled in every year.",
    "To compare years fairly, use `common_total`, which keeps only the strata sampled in all of them.",
)
CARRIED = 0.5  # the share of a year's total that one haul may hold unremarked


def named(rows: pd.DataFrame) -> str:
    return "; ".join(f"stratum {listing(group['stratum'], 12)} in {year}" for year, group in rows.groupby("year"))


def review(
    hauls: Hauls, strata: pd.DataFrame, index: pd.DataFrame, area: pd.Series, single_haul: str, yardstick: Yardstick
) -> Iterator[Check]:
    """`strata` has a row for each year and stratum, and `index` one for each year."""
    years, missed = yardstick.years, _share_missed(strata)
    whole = replace(yardstick, logs=yardstick.logs - np.log1p(-missed))
    yield from hauls.checks
    yield from _unsampled(strata, index, area, yardstick, missed)
    yield from _single_hauls(strata, single_haul)
    yield from _swept(hauls, strata)
    yield from _empty(hauls, index)
    yield from _one_haul(strata, index)
    if len(years) > 1:
        yield from recording.review(recording.Records.of(hauls.used, hauls.given), whole)
    yield from codes.in_catch_and_effort(hauls.used)
    yield Check("catchability changed", "The gear catches the same share of what is in its path every year.").not_made(
        "A survey's own hauls cannot show a change of vessel, gear or season. Only a calibration can."
    )


def _share_missed(strata: pd.DataFrame) -> np.ndarray:
    """For each year, the share of the stock that its unsampled strata hold in the years that sample them."""
    totals = strata.pivot(index="year", columns="stratum", values="total")
    seen, share = totals.notna().to_numpy(), np.ones(totals.shape[1])
    for _ in range(50):  # Fit each total as a year's level times a stratum's share.
        level = totals.sum(axis="columns").to_numpy() / np.maximum(seen @ share, 1e-300)
        share = totals.sum().to_numpy() / np.maximum(level @ seen, 1e-300)
    return np.minimum(~seen @ share / max(share.sum(), 1e-300), 0.999)


def _unsampled(
    strata: pd.DataFrame, index: pd.DataFrame, area: pd.Series, yardstick: Yardstick, missed: np.ndarray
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
    if (short := -np.log1p(-missed) > np.fmax(yardstick.se / 2, 0.02)).any():
        worst = int(missed.argmax())
        lacking = (
            f"The survey of {yardstick.years[worst]} missed strata that in other years hold {missed[worst]:.0%} of the "
            "stock."
        )
        yield UNSAMPLED.flagged([lacking, *evidence], yardstick.years[short])
    elif cover.max() < 0.9:
        yield Check(UNSAMPLED.name, UNSAMPLED.assumption, "Keep only the surveyed ones with `strata_where`.").flagged(
            [*evidence, "No year's total is that of the whole area."]
        )
    else:
        yield UNSAMPLED.noted(evidence, [year for years in gaps.values() for year in years])


def _single_hauls(strata: pd.DataFrame, rule: str) -> Iterator[Check]:
    check = Check("single hauls", "Every stratum has two hauls, and so a variance.", affects="interval")
    if not len(single := strata[strata["n"] == 1]):
        yield check.passed("Every sampled stratum has at least two hauls.")
        return
    effect = (
        "They add no variance, which understates the error." if rule == "zero" else "Each borrows the year's pooled CV."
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
        yield Check("no catch", "Something was caught in every year.").flagged(
            f"Nothing was caught in {spans(index['year'][empty])}: the total is zero, and its error is unknown.",
            index["year"][empty],
        )
    if (hauls.used["catch"] > 0).all() and not hauls.listed:
        yield recording.truncated(hauls.used["catch"].to_numpy()) or recording.NO_ZEROS.noted(
            "No haul has a zero catch. If empty hauls were left out of the table, the totals are too high."
        )


def _one_haul(strata: pd.DataFrame, index: pd.DataFrame) -> Iterator[Check]:
    """When one haul is most of a total, the interval rests on that haul too."""
    share = (strata["area"] * strata["top_density"] / strata["n"]).groupby(strata["year"]).max().to_numpy()
    share = share / index["total"].where(index["total"] > 0).to_numpy()
    check = Check(
        "one haul dominates", "No single haul carries a total.", "Check that haul's catch and effort.", affects="year"
    )
    if (carried := (share > CARRIED) & (index["n"] >= 20).to_numpy()).any():
        most = f"{'as much as ' if carried.sum() > 1 else ''}{share[carried].max():.0%}"
        evidence = f"In {spans(index['year'][carried])}, one haul accounts for {most} of the total."
        yield check.flagged(evidence, index["year"][carried])
    elif np.isfinite(share).any():
        yield check.passed(f"The largest share of a total that one haul makes is {np.nanmax(share):.0%}.")
