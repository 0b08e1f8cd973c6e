"""The audit of records: it names each fault in any method, stays quiet on sound tables, and goes by values alone."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from validation import reports
from validation import tables as simulated
from validation.tables import AREAS, FAULTS, METHODS, faulty, hauls

import cpue_helpers as cpue
from cpue_helpers.data.auditing import table as audited
from cpue_helpers.data.auditing import twice
from cpue_helpers.data.records import selection

CLEAN = hauls(0)
LARGEST = {fault.__name__: (fault, flag, sizes[-1], methods) for fault, (flag, sizes, methods) in FAULTS.items()}


def found(frame, **keys):
    """The name and outcome of each finding."""
    audit = cpue.read_table(frame, read={"not_missing": [9999]}, **keys).audit
    return set(audit.query("outcome != 'passed'")[["check", "outcome"]].itertuples(index=False, name=None))


def flag(result, name):
    (check,) = [each for each in result.flags if each.name == name]
    return check


def survey(frame, **keys):
    return cpue.survey_index(frame, AREAS, quiet=True, **keys)


@pytest.mark.parametrize("name", LARGEST)
def test_a_fault_is_named_whatever_the_order_of_rows_and_the_names_of_columns_and_levels(name):
    fault, cause, size, _ = LARGEST[name]
    frame = faulty(fault, size, 0)
    before = found(frame)
    assert any(check.startswith(cause) and outcome == "flagged" for check, outcome in before)
    rng, known = (
        np.random.default_rng(1),
        {"year", "month", "date", "stratum", "vessel", "depth", "lon", "lat", "length"},
    )
    other = frame.sample(frac=1, random_state=1)[rng.permutation(frame.columns)].reset_index(drop=True)
    for column in other.select_dtypes(["object", "string"]):
        levels = other[column].dropna().unique()
        other[column] = other[column].map(dict(zip(levels, (f"k{i}" for i in rng.permutation(len(levels))))))
    headers = {column: f"v{i}" for i, column in enumerate(other) if column not in known}
    assert found(other.rename(columns=headers), columns={role: headers[role] for role in ("catch", "effort")}) == before


@pytest.mark.slow
@pytest.mark.parametrize("name", LARGEST)
def test_a_fault_flags_the_table_of_each_method_that_it_reaches(name):
    fault, cause, size, methods = LARGEST[name]
    for method in methods:
        result = METHODS[method](faulty(fault, size, 0), read={"not_missing": [9999]}, refits=False, quiet=True)
        assert getattr(result, result._table)["flag"].str.contains(cause).any(), method


@pytest.mark.slow
def test_few_clean_tables_get_a_flag():
    assert sum(any(outcome == "flagged" for _, outcome in found(hauls(seed))) for seed in range(200, 240)) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("report", reports.REPORTS)
def test_faults_after_public_reports(report):
    assert sum(reports.is_named(report, seed) for seed in (2, 3, 4)) >= 1


@pytest.mark.parametrize("fault", [simulated.catch_on_length_rows, simulated.effort_on_each_sale, simulated.rows_twice])
def test_the_fix_gives_back_the_true_totals_and_errors(fault):
    fix = survey(faulty(fault, 1, 0)).flags[0].fix
    mended = survey(faulty(fault, 1, 0), **fix)
    assert_allclose(mended.index[["total", "cv", "n"]], survey(CLEAN).index[["total", "cv", "n"]], rtol=2e-3)
    assert not [check for check in mended.call.audit if check.is_warning]


def test_a_fault_that_raises_every_total_alike_is_still_a_flag():
    rows = pd.concat([CLEAN.assign(species="cod")] * 2 + [CLEAN.assign(species="dab", catch=1.5)], ignore_index=True)
    keys = {"columns": {"haul": "site"}, "target": "cod"}
    check = flag(survey(rows, **keys), "rows repeated")
    assert_allclose(survey(rows, **keys, **check.fix).index["total"], survey(CLEAN).index["total"])


def test_fish_of_one_length_may_weigh_the_same():
    rng = np.random.default_rng(1)
    fish = CLEAN.loc[CLEAN.index.repeat(rng.poisson(8, len(CLEAN)) + 1)].reset_index(drop=True)
    fish = fish.assign(species="cod", length=(length := rng.integers(30, 40, len(fish))), catch=length**3 / 1e5)
    for rows in (fish, fish.assign(catch=1), fish.drop(columns="length").assign(catch=1)):
        for keys in ({"target": "cod"}, {}):
            result = survey(rows, columns={"haul": "site"}, refits=False, **keys)
            assert not {check.name for check in result.flags} & {"rows repeated", "catch repeated", "records repeated"}


def test_a_table_of_small_counts_repeats_by_chance():
    rng = np.random.default_rng(1)
    counts = pd.DataFrame({"year": np.repeat(np.arange(2001, 2013), 80), "effort": rng.integers(1, 4, 960)})
    assert not found(counts.assign(catch=rng.poisson(counts["effort"] * np.linspace(6, 1, 960))))


def test_cruises_that_keep_to_one_year_are_no_change_of_catchability():
    second = CLEAN["site"] > CLEAN["year"] % 7 * 5 + 8
    cruises = CLEAN.assign(
        cruise=2 * CLEAN["year"] + second, catch=CLEAN["catch"] * 3.0 ** (second * (-1) ** CLEAN["year"])
    )
    assert not found(cruises)


def test_a_trips_effort_on_its_first_row_alone():
    sales = faulty(simulated.effort_on_each_sale, 1, 0)
    sales["effort"] = sales["effort"].mask(sales["ticket"].duplicated())
    fix = flag(cpue.ratio_estimators(sales, by="year", quiet=True), "effort on one row").fix
    mended, true = (
        cpue.ratio_estimators(*each, by="year", quiet=True, **keys) for each, keys in (([sales], fix), ([CLEAN], {}))
    )
    assert_allclose(mended.estimates["estimate"], true.estimates["estimate"], rtol=2e-3)


def test_a_subtotal_among_the_species_columns_or_the_targets():
    wide = CLEAN.assign(cod=CLEAN["catch"], dab=CLEAN["depth"] / 7, ray=CLEAN["lat"] - 49).drop(columns="catch")
    wide["round"] = wide["cod"] + wide["ray"]
    result = cpue.species_cpue(wide, ["cod", "dab", "ray", "round"], quiet=True)
    assert flag(result, "subtotal").fix == {"catches": ["cod", "dab", "ray"]}
    long = wide.melt(["year", "stratum", "site", "effort"], ["cod", "dab", "ray", "round"], "species", "catch")
    keys = {"columns": {"haul": "site"}, "refits": False}
    assert set(flag(survey(long, target=["cod", "ray", "round"], **keys), "subtotal").fix["target"]) == {"cod", "ray"}
    assert "subtotal" not in {check.name for check in survey(long, target=["cod", "ray"], **keys).review}


@pytest.mark.parametrize(
    ("other", "chance"), [("Raja sp.", lambda year: (2018 - year) / 10), ("RJX", lambda year: year < 2015)]
)
def test_a_target_that_went_by_another_name(other, chance):
    is_other = np.random.default_rng(1).random(len(CLEAN)) < chance(CLEAN["year"])
    rows = pd.concat([CLEAN.assign(species=np.where(is_other, other, "Raja clavata")), CLEAN.assign(species="dab")])
    keys = {"columns": {"haul": "site"}, "by": "year", "quiet": True}
    assert (
        other
        in flag(cpue.ratio_estimators(rows, target="Raja clavata", **keys), "species not always identified").evidence
    )
    assert not any("identified" in each.name for each in cpue.ratio_estimators(rows, target="dab", **keys).review)


def test_a_species_behind_the_tactics_that_was_not_recorded():
    mixed = CLEAN.assign(ray=(CLEAN["lat"] - 49) * (CLEAN["year"] > 2014), dab=CLEAN["depth"] / 9, ling=-CLEAN["lon"])
    audit = cpue.read_table(mixed, tactics={"species": ["ray", "dab", "ling"], "k": 2}).audit.set_index("check")
    assert "ray has almost no catch in 2011-2014" in audit["evidence"]["species not always recorded"]


def test_a_target_that_was_not_recorded_at_first():
    rows = pd.concat([CLEAN.assign(species="ray").query("year > 2013"), CLEAN.assign(species="dab")])
    assert flag(survey(rows, columns={"haul": "site"}, target="ray"), "species not always recorded").years == (
        2011,
        2012,
        2013,
    )


def test_a_depth_that_changes_its_sign_and_longitudes_in_two_conventions():
    early = CLEAN["year"] < 2014
    assert found(CLEAN.assign(depth=CLEAN["depth"].mask(early, -CLEAN["depth"]))) == {("two units in depth", "flagged")}
    assert found(CLEAN.assign(lon=CLEAN["lon"] + 360 * early)) == {("impossible positions", "flagged")}


def test_positions_are_a_flag_only_where_they_are_used_and_two_grounds_are_none():
    zeros = CLEAN.assign(**{name: CLEAN[name].mask(CLEAN.index < 30, 0) for name in ("lon", "lat")})
    assert "are zero" in flag(METHODS["standardization"](zeros, quiet=True), "impossible positions").evidence
    assert {each.name: each.outcome for each in survey(zeros).review}["impossible positions"] == "noted"
    assert not found(CLEAN.assign(lon=CLEAN["lon"] - 25 * (CLEAN["stratum"] == "A")))
    assert not found(CLEAN.assign(lon=(CLEAN["lon"] + 367) % 360 - 180))  # across the date line


def test_rows_that_end_before_their_header(tmp_path):
    def flags(text):
        (path := tmp_path / "hauls.csv").write_text(text)
        return {check.name: check.evidence for check in survey(path, refits=False).flags}

    frame = CLEAN[["year", "stratum", "effort", "lat", "catch", "depth"]]
    header, *lines = frame.to_csv(index=False).splitlines()
    short = frame.drop(columns="lat").to_csv(index=False).splitlines()[1:]
    assert "No row reaches 'depth'" in flags("\n".join([header, *short]))["rows shorter than the header"]
    late = frame.assign(lat=frame["lat"] + 1000).to_csv(index=False).splitlines()[101:]
    assert "under 'lat'" in flags("\n".join([header, *short[:100], *late]))["rows shorter than the header"]
    assert not flags("\n".join([header + ",", *lines]))
    assert not flags(
        "\n".join([header + ",remarks", *(line + ",torn" * (i % 9 == 0) for i, line in enumerate(lines))])
    ).get("rows shorter than the header")


def test_it_is_asked_once_and_kept_through_refits_and_pickles(monkeypatch):
    frame, asked, by_year = faulty(simulated.year_copied, 1, 0), [], twice._by_year
    monkeypatch.setattr(twice, "_by_year", lambda *given: asked.append(1) or by_year(*given))
    fit = METHODS["standardization"](frame, quiet=True)
    n = len(asked)
    for other in (fit.update(terms=[], quiet=True), fit.on_rows(np.arange(200)), pickle.loads(pickle.dumps(fit))):
        assert flag(other, "year copied").years == (2012, 2020)
    assert len(asked) == n > 0


def test_records_are_audited_as_they_stand_and_are_not_changed():
    records = cpue.read_table(CLEAN)
    before = pd.DataFrame(records).copy()
    assert set(records.audit["outcome"]) == {"passed"} and "no finding" in repr(records.audit)
    pd.testing.assert_frame_equal(pd.DataFrame(records), before)
    doubled = pd.concat([records, records.query("year == 2020")])
    assert "Flag: rows repeated" in doubled.audit._repr_html_()
    assert set(doubled.drop_duplicates().audit["outcome"]) == {"passed"}
    assert "nothing to audit" in repr(cpue.read_table(AREAS).audit)


def test_the_form_shows_the_audit(tmp_path):
    faulty(simulated.year_copied, 1, 0).to_csv(path := tmp_path / "simulated.csv", index=False)
    assert "year copied" in cpue.form(path).audit.value


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["catch_on_length_rows", "effort_on_each_sale", "nets_as_stations", "year_copied", "new_gear"]
)
def test_a_sample_of_a_large_table_shows_the_same(name, monkeypatch):
    fault, cause, size, _ = LARGEST[name]
    for module in (audited, twice):
        monkeypatch.setattr(module, "SAMPLE", 1500)
    assert (cause, "flagged") in found(fault(hauls(0, 600), size, np.random.default_rng(0)))
    assert not found(hauls(0, 600))


@pytest.mark.parametrize("block", range(4))
def test_no_table_is_too_odd_to_audit(block):
    for seed in range(12 * block, 12 * block + 12):
        rng = np.random.default_rng(seed)
        frame = hauls(seed).assign(
            haul=lambda rows: rows["site"] // 2, species="cod", date=pd.Timestamp("2011-06-01"), mark=True
        )
        frame = frame.sample(rng.choice([2, 5, 30, 200]), replace=True, random_state=seed).reset_index(drop=True)
        for column in rng.choice(frame.columns.drop("date"), 5):
            values = frame[column]
            changes = [
                values.mask(rng.random(len(frame)) < 0.5),
                values.iloc[0],
                values.where(values.index == 0),
                np.nan,
            ]
            frame[column] = changes[rng.integers(4)]
        frame = frame.drop(columns=rng.choice(frame.columns.drop("catch"), rng.integers(6)))
        frame["catch"] *= rng.random(len(frame)) < rng.choice([0, 0.1, 1, 1])
        assert set(cpue.read_table(frame).audit["outcome"]) <= {"flagged", "noted", "passed"}


@pytest.mark.parametrize("since", [2013, 2017])
def test_one_vessel_that_changes_its_unit_is_named_with_its_years(since):
    changed = (CLEAN["vessel"] == "Tern") & (CLEAN["year"] >= since)
    result = cpue.ratio_estimators(CLEAN.assign(catch=CLEAN["catch"].mask(changed, 1000 * CLEAN["catch"])), "year")
    evidence = flag(result, "two units in catch").evidence
    assert "Tern" in evidence and f"{since}-{CLEAN['year'].max()}" in evidence
    assert 700 < float(evidence.split("about ")[1].split()[0].replace(",", "")) < 1400


def test_counts_of_many_other_species_are_not_taken_for_labels_and_hide_no_fault():
    fault, cause, size, _ = next(iter(LARGEST.values()))
    frame, rng = faulty(fault, size, 0), np.random.default_rng(1)
    counts = {f"fish {i}": rng.poisson(rng.gamma(0.5, 4, len(frame))) for i in range(30)}
    assert found(frame.assign(**counts)) >= {(cause, "flagged")}
    assert found(CLEAN.assign(**{name: np.resize(each, len(CLEAN)) for name, each in counts.items()})) == found(CLEAN)
    table = audited.AuditedTable(selection(cpue.read_table(frame.assign(**counts))), audited.Scope())
    assert all(map(table.is_measured, counts)) and not table.is_measured("stratum")
