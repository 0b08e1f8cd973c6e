"""What the package imports is declared, and bounded where it is private."""

import ast
import sys
import tomllib
from functools import cache

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = [each for name in ("formats", "course", "word") for each in PROJECT["optional-dependencies"][name]]
DECLARED = {canonicalize_name(each.name): each for each in map(Requirement, PROJECT["dependencies"] + EXTRAS)}
NAMED_OTHERWISE = {"PIL": "pillow", "yaml": "pyyaml"}


@cache
def imported():
    """The dotted names that the package imports from other packages, also inside its functions."""
    names = set()
    for file in (ROOT / "cpue_helpers").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return {name for name in names if name.partition(".")[0] not in {*sys.stdlib_module_names, "cpue_helpers"}}


def package_of(name):
    top = name.partition(".")[0]
    return canonicalize_name(NAMED_OTHERWISE.get(top, top))


def test_every_import_is_declared():
    packages = set(map(package_of, imported()))
    assert "numpy" in packages and packages - set(DECLARED) == set()


def test_a_package_whose_private_parts_are_imported_has_an_upper_bound():
    private = {package_of(name) for name in imported() if "._" in name}
    assert [name for name in private if all(each.operator != "<" for each in DECLARED[name].specifier)] == []
