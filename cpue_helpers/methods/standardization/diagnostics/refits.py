"""Diagnostics that fit the model again: step by step, and without its last years."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.progress import Progress
from cpue_helpers.core.threads import map_parallel, one_blas_thread
from cpue_helpers.core.times import when
from cpue_helpers.methods.common import seasons
from cpue_helpers.methods.common.result import Result

from ..engine.blocks import EVERY
from ..engine.fitting import fit_model
from ..engine.model import Model
from ..engine.parts import Like
from ..fitted import FittedIndex
from ..prediction.summation import predict

PEELS = 5
REVISED = Check(
    "latest value revised",
    "Later data do not revise the last year.",
    "Expect the latest value to be revised too. Look for vessels or areas that appear only in recent years.",
)


def refit(
    result: FittedIndex,
    rows: np.ndarray | slice = EVERY,
    n_terms: int | None = None,
    family: str | None = None,
    peel: bool = False,
) -> Model:
    """The model on some of its records, with its first terms or under another family, started from the full fit."""
    model = result.fitted
    formula = replace(model.formula.keeping(model.terms[:n_terms]), family=family or model.family)
    for_aic = rows is EVERY  # AIC moves with a field's parameters far more than an index does.
    return fit_model(model.frame.iloc[rows], formula, Like(model, rows, 0.002 if for_aic else 0.5, peel))


def _index(result: FittedIndex, model: Model) -> pd.Series:
    """A refitted model's index, under the result's cells and effort creep."""
    power = result.series.set_index("year")["creep_factor"]
    return np.exp(predict(model, result.cells, errors=False).log_index) / power[model.year.levels]


def side_by_side(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Each item's result, or the InputError that it met, on two cores."""

    def attempt(numbered: tuple[int, Any]) -> Any:
        try:
            with Progress(f"model {numbered[0]} of {len(items)}"):
                return work(numbered[1])
        except InputError as error:
            return error

    with one_blas_thread():
        return map_parallel(attempt, list(enumerate(items, 1)))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Refits(Result, Mapping):  # type: ignore[misc]
    """Refits of a `base` model, with a column of `indices` for each. `refits[name]` gives one as a whole result."""

    base: FittedIndex
    indices: pd.DataFrame
    __eq__, __hash__ = object.__eq__, object.__hash__
    _topic: ClassVar[str]

    def _whole(self, name: Any) -> FittedIndex:
        raise NotImplementedError

    def __getitem__(self, name: Any) -> FittedIndex:
        if name not in self.indices:
            raise KeyError(f"{name!r} is not among {list(self)}")
        return self.once(f"refit {list(self).index(name) + 1}", lambda: self._whole(name))

    def __iter__(self) -> Iterator[Any]:
        return iter(self.indices)

    def __len__(self) -> int:
        return self.indices.shape[1]

    @property
    def simulated(self) -> bool:
        return self.base.simulated

    @property
    def description(self) -> str:
        return f"{self.title}. {self.base.description}"

    def update(self, **keys: Any) -> Any:
        """The same diagnostic of the base model with some keys changed."""
        return getattr(self.base.update(**keys), self._topic)()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Steps(Refits):
    """The model built up one term at a time, with the fit of each step in `table`."""

    table: pd.DataFrame
    title, _table, _topic = "Terms added one at a time", "table", "steps"

    @property
    def finding(self) -> str:
        table = self.table.assign(term=["", *map(str, self.base.fitted.terms)])
        if table["largest_index_change"].isna().all():
            return "Year is the only step, so nothing is standardized."
        most = table.loc[table["largest_index_change"].idxmax()]
        text = f"Adding `{most['term']}` moves the index most, by up to {most['largest_index_change']:.0%}."
        if worse := [f"`{term}`" for term in table["term"][table["aic_change"] > 0]]:
            return f"{text} AIC rises when {', '.join(worse)} is added at its place in this order."
        return f"{text} Each term lowers AIC when it is added." if table["aic"].notna().all() else text

    def _whole(self, name: Any) -> FittedIndex:
        model = self.base.fitted
        formula = model.formula.keeping(model.terms[: list(self.table["step"]).index(name)])
        used = {variable for term in formula.all_terms for variable in term.variables}
        keys: dict[str, Any] = {
            "terms": list(map(str, formula.terms)),
            "select": None,
            "of_place": [n for n in model.of_place if n in used],
        }
        keys |= {"encounter_terms": list(map(str, formula.encounter_terms))} if formula.has_encounter_terms else {}
        keys |= {} if formula.has_field else {"knots": None}
        keys |= {} if used & set(model.predicted) else {"areas": None, "grid": None, "regions": None}
        return self.base.on_rows(EVERY, **keys)


def steps(result: FittedIndex) -> Steps:
    """The model refitted as each term is added, in the user's order."""
    final, rows, indices = result.fitted, list[tuple](), {}

    def step(n: int) -> tuple[tuple[float, ...], pd.Series]:
        if n == len(final.terms):
            return (final.df, final.deviance, final.aic), result.series.set_index("year")["index"]
        model = refit(result, n_terms=n)
        return (model.df, model.deviance, model.aic), _index(result, model)

    names = ["year", *(f"+ {term}" for term in final.terms)]
    for name, found in zip(names, side_by_side(step, range(len(names))[::-1])[::-1]):
        if isinstance(found, InputError):
            rows.append((name, np.nan, np.nan, np.nan))
        else:
            rows.append((name, *found[0]))
            indices[name] = found[1]
    table, wide = pd.DataFrame(rows, columns=["step", "df", "deviance", "aic"]), pd.DataFrame(indices)
    table["aic_change"] = table["aic"].diff()
    change = np.expm1(np.log(wide.where(wide > 0)).diff(axis="columns").abs().max())
    table["largest_index_change"] = table["step"].map(change)
    return Steps(base=result, table=table, indices=wide)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Retrospective(Refits):
    """A retrospective analysis, with Mohn's `rho`. Each of its `indices` is named by its last year.

    Each is scaled to the full index over the years that they share.
    """

    rho: float = np.nan
    title, _table, _topic = "Refits without the last years", "table", "retrospective"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each year, and a column for the index of each refit."""
        return seasons.with_season(self.indices.reset_index())

    @property
    def estimates_shown(self) -> pd.DataFrame:
        return self.table.rename(columns={last: f"Data to {when(last)}" for last in self})

    @property
    def finding(self) -> str:
        return self.review[0].evidence

    def _whole(self, name: Any) -> FittedIndex:
        return self.base.on_rows(self.base.fitted.frame["year"].to_numpy() <= name)


def retrospective(result: FittedIndex) -> Retrospective:
    """Refit without the last one to five years. Mohn's rho is the mean relative revision of the final year."""
    years, full = result.fitted.frame["year"].to_numpy(), result.series.set_index("year")["index"]
    ends = full.index.to_series().groupby(full.index // 1).max()  # A seasonal index is peeled by whole years too.
    lasts = ends[ends >= full.index[min(2, len(full) - 1)]].iloc[:-1][::-1].iloc[:PEELS].tolist()
    peels = side_by_side(lambda last: _index(result, refit(result, years <= last, peel=True)), lasts)
    indices, ratios = {full.index[-1]: full}, []  # of the shorter series' final year to its present value
    for last, peel in zip(lasts, peels):
        if not isinstance(peel, InputError):
            indices[last] = peel * np.exp(np.log((full / peel)[(full > 0) & (peel.reindex(full.index) > 0)]).mean())
            ratios += [indices[last][last] / full[last]] if full[last] > 0 and peel[last] > 0 else []
    table = pd.DataFrame(indices).rename_axis("year")
    if not ratios:
        why = "None of the shorter series could be fitted" if len(lasts) else "There are too few years"
        return Retrospective(
            base=result, indices=table, review=(REVISED.not_made(f"{why}, so there is no retrospective."),)
        )
    check = _revisions(np.array(ratios), len(lasts) + 1 - len(indices))
    return Retrospective(base=result, indices=table, rho=float(np.mean(ratios) - 1), review=(check,))


def _revisions(ratios: np.ndarray, failed: int) -> Check:
    """A positive Mohn's rho means that the final years were too high, so that later data revised them down."""
    rho, revisions = ratios.mean() - 1, 1 / ratios - 1
    text = (
        f"Later data revised the final year {'down' if revisions.mean() < 0 else 'up'} by {abs(revisions.mean()):.1%} "
        f"on average, and by {np.abs(revisions).max():.1%} at most (Mohn's rho is {rho:+.3f})."
    )
    if failed:
        text += f" {failed} of the shorter series could not be fitted."
    if abs(rho) < 0.1 and np.abs(ratios - 1).max() < 0.2:
        return REVISED.passed(f"{text} A bias that all the refits share would not show here.")
    return REVISED.noted(text)
