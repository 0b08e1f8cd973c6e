"""A result's files for assessments, as readers that follow each program's rules see them."""

import assessors
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import real

import cpue_helpers as cpue
from cpue_helpers import InputError
from cpue_helpers.core.exhibits import Group
from cpue_helpers.methods.common import export_files
from cpue_helpers.methods.common.export_files import Exported, Row

YEARS = np.arange(2001, 2007)
STRATA = pd.DataFrame({"stratum": ["all"], "area": [4e4]})


def hauls(*days, years=YEARS, stock=None, n=12):
    """So many hauls on each of some days of each year, given as MM-DD."""
    rng, stock = np.random.default_rng(1), 0.9 ** np.arange(len(years)) if stock is None else stock
    rows = [(year, f"{year}-{day}", level) for year, level in zip(years, stock) for day in days for _ in range(n)]
    frame = pd.DataFrame(rows, columns=["year", "date", "catch"])
    return frame.assign(catch=50 * frame["catch"] * rng.gamma(25, 1 / 25, len(frame)), effort=0.02, stratum="all")


def survey(frame, **keys):
    return cpue.survey_index(frame, STRATA, units={"catch": "kg", "effort": "km2", "area": "km2"}, quiet=True, **keys)


def fit(frame, terms=(), **keys):
    return cpue.standardize(frame, terms, "gamma", quiet=True, refits=False, confidential=False, **keys)


def written(result, folder, topic="exports"):
    for name, content in Group(result.presentation.published.exhibits(topic)).contents().items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder / "exports"


def ss3(folder):
    return assessors.stock_synthesis((folder / "ss3_index.txt").read_text("utf-8"))


def readme(folder):
    return (folder / "README.txt").read_text("utf-8")


@pytest.mark.parametrize(
    ("frame", "keys", "month"),
    [
        (hauls("10-02", "10-06"), {}, 10 + 3.5 / 31),
        (hauls("10-02", "10-26").assign(date=lambda d: pd.to_datetime(d["date"]).dt.strftime("%d/%m/%Y")), {}, 10.435),
        (hauls("10-01"), {}, 10.5),
        (hauls("01-01").drop(columns="date").assign(month="Oct"), {}, 10.5),
        (hauls("01-01").drop(columns="date").assign(quarter=4), {}, 11.5),
        (hauls("01-01").drop(columns="date"), {}, 7),
        (hauls("10-02"), {"exports": {"month": 3}}, 3),
        (hauls("10-02"), {"exports": {"month": 1003.5}}, 3.5),
        (hauls("10-16", "02-14").query("date > '2001-07'"), {"where": {"month": 10}}, 10.5),
        (hauls("10-16"), {"read": {"year_start_month": 7}}, 4.5),
    ],
)
def test_an_index_is_timed_by_its_records(frame, keys, month, tmp_path):
    for result in (survey(frame, **keys), fit(frame, **keys)):
        folder = written(result, tmp_path)
        assert_allclose(ss3(folder)["month"], month, atol=0.006)
        assert_allclose(pd.read_csv(folder / "spict.csv")["timeI"], YEARS + (month - 1) / 12, rtol=0, atol=0.001)
        for name in ("README.txt", "ss3_index.txt"):
            assert ("fishing years, which start on 1 July" in (folder / name).read_text("utf-8")) == ("read" in keys)


def test_a_survey_past_new_year_stays_at_the_end_of_its_year(tmp_path):
    late = hauls("01-05", n=3).assign(date=lambda d: (d["year"] + 1).astype(str) + "-01-05")
    folder = written(survey(pd.concat([hauls("12-10"), late], ignore_index=True)), tmp_path)
    assert_allclose(ss3(folder)["month"], 12 + (12 * 9.5 / 31 + 3 * (1 + 4.5 / 31)) / 15, atol=0.006)
    assert "fishing years" not in readme(folder)


def test_fishing_years_whose_start_is_unknown_say_so(tmp_path):
    frame = hauls("10-16").drop(columns="date").assign(month=10)
    folder = written(fit(frame.assign(year=[f"{year}/{year + 1}" for year in frame["year"]])), tmp_path)
    assert (ss3(folder)["month"] == 7).all() and "a month that was not given" in readme(folder)


def test_a_fishing_fleet_keeps_its_quarters(tmp_path):
    folder = written(fit(hauls("02-10", "05-10", "08-10", "11-10"), step="quarter"), tmp_path)
    assert ss3(folder)["month"].tolist() == [2.5, 5.5, 8.5, 11.5] * 6
    with pytest.raises(assessors.Stopped, match="duplicate"):
        assessors.stock_synthesis("2001 2.5 1 1 0.1\n2001 5.5 1 1 0.1\n-9999 0 0 0 0")


def test_a_survey_keeps_its_unit_and_says_it(tmp_path):
    cpue.publish(result := survey(hauls("10-02")), tmp_path)
    folder, total = tmp_path / "exports", result.index["total"]
    assert "given in tonnes. The CSV tables and the exports hold them in kg." in result.description
    assert_allclose(ss3(folder)["obs"], total, 1e-7)
    assert_allclose(pd.read_csv(folder / "jabba_cpue.csv")["index"], total / total.mean())
    assert "Unit: kg." in readme(folder) and "Unit: kg." in (folder / "ss3_index.txt").read_text("utf-8")
    units = pd.read_csv(tmp_path / "units.csv").set_index(["table", "column"])["unit"]
    assert units["index.csv", "total"] == "kg" and units["strata.csv", "mean_density"] == "kg per km2"


def test_jabba_has_exactly_the_years_of_the_catch(tmp_path):
    result = fit(hauls("10-02"), exports={"catch_years": "1998-2004", "name": "=Trawl fleet"})
    folder = written(result, tmp_path)
    values, errors = (pd.read_csv(folder / f"jabba_{name}.csv") for name in ("cpue", "se"))
    assert list(values) == ["Year", "I__Trawl_fleet"] and values["Year"].tolist() == list(range(1998, 2005))
    assert values.isna().equals(errors.isna()) and values.iloc[:, 1].mean() == pytest.approx(1)
    assert "leave out 2005-2006" in readme(folder) and len(ss3(folder)) == 6
    apart = written(result.update(exports={"catch_years": "1980-1990"}), tmp_path / "apart")
    assert not (apart / "jabba_cpue.csv").exists() and "leave out 2001-2006" in readme(apart)


def test_errors_are_widened_or_scaled(tmp_path):
    result = fit(hauls("10-02"))
    se = result.index["se_log_robust"]
    for keys, expected in (({"extra_cv": 0.15}, np.sqrt(se**2 + 0.15**2)), ({"mean_cv": 0.2}, 0.2 * se / se.mean())):
        folder = written(result.update(exports=keys), tmp_path)
        assert_allclose(ss3(folder)["se"], expected, 1e-7)
        assert_allclose(pd.read_csv(folder / "jabba_se.csv")["index"], expected)
        assert_allclose(pd.read_csv(folder / "spict.csv")["stdevfacI"], expected / expected.mean())


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"month": 13}, "1 to 12.99"),
        ({"month": 1013}, "1 to 12.99"),
        ({"month": 0}, "1 to 12.99"),
        ({"extra_cv": 0.1, "mean_cv": 0.2}, "Keep one"),
        ({"extra_cv": 20}, "extra_cv"),
    ],
)
def test_bad_keys(keys, words):
    with pytest.raises(InputError, match=words):
        fit(hauls("10-02"), exports=keys)


def regional(**options):
    frame = pd.concat([hauls("10-02").assign(area="north"), hauls("10-09").assign(area="south")], ignore_index=True)
    areas = pd.DataFrame({"area": ["north", "south"], "size": [1.0, 3.0], "part": ["north", "south"]})
    frame = frame.query("area == 'north' or year not in (2002, 2003)")
    return fit(frame, ["year:area"], areas=areas, regions="part", exports=options)


def test_regions_are_fleets_without_their_unfished_years(tmp_path):
    result = regional(fleet=4)
    folder = written(result, tmp_path, "regions") / "regions"
    rows, fished = ss3(folder), result.regions.query("n > 0")
    assert rows.groupby("fleet")["year"].agg(list).to_dict() == {4: list(YEARS), 5: [2001, 2004, 2005, 2006]}
    assert_allclose(rows["obs"], fished["index"], 1e-7)
    pd.testing.assert_frame_equal(ss3(folder / "2_south"), rows.query("fleet == 5").reset_index(drop=True))
    assert_allclose(pd.read_csv(folder / "jabba_cpue.csv")[["north", "south"]].mean(), 1)
    assert "Nobody fished there in 2002-2003" in readme(folder)


def test_estimates_keep_the_regions_sizes(tmp_path):
    result = regional(value="estimate")
    folder = written(result, tmp_path, "regions") / "regions"
    rates = result.logbook.eval("catch / effort").groupby([result.logbook["area"], result.logbook["year"]]).mean()
    totals = np.r_[rates["north"], 3 * rates["south"]]
    assert_allclose(ss3(folder)["obs"], totals, 1e-5)
    values = pd.read_csv(folder / "jabba_cpue.csv").melt("Year")["value"].dropna()
    assert_allclose(values, totals / totals.mean(), 1e-5)
    whole = ss3(written(result, tmp_path))
    assert_allclose(whole[["obs", "se"]], result.index[["estimate", "estimate_se_log"]], 1e-7)


def test_the_estimate_of_a_year_that_one_vessel_fished_is_withheld(tmp_path):
    frame = hauls("10-02").assign(vessel=lambda d: [f"boat {i % 4}" for i in d.index])
    frame.loc[frame["year"] == 2003, "vessel"] = "boat 0"
    for value, years in (("index", 6), ("estimate", 5)):
        result = cpue.standardize(frame, [], "gamma", quiet=True, exports={"value": value})
        folder = written(result, tmp_path)
        assert len(ss3(folder)) == len(export_files.loaded((folder / "series.json").read_bytes())[0].rows) == years
    assert "2003 are withheld" in readme(folder)


@pytest.mark.slow
def test_spict_takes_one_index_or_several(tmp_path):
    result = regional()
    written(result, tmp_path, "regions")
    assert_allclose(assessors.spict(written(result, tmp_path))["obsI"], result.index["index"])
    found = assessors.spict(tmp_path / "exports/regions")
    assert found.groupby("index").size().tolist() == [6, 4]
    assert_allclose(found.groupby("index")["stdevfacI"].mean(), 1)


@pytest.mark.slow
def test_a_surplus_production_model_with_jabbas_bounds_recovers_the_stock(tmp_path):
    catch = pd.DataFrame({"year": np.arange(1991, 2011), "tonnes": np.r_[np.linspace(300, 1400, 12), [700] * 8]})
    biomass = [10_000.0]
    for taken in catch["tonnes"][:-1]:
        biomass.append(biomass[-1] + 0.3 * biomass[-1] * (1 - biomass[-1] / 10_000) - taken)
    stock = np.r_[biomass[3:], biomass[-1]] / 10_000  # The survey runs a year past the catch.
    result = survey(hauls("01-02", years=np.arange(1994, 2012), stock=stock), exports={"catch_years": "1991-2010"})
    folder = written(result, tmp_path)
    found = assessors.jabba(folder, catch, 0.3)
    assert found["K"] == pytest.approx(10_000, 0.1) and found["depletion"] == pytest.approx(stock[-1], abs=0.08)
    with pytest.raises(AssertionError, match="inconsistent with parents"):  # In kg, as the survey has it.
        assessors.jabba(folder, catch, 0.3, times=result.index["total"].mean())


def test_the_stock_synthesis_example_is_written_back_the_same():
    block = real("ss3_example_data.ss").read_text().split("#_year month fleet obs stderr")[1]
    theirs = assessors.stock_synthesis(block[: block.index("# terminator")], is_fishery=False)
    series = [
        Exported("survey", [Row(*row) for row in rows.drop(columns="fleet").itertuples(index=False)], [], fleet=fleet)
        for fleet, rows in theirs.groupby("fleet")
    ]
    pd.testing.assert_frame_equal(assessors.stock_synthesis(export_files.stock_synthesis(series)), theirs)


def test_the_jabba_example_is_written_back_in_proportion():
    values, se = (
        pd.read_csv(real(f"jabba_example_{name}.csv")).set_index("Year")["JPN_LL1"] for name in ("cpue", "se")
    )
    rows = [Row(year, 7, value, se[year]) for year, value in values.dropna().items()]
    ours = export_files.jabba([Exported("JPN_LL1", rows, rows, catch_years=list(values.index))])
    assert_allclose(ours[0]["JPN_LL1"], values / values.mean())
    assert_allclose(ours[1]["JPN_LL1"], se.where(values.notna()))


def test_any_name_stays_a_comment_and_a_column_of_its_own():
    rows = [Row(2001, 7, 2, 0.1, "a\nflag"), Row(2002, 7, 1, 0.2)]
    names = ["a b", "a-b", "a_b_2", "Year", "1\n2 3", "Öland", ""]
    series = [Exported(name, rows, rows, "kg\n5", fleet=i) for i, name in enumerate(names, 1)]
    files = export_files.files(export_files.loaded(export_files.saved(series)))
    assert len(assessors.stock_synthesis(files["ss3_index.txt"].decode())) == 2 * len(names)
    headers = files["jabba_cpue.csv"].decode("utf-8-sig").splitlines()[0].split(",")
    assert len(set(headers)) == len(names) + 1 and all(header.isidentifier() for header in headers)


def test_flags_reach_the_files(tmp_path):
    frame = hauls("10-02")
    result = fit(frame.assign(catch=frame["catch"].mask(frame.index % 2 == 0, 0)), zeros="drop")
    folder = written(result, tmp_path)
    assert (folder / "ss3_index.txt").read_text("utf-8").count("# zeros dropped") == 6
    assert "2001-2006: zeros dropped" in (folder / "FLAGS.txt").read_text("utf-8")
    assert not (written(survey(frame), tmp_path / "plain") / "FLAGS.txt").exists()
