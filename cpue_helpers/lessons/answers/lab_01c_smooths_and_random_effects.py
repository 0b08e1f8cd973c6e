"""Answers for the lab on smooths and random effects, and the simulated data of one exercise."""

import numpy as np
import pandas as pd
from scipy import optimize

from cpue_helpers import standardize

from ..marking import Choice, Function, Number

FAULTS = {
    "depth": "The effect of depth is a dome, and the fleet moved towards its peak. Use s(depth). "
    "The simulated stock halved.",
    "trend": "Later vessels are stronger, and the random effect mistook part of that for more fish. "
    "Use factor(vessel). The simulated stock halved.",
    "shared": "Tows are correlated within a vessel's year, so se_log is too small, though the index is not "
    "biased. Add re(year:vessel).",
}


def _fault(seed: int) -> str:
    return str(np.random.default_rng([seed, 31]).choice(list(FAULTS)))


def colleagues_logbook(seed: int) -> pd.DataFrame:
    """Simulated tows on a stock that halves, which break one assumption of depth + re(vessel)."""
    rng, n, fault = np.random.default_rng([seed, 32]), 3000, _fault(seed)
    year = np.sort(rng.integers(10, size=n))
    vessel = 10 * year + rng.integers(40, size=n)  # Ten vessels arrive each year, and stay for four.
    depth = (250 + (200 - 14 * year) * rng.uniform(-1, 1, n)).round()
    power = rng.normal(0, 0.15, 130)
    power -= np.polyval(np.polyfit(np.arange(130), power, 1), np.arange(130))  # no trend by chance
    log_cpue = 4 + np.log(0.5) * year / 9 + power[vessel] - 0.002 * depth + rng.normal(0, 0.6, n)
    if fault == "depth":
        log_cpue += 1.5 * np.exp(-(((depth - 250) / 80) ** 2))
    elif fault == "trend":
        log_cpue += 0.01 * vessel
    else:
        log_cpue += rng.normal(0, 0.35, (10, 130))[year, vessel]
    tows = pd.DataFrame({"year": 2011 + year, "vessel": vessel, "depth": depth})
    return tows.assign(effort=1.0, catch=np.exp(log_cpue).round(2))


def _own_tows(seed: int) -> pd.DataFrame:
    """The tows that the exercise draws with the lab's `depth_tows`."""
    rng = np.random.default_rng([seed, 1])
    time = np.sort(rng.choice(10, 600))
    depth = rng.uniform(50 + 10 * time, 500 - 25 * time).round()
    logs = 3 + np.log(0.5) * time / 9 + 1.5 * np.exp(-(((depth - 200) / 70) ** 2)) + rng.normal(0, 0.5, 600)
    return pd.DataFrame({"year": 2011 + time, "depth": depth, "effort": 1.0, "catch": np.exp(logs), "log_cpue": logs})


def _own_fleet(seed: int) -> pd.DataFrame:
    """The tows that the exercise draws with the lab's `fleet`."""
    rng = np.random.default_rng([seed, 2])
    power, activity = rng.normal(0, 0.3, 60), 2 * rng.lognormal(0, 0.8, 60)
    seasons = np.array([(v, t) for v in range(60) for t in range(10) if 0 <= t + 3 - v // 5 < 4])
    rng.standard_normal(len(seasons))  # `fleet` draws an effect for each season, of which this fleet has none.
    vessel, time = seasons.repeat(rng.poisson(activity[seasons[:, 0]]), axis=0).T
    logs = 3 + np.log(0.5) * time / 9 + power[vessel] + rng.normal(0, 0.6, len(time))
    return pd.DataFrame({"year": 2011 + time, "vessel": vessel, "effort": 1.0, "catch": np.exp(logs), "log_cpue": logs})


def _cyclic_penalty(k: int) -> np.ndarray:
    bends = np.roll(np.eye(k), 1, axis=1) - 2 * np.eye(k) + np.roll(np.eye(k), -1, axis=1)
    return bends.T @ bends


def _shrink(residuals: np.ndarray, vessel: np.ndarray, sigma: float, tau: float) -> np.ndarray:
    return np.bincount(vessel, residuals) / (np.bincount(vessel) + (sigma / tau) ** 2)


def _residuals(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, float, float]:
    vessel = rng.permutation(np.arange(6).repeat(rng.integers(1, 12, 6)))
    return rng.normal(0, 1, len(vessel)), vessel, rng.uniform(0.5, 1), rng.uniform(0.1, 0.4)


def _ratio_by_tents(tows: pd.DataFrame, by_gcv: bool = False) -> float:
    """2020 over 2011 with the lab's 40 tents. The library's basis can differ from them in the second digit."""
    tents = [np.interp(tows["depth"], np.linspace(50, 500, 40), height) for height in np.eye(40)[1:]]
    X, y = np.column_stack([pd.get_dummies(tows["year"], dtype=float), *tents]), tows["log_cpue"].to_numpy()
    bends = np.pad(np.diff(np.eye(40), 2, axis=0)[:, 1:], ((0, 0), (10, 0)))

    def fit(log_lambda: float) -> tuple[float, np.ndarray]:
        information = X.T @ X + np.exp(log_lambda) * bends.T @ bends
        b = np.linalg.solve(information, X.T @ y)
        if by_gcv:
            return np.sum((y - X @ b) ** 2) / (len(y) - np.linalg.solve(information, X.T @ X).trace()) ** 2, b
        misfit, complexity = y @ (y - X @ b), np.linalg.slogdet(information)[1] - len(bends) * log_lambda
        return (len(y) - len(b) + len(bends)) * np.log(misfit) + complexity, b

    _, b = fit(optimize.minimize_scalar(lambda t: fit(t)[0], bounds=(-5, 15)).x)
    return float(np.exp(b[9] - b[0]))


def _ratio_by(tows: pd.DataFrame, *terms: str) -> float:
    return standardize(tows, list(terms), quiet=True, refits=False).ratio(2020, to=2011)[0]


def _against_truth(tows: pd.DataFrame) -> str:
    _, lower, upper = standardize(tows, ["s(depth)"], quiet=True, refits=False).ratio(2020, to=2011)
    return (
        f"The truth is 0.50, and the library's 95% confidence interval is {lower:.2f} to {upper:.2f}. "
        "One such interval in twenty misses the truth. Each of the two years has only about 60 tows."
    )


def _tau(tows: pd.DataFrame) -> float:
    return float(
        standardize(tows, ["re(vessel)"], quiet=True, refits=False).model.set_index("name")["value"]["sd_vessel"]
    )


EXERCISES = {
    "cyclic": Function(
        _cyclic_penalty,
        lambda rng: (int(rng.integers(5, 13)),),
        "D has k rows, and its first and last wrap round. Return D.T @ D.",
        mistakes={
            "did not join the ends of the circle": lambda k: (bends := np.diff(np.eye(k), 2, axis=0)).T @ bends,
            "penalized the steps between knots, and not the bends": lambda k: (
                2 * np.eye(k) - np.roll(np.eye(k), 1, 1) - np.roll(np.eye(k), -1, 1)
            ),
        },
    ),
    "shrink": Function(
        _shrink,
        _residuals,
        "Multiply each vessel's mean by n / (n + sigma**2 / tau**2).",
        mistakes={
            "returned the vessels' plain means": lambda residuals, vessel, sigma, tau: _shrink(
                residuals, vessel, 0, tau
            ),
            "swapped sigma and tau": lambda residuals, vessel, sigma, tau: _shrink(residuals, vessel, tau, sigma),
            "weighted by standard deviations, and not by variances": lambda residuals, vessel, sigma, tau: _shrink(
                residuals, vessel, sigma**0.5, tau**0.5
            ),
        },
    ),
    "smooth": Number(
        _ratio_by_tents,
        "Build X and y from your own tows, and choose lambda again by REML.",
        _against_truth,
        data=lambda seed: (_own_tows(seed),),
        tolerance=2e-3,
        mistakes={
            "left out depth": _ratio_by,
            "chose lambda by GCV, and not by REML": lambda tows: _ratio_by_tents(tows, by_gcv=True),
            "used the library's smooth, which is not made of our tents": lambda tows: _ratio_by(tows, "s(depth)"),
            "fitted a straight line in depth": lambda tows: _ratio_by(tows, "depth"),
        },
    ),
    "tau": Number(
        _tau,
        "Tau is sigma over the square root of lambda. MixedLM reports its square.",
        lambda tows: "The truth is 0.30. An SD is hard to estimate from 60 vessels, many of them with few tows.",
        data=lambda seed: (_own_fleet(seed),),
        tolerance=2e-3,
        mistakes={
            "gave the variance. Tau is its square root": lambda tows: _tau(tows) ** 2,
            "took the SD of the vessels' plain means, which includes the noise of their tows": lambda tows: (
                (tows["log_cpue"] - tows.groupby("year")["log_cpue"].transform("mean"))
                .groupby(tows["vessel"])
                .mean()
                .std()
            ),
        },
    ),
    "fault": Choice(
        _fault,
        "Try s(depth), factor(vessel) and an added re(year:vessel) in turn. If none roughly halves the estimate, "
        "look at se_log, and remember that a factor always raises it.",
        FAULTS,
    ),
}
