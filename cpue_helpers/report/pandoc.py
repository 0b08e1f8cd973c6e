"""Running pandoc, which reads and fetches nothing but what it is handed; and walking its syntax trees."""

import json
import os
import subprocess
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

Node = dict[str, Any]
INSTALL = "run `pip install pypandoc-binary` (or install the suite as `.[word]`), and run the report again."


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


def mapped(tree: Any, change: Callable[[Node], list[Node]]) -> Any:
    """A copy in which each node of a list has given way to some others, the innermost first."""
    if isinstance(tree, dict):
        return {key: mapped(value, change) for key, value in tree.items()}
    if not isinstance(tree, list):
        return tree
    items = (mapped(item, change) for item in tree)
    return [new for item in items for new in (change(item) if isinstance(item, dict) and "t" in item else [item])]


def found(tree: Any, *kinds: str) -> list[Node]:
    """The nodes of some kinds."""
    every = list[Node]()
    mapped(tree, lambda each: every.append(each) or [each])  # type: ignore[func-returns-value]
    return [each for each in every if each["t"] in kinds]


def plain(tree: Any) -> str:
    """The words alone."""
    leaves = found(tree, "Str", "Space", "SoftBreak", "LineBreak", "Code", "Math")
    return "".join(each.get("c", " ") if each["t"] not in ("Code", "Math") else each["c"][1] for each in leaves).strip()
