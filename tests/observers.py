"""Simulated observer data: sets within trips within vessels."""

import numpy as np
import pandas as pd


def observed_trips(trips, vessels, family="lognormal", seed=1, years=20, sets=4, shared=0.0):
    """Simulated sets within trips within vessels. A share of the sets, `shared`, is made by another vessel."""
    rng = np.random.default_rng(seed)
    trip = np.repeat(np.arange(trips), 1 + rng.poisson(sets - 1, trips))
    n, year, month = len(trip), rng.integers(0, years, trips)[trip], rng.integers(1, 13, trips)[trip]
    vessel = np.where(rng.random(n) < shared, rng.integers(0, vessels, n), rng.integers(0, vessels, trips)[trip])
    area, depth, effort = rng.integers(0, 6, n), rng.uniform(30, 400, n).round(), rng.uniform(1, 8, n).round(1)
    eta = rng.normal(0, 0.3, years)[year] + rng.normal(0, 0.4, vessels)[vessel] + rng.normal(0, 0.5, trips)[trip]
    mean = effort * np.exp(eta)
    draws = {
        "lognormal": lambda: mean * rng.lognormal(0, 0.6, n),
        "gamma": lambda: mean * rng.gamma(2, 0.5, n),
        "delta-gamma": lambda: mean * rng.gamma(2, 0.5, n) * (rng.logistic(size=n) < 0.8 + eta),
        "poisson": lambda: rng.poisson(mean),
        "negative-binomial": lambda: rng.poisson(mean * rng.gamma(2, 0.5, n)),
        "tweedie": lambda: rng.gamma(rng.poisson(np.sqrt(mean)), np.sqrt(mean)),
    }
    columns = {"year": 2024 - year, "month": month, "vessel": vessel, "trip": trip, "area": area, "depth": depth}
    return pd.DataFrame(columns).assign(effort=effort, catch=draws[family]())
