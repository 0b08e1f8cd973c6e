"""As the notebooks of earlier releases import it."""

from cpue_helpers.core import style
from cpue_helpers.methods.aggregate import plots as aggregate
from cpue_helpers.methods.interpretation import plots as interpretation
from cpue_helpers.methods.meta import plots as meta
from cpue_helpers.methods.standardization.plots import diagnostics, maps
from cpue_helpers.methods.standardization.plots import terms as standardization
from cpue_helpers.methods.stock_size import plots as stock_size
from cpue_helpers.methods.survey import plots as survey
