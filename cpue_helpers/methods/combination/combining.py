"""The verb `combine`: one index from several, or a smoothed one from a survey with gaps."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core import limits
from cpue_helpers.core.checks import flag_column, qualification
from cpue_helpers.core.errors import InputError, count, listing, percent
from cpue_helpers.core.log_index import LogIndex
from cpue_helpers.core.scatter import Z95
from cpue_helpers.core.trend import signed
from cpue_helpers.core.words import significant
from cpue_helpers.methods.common import table_units
from cpue_helpers.methods.common.call import Call, run
from cpue_helpers.methods.common.result import Result

from . import checks, fitting, inputs, model
from .fitting import FittedSeries
from .settings import CombinationKeys


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Combination(Result):
    """An `index` on the scale of the first series, and the `covariance` of its logs.

    `series` has each one's catchability and extra SD, and `residuals` a row for each of their values.
    `shares` is for strata, and `walk_sd` is the SD of a walk's yearly steps in the log.
    """

    index: pd.DataFrame
    covariance: pd.DataFrame
    series: pd.DataFrame
    residuals: pd.DataFrame
    shares: pd.DataFrame | None
    walk_sd: float | None
    title, _table = "Combined index", "index"

    @property
    def names(self) -> list[str]:
        """The names of the series, in order. The first sets the scale."""
        return list(self.series["name"].unique())

    @property
    def _subject(self) -> str:  # type: ignore[override]
        return "The smoothed index" if self.walk_sd and len(self.names) == 1 else "The combined index"

    @property
    def yearly(self) -> pd.DataFrame:
        """The combined index by year, with its 95% confidence interval. It is the same table as `index`."""
        return self.index

    @property
    def scale(self) -> str:
        """The scale of the index in words, such as "the scale of survey"."""
        return f"the scale of {self.names[0]}" if self.names != [inputs.ALONE] else "the scale of the given index"

    @property
    def table_units(self) -> dict[str, dict[str, str]]:
        """The unit of each column, by table."""
        on_scale = table_units.of("index lower upper scaled fitted", self.scale)
        return {"index": on_scale, "shares": on_scale, "residuals": on_scale | {"index": "each series' own"}}

    @property
    def description(self) -> str:
        """Sentences on the series, years and process that make the index."""
        what = f"{len(self.names)} series ({listing(self.names)})" if self.names[1:] else "one series"
        strata = "" if self.shares is None else f" in {count(self.shares['stratum'].nunique(), 'stratum', 'strata')}"
        first, last = self.index["year"].iloc[[0, -1]]
        process = "Each year has a value of its own."
        if self.walk_sd is not None:
            process = f"The log index is a random walk, whose yearly steps have an SD of {self.walk_sd:.2f}."
        return (
            f"The index of {first} to {last} is made from {count(len(self.residuals), 'value')} of "
            f"{what}{strata}, and is on {self.scale}. {process}"
        )

    @property
    def ends_in_words(self) -> str:
        """A sentence that gives the last year's index, and compares it with the first year's."""
        (first, last), v = self.index.iloc[[0, -1]].to_dict("records"), self.covariance.to_numpy()
        ratio, margin = last["index"] / first["index"], np.exp(Z95 * np.sqrt(abs(v[0, 0] + v[-1, -1] - 2 * v[0, -1])))
        level, lower, upper = (significant(last[name]) for name in ("index", "lower", "upper"))
        return (
            f"{self._subject} in {last['year']} is {level} (95% interval {lower} to {upper}), which is "
            f"{percent(ratio)} of that in {first['year']} ({percent(ratio / margin)} to {percent(ratio * margin)})."
        )

    @property
    def apart(self) -> str:
        """A sentence with each series' own trend if the series conflict, and otherwise ""."""
        if not any(flag.name == checks.CONFLICT.name for flag in self.flags):
            return ""
        own = [
            f"{row['name']}{' in ' + row['stratum'] if 'stratum' in row else ''} {signed(row['trend'])}"
            for row in self.series.dropna(subset="trend").to_dict("records")
        ]
        return (
            "The series conflict, so consider each separately. Over their own years, the yearly trends are: "
            f"{listing(own, 12)}."
        )

    @property
    def finding(self) -> str:
        """The trend of the index and its last value, after any conflict between the series, in words."""
        text = f"{self.apart} {self._lead}{self.ends_in_words}".strip()
        return text + qualification(self.review, self.index["year"].iloc[[0, -1]])


def combine(
    data: Any = None, process: str = "free", *, through: int | None = None, seed: int = 1, **keys: Any
) -> Combination:
    """One index from several of the same stock, each weighted by its precision and its agreement with the rest.

    The result has `.index` by year, its `.covariance`, and each input's catchability and process error in `.series`.

    Parameters
    ----------
    data : a table of year, index, se_log and any `name` and `stratum`; or a list or mapping of results or of tables.
        The first series sets the scale. Strata are fitted separately and summed.
    process : "free" gives each year a value of its own. "walk" makes the log index a random walk, which smooths it and
        fills the years without data, but should not be an input to an assessment model.
    through : the last year of a walk, if that is after the data.
    seed : for the draws by which the intervals allow for the uncertainty of the SDs.
    **keys : any other key of a study's section, such as `columns`, `where` or `exports`; and `quiet`, to raise no
        warning.

    Examples
    --------
    >>> combined = cpue.combine("simulated_indices")
    >>> list(combined.series["name"])
    ['survey', 'trawl', 'gillnet', 'anglers']
    >>> smoothed = cpue.combine("simulated_survey_index", "walk", through=2027)
    >>> len(smoothed.index)
    32
    """
    return run(_combine, CombinationKeys, locals(), data="data")


def _walk_years(given: inputs.Inputs, through: int | None) -> np.ndarray:
    years = np.concatenate([given.rows["year"], given.zeros["year"]]).astype(int)
    if given.rows["year"].nunique() < 3 or len(given.rows) <= len(given.rows.groupby(["name", "stratum"])):
        raise InputError(
            "A random walk needs positive values in at least three years. Use `process: free`, or add years."
        )
    if through is not None and through < years.max():
        raise InputError(
            f"`through` is {through}, but the data go on to {years.max()}. Give a later year, or leave years out with "
            f"`where: {{year: {{max: {through}}}}}`."
        )
    return np.arange(years.min(), (through or years.max()) + 1)


def _series_table(rows: pd.DataFrame) -> pd.DataFrame:
    def described(own: pd.DataFrame) -> dict[str, Any]:
        years = own["year"]
        slope = np.polyfit(years - years.mean(), np.log(own["index"]), 1)[0] if len(own) > 1 else np.nan
        values = own.iloc[0][["name", "stratum", "catchability", "extra_sd"]].to_dict()
        values |= {"first_year": years.min(), "last_year": years.max(), "n_years": len(own)}
        return values | {"share_of_weight": own["share_of_weight"].mean(), "trend": np.expm1(slope)}

    return pd.DataFrame([described(own) for _, own in rows.groupby(["name", "stratum"], sort=False)])


def _creep(rows: pd.DataFrame, years: np.ndarray) -> dict[str, np.ndarray]:
    """The column creep_factor, if any series was corrected for effort creep: the series' weighted geometric mean."""
    logs = np.log(rows["creep_factor"].astype(float).fillna(1))
    if not logs.any():
        return {}
    sums = (
        pd.DataFrame({"logs": logs, "weight": 1}).mul(rows["share_of_weight"], axis="index").groupby(rows["year"]).sum()
    )
    return {"creep_factor": np.exp(sums["logs"] / sums["weight"]).reindex(years).to_numpy()}


def _combine(call: Call[CombinationKeys]) -> Combination:
    keys, given = call.settings, inputs.read(call)
    walk = _walk_years(given, keys.through) if keys.process == "walk" else None
    n_years = given.rows["year"].nunique() if walk is None else len(walk)
    limits.at_most(n_years, limits.YEARS, "years", "Look for a mistyped year, in the table or in `through`.")
    found = checks.links(given.rows, walk is not None)
    fit = FittedSeries.of(given.rows, walk)
    if len(years := reduce(np.intersect1d, fit.years.values())) < 2:
        raise InputError("Fewer than two years have a positive value in every stratum. `process: walk` fills the gaps.")
    total = model.summed(
        fit.likelihood, fit.variances, [own.searchsorted(years) for own in fit.years.values()], keys.seed
    )
    rows, has_strata = fit.by_row(), "" not in fit.years
    found += checks.review(given, fit, rows, years)
    columns = ["name", "stratum", "year", "index", "se_log", "scaled", "fitted", "residual"]
    unused = [] if has_strata else ["stratum"]
    centring = np.eye(len(years)) - 1 / len(years)  # Comparisons of years do not depend on the scale, or its error.
    return Combination(
        index=fitting.index_table(years, total).assign(**_creep(rows, years), flag=flag_column(found, years)),
        covariance=pd.DataFrame(total.covariance, pd.Index(years, name="year"), years),
        series=_series_table(rows).drop(columns=unused),
        residuals=rows.assign(scaled=rows["index"] / rows["catchability"])[columns].drop(columns=unused),
        shares=fitting.shares_table(years, list(fit.years), total) if has_strata else None,
        walk_sd=fit.walk_sd,
        review=tuple(found),
        log_index=LogIndex(years, total.logs, centring @ total.covariance @ centring),
        call=call,
    )
