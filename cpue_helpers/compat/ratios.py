"""As the notebooks of earlier releases import it."""

from cpue_helpers.methods.ratios.estimators import ESTIMATORS, all_estimators, collectors_curve, enough
