"""What the labs need: their chores, the papers' simulations, and the answers to their exercises."""

from importlib import import_module
from typing import Any

from .lab import Lab

__all__ = ["Lab"]


def __getattr__(name: str) -> Any:
    """The notebooks of release 1.0.0 import `check` from here."""
    if name != "check":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("cpue_helpers.exercises").check
