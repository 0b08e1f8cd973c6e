"""Sizes past which the suite refuses before it allocates. Each lies above real use."""

from .errors import InputError

FILE_BYTES = 4 * 2**30  # after decompression
ROWS = 30_000_000
YEARS = 500
STEPS = 2_000  # years, quarters or months of a standardized index
LEVELS = 10_000  # of one term
RANDOM_LEVELS = 500_000  # of one random effect
COLUMNS = 15_000  # of a model, outside its random effects
CROSSED_COLUMNS = 4_000  # of a model, outside its largest factor and any that are nested
CROSSED_VALUES = 60_000_000  # those columns x the levels of the largest factor that is crossed with them
STEP_LEVELS = 400_000_000  # steps x the levels of one term
SMOOTH_VALUES = 200_000_000  # records x the coefficients of slopes and smooths, in a model with very many levels
TERMS = 30
CURVES = 60  # levels that each have a slope or smooth of their own
FEWEST_KNOTS, KNOTS = 20, 1_500
FIELD_COLUMNS = 4_000  # of a model with a field, outside that field
FIELD_VALUES = 80_000_000  # steps x knots x (knots + those columns); a fit holds about seven such arrays
RUNS = 30
EACH = 50  # values of a column that get a result each
GRID_CELLS = 500_000
GROUPS = 10_000
STRATA = 20_000
SERIES = 5_000
COMBINED, SMOOTHED_STRATA = 50, 200  # the series and the strata of one combination
SPECIES = 1_000
MIXED_SPECIES, TACTICS = 100, 30  # behind `tactics` or `habitat`; and the clusters or components
LENGTH_CLASSES, AGE, SEXES, KEYS = 1_000, 200, 6, 200  # the last: groups of `key_by`
KEY_VALUES = 20_000_000  # groups x sexes x classes x ages
FISH_REPLICATES = 5_000  # of the bootstrap at length and age
REPLICATES = 100_000
SIMULATED_VALUES = 500_000_000
FILES = 2_000  # stacked as one table
QUERY_TABLES = 50
DERIVED = 100
SQL_SECONDS = 120
SQL_MEGABYTES = 4_000  # beyond the tables themselves
STUDY_BYTES = 2**20
TEXT_BYTES = 20 * 2**20  # of the author's text, bibliography or Word template
STUDY_DEPTH = 20
STUDY_VALUES = 100_000
MIN_VESSELS = 3  # in a place, year or level that a confidential report may show
ENOUGH_VESSELS = f"{['one', 'two', 'three', 'four', 'five'][MIN_VESSELS - 1]} vessels"  # the same, for sentences


def at_most(size: int, limit: int, what: str, advice: str) -> None:
    """Refuse a size above its limit."""
    if size > limit:
        raise InputError(f"Too many {what}: {size:,}, and the limit is {limit:,}. {advice}")
