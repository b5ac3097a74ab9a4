"""The short way for the commonest message: a bare number, or one JSON number with an ISO 8601 or epoch time.

It takes only what `FeedReader` would read in the same way, and leaves the rest, every fault included, to that.
"""

from collections.abc import Callable
from datetime import datetime, tzinfo
from typing import Any

import msgspec

from trigg.daemon.config.fields import DAYS, capture_in, whole_path
from trigg.daemon.engine.contract.records import digest
from trigg.daemon.intake.payloads.clock import LONGEST_DATE, LONGEST_TIME, SKEW, YEAR
from trigg.daemon.intake.payloads.feed_reader import FeedReader, Row
from trigg.daemon.intake.payloads.limits import MAX_DEPTH, MAX_LABEL
from trigg.daemon.intake.times import from_epoch, instants

Shortcut = Callable[[str, bytes, int], Row | None]
"""From a series key, a payload and its time of arrival."""

_SHALLOW = 2 * MAX_DEPTH  # too few bytes to be nested too deeply
_LONGEST = 4096


def shortcut(reader: FeedReader) -> Shortcut:
    """The short way for this feed. It returns None for a message that it does not take."""
    decode = _typed_decoder(reader)
    if decode is None:
        return lambda key, payload, arrival: None
    clock, low, high, sentinels = reader.clock, reader.values.low, reader.values.high, reader.values.sentinels
    needs_time, has_id, unit = bool(reader.feed.time), bool(reader.feed.id), reader.feed.time_format
    from_iso, shortest = datetime.fromisoformat, LONGEST_DATE if clock.day_start else 0

    def read(key: str, payload: bytes, arrival: int) -> Row | None:
        if (len(payload) > _SHALLOW or not payload.isascii()) and not _is_plain(payload):
            return None
        try:
            record = decode(payload)
            value, given = (record, None) if type(record) is float else (record.value, record.time)
            if given is None:
                time = 0 if needs_time else arrival
            elif type(given) is str:
                moment = from_iso(given)
                if given[4] != "-" or not shortest < len(given) <= LONGEST_TIME:  # digits alone may be a count
                    return None
                time = round(moment.timestamp() * 1e6) if moment.tzinfo else _local(moment, clock.zone)
            elif unit is None and 1e8 < given < 1e11:
                time = round(given * 1_000_000)
            else:
                time = from_epoch(given, unit) if unit or 1e11 < given < 1e13 or given > 1e14 else 0
        except ValueError:
            return None
        if not (YEAR <= time <= arrival + SKEW and low <= value <= high) or value in sentinels:
            return None
        if time > clock.latest:
            clock.latest = time
        if has_id and record is not value and record.id != "":
            identity = str(record.id)
            return (key, time, value, digest(identity)) if len(identity) <= MAX_LABEL else None
        return key, time, value, 0

    return read


def _local(moment: datetime, zone: tzinfo) -> int:
    """The instant, or 0 in the repeated hour."""
    first, last = instants(moment, zone)
    return first if first == last else 0


def _is_plain(payload: bytes) -> bool:
    """Whether what the typed decoder skips unseen is valid UTF-8, and within the limits."""
    if len(payload) > _LONGEST or payload.count(b"[") + payload.count(b"{") > MAX_DEPTH:
        return False
    return payload.isascii() or "\ufffd" not in payload.decode(errors="replace")


def _typed_decoder(reader: FeedReader) -> Callable[[bytes], Any] | None:
    feed = reader.feed
    value = feed.value or "value"
    if feed.format not in ("auto", "json") or feed.labels or feed.records or not isinstance(value, str):
        return None
    if feed.where or feed.negate or isinstance(feed.time, bool) or feed.time_format == DAYS:
        return None
    if len(feed.id_paths) > 1 or any(map(capture_in, feed.id_paths)):
        return None
    keys = {"value": value, "time": feed.time or "time"} | ({"id": feed.id_paths[0]} if feed.id else {})
    if any(whole_path(key) != (key,) or '"' in key or not key.isprintable() for key in keys.values()):
        return None
    if len(set(keys.values())) < len(keys) or "%" in (feed.time_format or "") or feed.topic.startswith("spBv1.0/"):
        return None
    fields: list[Any] = [("value", float), ("time", str | int | float | None, None)]
    record: Any = msgspec.defstruct("Record", fields + [("id", str | int, "")] * bool(feed.id), rename=keys, gc=False)
    text_matters = feed.decimal == "," or reader.values.has_own_words or "*" in value
    return msgspec.json.Decoder(record if text_matters else record | float).decode
