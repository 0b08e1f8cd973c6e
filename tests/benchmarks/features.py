"""Every feature at an ordinary size and at ten times that, on simulated files: in Python, papermill and `cpue report`.

To time a new feature, add a line to FEATURES.
"""

import subprocess
import sys
from collections.abc import Callable
from functools import cache, partial
from time import process_time as cpu_seconds
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
import yaml
from fits import logbook
from support import COMMAND, ROOT, r
from timing import FOLDER, figure, in_seconds, longest_wait, row, timed
from validation import faults

import cpue_helpers as cpue
from cpue_helpers import simulate
from cpue_helpers.core.threads import map_parallel
from cpue_helpers.data.mix import ward

TERMS = ["factor(month)", "factor(area)", "factor(vessel)"]
SPECIES = ["swordfish", "shark", "opah", "marlin"]
ROWS = 20_000


def saved(frame, name, write=lambda frame, path: frame.to_csv(path, index=False)):
    write(frame, path := FOLDER / f"simulated_{len(frame)}_{name}")
    return str(path)


def copies(name, n, column):
    """An example table n times over, with new labels in one column and new noise in the catch or index."""
    frame = pd.read_csv(ROOT / f"data/simulated_{name}.csv")
    frame = pd.concat([frame.assign(**{column: frame[column].astype(str) + f"-{i}"}) for i in range(n)])
    for amount in frame.filter(["catch", "index", "beta"]):
        frame[amount] = (frame[amount] * np.random.default_rng(1).lognormal(0, 0.1, len(frame))).round(3)
    return saved(frame, f"{name}.csv")


# The keys of each feature, for k times the ordinary size


def plain(k, zeros=False, **keys):
    data = saved(logbook(k * ROWS, 40, zeros), f"plain_{zeros}.csv")
    return {"data": data, "terms": TERMS, "family": "delta-gamma" if zeros else "gamma"} | keys


def flagged(k):
    made = faults.fishery(1, "delta-gamma", faults.effort_power, 0.5, records=k * ROWS // faults.YEARS)
    for fault, size in ((faults.missing_term, 1.2), (faults.curve_as_slope, 0.5), (faults.missing_code, 0.15)):
        fault(made, size)
    return {"data": saved(made.frame(), "flagged.csv"), "terms": made.terms, "family": made.family}


def wide(k):
    frame, rng = logbook(n := k * ROWS, 40), np.random.default_rng(1)
    caught = (rng.gamma(0.7, 20, n) * frame["effort"] * (rng.random(n) < rng.uniform(0.02, 0.7)) for _ in range(140))
    frame = pd.concat([frame, *(each.round(1).rename(f"species{i}") for i, each in enumerate(caught))], axis=1)
    return plain(k, data=saved(frame, "wide.parquet", pd.DataFrame.to_parquet))


def wide_counts(k):
    """Counts of other species as a longline logbook has them, from one fish in 100 sets to 20 in a set."""
    frame, rng = logbook(n := k * ROWS, 40), np.random.default_rng(1)
    counts = {
        f"fish{i}": rng.poisson(rng.gamma(0.5, 2 * mean, n)) for i, mean in enumerate(np.geomspace(0.01, 20, 140))
    }
    frame = pd.concat([frame, pd.DataFrame(counts)], axis=1)
    return plain(k, data=saved(frame, "counts.parquet", pd.DataFrame.to_parquet))


def with_text(k):
    frame = logbook(k * ROWS, 40)
    ports = np.array(["Tórshavn", "Vigo", "Sète"])[frame["area"] % 3]
    return frame.assign(vessel="Sjöfågel " + frame["vessel"].astype(str), port=ports)


def messy(k):
    """With a title, semicolons, decimal commas, day-first dates, labels in mixed case, gaps and a row of totals."""
    frame, rng = with_text(k), np.random.default_rng(1)
    days = pd.Series(rng.integers(1, 29, len(frame))).astype(str)
    frame["date"] = days + "." + frame.pop("month").astype(str) + "." + frame.pop("year").astype(str)
    frame["vessel"] = frame["vessel"].mask(rng.random(len(frame)) < 0.1, frame["vessel"].str.upper() + " ")
    frame["depth"] = frame["depth"].mask(rng.random(len(frame)) < 0.02)
    text = frame.to_csv(index=False, sep=";", decimal=",", na_rep="n/a")
    text = f"Simulated logbook\n\n{text};1;;Total;1;;\n"
    return plain(k, data=saved(frame, "messy.csv", lambda _, path: path.write_text(text, "cp1252")))


def in_format(name, write):
    return lambda k: {"source": saved(with_text(k), name, write)}


def as_rda(frame, path):
    r(f'd[] <- lapply(d, as.vector); save(d, file = "{path}"); 1', d=frame)


def tactics(k):
    sets = simulate.mixed_fishery(1, k * 19_900)[0].drop(columns=["aim", "trip"]).rename(columns={"tuna": "catch"})
    terms = ["factor(vessel)", "factor(tactic)"]
    return {"data": saved(sets, "sets.csv"), "terms": terms, "family": "gamma", "tactics": {"species": SPECIES}}


def by_species(k):
    hauls, rng = logbook(k * ROWS // 4, 40).rename_axis("haul").reset_index(), np.random.default_rng(1)
    rows = hauls.merge(pd.DataFrame({"species": [f"species {i}" for i in range(40)]}), "cross").sample(frac=0.3)
    rows["catch"] = (rows["catch"] * rng.gamma(2, 0.5, len(rows))).round(1) + 0.1
    return plain(k, data=saved(rows.sort_index(), "long.csv"), target="species 1", family="delta-gamma")


def hooks(k):
    sets = simulate.crowded_hooks(1, k * ROWS // 4)[0]
    return {"data": saved(sets, "hooks.csv"), "family": "negative-binomial", "censored": "baited < 10"}


def indices(k):
    return {"data": copies("indices", k, "name")}


def depletion(k):
    years, rng = np.arange(2025 - 15 * k, 2025), np.random.default_rng(1)
    index = pd.DataFrame({"year": years, "index": np.exp(rng.normal(0, 0.1, len(years)).cumsum()), "se_log": 0.1})
    return {"data": saved(index, "index.csv"), "prior": "cod", "creep": 1}


def landings(k):
    rng = np.random.default_rng(1)
    catches = pd.DataFrame(rng.gamma(9, 9, (30, 10 * k)).round(1)).add_prefix("species")
    table = catches.assign(year=np.arange(1995, 2025), effort=rng.uniform(1, 2, 30))
    return {"data": saved(table, f"{k}_landings.csv"), "catches": list(catches)}


def longline(k):
    return {"data": copies("longline", k, "zone"), "areas": copies("zones", k, "zone"), "standard_gear": "J hook"}


def survey(k):
    hauls, strata, _ = simulate.survey(1, 300 * k)
    return {"data": saved(hauls, "survey.csv"), "strata": saved(strata, "strata.csv")}


# Peers and baselines: each takes a feature's keys, and returns the work to time, or its seconds


def reading(read=pd.read_csv, **options):
    return lambda keys: partial(read, keys.get("data") or keys["source"], **options)


def without(*names, **changes):
    return lambda keys: partial(cpue.standardize, **{n: v for n, v in keys.items() if n not in names} | changes)


def glum(keys):
    from glum import GeneralizedLinearRegressor

    def fit():
        frame, family = pd.read_csv(keys["data"]), keys["family"].replace("tweedie", "tweedie(1.5)")
        model = GeneralizedLinearRegressor(family=family, link="log", alpha=0, drop_first=True, robust=False)
        design = frame[["year", "month", "area", "vessel"]].astype("category")
        model.fit(design, frame["catch"], offset=np.log(frame["effort"]), store_covariance_matrix=True)

    return fit


def narrow(keys):
    columns = list(logbook(1))
    return without(
        data=saved(pd.read_parquet(keys["data"], columns=columns), "narrow.parquet", pd.DataFrame.to_parquet)
    )(keys)


def scipy_ward(keys):
    """It needs 3 GB for all the sets, and its time grows with their square."""
    catches = pd.read_csv(keys["data"])[SPECIES].to_numpy()[::2] + 1e-9
    return lambda: scipy.cluster.hierarchy.ward(catches / catches.sum(axis=1, keepdims=True))


def in_r(script, *packages):
    """R's own clock leaves out its start. The script has the main table as `d`, and any other under its key."""

    def seconds(keys):
        tables = {"d" if key == "data" else key: pd.read_csv(keys[key]) for key in ("data", "strata") if key in keys}
        timing = f'source <- "{keys.get("source")}"; data.frame(s = sum(system.time({{{script}}})[1:2]))'
        return max(r(timing, packages, **tables)["s"][0], 0.001)

    return seconds


SURVEY_RATIOS = in_r(
    "svyby(~catch, ~year, svydesign(~1, weights = ~1, data = d), svyratio, denominator = ~effort)", "survey"
)
SURVEY_TOTALS = in_r(
    """d <- merge(d, strata); d$w <- d$area / ave(d$area, d$year, d$stratum, FUN = length)
    design <- svydesign(~1, strata = ~interaction(year, stratum), weights = ~w, data = d)
    svyby(~I(catch / width / distance), ~year, design, svytotal)""",
    "survey",
)
METAFOR = in_r(
    "lapply(c(list(d), split(d, d$group)), function(p) confint(rma(beta, sei = se_beta, data = p)))", "metafor"
)


def normals(keys):
    values = pd.read_csv(keys["data"]).groupby(["stock", "age", "year"]).ngroups * 4
    return lambda: [np.random.default_rng(i).standard_normal(values) for i in range(1500)]


class Feature(NamedTuple):
    """`section` names its notebook, for the one feature of each that is also run by papermill and in a report."""

    keys: Callable
    peer: tuple[str, Callable] = ("`read_table` on its file", reading(cpue.read_table))
    function: Callable = cpue.standardize
    section: str = ""


def then(action):
    return lambda **keys: action(cpue.standardize(**keys))


IN_CP1252 = in_format("text.csv", partial(pd.DataFrame.to_csv, index=False, encoding="cp1252"))
GLUM, FIT = ("glum, from the file", glum), ("The fit alone", without())
FEATURES = {
    "Gamma, 20,000 rows": Feature(plain, GLUM),
    "Tweedie": Feature(partial(plain, zeros=True, family="tweedie"), ("glum, with the power given", glum)),
    "Delta-gamma with four faults, and advice": Feature(
        flagged, ("Without refits", without(refits=False)), section="standardization"
    ),
    "140 columns of other species": Feature(wide, ("Without those columns", narrow)),
    "140 columns of counts, a third of them rare": Feature(wide_counts, ("Without those columns", narrow)),
    "A messy export": Feature(messy, ("A clean file", lambda keys: without(data=plain(1)["data"])(keys))),
    "A row for each of 40 species, 5,000 hauls": Feature(by_species),
    "Tactics, 19,900 sets": Feature(tactics, ("scipy's Ward on half the sets", scipy_ward)),
    "Censored counts, 5,000 sets": Feature(hooks, ("Uncensored", without("censored"))),
    "A monthly index": Feature(
        partial(plain, step="month", terms=TERMS[1:]), ("A yearly one", without("step", terms=TERMS))
    ),
    "Year by area, 1,800 cells": Feature(
        partial(plain, terms=["year:factor(area)", TERMS[2]], areas="equal"),
        ("No interaction", without("areas", terms=TERMS)),
    ),
    "Selection among four terms": Feature(
        partial(plain, terms=[], select={"candidates": [*TERMS, "s(depth)"]}),
        ("One fit of all", without("select", terms=[*TERMS, "s(depth)"])),
    ),
    "Twelve indices by `each`": Feature(
        partial(plain, each="month", terms=TERMS[1:]), ("One of all the rows", without("each"))
    ),
    "`.checks`, with the retrospective": Feature(partial(plain, zeros=True), FIT, then(lambda fit: fit.checks)),
    "Three families, cross-validated": Feature(
        partial(plain, zeros=True, family=["delta-gamma", "delta-lognormal", "tweedie"]),
        FIT,
        then(lambda fit: fit.families()),
    ),
    "`predict` and `simulate`": Feature(plain, FIT, then(lambda fit: (fit.predict(), fit.simulate(10)))),
    "Reading a CSV in cp1252": Feature(
        IN_CP1252,
        ("pandas", reading(encoding="cp1252")),
        cpue.read_table,
    ),
    "Reading a CSV in cp1252, 200,000 rows": Feature(
        lambda k: IN_CP1252(10 * k), ("pandas", reading(encoding="cp1252")), cpue.read_table
    ),
    "Reading an .rda with text": Feature(
        in_format("text.rda", as_rda), ("R's `load`", in_r("load(source)")), cpue.read_table
    ),
    "Reading Stata": Feature(
        in_format("text.dta", partial(pd.DataFrame.to_stata, version=118, write_index=False)),
        ("pandas", reading(pd.read_stata)),
        cpue.read_table,
    ),
    "Reading Excel, 4,000 rows": Feature(
        lambda k: {"source": saved(with_text(k)[::5], "text.xlsx", partial(pd.DataFrame.to_excel, index=False))},
        ("pandas with calamine", reading(pd.read_excel, engine="calamine")),
        cpue.read_table,
    ),
    "Ratio estimators, 20,000 rows": Feature(
        lambda k: {"data": plain(k, True)["data"], "by": ["year"]},
        peer=("R's survey, for one of the five", SURVEY_RATIOS),
        function=cpue.ratio_estimators,
        section="ratio_estimators",
    ),
    "Structural regression, 12 stocks": Feature(
        lambda k: {"data": copies("tuning", k, "stock")},
        function=cpue.structural_regression,
        section="structural_regression",
    ),
    "Meta-analysis, 96 series": Feature(
        lambda k: {"data": copies("estimates", k, "stock"), "by": ["group"]},
        peer=("metafor", METAFOR),
        function=cpue.meta_analysis,
        section="meta_analysis",
    ),
    "Joint model, 12 stocks": Feature(
        lambda k: {"data": copies("tuning", k, "stock")}, ("numpy drawing its abundances", normals), cpue.joint_model
    ),
    "Aggregate CPUE, 10 species": Feature(landings, function=cpue.species_cpue, section="aggregate_cpue"),
    "Stock size index with its bootstrap, 12 zones": Feature(
        longline, function=cpue.stock_size_index, section="stock_size_index"
    ),
    "Survey index, 4,800 hauls": Feature(
        survey, peer=("R's survey", SURVEY_TOTALS), function=cpue.survey_index, section="survey_index"
    ),
    "Combination of 4 indices": Feature(indices, function=cpue.combine, section="combination"),
    "Depletion, 15 years": Feature(depletion, function=cpue.depletion, section="interpretation"),
}


@cache
def keys_of(name, k):
    return FEATURES[name].keys(k)


def in_python(names=FEATURES):
    for name in names:
        feature, large = FEATURES[name], keys_of(name, 10)

        def call(keys, feature=feature):
            ward._cut.cache_clear()
            feature.function(**keys)

        start, wait = cpu_seconds(), longest_wait(partial(call, large))
        first = cpu_seconds() - start  # It may include imports, so a brief one is run again.
        larger = first if first > 2 else timed(partial(call, large), cpu_seconds, 0)
        ours, peer = timed(partial(call, keys_of(name, 1)), cpu_seconds, 0.4), feature.peer[1](keys_of(name, 1))
        theirs = timed(peer, cpu_seconds, 0.4) if callable(peer) else peer
        times = in_seconds(ours), feature.peer[0], in_seconds(theirs), figure(ours / theirs), in_seconds(larger)
        row(name, *times, in_seconds(wait))


def in_notebooks(names=FEATURES):
    """By the clock. The two interfaces run side by side, on a core each."""

    def run(command):
        return timed(lambda: subprocess.run(command, cwd=FOLDER, check=True, capture_output=True), enough=0)

    for name in (name for name in names if FEATURES[name].section):
        section, seconds = FEATURES[name].section, []
        for k in (1, 10):
            (FOLDER / "feature.yml").write_text(yaml.safe_dump({section: keys_of(name, k)}))
            (notebook,) = ROOT.glob(f"notebooks/*_{section}.ipynb")
            papermill = [
                sys.executable,
                "-m",
                "papermill",
                notebook,
                "out.ipynb",
                "-y",
                yaml.safe_dump(keys_of(name, k)),
            ]
            report = [*COMMAND, "report", "feature.yml", "-o", f"report_{section}", "--fresh"]
            seconds += map_parallel(run, [papermill, report])
        row(f"`{section}`", name, *map(in_seconds, seconds[::2] + seconds[1::2]))
