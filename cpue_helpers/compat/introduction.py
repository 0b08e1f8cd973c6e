"""As the notebooks of earlier releases import it."""

from cpue_helpers.methods.introduction import illustration
