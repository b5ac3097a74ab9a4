"""A worker's connection for what it publishes on MQTT. It has no subscription, and the broker keeps no session."""

import asyncio
import contextlib

import structlog
from msgspec.structs import replace

from trigg.daemon.intake.mqtt.connect import connect
from trigg.daemon.intake.mqtt.link import Link, LinkError
from trigg.daemon.service.cluster.handler import Context
from trigg.daemon.service.pipeline.connection import FIRST_PAUSE, LONGEST_PAUSE, Sender
from trigg.daemon.tasks import first

log = structlog.get_logger()


class Publisher:
    """Connects once something is to be sent."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._wanted, self._open = asyncio.Event(), asyncio.Event()
        self._link: Link | None = None

    async def serve(self, sender: Sender) -> None:
        """Run a sender on one link after another. Without a broker there is none."""
        if self._context.terms.config.mqtt.url:
            self._wanted.set()
        while True:
            await self._open.wait()
            if link := self._link:
                with contextlib.suppress(LinkError):
                    await first(sender(link), link.failure())
            await asyncio.sleep(FIRST_PAUSE)

    async def run(self) -> None:
        await self._wanted.wait()
        pause = FIRST_PAUSE
        while True:
            mqtt = self._context.terms.config.mqtt
            try:
                own = replace(mqtt, client_id=f"{mqtt.client_id}-{self._context.membership.id}")
                link = self._link = await connect(own, None, b"", persistent=False)
                try:
                    self._open.set()
                    pause = FIRST_PAUSE
                    await link.watch()
                finally:
                    self._open.clear()
                    await link.close()
            except LinkError as error:
                self._context.self_metrics.connection_failures.labels(error.reason).inc()
                log.error("Events and forecasts cannot be published for now", reason=error.reason, detail=str(error))
                await asyncio.sleep(pause := min(LONGEST_PAUSE, 2 * pause))
