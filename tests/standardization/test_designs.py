"""Prior weights, encounter terms, crossings, smooths by level and seasonal steps, against R."""

import numpy as np
import pandas as pd
import pytest
from support import SAME_CRITERION, SAME_METHOD, check_of, flagged, r, said, values

from cpue_helpers import InputError, depletion, simulate, standardize
from cpue_helpers.core.errors import spans
from cpue_helpers.methods.standardization import terms
from cpue_helpers.methods.standardization.diagnostics import refits, residuals

CENTRED = """
n <- length(unique(d$year)); Q <- diag(n) - 1 / n
data.frame(index = exp(Q %*% coef(m)[1:n]), se_log = sqrt(diag(Q %*% vcov(m)[1:n, 1:n] %*% Q)))"""
STRICT = "control = glm.control(1e-12, 200)"


def logbook(family="gamma", n=2500, seed=2):
    frame = simulate.logbook(seed, n, family, years=6, vessels=8)[0].drop(columns="date")
    rng = np.random.default_rng(seed)
    frame = frame.assign(w=rng.uniform(0.3, 4, n), speed=rng.normal(3, 0.4, n), gear=rng.choice(list("ABC"), n))
    return frame.assign(catch=frame["catch"].round()) if family in ("poisson", "negative-binomial") else frame


def assert_same(result, theirs, tolerance=SAME_METHOD, errors=None):
    np.testing.assert_allclose(result.index["index"], theirs["index"], rtol=tolerance)
    if "se_log" in theirs:
        np.testing.assert_allclose(result.index["se_log"], theirs["se_log"], rtol=errors or 10 * tolerance)


@pytest.mark.parametrize(
    ("family", "call"),
    [
        ("lognormal", "lm(log(catch) ~ {}, d, weights = w)"),
        ("gamma", f"glm(catch ~ {{}}, Gamma('log'), d, weights = w, {STRICT})"),
        ("poisson", f"glm(catch ~ {{}}, poisson, d, weights = w, {STRICT})"),
        ("negative-binomial", f"glm.nb(catch ~ {{}}, d, weights = w, {STRICT})"),
    ],
)
def test_prior_weights_are_rs(family, call):
    frame = logbook(family)
    theirs = r(
        "m <- " + call.format("0 + factor(year) + area + log(depth) + offset(log(effort))") + CENTRED, ["MASS"], d=frame
    )
    assert_same(standardize(frame, "area, log(depth)", family, weights="w"), theirs, 1e-4)


def test_weights_with_a_smooth_are_mgcvs():
    frame = logbook()
    script = """m <- gam(catch ~ 0 + factor(year) + s(depth) + offset(log(effort)), Gamma("log"), d,
      weights = w, method = "REML")"""
    assert_same(
        standardize(frame, "s(depth)", "gamma", weights="w"), r(script + CENTRED, ["mgcv"], d=frame), SAME_CRITERION
    )


@pytest.mark.parametrize("family", ["lognormal", "gamma", "tweedie"])
def test_the_unit_of_the_weights_changes_nothing_where_there_is_a_dispersion(family):
    frame = logbook(family)
    one, other = (standardize(frame.assign(w=frame["w"] * unit), "s(depth)", family, weights="w") for unit in (1, 600))
    assert_same(one, other.index, 1e-3)
    assert values(one.model)["aic"] == pytest.approx(values(other.model)["aic"], abs=0.2)
    even, none = standardize(frame.assign(w=7), "area", family, weights="w"), standardize(frame, "area", family)
    assert values(even.model)["aic"] == pytest.approx(values(none.model)["aic"], abs=0.2)


def test_weights_that_are_precisions_pass_and_others_are_allowed_for():
    frame, rng = logbook(n=6000), np.random.default_rng(1)
    tows = rng.choice([1, 2, 20], len(frame), p=[0.5, 0.4, 0.1])
    precise = standardize(
        frame.assign(w=tows, catch=frame["effort"] * rng.gamma(2 * tows, 1 / tows)), [], "gamma", weights="w"
    )
    assert check_of(precise, "weights are not precisions").outcome == "passed"
    assert np.std(residuals.quantile_residuals(precise, 1).values) == pytest.approx(1, abs=0.04)
    relative = standardize(frame.assign(w=tows), [], "gamma", weights="w")
    assert check_of(relative, "weights are not precisions").outcome == "noted"
    wider = np.sqrt(np.mean(tows**2)) / np.mean(tows)  # Kish's design effect
    assert (relative.index["se_log_robust"] / relative.index["se_log"]).mean() == pytest.approx(wider, 0.1)
    counted = standardize(logbook("delta-gamma").assign(w=60), [], "delta-gamma", weights="w")
    assert said(counted, "weighted encounters vary 60", "The confidence intervals allow for that")
    shrunk = counted.update(terms=["re(vessel)"], refits=False)
    assert "weights are not precisions" in flagged(shrunk)


def test_rows_without_a_weight_are_counted_and_negative_ones_refused():
    frame = logbook()
    frame.loc[:2, "w"], frame.loc[3, "w"] = 0, np.nan
    result = standardize(frame, [], "gamma", weights="w")
    assert said(result, "3 rows", "w is not positive") and said(result, "1 row", "w is missing")
    with pytest.raises(InputError, match="'w' is negative in row"):
        standardize(frame.assign(w=-frame["w"]), [], "gamma", weights="w")


def test_a_delta_model_with_its_own_encounter_terms():
    frame = logbook("delta-gamma")
    theirs = r(
        f"""d$year <- factor(d$year)
        p <- glm(catch > 0 ~ year + log(effort) + area, binomial, d, {STRICT})
        m <- glm(catch ~ year + log(depth) + offset(log(effort)), Gamma("log"), subset(d, catch > 0), {STRICT})
        u <- sapply(levels(d$year), function(y) {{
          g <- d; g$year[] <- y; g$effort <- exp(mean(log(d$effort)))
          sum(predict(p, g, "response") * predict(m, g, "response")) }})
        data.frame(index = u / exp(mean(log(u))))""",
        d=frame,
    )
    result = standardize(frame, "log(depth)", "delta-gamma", encounter_terms="area")
    assert_same(result, theirs, 1e-4)
    assert set(map(tuple, result.effects[["part", "term"]].to_numpy())) == {
        ("positive", "log(depth)"),
        ("encounter", "area"),
    }
    assert (result.influence.query("term == 'area'")["influence_positive"] == 1).all()
    assert list(refits.steps(result).table["step"]) == ["year", "+ log(depth)", "+ area"]
    assert "The model of positive catches has no term for area" in check_of(result, "no term for area").evidence
    assert said(standardize(logbook(), [], "gamma", encounter_terms="area"), "`encounter_terms` is not used")


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("gear:area", "gear * area"),
        ("gear, area, factor(month):gear", "area + factor(month) * gear"),
        ("gear:area, gear:factor(month)", "gear * area + gear * factor(month)"),
        ("speed:gear", "speed * gear"),
        ("gear:log(depth), area:log(depth)", "gear * log(depth) + area * log(depth)"),
        ("speed:log(depth)", "speed * log(depth)"),
    ],
)
def test_crossings_bring_their_main_effects(ours, theirs):
    frame = logbook()
    result = standardize(frame, ours, "gamma")
    call = f"m <- glm(catch ~ 0 + factor(year) + {theirs} + offset(log(effort)), Gamma('log'), d, {STRICT})"
    assert_same(result, r(call + CENTRED, d=frame))
    assert not said(result, "aliasing")
    assert (
        len(result.influence)
        and len(result.effects)
        and len(residuals.patterns(residuals.quantile_residuals(result, 1))[0])
    )


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("s(depth, by=gear)", "gear + s(depth, by = gear)"), ("re(gear:area)", "s(gear, area, bs = 're')")],
)
def test_smooths_by_level_and_crossed_random_effects_are_mgcvs(ours, theirs):
    frame = logbook()
    frame["catch"] *= np.where(frame["gear"] == "A", np.exp(np.sin(frame["depth"] / 60)), 1)
    call = f"m <- gam(catch ~ 0 + factor(year) + {theirs} + offset(log(effort)), Gamma('log'), d, method = 'REML')"
    assert_same(standardize(frame, ours, "gamma"), r(call + CENTRED, ["mgcv"], d=frame), SAME_CRITERION)


def test_a_crossing_of_area_and_fishing_is_averaged_over_all_records_in_each_area():
    frame, areas = logbook(n=5000), simulate.stock.AREAS[["area", "size"]]
    frame["catch"] *= np.where((frame["gear"] == "A") & (frame["area"] == areas["area"][0]), 6, 1)
    theirs = r(
        f"""d$year <- factor(d$year)
        m <- glm(catch ~ year * area + gear * area + offset(log(effort)), Gamma("log"), d, {STRICT})
        g <- merge(merge(a, data.frame(year = factor(levels(d$year)), effort = 1)), as.data.frame(table(gear = d$gear)))
        u <- tapply(predict(m, g, "response") * g$size * g$Freq, g$year, sum)
        data.frame(index = u / exp(mean(log(u))))""",
        d=frame,
        a=areas,
    )
    assert_same(standardize(frame, "year:area, gear:area", "gamma", areas=areas), theirs)


def test_effort_can_be_crossed_with_the_gear():
    frame = logbook()
    call = f"m <- glm(catch ~ 0 + factor(year) + gear * log(effort), Gamma('log'), d, {STRICT})"
    assert_same(standardize(frame, "gear:log(effort)", "gamma"), r(call + CENTRED, d=frame))


def test_a_smooth_by_year_is_summed_over_a_grid():
    frame = logbook(n=6000)
    deeper = (frame["year"] - frame["year"].min()) * np.log(frame["depth"] / 150) / 4
    frame["catch"] = frame["effort"] * np.exp(deeper) * np.random.default_rng(1).gamma(20, 1, len(frame))
    grid = pd.DataFrame({"depth": np.linspace(*frame["depth"].quantile([0.05, 0.95]), 30)})
    truth = ((grid[["depth"]].to_numpy() / 150) ** (np.arange(6) / 4)).sum(axis=0)
    result = standardize(frame, "s(depth, by=year)", "gamma", grid=grid)
    np.testing.assert_allclose(result.index["index"], truth / np.exp(np.log(truth).mean()), rtol=0.04)
    with pytest.raises(InputError, match="summed over depth"):
        standardize(frame, "s(depth, by=year)", "gamma")


@pytest.mark.parametrize(
    "text",
    ["a:b", "log(a):factor(b)", "re(a:b)", "s(a, by=b, k=5)", "cyclic(a, by=year, period=12)", "field(a, b, time=rw)"],
)
def test_a_term_is_written_as_it_is_read(text):
    assert [str(term) for term in terms.parse(text.split(","))] == [text]


@pytest.mark.parametrize(
    "text", ["s(a):b", "re(log(a):b)", "field(a)", "field(a, b, time=ar2)", "s(a, by=a)", "year:year"]
)
def test_other_crossings_and_fields_are_refused(text):
    with pytest.raises(InputError):
        terms.parse(text)


@pytest.mark.parametrize(("step", "seasons"), [("quarter", 4), ("month", 12)])
def test_seasonal_steps_are_a_factor_of_year_and_season(step, seasons):
    frame = logbook()
    frame = frame[(frame["year"] > frame["year"].min()) | (frame["month"] > 3)]
    result = standardize(frame, "area", "gamma", step=step)
    steps = frame.assign(year=100 * frame["year"] + (frame["month"] - 1) * seasons // 12 + 1)
    call = f"m <- glm(catch ~ 0 + factor(year) + area + offset(log(effort)), Gamma('log'), d, {STRICT})"
    assert_same(result, r(call + CENTRED, d=steps))
    assert list(100 * result.index["year"] + result.index["season"]) == sorted(steps["year"].unique())


def test_a_missing_season_does_not_move_the_year_and_the_finding_compares_whole_years():
    """The stock halves, and the last year has only its rich first quarter."""
    year, month, _ = np.indices((6, 12, 40)).reshape(3, -1)
    rate = 0.5 ** (year / 5) * np.where(month < 3, 4, 1) * np.random.default_rng(1).gamma(400, 1 / 400, len(year))
    frame = pd.DataFrame({"year": 2001 + year, "month": month + 1, "catch": rate, "effort": 1.0})
    result = standardize(frame.query("year < 2006 or month <= 3"), [], "gamma", step="quarter", creep=0)
    assert result.ratio(2006, 2001)[0] == pytest.approx(0.5, rel=0.02)
    assert "the index in 2006 is 50% of that in 2001" in result.finding and not flagged(result)
    assert list(result.annual["seasons"]) == [4, 4, 4, 4, 4, 1]
    for covariance in (result.covariance, None):
        fallen = depletion(
            result.index, {"mean": 1, "sd": 0.01}, covariance=covariance, reference_years=[2001], recent_years=[2006]
        )
        assert fallen.depletion["depletion"][0] == pytest.approx(0.5, rel=0.02)
        assert said(fallen, "2006", "seasons")
    assert list(refits.retrospective(result).indices) == [2006.125, 2005.875, 2004.875, 2003.875, 2002.875, 2001.875]


def test_a_change_of_unit_is_found_in_a_quarterly_index():
    frame = simulate.logbook(1, 6000, "gamma", years=10)[0]
    late = frame["year"] >= frame["year"].min() + 7
    frame["effort"] *= np.where(late, 60, 1)
    result = standardize(frame, "area, s(depth), vessel", "gamma", step="quarter")
    assert f"in {frame['year'][late].min()}, and" in check_of(result, "step in effort").evidence
    assert check_of(result, "step in effort").change == pytest.approx(59, rel=0.1)


def test_seasons_are_named_in_messages():
    assert spans([2001.125, 2001.375, 2001.875, 2002.125]) == "2001 Q1 to 2001 Q2, 2001 Q4 to 2002 Q1"
    frame = logbook("tweedie")
    first = frame["year"].min()
    frame.loc[(frame["year"] == first) & (frame["month"] == 2), "catch"] = 0
    assert said(standardize(frame, [], "tweedie", step="month"), f"Nothing was caught in Feb {first},")


@pytest.mark.parametrize(
    ("change", "terms", "message"),
    [
        (lambda f: f.drop(columns="month"), [], "needs a date, or a column quarter"),
        (lambda f: f.assign(quarter=5), [], "quarter must be a whole number from 1 to 4"),
        (lambda f: f, ["factor(month)"], "would repeat it"),
    ],
)
def test_seasons_that_cannot_be_had_are_refused(change, terms, message):
    with pytest.raises(InputError, match=message):
        standardize(change(logbook()), terms, "gamma", step="quarter")
