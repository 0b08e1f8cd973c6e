"""Tactics, habitat and the core of a fleet: against R and scipy, from wide and long tables, and on simulated truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.cluster import hierarchy
from support import check_of, ends, flagged, mended, r, said
from validation import options

from cpue_helpers import InputError, read_table, simulate, standardize
from cpue_helpers.data.mix import ward
from cpue_helpers.data.records import origin_of

SPECIES, TUNA = options.ALL, {"columns": {"catch": "tuna"}}


def sets(seed=1, n=1500, **keys):
    return simulate.mixed_fishery(seed, n, **keys)[0].drop(columns="aim")


def long(frame, names):
    rows = frame.assign(haul=np.arange(len(frame)))
    return rows.melt([c for c in rows if c not in names], names, "species", "kg").query("kg > 0")


def same_groups(one, other):
    return len(pd.crosstab(np.asarray(one), np.asarray(other)).stack().loc[lambda n: n > 0]) == len(set(one))


@pytest.mark.parametrize("k", [2, 5, 17])
def test_wards_tree_is_scipys_with_repeated_points_too(k):
    points = np.random.default_rng(k).normal(size=(1500, 3))
    points = np.vstack([points, points[:5].repeat(60, axis=0)])
    assert same_groups(ward.clusters(points, k), hierarchy.fcluster(hierarchy.ward(points), k, "maxclust"))


def test_many_points_are_clustered_alike_in_any_order():
    rng = np.random.default_rng(1)
    truth = rng.integers(3, size=30_000)
    points, order = 8 * np.eye(3)[truth] + rng.normal(size=(30_000, 3)), rng.permutation(30_000)
    assert same_groups(ward.clusters(points, 3), truth)
    assert same_groups(ward.clusters(points, 7)[order], ward.clusters(points[order], 7))


def test_clusters_by_trip_and_components_are_rs():
    frame = sets()
    script = f"""
    x <- as.matrix(d[c{tuple(SPECIES)}]); trips <- rowsum(x, d$trip)
    groups <- cutree(hclust(dist(scale(trips / rowSums(trips))), "ward.D2"), 4)
    data.frame(tactic = groups[as.character(d$trip)], prcomp((x / rowSums(x))^0.25)$x[, 1:2])"""
    theirs, records = r(script, d=frame), read_table(frame, tactics={"species": SPECIES, "k": 4, "by": "trip"}, **TUNA)
    assert same_groups(records["tactic"], theirs["tactic"])
    assert records["tactic"].value_counts(sort=False).is_monotonic_decreasing
    scores = read_table(frame, tactics={"species": SPECIES, "method": "pca"}, **TUNA)
    assert "tactic" not in scores
    assert_allclose(scores[["pc1", "pc2"]].abs(), theirs[["PC1", "PC2"]].abs(), atol=1e-9)


@pytest.mark.parametrize(("method", "terms"), [("clusters", ["factor(tactic)"]), ("pca", ["s(pc1, k=3)"])])
def test_the_form_order_and_units_of_the_table_change_nothing(method, terms):
    frame, keys = sets(), {"species": SPECIES[1:], "method": method}
    frame[SPECIES[1:]] *= np.random.default_rng(1).random((len(frame), 4)) < 0.6  # Some sets catch none of them.
    base = standardize(frame, terms, "gamma", tactics=keys, refits=False, **TUNA)
    tonnes = frame.assign(**{name: frame[name] / 1000 for name in SPECIES}).sample(frac=1, random_state=1)
    rows = long(frame, SPECIES)
    hauls = frame.drop(columns=SPECIES).assign(haul=np.arange(len(frame)))
    for other in (
        base.update(data=tonnes, tactics=keys | {"species": SPECIES[:0:-1]}),
        standardize(rows, terms, "gamma", tactics=keys, target="tuna", columns={"catch": "kg"}, refits=False),
        standardize(
            read_table(rows[["haul", "species", "kg"]], hauls=hauls, target="tuna", columns={"catch": "kg"}),
            *(terms, "gamma"),
            **{"tactics": keys, "refits": False},
        ),
    ):
        assert_allclose(other.index[["index", "se_log"]], base.index[["index", "se_log"]], 1e-4)
        assert_allclose(other.tactics[SPECIES[1:]], base.tactics[SPECIES[1:]], atol=1e-9)
    if method == "clusters":
        empty = base.tactics[base.tactics[SPECIES[1:]].sum(axis=1) == 0]
        assert len(base.tactics) == 6 and list(empty["records"]) == [(frame[SPECIES[1:]].sum(axis=1) == 0).sum()]


def test_hauls_that_were_relabelled_are_not_given_other_hauls_species():
    records = read_table(long(sets(), SPECIES), target="tuna", columns={"catch": "kg"})
    assert "tactic" in read_table(records.query("effort > 1"), tactics={"species": SPECIES})
    with pytest.raises(InputError, match="changed in Python"):
        read_table(records.sort_values("effort").reset_index(drop=True), tactics={"species": SPECIES})


@pytest.mark.parametrize("is_long", [False, True])
def test_a_shift_of_target_is_flagged_and_its_fix_finds_the_stock(is_long):
    def fit(frame):
        keys = {"target": "tuna", "columns": {"catch": "kg"}} if is_long else TUNA
        return standardize(long(frame, SPECIES) if is_long else frame, ["factor(vessel)"], "gamma", **keys)

    result = fit(sets(1, 3000).drop(columns="trip"))
    assert "tuna" not in check_of(result, "shift of target").fix["tactics"]["species"]
    assert ends(result) < 0.6 and ends(mended(result, "shift of target")) == pytest.approx(1, abs=0.3)
    steady = fit(sets(1, 3000, aiming=(1, 1), stock=0.3))
    assert check_of(steady, "shift of target").outcome == "passed"
    by_trip = mended(fit(sets(1, 3000)), "shift of target")
    assert "trip" in origin_of(by_trip.records).recipe.tactics.by and ends(by_trip) == pytest.approx(1, abs=0.1)


def test_tactics_that_absorb_the_trend_are_flagged_and_mended():
    frame = sets(1, 3000, aiming=(1, 1), stock=0.3)
    result = standardize(frame, ["factor(vessel)", "factor(tactic)"], "gamma", tactics={"species": SPECIES}, **TUNA)
    assert ends(result) > 0.4 and ends(mended(result, "tactics follow the stock")) == pytest.approx(0.3, abs=0.05)
    two = result.update(tactics={"species": SPECIES[:2], "k": 3})
    assert "tactics follow the stock" in flagged(two) and not check_of(two, "tactics follow the stock").fix
    assert said(result.update(terms=[]), "no term uses it")


@pytest.mark.parametrize(("terms", "method"), [(["factor(tactic)"], "clusters"), (options.PCS, "pca")])
@pytest.mark.slow
def test_tactics_of_single_sets_that_miss_half_a_switch_are_flagged_and_mended(terms, method):
    def fit(frame):
        keys = {"species": SPECIES[1:], "method": method}
        return standardize(frame, ["factor(vessel)", *terms], "gamma", tactics=keys, **TUNA)

    result = fit(sets(1, 9000))
    refit = mended(result, "tactics blurred")
    assert ends(result) < 0.85 and ends(refit) == pytest.approx(1, abs=0.1)
    assert origin_of(refit.records).recipe.tactics.method == method
    assert check_of(fit(sets(1, 3000, aiming=(0.55, 0.55), stock=0.3)), "tactics blurred").outcome == "passed"
    mixed_trips = sets(1, 3000).assign(trip=lambda d: np.random.default_rng(1).permutation(d["trip"]))
    assert "no better" in check_of(fit(mixed_trips), "tactics blurred").evidence


def test_habitat_is_rs_filter_and_a_step_of_the_preparation():
    frame, _, others = options.habitat_sets(1, inside=(0.9, 0.15))
    frame["rare"] = 1 * (np.arange(len(frame)) < 10)
    script = """
    chance <- round(fitted(glm(catch > 0 ~ wrasse + perch + sole + dab, binomial, d)), 10)
    data.frame(keep = chance >= sort(chance, decreasing = TRUE)[sum(d$catch > 0)])"""
    records = read_table(frame, habitat={"species": [*others, "rare"]})
    assert list(records.frame.index) == list(frame.index[r(script, d=frame)["keep"]])
    assert records.steps["records"].tolist() == [len(frame), len(records)]
    assert records.account["count"].tolist() == [len(frame), len(frame) - len(records), len(records)]
    assert ends(standardize(records, [], "negative-binomial")) == pytest.approx(1, abs=0.25)
    assert ends(standardize(frame, [], "negative-binomial", refits=False)) < 0.5
    assert check_of(records, "habitat filter").outcome == "noted"
    assert (
        check_of(read_table(options.habitat_sets(1)[0], habitat={"species": others}), "habitat filter").outcome
        == "passed"
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"tactics": {"species": ["tuna", "sharks"]}}, "Did you mean 'shark'"),
        ({"tactics": {"species": ["tuna", "vessel"]}}, "must hold numbers"),
        ({"tactics": {"species": ["tuna", "Tuna"]}}, "twice"),
        ({"tactics": {"species": SPECIES, "by": "voyage"}}, "not a column"),
        ({"tactics": {"species": SPECIES, "k": 1}}, "at least 2"),
        ({"tactics": {"species": SPECIES, "method": "pca", "k": 6}}, "Lower `k`"),
        ({"habitat": {"species": SPECIES}}, "the target itself"),
        ({"habitat": {"species": SPECIES[1:]}}, "absent from some"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        read_table(sets(1, 300), **keys, **TUNA)


def test_the_core_by_trips_with_a_catch():
    rows = [("a", y, t, 1) for y in (1, 2) for t in (1, 2)]  # two trips in each year
    rows += [("b", y, 1, 1) for y in (1, 2) for _ in range(5)]  # many records of one trip
    rows += [("c", y, t, t - 1) for y in (1, 2) for t in (1, 2)]  # one of its two trips is empty
    frame = pd.DataFrame(rows, columns=["vessel", "year", "Trip ID", "catch"]).assign(year=lambda f: f["year"] + 2000)

    def kept(**core):
        return "".join(read_table(frame, core={"min_years": 2, **core})["vessel"].unique())

    assert (kept(min_trips=2), kept(min_trips=2, with_catch=True)) == ("ac", "a")
    assert kept(min_records=2, with_catch=True) == "ab"
    with pytest.raises(InputError, match="vessel, year and trip"):
        read_table(frame.drop(columns="Trip ID"), core={"min_trips": 2})


def test_new_rows_must_bring_their_tactic():
    frame = sets()
    fit = standardize(frame, ["factor(tactic)"], "delta-gamma", tactics={"species": SPECIES[1:], "k": 2}, **TUNA)
    with pytest.raises(InputError, match="no tactic.*Give them that column"):
        fit.predict(frame.head())
    assert (fit.predict(frame.head().assign(tactic=1))["mean"] > 0).all()


@pytest.mark.parametrize(("first_full", "outcome"), [(0, "noted"), (3, "flagged")])
def test_censored_zeros_of_a_delta_model_are_flagged_if_some_years_have_more(first_full, outcome):
    rng, row = np.random.default_rng(1), np.arange(600)
    frame = pd.DataFrame({"year": row // 100, "effort": 1.0, "catch": rng.gamma(2, 1, 600) * (row % 2)})
    frame["full"] = (row % 10 < 2) & (frame["year"] >= first_full)
    result = standardize(frame, [], "delta-gamma", censored="full", refits=False)
    assert check_of(result, "censored zeros").outcome == outcome
