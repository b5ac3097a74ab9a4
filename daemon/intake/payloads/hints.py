"""The setting that a feed probably lacks, judged from one of its messages."""

import re
from contextlib import suppress
from itertools import islice
from typing import Any

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.fields import NO_VALUE, factors, spelling, time_parts
from trigg.daemon.config.labels import value_paths
from trigg.daemon.engine.contract.records import SECOND
from trigg.daemon.intake.conditions import Condition
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.payloads.documents import is_null, leaves, parse_json
from trigg.daemon.intake.payloads.feed_reader import FeedReader
from trigg.daemon.intake.payloads.foreign import payload_text
from trigg.daemon.intake.payloads.json_records import field_of
from trigg.daemon.intake.payloads.unpacking import Record, Unpacker

_MOST_FIELDS = 200
_YEAR_2000 = 946_684_800 * SECOND
_TIME_NAME = re.compile(r"(?i:time|date|stamp|epoch|seen|created|(?:^|[._])(?:ts|t|dt|when|at)$)|[a-z]At$")
_VALUE_NAME = re.compile(r"(?:^|[._])(?:value|val|v|qty|quantity|amount|total|count|reading|state)$", re.IGNORECASE)
_CODE_NAME = re.compile(r"(?i:(?:^|[._])(?:id|no|number|seq|receipt|order|till|version))$|[a-z]Id$")


def value_hint(feed: FeedConfig, topic: str, payload: bytes) -> str | None:
    """Why a message gave no value, and what to set. None if it has the feed's field, and that is merely empty."""
    paths = [path for value in value_paths(feed).values() for path in factors(value)[0]]
    record, reader = _first_record(feed, topic, payload), FeedReader(feed)
    if record is None:
        return f"{NO_VALUE} found. Check the feed's `where` and `value`" if feed.where or feed.value else None
    for path, allowed in Condition(feed.where).allowed.items():
        if spelling(given := field_of(record, reader.levels(topic), path)) not in allowed:
            has = f"no {quoted(path)}" if given is None else f"{quoted(given)} at {quoted(path)}"
            return f"{NO_VALUE} taken: the message has {has}, which the feed's `where` leaves out"
    node = record.nodes[0]
    absent = [path for path in paths if record.locate(path)[0] is None and not is_null(node, (path,))]
    if not absent and len(record.nodes) == 1:
        return None
    start = f"{NO_VALUE} found at {', '.join(map(quoted, absent or paths))}"
    used = {*feed.labels.values(), *feed.id_paths, *paths}
    numbers = [
        path
        for path, item in islice(leaves(node), _MOST_FIELDS)
        if path not in used and _is_number(reader, item) and not (_TIME_NAME.search(path) or _CODE_NAME.search(path))
    ]
    if not numbers:
        return f'{start}. Give its path in the feed\'s `value`, or count messages with aggregate = "count"'
    best = next((path for path in numbers if _VALUE_NAME.search(path)), numbers[0])
    array, inside, rest = best.partition("[0].")
    setting = f"value = {quoted(best)}"
    if inside and array and not feed.records:
        setting = f"records = {quoted(array)} and value = {quoted(rest)}"
    others = [quoted(path) for path in numbers if path != best][:4]
    return f"{start}. Set {setting}" + (f", or name another number: {', '.join(others)}" if others else "")


def time_hint(feed: FeedConfig, topic: str, payload: bytes, arrival: int) -> str | None:
    """The field to name in `time`, if a message is dated by its arrival and seems to say when it was made."""
    record = _first_record(feed, topic, payload)
    if feed.time is not None or record is None or record.nearest(("time",)) is not None:
        return None
    clock = FeedReader(feed).clock
    fields = [field for node in record.nodes for field in islice(leaves(node), _MOST_FIELDS)]
    for path, item in sorted(fields, key=lambda field: not _TIME_NAME.search(field[0])):
        if _TIME_NAME.search(path) or (isinstance(item, str) and item[4:5] == "-" and ":" in item):
            with suppress(Unreadable):
                if item and len(time_parts(path)) == 1 and clock.read(item, "", 2 * arrival) > _YEAR_2000:
                    return (
                        f"The time of arrival is used, but the message has a time at {quoted(path)}. "
                        f"Set time = {quoted(path)} to use that, or time = false if arrival is right"
                    )
    return None


def _first_record(feed: FeedConfig, topic: str, payload: bytes) -> Record | None:
    with suppress(Unreadable):
        if feed.format in ("auto", "json") and (text := payload_text(topic, payload)).startswith(("{", "[")):
            return next(iter(Unpacker(feed).records(parse_json(text))), None)
    return None


def _is_number(reader: FeedReader, item: Any) -> bool:
    number = reader.values.from_text(item, reader.values.decimal) if isinstance(item, str) else item
    return type(number) in (int, float) and number == number
