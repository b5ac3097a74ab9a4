"""Choosing and opening the link that suits the broker."""

import contextlib

from msgspec.structs import replace

from trigg.daemon.config.broker import Mqtt, address_of
from trigg.daemon.config.errors import RunError
from trigg.daemon.intake.mqtt.embedded import EmbeddedBroker
from trigg.daemon.intake.mqtt.link import Link, LinkError
from trigg.daemon.intake.mqtt.v5 import Mqtt5Link, NotMqtt5Error
from trigg.daemon.intake.mqtt.v311 import UNUSED_FILTER, Mqtt311Link


async def connect(mqtt: Mqtt, embedded: EmbeddedBroker | None, memory: bytes, *, persistent: bool = True) -> Link:
    """An open link: MQTT 5 where the broker speaks it. An embedded broker that has died is started again."""
    if embedded:
        from trigg.daemon.intake.mqtt.jetstream import JetStreamLink

        try:
            await embedded.start()
        except (RunError, OSError) as error:
            raise LinkError("unreachable", str(error).rstrip(".")) from None
        return await _open(JetStreamLink(embedded.mqtt, embedded.nats_url, memory))
    if mqtt.protocol != "3.1.1" and not address_of(mqtt).websocket:
        try:
            return await _open(Mqtt5Link(mqtt, memory, persistent=persistent))
        except NotMqtt5Error:
            if mqtt.protocol == "5":
                raise
    return await _open(Mqtt311Link(mqtt, memory, persistent=persistent))


async def hides_sessions(mqtt: Mqtt) -> bool:
    """Whether a broker of MQTT 3.1.1 denies having a session that it has just made, as ActiveMQ does.

    The session is one of its own, which gets no messages and is then removed. If that is not allowed, the answer is no.
    """
    own, hides = replace(mqtt, client_id=f"{mqtt.client_id}-probe"), False
    with contextlib.suppress(LinkError):
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback((link := await _open(Mqtt311Link(own, b""))).close)
            granted = not await link.subscribe([UNUSED_FILTER]) and not link.unqueued
        await (link := await _open(Mqtt311Link(own, b""))).close()
        hides = granted and not link.resumed
        await (await _open(Mqtt311Link(own, b"", persistent=False))).close()
    return hides


async def _open(link: Link) -> Link:
    try:
        await link.open()
    except BaseException:
        await link.close()
        raise
    return link
