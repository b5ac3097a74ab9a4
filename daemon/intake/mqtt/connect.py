"""Choosing and opening the link that suits the broker."""

from trigg.daemon.config.broker import Mqtt, address_of
from trigg.daemon.config.errors import RunError
from trigg.daemon.intake.mqtt.embedded import EmbeddedBroker
from trigg.daemon.intake.mqtt.link import Link, LinkError
from trigg.daemon.intake.mqtt.v5 import Mqtt5Link, NotMqtt5Error
from trigg.daemon.intake.mqtt.v311 import Mqtt311Link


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


async def _open(link: Link) -> Link:
    try:
        await link.open()
    except BaseException:
        await link.close()
        raise
    return link
