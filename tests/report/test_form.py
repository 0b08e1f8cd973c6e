"""The form of notebook 00, driven through its controls."""

import shlex
import subprocess

import pandas as pd
import pytest
import yaml

from cpue_helpers import form, simulate, standardize
from cpue_helpers.report import study


@pytest.fixture
def logbook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = simulate.logbook(1, 300, years=3)[0].drop(columns=["lon", "lat", "area"])
    return frame.assign(vessel=list("ABCDE") * 60)


def opened_on(frame, **options):
    frame.to_csv("my log.csv", index=False, **options)
    return form("my log.csv")


def saved(opened, name="my_study.yml"):
    opened.target.value = name
    opened.button.click()
    return study.load(opened._study_file).sections["standardization"].settings


def assert_gives(opened, wanted):
    """The form, its Python and its study all give this fit."""
    exec(opened.python, names := {})
    settings = saved(opened)
    keys = {name: getattr(settings, name) for name in settings.model_fields_set - {"output_dir", "lessons"}}
    for fit in (opened.fit, names["fit"], standardize(**keys, quiet=True)):
        pd.testing.assert_series_equal(fit.index["index"], wanted.index["index"])


def test_the_form_fits_at_once_and_gives_a_study_and_python_that_agree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = simulate.logbook(1, 300, years=3)[0].rename(columns={"catch": "kg", "vessel": "hull", "depth": "Depth (m)"})
    (tmp_path / "mine.csv").write_text("another file")
    opened = form()
    assert opened.fit.n == 9000 and "<img" in opened.answer.value
    opened.upload.value = [
        {
            "name": "mine.csv",
            "type": "",
            "size": 1,
            "last_modified": pd.Timestamp("2020-01-01"),
            "content": memoryview(frame.to_csv(index=False).encode()),
        }
    ]
    assert opened.roles["depth"].value == "Depth (m)" and "Choose the columns" in opened.answer.value
    opened.button.click()
    assert not list(tmp_path.glob("*.yml")) and (tmp_path / "mine.csv").read_text() == "another file"
    opened.roles["catch"].value, opened.roles["vessel"].value = "kg", "hull"
    opened.terms.value = ["re(vessel)", "s(depth)"]
    opened.button.click()
    settings = study.load(tmp_path / "my_study.yml").sections["standardization"].settings
    assert (settings.data, settings.columns["catch"], settings.terms) == (
        "2-mine.csv",
        "kg",
        ["re(vessel)", "s(depth)"],
    )
    exec(opened.python, names := {})
    pd.testing.assert_frame_equal(names["fit"].index, opened.fit.index)
    opened.family.value = "gamma"
    assert opened.fit is None and "cannot fit" in opened.answer.value
    opened.family.value = "tweedie"
    opened.button.click()
    assert yaml.safe_load((tmp_path / "my_study.yml").read_text())["standardization"]["family"] == "delta-gamma"


def test_codes_for_missing_values_can_be_typed_and_the_chosen_roles_stay(logbook):
    frame = logbook.astype({"catch": object}).rename(columns={"vessel": "hull"})
    frame.loc[[3, 9, 20], "catch"] = ["n/r", "n/r", "NO"]
    opened = opened_on(frame)
    assert opened.fit is None and "n/r" in opened.answer.value and "Missing values" in opened.message.value
    assert (opened.roles["catch"].value, opened.roles["effort"].value) == ("catch", "effort")
    opened.roles["vessel"].value = "hull"
    opened.missing.value = "n/r, NO,"
    assert_gives(opened, standardize(logbook.drop([3, 9, 20]), ["factor(vessel)"], "delta-gamma", quiet=True))


def test_any_key_that_a_message_or_a_fix_gives_can_be_typed(logbook):
    days = pd.to_datetime(logbook["date"])
    frame = logbook.drop(columns=["year", "month"], errors="ignore").assign(date=(days - pd.Timestamp(0)).dt.days)
    opened = opened_on(frame)
    assert opened.fit is None and "date_origin" in opened.answer.value
    opened.other_keys.value = "read: {date_origin: r}"
    opened.family.value = "gamma"
    assert opened.fit is None and "zeros: drop" in opened.answer.value
    opened.other_keys.value += "\nzeros: drop\nterms: [log(depth)]\nwhere: {depth: {min: 30}}"
    assert opened.terms.disabled and not opened.family.disabled
    assert_gives(opened, standardize(logbook.query("catch > 0 and depth >= 30"), ["log(depth)"], "gamma", quiet=True))


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("zeroes: drop", "Did you mean"),
        ("read: {", "not valid YAML"),
        ("drop", "key: value"),
        ("data: other.csv", "Remove"),
        ("each: vessel", "Remove"),
        ("read: {decimal: x}", "decimal"),
    ],
)
def test_a_wrong_key_is_explained_and_leaves_no_old_index(logbook, typed, cause):
    opened = opened_on(logbook)
    opened.other_keys.value = typed
    assert opened.fit is None and cause in opened.answer.value
    opened.other_keys.value = ""
    assert opened.fit.n == 300


def test_columns_that_differ_only_in_brackets_are_different_terms(logbook):
    headers = ["Temp (surface)", "Temp (bottom)", "Catch (other)", "Mesh (mm)", "Wind", "Wind [gust]"]
    names = ["Temp surface", "Temp bottom", "Catch other", "Mesh", "Wind", "Wind [gust]"]
    columns = {header: 1.5 + logbook.index * (i + 2) % 13 for i, header in enumerate(headers)}
    opened = opened_on(logbook.assign(**columns))
    for name, values in zip(names, columns.values()):
        opened.terms.value = [f"log({name})"]
        wanted = standardize(logbook.assign(z=values), ["log(z)"], "delta-gamma", refits=False, quiet=True)
        assert opened.fit.aic == pytest.approx(wanted.aic)


def test_every_year_is_shown(logbook):
    opened = opened_on(simulate.logbook(1, 600, years=20, vessels=5)[0][["year", "catch", "effort"]])
    assert len(opened.fit.index) == 20
    assert all(opened.answer.value.count(f">{year}</td>") == 1 for year in opened.fit.index["year"])


def test_a_study_that_cannot_be_saved_says_why(logbook, tmp_path):
    opened = opened_on(logbook)
    for name, cause in (("", ".yml"), ("my log.csv", ".yml"), ("my log.csv/s.yml", "could not be saved")):
        opened.target.value = name
        opened.button.click()
        assert cause in opened.message.value and "Errno" not in opened.message.value
    assert [path.name for path in tmp_path.iterdir()] == ["my log.csv"]


@pytest.mark.slow
def test_the_printed_command_makes_a_titled_report_from_a_new_folder_with_an_awkward_name(logbook, tmp_path):
    logbook = logbook.assign(area=["north", "south"] * 150)
    opened = opened_on(logbook)
    pd.DataFrame({"area": ["north", "south"], "size": [1, 3]}).to_csv("sizes.csv", index=False)
    opened.other_keys.value = "areas: sizes.csv\nterms: [year:area]"
    opened.about["title"].value, opened.about["author"].value = "Cod: 1996 & after", "NO"
    saved(opened, "new folder/Ann's $HOME study.yml")
    assert shlex.split(opened.command)[4] == str(tmp_path / "new folder/Ann's $HOME study.yml")
    subprocess.run(opened.command, shell=True, check=True, cwd=tmp_path.parent, capture_output=True)
    report = tmp_path / "new folder/Ann's $HOME study-report"
    assert "Cod: 1996 &amp; after" in (report / "paper.html").read_text(encoding="utf-8")
    assert list(pd.read_csv(report / "standardization/index.csv")["index"]) == pytest.approx(
        list(opened.fit.index["index"])
    )
