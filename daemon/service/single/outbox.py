"""Events on their way out: stored first, then logged, then taken by each destination at its own pace."""

import asyncio
from collections.abc import Collection, Sequence
from functools import partial

import structlog

from trigg.daemon.engine.contract.events import Event
from trigg.daemon.outputs.logs import log_event
from trigg.daemon.service.single.writer import Writer
from trigg.daemon.store.interface import Store, Stored

CHUNK = 500  # a storm of events is stored in pieces, between which intake commits
log = structlog.get_logger()


class Outbox:
    """Implements outputs.source.Outbox."""

    def __init__(self, store: Store, writer: Writer) -> None:
        self._store, self._writer = store, writer
        self._cursors: dict[str, int] = {}
        self._added = asyncio.Event()

    async def set_destinations(self, names: Collection[str]) -> None:
        self._cursors = await self._writer.retry(partial(self._store.set_destinations, names))

    async def add(self, events: Sequence[Event]) -> None:
        """Those that are there already, as after a replay, are neither logged nor sent again."""
        for start in range(0, len(events), CHUNK):
            new = await self._writer.retry(partial(self._store.add_events, events[start : start + CHUNK]))
            self._added.set()
            for event in new:
                log_event(event)

    async def pending(self, destination: str, limit: int) -> Sequence[Stored]:
        while not (events := self._store.events(limit, self._cursors[destination])):
            self._added.clear()
            await self._added.wait()
        if missed := events[0][0] - self._cursors[destination] - 1:
            log.error("Events passed keep_events before they could be sent", destination=destination, events=missed)
            self._cursors[destination] += missed
        return events

    async def delivered(self, destination: str, position: int) -> None:
        self._cursors[destination] = position
        await self._writer.retry(partial(self._store.set_cursor, destination, position))

    def undelivered(self, destination: str) -> int:
        kept = self._store.event_range()
        return len(range(max(kept.start, self._cursors.get(destination, kept.stop) + 1), kept.stop))
