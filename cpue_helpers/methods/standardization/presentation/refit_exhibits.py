"""What the step plot and the retrospective show, alone or as topics of a standardization."""

from functools import partial
from typing import Any

from cpue_helpers.core import style
from cpue_helpers.core.exhibits import Figure, Shown, Table

from ..diagnostics.refits import Retrospective, Steps
from ..result import Standardization
from .plots import diagnostics


def step_lines(found: Steps, ax: Any) -> None:
    style.lines(found.indices, ax, "Index")


def steps(found: Steps) -> Shown:
    draw, grid = partial(diagnostics.steps, found.indices), (-(-len(found) // 2), 2)
    yield Figure("steps", "The index as each term is added.", draw, grid)
    yield Table("steps", found.table, "The fit as each term is added. AIC uses effective degrees of freedom.")
    yield found.finding


def peels(found: Retrospective, ax: Any) -> None:
    diagnostics.retrospective(found.indices, ax)


def retrospective(found: Retrospective) -> Shown:
    caption = "The index refitted without each of its last years."
    yield Figure("retrospective", caption, partial(peels, found))
    yield Table("retrospective", found.table)
    yield from found.review


def kinds(fit: Standardization) -> dict[str, list[str]]:
    """The names of the figures of each topic that needs a refit, so that they can be listed without one."""
    runs = ["runs"] if fit.settings.runs else []
    return {"steps": ["steps"], "retrospective": ["retrospective"], "families": [], "runs": runs}


OF_STEPS, OF_RETROSPECTIVE = {"steps": steps}, {"retrospective": retrospective}
