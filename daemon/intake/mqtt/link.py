"""What the service needs of one connection to a broker, and the parts that all connections share.

A link hands over messages in batches, and acknowledges a batch only when told that it is committed. Beside that it
makes round trips to the broker, one after another. A broker answers in order, so each answer proves three things: the
connection is alive, the acknowledgements sent before it have arrived, and (if few messages came meanwhile) no backlog
is left.
"""

import asyncio
import contextlib
import math
import ssl
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeVar

from trigg.daemon.tasks import may_go_unawaited

T = TypeVar("T")
Reason = Literal[
    "unreachable", "tls", "credentials", "refused", "lost", "silent", "taken_over", "subscription", "reloaded", "probe"
]
Message = tuple[str, bytes, bool, int]
"""Topic, payload, whether it is a retained copy, and the time of arrival in microseconds."""

MAX_PAYLOAD = 2**20 + 1
"""Payloads are cut to this, which is just more than the decoder takes."""
WINDOW = 8192
"""The messages that may wait for their commit. Reading stops at this many, or at MAX_WAITING_BYTES."""
MAX_WAITING_BYTES = 8 * 2**20
HEARTBEAT = 1.0
BUSY_HEARTBEAT = 0.05
LULL = 0.004  # with no message for so long, the broker is idle or waits for acknowledgements


class LinkError(Exception):
    """A connection failed or was lost."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason

    @classmethod
    def connecting(cls, error: BaseException) -> "LinkError":
        """The meaning of an error from opening a socket."""
        if isinstance(error, ssl.SSLCertVerificationError):
            return cls(
                "tls", f"its certificate is not trusted ({error.verify_message}). Check ca_file and the host name"
            )
        if isinstance(error, ssl.SSLError):
            return cls("tls", f"the TLS handshake failed ({error.reason}). Check the port, cert_file and key_file")
        return cls("unreachable", str(error) or "no answer")


class Outgoing(NamedTuple):
    """A message to publish at QoS 1."""

    topic: str
    payload: bytes
    retain: bool = False


@dataclass
class Batch:
    """Messages in order of arrival."""

    messages: list[Message] = field(default_factory=list)
    repeats: list[Message] = field(default_factory=list)
    """Redeliveries of messages that are committed already."""
    doubtful: list[str] = field(default_factory=list)
    """The topics of those among the messages that may be redeliveries too."""
    tokens: list[int] = field(default_factory=list)
    """What is to be acknowledged after the commit. In a flood it lags, and a batch may have nothing else."""
    memory: bytes = b""
    """To commit with the messages and give to the next link, which recognises redeliveries by it."""
    size: int = 0
    since: float = 0.0
    """When the first one arrived, on the monotonic clock."""


class Link(ABC):
    """One connection with a persistent QoS 1 subscription. Once it has failed, every coroutine raises LinkError."""

    protocol: str
    resumed = False
    """Whether the broker had kept the session."""
    session_expiry: int | None = None
    """For how many seconds the broker keeps a session, if it has said that it will not do so for ever."""
    publishing = False
    """Whether a message awaits the broker's answer. Its publisher sets this."""

    def __init__(self, keep_alive: float) -> None:
        self._keep_alive = keep_alive
        self.unqueued: set[str] = set()
        """The filters that were granted only QoS 0, for which the broker queues nothing."""
        self._waiting = Batch()
        self._news = asyncio.Event()
        self._acknowledged = asyncio.Event()
        self._failure: asyncio.Future[LinkError] = asyncio.get_running_loop().create_future()
        self._heard = time.monotonic()
        self._paused = False
        self._drained_at = -math.inf

    @abstractmethod
    async def open(self) -> None:
        """Connect. Messages that the broker has kept start to arrive at once."""

    @abstractmethod
    async def subscribe(self, filters: Sequence[str]) -> list[str]:
        """Subscribe at QoS 1, and return the filters that the broker refused."""

    @abstractmethod
    async def unsubscribe(self, filters: Sequence[str]) -> None:
        """End these subscriptions, if they exist."""

    @abstractmethod
    async def publish(self, messages: Sequence[Outgoing]) -> list[str]:
        """Publish in order and wait for the broker's answers. Returns a reason for each message that it refused."""

    @abstractmethod
    async def close(self) -> None:
        """Disconnect, leaving the session with the broker. Never raises."""

    @abstractmethod
    async def _send_acknowledgements(self, batch: Batch) -> None: ...

    @abstractmethod
    async def _round_trip(self) -> bool:
        """Wait for an answer from the broker, and say whether it was without a backlog."""

    @abstractmethod
    def _seal(self, batch: Batch) -> None:
        """Fill in the memory and the tokens."""

    @abstractmethod
    def _read(self, on: bool) -> None:
        """Resume or pause reading."""

    async def receive(self, gathering: float = 0.0) -> Batch:
        """Everything that has arrived. After each heartbeat it returns even if that is nothing.

        While messages keep coming, it waits for more until the first is `gathering` seconds old.
        """
        await self._news.wait()
        size = 0
        while size < self._waiting.size and not self._paused and time.monotonic() < self._waiting.since + gathering:
            size = self._waiting.size
            await asyncio.sleep(LULL)
        if self._failure.done():
            raise self._failure.result()
        self._news.clear()
        batch, self._waiting = self._waiting, Batch()
        self._seal(batch)
        if self._paused:
            self._paused, self._heard = False, time.monotonic()
            self._read(True)
        return batch

    async def acknowledge(self, batch: Batch) -> None:
        """Tell the broker that a batch is committed. Never raises: the next link will recognise what comes again."""
        if batch.tokens and not self._failure.done():
            await self._send_acknowledgements(batch)
        if batch.tokens or batch.size:
            self._acknowledged.set()

    def forget(self) -> None:  # noqa: B027
        """Drop the memory that this link was given: the session that it describes is gone."""

    def wind_up(self) -> bool:
        """Hold no acknowledgement back from now on. Returns whether one is held, which the next batch brings."""
        return False

    def interrupt(self) -> None:
        """Make `receive` return now."""
        self._news.set()

    @property
    def drained(self) -> bool:
        """Whether the broker has just been seen without a backlog."""
        return time.monotonic() - self._drained_at < HEARTBEAT

    async def watch(self) -> None:
        """Keep the connection alive, until it fails."""
        while True:
            self._acknowledged.clear()
            await self.settle()
            self._news.set()
            await asyncio.sleep(BUSY_HEARTBEAT)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(HEARTBEAT - BUSY_HEARTBEAT):
                    await self._acknowledged.wait()

    async def settle(self) -> None:
        """Wait until the broker has all the acknowledgements sent so far."""
        if await self._answer(self._round_trip()):
            self._drained_at = time.monotonic()

    def fail(self, error: LinkError) -> None:
        """Give the connection up. The first reason stands."""
        if not self._failure.done():
            self._failure.set_result(error)
            self._news.set()

    @property
    def failed(self) -> bool:
        return self._failure.done()

    def _arrived(self, size: int) -> None:
        """Note that messages of this many bytes were added to the waiting batch."""
        batch = self._waiting
        batch.size += size
        batch.since = batch.since or self._heard
        self._news.set()
        full = len(batch.messages) + len(batch.repeats) > WINDOW or batch.size >= MAX_WAITING_BYTES
        if full and not self._paused:
            self._paused = True
            self._read(False)

    async def _answer(self, request: Awaitable[T]) -> T:
        """Wait for the broker's answer, which may lie behind a long backlog: only silence is a time-out."""
        task, asked = asyncio.ensure_future(request), time.monotonic()
        try:
            while not self._failure.done():
                done, _ = await asyncio.wait((task, self._failure), timeout=0.5, return_when=asyncio.FIRST_COMPLETED)
                if task in done:
                    return task.result()
                if self._paused:
                    self._stay_alive()
                elif time.monotonic() - max(asked, self._heard) > self._keep_alive:
                    self.fail(LinkError("silent", f"it has not answered for {self._keep_alive:g} s"))
            raise self._failure.result()
        finally:
            task.cancel()
            may_go_unawaited(task)

    def _stay_alive(self) -> None:  # noqa: B027
        """Show the broker that we are still here, though we are not reading."""
