"""Notebook 07: the design-based index of a stratified random survey."""
