"""What the formats have in common: one observation as found in a message, not yet checked or converted."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from trigg.daemon.config.fields import capture_in
from trigg.daemon.intake.conditions import Lookup
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.payloads.limits import MAX_LABEL

_MIDNIGHT = re.compile(r"[T ]00:00:00(?:\.0+)?Z?$")  # as a database writes a date


class Reading(msgspec.Struct, frozen=True, gc=False):
    """`labels` are those from the payload. A `time` or an `id` of None is one that the message does not give."""

    labels: dict[str, object]
    value: object
    time: object = None
    id: str | None = None
    negated: bool = False


class Product(NamedTuple):
    """A value that is the product of fields, as they were sent, and a constant."""

    factors: list[object]
    constant: float


class Instant(int):
    """A time that its format has already turned into microseconds."""


def as_text(what: str, given: object) -> str:
    """A JSON scalar as a label or an id, so that 7, 7.0 and "7" are the same. Raises Unreadable."""
    if isinstance(given, str):
        if len(given) > MAX_LABEL:
            raise Unreadable(f"{quoted(what)} is over the limit of {MAX_LABEL} characters")
        return given
    if isinstance(given, bool):
        return str(given).lower()
    if isinstance(given, int | float):
        return str(int(given) if isinstance(given, float) and given.is_integer() else given)
    if given is None:
        raise Unreadable(f"the message has nothing for {quoted(what)}")
    raise Unreadable(f"{quoted(what)} must be text or a number, not a list or an object")


def joined_time(parts: list[object]) -> str | None:
    """A date and a time of day from separate fields, as one text."""
    if any(part is None or part == "" for part in parts):
        return None
    date, *rest = (as_text("time", part).strip() for part in parts)
    clock = ["0" + part if part[1:2] == ":" else part for part in rest]
    return " ".join([_MIDNIGHT.sub("", date), *clock])


def with_topic(in_payload: Lookup, levels: Mapping[str, str], path: str) -> object:
    """The level of the topic that "{till}" names. For any other path the payload's field, or else such a level."""
    if (name := capture_in(path)) is not None:
        return levels.get(name)
    found = in_payload(path)
    return levels.get(path) if found is None else found
