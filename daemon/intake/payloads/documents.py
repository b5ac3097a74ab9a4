"""Parsing JSON within the limits, and finding what lies at a path."""

import json
from collections.abc import Iterator
from typing import Any

import msgspec

from trigg.daemon.config.paths import Steps
from trigg.daemon.intake.faults import Unreadable
from trigg.daemon.intake.payloads.limits import MAX_DEPTH

_TOO_DEEP = f"the JSON is nested more than {MAX_DEPTH} deep, which is the limit"


def parse_json(text: str) -> Any:
    """The document in this text. Raises Unreadable."""
    try:
        try:
            document = msgspec.json.decode(text)
        except msgspec.DecodeError:
            if "NaN" not in text and "Infinity" not in text:
                raise
            document = json.loads(text)  # not JSON, but what Python and many devices write
    except RecursionError:
        raise Unreadable(_TOO_DEEP) from None
    except ValueError as error:
        raise Unreadable(f"not valid JSON: {str(error).removeprefix('JSON is malformed: ')}") from None
    if len(text) > 2 * MAX_DEPTH and text.count("[") + text.count("{") > MAX_DEPTH:
        _check_depth(document)
    return document


def _check_depth(document: object) -> None:
    level = [document]
    for _ in range(MAX_DEPTH):
        inside = (node.values() if isinstance(node, dict) else node for node in level if isinstance(node, dict | list))
        level = [child for children in inside for child in children if isinstance(child, dict | list)]
    if level:
        raise Unreadable(_TOO_DEEP)


def find(node: Any, steps: Steps) -> Any:
    """What lies at a path, or None. The dots of a path may also be part of a key, and Power.0 is Power[0]."""
    if not steps:
        return node
    step = steps[0]
    if len(steps) == 1 and isinstance(node, dict):
        return node.get(str(step))
    if isinstance(node, list):
        index = int(step) if isinstance(step, int) or (step.isdecimal() and len(step) < 10) else len(node)
        return find(node[index], steps[1:]) if -len(node) <= index < len(node) else None
    if not isinstance(node, dict):
        return None
    key = str(step)
    for used in range(1, len(steps)):
        if key in node and (found := find(node[key], steps[used:])) is not None:
            return found
        key = f"{key}.{steps[used]}"
    return node.get(key)


def is_null(node: Any, steps: Steps) -> bool:
    """Whether a path that finds nothing runs into a null, as opposed to a key that is not there."""
    for used, step in enumerate(steps):
        parent = find(node, steps[:used])
        if isinstance(parent, dict) and parent.get(str(step), 0) is None:
            return True
    return False


def leaves(node: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Everything that is neither an array nor an object, with its path."""
    if isinstance(node, dict):
        for key, item in node.items():
            yield from leaves(item, f"{path}.{key}" if path else key)
    elif isinstance(node, list):
        for index, item in enumerate(node):
            yield from leaves(item, f"{path}[{index}]")
    else:
        yield path, node
