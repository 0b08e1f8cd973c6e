"""Figure 2 of Kleiber and Maunder (2008). The paper gives no parameters, so these are chosen to meet its caption."""

from cpue_helpers.methods.aggregate.model import AggregateBias, aggregate_cpue


def pair(q_ratio: float, r_ratio: float) -> list[dict[str, object]]:
    """Two species of equal K. The first is `q_ratio` times as catchable, and grows `r_ratio` times as fast."""
    return [
        {"name": "more catchable", "r": 0.2 * r_ratio, "K": 100, "q": 0.08 * q_ratio},
        {"name": "less catchable", "r": 0.2, "K": 100, "q": 0.08},
    ]


def figure_2() -> dict[str, AggregateBias]:
    """Fishing starts (a, b) or is cut from a fished equilibrium (c, d), with the r ratio below or above q's."""
    slow, fast = pair(3, 1.5), pair(3, 7)
    return {
        "(a) Fishing starts; r ratio < q ratio": aggregate_cpue(slow, 1),
        "(b) Fishing starts; r ratio > q ratio": aggregate_cpue(fast, 1),
        "(c) Effort is cut; r ratio < q ratio": aggregate_cpue(slow, 0.4, initial_effort=1),
        "(d) Effort is cut; r ratio > q ratio": aggregate_cpue(fast, 0.4, initial_effort=1),
    }
