"""Notebook 00: what a fleet sees of a stock when its catchability is not constant."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .result import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Illustration(Result):
    """A fleet's CPUE beside the abundance that it should follow, both as fractions of the first year's."""

    series: pd.DataFrame
    beta: float
    creep: float
    _table = "series"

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


def illustration(abundance: pd.Series, beta: float = 1, creep: float = 0) -> Illustration:
    """CPUE = (1 + creep / 100)^t x abundance^beta."""
    cpue = abundance**beta * (1 + creep / 100) ** np.arange(len(abundance))
    return Illustration(series=pd.DataFrame({"abundance": abundance, "cpue": cpue}), beta=beta, creep=creep)
