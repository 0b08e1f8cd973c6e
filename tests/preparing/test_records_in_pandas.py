"""Records are DataFrames: whatever pandas does to them, a method sees the outcome, and they keep what they know."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import said

import cpue_helpers as cpue
from cpue_helpers import InputError, simulate
from cpue_helpers.core import report_context
from cpue_helpers.data.records import origin_of

HEADERS = {"date": "landed", "catch": "kg", "effort": "hours", "vessel": "Boat", "depth": "Depth (m)"}
COLUMNS = {name: HEADERS[name] for name in ("date", "catch", "effort")}


@pytest.fixture(scope="module")
def frame():
    return simulate.logbook(1, 700, "gamma", years=4, vessels=8)[0].drop(columns=["year", "month", "lon", "lat"])


@pytest.fixture
def path(frame, tmp_path):
    frame.rename(columns=HEADERS).to_csv(tmp_path / "log.csv", index=False)
    return tmp_path / "log.csv"


@pytest.fixture
def tows(path):
    return cpue.read_table(path, columns=COLUMNS)


def fit(data, terms=("factor(vessel)", "depth"), **keys):
    return cpue.standardize(data, terms, "gamma", refits=False, **keys)


def assert_same(one, other):
    assert_allclose(one.index[["year", "index", "se_log", "n"]], other.index[["year", "index", "se_log", "n"]], 1e-6)


def _assigned(rows):
    rows = rows.copy()
    rows.catch = rows.catch * (1 + rows.year % 2)
    return rows


def _located(rows):
    rows = rows.copy()
    rows.loc[rows["depth"] > 100, "effort"] *= 2
    return rows


def _deleted(rows):
    rows = rows.assign(spare=1)
    del rows["spare"]
    return rows


def _queried(rows, least=1.2):
    return rows.query("effort > @least")


OPERATIONS = [
    _assigned,
    _located,
    _deleted,
    _queried,
    lambda rows: rows.sample(frac=0.9, random_state=1),
    lambda rows: rows.sort_values("catch").reset_index(drop=True),
    lambda rows: pd.concat([rows.iloc[1::2], rows.iloc[:50].assign(catch=lambda d: d["catch"] + 1)]),
    lambda rows: pd.merge(rows, pd.DataFrame({"year": range(1996, 2000), "k": range(1, 5)})).eval("catch = catch * k"),
    lambda rows: rows.join(rows.groupby("year")["catch"].mean().rename("m"), on="year").drop(columns="m"),
    lambda rows: rows.astype({"depth": str}).astype({"depth": float}),
    lambda rows: rows.assign(vessel=rows["vessel"].astype(str).mask(rows["effort"] > 3, lambda v: v.str.lower() + " ")),
    lambda rows: rows.set_index("vessel").reset_index(),
    lambda rows: rows.groupby(["year", "vessel", "depth"], as_index=False, observed=True)[["catch", "effort"]].sum(),
    lambda rows: rows.drop_duplicates(["year", "effort", "vessel"]).dropna(),
    lambda rows: pickle.loads(pickle.dumps(rows)),
]


@pytest.mark.parametrize("seed", range(12))
def test_records_a_plain_frame_and_its_file_give_the_same_index(path, seed, tmp_path):
    rows = cpue.read_table(path, columns=COLUMNS, anonymize=["area"], units={"catch": "kg"})
    for i in np.random.default_rng(seed).choice(len(OPERATIONS), 4, replace=False):
        rows = OPERATIONS[i](rows)
    pd.DataFrame(rows).to_csv(tmp_path / "changed.csv", index=False)
    result = fit(rows)
    assert isinstance(rows, cpue.Records) and result.n == len(rows)
    assert_same(result, fit(pd.DataFrame(rows)))
    assert_same(result, fit(tmp_path / "changed.csv"))
    assert result.units["catch"] == "kg" and origin_of(result.records).recipe.anonymize == ["area"]
    assert list(rows.steps["step"]) == ["read log.csv", "changed in Python"]


def test_a_column_takes_its_roles_name_and_keys_accept_either(frame, path, tows):
    assert {"date", "year", "catch", "effort", "vessel", "depth"} <= set(tows) and tows["date"].dt.year.equals(
        tows["year"].astype("int32")
    )
    vessel, wanted = frame["vessel"][0], fit(frame.query("depth >= 60 and vessel != vessel[0]"))
    for names in (["depth", "vessel"], ["Depth (m)", "Boat"]):
        where = dict(zip(names, [{"min": 60}, {"not": vessel}]))
        assert_same(fit(tows, where=where), wanted)
        assert_same(fit(path, where=where, columns=COLUMNS), wanted)
    assert_same(fit(tows, ["factor(Boat)", "fathoms"], derive={"fathoms": '"Depth (m)" / 1.83'}), fit(frame))
    assert_same(fit(tows.query("depth < 300")), fit(frame.query("depth < 300")))


def test_a_plain_frame_passes_through_the_reader(frame):
    is_odd = frame.index % 2 == 1
    typed = frame.assign(
        depth=frame["depth"].astype(str), vessel=frame["vessel"].mask(is_odd, frame.vessel.str.lower())
    )
    assert_same(fit(typed), fit(frame))


def test_a_methods_keys_add_to_those_that_made_the_records(frame, path):
    deep = cpue.read_table(path, columns=COLUMNS, where={"depth": {"min": 80}}, derive={"effort": "effort * depth"})
    wanted = frame.query("depth >= 80").eval("effort = effort * depth")
    result = fit(deep, where={"effort": {"min": 300}}, derive={"catch": "catch * (year - 1990)"})
    changed = wanted.assign(catch=wanted["catch"] * (pd.to_datetime(wanted["date"]).dt.year - 1990))
    assert_same(result, fit(changed.query("effort >= 300")))
    # `update` replaces the call's own keys, and no others.
    assert_same(result.update(where={"depth": {"max": 150}}), fit(changed.query("depth <= 150")))
    assert_same(result.update(where={}, derive={}), fit(wanted))
    # What made the records is never done twice.
    assert_same(fit(deep, derive={"effort": "effort * depth"}), fit(wanted))


def test_other_data_keeps_the_calls_keys(frame, tows):
    keys = {"where": {"depth": {"min": 80}}, "derive": {"effort": "effort * depth"}, "core": {"min_records": 30}}
    result = fit(tows.head(300), anonymize=["area"], **keys).update(data=tows)
    assert_same(result, fit(frame, **keys))
    assert result.n < len(frame.query("depth >= 80")) and "area" in result.presentation.published.disclosure.hidden
    assert_same(result.update(data=frame), result)


def test_a_studys_run_reads_the_file_with_its_own_keys(frame, path):
    study = {"data": str(path), "columns": COLUMNS, "where": {"depth": {"min": 80}}}
    options = cpue.options("standardization", study | {"runs": {"shallow": {"where": {"depth": {"max": 160}}}}})
    tows = cpue.read_table(path, columns=COLUMNS, where=study["where"], **options.reading)
    assert_same(fit(tows, **options).runs().members["shallow"], fit(frame.query("depth <= 160")))
    edited = fit(tows.query("effort > 1"), **options).runs().members["shallow"]
    assert_same(edited, fit(frame.query("80 <= depth <= 160 and effort > 1")))


def test_predict_derives_what_the_fit_did(frame, path):
    raw = frame.rename(columns=HEADERS)
    result = fit(path, ["fathoms"], columns=COLUMNS, derive={"effort": "effort / 60", "fathoms": "depth / 1.83"})
    for new in (raw.drop(columns="kg"), result.records):
        assert_allclose(result.predict(new)["mean"], result.predict()["mean"])
    assert result.predict(raw.set_axis(raw["Boat"]).head(3)).index.tolist() == raw["Boat"][:3].tolist()


def test_a_result_keeps_its_own_inputs(frame, path, tmp_path):
    areas = pd.DataFrame({"area": frame["area"].unique(), "size": 1.0})
    areas.to_csv(tmp_path / "areas.csv", index=False)
    results = [fit(path, ["re(year:area)", "area"], columns=COLUMNS, areas=a) for a in (areas, tmp_path / "areas.csv")]
    areas.loc[0, "size"] = 1000
    areas.to_csv(tmp_path / "areas.csv", index=False)
    path.unlink()
    for result in results:
        assert_same(result.update(where={"depth": {"min": 0}}), result)
        assert_same(pickle.loads(pickle.dumps(result)).update(where={"depth": {"min": 0}}), result)


def test_records_are_read_again_only_from_the_same_file(frame, path, tows):
    assert fit(tows, read={"missing": [frame["vessel"][0]]}).n == (frame["vessel"] != frame["vessel"][0]).sum()
    path.write_text(path.read_text() + "\n")
    with pytest.raises(InputError, match="changed since the records were read"):
        fit(tows, read={"missing": ["x"]})


def test_a_renamed_column_keeps_its_role_its_unit_and_its_secrecy(frame, path):
    tows = cpue.read_table(path, columns=COLUMNS, anonymize=["area"])
    renamed = tows.rename(columns={"catch": "weight", "vessel": "who", "area": "ground"}).rename(columns=str.upper)
    assert renamed.roles["catch"] == "WEIGHT" and renamed.units["depth"] == "m"
    result = fit(renamed, ["factor(WHO)", "depth", "factor(GROUND)"])
    assert_same(result, fit(frame, ["factor(vessel)", "depth", "factor(area)"]))
    assert {"WHO", "GROUND"} <= set(result.presentation.published.disclosure.hidden)
    swapped = tows.assign(other=2 * tows["catch"] * tows["year"] ** 50.0).rename(
        columns={"catch": "a", "other": "catch"}
    )
    assert fit(swapped).ratio(1999)[0] > fit(tows).ratio(1999)[0]


def test_stacked_and_merged_records_hide_what_either_hid(frame, path):
    one = cpue.read_table(path, columns=COLUMNS, confidential=False, units={"catch": "kg"})
    other = cpue.read_table(frame.assign(owner="Quennell").iloc[::7], anonymize=["owner"], units={"catch": "t"})
    merged = one.merge(other[["year", "owner"]].drop_duplicates())
    assert "owner" in fit(merged).presentation.published.disclosure.hidden
    with pytest.raises(InputError, match="give catch in kg and in t"):
        fit(pd.concat([one, other]))
    converted = cpue.read_table(other.eval("catch = 1000 * catch"), units={"catch": "kg"})
    assert fit(pd.concat([one, converted])).n == len(frame) + 100
    with pytest.raises(InputError, match="no column for 'catch'"):
        fit(one.merge(other, on=["year", "vessel", "effort", "depth"]))


def test_a_users_column_is_not_hidden_by_a_property(frame):
    tows = cpue.read_table(frame.assign(units=2.0, notes="calm", steps=1.0, origin="port", frame=3.0))
    assert tows.units.sum() == 2 * len(frame) and tows.notes.iloc[0] == "calm" and tows.origin.iloc[0] == "port"
    tows.units = 5
    assert (tows["units"] == 5).all() and tows.roles["catch"] == "catch"
    assert_same(fit(tows), fit(frame))
    tows.update(pd.DataFrame({"catch": [1.0]}, tows.index[:1]))
    assert tows["catch"].iloc[0] == 1


def test_a_sum_pickles_without_the_records(frame):
    frame = frame.assign(vessel="Zephyr " + frame["vessel"], box=np.array(["1.1", "1.10"])[frame.index % 2])
    tows = cpue.read_table(pd.concat([frame] * 20, ignore_index=True), read={"duplicates": "keep"})
    for total in (tows[["catch"]].sum(), tows.groupby("year")[["catch", "effort"]].sum()):
        assert len(stored := pickle.dumps(total)) < 10_000 and b"Zephyr" not in stored


def test_labels_that_look_like_numbers_outlast_a_filter(frame, tmp_path):
    boxes = np.array(["1.1", "1.10", "7.5", "7.50"])[frame.index % 4]
    frame.assign(box=boxes).to_csv(tmp_path / "log.csv", index=False)
    tows = cpue.read_table(tmp_path / "log.csv").query("effort > 1")
    for each in (tows, pickle.loads(pickle.dumps(tows))):
        assert set(fit(each, ["factor(box)"]).effects["level"]) == set(boxes)
        assert fit(each, where={"box": "1.10"}).n == ((boxes == "1.10") & (frame["effort"] > 1)).sum()
    assert set(fit(tows.assign(box=tows["box"] // 1), ["factor(box)"]).effects["level"]) == {"1", "7"}


def test_no_confidential_row_is_displayed_in_a_report(frame, monkeypatch, tmp_path):
    frame.assign(vessel="Zephyr").to_csv(tmp_path / "log.csv", index=False)
    tows = cpue.read_table(tmp_path / "log.csv")
    views = [tows.head(), tows.query("effort > 1").T, tows.agg(lambda column: column), tows.set_index("vessel").head()]
    assert all("Zephyr" in repr(each) for each in views) and not said(tows, "Zephyr")
    monkeypatch.setenv(report_context.FILE, str(tmp_path / "relay"))
    assert not any("Zephyr" in repr(each) + each._repr_html_() for each in [tows, *views])
    assert "1996" in repr(tows.groupby("year")[["catch"]].sum())
