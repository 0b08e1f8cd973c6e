"""The assumptions of structural regression: constant catchability, surveys that agree, and series that are distinct."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import listing
from cpue_helpers.core.log_index import EVIDENCE

from .samples import Sample

DRIFT = Check(
    "catchability drifts",
    "A fleet's catchability has no trend or step of its own.",
    "Such a drift biases beta. Standardize the series first, or split it where its unit or gear changed.",
)
SURVEYS = Check(
    "surveys drift apart",
    "A stock's surveys keep in proportion to each other.",
    "At least one is not proportional to abundance. Leave out the doubtful one, and compare.",
)
COPIES = Check("series repeated", "The series' errors are independent.", "List only one of them.")
FEW, MOVED = 0.1, 0.03  # the share of the estimates that may drift, if the median beta moves no more without them
Key = tuple[str, str]  # a stock, and a fleet or ''


@dataclass(frozen=True, eq=False)
class Finding:
    """A check, and the stocks and fleets that it flags."""

    check: Check
    flagged: tuple[Key, ...] = ()


def flags(findings: list[Finding], estimates: pd.DataFrame) -> list[str]:
    """The flag of each row of the estimates."""
    return [
        "; ".join(found.check.name for found in findings if {(stock, fleet), (stock, "")} & set(found.flagged))
        for stock, fleet in zip(estimates["stock"], estimates["fleet"])
    ]


def review(betas: Mapping[tuple[Sample, str], float]) -> Iterator[Finding]:
    """`betas` has each fleet of each sample that was fitted, with NaN where the fit was not accepted."""
    residuals: dict[Key, list[tuple[np.ndarray, np.ndarray]]] = {}
    ratios: dict[Key, dict[str, tuple[np.ndarray, np.ndarray]]] = {}
    copies: dict[Key, str] = {}
    for (sample, fleet), beta in betas.items():
        surveys, own = (
            sample.logs[:, : len(sample.surveys)],
            sample.logs[:, len(sample.surveys) + sample.fleets.index(fleet)],
        )
        if np.isfinite(beta):
            residuals.setdefault((sample.stock, fleet), []).append((sample.years, own - beta * surveys.mean(axis=1)))
        for (i, a), (j, b) in combinations(enumerate(sample.surveys), 2):
            ratios.setdefault((sample.stock, f"{a} against {b}"), {})[sample.age] = (
                sample.years,
                surveys[:, i] - surveys[:, j],
            )
        for (i, a), (j, b) in combinations(enumerate(sample.surveys + sample.fleets), 2):
            if np.ptp(sample.logs[:, i] - sample.logs[:, j]) < 0.02 < np.ptp(sample.logs[:, i]):
                copies[sample.stock, ""] = f"{a} and {b} of {sample.stock}"
    yield _weighed(_drifts(DRIFT, residuals, "accepted fleet", "Relative to what the surveys predict, "), betas)
    found = _drifts(
        SURVEYS, {key: list(ages.values()) for key, ages in ratios.items()}, "pair of surveys", "The survey "
    )
    yield Finding(found.check, tuple((stock, "") for stock, _ in found.flagged))
    if copies:
        yield Finding(
            COPIES.flagged(f"The series {listing(copies.values())} are the same except for a constant factor."),
            tuple(copies),
        )
    yield Finding(
        Check("surveys not proportional", "The surveys are proportional to abundance.").not_made(
            "Beta is measured against the surveys, so any hyperstability or hyperdepletion that they share cannot be "
            "detected."
        )
    )


def _weighed(found: Finding, betas: Mapping[tuple[Sample, str], float]) -> Finding:
    """The finding, lowered to a note if it flags few fleets and they hardly change the median beta. Their own rows keep
    the flag."""
    accepted = {key: beta for key, beta in betas.items() if np.isfinite(beta)}
    rest = [beta for (sample, fleet), beta in accepted.items() if (sample.stock, fleet) not in found.flagged]
    if not found.flagged or len(rest) < (1 - FEW) * len(accepted):
        return found
    whole, without = np.median(list(accepted.values())), np.median(rest)
    said = [*found.check.said, Quote(f"Without those rows the median β is {without:.2f}, against {whole:.2f}.")]
    judge = found.check.flagged if abs(without - whole) > MOVED else found.check.noted
    return Finding(judge(said, change=without / whole - 1), found.flagged)


def _trend(ages: list[tuple[np.ndarray, np.ndarray]]) -> tuple[float, float, float]:
    """The slope by year of some series' mean, its standard error and its p value. It allows for ages that move
    together."""
    years, at = np.unique(np.concatenate([years for years, _ in ages]), return_inverse=True)
    mean = np.bincount(at, np.concatenate([values - values.mean() for _, values in ages])) / np.bincount(at)
    time = years - years.mean()
    slope, spare = time @ mean / (time @ time), len(years) - 2
    se = max(np.sqrt(np.sum((mean - mean.mean() - slope * time) ** 2) / spare / (time @ time)), 1e-9)
    return slope, se, 2 * special.stdtr(spare, -abs(slope) / se)


def _drifts(
    check: Check, series: Mapping[Key, list[tuple[np.ndarray, np.ndarray]]], what: str, opening: str
) -> Finding:
    if not series:
        return Finding(check.not_made(f"There is no {what} to test."))
    trends = {key: _trend(ages) for key, ages in series.items()}
    clear = {
        key: slope for key, (slope, _, p) in trends.items() if p * len(trends) < 2 * EVIDENCE and abs(slope) > 0.005
    }
    if clear:
        named = listing(
            f"{name} of {stock} drifts by {np.expm1(slope):+.1%} a year" for (stock, name), slope in clear.items()
        )
        return Finding(check.flagged(f"{opening}{named}."), tuple(clear))
    missed = 3 * np.median([se for _, se, _ in trends.values()])
    hidden = (
        " So could a drift that follows the stock's trend, because it is confounded with beta."
        if check is DRIFT
        else ""
    )
    return Finding(
        check.passed(
            f"No {what} drifts clearly ({len(trends):,} tested). "
            f"A drift under about {np.expm1(missed):.0%} a year could have been missed.{hidden}"
        )
    )
