"""What the links of MQTT 5 and MQTT 3.1.1 share: their receipts, and how they subscribe."""

import asyncio
from abc import abstractmethod
from collections.abc import Awaitable, Sequence

from trigg.daemon.intake.mqtt.link import Batch, Link, LinkError, Message
from trigg.daemon.intake.mqtt.receipts import Receipts
from trigg.daemon.intake.mqtt.redelivery import Verdict

FILTERS_AT_ONCE = 8  # AWS IoT hangs up on more
REFUSED = 0x80


class SessionLink(Link):
    """A link whose messages wait in an MQTT session."""

    def __init__(self, keep_alive: float, memory: bytes) -> None:
        super().__init__(keep_alive)
        self._receipts = Receipts(memory)
        self._final = False

    @abstractmethod
    async def _subscribe(self, filters: Sequence[str]) -> list[int]:
        """Send one request, and return the QoS granted for each filter, or a code from REFUSED up."""

    @abstractmethod
    async def _unsubscribe(self, filters: Sequence[str]) -> None: ...

    @abstractmethod
    def _ping(self) -> Awaitable[object]: ...

    async def subscribe(self, filters: Sequence[str]) -> list[str]:
        answers = await asyncio.gather(*map(self._subscribe, _parts(filters)))
        granted = dict(zip(filters, (code for codes in answers for code in codes), strict=False))
        self.unqueued = (self.unqueued - set(filters)) | {pattern for pattern, code in granted.items() if code == 0}
        return [pattern for pattern, code in granted.items() if code >= REFUSED]

    async def unsubscribe(self, filters: Sequence[str]) -> None:
        await asyncio.gather(*map(self._unsubscribe, _parts(filters)))
        self.unqueued -= set(filters)

    def forget(self) -> None:
        self._receipts = Receipts()

    def wind_up(self) -> bool:
        self._final = True
        self.interrupt()
        return self._receipts.holding

    async def _round_trip(self) -> bool:
        drained = await self._receipts.confirm(self._ping)
        if self._receipts.wants_new_connection:
            self.fail(LinkError("probe", "a new connection will show whether the broker keeps its packet ids"))
        return drained

    def _seal(self, batch: Batch) -> None:
        batch.memory, batch.tokens = self._receipts.release(final=self._final)

    def _file(self, message: Message, verdict: Verdict) -> None:
        """Add a message to the waiting batch."""
        if verdict is Verdict.REPEAT:
            self._waiting.repeats.append((message[0], message[1], False, message[3]))
        elif verdict is not Verdict.LEFT:
            self._waiting.messages.append(message)
            if verdict is Verdict.DOUBTFUL:
                self._waiting.doubtful.append(message[0])


def _parts(filters: Sequence[str]) -> list[Sequence[str]]:
    return [filters[start : start + FILTERS_AT_ONCE] for start in range(0, len(filters), FILTERS_AT_ONCE)]
