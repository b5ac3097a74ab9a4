"""Holding a partition: its engine follows the journal, and its events and snapshots go to the store."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence

import structlog
from msgspec.structs import replace

from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.contract.records import Command, Partition, Report
from trigg.daemon.engine.engine import Engine
from trigg.daemon.service.cluster.following import Reader
from trigg.daemon.service.cluster.handler import Context, retry
from trigg.daemon.service.cluster.publisher import Publisher
from trigg.daemon.service.pipeline.loading import apply_all, load_engine
from trigg.daemon.service.pipeline.publishing import Forecasts
from trigg.daemon.service.pipeline.worker import Threads, Worker
from trigg.daemon.store.interface import Arrays, DamagedError
from trigg.daemon.store.jetstream import event_log, journal
from trigg.daemon.store.jetstream.client import NatsError
from trigg.daemon.store.jetstream.keys import PartitionLease, Saved
from trigg.daemon.store.jetstream.snapshots import serialised
from trigg.daemon.store.jetstream.store import Held
from trigg.daemon.tasks import first, may_go_unawaited

REPLAY_TIME = 4.0  # seconds of applying records that a takeover of all of a worker's partitions may have to repeat
SMALL_JOURNAL = 2 * 2**20
DAMAGE_RETRY = 30.0
log = structlog.get_logger()


class Partitions:
    """What the partitions of one worker share."""

    def __init__(self, context: Context, publisher: Publisher) -> None:
        self.context, self.publisher = context, publisher
        self.threads, self.reader = Threads(), Reader(context.store.stream)
        self.copies = asyncio.Semaphore(2)
        """Bounds the snapshots that are in memory at once, coming or going."""
        self.held: dict[int, HeldPartition] = {}

    def serving(self) -> dict[int, "HeldPartition"]:
        return {number: each for number, each in sorted(self.held.items()) if each.serving}


class HeldPartition:
    """Implements handler.LeaseHandler, following.Follower and worker.Results."""

    def __init__(self, partitions: Partitions, lease: Held[PartitionLease]) -> None:
        self._all, self._context, self._lease = partitions, partitions.context, lease
        self._store = self._context.store
        self.number, self.position = int(lease.name.rpartition("-")[2]), 0
        self._damage: str | None = None
        self._forecasts = Forecasts(self._reading_while_held)
        self.worker = Worker(self, partitions.threads, self._forecasts.notify)
        self._caught_up, self._saved = False, Saved()
        self._journal_bytes, self._upload_time = 0, 0.0

    @property
    def serving(self) -> bool:
        return self._caught_up and not self._lease.lost.is_set()

    @property
    def problem(self) -> str | None:
        return self._damage or self.worker.problem

    @property
    def idle(self) -> bool:
        return self.worker.idle

    def take(self, stretch: journal.Stretch, position: int) -> None:
        self.worker.put(stretch.records, position)
        self.position, self._journal_bytes = position, self._journal_bytes + stretch.size

    async def submit(self, command: Command) -> None:
        """Journal a command, and wait until it is applied. Raises ConflictError."""
        revision = await self._lease.update(messages=journal.for_one([command], self.number))
        await first(self.worker.applied(revision - 1), self._lease.lost.wait())

    async def run(self, stopping: asyncio.Event) -> None:
        await first(self._load(), stopping.wait())
        if not stopping.is_set():
            await self._follow(stopping)
        reached = max(self.worker.position, self._lease.seized_at or 0, self._lease.value.reached)
        if reached > self._lease.value.snapshots[-1].position:
            await self._lease.update(lambda lease: replace(lease, reached=reached))

    async def _follow(self, stopping: asyncio.Event) -> None:
        self._all.held[self.number] = self
        self._all.reader.followers.add(self)
        self._all.reader.news.set()
        try:
            await first(self.worker.run(), self._serve(), self._stop_when(stopping))
        finally:
            self._caught_up = False
            self._all.reader.followers.discard(self)
            del self._all.held[self.number]

    async def keep(self, events: Sequence[Event], reports: Sequence[Report]) -> None:
        events = self._context.event_log.unknown(events)
        for start in range(0, len(events), event_log.CHUNK):
            message = event_log.events_message(self._context.membership.id, events[start : start + event_log.CHUNK])
            await self._lease.update(messages=[message])
        if reports:
            await self._lease.update(messages=journal.for_partitions(reports))

    def wants_snapshot(self, unsaved_time: float, snapshot_time: float) -> bool:
        slow = unsaved_time > max(REPLAY_TIME / len(self._all.held), 4 * (snapshot_time + self._upload_time))
        due = slow or self._journal_bytes > max(SMALL_JOURNAL, self._saved.size)
        damaged = self._saved != self._lease.value.snapshots[-1]
        return (due or damaged) and self.serving and not self._all.copies.locked()

    async def snapshot(self, arrays: Arrays, position: int) -> Callable[[], Awaitable[None]]:
        """The upload starts here, so that the room for its copy is given back whatever becomes of the caller."""
        copied = asyncio.Event()
        saving = asyncio.create_task(self._save(arrays, position, copied))
        may_go_unawaited(saving)  # a lost lease ends its waiter
        try:
            await first(copied.wait(), asyncio.shield(saving))
        except asyncio.CancelledError:
            saving.cancel()
            raise
        self._journal_bytes = 0
        return lambda: saving

    async def _save(self, arrays: Arrays, position: int, copied: asyncio.Event) -> None:
        async with self._all.copies:
            file, began = await asyncio.to_thread(serialised, arrays), time.monotonic()
            copied.set()
            saved = await self._store.snapshots.put(self.number, position, file)
        self._upload_time, before, kept = time.monotonic() - began, self._lease.value.snapshots, [self._saved, saved]
        await self._lease.update(lambda lease: replace(lease, snapshots=kept))
        self._saved = saved
        with contextlib.suppress(NatsError):  # a sweep finds what stays
            for old in (old for old in before if old not in kept):
                await self._store.snapshots.remove(old)

    async def _load(self) -> None:
        kept, place = self._lease.value.snapshots, Partition(self.number, self._context.terms.shared.partitions)
        while True:
            try:
                async with self._all.copies:
                    checkpoint = await retry(lambda: self._store.snapshots.checkpoint(kept))
                break
            except DamagedError as error:
                self._damage = f"Partition {self.number} cannot be loaded. {error}"
                log.error("A partition cannot be loaded", partition=self.number, fault=str(error))
                await asyncio.sleep(DAMAGE_RETRY)
        founded_by = self._context.terms.cluster_config.founded_by
        options = {"defer_fits": True, "tolerant": True, "partition": place}
        engine = await asyncio.to_thread(load_engine, checkpoint, founded_by, **options)
        self._damage, self._saved, self.position = None, kept[-1 - len(checkpoint.faults)], checkpoint.position
        if engine.inherited:
            await self._take_over(engine)
        else:
            await self.worker.recover(engine, checkpoint.position)

    async def _take_over(self, engine: Engine) -> None:
        """A holder that gave the lease up has said where it stopped. Any other may have gone on to the end."""
        lease, stream = self._lease.value, self._store.stream
        until = self._lease.seized_at or max(lease.snapshots[-1].position, lease.reached)
        while self.position < until:
            records, self.position = await retry(
                lambda: journal.next_records(stream, self.number, self.position, until)
            )
            await asyncio.to_thread(apply_all, engine, records)
        sent = await retry(self._context.event_log.everything)
        await self.worker.take_over(engine, self.position, [event for _, event in sent])

    async def _serve(self) -> None:
        """Answer for the series once they are as the last holder had them, and publish their forecasts."""
        head = await retry(lambda: self._store.stream.latest(journal.MANIFESTS))
        await self.worker.applied(head.position if head else 0)
        self._caught_up = not self.worker.stopping
        self._context.membership.notify()
        while not any(feed.publish_forecasts for feed in self._context.terms.shared.feeds):
            await self._context.membership.next_heartbeat()
        await first(self._follow_feeds(), self._all.publisher.serve(self._forecasts.send))

    async def _follow_feeds(self) -> None:
        while True:
            terms = self._context.terms
            self._forecasts.use(terms.shared.feeds)
            while self._context.terms is terms:
                await self._context.membership.next_heartbeat()

    async def _stop_when(self, stopping: asyncio.Event) -> None:
        """The worker then writes a last snapshot, and ends."""
        await stopping.wait()
        self._all.reader.followers.discard(self)
        self.worker.stop()
        await asyncio.Event().wait()

    @contextlib.asynccontextmanager
    async def _reading_while_held(self) -> AsyncIterator[Engine]:
        await self._context.still_holding(self._lease)
        async with self.worker.reading() as engine:
            yield engine
