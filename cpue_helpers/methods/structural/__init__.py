"""Notebook 03: structural regression of CPUE on surveys."""
