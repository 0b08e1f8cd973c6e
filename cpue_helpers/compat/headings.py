"""As the notebooks of earlier releases import it."""

from cpue_helpers.core.headings import heading
