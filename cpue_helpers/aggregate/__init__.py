"""Notebook 05: CPUE summed over species."""

from .model import AggregateBias, aggregate_cpue
from .observed import SpeciesCpue, species_cpue

__all__ = ["AggregateBias", "SpeciesCpue", "aggregate_cpue", "species_cpue"]
