"""A method declares itself once, and results know nothing of reports."""

import ast
import gc
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import threading
from collections import Counter
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from support import ROOT, cpue, shown

import cpue_helpers
from cpue_helpers import InputError, simulate
from cpue_helpers.core import headings, report_context
from cpue_helpers.methods import registry
from cpue_helpers.methods.common.result import Result
from cpue_helpers.methods.common.settings import Keys

LOGBOOK = simulate.logbook(1, 500, years=4, vessels=8)[0]


@pytest.fixture(scope="module")
def sources():
    """The syntax of each module, by its path in the package."""
    package = ROOT / "cpue_helpers"
    return {file.relative_to(package): ast.parse(file.read_bytes()) for file in package.rglob("*.py")}


@pytest.mark.parametrize("home", registry.METHODS)
def test_all_that_a_method_declares_exists(home):
    method = registry.METHODS[home]
    for place, presenters in method.results.items():
        assert issubclass(registry.load(f"{home}.{place}"), Result)
        assert all(registry.load(f"{home}.{each}") for each in presenters.places)
    for place in method.functions:
        returned = registry.load(f"{home}.{place}").__annotations__["return"]
        assert registry.declared(returned)[0] == home
    if method.section:
        model = registry.keys(method.section)
        assert issubclass(model, Keys) and set(method.passed_by_name.split()) <= set(model.model_fields)


def test_no_two_methods_share_a_name_or_a_heading():
    methods = registry.METHODS.values()
    assert len(registry.FUNCTIONS) == sum(len(method.functions) for method in methods)
    assert len(registry.SECTIONS) == sum(bool(method.section) for method in methods)
    with pytest.raises(ValueError, match="`lower` has a heading already"):
        headings.add({"lower": "Lower jaw"})


def test_no_two_classes_share_a_name(sources):
    names = Counter(node.name for tree in sources.values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert [name for name, n in names.items() if n > 1] == []


def test_only_the_registry_imports_by_a_string(sources):
    """The linter cannot see such imports, so they could hide a circle. Lessons and kernels load lower layers."""
    by_string = {
        path
        for path, tree in sources.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Name) and node.id in ("import_module", "__import__")
    }
    assert {path for path in by_string if path.parts[0] not in ("lessons", "course", "report")} == {
        Path("methods/registry.py")
    }


def test_a_fit_and_its_summary_load_no_matplotlib_and_the_package_alone_no_pandas():
    script = """
import gc, sys
gc.freeze = None
import cpue_helpers as cpue
assert "standardize" in dir(cpue) and "pandas" not in sys.modules
fit = cpue.standardize("simulated_logbook", [], "tweedie", where={"year": "2024-2025"}, refits=False)
assert fit.finding in str(fit.summary()) and "matplotlib" not in sys.modules and gc.isenabled()
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert run.returncode == 0, run.stderr


def test_a_summary_in_a_report_starts_nothing_and_leaves_the_interpreter_alone(tmp_path, monkeypatch):
    def state():
        return (
            set(threading.enumerate()),
            multiprocessing.active_children(),
            sys.getswitchinterval(),
            gc.get_threshold(),
        )

    monkeypatch.setenv(report_context.FILE, str(tmp_path / "relay"))
    fit = cpue_helpers.standardize(LOGBOOK, ["area"], "tweedie", refits=False)
    before = state()
    assert "The estimates in brief" in str(fit.summary())
    assert state() == before and not {"steps", "retrospective"} & set(fit.memo)


def test_records_may_be_given_as_data_and_terms_as_one_string():
    keys = {"family": "tweedie", "refits": False}
    listed = cpue_helpers.standardize(LOGBOOK, ["depth", "factor(vessel)", "s(lon, lat, k=5)"], **keys)
    typed = cpue_helpers.standardize(data=LOGBOOK, terms="depth + factor(vessel) + s(lon, lat, k=5)", **keys)
    pd.testing.assert_frame_equal(typed.index, listed.index)
    with pytest.raises(InputError, match="given twice"):
        cpue_helpers.standardize(LOGBOOK, data=LOGBOOK)


@pytest.mark.parametrize("name", sorted(set(registry.FUNCTIONS) - {"illustration", "aggregate_cpue", "compare"}))
def test_every_method_of_a_table_asks_for_data(name):
    with pytest.raises(InputError, match="required|Give either"):
        getattr(cpue_helpers, name)()
    with pytest.raises(InputError, match="no_such_file|standard.*required"):
        getattr(cpue_helpers, name)(data="no_such_file.csv")


TOY = {
    "__init__.py": """
from cpue_helpers.methods.declaration import Method, Presenters

METHOD = Method(
    section="best_catch",
    keys="best.BestKeys",
    functions=["best.best_catch"],
    results={"best.BestCatch": Presenters("exhibits.draw", paper="exhibits.write")},
    values="times",
    tables="best",
    headings={"top": "Catch of the best day"},
    works={"hjort": ("Hjort", 1914, "Hjort, J.", "Fluctuations in the great fisheries of northern Europe.")},
)
""",
    "best.py": """
from dataclasses import dataclass

import pandas as pd

from cpue_helpers.methods.common.call import CATCH, YEAR, run
from cpue_helpers.methods.common.result import Result
from cpue_helpers.methods.common.settings import OfRecords


class BestKeys(OfRecords):
    effort: float = 1  # Another method's notebook passes a key of this name by itself.


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BestCatch(Result):
    table: pd.DataFrame
    title, _table = "Best catch", "table"

    @property
    def finding(self):
        return f"The best catch was {self.table['top'].max():g}."


def best_catch(frame=None, **keys) -> BestCatch:
    return run(_best_catch, BestKeys, locals())


def _best_catch(call):
    top = call.select(YEAR, CATCH).frame.groupby("year")["catch"].max() * call.settings.effort
    return BestCatch(call=call, table=top.rename("top").reset_index())
""",
    "exhibits.py": """
from functools import partial

from cpue_helpers.core.exhibits import Figure, Table


def draw(result, ax):
    ax.plot(result.table["year"], result.table["top"])


def best(result):
    yield Figure("best", "The best catches.", partial(draw, result))
    yield Table("best", result.table, "The best catches.")


def write(draft):
    draft.conclude(draft.result.finding)
    draft.say("methods", "Catches vary [@hjort].")
    draft.table("results", "best", "# has them.", "The best catches.", draft.result.table)
    draft.values["times"] = "thrice"


TOPICS = {"best": best}
""",
}
TOY_CELLS = [
    'data = "simulated_logbook"\noutput_dir = "output/best_catch"',
    'import cpue_helpers as cpue\noptions = cpue.options("best_catch", globals())',
    "best = cpue.best_catch(cpue.read_table(data, **options.reading), **options)\nbest.summary()",
    "best.show()",
    "cpue.publish(best, output_dir)",
]


def test_a_folder_a_notebook_and_one_line_add_a_method(tmp_path):
    for name in ("cpue_helpers", "notebooks", "data"):
        shutil.copytree(ROOT / name, tmp_path / name)
    methods = tmp_path / "cpue_helpers/methods"
    (methods / "toy").mkdir()
    for name, source in TOY.items():
        (methods / "toy" / name).write_text(source, encoding="utf-8")
    cells = [new_markdown_cell("# What was the best catch?"), *map(new_code_cell, TOY_CELLS)]
    cells[1].metadata.tags = ["parameters"]
    nbformat.write(new_notebook(cells=cells), tmp_path / "notebooks/99_best_catch.ipynb")
    listed = (methods / "registry.py").read_text(encoding="utf-8")
    (methods / "registry.py").write_text(listed.replace('    "survey",\n', '    "survey",\n    "toy",\n'), "utf-8")

    (tmp_path / "catches.csv").write_text("year,catch,effort\n2001,5,1\n2001,7,1\n2002,4,1\n2002,2,1\n")
    (tmp_path / "paper.md").write_text("# Discussion\n\nEach was taken {{ best_catch.times }}.\n")
    (tmp_path / "study.yml").write_text("text: paper.md\nbest_catch: {data: catches.csv, effort: 3}\n")
    cpue("report", "study.yml", "-o", "out", cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})

    section = tmp_path / "out/best_catch"
    assert pd.read_csv(section / "best.csv")["top"].tolist() == [21, 12] and (section / "figures/best.png").is_file()
    assert json.loads((section / "section.json").read_text())["finding"] == "The best catch was 21."
    assert "Catch of the best day" in shown(section / "best_catch.html")
    paper = shown(tmp_path / "out/paper.html")
    assert all(words in paper for words in ("The best catch was 21.", "Hjort", "Fluctuations", "taken thrice"))
