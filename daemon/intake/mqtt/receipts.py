"""Telling a redelivery from a new message that happens to be equal.

A receipt is a message's packet id and a checksum of its topic and payload. Receipts are committed with their messages
and kept until the broker is known to have the acknowledgement. On a resumed session a broker first sends again, in
order, flagged DUP and under the same packet ids, whatever it has no acknowledgement for. So a flagged message with a
receipt is a redelivery, and the first message without one shows that no more will come.
"""

from array import array
from collections.abc import Awaitable, Callable
from zlib import crc32

from trigg.daemon.intake.mqtt.link import WINDOW

MAX_RECEIPTS = 2**15
"""Half of all packet ids, so that a broker which counts them up never has two messages under a kept one."""


class Receipts:
    """The QoS 1 messages of one connection, from their arrival until the broker has their acknowledgement."""

    def __init__(self, memory: bytes = b"") -> None:
        self._inherited = set(array("Q", memory))
        self._open = array("Q")
        self._arrived = self._acknowledged = 0
        self._most_in_flight = 0

    def is_redelivery(self, packet_id: int, flagged: bool, topic: str, payload: bytes) -> bool:
        """Note a message, and say whether an earlier connection has committed it."""
        receipt = packet_id << 32 | crc32(payload, crc32(topic.encode()))
        self._open.append(receipt)
        self._arrived += 1
        if self._inherited:
            if flagged and receipt in self._inherited:
                self._inherited.remove(receipt)
                return True
            self._inherited.clear()
        return False

    def acknowledged(self, count: int) -> None:
        """Note that the next `count` messages have been acknowledged."""
        self._most_in_flight = max(self._most_in_flight, self._arrived - self._acknowledged)
        self._acknowledged += count

    async def confirm(self, round_trip: Callable[[], Awaitable[object]]) -> bool:
        """Make a round trip, and forget the messages acknowledged before it. Returns whether no backlog is left.

        A broker with a backlog answers each acknowledgement with a message, so it keeps its window full.
        """
        confirmed = self._acknowledged
        await round_trip()
        in_flight = self._arrived - confirmed
        del self._open[: max(0, len(self._open) - in_flight)]
        return 2 * in_flight < max(1, min(self._most_in_flight, WINDOW))

    def memory(self) -> bytes:
        """The receipts to commit."""
        del self._open[:-MAX_RECEIPTS]
        return array("Q", self._inherited).tobytes() + self._open.tobytes()
