"""The running daemon: its parts, how they start and stop, and what its outputs may ask of it."""

import asyncio
import contextlib
import gc
from collections import Counter
from collections.abc import Callable, Coroutine, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import Any

import structlog

from trigg.daemon.config.broker import address_of
from trigg.daemon.config.errors import InputError
from trigg.daemon.config.load import load_config
from trigg.daemon.config.schema import Config
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.records import Command
from trigg.daemon.intake.mqtt.embedded import EmbeddedBroker
from trigg.daemon.outputs.delivery import deliver, destinations
from trigg.daemon.outputs.http import serving
from trigg.daemon.outputs.source import Rejection
from trigg.daemon.outputs.vitals import Vitals
from trigg.daemon.service.compiling import get_ready
from trigg.daemon.service.configuring import check_reloadable, configuring
from trigg.daemon.service.connection import Connection
from trigg.daemon.service.journal import Journal
from trigg.daemon.service.outbox import Outbox
from trigg.daemon.service.publishing import EVENTS_DESTINATION, Forecasts, send_events
from trigg.daemon.service.tasks import first
from trigg.daemon.service.worker import Worker
from trigg.daemon.service.writer import Writer
from trigg.daemon.store.interface import Commit, Store, Stored
from trigg.numeric.jit import COMPILING, on_compiling

Beside = Callable[["Daemon"], Coroutine[Any, Any, object]]
log = structlog.get_logger()


class Daemon:
    """Implements outputs.source.Source. `path` is the file that a reload reads."""

    def __init__(self, config: Config, path: Path | None, store: Store) -> None:
        self.config, self.url, self.vitals = config, "", Vitals()
        self.stopping, self.reload_asked = asyncio.Event(), asyncio.Event()
        self._path, self._store = path, store
        self._writer = Writer(self.vitals, self.stopping)
        self._outbox = outbox = Outbox(store, self._writer)
        self.pending, self.delivered, self.undelivered = outbox.pending, outbox.delivered, outbox.undelivered
        self._forecasts = Forecasts(self.reading)
        self._worker = Worker(store, outbox, self.vitals, self._forecasts.stir)
        self._journal = Journal(store, self._writer, self._worker)
        self._embedded = None if config.mqtt.url else EmbeddedBroker(config.mqtt, Path(config.state.path, "broker"))
        senders = (lambda link: send_events(outbox, link), self._forecasts.send)
        self._connection = Connection(config, self._embedded, store, self._journal, self.vitals, senders)
        self._delivering: asyncio.Task[None] | None = None
        self._starting = True
        self.vitals.state_bytes.set_function(store.size)

    @property
    def broker(self) -> tuple[str, int]:
        """The broker's host and port."""
        address = address_of(self._connection.mqtt)
        return address.host, address.port

    def reading(self) -> AbstractAsyncContextManager[Engine]:
        return self._worker.reading()

    def problems(self) -> Sequence[str]:
        if self.stopping.is_set():
            return ["Stopping."]
        connection = "Starting: loading the state and the models." if self._starting else self._connection.problem
        return [problem for problem in (self._writer.problem, connection) if problem]

    def observations(self) -> Mapping[str, Mapping[str, int]]:
        counts = {name: Counter(outcomes) for name, outcomes in self._worker.outcomes.items()}
        for name, counter in counts.items():
            counter.update(self._journal.counts.get(name, {}))
        return counts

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

    async def submit(self, command: Command) -> None:
        await asyncio.shield(self._journal.submit(command))

    async def run(self, beside: Beside | None = None) -> None:
        """Run until `stopping` is set. `beside` is started once the daemon is ready, and cancelled at the end."""
        async with contextlib.AsyncExitStack() as parts:
            parts.callback(self._writer.close)
            parts.callback(self._worker.close)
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
        await self._worker.recover()
        try:
            commit = configuring(self.config, self._worker.engine, self._store)
        except ValueError as error:
            raise InputError(f"{self._path}, {error}" if self._path else f"{self.config.state.path}: {error}") from None
        await self._rehearse(self.config)
        await self._put_in_force(self.config, commit)
        gc.collect()
        gc.freeze()  # the compiler's objects last for good, and a collection would halt every thread to visit them
        self._starting = False

    async def _rehearse(self, config: Config) -> None:
        """Compile, or load from the cache, what the feeds will need."""
        await self._worker.aside(lambda: get_ready(config.plain_feeds(), config.groups))

    async def _serve(self, beside: Beside | None) -> None:
        """Intake ends before the worker does, and a part that fails ends them all."""
        working = asyncio.create_task(self._worker.run())
        connected = asyncio.create_task(self._connection.run(self.stopping))
        try:
            parts = (self._reload_when_asked(), self._when_ready(beside))
            await first(asyncio.shield(working), asyncio.shield(connected), self.stopping.wait(), *parts)
        finally:
            self.stopping.set()
            await asyncio.wait((connected, working), return_when=asyncio.FIRST_COMPLETED)
            self._worker.stop()
            await self._stop_delivering()
            await asyncio.gather(connected, working)

    async def _when_ready(self, beside: Beside | None) -> None:
        await self._connection.subscribed.wait()
        log.info("Ready", page=self.url, broker=str(address_of(self._connection.mqtt)))
        if beside:
            await beside(self)
        await self.stopping.wait()

    async def _reload_when_asked(self) -> None:
        while True:
            await self.reload_asked.wait()
            self.reload_asked.clear()
            try:
                await self._reload()
            except ValueError as error:
                self.vitals.reload_ok.set(0)
                log.error("Reload refused; the old configuration stays in force", reason=str(error))
            else:
                self.vitals.reload_ok.set(1)
                log.info("Reloaded the configuration", path=str(self._path))

    async def _reload(self) -> None:
        if self._path is None:
            raise ValueError("Trigg was started without a configuration file. Restart it with one.")
        config = await asyncio.to_thread(load_config, self._path)
        check_reloadable(self.config, config)
        await self._rehearse(config)
        await self._journal.applied()
        async with self.reading() as engine:
            commit = configuring(config, engine, self._store)
        await asyncio.shield(self._put_in_force(config, commit))
        await self._journal.applied()

    async def _put_in_force(self, config: Config, commit: Commit) -> None:
        await self._stop_delivering()
        await self._outbox.set_destinations([EVENTS_DESTINATION, *destinations(config)])
        async with self._journal.turn:
            await self._journal.add(commit)
            self._journal.use(config.feeds)
        self.config = config
        self._forecasts.use(config.feeds)
        self._connection.use(config)
        self._delivering = asyncio.create_task(self._deliver())

    async def _deliver(self) -> None:
        try:
            await deliver(self)
        except Exception:
            if not self.stopping.is_set():
                log.exception("Delivery has stopped until the next reload; the events wait in the outbox")

    async def _stop_delivering(self) -> None:
        if self._delivering:
            self._delivering.cancel()
            await asyncio.wait([self._delivering])
