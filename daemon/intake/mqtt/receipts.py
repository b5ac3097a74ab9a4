"""Telling a redelivery from a new message that happens to be equal.

A receipt is a message's packet id and a checksum of its topic and payload. Receipts are committed with their messages
and kept, in order, until the broker is known to have the acknowledgement. The next connection recognises redeliveries
by them: see redelivery.py. For its sake the last of several messages in flight is not acknowledged until another has
been committed, or the broker has shown that it has no more.

Mosquitto 2.0.11 sends its whole queue at once on a resumed session, so that packet ids repeat among the messages in
flight. Acknowledgements therefore never run more than LEAD ahead of those confirmed. A redelivery then begins at most
LEAD receipts in, and that far each packet id occurs once.
"""

from array import array
from collections.abc import Awaitable, Callable
from zlib import crc32

import numpy as np

from trigg.daemon.intake.mqtt.link import WINDOW
from trigg.daemon.intake.mqtt.redelivery import LEAD, Memory, Redelivery, Verdict

_NEW = Verdict.NEW


class Receipts:
    """The QoS 1 messages of one connection, from their arrival until the broker has their acknowledgement."""

    def __init__(self, memory: bytes = b"") -> None:
        self._redelivery = Redelivery(Memory.unpacked(memory))
        self._open = array("q")
        self._numbers = array("q", [-1]) * 2**16  # by packet id, the number of the latest message that had it
        self._arrived = self._confirmed = self._acknowledged = self._released = 0
        self._most_in_flight = 0
        self._retained = -1  # the number of the latest retained copy, which a broker need not send again
        self._lull = -1  # how many had arrived when the broker was last seen to have no more
        self.holding = False
        """Whether the last message is committed, but its acknowledgement held back."""

    def note(self, packet_id: int, flagged: bool, retained: bool, topic: str, payload: bytes, resumed: bool) -> Verdict:
        """Note a message, and say whether it has been counted already."""
        receipt = packet_id << 32 | crc32(payload, crc32(topic.encode()))
        number, verdict = self._arrived, _NEW
        if flagged:
            # Some brokers send again within a connection, if a commit takes long. One acknowledgement serves both.
            earlier = self._numbers[packet_id]
            if earlier >= self._confirmed and number - earlier <= 2 * WINDOW:  # noqa: SIM102
                if self._open[earlier - self._confirmed] == receipt:
                    return Verdict.REPEAT
        if not self._redelivery.over and (verdict := self._redelivery.judge(receipt, flagged, resumed)) is Verdict.LEFT:
            return verdict
        if retained:
            self._retained = number
        self._open.append(receipt)
        self._numbers[packet_id], self._arrived = number, number + 1
        return verdict

    def expect_any_order(self) -> None:
        """Note that the broker is of ActiveMQ's sort."""
        self._redelivery.any_order = True

    def release(self, *, final: bool = False) -> tuple[bytes, list[int]]:
        """The memory to commit, and the packet ids that may be acknowledged once it is."""
        waiting = self._arrived - self._released
        self.holding = (
            waiting > 0
            and (waiting > 1 or self.holding or self._open[-1] >> 32 == 1)  # one alone may fill the broker's window
            and not (final or self._redelivery.probing or self._lull == self._arrived)
        )
        ready = self._open[self._released - self._confirmed : min(LEAD, len(self._open) - self.holding)]
        self._released += len(ready)
        held = 0 if self._retained >= self._confirmed else self._arrived - self._released
        return self._redelivery.memory(self._open, held).packed(), (np.asarray(ready) >> 32).tolist()

    def acknowledged(self, count: int) -> None:
        """Note that the next `count` messages have been acknowledged."""
        self._most_in_flight = max(self._most_in_flight, self._arrived - self._acknowledged)
        self._acknowledged += count

    @property
    def wants_new_connection(self) -> bool:
        """Whether the next packet id on a new connection is needed, to tell repeats from equal messages."""
        return self._redelivery.probing and self._confirmed > 0

    async def confirm(self, round_trip: Callable[[], Awaitable[object]]) -> bool:
        """Make a round trip, and forget the messages acknowledged before it. Returns whether no backlog is left.

        A broker with a backlog answers each acknowledgement with a message, so it keeps its window full.
        """
        acknowledged, holding = self._acknowledged, self.holding
        await round_trip()
        if acknowledged > self._confirmed:
            del self._open[: acknowledged - self._confirmed]
            self._confirmed = acknowledged
        if holding and len(self._open) == 1:
            self._lull = self._arrived
        backlog = 2 * (len(self._open) - self.holding) >= max(1, min(self._most_in_flight, WINDOW))
        return not (backlog or self._redelivery.probing)
