"""What a method says of itself, once, as `METHOD` in its folder's `__init__.py`.

Code is named by its place in that folder, as "index.survey_index", so that nothing is imported until it is used.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

INDEX_VALUES = "trend recent period first_year last_year cv sampling_cv records change runs refits"


@dataclass(frozen=True)
class Presenters:
    """The places of the code that presents one class of result."""

    figure: str = "plots.index"  # draws the main figure, given the result and an Axes
    topics: str = "exhibits.TOPICS"  # maps each topic to a function that gives a result's exhibits, exports included
    paper: str = ""  # fills in a Draft. Without it, the paper gives the finding and the checks
    costly: str = ""  # gives, by topic, the names of the figures that cannot be listed without a refit
    grouping: str = ""  # gives the Grouping of its summary's table, if that has amounts or labels
    published_figure: str = ""  # the name of the figure that stands for such a main one in a report

    @property
    def places(self) -> list[str]:
        return [each for each in (self.figure, self.topics, self.paper, self.costly, self.grouping) if each]


@dataclass(frozen=True, kw_only=True)
class Method:
    """A method, for Python, studies, notebooks and the paper.

    `functions` become names of the package, and `results` has each class that they return. A `section` is the method's
    name in a study, and its notebook is notebooks/NN_SECTION.ipynb. Its `keys` also say what other sections supply.
    """

    functions: Sequence[str]
    results: Mapping[str, Presenters]
    section: str = ""
    keys: str = ""
    passed_by_name: str = ""  # its own keys, apart by spaces, that its notebook's cells pass outside `**options`
    is_public: bool = False  # whether its main table is of estimates or an index, and so has nothing to hide
    # An index of "cpue" or of a "survey" is set beside the others, and feeds the "depletion", which heads a report.
    # One that is "combined" from those can feed it too. So can a "nominal" one, which gives way to an index of "cpue"
    # from the same files.
    gives: Literal["", "cpue", "nominal", "survey", "combined", "depletion"] = ""
    index_name: str = "the index"  # in the sentences of a section that it feeds
    covariance: str = "covariance.csv"  # the table that goes with the limits of its index
    in_paper: bool = True
    # The names, apart by spaces, by which an author's text asks for its numbers, figures and tables.
    values: str = ""
    figures: str = ""
    tables: str = ""
    headings: Mapping[str, str] = field(default_factory=dict)  # of its own columns, as in core/headings.py
    works: Mapping[str, tuple[str, int, str, str]] = field(default_factory=dict)  # as in report/references.py
