"""A pytest plugin that sorts the tests into the quick set of `make test` and the slow set, and says what was left out.

A test is slow if it is marked so, if it lies in one of `FOLDERS`, or if it, its fixtures or their helpers use
- `support.missing`, as all do that need R, real data, git or a browser; or
- the command line or papermill, unless the test is marked `quick`.
"""

import inspect
from collections import Counter
from functools import cache
from pathlib import Path

import pytest
import support

TESTS = Path(__file__).parent
FOLDERS = {"browser", "course", "releases"}
_LEFT_OUT = pytest.StashKey[Counter]()


def _is_ours(thing):
    is_code = inspect.isfunction(thing) or inspect.ismodule(thing)
    file = (
        (thing.__code__.co_filename if inspect.isfunction(thing) else vars(thing).get("__file__")) if is_code else None
    )
    return bool(file) and TESTS in Path(file).parents


def _names(code):
    """The global names and attributes in some code, and in the functions that it defines."""
    return {*code.co_names, *(name for each in code.co_consts if inspect.iscode(each) for name in _names(each))}


@cache
def _used_by(function):
    """The names from `support` that a function uses, directly or through other functions of the tests."""
    found, seen, waiting = set(), set(), [function]
    while waiting:
        current = inspect.unwrap(waiting.pop())
        if current in seen or not inspect.isfunction(current) or not _is_ours(current):
            continue
        seen.add(current)
        names = _names(current.__code__)
        modules = [each for each in map(current.__globals__.get, names) if inspect.ismodule(each) and _is_ours(each)]
        things = [space[name] for space in (current.__globals__, *map(vars, modules)) for name in names & set(space)]
        found |= {name for name, value in vars(support).items() if any(value is thing for thing in things)}
        waiting += [thing for thing in things if inspect.isfunction(getattr(thing, "__wrapped__", thing))]
    return found


def _folder(item):
    return item.path.relative_to(TESTS).parts[0]


def is_slow(item):
    fixtures = [each.func for definitions in item._fixtureinfo.name2fixturedefs.values() for each in definitions]
    used = {name for function in (item.function, *fixtures) for name in _used_by(function)}
    starts_a_program = bool(used & {"cpue", "papermill", "COMMAND"}) and not item.get_closest_marker("quick")
    return _folder(item) in FOLDERS or "missing" in used or starts_a_program


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(config, items):
    for item in filter(is_slow, items):
        item.add_marker(pytest.mark.slow)
    config.stash[_LEFT_OUT] = Counter(_folder(item) for item in items if item.get_closest_marker("slow"))
    if hasattr(config, "workeroutput"):  # Under xdist, only the workers collect.
        config.workeroutput["slow"] = dict(config.stash[_LEFT_OUT])


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node):
    node.config.stash[_LEFT_OUT] = Counter(getattr(node, "workeroutput", {}).get("slow"))


def pytest_terminal_summary(terminalreporter, config):
    counts = config.stash.get(_LEFT_OUT, None)
    if counts and config.option.markexpr == "not slow":
        terminalreporter.section(f"{counts.total()} slow tests were left out", yellow=True)
        terminalreporter.line(", ".join(f"{folder} {n}" for folder, n in sorted(counts.items())))
        terminalreporter.line("They need R, real data, a browser, an install, a release, whole reports or many seeds.")
        terminalreporter.line("`make test-all` runs them too.")
