"""The data and answers of lab 02's exercises."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from cpue_helpers.methods.ratios.estimators import Estimate, jackknife_ratio, weighted_rate

from ..marking import Choice, Function, Number

_CAUSES = {
    "stock": "Both years follow lines through the origin, the second is steeper, and no one landing makes it so. The "
    "catch rate really rose. That means more fish only if the boats and gear stayed the same.",
    "intercept": "Both years lie on one line, which misses the origin. Trips got shorter, and that alone raised the "
    "ratio. An ANCOVA compares the years at the same effort.",
    "outlier": "One catch was entered ten times too large, and its pseudo-value is far from the others. Without it "
    "the years are alike.",
}


def own_landings(seed: int) -> pd.DataFrame:
    """Fifteen simulated landings with skewed catches. The true rate is in `attrs`, for the remark."""
    rng = np.random.default_rng([seed, 21])
    rate, effort = rng.uniform(2, 6), rng.uniform(1, 10, 15).round(1)
    landings = pd.DataFrame({"catch": (rate * effort * rng.gamma(4, 1 / 4, 15)).round(1), "effort": effort})
    landings.attrs["rate"] = rate
    return landings


def _cause(seed: int) -> str:
    return list(_CAUSES)[seed % len(_CAUSES)]


def two_years(seed: int) -> pd.DataFrame:
    """Simulated landings whose cpue2 rises, for a reason that depends on the seed."""
    rng, cause, second = np.random.default_rng([seed, 22]), _cause(seed), np.arange(120) >= 60
    effort = rng.uniform(1, 10, 120)
    catch = 2 * effort
    if cause == "stock":
        catch[second] *= 1.25
    if cause == "intercept":
        effort[second] = rng.uniform(1, 5, 60)
        catch = 4 + 1.3 * effort
    catch += rng.normal(0, 0.3 * np.sqrt(effort))
    if cause == "outlier":
        catch[np.argmax(effort * second)] *= 10
    return pd.DataFrame({"year": 1 + second, "catch": catch.round(1), "effort": effort.round(1)})


def _sample(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    effort = rng.uniform(1, 10, rng.integers(8, 20))
    return effort * rng.gamma(3, 1, len(effort)), effort


def _best_ratio(catch: np.ndarray, effort: np.ndarray, b: float) -> Estimate:
    return weighted_rate(catch / effort, effort ** (2 - b))


def _jackknife_concentration(catch: np.ndarray, effort: np.ndarray, ddof: int = 1) -> tuple[float, float]:
    n, rate = len(catch), catch / effort
    without = (catch.sum() - catch) / (effort.sum() - effort) / ((rate.sum() - rate) / (n - 1))
    pseudo = n * catch.sum() / effort.sum() / rate.mean() - (n - 1) * without
    return pseudo.mean(), pseudo.std(ddof=ddof) / np.sqrt(n)


def _interval(landings: pd.DataFrame, df: float = 14, point: float = 0.975) -> tuple[float, float]:
    value, se = jackknife_ratio(landings["catch"].to_numpy(), landings["effort"].to_numpy())
    errors = stdtrit(df, point)
    return float(value - errors * se), float(value + errors * se)


def _without_jackknife(landings: pd.DataFrame, own_error: bool) -> float:
    """The lower limit about plain cpue2, with its own standard error or the jackknife's."""
    catch, effort = landings["catch"].to_numpy(), landings["effort"].to_numpy()
    value, se = weighted_rate(catch / effort, effort)
    return float(value - stdtrit(14, 0.975) * (se if own_error else jackknife_ratio(catch, effort)[1]))


def _against_truth(landings: pd.DataFrame) -> str:
    (lower, upper), rate = _interval(landings), landings.attrs["rate"]
    text = f"The interval runs up to {upper:.2f}, and the true rate is {rate:.2f}."
    if lower <= rate <= upper:
        return f"{text} With only fifteen skewed catches, the interval is wide."
    return f"{text} Your interval misses it. With so few skewed catches, over one interval in twenty does."


EXERCISES = {
    "best_ratio": Function(
        _best_ratio,
        lambda rng: (*_sample(rng), rng.uniform(0, 2)),
        "Weight the rates by effort to the power 2 - b, and return the estimate and its standard error (with n - 1).",
        mistakes={
            "gave the rates the weights of the catches, effort to the power -b": lambda catch, effort, b: weighted_rate(
                catch / effort, effort**-b
            ),
            "weighted by the variance, and not by one over it": lambda catch, effort, b: weighted_rate(
                catch / effort, effort ** (b - 2)
            ),
            "divided by n in the standard error, and not by n - 1": lambda catch, effort, b: np.multiply(
                _best_ratio(catch, effort, b), [1, np.sqrt(1 - 1 / len(catch))]
            ),
        },
    ),
    "jackknife_concentration": Function(
        _jackknife_concentration,
        _sample,
        "Leave each landing out of both cpue2 and cpue1. The pseudo-values' standard deviation needs ddof=1.",
        mistakes={
            "left out ddof=1": lambda catch, effort: _jackknife_concentration(catch, effort, 0),
            "returned the pseudo-values' standard deviation. Divide it by the square root of n": lambda catch, effort: (
                np.multiply(_jackknife_concentration(catch, effort), [1, np.sqrt(len(catch))])
            ),
        },
    ),
    "lower_limit": Number(
        lambda landings: _interval(landings)[0],
        "Jackknife total catch over total effort, and subtract t standard errors, with 14 degrees of freedom.",
        _against_truth,
        data=lambda seed: (own_landings(seed),),
        mistakes={
            "used 1.96 standard errors. With 15 landings, Student's t is needed": lambda landings: _interval(
                landings, 1e9
            )[0],
            "used the 95% point of t. A 95% confidence interval has 2.5% in each tail": lambda landings: _interval(
                landings, point=0.95
            )[0],
            "took t with 15 degrees of freedom. It has one fewer than there are landings": lambda landings: _interval(
                landings, 15
            )[0],
            "took t with 13 degrees of freedom. Only one parameter was estimated": lambda landings: _interval(
                landings, 13
            )[0],
            "used cpue2 and its own standard error, with no jackknife": lambda landings: _without_jackknife(
                landings, True
            ),
            "put the interval about cpue2, and not about the mean of the pseudo-values": lambda landings: (
                _without_jackknife(landings, False)
            ),
            "gave the upper limit": lambda landings: _interval(landings)[1],
        },
    ),
    "rise": Choice(
        _cause,
        "Plot catch against effort, with a colour for each year. Is there one line or two, and is any point far off?",
        _CAUSES,
    ),
}
