"""YAML as plain values, within limits."""

from typing import Any

import yaml

from . import limits
from .errors import InputError


def parse_yaml(text: str) -> Any:
    """YAML in which every scalar stays text, so that NO is not False and 007 is not 7. The models convert them."""
    limits.at_most(len(text), limits.STUDY_BYTES, "characters in the study", "Data belongs in data files.")
    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            limits.at_most(depth, limits.STUDY_DEPTH, "levels of nesting in the study", "Check its brackets.")
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(
            f"This is not valid YAML{f' at line {mark.line + 1}' if mark else ''}: {getattr(error, 'problem', error)}. "
            "Indent with spaces, and put text that holds a colon, a brace or a backslash in single quotes."
        ) from None
    return None if root is None else _plain(root, [0], 0)


def _plain(node: yaml.Node, seen: list[int], depth: int) -> Any:
    seen[0] += 1
    limits.at_most(seen[0], limits.STUDY_VALUES, "values in the study", "Check its anchors and aliases.")
    limits.at_most(depth, limits.STUDY_DEPTH, "levels of nesting in the study", "Check its anchors and aliases.")
    if isinstance(node, yaml.ScalarNode):
        return None if node.style is None and node.value in ("", "~", "null") else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, seen, depth + 1) for item in node.value]
    mapping: dict[str, Any] = {}
    for name, value in node.value:
        line = name.start_mark.line + 1
        if not isinstance(name, yaml.ScalarNode):
            raise InputError(f"Line {line} has a list or mapping as a key. Put text with braces in quotes.")
        if name.value in mapping:
            raise InputError(f"{name.value!r} is given twice, again at line {line}. Keep one.")
        mapping[name.value] = _plain(value, seen, depth + 1)
    merged = mapping.pop("<<", None)
    return merged | mapping if isinstance(merged, dict) else mapping
