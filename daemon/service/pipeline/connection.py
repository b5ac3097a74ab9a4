"""Staying connected and subscribed, and telling the engine how much time passed that way."""

import asyncio
import contextlib
import random
import time
from collections.abc import Sequence

import msgspec
import structlog

from trigg.daemon.config.broker import Mqtt, address_of
from trigg.daemon.engine.contract.records import SECOND, Outage, Tick
from trigg.daemon.intake.mqtt.connect import connect, hides_sessions
from trigg.daemon.intake.mqtt.embedded import EmbeddedBroker
from trigg.daemon.intake.mqtt.link import Batch, Link, LinkError
from trigg.daemon.outputs.self_metrics import SelfMetrics
from trigg.daemon.service.pipeline.caveats import Caveats
from trigg.daemon.service.pipeline.journal import Journal
from trigg.daemon.service.pipeline.publisher import FIRST_PAUSE, LONGEST_PAUSE, Publisher, Sender
from trigg.daemon.service.pipeline.replaying import Replay
from trigg.daemon.store.backup import RESTORED
from trigg.daemon.store.interface import Commit
from trigg.daemon.tasks import first

FILTERS = "filters"
UNQUEUED = "unqueued"
"""The note that is set while the broker may keep nothing for Trigg."""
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
        self._hides_sessions: dict[Mqtt, bool] = {}
        self._absence: Outage | None = None
        """The one before this link, unless it has been committed as lost."""
        self._publisher = Publisher(lambda: self.mqtt, "events", self_metrics, sharing=True)
        self.caveats = Caveats()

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
        """Read and publish until stopped."""
        await first(self._stay_connected(stopping), self._send(stopping))

    async def _send(self, stopping: asyncio.Event) -> None:
        await first(stopping.wait(), self._publisher.run(), *map(self._publisher.serve, self._senders))
        await asyncio.Event().wait()

    async def _stay_connected(self, stopping: asyncio.Event) -> None:
        """Connect again and again, with back-off."""
        pause = FIRST_PAUSE
        while not stopping.is_set():
            started = time.monotonic()
            try:
                await self._connect_and_serve(stopping)
            except LinkError as error:
                if error.reason == "probe":
                    continue
                steady = time.monotonic() - started > STEADY
                await first(self._journal.has_room(), stopping.wait())
                self._report(error)
                self._link = None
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
            await self._note_outage(link)
            self.caveats.note_expiry(link.session_expiry)
            self._publisher.lend(link)
            await self._serve(link, stopping)
        finally:
            await link.close()

    async def _serve(self, link: Link, stopping: asyncio.Event) -> None:
        """Intake is never cancelled, so a commit is always followed by its hand-over to the worker."""
        intake = asyncio.ensure_future(self._take_in(link, stopping))
        try:
            await first(stopping.wait(), asyncio.shield(intake), link.watch(), self._keep_subscribed(link))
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
            await self._take(link, await link.receive(self._gathering))
        if link.wind_up():
            await self._take(link, await link.receive())

    async def _take(self, link: Link, batch: Batch) -> None:
        tick, count = self._tick(link), len(batch.messages) + len(batch.repeats)
        if count or tick or batch.tokens:
            await self._journal.take(batch, self._memory_note, tick)
            await link.acknowledge(batch)
        if count:
            self._self_metrics.commit_lag.observe(time.monotonic() - batch.since)
            self._self_metrics.batch_size.observe(count)
            self.caveats.note_doubts(batch.doubtful, self._journal.feeds)
        if replay := self._journal.replay:
            self.caveats.note_overtaken(replay.overtaken)
            self._journal.replay = None if replay.over else replay

    def _tick(self, link: Link) -> Tick | None:
        elapsed = time.monotonic() - self._ticked
        if self.problem or elapsed < TICK:
            return None
        self._ticked += elapsed
        drained = replay.is_drained(link.drained) if (replay := self._journal.replay) else link.drained
        return Tick(time.time_ns() // 1000, int(elapsed * SECOND), drained)

    async def _keep_subscribed(self, link: Link) -> None:
        granted: set[str] = set()
        refused_since = 0
        while True:
            self._changed.clear()
            wanted = self._wanted
            refused = await self._subscribe(link, wanted, granted)
            granted = set(wanted) - set(refused)
            await self._note_grants(link)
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

    async def _note_grants(self, link: Link) -> None:
        """What is published at a subscription of QoS 0 while Trigg is away is lost."""
        self.caveats.note_unqueued(link.unqueued)
        commit = Commit(metadata={UNQUEUED: b"1" if link.unqueued else b""})
        if link.unqueued and self._absence:
            commit.records.append(self._absence)
            self._absence = None
        if commit.records or commit.metadata[UNQUEUED] != self._journal.note(UNQUEUED):
            await self._journal.add(commit)

    async def _note_outage(self, link: Link) -> None:
        """Silence is not zero while the broker had no session for us, or publishers had no broker."""
        since, unqueued = self._journal.heard, self._journal.note(UNQUEUED)
        lost = bool(self._journal.note(RESTORED) or unqueued)
        unknown = bool(since) and await self._may_have_resumed(link) and not link.resumed
        commit, now = Commit(metadata={RESTORED: b"", UNQUEUED: unqueued}), time.time_ns() // 1000
        if not (link.resumed or unknown):
            lost, commit.metadata[self._memory_note] = True, b""
            link.forget()
        self._journal.away_since = self._journal.away_since or since
        self._absence = Outage(min(since, now), now) if since and not lost else None
        if since and (lost or unknown or self._broker_was_down):
            commit.records.append(Outage(min(since, now), now, lost))
        if since and lost:
            log.warning(
                "Messages since the last commit may be lost; that stretch is not judged",
                seconds=(now - since) // SECOND,
            )
        elif since:
            self._journal.replay = Replay(self._journal.away_since, now, self._journal.feeds)
        await self._journal.add(commit)
        self._broker_was_down = False

    async def _may_have_resumed(self, link: Link) -> bool:
        """Whether the broker's word that it had no session means nothing."""
        if link.resumed or link.protocol != "MQTT 3.1.1":
            return False
        if (mqtt := self.mqtt) not in self._hides_sessions:
            await self._journal.add(Commit(metadata={UNQUEUED: b"1"}))  # the next link will find a session either way
            self._hides_sessions[mqtt] = await hides_sessions(mqtt)
        if self._hides_sessions[mqtt]:
            self.caveats.note_hidden_sessions()
        return self._hides_sessions[mqtt]

    def _report(self, error: LinkError) -> None:
        broker, detail = address_of(self.mqtt), str(error)
        if error.reason == "lost" and self._link and self._link.publishing:
            detail += " while Trigg was publishing. It may refuse events that way, so they are tried apart"
        elif error.reason == "lost" and not self._embedded:
            detail += f'. If this repeats, another client may be using the client_id "{self.mqtt.client_id}"'
        self.has_failed = True
        self._set_problem(f"The broker at {broker}: {detail}.")
        self._self_metrics.connection_failures.labels(error.reason).inc()
        log.error(f"Broker fault: {error.reason.replace('_', ' ')}", broker=str(broker), detail=detail)

    def _set_problem(self, problem: str | None) -> None:
        self.problem = problem
        self._self_metrics.connected.set(problem is None)
        (self.subscribed.clear if problem else self.subscribed.set)()
