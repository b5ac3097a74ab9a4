"""Staying connected and subscribed, and telling the engine how much time passed that way."""

import asyncio
import contextlib
import random
import time
from collections.abc import Awaitable, Callable, Sequence

import msgspec
import structlog

from trigg.daemon.config.broker import Mqtt, address_of
from trigg.daemon.engine.contract.records import SECOND, Outage, Tick
from trigg.daemon.intake.mqtt.connect import connect
from trigg.daemon.intake.mqtt.embedded import EmbeddedBroker
from trigg.daemon.intake.mqtt.link import Link, LinkError
from trigg.daemon.outputs.self_metrics import SelfMetrics
from trigg.daemon.service.pipeline.journal import Journal
from trigg.daemon.store.backup import RESTORED
from trigg.daemon.store.interface import Commit
from trigg.daemon.tasks import first

Sender = Callable[[Link], Awaitable[None]]
"""Publishes over a link until that fails."""

FILTERS = "filters"
FIRST_PAUSE, LONGEST_PAUSE = 0.1, 5.0
STEADY = 10.0  # seconds after which a connection counts as having worked
TICK = 0.9  # a little less than the link's heartbeat
log = structlog.get_logger()


class Connection:
    """Opens one link after another, and moves each one's messages into the journal."""

    def __init__(
        self,
        mqtt: Mqtt,
        journal: Journal,
        self_metrics: SelfMetrics,
        *,
        embedded: EmbeddedBroker | None = None,
        senders: Sequence[Sender] = (),
        gathering: float = 0.0,
    ) -> None:
        """`gathering` is how many seconds a batch may wait for more while messages keep coming."""
        self._mqtt, self._journal, self._self_metrics = mqtt, journal, self_metrics
        self._embedded, self._senders, self._gathering = embedded, senders, gathering
        self._wanted: list[str] = []
        self.filters: list[str] | None = None
        """Those that the session was last known to have, and no others."""
        self._memory_note = "sequence" if embedded else "receipts"
        self.problem: str | None = "Not yet connected to the broker."
        self.has_failed = False
        self.subscribed = asyncio.Event()
        self._changed = asyncio.Event()
        self._ticked = 0.0
        self._link: Link | None = None
        self._broker_was_down = embedded is not None

    @property
    def mqtt(self) -> Mqtt:
        return self._embedded.mqtt if self._embedded else self._mqtt

    def use(self, mqtt: Mqtt, filters: list[str]) -> None:
        """Follow a new configuration."""
        if self._link and mqtt != self._mqtt:
            self._link.fail(LinkError("reloaded", "the settings under [mqtt] have changed"))
        self._mqtt, self._wanted = mqtt, filters
        self._changed.set()

    async def start_queueing(self) -> None:
        """A new embedded broker keeps nothing until it has had a link, and publishers do not wait for a compilation."""
        if not self._journal.heard:
            with contextlib.suppress(LinkError):
                await (await connect(self.mqtt, self._embedded, b"")).close()

    async def run(self, stopping: asyncio.Event) -> None:
        """Connect again and again, with back-off, until stopped."""
        pause = FIRST_PAUSE
        while not stopping.is_set():
            started = time.monotonic()
            try:
                await self._connect_and_serve(stopping)
            except LinkError as error:
                steady = time.monotonic() - started > STEADY
                await first(self._journal.has_room(), stopping.wait())
                self._report(error)
                self._broker_was_down = True
                pause = FIRST_PAUSE if steady else min(LONGEST_PAUSE, 2 * pause)
                await first(stopping.wait(), asyncio.sleep(pause * random.uniform(0.7, 1)))

    async def _connect_and_serve(self, stopping: asyncio.Event) -> None:
        await first(self._journal.has_room(), stopping.wait())  # a worker that has lost the session must not seize it
        connecting = asyncio.ensure_future(connect(self.mqtt, self._embedded, self._journal.note(self._memory_note)))
        await first(connecting, stopping.wait())
        if stopping.is_set():
            return
        link = self._link = connecting.result()
        try:
            await self._note_outage(link.resumed)
            await self._serve(link, stopping)
        finally:
            self._link = None
            await link.close()

    async def _serve(self, link: Link, stopping: asyncio.Event) -> None:
        """Intake is never cancelled, so a commit is always followed by its hand-over to the worker."""
        intake = asyncio.ensure_future(self._take_in(link, stopping))
        sending = [sender(link) for sender in self._senders]
        try:
            await first(stopping.wait(), asyncio.shield(intake), link.watch(), self._keep_subscribed(link), *sending)
            link.interrupt()
            await asyncio.shield(intake)
            await first(link.settle(), asyncio.sleep(2))
        finally:
            link.fail(LinkError("lost", "the connection was closed"))
            self._set_problem("Not connected to the broker.")
            with contextlib.suppress(LinkError):
                await intake

    async def _take_in(self, link: Link, stopping: asyncio.Event) -> None:
        while not stopping.is_set():
            batch = await link.receive(self._gathering)
            tick, count = self._tick(link), len(batch.messages) + len(batch.repeats)
            if count or tick or batch.tokens:
                await self._journal.take(batch, self._memory_note, tick)
                await link.acknowledge(batch)
            if count:
                self._self_metrics.commit_lag.observe(time.monotonic() - batch.since)
                self._self_metrics.batch_size.observe(count)

    def _tick(self, link: Link) -> Tick | None:
        elapsed = time.monotonic() - self._ticked
        if self.problem or elapsed < TICK:
            return None
        self._ticked += elapsed
        return Tick(time.time_ns() // 1000, int(elapsed * SECOND), link.drained)

    async def _keep_subscribed(self, link: Link) -> None:
        granted: set[str] = set()
        refused_since = 0
        while True:
            self._changed.clear()
            wanted = self._wanted
            refused = await self._subscribe(link, wanted, granted)
            granted = set(wanted) - set(refused)
            if refused:
                refused_since = refused_since or time.time_ns() // 1000
                self._report(LinkError("subscription", f"it refused the subscription to {', '.join(refused)}"))
                await first(self._changed.wait(), asyncio.sleep(LONGEST_PAUSE))
                continue
            if refused_since:
                await self._journal.add(Commit([Outage(refused_since, time.time_ns() // 1000)]))
                refused_since = 0
            self.filters = wanted
            if self.problem:
                self._ticked = time.monotonic()
                self._set_problem(None)
            log.info("Subscribed", broker=str(address_of(self.mqtt)), link=link.protocol, topics=wanted)
            await self._changed.wait()

    async def _subscribe(self, link: Link, wanted: list[str], granted: set[str]) -> list[str]:
        """The note lists every filter that the session may have, so one that is no longer wanted is always ended."""
        noted = msgspec.json.decode(self._journal.note(FILTERS) or b"[]", type=list[str])
        unwanted = [pattern for pattern in noted if pattern not in wanted]
        if set(wanted) - set(noted):
            await self._journal.add(Commit(metadata={FILTERS: msgspec.json.encode(wanted + unwanted)}))
        new = [pattern for pattern in wanted if pattern not in granted]
        refused, _ = await asyncio.gather(
            link.subscribe(new) if new else asyncio.sleep(0, []),
            link.unsubscribe(unwanted) if unwanted else asyncio.sleep(0),
        )
        if unwanted:
            await self._journal.add(Commit(metadata={FILTERS: msgspec.json.encode(wanted)}))
        return list(refused)

    async def _note_outage(self, resumed: bool) -> None:
        """Silence is not zero while the broker had no session for us, or publishers had no broker."""
        lost = not resumed or bool(self._journal.note(RESTORED))
        commit = Commit(metadata={RESTORED: b""} if resumed else {RESTORED: b"", self._memory_note: b""})
        since, now = self._journal.heard, time.time_ns() // 1000
        self._journal.away_since = self._journal.away_since or since
        if since and (lost or self._broker_was_down):
            commit.records.append(Outage(min(since, now), now, lost))
        if since and lost:
            log.warning(
                "Messages since the last commit may be lost; that stretch is not judged",
                seconds=(now - since) // SECOND,
            )
        await self._journal.add(commit)
        self._broker_was_down = False

    def _report(self, error: LinkError) -> None:
        broker, detail = address_of(self.mqtt), str(error)
        if error.reason == "lost" and not self._embedded:
            detail += f'. If this repeats, another client may be using the client_id "{self.mqtt.client_id}"'
        self.has_failed = True
        self._set_problem(f"The broker at {broker}: {detail}.")
        self._self_metrics.connection_failures.labels(error.reason).inc()
        log.error(f"Broker fault: {error.reason.replace('_', ' ')}", broker=str(broker), detail=detail)

    def _set_problem(self, problem: str | None) -> None:
        self.problem = problem
        self._self_metrics.connected.set(problem is None)
        (self.subscribed.clear if problem else self.subscribed.set)()
