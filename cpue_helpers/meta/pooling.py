"""Random-effects meta-analysis of beta and log sigma (Hardy and Thompson 1996; Harley et al. 2001)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import optimize, special

from .. import limits
from ..checks import Check
from ..errors import InputError, count, listing
from ..preparing import records
from ..preparing.labels import natural
from ..result import Result
from . import checks

if TYPE_CHECKING:
    from .joint import JointFit

METHODS = ("ML", "REML", "DL")
COLUMNS = [
    "group",
    "parameter",
    "method",
    "k",
    "mu",
    "se_mu",
    "tau2",
    "mu_lower",
    "mu_upper",
    "p_below_1",
    "predictive_sd",
    "flag",
]
FEW = 5


def log_likelihood(y: np.ndarray, v: np.ndarray, mu: np.ndarray | float, tau2: np.ndarray | float) -> np.ndarray:
    """Harley et al.'s equation 5, over any grid of mu and tau2."""
    total = v + np.asarray(tau2)[..., None]
    return -np.sum(np.log(2 * np.pi * total) + (y - np.asarray(mu)[..., None]) ** 2 / total, axis=-1) / 2


def _pooled(y: np.ndarray, v: np.ndarray, tau2: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    weights = 1 / (v + np.asarray(tau2)[..., None])
    return weights @ y / weights.sum(axis=-1), weights.sum(axis=-1)


def _best_tau2(objective: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> tuple[float, float]:
    """The maximum over tau2 >= 0, and its value. A grid comes first, as there may be two peaks."""
    grid = np.append(0, np.geomspace(low, max(high, 10 * low), 60))
    for _ in range(7):
        values = objective(grid)
        i = int(values.argmax())
        best, grid = grid[i], np.linspace(grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)], 21)
    return float(best), float(values[i])


def random_effects(y: np.ndarray, se: np.ndarray, method: str) -> dict[str, float]:
    """The mean and variance of the true values behind estimates y. ML has profile limits, the others Wald's."""
    v, low = se**2, se.min() ** 2 / 1e4

    def profile(tau2: np.ndarray) -> np.ndarray:
        mu, precision = _pooled(y, v, tau2)
        return log_likelihood(y, v, mu, tau2) - (method == "REML") * np.log(precision) / 2

    if len(y) == 1:
        tau2, peak = 0.0, float(profile(np.array(0.0)))
    elif method == "DL":
        mean, precision = map(float, _pooled(y, v, 0.0))
        tau2, peak = (
            max(0.0, float((np.sum((y - mean) ** 2 / v) - len(y) + 1) / (precision - np.sum(v**-2) / precision))),
            np.nan,
        )
    else:
        tau2, peak = _best_tau2(profile, low, 2 * np.ptp(y) ** 2)
    mu, precision = map(float, _pooled(y, v, tau2))
    se_mu = precision**-0.5

    def drop(trial: float) -> float:
        best = _best_tau2(lambda t: log_likelihood(y, v, trial, t), low, 2 * np.max((y - trial) ** 2))[1]
        return peak - best - special.chdtri(1, 0.05) / 2

    def limit(sign: int) -> float:
        reach = sign * special.ndtri(0.975) * se_mu
        if method != "ML":
            return mu + reach
        while drop(mu + reach) < 0:
            reach *= 2
        return optimize.brentq(drop, mu, mu + reach, xtol=1e-9 * se_mu)

    return {"k": len(y), "mu": mu, "se_mu": se_mu, "tau2": tau2, "mu_lower": limit(-1), "mu_upper": limit(1)}


def mass_below(limit: float, mean: float, variance: float) -> float:
    """The share of a normal distribution, perhaps of no width, that lies below a limit."""
    return float(special.ndtr((limit - mean) / np.sqrt(variance))) if variance > 0 else float(mean < limit)


def confidence_region(y: np.ndarray, se: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Grids of mu and tau2, and the fall in log likelihood over them. The 95% joint region ends at 2.996."""
    fit = random_effects(y, se, "ML")
    peak = log_likelihood(y, se**2, fit["mu"], fit["tau2"])
    top = max(fit["tau2"], float(np.median(se**2)) / len(y))
    while peak - log_likelihood(y, se**2, _pooled(y, se**2, top)[0], top) < 3.5:
        top *= 1.3
    reach = 0.9 * (fit["mu_upper"] - fit["mu_lower"])
    mu, tau2 = np.linspace(fit["mu"] - reach, fit["mu"] + reach, 70), np.linspace(0, np.sqrt(top), 70) ** 2
    return mu, tau2, np.array([peak - log_likelihood(y, se**2, mu, t) for t in tau2])


def in_words(prior: pd.Series, method: str) -> str:
    """What a row of the priors says of beta. `method` has a place for the number of series."""
    spread = f"{prior['p_below_1']:.0%} of fisheries below one" if prior["tau2"] else "no measurable spread"
    return (
        f"{method.format(prior['k'])} gives a mean β of {prior['mu']:.2f} (95% limits {prior['mu_lower']:.2f} to "
        f"{prior['mu_upper']:.2f}), with {spread}." + (f" That is flagged: {prior['flag']}." if prior["flag"] else "")
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MetaAnalysis(Result):
    """The fitted `priors`, and the `estimates` that went into them with their `group`."""

    priors: pd.DataFrame
    estimates: pd.DataFrame
    _table, _figure = "priors", "meta.forest"

    @property
    def remarks(self) -> dict[str, str]:
        return {
            "estimates": f"The two-stage method pools the accepted rows, of which there are {len(self.estimates):,}."
        }

    def against(self, joint: "JointFit | None") -> list[str]:
        """A warning if either method's mean beta lies outside the other's limits."""
        both = self.with_joint(joint).query("group == 'all' and parameter == 'beta' and method in ('ML', 'joint')")
        if len(both) < 2 or both["mu"].between(both["mu_lower"].max(), both["mu_upper"].min()).all():
            return []
        return [
            "The two methods disagree on mean β. The joint model uses every series, but assumes that fleets share no "
            "errors."
        ]

    @property
    def finding(self) -> str:
        pooled = self.priors.query("group == 'all' and parameter == 'beta' and method == 'ML'")
        if pooled.empty:
            return "There is no accepted estimate of β to pool."
        return in_words(pooled.iloc[0], "Pooling the accepted fits ({})")

    def members(self, group: str, parameter: str) -> tuple[np.ndarray, np.ndarray]:
        """The estimates and errors behind one row of `priors`."""
        return _members(self.estimates, group, parameter)

    def with_joint(self, joint: "JointFit | None") -> pd.DataFrame:
        """`priors`, with a row for the joint model if it converged."""
        rows = self.priors.to_dict("records") + (joint.prior.to_dict("records") if joint and joint.converged else [])
        return pd.DataFrame(rows, columns=COLUMNS)


def _members(frame: pd.DataFrame, group: str, parameter: str) -> tuple[np.ndarray, np.ndarray]:
    y, se = (records.numeric(frame[name]).to_numpy() for name in (parameter, f"se_{parameter}"))
    chosen = ((frame["group"] == group).to_numpy() | (group == "all")) & ~np.isnan(y) & (se > 0)
    return y[chosen], se[chosen]


def _accepted(frame: pd.DataFrame) -> pd.DataFrame:
    if "accepted" not in frame:
        return frame
    words = frame["accepted"].astype(str).str.lower()
    if len(other := words[~words.isin(["true", "false", "1", "0", "yes", "no", "t", "f"])].unique()):
        raise InputError(f"The column `accepted` must hold True or False; found {listing(other)}. Correct it.")
    return frame[words.isin(["true", "1", "yes", "t"])]


def meta_analysis(frame: pd.DataFrame, by: Sequence[str] | str = ()) -> MetaAnalysis:
    """Pool the accepted rows of a table with columns beta and se_beta, or log_sigma and se_log_sigma, or both."""
    by = [by] if isinstance(by, str) else list(by)
    parameters = [name for name in ("beta", "log_sigma") if name in frame and f"se_{name}" in frame]
    if not parameters:
        raise InputError(
            "The estimates need columns beta and se_beta, or log_sigma and se_log_sigma. Name them under `columns`."
        )
    records.require(frame, by, "estimates")
    frame, rows, warnings = _accepted(frame), [], list[str]()
    limits.at_most(len(frame), 4 * limits.SERIES, "estimates", "Split the study.")
    names = frame[by].astype(object).fillna("unlabelled").astype(str)
    frame = frame.assign(group=[" / ".join(row) or "all" for row in names.to_numpy()])
    limits.at_most(frame["group"].nunique(), 200, "groups", "Group by a label that many series share.")
    for name in parameters if len(frame) else ():
        warnings += map(str, records.leave_out(frame, [name, f"se_{name}"], [f"se_{name}"])[1])
        for group in dict.fromkeys(["all", *sorted(set(frame["group"]), key=natural)]):
            y, se = _members(frame, group, name)
            for method in METHODS if len(y) else ():
                fit = random_effects(y, se, method)
                fit["predictive_sd"] = np.sqrt(fit["tau2"] + fit["se_mu"] ** 2)
                fit["p_below_1"] = mass_below(1, fit["mu"], fit["tau2"]) if name == "beta" else np.nan
                rows.append({"group": group, "parameter": name, "method": method, **fit})
    priors = pd.DataFrame(rows, columns=COLUMNS)
    main = priors[(priors["method"] == "ML") & (priors["parameter"] == parameters[0])]
    if main.empty:
        warnings.append("There is no accepted estimate to pool, so the two-stage method gives no prior.")
    review, flags = _too_little(main, parameters[0]), pd.Series("", priors.index, dtype=str)
    for check, groups in review:
        flags[priors["group"].isin(groups) & (priors["parameter"] == parameters[0])] += f"; {check.name}"
    found = [check for check, _ in review]
    if len(main):
        pooled = frame[frame[parameters[0]].notna() & (frame[f"se_{parameters[0]}"] > 0)]
        for check in checks.review(pooled, parameters[0], main.iloc[0]):
            found.append(check)
            if check.outcome == "flagged":
                flags[priors["parameter"] == parameters[0]] += f"; {check.name}"
    priors["flag"] = flags.str.removeprefix("; ")
    return MetaAnalysis(priors=priors, estimates=frame, review=tuple(found), warnings=tuple(warnings))


def _too_little(fits: pd.DataFrame, name: str) -> list[tuple[Check, pd.Series]]:
    """Flags for the groups whose estimates cannot show how much series differ, with those groups."""
    found, assumption = [], "The estimates show how much series differ."
    if len(few := fits[fits["k"] < FEW]):
        described = listing(f"{group} ({count(k, 'estimate')})" for group, k in zip(few["group"], few["k"]))
        evidence = f"Too few estimates to measure the variance between series in group {described}."
        found.append(
            (Check("few estimates", assumption, "Do not use such a prior alone.").flagged(evidence), few["group"])
        )
    if len(flat := fits[(fits["tau2"] == 0) & (fits["k"] > 1)]):
        check = Check(
            "no spread", assumption, "That prior has no width and overstates what is known; widen it before use."
        )
        evidence = f"The variance of {name} between series is estimated as zero in group {listing(flat['group'])}."
        found.append((check.flagged(evidence), flat["group"]))
    return found
