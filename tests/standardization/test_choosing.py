"""Forward selection, regions, and models scored on held-out blocks."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support import check_of, values
from validation import options

import cpue_helpers as cpue
from cpue_helpers import InputError, simulate, standardize

CANDIDATES = {"factor(area)": "area", "log(depth)": "np.log(depth)", "factor(vessel)": "vessel", "noise": "noise"}


def logbook(family):
    frame = simulate.logbook(3, 2000, family, years=6, vessels=12)[0]
    return frame.assign(noise=np.random.default_rng(1).normal(size=len(frame)))


def by_statsmodels(frame, response, family, first, offset):
    def fit(terms):
        return smf.glm(f"{response} ~ {' + '.join(terms)}", frame, family=family, offset=offset).fit(tol=1e-12)

    kept, null = {}, fit(["1"]).deviance
    while left := [term for term in CANDIDATES if term not in kept]:
        terms = [*first, *(CANDIDATES[term] for term in kept)]
        best = min(left, key=lambda term: fit([*terms, CANDIDATES[term]]).aic)
        if (gain := (fit(terms).deviance - fit([*terms, CANDIDATES[best]]).deviance) / null) < 0.01:
            break
        kept[best] = gain
    return kept


def test_each_part_is_selected_as_statsmodels_would():
    frame = logbook("delta-gamma")
    result = standardize(frame, [], "delta-gamma", select={"candidates": list(CANDIDATES)}, refits=False)
    caught, gamma = frame.query("catch > 0"), sm.families.Gamma(sm.families.links.Log())
    expected = {
        "positive": by_statsmodels(caught, "catch", gamma, ["C(year)"], np.log(caught["effort"])),
        "encounter": by_statsmodels(
            frame, "I(1 * (catch > 0))", sm.families.Binomial(), ["C(year)", "np.log(effort)"], None
        ),
    }
    for part, gains in expected.items():
        rows = result.selection[result.selection["part"] == part].query("kept")
        assert list(rows["term"]) == list(gains) and 0 < len(gains) < 4
        assert_allclose(rows["gain"], list(gains.values()), 1e-4)
    plain = standardize(frame, list(expected["positive"]), "delta-gamma", encounter_terms=list(expected["encounter"]))
    assert_allclose(result.index["index"], plain.index["index"], 1e-6)
    assert len(result.selection) == 8 and result.steps()["year"].selection is None


@pytest.mark.parametrize("family", ["tweedie", "negative-binomial", "poisson-link-gamma"])
def test_selection_shares_its_records_and_outlives_a_candidate_that_fails(family):
    frame = logbook("negative-binomial")
    frame = frame.assign(noise=frame["noise"].mask(frame.index < 100), era=frame["year"] > frame["year"].mean())
    select = {"candidates": ["noise", "factor(era)", "s(depth)", "re(vessel)"]}
    result = standardize(frame, ["factor(area)"], family, select=select, refits=False)
    table = result.selection.set_index("term")
    assert (result.selected.n, result.n) == (len(frame) - 100, len(frame)) and set(table.index[table["kept"]]) == {
        "s(depth)",
        "re(vessel)",
    }
    assert 0 <= table["gain"]["noise"] < 0.003 and "cannot be separated" in table["note"]["factor(era)"]


def test_regions_sum_to_the_whole_with_the_errors_of_a_closed_form():
    frame = options.grouped(1)[0].query("catch > 0")
    areas = pd.DataFrame({"zone": ["a", "b"], "size": [1.0, 3.0], "coast": ["north", "south"]})
    result = standardize(frame, ["year:zone"], "lognormal", areas=areas, regions="coast", refits=False)
    table = result.regions
    assert_allclose(table.groupby("year")["index"].sum(), result.index["index"])
    cells = np.log(frame["catch"] / frame["effort"]).groupby([frame["zone"], frame["year"]]).agg(["mean", "size"])
    totals = np.exp(cells["mean"]) * np.repeat([1, 3], 8)
    share = totals / totals.groupby("year").transform("sum")
    variance = values(result.model)["dispersion"] / cells["size"].to_numpy()
    assert_allclose(table["share"], share)
    assert_allclose(table["se_log"] ** 2, (np.eye(16) - share.to_numpy() / 8) ** 2 @ variance)
    logits = np.log(table["share_upper"] / (1 - table["share_upper"]) * (1 - table["share"]) / table["share"])
    assert_allclose(logits[:8], 1.96 * np.sqrt(variance[:8] + variance[8:]), 2e-3)
    assert check_of(result, "regions share a trend").outcome == "passed"
    assert check_of(result.update(terms=["factor(zone)"]), "regions share a trend").outcome == "noted"
    gap = result.update(data=frame.query("zone == 'a' or year != 2003"))
    assert "south in 2003" in check_of(gap, "regions unfished").evidence
    assert gap.regions["se_log"].idxmax() == gap.regions.query("flag.str.contains('unfished')").index[0] == 10


@pytest.mark.parametrize("family", ["delta-gamma", "poisson-link-gamma"])
@pytest.mark.slow
def test_regions_of_a_field_follow_the_truth_and_are_published(family, tmp_path):
    frame, grid, density = simulate.shifting_stock(1, 2500, "delta-gamma", years=5)
    grid = grid.assign(side=np.where(grid["x"] < 150, "west", "east / far"))
    terms = "field(x, y, anisotropy=true, ranges=separate)"
    result = standardize(frame, terms, family, grid=grid, regions="side", knots=60, mesh_check=False, refits=False)
    assert_allclose(result.regions.groupby("year")["index"].sum(), result.index["index"])
    assert_allclose(
        result.regions.query("region == 'west'")["share"], density[grid["x"] < 150].sum() / density.sum(), atol=0.1
    )
    cpue.publish(result, tmp_path)
    exported = pd.read_csv(tmp_path / "exports/regions/1_east_far/spict.csv")
    assert_allclose(exported["obsI"], result.regions["index"][:5])
    paper = json.dumps(json.loads((tmp_path / "paper.json").read_text(encoding="utf-8")))
    assert all(words in paper for words in ("separate ranges", "anisotropy", "figures/correlation.png", "2 regions"))
    assert ("poissonlink" in paper) == family.startswith("poisson")


@pytest.mark.parametrize(
    ("areas", "words"),
    [
        (None, "`regions` names a column of"),
        ({"zone": ["a", "b"], "coasts": ["n", "s"]}, "Did you mean 'coasts'"),
        ({"zone": ["a", "b"], "coast": ["n", None]}, "missing in"),
        ({"zone": ["a", "b", "b"], "coast": ["n", "n", "s"]}, "two regions"),
    ],
)
def test_refusals_of_regions(areas, words):
    areas = areas and pd.DataFrame(areas).assign(size=1.0)
    with pytest.raises(InputError, match=words):
        standardize(options.grouped(1, 400)[0], ["factor(zone)"], "tweedie", areas=areas, regions="coast")


def test_random_folds_flatter_a_field_and_blocks_do_not():
    frame, grid, _ = simulate.shifting_stock(1, 2000, years=4)
    field = standardize(frame, "field(x, y)", "gamma", grid=grid, knots=60, mesh_check=False, refits=False)
    both = {"field": field, "year": field.update(terms=[], grid=None, knots=None)}
    gaps = {by: -cpue.compare(both, held_out=by).table["cv_log_score"].diff()[1] for by in ("records", "space")}
    assert gaps["records"] > gaps["space"] + 0.02 > 0.02
    assert "blocks of space" in cpue.compare(both, held_out="space").finding


def test_a_vessel_effect_cannot_help_to_predict_a_new_vessel():
    frame = logbook("gamma")
    plain = standardize(frame, ["s(depth)"], "gamma", refits=False)
    both = {"plain": plain, "vessels": plain.update(terms=["s(depth)", "factor(vessel)"])}
    by_record, by_vessel = (cpue.compare(both, held_out=by) for by in ("records", "vessel"))
    assert "“vessels” predicts best, and clearly" in by_record.finding and "not clearly" in by_vessel.finding
    renamed = frame.assign(vessel=frame["vessel"].map(lambda name: name[::-1])).sample(frac=1, random_state=1)
    assert_allclose(by_vessel.update(data=renamed).table["cv_log_score"], by_vessel.table["cv_log_score"], 1e-5)
    with pytest.raises(InputError, match="differ in their records"):
        cpue.compare(both | {"some": plain.update(data=frame[:900])}, held_out="vessel")
    with pytest.raises(InputError, match="Did you mean 'vessel'"):
        cpue.compare(both, held_out="vesel")
