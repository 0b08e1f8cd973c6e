"""From the bytes of a text file, compressed or not, to its text."""

import bz2
import codecs
import gzip
import hashlib
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from cpue_helpers.core import limits
from cpue_helpers.core.errors import InputError, listing

from .sheet import parsing

# zipfile raises RuntimeError for a password, and for a kind of compression that it lacks.
UNPACKING_ERRORS = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, lzma.LZMAError, zlib.error)
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_STRAY = re.compile("[\udc80-\udcff]")  # how a byte that is not UTF-8 is escaped
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gb18030", "cp949", "big5"]
_CODE_PAGES += ["cp1255", "cp1256", "cp874", "mac_roman", "cp850"]
# The files that come with data in an archive, and are not data themselves.
_PAPERS = re.compile(
    r".*(read.?me|disclaimer|lisez.?moi|liesmich).*|(licen[cs]e|copying|citation|notice|terms|metadata|changelog)(\.txt)?"
    r"|.*\.(pdf|docx?|odt|rtf|md|html?|xml|png|jpe?g)",
    re.IGNORECASE,
)
_LITTER = re.compile(r"__MACOSX/.*|(.*/)?(\.[^/]*|Thumbs\.db|desktop\.ini|)")


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot:
    """A file's bytes at one opening. What is parsed and what is hashed are then the same, whatever happens to it."""

    path: Path
    content: bytes

    @classmethod
    def of(cls, path: Path) -> "Snapshot":
        return cls(path, path.read_bytes())

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()


def _only_member(packed: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(packed)
    names = [name for name in archive.namelist() if not _LITTER.fullmatch(name)]
    names = [name for name in names if not _PAPERS.fullmatch(PurePosixPath(name).name)] or names
    if len(names) != 1:
        raise InputError(f"The archive holds {len(names)} files ({listing(names)}). Unpack it, and name one.")
    return archive.open(names[0])


_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"PK\x03\x04": _only_member,
}


def is_workbook(content: bytes) -> bool:
    """Whether the bytes are an Excel or OpenDocument workbook, whatever the file's name."""
    if content.startswith(b"PK\x03\x04") and zipfile.is_zipfile(io.BytesIO(content)):
        members = zipfile.ZipFile(io.BytesIO(content)).infolist()
        _check_size(sum(member.file_size for member in members))
        return any(member.filename.startswith("xl/") or member.filename == "content.xml" for member in members)
    return content.startswith(b"\xd0\xcf\x11\xe0")


def _check_size(size: int) -> None:
    limits.at_most(size, limits.FILE_BYTES, "bytes", "Keep only the columns and years that the analysis needs.")


def _unpacked(content: bytes) -> bytes:
    for magic, unpack in _UNPACKERS.items():
        if content.startswith(magic) and not is_workbook(content):
            stream, pieces = unpack(io.BytesIO(content)), []
            while piece := stream.read(2**24):
                pieces.append(piece)
                _check_size(2**24 * (len(pieces) - 1) + len(piece))
            return b"".join(pieces)
    return content


def load(path: Path) -> bytes:
    """A file's content, unpacked if it is compressed."""
    return unpacked(opened(path).content)


def opened(path: Path) -> Snapshot:
    try:
        _check_size(path.stat().st_size)
        return Snapshot.of(path)
    except OSError as error:
        raise InputError(
            f"It cannot be opened ({error.strerror}). Close it in other programs, and check its permissions."
        ) from None


def unpacked(content: bytes) -> bytes:
    with parsing("Python's unpacker", *UNPACKING_ERRORS):
        return _unpacked(_unpacked(content))  # twice, as a zip may hold R data, which is compressed itself


def decode(content: bytes, encoding: str | None, expected: Sequence[str] = ()) -> tuple[str, list[str]]:
    """Text with plain line ends, and a warning if its code page was inferred. `expected` words help to infer it."""
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if not encoding and content[:2000].count(0) > len(content[:2000]) / 5:
        encoding = "utf-16-le" if content[1:2000:2].count(0) > content[:2000:2].count(0) else "utf-16-be"
    warnings = []
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding:
            raise InputError(f"It is not valid {encoding} text. Set `read: {{encoding: ...}}`, or resave it.") from None
        text, page = _legacy(content.removeprefix(codecs.BOM_UTF8), expected)
        warnings = [f"It is not UTF-8, and was read as {page}. If names look wrong, set `read: {{encoding: ...}}`."]
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(
            "It holds NUL bytes, so it is damaged or not in a known format. "
            "Save it as CSV, Excel, Parquet, .rda or .rds."
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, warnings


def _decoded(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeError:
        return None


def _legacy(content: bytes, expected: Sequence[str]) -> tuple[str, str]:
    """Files pasted together from several exports mix UTF-8 with Western bytes, and one vessel must stay one vessel."""
    escaped = content.decode("utf-8", "surrogateescape")
    if len(_STRAY.findall(escaped)) > len(re.findall("[^\0-\x7f\udc80-\udcff]", escaped)):
        invalid = b"".join(line for line in content.splitlines(keepends=True) if _decoded(line, "utf-8") is None)
        if (page := _code_page(invalid, [word.casefold() for word in expected if not word.isascii()])) != "cp1252":
            return content.decode(page, "replace"), page
    return _STRAY.sub(
        lambda stray: _decoded(byte := bytes([ord(stray[0]) & 255]), "cp1252") or byte.decode("latin-1"), escaped
    ), "cp1252"


def _code_page(content: bytes, expected: Sequence[str]) -> str:
    from charset_normalizer import from_bytes

    possible = {page: text[:100_000] for page in _CODE_PAGES if (text := _decoded(content, page))}
    for page, text in possible.items():
        if any(word in text.casefold() for word in expected):
            return page
    # Western names have an accent here and there; other scripts read as cp1252 are whole runs of accents.
    western = [letter.isascii() for letter in possible.get("cp1252", "")]
    if western and sum(not a and not b for a, b in zip(western, western[1:])) < 0.3 * western.count(False):
        return "cp1252"
    best = from_bytes(content[:100_000].rpartition(b"\n")[0] or content, cp_isolation=list(possible)).best()
    return best.encoding if best and best.encoding in possible else next(iter(possible), "latin-1")
