"""The exhibits of what only some models have. A topic is empty for a model that lacks its option."""

import re
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cpue_helpers.core import style
from cpue_helpers.core.checks import Check
from cpue_helpers.core.exhibits import Figure, Grouping, Shown, Table
from cpue_helpers.core.limits import ENOUGH_VESSELS
from cpue_helpers.data import gate
from cpue_helpers.data.mix import habitat as of_habitat
from cpue_helpers.data.privacy import Disclosure
from cpue_helpers.methods.common import catch_limits, exports, seasons

from .. import regions
from ..checks import hooks, targeting
from ..checks.score_tests import PART_NAMES
from ..engine.model import CENSORED
from ..inputs import censoring
from ..prediction.summation import predict
from .plots import options as plots

if TYPE_CHECKING:
    from ..result import Standardization as Fit


def _said(fit: "Fit", *checks: Check) -> list[Check]:
    return [each for each in fit.review if each.name in [check.name for check in checks]]


def habitat(fit: "Fit") -> Shown:
    origin = fit.used["data"].origin
    if origin.habitat is None:
        return
    effects, kept = origin.habitat
    caption = (
        "The effect of each other species on the odds of catching the target, and the share of the records in its "
        "habitat."
    )
    draw = partial(plots.habitat, effects, kept)
    yield Figure("habitat", caption, draw, (1, 2), 3.2)
    yield Table("habitat", effects)
    yield from _said(fit, of_habitat.CHECK)


def tactics(fit: "Fit", disclosure: Disclosure) -> Shown:
    if (table := fit.tactics) is not None and (keys := fit.used["data"].origin.recipe.tactics):
        frame = fit.fitted.frame
        own, year, effort = fit.used["data"].frame.loc[frame.index, keys.columns], frame["year"], frame["effort"]
        mixes = table.set_index("tactic")[keys.species]
        if keys.method == "clusters":
            caption = "What each tactic catches, and its share of the effort in each year."
            shares = pd.crosstab(year, own["tactic"], effort, aggfunc="sum", normalize="index")
            draw, words = partial(plots.clusters, mixes, shares), "Each tactic's mean share of each species."
        else:
            caption = "Each principal component's loadings on the species, and its mean score in each year."
            scores = own.mul(effort, axis="index").groupby(year).sum().div(effort.groupby(year).sum(), axis="index")
            draw, words = partial(plots.components, mixes, scores), "Each component's loading on each species."
        grouping = Grouping(["tactic"], keys.species) if keys.method == "clusters" else None
        if grouping and len(disclosure.too_few(fit.used["data"].kept, ["tactic"])):
            yield f"The tactics are not drawn, as fewer than {ENOUGH_VESSELS} used one of them."
        else:
            yield Figure("tactics", caption, draw, (1, 2), 3.2)
        yield Table("tactics", table, words, grouping=grouping)
    yield from _said(fit, targeting.SHIFT, targeting.ABSORBED)


def censored(fit: "Fit") -> Shown:
    if CENSORED in fit.fitted.frame:
        table = censoring.by_year(fit.fitted.frame)
        draw = partial(plots.shares, table.set_index("year")["share_censored"], "Censored records")
        yield Figure("censored", "The share of records whose catch is only a lower bound.", draw, height=2.6)
        yield Table("censored", seasons.with_season(table))
    yield from _said(fit, censoring.HEAVY, catch_limits.LIMIT, hooks.HOOKS, hooks.EARLY)


def selection(fit: "Fit", disclosure: Disclosure) -> Shown:
    if (found := fit.selected) is None:
        return
    table = found.table
    if disclosure.confidential:  # The reason may name levels.
        table = table.assign(note=table["note"].mask(table["note"].notna(), "It could not be fitted."))
    if table["gain"].notna().any():
        caption = (
            "What each candidate added at its step. A candidate that was left out is shown with its gain at the "
            "last step."
        )
        draw = partial(plots.selection, table, found.min_gain)
        yield Figure("selection", caption, draw, height=min(1.6 + 0.22 * len(table), 8))
    yield Table("selection", table, "Forward selection. A gain is a share of the deviance of a model with no terms.")
    yield found.finding
    if found.n < fit.n:
        yield (
            f"The candidates were compared on the {found.n:,} records that have them all. The chosen model was then "
            f"fitted to all {fit.n:,} that it can use."
        )


def groups(fit: "Fit") -> Shown:
    if not fit.fitted.catch.halves:
        return
    numbers = np.exp(predict(replace(fit.fitted, catch=fit.fitted.catch.halves[1]), fit.cells, errors=False).log_index)
    index = fit.series.set_index("year").eval("index * creep_factor")
    table = pd.DataFrame(
        {"Number of groups": numbers, "Weight of a group": index / np.where(numbers > 0, numbers, np.nan)}
    )
    caption = "The index as the product of the number of groups of fish and their weight."
    draw = partial(style.lines, table, ylabel="Relative to the geometric mean")
    yield Figure("groups", caption, draw, height=3)


def regional(fit: "Fit", disclosure: Disclosure) -> Table | None:
    """The regions' indices, each of which may be one vessel's. Hidden names become numbers, largest first."""
    if (table := fit.regions) is None or fit.cells is None:
        return None
    names, column = list(table["region"].unique()), fit.settings.regions
    shown = dict(zip(names, disclosure.mask.given_names(names, ())))
    if disclosure.hides(column) or any(
        disclosure.beside(fit.used[key]).hides(column) for key in ("areas", "grid") if key in fit.used
    ):
        names = list(table.groupby("region")["index"].sum().sort_values(ascending=False).index)
        shown = {name: f"region {i}" for i, name in enumerate(names, 1)}
    table = pd.concat([table[table["region"] == name].assign(region=shown[name]) for name in names], ignore_index=True)
    rows = fit.fitted.frame[["year"]].rename(columns={"year": "time" if "time" in table else "year"})
    by = ["region", *rows]
    if disclosure.vessel is not None and (region := regions.of_records(fit.fitted, fit.cells)) is not None:
        rows = rows.assign(region=region.map(shown))
    amounts = [name for name in table if name not in ("region", "year", "season", "time", "n", "flag")]
    return Table("regions", table, grouping=Grouping(by, amounts, rows, by[1:], named=True))


def by_region(fit: "Fit", disclosure: Disclosure) -> Shown:
    if (table := regional(fit, disclosure)) is None:
        return

    def draw(frame: pd.DataFrame, axes: Any) -> None:
        plots.regions(frame.assign(year=seasons.time_column(frame)), axes)

    caption = (
        "Each region's index and its share of the whole, with 95% confidence intervals. The indices sum to the whole "
        "index."
    )
    yield Figure("regions", caption, draw, (1, 2), 3.2, data=table)
    yield table
    if (shown := gate.cells(table, disclosure)[0]) is not None:
        names = [re.sub(r"[^A-Za-z0-9]+", "_", str(name))[:40] for name in shown["region"].unique()]
        yield from exports.of_regions(fit, disclosure, shown, [f"{i}_{name}" for i, name in enumerate(names, 1)])
        if finding := regions_in_words(table, shown):
            yield f"{finding} Once published, regions.csv has them all, and `exports/regions` their exports."
    yield from _said(fit, regions.SAME_TREND, regions.UNFISHED)


def regions_in_words(table: Table, shown: pd.DataFrame) -> str:
    """The share that changed most; or nothing, if there is one year, or that would give a value that is not `shown`."""
    whole = table.frame.assign(year=seasons.time_column(table.frame))
    ends = whole["year"].isin(whole["year"][whole["index"] > 0].agg(["min", "max"]))
    return regions.finding(whole) if whole["year"].nunique() > 1 and shown["index"][ends].notna().all() else ""


def correlation(fit: "Fit") -> Shown:
    fitted, fields = {part.name: part.field_values for part in fit.fitted.predictors if part.spatial}, {}
    for part, values in fitted.items():
        longer = values.get("range_major", values["range"]) / values["range"]
        ranges = (
            {"Spatial field": "range", "Spatio-temporal field": "range_year"}
            if "range_year" in values
            else {"Field": "range"}
        )
        for name, key in ranges.items():
            fields[f"{name} of {PART_NAMES[part]}"] = values[key] * longer, values[key] / longer, values.get("angle", 0)
    if any({"angle", "range_year"} & set(values) for values in fitted.values()):
        caption = "The range of each field in each direction. On the line, the correlation with the centre is 0.14."
        unit = f" ({fit.units['distance']})" if "distance" in fit.units else ""
        yield Figure("correlation", caption, partial(plots.ellipses, fields, unit), height=3.4)
