"""Model terms such as `factor(month)` and `s(x, y)`. They are parsed, never evaluated."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from .. import limits
from ..errors import InputError, suggest

_FUNCTIONS = ("log", "factor", "s", "cyclic", "re")
_ROLES = ("year", "month", "catch", "effort", "vessel")
_NAME = re.compile(r"[^(),:=*+^|~]+")
_FORMS = "Terms are x, log(x), factor(x), s(x), cyclic(x), s(x, y), re(x), year:x and re(year:x)."


@dataclass(frozen=True)
class Term:
    """A function ('' for none) of one or two variables, perhaps crossed with year."""

    function: str
    variables: tuple[str, ...]
    by_year: bool = False
    k: int | None = field(default=None, compare=False)
    period: float | None = field(default=None, compare=False)

    def __str__(self) -> str:
        inner = "year:" * self.by_year + ", ".join(self.variables)
        inner += "".join(f", {name}={value:g}" for name in ("k", "period") if (value := getattr(self, name)))
        return f"{self.function}({inner})" if self.function else inner

    @property
    def kind(self) -> str:
        """What the term needs its variables to be: 'label', 'number', or 'auto' for either."""
        if self.by_year or self.function in ("factor", "re"):
            return "label"
        return "number" if self.function else "auto"

    @property
    def is_interaction(self) -> bool:
        """Whether this is the fixed year:x, which takes the place of year."""
        return self.by_year and not self.function


YEAR = Term("", ("year",))
LOG_EFFORT = Term("log", ("effort",))


def parse(texts: Iterable[str] | str) -> list[Term]:
    """The terms beside year, in order. Pieces that YAML split at a comma are joined again."""
    joined = texts if isinstance(texts, str) else ",".join(texts)
    pieces = [piece.strip() for piece in re.split(r"[,+](?![^(]*\))", joined) if piece.strip()]
    limits.at_most(len(pieces), limits.TERMS, "terms", "Keep those that have influence.")
    terms = list(dict.fromkeys(term for piece in pieces if (term := _term(piece)) != YEAR))
    if sum(term.is_interaction for term in terms) > 1:
        raise InputError("Only one term may be year:x. Join the variables into one column, or use re(year:x).")
    return terms


def _variable(name: str, text: str) -> str:
    if not _NAME.fullmatch(name := name.strip()):
        raise InputError(f"{text!r} is not a term. {_FORMS} Give an awkward header a short name under `columns`.")
    return name.casefold() if name.casefold() in _ROLES else name


def _term(text: str) -> Term:
    text = re.sub(r"factor\(([^()]*)\)(?=\s*:)|(?<=:)\s*factor\(([^()]*)\)", r"\1\2", text)
    call = re.fullmatch(r"([\w.]+)\s*\((.*)\)", text)
    function, inner = call.groups() if call else ("", text)
    if function and function not in _FUNCTIONS:
        raise InputError(f"{text!r} uses the unknown function {function!r}. {suggest(function, _FUNCTIONS)}")
    options = {}
    while function in ("s", "cyclic") and (last := re.search(r",\s*(k|period)\s*=\s*(\d{1,6}(\.\d+)?)\s*$", inner)):
        options[last[1]], inner = float(last[2]), inner[: last.start()]
    variables = [_variable(name, text) for name in re.split("[,:]", inner)]
    by_year = ":" in inner
    if by_year:
        if function not in ("", "re") or len(variables) != 2 or variables.count("year") != 1:
            raise InputError(f"{text!r} is not a term: only year can be crossed with a variable. {_FORMS}")
        variables.remove("year")
    if variables == ["year"] and function in ("", "factor"):
        return YEAR
    if "year" in variables or "catch" in variables:
        raise InputError(f"{text!r} cannot be a term: catch is the response, and year is always a factor. Remove it.")
    if len(variables) > (2 if function == "s" else 1) or len(set(variables)) < len(variables):
        raise InputError(f"{text!r} has too many variables. {_FORMS}")
    if not 4 <= options.get("k", 4) <= 200 or ("period" in options and (function == "s" or not options["period"])):
        raise InputError(f"In {text!r}, k must lie between 4 and 200, and only cyclic(x) has a period, above zero.")
    return Term(
        function, tuple(variables), by_year, int(options["k"]) if "k" in options else None, options.get("period")
    )


def variables(terms: Iterable[Term]) -> dict[str, str]:
    """Each variable's kind. One that any term needs as a number is a number."""
    pairs = [(name, term.kind) for term in terms for name in term.variables]
    return {name: next(kind for kind in ("number", "label", "auto") if (name, kind) in pairs) for name, _ in pairs}
