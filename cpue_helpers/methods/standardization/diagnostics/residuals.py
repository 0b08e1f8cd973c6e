"""Randomized quantile residuals (Dunn and Smyth 1996), and the year trends that they imply for each area."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core.checks import Check
from cpue_helpers.data.privacy import OPEN, Disclosure

from ..checks.score_tests import PART_NAMES
from ..engine.model import Part
from ..fitted import FittedIndex
from ..inputs import overview
from ..prediction import by_record
from . import effects

MOST_RECORDS = 100_000  # A random sample of this many shows any pattern that matters.
_NOTABLE = 0.15  # a shift, in standard deviations, that is worth a warning
_FEW = 5  # No summary is made from fewer records.
SHAPE = Check(
    "family fits poorly",
    "The catches follow the family's distribution.",
    "Compare other families, by giving `family` a list.",
)
DRIFT = Check(
    "residuals drift",
    "The residuals show no pattern against any term.",
    "Try s(x) in place of a slope, a missing term, or another family.",
)


@dataclass(frozen=True, eq=False)
class Residuals:
    """Residuals of the records at `rows` in one part of a model. They are standard normal if that part is right.

    For a delta model they are those of the positive catches, and carry the `encounter` part's with them.
    """

    result: FittedIndex
    part: Part
    rows: np.ndarray
    values: np.ndarray
    eta: np.ndarray  # the predictor against which each was measured
    encounter: "Residuals | None" = None
    maps: dict[bool, tuple[pd.DataFrame | None, str]] = field(default_factory=dict)  # those made, by confidentiality

    @property
    def parts(self) -> list["Residuals"]:
        return [self, self.encounter] if self.encounter and len(self.encounter.rows) else [self]

    @property
    def name(self) -> str:
        return PART_NAMES[self.part.name]


def quantile_residuals(result: FittedIndex, seed: int) -> Residuals:
    """The residuals of each part separately, as a delta model's zeros would otherwise hide its positive catches."""
    model, rng = result.fitted, np.random.default_rng(seed)

    def of(part: Part, encounter: Residuals | None = None) -> Residuals:
        rows = np.flatnonzero(part.rows)
        rows = rng.choice(rows, MOST_RECORDS, replace=False) if len(rows) > MOST_RECORDS else rows
        rows = by_record.in_fixed_order(model, rows)
        eta = by_record.drawn_predictor(part, rows, rng)
        values = by_record.normal_scores(*by_record.jump(model, part, rows, eta), rng)
        return Residuals(result, part, rows, values, eta, encounter)

    return of(model.catch, of(model.encounter) if model.encounter else None)


def qq(residuals: Residuals) -> tuple[pd.DataFrame, Check]:
    """Quantiles of the residuals against the normal's."""
    n = len(residuals.values)
    normal = special.ndtri(1 - 0.5 / n) * np.linspace(-1, 1, 101)
    table = pd.DataFrame(
        {"normal": normal, "residual": np.quantile(residuals.values, special.ndtr(normal), method="hazen")}
    )
    gap = np.abs(special.ndtr(np.sort(residuals.values)) - (np.arange(n) + 0.5) / n).max()
    beyond = np.mean(np.abs(residuals.values) > 3)
    text = (
        f"For the {residuals.name}, the residuals' cumulative distribution departs from the normal by up to {gap:.1%}, "
        f"and {beyond:.2%} of them lie beyond 3 SD, where 0.27% are expected. "
    )
    allowed = max(0.03, 1.63 / np.sqrt(n))
    if gap < allowed and beyond < 0.01 + 3 / n:
        text += f"A departure of {allowed:.1%} would have been accepted. "
        return table, SHAPE.passed(text + "A good fit here does not rule out a biased trend.")
    return table, SHAPE.noted(text + "The family fits poorly.")


def _summary(values: np.ndarray, codes: np.ndarray, names: list[str], against: str) -> pd.DataFrame:
    counts, order = np.bincount(codes), np.argsort(codes.astype(np.min_scalar_type(len(names))), kind="stable")
    classes = {i: each for i, each in enumerate(np.split(values[order], np.cumsum(counts)[:-1])) if len(each)}
    rows = [(len(each), np.nanmean(each), *np.nanquantile(each, [0.25, 0.75])) for each in classes.values()]
    table = pd.DataFrame(rows, list(classes), ["n", "mean", "q25", "q75"])
    table.insert(0, "class", np.array(names)[table.index])
    table.insert(0, "against", against)
    return table[table["n"] >= _FEW].assign(is_effort=False)


def patterns(residuals: Residuals, disclosure: Disclosure = OPEN) -> tuple[pd.DataFrame, Check]:
    """Each part's residuals, as mean and quartiles, by fitted value, effort and each term."""
    table = pd.concat([table for part in residuals.parts for table in _patterns(part, disclosure)], ignore_index=True)
    if table.empty:
        return table, DRIFT.not_made(f"No class has {_FEW} records, so the residuals cannot show a pattern.")
    limit = _NOTABLE + 3 / np.sqrt(table["n"])
    if len(off := table[table["mean"].abs() > limit]):
        by_effort = " Catch may not be proportional to effort; the term log(effort) allows for that."
        check = replace(DRIFT, remedy=DRIFT.remedy + by_effort) if off["is_effort"].any() else DRIFT
        return table, check.noted(f"The residuals show a pattern against {'; '.join(off['against'].unique())}.")
    return table, DRIFT.passed(
        f"No class's mean residual differs clearly from zero; a shift under {limit.median():.2f} SD in a typical "
        "class would pass. The year effects absorb any problem that changes with time, so this check cannot show one."
    )


def _patterns(residuals: Residuals, disclosure: Disclosure) -> Iterator[pd.DataFrame]:
    model, values, rows = residuals.result.fitted, residuals.values, residuals.rows
    part = f" ({residuals.name})" if model.encounter else ""
    tenth = np.empty(len(rows), int)
    tenth[np.argsort(residuals.eta, kind="stable")] = np.arange(len(rows)) * 10 // len(rows)
    yield _summary(values, tenth, [str(i) for i in range(1, 11)], f"fitted value, by decile{part}")
    if np.ptp(effort := model.frame["effort"].to_numpy()[rows]):
        yield _summary(values, *effects.ranges(effort), f"effort{part}").assign(is_effort=True)
    for effect in effects.standardizing(model, residuals.part):
        codes, names = effects.classes(model, effect, disclosure, rows=rows)
        yield _summary(values, codes, names, f"{effect.block.term}{part}")


def spread_by_year(residuals: Residuals) -> pd.DataFrame:
    """The SD of each part's residuals in each year, with the range that chance allows about one."""
    tables, years = [], residuals.result.fitted.frame["year"].to_numpy()
    for part in residuals.parts:
        table = pd.Series(part.values).groupby(years[part.rows]).agg(n="size", sd="std").rename_axis("year")
        tables.append(table[table["n"] >= _FEW].reset_index().assign(part=part.name))
    table = pd.concat(tables, ignore_index=True)
    for name, tail in (("lower", 0.975), ("upper", 0.025)):
        table[name] = np.sqrt(special.chdtri(table["n"] - 1, tail) / (table["n"] - 1))
    return table


def patches(cells: pd.DataFrame | None, what: str = "catches") -> Check:
    """The check for spatial autocorrelation, from a map's cells with their `n` and mean residual `value`."""
    check = Check(
        f"patches in the {what}",
        f"The residuals of the {what} show no spatial pattern.",
        "Try an area term or a smooth of position, or a larger k if the model has that already.",
    )
    if cells is None or cells.empty:
        return check.not_made(
            f"No map cell has {_FEW} records with a position, so spatial autocorrelation cannot be checked."
        )
    limit = _NOTABLE + 3 / np.sqrt(cells["n"])
    if (off := int((cells["value"].abs() > limit).sum())) > max(1, 0.03 * len(cells)):
        return check.noted(f"Residuals of the {what} are clearly high or low in {off} of {len(cells)} map cells.")
    return check.passed(
        f"Residuals of the {what} are clearly high or low in {off} of {len(cells)} map cells; a shift under "
        f"{limit.median():.2f} SD in a typical cell would pass. The map pools all years, so it cannot show a stock "
        "that moved."
    )


def on_map(residuals: Residuals, disclosure: Disclosure = OPEN) -> tuple[pd.DataFrame | None, str]:
    """The map cells that have enough records, with their mean residual."""
    confidential = disclosure.confidential
    if confidential not in residuals.maps:
        records, degrees = residuals.result.located()
        cells, remark = overview.map_cells(records.iloc[residuals.rows], residuals.values, disclosure, degrees)
        residuals.maps[confidential] = (None if cells is None else cells[cells["n"] >= _FEW]), remark
    return residuals.maps[confidential]


def _areas(context: pd.DataFrame) -> pd.Series | None:
    if "area" in context and context["area"].nunique() > 1:
        return context["area"]
    if "lat" in context and "lon" in context:
        quarter = 2 * (context["lat"] > context["lat"].median()) + (context["lon"] > context["lon"].median())
        names = quarter.map(dict(enumerate(["south-west", "south-east", "north-west", "north-east"])))
        return names.where(context["lat"].notna() & context["lon"].notna())
    return None


def implied_trends(
    result: FittedIndex, context: pd.DataFrame, disclosure: Disclosure
) -> tuple[pd.DataFrame | None, str]:
    """The index times each area and year's ratio of observed to fitted catch rates, for the 12 busiest areas.

    Or else why there is none.
    """
    model = result.fitted
    if any(term.is_interaction for term in model.terms):
        return None, "The model already gives each area its own trend, and weights them by size."
    if any(field.term.by_year for field in model.fields):
        return None, "The field already lets the stock shift from year to year, and the index sums over that."
    if (area := _areas(context)) is None:
        return None, "There is no area or position, so trends cannot be compared over space. Name one under `columns`."
    expected = by_record.expected_catch(model)
    records = context.assign(area=area, year=model.frame["year"])
    records["ratio"] = model.frame["catch"] / np.where(expected > 0, expected, np.nan)
    records["weight"] = (
        np.sqrt(expected / model.frame["effort"]) if model.catch.family.takes_zeros or model.encounter else 1.0
    )
    records = records[records["area"].isin(area.value_counts().index[:12])].dropna(subset="ratio")
    records["weighted"] = records["ratio"] * records["weight"]
    grouped = records.groupby(["area", "year"], observed=True)
    table = pd.DataFrame({"n": grouped.size(), "ratio": grouped["weighted"].sum() / grouped["weight"].sum()})
    if disclosure.vessel is not None:
        table = table[disclosure.enough(records.index, [records["area"], records["year"]])]
    table = table[(table["n"] >= 2 * _FEW) & (table["ratio"] > 0)].reset_index()
    table["ratio"] /= table.groupby("area", observed=True)["ratio"].transform("mean")
    table["implied"] = table["ratio"] * table["year"].map(result.series.set_index("year")["index"])
    return (None, "No area has enough records and vessels in a year to be drawn.") if table.empty else (table, "")
