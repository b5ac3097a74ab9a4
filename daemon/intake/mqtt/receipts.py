"""Telling a redelivery from a new message that happens to be equal.

A receipt is a message's packet id and a checksum of its topic and payload. Receipts are committed with their messages
and kept, in order, until the broker is known to have the acknowledgement. On a resumed session a broker first sends
again, in order, flagged DUP and under the same packet ids, whatever it has no acknowledgement for. That is some tail
of the receipts, and the first message that does not follow them shows that no more will come.

Mosquitto 2.0.11 sends its whole queue at once on a resumed session, so that packet ids repeat among the messages in
flight. Acknowledgements therefore never run more than LEAD ahead of those confirmed. The tail then begins at most
LEAD receipts in, and that far each packet id occurs once.
"""

from array import array
from collections.abc import Awaitable, Callable
from zlib import crc32

import numpy as np

from trigg.daemon.intake.mqtt.link import WINDOW

LEAD = 49_152
_CHECKSUM = 2**32 - 1


class Receipts:
    """The QoS 1 messages of one connection, from their arrival until the broker has their acknowledgement."""

    def __init__(self, memory: bytes = b"") -> None:
        self._inherited, self._next_inherited = _unpack(memory), 0
        self._open = array("q")
        self._confirmed = self._acknowledged = self._released = 0
        self._most_in_flight = 0

    def is_redelivery(self, packet_id: int, flagged: bool, topic: str, payload: bytes) -> bool:
        """Note a message, and say whether an earlier connection has committed it."""
        receipt = packet_id << 32 | crc32(payload, crc32(topic.encode()))
        self._open.append(receipt)
        if self._inherited:
            if flagged and self._follow(receipt):
                return True
            self._inherited = array("q")
        return False

    def _follow(self, receipt: int) -> bool:
        """Some are passed over if the broker has their acknowledgements, or has let them expire."""
        start, forms = self._next_inherited, (receipt, receipt & ~_CHECKSUM)
        for position in range(start, min(start + LEAD + 1, len(self._inherited))):
            if self._inherited[position] in forms:
                self._next_inherited = position + 1
                return True
        return False

    def release(self) -> tuple[bytes, list[int]]:
        """The memory to commit, and the packet ids that may be acknowledged once it is."""
        ready = self._open[self._released - self._confirmed : LEAD]
        self._released += len(ready)
        return _pack(self._open + self._inherited[self._next_inherited :]), (np.asarray(ready) >> 32).tolist()

    def acknowledged(self, count: int) -> None:
        """Note that the next `count` messages have been acknowledged."""
        self._most_in_flight = max(self._most_in_flight, self._confirmed + len(self._open) - self._acknowledged)
        self._acknowledged += count

    async def confirm(self, round_trip: Callable[[], Awaitable[object]]) -> bool:
        """Make a round trip, and forget the messages acknowledged before it. Returns whether no backlog is left.

        A broker with a backlog answers each acknowledgement with a message, so it keeps its window full.
        """
        acknowledged = self._acknowledged
        await round_trip()
        if acknowledged > self._confirmed:
            del self._open[: acknowledged - self._confirmed]
            self._confirmed = acknowledged
        return 2 * len(self._open) < max(1, min(self._most_in_flight, WINDOW))


def _pack(receipts: "array[int]") -> bytes:
    """To keep a commit small, those beyond LEAD lose their checksums and become runs: length << 16 | first id."""
    whole = np.asarray(receipts, "<i8")
    if len(whole) <= LEAD:
        return whole.tobytes()
    packet_ids = whole[LEAD:] >> 32
    starts = np.flatnonzero(np.diff(packet_ids, prepend=-1) != 1)
    runs = np.diff(starts, append=len(packet_ids)) << 16 | packet_ids[starts]
    return np.concatenate((whole[:LEAD], runs), dtype="<i8").tobytes()


def _unpack(memory: bytes) -> "array[int]":
    stored = np.frombuffer(memory, "<i8")
    runs = [(np.arange(run >> 16) + (run & 0xFFFF)) << 32 for run in stored[LEAD:].tolist()]
    return array("q", np.concatenate((stored[:LEAD], *runs), dtype=np.int64).tobytes())
