"""Events from the outbox to Alertmanagers and webhooks. Each has its own cursor and task, so none waits for another."""

import asyncio
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

import aiohttp
import structlog

from trigg.daemon.config.schema import Config, Webhook
from trigg.daemon.engine.contract.records import digest
from trigg.daemon.outputs.delivery.alertmanager import AlertmanagerSender
from trigg.daemon.outputs.delivery.receiver import DeliveryError, Receiver
from trigg.daemon.outputs.delivery.webhook import WebhookSender
from trigg.daemon.outputs.source import Source

FIRST_RETRY, LAST_RETRY = 0.5, 30.0

log = structlog.get_logger()


def destinations(config: Config) -> list[str]:
    """The names of the outbox cursors that `deliver` reads. They hold no secret."""
    return [*_alertmanagers(config), *_webhooks(config)]


async def deliver(source: Source) -> None:
    """Serve every receiver in the configuration, until cancelled."""
    config = source.config
    async with aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar()) as session, asyncio.TaskGroup() as tasks:
        means = session, source.self_metrics, source.may_send
        for name, url in _alertmanagers(config).items():
            receiver = Receiver(name, f"{url.rstrip('/')}/api/v2/alerts", config.alertmanager.token, *means)
            tasks.create_task(_persist(receiver, AlertmanagerSender(source, receiver, config.alertmanager).send))
        for name, webhook in _webhooks(config).items():
            receiver = Receiver(name, webhook.url, webhook.token, *means)
            tasks.create_task(_persist(receiver, WebhookSender(source, receiver, webhook).send))
        await asyncio.Event().wait()


def _alertmanagers(config: Config) -> dict[str, str]:
    named = {}
    for url in config.alertmanager.urls:
        parts = urlsplit(url)
        prefix = f"/{digest(path) % 0x10000:04x}" if (path := parts.path.strip("/")) else ""
        named[f"alertmanager/{parts.netloc.rpartition('@')[2]}{prefix}"] = url
    return named


def _webhooks(config: Config) -> dict[str, Webhook]:
    return {f"webhook/{webhook.name}": webhook for webhook in config.webhooks}


async def _persist(receiver: Receiver, send: Callable[[], Awaitable[None]]) -> None:
    failures = receiver.self_metrics.delivery_failures.labels(receiver.name)
    receiver.self_metrics.delivery_dropped.labels(receiver.name)
    pause = FIRST_RETRY
    while True:
        try:
            await send()
        except Exception as error:  # a full disk or a fault here must not end the other deliveries, or the daemon
            failures.inc()
            expected = isinstance(error, DeliveryError | OSError)
            log.warning(
                "delivery failed", receiver=receiver.name, cause=str(error), retry_in=pause, exc_info=not expected
            )
            await asyncio.sleep(pause)
            pause = min(2 * pause, LAST_RETRY)
        else:
            if pause > FIRST_RETRY:
                log.info("delivery resumed", receiver=receiver.name)
            pause = FIRST_RETRY
