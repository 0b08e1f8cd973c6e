"""Randomized quantile residuals (Dunn and Smyth 1996), and the year trends that they imply for each area."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ..errors import listing
from ..limits import MIN_VESSELS
from . import effects
from .engine.model import Model
from .index import Standardization
from .verdict import Verdict

MOST_RECORDS = 100_000  # A random sample of this many shows any pattern that matters.
_NOTABLE = 0.15  # a shift, in standard deviations, that is worth a warning
_INFLATED = 1.5  # the factor on a variance that is worth a warning
_FEW = 5  # No summary stands on fewer records.


@dataclass(frozen=True, eq=False)
class Residuals:
    """Residuals of the records at `rows`. They are standard normal if the model is right."""

    model: Model
    rows: np.ndarray
    values: np.ndarray
    fitted: np.ndarray


def expected_catch(model: Model) -> np.ndarray:
    """Each record's mean catch."""
    mean = model.catch.family.mean(model.catch.eta)
    return mean * special.expit(model.encounter.eta) if model.encounter else mean


def quantile_residuals(result: Standardization, seed: int) -> Residuals:
    """Each catch's place in its fitted distribution, drawn at random within a jump, on the normal scale."""
    model, rng = result.fitted, np.random.default_rng(seed)
    rows = np.sort(rng.permutation(len(model.frame))[:MOST_RECORDS])
    y, eta, family = model.frame["catch"].to_numpy()[rows], model.catch.eta[rows], model.catch.family
    low, high = np.zeros(len(rows)), np.zeros(len(rows))
    scored = (y > 0) | family.takes_zeros
    high[scored] = family.cdf(y[scored], eta[scored])
    low[y > 0] = family.cdf(np.maximum(y[y > 0] - 1, 0), eta[y > 0]) if family.counts else high[y > 0]
    if model.encounter:
        p = special.expit(model.encounter.eta[rows]) * (eta > -500)
        low, high = np.where(y > 0, 1 - p + p * low, 0), 1 - p + p * high
    place = np.clip(low + rng.random(len(rows)) * (high - low), 1e-12, 1 - 1e-12)
    return Residuals(model, rows, special.ndtri(place), expected_catch(model)[rows])


def qq(residuals: Residuals) -> tuple[pd.DataFrame, Verdict]:
    """Quantiles of the residuals against the normal's."""
    n = len(residuals.values)
    normal = special.ndtri(1 - 0.5 / n) * np.linspace(-1, 1, 101)
    table = pd.DataFrame(
        {"normal": normal, "residual": np.quantile(residuals.values, special.ndtr(normal), method="hazen")}
    )
    gap = np.abs(special.ndtr(np.sort(residuals.values)) - (np.arange(n) + 0.5) / n).max()
    beyond = np.mean(np.abs(residuals.values) > 3)
    text = (
        f"The residuals' distribution is within {gap:.1%} of the normal, and {beyond:.2%} lie beyond 3 "
        "(expected: 0.27%). "
    )
    if gap < max(0.03, 1.63 / np.sqrt(n)) and beyond < 0.01 + 3 / n:
        return table, Verdict(text + "The family describes the catches well.")
    return table, Verdict(text + "The family fits poorly. Give `family` a list, to compare others.", False)


def _summary(values: np.ndarray, codes: np.ndarray, names: list[str], against: str) -> pd.DataFrame:
    grouped = pd.Series(values).groupby(codes)
    table = pd.DataFrame(
        {"n": grouped.size(), "mean": grouped.mean(), "q25": grouped.quantile(0.25), "q75": grouped.quantile(0.75)}
    )
    table.insert(0, "class", np.array(names)[table.index])
    table.insert(0, "against", against)
    return table[table["n"] >= _FEW]


def patterns(residuals: Residuals) -> tuple[pd.DataFrame, Verdict]:
    """The residuals' mean and quartiles by fitted value, effort, year and each term."""
    model, values, rows = residuals.model, residuals.values, residuals.rows
    tenth = np.argsort(np.argsort(residuals.fitted, kind="stable")) * 10 // len(rows)
    tables = [_summary(values, tenth, [str(i) for i in range(1, 11)], "fitted catch (tenths)")]
    if np.ptp(effort := model.frame["effort"].to_numpy()[rows]):
        codes, names = effects.ranges(effort)
        tables.append(_summary(values, codes, names, "effort"))
    tables.append(_summary(values, model.year.codes[rows], [str(year) for year in model.year.levels], "year"))
    for effect in effects.standardizing(model, model.catch):
        codes, names = effects.classes(model, effect)
        tables.append(_summary(values, codes[rows], names, str(effect.block.term)))
    table = pd.concat(tables, ignore_index=True)
    if len(off := table[table["mean"].abs() > _NOTABLE + 3 / np.sqrt(table["n"])]["against"].unique()):
        text = f"The residuals drift with {listing(off)}. Try s(x) for a slope, a missing term, or another family."
        text += " Catch may not be proportional to effort; the term log(effort) allows for that." * ("effort" in off)
        return table, Verdict(text, False)
    return table, Verdict(
        "The residuals show no notable drift with fitted values, effort, year or any term. Nothing needs changing."
    )


def dependence(residuals: Residuals, context: pd.DataFrame) -> Verdict:
    """Whether a vessel's records in a year share their errors, by the design effect that this would imply."""
    if "vessel" not in context:
        return Verdict("With no vessel column, the records' independence cannot be checked. Name one under `columns`.")
    vessel, names = pd.factorize(context["vessel"])
    group = pd.factorize(np.where(vessel < 0, np.nan, residuals.model.year.codes * float(len(names)) + vessel))[0]
    sampled = group[residuals.rows]
    values, sampled = (residuals.values - residuals.values.mean())[sampled >= 0], sampled[sampled >= 0]
    n, size = np.bincount(sampled), np.bincount(group[group >= 0])
    if not (pairs := n @ (n - 1)) or not values.any():
        return Verdict("No vessel has two residuals in one year to compare, so their independence is assumed.")
    correlation = ((np.bincount(sampled, values) ** 2).sum() - values @ values) / pairs / np.mean(values**2)
    inflation = 1 + correlation * (size @ (size - 1)) / len(group)
    if inflation > _INFLATED and correlation > 3 * np.sqrt(2 / pairs):
        return Verdict(
            f"A vessel's records in one year are not independent (their residuals' correlation is {correlation:.2g}), "
            f"so the intervals may be {np.sqrt(inflation):.1f} times too narrow. Add the term re(year:vessel).",
            False,
        )
    return Verdict("A vessel's records in one year share little of their error, as the intervals assume.")


def spatial_verdict(cells: pd.DataFrame) -> Verdict:
    """From a map's cells, with their `n` and mean residual `value`."""
    off = int((cells["value"].abs() > _NOTABLE + 3 / np.sqrt(cells["n"])).sum())
    if off > max(1, 0.03 * len(cells)):
        return Verdict(
            f"Residuals are clearly high or low in {off} of {len(cells)} map cells. Try s(lon, lat) or an area term.",
            False,
        )
    return Verdict(
        f"Residuals stand out in {off} of {len(cells)} map cells, so the model needs no further spatial term."
    )


def _areas(context: pd.DataFrame) -> pd.Series | None:
    if "area" in context and context["area"].nunique() > 1:
        return context["area"]
    if "lat" in context and "lon" in context:
        quarter = 2 * (context["lat"] > context["lat"].median()) + (context["lon"] > context["lon"].median())
        names = quarter.map(dict(enumerate(["south-west", "south-east", "north-west", "north-east"])))
        return names.where(context["lat"].notna() & context["lon"].notna())
    return None


def implied_trends(
    result: Standardization, context: pd.DataFrame, confidential: bool
) -> tuple[pd.DataFrame | None, Verdict]:
    """The index times each area and year's ratio of observed to fitted catch rates, for the 12 busiest areas."""
    model = result.fitted
    if any(term.is_interaction for term in model.terms):
        return None, Verdict("The model already gives each area its own trend, and weights them by size.")
    if (area := _areas(context)) is None:
        return None, Verdict(
            "There is no area or position, so trends cannot be compared over space. Name one under `columns`."
        )
    expected = expected_catch(model)
    records = context.assign(area=area, year=model.frame["year"])
    records["ratio"] = model.frame["catch"] / np.where(expected > 0, expected, np.nan)
    records["weight"] = (
        np.sqrt(expected / model.frame["effort"]) if model.catch.family.takes_zeros or model.encounter else 1.0
    )
    records = records[records["area"].isin(area.value_counts().index[:12])].dropna(subset="ratio")
    records["weighted"] = records["ratio"] * records["weight"]
    grouped = records.groupby(["area", "year"], observed=True)
    table = pd.DataFrame({"n": grouped.size(), "ratio": grouped["weighted"].sum() / grouped["weight"].sum()})
    if confidential and "vessel" in records:
        table = table[grouped["vessel"].nunique() >= MIN_VESSELS]
    table = table[(table["n"] >= 2 * _FEW) & (table["ratio"] > 0)].reset_index()
    table["ratio"] /= table.groupby("area", observed=True)["ratio"].transform("mean")
    table["implied"] = table["ratio"] * table["year"].map(result.index.set_index("year")["index"])
    if table.empty:
        return None, Verdict(
            "No area has enough records and vessels in a year, so trends cannot be compared. Use larger areas."
        )
    departing = [name for name, rows in table.groupby("area", observed=True) if _departs(rows)]
    if departing:
        text = (
            f"The trend in area {listing(departing)} departs from the index by over 2% a year. "
            "Try year:area with an `areas` table."
        )
        return table, Verdict(text, False)
    return table, Verdict("No area's trend clearly departs from the index, so one year effect can serve them all.")


def _departs(rows: pd.DataFrame) -> bool:
    if len(rows) < 5:
        return False
    (slope, _), covariance = np.polyfit(
        rows["year"] - rows["year"].mean(), np.log(rows["ratio"]), 1, w=np.sqrt(rows["n"]), cov=True
    )
    return bool(abs(slope) > max(0.02, special.stdtrit(len(rows) - 2, 0.998) * np.sqrt(covariance[0, 0])))
