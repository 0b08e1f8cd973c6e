"""Notebook 03: structural regression of CPUE on surveys."""

from .regression import StructuralFits, rejections, structural_regression

__all__ = ["StructuralFits", "rejections", "structural_regression"]
