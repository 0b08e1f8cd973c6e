"""How a stock grows under constant fishing."""

from typing import Any

import numpy as np
from scipy import special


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
