"""Structural regression of CPUE on surveys (Harley, Myers and Dunn 2001): is CPUE proportional to abundance?"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import qualification
from cpue_helpers.core.errors import count, listing
from cpue_helpers.data.tuning import assign_roles
from cpue_helpers.methods.common.call import Call, run
from cpue_helpers.methods.common.result import Result

from . import checks, factor_model, series
from . import samples as sampling
from .samples import Reason, Sample
from .settings import OneStock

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
    outcomes: pd.DataFrame  # how many fleets and ages had each outcome
    title, _table = "Proportionality of CPUE", "estimates"
    _columns = ("stock", "fleet", "age", "n_years", "accepted", "beta", "se_beta", "beta_plain", "flag")

    @property
    def description(self) -> str:
        """A sentence on the number of surveys, fleets and stocks."""
        named = self.series.drop_duplicates(["stock", "fleet"])["role"].value_counts()
        surveys, fleets = (count(named.get(role, 0), role) for role in ("survey", "fleet"))
        return f"The series came from {surveys} and {fleets}, on {count(self.series['stock'].nunique(), 'stock')}."

    @property
    def remarks(self) -> dict[str, str]:
        """A sentence on how far ordinary regression underestimates β, under the topic "attenuation"."""
        if not len(accepted := self.estimates[self.estimates["accepted"]]):
            return {"attenuation": "No fit was accepted. The slopes of ordinary regression are biased towards zero."}
        share = (accepted["beta_plain"] / accepted["beta"]).median()
        return {"attenuation": f"The slope of ordinary regression is typically {share:.0%} of β."}

    @property
    def finding(self) -> str:
        """How many fits were accepted, and their median β, in words."""
        fits, accepted = self.estimates, self.estimates[self.estimates["accepted"]]
        if not fits["fitted"].any():
            return f"None of the {len(fits)} fleets and ages could be fitted."
        text = (
            f"{len(accepted)} of the {fits['fitted'].sum()} fleets and ages that structural regression could "
            "fit were accepted."
        )
        if len(accepted):
            text += (
                f" Their median β is {accepted['beta'].median():.2f}, and {(accepted['beta'] < 1).sum()} are below one."
            )
            text += f" Ordinary regression on the same series gives {accepted['beta_plain'].median():.2f}."
        return text + qualification(self.review)


def _rejection(fit: factor_model.FactorFit, i: int, names: list[str], min_phi: float) -> Reason:
    """Why a fit was not accepted."""
    if not fit.converged[i]:
        return Reason("did not converge", "no peak of the likelihood was found")
    if fit.phi[i] <= 0:
        return Reason("negative variance", "true abundance")
    if (negative := fit.variance[i] <= 0).any():
        return Reason("negative variance", listing(np.array(names)[negative]))
    return Reason("too little contrast", f"phi is {fit.phi[i]:.3f}, below {min_phi:g}")


def _log_sigma(fit: factor_model.FactorFit, i: int, j: int) -> dict[str, float]:
    variance = fit.variance[i, j]
    return (
        {"log_sigma": np.log(variance) / 2, "se_log_sigma": fit.se_variance[i, j] / variance / 2}
        if variance > 0
        else {}
    )


def structural_regression(
    frame: Any = None,
    surveys: Sequence[str] | None = None,
    fleets: Sequence[str] | None = None,
    *,
    min_years: int = 9,
    min_phi: float = 0.06,
    survey_variance: float | None = None,
    **keys: Any,
) -> StructuralFits:
    """Beta in CPUE = q N^beta for each fleet and age, allowing for the error in the surveys.

    This is an errors-in-variables regression. The result has `.estimates`, with a row for each fleet and age.

    Parameters
    ----------
    frame : series from `read_tuning`, a DataFrame or a file, with columns fleet, year, index and optionally age.
    surveys, fleets : the names of one stock's series. Without them, give columns stock and role.
    min_years : the number of years that all series in a fit must share.
    min_phi : the least variance of log abundance in an accepted fit.
    survey_variance : the variance of the error in the log of a single survey, if it is known.
    **keys : any other key of a study's section, such as `where`; and `quiet`, to raise no warning.

    Examples
    --------
    >>> series = cpue.read_tuning("simulated_tuning", where={"stock": "simulated plaice 1"})
    >>> fits = cpue.structural_regression(series, ["survey 1", "survey 2"], ["otter trawl"])
    >>> set(fits.estimates["fleet"])
    {'otter trawl'}
    """
    return run(_structural_regression, OneStock, locals())


def _structural_regression(call: Call[OneStock]) -> StructuralFits:
    keys, frame = call.settings, call.select().frame
    min_years, min_phi = keys.min_years, keys.min_phi
    if keys.surveys is not None or keys.fleets is not None:
        frame = assign_roles(frame, "stock", keys.surveys or [], keys.fleets or [])
    if keys.survey_variance is not None:
        frame = frame.assign(survey_variance=keys.survey_variance)
    frame, warnings = series.prepare(frame)
    samples = list(sampling.samples(frame))
    batches: dict[tuple[int, int, bool], list[Sample]] = defaultdict(list)
    rows: dict[tuple[Sample, str], dict[str, Any]] = {}
    for sample in samples:
        if not (reason := sample.obstacle(max(min_years, sample.logs.shape[1] + 1))):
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
            reason = None if accepted else _rejection(fit, i, sample.surveys + sample.fleets, min_phi)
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

    reasons = [row["reason"] for row in rows.values()]
    outcomes = pd.Series([each.outcome if each else "accepted" for each in reasons]).value_counts()
    estimates = (
        pd.DataFrame(list(rows.values())).reindex(columns=_COLUMNS).assign(reason=[str(each or "") for each in reasons])
    )
    extra = [name for name in series.label_columns(frame) if name not in _COLUMNS]
    estimates = estimates.merge(frame[[*series.KEY, *extra]].drop_duplicates(series.KEY), how="left")
    if "survey_variance" in extra:
        estimates["survey_variance"] = np.array([sample.known for sample, _ in rows], float)
    # A survey is fitted once for each fleet. Its most precise estimate stands for it, so that it counts once.
    errors = pd.DataFrame(survey_rows, columns=_SURVEY_COLUMNS).sort_values("se_log_sigma", kind="stable")
    errors = errors.drop_duplicates(_SURVEY_COLUMNS[:3]).sort_index(ignore_index=True)
    betas = {key: row["beta"] if row["accepted"] else np.nan for key, row in rows.items() if row["fitted"]}
    findings = list(checks.review(betas))
    return StructuralFits(
        estimates=estimates if "flag" in extra else estimates.assign(flag=checks.flags(findings, estimates)),
        survey_errors=errors,
        series=frame,
        review=tuple(found.check for found in findings),
        outcomes=outcomes.rename_axis("outcome").reset_index(name="series"),
        notes=(*warnings, *_cautions(estimates, outcomes)),
        call=call,
    )


def _cautions(estimates: pd.DataFrame, outcomes: pd.Series) -> Iterator[str]:
    accepted, fitted = int(estimates["accepted"].sum()), int(estimates["fitted"].sum())
    if not accepted:
        reasons = listing(f"{outcome} ({n})" for outcome, n in outcomes.items())
        yield (
            f"No fit was accepted, so this method gives no beta. The reasons: {reasons}. "
            "The joint model in meta_analysis can still use these series."
        )
    elif accepted < fitted / 2:
        yield (
            f"Only {accepted} of {count(fitted, 'fit')} passed the acceptance rules. "
            "They may not represent the rest; see the joint model."
        )
