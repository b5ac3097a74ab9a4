"""One worker of a cluster: how it joins and leaves, and what its outputs may ask of it."""

import asyncio
import contextlib
import gc
import socket
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import structlog
from msgspec.structs import replace
from nats.aio.msg import Msg

from trigg.daemon.config.broker import address_of
from trigg.daemon.config.schema import Config
from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.contract.records import Command
from trigg.daemon.outputs.http import serving
from trigg.daemon.outputs.leases import partition_lease
from trigg.daemon.outputs.links import public_root
from trigg.daemon.outputs.logs import log_event
from trigg.daemon.outputs.queries import Query
from trigg.daemon.outputs.self_metrics import SelfMetrics
from trigg.daemon.outputs.source import Counts, Reading, Rejection, UnavailableError, summed
from trigg.daemon.outputs.status import version
from trigg.daemon.service.cluster import configuration
from trigg.daemon.service.cluster.asking import Answering, Asking, subject_of
from trigg.daemon.service.cluster.delivery import HeldDelivery
from trigg.daemon.service.cluster.following import follow
from trigg.daemon.service.cluster.handler import Context, LeaseHandler, Terms, retry
from trigg.daemon.service.cluster.intake import HeldIntake
from trigg.daemon.service.cluster.leases import Leases, kind_of
from trigg.daemon.service.cluster.membership import Membership
from trigg.daemon.service.cluster.partition import HeldPartition, Partitions
from trigg.daemon.service.cluster.publisher import Publisher
from trigg.daemon.service.pipeline import importing  # noqa: F401 (for its query, which the command asks)
from trigg.daemon.service.pipeline.compiling import get_ready
from trigg.daemon.service.pipeline.configuring import reload_when_asked
from trigg.daemon.service.pipeline.journal import COUNTS
from trigg.daemon.store.interface import Stored
from trigg.daemon.store.jetstream.client import NatsError
from trigg.daemon.store.jetstream.event_log import EventLog
from trigg.daemon.store.jetstream.keys import CONFIGURATION, DELIVERY, DeliveryLease, Member
from trigg.daemon.store.jetstream.store import ClusterStore, Held
from trigg.daemon.tasks import first
from trigg.numeric.jit import COMPILING, on_compiling

T = TypeVar("T")
SUCCEEDED = 15.0  # seconds out of touch after which others have its series, and it no longer exports them
_MOVING = {
    "partition": "Partitions on their way to a worker: {}.",
    "intake": "Intakes that are not yet subscribed: {}.",
    "delivery": "The delivery of events is on its way to a worker.",
}
log = structlog.get_logger()


class Node:
    """Implements outputs.source.Source. `path` is the file that a reload reads."""

    def __init__(self, config: Config, path: Path | None) -> None:
        self.url, self.self_metrics = "", SelfMetrics(with_broker=config.uses_broker)
        self.stopping, self.reload_asked = asyncio.Event(), asyncio.Event()
        self._path, self._own_config, shared = path, config, configuration.shared_in(config)
        self.partitions = shared.partitions
        self._store = store = ClusterStore(configuration.settings_of(config))
        self._membership = Membership(store, self._describe, self._after_heartbeat)
        self._event_log, self._event_log_news = EventLog(store.stream, self._on_event), asyncio.Event()
        terms = Terms(0, configuration.cluster_config_for(shared), shared, config)
        self._context = Context(store, self._membership, self._event_log, self.self_metrics, terms)
        self._publisher = Publisher(self._context)
        self._partitions = Partitions(self._context, self._publisher)
        answering, self._leases = Answering(self._partitions), Leases(self._context, self._handler_for)
        self._asking = Asking(store, self._membership, answering.answer)
        self._starting: str | None = "Starting: joining the cluster."
        self._has_been_ready = False
        store.nats.listen(store.news, self._on_news)
        store.nats.listen(subject_of(store, self._membership.id), answering.on_request)
        self.self_metrics.cohort_queue.set_function(
            lambda: max((p.worker.periods_due for p in self._partitions.held.values()), default=0)
        )
        self.self_metrics.fit_queue.set_function(
            lambda: sum(p.worker.fits_waiting for p in self._partitions.held.values())
        )
        self.self_metrics.engine_failures.set_function(
            lambda: sum(len(p.worker.failures) for p in self._partitions.held.values())
        )
        self.self_metrics.connected.set_function(lambda: all(intake.serving for intake in self._intakes().values()))
        self.self_metrics.writable.set_function(lambda: self._membership.in_touch)

    @property
    def config(self) -> Config:
        return self._context.terms.config

    @property
    def broker(self) -> tuple[str, int]:
        address = address_of(self.config.mqtt)
        return address.host, address.port

    def engines(self) -> Mapping[int, Reading]:
        return {number: partition.worker.reading for number, partition in self._exported().items()}

    async def ask(self, query: Query[T], *, partition: int | None = None, partly: bool = False) -> list[T]:
        numbers = range(self.partitions) if partition is None else [partition]
        return await self._asking.ask(query, numbers, partly=partly)

    async def find(self, query: Query[T | None]) -> tuple[int, T] | None:
        return await self._asking.find(query, range(self.partitions))

    async def submit(self, command: Command, partition: int) -> None:
        await asyncio.shield(self._asking.submit(command, partition))

    async def observations(self) -> Counts:
        turned_away = [
            msgspec.json.decode(lease.metadata.get(COUNTS, b"{}")) for lease in self._store.intakes().values()
        ]
        return summed([await self._asking.counts(range(self.partitions), partly=True), *turned_away])

    def own_observations(self) -> Mapping[str, Counts]:
        counts: dict[str, Counts] = {partition_lease(n): each.worker.outcomes for n, each in self._exported().items()}
        if self._membership.silence < SUCCEEDED:
            counts |= {name: intake.journal.counts for name, intake in self._intakes().items()}
        return counts

    def rejections(self) -> Sequence[Rejection]:
        return [Rejection(*rejected) for rejected in reversed(self._event_log.rejected)]

    async def events(
        self,
        *,
        limit: int,
        cursor: int | None = None,
        newest_first: bool = False,
        feed: str | None = None,
        series: str | None = None,
    ) -> Sequence[Stored]:
        if self._membership.in_touch:
            with contextlib.suppress(NatsError):
                await self._event_log.catch_up()
        return self._event_log.events(limit, cursor, newest_first, feed, series)

    async def pending(self, destination: str, limit: int) -> Sequence[Stored]:
        return await self._delivery().pending(destination, limit)

    async def delivered(self, destination: str, position: int) -> None:
        await self._delivery().delivered(destination, position)

    def undelivered(self, destination: str) -> int:
        return self._delivery().undelivered(destination) if DELIVERY in self._leases.handlers else 0

    async def may_send(self) -> None:
        await self._delivery().may_send()

    def workers(self) -> Sequence[Mapping[str, Any]]:
        return [
            {"id": worker, "host": each.host, "url": each.url, "version": each.version, "leases": each.serving}
            for worker, each in sorted(self._membership.members.items(), key=lambda pair: pair[1].url)
            if each.url
        ]

    def problems(self) -> Sequence[str]:
        if self.stopping.is_set():
            return ["Stopping."]
        if self._starting:
            return [self._starting]
        if not self._membership.in_touch:
            return [f"Out of touch with the cluster: {self._membership.fault or 'no answer yet'}."]
        problems = [problem for member in self._membership.members.values() for problem in member.problems]
        if self._asking.incomplete:
            problems.append("Some partitions do not answer, and their series are left out.")
        unsettled = self._leases.unsettled()
        return [*dict.fromkeys(problems), *(_MOVING[kind].format(count) for kind, count in unsettled.items())]

    def warnings(self) -> Sequence[str]:
        return list(dict.fromkeys(each for member in self._membership.members.values() for each in member.warnings))

    async def run(self) -> None:
        """Run until `stopping` is set, and then hand everything over."""
        async with contextlib.AsyncExitStack() as parts:
            parts.callback(self._event_log.close)
            parts.callback(self._partitions.threads.close)
            parts.push_async_callback(self._store.nats.close)
            parts.push_async_callback(self._leases.abandon)
            self.url = await parts.enter_async_context(serving(self))
            await first(self._store.nats.stay_connected(), self._join_and_serve())
        log.info("Stopped")

    async def _join_and_serve(self) -> None:
        await first(self._join(), self.stopping.wait())
        if not self.stopping.is_set():
            # Before the first heartbeat, or the others would list this worker and still say that they had settled.
            self._starting, self._leases.willing = None, True
            log.info("Joined the cluster", cluster=self._store.name, worker=self._membership.id)
            reloading = reload_when_asked(self.reload_asked, self._path, self, self._reload)
            reading = (self._partitions.reader.run(), follow(self._event_log_news, self._read_event_log))
            always = (self._membership.run(), self._leases.watch(), self._publisher.run(), reloading)
            await first(*reading, *always, self._hand_over_when_stopped())
            await self._membership.leave()

    async def _join(self) -> None:
        """Raises InputError if the cluster has other settings."""
        config, store, logged = self._own_config, self._store, ""
        while store.cluster_config is None or store.cluster_config.loading:
            try:
                await store.nats.until_tried()
                await store.create()
                await store.read_keys_now()
                if store.cluster_config is None:
                    await configuration.found(store, config)
                if not (store.cluster_config and store.cluster_config.loading):
                    continue
                self._starting = configuration.LOADING
            except NatsError as error:
                self._starting = f"The NATS servers: {error}."
            if self._starting != logged:
                log.error("Cannot join the cluster yet", cause=(logged := self._starting))
            await asyncio.sleep(0.5)
        configuration.check_agrees(config, store.cluster_config)
        self._context.terms = Terms(
            store.revision(CONFIGURATION),
            store.cluster_config,
            configuration.shared_under(store.cluster_config),
            config,
        )
        self._starting = "Starting: loading the models."
        with on_compiling(lambda: log.info(COMPILING)):
            await self._partitions.threads.aside(lambda: get_ready(config.plain_feeds(), config.groups))
        await retry(lambda: configuration.raise_format(store))
        await retry(self._event_log.catch_up)
        self._follow_configuration()
        gc.collect()
        gc.freeze()  # as in a single process

    async def _hand_over_when_stopped(self) -> None:
        await self.stopping.wait()
        await first(self._leases.give_up(), self._until_succeeded())

    async def _until_succeeded(self) -> None:
        """A handover needs the cluster. Without it, others take over when the leases run out."""
        while self._membership.silence < SUCCEEDED:
            await asyncio.sleep(0.1)

    async def _reload(self, config: Config) -> None:
        with contextlib.suppress(NatsError):  # it may have been applied since the last heartbeat
            await self._store.read_keys_now()
        self._follow_configuration()
        configuration.check_agrees(config, self._context.terms.cluster_config)
        if configuration.settings_of(config).name != self._store.name:
            raise ValueError("a change to name under [cluster] needs a restart. Restart Trigg, or undo the change.")
        self._own_config, self._store.nats.settings = config, configuration.settings_of(config)
        terms = self._context.terms
        self._context.terms = Terms(terms.revision, terms.cluster_config, terms.shared, config)

    def _describe(self) -> Member:
        handlers, held = self._leases.handlers, self._partitions.held.values()
        return Member(
            host=socket.gethostname(),
            url=public_root(self),
            version=version(),
            willing=self._leases.willing,
            serving=[name for name, handler in handlers.items() if handler.serving],
            problems=[handler.problem for handler in handlers.values() if handler.problem],
            warnings=[each for intake in self._intakes().values() for each in intake.warnings],
            reached=min((partition.worker.position for partition in held), default=None),
        )

    def _follow_configuration(self) -> None:
        store = self._store
        if store.cluster_config and store.revision(CONFIGURATION) != self._context.terms.revision:
            shared = configuration.shared_under(store.cluster_config)
            changed = shared != self._context.terms.shared
            config = replace(self._own_config, feeds=shared.feeds, groups=shared.groups)
            self._context.terms = Terms(store.revision(CONFIGURATION), store.cluster_config, shared, config)
            if changed:
                log.info("The cluster has a new configuration. Give this worker the new file, and reload it")

    def _after_heartbeat(self) -> None:
        self._follow_configuration()
        self._event_log.forget(self._store.lease(DELIVERY, DeliveryLease).events_from)
        self._leases.review()
        if DELIVERY not in self._leases.handlers:
            self.self_metrics.state_bytes.set(0)
        if not self._has_been_ready and not self.problems():
            self._has_been_ready = True
            broker = {"broker": str(address_of(self.config.mqtt))} if self.config.mqtt.url else {}
            log.info("Ready", page=self.url, **broker)

    def _handler_for(self, lease: Held[Any]) -> LeaseHandler:
        if kind_of(lease.name) == "partition":
            return HeldPartition(self._partitions, lease)
        if kind_of(lease.name) == "intake":
            return HeldIntake(self._context, lease)
        return HeldDelivery(self._context, lease, self, self._publisher)

    def _exported(self) -> dict[int, HeldPartition]:
        return self._partitions.serving() if self._membership.silence < SUCCEEDED else {}

    def _intakes(self) -> dict[str, HeldIntake]:
        return {name: handler for name, handler in self._leases.handlers.items() if isinstance(handler, HeldIntake)}

    def _delivery(self) -> HeldDelivery:
        if not isinstance(handler := self._leases.handlers.get(DELIVERY), HeldDelivery):
            raise UnavailableError("another worker delivers the events")
        return handler

    async def _read_event_log(self) -> bool:
        before = self._event_log.position
        await self._event_log.catch_up()
        return self._event_log.position > before

    async def _on_news(self, message: Msg) -> None:
        for word, news in ((b"journal", self._partitions.reader.news), (b"told", self._event_log_news)):
            if word in message.data:
                news.set()

    def _on_event(self, author: str, event: Event) -> None:
        if author == self._membership.id:
            log_event(event)
