"""The joint hierarchical model that Harley et al. (2001) propose: every series and every year in one fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cpue_helpers.core import limits
from cpue_helpers.core.checks import Check, flag_column
from cpue_helpers.core.errors import InputError, count
from cpue_helpers.core.progress import counted
from cpue_helpers.methods.common.call import Call, run
from cpue_helpers.methods.common.result import Result, SummaryTable
from cpue_helpers.methods.structural import series

from .joint_sampler import Data, Sampler
from .pooling import in_words
from .settings import JointKeys

CHAINS = 4
MAX_R_HAT = 1.05
MIN_EFFECTIVE = 100
MAX_ROUNDS = 8
OF_JOINT = "The joint model of {} series"
FEW_FLEETS = 5  # With fewer, the spread between fleets comes largely from its prior.


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class JointFit(Result):
    """Posterior summaries. `prior` is one row in the form of priors.csv, and `predictive` has draws of a new series'
    beta."""

    posterior: pd.DataFrame
    betas: pd.DataFrame
    prior: pd.DataFrame
    predictive: np.ndarray
    converged: bool
    title, _table = "Joint model", "posterior"
    _handed_on = "prior"

    @property
    def summary(self) -> SummaryTable:  # type: ignore[override]
        """The posterior mean, SD and 95% credible interval of each parameter. Call it for the usual summary screen."""
        return SummaryTable.of(self.posterior, self)

    @property
    def finding(self) -> str:
        """The mean β and the share of hyperstable fisheries, in words; or that the model did not converge."""
        if not self.converged:
            return "The joint model did not converge, so it gives no prior."
        return in_words(self.prior.iloc[0], OF_JOINT)


def convergence(draws: np.ndarray) -> tuple[float, float]:
    """Split R-hat and effective sample size of draws by chains, on ranks' normal scores."""
    n = len(draws) // 2
    scores = ndtri((draws.ravel().argsort().argsort() + 0.5) / draws.size).reshape(draws.shape)
    halves = np.hstack([scores[:n], scores[n : 2 * n]])
    within = halves.var(axis=0, ddof=1).mean()
    total = within * (n - 1) / n + halves.mean(axis=0).var(ddof=1)
    spectrum = np.abs(np.fft.rfft(halves - halves.mean(axis=0), 2 * n, axis=0)) ** 2
    correlation = 1 - (within - np.fft.irfft(spectrum, axis=0)[:n].mean(axis=1) / n) / total
    pairs = correlation[: n - n % 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs)[np.cumprod(pairs > 0) > 0].sum() - 1
    return float(np.sqrt(total / within)), float(halves.size / max(time, 1))


def _arrange(frame: pd.DataFrame) -> tuple[Data, pd.DataFrame]:
    """The sampler's arrays, and a row for each fleet series."""
    by_series = frame.groupby(["stock", "age", "fleet"], sort=False)
    table, row = frame[by_series.cumcount() == 0].reset_index(drop=True), by_series.ngroup().to_numpy()
    column = frame.groupby(["stock", "age"], sort=False)["year"].rank(method="dense").to_numpy(int) - 1
    y, seen = np.zeros((2, len(table), column.max() + 1))
    y[row, column], seen[row, column] = np.log(frame["index"]), 1
    unit, is_fleet = (
        table.groupby(["stock", "age"], sort=False).ngroup().to_numpy(),
        (table["role"] == "fleet").to_numpy(),
    )
    surveyed = np.zeros((unit.max() + 1, y.shape[1]))
    np.add.at(surveyed, unit[~is_fleet], seen[~is_fleet])
    shared = (seen * (surveyed[unit] > 0)).sum(axis=1)
    # Without a survey at its age a series has no scale, and a constant one has no error: neither can inform the fit.
    varies = np.where(seen, y, -np.inf).max(axis=1) > np.where(seen, y, np.inf).min(axis=1)
    seen *= (surveyed[unit].any(axis=1) & varies)[:, None]
    y = (y - ((y * seen).sum(axis=1) / np.maximum(seen.sum(axis=1), 1))[:, None]) * seen
    fleets = (
        table[is_fleet].drop(columns=["role", "year", "index"]).assign(n_years=seen.sum(axis=1)[is_fleet].astype(int))
    )
    fleets["years_with_survey"] = (shared * varies)[is_fleet].astype(int)
    fleet, stock = fleets.groupby(["stock", "fleet"]).ngroup().to_numpy(), table["stock"].factorize()[0]
    known_log_sd = np.log(series.survey_variances(frame).groupby(row).mean().to_numpy()) / 2
    return Data(y, seen, unit, is_fleet, fleet, stock, known_log_sd), fleets.reset_index(drop=True)


def _describe(draws: np.ndarray) -> dict[str, np.ndarray]:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return {"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "lower": lower, "upper": upper}


def joint_model(frame: Any = None, *, draws: int = 1000, seed: int = 1, **keys: Any) -> JointFit:
    """One hierarchical model of all series and all years, for the distribution of beta among fisheries.

    The result has the posterior's `.summary`, each series' `.betas`, a `.prior` for a new series, and `.converged`.

    Parameters
    ----------
    frame : series with columns stock, fleet, role, year, index and optionally age and survey_variance.
    draws : how many to keep from each of four chains after a warm-up. They run up to eight times as long until they
        converge.
    seed : for the chains.
    **keys : `columns`, `where` and `read`; and `quiet`, to raise no warning.

    Examples
    --------
    >>> joint = cpue.joint_model("simulated_tuning", where={"species": "cod"}, draws=300, quiet=True)
    >>> list(joint.prior["method"])
    ['joint']
    """
    return run(_joint_model, JointKeys, locals())


def _joint_model(call: Call[JointKeys]) -> JointFit:
    (frame, warnings), draws, seed = series.prepare(call.select().frame), call.settings.draws, call.settings.seed
    data, fleets = _arrange(frame)
    if not (fleets["years_with_survey"] >= 3).any():
        raise InputError("No fleet shares three years with a survey at the same age, so beta cannot be estimated.")
    limits.at_most(
        MAX_ROUNDS * CHAINS * draws * len(fleets), limits.SIMULATED_VALUES, "draws x series", "Lower `draws`."
    )
    rng = np.random.default_rng(seed)
    sampler, kept, betas = Sampler(data, CHAINS, rng), [], []
    names = [
        "mean_beta",
        "sd_between_fleets",
        "sd_between_ages",
        "mean_log_sigma_fleets",
        "mean_log_sigma_surveys",
        "mean_log_sd_abundance",
    ]
    for _ in counted(range(max(draws // 2, 200)), "warm-up draw"):
        sampler.step()
    for done in range(MAX_ROUNDS):
        for _ in counted(range(max(draws, 10)), f"round {done + 1}, draw"):
            sampler.step()
            kept.append(np.column_stack([sampler.mu, np.exp(sampler.log_tau), sampler.log_sd_mean]))
            betas.append(sampler.beta[:, data.is_fleet].astype(np.float32))
        chains = np.array(kept)
        r_hat, effective = np.array([convergence(chains[..., i]) for i in range(len(names))]).T
        if converged := bool(r_hat.max() < MAX_R_HAT and effective.min() > MIN_EFFECTIVE):
            break
    pooled = chains.reshape(-1, len(names))
    tau2 = pooled[:, 1] ** 2 + pooled[:, 2] ** 2
    predictive = pooled[:, 0] + np.sqrt(tau2) * rng.standard_normal(len(pooled))
    summary = pd.DataFrame(
        {"parameter": [*names, "beta_of_a_new_series"], **_describe(np.column_stack([pooled, predictive]))}
    )
    summary = summary.assign(r_hat=pd.Series(r_hat), effective_draws=pd.Series(effective).round())
    each, mean = _describe(np.concatenate(betas).astype(float)), summary.iloc[0]
    prior = {"group": "all", "parameter": "beta", "method": "joint", "k": int((fleets["years_with_survey"] > 0).sum())}
    prior |= {
        "mu": mean["mean"],
        "se_mu": mean["sd"],
        "tau2": tau2.mean(),
        "mu_lower": mean["lower"],
        "mu_upper": mean["upper"],
    }
    prior |= {"p_below_1": np.mean(predictive < 1), "predictive_sd": np.sqrt(tau2.mean() + mean["sd"] ** 2)}
    n_fleets = len(fleets[fleets["years_with_survey"] > 0].groupby(["stock", "fleet"]))
    review = tuple(_review(summary, converged, n_fleets))
    prior["flag"] = flag_column(review, [0])[0]
    return JointFit(
        call=call,
        posterior=summary,
        betas=fleets.assign(beta=each["mean"], se_beta=each["sd"], lower=each["lower"], upper=each["upper"]),
        prior=pd.DataFrame([prior]),
        predictive=predictive,
        converged=converged,
        review=review,
        notes=tuple(warnings),
    )


def _review(summary: pd.DataFrame, converged: bool, n_fleets: int) -> Iterator[Check]:
    check = Check("not converged", "The chains agree.", "Raise `draws`.")
    figures = (
        f"largest R-hat {summary['r_hat'].max():.2f}, fewest effective draws {summary['effective_draws'].min():.0f}"
    )
    if converged:
        yield check.passed(f"The joint model's chains agree ({figures}).")
    else:
        yield check.flagged(
            f"The joint model did not converge ({figures}). Its estimates are unreliable, and are not offered as a "
            "prior."
        )
    if converged and summary["lower"].iloc[0] < 0:
        yield Check("sign of beta in doubt", "CPUE rises with the surveys.").flagged(
            "The joint model cannot show whether CPUE rises with the surveys: the credible interval for mean beta "
            "includes zero."
        )
    if n_fleets < FEW_FLEETS:
        yield Check("few fleets", "The fleets show how much fleets differ.").noted(
            f"The joint model has only {count(n_fleets, 'fleet')}, so the variance between fleets comes largely "
            "from its prior."
        )
    yield Check("errors shared", "Given abundance, all errors are independent, and catchability is constant.").not_made(
        "The joint model does not test this.", "Notebook 03 tests each fleet for a trend in catchability."
    )
