"""Sliders that redraw a figure, with a still picture for readers who have no kernel."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import ipywidgets

from ..errors import InputError
from ..plots import style
from .display import show
from .output import WIDGET_VIEW, prose

if TYPE_CHECKING:
    from .page import Page


def show_widget(widget: ipywidgets.Widget, still: str, text: str) -> None:
    """One output with both forms: JupyterLab shows the widget, and the report shows the HTML."""
    show(still, text, **{WIDGET_VIEW: {"version_major": 2, "version_minor": 0, "model_id": widget.model_id}})


def _control(name: str, spec: Any) -> ipywidgets.Widget:
    look = {"description": name.replace("_", " "), "style": {"description_width": "9em"}, "layout": {"width": "28em"}}
    if isinstance(spec, list):
        return ipywidgets.Dropdown(options=spec, **look)
    slider = ipywidgets.IntSlider if all(isinstance(number, int) for number in spec) else ipywidgets.FloatSlider
    return slider(**dict(zip(("value", "min", "max", "step"), spec)), continuous_update=False, **look)


def explorer(page: "Page", name: str, caption: str, draw: Callable[..., None], controls: Mapping[str, Any]) -> None:
    """Show `draw(ax, **values)` under its controls. Explorers always draw simulations or models."""
    widgets = {label: _control(label, spec) for label, spec in controls.items()}
    image, message = (
        ipywidgets.Image(format="png", layout={"max_width": "100%", "width": "46em"}),
        ipywidgets.HTML(prose(caption)),
    )

    def figure() -> Any:
        drawing, ax = style.new_figure()
        draw(ax, **{label: widget.value for label, widget in widgets.items()})
        return drawing

    def redraw(_: Any) -> None:
        try:
            with style.styled():
                image.value, message.value = style.png(figure()), prose(caption)
        except InputError as error:
            message.value = prose(str(error))

    start = ", ".join(f"{label.replace('_', ' ')} = {widget.value}" for label, widget in widgets.items())
    with style.styled():
        still = page.picture(
            name, f"{caption} Shown at {start}; in JupyterLab these are controls.", figure(), simulated=True
        )
    image.value = (page.folder.path / f"figures/{name}.png").read_bytes()
    for widget in widgets.values():
        widget.observe(redraw, "value")
    show_widget(ipywidgets.VBox([*widgets.values(), image, message]), still, caption)
