"""The reverse of decoding: observations as the messages that a feed reads."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from urllib.parse import quote
from zoneinfo import ZoneInfo

import msgspec

from trigg.daemon.config.checks import EPOCH_UNITS
from trigg.daemon.config.composing import Line, compose, marks
from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.fields import DAYS, capture_in
from trigg.daemon.config.labels import FIELD_LABEL, TOPIC_LABEL, label_names, value_paths
from trigg.daemon.config.topics import TopicPattern
from trigg.daemon.engine.contract.records import LATEST, SECOND, labels_of, series_key
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.payloads.feed_reader import FeedReader
from trigg.daemon.intake.payloads.influx import MEASUREMENT_LABEL
from trigg.daemon.intake.times import LOCAL_EPOCH, to_datetime

_Values = dict[str | None, float]


class Origin(NamedTuple):
    """What a row has besides its series, time and value."""

    id: tuple[str, ...] = ()
    negated: bool = False
    message: int | None = None
    """The same for the rows that share an id as the lines of a receipt do."""


Observation = tuple[int, int, float, Origin]
"""The position of its series among the keys, its time, its value, and its origin."""


class _Series(NamedTuple):
    topic: str
    labels: dict[str, str]
    field: str | None
    """Which of the feed's several values it is."""


_Row = tuple[_Series, int, _Values]


class Encoder:
    """Writes observations of the series with these keys. Raises Unreadable if the feed would read them otherwise."""

    def __init__(self, feed: FeedConfig, keys: Iterable[str]) -> None:
        self._feed, self._pattern, self._zone = feed, TopicPattern(feed.topic), ZoneInfo(feed.timezone)
        self._value_paths = value_paths(feed)
        self._unlabelled = {name: at for name, at in self._pattern.positions.items() if name not in label_names(feed)}
        self._write = {"influx": self._influx, "senml": self._senml}.get(feed.format, self._json)
        self._series = [self._series_of(key) for key in keys]

    def check(self, observations: Iterable[Observation]) -> None:
        """Decode these as the daemon would, and raise Unreadable unless each gives its own series, time and sign."""
        reader = FeedReader(self._feed)
        value = min(max(1.0, reader.values.low), reader.values.high)
        for position, time, _, origin in observations:
            _, labels, field = series = self._series[position]
            key = series_key(labels if field is None else {**labels, FIELD_LABEL: field})
            topic, payload = self._message([(series, time, {field: value})], origin)
            topic_key = reader.topic_key(topic)
            if topic_key is None or re.search("[+#\0]", topic):
                raise Unreadable(
                    f"the series {key} cannot have the topic {quoted(topic)}: a level may not hold /, + or #. "
                    "Take that label from the payload instead, with `labels`"
                )
            rows = reader.read(topic, topic_key, payload, LATEST)
            found = {str(row) if isinstance(row, Unreadable) else row[:2]: row for row in rows}
            if (row := found.get((key, time))) is None or isinstance(row, Unreadable):
                first = next(iter(found), "nothing")
                got = first if isinstance(first, str) else f"{first[0]} at {to_datetime(first[1])}"
                raise Unreadable(f"the feed cannot read {key} at {to_datetime(time)} back. It would get: {got}")
            if value > 0 and (row[2] < 0) != origin.negated and row[2] == row[2]:
                raise Unreadable(f"the feed's `negate` would give {key} another sign than the file does")

    def messages(self, observations: Iterable[Observation]) -> Iterator[tuple[str, bytes]]:
        """Topics and payloads. The several values of one row share a record, and the lines of a receipt a message."""
        receipts: dict[object, list[_Row]] = {}
        planned: Iterable[tuple[list[_Row], Origin]] = (([row], origin) for row, origin in self._rows(observations))
        if self._feed.records and self._feed.id:  # a receipt goes whole, in the place of its first line
            whole = []
            for number, (rows, origin) in enumerate(planned):
                receipt = number if origin.message is None else (rows[0][0].topic, origin)
                if receipts.setdefault(receipt, rows) is rows:
                    whole.append((rows, origin))
                else:
                    receipts[receipt] += rows
            planned = whole
        return (self._message(rows, origin) for rows, origin in planned)

    def _rows(self, observations: Iterable[Observation]) -> Iterator[tuple[_Row, Origin]]:
        held: tuple[_Row, Origin] | None = None
        for position, time, value, origin in observations:
            series, sent = self._series[position], 0.0 - value if origin.negated else value
            same_row = held and (held[0][0][:2], held[0][1], held[1]) == (series[:2], time, origin)
            if held and same_row and series.field not in held[0][2]:
                held[0][2][series.field] = sent
                continue
            if held:
                yield held
            held = (series, time, {series.field: sent}), origin
        if held:
            yield held

    def _message(self, rows: list[_Row], origin: Origin) -> tuple[str, bytes]:
        levels = rows[0][0].topic.split("/")
        for path, item in self._marks(origin).items():
            name = capture_in(path) or path
            if name in self._unlabelled:
                levels[self._unlabelled[name]] = quote(str(item), safe="")
        return "/".join(levels), self._write(rows, origin)

    def _marks(self, origin: Origin) -> dict[str, object]:
        return marks(self._feed, origin.negated) | dict(zip(self._feed.id_paths, origin.id, strict=False))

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
        if form == DAYS:
            return (moment.date() - LOCAL_EPOCH.date()).days
        return moment.strftime(form) if form else moment.isoformat()

    def _json(self, rows: list[_Row], origin: Origin) -> bytes:
        lines = [Line(self._time(time), series.labels, values) for series, time, values in rows]
        return msgspec.json.encode(compose(self._feed, lines, origin.id, origin.negated))

    def _influx(self, rows: list[_Row], origin: Origin) -> bytes:
        return b"\n".join(self._influx_line(*row, origin) for row in rows)

    def _influx_line(self, series: _Series, time: int, values: _Values, origin: Origin) -> bytes:
        feed = self._feed
        own = {name: label for name, label in series.labels.items() if name not in label_names(feed)}
        tags = {source: series.labels[name] for name, source in feed.labels.items()} or own
        given = {path: str(item) for path, item in self._marks(origin).items() if item != "" and not capture_in(path)}
        tags = {**tags, **given, **tags}
        measurement, only = tags.pop(MEASUREMENT_LABEL, feed.name), tags.pop(FIELD_LABEL, "value")
        names: dict[str | None, str] = self._value_paths if feed.value else {None: only}
        head = ",".join([_escaped(measurement), *(f"{_escaped(k)}={_escaped(v)}" for k, v in tags.items())])
        fields = ",".join(f"{_escaped(names[field])}={value!r}" for field, value in values.items())
        return f"{head} {fields} {self._time(time, 'ns')}".encode()

    def _senml(self, rows: list[_Row], origin: Origin) -> bytes:
        series, time, values = rows[0]
        common = {"n": series.labels.get("name", "value"), "u": series.labels.get("unit"), "t": time / SECOND}
        records = [{**common, "v": None if math.isnan(value) else value} for value in values.values()]
        return msgspec.json.encode(
            [{key: item for key, item in record.items() if item is not None} for record in records]
        )


def _escaped(text: str) -> str:
    return re.sub(r"([,= \\])", r"\\\1", text)
