"""JSON payloads: one record or an array of them, read by paths."""

import json
from collections.abc import Iterator
from typing import Any

import msgspec

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.labels import FIELD_LABEL, value_paths
from trigg.daemon.config.paths import Steps, parse_path
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.payloads.limits import MAX_DEPTH, check_records
from trigg.daemon.intake.payloads.reading import Reading, as_text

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


class JsonRecords:
    """Finds a feed's readings in a JSON document."""

    def __init__(self, feed: FeedConfig) -> None:
        self._records = feed.records
        self._records_path = parse_path(feed.records) if feed.records else None
        self._values = {field: parse_path(path) for field, path in value_paths(feed).items()}
        self._labels = {name: parse_path(path) for name, path in feed.labels.items()}
        self._time = parse_path(feed.time or "time")
        self._id = parse_path(feed.id) if feed.id else ()
        self._first_path = next(iter(self._values.values()))

    def bare(self, value: object) -> Reading:
        """The reading of a message that is only a value."""
        if None not in self._values or self._records:
            raise Unreadable(f"expected a JSON object, but the message is the bare value {quoted(value)}")
        return Reading(dict.fromkeys(self._labels), value)

    def readings(self, document: Any) -> Iterator[Reading | Unreadable]:
        """Each value of each record. What a record lacks of time, labels and id comes from the object around it."""
        records, envelope = self._split(document)
        check_records(len(records))
        shared_id = find(envelope, self._id) if self._id else None
        lines: dict[str, int] = {}
        for record in records:
            try:
                if not isinstance(record, (dict, list)):
                    raise Unreadable("the array holds bare values, not records. Pick one in `value`, as in [0]")
                labels = {name: _inherited(record, envelope, path) for name, path in self._labels.items()}
                time = _inherited(record, envelope, self._time)
                identity = self._identity(record, shared_id, labels, lines) if self._id else None
            except Unreadable as fault:
                yield fault
                continue
            for field, path in self._values.items():
                named = labels if field is None else {**labels, FIELD_LABEL: field}
                yield Reading(named, find(record, path), time, identity)

    def _split(self, document: Any) -> tuple[list[Any], Any]:
        if self._records_path:
            records = find(document, self._records_path)
            if not isinstance(records, list):
                raise Unreadable(f"the message has no array of records at {quoted(self._records)}")
            return records, document
        if not isinstance(document, list):
            return [document], None
        if isinstance(self._first_path[0], int):
            rows = len(self._first_path) == 1 and all(isinstance(row, list) for row in document)
            return document if rows else [document], None
        return document, None

    def _identity(self, record: Any, shared: object, labels: dict[str, Any], lines: dict[str, int]) -> str | None:
        """A record's own id, or else the message's, numbered so that two like lines of a receipt both count."""
        own = find(record, self._id)
        if own is not None:
            return as_text("id", own) or None
        if shared is None or shared == "":
            return None
        series = repr([as_text(name, label) for name, label in labels.items()])
        lines[series] = lines.get(series, 0) + 1
        return as_text("id", shared) + (f"\0{lines[series]}" if lines[series] > 1 else "")


def _inherited(record: Any, envelope: Any, path: Steps) -> Any:
    found = find(record, path)
    return find(envelope, path) if found is None else found
