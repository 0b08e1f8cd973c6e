"""What the analyses of summed CPUE show, topic by topic."""

from functools import partial
from typing import TYPE_CHECKING, Any

from cpue_helpers.core.exhibits import Figure, Shown, Table

from . import plots

if TYPE_CHECKING:
    from .model import AggregateBias
    from .observed import SpeciesCpue


def community(result: "AggregateBias") -> Shown:
    caption = "The model's species." if result.settings.species else "The model's species, which are invented."
    yield Table("", result.community, caption)


def _observed(found: "SpeciesCpue") -> Shown:
    band = " The band is the sum's 95% interval." if found.intervals["se"].notna().any() else ""
    caption = f"Nominal CPUE of each species and of their sum, on a log scale.{band}"
    yield Figure("observed", caption, found._draw, yearly=True)
    caption = f"Mean CPUE in the first and last {found.window} years, their ratio, and shares of the catch."
    yield Table("species_change", found.change, caption)
    yield Table("species_cpue", found.cpue.reset_index())
    yield Table("species_intervals", found.intervals)
    yield f"{found.remarks['weights']} {found.remarks['errors']}"


def observed(result: "AggregateBias") -> Shown:
    if result.observed:
        return _observed(result.observed)
    return ["No catches were given. Set `data` to compare your own species with their sum."]


def paths(result: "AggregateBias") -> Shown:
    def draw(axes: Any) -> None:
        plots.paths(result, axes[0])
        plots.species(result, axes[1])

    yield Figure(
        "paths", "Simulated sums of CPUE and of abundance, and the species behind them.", draw, (1, 2), simulated=True
    )
    caption = "Declines are per year; equilibria are fractions of the unfished level; β is the log-log slope."
    yield Table("summary", result.values, caption)
    yield result.remarks["paths"]


def pairs(result: "AggregateBias") -> Shown:
    caption = f"The response of summed CPUE in {len(result.pairs):,} random pairs (Kleiber and Maunder's Figure 3)."
    yield Figure("pairs", caption, partial(plots.pairs, result.pairs), height=4.2, simulated=True)
    yield result.remarks["pairs"]


TOPICS = {each.__name__: each for each in (community, observed, paths, pairs)}
OF_OBSERVED = {"observed": _observed}
