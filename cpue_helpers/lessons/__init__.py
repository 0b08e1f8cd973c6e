"""What the labs need: their chores, the papers' simulations, and the answers to their exercises."""

from .lab import Lab

__all__ = ["Lab"]
