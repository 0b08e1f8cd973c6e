"""Random effects with about one record to a level, whose variance trades off with the dispersion."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import flagged, r, values
from validation.random_effects import STOCK, covered, lakes

from cpue_helpers import standardize
from cpue_helpers.methods.standardization.engine.marginal import Marginal

# glmmTMB from small effects and from large ones, at the higher of the peaks that it reaches.
GLMMTMB = """
do.call(rbind, lapply(split(d, d$seed), function(d) {{
  fits <- lapply(1:2, function(end) suppressWarnings(glmmTMB(
    catch ~ 0 + factor(year) + offset(log(effort)) + (1 | lake), d, {family},
    start = list(theta = c(-2, 0.5)[end], betad = c({dispersions})[end]))))
  m <- fits[[which.min(sapply(fits, function(m) m$fit$objective))]]
  centre <- diag(10) - 0.1
  data.frame(seed = d$seed[1], index = exp(centre %*% fixef(m)$cond), sd = sqrt(VarCorr(m)$cond$lake[1]),
    se = sqrt(diag(centre %*% vcov(m)$cond %*% centre)))
}}))"""


def fitted(frame, family="negative-binomial"):
    return standardize(frame, ["re(lake)"], family, refits=False)


def skewed_counts(seed, sd=0.3, theta=0.6):
    """Large counts, in lakes of which only two are fished twice."""
    frame, rng = lakes(seed, "poisson", sd, repeats=1.005, n=400), np.random.default_rng(seed)
    expected = 4 * frame["effort"] * rng.lognormal(0, sd, len(frame))[frame["lake"]]
    return frame.assign(catch=rng.poisson(expected * rng.gamma(theta, 1 / theta, len(frame))))


@pytest.mark.parametrize(("counts", "higher"), [((1, 0.3, 0.6), 0), ((4, 1.4, 2), 1)])
def test_the_higher_of_two_peaks_is_taken(monkeypatch, counts, higher):
    peaks, climb = [], Marginal._climb
    monkeypatch.setattr(Marginal, "_climb", lambda self, start: peaks.append(climb(self, start)) or peaks[-1])
    result = fitted(skewed_counts(*counts))
    sds = [np.exp(peak.parameters[0] / 2) for peak in peaks]
    assert sds[1] > sds[0] + 0.4 and peaks[higher].value < peaks[1 - higher].value - 0.1
    assert values(result.model)["sd_lake"] == pytest.approx(sds[higher])
    assert not result.flags


def test_lognormal_catches_fitted_as_gamma_reach_the_other_end():
    """The gamma's dispersion then vanishes, and the lakes hold the scatter: the square root of 1 + 0.7 squared."""
    frame = lakes(1, "lognormal", 1.0, repeats=1.004)
    frame = frame.assign(catch=frame["catch"].where(~frame["lake"].duplicated(), 1.1 * frame["catch"].shift()))
    frame["effort"] = frame.groupby("lake")["effort"].transform("first")
    gamma, lognormal = fitted(frame, "gamma"), fitted(frame, "lognormal")
    assert values(gamma.model)["sd_lake"] == pytest.approx(np.hypot(1, 0.7), rel=0.1)
    assert_allclose(gamma.index[["index", "se_log"]], lognormal.index[["index", "se_log"]], 0.01)


def test_the_fit_depends_on_no_order_name_or_unit():
    frame = lakes(2, "gamma", 1.2, n=300)
    other = frame.sample(frac=1, random_state=1)
    other = other.assign(lake="L" + (997 - other["lake"]).astype(str), catch=1000 * other["catch"])
    a, b = (fitted(each, "gamma").index[["index", "se_log"]] for each in (frame, other))
    assert_allclose(a, b, 2e-3)


@pytest.mark.parametrize("groups", [0.03, 0.5])
def test_rare_or_common_encounters_keep_off_the_false_peak(groups):
    result = fitted(lakes(1, "delta-gamma", 1.2, groups=groups), "delta-gamma")
    assert values(result.model)["sd_lake_encounter"] < 1.6 and "not converged" not in flagged(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "theirs", "dispersions"),
    [
        ("negative-binomial", "nbinom2", "-0.5, 2.5"),
        ("gamma", 'Gamma("log")', "-0.5, 2.5"),
        ("tweedie", "tweedie", "2, 0"),
    ],
)
def test_index_errors_and_sd_agree_with_glmmtmb_over_seeds(family, theirs, dispersions):
    frames = [
        lakes(seed, family, sd, repeats) for seed, (sd, repeats) in enumerate([(0.3, 1.03), (1.2, 1.03), (0.7, 2)])
    ]
    frames += [skewed_counts(seed) for seed in range(5)] if family == "negative-binomial" else []
    stacked = pd.concat([frame.assign(seed=seed) for seed, frame in enumerate(frames)])
    reference = r(GLMMTMB.format(family=theirs, dispersions=dispersions), ["glmmTMB"], d=stacked)
    for frame, (_, own) in zip(frames, reference.groupby("seed"), strict=True):
        result = fitted(frame, family)
        assert_allclose(result.index["index"], own["index"], 0.005)
        assert_allclose(result.index["se_log"], own["se"], 0.06)
        assert values(result.model)["sd_lake"] == pytest.approx(own["sd"].iloc[0], abs=0.06)
        assert not {"overdispersed", "not converged"} & flagged(result)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gamma", "negative-binomial"])
def test_the_intervals_cover(family):
    hits = [covered(fitted(lakes(seed, family, 1.2), family).index, STOCK) for seed in range(20)]
    assert 0.92 <= np.mean(hits) <= 0.98
