"""Events to a chat or a mailbox, through Apprise: at least once, and a burst as one digest."""

import asyncio
import re
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from trigg.daemon.config.notify import Notify, service_of
from trigg.daemon.engine.contract.events import Event
from trigg.daemon.outputs.delivery.message import Message, concerns, message_for
from trigg.daemon.outputs.delivery.receiver import DeliveryError
from trigg.daemon.outputs.links import public_root
from trigg.daemon.outputs.source import Source

BATCH = 1000
LULL, LONGEST_BURST = 3.0, 30.0  # seconds: a burst ends with a lull, or else after so long
TIMEOUT = 60
_ROOM = 0.6  # of a service's limit on a body. Its escapes take some, and so may the title


class Service:
    """One Apprise URL. It has a thread of its own, so that one that hangs holds up nothing else."""

    def __init__(self, settings: Notify) -> None:
        self._apprise, self._thread = service_of(settings), ThreadPoolExecutor(1, "notify")
        (service,) = self._apprise.find()
        self.room = int(_ROOM * service.body_maxlen)
        self._format = "markdown" if service.resolve_format("text") == "markdown" else "text"

    async def send(self, message: Message) -> None:
        """Raises DeliveryError. What Apprise says may quote the URL, so only the gist is taken from it."""
        body = message.body(markdown=self._format == "markdown")
        notify = partial(self._apprise.notify, body, message.title, message.tone, self._format, timeout=TIMEOUT)
        if result := await asyncio.get_running_loop().run_in_executor(self._thread, notify):
            return
        said = " ".join(entry.message for entry in result.logs())
        if status := re.search(r"\berror=([1-5][0-9][0-9])\b", said):
            raise DeliveryError(f"it answered with status {status[1]}")
        if "connection error" in said.lower():
            raise DeliveryError("it could not be reached, or refused the connection or the login")
        raise DeliveryError("it did not take the message")


class NotifySender:
    """Reads the outbox for one [[notify]]."""

    def __init__(self, source: Source, name: str, settings: Notify) -> None:
        self._source, self._name, self._settings = source, name, settings
        self._service: Service | None = None

    async def send(self) -> None:
        """Wait for a burst of events, and send those that are asked for."""
        self._service = self._service or await asyncio.to_thread(Service, self._settings)
        events, position = await self._burst()
        if events:
            await self._source.may_send()
            await self._service.send(message_for(events, public_root(self._source), self._service.room))
        await self._source.delivered(self._name, position)

    async def _burst(self) -> tuple[list[Event], int]:
        stored = await self._source.pending(self._name, BATCH)
        events: list[Event] = []
        began, position = time.monotonic(), 0
        while True:
            wanted = [event for _, event in stored if self._wants(event)]
            events, position = events + wanted, stored[-1][0] if stored else position
            more = len(stored) == BATCH
            if not events or not (wanted or more) or time.monotonic() > began + LONGEST_BURST:
                return events, position
            await asyncio.sleep(0 if more else LULL)
            stored = await self._source.events(limit=BATCH, cursor=position)

    def _wants(self, event: Event) -> bool:
        settings = self._settings
        chosen = event.type in settings.types and event.feed in (settings.feeds or (event.feed,))
        return chosen and concerns(event, settings.labels)
