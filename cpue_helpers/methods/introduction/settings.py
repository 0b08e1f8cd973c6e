"""The keys of the introduction, and of its illustration."""

from typing import Any

from cpue_helpers.methods.common.settings import Keys, Percent


class IntroductionKeys(Keys):
    """The section has no keys of its own."""


class IllustrationKeys(Keys):
    abundance: Any = None
    beta: float = 1
    creep: Percent = 0
