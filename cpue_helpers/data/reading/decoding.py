"""From the bytes of a text file, compressed or not, to its text."""

import bz2
import codecs
import gzip
import hashlib
import io
import json
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, Any

from cpue_helpers.core import limits
from cpue_helpers.core.errors import InputError, listing

from .sheet import parsing

# zipfile raises RuntimeError for a password, and for a kind of compression that it lacks.
UNPACKING_ERRORS = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, lzma.LZMAError, zlib.error)
# Those of Windows, then Excel's "CSV (Macintosh)" and "CSV (MS-DOS)". Western Europe's comes first, to win a tie.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gb18030", "cp949", "cp950"]
_CODE_PAGES += ["cp1255", "cp1256", "cp874", "mac_roman", "cp850"]
_SAMPLE_LINES = 1000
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
    unicode = json.detect_encoding(content)  # UTF-8, unless a byte-order mark or NUL bytes show UTF-16 or UTF-32
    if unicode.endswith(("-le", "-be")) and content[:2000].count(0) < len(content[:2000]) / 5:
        unicode = "utf-8"  # It has no mark, and too few NUL bytes to be text of that kind.
    warnings = []
    try:
        text = content.decode(encoding or unicode)
    except UnicodeError:
        if encoding or not unicode.startswith("utf-8"):
            raise InputError(
                f"It is not valid {encoding or unicode} text. Set `read: {{encoding: ...}}`, or resave it."
            ) from None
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


def _legacy(content: bytes, expected: Sequence[str]) -> tuple[str, str]:
    """Text that is not all UTF-8, and its code page.

    Files pasted together from several exports mix UTF-8 with Western bytes, and one vessel must stay one vessel.
    """
    valid = content.decode("utf-8", "ignore")
    n_stray, n_valid = len(content) - len(valid.encode()), len(valid) - len(valid.encode("ascii", "ignore"))
    page = _code_page(content, expected) if n_stray > n_valid else "cp1252"
    if page != "cp1252" or not n_valid:
        return content.decode(page, "replace"), page
    text = content.decode("utf-8", "surrogateescape")
    for byte in range(128, 256):
        if byte in content:
            text = text.replace(chr(0xDC00 + byte), bytes([byte]).decode(page, "replace"))
    return text, page


def _code_page(content: bytes, expected: Sequence[str]) -> str:
    """The code page that spells the most `expected` words; or else cp1252 if it is plausible; or else the likeliest.

    A few names are too little text to tell the Latin code pages apart, and a misread label escapes a `where`.
    """
    from charset_normalizer import from_bytes

    lines = (line for piece in io.BytesIO(content) if not piece.isascii() for line in piece.splitlines())
    not_utf_8 = (line for line in lines if line.decode("utf-8", "ignore").encode() != line)
    sample = b"\n".join(islice(not_utf_8, _SAMPLE_LINES))
    words = [word.casefold() for word in expected if not word.isascii()]
    texts = {page: sample.decode(page, "replace").casefold() for page in _CODE_PAGES}
    spelt = {page: sum(word in text for word in words) for page, text in texts.items()}
    if any(spelt.values()):
        return max(spelt, key=spelt.__getitem__)
    plausible = [page for match in from_bytes(sample, cp_isolation=_CODE_PAGES) for page in match.could_be_from_charset]
    return "cp1252" if "cp1252" in plausible or not plausible else plausible[0]
