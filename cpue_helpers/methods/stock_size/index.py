"""Wetherall's (1979) stock size index. Arrays run over years, zones and seasons, with NaN where nobody fished."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core import labels, limits, tables
from cpue_helpers.core.checks import flag_column, qualification
from cpue_helpers.core.errors import InputError, count, percent, spans
from cpue_helpers.core.log_index import LogIndex
from cpue_helpers.data import geometry
from cpue_helpers.data.reading import Column
from cpue_helpers.data.selection import Selection
from cpue_helpers.methods.common import table_units
from cpue_helpers.methods.common.call import CATCH, EFFORT, YEAR, Call, run
from cpue_helpers.methods.common.result import Result
from cpue_helpers.methods.common.zero_limits import with_zero_limits

from . import checks, estimators, variance
from .estimators import Estimator, nanmean, stratum_weights, weighted_mean
from .gears import FishingPower, fishing_power, refuse_mixed_species
from .settings import WithPowers

GOOD_COVERAGE = 0.9  # Standard years have at least this share of the best year's strata.
CLUSTERS = ("trip", "vessel")  # the roles within which records may be correlated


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
    sets: pd.DataFrame  # the stratum of each record that enters the index
    gears: FishingPower | None = None
    _subject = "The stock size index"
    title, _table, has_records = "Stock size index", "index", True
    _columns = ("year", "index", "cv", "se_log", "lower", "upper", "index_pooled", "concentration", "n_strata", "flag")

    @property
    def description(self) -> str:
        """A sentence on the records, years and strata that the index uses."""
        strata = len(self.sets.drop_duplicates(["zone", "season"]))
        text = (
            f"The index is based on {count(len(self.sets), 'record')}, from {spans(self.sets['year'], 99)}, in "
            f"{count(strata, 'stratum', 'strata')}."
        )
        size = self.settings.cell_size
        if size:
            text += f" The zones are cells of {size:g} degrees, whose areas are in square kilometres, land included."
        return text

    @property
    def table_units(self) -> dict[str, dict[str, str]]:
        """The unit of each column, by table."""
        area = "km²" if self.settings.cell_size else self.used["areas"].units.get("area") or "the zones' unit of area"
        size = f"{table_units.rate(self.units)}, times {area}"
        columns = table_units.of("index index_pooled lower upper upper_50 estimate", size)
        columns |= {"variance": f"{size}, squared"}
        columns |= table_units.of("effort_weighted ignored carried honma", table_units.rate(self.units))
        columns |= {"catch": table_units.catch(self.units), "effort": table_units.effort(self.units)}
        columns["effective_intensity"] = f"{columns['effort']} per {area}"
        return dict.fromkeys(["index", "strata", "assumptions"], columns)

    @property
    def yearly(self) -> pd.DataFrame:
        """The index by year, with its 95% confidence interval. It is the same table as `index`."""
        return self.index

    @property
    def remarks(self) -> dict[str, str]:
        """Sentences on the coverage of strata, and on the assumptions about unfished strata, by topic."""
        first, last = self.ends.to_dict("records")
        means = self.assumptions.set_index("year")
        change = means.loc[last["year"]] / means.loc[first["year"]]
        spread = (
            f"Depending on the assumption, the mean CPUE in {last['year']} is {percent(change.min())} to "
            f"{percent(change.max())} of that in {first['year']}."
            if first["index"] > 0
            else ""
        )
        return {
            "coverage": (
                f"Of {len(self.coverage):,} strata, the index uses {first['n_strata']} in {first['year']} and "
                f"{last['n_strata']} in {last['year']}."
            ),
            "assumptions": spread,
        }

    @property
    def ends(self) -> pd.DataFrame:
        """The rows of `index` for the first and last years that have enough strata."""
        return self.index.query("index >= 0 and n_strata >= n_strata.max() / 4").iloc[[0, -1]]

    @property
    def finding(self) -> str:
        """The trend of the index, and its last year against its first, in words."""
        return self._lead + self.ends_in_words

    @property
    def ends_in_words(self) -> str:
        """A sentence that compares the last year with the first, followed by the standard years and any flags."""
        first, last = self.ends.to_dict("records")
        years = [first["year"], last["year"]]
        before, now = self.assumptions.set_index("year")["effort_weighted"][years]
        if first["index"] == 0 and last["index"] == 0:
            text = f"The stock size index is zero in both {years[0]} and {years[1]}."
        elif first["index"] == 0 or last["index"] == 0:
            empty, other = (first, last) if first["index"] == 0 else (last, first)
            text = (
                f"The stock size index in {empty['year']} is zero, with an upper confidence limit of "
                f"{percent(empty['upper'] / other['index'])} of that in {other['year']}."
            )
        else:
            text = (
                f"The stock size index in {years[1]} is {percent(last['index'] / first['index'])} of that in "
                f"{years[0]}, against {percent(now / before)} for nominal CPUE (total catch over total effort)."
            )
        return f"{text} The standard years are {spans(self.standard_years)}.{qualification(self.review, years)}"


def area_weighted_cpue(cpue: Sequence[float] | np.ndarray, area: Sequence[float] | np.ndarray) -> np.ndarray:
    """The mean of the regions' CPUE weighted by their areas, along the last axis. Regions with NaN are left out."""
    weights = np.where(np.isnan(cpue), 0, area)
    return np.nansum(np.multiply(cpue, weights), axis=-1) / np.where(weights.any(axis=-1), weights.sum(axis=-1), np.nan)


def _standard_years(years: pd.Index, biomass: np.ndarray, given: Sequence[int] | None, min_years: int) -> np.ndarray:
    """Which years give the shares. One without a catch has no shares to give."""
    caught = np.nansum(biomass, axis=(1, 2)) > 0
    if given:
        if absent := set(given) - set(years):
            raise InputError(f"The standard years {spans(absent)} have no fishing. The data cover {spans(years)}.")
        standard = years.isin(given) & caught
    else:
        strata = (~np.isnan(biomass)).sum(axis=(1, 2)) * caught
        enough = min(GOOD_COVERAGE * strata.max(), np.sort(strata)[-min(min_years, len(strata))])
        standard = (strata >= enough) & caught
    if standard.sum() < min_years:
        raise InputError(
            f"There are {standard.sum()} standard years with a catch, and `min_standard_years` is {min_years}. "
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
    frame: Any = None,
    areas: Any = None,
    standard_years: Sequence[int] | None = None,
    min_standard_years: int = 3,
    *,
    estimator: Estimator = "weighted",
    power: FishingPower | None = None,
    case: int = 2,
    bootstrap: int = 500,
    seed: int = 1,
    **keys: Any,
) -> StockSizeIndex:
    """Wetherall's index of the whole stock, from a fleet that fishes only part of its range.

    The result has `.index` by year, each stratum's `.shares`, and the index under other `.assumptions`.

    Parameters
    ----------
    frame : records, a DataFrame or a file, with columns year, zone, catch, effort and optionally season and gear.
        The standard errors allow for records that are correlated within any trip or vessel.
    areas : a table of zone and area. Or give `cell_size` in degrees, and columns lat and lon.
    standard_years : the years from which each stratum's share of the stock is estimated. By default they are the years
        in which most strata were fished.
    min_standard_years : the number of standard years in which a stratum must have been fished.
    estimator : with B a stratum's CPUE times area and p its share, "weighted" is sum(B) / sum(p). "mean" is the plain
        mean of B / p, with Wetherall's variance (equations 4 and 5), and "pooled" is catch over effective intensity.
    power : the gears' powers, which convert each record's effort, and whose uncertainty the index includes. Or give
        `standard_gear`, and any `paired` fishing, to have them estimated. Gears that clearly differ in the strata that
        they share are converted in any case, unless `standard_gear` is "none".
    case : 2 is Honma's method. 1 takes each year's own shares, needs complete coverage, and has no variance.
    bootstrap : the number of replicates for the confidence intervals; 0 takes the shares as known.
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
    """The records, and each zone's area. Rows without effort are kept, as they may mark suppressed cells."""
    keys = call.settings
    if keys.has("areas") == bool(keys.cell_size):
        raise InputError(
            "Give either `areas`, a table of zone and area, or `cell_size` in degrees with columns lat and lon."
        )
    position = [Column("lat", "degrees", aliases=("y",)), Column("lon", "degrees", aliases=("x",))]
    optional = [Column("season", "label", "optional"), Column("gear", "label", "optional", gaps=True)]
    optional += [Column("vessel", "label", "extra"), Column("trip", "key", "extra")]
    records = call.select(YEAR, CATCH, EFFORT, *(position if keys.cell_size else [Column("zone", "label")]), *optional)
    if keys.cell_size:
        tables.require(records.frame, ["lat", "lon", "effort"])
        records.frame["zone"], areas = geometry.cell_zones(records.frame, keys.cell_size)
        areas = areas[areas["zone"].isin(records.frame["zone"][records.frame["effort"] > 0])]
    else:
        areas = call.table("areas", [Column("zone", "label"), Column("area", gaps=True, aliases=("size",))]).frame
    return records, tables.sizes(areas, "zone", "area", "areas")


def _powers(call: Call[WithPowers], frame: pd.DataFrame) -> FishingPower | None:
    """The fishing powers, from paired fishing if there is any, and otherwise from the gears that share a stratum."""
    keys = call.settings
    if keys.power is not None or keys.standard_gear == "none":
        return keys.power
    if not keys.has("paired"):
        if "gear" not in frame:
            return None
        fished = frame[frame["effort"] > 0]
        if keys.standard_gear:
            return fishing_power(fished, keys.standard_gear, [n for n in checks.STRATUM if n in frame], quiet=True)
        power = checks.powers_in_shared_strata(fished) if fished["gear"].notna().all() else None
        return power if power is not None and power.clearly_differ else None
    if not keys.standard_gear:
        raise InputError("`paired` needs `standard_gear`, the gear in whose units effort is counted.")
    if "gear" not in frame:
        raise InputError("`paired` is given, but the records have no gear to convert. Name `gear` under `columns`.")
    pairs = call.table("paired", [Column("pair", "label"), Column("gear", "label"), CATCH, EFFORT])
    refuse_mixed_species(
        pairs, "Pick the stock's with `target`, or with `paired_where` if the records have no species."
    )
    return fishing_power(
        pairs.usable(pairs.frame, ["pair", "gear"], ["catch", "effort"], ["effort"]), keys.standard_gear, quiet=True
    )


def _stock_size_index(call: Call[WithPowers]) -> StockSizeIndex:
    keys, (records, area) = call.settings, sets_and_areas(call)
    case, min_years = keys.case, keys.min_standard_years
    frame, power = records.frame, _powers(call, records.frame)
    seasonal = "season" in frame
    groups = ["year", "zone", *(["season"] if seasonal else []), *([] if power is None else ["gear"])]
    used = records.usable(frame, groups, ["catch", "effort"], ["effort"])
    if power is not None:
        used = used.assign(effort=power.effective_effort(used))
    (year, years), zone = labels.encode(used["year"]), tables.place(used["zone"], area.index, "areas table")
    season, seasons = labels.encode(used["season"]) if seasonal else (0 * year, pd.Index(["all"]))
    shape = (len(years), len(area), len(seasons))
    n_cells = int(np.prod(shape))
    limits.at_most(shape[0], limits.YEARS, "years", "Check the column given as year.")
    limits.at_most(shape[1] * shape[2], limits.STRATA, "strata (zones x seasons)", "Use larger zones or seasons.")
    limits.at_most(keys.bootstrap * n_cells, limits.SIMULATED_VALUES, "bootstrap draws", "Lower `bootstrap`.")
    cell = np.ravel_multi_index((year, zone, season), shape)

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, n_cells).reshape(shape)

    catch, effort = summed(used["catch"].to_numpy()), summed(used["effort"].to_numpy())
    fished = effort > 0
    effort, size = np.where(fished, effort, np.nan), area.to_numpy()[:, None]
    biomass = catch * size / effort

    if case == 1 and not fished.all():
        raise InputError(
            f"Case 1 needs every stratum fished in every year, but {spans(years[~fished.all(axis=(1, 2))])} has "
            "gaps. Use `case: 2`."
        )
    if case == 1:
        standard, p = np.ones(len(years), bool), estimators.yearly_shares(biomass)
        p = np.where(np.isnan(p), nanmean(p, 0), p)  # A year without a catch takes the other years' shares.
    else:
        standard = _standard_years(years, biomass, keys.standard_years, min_years)
        p = estimators.honma_shares(biomass, standard, min_years)
    estimates, counted = biomass / np.where(p > 0, p, np.nan), fished & ~np.isnan(p)
    if not counted.any():
        raise InputError(
            "No stratum has a catch in enough standard years. Choose other years, or lower `min_standard_years`."
        )

    def index_of(biomass: np.ndarray, effort: np.ndarray = effort) -> np.ndarray:
        if case == 1:
            return estimators.region_total(biomass)
        shares = np.where(np.isnan(p), np.nan, estimators.honma_shares(biomass, standard, min_years))
        return weighted_mean(biomass / shares, stratum_weights(keys.estimator, shares, effort / size))

    def index_with(efforts: np.ndarray) -> np.ndarray:
        trial = np.where(fished, summed(efforts), np.nan)
        return index_of(catch * size / trial, trial)

    index, m = index_of(biomass), counted.sum(axis=(1, 2))
    weights = stratum_weights(keys.estimator if case == 2 else "weighted", p, effort / size)
    arrays = checks.Strata(area, catch, effort, p, estimates, weights, counted, standard)
    # The records of the strata that enter the index. An exposure is the catch to expect if the index were one.
    entered = used.assign(cell=cell, exposure=used["effort"] * np.broadcast_to(p / size, shape).ravel()[cell])
    entered = entered[counted.ravel()[cell]]
    covariance, df = np.diag(np.full(len(years), np.nan)), np.full(len(years), np.nan)
    if case == 2:
        parts = [_strata_errors(keys, arrays, index, index_of), *_cluster_errors(arrays, index, entered, frame)]
        if power is not None:
            parts.append(variance.of_gears(index, index_with, used, power))
        covariance, df = variance.combined(parts)
    table = _yearly_table(years, index, arrays, np.sqrt(np.diag(covariance)), df, keys.estimator)
    table = with_zero_limits(table, "index", entered)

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
        log_index = LogIndex(years.to_numpy(), np.log(index), np.nan_to_num(covariance), m < m.max() / 4)
    review = [
        *checks.review(table, arrays, blank, log_index, keys),
        *records.checks,
        *checks.of_records(used, frame, entered, log_index),
    ]
    if power is None:
        review += checks.gears(used.join(frame.filter(["gear"])), log_index, index_with)
    else:
        review += power.review
        if keys.power is None and not keys.standard_gear:
            review.append(checks.converted(power))
    shares = pd.DataFrame(
        {
            "p": (p if case == 2 else nanmean(p, 0)).ravel(),
            "standard_years_fished": fished[standard].sum(axis=0).ravel(),
        },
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
        sets=used[["year"]].assign(zone=area.index[zone], season=seasons[season])[counted.ravel()[cell]],
        gears=power,
        log_index=log_index,
        call=call,
    )


def _strata_errors(
    keys: WithPowers, strata: checks.Strata, index: np.ndarray, index_of: Callable[[np.ndarray], np.ndarray]
) -> variance.Component:
    """The covariance that comes from variation among strata, and with a bootstrap from the estimated shares too."""
    level, size = np.where(index > 0, index, np.nan), strata.area.to_numpy()[:, None]
    if keys.estimator == "mean" and not keys.bootstrap:
        return variance.Component(
            np.diag(_equation_5(strata) / level**2), np.maximum(strata.counted.sum(axis=(1, 2)) - 1, 1)
        )
    fitted = level[:, None, None] * strata.p
    residuals, expected = strata.estimates / level[:, None, None] - 1, fitted * strata.effort / size
    sizes = [strata.effort, strata.p, expected]
    variances, df = variance.stratum_variances(residuals, strata.weights, sizes, strata.standard)
    if keys.bootstrap:
        biomass = strata.catch * size / strata.effort
        return variance.Component(
            variance.bootstrap(biomass, fitted, variances, index_of, keys.bootstrap, keys.seed), df
        )
    squared_cv = weighted_mean(variances, strata.weights**2)
    return variance.Component(np.diag(np.where(squared_cv > 0, squared_cv, np.nan)), df)


def _cluster_errors(
    strata: checks.Strata, index: np.ndarray, entered: pd.DataFrame, frame: pd.DataFrame
) -> list[variance.Component]:
    """The covariance from records that are correlated within trips or within vessels, whichever is larger."""
    year, stratum = np.divmod(entered["cell"].to_numpy(), strata.effort[0].size)
    level = np.where(index > 0, index, np.nan)[year]
    records = pd.DataFrame({"year": year, "stratum": stratum}, entered.index).assign(
        weight=entered["effort"] * (strata.weights / strata.effort).ravel()[entered["cell"]],
        residual=entered["catch"] / (level * entered["exposure"]) - 1,
    )[level > 0]
    found = [
        variance.of_clusters(records, frame[role][records.index], len(index)) for role in CLUSTERS if role in frame
    ]
    return sorted(found, key=lambda part: np.trace(part.covariance))[-1:]


def _equation_5(strata: checks.Strata) -> np.ndarray:
    """Wetherall's variance. If there is only one standard year, it is blank in that year, which fits its own shares
    exactly."""
    return np.where(strata.standard & (strata.standard.sum() == 1), np.nan, estimators.equation_5(strata.estimates))


def _yearly_table(
    years: pd.Index, index: np.ndarray, strata: checks.Strata, se_log: np.ndarray, df: np.ndarray, estimator: Estimator
) -> pd.DataFrame:
    """index.csv, without its flags. `variance` is Wetherall's for his mean, and otherwise follows from `se_log`."""
    level, intensity = np.where(index > 0, index, np.nan), strata.effort / strata.area.to_numpy()[:, None]
    is_wetherall = estimator == "mean" and np.isfinite(se_log).any()
    variances = np.where(index > 0, _equation_5(strata), np.nan) if is_wetherall else (level * se_log) ** 2
    m = strata.counted.sum(axis=(1, 2))
    effective = np.where(m, np.nansum(intensity * strata.p, axis=(1, 2)), np.nan)
    margin = np.exp(special.stdtrit(df, 0.975) * se_log)
    return pd.DataFrame({"year": years, "index": index, "variance": variances}).assign(
        cv=np.sqrt(variances) / level,
        index_pooled=(strata.catch * strata.counted).sum(axis=(1, 2)) / effective,
        effective_intensity=effective,
        concentration=len(strata.area) * effective / np.nansum(strata.counted * intensity, axis=(1, 2)),
        n_strata=m,
        se_log=se_log,
        lower=index / margin,
        upper=index * margin,
        weight=1 / np.where(variances > 0, variances, np.nan),
        standard=strata.standard,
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
