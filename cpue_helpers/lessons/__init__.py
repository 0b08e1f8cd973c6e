"""What the labs need: their chores, the papers' simulations, and the answers to their exercises."""

from typing import Any

from ..compat import forwarded
from .lab import Lab

__all__ = ["Lab"]


def __getattr__(name: str) -> Any:
    return forwarded(__name__, name)
