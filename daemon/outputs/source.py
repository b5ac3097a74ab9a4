"""The running daemon, as its outputs see it. Every call is made on the event loop."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Protocol, TypeVar

from trigg.daemon.config.schema import Config
from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.contract.records import Command
from trigg.daemon.engine.engine import Engine
from trigg.daemon.outputs.queries import Query
from trigg.daemon.outputs.self_metrics import SelfMetrics

T = TypeVar("T")
Stored = tuple[int, Event]
"""An event and its position in the outbox. Positions start at 1, only rise, and survive a restart."""
Reading = Callable[[], AbstractAsyncContextManager[Engine]]
"""Gives an engine, standing still for as long as the block lasts. Read only, and keep it short."""
Counts = Mapping[str, Mapping[str, int]]
"""For each feed, the count of each outcome by its lower-case name."""


class UnavailableError(OSError):
    """Some series cannot be reached for now."""


@dataclass(frozen=True)
class Rejection:
    """A message, or a record in one, that could not be used."""

    time: float
    """When it arrived, in seconds since 1970."""
    feed: str
    topic: str
    reason: str
    payload: str
    """Its first few hundred characters."""

    @property
    def arrival(self) -> str:
        """The time in ISO 8601."""
        return datetime.fromtimestamp(self.time, UTC).isoformat(timespec="seconds")


class Outbox(Protocol):
    """The stored events, and how far each destination has got with them."""

    async def pending(self, destination: str, limit: int) -> Sequence[Stored]:
        """The oldest events not yet delivered to a destination. Waits until there is one; may be cancelled.

        A destination that has not been seen before starts with the events that come after it was configured.
        """

    async def delivered(self, destination: str, position: int) -> None:
        """Record durably that a destination has every event up to this position."""

    def undelivered(self, destination: str) -> int:
        """How many events wait for a destination."""


class Source(Outbox, Protocol):
    """What the metrics, the API, the page and the deliveries read, and the one way they change anything."""

    @property
    def partitions(self) -> int:
        """How many engines share the series. One, outside a cluster."""

    def engines(self) -> Mapping[int, Reading]:
        """The partitions that this process has."""

    async def ask(self, query: Query[T], *, partition: int | None = None, partly: bool = False) -> list[T]:
        """The answer of each partition in order, or of one. Raises UnavailableError, unless it may answer `partly`."""

    async def find(self, query: Query[T | None]) -> tuple[int, T] | None:
        """The partition whose answer is not None, and that answer. May raise UnavailableError."""

    @property
    def config(self) -> Config:
        """The configuration in force."""

    @property
    def url(self) -> str:
        """Where HTTP is served, with the port that was bound."""

    @property
    def broker(self) -> tuple[str, int]:
        """The broker's host and port, as bound if it is the embedded one."""

    @property
    def self_metrics(self) -> SelfMetrics:
        """The daemon's measurements of itself."""

    async def may_send(self) -> None:
        """Wait until no other process can be the one that sends the events."""

    def workers(self) -> Sequence[Mapping[str, Any]]:
        """The members of the cluster, as /api/v1/status has them."""

    def problems(self) -> Sequence[str]:
        """Why the daemon is not ready, a sentence each, without secrets. Empty when it is ready."""

    def warnings(self) -> Sequence[str]:
        """How the broker has been seen to weaken the guarantees, a sentence each. The daemon is ready all the same."""

    async def observations(self) -> Counts:
        """All that have been counted, the decoder's rejections included."""

    def own_observations(self) -> Mapping[str, Counts]:
        """The part of that which this process holds, by the name of its lease. Outside a cluster the name is empty."""

    def rejections(self) -> Sequence[Rejection]:
        """The latest rejections, newest first."""

    async def events(
        self,
        *,
        limit: int,
        cursor: int | None = None,
        newest_first: bool = False,
        feed: str | None = None,
        series: str | None = None,
    ) -> Sequence[Stored]:
        """Stored events beyond the position `cursor` in the order asked for, of one feed or series id if given."""

    async def submit(self, command: Command, partition: int) -> None:
        """Journal a command and return once it is applied. Raises OSError if the state cannot be written."""


async def read(reading: Reading, reader: Callable[[Engine], T]) -> T:
    """What a function makes of an engine. It runs in a thread, so that a large feed does not hold up the loop."""
    async with reading() as engine:
        return await asyncio.to_thread(reader, engine)


def summed(counts: Iterable[Counts]) -> Counts:
    """Counts added up."""
    totals: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for each in counts:
        for feed, outcomes in each.items():
            totals[feed].update(outcomes)
    return dict(totals)
