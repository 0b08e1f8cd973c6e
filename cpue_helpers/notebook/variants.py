"""Notebook 01's sensitivity runs and earlier index, from a page's settings."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from ..errors import InputError
from ..reading import Column
from ..standardization import sensitivity
from ..standardization.index import standardize
from ..standardization.result import Standardization
from . import inputs, privacy
from .page import Page


def runs(page: Page, base: Standardization) -> tuple[sensitivity.Runs | None, dict[str, pd.DataFrame]]:
    """The fitted runs, if the study names any; and the records that each was given."""
    fits: dict[str, Callable[[], Standardization]] = {}
    logbooks, variant = {}, page
    for name in page.settings.runs:
        variant = variant.with_settings(settings := page.settings.run(name))
        try:
            logbooks[name], tables = inputs.logbook(variant)
        except InputError as error:
            fits[name] = partial(_fail, InputError(_shareable(variant, str(error))))
            continue
        options: dict[str, Any] = settings.model_options() | tables
        fits[name] = partial(standardize, logbooks[name], settings.terms, settings.family[0], **options)
    if not fits:
        return None, {}
    found = sensitivity.fit_runs(base, fits)
    page.warn(*(f"The run “{name}” failed. {error}" for name, error in found.failures.items()))
    return found, logbooks


def _shareable(page: Page, message: str) -> str:
    """The page outlives a failed run, so the reader's message must not bring paths or vessels' names to it."""
    selected = [*page.settings.where, *page.settings.hauls_where]
    if page.confidential and any(privacy.identifies(name, page.hidden()) for name in selected):
        return (
            "Its records could not be read, for a reason that may name vessels. Check their spelling, or set "
            "`confidential: false` to see the reason."
        )
    return page.without_folders(message)


def _fail(error: InputError) -> Standardization:
    raise error


def earlier(page: Page) -> pd.DataFrame | None:
    """The index to compare with, if the study names one."""
    if not page.has("compare"):
        return None
    value = Column("index", "amount", gaps=True, aliases=("total", "cpue", "est", "obs"))
    return page.read("compare", [inputs.YEAR, value, Column("season", "label", "extra")])
