"""The writers of the paper, as the notebooks of release 1.1.0 call them. Each result now writes its own part."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from cpue_helpers.methods.meta.analysis import agreement, with_joint

from .notebook import Page, variants


def _write(page: Page, result: Any, *_: Any) -> None:
    page.paper(result)


def _meta(page: Page, result: Any, joint: Any) -> None:
    priors = with_joint(result.priors, joint)
    review = (*result.review, *(joint.review if joint else ()), *agreement(priors))
    page.paper(replace(result, joint=joint, priors=priors, review=review))


def _aggregate(page: Page, result: Any, observed: Any) -> None:
    result = result if page.settings.species else result.update(species=[], quiet=True)
    result.used.update(observed.used if observed else {})
    page.paper(replace(result, observed=observed, review=observed.review if observed else ()))


standardization = SimpleNamespace(write=lambda page, result, *_: page.paper(variants.with_study(page, result)))
indices = SimpleNamespace(stock_size=_write, survey=_write, interpretation=_write)
studies = SimpleNamespace(ratios=_write, structural=_write, meta=_meta, aggregate=_aggregate)
