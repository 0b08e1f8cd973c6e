"""The form of notebook 00: from a file to a first index, and on to a study or to Python."""

import csv
import os
import re
import shlex
import subprocess
import sys
from dataclasses import replace
from html import escape
from itertools import count
from pathlib import Path
from typing import Any, get_args

import ipywidgets
import yaml

from cpue_helpers.core.display import prose, show_widget
from cpue_helpers.core.errors import InputError
from cpue_helpers.core.exhibits import Group, Paragraph, Table
from cpue_helpers.core.plain_yaml import parse_yaml
from cpue_helpers.core.settings import listed
from cpue_helpers.data.auditing.shown import exhibit
from cpue_helpers.data.loading import read_table
from cpue_helpers.data.preparing.recipe import Recipe, with_paths
from cpue_helpers.data.reading import headers, registry
from cpue_helpers.data.records import Records, audit_of, origin_of, selection
from cpue_helpers.methods.standardization.index import standardize
from cpue_helpers.methods.standardization.result import Standardization
from cpue_helpers.methods.standardization.settings import FamilyName, StandardizationKeys
from cpue_helpers.methods.standardization.terms import spelt

ROLES = ("date", "year", "catch", "effort", "vessel", "area", "depth", "lat", "lon")
VESSELS = "factor(vessel)"  # picked from the start, since re(vessel) would credit better vessels to the stock
_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xls", ".ods", ".parquet", ".rda", ".rdata", ".rds"}
_LOOK = {"layout": {"width": "30em"}, "style": {"description_width": "8em"}}
_WHERE_TO_TYPE = (
    "Type the codes for a missing value in the box Missing values. If a message asks for any other key, type it in "
    "the box Other keys, as the message writes it. Then click outside the box."
)


class Form:
    """The form's controls. `study` and `python` give what is chosen, and `fit` is the fitted model, or None."""

    def __init__(self, data: str) -> None:
        nearby = [
            str(p)
            for folder in (Path(), Path("data"))
            for p in sorted(folder.glob("*"))
            if p.suffix.lower() in _SUFFIXES
        ]
        typed = {"continuous_update": False, **_LOOK}
        self.file = ipywidgets.Combobox(data, options=[*nearby, "simulated_logbook"], description="File", **typed)
        self.upload = ipywidgets.FileUpload(description="Upload")
        self.missing = ipywidgets.Text(description="Missing values", placeholder="such as: n/r, -999", **typed)
        self.other_keys = ipywidgets.Textarea(
            description="Other keys", placeholder="as in a study, such as:\nread: {date_order: dmy}", rows=3, **typed
        )
        self.roles = {role: ipywidgets.Dropdown(description=role, **_LOOK) for role in ROLES}
        self.terms = ipywidgets.SelectMultiple(description="Terms", rows=12)
        self.family = ipywidgets.Dropdown(options=get_args(FamilyName), value="delta-gamma", description="Family")
        self.about = {key: ipywidgets.Text(description=key.title(), **_LOOK) for key in ("title", "stock", "author")}
        self.target = ipywidgets.Text("my_study.yml", description="Save as", **_LOOK)
        self.button, self.message = ipywidgets.Button(description="Save study"), ipywidgets.HTML()
        self.audit, self.answer, self.code = ipywidgets.HTML(), ipywidgets.HTML(), ipywidgets.HTML()
        for output in (self.audit, self.answer):
            output.add_class("jp-RenderedHTMLCommon")  # so that its table looks as a cell's would
        self.fit: Standardization | None = None
        self._records: Records | None = None
        self._guessed: dict[str, str] = {}
        self._busy = False  # while the form sets its own controls
        self.file.observe(self._open, "value")
        self.upload.observe(self._uploaded, "value")
        for control in (self.missing, self.other_keys):
            control.observe(self._load, "value")
        for dropdown in self.roles.values():
            dropdown.observe(self._read, "value")
        for control in (self.terms, self.family):
            control.observe(self._refit, "value")
        self.button.on_click(self._save)
        self._open()

    @property
    def columns(self) -> dict[str, str | None]:
        """The roles whose headers have other names, and those that were guessed and then cleared."""
        chosen = {role: dropdown.value for role, dropdown in self.roles.items()}
        return {
            role: header or None
            for role, header in chosen.items()
            if header != role and (header or self._guessed.get(role))
        }

    def _typed(self) -> dict[str, Any]:
        """The keys that were typed in the boxes Other keys and Missing values."""
        keys = parse_yaml(self.other_keys.value) or {}
        StandardizationKeys.checked(keys, "Other keys")
        for name in keys.keys() & {"data", "each"}:
            raise InputError(f"The form fits one index to the file above. Remove `{name}`, or add it to the study.")
        keys = {name: value for name, value in keys.items() if value is not None}
        if codes := [code.strip() for code in next(csv.reader([self.missing.value], skipinitialspace=True))]:
            read = keys.get("read", {})
            keys["read"] = read | {"missing": [*listed(read.get("missing")), *filter(None, codes)]}
        return keys

    def _keys(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The keywords for `read_table`, and those for `standardize`. A typed key replaces a control's value."""
        typed = self._typed()
        keys = {"columns": {}, "terms": list(self.terms.value), "family": self.family.value} | typed
        keys["columns"] = self.columns | typed.get("columns", {})
        reading = {name: value for name, value in keys.items() if name in Recipe.model_fields}
        return reading, {name: value for name, value in keys.items() if name not in reading}

    @property
    def _study_file(self) -> Path:
        return Path(os.path.expanduser(self.target.value.strip())).absolute()  # noqa: PTH111, as Path's can raise

    def _from_study(self, source: str) -> str:
        """A table's path as the study must give it, which is from the study's own folder."""
        if registry.is_name(source) or Path(source).is_absolute():
            return source
        if self._study_file.drive != Path.cwd().drive:
            return Path(source).absolute().as_posix()
        return Path(os.path.relpath(source, self._study_file.parent.resolve())).as_posix()

    @property
    def study(self) -> dict[str, Any]:
        """The contents of the study file."""
        reading, fitting = self._keys()
        keys = {"data": self.file.value} | reading | fitting
        for name in keys.keys() & set(StandardizationKeys.TABLES):
            if StandardizationKeys.checked({name: keys[name]}).has(name):
                keys[name] = with_paths(keys[name], self._from_study)
        about = {key: box.value.strip() for key, box in self.about.items() if box.value.strip()}
        return about | {"standardization": keys}

    @property
    def python(self) -> str:
        """Code that fits the same model."""
        reading, fitting = (", ".join(f"{name}={value!r}" for name, value in keys.items()) for keys in self._keys())
        return (
            f"import cpue_helpers as cpue\n\ntows = cpue.read_table({self.file.value!r}, {reading})\n"
            f"fit = cpue.standardize(tows, {fitting})\nfit.summary()"
        )

    @property
    def command(self) -> str:
        """The command that makes the saved study's report. It works in any folder, and with `cpue` not on the PATH."""
        file = self._study_file
        words = [sys.executable, "-m", "cpue_helpers", "report", str(file), "-o", f"{file.with_suffix('')}-report"]
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)

    def _tell(self, text: str, code: str = "") -> None:
        self.message.value = f'<p class="mathjax_ignore">{prose(text)}</p>{_to_copy(code) if code else ""}'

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

    def _open(self, _: Any = None) -> None:
        """Forget the choices that were made for the last file."""
        self._guessed, self._busy = {}, True
        for control in (*self.roles.values(), self.terms):
            control.options = ()
        self._busy = False
        self._load()

    def _load(self, _: Any = None) -> None:
        """Offer the file's headers for each role. A role that the user has not changed gets the reader's guess."""
        try:
            names, guessed = _headers_and_guesses(self.file.value, self._typed().get("read"))
        except InputError as error:
            return self._failed(str(error))
        self._busy = True
        for role, dropdown in self.roles.items():
            chosen = dropdown.value or ""
            is_changed = chosen != self._guessed.get(role, "") and chosen in ["", *names]
            dropdown.options = ["", *names]
            dropdown.value = chosen if is_changed else guessed.get(role, "")
        self._guessed, self._busy = guessed, False
        return self._read()

    def _read(self, _: Any = None) -> None:
        if self._busy:
            return None
        try:
            self._records = read_table(self.file.value, **self._keys()[0])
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
        self._tell(f"There is no index yet. {_WHERE_TO_TYPE}")

    def _refit(self, _: Any = None) -> None:
        if self._busy or (records := self._records) is None:
            return None
        self.terms.disabled, self.family.disabled = (name in self._typed() for name in ("terms", "family"))
        if not {"year", "catch"} <= set(selection(records).roles.columns):
            return self._failed("Choose the columns for catch, and for date or year.", records)
        self.fit = None
        self._tell("Fitting…")
        try:
            self.fit = standardize(records, **self._keys()[1], quiet=True)
        except InputError as error:
            return self._failed(str(error), records)
        self.answer.value = _with_every_year(self.fit).html()
        self.code.value = f"<p>The same in Python:</p>{_to_copy(self.python)}"
        return self._tell(
            f"{len(records):,} rows. Check the roles, and pick terms (Ctrl-click for several, or Command-click on a "
            "Mac). To apply the fix of a flag, paste its study keys into Other keys."
        )

    def _save(self, _: Any = None) -> None:
        if self.fit is None:
            return self._tell("There is no index yet, so nothing was saved.")
        name, file = self.target.value.strip(), self._study_file
        if file.suffix.lower() not in (".yml", ".yaml"):
            return self._tell("Nothing was saved. Give a file name that ends in .yml, such as my_study.yml.")
        try:
            if file.exists():
                return self._tell(f"{name} exists and was left as it is. Choose another name.")
            file.parent.mkdir(parents=True, exist_ok=True)
            with file.open("x", encoding="utf-8") as opened:
                yaml.safe_dump(self.study, opened, sort_keys=False, allow_unicode=True)
        except OSError as error:
            return self._tell(f"{name} could not be saved ({error.strerror}). Choose another folder or name.")
        return self._tell(f"Saved {name}. For the report and the paper, run this command in a terminal:", self.command)

    def show(self) -> None:
        """Display the form in JupyterLab."""
        column, row = ipywidgets.VBox, ipywidgets.HBox
        choices = row([column(list(self.roles.values())), column([self.terms, self.family])])
        reading = [row([self.file, self.upload]), choices, self.missing, self.other_keys, self.audit]
        saving = [*self.about.values(), row([self.target, self.button])]
        still = "This is a form for JupyterLab. To open it, choose Run > Run All Cells."
        show_widget(column([*reading, *saving, self.message, self.answer, self.code]), f"<p>{prose(still)}</p>", still)

    _ipython_display_ = show


def _to_copy(code: str) -> str:
    """HTML for code that one click selects."""
    return f'<pre class="mathjax_ignore" style="user-select:all;white-space:pre-wrap">{escape(code)}</pre>'


def _with_every_year(fit: Standardization) -> Group:
    """The figure of the index and the fit's summary, with the whole table in place of the summary's few rows."""
    figure, table, *_ = fit.exhibits("index")
    summary = fit.summary()
    assert isinstance(table, Table) and isinstance(summary, Group)
    whole = replace(table, name="", most=len(table.frame))
    return Group([figure, *(whole if isinstance(each, Table) else each for each in summary.members)])


def _headers_and_guesses(file: str, read: Any) -> tuple[list[str], dict[str, str]]:
    """A file's headers, and the header that is guessed for each role, even if some columns cannot be read yet."""
    essential = ("year", "catch", "effort")
    try:
        records = read_table(file, read=read)
    except InputError:
        records = read_table(file, read=read, columns=dict.fromkeys(essential))
    origin = origin_of(records)
    names = [name for name in dict.fromkeys(origin.all_headers) if name]
    guessed = {role: origin.headers.get(name, name) for role, name in selection(records).roles.columns.items()}
    for role in ("date", *essential):
        fitting = headers.matches(role, names)
        guessed[role] = names[fitting[0]] if len(fitting) == 1 else ""
    return names, guessed


def _name_in_terms(column: str, others: list[str]) -> str:
    """A column's name for use in a term: without its unit in brackets, unless another column would then fit it too."""
    short = spelt(re.sub(r"[(\[].*", "", column))
    return spelt(column) if not short or any(headers.matches(short, [other]) for other in others) else short


def _terms_for(records: Records) -> list[str]:
    """The likely terms of each column that is not the year, the catch or the effort."""
    roles = {column: role for role, column in selection(records).roles.columns.items()}
    offered = ["s(lon, lat)"] if {"lon", "lat"} <= set(selection(records).roles.columns) else []
    for column, values in records.items():
        role = roles.get(column, "")
        name = role or _name_in_terms(column, [other for other in records if other != column])
        if role == "month":
            offered += ["factor(month)", "cyclic(month)"]
        elif name and role not in ("year", "catch", "effort", "lon", "lat", "haul"):
            functions = ["factor", "re"]
            if values.dtype.kind in "fiu" and role not in ("vessel", "area", "gear"):
                functions = ["s", "factor"] if (values <= 0).any() else ["s", "log", "factor"]
            offered += [f"{function}({name})" for function in functions]
    return list(dict.fromkeys(offered))


def form(data: str = "simulated_logbook") -> Form:
    """Return a form for JupyterLab, which fits a standardized index to a logbook and refits it at each change.

    Pick or upload a file, check which column has which role, and pick terms. The form then saves a study file, or
    gives the Python to copy. Its attribute `fit` is the fitted model.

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
