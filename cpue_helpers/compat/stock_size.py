"""As the notebooks of earlier releases import it."""

from cpue_helpers.methods.stock_size.index import area_weighted_cpue
