"""A simulated stock, and the CPUE of a fleet that is hyperstable or improves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers import simulate
from cpue_helpers.methods.common.call import Call, run
from cpue_helpers.methods.common.result import Result

from .settings import IllustrationKeys


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Illustration(Result):
    """A fleet's CPUE beside the abundance that it should follow, both as fractions of the first year's."""

    series: pd.DataFrame
    beta: float
    creep: float
    title, _table, simulated = "A simulated stock and its fleet", "series", True

    @property
    def estimates_shown(self) -> pd.DataFrame:
        """The summary's table: abundance and CPUE by year."""
        return self.series.reset_index()

    @property
    def finding(self) -> str:
        """Where the stock and the catch rate end, relative to their start, in words."""
        end = self.series.iloc[-1]
        return (
            "CPUE follows abundance only while catchability is constant. In a simulated stock that ends at "
            f"{end['abundance']:.0%} of its start, a fleet with β = {self.beta:g} that improves by {self.creep:g}% a "
            f"year ends at {end['cpue']:.0%} of its first catch rate."
        )

    @property
    def remarks(self) -> dict[str, str]:
        """A sentence on the rate of effort creep that would hide the stock's decline."""
        hiding = self.series["abundance"].iloc[-1] ** (-1 / (len(self.series) - 1)) - 1
        return {"creep": f"Creep of {hiding:.1%} a year would hide this whole decline."}


def seen_by_fleet(abundance: pd.Series, beta: float, creep: float) -> pd.Series:
    """The CPUE that a fleet has at this abundance, given its beta and its effort creep in percent a year."""
    return abundance**beta * (1 + creep / 100) ** np.arange(len(abundance))


def illustration(abundance: pd.Series | None = None, beta: float = 1, creep: float = 0, **keys: Any) -> Illustration:
    """A stock's abundance and a fleet's CPUE, in `.series`, if CPUE = (1 + creep / 100)^t x abundance^beta.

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
    series = pd.DataFrame({"abundance": abundance, "cpue": seen_by_fleet(abundance, keys.beta, keys.creep)})
    return Illustration(call=call, series=series, beta=keys.beta, creep=keys.creep)
