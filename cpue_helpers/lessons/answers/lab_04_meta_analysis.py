"""The exercises of the lab on meta-analysis, and the data that they hand out."""

import numpy as np
import pandas as pd

from cpue_helpers.methods.meta.pooling import mass_below, random_effects

from ..marking import Choice, Function, Number

SLIPS = {
    "fixed effect": "The colleague took τ² to be zero, so the reported standard error is far too small.",
    "rejected fits": "The colleague pooled every row. A fit with a negative variance has no β worth pooling.",
    "errors not squared": "The colleague used standard errors as variances, which hides the between-series variance.",
}


def _true_tau(seed: int) -> float:
    return np.random.default_rng([seed, 1]).uniform(0.2, 0.45)


def own_estimates(seed: int) -> pd.DataFrame:
    """Thirty simulated estimates of beta, with their standard errors."""
    rng = np.random.default_rng([seed, 2])
    true, se = rng.normal(rng.uniform(0.6, 0.9), _true_tau(seed), 30), rng.uniform(0.05, 0.25, 30)
    return pd.DataFrame({"beta": rng.normal(true, se), "se_beta": se})


def _fit(table: pd.DataFrame, method: str = "ML") -> dict[str, float]:
    return random_effects(table["beta"].to_numpy(), table["se_beta"].to_numpy(), method)


def _slip(seed: int) -> str:
    return list(SLIPS)[np.random.default_rng([seed, 3]).integers(len(SLIPS))]


def colleagues_report(seed: int) -> tuple[pd.DataFrame, str]:
    """A table of simulated fits, and a pooled mean that was computed from it with one mistake."""
    rng = np.random.default_rng([seed, 4])
    accepted, se = rng.permutation(40) < 28, rng.uniform(0.1, 0.35, 40)
    true = rng.normal(np.where(accepted, 0.75, 0.3), 0.35)
    table = pd.DataFrame({"beta": rng.normal(true, se), "se_beta": se, "accepted": accepted}).round(3)
    used = table if _slip(seed) == "rejected fits" else table[accepted]
    fit = _fit(used.assign(se_beta=np.sqrt(used["se_beta"])) if _slip(seed) == "errors not squared" else used)
    if _slip(seed) == "fixed effect":
        weights = used["se_beta"] ** -2
        fit = {"mu": np.average(used["beta"], weights=weights), "se_mu": weights.sum() ** -0.5}
    return table, f"Mean β is {fit['mu']:.3f}, with a standard error of {fit['se_mu']:.3f}."


def _pool(y: np.ndarray, se: np.ndarray) -> list[float]:
    fit = random_effects(y, se, "DL")
    return [fit["mu"], fit["se_mu"], fit["tau2"]]


def _pool_with_fixed_weights(y: np.ndarray, se: np.ndarray) -> list[float]:
    return [np.average(y, weights=se**-2), np.sum(se**-2) ** -0.5, _pool(y, se)[2]]


def _tau(seed: int, error_power: float = 1) -> float:
    table = own_estimates(seed)
    return np.sqrt(_fit(table.assign(se_beta=table["se_beta"] ** error_power))["tau2"])


def _estimates(rng: np.random.Generator) -> tuple:
    """Estimates and standard errors. Some sets vary less than their standard errors imply, so that tau2 is zero."""
    spread, se = rng.choice([0.03, 0.5]), rng.uniform(0.1, 0.3, 12)
    return rng.normal(0.75, spread, 12), se


def _shrink(y: np.ndarray, se: np.ndarray, mu: float, tau2: float) -> np.ndarray:
    return mu + tau2 / (tau2 + se**2) * (y - mu)


def _against_truth(seed: int) -> str:
    return (
        f"The true τ is {_true_tau(seed):.2f}. Thirty series estimate it only to within about 0.1, "
        "and on average maximum likelihood is a little too low, because it treats the fitted mean as known."
    )


def _adjusted_share(seed: int, lower: float = 0.9, wider: float = 1.5) -> float:
    fit = _fit(own_estimates(seed))
    return mass_below(1, lower * fit["mu"], wider * fit["tau2"])


EXERCISES = {
    "pool": Function(
        _pool,
        _estimates,
        "Square the standard errors, keep τ² at zero or above, and then weight by 1 / (τ² + v).",
        mistakes={
            "used the standard errors as variances, which gives the wrong weights": lambda y, se: _pool(y, np.sqrt(se)),
            "weighted by 1 / v. The random-effects weights are 1 / (τ² + v)": _pool_with_fixed_weights,
        },
    ),
    "shrink": Function(
        _shrink,
        lambda rng: (*_estimates(rng), rng.uniform(0.6, 0.9), rng.uniform(0.02, 0.15)),
        "Each estimate keeps the share τ² / (τ² + v) of its distance from μ, where v is its squared standard error.",
        mistakes={
            "used the standard errors as variances": lambda y, se, mu, tau2: _shrink(y, np.sqrt(se), mu, tau2),
            "swapped the weights, so that the precise estimates move most": lambda y, se, mu, tau2: (
                y + mu - _shrink(y, se, mu, tau2)
            ),
        },
    ),
    "own_tau": Number(
        _tau,
        "Maximize the likelihood with v equal to the squared standard errors, and take the square root of τ².",
        _against_truth,
        tolerance=3e-3,
        mistakes={
            "used DerSimonian and Laird's estimate, and not the likelihood": lambda seed: (
                _fit(own_estimates(seed), "DL")["tau2"] ** 0.5
            ),
            "gave τ², and not its square root": lambda seed: _tau(seed) ** 2,
            "used the standard errors as variances": lambda seed: _tau(seed, 0.5),
            "gave the SD of the estimates, which includes their errors": lambda seed: own_estimates(seed)["beta"].std(),
        },
    ),
    "adjusted_share": Number(
        _adjusted_share,
        "Multiply μ by 0.9 and τ² by 1.5. norm.cdf takes a standard deviation, not a variance.",
        tolerance=1e-3,
        mistakes={
            "gave norm.cdf the variance, where it takes a standard deviation": lambda seed: _adjusted_share(
                seed, wider=(1.5 * _tau(seed)) ** 2
            ),
            "multiplied the standard deviation by 1.5, and not the variance": lambda seed: _adjusted_share(
                seed, wider=1.5**2
            ),
            "did not widen the variance": lambda seed: _adjusted_share(seed, wider=1),
            "did not lower the mean": lambda seed: _adjusted_share(seed, lower=1),
            "gave the fraction above one": lambda seed: 1 - _adjusted_share(seed),
        },
    ),
    "slip": Choice(_slip, "Make each mistake yourself, and see which gives both of the reported numbers.", SLIPS),
}
