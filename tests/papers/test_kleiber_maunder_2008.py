"""Kleiber and Maunder (2008)."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from support import said, values

from cpue_helpers import InputError, aggregate_cpue, simulate, species_cpue
from cpue_helpers.methods.aggregate.model import random_pairs

SPECIES = st.fixed_dictionaries({"r": st.floats(0.5, 2), "K": st.floats(1, 100), "q": st.floats(0.02, 0.2)})


def pair(q_ratio, r_ratio):
    """Two species of equal K. The first is `q_ratio` times as catchable, and grows `r_ratio` times as fast."""
    return [
        {"name": "more catchable", "r": 0.2 * r_ratio, "K": 100, "q": 0.08 * q_ratio},
        {"name": "less catchable", "r": 0.2, "K": 100, "q": 0.08},
    ]


def figure_2():
    """Fishing starts (a, b) or is cut from a fished equilibrium (c, d), with the r ratio below or above q's.

    The paper gives no parameters, so these are chosen to meet its caption.
    """
    slow, fast = pair(3, 1.5), pair(3, 7)
    return {
        "(a) Fishing starts; r ratio < q ratio": aggregate_cpue(slow, 1),
        "(b) Fishing starts; r ratio > q ratio": aggregate_cpue(fast, 1),
        "(c) Effort is cut; r ratio < q ratio": aggregate_cpue(slow, 0.4, initial_effort=1),
        "(d) Effort is cut; r ratio > q ratio": aggregate_cpue(fast, 0.4, initial_effort=1),
    }


def community(species):
    return pd.DataFrame(species).assign(name=range(len(species)))


@pytest.mark.parametrize("shape", [1, 0.5, 2])
def test_equation_5_against_an_ode_solver_with_growth_at_above_and_below_fishing(shape):
    table = community([{"r": 0.3, "K": 50, "q": q, "shape": shape} for q in (0.1, 0.3, 0.7)])
    result = aggregate_cpue(table)
    solved = solve_ivp(
        lambda _, n: n * (0.3 * (1 - (n / 50) ** shape) / shape - table["q"].to_numpy()),
        (0, 30),
        [50.0] * 3,
        t_eval=result.species.index,
        rtol=1e-11,
        atol=1e-14,
    )
    assert_allclose(result.species, solved.y.T / 50, 1e-6)
    assert said(result, "extinct")


def test_a_long_collapse_stays_finite():
    summary = values(aggregate_cpue(community([{"r": 0.1, "K": 1, "q": q} for q in (5, 9)]), years=500).summary)
    assert (summary["equilibrium_cpue"], summary["beta"]) == pytest.approx((0, 1), abs=1e-3)


@pytest.mark.slow
@given(
    st.lists(SPECIES, min_size=2, max_size=4),
    st.sampled_from([0, 0.5, 1, 2]),
    st.sampled_from([(0, 1), (0.5, 1), (1, 0.3)]),
)
def test_appendix_a_cpue_first_moves_faster_under_any_production_function(species, shape, efforts):
    table = community(species).assign(shape=shape)
    assume(np.ptp(table["q"]) > 1e-3)
    result = aggregate_cpue(table, efforts[1], 1, initial_effort=efforts[0])
    cpue, abundance = values(result.summary)[:2]
    assert cpue / abundance > 1
    step = result.paths.iloc[1]
    assert (cpue, abundance) == pytest.approx(tuple((1 - step[["cpue", "abundance"]]) / step["time"]), 0.01)


@pytest.mark.slow
@given(SPECIES, SPECIES)
def test_appendix_b_cpue_ends_hyperstable_only_if_the_r_ratio_exceeds_the_q_ratio(first, second):
    q_ratio, r_ratio = first["q"] / second["q"], first["r"] / second["r"]
    assume(q_ratio > 1.001 and abs(r_ratio - q_ratio) > 1e-3)
    summary = values(aggregate_cpue(community([first, second])).summary)
    assert (summary["equilibrium_cpue"] > summary["equilibrium_abundance"]) == (r_ratio > q_ratio)


def test_equal_catchabilities_give_no_bias():
    assert values(aggregate_cpue(pair(1, 4)).summary)["beta"] == pytest.approx(1)


def test_figure_2():
    def exaggerates(row):
        return abs(row["cpue"] - 1) > abs(row["abundance"] - 1)

    panels = [panel.paths for panel in figure_2().values()]
    assert [exaggerates(paths.iloc[1]) for paths in panels] == [True] * 4
    assert [exaggerates(paths.iloc[-1]) for paths in panels] == [True, False, True, False]
    assert [paths["abundance"].iloc[-1] > 1 for paths in panels] == [False, False, True, True]


def test_figure_3():
    pairs = random_pairs(1, 50_000)
    assert (pairs["beta"] > 1).mean() == pytest.approx(0.788, abs=0.006)
    exceptions = pairs.query("r_ratio < q_ratio and beta < 1")  # The paper reports none; a few lie along the boundary.
    assert len(exceptions) < 0.003 * len(pairs) and exceptions["beta"].min() > 0.98


def test_observed_catches_wide_or_long():
    wide, names = simulate.species_catches(1), ["billfish", "tuna", "mackerel"]
    long = wide.melt(["year", "effort"], var_name="species", value_name="catch")
    change = species_cpue(wide, names).change.set_index("species")
    assert change["ratio"]["all species"] == pytest.approx(change["ratio"][names] @ change["share_first"][names])
    assert_allclose(species_cpue(long).aggregate, wide[names].sum(axis="columns") / wide["effort"])
    with pytest.raises(InputError, match="different total effort in 1996"):
        species_cpue(long[1:])
