"""The figures of the introduction."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import style
from cpue_helpers.core.exhibits import Figure, Shown

from .illustration import Illustration, seen_by_fleet


def beside_abundance(result: Illustration, ax: Any, rates: pd.DataFrame | None = None) -> None:
    """The fleet's CPUE, or some other `rates`, with the abundance."""
    rates = result.series[["cpue"]].set_axis(["CPUE"], axis="columns") if rates is None else rates
    style.lines(rates, ax, "Fraction of the first year")
    style.truth(result.series["abundance"], ax, "Abundance")


def _creep(result: Illustration) -> Shown:
    rates = pd.DataFrame(
        {f"CPUE, creep {rate}% a year": seen_by_fleet(result.series["abundance"], 1, rate) for rate in (1, 2, 4)}
    )
    yield Figure(
        "creep",
        "The CPUE of a declining stock under three rates of effort creep.",
        partial(beside_abundance, result, rates=rates),
    )
    yield result.remarks["creep"]


def power_curves(betas: list[float], ax: Any) -> None:
    """Harley et al.'s (2001) Figure 1: CPUE against abundance for several betas."""
    abundance = np.linspace(0, 1, 200)
    for beta in betas:
        name = "hyperstable" if beta < 1 else "hyperdepleted" if beta > 1 else "proportional"
        ax.plot(abundance, abundance**beta, label=f"β = {beta:g}, {name}")
    ax.set(xlabel="Abundance (fraction of its highest)", ylabel="CPUE (fraction of its highest)")
    ax.legend()


def _power_curve(_: Illustration) -> Shown:
    caption = "CPUE against abundance. Above the straight line, CPUE understates a decline in the stock."
    yield Figure("power_curve", caption, partial(power_curves, [0.5, 1, 2]))


def _crowding(result: Illustration) -> Shown:
    effort = pd.Series(np.linspace(1, 4, len(result.series)), result.series.index)
    rates = pd.DataFrame({f"α = {alpha:g}": effort**alpha for alpha in (0.2, 0, -0.4)})
    caption = "The CPUE of a constant stock while effort grows fourfold."
    yield Figure("crowding", caption, lambda ax: style.lines(rates, ax, "CPUE (fraction of the first year)"))


TOPICS = {"creep": _creep, "power_curve": _power_curve, "crowding": _crowding}
