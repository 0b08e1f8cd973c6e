"""What an index did over its years, in numbers and in words: its trend, its recent level, and its scatter."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .errors import percent
from .formats import named_values
from .words import change_in_words
from .yardstick import Yardstick

RECENT = 3  # years
FEWEST = 6  # years that show a bend, a recent level or a smooth curve
SPAN = 2 / 3  # the share of the years behind each point of that curve
TURN = np.log(1.2)  # the least rise, and fall, that makes a peak


class Estimate(NamedTuple):
    """Of a log, with its 95% limits."""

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


@dataclass(frozen=True, eq=False)
class Trend:
    """Of a `series` of whole years that all have a positive index. Errors that are not known count as zero."""

    series: Yardstick
    subject: str = "The index"

    def __len__(self) -> int:
        return len(self.series.years)

    @property
    def _covariance(self) -> np.ndarray:
        return np.nan_to_num(self.series.covariance)

    def _coefficient(self, degree: int) -> Estimate:
        """The highest of a polynomial in the year. Scatter beyond the sampling errors widens its interval."""
        design = np.vander(self.series.years - self.series.years.mean(), degree + 1)
        solver, spare = np.linalg.pinv(design), len(self) - degree - 1
        left = np.eye(len(self)) - design @ solver
        excess = self.series.logs @ left @ self.series.logs - np.sum(left * self._covariance)
        extra = max(excess, 0) / spare * (solver[0] @ solver[0]) if spare else 0.0
        variance = abs(solver[0] @ self._covariance @ solver[0]) + extra
        df = spare * (variance / extra) ** 2 if extra else np.inf  # Satterthwaite's
        value, reach = solver[0] @ self.series.logs, special.stdtrit(df, 0.975) * np.sqrt(variance) + 1e-12
        return Estimate(value, value - reach, value + reach) if spare or variance else Estimate(value, np.nan, np.nan)

    @cached_property
    def slope(self) -> Estimate:
        """Of the log, by least squares."""
        return self._coefficient(1)

    @property
    def ends(self) -> Estimate:
        """The log of the last year over the first."""
        return self._contrast(np.eye(len(self))[-1] - np.eye(len(self))[0], self.series.logs[-1] - self.series.logs[0])

    def _contrast(self, weights: np.ndarray, value: float) -> Estimate:
        reach = 1.96 * np.sqrt(abs(weights @ self._covariance @ weights)) or np.nan
        return Estimate(value, value - reach, value + reach)

    @property
    def recent(self) -> Estimate:
        """The log of the recent years' mean over that of all; of the last year's, in a short series."""
        values = np.exp(self.series.logs - self.series.logs.max())
        late = values * (np.arange(len(self)) >= len(self) - self._n_recent)
        ratio = late.sum() / self._n_recent / values.mean()
        return self._contrast(late / late.sum() - values / values.sum(), np.log(ratio))

    @property
    def _n_recent(self) -> int:
        return RECENT if len(self) >= FEWEST else 1

    @cached_property
    def _smoother(self) -> np.ndarray:
        """Lowess without its steps for outliers, as a matrix."""
        apart = np.subtract.outer(self.series.years, self.series.years).T.astype(float)
        reach = np.sort(np.abs(apart), axis=1)[:, max(int(SPAN * len(self) + 1e-9), 4) - 1]
        roots = np.clip(1 - (np.abs(apart) / reach[:, None]) ** 3, 0, None) ** 1.5
        return np.array([np.linalg.pinv(np.column_stack([w, w * x]))[0] * w for w, x in zip(roots, apart)])

    @property
    def smooth_cv(self) -> float:
        """The CV about a smooth curve (Francis 2011), allowing for what that curve takes up."""
        if len(self) < FEWEST:
            return np.nan
        left = np.eye(len(self)) - self._smoother
        return float(np.sqrt(np.expm1(np.sum((left @ self.series.logs) ** 2) / np.sum(left**2))))

    @property
    def sampling_cv(self) -> float:
        """The root mean square over the years that have an error."""
        variances = np.abs(np.diag(self._covariance)).clip(max=30)
        return float(np.sqrt(np.expm1(variances[variances > 0].mean()))) if variances.any() else np.nan

    @property
    def turn(self) -> tuple[int, bool] | None:
        """The year of a clear peak or trough, and whether it is a peak."""
        if len(self) < FEWEST or not (bend := self._coefficient(2)).is_clear:
            return None
        curve = -np.sign(bend.value) * self._smoother @ self.series.logs
        if curve.max() - curve[[0, -1]].max() < TURN:
            return None
        return int(self.series.years[curve.argmax()]), bool(bend.value < 0)

    @property
    def period(self) -> str:
        return f"from {self.series.years[0]:.0f} to {self.series.years[-1]:.0f}"

    @property
    def rate(self) -> str:
        """'+0.4% a year, 95% interval -1.1% to +1.9%'."""
        value, lower, upper = map(signed, np.expm1(np.clip(self.slope, -30, 30)))
        return f"{value} a year" + (f", 95% interval {lower} to {upper}" if np.isfinite(self.slope.lower) else "")

    @property
    def sentence(self) -> str:
        if len(self) == 2:
            ratio, lower, upper = np.exp(np.clip(self.ends, -30, 30))
            text = change_in_words(self.subject, self.series.years[0], self.series.years[1], ratio, lower, upper)
            return f"{text} Two years cannot show a trend."
        if self.turn:
            course = (
                "rose to a peak around {} and then fell" if self.turn[1] else "fell to a low around {} and then rose"
            )
            return (
                f"{self.subject} {course.format(self.turn[0])}, so one trend {self.period} describes it poorly "
                f"({self.rate})."
            )
        course = ("rose" if self.slope.value > 0 else "fell") if self.slope.is_clear else "shows no clear trend"
        return f"{self.subject} {course} {self.period} ({self.rate})."

    @property
    def recent_level(self) -> str:
        """'12% below the long-term mean'."""
        return f"{above_or_below(np.expm1(self.recent.value))} the {'long-term ' * (len(self) >= FEWEST)}mean"

    @property
    def recent_sentence(self) -> str:
        if len(self) < 3:
            return ""
        opening = "The last three years average" if self._n_recent > 1 else "The last year is"
        is_chance = self.recent.lower <= 0 <= self.recent.upper and abs(np.expm1(self.recent.value)) >= 0.005
        return f"{opening} {self.recent_level}{', which is within sampling error' if is_chance else ''}."

    @property
    def cv_sentence(self) -> str:
        if np.isnan(self.smooth_cv):
            return ""
        text = f"The index varies about a smooth curve with a CV of {percent(self.smooth_cv)}"
        return (
            f"{text}."
            if np.isnan(self.sampling_cv)
            else f"{text}, against a sampling CV of {percent(self.sampling_cv)}."
        )

    def among(self, others: list[pd.Series], who: str) -> str:
        """What some other indices by year make of the trend and the recent level, over the years that they share."""
        shared = [each[(each > 0) & each.index.isin(self.series.years)] for each in others]
        found = [
            Trend(Yardstick(each.index.to_numpy(), np.log(each.to_numpy(float)), np.zeros((len(each),) * 2)))
            for each in shared
            if len(each) > 1
        ]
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
        """As fractions."""
        found: dict[str, object] = {}
        for name, estimate in (("trend", self.slope), ("recent", self.recent)):
            found |= dict(zip((name, f"{name}_lower", f"{name}_upper"), np.expm1(np.clip(estimate, -30, 30))))
        return named_values(found | {"smooth_cv": self.smooth_cv, "sampling_cv": self.sampling_cv})
