"""Events to a webhook: one to a request, in order, at least once."""

from dataclasses import dataclass

from trigg.daemon.config.schema import Webhook
from trigg.daemon.outputs.delivery.receiver import Receiver
from trigg.daemon.outputs.links import linked
from trigg.daemon.outputs.source import Source

BATCH = 500


@dataclass
class WebhookSender:
    """Reads the outbox for one webhook."""

    source: Source
    receiver: Receiver
    settings: Webhook

    async def send(self) -> None:
        """Wait for events, and send those that the webhook asks for."""
        stored = await self.source.pending(self.receiver.name, BATCH)
        for position, event in stored:
            wanted = event.type in self.settings.types and event.feed in (self.settings.feeds or (event.feed,))
            if wanted:
                await self.receiver.post(linked(self.source, event), {"Idempotency-Key": event.id})
            if wanted or position == stored[-1][0]:
                await self.source.delivered(self.receiver.name, position)
