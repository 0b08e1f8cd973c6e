"""The author's bibliography, and the one list of references that pandoc's citeproc makes of it and of ours."""

import json
import re
import unicodedata
from collections.abc import Sequence
from difflib import SequenceMatcher
from pathlib import Path

from cpue_helpers.core.errors import InputError
from cpue_helpers.data.reading import decoding
from cpue_helpers.data.reading.decoding import Snapshot

from . import pandoc, references
from .pandoc import NO_ATTRIBUTES, Node, node

Work = dict[str, Node]  # the fields of CSL, as pandoc's metadata
Works = dict[str, Work | None]  # by the author's keys. None stands for our own work of that key.
_STYLE = Path(__file__).parent / "templates" / "references.csl"
_COMMANDS = {"i": "emph", "em": "emph", "sub": "textsubscript", "sup": "textsuperscript", "scp": "textsc"}
_TAGGED = re.compile(rf"<({'|'.join(_COMMANDS)})>(.*?)</\1>", re.DOTALL)
# Zotero exports its field Extra as the note, and fills that with such lines from a publisher's page.
_CATALOGUE = re.compile(
    r"(?:Publisher|\\?_eprint|Number|Place|IS[BS]N|PMC?ID|arXiv|Accepted|Google-Books-ID|Citation Key|tex\.\w+"
    r"|(?:Publication|Series|Book) Title|Conference Name|ADS Bibcode|OCLC): [^\n}]*(?:\n|(?=\}))"
)
_NOTE = re.compile(r"(?i)\bnote\s*=\s*\{(?:[^{}]|\{[^{}]*\})*\}")
_SAME_TITLE = 0.95  # the share of letters in common, which allows for -ise and -ize


def is_on_the_web(address: str) -> bool:
    return bool(re.match(r"(?i)https?://|mailto:", address))


def read(file: Snapshot) -> Works:
    text, form = (
        decoding.decode(file.content, None)[0],
        "csljson" if file.path.suffix.lower() == ".json" else "biblatex",
    )
    try:
        meta = pandoc.parsed(_as_typed(text) if form == "biblatex" else text, form)["meta"]
    except pandoc.Unavailable as error:
        raise InputError(f"{file.path.name} was not read, as {error}") from None
    works = [each["c"] for each in meta.get("references", {}).get("c", [])]
    return {pandoc.plain(work["id"]): _tidied(work) for work in works}


def _as_typed(bibtex: str) -> str:
    """BibTeX from which pandoc takes the titles whole.

    It lowers the capitals of any title that it takes for English, and ends one at a bare percent sign.
    """
    bibtex = re.sub(r"(?i)\b(?:langid|hyphenation)(?=\s*=)", "ignored", bibtex)
    bibtex = re.sub(r"(?i)(@(?!string|comment|preamble)\w+\s*[{(]\s*[^\s,{}]+\s*,)", r"\1 langid = {und},", bibtex)
    bibtex = re.sub(r'(?<=\d)( ?)%(?![\dA-F]{2})(?=.*[}"])', r"\1\\%", bibtex)
    bibtex = bibtex.replace(r"{\textless}", "<").replace(r"{\textgreater}", ">")
    bibtex = _TAGGED.sub(lambda tag: rf"\{_COMMANDS[tag[1]]}{{{tag[2]}}}", bibtex)
    return _NOTE.sub(lambda note: _CATALOGUE.sub("", note[0]), bibtex)


def _string(text: str) -> Node:
    return node("MetaString", text)


def _tidied(work: Work) -> Work:
    work = pandoc.mapped({name: value for name, value in work.items() if name != "language"}, _with_scripts)
    for people in (work[role] for role in ("author", "editor") if role in work):
        people["c"] = [node("MetaMap", _person(each["c"])) for each in people["c"]]
    issued = pandoc.plain(work.pop("issued", []))
    if year := re.match(r"\d{4}", issued):  # without any letter that it had in another paper
        work["issued"] = _string(year[0])
    elif issued:
        work["status"] = _string(issued.strip("()"))
    if "edition" in work:  # The style adds the word.
        work["edition"] = _string(re.sub(r"(?i) ed(n|ition)?\.?$", "", pandoc.plain(work["edition"])))
    if "DOI" in work or "doi" in work:
        doi = pandoc.plain(work.pop("DOI", None) or work["doi"]).replace("\\_", "_")
        work["doi"] = _string(re.sub(r"(?i)^(https?://(dx\.)?doi\.org/|doi: ?)", "", doi))
    return work


def _with_scripts(each: Node) -> list[Node]:
    """The 2 of CO$_2$ as a subscript, and not as an equation."""
    tex = re.sub(r"\\(?:text|textrm|mathrm)\{([^{}]*)\}", r"\1", each["c"][1]) if each["t"] == "Math" else ""
    if not (script := re.fullmatch(r"(?:\{\})?([_^])(?:(\w)|\{([\w+-]+)\})", tex)):
        return [each]
    return [node("Subscript" if script[1] == "_" else "Superscript", pandoc.words(script[2] or script[3]))]


def _person(name: Work) -> Work:
    """With "de la" kept in the surname; and with Google Scholar's "Petrere Jr" and "Myers, RA" taken apart."""
    parts = {key: pandoc.plain(value) for key, value in name.items() if pandoc.plain(value)}
    if particles := [parts.pop(key) for key in ("dropping-particle", "non-dropping-particle") if key in parts]:
        parts["non-dropping-particle"] = " ".join(particles)
    if junior := re.fullmatch(r"(.+) ([JS]r)\.?", parts.get("family", "")):
        parts |= {"family": junior[1], "suffix": f"{junior[2]}."}
    if "given" in parts and not (parts.get("family", "") + parts["given"]).isupper():
        parts["given"] = re.sub(r"\b[A-Z]{2,4}\b", lambda initials: " ".join(initials[0]), parts["given"])
    return {key: _string(value) for key, value in parts.items()}


def _ours(key: str) -> Work:
    """One of our works. The style prints `references` in place of the authors, so that it reads as in any paper."""
    _, year, authors, rest = references.WORKS[key]
    names = re.findall(r"(?:^|, | and )([^,]+?)(?: Jr\.)?, ((?:[A-Z]\.[ -]?)*[A-Z]\.)", authors)
    people = [node("MetaMap", {"family": _string(family), "given": _string(given)}) for family, given in names]
    fields = {"issued": str(year), "references": authors, "title": rest}
    return {name: _string(value) for name, value in fields.items()} | {"author": node("MetaList", people)}


def _letters(text: str) -> str:
    return re.sub(r"[^a-z\d]", "", unicodedata.normalize("NFKD", text).casefold())


def _is_same(key: str, work: Work) -> bool:
    """Whether one of ours is an author's work too. That may have the year in which it came out online."""
    _, year, authors, rest = references.WORKS[key]
    first = [each["c"].get("family", []) for each in work.get("author", {}).get("c", [])][:1]
    titles = _letters(re.split(r"[.?] ", rest)[0]), _letters(pandoc.plain(work.get("title", [])))
    return (
        abs(int(pandoc.plain(work.get("issued", [])) or year) - year) <= 1
        and _letters(authors).startswith(_letters(pandoc.plain(first)))
        and SequenceMatcher(None, *titles).ratio() >= _SAME_TITLE
    )


def _cite(key: str, bracketed: bool) -> list[Node]:
    citation = {"citationId": key, "citationMode": node("NormalCitation" if bracketed else "AuthorInText")}
    blank = {"citationPrefix": [], "citationSuffix": [], "citationNoteNum": 0, "citationHash": 0}
    return [node("Plain", [node("Cite", [[citation | blank], []])])]


def _unwrapped(each: Node) -> list[Node]:
    is_wrapper = each["t"] in ("Cite", "Span") or (each["t"] == "Link" and not is_on_the_web(each["c"][2][0]))
    return each["c"][1] if is_wrapper else [each]


def cited(
    trees: Sequence[list[Node]], ours: Sequence[tuple[str, bool]], works: Works
) -> tuple[list[list[Node]], list[str], list[list[Node]]]:
    """The author's `trees` with their citations written; the text of `ours`; and the entries, in order.

    Each of ours is a key, and whether it is bracketed. They are written together, so that 2011a is one work throughout.
    A work that both cite is listed once, from the author's entry.
    """
    theirs = {f"own {key}": work for key, work in works.items() if work}
    keys = {key for key, _ in ours} | {key for key, work in works.items() if not work}
    ids = {key: next((own for own, work in theirs.items() if _is_same(key, work)), key) for key in sorted(keys)}
    listed = theirs | {key: _ours(key) for key in ids if ids[key] == key}

    def with_ids(each: Node) -> list[Node]:
        for citation in each["c"][0] if each["t"] == "Cite" else ():
            key = citation["citationId"]
            citation["citationId"] = f"own {key}" if works[key] else ids[key]
        return [each]

    pieces = [*pandoc.mapped(list(trees), with_ids), *(_cite(ids[key], bracketed) for key, bracketed in ours)]
    meta = {"references": node("MetaList", [node("MetaMap", w | {"id": _string(key)}) for key, w in listed.items()])}
    blocks = [node("Div", [NO_ATTRIBUTES, piece]) for piece in pieces]
    output = json.loads(pandoc.written(blocks, "--to=json", "--citeproc", f"--csl={_STYLE}", meta=meta))
    *written, entries = (each["c"][1] for each in output["blocks"])
    written = pandoc.mapped(written, lambda each: each["c"][1] if each["t"] in ("Cite", "Span") else [each])
    lines = [[node("Plain", pandoc.mapped(entry["c"][1][0]["c"], _unwrapped))] for entry in entries]
    return written[: len(trees)], list(map(pandoc.plain, written[len(trees) :])), lines
