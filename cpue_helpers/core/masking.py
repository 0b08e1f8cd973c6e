"""Finding hidden labels in text, in any of their spellings, and masking them.

Spellings are the same if they differ only in case, accents, spaces or punctuation. A label that is short, a number, or
a word of our own sentences cannot be told from ordinary text, and masking it there would give it away. Such labels are
replaced where they enter: by `Disclosure.names` in tables, and by `Mask.given_names` in the names of runs and series.
"""

import html
import re
import unicodedata
from bisect import bisect_left
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from .resources import NOTEBOOKS

HIDDEN = "[hidden]"
_SHORTEST = 3  # characters in a label that can be told from ordinary text
_DISTINCT = 5  # letters in one that is found inside a longer word too, and digits in a number that is taken for a label
_WIDEST_GAP = 3  # spaces and marks between two words of a label
_PIECE = re.compile(r"\d+|[^\W\d_][\u0300-\u036f]*(?:(?!(?<=[a-z])[A-Z])[^\W\d_][\u0300-\u036f]*)*")
_PREFIX = re.compile(r"(?i)^\s*(?:f[/.]?v|m[/.]?f?[/.]?[vs])\b[\s.]+(?=\w)")  # as in F/V Sea Star
_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "œ": "oe", "ð": "d", "đ": "d", "þ": "th", "ł": "l", "ı": "i"})
_COMMENTS = re.compile(r'(?ms)^ *""".*?"""|  # [^\n]*|^# [^\n]*')
_MARKUP = re.compile(r"(<style.*?</style>|<svg.*?</svg>|<[^>]*>)", re.DOTALL)


@lru_cache(maxsize=200_000)
def _folded(piece: str) -> str:
    letters = unicodedata.normalize("NFKD", piece).casefold().translate(_LETTERS)
    return "".join(letter for letter in letters if letter.isalnum())


def spelling(label: str) -> str:
    """What all the spellings of a label share: 'seastar', for Sea Star, SEA-STAR and F/V Séa Star."""
    return _folded(_PREFIX.sub("", label))


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", text.casefold())


@cache
def _our_words() -> str:
    """All that the suite can write by itself, with a space between words. It is read only if a label is found."""
    package = Path(__file__).parent.parent
    files = [file for part in ("core", "data", "methods", "report") for file in (package / part).rglob("*.*")]
    files = [file for file in files if file.suffix in (".py", ".html")] + list(NOTEBOOKS.glob("*.ipynb"))
    texts = (_COMMENTS.sub(" ", file.read_text(encoding="utf-8").replace("\\n", " ")) for file in sorted(files))
    return f" {' '.join(word for text in texts for word in _words(text))} "


@lru_cache(maxsize=10_000)
def is_ordinary(text: str) -> bool:
    """Whether some words, in this order, are among those of the suite's own sentences, columns and keys."""
    return f" {' '.join(_words(text))} " in _our_words()


def _apart(masked: Mapping[str, str]) -> list[str]:
    """The masked forms of some names, with a number after any that has become like an earlier one."""
    met, found = Counter[str](), []
    for new in masked.values():
        met[new] += 1
        found.append(f"{new} ({met[new]})" if met[new] > 1 else new)
    return found


def _is_ours(file: str) -> bool:
    return file.islower() and is_ordinary(file)


class Mask:
    """The hidden labels of some tables, by column.

    Those of the `scanned` columns are masked in all text. The others are of columns that no analysis used, and are
    looked for only in names, errors and a user's own outputs. `shown` labels are published anyway, as those of another
    column. `names` are those of files that hold a label, and are masked whole.
    """

    def __init__(self) -> None:
        self.labels: dict[str, list[str]] = {}
        self.scanned, self.shown, self.names = set[str](), set[str](), set[str]()
        self._known: dict[str, dict[str, str]] = {}  # by spelling and column, the label
        self._spellings: list[str] = []

    def add(self, labels: Mapping[str, Iterable[str]], **more: Iterable[str]) -> "Mask":
        """Take in what `told` gives, or a part of it."""
        for column, own in labels.items():
            self.labels[column] = list(dict.fromkeys([*self.labels.get(column, ()), *own]))
            for label in own:
                self._known.setdefault(spelling(label), {}).setdefault(column, label)
        self._spellings = sorted(filter(None, self._known))
        for name, values in more.items():
            getattr(self, name).update(values)
        return self

    @property
    def told(self) -> dict[str, Any]:
        """As plain values, for another process."""
        return {"labels": self.labels} | {name: sorted(getattr(self, name)) for name in ("scanned", "shown", "names")}

    def __bool__(self) -> bool:
        return bool(self._spellings or self.names)

    def _is_scanned(self, spelt: str) -> bool:
        return not self.scanned.isdisjoint(self._known[spelt])

    def _starts(self, spelt: str) -> str:
        """The first known spelling that starts so, or nothing."""
        at = bisect_left(self._spellings, spelt)
        return self._spellings[at] if at < len(self._spellings) and self._spellings[at].startswith(spelt) else ""

    def _candidates(self, text: str) -> Iterator[tuple[int, int, str]]:
        """The start, end and spelling of each run of words that spells a label, the longest first at each start."""
        pieces = [(found.start(), found.end(), _folded(found[0])) for found in _PIECE.finditer(text)]
        openings = {piece for piece in {piece for _, _, piece in pieces} if piece and self._starts(piece)}
        for i in (i for i, (_, _, piece) in enumerate(pieces) if piece in openings):
            spelt, last, found = "", pieces[i][0], []
            for start, end, piece in pieces[i : i + 20]:
                spelt += piece
                if start - last > _WIDEST_GAP or not (whole := self._starts(spelt)):
                    break
                is_cut = text[end : end + 1] == "…" and len(spelt) >= _DISTINCT  # as a figure shortens a long label
                found += [(pieces[i][0], end, whole)] if whole == spelt or is_cut else []
                last = end
            yield from reversed(found)

    def _is_plain(self, text: str, start: int, end: int, spelt: str) -> bool:
        """Whether a label can be told from the ordinary text that may spell the same."""
        found = text[start:end]
        if spelt in self.shown or len(spelt) < _SHORTEST:
            return False
        if not any(letter.isalpha() for letter in spelt):
            return found == spelt and len(spelt) >= _DISTINCT
        if re.fullmatch(r"\d+e[-+]?\d+", found) or is_ordinary(found):
            return False
        is_respaced = all(len(found.split()) > len(label.split()) for label in self._known[spelt].values())
        is_common = all(word.isdigit() or is_ordinary(word) for word in _words(found))
        return not (is_respaced and is_common)

    def _found(self, text: str, however_short: bool = False) -> Iterator[tuple[int, int, str]]:
        done = 0
        for start, end, spelt in self._candidates(text) if self._spellings else ():
            before, after = text[max(start - 2, 0) : start], text[end : end + 2]
            is_inside = before[-1:].isalnum() or after[:1].isalnum()
            cuts_number = (text[start].isdigit() and re.fullmatch(r"\d[.,]", before)) or (
                text[end - 1].isdigit() and re.fullmatch(r"[.,]\d", after)
            )
            if start < done or cuts_number:
                continue
            if is_inside and sum(map(str.isalpha, spelt)) < _DISTINCT and not (however_short and spelt.isdigit()):
                continue
            if (however_short and self._is_scanned(spelt)) or self._is_plain(text, start, end, spelt):
                done = end
                yield start, end, spelt

    def _replaced(self, text: str, found: Iterable[tuple[int, int, str]]) -> str:
        pieces, done = [], 0
        for start, end, _ in found:
            pieces += [text[done:start], HIDDEN]
            done = end
        return "".join([*pieces, text[done:]])

    def text(self, text: str) -> str:
        """Without the labels that can be told from ordinary text. No number in it is altered."""
        for name in sorted((name for name in self.names if name in text), key=lambda name: (-len(name), name)):
            text = re.sub(rf"(?<![\w.]){re.escape(name)}(?!\w)", HIDDEN, text)
        found = [each for each in self._found(text) if self._is_scanned(each[2]) and not each[2].isdigit()]
        return self._replaced(text, found)

    def given_names(self, names: Iterable[str], however_short: Container[str]) -> list[str]:
        """The names of runs or series, masked and still all different. Those `however_short` lose any label."""
        return _apart({name: self._replaced(name, self._found(name, name in however_short)) for name in names})

    def hide_files(self, names: Iterable[str]) -> None:
        """If one of a table's files is named after a label, so may the others be, after labels that are not known."""
        names = list(names)
        if any(next(self._found(str(Path(name).with_suffix("")), True), None) for name in names if Path(name).name):
            self.names.update(name for name in names if name != name.swapcase() and not _is_ours(name))

    def columns_in(self, text: str, however_short: bool = False) -> list[str]:
        """The columns of which some text holds a label."""
        found = self._found(text, however_short)
        return list(dict.fromkeys(column for _, _, spelt in found for column in self._known[spelt]))

    def columns_in_error(self, text: str) -> list[str]:
        """The columns of which an error message holds a label. A short one counts if its column is named too."""
        named = [name for name in self.columns_in(text, True) if name.casefold() in text.casefold()]
        return list(dict.fromkeys([*self.columns_in(text), *named]))

    def html(self, page: str) -> str:
        """A page, or a part of one, with its text and its pictures' descriptions masked."""

        def words(escaped: str) -> str:
            plain = html.unescape(escaped)
            return escaped if (masked := self.text(plain)) == plain else html.escape(masked)

        pieces = _MARKUP.split(page)
        masked = {piece: words(piece) for piece in dict.fromkeys(pieces[::2])}
        pieces[::2] = [masked[piece] for piece in pieces[::2]]
        described = r'( (?:alt|title|href)=")(?!data:|#)([^"]*)'
        pieces[1::2] = [re.sub(described, lambda found: found[1] + words(found[2]), tag) for tag in pieces[1::2]]
        return "".join(pieces)

    def distinct(self, names: Iterable[Any]) -> list[Any]:
        """Some keys, masked, and still all different."""
        names = list(names)
        masked = {name: self.text(name) for name in names if isinstance(name, str)}
        apart = dict(zip(masked, _apart(masked)))
        return [apart[name] if isinstance(name, str) else name for name in names]

    def values(self, content: Any, kind: str = "") -> Any:
        """Nested lists and mappings with all their text masked. A key gives the `kind` of its value."""
        if kind.startswith("image/") or kind in ("id", "t", "tex", "math"):
            return content
        if isinstance(content, str):
            return self.html(content) if kind.endswith("html") else self.text(content)
        if isinstance(content, list):
            return [self.values(each, kind) for each in content]
        if isinstance(content, dict):
            return {new: self.values(content[old], str(old)) for old, new in zip(content, self.distinct(content))}
        return content
