"""What the notebooks' lessons need: the papers' simulations, and the exercises' self-checks."""

from .exercises import check

__all__ = ["check"]
