"""The chores of a notebook: checking its parameters, reading, showing, and saving its tables and figures."""

from typing import Any

__all__ = ["Page"]


def __getattr__(name: str) -> Any:
    """`Page` is loaded on first use, as the report needs this package's lighter modules and no plotting."""
    if name != "Page":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .page import Page

    return Page
