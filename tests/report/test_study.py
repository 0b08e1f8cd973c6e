import re
from pathlib import Path

import pytest

from cpue_helpers import InputError
from cpue_helpers.core import limits
from cpue_helpers.report import study
from cpue_helpers.report.options import SECTIONS


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (path := tmp_path / "s.yml").write_bytes(text.encode(encoding))
        return study.load(path)

    return load


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("standardisation: {data: a}", "Did you mean 'standardization'"),
        (
            "standardization: {data: a, familly: gamma}",
            "standardization: 'familly' is not a known key. Did you mean 'family'",
        ),
        ("standardization: {data: a, family: gama}", "Did you mean 'gamma'"),
        ("standardization: {data: a, read: {decimals: ','}}", "Did you mean 'decimal'"),
        ("standardization: {data: a, terms: [fator(x)]}", "Did you mean 'factor'"),
        ("standardization: {}", "data: this key is required"),
        ("standardization: {data: a, columns: [a]}", "columns: expected `key: value`"),
        ("standardization:\ndata: a", "Indent it"),
        ("standardization: {data: a, data: b}", "'data' is given twice"),
        ("standardization:\n\tdata: a", "not valid YAML at line 2"),
        ("structural_regression: {stocks: [{name: a, data: a, survey: b, fleets: c}]}", "Did you mean 'surveys'"),
        ("meta_analysis: {}", "no structural_regression section"),
        ("standardization: {data: a}\ninterpretation: {}", "`prior` is not given"),
        ("stock_size_index: {data: a, areas: b, bootstrap: 1000000000}", "less than or equal to 100000"),
        ("aggregate_cpue: {effort: nan}", "finite"),
        ("title: only", "no section"),
        ("just text", "YAML mapping"),
        ("format: 2\nintroduction: {}", "Upgrade"),
        ("a: " + "[" * 5000 + "]" * 5000, "levels of nesting"),
        ("a: &a [*a]", "levels of nesting"),
        ("a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(9)), "Too many values"),
        ("#" * (limits.STUDY_BYTES + 1), "Too many bytes"),
    ],
    ids=lambda value: value[:40],
)
def test_faults_are_named(load, text, message):
    with pytest.raises(InputError, match=f"^s.yml: .*{re.escape(message)}"):
        load(text)


def test_yaml_does_not_reinterpret_labels(load):
    text = (
        "title: 1:30\nstandardization: {data: a.csv, where: {flag: NO, code: [007, 1.10]}, terms: [s(x, y), year:area]}"
    )
    loaded = load(text, "utf-16")
    settings = loaded.sections["standardization"].settings
    assert (loaded.title, settings.where, settings.terms) == (
        "1:30",
        {"flag": ["NO"], "code": ["007", "1.10"]},
        ["s(x, y)", "year:area"],
    )


def test_papermills_strings_pass_through_the_same_models():
    settings = SECTIONS["stock_size_index"].checked(
        {
            "data": "[a].csv",
            "areas": 2020,
            "lessons": "false",
            "standard_years": "[1992,1994-1995]",
            "where": "{flag: JP}",
            "read": '{"decimal": ","}',
        }
    )
    assert (settings.data, settings.areas, settings.lessons, settings.standard_years) == (
        "[a].csv",
        "2020",
        False,
        [1992, 1994, 1995],
    )
    assert (settings.where, settings.read.decimal) == ({"flag": ["JP"]}, ",")


def test_paths_start_from_the_study_and_sections_feed_each_other(load, tmp_path):
    loaded = load(
        "seed: 7\nstructural_regression: {stocks: [{name: a, data: t.dat, surveys: s, fleets: f, group: "
        "g}]}\nmeta_analysis:\nstandardization: {data: bc_trawl}\ninterpretation:"
    )
    given = {name: loaded.parameters(section, tmp_path) for name, section in loaded.sections.items()}
    assert given["structural_regression"]["stocks"][0]["data"] == str(tmp_path / "t.dat")
    assert (given["standardization"]["data"], given["meta_analysis"]["seed"]) == ("bc_trawl", 7)
    assert loaded.sections["interpretation"].needs == {"standardization", "meta_analysis"}
    assert all(SECTIONS[name].checked(values) for name, values in given.items())


def test_a_study_of_format_1_still_loads():
    """The file uses every key of that format, and is never edited."""
    assert (
        list(study.load(Path(__file__).with_name("format_1.yml")).sections)
        == [name for name in SECTIONS if name != "combination"][:9]
    )
