"""Seeded simulators of one declining stock and of many tuning series. Everything that they return is simulated."""

from .cohorts import aged_fleet, aged_survey
from .fishery import logbook, longline, paired_fishing, species_catches
from .mixed import crowded_hooks, mixed_fishery
from .shifting import shifting_stock
from .stock import abundance, indices, survey
from .tuning import tuning

__all__ = [
    "abundance",
    "aged_fleet",
    "aged_survey",
    "crowded_hooks",
    "indices",
    "logbook",
    "longline",
    "mixed_fishery",
    "paired_fishing",
    "shifting_stock",
    "species_catches",
    "survey",
    "tuning",
]
