"""What several test files share: R as an oracle, the real data, and the command line."""

import html
import io
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

from cpue_helpers import simulate
from cpue_helpers.core.checks import table
from cpue_helpers.data.privacy import Disclosure
from cpue_helpers.data.records import origin_of, selection

ROOT = Path(__file__).parent.parent
EXACT, SAME_METHOD, SAME_CRITERION = 1e-8, 1e-5, 2e-3  # relative tolerances: algebra; one optimum; two optimizers


def missing(what):
    """Skip, which in CI is to fail. A test that can get here is in the slow set."""
    pytest.skip(f"needs {what}")


def real(name):
    folder = os.environ.get("CPUE_DATA_DIR")
    if not folder or not (path := Path(folder).absolute() / name).is_file():
        missing(f"{name} in CPUE_DATA_DIR")
    return path


def r(script, packages=(), **frames):
    """Run R with each frame as a data.frame of that name. The script's last value comes back as a DataFrame."""
    if not shutil.which("Rscript"):
        missing("R")
    with tempfile.TemporaryDirectory() as scratch:
        lines = [f"if (!suppressMessages(require({name}))) quit(status = 77)" for name in packages]
        for name, frame in frames.items():
            frame.to_csv(Path(scratch) / name, index=False)
            lines.append(f'{name} <- read.csv("{name}", stringsAsFactors = TRUE)')
        lines += [f"result <- local({{{script}}})", "write.csv(as.data.frame(result), row.names = FALSE)"]
        (Path(scratch) / "script.R").write_text("\n".join(lines))
        run = subprocess.run(["Rscript", "script.R"], cwd=scratch, capture_output=True, text=True)
    if run.returncode == 77:
        missing(f"the R packages {', '.join(packages)}")
    assert run.returncode == 0, run.stderr
    return pd.read_csv(io.StringIO(run.stdout))


_PAPERMILL = "import sys; sys.modules['rfc3987_syntax'] = None; from papermill.cli import papermill; papermill()"
COMMAND = [sys.executable, "-m", "cpue_helpers"]


def cpue(*arguments, status=0, command=COMMAND, **options):
    run = subprocess.run([*command, *map(str, arguments)], capture_output=True, text=True, encoding="utf-8", **options)
    assert "Traceback" not in run.stderr
    assert run.returncode == status, run.stderr
    return run


def papermill(notebook, folder, env=None, **parameters):
    options = [word for name, value in parameters.items() for word in ("-p", name, str(value))]
    run = subprocess.run(
        [sys.executable, "-c", _PAPERMILL, notebook, "executed.ipynb", *options],
        cwd=folder,
        env=env,
        capture_output=True,
        text=True,
    )
    cells = nbformat.read(folder / "executed.ipynb", 4).cells
    return run, "\n".join(
        output.get("data", {}).get("text/plain", "") for cell in cells for output in cell.get("outputs", ())
    )


def snapshot(folder):
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def values(table):
    """A table of name and value as a mapping."""
    return table.set_index("name")["value"]


def said(result, *words):
    """Whether one warning holds all these words."""
    return any(all(word in warning for word in words) for warning in result.warnings)


def review_of(given):
    """The checks of a result, or those of the preparation of some records."""
    return origin_of(given).history.checks if isinstance(given, pd.DataFrame) else given.review


def flagged(result):
    """The names of a result's flags."""
    return {check.name for check in review_of(result) if check.outcome == "flagged"}


def check_of(result, name):
    (found,) = [check for check in review_of(result) if check.name == name]
    return found


def ends(result):
    """The last year over the first."""
    index = result.yearly["index"][result.yearly["index"] > 0]
    return index.iloc[-1] / index.iloc[0]


def mended(result, name):
    """The refit of a flag's fix as checks.csv gives it, which must clear the flag and move the index by its change."""
    (row,) = table(result.review).query("check == @name and outcome == 'flagged'").to_dict("records")
    refit = result.update(**json.loads(row["fix"]))
    assert name not in flagged(refit)
    assert ends(refit) / ends(result) - 1 == pytest.approx(row["change"], abs=1e-6)
    return refit


def shown(path):
    text = re.sub(r"<style>.*?</style>|<svg.*?</svg>", "", path.read_text(encoding="utf-8"), flags=re.DOTALL)
    return html.unescape(re.sub(r"<[^>]+>", "", text.replace("</td>", " | ")))


def in_word(path):
    body = zipfile.ZipFile(path).read("word/document.xml").decode()
    return html.unescape(re.sub(r"<[^>]+>", "", body.replace("</w:p>", "\n")))


def screen_of(frame):
    """That of a confidential table, whose rows keep their labels."""
    return Disclosure(selection(frame))


def thin_logbook():
    """In 1999 only two vessels fished, and they caught a telltale amount."""
    frame = simulate.logbook(1, 2500, years=8, vessels=20)[0]
    pair = frame.query("year == 1999")["vessel"].value_counts().index[:2]
    frame = frame[(frame["year"] != 1999) | frame["vessel"].isin(pair)]
    return frame.assign(catch=frame["catch"] * np.where(frame["year"] == 1999, 1.37, 1)).drop(columns="date")
