"""Reading one message for one feed, whatever its format."""

from collections.abc import Iterable, Mapping
from itertools import islice

from msgspec.structs import replace

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.labels import TOPIC_LABEL
from trigg.daemon.config.topics import TopicPattern
from trigg.daemon.engine.contract.records import digest, labels_of, series_key
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.payloads.clock import FeedClock
from trigg.daemon.intake.payloads.documents import parse_json
from trigg.daemon.intake.payloads.foreign import payload_text, refuse_known_text
from trigg.daemon.intake.payloads.influx import InfluxLines, looks_like_influx
from trigg.daemon.intake.payloads.json_records import JsonRecords
from trigg.daemon.intake.payloads.limits import MAX_KEY, MAX_LABEL, MAX_PAYLOAD, MAX_VALUES
from trigg.daemon.intake.payloads.reading import Product, Reading, as_text
from trigg.daemon.intake.payloads.senml import SenmlPacks, looks_like_senml
from trigg.daemon.intake.values import ValueReader

Row = tuple[str, int, float, int]
"""An observation: its series key, time, value, and the digest of its id or 0."""

_OWN_TOPICS = ("trigg/events/", "trigg/forecasts/")


class FeedReader:
    """Turns messages into rows."""

    def __init__(self, feed: FeedConfig) -> None:
        self.feed = feed
        self.clock = FeedClock(feed)
        self.values = ValueReader(feed)
        self._pattern = TopicPattern(feed.topic)
        self._by_topic = self._pattern.has_wildcards and not self._pattern.captures and not feed.labels
        self._blank_key = _blank_key((TOPIC_LABEL,) if self._by_topic else self._pattern.captures)
        self._json, self._influx, self._senml = JsonRecords(feed), InfluxLines(feed), SenmlPacks(feed)
        self._may_be_senml = feed.format == "auto" and not (feed.value or feed.labels or feed.records or feed.time)
        self._needs_levels = bool(self._pattern.positions and (feed.where or feed.negate or feed.id))
        self._counts_against = feed.aggregate == "count" and bool(feed.negate)

    def levels(self, topic: str) -> dict[str, str]:
        """The named levels of one of the feed's topics."""
        levels = topic.split("/")
        return {name: levels[position] for name, position in self._pattern.positions.items()}

    def topic_key(self, topic: str) -> str | None:
        """The series key of the labels in a topic: None if it is not this feed's, and "" if a label is too long."""
        captured = self._pattern.match(topic)
        if captured is None or (topic.startswith(_OWN_TOPICS) and not self.feed.topic.startswith(_OWN_TOPICS)):
            return None
        if len(topic) <= MAX_LABEL and topic.isprintable() and '"' not in topic and "\\" not in topic:
            return self._blank_key.format(topic) if self._by_topic else self._blank_key.format(*captured)
        labels = {TOPIC_LABEL: topic} if self._by_topic else dict(zip(self._pattern.captures, captured, strict=True))
        try:
            return series_key(labels) if len(topic) <= MAX_LABEL else _checked_key(labels)
        except Unreadable:
            return ""

    def read(self, topic: str, topic_key: str, payload: bytes, arrival: int) -> list[Row | Unreadable]:
        """A row or a fault for each observation in a message, or a single fault if none can be made out."""
        try:
            if not topic_key:
                raise Unreadable(f"a label from the topic is over the limit of {MAX_LABEL} characters")
            if len(payload) > MAX_PAYLOAD:
                raise Unreadable(f"the payload is over the limit of {MAX_PAYLOAD:,} bytes")
            levels = self.levels(topic) if self._needs_levels else {}
            readings = list(islice(self._readings(payload_text(topic, payload), arrival, levels), MAX_VALUES + 1))
            if len(readings) > MAX_VALUES:
                raise Unreadable(f"the message has over {MAX_VALUES:,} values, which is the limit")
        except Unreadable as fault:
            return [fault]
        return [self._row(r, topic_key, arrival) if isinstance(r, Reading) else r for r in readings]

    def _readings(self, text: str, arrival: int, levels: Mapping[str, str]) -> Iterable[Reading | Unreadable]:
        form = self.feed.format
        if form == "influx":
            return self._influx.readings(text, levels)
        if form == "senml" or text.startswith(("{", "[", '"')):
            document = parse_json(text)
            if form == "senml" or (self._may_be_senml and looks_like_senml(document)):
                return self._senml.readings(document, arrival, levels)
            return self._bare(document, levels) if isinstance(document, str) else self._json.readings(document, levels)
        if self.values.from_text(text, self.values.decimal) is None:
            if looks_like_influx(text):
                if form == "json":
                    raise Unreadable('the payload is InfluxDB line protocol, but the feed has format = "json"')
                return self._influx.readings(text, levels)
            refuse_known_text(text)
        return self._bare(text, levels)

    def _bare(self, text: str, levels: Mapping[str, str]) -> list[Reading]:
        readings = self._json.bare(text, levels)
        if self.feed.counts_records and (not text or self.values.from_text(text, self.values.decimal) is None):
            return [replace(reading, value=1) for reading in readings]
        return readings

    def _row(self, reading: Reading, key: str, arrival: int) -> Row | Unreadable:
        try:
            if reading.labels:
                key = _checked_key(_joined(labels_of(key), reading.labels))
            given = reading.value
            value = self.values.product(*given) if isinstance(given, Product) else self.values.read(given)
            if self._counts_against and value == value:
                value = 1.0
            if reading.negated:
                value = 0.0 - value
            return key, self.clock.read(reading.time, key, arrival), value, digest(reading.id) if reading.id else 0
        except Unreadable as fault:
            return fault.with_traceback(None)


def _blank_key(names: tuple[str, ...]) -> str:
    """A series key to format with these labels' values, if JSON need not escape them. No name has a brace."""
    return "{" + series_key({name: f"{{{position}}}" for position, name in enumerate(names)}) + "}"


def _joined(from_topic: dict[str, str], from_payload: dict[str, object]) -> dict[str, str]:
    """A label that a format brings, such as SenML's `name`, gives way to a capture that is called the same."""
    for name, given in from_payload.items():
        from_topic[f"payload_{name}" if name in from_topic else name] = as_text(name, given)
    return from_topic


def _checked_key(labels: dict[str, str]) -> str:
    size = 0
    for name, label in labels.items():
        size += len(name) + len(label)
        if len(label) > MAX_LABEL:
            raise Unreadable(f"the label {quoted(name)} is over the limit of {MAX_LABEL} characters")
        if size > MAX_KEY:
            raise Unreadable(f"the labels together are over the limit of {MAX_KEY:,} characters")
    try:
        return series_key(labels)
    except UnicodeEncodeError:
        raise Unreadable("a label is not valid Unicode") from None
