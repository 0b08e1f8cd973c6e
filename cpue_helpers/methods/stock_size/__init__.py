"""Notebook 06: Wetherall's stock size index, and the fishing power of gears."""
