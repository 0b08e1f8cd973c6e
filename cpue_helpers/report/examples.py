"""The example tables in data/. `python -m cpue_helpers.report.examples FOLDER [SEED]` writes them."""

import sys
import warnings
from pathlib import Path

import pandas as pd

from cpue_helpers.core.errors import CpueWarning
from cpue_helpers.methods.stock_size.gears import fishing_power
from cpue_helpers.methods.stock_size.index import stock_size_index
from cpue_helpers.methods.structural.regression import structural_regression
from cpue_helpers.methods.survey.index import survey_index
from cpue_helpers.simulate import cohorts, fishery, stock
from cpue_helpers.simulate.tuning import tuning

SEED = 1


def tables(seed: int = SEED) -> dict[str, pd.DataFrame]:
    """Each example by its name. The last three are results, which let notebooks 04 and 08 run alone."""
    logbook, abundance = fishery.logbook(seed)
    hauls, strata, biomass = stock.survey(seed)
    sets, zones, longline_index = fishery.longline(seed)
    series, betas = tuning(seed)
    survey, fleet = cohorts.aged_survey(seed), cohorts.aged_fleet(seed)
    with warnings.catch_warnings(action="ignore", category=CpueWarning):
        power = fishing_power(sets, "J hook", ["year", "zone", "season"])
        results = {
            "estimates": structural_regression(series).estimates,
            "index": stock_size_index(sets, zones, power=power, seed=seed, estimator="mean").index[
                ["year", "index", "se_log"]
            ],
            "survey_index": survey_index(hauls, strata).index[["year", "total", "se_log"]],
        }
    found = {
        "logbook": logbook.drop(columns=["year", "month"]),
        "areas": stock.AREAS[["area", "size"]],
        "survey": hauls,
        "strata": strata,
        "longline": sets,
        "zones": zones,
        "pairs": fishery.paired_fishing(seed),
        "species": fishery.species_catches(seed),
        "tuning": series,
        "indices": stock.indices(seed),
        "truth": pd.DataFrame(
            {"abundance": abundance, "biomass": biomass, "longline_index": longline_index}
        ).reset_index(),
        "true_betas": betas,
        **{f"aged_survey_{name}": getattr(survey, name) for name in ("hauls", "lengths", "ages", "truth")},
        **{f"aged_fleet_{name}": getattr(fleet, name) for name in ("hauls", "lengths", "ages")},
    }
    return {f"simulated_{name}": table for name, table in (found | results).items()}


def as_csv(table: pd.DataFrame) -> str:
    """With seven significant digits, so that the text is the same on any machine."""
    return table.to_csv(index=False, float_format="%.7g", lineterminator="\n")


if __name__ == "__main__":
    for name, table in tables(*map(int, sys.argv[2:])).items():
        (Path(sys.argv[1]) / f"{name}.csv").write_text(as_csv(table), encoding="utf-8", newline="\n")
