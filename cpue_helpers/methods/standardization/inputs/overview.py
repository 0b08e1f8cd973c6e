"""What the fitted records hold, before any model: records, zeros, vessels and where they fished."""

import numpy as np
import pandas as pd

from cpue_helpers.core import labels
from cpue_helpers.core.checks import Check, Quote
from cpue_helpers.core.errors import spans
from cpue_helpers.core.limits import ENOUGH_VESSELS
from cpue_helpers.data import geometry
from cpue_helpers.data.preparing.path import vessels_of
from cpue_helpers.data.privacy import Disclosure

_MAP_CELLS = 24  # along the longer side
THIN = Check("thin sampling", "Every year has a reasonable share of the records.", "Rely less on such years.")
LINKS = Check("few linking vessels", "Vessels that stay link the years.", "Compare factor(vessel) with re(vessel).")
UNMASK = "Set `confidential: false` to see the whole map."


def by_year(frame: pd.DataFrame) -> tuple[pd.DataFrame, Check]:
    """Records, catch, effort, the share of zeros, and the vessels and months seen."""
    if "vessel" in frame:  # All the spellings of a name are one vessel, as they are for the rule of three.
        frame = frame.assign(vessel=pd.Series(vessels_of(frame["vessel"])[0], frame.index).where(lambda at: at >= 0))
    years = frame.assign(zero=frame["catch"] == 0).groupby("year")
    table = pd.DataFrame({"records": years.size(), "share_zero": years["zero"].mean(), "catch": years["catch"].sum()})
    if "effort" in frame:
        table["effort"] = years["effort"].sum()
    for name in ("vessel", "month"):
        if name in frame:
            table[f"{name}s"] = years[name].nunique()
    thin = table.index[table["records"] < table["records"].median() / 5]
    absent = sorted(set(range(table.index.min(), table.index.max())) - set(table.index))
    zeros = (frame["catch"] == 0).mean()
    text = f"The model has {len(frame):,} records in {len(table)} years, and {zeros:.0%} have no catch."
    said = Quote(text + (f" There are none for {spans(absent)}." if absent else ""))
    if len(thin):
        return table.reset_index(), THIN.noted(
            [said, f"Sampling is thin in {spans(thin)}, with under a fifth of the usual number of records."], thin
        )
    return table.reset_index(), THIN.passed([said, "Every year with records has at least a fifth of the usual number."])


def turnover(frame: pd.DataFrame) -> tuple[pd.DataFrame | None, Check]:
    """Records by vessel and year, with the vessels in order of entry."""
    if "vessel" not in frame or frame["vessel"].isna().all():
        return None, LINKS.not_made(
            "There is no vessel column, so changes in the fleet cannot be seen.", "Name one under `columns`."
        )
    counts = frame.groupby(["vessel", "year"], observed=True).size().unstack(fill_value=0)
    present = counts.to_numpy() > 0
    counts = counts.iloc[np.lexsort([-present[:, ::-1].argmax(axis=1), present.argmax(axis=1)])]
    known = (counts.cumsum(axis="columns") - counts) > 0
    carried = ((counts * known).sum() / counts.sum()).iloc[1:]
    both = Quote(
        f"Of {len(counts):,} vessels, {(present[:, 0] & present[:, -1]).sum():,} fished in both the first "
        "and last year."
    )
    if len(weak := carried.index[carried < 0.3]):
        few = f"In {spans(weak)}, under 30% of records are from vessels seen before, so few vessels link the years."
        return counts, LINKS.noted([both, few], weak)
    linked = f"Each year, at least {carried.min():.0%} of records are from vessels seen before, which links the years."
    return counts, LINKS.passed([both, linked])


def map_cells(
    frame: pd.DataFrame, values: np.ndarray, disclosure: Disclosure, degrees: bool
) -> tuple[pd.DataFrame | None, str]:
    """Cells of `lon` and `lat` with their `n`, `total` and mean `value`, without any that must be withheld."""
    if (
        "lon" not in frame
        or "lat" not in frame
        or (frame := frame.assign(value=values).dropna(subset=["lon", "lat"])).empty
    ):
        return None, "There are no positions, so there is no map. Name `lon` and `lat` under `columns`."
    if disclosure.confidential and disclosure.vessel is None:
        return None, f"Without a vessel column, no cell can be shown to hold {ENOUGH_VESSELS}. {UNMASK}"
    x, y = (frame[name].to_numpy(float) for name in ("lon", "lat"))
    frame = frame.assign(lon=geometry.unwrapped(x) if degrees else x, lat=y)
    extent = max(float(np.ptp(frame[name].quantile([0.005, 0.995]))) for name in ("lon", "lat")) or 1.0
    size = float(f"{extent / _MAP_CELLS:.1g}")
    (column, xs), (row, ys) = (
        labels.encode(np.floor(frame[name] / size).clip(-1e15, 1e15).astype(int)) for name in ("lon", "lat")
    )
    cell, places = labels.encode(pd.Series(column.astype(int) * len(ys) + row))
    middles = [(axis[at] + 0.5) * size for axis, at in zip((xs, ys), np.divmod(places, len(ys)))]
    grouped = frame.groupby(pd.Categorical.from_codes(cell, range(len(places))), observed=False)
    cells = grouped["value"].agg(n="size", total="sum", value="mean").assign(size=size, degrees=degrees)
    cells.index = pd.MultiIndex.from_arrays(middles, names=["lon", "lat"])
    shown = cells[disclosure.enough(frame.index, cell).to_numpy()] if disclosure.confidential else cells
    text = (
        f"{len(cells) - len(shown)} of {len(cells)} cells have under {ENOUGH_VESSELS} and are not shown. "
        if disclosure.confidential
        else ""
    )
    if shown.empty:
        return None, text + UNMASK
    early = (frame["year"] <= frame["year"].median()).to_numpy()
    first, last = (np.bincount(cell[half], minlength=len(cells)) / max(half.sum(), 1) for half in (early, ~early))
    moved = 1 - np.minimum(first, last).sum()
    text += f"Between the earlier and later years, {moved:.0%} of the records changed cell."
    return (
        shown.reset_index(),
        f"{text} Make sure that the model has a term for area or position." if moved > 0.25 else text,
    )
