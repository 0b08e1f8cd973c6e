"""Simulated fisheries on the simulated stock."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from cpue_helpers.core import limits

from .growth import schaefer
from .labelling import labelled
from .stock import AREAS, FIRST_YEAR, YEARS, abundance

LONGLINE_BETA, LONGLINE_CREEP, CIRCLE_HOOK_POWER = 0.7, 1.0, 1.3
SPECIES = [
    {"name": "billfish", "r": 0.2, "K": 40.0, "q": 0.18},
    {"name": "tuna", "r": 0.5, "K": 120.0, "q": 0.12},
    {"name": "mackerel", "r": 0.9, "K": 300.0, "q": 0.03},
]


def catches(rng: np.random.Generator, family: str, mean: np.ndarray) -> np.ndarray:
    """Random catches from a family's distribution, with the given means. Counts have a fiftieth of those means."""
    if family.endswith("lognormal"):
        return mean * rng.lognormal(-0.32, 0.8, len(mean))
    if family.endswith("gamma"):
        return mean * rng.gamma(1.8, 1 / 1.8, len(mean))
    if family == "tweedie":  # power 1.5, dispersion 12
        return rng.gamma(rng.poisson(np.sqrt(mean) / 6), 6 * np.sqrt(mean))
    return rng.poisson(mean / 50 * (rng.gamma(2, 1 / 2, len(mean)) if family == "negative-binomial" else 1)).astype(
        float
    )


@labelled
def logbook(
    seed: int,
    n: int = 9000,
    family: str = "delta-gamma",
    *,
    years: int = YEARS,
    vessels: int = 40,
    improvement: float = 0.6,
    movement: float = 1.0,
    dome: bool = True,
    area_trends: float = 0.0,
) -> tuple[pd.DataFrame, pd.Series]:
    """Trawl tows, and the true abundance.

    Later vessels are stronger by `improvement` on the log scale, and the fleet's `movement` takes it to richer areas,
    so nominal CPUE hides the decline. Given those terms, catch rates are proportional to abundance. Depth acts through
    a `dome`, or else through its log. With `area_trends`, areas differ from year to year by that SD.
    """
    limits.at_most(n, limits.ROWS, "simulated rows", "Simulate fewer.")
    rng, truth = np.random.default_rng([seed, 2]), abundance(seed, years)
    time = np.linspace(0, 1, years)[:, None]
    age = time - np.linspace(-0.4, 0.9, vessels)  # of each vessel in each year, as a share of the whole period
    activity = (
        ((age >= 0) & (age <= rng.uniform(0.45, 0.8, vessels)))
        * rng.gamma(6, size=vessels)
        * rng.gamma(8, size=age.shape)
    )
    year, vessel = np.divmod(rng.choice(age.size, n, p=activity.ravel() / activity.sum()), vessels)
    day = rng.integers(0, 365, n)
    power = rng.normal(0, 0.2, vessels) + improvement * np.linspace(-0.9, 0.9, vessels)
    liking = softmax(movement * np.outer(np.linspace(-1, 1, years), np.linspace(-1.3, 1.3, len(AREAS))), axis=1)
    area = (rng.random(n)[:, None] > liking.cumsum(axis=1)[year][:, :-1]).sum(axis=1)
    depth = (AREAS["depth"].to_numpy()[area] * rng.lognormal(0, 0.3, n)).round()
    effort = np.clip(rng.gamma(6, 0.5, n), 0.5, 9).round(1)
    date = (FIRST_YEAR - 1970 + year).astype("datetime64[Y]") + day.astype("timedelta64[D]")
    month = date.astype("datetime64[M]").astype(int) % 12 + 1
    by_depth = -0.7 * np.log(depth / 150) ** 2 if dome else 0.3 * np.log(depth / 150)
    own = power[vessel] + 0.25 * np.cos(2 * np.pi * (month - 4) / 12) + by_depth
    by_cell = np.log(AREAS["density"].to_numpy()) + area_trends * rng.standard_normal((years, len(AREAS)))

    def found(y: np.ndarray | int, a: np.ndarray | int) -> np.ndarray:
        logit = 1.6 + 0.8 * (own + by_cell[y, a] + np.log(truth.to_numpy()[y]))
        return expit(logit) if family.startswith("delta") else np.ones(n)

    def rate(y: int, a: np.ndarray | int) -> float:
        return float(np.mean(found(y, a) * np.exp(own + by_cell[y, a])))

    # Each year's effect is whatever makes the standardized catch rate proportional to abundance.
    standardized = [
        np.average([rate(y, a) for a in AREAS.index], weights=AREAS["size"]) if area_trends else rate(y, area)
        for y in range(years)
    ]
    mean = 150 * (truth.to_numpy() / standardized)[year] * np.exp(own + by_cell[year, area]) * effort
    catch = catches(rng, family, mean) * (rng.random(n) < found(year, area))
    frame = pd.DataFrame(
        {
            "date": date,
            "year": FIRST_YEAR + year,
            "month": month,
            "vessel": np.array([f"SIM-{v + 1:02d}" for v in range(vessels)])[vessel],
        }
    )
    frame["area"] = AREAS["area"].to_numpy()[area]
    for name in ("lon", "lat"):
        frame[name] = (AREAS[name].to_numpy()[area] + rng.normal(0, 0.17, n)).round(2)
    return frame.assign(depth=depth, effort=effort, catch=np.ceil(catch * 10) / 10).sort_values(
        "date", kind="stable", ignore_index=True
    ), truth


@labelled
def longline(
    seed: int,
    *,
    beta: float = LONGLINE_BETA,
    creep: float = LONGLINE_CREEP,
    expansion: float = 0.6,
    two_gears: bool = True,
    resident: bool = False,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    """Catch and effort by year, zone, season and gear; the zones' areas; and the true value of Wetherall's index.

    The fleet starts on the richest zones and spreads to the rest: a share `expansion` of them is unfished at first.
    Its CPUE follows abundance to the power `beta`, and creeps up by `creep` percent a year. The stock declines
    everywhere alike, unless the fish are `resident`: then each zone starts to decline when the fleet reaches it.
    """
    rng, stock, zones, noise = np.random.default_rng([seed, 3]), abundance(seed), 12, 0.3
    size, density = rng.uniform(800, 2200, zones).round(), np.geomspace(3, 0.4, zones)
    share = (size * density)[:, None] * rng.lognormal(0, 0.2, (zones, 4))
    share /= share.sum(axis=0).mean()
    time = np.arange(len(stock))[:, None]
    open_to_fishing = np.arange(zones) < zones * (1 - expansion + expansion * time / (0.6 * len(stock)))
    years_fished = np.maximum(open_to_fishing.cumsum(axis=0) - 1, 0) if resident else np.tile(time, zones)
    level = 300_000 * stock.to_numpy()[years_fished] ** beta * (1 + creep / 100) ** time
    truth = pd.Series(level @ share.mean(axis=1), stock.index)
    year, zone, season, circle = np.indices((len(stock), zones, 4, 2)).reshape(4, -1)
    adoption = expit((year - 15) / 2.5) if two_gears else 0 * year
    fished = open_to_fishing[year, zone] & (
        rng.random(len(year)) < 0.92 * np.where(circle, adoption, 1 - adoption) ** 0.4
    )
    effort = (rng.gamma(4, 10, len(year)) * np.sqrt(density[zone]) + 1).round()
    cpue = level[year, zone] * share[zone, season] / size[zone] * np.where(circle, CIRCLE_HOOK_POWER, 1)
    frame = pd.DataFrame({"year": stock.index[year], "zone": [f"Z{z + 1}" for z in zone], "season": season + 1})
    frame = frame.assign(
        gear=np.where(circle, "circle hook", "J hook"),
        effort=effort,
        catch=(effort * cpue * rng.gamma(noise**-2, noise**2, len(year))).round(1),
    )
    areas = pd.DataFrame({"zone": [f"Z{z + 1}" for z in range(zones)], "area": size})
    return frame[fished].reset_index(drop=True), areas, truth.rename("index")


@labelled
def paired_fishing(seed: int, pairs: int = 40) -> pd.DataFrame:
    """Sets of the two hooks side by side, on grounds of very different density."""
    rng = np.random.default_rng([seed, 4])
    mean = np.outer(rng.lognormal(3, 0.8, pairs), [1, CIRCLE_HOOK_POWER]).ravel()
    frame = pd.DataFrame({"pair": np.arange(pairs).repeat(2) + 1, "gear": ["J hook", "circle hook"] * pairs})
    return frame.assign(effort=1.0, catch=(mean * rng.gamma(10, 0.1, 2 * pairs)).round(1))


@labelled
def species_catches(seed: int) -> pd.DataFrame:
    """Yearly effort, and a column of catch for each of three Schaefer species fished at about unit effort."""
    rng, species = np.random.default_rng([seed, 5]), pd.DataFrame(SPECIES)
    r, K, q = species[["r", "K", "q"]].to_numpy().T
    effort = rng.normal(1, 0.03, YEARS).round(3)
    catch = (
        q[:, None] * np.exp(schaefer(r, K, q, K, np.arange(YEARS))) * effort * rng.lognormal(0, 0.08, (len(r), YEARS))
    ).round(3)
    return pd.DataFrame({"year": FIRST_YEAR + np.arange(YEARS), "effort": effort, **dict(zip(species["name"], catch))})
