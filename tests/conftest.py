import os
import sys

os.environ.setdefault("OMP_NUM_THREADS", "1")
sys.modules.setdefault("rfc3987_syntax", None)  # as the command line does, to start seconds sooner
os.environ["CPUE_OFFLINE"] = "1"
os.environ.setdefault("MPLBACKEND", "agg")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402
from support import cpue  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def example_report(tmp_path_factory):
    """The example study with its lessons. Tests that use it share the xdist group `example`."""
    folder = tmp_path_factory.mktemp("example") / "report"
    cpue("report", "-o", folder, cwd=folder.parent)
    return folder
