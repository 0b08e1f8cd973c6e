"""Running pandoc, which reads and fetches nothing but what it is handed; and walking its syntax trees."""

import json
import os
import re
import subprocess
from collections.abc import Callable, Container, Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

Node = dict[str, Any]
NO_ATTRIBUTES: list[Any] = ["", [], []]  # an id, some classes and some pairs
SPACES = ("Space", "SoftBreak", "LineBreak")
INSTALL = "run `pip install pypandoc-binary`, and run the report again."


class Unavailable(Exception):
    """Why pandoc did not run, as the end of a sentence, and what to do."""


def program() -> Path | None:
    found = find_spec("pypandoc")
    programs = sorted(Path(found.origin).parent.glob("files/pandoc*")) if found and found.origin else []
    return next((path for path in programs if path.stem == "pandoc"), None)


def run(*arguments: str, given: bytes = b"") -> bytes:
    if not (path := program()):
        raise Unavailable(f"the Word extra is not installed. To get it, {INSTALL}")
    try:  # A fixed date makes the same paper the same file.
        environment = os.environ | {"SOURCE_DATE_EPOCH": "315532800"}
        command = [str(path), "--sandbox", *arguments]
        return subprocess.run(
            command, input=given, env=environment, capture_output=True, check=True, timeout=300
        ).stdout
    except (OSError, subprocess.SubprocessError) as error:
        detail = (getattr(error, "stderr", None) or b"").decode(errors="replace").strip()[-300:] or type(error).__name__
        raise Unavailable(f"pandoc failed ({' '.join(detail.split())}).") from None


def parsed(text: str, form: str) -> Node:
    return json.loads(run(f"--from={form}", "--to=json", given=text.encode()))


@cache
def _version() -> list[int]:
    return parsed("", "commonmark")["pandoc-api-version"]


def written(blocks: list[Node], *options: str, meta: Node | None = None) -> bytes:
    tree = {"pandoc-api-version": _version(), "meta": meta or {}, "blocks": blocks}
    return run("--from=json", *options, given=json.dumps(tree).encode())


def node(kind: str, content: Any = None) -> Node:
    return {"t": kind} if content is None else {"t": kind, "c": content}


def relisted(tree: Any, change: Callable[[list[Node]], list[Node]]) -> Any:
    """A copy in which each list of nodes has been changed, the innermost first."""
    if isinstance(tree, dict):
        return {key: relisted(value, change) for key, value in tree.items()}
    if not isinstance(tree, list):
        return tree
    items = [relisted(item, change) for item in tree]
    return change(items) if all(isinstance(item, dict) and "t" in item for item in items) else items


def mapped(tree: Any, change: Callable[[Node], list[Node]]) -> Any:
    """A copy in which each node of a list has given way to some others, the innermost first."""
    return relisted(tree, lambda nodes: [new for each in nodes for new in change(each)])


def walk(tree: Any, without: Container[str] = ()) -> Iterator[Node]:
    """Every node in the order of reading, `without` those of some kinds and all that they hold."""
    if isinstance(tree, dict) and tree.get("t") in without:
        return
    if isinstance(tree, dict) and "t" in tree:
        yield tree
    for each in tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ():
        yield from walk(each, without)


def found(tree: Any, *kinds: str) -> list[Node]:
    """The nodes of some kinds."""
    return [each for each in walk(tree) if each["t"] in kinds]


def letters(each: Node) -> str:
    """The text of a node that holds no others."""
    if each["t"] in ("Str", "MetaString"):
        return each["c"]
    return each["c"][1] if each["t"] in ("Code", "Math") else " " if each["t"] in SPACES else ""


def plain(tree: Any) -> str:
    """The words alone, to compare them or to describe a picture. What is published is written from the nodes."""
    return "".join(map(letters, walk(tree, without=["Note"]))).strip()


def words(text: str) -> list[Node]:
    """Text in which nothing is markup, with spaces at which a line may break."""
    return [node("Space") if piece == " " else node("Str", piece) for piece in re.split("( )", text) if piece]
