"""Notebook 08: how far the stock has fallen."""
