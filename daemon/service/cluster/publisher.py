"""A worker's connection for what it publishes on MQTT. It has no subscription, and the broker keeps no session."""

import asyncio

from trigg.daemon.service.cluster.handler import Context
from trigg.daemon.service.pipeline import publisher


class Publisher(publisher.Publisher):
    """Connects once something is to be sent."""

    def __init__(self, context: Context) -> None:
        super().__init__(lambda: context.terms.config.mqtt, context.membership.id, context.self_metrics, sharing=False)

    async def serve(self, sender: publisher.Sender) -> None:
        """Run a sender, if there is a broker."""
        await (sender(self) if self.settings().url else asyncio.Event().wait())
