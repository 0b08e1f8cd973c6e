"""What the analyses of summed CPUE show, topic by topic."""

from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from cpue_helpers.core.exhibits import Figure, Grouping, Shown, Table
from cpue_helpers.data.privacy import Disclosure

from . import plots

if TYPE_CHECKING:
    from .model import AggregateBias
    from .observed import SpeciesCpue


def community(result: "AggregateBias") -> Shown:
    invented = "An illustration: the model's species are invented. Give your own with `species`."
    caption = "The model's species." if result.settings.species else invented
    yield Table("", result.community, caption)


def _periods(found: "SpeciesCpue", years: pd.Series) -> pd.Series:
    """The first and the last years are averaged. Each of the others stands alone."""
    first, last = found.cpue.index[[found.window - 1, -found.window]]
    return years.clip(first, last)


def ends(found: "SpeciesCpue", disclosure: Disclosure) -> Grouping:
    """The grouping for disclosure control of the table of changes: the first or the last years, whichever have fewer
    vessels."""
    kept, years = found.used["data"].kept, found.cpue.index
    both = [kept[kept["year"].isin(each)] for each in (years[: found.window], years[-found.window :])]
    rows = min(both, key=lambda rows: 0 if disclosure.vessel is None else disclosure.vessel[rows.index].nunique())
    return Grouping([], ["first", "last", *found.change.filter(regex="^(share|contribution)")], rows)


def of_summary(result: "AggregateBias", disclosure: Disclosure) -> Grouping | None:
    return ends(result.observed, disclosure) if result.observed else None


def change_caption(found: "SpeciesCpue") -> str:
    years = f"{found.window} years" if found.window > 1 else "year"
    unit = f" ({found.units['rate']})" if "rate" in found.units else ""
    return (
        f"Mean CPUE{unit} in the first and last {years}, their ratio with any 95% confidence interval, and shares "
        "of the catch. The species' contributions add up to the relative change of the sum."
    )


def _observed(found: "SpeciesCpue", disclosure: Disclosure) -> Shown:
    band = " The band is the sum's 95% confidence interval." if found.intervals["se"].notna().any() else ""
    caption = f"Nominal CPUE of each species and of their sum, on a log scale.{band}"
    yield Figure("observed", caption, found._draw)
    yield Table("species_change", found.change, change_caption(found), found._columns, grouping=ends(found, disclosure))
    wide, long = found.cpue.reset_index(), found.intervals
    yield Table(
        "species_cpue", wide, grouping=Grouping(["year"], list(found.cpue), totals=[_periods(found, wide["year"])])
    )
    amounts, totals = ["estimate", "se", "lower", "upper", "upper_50"], ["species", _periods(found, long["year"])]
    yield Table("species_intervals", long, grouping=Grouping(["year"], amounts, totals=totals))
    yield f"{found.remarks['weights']} {found.remarks['errors']}"


def observed(result: "AggregateBias", disclosure: Disclosure) -> Shown:
    if result.observed:
        return _observed(result.observed, disclosure)
    return ["No catches were given. Set `data` to compare your own species with their sum."]


def paths(result: "AggregateBias") -> Shown:
    def draw(axes: Any) -> None:
        plots.paths(result, axes[0])
        plots.species(result, axes[1])

    if result.is_illustration:
        yield f"This is an illustration with {result.modelled}. It says nothing about the species in your records."
    yield Figure(
        "paths",
        "Simulated sums of CPUE and of abundance, and the abundance of each species.",
        draw,
        (1, 2),
        simulated=True,
    )
    caption = "Declines are per year; equilibria are fractions of the unfished level; β is the log-log slope."
    yield Table("summary", result.values.assign(model_of=result.modelled), caption, ["name", "value"])
    yield result.remarks["paths"]


def pairs(result: "AggregateBias") -> Shown:
    caption = f"The response of summed CPUE in {len(result.pairs):,} random pairs (Kleiber and Maunder's Figure 3)."
    yield Figure("pairs", caption, partial(plots.pairs, result.pairs), height=4.2, simulated=True)
    yield result.remarks["pairs"]


TOPICS = {each.__name__: each for each in (community, observed, paths, pairs)}
OF_OBSERVED = {"observed": _observed}
