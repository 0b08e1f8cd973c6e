"""Notebook 02: ratio estimators of CPUE."""
