"""The JSON message from which a feed would read given records."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.fields import (
    KEY_LABEL,
    alternatives,
    capture_in,
    factors,
    is_rooted,
    key_position,
    record_levels,
    spelling,
    whole_path,
)
from trigg.daemon.config.labels import value_paths
from trigg.daemon.config.paths import Steps


class Line(NamedTuple):
    """One record, with no time if that is None. `values` go by their `field` label."""

    time: object
    labels: Mapping[str, str]
    values: Mapping[str | None, float]


def marks(feed: FeedConfig, negated: bool) -> dict[str, object]:
    """The fields with which a record passes the feed's `where`, and is or is not negated."""
    found: dict[str, object] = {}
    for path, allowed in feed.where.items():
        against = set(map(spelling, alternatives(feed.negate.get(path, ()))))
        found[path] = min(alternatives(allowed), key=lambda each: (spelling(each) in against) != negated)
    return {path: alternatives(wanted)[0] for path, wanted in feed.negate.items() if negated} | found


def compose(feed: FeedConfig, lines: Sequence[Line], identity: Sequence[str] = (), negated: bool = False) -> Any:
    """The document. Only a feed with `records` takes several lines, and `identity` then covers them all."""
    chosen, parts = marks(feed, negated), dict(zip(feed.id_paths, identity, strict=False))
    records = [chosen | _fields(feed, line) for line in lines]
    if not feed.records:
        return _filled(None, (parts | records[0]).items())
    shared = {path: mark for path, mark in chosen.items() if is_rooted(path)}
    rooted = {whole_path(path) for path in parts if is_rooted(path)}
    for path, part in parts.items():
        given = [record.get(path, part) for record in records]  # a part may be the time or a label too
        is_shared = len(set(given)) == 1 and (is_rooted(path) or whole_path(path) not in rooted)
        for record, item in zip(records, given, strict=True):
            record.pop(path, None)
            (shared if is_shared else record)[path] = item
    filled = [_filled(None, record.items()) for record in records]
    return _filled(_nested(record_levels(feed.records), _keys(feed, lines[0].labels), filled), shared.items())


def _fields(feed: FeedConfig, line: Line) -> dict[str, object]:
    fields = {} if line.time is None else {feed.time if isinstance(feed.time, str) else "time": line.time}
    for field, value in line.values.items():
        fields |= _factored(feed, value_paths(feed)[field], value)
    return fields | {path: line.labels[name] for name, path in feed.labels.items()}


def _factored(feed: FeedConfig, path: str, value: float) -> dict[str, float]:
    """The fields that give a value. A product that its factors cannot give exactly is written under its own name."""
    (first, *rest), constant = factors(path)
    if first == path:
        return {path: value}
    fields = dict.fromkeys(rest, 1.0) | {first: value / (constant or 1)}
    exact = fields[first] * constant == value and first not in rest and set(fields.values()).isdisjoint(feed.sentinels)
    return fields if exact and isinstance(feed.value, str) and not is_rooted(first) else {path: value}


def _keys(feed: FeedConfig, labels: Mapping[str, str]) -> list[str]:
    """The keys of the objects that a record with these labels lies in, outermost first."""
    named = {at: labels[name] for name, path in feed.labels.items() if (at := key_position(path)) is not None}
    if not named:
        implied = KEY_LABEL in labels and KEY_LABEL not in feed.labels and f"{{{KEY_LABEL}}}" not in feed.topic
        return [labels[KEY_LABEL]] if implied else []
    return [named.get(at, "_") for at in range(max(named) + 1)] + ([named[-1]] if -1 in named else [])


def _nested(levels: list[Steps], keys: list[str], records: list[Any]) -> Any:
    node: Any = None
    for steps in reversed(levels):
        node = _placed(None, steps, {keys.pop(): records[0]} if keys else records)
        records = [node]
    return node


def _filled(node: Any, items: Iterable[tuple[str, object]]) -> Any:
    for path, item in items:
        if capture_in(path) is None and key_position(path) is None:
            steps = whole_path(path)
            if isinstance(node, list) and isinstance(steps[0], str):  # a message that is an array has no fields
                node = [_placed(each, steps, item) for each in node]
            else:
                node = _placed(node, steps, item)
    return node


def _placed(node: Any, steps: Steps, item: object) -> Any:
    """The node, made if it is None, with the item at a path inside it."""
    if not steps:
        return item
    step = steps[0]
    if isinstance(step, int):
        node = node if isinstance(node, list) else []
        node += [None] * ((step + 1 if step >= 0 else -step) - len(node))
    else:
        node = node if isinstance(node, dict) else {}
        node.setdefault(step, None)
    node[step] = _placed(node[step], steps[1:], item)
    return node
