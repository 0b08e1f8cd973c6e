"""Drawing an exhibit on an analyst's own axes, where other results may already stand."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.lines import Line2D

from . import style
from .exhibits import Figure

_DRAWN = "_cpue_results"  # on an Axes: each result's name, its artists, and the entries that it gave the legend
_NEUTRAL = (style.GREY, "black")  # reference lines keep their colour


def plot(figure: Figure, ax: Any, name: str) -> Any:
    """Returns the Axes, or an array of them for a figure of several panels."""
    with style.styled():
        axes = _axes(figure, ax)
        panels = list(np.ravel(axes))
        before = [(set(each.get_children()), each.get_legend_handles_labels()[0]) for each in panels]
        for each in panels:
            if hasattr(each, _DRAWN):
                each.set_autoscale_on(True)
        figure.draw_on(axes)
        for each, (artists, entries) in zip(panels, before):
            _tell_apart(each, name, artists, entries)
        style.hide_empty(panels[1:])
        whole = panels[0].get_figure(root=True)
        if figure.simulated:
            style.mark_simulated(whole)
        whole.draw_without_rendering()  # Tick labels take the style only if they are made inside it.
    return axes


def _axes(figure: Figure, ax: Any) -> Any:
    """New axes, the given ones, or panels in the place of a single given one."""
    n, layout = figure.grid[0] * figure.grid[1], dict(figure.layout)
    if ax is None:
        size = style.page_size(figure.grid[0], figure.height)
        ax = pyplot.subplots(*figure.grid, figsize=size, layout="constrained", **layout)[1]
    elif isinstance(ax, Axes) and n > 1:
        if not hasattr(ax, "_cpue_panels"):
            shared = {key: layout.pop(key) for key in ("sharex", "sharey") if key in layout}
            vars(ax)["_cpue_panels"] = ax.get_subplotspec().subgridspec(*figure.grid, **layout).subplots(**shared)  # type: ignore[union-attr]
            ax.set_axis_off()
        ax = vars(ax)["_cpue_panels"]
    return np.ravel(ax) if n > 1 else ax


def _tell_apart(ax: Axes, name: str, artists: set, entries: list) -> None:
    """Once two results share the axes, each has one colour, and its name in the legend."""
    drawn = vars(ax).setdefault(_DRAWN, [])
    name += f" ({len(drawn) + 1})" if any(name == earlier for earlier, _, _ in drawn) else ""
    new = [each for each in ax.get_children() if each not in artists and isinstance(each, Line2D | Collection)]
    coloured = [each for each in new if not (isinstance(each, Line2D) and each.get_color() in _NEUTRAL)]
    labelled = {each: label for each, label in zip(*ax.get_legend_handles_labels()) if each not in entries}
    drawn.append((name, [each for each in coloured if getattr(each, "get_array", lambda: None)() is None], labelled))
    if len(drawn) < 2:
        return
    for colour, (name, own, labelled) in zip(cycle(style.COLOURS), drawn):
        for artist in own:
            artist.set_color(colour)
        for artist, label in (labelled or dict.fromkeys(own[:1], "")).items():
            artist.set_label(style.short(name, 50) + (f": {label}" if label else ""))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize=7.5)
