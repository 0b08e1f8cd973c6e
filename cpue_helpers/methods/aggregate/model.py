"""CPUE summed over species, against their summed abundance (Kleiber and Maunder 2008)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from cpue_helpers.core.checks import Check
from cpue_helpers.core.errors import InputError, listing
from cpue_helpers.core.formats import named_values
from cpue_helpers.data.auditing.table import Scope
from cpue_helpers.methods.common import table_units
from cpue_helpers.methods.common.call import Call, run
from cpue_helpers.methods.common.result import Result, SummaryTable
from cpue_helpers.simulate.fishery import SPECIES
from cpue_helpers.simulate.growth import equilibrium, pella_tomlinson, schaefer

from .observed import SpeciesCpue, compare_species
from .settings import AggregateKeys

PAIRS = 5000


def response(log_abundance: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Beta: the slope of log aggregate CPUE on log aggregate abundance. The last two axes are species and time."""
    x, y = (special.logsumexp(log_abundance + shift, axis=-2) for shift in (0, np.log(q)[..., None]))
    x = x - x.mean(axis=-1, keepdims=True)
    return (x * y).sum(axis=-1) / (x * x).sum(axis=-1)


def random_pairs(seed: int, n: int = PAIRS) -> pd.DataFrame:
    """The paper's experiment: r and q uniform on 0.1-0.4, K = 100, effort 1, 30 years; the more catchable first."""
    r, q = np.random.default_rng(seed).uniform(0.1, 0.4, (2, n, 2))
    q = np.sort(q)[:, ::-1]
    beta = response(schaefer(r, 100, q, 100, np.arange(31.0)), q)
    return pd.DataFrame({"q_ratio": q[:, 0] / q[:, 1], "r_ratio": r[:, 0] / r[:, 1], "beta": beta})


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AggregateBias(Result):
    """How summed CPUE follows summed abundance in a model community.

    `paths` holds summed CPUE and abundance, and `species` each species' abundance, as fractions of their start.
    """

    values: pd.DataFrame
    community: pd.DataFrame
    paths: pd.DataFrame
    species: pd.DataFrame
    pairs: pd.DataFrame
    observed: SpeciesCpue | None = None  # if catches were given
    title, _handed_on, has_records = "CPUE summed over species", "values", True

    @property
    def _table(self) -> str:  # type: ignore[override]
        return "change" if self.observed else "values"

    @property
    def _columns(self) -> Sequence[str]:  # type: ignore[override]
        return self.observed._columns if self.observed else ()

    @property
    def change(self) -> pd.DataFrame | None:
        """The change in each species' observed CPUE and in their sum, or None if no catches were given."""
        return self.observed.change if self.observed else None

    @property
    def is_illustration(self) -> bool:
        """Whether the model's species are invented ones, beside the user's own catches."""
        return bool(self.observed and not self.settings.species)

    @property
    def modelled(self) -> str:
        """The names of the model's species, in words."""
        names = listing(self.community["name"], 10)
        return names if self.settings.species else f"invented species ({names})"

    @property
    def summary(self) -> SummaryTable:  # type: ignore[override]
        """The model's rates of decline, equilibria and β, as a table. Call it for the usual summary screen."""
        return SummaryTable.of(self.values, self)

    @property
    def table_units(self) -> dict[str, dict[str, str]]:
        """The unit of each column, by table."""
        rate, species = table_units.rate(self.units), self.observed.cpue if self.observed else ()
        return {
            "species_cpue": dict.fromkeys(species, rate),
            "species_change": table_units.of("first last", rate),
            "species_intervals": table_units.of("estimate se lower upper upper_50", rate),
        }

    @property
    def audit_scope(self) -> Scope:
        return self.observed.audit_scope if self.observed else Scope()

    def with_checks(self, own: Sequence[Check], added: Sequence[Check]) -> Self:
        return replace(self, review=(*added, *own), observed=self.observed and self.observed.with_checks(own, added))

    def reviewed(self, review: Sequence[Check]) -> Self:
        return replace(self, review=tuple(review), observed=self.observed and self.observed.reviewed(review))

    @property
    def simulated(self) -> bool:
        """Whether the records are simulated, or the result has only invented species."""
        return super().simulated or not (self.observed or self.settings.species)

    @property
    def remarks(self) -> dict[str, str]:
        """Sentences on the simulated paths and on the random pairs of species, by topic."""
        value, below = self.values.set_index("name")["value"], self.pairs.query("r_ratio < q_ratio")["beta"]
        return {
            "paths": (
                f"At first CPUE changes {value['initial_decline_cpue'] / value['initial_decline_abundance']:.2f} times "
                "as "
                f"fast as abundance. In the long run they settle at {value['equilibrium_cpue']:.0%} and "
                f"{value['equilibrium_abundance']:.0%} of their unfished levels."
            ),
            "pairs": (
                f"Summed CPUE exaggerates the change (β > 1) in {value['share_hyper_responsive']:.0%} of the pairs. "
                f"Below the line it does so in {(below > 1).sum():,} of {len(below):,}."
            ),
        }

    @property
    def finding(self) -> str:
        """The observed change, and what the model shows, in words."""
        if self.observed and self.is_illustration:
            return self.observed.finding
        end, beta = self.paths.iloc[-1], self.values.set_index("name")["value"]["beta"]
        species = "species" if self.settings.species else self.modelled
        return (f"{self.observed.finding} " if self.observed else "") + (
            f"In a model of {self.species.shape[1]} {species}, not fitted to any data, summed CPUE reaches "
            f"{end['cpue']:.0%} of its start after {end['time']:.0f} years, while summed abundance reaches "
            f"{end['abundance']:.0%} (β = {beta:.2f})."
        )


def aggregate_cpue(
    species: pd.DataFrame | Sequence[Mapping[str, Any]] = (),
    effort: float = 1.0,
    years: int = 30,
    *,
    initial_effort: float = 0.0,
    seed: int = 1,
    **keys: Any,
) -> AggregateBias:
    """How summed CPUE follows summed abundance in a model community, after a step change in effort.

    The result has `.paths`, the two sums over time, and `.summary`, their declines, equilibria and β.

    Parameters
    ----------
    species : each with a name, r, K, q and optionally a Pella-Tomlinson shape. Without any, an example is used.
    effort : the effort from year 0 on.
    years : how many years to simulate.
    initial_effort : the effort before year 0, under which the species were at equilibrium.
    seed : for the random pairs of species.
    **keys : `data` and `catches`, for `species_cpue` of real catches as well; any other key of a study's section;
        and `quiet`, to raise no warning.

    Examples
    --------
    >>> model = cpue.aggregate_cpue([dict(name="a", r=0.2, K=60, q=0.15), dict(name="b", r=0.8, K=200, q=0.05)])
    >>> bool(model.paths["cpue"].iloc[-1] < model.paths["abundance"].iloc[-1])
    True
    """
    return run(_aggregate_cpue, AggregateKeys, locals())


def _aggregate_cpue(call: Call[AggregateKeys]) -> AggregateBias:
    keys, observed = call.settings, None if call.records is None else compare_species(call)
    effort, initial_effort, years = keys.effort, keys.initial_effort, keys.years
    table = pd.DataFrame([each.model_dump() for each in keys.species] or SPECIES)
    r, K, q, shape = table.reindex(columns=["r", "K", "q", "shape"], fill_value=1).to_numpy(float).T
    if table["name"].duplicated().any():
        raise InputError("Each species needs its own name. Correct the list.")
    if effort == initial_effort:
        raise InputError("`effort` must differ from `initial_effort`, or nothing changes.")
    start, end = equilibrium(r, K, q * initial_effort, shape), equilibrium(r, K, q * effort, shape)
    if (start == 0).any():
        raise InputError(
            f"{listing(table['name'][start == 0])} cannot survive `initial_effort`. Lower it, or remove the species."
        )

    def log_paths(times: np.ndarray) -> np.ndarray:
        return (
            schaefer(r, K, q * effort, start, times)
            if (shape == 1).all()
            else pella_tomlinson(r, K, q * effort, start, times, shape)
        )

    pairs, times = random_pairs(keys.seed), np.linspace(0, years, 301)
    abundance = np.exp(log_paths(times))
    summary = {
        "initial_decline_cpue": (effort - initial_effort) * (q**2 @ start) / (q @ start),
        "initial_decline_abundance": (effort - initial_effort) * (q @ start) / start.sum(),
        "equilibrium_cpue": q @ end / (q @ K),
        "equilibrium_abundance": end.sum() / K.sum(),
        "beta": float(response(log_paths(np.arange(years + 1.0)), q)),
        "share_hyper_responsive": float((pairs["beta"] > 1).mean()),
    }
    lost = f"At this effort {listing(table['name'][end == 0])} goes extinct, which the summed CPUE does not show."
    return AggregateBias(
        call=observed.call if observed else call,
        observed=observed,
        review=observed.review if observed else (),
        community=table,
        values=named_values(summary),
        paths=pd.DataFrame(
            {"time": times, "cpue": q @ abundance / (q @ start), "abundance": abundance.sum(axis=0) / start.sum()}
        ),
        species=pd.DataFrame(abundance.T / start, pd.Index(times, name="time"), table["name"].tolist()),
        pairs=pairs,
        notes=(lost,) if (end == 0).any() else (),
    )
