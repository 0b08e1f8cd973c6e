"""Notebook 07: the design-based index of a stratified random survey."""

from .index import SurveyIndex, neyman, survey_index

__all__ = ["SurveyIndex", "neyman", "survey_index"]
