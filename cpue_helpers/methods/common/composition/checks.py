"""The account of the fish that were measured and aged, and the checks of those samples."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, count, percent, spans
from cpue_helpers.core.tables import row_numbers

from .catches import RaisedCatches, YearOfCatches

LARGE_SHARE = 0.2  # of a year's fish, that may be borrowed for or lack aged fish of their length
SMALL_SHARE = 0.02  # of a year's fish, that may be in doubt without a flag
MORE_MEASURED = Check(
    "more measured than caught",
    "No haul has more fish measured than it caught.",
    "Check the hauls' numbers, their ids, and whether any rows of lengths were entered twice.",
)
RAISED = Check(
    "raised fish differ from the catch",
    "Each haul's counts times their raising factors equal its number of fish.",
    "Check whether the counts were already raised, or are per hour. To raise the fish to each haul's number instead, "
    "set `lengths_columns: {raising: null}`.",
)
BORROWED = Check(
    "lengths borrowed",
    "Hauls without lengths or counts hold little of the stock.",
    "Their fish may differ from the others, and the intervals do not allow for that. Look for their missing rows.",
)
NO_LENGTHS = Check("year without lengths", "Fish were measured in every year.")
NO_AGES = Check("year without ages", "Fish were aged in every year.")
UNAGED = Check(
    "lengths unaged",
    "Nearly every length that was caught has aged fish.",
    "Add aged fish of those lengths, such as recruits whose age is plain from their size. For gaps among the aged "
    "lengths, set a wider `length_step`.",
)
IMPOSSIBLE = Check(
    "ages impossible for their length",
    "Each aged fish has a length that fish of its age can have.",
    "Correct them, or leave them out. List any code for an unread age under `ages_read: {missing: [...]}`.",
)


def account(catches: RaisedCatches, years: list[YearOfCatches], weights: np.ndarray) -> pd.DataFrame:
    """By year, the fish that were measured, raised, borrowed for, aged and left out.

    The shares are of the total in which each haul has its weight.
    """
    hauls = catches.hauls
    is_measured, stock = hauls["measured"] > 0, hauls["number"] * weights
    parts = {
        "hauls_with_fish": (hauls["catch"] > 0) | (hauls["number"] > 0),
        "hauls_measured": is_measured,
        "measured": hauls["measured"],
        "raised": hauls["number"] * is_measured,
        "borrowed": hauls["number"] * ~is_measured,
        "share_borrowed": stock * (~is_measured | hauls["is_weighed"]) / stock.groupby(hauls["year"]).transform("sum"),
    }
    table = pd.DataFrame(parts).groupby(hauls["year"]).sum().assign(lengths_left_out=catches.left_out["lengths"])
    if catches.aged is not None:
        table["aged"] = catches.aged.groupby("year")["count"].sum().reindex(table.index, fill_value=0)
        table["ages_left_out"] = catches.left_out["ages"]
        odd = _is_impossible(catches.aged)
        shares = {
            each.year: _shares(each, weights[each.rows], odd[catches.aged["year"] == each.year]) for each in years
        }
        names = ["share_unaged", "share_beyond", "share_impossible"]
        table = table.join(pd.DataFrame.from_dict(shares, "index", columns=names))
    return table.reset_index()


def _shares(year: YearOfCatches, weights: np.ndarray, is_odd: np.ndarray) -> np.ndarray:
    """Of a year's fish: those of a length that nobody aged, those beyond all aged lengths, and those given odd ages."""
    if year.key is None or not weights @ year.hauls["number"]:
        return np.full(3, np.nan)
    aged, n = year.key.fish, len(year.key.lengths)
    is_beyond = (np.arange(n) < aged["length"].min()) | (np.arange(n) > aged["length"].max())
    odd = np.bincount(aged["length"], aged["count"] * is_odd, n) / np.bincount(aged["length"], aged["count"], n).clip(1)
    found = np.zeros(3)
    for group, numbers in year.at_length(weights[None], np.ones((1, len(weights)))):
        for sex, own in enumerate(year.catches.for_key(numbers[0])):
            if own.any():
                found += [own @ ~year.key_of(group, sex).is_aged, own @ is_beyond, own @ odd]
    return found / (weights @ year.hauls["number"])


def _is_impossible(aged: pd.DataFrame) -> np.ndarray:
    """Whether each fish is far from the median length of its age: by six robust SDs of the log, and by a half."""
    age, logs = aged["age_as_read"], np.log(aged["length_as_read"].clip(lower=1e-3))
    by_age = logs.groupby(age.to_numpy()).agg(["median", "size"]).query("size >= 5")
    if by_age.empty:
        return np.zeros(len(aged), bool)
    # Fish do not shrink, so an age whose fish are longer than all older ones, such as 0 for unread, is itself odd.
    usual = by_age["median"].copy()
    if len(usual) > 2 and usual.iloc[0] > usual.iloc[1] + 0.2:
        usual.iloc[0] = usual.iloc[1]
    residuals = logs - np.interp(age, usual.index, usual.cummax())
    residuals = residuals.mask((age < usual.index[0]) & (residuals < 0), 0)
    residuals = residuals.mask((age > usual.index[-1]) & (residuals > 0), 0)
    own = residuals.abs().groupby(age.to_numpy()).transform("median").clip(upper=0.15)
    own = own.where(age <= usual.index[0] + 1, 0).clip(lower=residuals.abs().median())  # The young vary most.
    return (residuals.abs() > np.maximum(6 * 1.4826 * own, np.log(1.5))).to_numpy()


def review(catches: RaisedCatches, table: pd.DataFrame) -> Iterator[Check]:
    """`table` is the `account`."""
    table = table.set_index("year")
    yield catches.classes.check
    yield _raising(catches.hauls)
    has_fish, is_measured = table["hauls_with_fish"] > 0, table["measured"] > 0
    if len(years := table.index[has_fish & ~is_measured]):
        yield NO_LENGTHS.noted(
            f"No fish was measured in {spans(years)}, so there are no numbers at length then.", years
        )
    borrowed = table["share_borrowed"][is_measured]
    text = f"Hauls without lengths or counts of their own hold {_at_most(borrowed)}."
    large = borrowed.index[borrowed > LARGE_SHARE]
    yield BORROWED.flagged(text, large) if len(large) else BORROWED.passed(text)
    if catches.aged is None:
        return
    if len(years := table.index[is_measured & (table["aged"] == 0)]):
        why = "Another year's key would carry that year's cohorts."
        yield NO_AGES.noted(f"No fish was aged in {spans(years)}, so there is no index at age then. {why}", years)
    else:
        yield NO_AGES.passed("Every year with lengths has ages.")
    text = f"Lengths that nobody aged hold {_at_most(table['share_unaged'])}. Their ages come from a model."
    if (is_beyond := table["share_beyond"] > SMALL_SHARE).any():
        text += f" Fish smaller or larger than any that was aged are {_at_most(table['share_beyond'])}."
        text += " Their true ages may be missing from the key."
    years = table.index[is_beyond | (table["share_unaged"] > LARGE_SHARE)]
    yield UNAGED.flagged(text, years) if len(years) else UNAGED.passed(text)
    yield _impossible(catches.aged, table["share_impossible"])


def _at_most(shares: pd.Series) -> str:
    if not shares.max() > 0:
        return "none of the fish"
    return f"up to {percent(shares.max())} of a year's fish (in {shares.idxmax()})"


def _raising(hauls: pd.DataFrame) -> Check:
    own = hauls[(hauls["measured"] > 0) & hauls["counted"].notna()]
    if hauls["has_factors"].any():
        if own.empty:
            return RAISED.not_made("The hauls have no number of fish to compare with.")
        sums = own.assign(gap=(own["number"] - own["counted"]).abs().sub(0.5).clip(lower=0)).groupby("year").sum()
        gap = sums["gap"] / sums[["counted", "number"]].max(axis="columns")
        text = f"The raised fish differ from the hauls' numbers by {_at_most(gap)}."
        years = gap.index[gap > SMALL_SHARE]
        return RAISED.flagged(text, years) if len(years) else RAISED.passed(text)
    excess = own["measured"] - own["counted"]
    if not (is_over := excess > 0.5).any():
        return MORE_MEASURED.passed("No haul has.")
    text = f"More fish were measured than caught in {count(int(is_over.sum()), 'haul')} of {len(own):,}"
    text += f" ({row_numbers(own.index[is_over])})." if own.index.dtype.kind in "iu" else "."
    if is_over.mean() > 0.5:
        raise InputError(f"{text} The catch may be a weight. Name the hauls' `number` under `columns`.")
    share = excess.clip(lower=0).groupby(own["year"]).sum() / own.groupby("year")["measured"].sum()
    text += " Their lengths were scaled down to the catch."
    years = share.index[share > SMALL_SHARE / 2]
    return (
        MORE_MEASURED.flagged(text, years) if len(years) else MORE_MEASURED.noted(text, own["year"][is_over].unique())
    )


def _impossible(aged: pd.DataFrame, shares: pd.Series) -> Check:
    odd = aged[_is_impossible(aged)]
    if odd.empty:
        return IMPOSSIBLE.passed("No fish is far from the usual length of its age.")
    text = f"The length is far from that of others of the same age in {count(len(odd), 'row')} of the ages"
    text += f" ({row_numbers(odd.index)})." if odd.index.dtype.kind in "iu" else "."
    text += f" They give their ages to {_at_most(shares)}."
    years = shares.index[shares > SMALL_SHARE / 2]
    return IMPOSSIBLE.flagged(text, years) if len(years) else IMPOSSIBLE.noted(text, odd["year"].unique())
