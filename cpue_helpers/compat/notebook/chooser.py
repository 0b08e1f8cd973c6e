"""The form, under its earlier name."""

from typing import Any

from cpue_helpers.report.form import Form


class StudyChooser(Form):
    def __init__(self, data: Any) -> None:
        super().__init__(data if isinstance(data, str) else "simulated_logbook")
