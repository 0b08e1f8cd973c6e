"""Answers for the lab on regression, and the simulated data of two exercises."""

import numpy as np
import pandas as pd

from cpue_helpers import simulate, standardize

from ..marking import Choice, Function, Number

SUSPECTS = ["bait", "ground", "season"]


def paired_tows(seed: int) -> pd.DataFrame:
    """An old and a new net towed side by side at 30 stations. Some tows of the new net are missing."""
    rng = np.random.default_rng([seed, 11])
    density, power = rng.lognormal(5, 1, 30), rng.uniform(0.5, 2.5)
    station, new = np.arange(30).repeat(2), np.tile([False, True], 30)
    cpue = density[station] * np.where(new, power, 1) * rng.lognormal(0, 0.15, 60)
    tows = pd.DataFrame({"station": station + 1, "net": np.where(new, "new", "old"), "cpue": cpue.round(1)})
    return tows[~new | (density[station] < np.quantile(density, 0.8))].reset_index(drop=True)


def _roles(seed: int) -> list[str]:
    """The factor that both matters and shifts, the one that only matters, and the one that only shifts."""
    return np.random.default_rng([seed, 12]).permutation(SUSPECTS).tolist()


def colleagues_logbook(seed: int) -> pd.DataFrame:
    """Simulated longline sets on a stock that halves."""
    rng, n = np.random.default_rng([seed, 13]), 2000
    year, vessel, effort = np.sort(rng.integers(10, size=n)), rng.integers(6, size=n), rng.integers(2, 7, n)
    log_cpue = 4 + np.log(0.5) * year / 9 + rng.normal(0, 0.2, 6)[vessel] + rng.normal(0, 0.5, n)
    sets = pd.DataFrame({"year": 2011 + year, "vessel": vessel + 1})
    levels = {"bait": ("herring", "squid"), "ground": ("inshore", "offshore"), "season": ("spring", "autumn")}
    rising = 0.1 + 0.8 * year / 9
    kinds = dict(zip(_roles(seed), [(0.8, rising), (1.1, np.full(n, 0.5)), (0.0, rising)]))
    for name in SUSPECTS:
        effect, share = kinds[name]
        second = rng.random(n) < share
        sets[name] = np.where(second, levels[name][1], levels[name][0])
        log_cpue += effect * second
    return sets.assign(effort=effort, catch=(effort * np.exp(log_cpue)).round(1))


def _index(tows: pd.DataFrame, factors: list[str]) -> np.ndarray:
    X = pd.get_dummies(tows[["year", *factors]].astype(str), drop_first=True, dtype=float).assign(constant=1.0)
    b = np.linalg.lstsq(X, np.log(tows["catch"] / tows["effort"]))[0]
    effects = np.r_[0, b[: tows["year"].nunique() - 1]]
    return np.exp(effects - effects.mean())


def _small_logbook(rng: np.random.Generator) -> tuple[pd.DataFrame, list[str]]:
    n, years, factors = 300, rng.integers(4, 9), ["vessel", "gear"][: rng.integers(1, 3)]
    tows = pd.DataFrame({"year": 2001 + rng.integers(years, size=n), "vessel": rng.choice(list("ABCD"), n)})
    tows = tows.assign(gear=rng.choice(["pot", "trawl"], n), effort=rng.uniform(1, 5, n))
    return tows.assign(catch=tows["effort"] * rng.lognormal(3, 1, n)), factors


def _interval(a: np.ndarray, V: np.ndarray, i: int, j: int) -> np.ndarray:
    se = np.sqrt(V[i, i] + V[j, j] - 2 * V[i, j])
    return np.exp(a[i] - a[j] + se * np.array([0, -1.96, 1.96]))


def _year_effects(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, int, int]:
    root, (i, j) = rng.normal(0.03, 0.05, (6, 6)), rng.choice(6, 2, replace=False)
    return rng.normal(0, 0.4, 6), root @ root.T, int(i), int(j)


def _ratio(tows: pd.DataFrame, without: str = "") -> tuple[float, float, float]:
    terms = [term for term in ["factor(vessel)", "factor(area)", "log(depth)"] if term != without]
    result = standardize(tows, terms, quiet=True, refits=False)
    return result.ratio(tows["year"].max(), to=tows["year"].min())


def _against_truth(tows: pd.DataFrame, stock: pd.Series) -> str:
    _, lower, upper = _ratio(tows)
    return (
        f"The truth is {stock.iloc[-1] / stock.iloc[0]:.2f}, and your 95% confidence interval is {lower:.2f} to "
        f"{upper:.2f}. One such interval in twenty misses the truth. It is wide because the two years are linked only "
        "by a chain of vessels."
    )


def _power(tows: pd.DataFrame) -> float:
    logs = np.log(tows.pivot(index="station", columns="net", values="cpue"))
    return float(np.exp((logs["new"] - logs["old"]).mean()))


def _new_over_old(means: pd.Series) -> float:
    return means["new"] / means["old"]


EXERCISES = {
    "index": Function(
        _index,
        _small_logbook,
        "Put back the first year's zero, and centre the effects before exp.",
        mistakes={
            "did not back-transform. These are the logs of the index": lambda tows, factors: np.log(
                _index(tows, factors)
            ),
            "left the first year at one. Scale to a geometric mean of one": lambda tows, factors: (
                (index := _index(tows, factors)) / index[0]
            ),
            "scaled to an ordinary mean of one, and not a geometric one": lambda tows, factors: (
                (index := _index(tows, factors)) / index.mean()
            ),
            "left the further factors out of the design": lambda tows, factors: _index(tows, []),
            "took the log of the catch, and not of catch over effort": lambda tows, factors: _index(
                tows.assign(effort=1.0), factors
            ),
        },
    ),
    "interval": Function(
        _interval,
        _year_effects,
        "Subtract twice the covariance, and take exp last.",
        mistakes={
            "left out the covariance of the two years": lambda a, V, i, j: _interval(a, np.diag(np.diag(V)), i, j),
            "added the covariance, which a difference subtracts": lambda a, V, i, j: _interval(
                a, 2 * np.diag(np.diag(V)) - V, i, j
            ),
            "did not back-transform. Take exp of all three numbers": lambda a, V, i, j: np.log(_interval(a, V, i, j)),
        },
    ),
    "decline": Number(
        lambda tows, stock: _ratio(tows)[0],
        "Regress log CPUE on year, vessel, area and log depth, and take exp of the last year's coefficient.",
        _against_truth,
        data=lambda seed: simulate.logbook(seed, 4000, "lognormal", years=12, vessels=24, dome=False),
        mistakes={
            "left out the vessels, so that stronger boats count as more fish": lambda tows, stock: _ratio(
                tows, "factor(vessel)"
            )[0],
            "left out the areas, so that richer grounds count as more fish": lambda tows, stock: _ratio(
                tows, "factor(area)"
            )[0],
            "left out depth": lambda tows, stock: _ratio(tows, "log(depth)")[0],
            "gave depth a slope, where the question asks for log depth": lambda tows, stock: _ratio(
                tows.assign(depth=np.exp(tows["depth"] / 100))
            )[0],
            "took the log of the catch, and not of catch over effort": lambda tows, stock: _ratio(
                tows.assign(effort=1.0)
            )[0],
        },
    ),
    "power": Number(
        _power,
        "Station must be a factor too. Which net is your reference level?",
        data=lambda seed: (paired_tows(seed),),
        mistakes={
            "compared the nets' means, though only the old net has tows at the richest stations": lambda tows: (
                _new_over_old(tows.groupby("net")["cpue"].mean())
            ),
            "divided the nets' means at the paired stations, where a regression compares their logs": lambda tows: (
                _new_over_old(tows[tows.duplicated("station", keep=False)].groupby("net")["cpue"].mean())
            ),
            "left station out of the regression": lambda tows: _new_over_old(
                np.exp(np.log(tows["cpue"]).groupby(tows["net"]).mean())
            ),
        },
    ),
    "omitted": Choice(
        lambda seed: _roles(seed)[0],
        "A factor misleads only if it affects the catch rate and its mix changes over the years. Compare influences.",
        dict.fromkeys(
            SUSPECTS,
            "That factor affects the catch rate, and its mix shifted. Of the others, one had a larger effect but a "
            "steady mix, and one shifted but had no effect. The simulated stock halved.",
        ),
    ),
}
