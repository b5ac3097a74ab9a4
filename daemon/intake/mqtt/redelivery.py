"""Finding the place at which a broker starts to send again, among the receipts that an earlier connection left.

On a resumed session a broker first sends, in order, whatever it has no acknowledgement for. That is some tail of the
receipts, perhaps an empty one. A message is a repeat only if it is one under every tail that fits what has come.

- MQTT has the broker keep the packet ids, and then the first id shows the place.
- RabbitMQ numbers each connection's packets from 1. So an id of 1 shows nothing, and only the contents are left. They
  help if the tail cannot be empty, which is why a link holds back its last acknowledgement.
- aedes keeps the ids but sets no DUP flag, and gives new messages ids by chance. There too the tail must not be empty.
- ActiveMQ keeps the ids and counts them up, but sends one subscription's messages after another's. There is no tail,
  and each receipt stands for itself. That would not be safe with a broker that uses an id again as soon as it is free.

Where the tail begins with id 1 and equal messages leave its place open, the broker could be of either of the first two
sorts. The link then acknowledges that one message and connects again, and the next id tells which.
"""

from array import array
from collections import Counter
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from trigg.daemon.intake.mqtt.link import WINDOW

LEAD = 49_152
"""How far acknowledgements may run ahead of those confirmed, and so how far in the tail may begin."""
CHECKSUM = 2**32 - 1
"""The lower half of a receipt, 0 if it was not kept. The upper half is the packet id."""


class Verdict(IntEnum):
    NEW = 0
    DOUBTFUL = 1
    """It may be a repeat. It counts, since nothing may be lost."""
    REPEAT = 2
    LEFT = 3
    """It is left with the broker, for the next connection."""


class Memory(NamedTuple):
    """What one connection leaves to the next."""

    receipts: "array[int]"
    held: int = 0
    """How many of the last receipts are certain to come again, since their acknowledgements were not sent."""
    probed: bool = False
    """Whether a link has connected again to see if the broker keeps packet ids, and it has not been seen to."""

    def packed(self) -> bytes:
        """A negative number leads, unless `held` and `probed` are 0.

        To keep a commit small, receipts beyond LEAD lose their checksums and become runs: length << 16 | first id.
        """
        head = [-(self.held << 1 | self.probed)] if self.held or self.probed else []
        whole = np.concatenate((np.array(head, "<i8"), np.asarray(self.receipts, "<i8")))
        packet_ids = whole[LEAD:] >> 32
        starts = np.flatnonzero(np.diff(packet_ids, prepend=-1) != 1)
        runs = np.diff(starts, append=len(packet_ids)) << 16 | packet_ids[starts]
        return np.concatenate((whole[:LEAD], runs), dtype="<i8").tobytes()

    @classmethod
    def unpacked(cls, data: bytes) -> "Memory":
        stored = np.frombuffer(data, "<i8")
        runs = [(np.arange(run >> 16) + (run & 0xFFFF)) << 32 for run in stored[LEAD:].tolist()]
        receipts = array("q", np.concatenate((stored[:LEAD], *runs), dtype=np.int64).tobytes())
        head = -receipts.pop(0) if receipts and receipts[0] < 0 else 0
        return cls(receipts, head >> 1, bool(head & 1))


class Redelivery:
    """Judges the first messages of a connection."""

    def __init__(self, memory: Memory) -> None:
        self._receipts, self._held, self.probed = memory
        self.over = not self._receipts
        """Whether all further messages are new."""
        self.probing = False
        """Whether the link is to acknowledge the first message, and connect again."""
        self.any_order = False
        """Whether the broker is known to count its packet ids up across connections, and to keep no order."""
        self._scattered: dict[int, None] = {}
        self._step: Callable[[int, bool, bool], Verdict] = self._begin
        self._begun = self._flags = self._unflagged_too = False
        self._next = len(self._receipts)  # where the ids are followed, the receipt that is due
        self._places = np.zeros(0, np.int64)  # where only the contents are, each that may be
        self._checksums = np.asarray(self._receipts, np.int64) & CHECKSUM
        self._suspects = Counter[int]()

    def judge(self, receipt: int, flagged: bool, resumed: bool) -> Verdict:
        """`resumed` is whether the broker is known to have kept the session."""
        return self._step(receipt, flagged, resumed)

    def memory(self, arrived: "array[int]", held: int) -> Memory:
        """What to commit, given this connection's own receipts and how many of them are held."""
        if self.probing or not (self._begun or self.over):
            return Memory(self._receipts, self._held - self.probing, self.probed)
        if self._scattered:
            return Memory(array("q", self._scattered) + arrived, 0, self.probed)
        due = self._receipts[self._next :]
        if len(self._places):  # what is to come under every tail that fits
            first, count = int(self._places[-1]), len(self._receipts) - int(self._places[-1])
            due = self._receipts[first : first + self._agreed(count)]
        return Memory(arrived + due, held + len(due), self.probed)

    def _agreed(self, most: int) -> int:
        for count in range(most if len(self._places) > 1 else 0):
            if np.ptp(self._checksums[self._places + count]):
                return count
        return most

    def _begin(self, receipt: int, flagged: bool, resumed: bool) -> Verdict:
        self._begun, self._flags = True, flagged
        packet_id, latest = receipt >> 32, len(self._receipts) - self._held
        if self.any_order and packet_id != 1:
            self._step, self._scattered = self._follow_each, dict.fromkeys(self._receipts)
            return self._follow_each(receipt, flagged, resumed)
        place = self._find_last(receipt, latest)
        if flagged and packet_id == 1:
            self._places = self._fitting(np.arange(min(latest + 1, len(self._receipts))), receipt)
            if not self._held:
                return self._give_up(0, receipt, flagged)
            if place is None or (len(self._places) and place != self._places[-1] and self.probed):
                self._step = self._follow_contents
                return self._follow_contents(receipt, flagged, resumed)
            if len(self._places) and place != self._places[-1]:
                self.probing = self.probed = True
                self._step = lambda *_: Verdict.LEFT
                return Verdict.REPEAT
        elif place is None or not (flagged or (resumed and self._held and place <= latest and packet_id != 1)):
            goes_on = not self._held and packet_id == (self._receipts[-1] >> 32) % 65535 + 1
            self._unflagged_too = self.any_order or not resumed or self._held > 0 or place is not None
            return self._give_up(len(self._receipts) if goes_on else 0, receipt, flagged)
        else:
            self.probed = False
        self._step, self._next, self._places = self._follow_ids, place, self._places[:0]
        return self._follow_ids(receipt, flagged, resumed)

    def _find(self, receipt: int, start: int, reach: int = LEAD) -> int | None:
        forms = (receipt, receipt & ~CHECKSUM)
        places = range(start, min(start + reach + 1, len(self._receipts)))
        return next((place for place in places if self._receipts[place] in forms), None)

    def _find_last(self, receipt: int, latest: int) -> int | None:
        """The start of the shortest tail that fits. There are several if a broker uses an id as soon as it is free."""
        place = self._find(receipt, 0)
        while place is not None and (later := self._find(receipt, place + 1, min(latest, LEAD) - place - 1)):
            place = later
        return place

    def _fitting(self, places: np.ndarray, receipt: int) -> np.ndarray:
        checksums = self._checksums[places]
        return np.asarray(places[(checksums == receipt & CHECKSUM) | (checksums == 0)])

    def _follow_ids(self, receipt: int, flagged: bool, _resumed: bool) -> Verdict:
        """Flagged messages may pass over some that the broker has let expire."""
        place = self._find(receipt, self._next, LEAD if flagged else 0) if flagged or not self._flags else None
        if place is None:
            self._unflagged_too = not self._flags
            return self._give_up(self._next, receipt, flagged)
        self._next = place + 1
        self.over = self._next == len(self._receipts)
        return Verdict.REPEAT

    def _follow_each(self, receipt: int, flagged: bool, _resumed: bool) -> Verdict:
        """Receipts are given up long before the ids come round to them again."""
        repeat = flagged and receipt in self._scattered
        self._scattered.pop(receipt, None)
        while (old := next(iter(self._scattered), 0)) and WINDOW < ((receipt >> 32) - (old >> 32)) % 65535 < LEAD:
            del self._scattered[old]
        self.over = not self._scattered
        return Verdict.REPEAT if repeat else Verdict.NEW

    def _follow_contents(self, receipt: int, flagged: bool, _resumed: bool) -> Verdict:
        places = self._fitting(self._places, receipt) + 1
        if not flagged or not len(places):
            return self._give_up(0, receipt, flagged)
        self._places = places
        if places[-1] == len(self._receipts):  # the shortest tail has ended, and nothing further is certain
            self._suspect(int(places[0]))
        return Verdict.REPEAT

    def _suspect(self, start: int) -> None:
        self._suspects.update(self._checksums[start:].tolist())
        self._step, self._next, self._places = self._doubt, len(self._receipts), self._places[:0]
        self.over = not self._suspects

    def _give_up(self, start: int, receipt: int, flagged: bool) -> Verdict:
        """Nothing is certain from here on, though the receipts from `start` may still come."""
        self._suspect(start)
        return self._doubt(receipt, flagged, True)

    def _doubt(self, receipt: int, flagged: bool, _resumed: bool) -> Verdict:
        if not (flagged or self._unflagged_too) or not self._suspects[receipt & CHECKSUM]:
            return Verdict.NEW
        self._suspects[receipt & CHECKSUM] -= 1
        return Verdict.DOUBTFUL
