"""Structural regression of CPUE on surveys (Harley, Myers and Dunn 2001): is CPUE proportional to abundance?"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..errors import InputError, count, listing
from ..result import Result
from . import factor_model, series

_COLUMNS = [
    "stock",
    "fleet",
    "age",
    "n_years",
    "accepted",
    "reason",
    "beta",
    "se_beta",
    "log_sigma",
    "se_log_sigma",
    "phi",
]
_COLUMNS += ["beta_plain", "n_surveys", "fitted"]
_SURVEY_COLUMNS = ["stock", "survey", "age", "log_sigma", "se_log_sigma"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StructuralFits(Result):
    """A row of `estimates` for every fleet and age, accepted or not, and the surveys' errors from accepted fits."""

    estimates: pd.DataFrame
    survey_errors: pd.DataFrame
    series: pd.DataFrame
    _table, _figure = "estimates", "structural.attenuation"


@dataclass(frozen=True, eq=False)
class _Sample:
    """The logs of the series in one fit, over the years that they share."""

    stock: str
    age: str
    surveys: list[str]
    fleets: list[str]
    logs: np.ndarray
    known: float | None
    absent: list[str]


def _samples(frame: pd.DataFrame) -> Iterator[_Sample]:
    values: dict[str, dict[str, dict[str, dict[int, float]]]] = defaultdict(
        lambda: defaultdict(lambda: defaultdict(dict))
    )
    for stock, age, fleet, year, value in zip(
        *(frame[name].tolist() for name in ("stock", "age", "fleet", "year")), np.log(frame["index"]).tolist()
    ):
        values[stock][age][fleet][year] = value
    members: dict[tuple[str, str], list[str]] = defaultdict(list)
    for stock, role, fleet in sorted(frame[["stock", "role", "fleet"]].drop_duplicates().itertuples(index=False)):
        members[stock, role].append(fleet)
    known = (
        frame[frame["role"] == "survey"].groupby("stock")["survey_variance"].mean().dropna()
        if "survey_variance" in frame
        else {}
    )
    for stock, ages in values.items():
        surveys, fleets = members[stock, "survey"], members[stock, "fleet"]
        limits.at_most(len(surveys) + len(fleets), 50, f"series in stock {stock!r}", "List fewer.")
        variance = known.get(stock)
        if variance is not None and (len(surveys) > 1 or variance <= 0):
            raise InputError(
                f"`survey_variance` must be positive, and is for a stock with one survey. Correct it for {stock!r}."
            )
        for together in [fleets] if len(surveys) == 1 and variance is None else [[fleet] for fleet in fleets]:
            names = surveys + together
            for age, found in ages.items():
                if any(fleet in found for fleet in together):
                    years = sorted(set.intersection(*(set(found.get(name, ())) for name in names)))
                    logs = np.array([[found[name][year] for name in names] for year in years]).reshape(-1, len(names))
                    yield _Sample(
                        stock, age, surveys, together, logs, variance, [name for name in names if name not in found]
                    )


def _obstacle(sample: _Sample, min_years: int) -> str:
    if len(sample.surveys) + len(sample.fleets) < 3 and sample.known is None:
        return "not identified: one survey and one fleet need `survey_variance`"
    if sample.absent:
        return f"no values at this age: {listing(sample.absent)}"
    if len(sample.logs) < min_years:
        return f"too few years: {len(sample.logs)} shared, {min_years} needed"
    return ""


def _rejection(fit: factor_model.FactorFit, i: int, names: list[str], min_phi: float) -> str:
    """Why a fit was not accepted."""
    if not fit.converged[i]:
        return "did not converge: no peak of the likelihood was found"
    if fit.phi[i] <= 0:
        return "negative variance: true abundance"
    if (negative := fit.variance[i] <= 0).any():
        return f"negative variance: {listing(np.array(names)[negative])}"
    return f"too little contrast: phi is {fit.phi[i]:.3f}, below {min_phi:g}"


def _log_sigma(fit: factor_model.FactorFit, i: int, j: int) -> dict[str, float]:
    variance = fit.variance[i, j]
    return (
        {"log_sigma": np.log(variance) / 2, "se_log_sigma": fit.se_variance[i, j] / variance / 2}
        if variance > 0
        else {}
    )


def structural_regression(
    frame: pd.DataFrame,
    surveys: Sequence[str] | None = None,
    fleets: Sequence[str] | None = None,
    *,
    min_years: int = 9,
    min_phi: float = 0.06,
    survey_variance: float | None = None,
) -> StructuralFits:
    """Beta in CPUE = q N^beta for each fleet and age, allowing for the error in the surveys.

    `frame` has columns fleet, year, index and optionally age. Either name one stock's `surveys` and `fleets`, or give
    columns stock and role. `survey_variance` is that of the error in the log of a single survey.
    """
    if surveys is not None or fleets is not None:
        named = [[names] if isinstance(names, str) else list(names or ()) for names in (surveys, fleets)]
        frame = series.assign_roles(frame, "stock", named[0], named[1])
    if survey_variance is not None:
        frame = frame.assign(survey_variance=survey_variance)
    frame, warnings = series.prepare(frame)
    samples = list(_samples(frame))
    batches: dict[tuple[int, int, bool], list[_Sample]] = defaultdict(list)
    rows: dict[tuple[_Sample, str], dict[str, Any]] = {}
    for sample in samples:
        if not (reason := _obstacle(sample, max(min_years, sample.logs.shape[1] + 1))):
            batches[len(sample.surveys), len(sample.fleets), sample.known is None].append(sample)
        for fleet in [fleet for fleet in sample.fleets if fleet not in sample.absent]:
            row = {
                "stock": sample.stock,
                "fleet": fleet,
                "age": sample.age,
                "n_years": len(sample.logs),
                "accepted": False,
            }
            rows[sample, fleet] = row | {"reason": reason, "n_surveys": len(sample.surveys), "fitted": not reason}

    survey_rows = []
    for (n_surveys, _, estimated), batch in batches.items():
        covariances = np.array([np.cov(sample.logs.T) for sample in batch])
        known = None if estimated else np.array([sample.known for sample in batch])
        fit = factor_model.fit(covariances, np.array([len(sample.logs) for sample in batch]), n_surveys, known)
        for i, (sample, accepted) in enumerate(zip(batch, fit.accepted(min_phi))):
            reason = "" if accepted else _rejection(fit, i, sample.surveys + sample.fleets, min_phi)
            spread = covariances[i, :n_surveys, :n_surveys].mean()  # the variance of the surveys' mean
            for j, fleet in enumerate(sample.fleets):
                plain = covariances[i, :n_surveys, n_surveys + j].mean() / spread if spread > 1e-20 else np.nan
                rows[sample, fleet] |= {
                    "accepted": not reason,
                    "reason": reason,
                    "beta": fit.beta[i, j],
                    "se_beta": fit.se_beta[i, j],
                }
                rows[sample, fleet] |= {"phi": fit.phi[i], "beta_plain": plain, **_log_sigma(fit, i, n_surveys + j)}
            if not reason and estimated:
                survey_rows += [
                    {"stock": sample.stock, "survey": s, "age": sample.age, **_log_sigma(fit, i, j)}
                    for j, s in enumerate(sample.surveys)
                ]

    estimates = pd.DataFrame(list(rows.values())).reindex(columns=_COLUMNS)
    extra = [name for name in series.label_columns(frame) if name not in _COLUMNS]
    estimates = estimates.merge(frame[["stock", "fleet", *extra]].drop_duplicates(["stock", "fleet"]), how="left")
    # A survey is fitted once for each fleet. Its most precise estimate stands for it, so that it counts once.
    errors = pd.DataFrame(survey_rows, columns=_SURVEY_COLUMNS).sort_values("se_log_sigma", kind="stable")
    errors = errors.drop_duplicates(_SURVEY_COLUMNS[:3]).sort_index(ignore_index=True)
    return StructuralFits(
        estimates=estimates, survey_errors=errors, series=frame, warnings=(*warnings, *_cautions(estimates))
    )


def rejections(estimates: pd.DataFrame) -> pd.DataFrame:
    """How many fleets and ages met each outcome."""
    outcome = estimates["reason"].str.partition(":")[0].replace("", "accepted")
    return outcome.value_counts().rename_axis("outcome").reset_index(name="series")


def _cautions(estimates: pd.DataFrame) -> Iterator[str]:
    accepted, fitted = int(estimates["accepted"].sum()), int(estimates["fitted"].sum())
    if not accepted:
        reasons = listing(f"{outcome} ({n})" for outcome, n in rejections(estimates).itertuples(index=False))
        yield (
            f"No fit was accepted, so this method gives no beta. The reasons: {reasons}. "
            "The joint model in meta_analysis can still use these series."
        )
    elif accepted < fitted / 2:
        yield (
            f"Only {accepted} of {count(fitted, 'fit')} passed the acceptance rules. "
            "They may not represent the rest; see the joint model."
        )
