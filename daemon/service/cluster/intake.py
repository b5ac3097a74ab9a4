"""Holding an intake: one MQTT session, whose messages are acknowledged once JetStream has them.

When topics pass from one intake to another, the old one keeps them until every intake has subscribed to its new ones,
and goes on decoding for their feeds until its session is drained. The main intake also reads the feeds with a query.
"""

import asyncio
import time
from collections import deque

from msgspec.structs import replace

from trigg.daemon.config.cluster import MAIN, Intake, intakes_of
from trigg.daemon.config.topics import cover
from trigg.daemon.engine.contract.records import Observations, Tick
from trigg.daemon.engine.partitioning.placement import Placement
from trigg.daemon.service.cluster.handler import Context, Terms
from trigg.daemon.service.pipeline.connection import Connection
from trigg.daemon.service.pipeline.journal import Journal, for_feeds
from trigg.daemon.service.pipeline.polling import Polling
from trigg.daemon.store.interface import Commit
from trigg.daemon.store.jetstream import event_log
from trigg.daemon.store.jetstream.journal import Dealer
from trigg.daemon.store.jetstream.keys import INTAKE, IntakeLease
from trigg.daemon.store.jetstream.store import Held
from trigg.daemon.tasks import first

GATHERING = 0.025  # a commit is a message for each partition, so it pays to wait a moment for more
MAX_UNAPPLIED = 5_000_000
"""Observations that may be committed but not yet applied by some partition. Beyond this, the intake waits."""
DRAINING = 2.5  # seconds after a change of subscription before a tick can show that nothing more is to come of it


class HeldIntake:
    """Implements handler.LeaseHandler and journal.Inlet."""

    def __init__(self, context: Context, lease: Held[IntakeLease]) -> None:
        self._context, self._lease, self._name = context, lease, lease.name.removeprefix(INTAKE)
        self._unapplied: deque[tuple[int, int]] = deque()
        self._unapplied_count, self._drained_at = 0, 0.0
        self.journal = Journal(self)
        self._connection = Connection(
            context.terms.config.mqtt, self.journal, context.self_metrics, gathering=GATHERING
        )
        self._has_broker = context.terms.config.mqtt.url is not None  # which only a restart changes
        self._polling = Polling(self.journal, context.self_metrics)
        self._dealer = Dealer((), Placement(1, {}))
        self._readers: dict[str, list[str]] = {}
        """Its feeds with a topic, each with all the intakes that read it."""

    @property
    def serving(self) -> bool:
        return (self._connection.subscribed.is_set() or not self._has_broker) and not self._lease.lost.is_set()

    @property
    def problem(self) -> str | None:
        if self._lease.fault:
            return f"The state cannot be written ({self._lease.fault})."
        if self._readers and not self._has_broker:
            return "A feed has a topic, and this worker has no broker. Restart it with url under [mqtt]."
        connection = self._connection.problem if self._connection.has_failed else None
        return " ".join(filter(None, (connection, *self._polling.problems))) or None

    @property
    def warnings(self) -> list[str]:
        return self._connection.caveats.sentences

    def note(self, name: str) -> bytes:
        return self._lease.value.metadata.get(name, b"")

    async def has_room(self) -> None:
        while True:
            await self._context.still_holding(self._lease)
            members = self._context.membership.members.values()
            reached = min((member.reached for member in members if member.reached is not None), default=0)
            while self._unapplied and self._unapplied[0][0] <= reached:
                self._unapplied_count -= self._unapplied.popleft()[1]
            if self._unapplied_count <= MAX_UNAPPLIED:
                return
            await first(self._context.membership.next_heartbeat(), self._lease.lost.wait())

    async def commit(self, commit: Commit) -> None:
        messages = (
            [event_log.rejected_message(commit.rejected[-event_log.REJECTED_AT_ONCE :])] if commit.rejected else []
        )
        messages += self._dealer.messages([for_feeds(record, self._name, self._readers) for record in commit.records])
        revision = await self._lease.update(
            lambda lease: replace(lease, metadata=lease.metadata | commit.metadata), messages
        )
        if count := sum(len(record.times) for record in commit.records if isinstance(record, Observations)):
            self._unapplied.append((revision - 1, count))
            self._unapplied_count += count
        if any(isinstance(record, Tick) and record.drained and not record.intake for record in commit.records):
            self._drained_at = time.monotonic()

    async def run(self, stopping: asyncio.Event) -> None:
        try:
            terms = await self._begin_under(self._context.terms)
            connected = self._connection.run(stopping) if self._has_broker else stopping.wait()
            await first(connected, self._follow_terms(terms))
        finally:
            await self._polling.stop()

    async def _follow_terms(self, terms: Terms) -> None:
        membership = self._context.membership
        while True:
            await first(self._settle(terms), self._until_changed(terms))
            await self._until_changed(terms)
            terms = await self._begin_under(self._context.terms)
            membership.notify()

    async def _until_changed(self, terms: Terms) -> None:
        while self._context.terms is terms:
            await self._context.membership.next_heartbeat()

    async def _begin_under(self, terms: Terms) -> Terms:
        """Take on the new topics and feeds, beside the old ones."""
        (intakes, own), before = self._intakes(terms), self._lease.value
        passing = len(intakes) > 1 or any(name != INTAKE + MAIN for name in self._context.store.intakes())
        filters = cover([*own.filters, *before.filters]) if passing else own.filters
        await self._polling.stop()
        await self._use(terms, filters, sorted({*own.feeds, *before.feeds}))
        await self._polling.start(terms.config.prometheus, [f for f in terms.shared.feeds if f.name in own.feeds])
        return terms

    async def _settle(self, terms: Terms) -> None:
        """Say so once subscribed, give up the old topics once all have, and the old feeds once those are drained."""
        store, membership, (intakes, own) = self._context.store, self._context.membership, self._intakes(terms)
        await self._until_subscribed()
        await self._lease.update(lambda lease: replace(lease, cluster_config=terms.revision))
        if (self._lease.value.filters, self._lease.value.feeds) == (own.filters, sorted(own.feeds)):
            return
        while any(store.lease(INTAKE + name, IntakeLease).cluster_config < terms.revision for name in intakes):
            await membership.next_heartbeat()
        await self._use(terms, own.filters, self._lease.value.feeds)
        await self._until_subscribed()
        changed = time.monotonic()
        while self._has_broker and self._drained_at < changed + DRAINING:
            await membership.next_heartbeat()
        await self._use(terms, own.filters, sorted(own.feeds))

    async def _until_subscribed(self) -> None:
        while not self.serving or (self._has_broker and self._connection.filters != self._lease.value.filters):
            await asyncio.sleep(0.05)
        self._context.membership.notify()

    async def _use(self, terms: Terms, filters: list[str], names: list[str]) -> None:
        (intakes, own), shared = self._intakes(terms), terms.shared
        feeds = [feed for feed in shared.feeds if feed.name in names]
        async with self.journal.turn:
            await self._lease.update(lambda lease: replace(lease, filters=filters, feeds=names))
            self._dealer = Dealer(feeds, Placement(shared.partitions, terms.cluster_config.ties))
            subscribed = [feed.name for feed in feeds if feed.topic and feed.name in own.feeds]
            self._readers = {feed: [name for name in intakes if feed in intakes[name].feeds] for feed in subscribed}
            self.journal.use(feeds, counted=shared.feeds)
        client_id = shared.client_id if self._name == MAIN else f"{shared.client_id}-{self._name}"
        self._connection.use(replace(terms.config.mqtt, client_id=client_id), filters)

    def _intakes(self, terms: Terms) -> tuple[dict[str, Intake], Intake]:
        intakes = intakes_of(terms.shared.feeds, terms.shared.intakes)
        return intakes, intakes.get(self._name, Intake([], []))
