"""A test message to every receiver."""

import asyncio
import secrets
from collections.abc import Awaitable
from datetime import UTC, datetime, timedelta

import aiohttp

from trigg.daemon.config.schema import Config
from trigg.daemon.outputs.delivery import alertmanagers, notifies, webhooks
from trigg.daemon.outputs.delivery.message import Message
from trigg.daemon.outputs.delivery.notify import Service
from trigg.daemon.outputs.delivery.receiver import DeliveryError, post

SUMMARY = "This is a test. Trigg's alarms will reach you this way."
_FIRES_FOR = timedelta(minutes=2)  # longer than Alertmanager waits before it tells anybody


async def try_receivers(config: Config, page: str) -> dict[str, str]:
    """For each receiver's name, why it did not take the message, or nothing."""
    identity, alerting = secrets.token_hex(8), config.alertmanager
    alert = {
        "labels": {**alerting.labels, "alertname": "TriggTest", "alarm_id": identity},
        "annotations": {"summary": SUMMARY},
        "endsAt": (datetime.now(UTC) + _FIRES_FOR).isoformat(),
        "generatorURL": page,
    }
    event = {"id": identity, "type": "test", "summary": SUMMARY, "url": page}
    message = Message("Test from Trigg", [SUMMARY], page, "info")
    async with aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar()) as session:
        trials = {
            **{name: post(session, url, alerting.token, [alert]) for name, url in alertmanagers(config).items()},
            **{name: post(session, hook.url, hook.token, event) for name, hook in webhooks(config).items()},
            **{name: Service(settings).send(message) for name, settings in notifies(config).items()},
        }
        return dict(zip(trials, await asyncio.gather(*map(_fault, trials.values())), strict=True))


async def _fault(trial: Awaitable[None]) -> str:
    try:
        await trial
    except DeliveryError as error:
        return str(error)
    return ""
