"""Does a term contain the catch? It then explains the catch by itself, and takes the stock's trend from the years."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from cpue_helpers.core.checks import Check
from cpue_helpers.data.auditing import containing

from ..inputs.cleaning import Cleaned
from ..terms import Term, adding, variables


def _columns_with_catch(terms: Sequence[Term], cleaned: Cleaned) -> list[str]:
    """The variables of the terms that contain the catch. Tactics and columns with roles are not examined."""
    records, used = cleaned.records, cleaned.used
    names = [name for name in variables(terms) if name not in records.origin.made and not records.roles.role_of(name)]
    return containing.containing(cleaned.context, names, used["catch"], used["effort"]) if names else []


def terms_with_catch(terms: Sequence[Term], cleaned: Cleaned) -> list[Term]:
    names = set(_columns_with_catch(terms, cleaned))
    return [term for term in terms if names & set(term.variables)]


def review(terms: Sequence[Term], cleaned: Cleaned) -> Iterator[Check]:
    for name in _columns_with_catch(terms, cleaned):
        if name in (cleaned.candidates or ()):
            continue
        own = [term for term in terms if name in term.variables]
        remedy = f"Remove `{own[0]}`. If {name} is known before the catch is, name it under `candidates`."
        fix = adding(instead=own, assumes=f"This assumes that {name} depends on the catch.")
        yield (
            Check(f"{name} contains the catch", "No term is computed from the catch.", remedy)
            .fixed_by(replace(fix, label=f"leaving {name} out", withheld="Only you can tell what the column is."))
            .flagged(
                f"The values of {name} show that it contains the catch or is computed from it. A term for it explains "
                "the catch by itself, and so hides changes in the stock."
            )
        )
