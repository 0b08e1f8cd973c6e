"""Notebook 08: how far the stock has fallen."""

from .readings import Depletion, depletion

__all__ = ["Depletion", "depletion"]
