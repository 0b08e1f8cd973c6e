"""What a method returns for `each`: a result for every value of a column."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cpue_helpers.core.errors import InputError, suggest
from cpue_helpers.core.exhibits import Exhibit, Group, Paragraph
from cpue_helpers.core.labels import key, tidy
from cpue_helpers.core.progress import counted

from .result import Result
from .splitting import Split


@dataclass(frozen=True, eq=False, repr=False)
class Several(Mapping[str, Any], Exhibit):
    """The `results` by value, as in `fits["trawl"]`. `failures` has the reason for each value that gave none."""

    split: Split
    results: dict[str, Result]
    failures: dict[str, str]
    again: Callable[..., Any]

    def __getitem__(self, value: Any) -> Any:
        if name := next((name for name in self.results if key(name) == key(value)), None):
            return self.results[name]
        raise KeyError(
            f"{value!r} has no result. {self.failures.get(tidy(value)) or suggest(str(value), self.results)}"
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __getattr__(self, name: str) -> Any:
        """A table that every result has, such as `index`, with all their rows under a first column `name`."""
        results = vars(self).get("results", {}) if not name.startswith("_") else {}
        tables = {value: getattr(each, name, None) for value, each in results.items()}
        if not tables or not all(isinstance(each, pd.DataFrame) for each in tables.values()):
            raise AttributeError(f"These are several results. Take `{name}` from one, as in fits[value].{name}.")
        stacked = pd.concat({value: pd.DataFrame(each) for value, each in tables.items()})
        column = self.split.column if "name" in stacked else "name"
        stacked.insert(0, column, stacked.index.get_level_values(0))
        return stacked.reset_index(drop=True)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages of any failures, and then every result's warnings, each headed by its value."""
        own = [f"{self._title(name)}: {text}" for name, each in self.results.items() for text in each.warnings]
        return (*self._cautions, *own)

    @property
    def _cautions(self) -> list[str]:
        return [*(f"{self._title(name)} failed. {why}" for name, why in self.failures.items()), *self.split.notes]

    def _title(self, value: str) -> str:
        return f"{self.split.column} = {value}"

    def _headed(self, value: str, exhibits: list[Exhibit]) -> list[Exhibit]:
        return [Paragraph("", "open", self._title(value)), *exhibits] if any(e.html() for e in exhibits) else []

    def summary(self) -> Exhibit:
        """A summary to display: any failures, and then each result's summary."""
        each = [shown for name, result in self.results.items() for shown in self._headed(name, [result.summary()])]
        return Group([*map(Paragraph.warning, self._cautions), *each])

    def html(self) -> str:
        return self.summary().html()

    def text(self) -> str:
        return self.summary().text()

    def show(self, *topics: str) -> None:
        """Display some `topics`, or all, for each result in turn."""
        for name, result in self.results.items():
            for exhibit in self._headed(name, [e for topic in topics or result.topics for e in result.exhibits(topic)]):
                exhibit.show()

    def plot(self, kind: Any = None, ax: Any = None) -> Any:
        """Draw the main figure of all the results, or another `kind`, on the same axes, and return those."""
        if kind is not None and not isinstance(kind, str):  # It is the Axes.
            kind, ax = None, kind
        for name, result in self.results.items():
            ax = result.plot(kind, ax, name)
        return ax

    def update(self, **keys: Any) -> Any:
        """New results, from the same call with some keys changed."""
        return self.again(keys)


def of_each(split: Split, one: Callable[[str], Result], again: Callable[..., Any]) -> Several:
    """The result for each value. If one value fails, the others are still computed."""
    results, failures = {}, {}
    for value in counted(split.names, "result"):
        try:
            results[value] = one(value)
        except InputError as error:
            failures[value] = str(error)
    if not results:
        value, why = next(iter(failures.items()))
        raise InputError(f"No value of {split.column} gave a result. For {value}: {why}")
    return Several(split, results, failures, again)
