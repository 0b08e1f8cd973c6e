"""Naive and sensible models of the public data sets, for docs/validation.md: how many flags, and do their fixes hold?

Usage: python tests/validation/real_runs.py [-v] [NAME ...], with the data in CPUE_DATA_DIR or the download cache.
"""

import cpue_helpers as cpue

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
