"""Notebook 01: an index from a model of catch, with its engine, checks, diagnostics and figures."""
