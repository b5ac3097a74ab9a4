"""JSON payloads: the readings in a message's records, found by paths."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.fields import KEY_LABEL, factors, key_position, time_parts, whole_path
from trigg.daemon.config.labels import FIELD_LABEL, value_paths
from trigg.daemon.intake.conditions import Condition, id_text
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.payloads.documents import find, is_null
from trigg.daemon.intake.payloads.limits import check_records
from trigg.daemon.intake.payloads.reading import Product, Reading, as_text, joined_time, with_topic
from trigg.daemon.intake.payloads.unpacking import ABSENT, Record, Unpacker


class JsonRecords:
    """Finds a feed's readings in a JSON document. `levels` are always the named levels of the message's topic."""

    def __init__(self, feed: FeedConfig) -> None:
        self._feed, self._unpacker = feed, Unpacker(feed)
        self._where, self._negate = Condition(feed.where), Condition(feed.negate)
        self._chooses, self._counts = bool(feed.where or feed.negate), feed.counts_records
        self._values = [(field, whole_path(path), path) for field, path in value_paths(feed).items()]
        self._products = {path: factors(path) for _, _, path in self._values if factors(path)[0] != [path]}
        self._labels = [(name, whole_path(path), path) for name, path in feed.labels.items()]
        self._time_path = feed.time if isinstance(feed.time, str) else "time"
        self._time, self._time_parts = whole_path(self._time_path), time_parts(self._time_path)
        self._id_paths = feed.id_paths

    def bare(self, value: object, levels: Mapping[str, str]) -> list[Reading]:
        """The reading of a message that is only a value, unless it is not chosen."""
        (field, _, path), lookup = self._values[0], partial(with_topic, {"value": value}.get, levels)
        if self._chooses and not self._where.met_by(lookup):
            return []
        if field is not None or self._feed.records:
            raise Unreadable(f"expected a JSON object, but the message is the bare value {quoted(value)}")
        if product := self._products.get(path):
            if len(product[0]) > 1:
                raise Unreadable(f"expected a JSON object with {quoted(path)}, but the message is a bare value")
            value = Product([value], product[1])
        labels: dict[str, object] = {name: self._feed.label_defaults.get(name) for name in self._feed.labels}
        return [Reading(labels, value, None, None, bool(self._negate) and self._negate.met_by(lookup))]

    def readings(self, document: Any, levels: Mapping[str, str]) -> Iterator[Reading | Unreadable]:
        """Each value of each record. What a record lacks of time, labels and id comes from the objects around it."""
        records = self._unpacker.records(document)
        check_records(len(records))
        lines: Counter[object] | None = Counter() if self._id_paths else None
        for record in records:
            node, negated = record.nodes[0], False
            if self._chooses:
                lookup = partial(field_of, record, levels)
                if self._where.denied_by(lookup) if node is ABSENT else not self._where.met_by(lookup):
                    continue
                negated = bool(self._negate) and self._negate.met_by(lookup)
            try:
                if not isinstance(node, (dict, list)):
                    raise Unreadable(why_no_record(node, self._feed))
                labels = self._labels_of(record) if self._labels or record.keys else {}
                time = record.nearest(self._time) if self._time_path[0] != "$" else record.locate(self._time_path)[0]
                if time is None and len(self._time_parts) > 1:
                    time = joined_time([record.locate(part)[0] for part in self._time_parts])
                identity = None if lines is None else self._identity(record, levels, labels, negated, lines)
            except Unreadable as fault:
                yield fault
                continue
            for field, steps, path in self._values:
                if (value := find(node, steps)) is None:
                    value = self._other_value(record, path)
                yield Reading(
                    labels if field is None else {**labels, FIELD_LABEL: field}, value, time, identity, negated
                )

    def _labels_of(self, record: Record) -> dict[str, object]:
        labels: dict[str, object] = {}
        for name, steps, path in self._labels:
            keyed = record.keys and key_position(path) is not None
            label = record.locate(path)[0] if keyed else record.nearest(steps)
            if label is None or label == "":
                is_line = len(record.nodes) > 1
                empty = is_line or label == "" or is_null(record.nodes[0], steps)
                label = self._feed.label_defaults.get(name, "" if empty else None)
            labels[name] = label
        if record.keys and (key := self._unpacker.implied_key(record)) is not None:
            labels[KEY_LABEL] = key
        return labels

    def _other_value(self, record: Record, path: str) -> object:
        """The value of a record with nothing at the path: a product, 1 where records are counted, or None."""
        if self._counts:
            return None if is_null(record.nodes[0], (path,)) else 1
        if path not in self._products:
            return None
        paths, constant = self._products[path]
        found = [record.locate(each) for each in paths]
        own = any(depth == 0 for _, depth in found)  # or each line would repeat a figure of the whole message
        return Product([factor for factor, _ in found], constant) if own else None

    def _identity(
        self,
        record: Record,
        levels: Mapping[str, str],
        labels: dict[str, object],
        negated: bool,
        lines: Counter[object],
    ) -> str | None:
        """A record's own id, or else one that it shares, numbered so that two like lines of a receipt both count."""
        given = [
            field_of(record, levels if len(self._id_paths) > 1 or path[0] == "{" else {}, path)
            for path in self._id_paths
        ]
        if None in given:
            return None
        parts, line = [as_text("id", part) for part in given], 1
        if len(record.nodes) > 1 and (depth := owner_of(record, self._id_paths)):
            series = (id(record.nodes[depth]), negated, *(as_text(name, label) for name, label in labels.items()))
            line = lines[series] = lines[series] + 1
        return id_text(parts, negated, line) or None


def field_of(record: Record, levels: Mapping[str, str], path: str) -> object:
    """What a path in `where`, `negate` or `id` finds."""
    return with_topic(lambda path: record.locate(path)[0], levels, path) if levels else record.locate(path)[0]


def owner_of(record: Record, id_paths: tuple[str, ...]) -> int:
    """Which of a record's nodes its id belongs to: the innermost that holds a part of it."""
    return min(record.locate(path)[1] for path in id_paths)


def why_no_record(node: object, feed: FeedConfig) -> str:
    """The reason to give for what stands in place of a record."""
    if node is ABSENT:
        return f"the message has no array of records at {quoted(feed.records)}"
    return "the array holds bare values, not records. Pick one in `value`, as in [0]"
