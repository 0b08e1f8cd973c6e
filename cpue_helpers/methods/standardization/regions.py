"""An index and a share for each region, from one fit. The regions' indices sum to the whole."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy.special import expit, logit

from cpue_helpers.core import labels, tables
from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import InputError, listing, spans, suggest
from cpue_helpers.data.selection import Selection

from .checks.robust import RobustErrors
from .engine.model import Model
from .inputs import places
from .inputs.cells import REGION
from .prediction import empty_years
from .prediction.summation import quantile, totals_over

MOST = 50
SAME_TREND = Check(
    "regions share a trend",
    "The model lets each region have its own trend.",
    "Add `year:area`, `re(year:area)` or a spatio-temporal field.",
)
UNFISHED = Check(
    "regions unfished", "Every region was fished in every year.", "Merge regions, or leave those years out."
)


def marked(table: pd.DataFrame | None, name: str, source: Selection | None) -> pd.DataFrame:
    """The areas or the grid, with each row's region."""
    if table is None:
        raise InputError(f"`regions` names a column of `areas` or `grid`. Give one of those, with a column {name}.")
    if name not in table:
        choices = source.origin.all_headers or list(source.given) if source else table.columns
        raise InputError(f"`regions` names {name!r}, which the areas or grid table lacks. {suggest(name, choices)}")
    if (gaps := table[name].isna()).any():
        raise InputError(
            f"{name} is missing in {tables.row_numbers(table.index[gaps])} of the areas or grid. Fill it in."
        )
    codes, levels = labels.encode(table[name])
    if not 1 < len(levels) <= MOST:
        raise InputError(f"`regions` needs 2 to {MOST} regions, and {name} has {len(levels):,}. Name another column.")
    return table.assign(**{REGION: np.array([labels.tidy(level) for level in levels])[codes]})


def of_records(model: Model, cells: pd.DataFrame) -> pd.Series | None:
    """Each record's region: that of the nearest cell, or of its area. None if the cells are neither."""
    positions = [term.measured for term in model.terms if term.is_surface and set(term.measured) <= set(cells)]
    if positions:
        plane = model.fields[0].mesh.plane if model.fields else lambda table: table[list(positions[0])].to_numpy(float)
        at = scipy.spatial.KDTree(plane(cells)).query(plane(model.frame))[1]
        return pd.Series(cells[REGION].to_numpy()[at], model.frame.index)
    for name in places.areas_of(model.frame, model.terms, cells):
        if not (known := cells[[name, REGION]].drop_duplicates())[name].duplicated().any():
            at = labels.positions(model.frame[name], known[name])
            return pd.Series(known[REGION].to_numpy()[at], model.frame.index).where(at >= 0)
    return None


def table(model: Model, cells: pd.DataFrame, index: pd.DataFrame, errors: RobustErrors) -> pd.DataFrame:
    """A row for each region and year, on the scale of the whole `index`, with limits from the robust `errors`."""
    names = labels.encode(cells[REGION])[1]
    found = [totals_over(model, cells[cells[REGION] == name]) for name in names]
    at_mode = np.array([each.at_mode for each in found])
    totals = at_mode * (1 + np.array([each.corrections for each in found]))
    shares, weights = (each / np.maximum(each.sum(axis=0), 1e-300) for each in (totals, at_mode))
    mean = (at_mode.sum(axis=0) > 0) / np.count_nonzero(at_mode.sum(axis=0))
    fits = {part.name: (i, part.fit) for i, part in enumerate(model.parts) if part.fit}
    gradients = {name: [each.sides[i].gradient() for each in found] for name, (i, _) in fits.items()}
    whole: dict[str, Any] = {
        name: sum(np.diag(weight) @ own for weight, own in zip(weights, each)) for name, each in gradients.items()
    }

    def standard_errors(against: dict[str, np.ndarray], filled: np.ndarray) -> np.ndarray:
        """The model's and the robust errors of each region's log less some other log, by region and year."""
        variances = np.zeros((2, *filled.shape))
        for region, of_filled in enumerate(filled):
            own = {name: each[region] - against[name] for name, each in gradients.items()}
            plain = of_filled + sum(np.diag(fits[name][1].covariance(each)) for name, each in own.items())
            variances[:, region] = plain, errors.variances(own, plain)
        return np.where(totals > 0, np.sqrt(np.abs(variances)), np.nan)

    # An index is against the whole's mean log, and a share against the whole's log in the same year.
    filled = np.array([sum(side.filled_variance for side in each.sides) for each in found])
    of_whole = (weights**2 * filled).sum(axis=0)
    se, robust = standard_errors(
        {name: mean @ each for name, each in whole.items()}, filled * (1 - 2 * weights * mean) + of_whole @ mean**2
    )
    of_share = standard_errors(whole, filled * (1 - 2 * weights) + of_whole)[1]
    with np.errstate(all="ignore"):
        margin, reach = np.exp(np.minimum(quantile(model) * robust, 300)), quantile(model) * of_share / (1 - shares)
        values = shares * index["index"].to_numpy()
        columns = {"index": values, "se_log": se, "lower": values / margin, "upper": values * margin, "share": shares}
        columns |= {"share_lower": expit(logit(shares) - reach), "share_upper": expit(logit(shares) + reach)}
        columns["se_log_robust"] = robust
    keys = pd.MultiIndex.from_product([names, model.year.levels], names=["region", "year"])
    result = pd.DataFrame({name: each.ravel() for name, each in columns.items()}, keys)
    if (region := of_records(model, cells)) is not None:
        result["n"] = region.groupby([region, model.frame["year"]]).size().reindex(keys, fill_value=0)
        if (values == 0).any():
            power = index["creep_factor"].to_numpy()
            limits = [
                empty_years.limits(model, cells[cells[REGION] == name], own * power, (region == name).to_numpy())
                for name, own in zip(names, values)
            ]
            result = empty_years.with_limits(result, pd.concat(each.div(power, axis="index") for each in limits))
    return result.reset_index()


def review(model: Model, cells: pd.DataFrame, column: str) -> Iterator[Check]:
    """These bear on the regions' indices and not on the whole, so they flag only the regions' own table."""
    if any(term.by_year and set(term.variables) <= set(cells) for term in model.terms):
        yield SAME_TREND.passed("The model has effects that vary by year and place.")
    else:
        yield SAME_TREND.noted(
            "No term varies by both year and place, so the regions rise and fall together by assumption. Their shares "
            "cannot show a shift in the stock."
        )
    if (region := of_records(model, cells)) is None:
        yield UNFISHED.not_made(
            "The records cannot be placed in regions, as the cells have neither areas nor positions."
        )
        return
    counts = pd.crosstab(region, model.frame["year"]).reindex(cells[REGION].unique(), fill_value=0)
    if gaps := [f"{name} in {spans(row.index[row == 0])}" for name, row in counts.iterrows() if (row == 0).any()]:
        guess = "Where a region was not fished, its index is extrapolated by the model."
        yield UNFISHED.noted([Quote(f"Nobody fished {listing(gaps, 6)}.", (column,)), guess])
    else:
        yield UNFISHED.passed(f"Every region has at least {counts.min(axis=None):,} records in every year.")


def finding(found: pd.DataFrame) -> str:
    """A sentence on the share that changed most, between the first and last years that have an index."""
    found = found[found.groupby("year")["index"].transform("sum") > 0]
    first, last = (found[found["year"] == year].set_index("region") for year in found["year"].agg(["min", "max"]))
    name = (last["share"] - first["share"]).abs().round(9).idxmax()

    def share(rows: pd.DataFrame) -> str:
        row = rows.loc[name]
        limits = f" (95% interval {row['share_lower']:.0%} to {row['share_upper']:.0%})" if 0 < row["share"] < 1 else ""
        return f"{row['share']:.0%}{limits} in {spans([row['year']])}"

    return f"The share that changed most is that of {name}, from {share(first)} to {share(last)}."
