import os
import sys

os.environ.setdefault("OMP_NUM_THREADS", "1")
sys.modules.setdefault("rfc3987_syntax", None)  # as the command line does, to start seconds sooner
os.environ["CPUE_OFFLINE"] = "1"
os.environ.setdefault("MPLBACKEND", "agg")

import pytest  # noqa: E402
import slow  # noqa: E402
from hypothesis import settings  # noqa: E402
from support import cpue  # noqa: E402

from cpue_helpers.core import progress  # noqa: E402

progress.QUIET_SECONDS = 1e6  # What a test sees on stderr must not depend on the machine's speed.

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# The command line, which also saves each lab that it has run. A report keeps only their pages.
_KEEPING_LABS = """
import sys
sys.modules["rfc3987_syntax"] = None
import nbformat
from cpue_helpers.cli import app
from cpue_helpers.report.kernels import Kernels

def run_and_keep(kernels, path, parameters, run=Kernels.run_aside):
    notebook = run(kernels, path, parameters)
    nbformat.write(notebook, path.name)
    return notebook

Kernels.run_aside = run_and_keep
app()
"""


def pytest_configure(config):
    config.pluginmanager.register(slow)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI, a test that skips has failed."""
    report = yield
    if os.environ.get("CI") and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"No test may skip in CI. {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session")
def example_report(tmp_path_factory):
    """The example study with its lessons; beside it are the labs as run. Its tests share the xdist group `example`."""
    folder = tmp_path_factory.mktemp("example") / "report"
    cpue("report", "-o", folder, cwd=folder.parent, command=[sys.executable, "-c", _KEEPING_LABS])
    return folder
