"""What a notebook's `parameters` cell and papermill's cell assign, from their text.

A kernel knows no tags, but keeps the text of the cells that it has run. The two are found there by their look.
"""

import ast
import io
import re
import tokenize
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from cpue_helpers.core.errors import InputError

COMPUTED = object()  # stands for a parameter whose value only the running notebook knows
# Copies of the notebooks of 1.2.0 have the example's model among their parameters. These lines are no user's choice.
_OF_THE_EXAMPLE = (
    'terms = ["factor(area)", "cyclic(month)", "s(depth)", "factor(vessel)"]  # beside year',
    'family = "delta-gamma"  # a list compares families',
    'by = ["year"]  # columns that define the groups',
    'standard_gear = "J hook"  # the gear in whose units',
    'prior = "cod"  # for beta: priors.csv',
)
_SCOPES = (ast.FunctionDef, ast.ClassDef, ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


def _parsed(source: str) -> ast.Module:
    """Without IPython's magics."""
    return ast.parse(re.sub(r"(?m)^[%!].*", "", source))


def _stored(node: ast.AST) -> Iterator[str]:
    """The notebook's variables that some code assigns."""
    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        yield node.id
    for child in () if isinstance(node, _SCOPES) else ast.iter_child_nodes(node):
        yield from _stored(child)


def _read(node: ast.AST) -> set[str]:
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Load)}


def assigned(source: str, what: str = "the `parameters` cell") -> dict[str, Any]:
    """The variables that a cell assigns, each with its plain value or COMPUTED."""
    try:
        code = _parsed(source)
    except SyntaxError as error:
        raise InputError(f"Line {error.lineno} of {what} is not Python. Correct it.") from None
    found: dict[str, Any] = {}
    for statement in code.body:
        if isinstance(statement, ast.AnnAssign) and statement.value is None:  # `creep: 2` runs, and sets nothing.
            name = ast.unparse(statement.target)
            raise InputError(
                f"Line {statement.lineno} of {what} is written as in a study file, so Python does not set `{name}`. "
                f"Write `{name} = ...`, with any text in quotes."
            )
        changeable = [name for name in _read(statement) if isinstance(found.get(name), list | dict)]
        found |= dict.fromkeys([*changeable, *_stored(statement)], COMPUTED)
        if isinstance(statement, ast.Assign) and isinstance(target := statement.targets[0], ast.Name):
            with suppress(ValueError, TypeError):
                found[target.id] = ast.literal_eval(statement.value)
    return found


def helpers(source: str) -> set[str]:
    """The variables that a cell itself goes on to use."""
    return _read(_parsed(source))


def of_the_example(source: str) -> list[str]:
    """The keys that a cell sets only in a line that came with it for the example."""
    lines = [line for line in source.splitlines() if line.startswith(_OF_THE_EXAMPLE)]
    return [name for name in (line.split()[0] for line in lines) if list(_stored(_parsed(source))).count(name) == 1]


class ParameterCells(NamedTuple):
    """The last run of the `parameters` cell, and of papermill's cell after it. Either is empty if there was none."""

    typed: str
    injected: str
    position: int  # of the first, among the cells that were run

    def changed_since(self, history: Sequence[str]) -> set[str]:
        """The variables that later cells assigned."""
        found: set[str] = set()
        for source in history[self.position + 1 :]:
            with suppress(SyntaxError):
                found.update(_stored(_parsed(source)))
        return found


def last_run(history: Sequence[str], keys: Collection[str]) -> ParameterCells:
    """Find them among the cells that were run, of which the last is running."""
    done = history[:-1]
    alike = [i for i, source in enumerate(done) if _looks_like_parameters(source, keys)]
    position = max((i for i in alike if not _is_injected(done[i])), default=min(alike, default=0))
    injected = next((source for source in reversed(done[position + 1 :]) if _is_injected(source)), "")
    return ParameterCells(done[position] if alike else "", injected, position)


def _looks_like_parameters(source: str, keys: Collection[str]) -> bool:
    """It sets the data and the folder, or many keys; and unlike a later cell it has no use for `options`."""
    names = set(re.findall(r"(?m)^(\w+) *(?::[^=\n]+)?=", source)) & set(keys)
    is_alike = len(names) >= 5 or names >= {"output_dir", "data" if "data" in keys else "seed"}
    return is_alike and not re.search(r"(?m)^[^#\n]*(\*\*options\b|\boptions\()", source)


def _is_injected(source: str) -> bool:
    """papermill heads its cell with this comment, and writes no other."""
    if not source.startswith("# Parameters\n"):
        return False
    try:
        return (
            sum(token.type == tokenize.COMMENT for token in tokenize.generate_tokens(io.StringIO(source).readline)) == 1
        )
    except (tokenize.TokenError, SyntaxError):
        return False
