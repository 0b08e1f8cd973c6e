"""The figures in docs/performance.md: each a ratio to a peer timed in the same run. Needs Linux, glum and R.

Usage: python tests/benchmarks/run.py [--write] [PART ...]
A part is a name in USUAL or SLOW, or `all`. With --write, the rows replace those of the page.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import warnings
from functools import cache, partial
from pathlib import Path

import at_age
import nbformat
import numpy as np
import pandas as pd
from fits import logbook
from timing import FOLDER, in_seconds, row, show, timed, write_page

sys.path.insert(0, str(Path(__file__).parent.parent))
import features  # noqa: E402
import tmb  # noqa: E402
from support import COMMAND, ROOT, cpue, r  # noqa: E402
from validation import faults, real_runs  # noqa: E402

from cpue_helpers import ratio_estimators, read_table, simulate, standardize, structural_regression  # noqa: E402
from cpue_helpers.core import progress  # noqa: E402
from cpue_helpers.core.resources import lab_paths  # noqa: E402
from cpue_helpers.data.auditing import questions  # noqa: E402
from cpue_helpers.data.mix import ward  # noqa: E402
from cpue_helpers.lessons import petrere  # noqa: E402

MILLION = 1_000_000


def shifting(rows):
    return simulate.shifting_stock(1, rows, years=25)[:2]


@cache
def fit(who, rows=MILLION, vessels=400):
    frame = shifting(rows)[0] if who.startswith("field") else logbook(rows, vessels)
    frame.to_parquet(file := FOLDER / "logbook.parquet")
    command = [sys.executable, Path(__file__).with_name("fits.py"), who, file]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def gap(ours, theirs):
    return f"Indices differ by {np.abs(np.divide(ours, theirs) - 1).max():.0e}"


def glm():
    ours, theirs = fit("ours"), fit("glum")
    show(
        "Factor model", ours["seconds"], "glum, with covariance", theirs["seconds"], gap(ours["index"], theirs["index"])
    )


def smooth():
    script = """
    stopifnot(grepl("openblas", extSoftVersion()["BLAS"]))
    for (name in c("year", "month", "area", "vessel")) d[[name]] <- factor(d[[name]])
    model <- catch ~ 0 + year + month + area + s(vessel, bs = "re") + s(depth) + offset(log(effort))
    seconds <- sapply(c(1, 2), function(threads)
      system.time(m <<- bam(model, Gamma("log"), d, discrete = TRUE, nthreads = threads))[["elapsed"]])
    data.frame(seconds = min(seconds), index = exp(coef(m)[1:30] - mean(coef(m)[1:30])))"""
    ours, theirs = fit("ours_smooth"), r(script, ["mgcv"], d=logbook(MILLION))
    show(
        "Smooth model",
        ours["seconds"],
        "mgcv `bam(discrete=TRUE)`, on the better of one and two threads",
        theirs["seconds"][0],
        gap(ours["index"], theirs["index"]),
    )


def _scaled(what, against, **size):
    for who, name in (("ours", "Factor model"), ("ours_smooth", "Smooth model")):
        large = fit(who, **size)
        show(f"{name}, {what}", large["seconds"], against, fit(who)["seconds"], f"Peak {large['gb']:.2f} GB")


def vessels():
    _scaled("5,000 vessels", "Itself at 400", vessels=5000)


@cache
def _audited(rows, columns=6):
    """The CPU seconds of the audit, and of the rest of the call. Further columns are counts, fractions and labels."""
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


def audit():
    for columns in (6, 25, 100):
        own, rest = _audited(MILLION, columns)
        show(f"Audit, {columns} columns", own, "The rest of the factor model", rest)


def ten_million():
    _scaled("10,000,000 rows", "Itself at 1,000,000", rows=10 * MILLION)
    show("Audit, 10,000,000 rows", _audited(10 * MILLION)[0], "Itself at 1,000,000", _audited(MILLION, 6)[0])
    show("Preparation, 10,000,000 catches", _prepared(10 * MILLION)[1], "Itself at 1,000,000", _prepared(MILLION)[1])


def retitled(study, folder, **options):
    text, titles = re.sub(r"(?m)^title:.*", "", study.read_text()), iter(range(9))

    def again():
        study.write_text(f"title: Title {next(titles)}\n{text}")
        assert " done in " not in cpue("report", study, "-o", folder, **options).stderr

    return timed(again)


def first_index():
    """The two take turns, as each is brief."""
    logbook(2000, 20).to_csv(file := FOLDER / "simulated_small.csv", index=False)
    ours = (
        f"import cpue_helpers as cpue; tows = cpue.read_table({str(file)!r}); "
        "print(cpue.standardize(tows, ['factor(month)', 'factor(vessel)'], 'gamma').index)"
    )

    def seconds(script):
        return timed(lambda: subprocess.run([sys.executable, "-c", script], check=True, capture_output=True), enough=0)

    own, theirs = np.median([[seconds(each) for each in (ours, "import pandas, statsmodels.api")] for _ in range(5)], 0)
    show("A new process reads 2,000 rows and prints an index", own, "`import pandas, statsmodels.api`", theirs)


@cache
def _logbook_file(fleets=0):
    """A million rows as CSV, with dates and positions. Any fleets share the vessels out."""
    frame, rng = logbook(MILLION, zeros=True), np.random.default_rng(2)
    dates = pd.to_datetime(frame[["year", "month"]].assign(day=rng.integers(1, 29, MILLION)))
    places = {
        name: (part + rng.random(MILLION)).round(3) for name, part in zip(("lon", "lat"), np.divmod(frame["area"], 8))
    }
    frame = frame.assign(fleet="F" + (frame["vessel"] % fleets).astype(str)) if fleets else frame
    file = FOLDER / f"simulated_log_{fleets}.csv"
    frame.drop(columns=["year", "month"]).assign(date=dates, **places).to_csv(file, index=False)
    return file


def _study(terms="factor(vessel)", fleets=0, each=""):
    keys = f"data: {_logbook_file(fleets).name}, family: delta-gamma, terms: [factor(month), factor(area), {terms}]"
    (study := FOLDER / "study.yml").write_text(f"standardization: {{{keys}{each}}}")
    return study


def ten_indices():
    one, ten = (
        timed(partial(cpue, "report", _study(fleets=10, each=each), "-o", FOLDER / "fleets", "--fresh", "--jobs", 2))
        for each in ("", ", each: fleet")
    )
    show("Ten indices of that logbook by `each`", ten, "One section of all its rows", one)


def section():
    for name, terms in (("factor", "factor(vessel)"), ("smooth", "re(vessel), s(depth)")):
        study, task = _study(terms), f"Whole section, {name} terms"
        seconds = timed(partial(cpue, "report", study, "-o", FOLDER / "section", "--fresh"))
        size = (FOLDER / "section/standardization/standardization.html").stat().st_size
        show(task, seconds, "glum's single fit", fit("glum")["seconds"], f"Page {size / 1e6:.1f} MB")
        show(f"{task}, under a new title", retitled(study, FOLDER / "section"), "Its first run", seconds)


def _stopped(command, after):
    """The seconds from Ctrl-C to the end of a command, which is interrupted some seconds after its start."""
    with subprocess.Popen(
        list(map(str, command)),
        cwd=FOLDER,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        time.sleep(after)
        assert process.poll() is None
        process.send_signal(signal.SIGINT)
        return timed(process.wait, enough=0)


def interrupts():
    query = {"tables": {"a": "simulated_logbook"}, "sql": "select sum(x.catch * y.effort * z.depth) from a x, a y, a z"}
    commands = {
        "`cpue report` on that logbook": [*COMMAND, "report", _study(), "-o", "stopped"],
        "`cpue mark`": [*COMMAND, "mark", *_class_of(_lab("02")), "-o", "stopped_marks"],
        "A script in a long query": [sys.executable, "-c", f"import cpue_helpers as c; c.read_table({query})"],
    }
    for name, command in commands.items():
        row(name, *(in_seconds(_stopped(command, after)) for after in (2.5, 5)))


def fields():
    """Gamma, ar1, 25 years and 200 knots, with the index, its errors and its checks."""
    alone = fit("field", 100_000)["seconds"]
    for task, ours in (
        ("Field, with the mesh check", fit("field_checked", 100_000)),
        ("Field, 1,000,000 records", fit("field")),
        ("Field, 600 knots", fit("field_600", 100_000)),
    ):
        show(task, ours["seconds"], "The field alone", alone, f"Peak {ours['gb']:.2f} GB")


def field_section():
    for table, name in zip(shifting(100_000), ("log", "grid")):
        table.to_csv(FOLDER / f"simulated_{name}.csv", index=False)
    (study := FOLDER / "study.yml").write_text(
        "standardization: {data: simulated_log.csv, grid: simulated_grid.csv, family: gamma, knots: 200, "
        'terms: ["field(x, y, time=ar1)"]}'
    )
    seconds = timed(lambda: cpue("report", study, "-o", FOLDER / "field"), enough=0)
    show("Whole section with a field", seconds, "The field alone", fit("field", 100_000)["seconds"])


def field_against_tmb():
    """On the same knots. TMB's time omits compiling, and building its matrices."""
    frame, grid = shifting(100_000)
    result = standardize(frame, "field(x, y, time=ar1)", "gamma", grid=grid, knots=200, mesh_check=False)
    theirs = tmb.fit(frame, grid, result.fitted.formula.mesh.knots, "gamma", "ar1", optimized=True)
    fitting, reporting = theirs[["fitting", "reporting"]].iloc[0]
    note = gap(result.index["index"], theirs["index"])
    note += f", errors by {np.abs(result.index['se_log'] / theirs['se_log'] - 1).max():.0e}"
    show("Field", fit("field", 100_000)["seconds"], "TMB", fitting + reporting, note)


def anisotropy_against_tmb():
    frame, grid = shifting(100_000)
    term, options = "field(x, y, time=ar1, anisotropy=true, ranges=separate)", {"knots": 200, "mesh_check": False}
    result = standardize(frame, term, "gamma", grid=grid, **options)
    knots = result.fitted.formula.mesh.knots
    theirs = tmb.fit(frame, grid, knots, "gamma", "ar1", optimized=True, anisotropy=True, separate=True)
    note = gap(result.index["index"], theirs["index"])
    note += f", errors by {np.abs(result.index['se_log'] / theirs['se_log'] - 1).max():.0e}"
    seconds = timed(lambda: standardize(frame, term, "gamma", grid=grid, **options))
    show(
        "Field, with anisotropy and separate ranges",
        seconds,
        "TMB",
        theirs[["fitting", "reporting"]].iloc[0].sum(),
        note,
    )


def tactics():
    """Against the same model of the target's catch alone. Each run clusters afresh."""
    sets = simulate.mixed_fishery(1, MILLION, years=30)[0].drop(columns=["aim", "trip"])
    sets, names = sets.rename(columns={"tuna": "catch"}), ["catch", "swordfish", "shark", "opah", "marlin"]
    clusters, components = ["factor(tactic)"], ["s(pc1, k=3)", "s(pc2, k=3)"]

    def seconds(frame, terms, **keys):
        return timed(lambda: ward._cut.cache_clear() or standardize(frame, ["factor(vessel)", *terms], "gamma", **keys))

    plain = seconds(sets.drop(columns=names[1:]), [], refits=False)
    for task, (terms, keys) in {
        "Clusters of the other species": (clusters, {"species": names[1:]}),
        "Clusters with the target": (clusters, {"species": names}),
        "Components of the other species": (components, {"species": names[1:], "method": "pca"}),
    }.items():
        show(task, seconds(sets, terms, tactics=keys, refits=False), "Without tactics", plain)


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

    return files, timed(prepare)


def preparation():
    files, preparing = _prepared(MILLION)
    reading = timed(lambda: [read_table(file) for file in files.values()])
    show("Preparation, 1,000,000 catches", preparing, "`read_table` on both files", reading)


def advice():
    """A fit with its advice against one without, on flagged real tows and on a million awkward rows."""
    names = ["perch, year alone", "perch, factors", "perch, tweedie", "thornyhead, year alone", "perch, smooths"]
    runs = {name: (real_runs.records(real_runs.RUNS[name][0]), *real_runs.RUNS[name][1:3]) for name in names}
    made = faults.fishery(1, "delta-gamma", faults.effort_power, 0.5, records=MILLION // faults.YEARS)
    for fault, size in ((faults.missing_term, 1.2), (faults.curve_as_slope, 0.5), (faults.missing_code, 0.15)):
        fault(made, size)
    runs["1,000,000 simulated rows with four faults"] = read_table(made.frame()), made.terms, made.family
    for name, given in runs.items():
        flags = len(standardize(*given, quiet=True).flags)
        advised, plain = (
            timed(partial(standardize, *given, refits=each, quiet=True), enough=1) for each in (True, False)
        )
        show(f"Advice: {name}", advised, "Without refits", plain, f"Flags: {flags}")


def ratios():
    rng = np.random.default_rng(1)
    show(
        "Petrere's 270,000 samples, drawn and estimated",
        timed(lambda: petrere.whole_design(1)),
        "numpy drawing 8,100,000 normals",
        timed(lambda: rng.standard_normal((270_000, 30))),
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
    show("297 structural regressions", timed(lambda: structural_regression(series)), "lavaan", theirs["seconds"])


def creel():
    """Ten years of 100 strata, each with 20 days. The peer gives only the ratios."""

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
    data.frame(seconds = system.time(svyby(~catch, ~year, svydesign(~day, strata = ~stratum, weights = ~w, data = d),
                                           svyratio, denominator = ~effort))[["elapsed"]])"""
    seconds = ours(frame)
    show("Totals of 1,000,000 interviews", seconds, "R's survey", r(script, ["survey"], d=frame)["seconds"][0])
    show("Totals of 3,000,000 interviews", ours(survey(3 * MILLION)), "Itself at 1,000,000", seconds)


def example():
    cell = nbformat.v4.new_code_cell(
        "import numpy, pandas, scipy.stats, statsmodels.api, matplotlib.pyplot, ipywidgets"
    )
    kernel = {"name": "python3", "language": "python", "display_name": "Python 3"}
    nbformat.write(nbformat.v4.new_notebook(cells=[cell], metadata={"kernelspec": kernel}), FOLDER / "imports.ipynb")
    command = [sys.executable, "-m", "papermill", "imports.ipynb", "executed.ipynb"]
    imports = timed(lambda: subprocess.run(command, cwd=FOLDER, check=True, capture_output=True))
    study = shutil.copytree(ROOT / "data", FOLDER / "data") / "simulated.yml"
    cache = os.environ | {"XDG_CACHE_HOME": str(FOLDER / "cache")}
    seconds = timed(lambda: cpue("report", study, "-o", FOLDER / "example", "--fresh", env=cache))
    size = sum(file.stat().st_size for file in (FOLDER / "example").rglob("*.*"))
    show(
        "The example study, with its labs",
        seconds,
        "papermill on a notebook of imports",
        imports,
        f"{size / 1e6:.1f} MB",
    )
    show("The example, under a new title", retitled(study, FOLDER / "example", env=cache), "Its first run", seconds)


def _lab(number):
    return next(path for path in lab_paths() if path.stem.partition("_")[0] == number)


def _class_of(path):
    """The arguments of `cpue mark` for thirty worked copies of a lab."""
    pd.DataFrame({"student": range(30), "seed": range(30)}).to_csv(FOLDER / "class.csv", index=False)
    for student in range(30):
        (labs := FOLDER / f"handed_in/{student}/labs").mkdir(parents=True, exist_ok=True)
        shutil.copy(path, labs)
    return "class.csv", "handed_in", "--labs", path.stem


def marking(number="02"):
    """Without the lab's part on real data."""
    path, offline = _lab(number), os.environ | {"CPUE_DATA_DIR": str(FOLDER)}
    command = [sys.executable, "-m", "papermill", path, "executed.ipynb"]
    once = timed(partial(subprocess.run, command, cwd=FOLDER, env=offline, check=True, capture_output=True))
    seconds = timed(partial(cpue, "mark", *_class_of(path), cwd=FOLDER))
    marks = pd.read_csv(FOLDER / "marks/marks.csv")
    assert (marks["points"] == marks["out_of"]).all()
    show(f"Marking thirty copies of lab {number}", seconds, "One run by papermill", once)


def nested(*names):
    """They run in a process of their own, on one thread."""
    command = [sys.executable, Path(__file__).with_name("nested.py"), *names]
    for line in subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()[2:]:
        row(*(cell.strip() for cell in line.split("|")[1:-1]))


USUAL = {
    "standardization": [first_index, glm, smooth, vessels, audit, tactics, advice],
    "nested": [nested],
    "features": [features.in_python],
    "notebooks": [features.in_notebooks],
    "reports": [section, ten_indices, interrupts],
    "fields": [fields, field_section],
    "methods": [preparation, ratios, structural, creel],
    "ages": [at_age.perch, at_age.million],
    "course": [example, marking],
}
SLOW = {
    "ten_million": [ten_million],
    "ten_million_fish": [at_age.ten_million],
    "nested_large": [partial(nested, "around", "largest")],
    "tmb": [field_against_tmb, anisotropy_against_tmb],
    "slowest_lab": [partial(marking, "06b")],
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.environ["CPUE_OFFLINE"], progress.QUIET_SECONDS = "1", 1e6
    parts, names = USUAL | SLOW, [name for name in sys.argv[1:] if name != "--write"] or list(USUAL)
    if unknown := set(names) - {*parts, "all"}:
        sys.exit(f"There is no part {unknown.pop()}. The parts are {', '.join(parts)}, and all.")
    for name in parts if "all" in names else names:
        start = time.perf_counter()
        for benchmark in parts[name]:
            benchmark()
        print(f"The part {name} took {time.perf_counter() - start:.0f} s.", file=sys.stderr)
        if "--write" in sys.argv:
            write_page()
