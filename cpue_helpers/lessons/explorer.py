"""Sliders that redraw a figure, with a still picture for readers who have no kernel."""

from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets

from cpue_helpers.core import style
from cpue_helpers.core.display import figure_html, prose, show_widget
from cpue_helpers.core.errors import InputError


def _control(name: str, spec: Any) -> ipywidgets.Widget:
    look = {"description": name.replace("_", " "), "style": {"description_width": "9em"}, "layout": {"width": "28em"}}
    if isinstance(spec, list):
        return ipywidgets.Dropdown(options=spec, **look)
    slider = ipywidgets.IntSlider if all(isinstance(number, int) for number in spec) else ipywidgets.FloatSlider
    return slider(**dict(zip(("value", "min", "max", "step"), spec)), continuous_update=False, **look)


def explorer(caption: str, draw: Callable[..., None], controls: Mapping[str, Any]) -> bytes:
    """Show `draw(ax, **values)` under its controls, and return its first picture as a PNG, marked as simulated."""
    widgets = {label: _control(label, spec) for label, spec in controls.items()}

    def picture() -> bytes:
        with style.styled():
            figure, ax = style.new_figure()
            draw(ax, **{label: widget.value for label, widget in widgets.items()})
            return style.png(figure, simulated=True)

    first, message = picture(), ipywidgets.HTML(prose(caption))
    image = ipywidgets.Image(value=first, format="png", layout={"max_width": "100%", "width": "46em"})

    def redraw(_: Any) -> None:
        try:
            image.value, message.value = picture(), prose(caption)
        except InputError as error:
            message.value = prose(str(error))

    for widget in widgets.values():
        widget.observe(redraw, "value")
    start = ", ".join(f"{label.replace('_', ' ')} = {widget.value}" for label, widget in widgets.items())
    still = figure_html(first, f"{caption} Shown at {start}; in JupyterLab these are controls.")
    show_widget(ipywidgets.VBox([*widgets.values(), image, message]), still, caption)
    return first
