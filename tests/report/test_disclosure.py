"""One gate for disclosure: names planted in every input reach no published file, and nor does a lone vessel's catch."""

import io
import json
import re
import time
import zipfile

import numpy as np
import pandas as pd
import pytest
import yaml
from matplotlib.text import Text
from support import cpue as command
from support import in_word, shown, snapshot

import cpue_helpers as cpue
from cpue_helpers.core import style
from cpue_helpers.core.exhibits import Figure, Paragraph, Table
from cpue_helpers.core.masking import Mask
from cpue_helpers.data import gate
from cpue_helpers.report import last_scan

BOATS = ["Zephyrine", "Bóreal Ix", "Kitti-Waker", "Marlinspur", "O'Quillwave", "Nordhavet"]
PLANTED = "zephyr|real.?ix|waker|marlinspur|quillwave|nordhavet|strayling|quennell|varrowby|thessaly|unlogged"


def logbook(boats=BOATS, n=600, seed=1):
    """Simulated, but not marked so. Every boat fishes every area in every year."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"year": rng.integers(2011, 2017, n), "vessel": rng.choice(boats, n)})
    frame = frame.assign(area=rng.choice(list("PQRS"), n), effort=rng.uniform(2, 8, n).round(1))
    frame = frame.assign(lon=rng.uniform(3, 5, n).round(4), lat=rng.uniform(56, 58, n).round(4))
    return frame.assign(catch=(frame["effort"] * rng.gamma(5, 2, n) * 1.1 ** (frame["year"] - 2011)).round(2))


def with_a_lone_year(frame):
    """One vessel, spelt three ways, fished in 2011."""
    spellings = np.resize(["Marlinspur", "MARLIN-SPUR", "F/V Marlin Spur"], len(frame))
    return frame.assign(vessel=frame["vessel"].mask(frame["year"] == 2011, spellings))


def texts(folder):
    """Each file's name and text, without its pictures."""
    found = {}
    for name, content in snapshot(folder).items():
        if name.endswith(".docx"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                content = b"".join(archive.read(part) for part in archive.namelist() if part.endswith(".xml"))
        text = "" if name.endswith(".png") else re.sub(r"base64,[\w+/=]+", "", content.decode())
        found[name] = f"{name}\n{text}"
    return found


def leaks(folder, pattern):
    found = {name: re.search(f"(?i).{{0,60}}(?:{pattern}).{{0,30}}", text) for name, text in texts(folder).items()}
    return {name: each[0] for name, each in found.items() if each}


@pytest.fixture
def drawn(monkeypatch):
    """The text of every figure that is drawn."""
    found, png = [], style.png

    def spy(figure, simulated=False):
        picture = png(figure, simulated)
        found.extend(text.get_text() for text in figure.findobj(Text))
        return picture

    monkeypatch.setattr(style, "png", spy)
    return found


def tables(result, *topics):
    exhibits = [each for topic in topics for each in result.presentation.published.exhibits(topic)]
    return {each.name: each.frame for each in exhibits if isinstance(each, Table)}


# The scan


def mask_of(*labels):
    return Mask().add({"vessel": labels}, scanned=["vessel"])


@pytest.mark.parametrize(
    "spelt", ["Bóreal Ix", "BOREAL-IX", "borealix", "boreal_ix", "Bo\u0301real  Ix", "BorealIx", "Boreal\nIx"]
)
def test_a_label_is_found_in_any_spelling(spelt):
    mask = mask_of("F/V Bóreal Ix")
    assert mask.text(f"Without {spelt}, it fell.") == "Without [hidden], it fell."
    assert mask.text(f"log{spelt.capitalize()}2015.csv") == "log[hidden]2015.csv"


def test_no_number_and_none_of_our_own_words_is_altered():
    mask = mask_of("7", "2015", "47081", "A", "E10", "Index", "Gamma", "Year", "Ina", "A12", "Boat 1")
    text = "In a year, the index of a gamma model rose 7% to 47081 or 1e10 in 2015, a 12% gain; boat 1.5; 3fa12e10b."
    assert mask.text(text) == text
    assert mask.text("Boat 1 and A12, but not Boat 12") == "[hidden] and [hidden], but not Boat 12"
    assert mask.given_names(["no 7", "no Gamma", "gamma"], ["no 7", "no Gamma"]) == [
        "no [hidden]",
        "no [hidden] (2)",
        "gamma",
    ]


def test_markup_pictures_and_a_shortened_label():
    mask = mask_of("O'Quillwave & Sons of the Northern Isles", "Span")
    page = (
        '<span>O&#x27;Quillwave &amp; Sons of the Northern Isles</span><img src="data:,Span" alt="O Quillwave & So…">'
    )
    assert mask.html(page) == '<span>[hidden]</span><img src="data:,Span" alt="[hidden]…">'


def test_the_scan_is_quick_with_ten_thousand_labels():
    rng = np.random.default_rng(1)
    labels = ["".join(each) for each in rng.choice(list("abcdefghijklmnopqrstuvwxyz"), (10_000, 9))]
    text, start = "The standardized index rose by 2.5% a year. " * 5_000 + labels[77], time.process_time()
    assert mask_of(*labels).text(text).endswith("a year. [hidden]") and time.process_time() - start < 3


def test_a_file_that_cannot_be_masked_is_withheld_and_a_name_is_masked(tmp_path):
    (tmp_path / "zephyrine").mkdir()
    (tmp_path / "zephyrine/own.csv").write_text('boat,x\n"Zephyrine, F/V",1.50\nzephyrine,2\n')
    (tmp_path / "own.pickle").write_bytes(b"\x80\x04\x95 Zephyrine")
    (note,) = last_scan.scan(tmp_path.rglob("*"), tmp_path, mask_of("Zephyrine"))
    assert "own.pickle is withheld" in note and [each.name for each in tmp_path.iterdir()] == ["[hidden]"]
    assert (tmp_path / "[hidden]/own.csv").read_text() == 'boat,x\n"[hidden], F/V",1.50\n[hidden],2\n'


def test_a_figures_text_is_masked_before_it_is_drawn(drawn):
    def draw(ax):
        ax.plot([0, 1], label="as Zephyrine did")
        style.categories(ax, ["NORDHAVET", "others"])
        ax.legend(title="Marlinspur")

    disclosure = cpue.ratio_estimators(logbook(), "year").presentation.published.disclosure
    (figure,) = gate.passed(Figure("own", "By Zephyrine.", draw), disclosure)
    assert figure.png and not re.search(f"(?i){PLANTED}", " ".join([*drawn, figure.caption]))
    assert {"as [hidden] did", "[hidden]", "others"} <= set(drawn)
    (note,) = gate.passed(Table("own", pd.DataFrame({"catch": [1.5]})), disclosure)
    assert isinstance(note, Paragraph) and "own.csv is withheld" in note.words


@pytest.mark.parametrize(
    "made", [lambda vessel: vessel, lambda vessel: "near " + vessel, lambda vessel: vessel.str[:4]]
)
def test_a_column_made_from_the_vessels_in_python_is_hidden_under_any_name(made):
    records = cpue.read_table(logbook())
    found = tables(
        cpue.ratio_estimators(records.assign(season=made(records["vessel"].astype(str))), "season"), "estimates"
    )
    assert set(found["estimates"]["season"]) == {f"season {i}" for i in range(1, 7)}


def test_a_fix_that_repeats_a_label_is_withheld():
    tows, strata, _ = cpue.simulate.survey(1, 12)
    tows = tows.assign(catch=tows["catch"].mask(tows.index % 100 == 0, 8888))
    tows["vessel"] = np.resize(["Zephyrine", "Unlogged Lass"], len(tows))
    fit = cpue.survey_index(tows, strata, read={"missing": ["Unlogged Lass"]})
    assert "Unlogged" in " ".join(fit.checks["fix"])
    published = fit.presentation.published
    assert "Unlogged" not in str(published.summary()) and "fix is withheld" in str(published.summary())


# The rule of three


def test_one_vessel_spelt_three_ways_has_no_catch_or_rate_published_and_nothing_else_changes():
    frame = with_a_lone_year(logbook())
    for method, topic, name, amounts in (
        (lambda **keys: cpue.standardize(frame, [], "gamma", **keys), "data", "data_by_year", ["catch", "effort"]),
        (lambda **keys: cpue.ratio_estimators(frame, "year", **keys), "estimates", "estimates", ["estimate", "upper"]),
        (lambda **keys: cpue.ratio_estimators(frame, "year", **keys), "ancova", "ancova", ["adjusted_catch"]),
    ):
        closed, whole = (tables(method(confidential=each), topic)[name] for each in (True, False))
        lone = whole["year"] == 2011
        assert closed.loc[lone, amounts].isna().all(axis=None) and whole.loc[lone, amounts].notna().all(axis=None)
        pd.testing.assert_frame_equal(closed[~lone], whole[~lone])


def test_a_blank_stratum_cannot_be_had_by_subtraction():
    frame = logbook(n=1500).rename(columns={"area": "zone"})
    frame.loc[(frame["year"] == 2013) & (frame["zone"] == "Q"), "vessel"] = "Nordhavet"
    result = cpue.stock_size_index(
        with_a_lone_year(frame), pd.DataFrame({"zone": list("PQRS"), "area": 1}), bootstrap=0
    )
    found = tables(result, "index", "assumptions")
    blank = found["strata"][found["strata"]["catch"].isna()]
    assert blank.groupby("year").size().to_dict() == {2011: 4, 2013: 2} and blank["effort"].isna().all()
    assert "Q" in set(blank.query("year == 2013")["zone"])
    assert found["index"].loc[0, ["index_pooled", "effective_intensity"]].isna().all()
    assert found["assumptions"].iloc[0, 1:].isna().all() and found["assumptions"][1:].notna().all(axis=None)
    pd.testing.assert_series_equal(found["index"]["index"], result.index["index"])


def test_a_lone_year_of_a_species_cannot_be_had_from_the_mean_of_its_period():
    frame = with_a_lone_year(logbook().assign(year=np.resize(range(2011, 2023), 600)))
    found = tables(cpue.species_cpue(frame.assign(cod=frame["catch"], ling=frame["lat"]), ["cod", "ling"]), "observed")
    wide, long = found["species_cpue"], found["species_intervals"]
    assert list(wide["year"][wide["cod"].isna()]) == [2011, 2012] == sorted(set(long["year"][long["estimate"].isna()]))


def test_a_step_that_drops_one_vessel_does_not_give_its_catch():
    for boats, is_shown in ((BOATS[:1], False), (BOATS[:3], True)):
        result = cpue.ratio_estimators(logbook(), "year", where={"vessel": {"not": boats}})
        files = {
            name: each
            for exhibit in result.presentation.published.exhibits("records")
            for name, each in exhibit.contents().items()
        }
        for name in ("preparation.csv", "preparation_by_year.csv"):
            last = pd.read_csv(io.BytesIO(files[name])).query("step.str.startswith('where')")
            assert len(last) and (last["catch_share"].notna() == is_shown).all()


def test_the_ends_of_a_smooth_of_position_are_no_vessels_position():
    frame = logbook()
    frame.loc[frame.index[frame["vessel"] == "Nordhavet"][:20], ["lon", "lat"]] = [9.8765, 61.2345]
    fit = cpue.standardize(frame, ["s(lon)", "s(lat)"], "gamma", refits=False)
    assert fit.effects.groupby("term")["x"].max().tolist() == [61.2345, 9.8765]
    ends = tables(fit, "effects")["effects"].groupby("term")["x"].agg(["min", "max"])
    assert ends.to_numpy().tolist() == [[56.1, 57.9], [3.1, 4.9]]


def test_regions_follow_the_rule_and_are_withheld_if_their_records_cannot_be_placed():
    frame = logbook(n=1500)
    frame.loc[(frame["year"] == 2013) & (frame["area"] == "P"), "vessel"] = "Nordhavet"
    areas = pd.DataFrame({"area": list("PQRS"), "size": 1, "coast": ["west", "mid", "east", "east"]})
    fit = cpue.standardize(frame, ["year:area"], "gamma", areas=areas, regions="coast", refits=False)
    table = tables(fit, "regions")["regions"]
    blank = table[table["index"].isna()]
    assert list(blank["year"]) == [2013, 2013] and "west" in set(blank["region"]) and blank["share"].isna().all()
    grid = pd.DataFrame({"depth": [60.0, 70, 80], "coast": ["west", "mid", "east"]})
    fit = cpue.standardize(frame.assign(depth=frame["lat"] * 15 - 785), ["depth"], "gamma", grid=grid, regions="coast")
    exhibits = fit.presentation.published.exhibits("regions")
    assert not any(each.contents() for each in exhibits) and "regions.csv is withheld" in str(exhibits)


def test_a_survey_is_not_screened_by_vessel():
    tows, strata, _ = cpue.simulate.survey(1, 12)
    result = cpue.survey_index(tows.assign(vessel="Zephyrine"), strata)
    pd.testing.assert_frame_equal(tables(result, "strata")["strata"], result.strata)


# Whole reports


def together(test):
    return pytest.mark.slow(pytest.mark.xdist_group("disclosure")(test))


def write_study(home, frame, study, boats):
    """Each vessel's logbook is a file that is named after it."""
    (home / "logs").mkdir()
    for i, boat in enumerate(boats):
        rows = frame[frame["vessel"] == boat]
        rows.assign(effort=rows["effort"].mask(rows.index == rows.index[0])).rename(columns={"vessel": "hull"}).to_csv(
            home / "logs" / f"{re.sub('[ /]', '_', boat).lower() if i % 2 else boat.replace('/', '')}.csv", index=False
        )
    (home / "s.yml").write_text(yaml.safe_dump(study, sort_keys=False, allow_unicode=True), encoding="utf-8")


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    home, frame = tmp_path_factory.mktemp("planted"), with_a_lone_year(logbook(n=1500))
    frame.loc[:3, ["vessel", "year"]], frame.loc[4:9, "vessel"] = ["Strayling", 2010], "Unlogged Lass"
    frame["skipper"] = np.resize(["A. Thessaly", "B. Thessalyson"], len(frame))
    owners = ["Quennell", "Quennell", "Varrowby", "Varrowby"]
    pd.DataFrame({"area": list("PQRS"), "size": 1, "holder": owners}).to_csv(home / "Quennell areas.csv", index=False)
    others = pd.DataFrame(
        {"series": np.repeat(["NORDHAVET", "Zephyrine"], 6), "year": np.resize(range(2011, 2017), 12)}
    )
    others.assign(index=np.linspace(1, 2, 12)).to_csv(home / "by_marlinspur.csv", index=False)
    (home / "text.md").write_text("# Discussion\n\nWe left out Strayling. *Boreal\nIx* and A. Thessaly did well.\n")
    records = {"data": "logs/*.csv", "columns": {"vessel": "hull"}, "where": {"year": {"min": 2011}}}
    records |= {"read": {"missing": ["Unlogged Lass"]}}
    runs = {
        "without Kitti Waker": {"where": {"year": {"min": 2011}, "vessel": {"not": ["Kitti-Waker"]}}},
        "like Zephyrine": {"family": "lognormal"},
        "like Nordhavet": {"family": "tweedie"},
        "misspelt": {"where": {"vessel": "Zephyrin"}},
    }
    model = {"terms": ["year:area", "factor(skipper)"], "family": "gamma", "refits": False, "runs": runs}
    model |= {
        "areas": "Quennell areas.csv",
        "regions": "holder",
        "anonymize": ["holder"],
        "compare": "by_marlinspur.csv",
    }
    model["derive"] = {"big": "hull = 'O''Quillwave' -- and not Zephyrine"}
    study = {"title": "The ZEPHYRINE years", "note": "From Nordhavet.", "text": "text.md"}
    study |= {"standardization": records | model, "ratio_estimators": records | {"by": ["year"]}}
    study["interpretation"] = {"prior": "cod"}
    study["stock_size_index"] = records | {"where": {"vessel": "Nordhavett"}, "cell_size": 1}
    write_study(home, frame, study, frame["vessel"].unique())
    said = command("report", "s.yml", cwd=home, status=1).stderr
    assert "Did you mean 'Nordhavet'" in " ".join(said.split())
    return home


@together
def test_no_planted_name_is_in_any_file_or_its_name(planted):
    assert not leaks(planted / "report", PLANTED)
    runs = pd.read_csv(planted / "report/standardization/runs.csv")["run"].unique()
    assert list(runs) == ["base", "without [hidden]", "like [hidden]", "like [hidden] (2)"]
    assert "We left out [hidden]. [hidden] and [hidden] did well." in in_word(planted / "report/paper.docx")
    assert (planted / "report/standardization/exports/regions/2_region_2/spict.csv").exists()


@together
def test_a_lone_year_changes_no_verdict_and_its_catch_is_nowhere(planted):
    report, files = planted / "report", (planted / "logs").glob("*.csv")
    lone = pd.concat(map(pd.read_csv, files)).query("year == 2011").dropna()
    total, rate = lone["catch"].sum(), lone["catch"].sum() / lone["effort"].sum()
    assert not leaks(report, rf"\b({int(total)}\b|{total:,.0f}\b|{re.escape(str(rate)[:7])})")
    finding = json.loads((report / "standardization/section.json").read_text(encoding="utf-8"))["finding"]
    verdict = finding[: finding.index("a year")]
    assert "2011" in verdict and verdict in shown(report / "paper.html") and verdict in in_word(report / "paper.docx")
    assert pd.read_csv(report / "standardization/index.csv")[["index", "se_log"]].notna().all(axis=None)
    assert pd.read_csv(report / "standardization/exports/jabba_cpue.csv").notna().all(axis=None)


@together
def test_reused_sections_still_know_their_labels(planted):
    study = (planted / "s.yml").read_text(encoding="utf-8").partition("stock_size_index:")[0]
    (planted / "s.yml").write_text(study.replace("ZEPHYRINE years", "Marlinspur years"), encoding="utf-8")
    command("report", "s.yml", cwd=planted)
    sections = json.loads((planted / "report/provenance.json").read_text(encoding="utf-8"))["sections"]
    assert sections["standardization"]["reused"] and not leaks(planted / "report", PLANTED)


@pytest.mark.slow
def test_short_numeric_and_ordinary_labels_are_hidden_and_break_nothing(tmp_path):
    boats = ["Index", "Gamma", "Year", "QX", "90417", "73"]
    runs = {"no QX or 90417": {"where": {"vessel": {"not": ["QX", "90417"]}}}, "gamma": {"terms": []}}
    model = {"data": "logs/*.csv", "columns": {"vessel": "hull"}, "terms": ["factor(vessel)"], "family": "gamma"}
    model |= {"refits": False, "runs": runs, "where": {"vessel": {"not": ["73"]}}, "read": {"missing": ["80526"]}}
    write_study(tmp_path, logbook(boats), {"standardization": model, "interpretation": {"prior": "cod"}}, boats)
    command("report", "s.yml", cwd=tmp_path)
    report = tmp_path / "report"
    words = r"(?<![\w.])(QX|90417|80526)(?!\w|\.\d)|\b(73|gamma|year)\.csv|(?-i:Index\.csv)|['\"]73['\"\\]"
    assert not leaks(report, words)
    fit = cpue.standardize(**model | {"data": str(tmp_path / "logs/*.csv")})
    table = pd.read_csv(report / "standardization/index.csv")
    assert list(table) == list(fit.index) and np.allclose(table["index"], fit.index["index"])
    assert set(pd.read_csv(report / "standardization/runs.csv")["run"]) == {"base", "no [hidden] or [hidden]", "gamma"}
    assert pd.read_csv(report / "standardization/effects.csv")["level"].str.fullmatch(r"vessel \d").all()
    parameters = json.loads((report / "provenance.json").read_bytes())["sections"]["standardization"]["parameters"]
    assert "gamma" in parameters["family"] and (report / "interpretation/depletion.csv").exists()
