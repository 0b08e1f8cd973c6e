"""The README's and the docs' examples run, their links lead somewhere, and the reference matches the models."""

import ast
import doctest
import inspect
import re

import pandas as pd
import pytest
from support import ROOT, cpue

import cpue_helpers
from cpue_helpers import simulate
from cpue_helpers.core import limits
from cpue_helpers.core.check_titles import TITLES
from cpue_helpers.data.reading import ReadOptions, registry
from cpue_helpers.data.tuning import Stock
from cpue_helpers.methods.common.settings import Exports, OfRecords
from cpue_helpers.report.entries import Top
from cpue_helpers.report.options import SECTIONS

PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


def write_logbook(folder):
    headers = {"date": "landed", "catch": "kg", "effort": "hours", "vessel": "boat"}
    simulate.logbook(1, 2000, years=8)[0].rename(columns=headers).to_csv(folder / "logbook.csv", index=False)


def keys(page, heading):
    """The names in the first column of the tables of keys under a heading."""
    section = text(page).split(f"\n## {heading}\n")[1].split("\n## ")[0]
    tables = [table for table in section.split("\n\n") if table.lstrip().startswith("| Key")]
    return {
        name
        for table in tables
        for row in table.strip().splitlines()
        for name in re.findall(r"`(\w+)`", row.split("|")[1])
    }


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "yaml") and page.name not in ("recipes.md", "ages.md")],
    ids=lambda page: page.name,
)
def test_studies_run(page, tmp_path):
    write_logbook(tmp_path)
    for study in blocks(page, "yaml"):
        (tmp_path / "study.yml").write_text(study, encoding="utf-8")
        cpue("report", "study.yml", "-o", "out", cwd=tmp_path)
        indices = pd.concat(map(pd.read_csv, tmp_path.glob("out/standardization*/index.csv")))
        assert (indices["se_log"] > 0).all()


def test_a_surveys_workbook_reaches_the_assessment_under_one_fleet_number_and_its_own_month(tmp_path):
    write_logbook(tmp_path)
    made = simulate.aged_survey(1, years=4)
    names = {"year": "Año", "haul": "Lance", "stratum": "Estrato", "effort": "Área barrida", "area": "Superficie"}
    names |= {"catch": "Ejemplares", "count": "Medidos", "age": "Edad", "length": "Talla (cm)"}
    hauls = made.hauls.assign(
        Peso=made.hauls["catch"] / 2, Fecha=pd.to_datetime(made.hauls["year"].astype(str) + "-10-16")
    )
    ages = made.ages.assign(length=made.ages["length"] * 10).rename(columns={"length": "Talla (mm)"})
    with pd.ExcelWriter(tmp_path / "survey.xlsx") as book:
        for sheet, table in {"Lances": hauls, "Tallas": made.lengths, "Otolitos": ages}.items():
            table.rename(columns=names).to_excel(book, sheet_name=sheet, index=False)
    made.strata.rename(columns=names).to_csv(tmp_path / "strata.csv", index=False)
    (study,) = blocks("docs/ages.md", "yaml")
    fleet = "standardization: {data: logbook.csv, columns: {date: landed, catch: kg, effort: hours}, family: tweedie}\n"
    (tmp_path / "study.yml").write_text(fleet + study, encoding="utf-8")
    cpue("report", "study.yml", "-o", "out", cwd=tmp_path)
    for name in ("index", "lengths", "ages"):
        rows = [line.split() for line in (tmp_path / f"out/exports/ss3_{name}.txt").read_text("utf-8").splitlines()]
        last = [row for row in rows if row[0] == str(made.hauls["year"].max())][-1]
        assert last[1:3] == ["1010.5", "2"]


def test_the_readmes_python_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_logbook(tmp_path)
    names = {}
    exec(*blocks("README.md", "python"), names)
    assert len(names["fit"].index) == 8


@pytest.mark.parametrize(
    "name", [name for name in cpue_helpers.__all__ if inspect.isfunction(getattr(cpue_helpers, name))]
)
def test_each_function_lists_its_parameters_and_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function = getattr(cpue_helpers, name)
    described = inspect.getdoc(function)
    listed = re.findall(r"\w+", " ".join(re.findall(r"(?m)^([\w*, ]+) : ", described)))
    assert sorted(listed) == sorted(inspect.signature(function).parameters)
    example = doctest.DocTestParser().get_doctest(described, {"cpue": cpue_helpers}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.slow
def test_python_examples_run_and_cover_the_interface(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("docs/python.md", "python")), names)
    assert names["lower"] < names["ratio"] < names["upper"] < 1
    assert names["models"].table["aic_above_base"].isna().tolist() == [False, False, True]
    assert all(name in text("docs/python.md") for name in cpue_helpers.__all__)


@pytest.mark.parametrize("section", SECTIONS)
def test_the_reference_lists_each_parameter_and_no_other(section):
    model, common = SECTIONS[section], keys("docs/study.md", "Every section")
    fields = {*model.model_fields, *(Stock.model_fields if "stocks" in model.model_fields else ())}
    derived = {f"{table}_{option}" for table in model.TABLES for option in ("columns", "where", "read")}
    assert keys("docs/study.md", section) - common == fields - common - derived


def test_the_reference_lists_the_other_keys():
    assert keys("docs/study.md", "Top level") == set(Top.model_fields)
    assert keys("docs/study.md", "Every section") == set(OfRecords.model_fields)
    assert keys("docs/study.md", "exports") == set(Exports.model_fields)
    assert keys("docs/input.md", "Options") == set(ReadOptions.model_fields)
    assert all(f"`{name}`" in text("docs/input.md") for name in registry.REGISTRY)
    assert all(path.name in text("data/README.md") for path in registry.examples().values())


def check_names(source):
    """The names given to `Check` or `replace`, or returned by a function, with `{}` for each variable part."""
    for node in ast.walk(ast.parse(source)):
        names = [node.value] if isinstance(node, ast.Return) and isinstance(node.value, ast.JoinedStr) else []
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("Check", "replace"):
            names = [*node.args[:1], *(each.value for each in node.keywords if each.arg == "name")]
        for name in names:
            parts = name.values if isinstance(name, ast.JoinedStr) else [name]
            yield "".join(str(each.value) if isinstance(each, ast.Constant) else "{}" for each in parts)


def test_each_title_is_of_a_check_that_the_source_makes_and_the_manual_lists():
    sources = map(text, (ROOT / "cpue_helpers").rglob("*.py"))
    made = {name for source in sources if "Check(" in source for name in check_names(source)}
    assert set(TITLES) - made == set()
    page = text("docs/checks.md").lower()
    listed = {name: re.escape(f"{title} (`{name}`)".lower()).replace(r"\{\}", r"\w+") for name, title in TITLES.items()}
    assert [name for name, pattern in listed.items() if not re.search(pattern, page)] == []


def test_the_manual_gives_each_size_limit():
    page = text("docs/reports.md").split("\n## Size limits\n")[1]
    listed = {int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", page)}
    listed |= {int(number) * 2 ** {"M": 20, "G": 30}[unit] for number, unit in re.findall(r"(\d+) ([MG])iB", page)}
    sizes = {name: size for name, size in vars(limits).items() if name.isupper() and "VESSELS" not in name}
    assert [name for name, size in sizes.items() if size not in listed] == []


@pytest.mark.xdist_group("example")
def test_the_listed_columns_are_those_written(example_report):
    rows = re.findall(r"\| (\w+) \| (\w+\.csv): (.*?) \|", text("docs/reports.md"))
    assert len(rows) >= 8
    for section, table, columns in rows:
        listed = [name for name in columns.split(", ") if " " not in name]
        assert [name for name in pd.read_csv(example_report / section / table) if name in listed] == listed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    prose = re.sub(r"`[^`\n]+`", "", text(page))
    for path, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!https://)([^)]+)\)", prose)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", text(target))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
