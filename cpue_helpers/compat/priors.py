"""As the notebooks of earlier releases import it."""

from cpue_helpers.methods.meta.priors import CAVEAT, PUBLISHED
