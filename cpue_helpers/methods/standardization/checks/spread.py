"""Is the scatter of catches the same throughout, and does any single record carry a year?"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from cpue_helpers.core import labels, tables, tally
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import count, spans
from cpue_helpers.core.fixes import Fix
from cpue_helpers.core.times import when
from cpue_helpers.core.yardstick import EVIDENCE, STRONG, two_sided

from .. import by_record
from ..cells import SIZE
from ..engine.families import Lognormal, PoissonLink
from ..engine.model import Model
from .context import Classes
from .masking import hidden_outliers
from .relaxing import PART_NAMES, Relaxer, Working

MEDIANS = "A lognormal index follows medians. Use gamma or delta-gamma, which follow means."
BY_YEAR = Check("changing spread", "The scatter of catches about the model is the same in all years.", MEDIANS)
BY_AREA = Check("spread differs by area", "The scatter of log catches is the same in all summed areas.", MEDIANS)
OUTLIER = Check(
    "outlier",
    "No year's index rests on a few impossible records.",
    "Look for a slip in their catch or effort, and correct it or leave them out with `where`. If they are real, "
    "compare with a lognormal family, which they sway less.",
    affects="year",
)
WIDER = 1.5  # A year with this many times the usual variance has 89% coverage.
FEW = 5  # No variance is estimated from fewer records.
EXAMINED = 20  # of the most influential records


def review(relaxer: Relaxer, classes: dict[str, Classes]) -> Iterator[Check]:
    if not (working := relaxer.parts.get(relaxer.model.catch.name)) or working.fit.pearson < 1e-12:
        return
    rows, squares = _squares(relaxer.model, working)
    yield _by_year(relaxer, working, rows, squares)
    area = classes.get("area")
    if relaxer.model.family.endswith("lognormal") and area and area.columns[0] in relaxer.model.predicted:
        yield _by_area(relaxer, rows, squares, area)
    del squares  # At ten million records each such array is 80 MB.
    yield _outliers(relaxer, working)


def _squares(model: Model, working: Working) -> tuple[np.ndarray, np.ndarray]:
    """The records that show the scatter, and their squared residuals on the scale of the dispersion."""
    part = working.part
    if part.censored is None and not part.halves:
        squares = np.maximum(working.weights, 1e-300)  # One array serves every step, to spare memory.
        np.divide(working.score, squares, out=squares)
        return part.rows, np.multiply(squares, working.score, out=squares)
    rows = part.rows & (working.catch > 0) if part.halves else part.rows
    at, squares = by_record.in_fixed_order(model, np.flatnonzero(rows)), np.zeros(len(rows))
    jump = np.array(by_record.jump(model, part, at, part.eta[at]))
    if isinstance(family := part.family_at(at), PoissonLink):
        jump = 1 - (1 - jump) / family.chance  # given that there is a catch
    squares[at] = by_record.normal_scores(jump[0], jump[1], np.random.default_rng(0)) ** 2 * part.family.dispersion
    return rows, squares


def _variances(squares: np.ndarray, codes: np.ndarray, n: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each class's variance; then, for tests, its near-normal cube root and that root's sampling variance."""
    totals, fourths = (tally.total(codes, values, len(n)) for values in (squares, squares * squares))
    pooled = totals.sum() / max(n.sum() - len(n), 1)
    variance = np.where(n >= FEW, totals / np.maximum(n - 1, 1), pooled)
    # With heavy tails one record can swell a class's variance, and then it swells this too.
    own = fourths * n / np.maximum(totals**2, 1e-300) - 1
    kurtosis = np.maximum(own, max(np.average(own.clip(0), weights=n), 0.1))
    return variance, 3 * np.cbrt(variance / pooled), kurtosis / np.maximum(n - 1, 1)


def _by_year(relaxer: Relaxer, working: Working, rows: np.ndarray, squares: np.ndarray) -> Check:
    index, year, what = relaxer.index, relaxer.model.year, PART_NAMES[working.part.name]
    n = year.counts if rows.all() else year.count(rows)
    if (n >= FEW).sum() < 2:
        return BY_YEAR.not_made(f"Fewer than two years have {FEW} {what}.")
    variance, root, noise = _variances(squares, year.codes, n)
    if not relaxer.model.family.endswith("lognormal"):
        ratio, z = (root / 3) ** 3, (root - 3) / np.sqrt(noise + 1e-12)
        remedy = "Widen those intervals, or look for a term that is missing."
        check = Check(BY_YEAR.name, BY_YEAR.assumption, remedy, affects="year")
        if (wide := (ratio > WIDER) & (special.ndtr(-z) * len(n) < STRONG)).any():
            return check.flagged(
                f"In {spans(index.years[wide])} the {what} vary up to {ratio[wide].max():.1f} times as much as "
                f"in general, so the intervals there are up to {np.sqrt(ratio[wide].max()):.1f} times too narrow.",
                index.years[wide],
            )
        return check.passed(
            f"No year's {what} clearly vary over {WIDER} times as much as the rest; the most is {ratio.max():.1f} "
            "times."
        )
    time = (index.years - np.average(index.years, weights=1 / noise)) * (n >= FEW)
    trend = (time / noise) @ (root - 3) / np.sqrt(time**2 @ (1 / noise))
    if two_sided(trend) < EVIDENCE or index.exceeds_chance(root, np.diag(noise)):
        low, high = sorted(np.flatnonzero(n >= FEW)[[variance[n >= FEW].argmin(), variance[n >= FEW].argmax()]])
        evidence = (
            f"The spread (SD) of log {what} changes, from {np.sqrt(variance[low]):.2f} in {when(index.years[low])} to "
            f"{np.sqrt(variance[high]):.2f} in {when(index.years[high])}, and the mean is exp(μ + variance / 2)."
        )
        return index.fault(_by_means(BY_YEAR, relaxer), evidence, variance / 2)
    fine = f"The variance of log {what} shows no clear trend, and no year stands out."
    return index.no_fault(BY_YEAR, fine, variance / 2, np.diag(noise * working.scale**2 / 4))


def _by_area(relaxer: Relaxer, rows: np.ndarray, squares: np.ndarray, area: Classes) -> Check:
    """An area with more scatter holds more than its median suggests, which changes its weight in the sum."""
    assert relaxer.cells is not None and area.levels is not None
    n, name = np.bincount(area.codes[rows], minlength=area.n), area.columns[0]
    variance, root, noise = _variances(squares, area.codes, n)
    if (known := n >= FEW).sum() < 2:
        return BY_AREA.not_made(f"Fewer than two areas have {FEW} catches.")
    means = np.exp(variance / 2)[labels.positions(relaxer.cells[name], area.levels)]
    move = relaxer.move_to(relaxer.model, relaxer.cells.assign(**{SIZE: relaxer.cells[SIZE] * means}), {})
    gaps = root[known] - np.average(root[known], weights=1 / noise[known])
    evidence = f"The spread (SD) of log catches runs from {variance.min() ** 0.5:.2f} to {variance.max() ** 0.5:.2f}"
    if special.chdtrc(known.sum() - 1, gaps**2 @ (1 / noise[known])) < EVIDENCE:
        return relaxer.index.fault(
            _by_means(BY_AREA, relaxer), f"{evidence} by {name}, which changes the areas' weights.", move
        )
    return BY_AREA.passed(f"{evidence} by {name}, within chance.")


def _by_means(check: Check, relaxer: Relaxer) -> Check:
    return check.fixed_by(Fix({"family": relaxer.model.family.replace("lognormal", "gamma")}))


def _outliers(relaxer: Relaxer, working: Working) -> Check:
    """Of the records with most pull, those that the family all but rules out, and what their years are without them."""
    model, index, family = relaxer.model, relaxer.index, working.family
    pull = np.abs(working.score)
    top = np.flatnonzero(pull >= np.sort(pull[:: len(pull) // 5000 + 1])[-EXAMINED:][0])
    top = top[np.argsort(-pull[top], kind="stable")[:EXAMINED]]
    top = top[working.part.rows[top]]
    below = working.part.family_at(top).cdf(
        model.frame["catch"].to_numpy()[top] - family.counts, working.part.eta_at(top)
    )
    tail = np.minimum(below, 1 - below) if isinstance(family, Lognormal) else 1 - below
    wild = top[np.nan_to_num(tail, nan=1) * len(pull) < 1e-3]
    year = model.year.codes[wild]
    score, weight = (np.bincount(year, each[wild], len(index.years)) for each in (working.score, working.weights))
    share = score / np.maximum(model.year.collect(working.weights) - weight, 1e-300) if len(wild) else score
    move = -share if isinstance(family, Lognormal) else np.log(np.maximum(1 - share, 1e-6))
    # Such records swell the errors too, so the move is measured against the errors without them.
    swollen = (
        (working.score[wild] ** 2 / np.maximum(working.weights[wild], 1e-300)).sum()
        / working.part.rows.sum()
        / working.scale
    )
    errors = index.se * np.sqrt(max(1 - swollen, 0))
    if hidden := hidden_outliers(relaxer):
        wild, move, errors = hidden
        year = model.year.codes[wild]
    if not (carried := (np.abs(move) > np.fmax(1.5 * errors, 0.1)) & np.isin(np.arange(len(move)), year)).any():
        return OUTLIER.passed(
            f"No record that the family rules out moves a year by over 1.5 standard errors and 10%. "
            f"The {min(EXAMINED, len(top))} with most pull were examined."
        )
    rows = model.frame.index[np.sort(wild[carried[year]])]
    evidence = (
        f"In {spans(index.years[carried])}, {count(len(rows), 'record')} ({tables.row_numbers(rows)}) fell far beyond "
        f"what the {model.family} model allows."
    )
    return OUTLIER.fixed_by(Fix(without=list(rows))).flagged(evidence, index.years[carried])
