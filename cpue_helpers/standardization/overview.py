"""What the logbook holds before any model: records, zeros, vessels and where they fished."""

import numpy as np
import pandas as pd

from ..errors import spans
from ..limits import MIN_VESSELS
from ..preparing import geometry
from .verdict import Verdict

_MAP_CELLS = 24  # along the longer side


def by_year(frame: pd.DataFrame) -> tuple[pd.DataFrame, Verdict]:
    """Records, catch, effort, the share of zeros, and the vessels and months seen."""
    years = frame.assign(zero=frame["catch"] == 0).groupby("year")
    table = pd.DataFrame({"records": years.size(), "share_zero": years["zero"].mean(), "catch": years["catch"].sum()})
    if "effort" in frame:
        table["effort"] = years["effort"].sum()
    for name in ("vessel", "month"):
        if name in frame:
            table[f"{name}s"] = years[name].nunique()
    thin = table.index[table["records"] < table["records"].median() / 5]
    absent = sorted(set(range(table.index.min(), table.index.max())) - set(table.index))
    text = (
        f"There are {len(frame):,} records in {len(table)} years, and {(frame['catch'] == 0).mean():.0%} "
        "have no catch. "
    )
    text += f"There are none for {spans(absent)}. " * bool(absent)
    if len(thin):
        return table.reset_index(), Verdict(
            f"{text}Sampling is thin in {spans(thin)}, under a fifth of the usual. Rely less on such years.", False
        )
    return table.reset_index(), Verdict(text + "Every year with records has at least a fifth of the usual number.")


def turnover(frame: pd.DataFrame) -> tuple[pd.DataFrame | None, Verdict]:
    """Records by vessel and year, with the vessels in order of entry."""
    if "vessel" not in frame or frame["vessel"].isna().all():
        return None, Verdict(
            "There is no vessel column, so changes in the fleet cannot be seen. Name one under `columns`.", made=False
        )
    counts = frame.groupby(["vessel", "year"], observed=True).size().unstack(fill_value=0)
    present = counts.to_numpy() > 0
    counts = counts.iloc[np.lexsort([-present[:, ::-1].argmax(axis=1), present.argmax(axis=1)])]
    known = (counts.cumsum(axis="columns") - counts) > 0
    carried = ((counts * known).sum() / counts.sum()).iloc[1:]
    text = (
        f"Of {len(counts):,} vessels, {(present[:, 0] & present[:, -1]).sum():,} fished in both the first "
        "and last year. "
    )
    if len(weak := carried.index[carried < 0.3]):
        text += (
            f"In {spans(weak)}, under 30% of records are from vessels seen before, so few vessels link the years. "
            "Compare factor(vessel) with re(vessel)."
        )
        return counts, Verdict(text, False)
    return counts, Verdict(
        text
        + f"Each year, at least {carried.min():.0%} of records are from vessels seen before, which links the years."
    )


def in_degrees(frame: pd.DataFrame, names: tuple[str, ...] = ("lon", "lat")) -> tuple[str, str] | None:
    """Which of two columns are the longitude and the latitude, if they are known to be."""
    if not set(names) <= set(frame) or (names == ("lon", "lat") and frame.attrs.get("plain_axes")):
        return None
    return geometry.degree_columns(frame, *names)


def map_cells(
    frame: pd.DataFrame, values: np.ndarray, confidential: bool, names: tuple[str, ...] = ("lon", "lat")
) -> tuple[pd.DataFrame | None, Verdict]:
    """Map cells with their `n`, `total` and mean `value`. Confidential maps omit cells with under three vessels."""
    if not set(names) <= set(frame) or (frame := frame.assign(value=values).dropna(subset=list(names))).empty:
        return None, Verdict(
            "There are no positions, so there is no map. Name `lon` and `lat` under `columns`.", made=False
        )
    if confidential and "vessel" not in frame:
        return None, Verdict(
            "Without a vessel column, no cell can be shown to hold three vessels. Set `confidential: "
            "false` to see the map.",
            made=False,
        )
    degrees = in_degrees(frame, names)
    x, y = (frame[name].to_numpy(float) for name in degrees or names)
    frame = frame.assign(lon=geometry.unwrapped(x) if degrees else x, lat=y)
    extent = max(float(np.ptp(frame[name].quantile([0.005, 0.995]))) for name in ("lon", "lat")) or 1.0
    size = float(f"{extent / _MAP_CELLS:.1g}")
    grouped = frame.groupby([(np.floor(frame[name] / size) + 0.5) * size for name in ("lon", "lat")])
    cells = grouped["value"].agg(n="size", total="sum", value="mean").assign(size=size, degrees=bool(degrees))
    shown = cells[grouped["vessel"].nunique() >= MIN_VESSELS] if confidential else cells
    text = (
        f"{len(cells) - len(shown)} of {len(cells)} cells have under three vessels and are not shown. " * confidential
    )
    if shown.empty:
        return None, Verdict(text + "Set `confidential: false` to see the map.", made=False)
    early = frame["year"] <= frame["year"].median()
    first, last = (grouped.ngroup()[half].value_counts(normalize=True) for half in (early, ~early))
    moved = 1 - np.minimum(*first.align(last, fill_value=0)).sum()
    text += f"Between the earlier and later years, {moved:.0%} of the records changed cell."
    return shown.reset_index(), Verdict(
        f"{text} Make sure that the model has a term for place." if moved > 0.25 else text
    )


def influence_verdict(summary: pd.DataFrame) -> Verdict:
    """From the table of overall influence and trend."""
    if summary.dropna().empty:
        return Verdict("Influence needs a term beside year, and two years with a catch.", made=False)
    top = summary.loc[summary["overall"].idxmax()]
    return Verdict(
        f"`{top['term']}` has most influence, {top['overall']:.0%} overall, and that influence "
        f"{'rises' if top['trend'] > 0 else 'falls'} by {abs(top['trend']):.1%} a year. That is not the effect of "
        "dropping the term, as other terms would take up part of it. "
        "Check in its plot that this agrees with what you know of the fishery."
    )
