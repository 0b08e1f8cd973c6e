"""Maps of squares. Those in degrees have a coast, and their longitudes may run on across the date line."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PolyCollection
from matplotlib.colors import CenteredNorm, LogNorm, Normalize

from cpue_helpers.core import style
from cpue_helpers.core.times import when

from . import coast

if TYPE_CHECKING:
    from ...prediction.distribution import Distribution

MOST_PANELS = 30
_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2


def longitude(value: float, _: Any = None) -> str:
    east = (value + 180) % 360 - 180
    return f"{abs(east):.5g}°" + ("" if east in (0, -180) else "E" if east > 0 else "W")


def latitude(value: float, _: Any = None) -> str:
    return f"{abs(value):.5g}°" + ("" if abs(value) < 1e-9 else "N" if value > 0 else "S")


def _in_degrees(east: Axis, north: Axis) -> None:
    for axis, words in ((east, longitude), (north, latitude)):
        axis.set(major_formatter=words, major_locator=ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))


def _frame(cells: pd.DataFrame, degrees: bool, shape: float = 0.0) -> tuple[coast.Box, float]:
    """A box around the squares, widened to at least some `shape` of width over height; and the map's aspect."""
    points = cells[["lon", "lat"]].to_numpy()
    middle, reach = (points.max(axis=0) + points.min(axis=0)) / 2, np.ptp(points, axis=0) / 2 + cells["size"].iloc[0]
    aspect = 1 / max(np.cos(np.radians(middle[1])), 0.2) if degrees else 1.0
    reach = 1.05 * np.array([max(reach[0], shape * reach[1] * aspect), reach[1]])
    (west, south), (east, north) = middle - reach, middle + reach
    return (west, east, south, north), aspect


def _squares(cells: pd.DataFrame, offsets: Any = 0.0) -> list[np.ndarray]:
    return list((cells[["lon", "lat"]].to_numpy() + offsets)[:, None] + cells["size"].iloc[0] * _CORNERS)


def cell_map(cells: pd.DataFrame, value: str, label: str, ax: Axes, centred: bool = False) -> None:
    """Squares coloured by a column."""
    colours: dict[str, Any] = {"cmap": "PuOr_r", "norm": CenteredNorm(0, 1)} if centred else {}
    squares = PolyCollection(_squares(cells), array=cells[value], edgecolors="#dddddd", linewidths=0.3, **colours)
    ax.add_collection(squares)
    box, aspect = _frame(cells, degrees := bool(cells["degrees"].iloc[0]), 1.2)
    ax.set(xlim=box[:2], ylim=box[2:], aspect=aspect, xlabel="Easting", ylabel="Northing")
    if degrees:
        coast.draw(ax, box)
        ax.set(xlabel="Longitude", ylabel="Latitude")
        _in_degrees(ax.xaxis, ax.yaxis)
    ax.figure.colorbar(squares, label=label, cax=ax.inset_axes((1.03, 0, 0.03, 1)))


def _layout(squares: pd.DataFrame) -> tuple[np.ndarray, coast.Box, float, int]:
    """The years to show, each panel's box and aspect, and the panels in a row."""
    years = np.unique(squares["year"])
    years = years[np.unique(np.linspace(0, len(years) - 1, MOST_PANELS).round().astype(int))]
    box, aspect = _frame(squares, bool(squares["degrees"].iloc[0]), 0.35)
    tall = (box[3] - box[2]) * aspect / (box[1] - box[0])
    rows = max(round(np.sqrt(len(years) / tall * 0.85)), 1)
    return years, box, aspect, max(-(-len(years) // rows), 2)


def height(squares: pd.DataFrame) -> float:
    """The height in inches of the figure that `yearly` draws."""
    years, box, aspect, across = _layout(squares)
    panel = 6.6 / across * (box[3] - box[2]) * aspect / (box[1] - box[0])
    return float(np.clip(0.5 + -(-len(years) // across) * (panel + 0.2), 2.5, 8))


def yearly(squares: pd.DataFrame, value: str, ax: Axes) -> None:
    """A small map for each year, of `density` or of `se_log`. They are tiles of one Axes, which is quick to draw."""
    years, box, aspect, across = _layout(squares)
    shown, degrees = squares[squares["year"].isin(years) & (squares[value] > 0)], bool(squares["degrees"].iloc[0])
    width, depth = box[1] - box[0], box[3] - box[2]
    title = 0.03 * across * width / aspect
    row, column = np.divmod(np.arange(len(years)), across)
    offsets = np.column_stack([1.04 * width * column, -(depth + title) * row])
    low, high = shown[value].quantile([0.02, 0.995])
    colours: dict[str, Any] = {"norm": LogNorm(max(low, high / 300), high)}
    colours = colours if value == "density" else {"norm": Normalize(0, high), "cmap": "magma_r"}
    tiles = _squares(shown, offsets[np.searchsorted(years, shown["year"])])
    ax.add_collection(painted := PolyCollection(tiles, array=shown[value], linewidths=0, antialiased=False, **colours))
    outline = np.array([box[0] + width / 2, box[2] + depth / 2]) + _CORNERS * [width, depth]
    ax.add_collection(
        PolyCollection(list(outline + offsets[:, None]), facecolors="none", edgecolors="#bbbbbb", linewidths=0.5)
    )
    for year, (dx, dy) in zip(years, offsets):
        ax.text(box[0] + dx, box[3] + dy, when(year), va="bottom", fontsize=8)
    if degrees:
        coast.draw(ax, box, offsets)
    x, y = (longitude, latitude) if degrees else ("{:,.10g}".format,) * 2
    west, east, south, north = (round(edge, 1 - int(np.floor(np.log10(min(width, depth))))) for edge in box)
    ax.set(xlim=(box[0], box[1] + offsets[:, 0].max()), ylim=(box[2] + offsets[:, 1].min(), box[3] + title))
    ax.set(aspect=aspect, xticks=[], yticks=[], frame_on=False)
    ax.set_xlabel(f"Each map spans about {x(west)} to {x(east)}, and {y(south)} to {y(north)}")
    label = "Density (mean = 1)" if value == "density" else "SD of the log density"
    bar = ax.figure.colorbar(
        painted,
        label=label,
        cax=ax.inset_axes((1.02, 0.15, 0.025, 0.7)),
        extend="both" if value == "density" else "max",
    )
    if value == "density":
        style.round_ticks(bar.ax.yaxis)


def distribution(found: "Distribution", axes: Any) -> None:
    """The centre of gravity, east and north, on two axes."""
    (x, y), degrees = found.plane.names, bool(found.plane.centre)
    labels = (
        {"centre_x": "Centre: longitude", "centre_y": "Centre: latitude"}
        if degrees
        else {"centre_x": f"Centre: {x}", "centre_y": f"Centre: {y}"}
    )
    for ax, (name, label) in zip(axes, labels.items()):
        table = found.table.rename(columns={f"{name}_lower": "lower", f"{name}_upper": "upper"})
        ax.plot(table["year"], table[name], "o-", color=style.BLUE, ms=3)
        ax.fill_between(table["year"], table["lower"], table["upper"], color=style.BLUE, alpha=0.2, lw=0)
        style.by_year(ax, style.short(label, 40), from_zero=False)
    if degrees:
        _in_degrees(axes[0].yaxis, axes[1].yaxis)
