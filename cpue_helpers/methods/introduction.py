"""Notebook 00: what a fleet sees of a stock when its catchability is not constant."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers import simulate
from cpue_helpers.core.exhibits import Figure, Shown

from .common.call import Call, run
from .common.result import Result, Topics
from .common.settings import Keys, Percent


class IllustrationKeys(Keys):
    abundance: Any = None
    beta: float = 1
    creep: Percent = 0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Illustration(Result):
    """A fleet's CPUE beside the abundance that it should follow, both as fractions of the first year's."""

    series: pd.DataFrame
    beta: float
    creep: float
    title, _table, simulated = "A simulated stock and its fleet", "series", True

    @property
    def estimates_shown(self) -> pd.DataFrame:
        return self.series.reset_index()

    @property
    def finding(self) -> str:
        end = self.series.iloc[-1]
        return (
            "CPUE follows abundance only while catchability is constant. In a simulated stock that ends at "
            f"{end['abundance']:.0%} of its start, a fleet with β = {self.beta:g} that improves by {self.creep:g}% a "
            f"year ends at {end['cpue']:.0%} of its first catch rate."
        )

    @property
    def remarks(self) -> dict[str, str]:
        hiding = self.series["abundance"].iloc[-1] ** (-1 / (len(self.series) - 1)) - 1
        return {"creep": f"Creep of {hiding:.1%} a year would hide this whole decline."}

    def _draw(self, ax: Any, rates: pd.DataFrame | None = None) -> None:
        from cpue_helpers.core import style

        style.lines(
            self.series[["cpue"]].set_axis(["CPUE"], axis="columns") if rates is None else rates,
            ax,
            "Fraction of the first year",
        )
        style.truth(self.series["abundance"], ax, "Abundance")

    def _topics(self) -> Topics:
        return {"creep": _creep, "power_curve": _power_curve, "crowding": _crowding}

    def write(self, draft: Any) -> None:
        """A lesson has no part in a paper."""


def _seen(abundance: pd.Series, beta: float, creep: float) -> pd.Series:
    return abundance**beta * (1 + creep / 100) ** np.arange(len(abundance))


def _creep(result: Illustration) -> Shown:
    rates = pd.DataFrame(
        {f"CPUE, creep {rate}% a year": _seen(result.series["abundance"], 1, rate) for rate in (1, 2, 4)}
    )
    yield Figure(
        "creep", "The CPUE of a declining stock under three rates of effort creep.", partial(result._draw, rates=rates)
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
    caption = "CPUE against abundance. Above the straight line, CPUE flatters the stock."
    yield Figure("power_curve", caption, partial(power_curves, [0.5, 1, 2]))


def _crowding(result: Illustration) -> Shown:
    from cpue_helpers.core import style

    effort = pd.Series(np.linspace(1, 4, len(result.series)), result.series.index)
    rates = pd.DataFrame({f"α = {alpha:g}": effort**alpha for alpha in (0.2, 0, -0.4)})
    caption = "The CPUE of a constant stock while effort grows fourfold."
    yield Figure("crowding", caption, lambda ax: style.lines(rates, ax, "CPUE (fraction of the first year)"))


def illustration(abundance: pd.Series | None = None, beta: float = 1, creep: float = 0, **keys: Any) -> Illustration:
    """What a fleet sees of a stock, if CPUE = (1 + creep / 100)^t x abundance^beta.

    Parameters
    ----------
    abundance : by year, as a fraction of the first. By default it is simulated.
    beta : below one for hyperstability.
    creep : the yearly gain in fishing power, in percent.
    **keys : `seed`, for the simulated stock.

    Examples
    --------
    >>> seen = cpue.illustration(beta=0.7, creep=2).series
    >>> bool(seen["cpue"].iloc[-1] > seen["abundance"].iloc[-1])
    True
    """
    return run(_illustration, IllustrationKeys, locals())


def _illustration(call: Call[IllustrationKeys]) -> Illustration:
    keys = call.settings
    abundance = simulate.abundance(keys.seed) if keys.abundance is None else keys.abundance
    series = pd.DataFrame({"abundance": abundance, "cpue": _seen(abundance, keys.beta, keys.creep)})
    return Illustration(call=call, series=series, beta=keys.beta, creep=keys.creep)
