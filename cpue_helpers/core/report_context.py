"""How a report's kernel, which has no terminal, tells the command what must stay out of the report's folder."""

import json
import os
from pathlib import Path
from typing import Any

FILE = "CPUE_RELAY_FILE"  # set in the environment of a report's kernels alone


def is_report() -> bool:
    """Whether all that this process displays is to be published."""
    return FILE in os.environ


def send(kind: str, content: Any) -> None:
    if is_report():
        with Path(os.environ[FILE]).open("a", encoding="utf-8") as file:
            file.write(json.dumps([kind, content]) + "\n")


def received(file: Path, kind: str) -> list[Any]:
    lines = file.read_text(encoding="utf-8").split("\n")[:-1]  # The last may be half written.
    return [content for sent, content in map(json.loads, lines) if sent == kind]
