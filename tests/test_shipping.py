"""The package as others get it: a wheel, a git URL, a conda environment."""

import os
import re
import shutil
import site
import subprocess
import sys
import sysconfig
import tomllib
import venv
from itertools import chain
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support import ROOT, missing

import cpue_helpers
from cpue_helpers.methods import registry

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_conda_and_pip_ask_for_the_same_packages():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    expected = {
        *PROJECT["dependencies"],
        *PROJECT["optional-dependencies"]["word"],
        *PROJECT["optional-dependencies"]["formats"],
        "pip",
        "--editable .",
        f"python{PROJECT['requires-python'].lstrip('>')}",
    }
    assert {*conda, *pip["pip"]} == expected


def test_the_tested_versions_are_names_and_versions_that_meet_every_requirement():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    assert [line for line in lines if not re.fullmatch(r"[\w.-]+==[\w.]+", line)] == []
    pinned = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    wanted = map(Requirement, chain(PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()))
    assert [str(each) for each in wanted if pinned[canonicalize_name(each.name)] not in each.specifier] == []


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == cpue_helpers.__version__


def run(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_brings_its_notebooks_and_examples(tmp_path, source):
    """The new environment borrows this one's libraries, but not its link to the checkout."""
    copy = shutil.copytree(
        ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".venv*", ".git", ".*_cache", "__pycache__")
    )
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, copy, cwd=tmp_path)
        target = next(tmp_path.glob("*.whl"))
    else:
        if not shutil.which("git"):
            missing("git")
        author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in (["init"], ["add", "-A"], [*author, "commit", "-m", "Copy"]):
            run("git", *step, cwd=copy)
        target = f"git+{copy.as_uri()}"
    venv.create(home := tmp_path / "env")
    paths = sysconfig.get_paths("venv", {"base": home, "platbase": home})
    scripts = Path(paths["scripts"])
    python = scripts / ("python.exe" if os.name == "nt" else "python")
    (Path(paths["purelib"]) / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    run(python, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--ignore-installed", target, cwd=tmp_path)
    copy.rename(tmp_path / "moved")

    assert str(home) in run(python, "-c", "from cpue_helpers.core.resources import DATA; print(DATA)", cwd=tmp_path)
    run(scripts / "cpue", "init", "work", cwd=tmp_path)
    assert len(list(tmp_path.glob("work/*.ipynb"))) == len(registry.SECTIONS)
    run(scripts / "cpue", "report", "study.yml", cwd=tmp_path / "work")
    assert (tmp_path / "work/report/standardization/index.csv").exists()
