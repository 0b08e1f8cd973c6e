"""The data and answers of lab 08's exercises."""

import numpy as np
import pandas as pd

from cpue_helpers import depletion

from ..marking import Choice, Function, Number

# Years, the stock's last level and the index's error, such that creep, beta and the index dominate in turn.
FISHERIES = [(40, 0.65, 0.03), (14, 0.2, 0.04), (12, 0.65, 0.25)]
SOURCES = {
    "index": "The series is short and noisy, so better records would help most.",
    "beta": "The decline is deep, and the deeper it is, the more the power matters.",
    "creep": "The series is long, so a small uncertainty in each year's gain builds up.",
}
SLIPS = {
    "power": "Raising to β applies the hyperstability a second time, and makes the stock look too healthy.",
    "sign": "Creep has already raised the index. Multiplying raises it again, and hides more of the decline.",
    "twice": "This is too pessimistic. It happens when an index was corrected for creep before it was handed on.",
    "order": "Creep multiplies the catch rate and not the stock, so it must come out before the power is undone.",
}


def _index(rng: np.random.Generator, stock: np.ndarray, beta: float, creep: float, se_log: float) -> pd.DataFrame:
    t = np.arange(len(stock))
    index = 100 * stock**beta * (1 + creep) ** t * rng.lognormal(0, se_log, len(t))
    return pd.DataFrame({"index": index, "se_log": se_log}, pd.Index(2025 - t[::-1], name="year"))


def _own_fishery(seed: int) -> tuple[pd.DataFrame, np.ndarray, float]:
    """The index, the true stock and the true beta."""
    rng, (years, left, se_log) = np.random.default_rng([seed, 180]), FISHERIES[seed % len(FISHERIES)]
    stock, beta = np.geomspace(1, left * rng.uniform(0.8, 1.2), years), rng.uniform(0.65, 0.85)
    return _index(rng, stock, beta, 0.01, se_log), stock, beta


def own_index(seed: int) -> pd.DataFrame:
    """A simulated index and its se_log, by year."""
    return _own_fishery(seed)[0]


def _slip(seed: int) -> str:
    return list(SLIPS)[seed % len(SLIPS)]


def doubtful_report(seed: int) -> tuple[pd.DataFrame, float]:
    """A simulated index, and a depletion computed from it with one mistake."""
    rng = np.random.default_rng([seed, 181])
    index = _index(rng, np.geomspace(1, rng.uniform(0.15, 0.22), 30), 0.7, 0.015, 0.03)
    logs, gain = np.log(index["index"].to_numpy()), 1.015**27
    ratio = np.exp(logs[-3:].mean() - logs[:3].mean())
    reported = {
        "power": (ratio / gain) ** 0.7,
        "sign": (ratio * gain) ** (1 / 0.7),
        "twice": (ratio / gain**2) ** (1 / 0.7),
        "order": ratio ** (1 / 0.7) / gain,
    }
    return index, reported[_slip(seed)]


def _corrected(index: pd.DataFrame, se_log: float = 0, beta_sd: float = 0, creep_sd: float = 0) -> pd.Series:
    table = index.reset_index().assign(se_log=se_log)
    found = depletion(table, {"mean": 0.75, "sd": beta_sd}, creep=1, creep_sd=creep_sd, extra_cv=0)
    return found.depletion.set_index("reading").loc["corrected"]


def _against_truth(index: pd.DataFrame, seed: int) -> str:
    _, stock, beta = _own_fishery(seed)
    return (
        f"The true depletion is {stock[-2] / stock[1]:.2f}. Yours can differ by sampling error, about "
        f"{index['se_log'].mean():.0%} a year, or because of β: you assumed 0.75, and this fleet's is {beta:.2f}."
    )


def _dominant(seed: int) -> str:
    index = own_index(seed)
    alone = {
        "index": _corrected(index, se_log=index["se_log"].mean()),
        "beta": _corrected(index, beta_sd=0.1),
        "creep": _corrected(index, creep_sd=0.5),
    }
    return max(alone, key=lambda source: alone[source]["upper"] - alone[source]["lower"])


def _critical_beta(ratio: float, span: float, creep: float, limit: float) -> float:
    return np.log(ratio / (1 + creep) ** span) / np.log(limit)


def _by_hand(index: pd.DataFrame, power: float = 1 / 0.75, creep: float = 1.01, short: int = 3) -> float:
    logs = np.log(index["index"].to_numpy())
    return (np.exp(logs[-3:].mean() - logs[:3].mean()) / creep ** (len(logs) - short)) ** power


def _risk(ratios: np.ndarray, betas: np.ndarray, creeps: np.ndarray, span: int, limit: float) -> float:
    return float(np.mean((ratios / (1 + creeps) ** span < limit**betas)[betas > 0]))


def _draws(rng: np.random.Generator) -> tuple:
    betas = rng.permutation(np.r_[rng.uniform(0.2, 1.3, 450), rng.uniform(-0.4, -0.2, 50)])
    return rng.lognormal(-0.5, 0.1, 500), betas, rng.normal(0.01, 0.005, 500), 20, rng.uniform(0.3, 0.5)


EXERCISES = {
    "critical_beta": Function(
        _critical_beta,
        lambda rng: tuple(rng.uniform([0.4, 10, 0.005, 0.2], [0.8, 30, 0.02, 0.4])),
        "In the equation for log D, put the limit in the place of D. Then swap log D and beta.",
        mistakes={
            "left out the creep": lambda ratio, span, creep, limit: _critical_beta(ratio, span, 0, limit),
            "added the creep, which must be taken out": lambda ratio, span, creep, limit: _critical_beta(
                ratio, -span, creep, limit
            ),
            "returned one over beta": lambda ratio, span, creep, limit: 1 / _critical_beta(ratio, span, creep, limit),
        },
    ),
    "risk": Function(
        _risk,
        _draws,
        "Keep the same draws of all three arrays. The lab's `depletion` wants log R.",
        mistakes={
            "counted the draws in which beta is not positive": lambda ratios, betas, creeps, span, limit: (
                _risk(ratios, betas, creeps, span, limit) * np.mean(betas > 0)
            ),
            "gave the share above the limit": lambda ratios, betas, creeps, span, limit: (
                1 - _risk(ratios, betas, creeps, span, limit)
            ),
        },
    ),
    "depletion": Number(
        lambda index, seed: _corrected(index)["depletion"],
        "Use geometric means, and measure the span between the middle years of your own index's two ends.",
        _against_truth,
        data=lambda seed: (own_index(seed), seed),
        mistakes={
            "raised the ratio to beta, and not to one over beta": lambda index, seed: _by_hand(index, power=0.75),
            "took the span from the first year to the last, not between the ends' middles": lambda index, seed: (
                _by_hand(index, short=1)
            ),
            "left out the creep": lambda index, seed: _by_hand(index, creep=1),
            "added the creep, which must be taken out": lambda index, seed: _by_hand(index, creep=1 / 1.01),
            "did not undo the power": lambda index, seed: _by_hand(index, power=1),
        },
    ),
    "dominant": Choice(_dominant, "Draw three times, each with two of the three SDs set to zero.", SOURCES),
    "slip": Choice(_slip, "Make each mistake yourself, and see which gives the reported figure.", SLIPS),
}
