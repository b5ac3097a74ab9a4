"""The state of a single process: one store in a folder, and the one engine that follows it."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from functools import partial

from trigg.daemon.config.cluster import MAIN
from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.contract.records import Report
from trigg.daemon.engine.upgrade.versions import this_build
from trigg.daemon.service.pipeline.journal import for_feeds
from trigg.daemon.service.pipeline.loading import FOUNDED_BY, apply_all, load_engine
from trigg.daemon.service.pipeline.worker import Threads, Worker
from trigg.daemon.service.single.outbox import Outbox
from trigg.daemon.service.single.writer import Writer
from trigg.daemon.store.interface import Arrays, Commit, Store

REPLAY_TIME = 5.0  # seconds of applying records that a restart may have to repeat


class LocalState:
    """Implements journal.Inlet and worker.Results."""

    def __init__(
        self, store: Store, writer: Writer, outbox: Outbox, threads: Threads, after_turn: Callable[[], None]
    ) -> None:
        self._store, self._writer, self._outbox, self._threads = store, writer, outbox, threads
        self.worker = Worker(self, threads, after_turn)
        self._position = 0
        self.subscribed_feeds: list[str] | None = None
        """The feeds that the broker serves, unless that is all of them."""

    async def recover(self) -> None:
        """Load the snapshot, and apply the journal after it."""
        checkpoint = await self._threads.aside(self._store.checkpoint)
        later, head = self._store.replay(checkpoint.position), self._store.position
        if not head:
            await self.commit(Commit(metadata={FOUNDED_BY: this_build().encode()}))
        founded_by = self._store.note(FOUNDED_BY).decode()
        engine = await self._threads.aside(lambda: load_engine(checkpoint, founded_by, defer_fits=True, tolerant=True))
        if not engine.inherited:
            await self.worker.recover(engine, checkpoint.position, later)
            return
        if head > checkpoint.position:
            await self._threads.aside(lambda: apply_all(engine, (record for _, record in later)))
        await self.worker.take_over(engine, head, [event for _, event in self._store.events(-1)])

    def note(self, name: str) -> bytes:
        return self._store.note(name)

    async def has_room(self) -> None:
        await self.worker.has_room()

    async def commit(self, commit: Commit, *, retry: bool = True) -> None:
        """Without `retry`, it may raise OSError."""
        if self.subscribed_feeds is not None:
            readers = {feed: [MAIN] for feed in self.subscribed_feeds}
            commit.records = [for_feeds(record, MAIN, readers) for record in commit.records]
        write = self._writer.retry if retry else self._writer.attempt
        self._position = await write(partial(self._store.commit, commit))
        if commit.records:
            self.worker.put(commit.records, self._position)

    async def applied(self) -> None:
        """Wait until the engine has all that has been committed."""
        await self.worker.applied(self._position)

    async def keep(self, events: Sequence[Event], reports: Sequence[Report]) -> None:
        await self._outbox.add(events)

    def wants_snapshot(self, unsaved_time: float, snapshot_time: float) -> bool:
        return unsaved_time > max(REPLAY_TIME, 2 * snapshot_time) or self._store.wants_snapshot()

    async def snapshot(self, arrays: Arrays, position: int) -> Callable[[], Awaitable[None]]:
        return partial(asyncio.to_thread, await asyncio.to_thread(self._store.snapshot, arrays, position))
