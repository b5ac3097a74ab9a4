"""Events and rejected messages, and each worker's own copy of them, which it can search."""

import asyncio
import sqlite3
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from trigg.daemon.engine.contract.events import Event
from trigg.daemon.store import formats
from trigg.daemon.store.events import select_events
from trigg.daemon.store.interface import Rejected, Stored
from trigg.daemon.store.jetstream.stream import Stream
from trigg.daemon.store.sqlite import KEEP_REJECTED

EVENTS, REJECTED = "told.events", "told.rejected"
CHUNK = 500
"""The most events in a message. An event's position is CHUNK times its message's, plus its own place in that."""
REJECTED_AT_ONCE = 20
_events = msgspec.json.Decoder(tuple[str, list[Event]])


def events_message(author: str, events: Sequence[Event]) -> tuple[str, bytes]:
    return EVENTS, msgspec.json.encode((author, events))


def rejected_message(rejected: Sequence[Rejected]) -> tuple[str, bytes]:
    return REJECTED, msgspec.json.encode(rejected)


class EventLog:
    """A copy in a temporary database. Of events with the same id, as after a replay, it takes only the first."""

    def __init__(self, stream: Stream, on_event: Callable[[str, Event], None] = lambda author, event: None) -> None:
        self._stream, self._on_event = stream, on_event
        self._database = sqlite3.connect("")
        self._database.executescript(f"PRAGMA journal_mode = OFF; {formats.EVENT_TABLES}")
        self.position = self._forgotten = 0
        self._added = asyncio.Event()
        self.rejected: deque[Rejected] = deque(maxlen=KEEP_REJECTED)

    async def catch_up(self) -> None:
        """Raises NatsError."""
        more = True
        while more:
            messages, more = await self._stream.read("told.*", self.position, 100)
            for message in messages:
                if message.position <= self.position:  # another call has been quicker
                    continue
                if message.subject == REJECTED:
                    self.rejected += msgspec.json.decode(message.data, type=list[Rejected])
                else:
                    self._add(message.position, *_events.decode(message.data))
                self.position = message.position

    async def everything(self) -> list[Stored]:
        """All the events that the stream has by now. Raises NatsError."""
        last = await self._stream.latest(EVENTS)
        while last and self.position < last.position:
            await self.catch_up()
        return self.events(-1)

    async def news(self) -> None:
        """Wait until events are added."""
        await self._added.wait()

    def events(
        self,
        limit: int,
        cursor: int | None = None,
        newest_first: bool = False,
        feed: str | None = None,
        series: str | None = None,
    ) -> list[Stored]:
        """As Store.events."""
        return select_events(self._read, limit, cursor, newest_first, feed, series)

    def unknown(self, events: Sequence[Event]) -> list[Event]:
        return [event for event in events if not self._read("SELECT 1 FROM events WHERE id = ?", event.id)]

    def count(self, after: int, until: int = 2**62) -> int:
        return int(self._read("SELECT count(*) FROM events WHERE position > ? AND position <= ?", after, until)[0][0])

    def last(self, back: int = 0) -> int:
        """The position of the latest event, or of one so many before it. 0 if there is none."""
        rows = self._read("SELECT position FROM events ORDER BY position DESC LIMIT 1 OFFSET ?", back)
        return int(rows[0][0]) if rows else 0

    def forget(self, up_to: int) -> None:
        """Drop the events of the messages up to this position."""
        if up_to <= self._forgotten:
            return
        self._forgotten = up_to
        with self._database:
            self._read("DELETE FROM events WHERE position < ?", (up_to + 1) * CHUNK)

    def close(self) -> None:
        self._database.close()

    def _add(self, position: int, author: str, events: list[Event]) -> None:
        with self._database:
            for place, event in enumerate(events, position * CHUNK):
                row = (place, event.id, event.feed, event.series, msgspec.json.encode(event))
                if self._database.execute("INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?)", row).rowcount:
                    self._on_event(author, event)
        self._added.set()
        self._added = asyncio.Event()

    def _read(self, query: str, *values: object) -> list[Any]:
        return self._database.execute(query, values).fetchall()
