"""Events from the outbox to their receivers. Each has its own cursor and task, so none waits for another."""

import asyncio
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

import aiohttp
import structlog

from trigg.daemon.config.notify import Notify, named
from trigg.daemon.config.schema import Config, Webhook
from trigg.daemon.engine.contract.records import digest
from trigg.daemon.outputs.delivery.alertmanager import AlertmanagerSender
from trigg.daemon.outputs.delivery.notify import NotifySender
from trigg.daemon.outputs.delivery.receiver import DeliveryError, Receiver
from trigg.daemon.outputs.delivery.webhook import WebhookSender
from trigg.daemon.outputs.source import Source

FIRST_RETRY, LAST_RETRY = 0.5, 30.0
LAST_NOTIFY_RETRY = 300.0  # a message that failed for one recipient may have reached the others

log = structlog.get_logger()


def destinations(config: Config) -> list[str]:
    """The names of the outbox cursors that `deliver` reads. They hold no secret."""
    return [*alertmanagers(config), *webhooks(config), *notifies(config)]


async def deliver(source: Source) -> None:
    """Serve every receiver in the configuration, until cancelled."""
    config = source.config
    async with aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar()) as session, asyncio.TaskGroup() as tasks:
        means = session, source.self_metrics, source.may_send
        for name, url in alertmanagers(config).items():
            receiver = Receiver(name, url, config.alertmanager.token, *means)
            tasks.create_task(_persist(source, name, AlertmanagerSender(source, receiver, config.alertmanager).send))
        for name, webhook in webhooks(config).items():
            receiver = Receiver(name, webhook.url, webhook.token, *means)
            tasks.create_task(_persist(source, name, WebhookSender(source, receiver, webhook).send))
        for name, notify in notifies(config).items():
            tasks.create_task(_persist(source, name, NotifySender(source, name, notify).send, LAST_NOTIFY_RETRY))
        await asyncio.Event().wait()


def alertmanagers(config: Config) -> dict[str, str]:
    found = {}
    for url in config.alertmanager.urls:
        parts = urlsplit(url)
        prefix = f"/{digest(path) % 0x10000:04x}" if (path := parts.path.strip("/")) else ""
        found[f"alertmanager/{parts.netloc.rpartition('@')[2]}{prefix}"] = f"{url.rstrip('/')}/api/v2/alerts"
    return found


def webhooks(config: Config) -> dict[str, Webhook]:
    return {f"webhook/{webhook.name}": webhook for webhook in config.webhooks}


def notifies(config: Config) -> dict[str, Notify]:
    return {f"notify/{name}": notify for name, notify in named(config.notifies)}


async def _persist(source: Source, name: str, send: Callable[[], Awaitable[None]], longest: float = 0) -> None:
    failures = source.self_metrics.delivery_failures.labels(name)
    source.self_metrics.delivery_dropped.labels(name)
    pause = FIRST_RETRY
    while True:
        try:
            await send()
        except Exception as error:  # a full disk or a fault here must not end the other deliveries, or the daemon
            failures.inc()
            expected = isinstance(error, DeliveryError | OSError)
            log.warning("delivery failed", receiver=name, cause=str(error), retry_in=pause, exc_info=not expected)
            await asyncio.sleep(pause)
            pause = min(2 * pause, longest or LAST_RETRY)
        else:
            if pause > FIRST_RETRY:
                log.info("delivery resumed", receiver=name)
            pause = FIRST_RETRY
