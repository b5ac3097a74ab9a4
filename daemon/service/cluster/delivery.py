"""Holding the delivery lease: sending every partition's events, and removing what the cluster no longer needs."""

import asyncio
import contextlib
from collections.abc import Sequence

import structlog
from msgspec.structs import replace

from trigg.daemon.outputs.leases import partition_lease
from trigg.daemon.outputs.source import Source
from trigg.daemon.service.cluster.handler import Context, retry
from trigg.daemon.service.cluster.publisher import Publisher
from trigg.daemon.service.pipeline.deliveries import Deliveries
from trigg.daemon.service.pipeline.publishing import EVENTS_DESTINATION, send_events
from trigg.daemon.store.interface import Stored
from trigg.daemon.store.jetstream import event_log, journal
from trigg.daemon.store.jetstream.client import NatsError
from trigg.daemon.store.jetstream.keys import KEYS, WORKER, DeliveryLease, PartitionLease
from trigg.daemon.store.jetstream.store import Held
from trigg.daemon.store.jetstream.stream import ConflictError
from trigg.daemon.store.sqlite import KEEP_REJECTED
from trigg.daemon.tasks import first

TIDY = 10.0
log = structlog.get_logger()


class HeldDelivery:
    """Implements handler.LeaseHandler and outputs.source.Outbox."""

    problem = None

    def __init__(self, context: Context, lease: Held[DeliveryLease], source: Source, publisher: Publisher) -> None:
        self._context, self._lease, self._publisher = context, lease, publisher
        self._store, self._event_log, self._deliveries = context.store, context.event_log, Deliveries(source)
        self._buried: set[str] = set()
        self.serving = False

    async def may_send(self) -> None:
        """Once the lease is lost this never returns, and the sender is cancelled."""
        try:
            await self._context.still_holding(self._lease)
        except ConflictError:
            await asyncio.Event().wait()

    async def pending(self, destination: str, limit: int) -> Sequence[Stored]:
        while True:
            await self.may_send()
            cursor = self._lease.value.cursors.get(destination)
            if cursor is not None and (events := self._event_log.events(limit, cursor)):
                return events
            await self._event_log.news()

    async def delivered(self, destination: str, position: int) -> None:
        with contextlib.suppress(ConflictError):
            await self._lease.update(lambda lease: replace(lease, cursors=lease.cursors | {destination: position}))

    def undelivered(self, destination: str) -> int:
        cursor = self._lease.value.cursors.get(destination)
        return 0 if cursor is None else self._event_log.count(cursor)

    async def run(self, stopping: asyncio.Event) -> None:
        await retry(self._event_log.catch_up)
        sending = self._publisher.serve(lambda publisher: send_events(self, publisher))
        await first(stopping.wait(), self._deliver(), sending, self._keep_tidy())

    async def _deliver(self) -> None:
        while True:
            terms = self._context.terms
            await self._set_destinations([EVENTS_DESTINATION, *terms.shared.receivers], terms.revision)
            self._deliveries.start()
            self.serving = True
            self._context.membership.notify()
            try:
                while self._context.terms is terms:
                    await self._context.membership.next_heartbeat()
            finally:
                await self._deliveries.stop()

    async def _set_destinations(self, names: list[str], since: int) -> None:
        """A new one starts with the events that came after the configuration that names it."""
        start = since * event_log.CHUNK
        await self._lease.update(lambda lease: replace(lease, cursors={n: lease.cursors.get(n, start) for n in names}))

    async def _keep_tidy(self) -> None:
        while True:
            await asyncio.sleep(TIDY)
            await self._context.still_holding(self._lease)
            with contextlib.suppress(NatsError):
                await self._tidy()

    async def _tidy(self) -> None:
        """Events after a partition's older snapshot stay whatever their number, since a replay must find them."""
        stream, shared = self._store.stream, self._context.terms.shared
        leases = [self._store.lease(partition_lease(number), PartitionLease) for number in range(shared.partitions)]
        journal_from = min(lease.snapshots[0].position for lease in leases)
        events_from = max(min(journal_from, self._event_log.last(shared.keep_events) // event_log.CHUNK - 1), 0)
        events_from = max(events_from, self._lease.value.events_from)
        for name, cursor in self._lease.value.cursors.items():
            if missed := self._event_log.count(cursor, (events_from + 1) * event_log.CHUNK - 1):
                log.error("Events passed keep_events before they could be sent", destination=name, events=missed)
        await self._lease.update(lambda lease: replace(lease, journal_from=journal_from, events_from=events_from))
        await stream.purge(journal.JOURNAL, up_to=journal_from)
        await stream.purge(event_log.EVENTS, up_to=events_from)
        await stream.purge(event_log.REJECTED, keep=KEEP_REJECTED)
        dead = set(self._context.membership.dead)
        for worker in dead & self._buried:  # by now the others have seen those that said that they were gone
            await stream.purge(KEYS + WORKER + worker)
        self._buried = dead
        await self._store.snapshots.sweep([saved for lease in leases for saved in lease.snapshots])
        self._context.self_metrics.state_bytes.set(await stream.size() + await self._store.snapshots.stream.size())
