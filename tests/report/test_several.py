"""Named sections and `each`: in Python, under papermill and in a study."""

import json
import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import ROOT, cpue, papermill, shown

import cpue_helpers as helpers
from cpue_helpers import InputError
from cpue_helpers.core import labels
from cpue_helpers.data.preparing import sources
from cpue_helpers.methods.common import folders
from cpue_helpers.report import condensing, entries, jobs, reconciling, schedule, study

FLEETS = {"trawl": -0.05, "pots": 0.08, "N/S: coast?": -0.05, "seine": -0.05, "jig": -0.05}
QUICK = {"family": "gamma", "refits": False, "quiet": True}


def logbook(rows=2500):
    """Simulated. Each fleet has four boats and its own trend, and the jigs have zeros, which a gamma model refuses."""
    rng = np.random.default_rng(1)
    fleet, year = rng.integers(0, len(FLEETS), rows), rng.integers(2010, 2018, rows)
    frame = pd.DataFrame({"year": year, "fleet": np.array(list(FLEETS))[fleet], "effort": rng.uniform(1, 5, rows)})
    frame["vessel"] = [f"Qzboat{number:02d}" for number in 4 * fleet + rng.integers(0, 4, rows)]
    frame["catch"] = frame["effort"] * np.exp(frame["fleet"].map(FLEETS) * (year - 2010)) * rng.gamma(8, 5, rows)
    frame.loc[(frame["fleet"] == "jig") & (frame.index % 4 == 0), "catch"] = 0
    return frame.round(3)


def by_hand(frame):
    """With year as its only term, a gamma model's index is the mean catch rate."""
    means = (frame["catch"] / frame["effort"]).groupby(frame["year"]).mean()
    return means / np.exp(np.log(means).mean())


@pytest.fixture
def load(tmp_path):
    logbook().to_csv(tmp_path / "log.csv", index=False)

    def loaded(text):
        (tmp_path / "s.yml").write_text(text, encoding="utf-8")
        return study.load(tmp_path / "s.yml")

    return loaded


@pytest.mark.parametrize("form", ["frame", "records", "file", "own keys"])
def test_each_value_gets_its_own_index_and_a_failure_stops_no_other(form, tmp_path, monkeypatch):
    (frame := logbook()).to_csv(file := tmp_path / "log.csv", index=False)
    forms = {"frame": frame, "file": file, "own keys": {"data": file, "where": {"year": "2010-2017"}}}
    data, opened, opening = forms.get(form) if form in forms else helpers.read_table(file), [], sources.open_sheet
    monkeypatch.setattr(sources, "open_sheet", lambda *given: opened.append(1) or opening(*given))
    fits = helpers.standardize(data, each="fleet", **QUICK)
    assert list(fits) == ["N/S: coast?", "pots", "seine", "trawl"] and "zero" in fits.failures["jig"]
    assert len(opened) == (form in ("file", "own keys"))
    for name, fit in pickle.loads(pickle.dumps(fits)).items():
        np.testing.assert_allclose(fit.index["index"], by_hand(frame[frame["fleet"] == name]), 1e-6)
    assert list(fits.index["name"].unique()) == list(fits) and "fleet = jig failed" in repr(fits)
    assert len(helpers.compare(fits).table) == 4


def test_a_run_that_replaces_where_keeps_to_its_own_fleet(tmp_path):
    (frame := logbook()).to_csv(tmp_path / "log.csv", index=False)
    runs = {"late": {"where": {"year": "2013-2017"}}}
    fits = helpers.standardize(
        tmp_path / "log.csv", where={"fleet": ["pots", "trawl"]}, each="fleet", runs=runs, **QUICK
    )
    late = fits["pots"].runs().members["late"].index["index"]
    np.testing.assert_allclose(late, by_hand(frame.query("fleet == 'pots' and year > 2012")), 1e-6)


def test_labels_keep_their_spelling_and_rows_without_one_are_counted(tmp_path):
    frame = logbook().replace(
        {"fleet": {"trawl": "4.1", "pots": "4.10", "seine": "007", "N/S: coast?": "7", "jig": ""}}
    )
    frame.to_csv(tmp_path / "log.csv", index=False)
    fits = helpers.ratio_estimators(tmp_path / "log.csv", "year", each="fleet", quiet=True)
    assert {name: len(fit.records) for name, fit in fits.items()} == dict(frame["fleet"].value_counts().drop(""))
    assert f"fleet is missing in {(frame['fleet'] == '').sum()} rows" in fits.warnings[0]


@pytest.mark.parametrize("has_list", [False, True])
def test_each_species_is_the_target_with_its_zeros(has_list, tmp_path):
    hauls = logbook(600).drop(columns=["fleet", "catch"]).assign(haul=range(600))
    caught = {"cod": hauls, "ling": hauls[::3]}
    long = pd.concat(each.assign(taxon=name, catch=1.0 + each["haul"] % 7) for name, each in caught.items())
    long[["haul", "year", "taxon", "catch"] if has_list else list(long)].to_csv(tmp_path / "c.csv", index=False)
    keys = {"hauls": hauls} if has_list else {}
    fits = helpers.ratio_estimators(tmp_path / "c.csv", "year", each="taxon", quiet=True, **keys)
    assert {name: (len(fit.records), fit.records["catch"].sum()) for name, fit in fits.items()} == {
        name: (600, own["catch"].sum()) for name, own in long.groupby("taxon")
    }


def test_a_hidden_value_is_in_no_published_name_or_file(tmp_path):
    fits = helpers.ratio_estimators(logbook().query("fleet == 'pots'"), "year", each="vessel", quiet=True)
    helpers.publish(fits, tmp_path / "out")
    assert sorted(each.name for each in tmp_path.iterdir()) == [f"out-vessel_{i}" for i in (1, 2, 3, 4)]
    assert "Qzboat04" in fits and not any(b"Qzboat" in file.read_bytes() for file in tmp_path.rglob("*.*"))


def test_folders_suit_windows_and_never_collide():
    rng, letters = np.random.default_rng(1), list('aAéİß /\\:*?"<>|._-\t漢')
    drawn = ("".join(rng.choice(letters, rng.choice([1, 2, 3, 70]))) for _ in range(2000))
    names = list({labels.key(name): labels.tidy(name) for name in drawn if name.strip()}.values())
    endings = folders.endings(names)
    assert len({each.casefold() for each in endings}) == len(names) > 500
    assert all(re.fullmatch(r'[^<>:"/\\|?*.\s]{1,47}', each) for each in endings)
    assert folders.endings(["trawl", "North Sea", "a/b", "a_b"])[::3] == ["trawl", "a_b"]


def test_a_later_section_names_the_one_that_feeds_it(load, tmp_path):
    loaded = load(
        "standardization: [{data: log.csv, each: fleet}, {name: all, data: log.csv}]\n"
        "survey_index: [{name: spring, data: a, strata: b}, {name: autumn, data: a, strata: b}]\n"
        "interpretation: {data: 'N/S: coast?', survey: survey_index-autumn, prior: cod}\nlessons: true"
    )
    given = loaded.parameters(loaded.sections["interpretation"], tmp_path)
    assert given["covariance"] == "../standardization-N_S_coast/covariance_robust.csv"
    assert given["survey"] == "../survey_index-autumn/index.csv"
    assert [name for name in loaded.giving("cpue") if loaded.labs(loaded.sections[name])] == ["standardization-jig"]


def test_a_column_is_hidden_for_all_its_values_if_one_has_too_few_vessels(load, tmp_path):
    logbook().query("vessel > 'Qzboat01'").to_csv(tmp_path / "log.csv", index=False)
    sections = load("standardization: {data: log.csv, each: fleet}\ninterpretation: {data: pots, prior: cod}").sections
    assert [sections[name].hidden for name in sections.pop("interpretation").needs] == ["pots"]
    assert list(sections) == [f"standardization-fleet_{i}" for i in range(1, 6)]
    assert all(each.settings.anonymize == ["fleet"] for each in sections.values())
    assert "standardization-pots" in load("standardization: {data: log.csv, each: fleet, public: fleet}").sections


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[{name: a, data: log.csv}, {name: A, data: log.csv}]", "two sections are named 'A'"),
        ("[{name: pots, data: log.csv}, {each: fleet, data: log.csv}]", "two sections are named 'pots'"),
        ("[{name: a, data: log.csv}, {data: log.csv}]", "item 2 needs a `name`"),
        ("[{name: a, data: log.csv, famly: gamma}]", "standardization: a: 'famly' is not a known key"),
        ("{data: log.csv, each: effort}", "values of effort for `each`: .* the limit is 50"),
        ("{data: log.csv, each: fleeet}", "`each` names 'fleeet', which is not there. Did you mean"),
        ("{data: log.csv, runs: {a: {each: fleet}}}", "whole section"),
        ("{data: log.csv, each: fleet}\ninterpretation: {data: trawls, prior: cod}", "'trawls'.*standardization-trawl"),
        ("{data: log.csv, each: fleet}\ninterpretation: {data: standardization, prior: cod}", "no index|neither"),
        ("{data: log.csv, each: fleet}\ninterpretation: {survey: pots, prior: cod}", "cannot be used for this key"),
        ("{name: boat Qzboat01, data: log.csv, where: {vessel: Qzboat01}}", "holds a label of vessel"),
    ],
)
def test_bad_names_are_refused_before_any_fit(load, text, message):
    with pytest.raises(InputError, match=message):
        load(f"standardization: {text}")


def test_shared_methods_are_said_once_and_the_rest_says_whose_it_is():
    def part(label, last, levels):
        table = {"kind": "table", "name": f"{label} terms", "caption": f"{label}: Terms.", "head": ["Levels"]}
        return [
            {"kind": "paragraph", "text": [f"It is a model. {last}"]},
            {"kind": "paragraph", "text": [{"see": table["name"]}, " has terms."]},
            table | {"kinds": ["text"], "rows": [[levels]]},
        ]

    parts = {"a": part("a", "It is gamma.", "3"), "b": part("b", "It is Tweedie.", "3"), "c": part("c", "", "4")}
    parts["c"][0]["text"] = ["It is a model."]
    *said, _, table = condensing.said_once(parts)
    assert ["".join(each["text"]) for each in said] == [
        "It is a model.",
        "For a: It is gamma.",
        "For b: It is Tweedie.",
    ]
    assert table["rows"] == [["3", "a and b"], ["4", "c"]] and table["caption"] == "Terms."


def test_two_indices_conflict_though_the_main_one_is_too_vague_to_differ_but_two_species_do_not():
    def index(name, slope, se, species=""):
        entry = {"name": name, "years": list(range(2001, 2011)), "logs": list(slope * np.arange(10))}
        return reconciling.Stored.of(name, entry | {"covariance": se**2 * np.eye(10)}, species=species)

    (conflict,) = reconciling.reconcile(
        [index("a", 0, 2), index("b", 0.05, 0.05), index("c", -0.05, 0.05)], True
    ).conflicts
    assert "the c changes by -4.9% a year, against +5.1% for the b" in conflict
    apart = reconciling.reconcile([index("b", 0.05, 0.05, "cod"), index("c", -0.05, 0.05, "ling")], True)
    assert not apart.conflicts and not apart.verdicts and "1 fell and 1 rose" in apart.course
    own = replace(index("c", -0.05, 0.05), facts={"records": 10, "source": []})
    assert "the records behind the b." in reconciling.reconcile([index("b", 0.05, 0.05), own], True).reasons[0]


def test_a_sentence_of_a_named_section_keeps_its_acronym():
    section = entries.Section("s-trawl", "s", "trawl", None, {})
    assert section.saying("CPUE fell.") == "For trawl: CPUE fell."
    assert section.saying("A fall.") == "For trawl: a fall."


def test_hidden_labels_are_still_known_when_a_lab_fails(tmp_path):
    section, told = entries.Section("s", "s", "", None, {}), [{"labels": {"vessel": ["Sea Hawk"]}}]
    job, lab = (jobs.Job(None, section, tmp_path / "s", lab=each) for each in (None, tmp_path / "lab.ipynb"))
    found = schedule._with_labs(job, {job: jobs.Outcome("s", told=told), lab: jobs.Outcome("lab", "It failed.")})
    assert found.error and found.told == told


@pytest.mark.slow
def test_a_study_of_many_fleets(load, tmp_path):
    text = "standardization:\n  - {data: log.csv, each: fleet, family: gamma, refits: false}\n"
    load(text)
    run = cpue("report", "s.yml", cwd=tmp_path, status=1)
    report, frame = tmp_path / "report", logbook()
    for name in ("trawl", "pots"):
        index = pd.read_csv(report / f"standardization-{name}/index.csv")["index"]
        np.testing.assert_allclose(index, by_hand(frame[frame["fleet"] == name]), 1e-6)
    page, paper = (" ".join(shown(report / name).split()) for name in ("index.html", "paper.html"))
    assert "standardization-jig failed" in run.stderr and "standardization-jig failed" in page
    assert "Of the 4 indices, 3 fell and 1 rose" in page and "Qzboat" not in page + paper
    assert re.search(r"Indices that disagree.*\(pots\) changes by \+", page.split("The indices compared")[1])
    assert paper.count("were standardized with") == 1
    summary = re.split("<h2", (report / "paper.html").read_text(encoding="utf-8"))[1]
    assert summary.count("<p") == summary.count("<figure") == 1
    for link in re.findall(r'href="([^"#]+)"', (report / "index.html").read_text(encoding="utf-8")):
        assert link.startswith("data:") or (report / link).is_file()

    mended = text.replace("each:", "where: {fleet: {not: jig}}, each:")
    load(mended + "  - {name: jig, data: log.csv, where: {fleet: jig}, family: tweedie, refits: false}\n")
    cpue("report", "s.yml", cwd=tmp_path)
    sections = json.loads((report / "provenance.json").read_text(encoding="utf-8"))["sections"]
    assert [name for name in sections if not sections[name]["reused"]] == ["standardization-jig"] and len(sections) == 5


@pytest.mark.slow
def test_a_notebook_run_alone_takes_each(tmp_path):
    (frame := logbook()).to_csv(tmp_path / "log.csv", index=False)
    keys = {"data": "log.csv", "each": "fleet", "where": "{fleet: [pots, jig]}", "family": "gamma", "refits": False}
    papermill(ROOT / "notebooks/01_standardization.ipynb", tmp_path, **keys)
    index = pd.read_csv(tmp_path / "output/standardization-pots/index.csv")["index"]
    np.testing.assert_allclose(index, by_hand(frame[frame["fleet"] == "pots"]), 1e-6)
    assert "fleet = jig failed" in (tmp_path / "executed.ipynb").read_text(encoding="utf-8")
