"""What the labs need: the class `Lab`, the papers' simulations, and the answers to their exercises."""

from .lab import Lab

__all__ = ["Lab"]
