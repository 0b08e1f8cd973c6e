"""Where a notebook's settings come from. Its cells are run in this process, as JupyterLab and papermill give them."""

import ast
import re
import sys

import nbformat
import pandas as pd
import pytest
import yaml
from IPython.core.interactiveshell import InteractiveShell
from papermill.translators import PythonTranslator
from traitlets.config import Config

import cpue_helpers as cpue
from cpue_helpers.core import report_context
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.resources import DATA, notebook_path
from cpue_helpers.report import study
from cpue_helpers.report.options import SECTIONS


class Notebook:
    """`cells` are the code cells: the parameters, the options, the reader and the method come first."""

    def __init__(self, shell, section):
        self.shell, self.names = shell, shell.user_ns
        self.cells = [
            cell.source for cell in nbformat.read(notebook_path(section), 4).cells if cell.cell_type == "code"
        ]

    def run(self, *sources):
        for source in sources:
            self.shell.run_cell(source, store_history=True).raise_error()
        return self.names.get("options")

    def start(self, added="", **injected):
        papermills = [PythonTranslator.codify(injected)] if injected else []
        return self.run(f"{self.cells[0]}\n{added}", *papermills, self.cells[1])


@pytest.fixture
def opened(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # The shell puts its own there.
    shell = InteractiveShell.instance(config=Config({"HistoryManager": {"enabled": False}}))

    def notebook(section):
        shell.reset()
        return Notebook(shell, section)

    yield notebook
    shell.restore_sys_module_state()
    InteractiveShell.clear_instance()


SCRATCH = "for creep in (0, 2, 5): pass\nconfidential = False\nfamily = 'gamma'\nwhere['year'] = 1996"


def test_a_scratch_variable_changes_nothing_whichever_cells_are_run_again(opened, capsys):
    notebook = opened("standardization")
    first = notebook.start("creep = 1").settings
    assert (first.creep, first.confidential, first.family) == (1, True, ["delta-gamma"])
    for again in ([], notebook.cells[1:2], [notebook.cells[0] + "\ncreep = 1", notebook.cells[1]]):
        options = notebook.run(SCRATCH, *again)
        assert options.settings == first and dict(options)["creep"] == 1 and "confidential" not in options.reading
    assert "The variable `confidential` is not a setting" in capsys.readouterr().out


@pytest.mark.parametrize("section", SECTIONS)
def test_no_later_cell_takes_a_setting_from_a_variable(opened, section):
    nodes = [node for cell in opened(section).cells[1:] for node in ast.walk(ast.parse(cell))]
    assert not {node.id for node in nodes if isinstance(node, ast.Name)} & set(SECTIONS[section].model_fields)


def test_the_last_run_of_the_parameters_holds_and_is_shown(opened, capsys):
    notebook = opened("standardization")
    assert notebook.start("step = 'quarter'\nrefits = False").step == "quarter"
    assert "step = 'quarter'" in capsys.readouterr().out
    options = notebook.run(notebook.cells[0] + "\ncreep = 3", "found = dict(options)")
    assert notebook.names["found"] == {"creep": 3, "quiet": True} and options.step == "year"
    shown = capsys.readouterr().out
    assert "creep = 3" in shown and "family = 'delta-gamma'  # from the example" in shown and "quarter" not in shown


def test_the_parameters_may_be_computed_with_helpers(opened):
    notebook = opened("standardization")
    added = (
        "factors = ['area', 'vessel']\nterms = [f'factor({step})' for step in factors]\nwhere['area'] = 'a'\n_mine = 1"
    )
    options = notebook.start(added)
    assert (options.terms, options.where, options.step) == (["factor(area)", "factor(vessel)"], {"area": ["a"]}, "year")
    assert notebook.run("terms.pop()\nterms = []").terms == ["factor(area)", "factor(vessel)"]
    with pytest.raises(InputError, match="A later cell has changed `terms`"):
        notebook.run(notebook.cells[1])


def test_a_cell_headed_like_papermills_is_still_the_parameters(opened):
    notebook = opened("standardization")
    cell = "# Parameters\n" + notebook.cells[0]
    assert notebook.run(cell + "\nstep = 'month'", cell, notebook.cells[1]).step == "year"


def test_an_unknown_key_is_refused_with_the_nearest(opened):
    for attempt in (
        lambda: opened("interpretation").start(effort_creep=3),
        lambda: opened("interpretation").start("effort_creep = 3"),
        lambda: cpue.options("interpretation", {"effort_creep": 3}),
    ):
        with pytest.raises(InputError, match="'effort_creep' is not a known key. Did you mean 'creep'"):
            attempt()
    options = opened("interpretation").start(creep_sd=0.5, _mine=1, PAPERMILL_INPUT_PATH="a.ipynb")
    assert options["creep_sd"] == 0.5


def test_a_script_is_read_once():
    for others in ({}, {"__builtins__": {}, "tows": 1}):
        names = {"data": "simulated_logbook", "creep": 2, "where": {"year": [1996]}} | others
        options = cpue.options("standardization", names)
        names["creep"], names["confidential"] = 5, False
        names["where"]["year"].append(1997)
        assert (options.creep, options.confidential, options.where) == (2, True, {"year": ["1996"]})


def test_a_report_is_shown_no_path_or_label(opened, capsys, monkeypatch, tmp_path):
    monkeypatch.setenv(report_context.FILE, str(tmp_path / "relay"))
    notebook = opened("ratio_estimators")
    notebook.start(data="/private/log.csv", where={"vessel": ["Zephyrine"]}, hauls_where={"vessel": ["Zephyrine"]})
    notebook.run("options")
    shown = capsys.readouterr().out
    assert "private" not in shown and "Zephyrine" not in shown


def test_an_edited_file_is_read_again(opened, tmp_path):
    notebook = opened("ratio_estimators")
    notebook.start(data="log.csv")
    for n in (2, 3):
        pd.DataFrame({"catch": range(n), "effort": 1}).to_csv("log.csv", index=False)
        notebook.run(notebook.cells[2])
        assert len(notebook.names["landings"]) == n


def selected(opened, labels, where, reader=None):
    pd.DataFrame({"zone": labels, "year": range(2010, 2010 + len(labels)), "catch": 1, "effort": 1}).to_csv(
        "log.csv", index=False
    )
    notebook = opened("ratio_estimators")
    notebook.start(data="log.csv", where=yaml.safe_load(where))
    notebook.run(reader or notebook.cells[2])
    return [labels[int(year) - 2010] for year in notebook.names["landings"]["year"]]


@pytest.mark.parametrize("reader", [None, "landings = cpue.read_table(data, where=where, **options.reading)"])
@pytest.mark.parametrize(
    ("labels", "where", "rival"),
    [
        (["4.1", "4.10"], "zone: 4.10", "4.10"),
        (["8", "010"], "zone: 010", "010"),
        (["NO", "DK", "SE"], "zone: [NO, DK]", "NO"),
        (["NO", "DK", "SE"], "zone: {not: [NO]}", "NO"),
        (["90", "1:30"], "zone: 1:30", "1:30"),
    ],
)
def test_a_retyped_label_with_a_rival_is_refused(opened, labels, where, rival, reader):
    with pytest.raises(InputError, match=f"Quote the label that you mean, as in '{rival}'"):
        selected(opened, labels, where, reader)


@pytest.mark.parametrize(
    ("labels", "where", "kept"),
    [
        (["4.1", "4.10"], "zone: '4.10'", ["4.10"]),
        (["8", "010"], "zone: '8'", ["8"]),
        (["8", "10", "4.1"], "zone: [8, 4.1]", ["8", "4.1"]),
        (["a", "b", "c"], "year: [2010, 2011]", ["a", "b"]),
        (["1", "2", "3"], "zone: {min: 1.5}", ["2", "3"]),
        (["TRUE", "FALSE"], "zone: true", ["TRUE"]),
    ],
)
def test_a_plain_value_selects_its_rows(opened, labels, where, kept):
    assert selected(opened, labels, where) == kept


@pytest.mark.parametrize(
    "given", ["target: 4.10", "output_dir: 2024.10", "read: {missing: [NO]}", "runs: {a: {target: [NO]}}"]
)
def test_a_retyped_name_is_refused(opened, given):
    with pytest.raises(InputError, match="Quote it"):
        opened("standardization").start(**yaml.safe_load(given))


def test_numbers_from_papermill_are_taken_as_a_studys_are(opened):
    given = "{target: 30060, creep: 1.5, refits: no, knots: 50, read: {missing: [-99.9]}, runs: {a: {creep: 2.5}}}"
    options = opened("standardization").start(**yaml.safe_load(given))
    assert (options.target, options.creep, options.refits, options.knots) == (["30060"], 1.5, False, 50)
    assert options.read.missing == ["-99.9"] and options.settings.run("a").creep == 2.5


NEEDED = {"stock_size_index": {"cell_size": 5}, "survey_index": {"strata": "strata.csv"}}


@pytest.mark.parametrize("section", [name for name, keys in SECTIONS.items() if "data" in keys.model_fields])
def test_a_users_data_get_the_settings_that_a_study_gives_them(opened, section):
    given = {"data": "mine.csv", "output_dir": "."} | NEEDED.get(section, {})
    typed = "\n".join(f"{name} = {value!r}" for name, value in given.items())
    assert opened(section).start(**given).settings == SECTIONS[section].checked(given)
    assert opened(section).start(typed).settings == SECTIONS[section].checked(given)


def test_what_is_then_missing_is_asked_for(opened):
    pd.DataFrame({"year": range(2000, 2010), "index": range(20, 10, -1), "se_log": 0.1}).to_csv("mine.csv", index=False)
    notebook = opened("interpretation")
    notebook.start(data="mine.csv")
    with pytest.raises(InputError, match="`prior` is required"):
        notebook.run(*notebook.cells[2:4])
    assert opened("interpretation").start("prior = 'cod'", data="mine.csv").prior == "cod"
    with pytest.raises(InputError, match="strata: this key is required"):
        opened("survey_index").start("strata = None", data="mine.csv")
    stocks = [{"name": "a", "data": "mine.csv", "surveys": "s", "fleets": "f"}]
    assert opened("structural_regression").start(stocks=stocks).data is None


OF_1_2 = 'prior = "cod"  # for beta: priors.csv from notebook 04; cod, flatfish or gadiformes'


def test_the_examples_line_in_an_earlier_notebook_is_not_used_on_papermills_data(opened):
    for injected, prior in (({}, "cod"), ({"data": "mine.csv"}, None), ({"data": "mine.csv", "prior": "cod"}, "cod")):
        notebook = opened("interpretation")
        notebook.cells[0] = re.sub(r"(?m)^prior = .*", OF_1_2, notebook.cells[0])
        assert notebook.start(**injected).prior == notebook.names["prior"] == prior


@pytest.mark.parametrize(("line", "edits"), [(OF_1_2, {}), ('prior = "cod"', {"prior": "cod"})])
def test_a_study_keeps_a_choice_that_is_also_the_examples(tmp_path, line, edits):
    notebook = nbformat.read(notebook_path("interpretation"), 4)
    notebook.cells[1].source = re.sub(r"(?m)^prior = .*", line, notebook.cells[1].source)
    nbformat.write(notebook, tmp_path / "08_interpretation.ipynb")
    (tmp_path / "s.yml").write_text("notebooks: .\ninterpretation: {data: a.csv}\nmeta_analysis: {data: b.csv}")
    assert study.load(tmp_path / "s.yml").sections["interpretation"].edits == edits


OWN_DATA = {  # The example's table that stands for a user's, and the cause that must be named, if there is no result.
    "standardization": ("logbook", "lognormal family cannot fit"),
    "ratio_estimators": ("logbook", ""),
    "structural_regression": ("tuning", ""),
    "meta_analysis": ("estimates", ""),
    "aggregate_cpue": ("species", "list those columns under `catches`"),
    "stock_size_index": ("longline", "`areas` is still set as for the simulated example"),
    "survey_index": ("survey", "`strata` is still set as for the simulated example"),
    "interpretation": ("index", "`prior` is required"),
    "combination": ("indices", ""),
}


@pytest.mark.parametrize("section", [name for name, keys in SECTIONS.items() if "data" in keys.model_fields])
def test_with_only_the_data_changed_a_notebook_uses_nothing_simulated_or_names_the_cause(opened, section, capsys):
    name, cause = OWN_DATA[section]
    pd.read_csv(DATA / f"simulated_{name}.csv").head(600).to_csv("mine.csv", index=False)
    notebook = opened(section)
    last = next(i for i, cell in enumerate(notebook.cells) if ".summary()" in cell)
    cells = [notebook.cells[0] + "\ndata = 'mine.csv'", *notebook.cells[1 : last + 1]]
    if cause:
        with pytest.raises(InputError, match=cause):
            notebook.run(*cells)
    else:
        notebook.run(*cells)
        shown = capsys.readouterr().out
        assert "Finding." in shown and "Simulated data." not in shown


def test_a_key_that_is_written_as_in_a_study_is_refused(opened):
    with pytest.raises(InputError, match="Write `knots = "):
        opened("standardization").start("knots: 400")
    assert opened("standardization").start("knots: int = 400").knots == 400


def test_the_fix_that_a_notebook_shows_can_be_pasted_into_its_parameters(opened, capsys):
    notebook = opened("standardization")
    naive = "where = {'year': '2016-2025'}\nterms = ['factor(area)']"
    notebook.start(naive)
    notebook.run(*notebook.cells[2:4])
    before, shown = notebook.names["fit"], capsys.readouterr().out
    pasted = re.search(r"`parameters` cell:\n((?:\w+ = .*\n)+)", shown)[1]
    notebook.start(f"{naive}\n{pasted}\nrefits = False")
    notebook.run(*notebook.cells[2:4])
    flag = next(flag for flag in before.flags if flag.fix)
    wanted = before.update(**flag.fix, refits=False, quiet=True).index["index"]
    assert list(notebook.names["fit"].index["index"]) == pytest.approx(list(wanted))
    assert list(before.index["index"]) != pytest.approx(list(wanted))


def suggested(section):
    """The Python in a notebook's prose, and a line for each "such as" in the comments of its parameters."""
    cells = nbformat.read(notebook_path(section), 4).cells
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    lines = [code for code in re.findall(r"`([^`]+)`", prose) if re.search(r"^\w+ = |^\w+\.\w+\(", code)]
    examples = re.findall(r'(?m)^(\w+) = .*such as ("[^"]*"|[\[{].*[\]}])', cells[1].source)
    return lines + [f"{key} = {value}" for key, value in examples]


@pytest.mark.slow
@pytest.mark.parametrize("section", [name for name in SECTIONS if suggested(name)])
def test_every_line_that_a_notebook_suggests_runs_and_takes_effect(opened, section):
    notebook, keys = opened(section), SECTIONS[section].model_fields
    settings = [line for line in suggested(section) if line.split()[0] in keys]
    last = next(i for i, cell in enumerate(notebook.cells) if ".summary()" in cell)
    quick = {"refits": False, "draws": 100, "bootstrap": 50}
    options = notebook.start("\n".join([*settings, *(f"{k} = {v}" for k, v in quick.items() if k in keys)]))
    for line in settings:
        key, value = line.split(" = ", 1)
        wanted = getattr(SECTIONS[section].checked({key: ast.literal_eval(value)}), key)
        assert getattr(options, key) == wanted != keys[key].default
    notebook.run(*notebook.cells[2 : last + 1])
    for line in [line for line in suggested(section) if line not in settings]:
        before = dict(notebook.names)
        notebook.run(line)
        if assigned := re.match(r"(\w+) = ", line):
            assert 0 < len(notebook.names[assigned[1]]) < len(before[assigned[1]])
        else:
            assert notebook.names["_"].get_legend() and notebook.names["fit"] is before["fit"]
