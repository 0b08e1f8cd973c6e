"""CPUE summed over species, against their summed abundance (Kleiber and Maunder 2008)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .. import limits
from ..errors import InputError, listing
from ..preparing import records
from ..result import Result, named_values

PAIRS = 5000


def schaefer(r: Any, K: Any, mortality: Any, start: Any, times: np.ndarray) -> np.ndarray:
    """Log abundance under constant fishing mortality, in closed form, with time along a new last axis."""
    r, K, growth, start = (np.asarray(x, float)[..., None] for x in (r, K, r - mortality, start))
    crowding = r * start / K * times * special.exprel(-np.abs(growth) * times)
    return np.log(start) + np.minimum(growth, 0) * times - np.log(np.exp(-np.maximum(growth, 0) * times) + crowding)


def pella_tomlinson(r: Any, K: Any, mortality: Any, start: Any, times: np.ndarray, shape: Any) -> np.ndarray:
    """Log abundance when growth per head is r (1 - (N/K)^shape) / shape. Shape 1 is Schaefer's, and 0 is Fox's."""
    from scipy import integrate  # Slow to load, and seldom needed.

    def rate(_: float, log_share: np.ndarray) -> np.ndarray:
        return -r * log_share * special.exprel(shape * log_share) - mortality

    solved = integrate.solve_ivp(rate, (0, times[-1]), np.log(start / K), "LSODA", times, rtol=1e-10, atol=1e-12)
    return solved.y + np.log(K)[:, None]


def equilibrium(r: np.ndarray, K: np.ndarray, mortality: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Abundance at which growth balances fishing; zero, never less, for a species that cannot keep up."""
    power = np.maximum(1 - shape * mortality / r, 0) ** (1 / np.where(shape > 0, shape, 1))
    return K * np.where(shape > 0, power, np.exp(-mortality / r))


def response(log_abundance: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Beta: the slope of log aggregate CPUE on log aggregate abundance. The last two axes are species and time."""
    x, y = (special.logsumexp(log_abundance + shift, axis=-2) for shift in (0, np.log(q)[..., None]))
    x = x - x.mean(axis=-1, keepdims=True)
    return (x * y).sum(axis=-1) / (x * x).sum(axis=-1)


def random_pairs(seed: int, n: int = PAIRS) -> pd.DataFrame:
    """The paper's experiment: r and q uniform on 0.1-0.4, K = 100, effort 1, 30 years; the more catchable first."""
    r, q = np.random.default_rng(seed).uniform(0.1, 0.4, (2, n, 2))
    q = np.sort(q)[:, ::-1]
    beta = response(schaefer(r, 100, q, 100, np.arange(31.0)), q)
    return pd.DataFrame({"q_ratio": q[:, 0] / q[:, 1], "r_ratio": r[:, 0] / r[:, 1], "beta": beta})


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AggregateBias(Result):
    """`paths` holds aggregate CPUE and abundance, and `species` each abundance, as fractions of their start."""

    summary: pd.DataFrame
    paths: pd.DataFrame
    species: pd.DataFrame
    pairs: pd.DataFrame
    _table, _figure = "summary", "aggregate.paths"

    @property
    def remarks(self) -> dict[str, str]:
        value, below = self.summary.set_index("name")["value"], self.pairs.query("r_ratio < q_ratio")["beta"]
        return {
            "paths": (
                f"At first CPUE changes {value['initial_decline_cpue'] / value['initial_decline_abundance']:.2f} times "
                "as "
                f"fast as abundance. In the long run they settle at {value['equilibrium_cpue']:.0%} and "
                f"{value['equilibrium_abundance']:.0%} of their unfished levels."
            ),
            "pairs": (
                f"Summed CPUE exaggerates the change (β > 1) in {value['share_hyper_responsive']:.0%} of the pairs. "
                f"Below the line it does so in {(below > 1).sum():,} of {len(below):,}."
            ),
        }

    @property
    def finding(self) -> str:
        end, beta = self.paths.iloc[-1], self.summary.set_index("name")["value"]["beta"]
        return (
            f"In a model of {self.species.shape[1]} species, not fitted to any data, summed CPUE reaches "
            f"{end['cpue']:.0%} of its start after {end['time']:.0f} years, while summed abundance reaches "
            f"{end['abundance']:.0%} (β = {beta:.2f})."
        )


def aggregate_cpue(
    species: pd.DataFrame | Sequence[Mapping[str, Any]],
    effort: float = 1.0,
    years: int = 30,
    *,
    initial_effort: float = 0.0,
    seed: int = 1,
) -> AggregateBias:
    """How summed CPUE follows summed abundance when effort steps from `initial_effort`, at equilibrium, to `effort`.

    Each species has a name, r, K, q and optionally a Pella-Tomlinson shape.
    """
    table = pd.DataFrame(species)
    records.require(table, ["name", "r", "K", "q"], "species")
    limits.at_most(len(table), limits.SPECIES, "species", "Merge similar ones.")
    limits.at_most(years, limits.YEARS, "years", "Most paths settle within 100.")
    r, K, q = (records.numeric(table[name]).to_numpy() for name in ("r", "K", "q"))
    shape = table["shape"].fillna(1).to_numpy(float) if "shape" in table else np.ones(len(r))
    if not (np.array([r, K, q]) > 0).all() or (shape < 0).any() or table["name"].duplicated().any():
        raise InputError(
            "Each species needs its own name, with r, K and q above zero and shape not below. Correct the list."
        )
    if effort == initial_effort or min(effort, initial_effort) < 0 or years < 1:
        raise InputError(
            "`effort` must differ from `initial_effort`, neither may be negative, and `years` must be at least 1."
        )
    start, end = equilibrium(r, K, q * initial_effort, shape), equilibrium(r, K, q * effort, shape)
    if (start == 0).any():
        raise InputError(
            f"{listing(table['name'][start == 0])} cannot survive `initial_effort`. Lower it, or remove the species."
        )

    def log_paths(times: np.ndarray) -> np.ndarray:
        return (
            schaefer(r, K, q * effort, start, times)
            if (shape == 1).all()
            else pella_tomlinson(r, K, q * effort, start, times, shape)
        )

    pairs, times = random_pairs(seed), np.linspace(0, years, 301)
    abundance = np.exp(log_paths(times))
    summary = {
        "initial_decline_cpue": (effort - initial_effort) * (q**2 @ start) / (q @ start),
        "initial_decline_abundance": (effort - initial_effort) * (q @ start) / start.sum(),
        "equilibrium_cpue": q @ end / (q @ K),
        "equilibrium_abundance": end.sum() / K.sum(),
        "beta": float(response(log_paths(np.arange(years + 1.0)), q)),
        "share_hyper_responsive": float((pairs["beta"] > 1).mean()),
    }
    lost = f"At this effort {listing(table['name'][end == 0])} goes extinct, which the summed CPUE does not show."
    return AggregateBias(
        summary=named_values(summary),
        paths=pd.DataFrame(
            {"time": times, "cpue": q @ abundance / (q @ start), "abundance": abundance.sum(axis=0) / start.sum()}
        ),
        species=pd.DataFrame(abundance.T / start, pd.Index(times, name="time"), table["name"].tolist()),
        pairs=pairs,
        warnings=(lost,) if (end == 0).any() else (),
    )
