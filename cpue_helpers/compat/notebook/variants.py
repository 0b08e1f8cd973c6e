"""Notebook 01's sensitivity runs and earlier index, from a page's settings."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import pandas as pd

from cpue_helpers.data.preparing.recipe import Recipe
from cpue_helpers.methods import comparison
from cpue_helpers.methods.standardization import sensitivity

from .page import Page


def with_study(page: Page, result: Any) -> Any:
    """The result as if its call had had all the page's settings, and the records as they were read."""
    if "with study" not in result.memo:
        own = {key: value for key, value in result.call.keys.items() if not isinstance(value, pd.DataFrame)}
        keys = {key: value for key, value in page.settings if key not in Recipe.model_fields} | own
        records = result.records if result.used["data"].is_edited else page.call.records
        call = replace(result.call, keys=keys, settings=page.settings.checked(keys), records=records)
        call.used.update({"compare": page.call.table("compare", comparison.COLUMNS)} if page.has("compare") else {})
        shared = {
            key: result.memo[key] for key in ("steps", "retrospective", "families", "spatial") if key in result.memo
        }
        result.memo["with study"] = replace(result, call=call, memo=shared)
    return result.memo["with study"]


def runs(page: Page, base: Any) -> tuple[SimpleNamespace | None, dict]:
    if not page.settings.runs:
        return None, {}
    found = with_study(page, base).screened().runs()
    page.warn(*(f"The run “{name}” failed. {why}" for name, why in found.failures.items()))
    shown = {name: getattr(found, name) for name in ("overlay", "table", "finding")}
    return SimpleNamespace(indices=sensitivity.indices(found), draw=found._draw, **shown), {}


def earlier(page: Page) -> pd.DataFrame | None:
    return page.second(page.call.table("compare", comparison.COLUMNS)) if page.has("compare") else None
