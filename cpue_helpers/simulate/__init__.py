"""Seeded simulators of one declining stock and of many tuning series. Everything that they return is simulated."""

from .fishery import logbook, longline, paired_fishing, species_catches
from .shifting import shifting_stock
from .stock import abundance, survey
from .tuning import tuning

__all__ = [
    "abundance",
    "logbook",
    "longline",
    "paired_fishing",
    "shifting_stock",
    "species_catches",
    "survey",
    "tuning",
]
