"""Answers for the lab on GLMs and zeros, and the simulated data of two exercises."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

from cpue_helpers import standardize

from ..marking import Choice, Function, Number

FAULTS = {
    "zeros": "Empty tows became more common, and an index of the positive catches cannot see that. Use a delta model.",
    "effort": "Tows got shorter, and catch grows more slowly than effort, so catch rates rose. "
    "Give log effort a slope of its own.",
    "spread": "The variance of log CPUE fell (heteroscedasticity), so the median stayed level while the mean fell. "
    "A gamma GLM fits the mean.",
}


def _fault(seed: int) -> str:
    return str(np.random.default_rng([seed, 21]).choice(list(FAULTS)))


def colleagues_logbook(seed: int) -> pd.DataFrame:
    """Simulated tows on a stock that halves, in one of three ways that a regression on log CPUE misses."""
    rng, n, fault = np.random.default_rng([seed, 22]), 4000, _fault(seed)
    year = np.sort(rng.integers(10, size=n))
    stock = 0.5 ** (year / 9)
    effort = (rng.lognormal(1.2, 0.4, n) * (stock**1.4 if fault == "effort" else 1)).round(2)
    chance = 0.8 * stock if fault == "zeros" else 0.6
    variance = 1.7 + 2 * np.log(stock) if fault == "spread" else 0.7
    mean = 60 * stock * effort ** (0.3 if fault == "effort" else 1)
    catch = mean / chance * rng.lognormal(-variance / 2, np.sqrt(variance), n) * (rng.random(n) < chance)
    return pd.DataFrame({"year": 2011 + year, "effort": effort, "catch": catch.round(2)})


def own_tows(seed: int) -> pd.DataFrame:
    """Simulated tows of a delta-gamma fishery. They grow longer, and a long tow is more likely to find fish."""
    rng, n = np.random.default_rng([seed, 24]), 4000
    time = np.sort(rng.integers(10, size=n)) / 9
    deep, log_length = rng.random(n) < 0.2 + 0.6 * time, rng.normal(1.2 * (time - 0.5), 0.4)
    chance = expit(logit(0.7 - 0.35 * time) + 1.2 * log_length)  # It halves, for a tow of the typical length.
    effort, shape = (3 * np.exp(log_length)).round(1), 0.7 + 3 * time
    size = 50 * effort * 0.4**time * np.where(deep, 2, 1) * rng.gamma(shape, 1 / shape)
    tows = pd.DataFrame({"year": 2011 + (9 * time).round().astype(int), "ground": np.where(deep, "deep", "shelf")})
    return tows.assign(effort=effort, catch=size * (rng.random(n) < chance))


def _own_sharks(seed: int) -> pd.DataFrame:
    """The counts that the exercise draws, on the tows of the lab's text."""
    rng, n = np.random.default_rng(4), 3000
    year = np.sort(rng.choice(np.arange(2011, 2021), n))
    deep, effort = rng.random(n) < 0.2 + 0.06 * (year - 2011), rng.lognormal(0.7, 0.4, n).round(1)
    expected, rng = 2 * effort * 0.2 ** ((year - 2011) / 9) * np.where(deep, 2, 1), np.random.default_rng([seed, 2])
    catch = rng.poisson(expected * rng.lognormal(0, rng.uniform(0.5, 1.2), n))
    return pd.DataFrame({"year": year, "ground": np.where(deep, "deep", "shelf"), "effort": effort, "catch": catch})


def _logistic(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return GLM(y, X, families.Binomial()).fit().params


def _encounters(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    X = np.column_stack([np.ones(200), rng.normal(size=(200, 2))])
    return X, (rng.random(200) < expit(X @ rng.normal(0, 0.8, 3))).astype(float)


def _delta_index(log_odds: np.ndarray, log_size: np.ndarray) -> np.ndarray:
    return _scaled((expit(log_odds) * np.exp(log_size)).mean(axis=1))


def _scaled(means: np.ndarray) -> np.ndarray:
    return means / np.exp(np.log(means).mean())


def _ratio(tows: pd.DataFrame, family: str = "delta-gamma", term: str = "factor(ground)") -> tuple[float, float, float]:
    return standardize(tows, [term] if term else [], family, quiet=True, refits=False).ratio(2020, to=2011)


def _by_parts(tows: pd.DataFrame, offset: bool = True, slope: bool = True, odds: bool = False) -> float:
    """The delta-gamma ratio by hand, with options that each reproduce a common mistake."""
    X = np.column_stack([pd.get_dummies(tows["year"], dtype=float), tows["ground"] == "deep"])
    log_effort, found = np.log(tows["effort"].to_numpy()), tows["catch"].to_numpy() > 0
    a = _logistic(np.column_stack([X, log_effort - log_effort.mean()]) if slope else X, found.astype(float))
    gamma = families.Gamma(families.links.Log())
    b = GLM(tows["catch"].to_numpy()[found], X[found], gamma, offset=offset * log_effort[found]).fit().params
    chance, deep = np.exp if odds else expit, X[:, 10]
    first, last = ((chance(a[t] + a[10] * deep) * np.exp(b[t] + b[10] * deep)).mean() for t in (0, 9))
    return float(last / first)


def _against_truth(tows: pd.DataFrame) -> str:
    _, lower, upper = _ratio(tows)
    return (
        f"The truth is 0.20, and your 95% confidence interval is {lower:.2f} to {upper:.2f}. One such interval in "
        "twenty misses the truth. Its width comes from both parts: the encounter probability and the positive catches."
    )


def _theta(sets: pd.DataFrame, term: str = "factor(ground)") -> float:
    model = standardize(sets, [term] if term else [], "negative-binomial", quiet=True, refits=False).model
    return float(model.set_index("name")["value"]["theta"])


EXERCISES = {
    "logistic": Function(
        _logistic,
        _encounters,
        "Recompute the probabilities, z and w in every round, and return only b.",
        mistakes={
            "fitted a straight line to y, with no link": lambda X, y: np.linalg.lstsq(X, y)[0],
            "stopped after the first round": lambda X, y: np.linalg.lstsq(X, 4 * y - 2)[0],
            "returned exp of the coefficients": lambda X, y: np.exp(_logistic(X, y)),
        },
    ),
    "delta": Function(
        _delta_index,
        lambda rng: (rng.normal(0, 1.5, (5, 8)), rng.normal(3, 1, (5, 8))),
        "Multiply record by record, then average within each year, then divide by the geometric mean.",
        mistakes={
            "averaged each part before multiplying. Multiply tow by tow first": lambda a, b: _scaled(
                expit(a).mean(axis=1) * np.exp(b).mean(axis=1)
            ),
            "took exp of the logit, which gives the odds. The probability is its expit": lambda a, b: _scaled(
                np.exp(a + b).mean(axis=1)
            ),
            "did not scale the means": lambda a, b: (expit(a) * np.exp(b)).mean(axis=1),
        },
    ),
    "decline": Number(
        lambda tows: _ratio(tows)[0],
        "Fit both parts to your own tows. Predict every tow in 2011 and in 2020 at one typical effort, "
        "multiply the parts tow by tow, and divide the two means.",
        _against_truth,
        data=lambda seed: (own_tows(seed),),
        mistakes={
            "fitted a Tweedie model, whose catch is proportional to effort. Here it grows faster": lambda tows: _ratio(
                tows, "tweedie"
            )[0],
            "regressed the logs of the positive catches, which follows their median and not their mean": lambda tows: (
                _ratio(tows, "delta-lognormal")[0]
            ),
            "used only the positive catches, and missed that there are fewer of them": lambda tows: _ratio(
                tows[tows["catch"] > 0], "gamma"
            )[0],
            "left out the ground, so that the move to deep water counts as more fish": lambda tows: _ratio(
                tows, term=""
            )[0],
            "gave the positive part no offset, so that longer tows count as more fish": lambda tows: _by_parts(
                tows, offset=False
            ),
            "left log effort out of the encounter model, or did not hold effort fixed when predicting": lambda tows: (
                _by_parts(tows, slope=False)
            ),
            "multiplied the two parts' year effects, though the encounter model's act on odds": lambda tows: _by_parts(
                tows, odds=True
            ),
        },
    ),
    "theta": Number(
        _theta,
        "Maximize the log-likelihood of your own counts. Give theta, and not 1 / theta.",
        data=lambda seed: (_own_sharks(seed),),
        tolerance=2e-3,
        mistakes={
            "left out the offset, so that differences in effort count as clumping": lambda sets: _theta(
                sets.assign(effort=1.0)
            ),
            "left out the ground, so that its effect counts as clumping": lambda sets: _theta(sets, ""),
        },
    ),
    "fault": Choice(
        _fault,
        "Look at the share of zeros by year, the slope of log effort, and the residuals' variance by year.",
        {name: f"{reply} The simulated stock halved." for name, reply in FAULTS.items()},
    ),
}
