"""The reverse of decoding: observations as the messages that a feed reads."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import msgspec

from trigg.daemon.config.checks import EPOCH_UNITS
from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.labels import FIELD_LABEL, TOPIC_LABEL, label_names, value_paths
from trigg.daemon.config.paths import Steps, parse_path
from trigg.daemon.config.topics import TopicPattern
from trigg.daemon.engine.contract.records import LATEST, SECOND, labels_of, series_key
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.payloads.feed_reader import FeedReader
from trigg.daemon.intake.payloads.influx import MEASUREMENT_LABEL
from trigg.daemon.intake.times import to_datetime

Observation = tuple[int, int, float, str]
"""The position of its series among the keys, its time, its value, and its id or ""."""
_Values = dict[str | None, float]


class _Series(NamedTuple):
    topic: str
    labels: dict[str, str]
    field: str | None
    """Which of the feed's several values it is."""


class Encoder:
    """Writes observations of the series with these keys. Raises Unreadable if the feed would read them otherwise."""

    def __init__(self, feed: FeedConfig, keys: Iterable[str]) -> None:
        self._feed, self._pattern, self._zone = feed, TopicPattern(feed.topic), ZoneInfo(feed.timezone)
        self._value_paths = value_paths(feed)
        self._write = {"influx": self._influx, "senml": self._senml}.get(feed.format, self._json)
        self._series = [self._series_of(key) for key in keys]

    def check(self, observations: Iterable[Observation]) -> None:
        """Decode these as the daemon would, and raise Unreadable unless each gives its own series and time."""
        reader = FeedReader(self._feed)
        for position, time, _, identity in observations:
            topic, labels, field = series = self._series[position]
            key = series_key(labels if field is None else {**labels, FIELD_LABEL: field})
            topic_key = reader.topic_key(topic)
            if topic_key is None or re.search("[+#\0]", topic):
                raise Unreadable(
                    f"the series {key} cannot have the topic {quoted(topic)}: a level may not hold /, + or #. "
                    "Take that label from the payload instead, with `labels`"
                )
            value = min(max(1.0, reader.values.low), reader.values.high)
            rows = reader.read(topic, topic_key, self._write(series, time, {field: value}, identity), LATEST)
            found = {str(row) if isinstance(row, Unreadable) else row[:2] for row in rows}
            if (key, time) not in found:
                first = next(iter(found), "nothing")
                got = first if isinstance(first, str) else f"{first[0]} at {to_datetime(first[1])}"
                raise Unreadable(f"the feed cannot read {key} at {to_datetime(time)} back. It would get: {got}")

    def messages(self, observations: Iterable[Observation]) -> Iterator[tuple[str, bytes]]:
        """Topics and payloads. The several values of one row share a message."""
        held: tuple[_Series, int, _Values, str] | None = None
        for position, time, value, identity in observations:
            series = self._series[position]
            if held and (held[0][:2], held[1], held[3]) == (series[:2], time, identity) and series.field not in held[2]:
                held[2][series.field] = value
                continue
            if held:
                yield held[0].topic, self._write(*held)
            held = (series, time, {series.field: value}, identity)
        if held:
            yield held[0].topic, self._write(*held)

    def _series_of(self, key: str) -> _Series:
        labels = labels_of(key)
        field = None if None in self._value_paths else labels.pop(FIELD_LABEL)
        if field not in self._value_paths:
            raise Unreadable(f"the feed's `value` has no {quoted(field)}. Rename the column with --value NAME=COLUMN")
        whole = TOPIC_LABEL in label_names(self._feed) and not self._pattern.captures and not self._feed.labels
        return _Series(labels[TOPIC_LABEL] if whole else self._pattern.fill(labels, "file"), labels, field)

    def _time(self, time: int, default_unit: str | None = None) -> str | float:
        form = self._feed.time_format or default_unit
        if form == "ns":
            return time * 1000
        if form in EPOCH_UNITS:
            count, rest = divmod(time, int(EPOCH_UNITS[form]))
            return time / EPOCH_UNITS[form] if rest else count
        moment = to_datetime(time, self._zone)
        return moment.strftime(form) if form else moment.isoformat()

    def _json(self, series: _Series, time: int, values: _Values, identity: str) -> bytes:
        feed = self._feed
        items: list[tuple[str, object]] = [(feed.time or "time", self._time(time))]
        items += [(self._value_paths[field], value) for field, value in values.items()]
        items += [(path, series.labels[name]) for name, path in feed.labels.items()]
        items += [(feed.id, identity)] if feed.id and identity else []
        record = None
        for path, item in items:
            record = _placed(record, parse_path(path), item)
        return msgspec.json.encode(_placed(None, parse_path(feed.records), [record]) if feed.records else record)

    def _influx(self, series: _Series, time: int, values: _Values, identity: str) -> bytes:
        feed = self._feed
        own = {name: label for name, label in series.labels.items() if name not in label_names(feed)}
        tags = {source: series.labels[name] for name, source in feed.labels.items()} or own
        tags |= {feed.id: identity} if feed.id and identity else {}
        measurement, only = tags.pop(MEASUREMENT_LABEL, feed.name), tags.pop(FIELD_LABEL, "value")
        names: dict[str | None, str] = self._value_paths if feed.value else {None: only}
        head = ",".join([_escaped(measurement), *(f"{_escaped(k)}={_escaped(v)}" for k, v in tags.items())])
        fields = ",".join(f"{_escaped(names[field])}={value!r}" for field, value in values.items())
        return f"{head} {fields} {self._time(time, 'ns')}".encode()

    def _senml(self, series: _Series, time: int, values: _Values, identity: str) -> bytes:
        common = {"n": series.labels.get("name", "value"), "u": series.labels.get("unit"), "t": time / SECOND}
        records = [{**common, "v": None if math.isnan(value) else value} for value in values.values()]
        return msgspec.json.encode(
            [{key: item for key, item in record.items() if item is not None} for record in records]
        )


def _escaped(text: str) -> str:
    return re.sub(r"([,= \\])", r"\\\1", text)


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
