"""The daemon as one process: its parts, how they start and stop, and what its outputs may ask of it."""

import asyncio
import contextlib
import gc
from collections.abc import Callable, Coroutine, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import structlog

from trigg.daemon.config.broker import address_of
from trigg.daemon.config.cluster import MAIN, intakes_of
from trigg.daemon.config.errors import InputError
from trigg.daemon.config.schema import Config
from trigg.daemon.engine.contract.records import Command
from trigg.daemon.intake.mqtt.embedded import EmbeddedBroker
from trigg.daemon.outputs.delivery import destinations
from trigg.daemon.outputs.http import serving
from trigg.daemon.outputs.queries import Query
from trigg.daemon.outputs.self_metrics import SelfMetrics
from trigg.daemon.outputs.source import Counts, Reading, Rejection, read, summed
from trigg.daemon.service.pipeline.compiling import get_ready
from trigg.daemon.service.pipeline.configuring import configuring, reload_when_asked
from trigg.daemon.service.pipeline.connection import Connection
from trigg.daemon.service.pipeline.deliveries import Deliveries
from trigg.daemon.service.pipeline.journal import Journal
from trigg.daemon.service.pipeline.polling import Polling
from trigg.daemon.service.pipeline.publishing import EVENTS_DESTINATION, Forecasts, send_events
from trigg.daemon.service.pipeline.worker import Threads
from trigg.daemon.service.single.local import LocalState
from trigg.daemon.service.single.outbox import Outbox
from trigg.daemon.service.single.writer import Writer
from trigg.daemon.store.interface import Commit, Store, Stored
from trigg.daemon.tasks import first
from trigg.numeric.jit import COMPILING, on_compiling

T = TypeVar("T")
Beside = Callable[["Daemon"], Coroutine[Any, Any, object]]
log = structlog.get_logger()


class Daemon:
    """Implements outputs.source.Source. `path` is the file that a reload reads."""

    partitions = 1

    def __init__(self, config: Config, path: Path | None, store: Store) -> None:
        self.config, self.url, self.self_metrics = config, "", SelfMetrics(with_broker=config.uses_broker)
        self.stopping, self.reload_asked = asyncio.Event(), asyncio.Event()
        self._path, self._store = path, store
        self._writer = Writer(self.self_metrics, self.stopping)
        self._outbox = outbox = Outbox(store, self._writer)
        self.pending, self.delivered, self.undelivered = outbox.pending, outbox.delivered, outbox.undelivered
        self._threads = Threads()
        self._state = LocalState(store, self._writer, outbox, self._threads, lambda: self._forecasts.notify())
        self._worker, self._journal = self._state.worker, Journal(self._state)
        self.reading = self._worker.reading
        self._forecasts: Forecasts = Forecasts(self.reading)
        embeds = config.uses_broker and not config.mqtt.url
        self._embedded = EmbeddedBroker(config.mqtt, Path(config.state.path, "broker")) if embeds else None
        senders = (lambda publisher: send_events(outbox, publisher), self._forecasts.send)
        self._connection = Connection(
            config.mqtt, self._journal, self.self_metrics, embedded=self._embedded, senders=senders
        )
        self._polling, self._deliveries = Polling(self._journal, self.self_metrics), Deliveries(self)
        self._starting = True
        self.self_metrics.state_bytes.set_function(store.size)
        self.self_metrics.fit_queue.set_function(lambda: self._worker.fits_waiting)
        self.self_metrics.cohort_queue.set_function(lambda: self._worker.periods_due)
        self.self_metrics.engine_failures.set_function(lambda: len(self._worker.failures))

    @property
    def broker(self) -> tuple[str, int]:
        """The broker's host and port."""
        address = address_of(self._connection.mqtt)
        return address.host, address.port

    def engines(self) -> Mapping[int, Reading]:
        return {0: self.reading}

    async def ask(self, query: Query[T], *, partition: int | None = None, partly: bool = False) -> list[T]:
        return [await read(self.reading, query)]

    async def find(self, query: Query[T | None]) -> tuple[int, T] | None:
        answer = await read(self.reading, query)
        return None if answer is None else (0, answer)

    async def may_send(self) -> None:
        return

    def workers(self) -> Sequence[Mapping[str, Any]]:
        return []

    def problems(self) -> Sequence[str]:
        if self.stopping.is_set():
            return ["Stopping."]
        intake = [self._connection.problem if self.config.uses_broker else None, *self._polling.problems]
        if self._starting:
            intake = ["Starting: loading the state and the models."]
        return [problem for problem in (self._writer.problem, self._worker.problem, *intake) if problem]

    def warnings(self) -> Sequence[str]:
        return self._connection.caveats.sentences

    async def observations(self) -> Counts:
        return self.own_observations()[""]

    def own_observations(self) -> Mapping[str, Counts]:
        return {"": summed((self._worker.outcomes, self._journal.counts))}

    def rejections(self) -> Sequence[Rejection]:
        return [Rejection(*rejected) for rejected in self._store.rejected()]

    async def events(
        self,
        *,
        limit: int,
        cursor: int | None = None,
        newest_first: bool = False,
        feed: str | None = None,
        series: str | None = None,
    ) -> Sequence[Stored]:
        return self._store.events(limit, cursor, newest_first, feed, series)

    async def submit(self, command: Command, partition: int) -> None:
        async def in_turn() -> None:
            if self._writer.problem:
                raise OSError(self._writer.problem)
            async with self._journal.turn:
                await self._state.commit(Commit([command]), retry=False)
            await self._state.applied()

        await asyncio.shield(in_turn())

    async def run(self, beside: Beside | None = None) -> None:
        """Run until `stopping` is set. `beside` is started once the daemon is ready, and cancelled at the end."""
        async with contextlib.AsyncExitStack() as parts:
            parts.callback(self._writer.close)
            parts.callback(self._threads.close)
            self.url = await parts.enter_async_context(serving(self))
            if self._embedded:
                parts.push_async_callback(self._embedded.stop)
                await self._embedded.start()
                await self._connection.start_queueing()
            with on_compiling(lambda: log.info(COMPILING)):
                await first(self._start(), self.stopping.wait())
            if not self.stopping.is_set():
                await self._serve(beside)
        log.info("Stopped")

    async def _start(self) -> None:
        await self._state.recover()
        try:
            commit = configuring(self.config, self._worker.engine, self._store)
        except ValueError as error:
            raise InputError(f"{self._path}, {error}" if self._path else f"{self.config.state.path}: {error}") from None
        await self._warm_up(self.config)
        await self._put_in_force(self.config, commit)
        gc.collect()
        gc.freeze()  # the compiler's objects last for good, and a collection would halt every thread to visit them
        self._starting = False

    async def _warm_up(self, config: Config) -> None:
        """Compile, or load from the cache, what the feeds will need."""
        await self._threads.aside(lambda: get_ready(config.plain_feeds(), config.groups))

    async def _serve(self, beside: Beside | None) -> None:
        """Intake ends before the worker does, and a part that fails ends them all."""
        working = asyncio.create_task(self._worker.run())
        connected = asyncio.create_task(self._take_in())
        try:
            parts = (reload_when_asked(self.reload_asked, self._path, self, self._reload), self._when_ready(beside))
            await first(asyncio.shield(working), asyncio.shield(connected), self.stopping.wait(), *parts)
        finally:
            self.stopping.set()
            await asyncio.wait((connected, working), return_when=asyncio.FIRST_COMPLETED)
            self._worker.stop()
            await self._deliveries.stop()
            await asyncio.gather(connected, working)

    async def _take_in(self) -> None:
        try:
            await (self._connection.run(self.stopping) if self.config.uses_broker else self.stopping.wait())
        finally:
            await self._polling.stop()

    async def _when_ready(self, beside: Beside | None) -> None:
        if self.config.uses_broker:
            await self._connection.subscribed.wait()
            log.info("Ready", page=self.url, broker=str(address_of(self._connection.mqtt)))
        else:
            log.info("Ready", page=self.url)
        if beside:
            await beside(self)
        await self.stopping.wait()

    async def _reload(self, config: Config) -> None:
        await self._warm_up(config)
        await self._state.applied()
        async with self.reading() as engine:
            commit = configuring(config, engine, self._store)
        await asyncio.shield(self._put_in_force(config, commit))
        await self._state.applied()

    async def _put_in_force(self, config: Config, commit: Commit) -> None:
        await self._deliveries.stop()
        await self._polling.stop()
        await self._outbox.set_destinations([EVENTS_DESTINATION, *destinations(config)])
        async with self._journal.turn:
            await self._state.commit(commit)
            self._journal.use(config.feeds)
            subscribed = [feed.name for feed in config.feeds if feed.topic]
            self._state.subscribed_feeds = subscribed if len(subscribed) < len(config.feeds) else None
        self.config = config
        self._forecasts.use(config.feeds)
        self._connection.use(config.mqtt, intakes_of(config.feeds, {})[MAIN].filters)
        await self._polling.start(config.prometheus, config.feeds)
        self._deliveries.start()
