"""Notebook 04: what many series say of beta, in two stages or in one joint model."""

from .joint import JointFit, joint_model
from .pooling import COLUMNS, MetaAnalysis, confidence_region, meta_analysis, random_effects

__all__ = ["COLUMNS", "JointFit", "MetaAnalysis", "confidence_region", "joint_model", "meta_analysis", "random_effects"]
