"""Widgets that build a study file: choose a file, map its columns, pick terms, save."""

import os
from pathlib import Path
from typing import Any, get_args

import ipywidgets
import yaml

from ..errors import InputError
from ..preparing.table import read_table
from ..reading import headers, registry
from . import parameters
from .explorer import show_widget
from .output import prose

ROLES = ("date", "year", "catch", "effort", "vessel", "area", "depth", "lat", "lon")
_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xls", ".ods", ".parquet", ".rda", ".rdata", ".rds"}


class StudyChooser:
    """A form for the standardization section. `study` is the current choice."""

    def __init__(self, data: Any) -> None:
        data = data if isinstance(data, str) else "simulated_logbook"
        nearby = [
            str(path)
            for folder in (Path(), Path("data"))
            for path in sorted(folder.glob("*"))
            if path.suffix.lower() in _SUFFIXES
        ]
        self.file = ipywidgets.Combobox(
            value=data, options=[*nearby, "simulated_logbook", "bc_trawl"], description="File", continuous_update=False
        )
        self.roles = {role: ipywidgets.Dropdown(description=role) for role in ROLES}
        self.terms = ipywidgets.SelectMultiple(description="Terms", rows=8)
        self.family = ipywidgets.Dropdown(
            options=get_args(parameters.FamilyName), value="delta-gamma", description="Family"
        )
        self.target = ipywidgets.Text("my_study.yml", description="Save as")
        self.button, self.message = ipywidgets.Button(description="Save study"), ipywidgets.HTML()
        self.numeric: dict[str, bool] = {}
        self.file.observe(self._load, "value")
        for dropdown in self.roles.values():
            dropdown.observe(self._offer_terms, "value")
        self.button.on_click(self._save)
        self._load()

    @property
    def columns(self) -> dict[str, str]:
        return {role: dropdown.value for role, dropdown in self.roles.items() if dropdown.value}

    @property
    def study(self) -> dict[str, Any]:
        source = self.file.value
        if not registry.is_name(source) and not Path(source).is_absolute():
            source = Path(os.path.relpath(source, Path(self.target.value).parent)).as_posix()
        return {
            "standardization": {
                "data": source,
                "columns": self.columns,
                "terms": list(self.terms.value),
                "family": self.family.value,
            }
        }

    def _tell(self, text: str) -> None:
        self.message.value = f'<span class="mathjax_ignore">{prose(text)}</span>'

    def _load(self, _: Any = None) -> None:
        try:
            table = read_table(self.file.value)
        except InputError as error:
            return self._tell(str(error))
        names = [name for name in dict.fromkeys(table.all_headers) if name]
        self.numeric = {
            header: table.frame[name].dtype.kind in "fi"
            for name, header in table.headers.items()
            if name not in ("year", "month")
        }
        for role, dropdown in self.roles.items():
            dropdown.options = ["", *names]
            dropdown.value = next((names[i] for i in headers.matches(role, names)), "")
        self._offer_terms()
        self._tell(f"{len(table.frame):,} rows. Map the columns, pick terms (Ctrl-click for several), and save.")

    def _offer_terms(self, _: Any = None) -> None:
        mapped = self.columns
        offered = ["factor(month)", "cyclic(month)"] * ("date" in mapped) + ["s(lon, lat)"] * (
            {"lon", "lat"} <= set(mapped)
        )
        others = {header: header for header in self.numeric if header not in mapped.values() and header.isidentifier()}
        for name, header in (
            {role: mapped[role] for role in ("vessel", "area", "depth") if role in mapped} | others
        ).items():
            number = self.numeric.get(header) and name not in ("vessel", "area")
            offered += [f"{function}({name})" for function in (("s", "log", "factor") if number else ("factor", "re"))]
        kept = [term for term in self.terms.value if term in offered]
        self.terms.options, self.terms.value = offered, kept

    def _save(self, _: Any = None) -> None:
        try:
            if "catch" not in self.columns or not {"date", "year"} & set(self.columns):
                raise InputError("Choose the columns for catch, and for date or year.")
            parameters.Standardization.checked(self.study["standardization"])
            with Path(self.target.value).open("x", encoding="utf-8") as file:
                yaml.safe_dump(self.study, file, sort_keys=False, allow_unicode=True)
        except FileExistsError:
            self._tell(f"{self.target.value} exists and was left as it is. Choose another name.")
        except (InputError, OSError) as error:
            self._tell(str(error))
        else:
            self._tell(f"Saved. Run `cpue report {self.target.value}` in a terminal.")

    def show(self) -> None:
        """The form; in a report, the study that it would save."""
        left = ipywidgets.VBox([self.file, *self.roles.values()])
        right = ipywidgets.VBox([self.terms, self.family, self.target, self.button, self.message])
        sample = {"standardization": self.study["standardization"] | {"data": Path(self.file.value).name}}
        still = (
            "<p>In JupyterLab this is a form. As it starts, it would save:</p><pre "
            f'class="mathjax_ignore">{prose(yaml.safe_dump(sample, sort_keys=False, allow_unicode=True))}</pre>'
        )
        show_widget(ipywidgets.HBox([left, right]), still, "A form that writes a study file.")
