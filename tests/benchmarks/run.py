"""The figures in docs/performance.md: each a ratio to a peer timed in the same run. Needs Linux, glum and R.

Usage: python tests/benchmarks/run.py [NAME ...]
"""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
from fits import logbook

sys.path.insert(0, str(Path(__file__).parent.parent))
from support import cpue, r  # noqa: E402

from cpue_helpers import read_table, simulate, structural_regression  # noqa: E402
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


@cache
def fit(who, rows=MILLION, vessels=400):
    logbook(rows, vessels).to_parquet(file := FOLDER / "logbook.parquet")
    command = [sys.executable, Path(__file__).with_name("fits.py"), who, file, "7" if rows == MILLION else "3"]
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


def section():
    frame, rng = logbook(MILLION, zeros=True), np.random.default_rng(2)
    dates = pd.to_datetime(frame[["year", "month"]].assign(day=rng.integers(1, 29, MILLION)))
    places = {
        name: (part + rng.random(MILLION)).round(3) for name, part in zip(("lon", "lat"), np.divmod(frame["area"], 8))
    }
    frame.drop(columns=["year", "month"]).assign(date=dates, **places).to_csv(FOLDER / "simulated_log.csv", index=False)
    for terms in ("factor(vessel)", "re(vessel), s(depth)"):
        study = FOLDER / "study.yml"
        study.write_text(
            "standardization: "
            f"{{data: simulated_log.csv, family: delta-gamma, terms: [factor(month), factor(area), {terms}]}}"
        )
        seconds = timed(lambda study=study: cpue("report", study, "-o", FOLDER / "section"), 1)
        size = (FOLDER / "section/standardization/standardization.html").stat().st_size
        show(
            f"whole section, {terms}", seconds, "glum's single fit", fit("glum")["seconds"], f"page {size / 1e6:.1f} MB"
        )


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


def example():
    cell = nbformat.v4.new_code_cell(
        "import numpy, pandas, scipy.stats, statsmodels.api, matplotlib.pyplot, ipywidgets"
    )
    kernel = {"name": "python3", "language": "python", "display_name": "Python 3"}
    nbformat.write(nbformat.v4.new_notebook(cells=[cell], metadata={"kernelspec": kernel}), FOLDER / "imports.ipynb")
    command = [sys.executable, "-m", "papermill", "imports.ipynb", "executed.ipynb"]
    imports = timed(lambda: subprocess.run(command, cwd=FOLDER, check=True, capture_output=True), 5)
    show(
        "example study with labs",
        timed(lambda: cpue("report", "-o", FOLDER / "example"), 1),
        "papermill, imports only",
        imports,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| task | ours | peer | theirs | ratio | |\n|---|---|---|---|---|---|")
    for benchmark in (glm, smooth, scale, section, preparation, preparation_at_scale, ratios, structural, example):
        if benchmark.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            benchmark()
