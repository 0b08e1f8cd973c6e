"""The form of notebook 00: from a file to a first index, and on to a study or to Python."""

import os
import re
from html import escape
from itertools import count
from pathlib import Path
from typing import Any, get_args

import ipywidgets
import yaml

from cpue_helpers.core.display import prose, show_widget
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.exhibits import Group, Paragraph
from cpue_helpers.data.auditing.shown import exhibit
from cpue_helpers.data.loading import read_table
from cpue_helpers.data.reading import headers, registry
from cpue_helpers.data.records import Records, audit_of, origin_of, selection
from cpue_helpers.methods.standardization.index import standardize
from cpue_helpers.methods.standardization.result import Standardization
from cpue_helpers.methods.standardization.settings import FamilyName

ROLES = ("date", "year", "catch", "effort", "vessel", "area", "depth", "lat", "lon")
VESSELS = "factor(vessel)"  # picked from the start, since re(vessel) would credit better vessels to the stock
_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xls", ".ods", ".parquet", ".rda", ".rdata", ".rds"}
_WIDE = {"width": "26em"}


class Form:
    """`study` and `python` say what is chosen, and `fit` is its index, if there is one."""

    def __init__(self, data: str) -> None:
        nearby = [
            str(p)
            for folder in (Path(), Path("data"))
            for p in sorted(folder.glob("*"))
            if p.suffix.lower() in _SUFFIXES
        ]
        self.file = ipywidgets.Combobox(
            data, options=[*nearby, "simulated_logbook"], description="File", continuous_update=False, layout=_WIDE
        )
        self.upload = ipywidgets.FileUpload(description="Upload")
        self.roles = {role: ipywidgets.Dropdown(description=role) for role in ROLES}
        self.terms = ipywidgets.SelectMultiple(description="Terms", rows=12)
        self.family = ipywidgets.Dropdown(options=get_args(FamilyName), value="delta-gamma", description="Family")
        self.target = ipywidgets.Text("my_study.yml", description="Save as")
        self.button, self.message = ipywidgets.Button(description="Save study"), ipywidgets.HTML()
        self.audit, self.answer, self.code = ipywidgets.HTML(), ipywidgets.HTML(), ipywidgets.HTML()
        self.answer.add_class("jp-RenderedHTMLCommon")  # so that its table looks as a cell's would
        self.fit: Standardization | None = None
        self._records: Records | None = None
        self._guessed: dict[str, str] = {}
        self._busy = False  # while the form sets its own controls
        self.file.observe(self._load, "value")
        self.upload.observe(self._uploaded, "value")
        for dropdown in self.roles.values():
            dropdown.observe(self._read, "value")
        for control in (self.terms, self.family):
            control.observe(self._refit, "value")
        self.button.on_click(self._save)
        self._load()

    @property
    def columns(self) -> dict[str, str | None]:
        """The roles whose headers have other names, and those that were guessed and then cleared."""
        chosen = {role: dropdown.value for role, dropdown in self.roles.items()}
        return {
            role: header or None
            for role, header in chosen.items()
            if header != role and (header or self._guessed.get(role))
        }

    @property
    def study(self) -> dict[str, Any]:
        source = self.file.value
        if not registry.is_name(source) and not Path(source).is_absolute():
            source = Path(os.path.relpath(source, Path(self.target.value).parent)).as_posix()
        keys = {"data": source, "columns": self.columns, "terms": list(self.terms.value), "family": self.family.value}
        return {"standardization": keys}

    @property
    def python(self) -> str:
        return (
            f"import cpue_helpers as cpue\n\ntows = cpue.read_table({self.file.value!r}, columns={self.columns!r})\n"
            f"fit = cpue.standardize(tows, {list(self.terms.value)!r}, {self.family.value!r})\nfit.summary()"
        )

    def _tell(self, text: str) -> None:
        self.message.value = f'<p class="mathjax_ignore">{prose(text)}</p>'

    def _uploaded(self, _: Any) -> None:
        """A study needs a path, so the file is kept beside the notebook, and never over another."""
        for upload in self.upload.value:
            given, content = Path(Path(upload["name"]).name), bytes(upload["content"])
            names = (given if n == 1 else Path(f"{n}-{given}") for n in count(1))
            path = next(
                name for name in names if not name.exists() or (name.is_file() and name.read_bytes() == content)
            )
            path.write_bytes(content)
            self.file.value = str(path)

    def _load(self, _: Any = None) -> None:
        """Offer the file's headers, and show the guesses. A column that cannot be read must not hide the others."""
        try:
            records = read_table(self.file.value)
        except InputError:
            try:
                records = read_table(self.file.value, columns=dict.fromkeys(("year", "catch", "effort")))
            except InputError as error:
                return self._failed(str(error))
        names = [name for name in dict.fromkeys(origin_of(records).all_headers) if name]
        guessed = {
            role: origin_of(records).headers.get(name, name) for role, name in selection(records).roles.columns.items()
        }
        guessed |= {role: next((names[i] for i in headers.matches(role, names)), "") for role in ("date", "year")}
        self._guessed, self._busy = guessed, True
        for role, dropdown in self.roles.items():
            dropdown.options = ["", *names]
            dropdown.value = guessed.get(role, "")
        self.terms.options, self._busy = (), False
        return self._read()

    def _read(self, _: Any = None) -> None:
        if self._busy:
            return None
        try:
            self._records = read_table(self.file.value, columns=self.columns)
        except InputError as error:
            return self._failed(str(error))
        self.audit.value = exhibit(audit_of(self._records)).html()
        offered, self._busy = _terms_for(self._records), True
        kept = [term for term in self.terms.value if term in offered]
        if VESSELS in offered and VESSELS not in self.terms.options:
            kept.append(VESSELS)
        self.terms.options = offered
        self.terms.value, self._busy = kept, False
        return self._refit()

    def _failed(self, why: str, records: Records | None = None) -> None:
        self.fit, self._records, self.code.value = None, records, ""
        self.answer.value = Paragraph.warning(why).html()
        self.audit.value = "" if records is None else self.audit.value
        self._tell("There is no index yet.")

    def _refit(self, _: Any = None) -> None:
        if self._busy or (records := self._records) is None:
            return None
        if not {"year", "catch"} <= set(selection(records).roles.columns):
            return self._failed("Choose the columns for catch, and for date or year.", records)
        self._tell("Fitting…")
        try:
            self.fit = standardize(records, self.terms.value, self.family.value, quiet=True)
        except InputError as error:
            return self._failed(str(error), records)
        self.answer.value = Group([self.fit.exhibits("index")[0], self.fit.summary()]).html()
        self.code.value = (
            f'<p>The same in Python:</p><pre class="mathjax_ignore" style="user-select:all">{escape(self.python)}</pre>'
        )
        return self._tell(f"{len(records):,} rows. Check the roles, and pick terms (Ctrl-click for several).")

    def _save(self, _: Any = None) -> None:
        if self.fit is None:
            return self._tell("There is no index yet, so nothing was saved.")
        try:
            with Path(self.target.value).open("x", encoding="utf-8") as file:
                yaml.safe_dump(self.study, file, sort_keys=False, allow_unicode=True)
        except FileExistsError:
            return self._tell(f"{self.target.value} exists and was left as it is. Choose another name.")
        except OSError as error:
            return self._tell(str(error))
        return self._tell(f'Saved. Run `cpue report "{self.target.value}"` in a terminal.')

    def show(self) -> None:
        choices = ipywidgets.HBox(
            [ipywidgets.VBox(list(self.roles.values())), ipywidgets.VBox([self.terms, self.family])]
        )
        saving = ipywidgets.HBox([self.target, self.button])
        whole = ipywidgets.VBox(
            [
                ipywidgets.HBox([self.file, self.upload]),
                choices,
                self.audit,
                saving,
                self.message,
                self.answer,
                self.code,
            ]
        )
        show_widget(whole, "<p>In JupyterLab this is a form.</p>", "A form that fits an index and writes a study file.")

    _ipython_display_ = show


def _terms_for(records: Records) -> list[str]:
    """The likely terms of each column that is not the year, the catch or the effort."""
    roles = {column: role for role, column in selection(records).roles.columns.items()}
    offered = ["s(lon, lat)"] if {"lon", "lat"} <= set(selection(records).roles.columns) else []
    for column, values in records.items():
        role = roles.get(column, "")
        name = role or re.sub(r"\s*[(\[].*|[(),:=*+^|~]", "", column)
        if role == "month":
            offered += ["factor(month)", "cyclic(month)"]
        elif name and role not in ("year", "catch", "effort", "lon", "lat", "haul"):
            is_number = values.dtype.kind in "fiu" and role not in ("vessel", "area", "gear")
            offered += [
                f"{function}({name})" for function in (("s", "log", "factor") if is_number else ("factor", "re"))
            ]
    return list(dict.fromkeys(offered))


def form(data: str = "simulated_logbook") -> Form:
    """A form for JupyterLab: pick or upload a logbook, check the roles, pick terms, and see the index at once.

    It then saves a study, or gives the Python to copy.

    Parameters
    ----------
    data : the file, or the name of the data set, with which it opens.

    Examples
    --------
    >>> form = cpue.form()
    >>> form.terms.value = ["factor(vessel)"]
    >>> form.study["standardization"]["terms"]
    ['factor(vessel)']
    """
    return Form(os.fspath(data))
