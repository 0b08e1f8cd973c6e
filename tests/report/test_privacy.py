"""No vessel's or person's label is published, whatever its header; and analysts see their own."""

import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from matplotlib.text import Text
from support import cpue as command
from support import snapshot

import cpue_helpers as cpue
from cpue_helpers import simulate
from cpue_helpers.core import style

HEADERS = ["hull", "ves_id", "fishing_vessel", "vessel_registration", "skipper_surname", "alus", "vessel", "boat"]


def logbook(seed=1):
    """One vessel never catches, and one has no zeros, so that checks have levels to name."""
    frame = simulate.logbook(seed, 900, years=4, vessels=8)[0].drop(columns="date")
    number = pd.Series(np.random.default_rng(seed).integers(1, 9, len(frame)), frame.index).astype(str)
    catch = frame["catch"].mask(number == "3", 0).mask((number == "4") & (frame["catch"] == 0), 5)
    return frame.assign(
        vessel="Zephyrine" + number, catch=catch, port=np.array(["Aberlour", "Bellacorick"])[frame.index % 2]
    )


@pytest.fixture
def published(tmp_path, monkeypatch):
    """All the text of what a result publishes: its files, the note, and every word in its figures."""
    drawn, png = [], style.png

    def spy(figure, simulated=False):
        picture = png(figure, simulated)
        drawn.extend(text.get_text() for text in figure.findobj(Text))
        return picture

    def publish(result):
        drawn.clear()
        shutil.rmtree(tmp_path / "out", ignore_errors=True)  # It may hold another method's results.
        note = cpue.publish(result, tmp_path / "out")
        files = [content.decode() for name, content in snapshot(tmp_path / "out").items() if not name.endswith(".png")]
        return "\n".join([str(note), *files, *drawn])

    monkeypatch.setattr(style, "png", spy)
    return publish


@pytest.mark.parametrize(
    ("header", "term"),
    list(
        zip(
            HEADERS,
            [
                "factor({})",
                "re({})",
                "{}",
                "{}:port",
                "log(depth):factor({})",
                "factor({})",
                "s(depth, by={})",
                "factor({})",
            ],
        )
    ),
)
@pytest.mark.slow
def test_no_label_of_a_vessel_is_published_and_the_analyst_sees_them_all(header, term, published):
    frame = logbook().rename(columns={"vessel": header})
    family = "delta-gamma" if term.startswith(("factor", "re")) else "tweedie"
    frame = frame if family == "delta-gamma" else frame[frame[header] != "Zephyrine3"]
    fit = cpue.standardize(frame, [term.format(header), "area"], family)
    text = published(fit)
    assert "Zephyrine" not in text and f"{header} 1" in text and "Inner Bay" in text
    assert "Zephyrine1" in " ".join(fit.effects["level"].dropna())


def test_the_analysts_own_checks_and_figures_name_vessels():
    fit = cpue.standardize(logbook(), ["vessel"], "delta-gamma")
    assert "Zephyrine3" in str(fit.summary()) and "Zephyrine3" not in str(fit.presentation.published.summary())
    assert "Zephyrine1" in [label.get_text() for label in fit.plot("effects")[0].get_xticklabels()]


@pytest.mark.slow
def test_numbers_that_are_ids_are_hidden_and_aliases_do_not_follow_the_names(published, tmp_path):
    frame, tables = logbook().rename(columns={"vessel": "hull"}), []
    for ids in (lambda n: 7300100 + n, lambda n: 7300900 - n):
        text = published(
            cpue.standardize(frame.assign(hull=ids(frame["hull"].str[-1].astype(int))), ["factor(hull)"], "tweedie")
        )
        assert not any(str(ids(n)) in text for n in range(10))
        tables.append(pd.read_csv(tmp_path / "out/effects.csv"))
    pd.testing.assert_frame_equal(*tables, rtol=1e-5)


@pytest.mark.slow
def test_another_columns_labels_are_shown_only_if_enough_vessels_fill_each(published):
    def shows(frame, **keys):
        text = published(cpue.ratio_estimators(frame, ["port", "area"], **keys))
        assert ("Aberlour" in text) != ("public: [port]" in text or "port" in keys.get("anonymize", ""))
        return "Aberlour" in text

    frame = logbook()
    lone = frame.assign(port=frame["port"].mask(frame["vessel"] == "Zephyrine1", "Cove"))
    assert shows(frame) and not shows(lone) and not shows(frame.drop(columns="vessel"))
    assert shows(lone, public="port") and shows(lone, confidential=False) and not shows(frame, anonymize="port")


def test_a_person_stays_hidden_however_many_vessels_they_sailed(published):
    frame = logbook().rename(columns={"port": "skipper"})
    assert "Aberlour" not in published(cpue.ratio_estimators(frame, "skipper"))


@pytest.mark.slow
def test_the_keys_of_a_second_table_keep_their_labels_unless_anonymized(published):
    frame = logbook().drop(columns="vessel")
    sizes = pd.DataFrame({"port": ["Aberlour", "Bellacorick", "Cove"], "size": [1, 2, 3]})
    assert "Cove" in published(cpue.standardize(frame, ["port"], "tweedie", areas=sizes))
    text = published(cpue.standardize(frame, ["port"], "tweedie", areas=sizes, anonymize="port"))
    assert "Cove" not in text and "Aberlour" not in text
    tows, strata, _ = simulate.survey(1, 12)
    assert "Inner Bay" not in published(cpue.survey_index(tows.iloc[1:], strata, anonymize="stratum"))
    sets, zones, _ = simulate.longline(1)
    text = published(
        cpue.stock_size_index(sets, zones, standard_gear="J hook", anonymize=["zone", "gear"], bootstrap=0)
    )
    assert "Z10" not in text and "circle" not in text and "zone 01" in text


def test_no_file_keeps_a_vessel_that_the_study_names(tmp_path):
    logbook().rename(columns={"vessel": "hull"}).to_csv(tmp_path / "log.csv", index=False)
    query = {"tables": {"log": "log.csv"}, "sql": "select * from log where hull <> 'Zephyrine5'"}
    runs = {"typo": {"where": {"hull": "Zephyrine9"}}, "fewer": {"where": {"hull": {"not": ["Zephyrine2"]}}}}
    study = {
        "standardization": {
            "data": "log.csv",
            "where": {"hull": {"not": ["Zephyrine1", "Zephyrin"]}},
            "terms": "hull",
            "family": "delta-gamma",
            "runs": runs,
        },
        "ratio_estimators": {"data": query, "by": "year"},
    }
    (tmp_path / "s.yml").write_text(yaml.safe_dump(study))
    command("report", "s.yml", cwd=tmp_path)
    assert not [name for name, content in snapshot(tmp_path / "report").items() if b"Zephyrin" in content]


def test_a_failed_sections_reason_reaches_the_terminal_but_no_file_if_it_names_a_vessel(tmp_path):
    logbook().to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "s.yml").write_text("ratio_estimators: {data: log.csv, where: {vessel: Zefyrine}}")
    assert "Did you mean 'Zephyrine" in command("report", "s.yml", cwd=tmp_path, status=1).stderr
    assert not any(b"Zephyrine" in content for content in snapshot(tmp_path / "report").values())


def test_cells_that_are_made_from_positions_keep_their_names():
    result = cpue.stock_size_index(logbook().drop(columns="vessel"), cell_size=1, bootstrap=0)
    (shares,) = [each for each in result.presentation.published.exhibits("index") if "shares.csv" in each.contents()]
    pd.testing.assert_frame_equal(shares.frame, result.shares)
