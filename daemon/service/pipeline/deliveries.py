"""Running the deliveries, whichever outbox they take their events from."""

import asyncio

import structlog

from trigg.daemon.outputs.delivery import deliver
from trigg.daemon.outputs.hints import log_hints
from trigg.daemon.outputs.source import Source
from trigg.daemon.tasks import first

log = structlog.get_logger()


class Deliveries:
    """The task that serves a source's receivers, and logs its hints. It is started again for each configuration."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._task: asyncio.Task[None] | None = None

    def start(self) -> None:
        self._task = asyncio.create_task(self._deliver())

    async def stop(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _deliver(self) -> None:
        try:
            await first(deliver(self._source), log_hints(self._source))
        except Exception:
            if not (self._task and self._task.cancelling()):
                log.exception("Delivery has stopped until the next reload; the events wait in the outbox")
