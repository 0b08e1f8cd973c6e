"""The data and answers of lab 09's exercises."""

import numpy as np
import pandas as pd

from cpue_helpers import simulate
from cpue_helpers.simulate.stock import INDICES

from ..marking import Choice, Function, Number

WALK_SD = 0.15
FLEETS = ("seine", "trawl", "longline", "traps")
_DRIFTS = "Its residuals run steadily from one side to the other. Only knowledge of the fleet can say why."


def own_indices(seed: int) -> pd.DataFrame:
    """Four simulated indices, with the true extra SD of each."""
    table = simulate.indices(seed + 1000)
    return table.assign(extra_sd=table["name"].map({name: each[-1] for name, each in INDICES.items()}))


def own_survey(seed: int) -> pd.DataFrame:
    """A simulated survey of every third year from 2001 to 2025, whose last total is high and imprecise."""
    rng = np.random.default_rng([seed, 191])
    logs, se = rng.normal(10, 0.1, 9), np.append(rng.uniform(0.15, 0.25, 8), rng.uniform(0.35, 0.45))
    logs[-1] += rng.uniform(0.7, 1)
    return pd.DataFrame({"year": range(2001, 2026, 3), "index": np.exp(logs).round(), "se_log": se.round(2)})


def _drifting(seed: int) -> str:
    return FLEETS[seed % len(FLEETS)]


def four_fleets(seed: int) -> pd.DataFrame:
    """Simulated indices of one stock, of which one gains or loses 4% a year."""
    rng, stock, found = np.random.default_rng([seed, 192]), simulate.abundance(seed, 20), []
    for name in FLEETS:
        drift = rng.choice([-0.04, 0.04]) * np.arange(20) * (name == _drifting(seed))
        values = rng.uniform(5, 50) * stock.to_numpy() * np.exp(drift + rng.normal(0, 0.1, 20))
        found.append(pd.DataFrame({"name": name, "year": stock.index, "index": values.round(2), "se_log": 0.08}))
    return pd.concat(found, ignore_index=True)


def _pooled(logs: np.ndarray, variances: np.ndarray) -> tuple[float, float]:
    return np.average(logs, weights=1 / variances), np.sum(1 / variances) ** -0.5


def _updated(level: float, variance: float, gap: float, sd: float, log: float, se: float) -> tuple[float, float]:
    mean, error = _pooled(np.array([level, log]), np.array([variance + gap * sd**2, se**2]))
    return mean, error**2


def _change(table: pd.DataFrame, variances: pd.Series) -> float:
    """The last year's index divided by the first year's, by weighted least squares."""
    years, roots = pd.get_dummies(table["year"]), variances.to_numpy() ** -0.5
    design = np.hstack([years, pd.get_dummies(table["name"], drop_first=True)]) * roots[:, None]
    effects = np.linalg.lstsq(design, np.log(table["index"]) * roots)[0]
    return float(np.exp(effects[years.shape[1] - 1] - effects[0]))


def _of_means(table: pd.DataFrame) -> float:
    means = (table["index"] / table.groupby("name")["index"].transform("mean")).groupby(table["year"]).mean()
    return means.iloc[-1] / means.iloc[0]


def _smoothed(survey: pd.DataFrame, sd: float = WALK_SD, gap: float = 3) -> float:
    logs, errors = np.log(survey["index"].to_numpy()), survey["se_log"].to_numpy()
    level, variance = logs[0], errors[0] ** 2
    for log, se in zip(logs[1:], errors[1:]):
        level, variance = _updated(level, variance, gap, sd, log, se)
    return float(np.exp(level))


EXERCISES = {
    "pooled": Function(
        lambda logs, se, extra: _pooled(logs, se**2 + extra**2),
        lambda rng: (rng.normal(1, 0.4, 4), rng.uniform(0.05, 0.3, 4), rng.uniform(0.05, 0.4, 4)),
        "Each weight is 1 / (se² + extra_sd²). The variance of the mean is one over the sum of the weights.",
        mistakes={
            "left out the extra SDs": lambda logs, se, extra: _pooled(logs, se**2),
            "added the two SDs, and not their squares": lambda logs, se, extra: _pooled(logs, (se + extra) ** 2),
            "gave the variance, and not the SE": lambda logs, se, extra: np.power(
                _pooled(logs, se**2 + extra**2), [1, 2]
            ),
        },
    ),
    "updated": Function(
        _updated,
        lambda rng: (
            *rng.uniform([8, 0.01], [11, 0.1]),
            rng.integers(2, 6),
            *rng.uniform([0.1, 8, 0.1], [0.3, 11, 0.4]),
        ),
        "First add gap x walk_sd² to the variance. Then weight the old level and the new log by their precisions.",
        mistakes={
            "let no time pass before the new survey": lambda level, variance, gap, *new: _updated(
                level, variance, 0, *new
            ),
            "took one step of the walk, whatever the gap": lambda level, variance, gap, *new: _updated(
                level, variance, 1, *new
            ),
        },
    ),
    "change": Number(
        lambda table: _change(table, table["se_log"] ** 2 + table["extra_sd"] ** 2),
        "Weight each row by 1 / (se_log² + extra_sd²), and take exp of the last year's effect minus the first's.",
        lambda table: "The first year rests on the trawl alone, so its noise passes straight into this ratio.",
        data=lambda seed: (own_indices(seed),),
        mistakes={
            "weighted by the sampling errors alone": lambda table: _change(table, table["se_log"] ** 2),
            "gave all the rows the same weight": lambda table: _change(table, table["se_log"] ** 0),
            "averaged the series after dividing each by its own mean": _of_means,
        },
    ),
    "smoothed": Number(
        _smoothed,
        "Start at the first survey's log, with se_log² as its variance. Update at each later one, and take exp.",
        lambda survey: (
            f"The last survey said {survey['index'].iloc[-1]:,.0f} t. It is imprecise, so it counts only in part."
        ),
        data=lambda seed: (own_survey(seed),),
        mistakes={
            "took one step between surveys, and not three": lambda survey: _smoothed(survey, gap=1),
            "took the walk's SD for its variance": lambda survey: _smoothed(survey, np.sqrt(WALK_SD)),
            "gave the log, and not tonnes": lambda survey: np.log(_smoothed(survey)),
        },
    ),
    "drifting": Choice(
        _drifting, "Combine the four, and look for residuals that follow a line.", dict.fromkeys(FLEETS, _DRIFTS)
    ),
}
