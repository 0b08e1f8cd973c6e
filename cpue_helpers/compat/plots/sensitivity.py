"""As the notebooks of earlier releases import it."""

from typing import Any

from cpue_helpers.methods.standardization.plots import diagnostics


def runs(found: Any, ax: Any) -> None:
    found.draw(ax)


def comparison(found: Any, ax: Any) -> None:
    diagnostics.earlier(found.table, ax)
