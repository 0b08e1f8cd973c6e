"""Naive and sensible models of the public data sets, for docs/validation.md: how many flags, and do their fixes hold?

Usage: python tests/validation/real_runs.py [NAME ...], with the data in CPUE_DATA_DIR or the download cache.
"""

import json
import sys
import time

import pandas as pd

import cpue_helpers as cpue
from cpue_helpers.core.checks import said_once, table

TRAWL = {"date": "date", "effort": "eff", "vessel": "cfv", "depth": "fdep", "lon": "X", "lat": "Y"}
TOWS = ["cyclic(month)", "s(depth)", "s(lon, lat)", "re(vessel)"]


def trawl(species):
    return {"data": "bc_trawl", "columns": TRAWL | {"catch": species}}


def longline(species):
    return {
        "data": "dfo_longline_catch",
        "columns": {
            "haul": ["Trip identifier", "Set number"],
            "species": "English common name",
            "catch": "Catch count",
        },
        "target": species,
        "hauls": "dfo_longline_sets",
        "hauls_columns": {
            "year": "Survey Year",
            "effort": "Hook count",
            "depth": "Bottom depth",
            "area": "PFMA",
            "lon": "Start longitude",
            "lat": "Start latitude",
        },
    }


def tuna(species, fleet):
    columns = {"year": "yy", "catch": species, "effort": "hhooks", "lat": "lat_short", "lon": "lon_short"}
    where = {"flag_id": fleet, "year": "1995-2019"}
    return {"data": "wcpfc_longline", "columns": columns, "where": where}


LINGCOD = {
    "data": "nwfsc_lingcod",
    "columns": {"catch": "total_catch_wt_kg", "effort": "Area_swept_ha", "depth": "Depth_m"}
    | {"lon": "Longitude_dd", "lat": "Latitude_dd"},
    "read": {"date_origin": "r"},
    "where": {"Latitude_dd": {"min": 40.166667}, "Depth_m": {"min": 55, "max": 400}},
}
PCOD = {"data": "pcod", "columns": {"catch": "density", "effort": None}}

# The records, the terms, the family, and any other keys.
RUNS = {
    "perch, year alone": (trawl("POP"), [], "delta-lognormal", {}),
    "perch, factors": (trawl("POP"), ["factor(month)", "log(depth)", "factor(vessel)"], "delta-gamma", {}),
    "perch, tweedie": (trawl("POP"), ["s(depth)", "re(vessel)"], "tweedie", {}),
    "perch, smooths": (trawl("POP"), TOWS, "delta-lognormal", {}),
    "perch, field": (trawl("POP"), [*TOWS[:2], "re(vessel)", "field(lon, lat)"], "delta-gamma", {"knots": 100}),
    "thornyhead, year alone": (trawl("LST"), [], "tweedie", {}),
    "thornyhead, smooths": (trawl("LST"), TOWS, "delta-gamma", {}),
    "longline cod, year alone": (longline("Pacific cod"), [], "negative-binomial", {}),
    "longline yelloweye, poisson": (longline("Yelloweye rockfish"), [], "poisson", {}),
    "longline yelloweye": (longline("Yelloweye rockfish"), ["s(depth)", "s(lon, lat)"], "negative-binomial", {}),
    "longline quillback": (longline("Quillback rockfish"), ["s(depth)", "factor(area)"], "negative-binomial", {}),
    "longline dogfish": (longline("North Pacific spiny dogfish"), ["s(depth)", "s(lon, lat)"], "negative-binomial", {}),
    "lingcod, year alone": (LINGCOD, [], "delta-lognormal", {}),
    "lingcod, smooths": (LINGCOD, ["s(depth)", "s(lat)", "factor(Pass)"], "delta-gamma", {}),
    "lingcod, field": (
        LINGCOD,
        ["s(depth)", "factor(Pass)", "field(lon, lat, time=ar1)"],
        "delta-lognormal",
        {"knots": 120},
    ),
    "pcod, year alone": (PCOD, [], "delta-gamma", {}),
    "pcod, smooths": (PCOD, ["s(depth)", "s(X, Y)"], "tweedie", {"grid": "qcs_grid"}),
    "pcod, field": (PCOD, ["s(depth)", "field(X, Y)"], "tweedie", {"grid": "qcs_grid"}),
    "yellowfin, year alone": (tuna("yft_n", "JP"), [], "delta-lognormal", {}),
    "yellowfin, smooths": (tuna("yft_n", "JP"), ["s(lon, lat)"], "tweedie", {}),
    "bigeye, cells": (tuna("bet_n", "JP"), ["factor(cwp_grid)"], "negative-binomial", {}),
    "bigeye, field": (tuna("bet_n", "KR"), ["field(lon, lat, time=ar1)"], "negative-binomial", {"knots": 80}),
}


def records(keys):
    return cpue.read_table(keys["data"], **{key: value for key, value in keys.items() if key != "data"})


def fitted(name):
    reading, terms, family, keys = RUNS[name]
    return cpue.standardize(records(reading), terms, family, quiet=True, **keys)


def ends(result):
    index = result.index["index"][result.index["index"] > 0]
    return index.iloc[-1] / index.iloc[0]


def fixable(result):
    """Its flags that have a fix, as a user would read them from checks.csv."""
    return table(result.review).query("outcome == 'flagged' and fix != ''").to_dict("records")


def broken_claims(result):
    """What is untrue of a result's flags; and the refit of the first."""
    broken, refits = [], []
    for flag in fixable(result):
        refits.append(refit := result.update(**json.loads(flag["fix"]), quiet=True))
        if flag["check"] in [each.name for each in refit.flags]:
            broken.append(f"{flag['check']} stays")
        if abs(ends(refit) / ends(result) - 1 - flag["change"]) > 1e-6:
            broken.append(f"{flag['check']} has another size")
    return broken, refits[0] if refits else None


def followed(result, most=6):
    """The rounds of applying the first flag's fix until none has one, the broken claims on the way, and the end."""
    rounds, broken = 0, []
    while rounds < most:
        own, refit = broken_claims(result)
        if refit is None:
            break
        result, rounds, broken = refit, rounds + 1, broken + own
    return rounds, broken, result


def main(names):
    rows = []
    for name in names or RUNS:
        start, result = time.monotonic(), fitted(name)
        seconds, (rounds, broken, end) = time.monotonic() - start, followed(result)
        rings = (said_once(result.index)[0]["flag"] != "").mean()
        rows.append(
            (name, len(result.flags), len(fixable(result)), rings, seconds, rounds, len(broken), len(end.flags))
        )
        print(
            name, [flag.name for flag in result.flags], "->", end.label, [f.name for f in end.flags], broken, flush=True
        )
    columns = ["run", "flags", "fixes", "ringed", "seconds", "rounds", "broken", "flags left"]
    found = pd.DataFrame(rows, columns=columns).set_index("run")
    print(pd.concat([found, found.agg(["sum", "median", "max"])]).round(2).to_string())


if __name__ == "__main__":
    main(sys.argv[1:])
