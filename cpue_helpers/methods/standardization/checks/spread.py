"""Heteroscedasticity and outliers: is the variance constant, and does a year depend on a single record?"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from cpue_helpers.core import labels, tables, tally
from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import count, spans
from cpue_helpers.core.fixes import Fix
from cpue_helpers.core.log_index import EVIDENCE, two_sided
from cpue_helpers.core.times import when

from ..engine.families import Lognormal, PoissonLink
from ..engine.model import Model
from ..inputs.cells import SIZE
from ..prediction import by_record
from .context import Classes
from .masking import hidden_outliers
from .score_tests import PART_NAMES, ScoreTests, Working

MEDIANS = "A lognormal index estimates medians. Use gamma or delta-gamma, which estimate means."
BY_YEAR = Check("changing spread", "The variance of catches about the model is the same in all years.", MEDIANS)
BY_AREA = Check("spread differs by area", "The variance of log catches is the same in all summed areas.", MEDIANS)
OUTLIER = Check(
    "outlier",
    "No year's index depends on a few extreme records.",
    "Look for a mistake in their catch or effort, and correct it or leave them out with `where`. If they are real, "
    "compare with a lognormal family, which is less sensitive to them.",
    affects="year",
)
UNEVEN = 1.25  # A year with this many times the usual variance has 92% coverage.
FEW = 5  # No variance is estimated from fewer records.
EXAMINED = 20  # of the most influential records


@dataclass(frozen=True, eq=False)
class Spread:
    """The residual variation of the records in some classes: each one's count and variance.

    For tests, there is also the variance's near-normal cube `root`, and that root's sampling variance, its `noise`.
    """

    n: np.ndarray
    variance: np.ndarray
    root: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, squares: np.ndarray, codes: np.ndarray, n: np.ndarray) -> "Spread":
        totals, fourths = (tally.total(codes, values, len(n)) for values in (squares, squares * squares))
        pooled = totals.sum() / max(n.sum() - len(n), 1)
        variance = np.where(n >= FEW, totals / np.maximum(n - 1, 1), pooled)
        # With heavy tails one record can swell a class's variance, and then it swells this too.
        own = fourths * n / np.maximum(totals**2, 1e-300) - 1
        kurtosis = np.maximum(own, max(np.average(own.clip(0), weights=n), 0.1))
        return cls(n, variance, 3 * np.cbrt(variance / pooled), kurtosis / np.maximum(n - 1, 1))

    @property
    def ratio(self) -> np.ndarray:
        """Each class's variance over that of all."""
        return (self.root / 3) ** 3

    @property
    def differs(self) -> bool:
        """Whether the classes' variances differ by more than chance."""
        known = self.n >= FEW
        if known.sum() < 2:
            return False
        gaps = self.root[known] - np.average(self.root[known], weights=1 / self.noise[known])
        return bool(special.chdtrc(known.sum() - 1, gaps**2 @ (1 / self.noise[known])) < EVIDENCE)

    @property
    def is_uneven(self) -> bool:
        """Whether they differ by enough to matter to some class's interval too."""
        return self.differs and bool(np.abs(np.log(self.ratio + 1e-300)).max() > np.log(UNEVEN))


def measure(tests: ScoreTests, classes: dict[str, Classes]) -> dict[str, Spread]:
    """The spread of the catches by "year", and by "area" if the index sums over areas. An exact fit has none."""
    model, working = tests.model, tests.parts.get(tests.model.catch.name)
    if not working or working.fit.pearson < 1e-12:
        return {}
    rows, squares = _squares(model, working)
    found = {"year": Spread.of(squares, model.year.codes, model.year.counts if rows.all() else model.year.count(rows))}
    area = classes.get("area")
    if area and area.columns[0] in model.predicted:
        found["area"] = Spread.of(squares, area.codes, np.bincount(area.codes[rows], minlength=area.n))
    return found


def review(tests: ScoreTests, classes: dict[str, Classes], spreads: dict[str, Spread]) -> Iterator[Check]:
    if not spreads:
        return
    working = tests.parts[tests.model.catch.name]
    yield _by_year(tests, working, spreads["year"])
    if tests.model.family.endswith("lognormal") and "area" in spreads:
        yield _by_area(tests, spreads["area"], classes["area"])
    yield _outliers(tests, working)


def _squares(model: Model, working: Working) -> tuple[np.ndarray, np.ndarray]:
    """The records that show the residual variance, and their squared residuals on the scale of the dispersion."""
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


def _by_year(tests: ScoreTests, working: Working, spread: Spread) -> Check:
    index, what = tests.index, PART_NAMES[working.part.name]
    n, variance, root, noise = spread.n, spread.variance, spread.root, spread.noise
    if (n >= FEW).sum() < 2:
        return BY_YEAR.not_made(f"Fewer than two years have {FEW} {what}.")
    if not tests.model.family.endswith("lognormal"):
        check, ratio = Check(BY_YEAR.name, BY_YEAR.assumption, affects="interval"), spread.ratio
        evidence = (
            f"A year's {what} vary from {ratio.min():.1f} to {ratio.max():.1f} times as much as in an average year."
        )
        if spread.is_uneven:
            return check.noted(f"{evidence} The confidence intervals allow for that, but `se_log` does not.")
        return check.passed(f"{evidence} That could be due to chance, or is too little to matter.")
    time = (index.years - np.average(index.years, weights=1 / noise)) * (n >= FEW)
    trend = (time / noise) @ (root - 3) / np.sqrt(time**2 @ (1 / noise))
    if two_sided(trend) < EVIDENCE or index.exceeds_chance(root, np.diag(noise)):
        low, high = sorted(np.flatnonzero(n >= FEW)[[variance[n >= FEW].argmin(), variance[n >= FEW].argmax()]])
        evidence = (
            f"The spread (standard deviation) of log {what} changes, from {np.sqrt(variance[low]):.2f} in "
            f"{when(index.years[low])} to {np.sqrt(variance[high]):.2f} in {when(index.years[high])}. A lognormal "
            "index ignores that, though the mean catch is exp(μ + variance / 2)."
        )
        return index.fault(_by_means(BY_YEAR, tests), evidence, variance / 2)
    fine = f"The variance of log {what} shows no clear trend, and no year stands out."
    return index.no_fault(BY_YEAR, fine, variance / 2, np.diag(noise * working.fit.pearson**2 / 4))


def _by_area(tests: ScoreTests, spread: Spread, area: Classes) -> Check:
    """Check the variance by area. A larger one raises an area's mean above its median, and so its true weight."""
    assert tests.cells is not None and area.levels is not None
    name, variance = area.columns[0], spread.variance
    if (spread.n >= FEW).sum() < 2:
        return BY_AREA.not_made(f"Fewer than two areas have {FEW} catches.")
    means = np.exp(variance / 2)[labels.positions(tests.cells[name], area.levels)]
    log_change = tests.change_to(tests.model, tests.cells.assign(**{SIZE: tests.cells[SIZE] * means}), {})
    evidence = (
        f"The spread (standard deviation) of log catches ranges from {variance.min() ** 0.5:.2f} to "
        f"{variance.max() ** 0.5:.2f}"
    )
    if spread.differs:
        return tests.index.fault(
            _by_means(BY_AREA, tests), f"{evidence} by {name}, which changes the areas' weights.", log_change
        )
    return BY_AREA.passed(f"{evidence} by {name}, which could be due to chance.")


def _by_means(check: Check, tests: ScoreTests) -> Check:
    return check.fixed_by(Fix({"family": tests.model.family.replace("lognormal", "gamma")}))


def _outliers(tests: ScoreTests, working: Working) -> Check:
    """Check whether a year depends on a few influential records that are almost impossible under the family."""
    model, index, family = tests.model, tests.index, working.family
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
    log_change = -share if isinstance(family, Lognormal) else np.log(np.maximum(1 - share, 1e-6))
    # Such records inflate the standard errors too, so the change is measured against those without them.
    swollen = (
        (working.score[wild] ** 2 / np.maximum(working.weights[wild], 1e-300)).sum()
        / working.part.rows.sum()
        / working.fit.pearson
    )
    plain = np.sqrt(np.abs(np.diag(tests.prediction.covariance)))
    errors = np.fmin(index.se, plain * np.median((index.se / plain)[index.solid])) * np.sqrt(max(1 - swollen, 0))
    if hidden := hidden_outliers(tests):
        wild, log_change, errors = hidden
        year = model.year.codes[wild]
    if not (
        carried := (np.abs(log_change) > np.fmax(1.5 * errors, 0.1)) & np.isin(np.arange(len(log_change)), year)
    ).any():
        return OUTLIER.passed(
            f"No record that is extreme for the family moves a year by over 1.5 standard errors and 10%. "
            f"The {min(EXAMINED, len(top))} most influential records were examined."
        )
    rows = model.frame.index[np.sort(wild[carried[year]])]
    evidence = (
        f"In {spans(index.years[carried])}, {count(len(rows), 'record')} ({tables.row_numbers(rows)}) fell far beyond "
        f"what the {model.family} model allows."
    )
    return OUTLIER.fixed_by(Fix(without=list(rows))).flagged(evidence, index.years[carried])
