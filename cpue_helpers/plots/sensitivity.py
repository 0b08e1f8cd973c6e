"""Other indices beside the base one."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from . import style

if TYPE_CHECKING:
    from ..standardization.sensitivity import Comparison, Runs


def runs(found: "Runs", ax: Axes) -> None:
    """Each run over the base's interval."""
    base = found.base
    ax.fill_between(
        base["year"], base["lower"], base["upper"].clip(upper=3 * base["index"].max()), color="black", alpha=0.1, lw=0
    )
    for name, values in found.overlay.items():
        look: dict = (
            {"color": "black", "ls": "-", "lw": 2.2, "zorder": 3} if name == "base" else {"lw": 1.2, "marker": "."}
        )
        ax.plot(values.dropna(), label="Base, with 95% interval" if name == "base" else style.short(name), **look)
    style.by_year(ax, "Index, scaled to the base")


def comparison(found: "Comparison", ax: Axes) -> None:
    table = found.table
    ours, theirs = table.dropna(subset="index"), table.dropna(subset="earlier")
    style.band(ax, ours["year"], ours, "index", "This index, with 95% interval")
    ax.plot(
        theirs["year"], theirs["earlier"], "s--", color=style.ORANGE, label="Earlier index, scaled over shared years"
    )
    style.by_year(ax, "Index")
