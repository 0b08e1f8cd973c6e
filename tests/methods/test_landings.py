"""`species_cpue` of landings that have a row for each species caught, and the limits of its changes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cpue_helpers as cpue

NAMES = ["grunt", "parrotfish", "snapper"]
RATES, KEPT = np.array([0.5, 0.2, 0.05]), np.array([0.5, 1.0, 1.4])


def landings(seed=1, boats=15, each=4, years=4):
    """Simulated trips with a column for each species. Boats differ, and each species ends at `KEPT` of its start."""
    rng = np.random.default_rng(seed)
    year, boat = (a.ravel() for a in np.meshgrid(range(years), np.repeat(range(boats), each), indexing="ij"))
    trips = pd.DataFrame({"haul": range(len(year)), "year": 2020 + year, "vessel": [f"b{i}" for i in boat]})
    trips["effort"] = rng.integers(2, 9, len(trips))
    skill = rng.gamma(4, 1 / 4, (boats, 3))[boat] * rng.gamma(8, 1 / 8, (years, boats, 1))[year, boat]
    trips[NAMES] = rng.poisson(trips[["effort"]].to_numpy() * RATES * skill * KEPT ** (year[:, None] / (years - 1)))
    return trips


WIDE = landings()
TRIPS = WIDE.drop(columns=NAMES)
ROWS = WIDE.melt(list(TRIPS), var_name="species", value_name="catch").query("catch > 0").reset_index(drop=True)
WITH_EMPTY = pd.concat([ROWS, TRIPS[~TRIPS["haul"].isin(ROWS["haul"])]], ignore_index=True)


def by_hand(wide, names=NAMES):
    sums = wide.groupby("year")[[*names, "effort"]].sum()
    return sums[names].div(sums["effort"], axis="index")


@pytest.mark.parametrize(
    "keys",
    [{"data": ROWS[["haul", "species", "catch"]], "hauls": TRIPS}, {"data": WITH_EMPTY}],
    ids=["a list of hauls", "a blank row for an empty haul"],
)
def test_rows_of_the_species_caught_give_the_result_of_a_column_for_each(keys):
    found, wide = cpue.species_cpue(**keys, quiet=True), cpue.species_cpue(WIDE, NAMES, quiet=True)
    assert_allclose(found.cpue[NAMES], by_hand(WIDE))
    for table in ("intervals", "change"):
        assert_allclose(*(getattr(each, table).select_dtypes("number") for each in (found, wide)))
    assert "empty hauls not listed" not in set(found.checks["check"])


def test_without_a_list_the_hauls_are_those_with_a_row_and_that_is_said():
    found = cpue.species_cpue(ROWS, quiet=True)
    assert_allclose(found.cpue[NAMES], by_hand(WIDE[WIDE[NAMES].any(axis="columns")]))
    assert any("caught something" in each for each in found.warnings)
    assert_allclose(found.update(where={"year": {"min": 2021}}, quiet=True).cpue, found.cpue[1:])
    with pytest.raises(cpue.InputError, match="haul: trip"):
        cpue.species_cpue(ROWS.drop(columns="haul"))


@pytest.mark.parametrize("choice", [{"where": {"species": NAMES[1:]}}, {"target": NAMES[1:]}])
def test_choosing_species_keeps_the_effort_of_hauls_that_caught_only_others(choice, tmp_path):
    WITH_EMPTY.to_csv(file := tmp_path / "landings.csv", index=False)
    for keys in ({"data": WITH_EMPTY, **choice}, {"data": cpue.read_table(file, **choice)}):
        assert_allclose(cpue.species_cpue(**keys, quiet=True).cpue, by_hand(WIDE, NAMES[1:]))


def test_a_species_in_several_rows_of_a_haul_is_summed_unless_where_leaves_some_out():
    rows = pd.concat([ROWS.assign(sex="F"), ROWS.assign(sex="M", catch=2 * ROWS["catch"])], ignore_index=True)
    keys = {"data": rows[["haul", "species", "sex", "catch"]], "hauls": TRIPS, "quiet": True}
    assert_allclose(cpue.species_cpue(**keys).cpue, 3 * by_hand(WIDE))
    assert_allclose(cpue.species_cpue(**keys, where={"sex": "F"}).cpue, by_hand(WIDE))


def test_a_catch_without_a_species_stays_in_the_sum():
    rows = WITH_EMPTY.assign(species=WITH_EMPTY["species"].replace("snapper", None))
    found = cpue.species_cpue(rows, quiet=True)
    assert_allclose(found.cpue["species not named"], by_hand(WIDE)["snapper"])


def test_contributions_add_up_and_limits_agree_with_leaving_out_each_boat():
    wide = landings(boats=40, years=8)
    change = cpue.species_cpue(wide, NAMES, cluster="vessel", quiet=True).change.set_index("species")
    assert change["contribution"][NAMES].sum() == pytest.approx(change["ratio"]["all species"] - 1)

    def statistics(trips):
        rates = by_hand(trips).assign(total=lambda table: table.sum(axis="columns"))
        first, last = rates[:2].mean(), rates[-2:].mean()
        return [*np.log(last / first), *((last - first) / first["total"])]

    se = np.sqrt(39) * np.std([statistics(wide[wide["vessel"] != boat]) for boat in set(wide["vessel"])], axis=0)
    margins = [*np.log(change["ratio_upper"] / change["ratio"]), *change.eval("contribution_upper - contribution")]
    assert_allclose(margins, 2.0227 * se, rtol=0.05)  # Student's t on 39 degrees of freedom


def test_a_species_that_is_gone_has_an_upper_limit_and_yearly_totals_have_none():
    gone = cpue.species_cpue(WIDE.assign(grunt=WIDE["grunt"] * (WIDE["year"] < 2023)), NAMES, quiet=True).change.iloc[0]
    assert gone["ratio"] == gone["ratio_lower"] == 0 < gone["ratio_upper"] < 1
    totals = cpue.species_cpue(WIDE.groupby("year", as_index=False)[[*NAMES, "effort"]].sum(), NAMES, quiet=True)
    assert totals.change.filter(regex="lower|upper").isna().all(axis=None) and "interval" not in totals.finding


def test_the_invented_species_stay_out_of_the_finding_and_the_paper(tmp_path):
    result = cpue.aggregate_cpue(data=WITH_EMPTY, quiet=True)
    assert "grunt, parrotfish and snapper" in result.finding and "model" not in result.finding
    assert "grunt" in result.summary().text()
    cpue.publish(result, tmp_path)
    paper = (tmp_path / "paper.json").read_text("utf-8")
    assert "grunt" in paper and "invented" not in paper and "paths" not in paper
    assert set(pd.read_csv(tmp_path / "summary.csv")["model_of"]) == {"invented species (billfish, tuna, mackerel)"}


def test_a_species_that_is_always_landed_alone_is_left_out_without_its_effort():
    wide = WIDE.assign(**{name: WIDE[name] * (WIDE["grunt"] == 0) for name in NAMES[1:]})
    rows = wide.melt(list(TRIPS), var_name="species", value_name="catch").query("catch > 0")
    found = cpue.species_cpue(rows, where={"species": NAMES[1:]}, quiet=True)
    assert_allclose(found.cpue, by_hand(wide[wide[NAMES].any(axis="columns")], NAMES[1:]))


def test_a_stored_result_can_be_updated():
    stored = pickle.loads(pickle.dumps(cpue.species_cpue(WITH_EMPTY, quiet=True)))
    assert_allclose(stored.update(cluster="none", quiet=True).cpue, by_hand(WIDE))


def test_mistakes_name_their_remedy():
    with pytest.raises(cpue.InputError, match="choose some with `target`"):
        cpue.species_cpue(ROWS, NAMES)
    with pytest.raises(cpue.InputError, match=r"haul: \[vessel, haul\]"):
        cpue.species_cpue(ROWS.assign(haul=ROWS["haul"] % 4))
