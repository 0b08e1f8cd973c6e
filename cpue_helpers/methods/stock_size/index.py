"""Wetherall's (1979) stock size index. Arrays run over years, zones and seasons, with NaN where nobody fished."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core import labels, limits, tables
from cpue_helpers.core.checks import flag_column, qualification
from cpue_helpers.core.errors import InputError, count, percent, spans
from cpue_helpers.core.yardstick import Yardstick
from cpue_helpers.data import geometry
from cpue_helpers.data.privacy import Screen
from cpue_helpers.data.reading import Column
from cpue_helpers.data.selection import Selection
from cpue_helpers.methods.common.call import CATCH, EFFORT, YEAR, Call, run
from cpue_helpers.methods.common.result import Result

from . import checks
from .gears import FishingPower, fishing_power
from .settings import WithPowers

GOOD_COVERAGE = 0.9  # Standard years have at least this share of the best year's strata.


def _mean(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    n = (~np.isnan(values)).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(n, n, np.nan)


def _region_total(biomass: np.ndarray) -> np.ndarray:
    """The denominator of equation 8: over fished seasons, the mean of n x the mean B of fished zones."""
    return _mean(biomass.shape[1] * _mean(biomass, 1), 1)


def _yearly_shares(biomass: np.ndarray) -> np.ndarray:
    total = _region_total(biomass)
    return biomass / np.where(total > 0, total, np.nan)[:, None, None]


def _honma_shares(biomass: np.ndarray, standard: np.ndarray, min_years: int) -> np.ndarray:
    """p for each zone and season, or NaN where it is zero or rests on too few standard years."""
    yearly = _yearly_shares(biomass[standard])
    p = _mean(yearly, 0)
    return np.where(((~np.isnan(yearly)).sum(axis=0) >= min_years) & (p > 0), p, np.nan)


def _bootstrap(
    biomass: np.ndarray, p: np.ndarray, standard: np.ndarray, min_years: int, replicates: int, seed: int
) -> np.ndarray:
    """Mean squared errors and products of the log index, by a wild bootstrap that estimates p again each time."""
    rng, estimates = np.random.default_rng(seed), biomass / p
    index, m = _mean(estimates, (1, 2))[:, None, None], (~np.isnan(estimates)).sum(axis=(1, 2), keepdims=True)
    used = ~np.isnan(estimates) & (index > 0) & (m > 1)
    years = np.maximum((~np.isnan(biomass[standard])).sum(axis=0), 1)
    # A residual is shrunk by the fit of p in a standard year, and swollen by p's error in any other.
    leverage = np.where(standard[:, None, None], np.maximum(1 - 1 / years, 0.5), 1 + 1 / years)
    spread = ((estimates / np.where(index > 0, index, 1) - 1) ** 2 * m / np.maximum(m - 1, 1) / leverage)[used]
    variance, fitted, drawn, logs = np.maximum(spread, 1e-12), (index * p)[used], biomass.copy(), []
    # Half of each variance comes from the whole year: a single residual would give the gamma absurd shapes.
    year = np.nonzero(used)[0]
    variance = (variance + (np.bincount(year, variance) / np.maximum(np.bincount(year), 1))[year]) / 2
    for _ in range(replicates):
        drawn[used] = fitted * rng.gamma(1 / variance, variance)
        again = _mean(drawn / np.where(np.isnan(p), np.nan, _honma_shares(drawn, standard, min_years)), (1, 2))
        logs.append(np.where(used.any(axis=(1, 2)) & (again > 0), again, np.nan))
    # Dividing by a noisy p biases the index upwards. Errors are taken about the estimate, so that they include this.
    errors = pd.DataFrame(np.log(np.array(logs) / np.where(index > 0, index, np.nan).ravel()))
    return errors.cov().to_numpy() + np.outer(errors.mean(), errors.mean())


def _gear_errors(
    index: np.ndarray, index_with: Callable[[np.ndarray], np.ndarray], used: pd.DataFrame, power: FishingPower
) -> tuple[np.ndarray, np.ndarray]:
    """By the delta method, the powers' part of the log index's covariance, and its term in Satterthwaite's sum."""
    gear, effort, step = labels.positions(used["gear"], power.power["gear"]), used["effort"].to_numpy(), 1e-6
    moved = np.column_stack([index_with(effort * np.exp(step * (gear == g))) for g in range(len(power.power))])
    slopes = np.nan_to_num(moved / np.where(index > 0, index, np.nan)[:, None] - 1) / step
    errors, spare = power.covariance.to_numpy(), np.maximum(power.power["comparisons"].to_numpy() - 1, 1)
    return slopes @ errors @ slopes.T, ((slopes**2 * np.diag(errors)) ** 2 / spare).sum(axis=1)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StockSizeIndex(Result):
    """The index, each stratum's estimate, and the index under other `assumptions` about unfished strata."""

    index: pd.DataFrame
    strata: pd.DataFrame
    shares: pd.DataFrame
    assumptions: pd.DataFrame
    coverage: pd.DataFrame
    covariance: pd.DataFrame
    standard_years: tuple[int, ...]
    sets: pd.DataFrame  # the stratum of each record that was used
    gears: FishingPower | None = None
    _subject = "The stock size index"
    title, _table, has_records, _paper_at = "Stock size index", "index", True, "paper.write"
    _columns = ("year", "index", "cv", "se_log", "lower", "upper", "index_pooled", "concentration", "n_strata", "flag")

    @property
    def description(self) -> str:
        text = (
            f"There were {count(len(self.sets), 'record')} with effort, from {spans(self.sets['year'], 99)}, in "
            f"{count(len(self.coverage), 'stratum', 'strata')}."
        )
        if size := self.settings.cell_size:
            text += f" The zones are cells of {size:g} degrees, whose areas are in square kilometres, land included."
        return text

    @property
    def yearly(self) -> pd.DataFrame:
        return self.index

    def _rows_by_time(self) -> pd.DataFrame:
        return self.sets

    def _open_columns(self) -> Sequence[str]:
        return ["zone"]

    def _screened_fields(self, screen: Screen) -> dict[str, Any]:
        few = screen.too_few(self.sets, names := list(self.sets))
        strata = pd.MultiIndex.from_frame(self.strata[names]).isin(list(few))
        blanked = self.strata.assign(
            **{name: self.strata[name].mask(strata) for name in ("catch", "effort", "estimate")}
        )
        return {
            "index": self.index[~self.index["year"].isin(screen.thin)],
            "strata": screen.table(blanked, ["zone", "season"]),
            "shares": screen.table(self.shares, ["zone", "season"]),
            "gears": self.gears and replace(self.gears, **self.gears._screened_fields(screen)),
        }

    @property
    def remarks(self) -> dict[str, str]:
        first, last = self.ends.to_dict("records")
        means = self.assumptions.set_index("year")
        change = means.loc[last["year"]] / means.loc[first["year"]]
        return {
            "coverage": (
                f"Of {len(self.coverage):,} strata, the index uses {first['n_strata']} in {first['year']} and "
                f"{last['n_strata']} in {last['year']}."
            ),
            "assumptions": (
                f"Depending on the assumption, {last['year']} stands at {percent(change.min())} to "
                f"{percent(change.max())} of {first['year']}."
            ),
        }

    @property
    def ends(self) -> pd.DataFrame:
        """The first and last years that rest on enough strata."""
        return self.index.query("index > 0 and n_strata >= n_strata.max() / 4").iloc[[0, -1]]

    @property
    def finding(self) -> str:
        return self._lead + self.ends_in_words

    @property
    def ends_in_words(self) -> str:
        solid = self.ends
        (first, last), nominal = solid["year"], self.assumptions.set_index("year")["effort_weighted"]
        return (
            f"The stock size index in {last} is {percent(solid['index'].iloc[-1] / solid['index'].iloc[0])} of that in "
            f"{first}, against {percent(nominal[last] / nominal[first])} for total catch over total effort. "
            f"The standard years are {spans(self.standard_years)}.{qualification(self.review, [first, last])}"
        )


def area_weighted_cpue(cpue: Sequence[float] | np.ndarray, area: Sequence[float] | np.ndarray) -> np.ndarray:
    """The mean of the regions' CPUE weighted by their areas, along the last axis. Regions with NaN are left out."""
    weights = np.where(np.isnan(cpue), 0, area)
    return np.nansum(np.multiply(cpue, weights), axis=-1) / np.where(weights.any(axis=-1), weights.sum(axis=-1), np.nan)


def _standard_years(years: pd.Index, fished: np.ndarray, given: Sequence[int] | None, min_years: int) -> np.ndarray:
    if given:
        if absent := set(given) - set(years):
            raise InputError(f"The standard years {spans(absent)} have no fishing. The data cover {spans(years)}.")
        standard = years.isin(given)
    else:
        strata = fished.sum(axis=(1, 2))
        standard = strata >= min(GOOD_COVERAGE * strata.max(), np.sort(strata)[-min(min_years, len(strata))])
    if standard.sum() < min_years:
        raise InputError(
            f"There are {standard.sum()} standard years, and `min_standard_years` is {min_years}. "
            "Add years, or lower it."
        )
    return standard


def _assumptions(catch: np.ndarray, effort: np.ndarray, area: np.ndarray, years: pd.Index) -> pd.DataFrame:
    """Mean CPUE over the region, by weighting and by what is assumed of unfished strata (Walters 2003)."""
    cpue, weights = (catch / effort).reshape(len(years), -1), np.repeat(area, catch.shape[2])
    return pd.DataFrame(
        {
            "year": years,
            "effort_weighted": np.nansum(catch, axis=(1, 2)) / np.nansum(effort, axis=(1, 2)),
            "ignored": area_weighted_cpue(cpue, weights),
            "carried": area_weighted_cpue(pd.DataFrame(cpue).ffill().bfill().to_numpy(), weights),
        }
    )


def stock_size_index(
    frame: Any,
    areas: Any = None,
    standard_years: Sequence[int] | None = None,
    min_standard_years: int = 3,
    *,
    power: FishingPower | None = None,
    case: int = 2,
    bootstrap: int = 500,
    seed: int = 1,
    **keys: Any,
) -> StockSizeIndex:
    """Wetherall's index of the whole stock, from a fleet that fishes only part of its range.

    Parameters
    ----------
    frame : records, a DataFrame or a file, with columns year, zone, catch, effort and optionally season and gear.
    areas : a table of zone and area. Or give `cell_size` in degrees, and columns lat and lon.
    standard_years : those of good coverage, from which each stratum's share is taken. By default coverage chooses.
    min_standard_years : in which a stratum must have been fished.
    power : the gears' powers, which convert each record's effort, and whose errors enter the index's. Or give
        `standard_gear`, and any `paired` fishing, to have them estimated.
    case : 2 is Honma's method. 1 takes each year's own shares, needs complete coverage, and has no variance.
    bootstrap : replicates for the intervals; 0 uses equation 5.
    seed : for the bootstrap.
    **keys : any other key of a study's section, such as `where`; and `quiet`, to raise no warning.

    Examples
    --------
    >>> longline = cpue.stock_size_index("simulated_longline", "simulated_zones", standard_gear="J hook")
    >>> bool(longline.index["index"].iloc[-1] < longline.index["index"].iloc[0])
    True
    """
    return run(_stock_size_index, WithPowers, locals())


def sets_and_areas(call: Call[WithPowers]) -> tuple[Selection, pd.Series]:
    """Rows without effort are kept, as they may mark suppressed cells."""
    keys = call.settings
    if keys.has("areas") == bool(keys.cell_size):
        raise InputError(
            "Give either `areas`, a table of zone and area, or `cell_size` in degrees with columns lat and lon."
        )
    position = [Column("lat", "degrees", aliases=("y",)), Column("lon", "degrees", aliases=("x",))]
    optional = [Column("season", "label", "optional"), Column("gear", "label", "optional", gaps=True)]
    records = call.select(YEAR, CATCH, EFFORT, *(position if keys.cell_size else [Column("zone", "label")]), *optional)
    if keys.cell_size:
        tables.require(records.frame, ["lat", "lon", "effort"])
        records.frame["zone"], areas = geometry.cell_zones(records.frame, keys.cell_size)
        areas = areas[areas["zone"].isin(records.frame["zone"][records.frame["effort"] > 0])]
    else:
        areas = call.table("areas", [Column("zone", "label"), Column("area", gaps=True, aliases=("size",))]).frame
    return records, tables.sizes(areas, "zone", "area", "areas")


def _powers(call: Call[WithPowers], frame: pd.DataFrame) -> FishingPower | None:
    """From paired fishing if there is any, and otherwise from the gears that share a stratum."""
    keys = call.settings
    if keys.power is not None or not (keys.standard_gear and "gear" in frame):
        return keys.power
    if not keys.has("paired"):
        within = [name for name in checks.STRATUM if name in frame]
        return fishing_power(frame[frame["effort"] > 0], keys.standard_gear, within, quiet=True)
    pairs = call.table("paired", [Column("pair", "label"), Column("gear", "label"), CATCH, EFFORT])
    return fishing_power(
        pairs.usable(pairs.frame, ["pair", "gear"], ["catch", "effort"], ["effort"]), keys.standard_gear, quiet=True
    )


def _stock_size_index(call: Call[WithPowers]) -> StockSizeIndex:
    keys, (records, area) = call.settings, sets_and_areas(call)
    case, min_standard_years, bootstrap = keys.case, keys.min_standard_years, keys.bootstrap
    frame, power = records.frame, _powers(call, records.frame)
    seasonal = "season" in frame
    groups = ["year", "zone", *(["season"] if seasonal else []), *([] if power is None else ["gear"])]
    used = records.usable(frame, groups, ["catch", "effort"], ["effort"])
    if power is not None:
        used = used.assign(effort=power.effective_effort(used))
    (year, years), zone = labels.encode(used["year"]), tables.place(used["zone"], area.index, "areas table")
    season, seasons = labels.encode(used["season"]) if seasonal else (0 * year, pd.Index(["all"]))
    shape = (len(years), len(area), len(seasons))
    limits.at_most(shape[0], limits.YEARS, "years", "Check the column given as year.")
    limits.at_most(shape[1] * shape[2], limits.STRATA, "strata (zones x seasons)", "Use larger zones or seasons.")
    limits.at_most(bootstrap * int(np.prod(shape)), limits.SIMULATED_VALUES, "bootstrap draws", "Lower `bootstrap`.")
    cell = np.ravel_multi_index((year, zone, season), shape)

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, int(np.prod(shape))).reshape(shape)

    catch, effort = summed(used["catch"].to_numpy()), summed(used["effort"].to_numpy())
    fished = effort > 0
    effort, size = np.where(fished, effort, np.nan), area.to_numpy()[:, None]
    biomass = catch * size / effort

    if case == 1 and not fished.all():
        raise InputError(
            f"Case 1 needs every stratum fished in every year, but {spans(years[~fished.all(axis=(1, 2))])} has "
            "gaps. Use `case: 2`."
        )
    standard = (
        np.ones(len(years), bool)
        if case == 1
        else _standard_years(years, fished, keys.standard_years, min_standard_years)
    )
    p = _yearly_shares(biomass) if case == 1 else _honma_shares(biomass, standard, min_standard_years)
    estimates = biomass / np.where(p > 0, p, np.nan)
    counted = fished & ~np.isnan(p) if case == 1 else ~np.isnan(estimates)
    if not counted.any():
        raise InputError(
            "No stratum has a catch in enough standard years. Choose other years, or lower `min_standard_years`."
        )
    index, m = _mean(estimates, (1, 2)), counted.sum(axis=(1, 2))
    spare = np.where((m > 1) & (case == 2), m - 1, np.nan)
    variance = _mean((estimates - index[:, None, None]) ** 2, (1, 2)) / spare
    if case == 2 and min_standard_years == 1 and standard.sum() == 1:
        variance[standard] = np.nan  # The only standard year fits its own p exactly.
    intensity = np.where(m, np.nansum(effort * p / size, axis=(1, 2)), np.nan)
    cv = np.sqrt(variance) / np.where(index > 0, index, np.nan)
    covariance = (
        _bootstrap(biomass, p, standard, min_standard_years, bootstrap, keys.seed)
        if bootstrap and case == 2
        else np.diag(cv**2)
    )

    def index_with(efforts: np.ndarray) -> np.ndarray:
        trial = catch * size / np.where(fished, summed(efforts), np.nan)
        return (
            _region_total(trial)
            if case == 1
            else _mean(trial / _honma_shares(trial, standard, min_standard_years), (1, 2))
        )

    if power is not None and case == 2:
        added, doubt = _gear_errors(index, index_with, used, power)
        doubt, covariance = doubt + np.diag(covariance) ** 2 / spare, covariance + added
        spare = np.divide(np.diag(covariance) ** 2, doubt, out=spare, where=doubt > 0)
    se_log = np.where(np.isnan(cv), np.nan, np.sqrt(np.diag(covariance)))
    margin = np.exp(special.stdtrit(spare, 0.975) * se_log)
    table = pd.DataFrame({"year": years, "index": index, "variance": variance, "cv": cv}).assign(
        index_pooled=(catch * counted).sum(axis=(1, 2)) / intensity,
        effective_intensity=intensity,
        concentration=len(area) * intensity / np.nansum(counted * effort / size, axis=(1, 2)),
        n_strata=m,
        se_log=se_log,
        lower=index / margin,
        upper=index * margin,
        weight=1 / np.where(variance > 0, variance, np.nan),
        standard=standard,
    )

    names = pd.MultiIndex.from_product([years, area.index, seasons], names=["year", "zone", "season"])
    strata = pd.DataFrame(
        {
            "catch": catch.ravel(),
            "effort": effort.ravel(),
            "p": np.broadcast_to(p, shape).ravel(),
            "estimate": estimates.ravel(),
        },
        names,
    )
    state = np.where(counted, "used", np.where(fished, "fished, left out", "unfished")).astype(object)
    blank = _blank_cells(frame, years, area.index, seasons) & ~fished
    state[blank] = "reported as zero effort"
    with np.errstate(divide="ignore"):
        yardstick = Yardstick(years.to_numpy(), np.log(index), np.nan_to_num(covariance), m < m.max() / 4)
    arrays = checks.Strata(area, catch, effort, p, estimates, counted, blank, standard)
    review = [
        *checks.review(table, arrays, yardstick, case),
        *records.checks,
        *checks.of_records(used, frame, yardstick),
    ]
    if power is None:
        review += checks.gears(used.join(frame.filter(["gear"])), yardstick, index_with)
    else:
        review += power.review
    shares = pd.DataFrame(
        {"p": (p if case == 2 else _mean(p, 0)).ravel(), "standard_years_fished": fished[standard].sum(axis=0).ravel()},
        names[: fished[0].size].droplevel(0),
    )
    return StockSizeIndex(
        index=table.assign(flag=flag_column(review, years)),
        strata=strata[fished.ravel()].reset_index(),
        shares=shares.reset_index(),
        assumptions=_assumptions(catch, effort, area.to_numpy(), years).assign(honma=index / area.sum()),
        coverage=pd.DataFrame(state.reshape(len(years), -1).T, shares.index, years),
        covariance=pd.DataFrame(covariance, pd.Index(years, name="year"), years),
        standard_years=tuple(years[standard]),
        review=tuple(review),
        sets=used[["year"]].assign(zone=area.index[zone], season=seasons[season]),
        gears=power,
        yardstick=yardstick,
        call=call,
    )


def _blank_cells(frame: pd.DataFrame, *axes: pd.Index) -> np.ndarray:
    """Cells with a row of zero effort and zero catch, which is how publishers mark suppressed cells."""
    rows = frame[(frame["effort"] == 0) & (frame["catch"] == 0)]
    at = np.array(
        [
            labels.positions(rows.get(name, pd.Series("all", rows.index)), axis)
            for name, axis in zip(("year", "zone", "season"), axes)
        ]
    )
    blank = np.zeros([len(axis) for axis in axes], bool)
    blank[*at[:, (at >= 0).all(axis=0)]] = True
    return blank
