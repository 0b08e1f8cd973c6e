"""One look for every figure, and the pieces that several figures share."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from PIL import Image

from .check_titles import title
from .checks import said_once

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#B8A900",
    "#666666",
)
COLOURS = [BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW, GREY]
MARKERS = "os^Dv<>P"
SIMULATED = "#8a5aa8"
DPI = 150
_UNSEEN, _EXACT = 8, 16  # the most that a colour may change, of 255; and how many colours may not
SYMBOLS = {"beta": "β", "log_sigma": "log σ"}


@cache
def settings() -> dict[Any, Any]:
    installed = sorted({font.name for font in font_manager.fontManager.ttflist})
    wide = [
        name
        for name in installed
        if any(word in name for word in ("CJK", "YaHei", "Hiragino", "Arial Unicode", "WenQuanYi"))
    ]
    return {
        "text.parse_math": False,  # A $ in a vessel's name is a dollar sign.
        "font.family": ["DejaVu Sans", *wide[:2]],
        "font.size": 9.5,
        "text.hinting": "none",  # At this resolution it changes little, and takes a tenth of the time.
        "axes.titlesize": 10,
        "axes.titley": 1.0,  # Matplotlib would search for room above each panel.
        "axes.prop_cycle": cycler(color=COLOURS * 3, linestyle=[s for s in ("-", "--", ":") for _ in COLOURS]),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.limits": (-4, 7),
        "axes.formatter.useoffset": False,
        "legend.frameon": False,
        "legend.fontsize": 8.5,
        "lines.markersize": 4,
        "image.cmap": "viridis",
    }


@contextmanager
def styled() -> Iterator[None]:
    """Draw and render inside this, so that the user's own matplotlib settings are left alone."""
    with mpl.rc_context(settings()), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def page_size(rows: int = 1, height: float | None = None) -> tuple[float, float]:
    return 7.6, height or (3.7 if rows == 1 else 2.5 * rows)


def new_figure(rows: int = 1, columns: int = 1, height: float | None = None, **options: Any) -> tuple[Figure, Any]:
    """A figure as wide as the page, and its axes: one, or a flat array."""
    figure = Figure(figsize=page_size(rows, height), layout="constrained")
    FigureCanvasAgg(figure)
    axes = figure.subplots(rows, columns, **options)
    return figure, axes.ravel() if isinstance(axes, np.ndarray) else axes


def mark_simulated(figure: Any) -> None:
    """Say so on a figure of simulated data."""
    if not any(text.get_gid() == "simulated" for text in figure.texts):
        margin = 0.14 / figure.get_figheight()
        if isinstance(layout := figure.get_layout_engine(), ConstrainedLayoutEngine):
            layout.set(rect=(0, margin, 1, 1 - margin))
        look: dict[str, Any] = {"ha": "right", "va": "bottom", "fontsize": 7.5, "color": SIMULATED, "gid": "simulated"}
        figure.text(0.995, 0.005, "Simulated data", **look)


def png(figure: Figure, simulated: bool = False) -> bytes:
    """The figure as a picture."""
    if simulated:
        mark_simulated(figure)
    hide_empty(figure.axes)
    for spine in (spine for ax in figure.axes for spine in ax.spines.values()):
        spine.set_in_layout(False)  # They need no room, and are slow to measure.
    canvas = FigureCanvasAgg(figure)
    figure.set_dpi(DPI)
    canvas.draw()
    _with_palette(np.asarray(canvas.buffer_rgba())).save(picture := io.BytesIO(), "png", dpi=(DPI, DPI))
    return picture.getvalue()


def _with_palette(rgba: np.ndarray) -> Image.Image:
    """In the fewest colours that look the same, which takes a quarter of the space. The commonest stay exact."""
    pixels = rgba.view(np.uint32).ravel()
    starts = np.flatnonzero(np.append(True, pixels[1:] != pixels[:-1]))  # Most of a figure is long runs of one colour.
    (codes, distinct), lengths = pd.factorize(pixels[starts]), np.diff(starts, append=len(pixels))
    colours = distinct.view(np.uint8).reshape(1, -1, 4)[..., :3]
    for n in (32, 64, 128, 256 - _EXACT):
        few = Image.fromarray(colours).quantize(n, Image.Quantize.MAXCOVERAGE)
        if np.abs(np.asarray(few.convert("RGB"), int) - colours).max() <= _UNSEEN:
            break
    nearest, palette = np.array(few)[0], np.reshape(few.getpalette() or [], (-1, 3)).astype(np.uint8)
    commonest = np.argsort(-np.bincount(codes, lengths), kind="stable")[:_EXACT]
    nearest[commonest] = len(palette) + np.arange(len(commonest))
    image = Image.fromarray(nearest.astype(np.uint8).take(codes).repeat(lengths).reshape(rgba.shape[:2]))
    image.putpalette(np.vstack([palette, colours[0, commonest]]).tobytes())
    return image


def reword(axes: Any, change: Callable[[str], str]) -> None:
    """Change every text of the figure that some axes are in, before it is drawn."""
    figure = np.ravel(axes)[0].get_figure(root=True)
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        if not isinstance(formatter := axis.get_major_formatter(), ticker.ScalarFormatter):
            names = formatter.format_ticks(list(axis.get_majorticklocs()))
            if (changed := list(map(change, names))) != names:  # Else they would be written again as it is drawn.
                axis.set_major_formatter(ticker.FuncFormatter(lambda _, at, own=changed: own[at]))
    for text in figure.findobj(Text):
        text.set_text(change(text.get_text()))


def hide_empty(axes: Sequence[Axes]) -> None:
    for ax in axes:
        if not ax.has_data():
            ax.set_axis_off()


def short(label: object, most: int = 28) -> str:
    """A label that fits, and that a legend will not hide."""
    text = str(label)
    text = text if len(text) <= most else text[: most - 1] + "…"
    return f" {text}" if text.startswith("_") else text


def legend(ax: Axes) -> None:
    """Inside the axes for a few entries, and beside them for many."""
    if (n := len(ax.get_legend_handles_labels()[1])) > 4:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=n // 18 + 1)
    elif n:
        ax.legend()


def by_year(ax: Axes, ylabel: str, from_zero: bool = True) -> None:
    """Finish a time series: whole years, a label, a legend."""
    ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.set(xlabel="Year", ylabel=ylabel)
    if from_zero:
        ax.set_ylim(bottom=0)
    legend(ax)


def log_axis(ax: Axes, which: str = "y") -> None:
    """A log scale with plain numbers. Call it after drawing."""
    getattr(ax, f"set_{which}scale")("log")
    round_ticks(getattr(ax, f"{which}axis"))


def round_ticks(axis: Axis) -> None:
    """For a log scale: the sparsest of some series of round numbers that gives three ticks."""
    low, high = sorted(axis.get_view_interval())
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    series = [np.outer(decades, subs).ravel() for subs in ([1], [1, 2, 5], [1, 1.5, 2, 3, 5, 7])]
    for candidates in [*series, ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)]:
        if len(ticks := [tick for tick in candidates if low <= tick <= high]) >= 3:
            break
    axis.set_major_locator(ticker.FixedLocator(ticks[:: len(ticks) // 9 + 1]))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axis.set_minor_locator(ticker.NullLocator())


def categories(ax: Axes, names: Sequence[object], which: str = "x", most: int = 20) -> None:
    """Names at 0, 1, 2 and so on, thinned and tilted as needed."""
    shown = range(0, len(names), -(-len(names) // most) or 1)
    texts = [short(names[i], 22 if which == "x" else 44) for i in shown]
    width = ax.get_position().width * 90
    tilt: dict[str, Any] = (
        {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        if which == "x" and len(texts) * (max(map(len, texts), default=0) + 1) > width
        else {}
    )
    getattr(ax, f"set_{which}ticks")(shown, texts, fontsize=8.5 if len(texts) < 14 else 7.5, **tilt)


def band(ax: Axes, x: Any, table: pd.DataFrame, value: str, label: str | None = None, marker: str = "o") -> None:
    """A line with the interval in columns lower and upper. A huge upper limit runs off the top."""
    ax.plot(x, table[value], marker=marker, color=BLUE, ls="-", label=label)
    ax.fill_between(x, table["lower"], table["upper"].clip(upper=3 * table[value].max()), color=BLUE, alpha=0.2, lw=0)


def whiskers(ax: Axes, at: Any, table: pd.DataFrame, value: str, horizontal: bool = False, **style: Any) -> None:
    """Points with the intervals in columns lower and upper."""
    reach = np.abs([table[value] - table["lower"], table["upper"] - table[value]])
    style = {"fmt": "o", "lw": 1, "ls": "", "color": BLUE, **style}
    if horizontal:
        ax.errorbar(table[value], at, xerr=reach, **style)
    else:
        ax.errorbar(at, table[value], yerr=reach, **style)


def flagged(ax: Axes, table: pd.DataFrame, value: str) -> None:
    """Ring the years that carry a flag of their own, and name the first of those in the legend."""
    table = said_once(table)[0]
    if "flag" in table and len(rows := table[table["flag"] != ""]):
        names = rows["flag"].str.split("; ").explode().unique()
        label = f"Flagged: {short(title(names[0]), 36)}" + (f", and {len(names) - 1} more" if len(names) > 1 else "")
        ax.plot(rows["year"], rows[value], "o", ms=10, mfc="none", color=RED, label=label, clip_on=False)


def lines(table: pd.DataFrame, ax: Axes, ylabel: str) -> None:
    """A line for each column of a table indexed by year."""
    for name, column in table.items():
        ax.plot(table.index, column, label=short(name))
    by_year(ax, ylabel)


def truth(values: pd.Series, ax: Axes, label: str = "Simulated truth") -> None:
    """Add the true series of a simulation to a time series."""
    ax.plot(values.index, values, color="black", ls="--", lw=1.3, label=label)
    ax.set_ylim(top=max(ax.get_ylim()[1], 1.05 * values.max()))
    legend(ax)
