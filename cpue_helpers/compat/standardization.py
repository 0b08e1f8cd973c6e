"""The diagnostics of notebook 01 as earlier releases called them. A verdict is now a check, or a sentence."""

from collections.abc import Sequence
from concurrent.futures import Future
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.data.records import Records
from cpue_helpers.methods.common import seasons
from cpue_helpers.methods.standardization import crossvalidation, distribution, effects, exhibits
from cpue_helpers.methods.standardization import overview as _overview
from cpue_helpers.methods.standardization import residuals as _residuals
from cpue_helpers.methods.standardization import sensitivity as _sensitivity
from cpue_helpers.methods.standardization.checks import dependence, space, spread
from cpue_helpers.methods.standardization.distribution import Distribution
from cpue_helpers.methods.standardization.result import Standardization

Distribution.verdict = property(lambda self: self.finding)  # type: ignore[attr-defined]
Standardization.records_in = lambda self, logbook: logbook.loc[self.fitted.frame.index].assign(  # type: ignore[attr-defined]
    year=self.fitted.frame["year"]
)


def _map_cells(frame: pd.DataFrame, values: np.ndarray, confidential: bool, names: Sequence[str] = ()) -> tuple:
    roles = Records.of(frame).select([]).roles
    names = names or roles.position
    degrees = roles.in_degrees(frame, *names) if names else None
    located = frame.assign(**{axis: frame[name] for axis, name in zip(("lon", "lat"), degrees or names)})
    return _overview.map_cells(located, values, confidential, bool(degrees))


def _steps(result: Standardization) -> SimpleNamespace:
    found = result.steps()
    return SimpleNamespace(table=found.table, indices=found.indices, verdict=found.finding)


def _retrospective(result: Standardization) -> SimpleNamespace:
    return SimpleNamespace(indices=result.retrospective().indices, verdict=result.retrospective().review)


def _done(value: Any) -> Future:
    (future := Future[Any]()).set_result(value)
    return future


def _families(result: Standardization, families: Sequence[str], seed: int) -> tuple:
    result.memo["families"] = crossvalidation.compare_families(result, families, seed)  # for the paper
    return result.memo["families"]


def _implied(result: Standardization, records: pd.DataFrame, confidential: bool) -> tuple:
    table, why_not = _residuals.implied_trends(result, records, confidential)
    return table, why_not or exhibits.said(result, space.name_for("area"), space.name_for("position"))


def _compare(result: Standardization, earlier: pd.DataFrame) -> SimpleNamespace:
    found = _sensitivity.beside_earlier(result, earlier)
    return SimpleNamespace(table=found.table, verdict=found.finding)


overview = SimpleNamespace(
    by_year=_overview.by_year,
    turnover=_overview.turnover,
    map_cells=_map_cells,
    influence_verdict=effects.influence_in_words,
)
refits = SimpleNamespace(
    steps=_steps,
    retrospective=_retrospective,
    in_background=lambda result: (_done(_steps(result)), _done(_retrospective(result))),
    compare_families=_families,
)
residuals = SimpleNamespace(
    quantile_residuals=_residuals.quantile_residuals,
    qq=_residuals.qq,
    patterns=_residuals.patterns,
    spread_by_year=lambda found: (_residuals.spread_by_year(found), exhibits.said(found.result, spread.BY_YEAR.name)),
    spatial_verdict=_residuals.patches,
    dependence=lambda found, context=None: exhibits.said(found.result, dependence.name_for("vessel")),
    implied_trends=_implied,
)
sensitivity = SimpleNamespace(compare=_compare)
