"""The folder `exports` at a report's root."""

import assessors
import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose
from support import cpue

from cpue_helpers import InputError
from cpue_helpers.core.masking import Mask
from cpue_helpers.methods.common import export_files, exports
from cpue_helpers.methods.common.export_files import Exported, Row
from cpue_helpers.report import assessment, study

ROWS = [Row(2001, 7, 2, 0.1), Row(2002, 7, 1, 0.2)]


def loaded(folder, sections):
    (folder / "study.yml").write_text(yaml.safe_dump(sections, sort_keys=False), encoding="utf-8")
    return study.load(folder / "study.yml")


def gathered(folder, sections, regions=(), failed=(), mask=None):
    """The root's files, from sections that each saved two years."""
    found = loaded(folder, sections)
    for name, section in found.sections.items():
        if name not in failed:
            options = section.settings.exports
            parts = ["east", "west"] if name in regions else [""]
            series = [Exported(options.name or "", ROWS, ROWS, region=part, fleet=options.fleet) for part in parts]
            (file := folder / name / (exports.SAVED_REGIONS if name in regions else exports.SAVED)).parent.mkdir(
                parents=True
            )
            file.write_bytes(export_files.saved(series))
    return assessment.write(found, folder, mask or Mask())


def named(**fleets):
    return [{"name": name, "data": "simulated_logbook", "exports": {"fleet": fleet}} for name, fleet in fleets.items()]


def test_fleets_follow_the_highest_number_and_a_failed_section_keeps_its_own(tmp_path):
    sections = {"standardization": named(a=None, b=3, c=None, d=None)}
    found = gathered(tmp_path, sections, regions=["standardization-b"], failed=["standardization-c"])
    assert {each.name: each.fleet for each in found.series} == {"a": 5, "b_east": 3, "b_west": 4, "d": 7}
    assert set(assessors.stock_synthesis((tmp_path / "exports/ss3_index.txt").read_text())["fleet"]) == {3, 4, 5, 7}
    assert "same records are behind" in found.notes[0] and "The files lack c" in found.notes[1]


def test_two_fleets_with_one_number_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"\(a\) and standardization \(b\) are both fleet 2"):
        loaded(tmp_path, {"standardization": named(a=2, b=2)})
    found = gathered(tmp_path, {"standardization": named(a=2, b=3)}, regions=["standardization-a"])
    assert "a_west and b are both fleet 3" in found.refusals[0] and not (tmp_path / "exports/ss3_index.txt").exists()
    assert "jabba_cpue.csv" in found.files and "ss3_index.txt" not in found.files


def test_the_values_of_each_count_on_from_its_fleet(tmp_path):
    keys = {"data": "simulated_logbook", "each": "area", "exports": {"fleet": 3, "name": "trawl"}}
    found = gathered(tmp_path, {"standardization": keys})
    assert [each.fleet for each in found.series] == list(range(3, 3 + len(found.series))) and not found.notes
    assert "trawl_Inner_Bay" in [each.name for each in found.series]


def test_names_differ_and_hide_labels(tmp_path):
    surveys = [{"name": "north", "data": "simulated_survey", "strata": "simulated_strata"}]
    mask = Mask()
    mask.add({"vessel": ["Sea Star"]}, scanned=["vessel"])
    sections = {"standardization": named(**{"north": None, "no Sea Star": None}), "survey_index": surveys}
    names = [each.name for each in gathered(tmp_path, sections, mask=mask).series]
    assert names == ["standardization_north", "no_hidden_", "survey_index_north"]


def test_a_report_has_one_set_of_files_which_a_reused_section_still_supplies(tmp_path):
    rng = np.random.default_rng(1)
    for name, years, month in (("trawl", range(2001, 2007), 3), ("survey", range(2004, 2009), 10)):
        frame = pd.DataFrame({"year": np.repeat(years, 30), "month": month, "stratum": "all", "effort": 0.01})
        frame.assign(catch=rng.gamma(9, 3, len(frame))).to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "strata.csv").write_text("stratum,area\nall,5000\n")
    sections = {
        "standardization": [{"name": "trawl", "data": "trawl.csv", "family": "gamma"}],
        "survey_index": {"data": "survey.csv", "strata": "strata.csv", "units": {"catch": "kg"}},
    }
    for keys, fleets in (({}, [1, 2]), ({"fleet": 4, "catch_years": "2000-2007"}, [5, 4])):
        sections["survey_index"]["exports"] = keys
        loaded(tmp_path, sections)
        cpue("report", "study.yml", cwd=tmp_path)
        rows = assessors.stock_synthesis((tmp_path / "report/exports/ss3_index.txt").read_text("utf-8"))
        assert rows[["fleet", "month"]].drop_duplicates().to_numpy().tolist() == [[fleets[0], 3.5], [fleets[1], 10.5]]
    values = pd.read_csv(tmp_path / "report/exports/jabba_cpue.csv").set_index("Year")
    index = pd.read_csv(tmp_path / "report/standardization-trawl/index.csv")["index"]
    assert list(values) == ["trawl", "survey_index"] and list(values.index) == list(range(2000, 2008))
    assert_allclose(values["trawl"].dropna(), index / index.mean())
    page = (tmp_path / "report/index.html").read_text("utf-8")
    assert all(text in page for text in ("For the assessment", 'href="exports/spict.csv"', "leave out 2008", "Reused"))
