"""A result's index as series for assessments: its values, errors, times and unit, and the notes that go with them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core.check_titles import titles
from cpue_helpers.core.errors import spans
from cpue_helpers.core.exhibits import File, Shown, Table
from cpue_helpers.core.times import seasons_in_year
from cpue_helpers.data.privacy import Disclosure

from . import export_files, timing
from .export_files import Exported, Row
from .result import Result
from .seasons import time_column
from .settings import Exports

# A section's series, from which a report makes its own files. Regions take the place of the index that they sum to.
SAVED, SAVED_REGIONS = "exports/series.json", "exports/regions/series.json"


def prepared(index: pd.DataFrame, options: Exports) -> pd.DataFrame:
    """The rows that a lognormal likelihood can take, with the chosen errors as `se_log`.

    A year without a catch that has limits gets the index at which its records would all be empty half the time, and an
    error that reaches the upper limit.
    """
    if options.errors == "robust" and "se_log_robust" in index:
        index = index.assign(se_log=index["se_log_robust"])
    if "upper_50" in index:
        is_empty = (index["index"] == 0) & (index["upper_50"] > 0)
        error = np.log(index["upper"] / index["upper_50"]) / special.ndtri(0.975)
        index = index.assign(
            index=index["index"].mask(is_empty, index["upper_50"]), se_log=index["se_log"].mask(is_empty, error)
        )
    index = index[(index["index"] > 0) & (index["se_log"] > 0) & np.isfinite(index["index"] * index["se_log"])]
    if options.mean_cv:
        return index.assign(se_log=index["se_log"] * options.mean_cv / index["se_log"].mean())
    return index.assign(se_log=np.hypot(index["se_log"], options.extra_cv))


def _rows(table: pd.DataFrame, month: float, scale: float) -> list[Row]:
    """A quarter or month is placed at its own middle."""
    months = pd.Series(month, table.index)
    if "season" in table and len(table):
        months = 1 + 12 * (table["season"] - 0.5) / seasons_in_year(table["time"].iloc[0])
    flags = table["flag"].fillna("") if "flag" in table else [""] * len(table)
    columns = table["year"].astype(int), months, table["index"] * scale, table["se_log"], flags
    return [Row(*values) for values in zip(*columns)]


def _gaps(index: pd.DataFrame, written: pd.DataFrame) -> list[str]:
    """What a reader must know about the years without a value of their own."""
    is_written, notes = index.index.isin(written.index), []
    if len(empty := index[is_written & (index["index"] == 0)]):
        notes.append(
            f"Nothing was caught in {spans(time_column(empty), 999)}. Assessment models need a positive value, so the "
            "files have the index at which that would happen half the time, with a standard error that reaches its "
            "upper confidence limit."
        )
    if not is_written.all():
        notes.append(
            f"The files leave out {spans(time_column(index[~is_written]), 999)}, for lack of a positive value or of a "
            "standard error."
        )
    return notes


def withheld_note(rows: pd.DataFrame) -> str:
    return (
        f"The values of {spans(time_column(rows), 999)} are withheld, to protect single vessels." if len(rows) else ""
    )


def _errors_in_words(options: Exports) -> str:
    if options.mean_cv:
        return f"Standard errors are on the log scale, scaled to a mean of {options.mean_cv:g}."
    if options.extra_cv:
        return f"Standard errors are on the log scale, with {options.extra_cv:g} added in quadrature."
    return (
        "Standard errors are on the log scale, and from sampling alone: an assessment should add variance for yearly "
        "changes in catchability."
    )


def _scale_and_unit(result: Result, options: Exports) -> tuple[float, str]:
    """What turns the index into the values that were asked for, and their unit."""
    units, whole = result.table_units.get("index", {}), result.yearly
    if options.value == "estimate" and "estimate" in whole:
        return float((whole["estimate"] / whole["index"]).median()), units["estimate"]
    return 1.0, units.get("index") or units.get("total", "relative")


def timed(result: Result, is_seasonal: bool = False) -> timing.Timing:
    """The time of year of a result's exported values."""
    records = result.used.get("data") if result.has_records else None
    when = result.once("timing", lambda: timing.of_records(records, is_seasonal))
    month = result.settings.exports.month
    return when._replace(month=month, source="as `exports: {month}` asks") if month else when


def notes_on(result: Result, when: timing.Timing, is_seasonal: bool = False) -> list[str]:
    """What to say of the timing and the errors of its exports."""
    text = f"It is timed at month {when.month:g} ({when.source}), where 1 is the start of the year."
    if is_seasonal:
        text = "Each season is timed at its middle."
    return [text, when.calendar_note, _errors_in_words(result.settings.exports)]


def series_of(
    result: Result,
    disclosure: Disclosure,
    index: pd.DataFrame,
    annual: pd.DataFrame | None = None,
    notes: Sequence[str] = (),
) -> Exported:
    """The exported series of a table with year, index and se_log. JABBA gets any `annual` form."""
    options, is_seasonal = result.settings.exports, "season" in index
    if options.value == "estimate" and "estimate_se_log" in index and options.errors == "robust":
        index = index.assign(se_log_robust=index["estimate_se_log"])
    when = timed(result, is_seasonal)
    written, (scale, unit) = prepared(index, options), _scale_and_unit(result, options)
    yearly = written if not is_seasonal else written[:0] if annual is None else prepared(annual, options)
    said = [*notes, *_gaps(index, written), *notes_on(result, when, is_seasonal)]
    if unit.casefold() == "kg":
        said.append("Stock Synthesis counts biomass in tonnes, so a catchability of one is a q of 1,000 here.")
    flagged = index[index["flag"].fillna("") != ""].groupby("flag", sort=False) if "flag" in index else ()
    flags = [f"{spans(time_column(rows), 999)}: {titles(flag)}" for flag, rows in flagged]
    return Exported(
        name=disclosure.mask.given_names([options.name or ""], ())[0],
        rows=_rows(written, when.month, scale),
        yearly=_rows(yearly, when.month, scale),
        unit=unit,
        fleet=options.fleet,
        comparable=options.value == "estimate",
        year_start=when.year_start,
        catch_years=[int(year) for year in options.catch_years],
        simulated=result.simulated,
        notes=[text for text in said if text],
        flags=flags + [disclosure.check(flag).message for flag in result.flags] if flags else [],
    )


def _files(folder: str, series: Sequence[Exported], is_alone: bool) -> list[File]:
    found = export_files.files(series, is_alone=is_alone)
    return [File(f"{folder}/{name}", content) for name, content in found.items()]


def of_regions(result: Result, disclosure: Disclosure, table: pd.DataFrame, folders: Sequence[str]) -> Shown:
    """All the regions in one set of files, as fleets in order; and each in one of the `folders` by itself."""
    found = []
    for name, rows in table.groupby("region", sort=False):
        is_unfished = rows["n"] == 0 if "n" in rows else pd.Series(False, rows.index)
        is_withheld, notes = rows["index"].isna() & ~is_unfished, []
        if is_unfished.any():
            notes.append(
                f"Nobody fished there in {spans(time_column(rows[is_unfished]), 999)}, so the files have no value then."
            )
        notes.append(withheld_note(rows[is_withheld]))
        series = series_of(result, disclosure, rows[~is_unfished & ~is_withheld], None, notes)
        unit = series.unit if series.comparable else result.table_units["regions"]["index"]
        found.append(replace(series, region=name, unit=unit))
    yield File(SAVED_REGIONS, export_files.saved(found))
    found = [replace(each, fleet=(each.fleet or 1) + i) for i, each in enumerate(found)]
    yield from _files("exports/regions", found, False)
    for each, folder in zip(found, folders):
        yield from _files(f"exports/regions/{folder}", [replace(each, name=each.name or "index")], True)


def exhibits(
    result: Result, disclosure: Disclosure, index: pd.DataFrame, annual: pd.DataFrame | None = None, note: str = ""
) -> Shown:
    """Each export, and what to tell the reader. A `note` on the values is written beside them."""
    series = series_of(result, disclosure, index, annual, [note])
    if not series.rows:
        yield f"No year has both a positive index and a standard error, so there is nothing to export. {note}".strip()
        return
    remarks = [
        "Once published, the folder `exports` holds `ss3_index.txt` for Stock Synthesis, `jabba_cpue.csv` and "
        f"`jabba_se.csv` for JABBA, and `spict.csv` for SPiCT. Unit: {series.unit}. JABBA's copy is "
        "scaled to a mean of one.",
        *series.notes,
    ]
    if "se_log_robust" in index and not np.allclose(index["se_log_robust"], index["se_log"], equal_nan=True):
        if result.settings.exports.errors == "robust":
            remarks.append("The files have the robust standard errors, as the confidence intervals do.")
        else:
            remarks.append(
                "As `exports: {errors: model}` asks, the files have the model's standard errors, and not the "
                "robust ones."
            )
    if "season" in index:
        for_jabba = (
            "gets each year's geometric mean"
            if series.yearly
            else "gets no files, as the years have too few seasons in common"
        )
        remarks.append(
            f"JABBA has no seasons, and {for_jabba}. The other models will take seasonal changes in catchability for "
            "changes in abundance, unless each season is made a fleet of its own."
        )
    remarks += export_files.trimmed([replace(series, name="the index")]) if series.yearly else []
    if series.flags:
        remarks.append("The index is flagged, which `FLAGS.txt` explains: keep it with these files.")
    yield File(SAVED, export_files.saved([series]))
    yield from _files("exports", [replace(series, fleet=series.fleet or 1)], True)
    yield " ".join(remarks)
    if result.trend:
        yield Table("trend", result.trend.table)
        if advice := result.trend.cv_sentence:
            yield f"{advice} (Francis 2011)."
