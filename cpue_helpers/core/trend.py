"""What an index did over its years, in numbers and in words: its trend, its recent level, and its variability."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from . import scatter
from .errors import percent, spans
from .formats import named_values
from .log_index import LogIndex
from .scatter import FEWEST, Z95, Scatter
from .words import change_in_words

RECENT = 3  # years
TURN = np.log(1.2)  # the least rise, and fall, that makes a peak
STARK = 4.5  # A halving or doubling of so many standard errors is reported, even if no straight line shows it.
EVEN_ODDS = np.log(0.5) / np.log(0.025)  # of its upper limit, the index at which a year is empty half of the time


class LogEstimate(NamedTuple):
    """An estimate on the log scale, with its 95% confidence limits."""

    value: float
    lower: float
    upper: float

    @property
    def is_clear(self) -> bool:
        return bool(self.lower > 0 or self.upper < 0)


def signed(fraction: float) -> str:
    return f"{fraction:+z.1%}"


def above_or_below(fraction: float) -> str:
    return f"{abs(fraction):.0%} {'above' if fraction > 0 else 'below'}" if abs(fraction) >= 0.005 else "level with"


def _about(design: np.ndarray, series: LogIndex) -> Scatter:
    return scatter.about_regression(design, series.years, series.logs, series.covariance)


@dataclass(frozen=True, eq=False)
class Trend:
    """The trend, recent level and variability of a `series` of whole years. Unknown standard errors count as zero.

    A year without a catch has a log of minus infinity, and its 95% limit in `upper`, on the scale of the index.
    """

    series: LogIndex
    subject: str = "The index"
    upper: np.ndarray | float = np.nan

    @classmethod
    def of(
        cls, table: pd.DataFrame, covariance: np.ndarray | None = None, subject: str = "The index"
    ) -> "Trend | None":
        """The trend of a table of year, index and any upper, in order of year; None without two years and a catch."""
        years, (index, upper) = table["year"].to_numpy(), table.reindex(columns=["index", "upper"]).to_numpy(float).T
        if (index >= 0).sum() < 2 or not (index > 0).any():
            return None
        with np.errstate(divide="ignore", invalid="ignore"):
            whole = LogIndex(years, np.log(index), np.zeros((len(years),) * 2) if covariance is None else covariance)
        return cls(whole, subject, upper).of_years(years[index >= 0])

    def of_years(self, years: np.ndarray) -> "Trend":
        return Trend(self.series.of_years(years), self.subject, self.limits[np.isin(self.series.years, years)])

    def __len__(self) -> int:
        return len(self.series.years)

    @property
    def empty(self) -> np.ndarray:
        """Whether each year is without a catch."""
        return np.isneginf(self.series.logs)

    @property
    def limits(self) -> np.ndarray:
        """The upper limit of each year without a catch; blank in the others."""
        return np.where(self.empty & (np.asarray(self.upper) > 0), self.upper, np.nan)

    @cached_property
    def filled(self) -> LogIndex:
        """The series with a finite log in every year, to which a line can be fitted.

        A year without a catch is given the index at which a Poisson catch would be zero half of the time, and a
        standard error that reaches its upper limit. Its value is never above that of a year with a catch.
        """
        caught = ~self.empty
        logs = np.where(caught, self.series.logs, np.log(EVEN_ODDS * self.limits))
        logs = np.where(caught, logs, np.fmin(logs, logs[caught].min(initial=np.inf)))
        errors = np.where(caught, 0, np.fmax(np.log(self.limits) - logs, -np.log(EVEN_ODDS)) / Z95)
        covariance = np.nan_to_num(np.where(np.outer(caught, caught), self.series.covariance, 0))
        return LogIndex(self.series.years, logs, covariance + np.diag(errors**2))

    @property
    def _caught(self) -> LogIndex:
        return self.filled.of_years(self.series.years[~self.empty])

    def _contrast(self, weights: np.ndarray, extra: Scatter) -> LogEstimate:
        """A weighted sum of the logs. Its limits are NaN if neither sampling nor process error is known."""
        value, margin = weights @ self.filled.logs, extra.margin(weights, self.series.years, self.filled.covariance)
        margin = margin + 1e-12 if margin or np.isfinite(extra.df) else np.nan
        return LogEstimate(value, value - margin, value + margin)

    @cached_property
    def _about_line(self) -> Scatter:
        return _about(scatter.polynomial(self.series.years, 1), self.filled)

    @cached_property
    def slope(self) -> LogEstimate:
        """The least-squares slope of the log index. Its interval allows for autocorrelated process error."""
        return self._contrast(np.linalg.pinv(scatter.polynomial(self.series.years, 1))[0], self._about_line)

    @property
    def ends(self) -> LogEstimate:
        """The log of the last year over the first."""
        return self._contrast(np.eye(len(self))[-1] - np.eye(len(self))[0], self._about_line)

    @property
    def _n_recent(self) -> int:
        return RECENT if len(self) >= FEWEST else 1

    @property
    def _is_recent(self) -> np.ndarray:
        return np.arange(len(self)) >= len(self) - self._n_recent

    def _recent(self, extra: Scatter) -> LogEstimate:
        top, is_recent = self.series.logs.max(), self._is_recent
        values, limits = np.exp(self.series.logs - top), self.limits / np.exp(top)
        late, unit = values * is_recent, self._n_recent * values.mean()
        if not late.any():
            return LogEstimate(-np.inf, -np.inf, np.log(limits[is_recent].max() / unit))
        value, lower, upper = self._contrast(late / late.sum() - values / values.sum(), extra)
        limits, level = np.nan_to_num(limits), np.log(late.sum() / unit)
        below = np.hypot(value - lower, np.log1p(limits[~is_recent].max() / values.sum()))
        above = np.hypot(upper - value, np.log1p(limits[is_recent].max() / late.sum()))
        return LogEstimate(level, level - below, level + above)

    @cached_property
    def recent(self) -> LogEstimate:
        """The log of the recent years' mean relative to the mean of all years. A short series uses its last year.

        The confidence interval allows for process error about a line from which the recent years may depart.
        """
        design = scatter.polynomial(self.series.years, 1)
        if len(self) > 3:
            design = np.column_stack([design, self._is_recent])
        return self._recent(_about(design[~self.empty], self._caught))

    @property
    def smooth_cv(self) -> float:
        """The CV about a smooth curve (Francis 2011) of the years with a catch, allowing for the curve's fit."""
        if len((caught := self._caught).years) < FEWEST:
            return np.nan
        return scatter.about_curve(caught.years, caught.logs, 0 * caught.covariance).cv

    @property
    def sampling_cv(self) -> float:
        """The root mean square of the sampling CVs, over the years that have a catch and a standard error."""
        variances = (self._caught.se**2).clip(max=30)
        return float(np.sqrt(np.expm1(variances[variances > 0].mean()))) if variances.any() else np.nan

    @cached_property
    def turn(self) -> tuple[int, bool] | None:
        """The year of a peak or trough, and whether it is a peak. The bend, the rise and the fall must all be clear."""
        if len(self) < FEWEST:
            return None
        design = scatter.polynomial(self.series.years, 2)
        extra = _about(design, self.filled)
        if not (bend := self._contrast(np.linalg.pinv(design)[0], extra)).is_clear:
            return None
        curve = -np.sign(bend.value) * scatter.smoother(self.series.years)
        top = (curve @ self.filled.logs).argmax()
        sides = [self._contrast(curve[top] - curve[end], extra) for end in (0, -1)]
        if not all(side.is_clear and side.value >= TURN for side in sides):
            return None
        return int(self.series.years[top]), bool(bend.value < 0)

    @property
    def _stark_change(self) -> int:
        """-1 or 1 if the last years are far below or above the first, as after a collapse, which no line fits; or 0."""
        if self.empty[self._is_recent].all() and self.recent.is_clear:
            return -1
        if len(self) < FEWEST:
            return 0
        filled, weights = self.filled, (1.0 * self._is_recent - self._is_recent[::-1]) / RECENT
        extra = scatter.about_curve(filled.years, filled.logs, filled.covariance)
        margin = Scatter(extra.variance).margin(weights, filled.years, filled.covariance, STARK)
        change = weights @ filled.logs
        return int(np.sign(change)) if abs(change) > max(margin, np.log(2)) else 0

    @property
    def period(self) -> str:
        """The years in words, such as 'from 2003 to 2019'."""
        return f"from {self.series.years[0]:.0f} to {self.series.years[-1]:.0f}"

    @property
    def rate(self) -> str:
        """The trend in words, such as '+0.4% a year, 95% interval -1.1% to +1.9%'."""
        value, lower, upper = map(signed, np.expm1(np.clip(self.slope, -30, 30)))
        return f"{value} a year" + (f", 95% interval {lower} to {upper}" if np.isfinite(self.slope.lower) else "")

    @property
    def sentence(self) -> str:
        """A sentence on what the index did over all its years."""
        if not self.empty.any():
            return self._course
        return f"{self._course} Nothing was caught in {spans(self.series.years[self.empty])}."

    @property
    def _course(self) -> str:
        if len(self) == 2 and self.empty.any():
            return f"{self.subject} {'fell to' if self.empty[1] else 'rose from'} zero. Two years cannot show a trend."
        if len(self) == 2:
            ratio, lower, upper = np.exp(np.clip(self.ends, -30, 30))
            text = change_in_words(self.subject, self.series.years[0], self.series.years[1], ratio, lower, upper)
            return f"{text} Two years cannot show a trend."
        if self.turn:
            year, is_peak = self.turn
            course = (
                f"rose to a peak around {year} and then fell"
                if is_peak
                else f"fell to a low around {year} and then rose"
            )
            return f"{self.subject} {course}, so one trend {self.period} describes it poorly ({self.rate})."
        if self.slope.is_clear:
            course = "rose" if self.slope.value > 0 else "fell"
            return f"{self.subject} {course} {self.period} ({self.rate}), according to a trend fitted to all years."
        if change := self._stark_change:
            return (
                f"{self.subject} {'rose' if change > 0 else 'fell'} {self.period}, but not steadily, so one trend "
                f"describes it poorly ({self.rate})."
            )
        return f"{self.subject} shows no clear trend {self.period} ({self.rate})."

    @property
    def recent_level(self) -> str:
        """The recent level in words, such as '12% below the long-term mean'."""
        return f"{above_or_below(np.expm1(self.recent.value))} {self._mean}"

    @property
    def _mean(self) -> str:
        return "the long-term mean" if len(self) >= FEWEST else "the mean"

    @property
    def recent_sentence(self) -> str:
        """A sentence on the recent level; or '' for under three years."""
        if len(self) < 3:
            return ""
        opening = "The last three years average" if self._n_recent > 1 else "The last year is"
        value, lower, upper = self.recent
        if np.isneginf(value):
            limit = f", with an upper 95% limit at {percent(np.exp(upper))} of {self._mean}"
            return f"{opening} zero{limit if np.isfinite(upper) else ''}."
        if not lower <= 0 <= upper or abs(np.expm1(value)) < 0.005 or self._stark_change == np.sign(value):
            return f"{opening} {self.recent_level}."
        sampled = self._recent(Scatter())
        cause = "sampling error" if sampled.lower <= 0 <= sampled.upper else "the variation between years"
        return f"{opening} {self.recent_level}, which is within {cause}."

    @property
    def cv_sentence(self) -> str:
        """Advice on an assessment's CV, for a citation of Francis (2011) to end; or '' for too few years."""
        if np.isnan(self.smooth_cv):
            return ""
        text = f"The index varies about a smooth curve with a CV of {percent(self.smooth_cv)}"
        guide = "is a guide to the total CV that an assessment should assume"
        if np.isnan(self.sampling_cv):
            return f"{text}. That {guide}"
        return f"{text}, compared with a sampling CV of {percent(self.sampling_cv)}. The larger of the two {guide}"

    def beside(self, other: pd.Series) -> "Trend | None":
        """The trend of another index of the same records. It takes this one's limits in years without a catch."""
        other = other.reindex(self.series.years).to_numpy(float)
        if not (both := (other > 0) & ~self.empty).any():
            return None
        scale = np.exp(np.mean(np.log(other[both]) - self.series.logs[both]))
        return Trend.of(pd.DataFrame({"year": self.series.years, "index": other, "upper": scale * self.limits}))

    def among(self, others: list[pd.Series], who: str) -> str:
        """A sentence on the range of trends and recent levels among some other indices by year; or ''."""
        found = [trend for each in others if (trend := self.beside(each))]
        if not found or len(self) < 3:
            return ""
        slopes = list(dict.fromkeys(signed(np.expm1(pick(each.slope.value for each in found))) for pick in (min, max)))
        text = f"{who}, the trend {'ranges from' if slopes[1:] else 'is'} {' to '.join(slopes)} a year"
        late = self.series.years[-self._n_recent :]
        levels = [each.recent.value for each in found if np.array_equal(each.series.years[-each._n_recent :], late)]
        if not levels:
            return f"{text}."
        low, high = (above_or_below(np.expm1(pick(levels))) for pick in (min, max))
        sizes = sorted(abs(np.expm1(pick(levels))) for pick in (min, max))
        level = low if low == high else f"between {low} and {high}"
        if low != high and min(levels) * max(levels) > 0 and sizes[0] >= 0.005:
            level = f"{sizes[0]:.0%} to {sizes[1]:.0%} {'above' if levels[0] > 0 else 'below'}"
        which = "three years are" if self._n_recent > 1 else "year is"
        return f"{text}, and the last {which} {level} the mean."

    @property
    def table(self) -> pd.DataFrame:
        """A table of the trend and the recent level with their limits, and the two CVs, all as fractions."""
        found: dict[str, object] = {}
        for name, estimate in (("trend", self.slope), ("recent", self.recent)):
            found |= dict(zip((name, f"{name}_lower", f"{name}_upper"), np.expm1(np.minimum(estimate, 30))))
        return named_values(found | {"smooth_cv": self.smooth_cv, "sampling_cv": self.sampling_cv})
