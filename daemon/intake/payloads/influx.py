"""InfluxDB line protocol: measurement,tag=a field=1.5,other=2i 1700000000000000000."""

import re
from collections.abc import Iterator, Mapping
from functools import partial

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.fields import factors, time_parts
from trigg.daemon.config.labels import FIELD_LABEL, label_names, safe_name, value_paths
from trigg.daemon.intake.conditions import Condition, id_text
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.payloads.limits import MAX_TAGS, check_records
from trigg.daemon.intake.payloads.reading import Product, Reading, as_text, joined_time, with_topic

MEASUREMENT_LABEL = "measurement"

# Possessive repeats keep the time to match or to fail in step with the length of the text.
_NAME = r"(?:\\[^\n]|[^\\,= \n])++"
_TAG_VALUE = r"(?:\\[^\n]|[^\\, \n])++"
_FIELD_VALUE = r'"(?:\\[\s\S]|[^\\"])*+"|[^," \r\n]++'
_TAG = re.compile(rf",({_NAME})=({_TAG_VALUE})")
_FIELD = re.compile(rf",({_NAME})=({_FIELD_VALUE})")
_LINE = re.compile(
    rf"(?P<measurement>{_TAG_VALUE})(?P<tags>(?:,{_NAME}={_TAG_VALUE})*+) ++"
    rf"(?P<fields>{_NAME}=(?:{_FIELD_VALUE})(?:,{_NAME}=(?:{_FIELD_VALUE}))*+)"
    r"(?: ++(?P<time>-?[0-9]{1,20}))?[ \r]*+(?:\n|\Z)"
)
_BLANK = re.compile(r"(?:\s++|#[^\n]*+)*+")
_NUMBER = re.compile(r"([+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?)[iu]?")
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}


def looks_like_influx(text: str) -> bool:
    """Whether the first line is line protocol."""
    return _LINE.match(text, _skip_blank(text, 0)) is not None


class InfluxLines:
    """Finds a feed's readings in line protocol. `labels`, `value`, `time` and `id` name tags and fields."""

    def __init__(self, feed: FeedConfig) -> None:
        self._feed = feed
        self._chosen = value_paths(feed) if feed.value else None
        self._taken = {*label_names(feed), MEASUREMENT_LABEL, FIELD_LABEL}
        self._where, self._negate = Condition(feed.where), Condition(feed.negate)
        self._time = feed.time if isinstance(feed.time, str) else ""
        self._time_parts, self._id_paths = time_parts(self._time), feed.id_paths
        self._others = {
            self._time,
            *self._time_parts,
            *self._id_paths,
            *feed.labels.values(),
            *feed.where,
            *feed.negate,
        }

    def readings(self, text: str, levels: Mapping[str, str]) -> Iterator[Reading | Unreadable]:
        """Each chosen field of each line: by default, every field that is not text."""
        check_records(text.count("\n") + 1)
        position = _skip_blank(text, 0)
        while position < len(text):
            if line := _LINE.match(text, position):
                try:
                    yield from self._line(line, levels)
                except Unreadable as fault:
                    yield fault
                position = line.end()
            else:
                end = text.find("\n", position) + 1 or len(text)
                yield Unreadable(f"not InfluxDB line protocol: {quoted(text[position:end].rstrip())}")
                position = end
            position = _skip_blank(text, position)

    def _line(self, line: re.Match[str], levels: Mapping[str, str]) -> Iterator[Reading]:
        feed = self._feed
        tags = {_unescaped(name): _unescaped(value) for name, value in _TAG.findall(line["tags"])}
        written = {_unescaped(name): value for name, value in _FIELD.findall("," + line["fields"])}
        fields = {name: _field_value(value) for name, value in written.items()}
        named: dict[str, object] = {MEASUREMENT_LABEL: _unescaped(line["measurement"])}
        named.update([*fields.items(), *tags.items()])
        lookup = partial(with_topic, named.get, levels)
        if feed.where and not self._where.met_by(lookup):
            return
        negated = bool(feed.negate) and self._negate.met_by(lookup)
        labels = {name: named.get(source, feed.label_defaults.get(name)) for name, source in feed.labels.items()}
        labels = labels or {MEASUREMENT_LABEL: named[MEASUREMENT_LABEL], **self._tag_labels(tags)}
        time = named.get(self._time)
        if time is None and len(self._time_parts) > 1:
            time = joined_time([named.get(part) for part in self._time_parts])
        if time is None and line["time"]:
            time = int(line["time"])
        parts = [
            lookup(path) if len(self._id_paths) > 1 or path[0] == "{" else named.get(path) for path in self._id_paths
        ]
        identity = id_text([as_text("id", part) for part in parts], negated) if parts and None not in parts else None
        chosen = self._chosen or {n: n for n in fields if not written[n].startswith('"') and n not in self._others}
        for label, name in chosen.items():
            if (value := fields.get(name)) is None and "*" in name:
                names, constant = factors(name)
                value = Product([named.get(each) for each in names], constant)
            yield Reading(labels if label is None else {**labels, FIELD_LABEL: label}, value, time, identity, negated)

    def _tag_labels(self, tags: dict[str, str]) -> dict[str, str]:
        if len(tags) > MAX_TAGS:
            raise Unreadable(f"a line has {len(tags):,} tags, and the limit is {MAX_TAGS}. Choose some in `labels`")
        labels: dict[str, str] = {}
        for tag in sorted(tags):
            if tag not in self._id_paths and tag not in self._feed.negate:
                name = safe_name(tag)
                name = f"tag_{name}" if name in self._taken else name
                if name in labels:
                    raise Unreadable(f"two tags would both be the label {quoted(name)}. Choose among them in `labels`")
                labels[name] = tags[tag]
        return labels


def _skip_blank(text: str, position: int) -> int:
    blank = _BLANK.match(text, position)
    return blank.end() if blank else position


def _unescaped(text: str) -> str:
    return re.sub(r"\\([,= \\])", r"\1", text) if "\\" in text else text


def _field_value(text: str) -> object:
    if text.startswith('"'):
        return re.sub(r'\\(["\\])', r"\1", text[1:-1])
    if number := _NUMBER.fullmatch(text):
        whole = len(text) < 25 and number[1].lstrip("+-").isdecimal()
        return int(number[1]) if whole else float(number[1])
    return _BOOLEANS.get(text.lower(), text)
