"""Publishing in a way that cannot stop the reading.

A broker may refuse a message by hanging up: MQTT 3.1.1 has no other way. So messages share the reading link only while
nothing speaks against it, since a second connection needs a second client id, which some brokers do not allow. Once a
link is lost under a message, that message is tried alone and on a connection of its own.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence

import structlog
from msgspec.structs import replace

from trigg.daemon.config.broker import Mqtt, address_of
from trigg.daemon.intake.mqtt.connect import connect
from trigg.daemon.intake.mqtt.link import Link, LinkError, Outgoing
from trigg.daemon.outputs.self_metrics import SelfMetrics
from trigg.daemon.tasks import first

Sender = Callable[["Publisher"], Awaitable[None]]
"""Publishes for ever."""

FIRST_PAUSE, LONGEST_PAUSE = 0.1, 5.0
HANG_UPS = 3  # in a row under one message, each on a new connection, are a refusal and no fault of the line
BARRED = 60.0  # seconds for which a feed's further messages then count as refused too
REST = 15.0  # seconds of undisturbed reading between two tries, where the broker allows no second connection
HUNG_UP = "it hangs up, or does not answer. Let this user publish there, or set publish_events = false under [mqtt]"
log = structlog.get_logger()


class Publisher:
    """With `name`, its own connection has the client id `<client_id>-<name>`. `sharing` is if a reader lends links."""

    def __init__(self, settings: Callable[[], Mqtt], name: str, self_metrics: SelfMetrics, *, sharing: bool) -> None:
        self.settings, self._name, self.self_metrics, self._sharing = settings, name, self_metrics, sharing
        self.forgotten = asyncio.Event()
        """Set, and replaced, when the broker may have lost its retained messages."""
        self._lent: Link | None = None
        self._own: Link | None = None
        self._apart: bool | None = None if sharing else True  # None until a first link shows what the broker is
        self._on_trial = False  # apart only to learn whether the broker refuses a message
        self._wanted, self._changed, self._turn = asyncio.Event(), asyncio.Event(), asyncio.Lock()
        self._barred: dict[str, float] = {}
        self._rest_until = 0.0

    def lend(self, link: Link) -> None:
        """Take note of a new reading link."""
        if self._apart is None:
            mqtt = self.settings()
            self._apart = link.protocol == "MQTT 3.1.1" and mqtt.protocol == "auto" and not address_of(mqtt).websocket
        self._connected(forgotten=self._lent is not None and not link.resumed)
        self._lent = link

    async def serve(self, sender: Sender) -> None:
        await sender(self)

    async def publish(self, messages: Sequence[Outgoing]) -> list[str]:
        """Publish in order, however long the broker is away. Returns a reason for each message that it refused."""
        async with self._turn:
            refusals, start, hang_ups, most = list[str](), 0, 0, len(messages)
            while part := messages[start : start + most]:
                allowed = [message for message in part if self._barred.get(_stem(message), 0) < time.monotonic()]
                try:
                    refusals += await self._attempt(allowed) if allowed else []
                except LinkError as error:
                    hang_ups, most = hang_ups + (error.reason == "lost" and len(allowed) == 1), 1
                    if hang_ups < HANG_UPS:
                        continue
                    self._barred[_stem(allowed[0])] = time.monotonic() + BARRED
                    allowed = []
                refusals += [HUNG_UP] * (len(part) - len(allowed))
                start, hang_ups = start + len(part), 0
            return refusals

    async def _attempt(self, messages: Sequence[Outgoing]) -> list[str]:
        reader = self._lent if self._lent and not self._lent.failed else None
        link = await self._link()
        link.publishing = True
        try:
            await first(sending := asyncio.ensure_future(link.publish(messages)), self._until_ignored(link))
        except LinkError as error:
            if link is self._own:
                link.fail(error)
            link.publishing = link.failed
            if error.reason == "lost" and self.settings().url:
                self._apart, self._on_trial = True, link is not self._own and self._sharing
            raise
        link.publishing = False
        if link is self._own and self._sharing and (self._on_trial or (reader and reader.failed)):
            self._share()  # the line was at fault, or the broker takes both connections for one client
        return sending.result()

    async def _until_ignored(self, link: Link) -> None:
        """RabbitMQ may also refuse by never answering. A round trip shows that no answer waits behind a backlog."""
        await asyncio.sleep(self.settings().keep_alive)
        await link.settle()
        raise LinkError("lost", "it does not answer a message")

    def _share(self) -> None:
        self._apart = self._on_trial = False
        self._wanted.clear()
        if self._own:
            self._own.fail(LinkError("reloaded", "it is no longer needed"))
        self._changed.set()

    async def _link(self) -> Link:
        while True:
            if (rest := self._rest_until - time.monotonic()) > 0:
                await asyncio.sleep(rest)
            if (link := self._own if self._apart else self._lent) and not link.failed:
                return link
            if self._apart:
                self._wanted.set()
            self._changed.clear()
            await self._changed.wait()

    def _connected(self, *, forgotten: bool) -> None:
        if forgotten:
            self.forgotten.set()
            self.forgotten = asyncio.Event()
        self._changed.set()

    async def run(self) -> None:
        """Keep a connection of its own, once one is needed."""
        pause = FIRST_PAUSE
        while True:
            await self._wanted.wait()
            mqtt = self.settings()
            try:
                # Beside a reader it asks for no clean session: a broker that names clients by their user would wipe
                # the reader's.
                own = replace(mqtt, client_id=f"{mqtt.client_id}-{self._name}")
                link = await connect(own, None, b"", persistent=self._sharing)
            except LinkError as error:
                self._report(error)
                if error.reason != "unreachable" and self._lent and not self._lent.failed:
                    self._rest_until, pause = time.monotonic() + REST * self._on_trial, FIRST_PAUSE
                    self._share()  # it takes the reader, but no second client
                await asyncio.sleep(pause := min(LONGEST_PAUSE, 2 * pause))
                continue
            try:
                self._connected(forgotten=self._own is not None and not self._sharing)
                self._own = link
                await first(link.watch(), self._until_changed(mqtt))
            except LinkError as error:
                if not link.publishing and error.reason != "reloaded":
                    self._report(error)
            finally:
                await link.close()
            if self._sharing and not link.publishing:
                self._wanted.clear()  # or two connections that a broker takes for one would oust each other for ever
                self._changed.set()
            await asyncio.sleep(pause := FIRST_PAUSE)

    async def _until_changed(self, mqtt: Mqtt) -> None:
        while self.settings() == mqtt:
            await asyncio.sleep(1)

    def _report(self, error: LinkError) -> None:
        if not self._sharing:  # otherwise the reader reports the same fault
            self.self_metrics.connection_failures.labels(error.reason).inc()
            log.error("Events and forecasts cannot be published for now", reason=error.reason, detail=str(error))


def _stem(message: Outgoing) -> str:
    """trigg/events/<feed> or trigg/forecasts/<feed>"""
    return "/".join(message.topic.split("/")[:3])
