"""An HTTP endpoint that takes JSON. Its URL may hold a secret, so it is known by a name and errors never quote it."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

import aiohttp
import msgspec
import structlog

from trigg.daemon.http_errors import cause_of
from trigg.daemon.outputs.self_metrics import SelfMetrics

TIMEOUT = 10
UNACCEPTABLE = (400, 413, 422)
"""Statuses that are about the body, so that sending it again would only hold up all that follows."""

log = structlog.get_logger()


class DeliveryError(Exception):
    """A receiver has not taken what was sent."""

    def __init__(self, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.status = status


class _RefusedError(DeliveryError):
    """And another try is of no use."""


@dataclass
class Receiver:
    """Posts to one URL, and counts what fails."""

    name: str
    url: str = field(repr=False)
    token: str | None = field(repr=False)
    session: aiohttp.ClientSession
    self_metrics: SelfMetrics
    may_send: Callable[[], Awaitable[None]]

    async def post(self, body: object, headers: dict[str, str] | None = None) -> None:
        """Return once the receiver has taken the body, or has said that it never will."""
        await self.may_send()
        try:
            await post(self.session, self.url, self.token, body, headers)
        except _RefusedError as error:
            self.self_metrics.delivery_dropped.labels(self.name).inc()
            log.error("receiver refused an event, which is not sent again", receiver=self.name, status=error.status)


async def post(
    session: aiohttp.ClientSession, url: str, token: str | None, body: object, headers: dict[str, str] | None = None
) -> None:
    """Try once. Raises DeliveryError."""
    headers = {"Content-Type": "application/json", **(headers or {})}
    if token:
        headers["Authorization"] = f"Bearer {token}"
    data, timeout = msgspec.json.encode(body), aiohttp.ClientTimeout(TIMEOUT)
    try:
        async with session.post(url, data=data, headers=headers, allow_redirects=False, timeout=timeout) as response:
            status = response.status
    except TimeoutError:
        raise DeliveryError(f"no answer within {TIMEOUT} s") from None
    except (aiohttp.ClientError, OSError, ValueError) as error:
        raise DeliveryError(cause_of(error)) from None
    if not 200 <= status < 300:
        raise (_RefusedError if status in UNACCEPTABLE else DeliveryError)(f"it answered with status {status}", status)
