"""As the notebooks of earlier releases import it."""

from cpue_helpers.core.errors import CpueWarning, InputError, count, listing, percent, spans
