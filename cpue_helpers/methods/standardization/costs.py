"""About how long a model takes to fit and check, against one of the years alone on the same records."""

from collections.abc import Sequence
from typing import Any

from .terms import Term, parse

KNOTS = 100  # at which a field has its cost below


def _of_term(term: Term, knots: Any) -> float:
    if term.is_field:
        return 30 * ((knots if isinstance(knots, int) else KNOTS) / KNOTS) ** 2
    if term.by_year and term.function in ("s", "cyclic"):
        return 3
    if term.is_surface or term.by_year:
        return 1.5
    return 0.5 if term.function in ("s", "cyclic", "re") else 0.1


def of_model(terms: Sequence[str], knots: Any) -> float:
    return 1 + sum(_of_term(term, knots) for term in parse(terms))
