"""Model terms such as `factor(month)`, `s(x, y)` and `field(x, y)`. They are parsed, never evaluated."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from cpue_helpers.core import limits
from cpue_helpers.core.errors import InputError, suggest
from cpue_helpers.core.fixes import Fix

_FUNCTIONS = ("log", "factor", "s", "cyclic", "re", "field")
_OPTIONS = {"s": ("k", "by"), "cyclic": ("k", "period", "by"), "field": ("time", "anisotropy", "ranges")}
TIMES = ("iid", "ar1", "rw", "none")
_RANGES = ("shared", "separate")
_ROLES = ("year", "month", "catch", "effort", "vessel")
_NAME = re.compile(r"[^(),:=*+^|~]+")
# A header in R's backquotes; or the last word of one with its brackets, as in "Depth (m)", unless that is a function.
_HEADER = re.compile(rf"`[^`]+`|(?<![^\s(),:=+])(?!(?:{'|'.join(_FUNCTIONS)})\s)[^\s(),:=+]+ +\([^(),]*\)")
_FORMS = (
    "Terms are x, log(x), factor(x), s(x), cyclic(x), s(x, y), s(x, by=z), re(x), x:z, re(x:z) and "
    "field(x, y, time=iid)."
)


@dataclass(frozen=True)
class Term:
    """A function ('' for none) of some variables, perhaps with values of its own in each year.

    A crossing x:z has `wrappers`, the function around each variable. In a term `by_level`, the last variable is a
    label, each of whose levels has a curve of its own.
    """

    function: str
    variables: tuple[str, ...]
    by_year: bool = False
    k: int | None = field(default=None, compare=False)
    period: float | None = field(default=None, compare=False)
    wrappers: tuple[str, ...] = ()
    by_level: bool = False
    time: str = ""  # how a field changes from year to year
    anisotropy: bool = False  # whether a field's range depends on the direction
    separate_ranges: bool = False  # for the spatial field and the spatio-temporal one

    def __str__(self) -> str:
        if self.function in _OPTIONS:
            by = self.variables[-1] if self.by_level else "year" if self.by_year and not self.time else ""
            options = {"by": by, "k": self.k, "period": self.period and f"{self.period:g}", "time": self.time}
            options |= {"anisotropy": self.anisotropy and "true", "ranges": self.separate_ranges and "separate"}
            inner = ", ".join([*self.measured, *(f"{name}={value}" for name, value in options.items() if value)])
        elif self.wrappers and not self.function:
            inner = ":".join(str(operand) for operand in self.operands)
        else:
            inner = ":".join((["year"] if self.by_year else []) + list(self.variables))
        return f"{self.function}({inner})" if self.function else inner

    @property
    def operands(self) -> list["Term"]:
        """The main effects of a crossing."""
        return [Term(wrapper, (name,)) for wrapper, name in zip(self.wrappers, self.variables)]

    @property
    def kinds(self) -> tuple[str, ...]:
        """What the term needs each variable to be: 'label', 'number', or 'auto' for either."""
        if self.wrappers:
            return tuple(operand.kinds[0] for operand in self.operands)
        if self.function in ("factor", "re") or self.is_interaction:
            return ("label",)
        numbers = ("number" if self.function else "auto",) * (len(self.variables) - self.by_level)
        return numbers + ("label",) * self.by_level

    @property
    def measured(self) -> tuple[str, ...]:
        """The variables that are not labels."""
        return tuple(name for name, kind in zip(self.variables, self.kinds) if kind != "label")

    @property
    def is_interaction(self) -> bool:
        """Whether this is the fixed year:x, which takes the place of year."""
        return self.by_year and not self.function

    @property
    def is_field(self) -> bool:
        return self.function == "field"

    @property
    def is_surface(self) -> bool:
        """Whether this is a function of position."""
        return self.function in ("s", "field") and len(self.measured) == 2

    @property
    def is_crossing(self) -> bool:
        """Whether the effect of one variable depends on another, which is not year."""
        return bool(self.wrappers) or self.by_level


YEAR = Term("", ("year",))
LOG_EFFORT = Term("log", ("effort",))


def _split(text: str, separators: str) -> list[str]:
    """The pieces of some text, split at the separators that are outside all brackets."""
    pieces, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character in separators and depth <= 0:
            pieces.append("")
        else:
            pieces[-1] += character
    return [piece.strip() for piece in pieces]


def parse(texts: Iterable[str] | str) -> list[Term]:
    """The terms beside year, in order. Pieces that YAML split at a comma are joined again."""
    text = texts if isinstance(texts, str) else ",".join(texts)
    text = _HEADER.sub(lambda found: spelt(found[0].strip("`")), text)
    pieces = [piece for piece in _split(text, ",+") if piece]
    limits.at_most(len(pieces), limits.TERMS, "terms", "Keep only the terms that have influence.")
    terms = list(dict.fromkeys(term for piece in pieces if (term := _term(piece)) != YEAR))
    if sum(term.is_interaction for term in terms) > 1:
        raise InputError("Only one term may be year:x. Join the variables into one column, or use re(year:x).")
    if sum(term.is_field for term in terms) > 1:
        raise InputError("Only one term may be a field. It holds both the spatial and the spatio-temporal pattern.")
    return terms


def _variable(name: str, text: str) -> str:
    if not _NAME.fullmatch(name := name.strip()):
        raise InputError(
            f"{text!r} is not a term. {_FORMS} If a header has symbols, put it in backquotes, or give it a short name "
            "under `columns`."
        )
    return name.casefold() if name.casefold() in _ROLES else name


def _call(text: str) -> tuple[str, str]:
    """A function and what is inside it, or no function and the whole."""
    call = re.fullmatch(r"([\w.]+)\s*\((.*)\)", text) if len(_split(text, ":")) == 1 else None
    if call and call[1] not in _FUNCTIONS:
        raise InputError(f"{text!r} uses the unknown function {call[1]!r}. {suggest(call[1], _FUNCTIONS)}")
    return (call[1], call[2]) if call else ("", text)


def _term(text: str) -> Term:
    function, inner = _call(text)
    if len(operands := _split(inner, ":")) > 1:
        term = _crossing(function, operands, text)
    elif function in _OPTIONS:
        term = _with_options(function, _split(inner, ","), text)
    else:
        term = Term(function, tuple(_variable(name, text) for name in _split(inner, ",")))
    if term in (YEAR, replace(YEAR, function="factor")):
        return YEAR
    if "year" in term.variables or "catch" in term.variables:
        raise InputError(f"{text!r} cannot be a term: catch is the response, and year is always a factor. Remove it.")
    most = 2 if term.wrappers or function in ("s", "field") else 1
    if len(term.variables) - term.by_level > most or len(set(term.variables)) < len(term.variables):
        raise InputError(f"{text!r} has too many variables. {_FORMS}")
    return term


def _crossing(function: str, operands: list[str], text: str) -> Term:
    calls = [(wrapper, _variable(name, text)) for wrapper, name in map(_call, operands)]
    others = [call for call in calls if call not in (("", "year"), ("factor", "year"))]
    allowed = ("", "factor", "log") if len(others) == 2 and not function else ("", "factor")
    if function not in ("", "re") or len(calls) > 2 or not others or any(call[0] not in allowed for call in others):
        raise InputError(
            f"{text!r} is not a term: cross two variables, as in x:z, log(x):factor(z), year:z or re(x:z). "
            "For a smooth by level, write s(x, by=z)."
        )
    wrappers, names = zip(*others)
    if len(others) == 1:
        return Term(function, names, by_year=True)
    return Term(function, names, wrappers=("factor", "factor") if function else wrappers)


def _with_options(function: str, arguments: list[str], text: str) -> Term:
    names, options = [_variable(each, text) for each in arguments if "=" not in each], {}
    for name, _, value in (each.partition("=") for each in arguments if "=" in each):
        if (name := name.strip()) not in _OPTIONS[function]:
            only = " Only cyclic(x) has a period." if name == "period" else ""
            raise InputError(f"{text!r} has no option {name!r}.{only} {suggest(name, _OPTIONS[function])}")
        options[name] = value.strip(" '\"")
    if not names or (function == "field" and len(names) < 2):
        raise InputError(f"{text!r} has too few variables. {_FORMS}")
    if function == "field":
        return _field(names, options, text)
    k, period = (_number(options.get(name), text) for name in ("k", "period"))
    if (k is not None and not 3 <= k <= 200) or period == 0:
        raise InputError(f"In {text!r}, k must lie between 3 and 200, and a period must be above zero.")
    by = _variable(re.sub(r"^factor\((.*)\)$", r"\1", options["by"]), text) if "by" in options else ""
    by_level = by not in ("", "year")
    return Term(
        function, (*names, *([by] if by_level else [])), by == "year", int(k) if k else None, period, by_level=by_level
    )


def _field(names: list[str], options: dict[str, str], text: str) -> Term:
    chosen = {}
    for name, choices in (("time", (*TIMES, "off")), ("anisotropy", ("false", "true")), ("ranges", _RANGES)):
        chosen[name] = value = options.get(name, choices[0]).casefold()
        if value not in choices:
            raise InputError(f"In {text!r}, {value!r} is not a choice for `{name}`. {suggest(value, choices)}")
    time, separate = chosen["time"].replace("off", "none"), chosen["ranges"] == "separate"
    if separate and time == "none":
        raise InputError(
            f"{text!r} has no spatio-temporal field, so there is only one range. Remove `ranges=separate`."
        )
    anisotropy = chosen["anisotropy"] == "true"
    return Term("field", tuple(names), time != "none", time=time, anisotropy=anisotropy, separate_ranges=separate)


def _number(value: str | None, text: str) -> float | None:
    if value is not None and not re.fullmatch(r"\d{1,6}(\.\d+)?", value):
        raise InputError(f"{text!r} is not a term: k and period must be numbers above zero.")
    return None if value is None else float(value)


def variables(terms: Iterable[Term]) -> dict[str, str]:
    """Each variable's kind. One that any term needs as a number is a number."""
    pairs = [pair for term in terms for pair in zip(term.variables, term.kinds)]
    return {name: next(kind for kind in ("number", "label", "auto") if (name, kind) in pairs) for name, _ in pairs}


def completed(terms: Sequence[Term], labels: Collection[str]) -> list[Term]:
    """The terms with the main effects that their crossings bring, and with those of `labels` written as factors."""
    found = list[Term]()
    for term in terms:
        wrappers = [
            wrapper or ("factor" if name in labels else "") for wrapper, name in zip(term.wrappers, term.variables)
        ]
        term = replace(term, wrappers=tuple(wrappers))
        for main in _main_effects(term):
            alike = ("", "factor", "re") if main.function == "factor" else (main.function, "s", "cyclic")
            if not any(other.variables == main.variables and other.function in alike for other in [*terms, *found]):
                found.append(main)
        found.append(term)
    return list(dict.fromkeys(found))


def _main_effects(term: Term) -> list[Term]:
    """The main effects that an interaction's own coefficients do not span."""
    if term.by_level:
        return [Term("factor", term.variables[-1:])]
    if term.function or not term.measured:
        return []
    return [operand for operand in term.operands if operand.function == "factor" or len(term.measured) == 2]


def spanned(term: Term, labels: Collection[str]) -> Iterator[Term]:
    """The terms that would only repeat part of this one."""
    if term.is_interaction or (term.wrappers and not term.function and not term.measured):
        for name in term.variables:
            plain = ("",) if term.is_interaction or name in labels else ()
            yield from (Term(function, (name,)) for function in ("factor", "re", *plain))
    elif term.wrappers and len(term.measured) == 1:
        yield from (operand for operand in term.operands if operand.measured)


def with_partners(names: Iterable[str], terms: Sequence[Term]) -> list[str]:
    """Some variables, and those that crossings tie to them."""
    found = list(names)
    for _ in terms:
        tied = [term.variables for term in terms if term.is_crossing and set(term.variables) & set(found)]
        found = list(dict.fromkeys([*found, *(name for each in tied for name in each)]))
    return found


def spelt(header: str) -> str:
    """A column's name as a term can hold it. It still fits the header, as punctuation is ignored."""
    return " ".join(" ".join(_NAME.findall(header)).split())


def adding(*terms: str, instead: Iterable[object] = (), assumes: str = "", **keys: object) -> Fix:
    """A fix that gives both parts of a model some terms, perhaps `instead` of others."""
    lists = ("terms", "encounter_terms")
    return Fix(keys, dict.fromkeys(lists, terms), dict.fromkeys(lists, list(map(str, instead))), assumes)
