"""The chores of a notebook: checking its parameters, reading, showing, and saving its tables and figures."""

from .page import Page

__all__ = ["Page"]
