"""How far the index depends on the analyst's choices: named runs, and an earlier index. Both compare whole years."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..errors import InputError, count, listing, percent, spans
from ..preparing import records
from . import seasons
from .engine.model import WEIGHT, Model
from .refits import side_by_side
from .result import Standardization
from .verdict import Verdict

BASE = "base"
COLUMNS = [
    "run",
    "n",
    "trend",
    "trend_change",
    "ends",
    "ends_change",
    "largest_change",
    "aic_above_base",
    "flag",
    "note",
]


def _yearly(result: Standardization) -> pd.DataFrame:
    """The positive values by year, with their limits."""
    table = result.index if result.annual is None else result.annual
    if "season" in table:
        raise InputError("Its years share too few seasons to be compared.")
    if "lower" not in table:
        margin = np.exp(1.96 * table["se_log"])
        table = table.assign(lower=table["index"] / margin, upper=table["index"] * margin)
    return table[table["index"] > 0].set_index("year")[["index", "lower", "upper"]]


def _scale(values: pd.Series, base: pd.Series) -> float:
    """What gives some values the base's geometric mean over the years that both have."""
    if len(logs := np.log(base / values).dropna()) < 2:
        raise InputError(f"It shares fewer than two years with the base, which covers {spans(base.index) or 'none'}.")
    return float(np.exp(logs.mean()))


def _against(values: pd.Series, base: pd.Series) -> dict[str, float]:
    """Over the shared years: the slope of the log, the last year over the first, and their gaps to the base's."""
    logs = np.log(pd.DataFrame({"own": values, "base": base}).dropna())
    trend, base_trend = np.expm1(np.polyfit(logs.index - np.mean(logs.index), logs, 1)[0])
    ends, base_ends = np.exp(logs.iloc[-1] - logs.iloc[0])
    gaps = logs["own"] - logs["base"]
    found = {"trend": trend, "trend_change": trend - base_trend, "ends": ends, "ends_change": ends / base_ends - 1}
    return found | {"largest_change": np.expm1(gaps.iloc[gaps.abs().argmax()])}


def _why_no_aic(model: Model, base: Model) -> str:
    """Why two models' likelihoods are not of the same thing; or nothing, if they are."""
    if not (model.frame.index.equals(base.frame.index) and model.frame["catch"].equals(base.frame["catch"])):
        return "AIC is not compared, as the records differ."
    if model.catch.family.counts != base.catch.family.counts:
        return "AIC is not compared between counts and amounts."
    if not np.array_equal(model.frame.get(WEIGHT, 1), base.frame.get(WEIGHT, 1)):
        return "AIC is not compared, as the weights differ."
    return ""


@dataclass(frozen=True, eq=False)
class Runs:
    """Each run's result, or the error that it met. `hidden` gives any years of a run that must not be shown."""

    results: dict[str, Standardization | InputError]
    hidden: Mapping[str, list[float]] | None = None

    @cached_property
    def _fitted(self) -> dict[str, Standardization]:
        return {name: each for name, each in self.results.items() if isinstance(each, Standardization)}

    def _shown(self, name: str) -> pd.DataFrame:
        table = _yearly(self._fitted[name])
        return table[~table.index.isin(np.floor((self.hidden or {}).get(name, [])))]

    @property
    def base(self) -> pd.DataFrame:
        return self._shown(BASE).reset_index()

    @cached_property
    def _scaled(self) -> dict[str, pd.Series | InputError]:
        found: dict[str, pd.Series | InputError] = {}
        for name in self._fitted:
            try:
                values = self._shown(name)["index"]
                found[name] = values * _scale(values, self._shown(BASE)["index"])
            except InputError as error:
                found[name] = error
        return found

    @property
    def overlay(self) -> pd.DataFrame:
        """A column for each run, scaled to the base over the years that they share."""
        return pd.DataFrame({name: each for name, each in self._scaled.items() if isinstance(each, pd.Series)})

    @property
    def indices(self) -> pd.DataFrame:
        """Every run's own index, with a geometric mean of one, as in runs.csv."""
        columns = ["year", "season", "index", "se_log", "lower", "upper", "flag"]
        tables = {name: each.index.filter(columns) for name, each in self._fitted.items()}
        table = pd.concat(tables, names=["run", None]).reset_index("run").filter(["run", *columns])
        return table.astype({"season": "Int64"} if "season" in table else {}).reset_index(drop=True)

    @cached_property
    def table(self) -> pd.DataFrame:
        """How far each run moves the trend. All but `ends` and AIC are fractions."""
        rows, base = list[dict](), self._fitted[BASE].fitted
        for name, result in self.results.items():
            if isinstance(result, InputError):
                rows.append({"run": name, "note": f"Failed. {result}"})
                continue
            flags = dict.fromkeys(check.name for check in result.review if check.outcome == "flagged")
            row = {"run": name, "n": len(result.fitted.frame), "flag": "; ".join(flags)}
            note = _why_no_aic(result.fitted, base)
            row["aic_above_base"] = np.nan if note else result.fitted.aic - base.aic
            if isinstance(values := self._scaled[name], pd.Series):
                row |= _against(values, self._scaled[BASE])
                shared = values.index.intersection(self.base["year"])
                note += f" Compared over {spans(shared)}." if len(shared) < len(self.base) else ""
            else:
                note += f" {values}"
            rows.append(row | {"note": note.strip()})
        return pd.DataFrame(rows, columns=COLUMNS).astype({"n": "Int64"})

    @property
    def failures(self) -> dict[str, InputError]:
        return {name: each for name, each in self.results.items() if isinstance(each, InputError)}

    @property
    def finding(self) -> str:
        others, text = self.table.iloc[1:].dropna(subset="trend"), ""
        if len(others):
            most = others.loc[others["trend_change"].abs().idxmax()]
            trends = dict.fromkeys(f"{value:+.1%}" for value in others["trend"].agg(["min", "max"]))
            text = (
                f"The base index changes by {self.table['trend'].iloc[0]:+.1%} a year, and that of "
                f"{count(len(others), 'other run')} by {' to '.join(trends)}. The run “{most['run']}” moves the trend "
                f"most, by {100 * most['trend_change']:+.1f} percentage points a year. No year of any run differs from "
                f"the base by more than {np.ceil(100 * others['largest_change'].abs().max()):.0f}%."
            )
        if self.failures:
            text += f" {count(len(self.failures), 'run')} failed: {listing(self.failures, 30)}."
        return text.strip() or "No run could be compared with the base."


def fit_runs(base: Standardization, fits: Mapping[str, Callable[[], Standardization]]) -> Runs:
    """Fit the runs side by side. One that fails does not stop the others."""
    return Runs({BASE: base} | dict(zip(fits, side_by_side(lambda fit: fit(), list(fits.values())))))


@dataclass(frozen=True, eq=False)
class Comparison:
    """`table` has year, index, lower and upper, and the `earlier` index scaled to this one over their shared years."""

    table: pd.DataFrame
    verdict: Verdict


def compare(result: Standardization, earlier: pd.DataFrame, hidden: tuple[float, ...] = ()) -> Comparison:
    """`earlier` has columns year and index, and perhaps season."""
    records.require(earlier, ["year", "index"], "`compare` table")
    earlier = earlier[records.numeric(earlier["index"]) > 0]
    if "season" in earlier and not earlier.duplicated(["year", "season"]).any() and earlier["year"].duplicated().any():
        found = seasons.annual_table(earlier.assign(flag=""), np.eye(len(earlier)))
        earlier = found[0] if found else earlier
    if (twice := earlier["year"].duplicated()).any():
        raise InputError(
            f"The `compare` table has several rows for {spans(earlier['year'][twice])}. Choose one series with "
            "`compare_where`."
        )
    ours, theirs = (
        each[~each.index.isin(np.floor(hidden))] for each in (_yearly(result), earlier.set_index("year")["index"])
    )
    try:
        theirs = theirs * _scale(theirs, ours["index"])
    except InputError as error:
        raise InputError(f"The `compare` table cannot be scaled to this index. {error}") from None
    table = ours.join(theirs.rename("earlier"), how="outer").rename_axis("year").reset_index()
    shared, change = table.dropna(), _against(ours["index"], theirs)
    outside = int((~shared["earlier"].between(shared["lower"], shared["upper"])).sum())
    text = (
        f"Over the shared years, {spans(shared['year'])}, this index changes by {change['trend']:+.1%} a year and the "
        f"earlier one by {change['trend'] - change['trend_change']:+.1%}. Where they differ most, this one is "
        f"{percent(abs(change['largest_change']))} {'above' if change['largest_change'] > 0 else 'below'} the earlier. "
        f"The earlier lies outside this one's interval in {outside} of {len(shared)} years."
    )
    return Comparison(table, Verdict(text))
