"""Notebook 06: Wetherall's stock size index, and the fishing power of gears."""

from .gears import FishingPower, fishing_power
from .index import StockSizeIndex, area_weighted_cpue, stock_size_index

__all__ = ["FishingPower", "StockSizeIndex", "area_weighted_cpue", "fishing_power", "stock_size_index"]
