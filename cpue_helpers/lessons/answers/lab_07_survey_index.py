"""The data and answers of lab 07's exercises."""

import numpy as np
import pandas as pd

from cpue_helpers import simulate, survey_index
from cpue_helpers.simulate.stock import AREAS

from ..marking import Choice, Function, Number

FAULTS = {
    "wrong unit": "The last year's distances are in nautical miles, so its densities are 1.852 times too high.",
    "lost zeros": "The last year has fewer rows and no empty haul. Restore the zeros from the list of hauls.",
    "one huge haul": "One haul dominates the last total. Check its record; if it is real, keep it and report the CV.",
    "missed stratum": "The last year lacks a stratum. Compare the years over the strata that all of them have.",
}


def own_survey(seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One simulated survey that sends most of its hauls to the banks, and its strata."""
    hauls, strata, _ = simulate.survey(seed, 200)
    last = hauls[hauls["year"] == hauls["year"].max()]
    kept = last.groupby("stratum").cumcount() < np.where(last["stratum"].str.endswith("Bank"), 25, 7)
    return last[kept].reset_index(drop=True), strata


def _fault(seed: int) -> str:
    return list(FAULTS)[seed % len(FAULTS)]


def doubtful_survey(seed: int) -> pd.DataFrame:
    """Five simulated surveys of a constant stock, of which the last has one fault."""
    rng, each = np.random.default_rng([seed, 170]), 150
    year, stratum, _ = np.indices((5, len(AREAS), each)).reshape(3, -1)
    width, distance = rng.normal(16, 1, len(year)), rng.normal(2.8, 0.25, len(year))
    density = np.array([400, 500, 700, 4000, 1200, 1100])[stratum] * rng.gamma(4, 1 / 4, len(year))
    catch = density * width / 1000 * distance * (rng.random(len(year)) < 0.6)
    last, kept = year == year.max(), np.full(len(year), True)
    match _fault(seed):
        case "wrong unit":
            distance[last] /= 1.852
        case "lost zeros":
            kept = ~last | (catch > 0)
        case "one huge haul":
            catch[rng.choice(np.flatnonzero(last & (stratum == 2)))] = 0.7 * catch[last].sum()
        case "missed stratum":
            kept = ~last | (stratum != 3)
    table = pd.DataFrame({"year": 2017 + 2 * year, "stratum": AREAS["area"].to_numpy()[stratum]})
    return table.assign(width=width.round(1), distance=distance.round(2), catch=catch.round(1))[kept]


def _area_swept(width: float, hours: float, vessel: float, current: float, angle: float) -> float:
    return width / 1000 * 1.852 * hours * abs(vessel + current * np.exp(1j * np.radians(angle)))


def _stratified_mean(samples: list[np.ndarray], sizes: np.ndarray) -> tuple[float, float]:
    n, means, s2 = np.array([(len(each), each.mean(), each.var(ddof=1)) for each in samples]).T
    return np.average(means, weights=sizes), np.sum(sizes * (sizes - n) * s2 / n) / sizes.sum(dtype=float) ** 2


def _against_truth(tows: pd.DataFrame, sizes: pd.DataFrame, seed: int) -> str:
    found, truth = survey_index(tows, sizes, quiet=True).index.iloc[0], simulate.survey(seed)[2].iloc[-1]
    errors = abs(found["total"] - truth) / np.sqrt(found["variance"])
    return (
        f"The true biomass is {truth / 1000:,.0f} t, which is {errors:.1f} standard errors away. With so few hauls the "
        f"CV is {found['cv']:.0%}: an unbiased method is right on average, and not in each survey."
    )


def _total_by_plain_mean(tows: pd.DataFrame, sizes: pd.DataFrame, seed: int) -> float:
    return (tows["catch"] / tows["width"] / tows["distance"]).mean() * sizes["area"].sum()


def _total_by_hand(tows: pd.DataFrame, sizes: pd.DataFrame, by_area: bool = True, pooled: bool = False) -> float:
    """The stratified total in tonnes, with options that each reproduce a common mistake."""
    swept, stratum, area = tows["width"] * tows["distance"], tows["stratum"], sizes.set_index("stratum")["area"]
    density = (tows["catch"] / swept).groupby(stratum).mean()
    if pooled:
        density = tows["catch"].groupby(stratum).sum() / swept.groupby(stratum).sum()
    return float((density * (area if by_area else area.mean())).sum())


def _neyman(tows: pd.DataFrame, sizes: pd.DataFrame, of_area: float = 1, of_sd: float = 1, ddof: int = 1) -> float:
    """North Bank's share of 200 hauls, allocated in proportion to area**of_area * SD**of_sd."""
    sd = (tows["catch"] / tows["width"] / tows["distance"]).groupby(tows["stratum"]).std(ddof=ddof)
    weight = sizes.set_index("stratum")["area"] ** of_area * sd**of_sd
    return 200 * weight["North Bank"] / weight.sum()


EXERCISES = {
    "area_swept": Function(
        _area_swept,
        lambda rng: tuple(rng.uniform([12, 0.25, 2.5, 0.5, 0], [20, 1, 4, 1.5, 180])),
        "Speed over the ground times hours is in nautical miles. Put that and the width in kilometres.",
        mistakes={
            "left the distance in nautical miles": lambda *tow: _area_swept(*tow) / 1.852,
            "left the width in metres": lambda *tow: _area_swept(*tow) * 1000,
            "added the two speeds, whatever the angle between them": lambda *tow: _area_swept(*np.r_[tow[:4], 0]),
            "gave np.cos the angle in degrees": lambda *tow: _area_swept(*np.r_[tow[:4], np.degrees(tow[4])]),
        },
    ),
    "stratified_mean": Function(
        _stratified_mean,
        lambda rng: ([rng.gamma(2, 20, n) for n in rng.integers(3, 12, 3)], rng.integers(20, 90, 3)),
        "Weight the means by each stratum's share of the plots, and (1 - n / N) * s2 / n by the square of that share.",
        mistakes={
            "left out the finite-population correction": lambda samples, sizes: _stratified_mean(samples, sizes * 1e7),
            "gave the total, and not the mean per plot": lambda samples, sizes: np.multiply(
                _stratified_mean(samples, sizes), [sizes.sum(), sizes.sum() ** 2]
            ),
        },
    ),
    "total": Number(
        lambda tows, sizes, seed: survey_index(tows, sizes, quiet=True).index["total"].iloc[0] / 1000,
        "Width is in metres and catch in kg. Sum area times mean density over the strata, and convert to tonnes.",
        _against_truth,
        data=lambda seed: (*own_survey(seed), seed),
        mistakes={
            "weighted the hauls alike, and not the strata by area": _total_by_plain_mean,
            "averaged the strata's densities alike, and did not weight them by area": lambda tows, sizes, seed: (
                _total_by_hand(tows, sizes, by_area=False)
            ),
            "left out the hauls that caught nothing": lambda tows, sizes, seed: _total_by_hand(
                tows[tows["catch"] > 0], sizes
            ),
            "divided each stratum's catch by its area swept. Average the hauls' densities": lambda tows, sizes, seed: (
                _total_by_hand(tows, sizes, pooled=True)
            ),
            "gave kilograms, and not tonnes": lambda tows, sizes, seed: 1000 * _total_by_hand(tows, sizes),
            "left the width in metres": lambda tows, sizes, seed: _total_by_hand(tows, sizes) / 1000,
        },
    ),
    "neyman": Number(
        _neyman,
        "Share the 200 hauls in proportion to each stratum's area times the SD of its densities.",
        lambda tows, sizes: "SDs from so few hauls are rough, so a real design would pool several surveys.",
        data=lambda seed: own_survey(seed),
        mistakes={
            "weighted by the variance, and not by the SD": lambda tows, sizes: _neyman(tows, sizes, of_sd=2),
            "divided by n in the SDs, and not by n - 1": lambda tows, sizes: _neyman(tows, sizes, ddof=0),
            "shared the hauls by area alone": lambda tows, sizes: _neyman(tows, sizes, of_sd=0),
            "shared the hauls by SD alone": lambda tows, sizes: _neyman(tows, sizes, of_area=0),
        },
    ),
    "fault": Choice(
        _fault,
        "For each year, find the share of zeros, the strata, the typical distance and the largest catch.",
        FAULTS,
    ),
}
