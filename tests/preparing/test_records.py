"""Records: roles that are guessed once, and what they know through a filter, a merge and a change of headers."""

import numpy as np
import pandas as pd
import pytest
from support import flagged, said
from validation.faults import fishery

import cpue_helpers as cpue
from cpue_helpers import InputError, simulate
from cpue_helpers.data.preparing.origin import checksum

TERMS = ["factor(area)", "s(depth)", "factor(vessel)"]
FINNISH = {"date": "päivä", "catch": "saalis", "effort": "tunnit", "vessel": "alus", "area": "alue", "depth": "syvyys"}
FINNISH |= {"lon": "pituus", "lat": "leveys"}


@pytest.fixture(scope="module")
def frame():
    return simulate.logbook(1, 1500, years=5, vessels=12)[0].drop(columns=["year", "month"])


def test_renaming_a_label_counts_as_a_change():
    before = pd.DataFrame({"fleet": ["a", "b", "a"]}, dtype=object)
    assert checksum(before) == checksum(before.copy()) != checksum(before.replace("a", "c"))


def saved(frame, folder):
    frame.to_csv(folder / "log.csv", index=False)
    return folder / "log.csv"


def test_the_guesses_are_shown_and_a_header_with_a_unit_is_checked_everywhere(frame, tmp_path):
    given = frame.rename(columns={"depth": "Depth (m)", "vessel": "Boat", "lon": "Longitude", "lat": "Latitude"})
    records = cpue.read_table(saved(given, tmp_path))
    assert {"depth": "depth", "vessel": "vessel", "lon": "lon"}.items() <= records.roles.items()
    assert (
        records.units["depth"] == "m"
        and "depth (guessed)" in str(records)
        and "depth (guessed)" in records._repr_html_()
    )
    wanted = cpue.standardize(frame, ["factor(vessel)"], "delta-gamma").checks
    assert "no term for depth" in set(wanted["check"])
    for each in (records, records.frame, given):
        found = cpue.standardize(each, ["factor(vessel)"], "delta-gamma").checks
        pd.testing.assert_frame_equal(found[["check", "outcome", "change"]], wanted[["check", "outcome", "change"]])
    assert (
        cpue.standardize(records, ["s(lon, lat)"], "tweedie").aic
        == cpue.standardize(records, ["s(Longitude, Latitude)"], "tweedie").aic
    )


@pytest.mark.parametrize("terms", [TERMS, [], ["field(lon, lat, time=none)", "re(vessel)"]])
@pytest.mark.slow
def test_headers_in_another_language_change_no_number_check_or_hidden_label(frame, terms, tmp_path):
    tables = []
    for i, headers in enumerate([{}, FINNISH]):
        (folder := tmp_path / str(i)).mkdir()
        records = cpue.read_table(saved(frame.rename(columns=headers), folder), columns=headers)
        cpue.publish(
            cpue.standardize(records, terms, "delta-gamma", knots=30 if "field" in str(terms) else None), folder / "out"
        )
        tables.append({path.name: path.read_bytes() for path in folder.glob("out/*.csv")})
    assert tables[0] == tables[1] and len(tables[0]) > 8


def test_a_term_may_name_a_column_by_its_header(frame):
    records = cpue.read_table(frame.rename(columns=FINNISH), columns=FINNISH)
    by_header = cpue.standardize(records, ["factor(alue)", "s(syvyys)", "factor(alus)"], "tweedie")
    by_role = cpue.standardize(records, TERMS, "tweedie")
    pd.testing.assert_frame_equal(by_header.index, by_role.index)
    assert list(by_header.checks["outcome"]) == list(by_role.checks["outcome"])


def test_the_flags_of_preparation_outlast_pandas(tmp_path):
    rows = fishery(1, "gamma").frame().assign(species=lambda d: np.where(d.index % 4, "cod", "ling"))
    records = cpue.read_table(saved(rows, tmp_path), where={"species": "cod"}, units={"catch": "kg"})
    climate = pd.DataFrame({"year": rows["year"].unique()}).assign(nao=0.5)
    changed = records.merge(climate).assign(twice=lambda d: 2 * d["nao"]).query("effort > 1")
    assert list(records.checks["check"]) == ["one species picked"]
    for each in (records, changed, changed[changed["nao"] > 0], records.frame.query("effort > 1")):
        fit = cpue.standardize(each, ["vessel", "area"], "gamma")
        assert "one species picked" in flagged(fit) and fit.units["catch"] == "kg"
    assert list(changed.steps["step"]) == ["read log.csv", "where species is cod", "changed in Python"]
    assert changed.account["count"].iloc[-1] == len(changed) == changed.steps["records"].iloc[-1]
    records.frame.to_parquet(tmp_path / "log.parquet")


def test_a_change_in_place_reaches_later_fits_and_no_earlier_one(frame, tmp_path):
    records = cpue.read_table(saved(frame, tmp_path))
    before = cpue.standardize(records, ["area"], "tweedie")
    records.frame.loc[records["year"] == 2000, "catch"] *= 2
    after = cpue.standardize(records, ["area"], "tweedie")
    assert after.ratio(2000)[0] / before.ratio(2000)[0] == pytest.approx(2, 0.02)
    pd.testing.assert_frame_equal(before.update(seed=2).index, before.index)
    assert after.update(where={"depth": {"min": 0}}).ratio(2000) == pytest.approx(after.ratio(2000))


def test_a_column_is_read_as_the_kind_that_a_term_needs(frame, tmp_path):
    codes = np.array(["1.1", "1.10", "007", "7", "37E5"])[frame.index % 5]
    records = cpue.read_table(
        saved(frame.assign(box=codes, soak=frame["depth"].astype(str).mask(frame.index == 3, "ca 90")), tmp_path)
    )
    assert set(cpue.standardize(records, ["factor(box)"], "tweedie").effects["level"]) == set(codes)
    assert not said(cpue.standardize(records, [], "tweedie"), "soak")
    with pytest.raises(InputError, match="'soak'.*ca 90"):
        cpue.standardize(records, ["s(soak)"], "tweedie")


def test_the_core_counts_only_the_records_that_the_model_can_use(frame, tmp_path):
    gappy = frame.assign(
        depth=frame["depth"].mask((frame["vessel"] == frame["vessel"].mode()[0]) & (frame.index % 20 > 0))
    )
    core = {"min_years": 2, "min_records": 8}
    fit = cpue.standardize(cpue.read_table(saved(gappy, tmp_path), core=core), TERMS, "tweedie")
    pd.testing.assert_frame_equal(
        fit.index.drop(columns="flag"),
        cpue.standardize(cpue.read_table(gappy.dropna(), core=core), TERMS, "tweedie").index.drop(columns="flag"),
    )
    assert frame["vessel"].mode()[0] not in set(fit.effects["level"])


def test_a_misspelt_role_is_refused(frame):
    with pytest.raises(InputError, match="'efort', which nothing uses. Did you mean 'effort'"):
        cpue.standardize(cpue.read_table(frame.rename(columns={"effort": "h"}), columns={"efort": "h"}), [], "tweedie")


@pytest.mark.parametrize("key", ["areas", "grid"])
@pytest.mark.parametrize("header", ["area", "area (km2)", "Area_km2", "size"])
def test_a_files_sizes_count_whatever_role_their_header_suggests(key, header, tmp_path):
    frame = simulate.logbook(1, 900, years=3)[0].rename(columns={"area": "bank"})
    sizes = pd.DataFrame({"bank": frame["bank"].unique(), "size": [5.5, 900, 20, 3, 70, 1]})
    sizes.rename(columns={"size": header}).to_csv(tmp_path / "sizes.csv", index=False)
    read, given, equal = (
        cpue.standardize(frame, ["re(year:bank)", "bank"], "delta-gamma", **{key: table}).index["index"]
        for table in (tmp_path / "sizes.csv", sizes, sizes.assign(size=1))
    )
    assert np.allclose(read, given) and not np.allclose(read, equal)


def test_a_column_that_cannot_be_read_stops_only_an_analysis_that_needs_it(tmp_path):
    frame = simulate.logbook(1, 200, years=2)[0].drop(columns=["year", "month"])
    frame.assign(date="01/02/03").to_csv(path := tmp_path / "log.csv", index=False)
    reading = cpue.options("ratio_estimators", {"data": str(path)}).reading
    for data in (path, cpue.read_table(path, **reading)):
        found = cpue.ratio_estimators(data, by="area")
        pd.testing.assert_series_equal(
            *(r.estimates["estimate"] for r in (found, cpue.ratio_estimators(frame, "area")))
        )
        with pytest.raises(InputError, match="date_order"):
            found.update(by="year")
    with pytest.raises(InputError, match="date_order"):
        cpue.read_table(path)


def test_each_method_takes_its_own_sheet_of_a_workbook(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "stock.xlsx") as book:
        for name in ("logbook", "survey", "strata", "index"):
            cpue.read_table(f"simulated_{name}").frame.head(300).to_excel(book, sheet_name=name, index=False)
    assert cpue.standardize(path, family="tweedie").n == 300
    assert cpue.survey_index(path, {"data": path, "read": {"sheet": "strata"}}).index["n"].sum() == 300
    assert cpue.depletion(path, "cod").finding == cpue.depletion("simulated_index", "cod").finding


def test_core_warns_of_the_rows_that_have_no_vessel():
    frame = simulate.logbook(1, 400, years=2)[0]
    frame = frame.assign(vessel=frame["vessel"].mask(frame.index < 7))
    fit = cpue.standardize(cpue.read_table(frame, core={"min_records": 2, "min_years": 1}), family="tweedie")
    assert "7 rows left out: vessel is missing" in " ".join(fit.warnings)
