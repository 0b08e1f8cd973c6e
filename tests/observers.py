"""Simulated records with very many levels: sets within trips within vessels, and tows in many months."""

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


def monthly_tows(n, years, family="gamma", seed=1):
    """Simulated tows on a stock whose patches move from month to month, and a grid."""
    rng = np.random.default_rng(seed)
    year, month, (x, y) = 2024 - rng.integers(0, years, n), rng.integers(1, 13, n), rng.uniform(0, 100, (2, n))
    time = 12 * year + month
    eta = np.sin(x / 20) + np.sin(y / 25 + time / 3) * np.cos(x / 30 + time / 5) / 2
    catch = np.exp(eta) * rng.gamma(2, 0.5, n) * (family == "gamma" or rng.logistic(size=n) < 1 + eta)
    tows = pd.DataFrame({"year": year, "month": month, "x": x, "y": y, "vessel": rng.integers(0, 15, n)})
    grid = pd.DataFrame([(x, y, 1.0) for x in range(5, 100, 10) for y in range(5, 100, 10)], columns=["x", "y", "size"])
    return tows.assign(effort=1.0, catch=catch), grid
