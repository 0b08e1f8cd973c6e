"""The figures in docs/performance.md: each a ratio to a peer timed in the same run. Needs Linux, glum and R.

Usage: python tests/benchmarks/run.py [NAME ...]
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache, partial
from pathlib import Path

import at_age
import nbformat
import numpy as np
import pandas as pd
from fits import logbook

sys.path.insert(0, str(Path(__file__).parent.parent))
import tmb  # noqa: E402
from support import ROOT, cpue, r  # noqa: E402
from validation import faults, real_runs  # noqa: E402

from cpue_helpers import ratio_estimators, read_table, simulate, standardize, structural_regression  # noqa: E402
from cpue_helpers.core.resources import lab_paths  # noqa: E402
from cpue_helpers.data.auditing import questions  # noqa: E402
from cpue_helpers.data.mix import ward  # noqa: E402
from cpue_helpers.lessons import petrere  # noqa: E402

MILLION = 1_000_000
SCRATCH = tempfile.TemporaryDirectory()
FOLDER = Path(SCRATCH.name)


def timed(work, repeats=3):
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds))


def shifting(rows):
    return simulate.shifting_stock(1, rows, years=25)[:2]


@cache
def fit(who, rows=MILLION, vessels=400):
    frame = shifting(rows)[0] if who.startswith("field") else logbook(rows, vessels)
    frame.to_parquet(file := FOLDER / "logbook.parquet")
    repeats = 1 if who == "field_600" else 7 if rows == MILLION and not who.startswith("field") else 3
    command = [sys.executable, Path(__file__).with_name("fits.py"), who, file, str(repeats)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def show(what, ours, peer, theirs, note=""):
    print(f"| {what} | {ours:.2f} s | {peer} | {theirs:.2f} s | {ours / theirs:.3g} | {note} |", flush=True)


def gap(ours, theirs):
    return f"indices differ by {np.abs(np.divide(ours, theirs) - 1).max():.0e}"


def glm():
    ours, theirs = fit("ours"), fit("glum")
    show("gamma, 1M rows", ours["seconds"], "glum", theirs["seconds"], gap(ours["index"], theirs["index"]))


def smooth():
    script = """
    stopifnot(grepl("openblas", extSoftVersion()["BLAS"]))
    for (name in c("year", "month", "area", "vessel")) d[[name]] <- factor(d[[name]])
    model <- catch ~ 0 + year + month + area + s(vessel, bs = "re") + s(depth) + offset(log(effort))
    seconds <- sapply(c(1, 2, 1, 2), function(threads)
      system.time(m <<- bam(model, Gamma("log"), d, discrete = TRUE, nthreads = threads))[["elapsed"]])
    data.frame(seconds = min(seconds), index = exp(coef(m)[1:30] - mean(coef(m)[1:30])))"""
    ours, theirs = fit("ours_smooth"), r(script, ["mgcv"], d=logbook(MILLION))
    show(
        "with re(vessel) and s(depth)",
        ours["seconds"],
        "bam, best of 4",
        theirs["seconds"][0],
        gap(ours["index"], theirs["index"]),
    )


def scale():
    for who in ("ours", "ours_smooth"):
        for what, large in (("10M rows", fit(who, 10 * MILLION)), ("5,000 vessels", fit(who, vessels=5000))):
            show(
                f"{who}, {what}",
                large["seconds"],
                "itself, 1M rows and 400",
                fit(who)["seconds"],
                f"peak {large['gb']:.2f} GB",
            )


def audit():
    """In CPU time, as the least of three. The further columns are whole numbers, fractions and labels in turn."""

    def seconds(rows, columns=6):
        frame, rng = logbook(rows), np.random.default_rng(3)
        kinds = [
            lambda: rng.integers(0, 5000, rows, np.int32),
            lambda: rng.random(rows).round(3),
            lambda: pd.Categorical.from_codes(rng.integers(0, 8, rows), list("abcdefgh")),
        ]
        frame = frame.assign(**{f"v{i}": kinds[i % 3]() for i in range(columns - frame.shape[1])})
        found = []
        for _ in range(3 if rows * columns <= 6 * MILLION else 1):
            start = time.process_time()
            result = standardize(frame, ["factor(month)", "factor(area)", "factor(vessel)"], "gamma")
            middle = time.process_time()
            result.used["data"].origin.audits.clear()
            questions.audit(result.used, result.audit_scope)
            found.append((time.process_time() - middle, middle - start))
        own, whole = np.min(found, axis=0)
        return own, whole - own

    own, rest = seconds(MILLION)
    show("audit, 1M rows", own, "the fit with its other checks", rest)
    show("audit, 10M rows", seconds(10 * MILLION)[0], "itself, 1M rows", own)
    for columns in (25, 100):
        wide, rest = seconds(MILLION, columns)
        show(f"audit, {columns} columns", wide, "itself, 6 columns", own, f"{wide / rest:.2f} of the fit")


def retitled(study, folder):
    text, titles = re.sub(r"(?m)^title:.*", "", study.read_text()), iter(range(9))

    def again():
        study.write_text(f"title: Title {next(titles)}\n{text}")
        assert " done in " not in cpue("report", study, "-o", folder).stderr

    return timed(again)


def first_index():
    """The two take turns, as each is brief."""
    logbook(2000, 20).to_csv(file := FOLDER / "simulated_small.csv", index=False)
    ours = (
        f"import cpue_helpers as cpue; tows = cpue.read_table({str(file)!r}); "
        "print(cpue.standardize(tows, ['factor(month)', 'factor(vessel)'], 'gamma').index)"
    )

    def seconds(script):
        return timed(lambda: subprocess.run([sys.executable, "-c", script], check=True, capture_output=True), 1)

    own, theirs = np.median([[seconds(each) for each in (ours, "import pandas, statsmodels.api")] for _ in range(9)], 0)
    show("a new process prints an index of 2,000 rows", own, "import pandas, statsmodels.api", theirs)


def write_logbook(fleets=0):
    """A million rows as CSV, with dates and positions. Any fleets share the vessels out."""
    frame, rng = logbook(MILLION, zeros=True), np.random.default_rng(2)
    dates = pd.to_datetime(frame[["year", "month"]].assign(day=rng.integers(1, 29, MILLION)))
    places = {
        name: (part + rng.random(MILLION)).round(3) for name, part in zip(("lon", "lat"), np.divmod(frame["area"], 8))
    }
    frame = frame.assign(fleet="F" + (frame["vessel"] % fleets).astype(str)) if fleets else frame
    frame.drop(columns=["year", "month"]).assign(date=dates, **places).to_csv(FOLDER / "simulated_log.csv", index=False)


def ten_indices():
    write_logbook(fleets=10)
    keys = "data: simulated_log.csv, family: delta-gamma, terms: [factor(month), factor(area), factor(vessel)]"
    study, seconds = FOLDER / "study.yml", []
    for each in ("", ", each: fleet"):
        study.write_text(f"standardization: {{{keys}{each}}}")
        seconds.append(timed(lambda: cpue("report", study, "-o", FOLDER / "fleets", "--fresh", "--jobs", 2)))
    show("ten indices, by `each`", seconds[1], "one section of all the rows", seconds[0])


def section():
    write_logbook()
    for terms in ("factor(vessel)", "re(vessel), s(depth)"):
        study = FOLDER / "study.yml"
        study.write_text(
            "standardization: "
            f"{{data: simulated_log.csv, family: delta-gamma, terms: [factor(month), factor(area), {terms}]}}"
        )
        seconds = timed(lambda study=study: cpue("report", study, "-o", FOLDER / "section", "--fresh"))
        size = (FOLDER / "section/standardization/standardization.html").stat().st_size
        show(
            f"whole section, {terms}", seconds, "glum's single fit", fit("glum")["seconds"], f"page {size / 1e6:.1f} MB"
        )
        show("the same under a new title", retitled(study, FOLDER / "section"), "its first run", seconds)


def fields():
    """Gamma, ar1, 25 years and 200 knots, with the index, its errors and its checks."""
    alone, checked = fit("field", 100_000), fit("field_checked", 100_000)
    for what, ours in (("field, 100,000 rows", alone), ("with the mesh check", checked)):
        show(what, ours["seconds"], "glum, 1M rows", fit("glum")["seconds"])
    for what, ours, base in (
        ("field, 1M rows", fit("field"), alone),
        ("with the mesh check", fit("field_checked"), checked),
        ("600 knots", fit("field_600", 100_000), alone),
    ):
        show(what, ours["seconds"], "itself, 100,000 rows and 200", base["seconds"], f"peak {ours['gb']:.2f} GB")


def field_section():
    for table, name in zip(shifting(100_000), ("log", "grid")):
        table.to_csv(FOLDER / f"simulated_{name}.csv", index=False)
    (study := FOLDER / "study.yml").write_text(
        "standardization: {data: simulated_log.csv, grid: simulated_grid.csv, family: gamma, knots: 200, "
        'terms: ["field(x, y, time=ar1)"]}'
    )
    seconds = timed(lambda: cpue("report", study, "-o", FOLDER / "field"), 1)
    for what, who in (("one fit with its mesh check", "field_checked"), ("one fit without", "field")):
        show("whole section with a field", seconds, what, fit(who, 100_000)["seconds"])


def field_against_tmb():
    """On the same knots. TMB's time omits compiling, and building its matrices."""
    frame, grid = shifting(100_000)
    result = standardize(frame, "field(x, y, time=ar1)", "gamma", grid=grid, knots=200, mesh_check=False)
    theirs = tmb.fit(frame, grid, result.fitted.formula.mesh.knots, "gamma", "ar1", optimized=True)
    fitting, reporting = theirs[["fitting", "reporting"]].iloc[0]
    note = f"{fitting:.0f} s fitting; {gap(result.index['index'], theirs['index'])}"
    note += f", errors by {np.abs(result.index['se_log'] / theirs['se_log'] - 1).max():.0e}"
    for what, who in (("field, 100,000 rows", "field"), ("with the mesh check", "field_checked")):
        show(what, fit(who, 100_000)["seconds"], "TMB", fitting + reporting, note)


def anisotropy_against_tmb():
    frame, grid = shifting(100_000)
    term, options = "field(x, y, time=ar1, anisotropy=true, ranges=separate)", {"knots": 200, "mesh_check": False}
    result = standardize(frame, term, "gamma", grid=grid, **options)
    knots = result.fitted.formula.mesh.knots
    theirs = tmb.fit(frame, grid, knots, "gamma", "ar1", optimized=True, anisotropy=True, separate=True)
    note = gap(result.index["index"], theirs["index"])
    note += f", errors by {np.abs(result.index['se_log'] / theirs['se_log'] - 1).max():.0e}"
    seconds = timed(lambda: standardize(frame, term, "gamma", grid=grid, **options))
    show("anisotropy and separate ranges", seconds, "TMB", theirs[["fitting", "reporting"]].iloc[0].sum(), note)


def options():
    """Against the same model of the target's catch alone. Each run clusters afresh."""
    sets = simulate.mixed_fishery(1, MILLION, years=30)[0].drop(columns=["aim", "trip"])
    sets, names = sets.rename(columns={"tuna": "catch"}), ["catch", "swordfish", "shark", "opah", "marlin"]
    clusters, components = ["factor(tactic)"], ["s(pc1, k=3)", "s(pc2, k=3)"]

    def seconds(frame, terms, **keys):
        return timed(lambda: ward._cut.cache_clear() or standardize(frame, ["factor(vessel)", *terms], "gamma", **keys))

    for refits in (False, True):
        plain = seconds(sets.drop(columns=names[1:]), [], refits=refits)
        for what, (terms, keys) in {
            "clusters of the other species": (clusters, {"species": names[1:]}),
            "clusters with the target": (clusters, {"species": names}),
            "components of the other species": (components, {"species": names[1:], "method": "pca"}),
        }.items():
            show(f"1M rows, {what}, {refits=}", seconds(sets, terms, tactics=keys, refits=refits), "no tactics", plain)


@cache
def _prepared(rows):
    """Files of catches, two species to a haul, and of hauls; and the seconds to prepare records from them."""
    hauls = logbook(rows // 2).drop(columns="catch").assign(haul=np.arange(rows // 2))
    rng = np.random.default_rng(3)
    catches = pd.DataFrame({"haul": hauls["haul"].repeat(2).to_numpy(), "kg": rng.gamma(2, 50, rows).round(1)})
    catches["species"] = np.array(["cod", "hake", "ling", "sole"])[rng.integers(0, 2, rows) + np.arange(rows) % 2 * 2]
    files = {name: FOLDER / f"simulated_{name}_{rows}.csv" for name in ("catches", "hauls")}
    catches.to_csv(files["catches"], index=False)
    hauls.to_csv(files["hauls"], index=False)
    query = {"tables": files, "sql": "select * from catches join hauls using (haul)"}
    derive = {"catch": "kg / 1000", "band": "case when depth < 150 then 'shelf' else 'slope' end"}

    def prepare():
        assert len(read_table(query, derive=derive, target="cod").frame) == len(hauls)

    return files, timed(prepare, 3 if rows == MILLION else 1)


def preparation():
    files, preparing = _prepared(MILLION)
    reading = timed(lambda: [read_table(file) for file in files.values()])
    show("a join, two derived columns and target, 1M rows", preparing, "reading both files", reading)


def preparation_at_scale():
    show("the same, 10M rows", _prepared(10 * MILLION)[1], "itself, 1M rows", _prepared(MILLION)[1])


def advice():
    """A fit with its advice against one without, on flagged real tows and on a million awkward rows."""
    names = ["perch, year alone", "perch, factors", "perch, tweedie", "thornyhead, year alone", "perch, smooths"]
    runs = {name: (real_runs.records(real_runs.RUNS[name][0]), *real_runs.RUNS[name][1:3]) for name in names}
    made = faults.fishery(1, "delta-gamma", faults.effort_power, 0.5, records=MILLION // faults.YEARS)
    for fault, size in ((faults.missing_term, 1.2), (faults.curve_as_slope, 0.5), (faults.missing_code, 0.15)):
        fault(made, size)
    runs["1M awkward rows"] = read_table(made.frame()), made.terms, made.family
    for name, given in runs.items():
        flags = len(standardize(*given, quiet=True).flags)
        advised, plain = (timed(partial(standardize, *given, refits=each, quiet=True)) for each in (True, False))
        show(f"advice, {name}", advised, "itself, without refits", plain, f"{flags} flags")


def ratios():
    rng = np.random.default_rng(1)
    show(
        "Petrere's 270,000 samples",
        timed(lambda: petrere.whole_design(1), 5),
        "8.1M normal variates",
        timed(lambda: rng.standard_normal((270_000, 30)), 5),
    )


def structural():
    """297 fits of two surveys and one fleet, from the long table to the table of estimates."""
    series = simulate.tuning(1, stocks=50, ages=9, years=(9, 16), gaps=0)[0]
    series = series[series["stock"].isin(series.query("fleet == 'survey 2'")["stock"])]
    first = series.query("role == 'fleet'").groupby("stock")["fleet"].first()
    series = series[(series["role"] == "survey") | (series["fleet"] == series["stock"].map(first))]
    wide = series.assign(
        name=series["fleet"].map({"survey 1": "a", "survey 2": "b"}).fillna("u"), log=np.log(series["index"])
    )
    wide = wide.pivot(index=["stock", "age", "year"], columns="name", values="log").reset_index()
    script = """
    sets <- split(d, list(d$stock, d$age))
    model <- "n =~ 1*a + 1*b + u"
    one <- function(x) parameterEstimates(cfa(model, x, likelihood = "wishart", information = "observed"))
    data.frame(n = length(sets), seconds = system.time(suppressWarnings(lapply(sets, one)))[["elapsed"]])"""
    theirs = r(script, ["lavaan"], d=wide).iloc[0]
    assert theirs["n"] == structural_regression(series).estimates["fitted"].sum() == 297
    show("297 structural fits", timed(lambda: structural_regression(series)), "lavaan", theirs["seconds"])


def creel():
    """Ten years of 100 strata, each with 20 days. The peer is timed in one design, and stratum by stratum."""

    def survey(rows):
        rng, day = np.random.default_rng(1), np.arange(rows) % 20_000
        effort = rng.gamma(3, 1.3, rows) + 0.5
        catch = rng.poisson(effort * rng.lognormal(-1, 0.4, 20_000)[day])
        return pd.DataFrame(
            {"year": 2010 + day // 2000, "site": day // 20 % 100, "day": day, "effort": effort, "catch": catch}
        )

    def ours(frame):
        return timed(lambda: ratio_estimators(frame, "year", cluster="day", totals=counts, quiet=True))

    frame = survey(MILLION)
    counts = frame[["year", "site"]].drop_duplicates().assign(effort=50_000, se=4000)
    script = """d$stratum <- d$year * 100 + d$site; d$w <- 50000 / ave(d$effort, d$stratum, FUN = sum)
    whole <- system.time(svyby(~catch, ~year, svydesign(~day, strata = ~stratum, weights = ~w, data = d), svyratio,
                               denominator = ~effort))
    one <- function(p) svyratio(~catch, ~effort, svydesign(~day, weights = ~w, data = p))
    data.frame(whole = whole[["elapsed"]], apart = system.time(lapply(split(d, d$stratum), one))[["elapsed"]])"""
    seconds = ours(frame)
    show("totals of 3,000,000 interviews", ours(survey(3 * MILLION)), "itself at 1,000,000", seconds)
    theirs = r(script, ["survey"], d=frame).iloc[0]
    show("totals of 1,000,000 interviews", seconds, "survey, svyby in one design", theirs["whole"])
    show("the same", seconds, "survey, svyratio in each stratum", theirs["apart"])


def example():
    cell = nbformat.v4.new_code_cell(
        "import numpy, pandas, scipy.stats, statsmodels.api, matplotlib.pyplot, ipywidgets"
    )
    kernel = {"name": "python3", "language": "python", "display_name": "Python 3"}
    nbformat.write(nbformat.v4.new_notebook(cells=[cell], metadata={"kernelspec": kernel}), FOLDER / "imports.ipynb")
    command = [sys.executable, "-m", "papermill", "imports.ipynb", "executed.ipynb"]
    imports = timed(lambda: subprocess.run(command, cwd=FOLDER, check=True, capture_output=True), 5)
    study = shutil.copytree(ROOT / "data", FOLDER / "data") / "simulated.yml"
    cache = os.environ | {"XDG_CACHE_HOME": str(FOLDER / "cache")}
    for what in ("example study with labs, first on this computer", "example study with labs, afresh"):
        seconds = timed(lambda: cpue("report", study, "-o", FOLDER / "example", "--fresh", env=cache), 1)
        size = sum(file.stat().st_size for file in (FOLDER / "example").rglob("*.*"))
        show(what, seconds, "papermill, imports only", imports, f"{size / 1e6:.1f} MB")
    show("the same under a new title", retitled(study, FOLDER / "example"), "its first run", seconds)


def marking(numbers=("02", "06b")):
    """Thirty worked copies of a quick lab and of a slow one, without their parts on real data."""
    pd.DataFrame({"student": range(30), "seed": range(30)}).to_csv(FOLDER / "class.csv", index=False)
    offline = os.environ | {"CPUE_DATA_DIR": str(FOLDER)}
    for path in [path for path in lab_paths() if path.stem.partition("_")[0] in numbers]:
        for student in range(30):
            (labs := FOLDER / f"handed_in/{student}/labs").mkdir(parents=True, exist_ok=True)
            shutil.copy(path, labs)
        command = [sys.executable, "-m", "papermill", path, "executed.ipynb"]
        once = timed(partial(subprocess.run, command, cwd=FOLDER, env=offline, check=True, capture_output=True))
        seconds = timed(partial(cpue, "mark", "class.csv", "handed_in", "--labs", path.stem, cwd=FOLDER), 1)
        marks = pd.read_csv(FOLDER / "marks/marks.csv")
        assert (marks["points"] == marks["out_of"]).all()
        show(f"30 copies of {path.stem}", seconds, "one run by papermill", once)


def ages():
    for row in at_age.rows(FOLDER):
        show(*row)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.environ["CPUE_OFFLINE"] = "1"
    print("| task | ours | peer | theirs | ratio | |\n|---|---|---|---|---|---|")
    benchmarks = [
        first_index,
        glm,
        smooth,
        scale,
        audit,
        section,
        ten_indices,
        fields,
        field_section,
        field_against_tmb,
    ]
    benchmarks += [anisotropy_against_tmb, options, advice]
    for benchmark in [
        *benchmarks,
        preparation,
        preparation_at_scale,
        ratios,
        creel,
        structural,
        ages,
        example,
        marking,
    ]:
        if benchmark.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            benchmark()
