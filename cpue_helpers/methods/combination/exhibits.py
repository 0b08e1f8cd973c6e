"""What a combination shows, topic by topic."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from cpue_helpers.core.exhibits import Figure, Shown, Table
from cpue_helpers.data.privacy import Disclosure
from cpue_helpers.methods.common import exports

from . import checks, plots

if TYPE_CHECKING:
    from .combining import Combination

MOST_PANELS, MOST_LINES = 12, 8
OF_SERIES = "Each series: its catchability, its process error (extra SD), and its own trend."
NO_EXPORTS = (
    "A smoothed index is not exported. Its years' errors are correlated, and an assessment model would count each as "
    "new evidence. Give that model the series themselves."
)


def _panels(rows: pd.DataFrame) -> tuple[list[pd.DataFrame], str]:
    """Each series in each stratum; or, of many, those with the largest fitted values, and a sentence that says so."""
    groups = [own for _, own in rows.groupby(list(rows.filter(["name", "stratum"])), sort=False)]
    if len(groups) <= MOST_PANELS or "stratum" not in rows:
        return groups, ""
    largest = sorted(groups, key=lambda own: -own["fitted"].mean())[:MOST_PANELS]
    return largest, f" The largest {MOST_PANELS} of {len(groups)} are shown."


def index(result: "Combination") -> Shown:
    caption = "The index with its 95% confidence interval, over the values that it is made from, all on one scale."
    yield Figure("index", caption, result._draw)
    yield Table("index", result.index, f"The index, on {result.scale}, with its 95% confidence interval.")
    yield Table("covariance", result.covariance.reset_index())


def series(result: "Combination") -> Shown:
    panels, some = _panels(result.residuals)
    caption = (
        "Each series divided by its catchability, with 95% confidence intervals from its sampling error, and the fit "
        "(line)."
    )
    yield Figure.of_panels("series", caption + some, panels, plots.series)
    yield Table("series", result.series)
    yield Table("", result.series.rename(columns={"name": "series"}), f"{OF_SERIES} Published as series.csv.")
    yield result.apart
    yield from (check for check in result.review if check.name == checks.CONFLICT.name)


def residuals(result: "Combination") -> Shown:
    panels, some = _panels(result.residuals.dropna(subset="residual"))
    if panels:
        caption = "Standardized residuals of the logs. About 95% should lie between the dotted lines."
        yield Figure.of_panels("residuals", caption + some, panels, plots.residuals)
    yield Table("residuals", result.residuals)


def shares(result: "Combination") -> Shown:
    if (table := result.shares) is None:
        return
    last = last_shares(table)
    some = f" The largest {MOST_LINES} are shown." if len(last) > MOST_LINES else ""
    drawn = table[table["stratum"].isin(last["stratum"][:MOST_LINES])]
    yield Figure(
        "shares",
        f"Each stratum's share of the index, with 95% confidence intervals.{some}",
        partial(plots.shares, drawn),
    )
    yield Table("shares", table)
    yield Table("", last, "The last year's shares, largest first; shares.csv has every year.")


def last_shares(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["year"] == table["year"].max()].sort_values("share", ascending=False, ignore_index=True)


def for_assessments(result: "Combination", disclosure: Disclosure) -> Shown:
    if result.walk_sd is not None:
        return [NO_EXPORTS]
    assert result.log_index
    note = (
        "This index is made from other indices, so an assessment must not use any of them together with it. Its "
        "standard errors here leave out the uncertainty of its scale, which all years share."
    )
    return exports.exhibits(result, disclosure, result.index.assign(se_log=result.log_index.se), note=note)


TOPICS = {"index": index, "series": series, "residuals": residuals, "shares": shares, "exports": for_assessments}
