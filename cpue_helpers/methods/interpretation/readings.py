"""How far has the stock fallen, if CPUE = q x creep^t x N^beta?"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cpue_helpers.core.check_titles import titles
from cpue_helpers.core.checks import Check, flag_column, qualification
from cpue_helpers.core.errors import InputError, percent, spans
from cpue_helpers.core.formats import named_values
from cpue_helpers.core.words import in_prose
from cpue_helpers.data.reading import Column
from cpue_helpers.data.reading.pinned import Pinned
from cpue_helpers.data.selection import Selection
from cpue_helpers.methods.common.call import Call, run
from cpue_helpers.methods.common.result import Result
from cpue_helpers.methods.meta import priors
from cpue_helpers.methods.meta.pooling import mass_below

from . import against_survey, errors, series
from .against_survey import WINDOW
from .draws import Draws, normal
from .series import IndexSeries, Series
from .settings import InterpretationKeys

PRIORS = [Column(name, "label") for name in ("group", "parameter", "method")]
PRIORS += [*map(Column, ("k", "mu", "se_mu", "tau2")), Column("flag", "label", "extra")]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Depletion(Result):
    """Recent abundance as a fraction of that in the reference years, under each assumption about catchability.

    `survey_comparison` repeats the estimates over the years that the survey really has. `index_series` and
    `survey_series` are the two by year, as they were compared.
    """

    depletion: pd.DataFrame
    trajectory: pd.DataFrame
    stock_synthesis: pd.DataFrame
    survey_beta: pd.DataFrame | None
    survey_comparison: pd.DataFrame | None
    index_series: Series
    survey_series: Series | None
    prior: priors.Prior
    creep: float
    reference_years: tuple[int, ...]
    recent_years: tuple[int, ...]
    title, _table = "Depletion", "depletion"
    _columns = ("reading", "depletion", "lower", "upper", "p_below_half", "reference_years", "recent_years", "extra_cv")

    @property
    def extra_cv(self) -> float:
        """The index's yearly variation in catchability, as it was given or estimated."""
        return self.index_series.scatter.cv

    @property
    def description(self) -> str:
        """Sentences on the years of the index and on the prior for β."""
        return f"The index covers {spans(self.trajectory['year'])}. {self.remarks['prior']}"

    @property
    def yearly(self) -> pd.DataFrame:
        """The corrected abundance by year, relative to the reference years, in a column `index`."""
        return self.trajectory.rename(columns={"corrected": "index"})

    @property
    def remarks(self) -> dict[str, str]:
        """Sentences on the prior, and on the lack of a survey, by topic."""
        alone = "No survey of this stock shares its years, so there is no independent check of these estimates."
        return {
            "prior": f"The prior for β is {self.prior.source}.",
            "survey": alone if self.survey_comparison is None else "",
        }

    @property
    def finding(self) -> str:
        """The depletion, with and without the corrections, and by any survey, in words."""
        reading, creep = in_words(self.depletion), f"creep of {self.creep:g}% a year"
        text = (
            f"If CPUE is proportional to abundance, the stock in {spans(self.recent_years)} is at "
            f"{reading['proportional']} of its level in {spans(self.reference_years)}. Allowing for β = "
            f"{self.prior.mean:.2f} ± {self.prior.sd:.2f} and {creep if self.creep else 'no further effort creep'}, "
            f"it is at {reading['corrected']}."
        )
        if self.survey_comparison is not None:
            beside, years = in_words(self.survey_comparison), self.survey_comparison.iloc[0]
            if (years["reference_years"], years["recent_years"]) == tuple(
                self.depletion.iloc[0][["reference_years", "recent_years"]]
            ):
                text += f" The survey puts it at {beside['survey']}."
            else:
                text += (
                    f" The survey lacks some of those years. Comparing {years['recent_years']} with "
                    f"{years['reference_years']}, it gives {beside['survey']}, and the corrected CPUE gives "
                    f"{beside['corrected']}."
                )
        return " ".join([text, *self._allowances()]) + qualification(self.review)

    def _allowances(self) -> Iterator[str]:
        """Sentences on the years compared that have no catch, and on the variation in catchability."""
        both = [each for each in (self.index_series, self.survey_series) if each]
        for each in both:
            if len(empty := each.compared.difference(each.caught.index)):
                yield f"The {each.what} has no catch in {spans(empty)}, which counts as zero."
        cvs: dict[str, list[str]] = {}
        for each in both:
            cvs.setdefault(each.extra_cv_source, []).append(f"{each.scatter.cv:.0%} in the {each.what}")
        allowed = in_prose(f"{in_prose(values)} ({source})" for source, values in cvs.items())
        yield f"The intervals allow for catchability that varies between years with a CV of {allowed}."


def in_words(table: pd.DataFrame) -> dict[str, str]:
    """Each row's depletion and interval as text, by the name in its column `reading`."""
    return {
        row["reading"]: f"{percent(row['depletion'])} (95% interval {percent(row['lower'])} to {percent(row['upper'])})"
        for row in table.to_dict("records")
    }


def _window(years: pd.Index, given: Sequence[int] | None, default: pd.Index) -> pd.Index:
    if absent := set(given or ()) - set(years):
        raise InputError(f"The index has no usable value for {spans(absent)}. Choose among {spans(years)}.")
    return years[years.isin(given or default)]


def depletion(
    index: Any = None,
    prior: Any = None,
    *,
    survey: Any = None,
    covariance: Any = None,
    creep: float = 0.0,
    creep_sd: float = 0.0,
    extra_cv: float | None = None,
    reference_years: Sequence[int] | None = None,
    recent_years: Sequence[int] | None = None,
    prior_group: str = "all",
    seed: int = 1,
    **keys: Any,
) -> Depletion:
    """Depletion if CPUE is proportional, and allowing for hyperstability and effort creep.

    Depletion is recent abundance as a fraction of abundance in the reference years. The result has `.depletion`, with
    95% uncertainty intervals, and `.trajectory`, the corrected index by year.

    Parameters
    ----------
    index : a standardization or a stock size index, with its covariance; or a table of year, index and se_log.
        A year without a catch has an index of zero and an `upper` limit.
    prior : for beta: "cod", "flatfish", "gadiformes", `{"mean": ..., "sd": ...}`, or a meta-analysis or its table.
        Only its part above zero is drawn from.
    survey : a survey index of the same stock, or its table.
    covariance : the covariance matrix of the log index. By default it is a result's own, or the file beside an
        index.csv. Without one, years are independent.
    creep, creep_sd : the gain in fishing power that the index misses, in percent a year, and its SD.
    extra_cv : yearly variation in catchability, beyond the index's sampling error. By default it is estimated from the
        index's variation about its smooth curve. The key `survey_extra_cv` is the same for the survey.
    reference_years, recent_years : by default the first and the last three.
    prior_group : which group of a table of priors.
    seed : for the draws.
    **keys : any other key of a study's section, such as `where`; and `quiet`, to raise no warning.

    Examples
    --------
    >>> fall = cpue.depletion("simulated_index", {"mean": 0.75, "sd": 0.1}, creep=1)
    >>> list(fall.depletion["reading"])
    ['proportional', 'hyperstability', 'corrected']
    """
    return run(_depletion, InterpretationKeys, locals(), data="index")


def _covariance(call: Call[InterpretationKeys], index: Selection) -> pd.DataFrame | None:
    """The covariance that is given, or a result's own, or the file beside an index.csv. A robust one is preferred."""
    if call.settings.has("covariance"):
        table = call.table("covariance", None).given
        times = [name for name in ("year", "time") if name in table]
        return table.set_index(times[-1]) if times else table
    if (result := index.origin.result) is not None:
        return getattr(result, "robust_covariance", getattr(result, "covariance", None))
    files = [file for file in index.origin.hashes if file.name == "index.csv"]
    beside = [file.with_name(name) for file in files for name in ("covariance_robust.csv", "covariance.csv")]
    beside = [file for file in beside if file.is_file()]
    if call.settings.covariance is not None or len(files) != 1 or not beside:
        return None
    found = _covariance(
        replace(call, settings=call.settings.model_copy(update={"covariance": Pinned(str(beside[0]))})), index
    )
    if found is not None and errors.is_own(index.frame, found):
        return found
    del call.used["covariance"]
    return None


def _prior(call: Call[InterpretationKeys]) -> priors.Prior:
    if (prior := call.settings.prior) is None:
        raise InputError(
            "`prior` is required: cod, flatfish, gadiformes, {mean: ..., sd: ...}, or a priors.csv from notebook 04."
        )
    if call.settings.has("prior"):
        prior = call.table("prior", PRIORS).frame
    return priors.resolve(prior, call.settings.prior_group)


def _depletion(call: Call[InterpretationKeys]) -> Depletion:
    keys, index = call.settings, call.select(*series.COLUMNS)
    creep, covariance, rng = keys.creep, _covariance(call, index), np.random.default_rng(keys.seed)
    source, beta_prior = IndexSeries.read(index, "index", keys.extra_cv, covariance), _prior(call)
    years = source.years
    width = int(np.clip(len(years) // 3, 1, WINDOW))
    first, last = _window(years, keys.reference_years, years[:width]), _window(years, keys.recent_years, years[-width:])
    if len(first.intersection(last)) or np.mean(first) >= np.mean(last):
        raise InputError("The reference years must come before the recent years, without overlap. Choose others.")
    cpue = source.series(first.union(last))
    if cpue.is_empty(first):
        raise InputError(
            f"Nothing was caught in the reference years, {spans(first)}, so no depletion can be measured from them. "
            f"Set `reference_years`; there are catches in {spans(cpue.caught.index)}."
        )
    crept = "creep_factor" in source.rows and source.rows["creep_factor"].nunique() > 1
    if creep and crept:
        raise InputError(
            "The index is already corrected for effort creep. Set `creep` in only one section; "
            "`creep_sd` may stay here."
        )
    if (impossible := mass_below(0, beta_prior.mean, beta_prior.sd**2)) > 0.5:
        raise InputError(
            f"The prior for beta has mean {beta_prior.mean:.2f}: "
            "CPUE would not rise with abundance, so it cannot show depletion."
        )
    draws = Draws.made(cpue, beta_prior, creep, keys.creep_sd, rng)
    readings, trajectory = draws.table(first, last), draws.trajectory(first)
    checks = [*cpue.doubts(), *_of_prior(beta_prior, impossible)]
    checks += _unchecked(np.mean(last) - np.mean(first), beta_prior, bool(creep or crept), covariance is not None)

    own_beta = beside = survey = None
    if keys.has("survey"):
        surveyed = IndexSeries.read(call.table("survey", series.COLUMNS), "survey", keys.survey_extra_cv)
        comparison = against_survey.compare(draws, surveyed, first, last, normal(rng))
        if (beside := comparison.table) is not None and comparison.reaches:
            readings = pd.concat([readings, beside[beside["reading"] == "survey"]], ignore_index=True)
        if comparison.path is not None:
            trajectory["survey"] = trajectory["year"].map(comparison.path)
        without_creep = cpue.caught / (1 + creep / 100) ** (cpue.caught.index - years[0]).to_numpy()
        own_beta, check = against_survey.own_beta(without_creep, surveyed, beta_prior)
        checks += [*comparison.checks, check]
        survey = comparison.survey
    return Depletion(
        depletion=readings.assign(flag=flag_column(checks, [0])[0]),
        trajectory=trajectory,
        stock_synthesis=_stock_synthesis(beta_prior, impossible),
        survey_beta=own_beta,
        survey_comparison=beside,
        index_series=cpue,
        survey_series=survey,
        prior=beta_prior,
        creep=creep,
        reference_years=tuple(first),
        recent_years=tuple(last),
        review=tuple(checks),
        notes=beta_prior.cautions,
        call=call,
    )


def _stock_synthesis(prior: priors.Prior, impossible: float) -> pd.DataFrame:
    """The fleet's Q setup and power parameter. With `float` at 1, Stock Synthesis would ignore the power."""
    power = {"q_link": 3, "float": 0, "q_power": prior.mean - 1, "prior_type": 6, "prior_mean": prior.mean - 1}
    power |= {"prior_sd": prior.sd, "lower_bound": -1, "prior_mass_at_or_below_beta_zero": impossible}
    return named_values(dict(power))


def _of_prior(prior: priors.Prior, impossible: float) -> Iterator[Check]:
    if prior.flag:
        yield Check(f"prior: {prior.flag}", "The prior is sound.").flagged(
            f"The prior for beta is flagged ({titles(prior.flag)}), so the corrected depletion may be unreliable too."
        )
    if impossible > 0.001:
        check = Check("prior reaches zero", "CPUE rises with abundance.", "Use a more informative prior.")
        evidence = (
            f"{impossible:.1%} of the prior for beta lies at or below zero, where CPUE says nothing of abundance. The "
            "corrected figures assume that beta is above zero; values near zero make the interval very wide."
        )
        yield check.flagged(evidence) if impossible > 0.1 else check.noted(evidence)


def _unchecked(span: float, prior: priors.Prior, has_creep: bool, has_covariance: bool) -> Iterator[Check]:
    """The assumptions that an index alone cannot test."""
    yield Check("creep", f"Fishing power grew {'as assumed' if has_creep else 'only as the terms explain'}.").not_made(
        f"An index cannot show its own effort creep. A further 1% a year would lower the corrected depletion by about "
        f"{1 - 1.01 ** (-span / prior.mean):.0%}."
    )
    if not has_covariance:
        yield Check("errors shared by years", "The years' errors are independent.").not_made(
            "No `covariance` is given. Errors that are correlated between neighbouring years, as after a change of "
            "vessels or gear, would widen the intervals."
        )
