"""Notebook 02: ratio estimators of CPUE."""

from .estimators import ESTIMATORS, RatioEstimates, all_estimators, collectors_curve, enough, ratio_estimators

__all__ = ["ESTIMATORS", "RatioEstimates", "all_estimators", "collectors_curve", "enough", "ratio_estimators"]
