"""Notebook 05: CPUE summed over species."""
