import os
import stat

from cpue_helpers.report import publishing


def test_a_report_is_staged_in_a_folder_as_open_as_any_other(tmp_path):
    """On Windows a file keeps the access rights of the folder that it was made in."""
    before = os.umask(0o022)
    try:
        (ordinary := tmp_path / "ordinary").mkdir()
        with publishing.staging_area(tmp_path / "report") as built:
            modes = {stat.S_IMODE(folder.stat().st_mode) for folder in (ordinary, built, built.parent)}
    finally:
        os.umask(before)
    assert len(modes) == 1
