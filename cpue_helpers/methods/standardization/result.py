"""A standardized index, and what can be asked of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import times
from cpue_helpers.core.checks import Check, qualification
from cpue_helpers.core.errors import InputError, count, listing, percent, spans
from cpue_helpers.core.fixes import Fix
from cpue_helpers.core.progress import Progress
from cpue_helpers.core.threads import one_blas_thread
from cpue_helpers.data.auditing.table import Scope
from cpue_helpers.data.mix.tactics import Mix
from cpue_helpers.data.privacy import OPEN
from cpue_helpers.data.roles import size_columns
from cpue_helpers.methods.common import age_files, exports, seasons, table_units
from cpue_helpers.methods.common.composition.modelled import ClassOfFish
from cpue_helpers.methods.common.result import Refit
from cpue_helpers.methods.comparison.comparison import Comparison

from . import costs, estimates
from . import regions as by_region
from .checks.candidates import UNTRIED
from .checks.field import MESH
from .checks.fit import UNSTEADY
from .checks.robust import RobustErrors
from .checks.sampling import FOLLOWING
from .diagnostics import crossvalidation, effects, refits, sensitivity
from .diagnostics import residuals as of_parts
from .engine.model import CENSORED, WEIGHT
from .fitted import FittedIndex
from .inputs import overview
from .inputs import tables as inputs
from .prediction import by_record
from .prediction.distribution import Distribution, describe
from .prediction.summation import quantile
from .selection import Selected


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Standardization(FittedIndex):
    """A standardized index with a geometric mean of one, and the covariance of its logs.

    docs/python.md lists the stable attributes. The others serve the diagnostics and the paper.
    """

    covariance: pd.DataFrame
    model: pd.DataFrame
    errors: RobustErrors
    is_summed: bool = False  # whether `estimate` is a sum over sizes, and not a mean
    untried: tuple[str, ...] = ()  # the columns that were not tried as terms
    selected: Selected | None = None
    fish: ClassOfFish | None = None  # if the catch is that of one age or length
    title, _table, has_records = "Standardized catch rates", "index", True

    @property
    def _subject(self) -> str:  # type: ignore[override]
        return "The standardized catch rate" + (f" of fish {self.fish.words}" if self.fish else "")

    @property
    def series_at_age(self) -> pd.DataFrame | None:
        """The index of one age, as a table for `structural_regression`; or None, if the fit is not of one age."""
        if self.fish is None or self.fish.age is None:
            return None
        return age_files.as_table([self.fish.marked(exports.series_of(self, OPEN, self.index, self.annual))], "fleet")

    @property
    def _columns(self) -> Sequence[str]:  # type: ignore[override]
        robust = ["se_log_robust"] if self.errors else []
        return ("year", "season", "index", "se_log", *robust, "lower", "upper", "nominal", "n", "share_far", "flag")

    @property
    def audit_scope(self) -> Scope:
        """What the audit leaves to the fit's own checks: terms, clusters, outliers and the power of effort."""
        own = {"catchability", "stations", "power of effort", "wild catches"}
        return Scope(frozenset(own | {"new_year"} if "season" in self.index else own))

    @property
    def robust_covariance(self) -> pd.DataFrame:
        """The covariance of the log index that goes with `se_log_robust` and the limits."""
        assert self.log_index
        return pd.DataFrame(self.log_index.covariance, self.covariance.index, self.covariance.columns)

    def _by_year(self, robust: bool) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        if "season" not in self.index:
            return None
        covariance = self._covariance(robust).loc[self.index["time"], self.index["time"]]
        return seasons.annual_table(self.index, covariance.to_numpy())

    def _covariance(self, robust: bool) -> pd.DataFrame:
        return self.robust_covariance if robust else self.covariance

    @cached_property
    def _annual(self) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        found, robust = self._by_year(False), self._by_year(True)
        return (found[0].assign(se_log_robust=robust[0]["se_log"]), found[1]) if found and robust else None

    @property
    def annual(self) -> pd.DataFrame | None:
        """A table of each year's geometric mean over its seasons; None unless the index is seasonal and has one."""
        return self._annual[0] if self._annual else None

    def ratio(self, year: float, to: float | None = None, robust: bool = True) -> tuple[float, float, float]:
        """The ratio of one year's index to that of the year `to`, with its lower and upper 95% confidence limits.

        `to` is the first year with a catch, by default. Name a quarter or month by its `time`. With `robust=False` the
        limits use the model's own standard errors. A year without a catch has only an upper limit.
        """
        table, v = (year % 1 == 0 and self._by_year(robust)) or (self.series, self._covariance(robust))
        table = table.set_index("year")
        index, t = table["index"], quantile(self.fitted)
        to = index.index[index > 0][0] if to is None else to
        if absent := [time for time in (year, to) if time not in index.index]:
            raise InputError(f"The index has no value for {spans(absent)}. It covers {spans(index.index)}.")
        if index[to] == 0:
            raise InputError(
                f"Nothing was caught in {times.when(to)}, so a ratio to that year is not defined. Choose another year."
            )
        if index[year] == 0:
            # The limit's own spread on the log scale is that from its median, and the other year's error adds to it.
            half, upper = table.loc[year, ["upper_50", "upper"]]
            return 0.0, 0.0, half / index[to] * np.exp(np.hypot(np.log(upper / half), t * np.sqrt(abs(v[to][to]))))
        ratio = index[year] / index[to]
        margin = np.exp(min(t * np.sqrt(abs(v[year][year] + v[to][to] - 2 * v[year][to])), 300))
        return ratio, ratio / margin, ratio * margin

    @property
    def remarks(self) -> dict[str, str]:
        return {"effects": effects.in_words(self.effects)}

    @property
    def ends(self) -> list[dict]:
        """The first and last rows of the index that are precise enough to compare. The last may have no catch."""
        table = self.series if self.annual is None else self.annual
        caught = table[table["index"] > 0]
        unsteady = [check for check in self.review if check.name in UNSTEADY]
        solid = caught[[not any(check.flags([year]) for check in unsteady) for year in caught["year"]]]
        first, last = (solid if len(solid) > 1 else caught).iloc[[0, -1]].to_dict("records")
        return [first, table.iloc[-1].to_dict() if table["index"].iloc[-1] == 0 else last]

    @property
    def table_units(self) -> dict[str, dict[str, str]]:
        columns = table_units.of("index lower upper upper_50 nominal index_at_mode", table_units.RELATIVE)
        columns |= {"catch": table_units.catch(self.units), "effort": table_units.effort(self.units)}
        columns |= table_units.of("positive positive_lower positive_upper", self.rate_unit)
        columns["estimate"] = self.estimate_unit
        shares = table_units.of("index lower upper upper_50", "relative, as a part of the whole index")
        return dict.fromkeys(["index", "annual", "runs", "data_by_year", "parts"], columns) | {"regions": shares}

    @property
    def units(self) -> dict[str, str]:
        in_km = (mesh := self.fitted.formula.mesh) and mesh.plane.centre
        return super().units | ({"distance": "km"} if in_km else {})

    @property
    def n(self) -> int:
        """The number of records fitted."""
        return len(self.fitted.frame)

    @property
    def aic(self) -> float:
        """The model's AIC, from its effective degrees of freedom."""
        return self.fitted.aic

    def why_no_aic(self, other: "Standardization") -> str:
        """A sentence on why two models' AICs cannot be compared; or '', if they can."""
        ours, theirs = (each.fitted.frame.assign(year=each.fitted.frame["year"] // 1) for each in (self, other))
        ours, theirs = (
            each.reindex(columns=["year", "catch", WEIGHT, CENSORED])
            .astype(float)
            .fillna({WEIGHT: 1, CENSORED: 0})
            .to_numpy()
            for each in (ours, theirs)
        )
        ours, theirs = (each[np.lexsort(each.T[::-1])] for each in (ours, theirs))
        if not np.array_equal(ours[:, :2], theirs[:, :2]):
            return "AIC is not compared, as the records differ."
        if self.fitted.catch.family.counts != other.fitted.catch.family.counts:
            return "AIC is not compared between counts and amounts."
        if not np.array_equal(ours[:, 3], theirs[:, 3]):
            return "AIC is not compared, as different catches are censored."
        return "" if np.array_equal(ours, theirs) else "AIC is not compared, as the weights differ."

    @property
    def label(self) -> str:
        return f"{self.fitted.family}: {' + '.join(map(str, self.fitted.terms)) or 'year'}"

    @property
    def description(self) -> str:
        terms, records = self.model.set_index("name")["value"]["terms"], self.used["data"]
        return (
            f"A {self.fitted.family} model, `{terms}`, was fitted to {count(self.n, 'record')} of "
            f"{records.origin.name}, from {spans(self.fitted.year.levels // 1)}. Its AIC is {self.aic:,.1f}."
        ) + (f" {self.fish.description}" if self.fish else "")

    @property
    def yearly(self) -> pd.DataFrame:
        table = self.index if self.annual is None else self.annual
        if "season" in table:
            raise InputError("The years of this index share too few seasons to be compared.")
        margin = np.exp((quantile(self.fitted) * table["se_log_robust"]).clip(upper=300))
        if "lower" not in table:
            limits = table.reindex(columns=["upper"])["upper"]  # of the years without a catch
            table = table.assign(
                lower=(table["index"] / margin).fillna(0), upper=limits.fillna(table["index"] * margin)
            )
        return table

    @property
    def ends_in_words(self) -> str:
        """A clause on the last year's index relative to the first, with its confidence interval."""
        first, last = self.ends
        ratio, lower, upper = self.ratio(last["year"], first["year"])
        interval = f"95% interval {percent(lower)} to {percent(upper)}"
        if ratio == 0:
            interval = f"nothing was caught; upper 95% limit {percent(upper)}" if upper > 0 else "nothing was caught"
        text = (
            f"the index in {times.when(last['year'])} is {percent(ratio)} of that in {times.when(first['year'])} "
            f"({interval})"
        )
        if self.annual is None:
            text += f", against {percent(last['nominal'] / first['nominal'])} for nominal CPUE."
        else:
            text += ". Each year is the geometric mean of its seasons."
        return text + (
            f" The index allows for effort creep of {creep:g}% a year." if (creep := self.settings.creep) else ""
        )

    @property
    def finding(self) -> str:
        model = f"{self.fitted.family} model{' with a spatial field' if self.fitted.fields else ''}"
        text = f"{self._lead}In this {model}, {self.ends_in_words}"
        text += qualification(self.review, [row["year"] for row in self.ends])
        unmade = [check.title for check in self.review if check.outcome == "not made" and check.name != UNTRIED.name]
        text += f" The data did not allow a test for: {listing(dict.fromkeys(unmade), 99)}." if unmade else ""
        return text + (f" These columns were not tried as terms: {listing(self.untried, 12)}." if self.untried else "")

    def plain_setting(self, key: str) -> Any:
        """The value of a key as a study would give it. After `select`, the terms are those that it chose."""
        if not self.selected or key not in ("terms", "encounter_terms"):
            return super().plain_setting(key)
        formula = self.selected.formula
        return list(map(str, getattr(formula, key))) if key == "terms" or formula.has_encounter_terms else None

    def keys_for(self, fix: Fix) -> dict[str, Any]:
        """The keys that a fix changes, with any terms that `select` chose."""
        lists = {key: self.plain_setting(key) for key in ("terms", "encounter_terms") if self.selected}
        return {key: terms for key, terms in lists.items() if terms is not None} | super().keys_for(fix)

    def cost(self, keys: Mapping[str, Any]) -> float:
        now = {key: self.plain_setting(key) for key in ("terms", "knots")}
        return max(costs.of_model(**now | {key: keys[key] for key in now if key in keys}) / costs.of_model(**now), 1)

    def trial(self, keys: Mapping[str, Any], without: Sequence[Any], flag: str) -> Refit:
        """The refit that tests a fix. It selects no terms, and checks the mesh only for a fix of the mesh."""
        assert self.call
        keys = {**keys, "refits": False, "mesh_check": flag == MESH.name, "select": None, "runs": {}, "compare": None}
        if len(without):
            return self.on_rows(~self.fitted.frame.index.isin(without), is_trial=True, **keys)
        return self.call.again(keys, is_trial=True)

    @property
    def _published(self) -> np.ndarray:
        return self.index["index"].to_numpy()

    @cached_property
    def effects(self) -> pd.DataFrame:
        """A table of each term's multipliers of the catch rate (or encounter odds), relative to the average record."""
        return effects.effects(self.fitted, self.errors)

    @cached_property
    def influence(self) -> pd.DataFrame:
        """A table of each term's influence: its multiplier of each year's unstandardized rate (Bentley et al. 2012)."""
        return effects.influence(self.fitted)

    @cached_property
    def spatial(self) -> Distribution | None:
        """The stock's predicted distribution in each year; or None, if the model has no field."""
        if (cells := self.cells) is None or not self.fitted.fields:
            return None
        follows = any(each.name == FOLLOWING.name and each.outcome in ("flagged", "noted") for each in self.review)
        with one_blas_thread():
            return describe(self.fitted, cells, self.settings.seed, follows)

    @property
    def distribution(self) -> pd.DataFrame | None:
        """A table of each year's centre of gravity with 95% limits, and effective area; None without a field."""
        return seasons.with_season(self.spatial.table) if self.spatial else None

    @property
    def regions(self) -> pd.DataFrame | None:
        """A table of each region's index and share in each year, with 95% limits; None without the key `regions`."""
        if (cells := self.cells) is None or not self.settings.regions:
            return None
        with one_blas_thread():
            table = self.once("regions", lambda: by_region.table(self.fitted, cells, self.series, self.errors))
        flag = table["year"].map(self.series.set_index("year")["flag"])
        if "n" in table:
            flag = flag.where(table["n"] > 0, (flag + "; unfished").str.removeprefix("; "))
        return seasons.with_season(table.assign(flag=flag))

    @property
    def estimate_unit(self) -> str:
        """The unit of the index's column `estimate`, in words."""
        if not self.is_summed:
            return self.rate_unit
        if not (sized := self.used.get("areas") or self.used.get("grid")):
            return f"{self.rate_unit}, times km²"  # of the cells of `cell_size`
        names = size_columns(map(str, sized.frame.select_dtypes("number")))
        return f"{self.rate_unit}, times {sized.units.get(names[0] if names else 'size') or 'the unit of the sizes'}"

    @property
    def rate_unit(self) -> str:
        """The unit of the records' catch rates, in words."""
        catch = self.units.get("catch", "the records' unit of catch")
        if (self.fitted.recorded_effort == 1).all() and "effort" not in self.units:
            return catch
        return f"{catch} per {self.units.get('effort', 'unit of effort')}"

    @cached_property
    def parts(self) -> pd.DataFrame | None:
        """A table of each year's encounter probability and mean positive catch rate; None unless a delta model."""
        if not self.fitted.formula.has_encounter_terms:
            return None
        with one_blas_thread():
            return seasons.with_season(estimates.parts(self.fitted, self.cells, self.errors, self.series))

    @property
    def selection(self) -> pd.DataFrame | None:
        """A table of each candidate term's gain, and whether it was kept; None without the key `select`."""
        return self.selected.table if self.selected else None

    @property
    def tactics(self) -> pd.DataFrame | None:
        """A table of each tactic's species mix, or each component's loadings; None without the key `tactics`."""
        records = self.used["data"]
        if not (keys := records.origin.recipe.tactics) or not set(keys.columns) <= set(records.given):
            return None
        return self.once("tactics", lambda: Mix.of(records, keys).table(records.given))

    @Progress("Predicting")
    def predict(self, new: Any = None) -> pd.DataFrame:
        """A table of the expected catch at each row's effort (`mean`), and the standard error of its log (`se_log`).

        The rows are `new`, or else the records that were fitted. A row with a missing value gets no prediction. A new
        level of a factor is refused, and a new level of `re()` is taken as average. Outside the range that was fitted,
        a smooth is held constant.
        """
        with one_blas_thread():
            if new is None:
                return by_record.predict(self.fitted, self.fitted.frame).set_axis(self._labels)
            rows, known = inputs.new_rows(self.used["data"], new, self.fitted, self.settings)
            by_record.warn_past_smooths(self.fitted, rows[known])
            return by_record.predict(self.fitted, rows[known]).reindex(rows.index).set_axis(new.index)

    @Progress("Computing the residuals")
    def residuals(self, seed: int = 1) -> pd.Series:
        """Randomized quantile residuals of the rows used, which are standard normal if the model is right."""
        return pd.Series(by_record.residuals(self.fitted, seed), self._labels, name="residual")

    @Progress("Simulating")
    def simulate(self, n: int = 1, seed: int = 1) -> pd.DataFrame:
        """A table of catches simulated from the fitted model: a row for each record, and n columns of draws."""
        return pd.DataFrame(by_record.simulate(self.fitted, n, seed), self._labels)

    def steps(self) -> refits.Steps:
        """The model refitted as each term is added."""
        return self.once("steps", lambda: refits.steps(self))

    def retrospective(self) -> refits.Retrospective:
        """The model refitted without each of its last five years."""
        return self.once("retrospective", lambda: refits.retrospective(self))

    def runs(self) -> Comparison:
        """A comparison of the model with its sensitivity `runs`, which are fitted at the first call."""
        return self.once("runs", lambda: sensitivity.fit_runs(self))

    def families(self) -> tuple[pd.DataFrame, Check]:
        """A table of AIC and cross-validation for the families that were listed, and a check of the one used."""
        names, seed = list(dict.fromkeys(self.settings.family)), self.settings.seed
        return self.once("families", lambda: crossvalidation.compare_families(self, names, seed))

    def _scored_beside(self, members: Mapping[str, "Standardization"], by: str) -> tuple[pd.DataFrame, str]:
        return crossvalidation.compare_held_out(members, by)

    @property
    def _labels(self) -> pd.Index:
        return self.used["data"].labels_of(self.fitted.frame.index)

    @property
    def by_year(self) -> tuple[pd.DataFrame, Check]:
        """A table of the fitted records by year, and the check for years with few records."""
        return self.once("by year", lambda: overview.by_year(self.logbook))

    @property
    def turnover(self) -> tuple[pd.DataFrame | None, Check]:
        """A table of records by vessel and year (None without vessels), and the check that vessels link the years."""
        return self.once("turnover", lambda: overview.turnover(self.logbook))

    @property
    def part_residuals(self) -> "of_parts.Residuals":
        """The quantile residuals of each part of the model, for the diagnostic figures."""
        return self.once("residuals", lambda: of_parts.quantile_residuals(self, self.settings.seed))

    def _diagnostics(self) -> list[Check]:
        found = self.part_residuals
        made = [self.by_year[1], self.turnover[1]]
        made += [of_parts.qq(found)[1], of_parts.patterns(found)[1]]
        made += [of_parts.patches(of_parts.on_map(part)[0], part.name) for part in found.parts]
        return [*made, *self.retrospective().review, self.families()[1]]
