"""docs/from-r.md: its R and its Python run, and agree as closely as it says."""

import re

import numpy as np
import pytest
from support import ROOT, r, real

import cpue_helpers as cpue

pytestmark = [pytest.mark.xdist_group("from-r"), pytest.mark.filterwarnings("ignore::cpue_helpers.CpueWarning")]
TEXT = (ROOT / "docs/from-r.md").read_text(encoding="utf-8")
PAIRED, SPATIAL = TEXT.split("\n## sdmTMB\n")
LIMITS = {name: limits for name, *limits in re.findall(r"(?m)^\| `(\w+)` \| ([\d.]+)% \| ?([\d.]*)%? \|", PAIRED)}


def code(text, language):
    return "\n".join(re.findall(rf"(?s)```{language}\n(.*?)```", text))


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    """Python's variables, and R's indices and AICs as one table."""
    folder = tmp_path_factory.mktemp("from-r")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        exec(code(PAIRED, "python"), names := {})
    script = f"""
    file.copy("{(folder / "tows.csv").as_posix()}", ".")
    {code(PAIRED, "r")}
    delta_glm$se_log <- NA
    aic <- data.frame(index = c(AIC(m_lognormal) + 2 * sum(log(positive$catch)), AIC(m_gamma)), se_log = NA)
    do.call(rbind, lapply(c("aic", "{'", "'.join(LIMITS)}"), function(name) cbind(name, get(name))))
    """
    return names, r(script, ["mgcv", "lme4", "glmmTMB"]).set_index("name")


def test_every_pair_has_its_limits():
    assert set(re.findall(r"(\w+) = cpue.standardize", PAIRED)) == set(LIMITS) != set()


@pytest.mark.parametrize("pair", LIMITS)
def test_a_pair_agrees_within_its_limits(both, pair):
    names, theirs = both
    for column, limit in zip(["index", "se_log"], LIMITS[pair]):
        if limit:
            np.testing.assert_allclose(names[pair].index[column], theirs.loc[pair, column], float(limit) / 100)


def test_the_aics_differ_as_it_says(both):
    names, theirs = both
    lognormal, gamma = theirs.loc["aic", "index"]
    assert names["lognormal_lm"].aic == pytest.approx(lognormal, abs=1e-4)
    assert 0 < gamma - names["gamma_glm"].aic < 0.001 * gamma


def test_our_side_of_the_spatial_pair_sums_over_the_grid():
    real("pcod.rda"), real("qcs_grid.rda")
    exec(code(SPATIAL, "python"), names := {"cpue": cpue})
    index, area = names["spatial"].index, names["cells"]["size"].sum()
    plain = names["cod"].frame.groupby("year")["catch"].mean() * area
    assert index["estimate"].mean() == pytest.approx(plain.mean(), rel=0.3)


@pytest.mark.slow
def test_the_calls_and_terms_in_its_tables_run():
    tows = cpue.read_table("simulated_logbook", where={"year": "2022-2025"}).assign(w=1.0, x=lambda rows: rows["depth"])
    fit = cpue.standardize(tows, ["factor(area)"], "delta-gamma", refits=False, quiet=True)
    names = {"cpue": cpue, "fit": fit, "new": tows.frame.head(), "models": {"a": fit, "b": fit.update(terms=[])}}
    ours = " ".join(row.split(" | ")[1] for row in TEXT.split("## The usual calls")[1].splitlines() if " | " in row)
    calls, keys = re.findall(r"`((?:fit|cpue)\.[^`]+)`", ours), re.findall(r"`(\w+=[^`]+)`", ours)
    assert len(calls) > 15 and len(keys) > 3
    for call in [*calls, *(f"fit.update({key})" for key in keys)]:
        assert eval(call, names) is not None, call
