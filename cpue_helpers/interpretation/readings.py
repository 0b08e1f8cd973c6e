"""How far has the stock fallen, if CPUE = q x creep^t x N^beta?"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ..errors import InputError, listing, spans
from ..meta import priors
from ..meta.pooling import mass_below
from ..preparing import records
from ..result import Result, named_values
from ..structural.regression import structural_regression

DRAWS = 200_000
WINDOW = 3  # years at each end, unless others are named


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Depletion(Result):
    """Recent abundance as a fraction of that in the reference years, under each reading of the index."""

    depletion: pd.DataFrame
    trajectory: pd.DataFrame
    stock_synthesis: pd.DataFrame
    survey_beta: pd.DataFrame | None
    prior: priors.Prior
    reference_years: tuple[int, ...]
    recent_years: tuple[int, ...]
    _table, _figure = "depletion", "interpretation.readings"


def _series(table: pd.DataFrame, what: str) -> tuple[pd.DataFrame, list[str]]:
    """Columns index and se_log by year, from the index.csv of notebook 01, 06 or 07."""
    table = table if "index" in table else table.rename(columns={"total": "index"})
    if "se_log" not in table and "cv" in table:
        table = table.assign(se_log=np.sqrt(np.log1p(records.numeric(table["cv"]) ** 2)))
    records.require(table, ["year", "index", "se_log"], what)
    if table["year"].duplicated().any():
        raise InputError(
            f"The {what} has several rows for {spans(table['year'][table['year'].duplicated()])}. Keep one a year."
        )
    usable = (table["index"] > 0) & (table["se_log"] >= 0)
    if usable.sum() < 2:
        raise InputError(
            f"The {what} needs two years with a positive value and an error (se_log or cv). "
            "Case 1 of notebook 06 has no error."
        )
    note = (
        f"The {what} is zero or has no error in {spans(table['year'][~usable])}, which cannot be used. "
        "A zero may be the worst year of all."
    )
    return table[usable].astype({"year": int}).set_index("year").sort_index(), [] if usable.all() else [note]


def _window(years: pd.Index, given: Sequence[int] | None, default: pd.Index) -> np.ndarray:
    """Weights that average over the chosen years."""
    if absent := set(given or ()) - set(years):
        raise InputError(f"The index has no usable value for {spans(absent)}. Choose among {spans(years)}.")
    chosen = years.isin(given or default)
    return chosen / chosen.sum()


def _row(reading: str, logs: np.ndarray) -> dict[str, object]:
    with np.errstate(over="ignore"):
        middle, lower, upper = np.exp(np.quantile(logs, [0.5, 0.025, 0.975]))
    return {
        "reading": reading,
        "depletion": middle,
        "lower": lower,
        "upper": upper,
        "p_below_half": np.mean(logs < np.log(0.5)),
    }


def _normal(rng: np.random.Generator) -> np.ndarray:
    """Evenly spread normal draws in random order, so that quantiles carry little simulation error."""
    return rng.permutation(special.ndtri((np.arange(DRAWS) + 0.5) / DRAWS))


def depletion(
    index: pd.DataFrame,
    prior: str | Mapping[str, float] | pd.DataFrame,
    *,
    survey: pd.DataFrame | None = None,
    covariance: pd.DataFrame | None = None,
    creep: float = 0.0,
    creep_sd: float = 0.0,
    extra_cv: float = 0.0,
    reference_years: Sequence[int] | None = None,
    recent_years: Sequence[int] | None = None,
    prior_group: str = "all",
    seed: int = 1,
) -> Depletion:
    """Depletion if CPUE is proportional, and allowing for hyperstability and effort creep (percent a year).

    `covariance` is that of the log index by year; without it years are independent. `extra_cv` adds yearly variation
    in catchability. Beta is drawn from the part of its prior above zero.
    """
    table, warnings = _series(index, "index")
    beta_prior, years, rng = priors.resolve(prior, prior_group), table.index, np.random.default_rng(seed)
    width = int(np.clip(len(years) // 3, 1, WINDOW))
    first, last = _window(years, reference_years, years[:width]), _window(years, recent_years, years[-width:])
    if (first * last).any() or first @ years >= last @ years:
        raise InputError("The reference years must come before the recent years, without overlap. Choose others.")
    if creep and "creep_factor" in table and np.ptp(table["creep_factor"]) > 0:
        raise InputError(
            "The index is already corrected for effort creep. Set `creep` in only one section; "
            "`creep_sd` may stay here."
        )
    logs = np.log(table["index"].to_numpy(float))
    errors = (
        np.diag(table["se_log"] ** 2)
        if covariance is None
        else covariance.rename(columns=int).reindex(index=years, columns=years).to_numpy(float)
    )
    if np.isnan(errors).any():
        raise InputError(
            "The covariance table does not cover the index's years. Give the one written beside the index."
        )
    errors = errors + np.log1p(extra_cv**2) * np.eye(len(years))

    impossible = mass_below(0, beta_prior.mean, beta_prior.sd**2)
    if impossible > 0.5:
        raise InputError(
            f"The prior for beta has mean {beta_prior.mean:.2f}: "
            "CPUE would not rise with abundance, so it cannot show depletion."
        )
    beta = beta_prior.mean + beta_prior.sd * special.ndtri(impossible + (1 - impossible) * special.ndtr(_normal(rng)))
    noise, drift = _normal(rng), np.log1p(np.maximum(creep + creep_sd * _normal(rng), -99) / 100)

    def change(weights: np.ndarray, n: int = DRAWS) -> tuple[np.ndarray, np.ndarray]:
        """Draws of the log change in CPUE from the reference years, and of the part of it that is creep."""
        contrast = weights - first
        return contrast @ logs + np.sqrt(max(contrast @ errors @ contrast, 0)) * noise[:n], drift[:n] * (
            contrast @ years
        )

    seen, crept = change(last)
    rows = [_row("proportional", seen), _row("hyperstability", seen / beta), _row("corrected", (seen - crept) / beta)]
    path = []
    for year, weights in zip(years, np.eye(len(years))):
        yearly, yearly_creep = change(weights, DRAWS // 10)
        corrected = _row("", (yearly - yearly_creep) / beta[: DRAWS // 10])
        path.append(
            (year, np.exp((weights - first) @ logs), corrected["depletion"], corrected["lower"], corrected["upper"])
        )
    trajectory = pd.DataFrame(path, columns=["year", "proportional", "corrected", "lower", "upper"])

    own_beta = None
    if survey is not None:
        surveyed, notes = _series(survey, "survey")
        warnings += notes
        ends = [_nearest(surveyed.index, years[weights > 0]) for weights in (first, last)]
        if all(end.any() for end in ends) and not (ends[0] * ends[1]).any():
            values, contrast = np.log(surveyed["index"].to_numpy(float)), ends[1] - ends[0]
            rows.append(_row("survey", contrast @ values + np.sqrt(contrast**2 @ surveyed["se_log"] ** 2) * noise))
            trajectory["survey"] = trajectory["year"].map(pd.Series(np.exp(values - ends[0] @ values), surveyed.index))
        else:
            warnings.append(
                f"The survey ({spans(surveyed.index)}) does not reach both ends of the index, so it gives no "
                "depletion. Set `reference_years` to years that it covers."
            )
        own_beta = _against_survey(table["index"] / (1 + creep / 100) ** (years - years[0]).to_numpy(), surveyed)

    readings = pd.DataFrame(rows)
    warnings += [*beta_prior.cautions, *_cautions(table, first + last > 0, impossible, readings.set_index("reading"))]
    power = {
        "q_link": 3,
        "q_power": beta_prior.mean - 1,
        "prior_type": 6,
        "prior_mean": beta_prior.mean - 1,
        "prior_sd": beta_prior.sd,
        "lower_bound": -1,
    }
    return Depletion(
        depletion=readings.assign(reference_years=spans(years[first > 0], 99), recent_years=spans(years[last > 0], 99)),
        trajectory=trajectory,
        stock_synthesis=named_values(power | {"prior_mass_at_or_below_beta_zero": impossible}),
        survey_beta=own_beta,
        prior=beta_prior,
        reference_years=tuple(years[first > 0]),
        recent_years=tuple(years[last > 0]),
        warnings=tuple(warnings),
    )


def _nearest(surveys: pd.Index, window: pd.Index) -> np.ndarray:
    """Weights that average the surveys within a window, or failing that those within a year of it."""
    distance = np.abs(np.subtract.outer(surveys.to_numpy(), window.to_numpy())).min(axis=1)
    chosen = distance <= min(distance.min(), 1)
    return chosen / max(chosen.sum(), 1)


def _against_survey(cpue: pd.Series, survey: pd.DataFrame) -> pd.DataFrame | None:
    """This fleet's own beta, by structural regression on the survey with its known sampling variance."""
    shared = cpue.index.intersection(survey.index)
    if not (variance := float(np.mean(survey["se_log"][shared] ** 2)) if len(shared) >= 9 else 0):
        return None
    long = pd.concat({"cpue": cpue, "survey": survey["index"]}, names=["fleet", "year"]).reset_index(name="index")
    fit = structural_regression(long, ["survey"], ["cpue"], survey_variance=variance)
    return fit.estimates[["n_years", "accepted", "reason", "beta", "se_beta", "beta_plain", "phi"]]


def _cautions(table: pd.DataFrame, used: np.ndarray, impossible: float, readings: pd.DataFrame) -> Iterator[str]:
    if impossible > 0.001:
        yield (
            f"{impossible:.1%} of the prior for beta lies at or below zero, where CPUE says nothing of abundance. "
            "The corrected "
            "figures assume that beta is above zero; values near zero stretch the interval far from the index."
        )
    if "flag" in table and len(flags := table["flag"][used].dropna().astype(str).replace("", np.nan).dropna()):
        yield (
            f"The index is flagged in {spans(flags.index)} ({listing(flags.unique())}), and the depletion "
            "inherits that doubt."
        )
    if "survey" in readings.index:
        ours, theirs = readings.loc["corrected"], readings.loc["survey"]
        if ours["lower"] > theirs["upper"] or ours["upper"] < theirs["lower"]:
            yield (
                "The corrected CPUE and the survey disagree: their intervals do not overlap. "
                "Find out why before using either."
            )
