"""Did the recording change? Checks on records of catch and effort by year, for any method that takes them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cpue_helpers.core import tally
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, listing, spans
from cpue_helpers.core.fixes import Fix
from cpue_helpers.core.log_index import LogIndex
from cpue_helpers.core.words import significant
from cpue_helpers.data.selection import Selection

from . import catch_limits, steps

SAMPLE = 100_000  # Records beyond this many would not sharpen a yearly mean of effort.
LOST = 0.2  # the share of its rows, beyond the usual, that a year may lose unflagged
FEWEST_LOST = 5  # rows, to compare their catches with the rest
ECHO = 0.4  # the fall in the log of positive catches, for each rise in the log odds of a zero, when a stock falls
EXPECTED_ZEROS = 7  # The chance of seeing none is then one in a thousand.

EFFORT_STEP = Check(
    "step in effort",
    "Effort is recorded in one unit throughout.",
    "If its unit or meaning changed, convert it with `derive`, or fit the periods separately.",
    affects="year",
    explains=("catch not proportional to effort", "shape of effort"),
)
CATCH_STEP = Check(
    "step in catch",
    "Catch is recorded in one unit and one way throughout.",
    "If its unit, its processing or the species that it covers changed, convert it with `derive`.",
    affects="year",
)
ZEROS_STEP = Check(
    "step in zeros",
    "Fishing that caught nothing is recorded in the same way in all years.",
    "If records with no catch were left out in some years, restore them with `hauls`, or fit the periods separately.",
    explains=("zeros missing", "no zeros"),
)
BLANKS = Check(
    "blank catches",
    "A blank catch is unknown, and does not mean that nothing was caught.",
    "If a blank means none, set `read: {blank_catch: zero}`.",
    affects="year",
    fixes=(Fix({"read": {"blank_catch": "zero"}}, assumes="This assumes that every blank is a haul with no catch."),),
)
ROWS_LOST = Check(
    "rows lost",
    "The rows that were left out are like those that were kept.",
    "Fill in the missing values, or drop the term that needs the missing column, and compare.",
    affects="year",
)
NO_ZEROS = Check(
    "zeros missing",
    "Fishing that caught nothing is among the records.",
    "If the table has rows only for what was caught, use `target` or `hauls` to restore the zeros.",
)


@dataclass(frozen=True, eq=False)
class RecordsByYear:
    """The records behind an index, and the rows that were `left_out` of it. `year` holds positions in `years`.

    `due` is the share of zeros that a model expects in each year from its mean catch alone, if there is such a model.
    `censored` marks the catches that are taken as lower bounds, if the method can do that.
    """

    years: np.ndarray
    year: np.ndarray
    catch: np.ndarray
    effort: np.ndarray
    left_out: pd.DataFrame
    due: np.ndarray | None = None
    censored: np.ndarray | None = None
    vessel: pd.Series | None = None

    @classmethod
    def of(cls, used: pd.DataFrame, given: pd.DataFrame) -> "RecordsByYear":
        year, years = pd.factorize(used["year"], sort=True)
        return cls(years.to_numpy(), year, used["catch"].to_numpy(), used["effort"].to_numpy(), left_out(given, used))

    def nominal(self) -> LogIndex:
        """Total catch over total effort, for a method that has no yearly index of its own."""
        catch, effort = self.total(self.catch), self.total(self.effort)
        squares = self.total((self.catch - (catch / effort)[self.year] * self.effort) ** 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            return LogIndex(self.years, np.log(catch / effort), np.diag(np.nan_to_num(squares / catch**2)))

    def total(self, values: np.ndarray | None = None) -> np.ndarray:
        return tally.total(self.year, values, len(self.years))

    @cached_property
    def n(self) -> np.ndarray:
        return self.total()

    @cached_property
    def zeros(self) -> np.ndarray:
        return np.bincount(self.year[self.catch == 0], minlength=len(self.years))

    def mean_log(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By year, the mean log of the positive values and its variance; NaN where there are under three."""
        every = len(values) // SAMPLE + 1
        some = values[::every] > 0
        year, logs = self.year[::every][some], np.log(values[::every][some])
        n = np.bincount(year, minlength=len(self.years))
        mean = np.bincount(year, logs, len(n)) / np.where(n > 2, n, np.nan)
        spread = np.nansum((logs - mean[year]) ** 2) / max(len(logs) - len(n), 1)
        return mean, spread / np.maximum(n, 1)

    def lost_by_year(self, rows: pd.DataFrame, values: pd.Series | None = None) -> np.ndarray:
        """The count of some left-out rows, or the sum of their values, in each year of the index."""
        at = pd.Index(self.years).get_indexer(rows["year"])
        return np.bincount(at[at >= 0], None if values is None else values[at >= 0], len(self.years))


def left_out(given: pd.DataFrame, used: pd.DataFrame) -> pd.DataFrame:
    """Year, catch and effort of the rows that were given and not used. Rows of no catch and no effort are no loss."""
    columns = ["year", "catch", "effort"]
    if len(given) == len(used):
        return pd.DataFrame(np.zeros((0, 3)), columns=columns)
    rows = (
        given[~given.index.isin(used.index)]
        .reindex(columns=columns)
        .apply(pd.to_numeric, errors="coerce")
        .astype(float)
    )
    return rows[rows["year"].notna() & ~((rows["effort"] == 0) & ~(rows["catch"] > 0))]


def no_effort(records: Selection, evidence: str = "There is no effort column, so catch is taken as a rate.") -> Check:
    """A note that catch is taken as a rate. That is refused if some other column looks like the effort."""
    remedy = "If there is one, name it under `columns`; if not, set `columns: {effort: null}`."
    check = Check("no effort", "Catch is a rate, or effort is constant.", remedy)
    if records.origin.recipe.columns.get("effort", "") is None:
        return check.passed("The study says that there is no effort, so catch is taken as a rate.")
    if not (like := records.roles.having("effort")):
        return check.noted(evidence)
    if records.roles.has("catch", "rate"):
        return check.noted(f"{evidence} But {like[0]!r} looks like one.")
    raise InputError(
        f"No column is named as the effort, but {like[0]!r} looks like it. If it is, set "
        f"`columns: {{effort: {like[0]}}}`. If the catches are rates already, set `columns: {{effort: null}}`."
    )


def review(records: RecordsByYear, index: LogIndex) -> Iterator[Check]:
    """All the checks of recording. The index has the same years as the records."""
    effort = _effort_step(records, index)
    yield effort
    if effort.outcome != "flagged":  # It would only be found again.
        yield _catch_step(records, index)
    if records.zeros.any():
        yield _zeros_step(records, index)
    yield catch_limits.limit(
        records.years, records.year, records.catch, records.effort, records.censored, records.vessel
    )
    if len(records.left_out):
        yield from _blanks(records, index)
        yield from _years_lost(records, index)
        yield _rows_lost(records, index)


def _jumps(
    records: RecordsByYear, values: np.ndarray, variances: np.ndarray, least: float, certain: float
) -> steps.ChangePoints:
    """Steps between the years that have a value, at their positions among all years."""
    known = np.flatnonzero(np.isfinite(values) & np.isfinite(variances))
    found = steps.jumps(records.years[known], values[known], variances[known], np.log(least), np.log(certain))
    return steps.ChangePoints(known[found.at], found.sizes, found.smallest)


def _factors(years: np.ndarray, found: steps.ChangePoints) -> str:
    """'rises 60-fold in 2005'."""
    return listing(
        f"{'rises' if size > 0 else 'falls'} {significant(np.exp(abs(size)), 2)}-fold in {years[at]}"
        for at, size in zip(found.at, found.sizes)
    )


def _before(values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The change into each of some positions, from the last value before it."""
    return values[at] - pd.Series(np.where(np.isfinite(values), values, np.nan)).ffill().to_numpy()[at - 1]


def _effort_step(records: RecordsByYear, index: LogIndex) -> Check:
    """A real change in effort brings a change in catch. A new unit does not, so the index steps the other way."""
    effort, variance = records.mean_log(records.effort)
    if np.isfinite(effort).sum() < 2:
        return EFFORT_STEP.not_made("Fewer than two years have three records.")
    found = _jumps(records, effort, variance, least=1.15, certain=2 if len(effort) < steps.FEWEST_YEARS else 5)
    solid = index.solid
    trend = np.median(np.diff(index.logs[solid])) if len(solid) >= steps.FEWEST_YEARS else 0
    against = (trend - _before(index.logs, found.at)) * np.sign(found.sizes)
    mirrored = against > np.abs(found.sizes) / 2 - 0.06  # A small step gets the benefit of the index's noise.
    if not mirrored.any():
        return EFFORT_STEP.passed(
            "Effort per record makes no abrupt step between years without a similar change in the catch. "
            f"A step under {np.expm1(found.smallest):.0%} could have been missed."
        )
    found = steps.ChangePoints(found.at[mirrored], found.sizes[mirrored], found.smallest)
    evidence = (
        f"Typical effort per record {_factors(records.years, found)}, and the index jumps in the opposite direction."
    )
    return index.sized_fault(EFFORT_STEP, evidence, found.log_change(len(effort)), "Undoing the step")


def _catch_step(records: RecordsByYear, index: LogIndex) -> Check:
    """A stock that falls abruptly also leaves more records empty, and seldom falls in one year alone."""
    if len(index.solid) < 2:
        return CATCH_STEP.not_made("Only one year has an index.")
    logs = np.where(np.isin(np.arange(len(index.logs)), index.solid), index.logs, np.nan)
    found = _jumps(records, logs, np.nan_to_num(index.se**2), least=1.7, certain=30)
    share = _angle(records.zeros, records.n)
    explained = -np.sign(found.sizes) * _before(share, found.at) > 3 * np.sqrt(2 / records.n[found.at])
    changes = np.append(np.diff(pd.Series(logs).ffill(), prepend=np.nan), np.nan)
    beside = np.fmax(changes[found.at - 1] / found.sizes, changes[found.at + 1] / found.sizes)
    gradual = (beside - np.nanmedian(changes) / found.sizes > 0.4) & (np.abs(found.sizes) < np.log(30))
    if not (abrupt := ~explained & ~gradual).any():
        return CATCH_STEP.passed(
            "The index makes no abrupt step without a matching change in the share of zeros. "
            f"A step under {np.exp(found.smallest):.2g}-fold, or any gradual change, could have been missed."
        )
    found = steps.ChangePoints(found.at[abrupt], found.sizes[abrupt], found.smallest)
    evidence = f"The index {_factors(records.years, found)}, as abruptly as if catches were recorded differently."
    return index.sized_fault(CATCH_STEP, evidence, -found.log_change(len(logs)), "Undoing the step")


def _angle(some: np.ndarray, n: np.ndarray) -> np.ndarray:
    """A share on the scale on which its variance is 1 / n."""
    return 2 * np.arcsin(np.sqrt((some + 0.375) / (n + 0.75)))


def _zeros_step(records: RecordsByYear, index: LogIndex) -> Check:
    """A stock that changes abruptly also changes its positive catches. A new rule for recording zeros does not."""
    some = np.flatnonzero((records.n >= 10) & (records.zeros < records.n))
    years, n, zeros = records.years[some], records.n[some], records.zeros[some]
    if len(some) < 2:
        return ZEROS_STEP.not_made("Fewer than two years have ten records.")
    angle, share = _angle(zeros, n), zeros / n
    # Records that are correlated, as in patches, tell the share of zeros less well, as they do the index.
    robust, plain = (np.nansum(each.se[index.solid] ** 2) for each in (index, records.nominal()))
    design_effect = np.clip(robust / plain, 1, 3) if plain > 0 else 1
    found = steps.level_shift(years, angle, design_effect / n, least=0.2)
    if not len(found.at):
        found = steps.jumps(years, angle, 1 / n, least=0.5, certain=np.pi)
    # Whatever the other years do, zeros do not appear from nowhere.
    sudden = ((zeros[1:] == 0) != (zeros[:-1] == 0)) & (np.abs(np.diff(angle)) > 0.7 + 2 * np.sqrt(2 / n[1:]))
    if not len(found.at) and sudden.any():
        found = steps.ChangePoints(np.flatnonzero(sudden) + 1, np.diff(angle)[sudden], found.smallest)
    echoed = _is_echoed(records, some, found.at)
    if echoed.all():
        points = 100 * min(found.smallest * np.sqrt(share.mean() * (1 - share.mean())), 1)
        missed = (
            f"A step under about {points:.0f} percentage points"
            if len(some) >= steps.FEWEST_YEARS
            else "Any step except a very large one"
        )
        return ZEROS_STEP.passed(
            f"The share of zeros makes no step without a matching change in the positive catches. {missed} could have "
            "been missed."
        )
    at = found.at[~echoed]
    evidence = "The share of records with zero catch goes " + listing(
        f"from {share[i - 1]:.0%} to {share[i]:.0%} in {years[i]}" for i in at
    )
    log_change = -steps.ChangePoints(some[at], _before(np.log1p(-share), at), 0).log_change(len(records.years))
    said = f"{evidence}, with no matching change in the positive catches."
    return index.fault(ZEROS_STEP, said, log_change)


def _is_echoed(records: RecordsByYear, some: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Whether a change in the stock explains each step in the zeros, by the model or by the positive catches."""
    n, zeros = records.n[some], records.zeros[some]
    rate, variance = (each[some] for each in records.mean_log(records.catch / records.effort))
    odds = _before(np.log((zeros + 0.5) / (n - zeros + 0.5)), at)
    changes = np.diff(rate) - np.nan_to_num(np.median(np.diff(rate)))
    noise = np.sqrt(variance[at] + variance[at - 1])
    # The positive catches must fall clearly less than a real rise in the zeros would make them.
    echoed = (-changes[at - 1] * np.sign(odds) + 1.5 * noise) / np.minimum(np.abs(odds), 2) > ECHO
    if records.due is None:
        return echoed
    return echoed | (_before(_angle(records.due[some] * n, n), at) / _before(_angle(zeros, n), at) > 0.55)


def blanks_check(fill_a_year: bool) -> Check:
    """The check of blank catches. Blanks that fill a whole year are probably unrecorded, so they get no fix."""
    return BLANKS.fixed_by() if fill_a_year else BLANKS


def _blanks(records: RecordsByYear, index: LogIndex) -> Iterator[Check]:
    """Blanks may be empty hauls, even beside written zeros. That matters if their share differs among the years."""
    blanks = records.lost_by_year(records.left_out[records.left_out["catch"].isna()])
    if not blanks.any():
        return
    if blanks.sum() < max(3, 0.005 * records.n.sum()):
        yield BLANKS.passed("The blank catches are too few to matter.")
        return
    shares, share = blanks / (blanks + records.n), blanks.sum() / (blanks + records.n).sum()
    log_change, chance = -np.log1p(blanks / records.n), np.diag(share / (1 - share) / (records.n + blanks))
    if index.exceeds_chance(log_change, chance):
        evidence = f"Blank catches are {shares.min():.0%} of one year's rows and {shares.max():.0%} of another's."
        blank_years = records.left_out["year"][records.left_out["catch"].isna()]
        yield index.fault(blanks_check(not blank_years.isin(records.years // 1).all()), evidence, log_change)
    elif records.zeros.sum() > blanks.sum() / 10:
        yield BLANKS.passed("The blank catches occur beside written zeros, and are spread evenly over the years.")
    else:
        yield BLANKS.noted(
            "Some catches are blank, and hardly any is zero. The blanks' share is about the same in all years, so "
            "the trend is not affected."
        )


def _years_lost(records: RecordsByYear, index: LogIndex) -> Iterator[Check]:
    """Years that lost every row. At an end of the series this changes what 'first' or 'last' means."""
    if not len(gone := np.setdiff1d(records.left_out["year"], records.years)):
        return
    first, last = records.years[[0, -1]]
    check = Check(f"{spans(gone)} lost", "Every year in the records has an index.", ROWS_LOST.remedy)
    evidence = f"Every row of {spans(gone)} was left out, so the index has no value there."
    if ends := [end for end, beyond in ((first, gone < first), (last, gone > last)) if beyond.any()]:
        yield check.flagged(f"{evidence} It runs from {first} to {last} only, and misses any change outside.", ends)
    else:
        yield check.noted(evidence, gone)


def _rows_lost(records: RecordsByYear, index: LogIndex) -> Check:
    """Years that lost more rows than the others; and lost rows whose own catches would have changed the picture."""
    lost = records.lost_by_year(records.left_out)
    share = lost / (lost + records.n)
    usual = min(np.median(share), share.min() + LOST)
    unusual = share - usual > LOST + 3 * np.sqrt(usual * (1 - usual) / (lost + records.n))
    most = share > 0.5
    named = unusual | most
    evidence = f"At most {np.ceil(100 * share.max()):.0f}% of a year's rows were left out."
    if named.any():
        evidence = f"In {spans(records.years[named], 99)}, up to {share.max():.0%} of the rows were left out."

    known = records.left_out.dropna(subset="catch")
    log_change, chance = _with_lost_rows(records, known)
    if len(known) >= FEWEST_LOST and index.exceeds_chance(log_change, chance):
        said = [evidence, "Their catches differ from the catches of the rows that were kept."]
        found = index.fault(ROWS_LOST, said, log_change)
        if found.outcome == "flagged" and found.years:
            return found.flagged(said, sorted({*found.years, *records.years[unusual].tolist()}))
        if found.outcome == "flagged" or not unusual.any():
            return found
    if unusual.any():
        return ROWS_LOST.flagged(
            f"{evidence} The rows that were kept may not represent the year.", records.years[unusual]
        )
    if most.any():
        return ROWS_LOST.noted(evidence, records.years[most])
    if not len(known):
        return ROWS_LOST.not_made(f"{evidence} Their catches are unknown, so they cannot be compared with the rest.")
    if len(known) < FEWEST_LOST:
        return ROWS_LOST.passed(f"{evidence} They are too few to differ from the rest by more than chance.")
    return index.no_fault(ROWS_LOST, f"{evidence} Their catches show no clear difference.", log_change, chance)


def _with_lost_rows(records: RecordsByYear, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The change that lost rows would make to each year's log catch rate, and its covariance if lost at random.

    In a year in which any of them lacks its effort, catch per record stands in for the rate.
    """
    n, lost = records.n, records.lost_by_year(rows)
    rated = records.lost_by_year(rows[~(rows["effort"] > 0)]) == 0
    kept = np.where(rated[records.year], records.catch / records.effort, records.catch)
    rates = (rows["catch"] / rows["effort"].where(rows["effort"] > 0)).fillna(0)
    added, added_squares = (
        np.where(rated, records.lost_by_year(rows, rates**power), records.lost_by_year(rows, rows["catch"] ** power))
        for power in (1, 2)
    )
    before = records.total(kept)
    mean = np.where(before > 0, before + added, np.nan) / (n + lost)
    cv_squared = (records.total(kept**2) + added_squares) / (n + lost) / mean**2 - 1
    variance = np.fmax(cv_squared, np.nanmean(cv_squared)) * (1 / n - 1 / (n + lost))
    return np.nan_to_num(np.log(mean * n / np.where(before > 0, before, np.nan))), np.diag(variance)


def truncated(catch: np.ndarray) -> Check | None:
    """A flag if the counts often equal one but never zero, which shows that zeros are missing; else None."""
    ones = np.count_nonzero(catch == 1)
    if ones < max(2 * EXPECTED_ZEROS, 0.05 * len(catch)) or not catch.all() or (catch % 1).any() or ones == len(catch):
        return None
    return NO_ZEROS.flagged(
        f"No record has a zero catch, though {ones / len(catch):.0%} have a catch of one. "
        "If zero catches were left out, the index falls less than the stock does."
    )
