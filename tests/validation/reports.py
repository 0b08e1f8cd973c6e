"""Simulated inputs after public reports of faults in other people's data, for docs/validation.md.

Each gives a result, and a pattern that one of its flags must match to have named the cause.
Usage: python tests/validation/reports.py
"""

import re

import numpy as np
import pandas as pd

import cpue_helpers as cpue

STRATA = pd.DataFrame({"stratum": list("ABCD"), "area": [1200, 800, 2000, 1500]})


def survey(rng, n=60):
    """Ten years of a steady stock. `late` runs from zero to one."""
    year, at = np.divmod(np.arange(10 * n), n)
    effort = rng.normal(0.04, 0.004, len(year)).round(4)
    catch = effort * np.array([700, 1100, 500, 900])[at % 4] * rng.gamma(1.5, 1 / 1.5, len(year))
    columns = {"year": 2011 + year, "stratum": STRATA["stratum"].to_numpy()[at % 4], "station": at + 1}
    return pd.DataFrame(
        columns | {"effort": effort, "catch": (catch * (rng.random(len(year)) > 0.1)).round(2)}
    ), year / 9


def index(hauls, **keys):
    return cpue.survey_index(hauls, STRATA, quiet=True, **keys)


def some_per_hour(rng):
    """ices-tools-prod/icesDatras 46: hauls of DataType C are raised to an hour, and the others are not."""
    hauls, late = survey(rng)
    raised = rng.random(len(hauls)) < 0.7 - 0.6 * late
    return index(hauls.assign(DataType=np.where(raised, "C", "R"), catch=hauls["catch"] * (1 + raised))), "DataType"


def false_zeros(rng):
    """DFO-NOAA-Pacific/surveyjoin 60: the count is zero where fish were weighed but not counted."""
    hauls, late = survey(rng)
    counted = rng.random(len(hauls)) > 0.45 * (1 - late)
    return index(hauls.assign(weight=hauls["catch"], catch=np.ceil(hauls["catch"] * 2) * counted)), "weight"


def no_area_swept(rng):
    """fishglob/FishGlob_data 21: the area swept is zero in some hauls with a catch, here the largest of one year."""
    hauls, _ = survey(rng)
    lost = (hauls["year"] == 2019) & (hauls["catch"] > hauls["catch"].quantile(0.75))
    return index(hauls.assign(effort=hauls["effort"].mask(lost, 0))), "left out"


def gear_replaced(rng):
    """fishglob/FishGlob_data 6: a new ship and gear from one year to the next, with no calibration in the data."""
    hauls, late = survey(rng)
    return index(
        hauls.assign(gear=np.where(late > 0.5, "GOV 36", "GOV 19"), catch=hauls["catch"] * (1 + 0.8 * (late > 0.5)))
    ), "gear"


def sixty_times(rng):
    """fishglob/FishGlob_data 22: one of the surveys in a compilation is 60 times too large."""
    hauls, _ = survey(rng)
    source = rng.choice(["IBTS", "BITS", "NorBTS"], len(hauls))
    hauls = hauls.assign(survey=source, catch=hauls["catch"] * np.where(source == "NorBTS", 60, 1))
    return cpue.standardize(hauls, ["factor(stratum)"], "delta-gamma", quiet=True), "unit"


def minutes_past_midnight(rng):
    """fishglob/FishGlob_data 64: durations in minutes, from clock times, are negative for tows across midnight."""
    hauls, _ = survey(rng)
    minutes, start = (hauls["effort"] * 750).round(), rng.integers(0, 1440, len(hauls))
    end = (start + minutes) % 1440
    clocks = {
        name: [f"{each // 60:02.0f}:{each % 60:02.0f}" for each in times]
        for name, times in (("shot", start), ("hauled", end))
    }
    hauls = hauls.assign(
        **clocks, effort=end - start, catch=hauls["catch"] * np.where((start < 240) | (start > 1200), 3, 1)
    )
    return cpue.ratio_estimators(hauls, by="year", quiet=True), "midnight"


def last_year_unconverted(rng):
    """pinskylab/OceanAdapt 146: a new ship's catches were not converted, here in the last year alone."""
    hauls, late = survey(rng)
    return index(
        hauls.assign(ship=np.where(late == 1, "HB", "AL"), catch=hauls["catch"] * (1 + 1.2 * (late == 1)))
    ), "ship"


def weight_by_sex_on_length_rows(rng):
    """The script under the same report: each sex's biomass stands on all its length rows, and stations are the ids."""
    hauls, late = survey(rng)
    share = rng.uniform(0.3, 0.7, len(hauls))
    sexes = pd.concat(
        [hauls.assign(catchsex=i, catch=(hauls["catch"] * own).round(2)) for i, own in ((1, share), (2, 1 - share))]
    )
    sexes = sexes.reset_index(drop=True)
    rows = sexes.loc[sexes.index.repeat(1 + rng.poisson(np.tile(1 + 3 * late, 2)) * (sexes["catch"] > 0))]
    rows = rows.assign(length=20 + rows.groupby(level=0).cumcount()).reset_index(drop=True)
    return index(rows, columns={"haul": "station"}), "repeat the same"


def pair_trawlers(rng):
    """nielshintzen/vmstools 36, which only names the matter: here both vessels of a pair log the one net's catch."""
    hauls, late = survey(rng)
    hauls = hauls.drop(columns="station").assign(
        vessel=rng.integers(0, 6, len(hauls)) * 2, depth=rng.integers(40, 200, len(hauls))
    )
    paired = rng.random(len(hauls)) < 0.6 * late
    hauls["catch"] *= 1 + paired
    both = pd.concat([hauls, hauls[paired].assign(vessel=hauls["vessel"] + 1)], ignore_index=True)
    return cpue.ratio_estimators(both, by="year", quiet=True), "repeat"


def converted_but_for_the_effort(rng):
    """fishglob/FishGlob_data 55: catches are converted to the old 30-minute tow, while the duration is the new 20."""
    hauls, late = survey(rng)
    hauls = hauls.assign(effort=(rng.normal(30, 1, len(hauls)) - 10 * (late > 0.6)).round())
    return cpue.standardize(hauls, ["factor(stratum)"], "delta-gamma", quiet=True), "effort"


REPORTS = [
    some_per_hour,
    false_zeros,
    no_area_swept,
    gear_replaced,
    sixty_times,
    minutes_past_midnight,
    last_year_unconverted,
    weight_by_sex_on_length_rows,
    pair_trawlers,
    converted_but_for_the_effort,
]


def is_named(report, seed=1):
    result, cause = report(np.random.default_rng(seed))
    return any(re.search(cause, flag.evidence) for flag in result.flags)


if __name__ == "__main__":
    for report in REPORTS:
        print(report.__name__, sum(is_named(report, seed) for seed in range(1, 11)), "of 10", flush=True)
