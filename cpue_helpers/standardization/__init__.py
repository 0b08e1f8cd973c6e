"""CPUE standardization: one penalized IRLS for every family and term, and the diagnostics around it."""

from .index import Standardization, standardize

__all__ = ["Standardization", "standardize"]
