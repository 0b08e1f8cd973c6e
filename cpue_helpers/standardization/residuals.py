"""Randomized quantile residuals (Dunn and Smyth 1996), and the year trends that they imply for each area."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ..limits import MIN_VESSELS
from . import effects
from .checks import dependence as shared
from .checks import space, spread
from .checks.relaxing import PART_NAMES
from .engine.model import Model, Part
from .result import Standardization
from .verdict import Verdict

MOST_RECORDS = 100_000  # A random sample of this many shows any pattern that matters.
_NOTABLE = 0.15  # a shift, in standard deviations, that is worth a warning
_FEW = 5  # No summary stands on fewer records.


@dataclass(frozen=True, eq=False)
class Residuals:
    """Residuals of the records at `rows` in one part of a model. They are standard normal if that part is right.

    For a delta model they are those of the positive catches, and carry the `encounter` part's with them.
    """

    result: Standardization
    part: Part
    rows: np.ndarray
    values: np.ndarray
    eta: np.ndarray  # the predictor against which each was measured
    encounter: "Residuals | None" = None

    @property
    def parts(self) -> list["Residuals"]:
        return [self, self.encounter] if self.encounter and len(self.encounter.rows) else [self]

    @property
    def name(self) -> str:
        return PART_NAMES[self.part.name]


def expected_catch(model: Model) -> np.ndarray:
    """Each record's mean catch."""
    mean = model.catch.family_at(slice(None)).mean(model.catch.eta)
    return mean * special.expit(model.encounter.eta) if model.encounter else mean


def _predictor(part: Part, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A fitted field follows its own records' noise, so each record gets a draw from its predictor's posterior."""
    if not (part.fit and part.fit.posterior):
        return part.eta[rows]
    fitted = np.cumsum(part.rows)[rows] - 1
    return rng.normal(part.fit.posterior.means[fitted], np.sqrt(part.fit.posterior.variances[fitted].clip(0)))


def quantile_residuals(result: Standardization, seed: int) -> Residuals:
    """Each catch's place in its fitted distribution, drawn at random within a jump, on the normal scale."""
    model, rng = result.fitted, np.random.default_rng(seed)
    catch = model.frame["catch"].to_numpy()

    def of(part: Part, encounter: Residuals | None = None) -> Residuals:
        rows = np.flatnonzero(part.rows)
        rows = np.sort(rng.choice(rows, MOST_RECORDS, replace=False)) if len(rows) > MOST_RECORDS else rows
        y, eta = catch[rows], _predictor(part, rows, rng)
        if part is model.encounter:
            low, high = np.where(y > 0, special.expit(-eta), 0), np.where(y > 0, 1, special.expit(-eta))
        else:
            family = part.family_at(rows)
            high = family.cdf(y, eta)
            low = (y > 0) * (family.cdf(np.maximum(y - 1, 0), eta) if family.counts else high)
        place = np.clip(low + rng.random(len(rows)) * (high - low), 1e-12, 1 - 1e-12)
        return Residuals(result, part, rows, special.ndtri(place), eta, encounter)

    return of(model.catch, of(model.encounter) if model.encounter else None)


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
        f"The residuals of the {residuals.name} depart from the normal distribution by {gap:.1%} at most, and "
        f"{beyond:.2%} lie "
        "beyond 3 (expected: 0.27%). "
    )
    allowed = max(0.03, 1.63 / np.sqrt(n))
    if gap < allowed and beyond < 0.01 + 3 / n:
        return table, Verdict(text + f"A gap under {allowed:.1%} passes. This tests their shape, and not the trend.")
    return table, Verdict(text + "The family fits poorly. Compare others, by giving `family` a list.", False)


def _summary(values: np.ndarray, codes: np.ndarray, names: list[str], against: str) -> pd.DataFrame:
    grouped = pd.Series(values).groupby(codes)
    table = pd.DataFrame(
        {"n": grouped.size(), "mean": grouped.mean(), "q25": grouped.quantile(0.25), "q75": grouped.quantile(0.75)}
    )
    table.insert(0, "class", np.array(names)[table.index])
    table.insert(0, "against", against)
    return table[table["n"] >= _FEW]


def patterns(residuals: Residuals) -> tuple[pd.DataFrame, Verdict]:
    """Each part's residuals, as mean and quartiles, by fitted value, effort and each term."""
    table = pd.concat([table for part in residuals.parts for table in _patterns(part)], ignore_index=True)
    if table.empty:
        return table, Verdict(f"No class has {_FEW} records, so the residuals cannot show a drift.", made=False)
    limit = _NOTABLE + 3 / np.sqrt(table["n"])
    if len(off := table[table["mean"].abs() > limit]["against"].unique()):
        text = f"The residuals drift with {'; '.join(off)}. Try s(x) for a slope, a missing term, or another family."
        if any(name.startswith("effort") for name in off):
            text += " Catch may not be proportional to effort; the term log(effort) allows for that."
        return table, Verdict(text, False)
    return table, Verdict(
        f"No class's mean residual is beyond chance; a shift under {limit.median():.2f} SD in a typical class would "
        "pass. The year effects absorb any fault that changes with time, so rely on the checks above for those."
    )


def _patterns(residuals: Residuals) -> Iterator[pd.DataFrame]:
    model, values, rows = residuals.result.fitted, residuals.values, residuals.rows
    part = f" ({residuals.name})" if model.encounter else ""
    tenth = np.argsort(np.argsort(residuals.eta, kind="stable")) * 10 // len(rows)
    yield _summary(values, tenth, [str(i) for i in range(1, 11)], f"fitted value, by tenths{part}")
    if np.ptp(effort := model.frame["effort"].to_numpy()[rows]):
        yield _summary(values, *effects.ranges(effort), f"effort{part}")
    for effect in effects.standardizing(model, residuals.part):
        codes, names = effects.classes(model, effect, rows=rows)
        yield _summary(values, codes, names, f"{effect.block.term}{part}")


def spread_by_year(residuals: Residuals) -> tuple[pd.DataFrame, Verdict]:
    """The SD of each part's residuals in each year, with the range that chance allows about one."""
    tables, years = [], residuals.result.fitted.frame["year"].to_numpy()
    for part in residuals.parts:
        table = pd.Series(part.values).groupby(years[part.rows]).agg(n="size", sd="std").rename_axis("year")
        tables.append(table[table["n"] >= _FEW].reset_index().assign(part=part.name))
    table = pd.concat(tables, ignore_index=True)
    for name, tail in (("lower", 0.975), ("upper", 0.025)):
        table[name] = np.sqrt(special.chdtri(table["n"] - 1, tail) / (table["n"] - 1))
    return table, _verdict(residuals.result, [spread.BY_YEAR.name])


def _verdict(result: Standardization, names: list[str]) -> Verdict:
    found = [check for check in result.review if check.name in names]
    return Verdict.of(found) if found else Verdict("The fit leaves no scatter to examine.", made=False)


def dependence(residuals: Residuals, context: pd.DataFrame | None = None) -> Verdict:
    """Whether a vessel's records in a year share their errors. The result knows its `context`, so none is needed."""
    return _verdict(residuals.result, [shared.name_for("vessel")])


def spatial_verdict(cells: pd.DataFrame, what: str = "catches") -> Verdict:
    """From a map's cells, with their `n` and mean residual `value`."""
    limit = _NOTABLE + 3 / np.sqrt(cells["n"])
    off = int((cells["value"].abs() > limit).sum())
    if off > max(1, 0.03 * len(cells)):
        return Verdict(
            f"Residuals of the {what} are clearly high or low in {off} of {len(cells)} map cells. Try an area term or "
            "s(lon, lat), "
            "or a larger k if the model has that already.",
            False,
        )
    return Verdict(
        f"Residuals of the {what} stand out in {off} of {len(cells)} map cells; a shift under {limit.median():.2f} SD "
        "in a typical "
        "cell would pass. The map pools all years, so it cannot show a stock that moved."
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
    if any(field.term.by_year for field in model.fields):
        return None, Verdict("The field already lets the stock shift from year to year, and the index sums over that.")
    if (area := _areas(context)) is None:
        return None, Verdict(
            "There is no area or position, so trends cannot be compared over space. Name one under `columns`.",
            made=False,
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
    table["implied"] = table["ratio"] * table["year"].map(result.series.set_index("year")["index"])
    if table.empty:
        return None, Verdict("No area has enough records and vessels in a year to be drawn.", made=False)
    return table, _verdict(result, [space.name_for("area"), space.name_for("position")])
