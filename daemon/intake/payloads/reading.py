"""What the formats have in common: one observation as found in a message, not yet checked or converted."""

from typing import NamedTuple

from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.payloads.limits import MAX_LABEL


class Reading(NamedTuple):
    """`labels` are those from the payload. A `time` or an `id` of None is one that the message does not give."""

    labels: dict[str, object]
    value: object
    time: object = None
    id: str | None = None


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
