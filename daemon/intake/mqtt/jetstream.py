"""The link to the embedded broker, which reads its queue directly.

After a restart nats-server redelivers over MQTT late, out of order and under new packet ids, so a redelivery could not
be recognised. Its queue of QoS 1 messages is a JetStream stream, though, where each has a sequence number. This link
commits that number with the messages, and the next one starts just after it.
"""

import asyncio
import contextlib
import time
import uuid
from collections.abc import Awaitable, Sequence
from typing import TypeVar

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription
from nats.js.api import AckPolicy, ConsumerConfig, DeliverPolicy

from trigg.daemon.config.broker import Mqtt
from trigg.daemon.intake.mqtt.client import credentials
from trigg.daemon.intake.mqtt.link import MAX_PAYLOAD, MAX_WAITING_BYTES, WINDOW, Batch, Link, LinkError, Outgoing
from trigg.daemon.intake.mqtt.v311 import Mqtt311Link

T = TypeVar("T")
STREAM, PREFIX = "$MQTT_msgs", "$MQTT.msgs."
CONSUMER = "trigg-"
QOS_HEADER = "Nmqtt-Pub"
YEAR = 365 * 86_400


def subjects_of(pattern: str) -> list[str]:
    """The NATS subjects that an MQTT filter stands for."""
    tokens = [{"+": "*", "#": ">", "": "/"}.get(level, level.replace(".", "//")) for level in pattern.split("/")]
    parent = [".".join(tokens[:-1])] if tokens[-1] == ">" and len(tokens) > 1 else []  # a/# includes a
    return [".".join(tokens), *parent]


def topic_of(subject: str) -> str:
    """The MQTT topic of a NATS subject."""
    return "/".join("" if token == "/" else token.replace("//", ".") for token in subject.split("."))


class JetStreamLink(Link):
    """QoS 1 and 2 from the stream, QoS 0 from plain subscriptions, and publishing over MQTT."""

    protocol = "embedded"

    def __init__(self, mqtt: Mqtt, nats_url: str, memory: bytes) -> None:
        super().__init__(mqtt.keep_alive)
        self._mqtt, self._url = mqtt, nats_url
        self._sequence = int.from_bytes(memory)
        self._name = f"{CONSUMER}{uuid.uuid4().hex}"
        self._publisher = Mqtt311Link(mqtt, b"", persistent=False)
        self._publisher._failure.add_done_callback(lambda failure: self.fail(failure.result()))
        self._client = Client()
        self._streams = self._client.jsm(timeout=mqtt.keep_alive)
        self._subscriptions: dict[str, list[Subscription]] = {}
        self._replies: dict[int, str] = {}
        self._reading = asyncio.Event()
        self._reading.set()

    async def open(self) -> None:
        await self._publisher.open()  # the first MQTT connection creates the stream
        user, password = credentials(self._mqtt)
        connecting = self._client.connect(
            self._url,
            user=user,
            password=password,
            allow_reconnect=False,
            error_cb=self._on_error,
            closed_cb=self._on_closed,
        )
        await self._ask(connecting)
        await self._ask(self._take_over())

    async def _take_over(self) -> None:
        """Replace the earlier link's consumer. The new one comes first, as the stream keeps only what one awaits."""
        earlier = [c.name for c in await self._streams.consumers_info(STREAM) if c.name.startswith(CONSUMER)]
        last = (await self._streams.stream_info(STREAM)).state.last_seq
        self.resumed = bool(earlier)
        if not self.resumed or self._sequence > last:
            self._sequence = 0
        inbox = self._client.new_inbox()
        await self._client.subscribe(inbox, cb=self._on_queued, pending_msgs_limit=0, pending_bytes_limit=0)
        config = ConsumerConfig(
            durable_name=self._name,
            deliver_subject=inbox,
            deliver_policy=DeliverPolicy.BY_START_SEQUENCE,
            opt_start_seq=self._sequence + 1,
            ack_policy=AckPolicy.ALL,
            ack_wait=YEAR,
            max_ack_pending=WINDOW,
            flow_control=True,
            idle_heartbeat=YEAR,
        )
        await self._streams.add_consumer(STREAM, config)
        for name in earlier:
            await self._streams.delete_consumer(STREAM, name)

    async def subscribe(self, filters: Sequence[str]) -> list[str]:
        refused = [pattern for pattern in filters if any(letter.isspace() for letter in pattern)]
        for pattern in set(filters) - set(refused) - set(self._subscriptions):
            self._subscriptions[pattern] = [
                await self._ask(
                    self._client.subscribe(
                        subject, cb=self._on_live, pending_bytes_limit=MAX_WAITING_BYTES, pending_msgs_limit=8 * WINDOW
                    )
                )
                for subject in subjects_of(pattern)
            ]
        await self._ask(self._client.flush())
        return refused

    async def unsubscribe(self, filters: Sequence[str]) -> None:
        for pattern in filters:
            for subscription in self._subscriptions.pop(pattern, ()):
                await self._ask(subscription.unsubscribe())

    async def publish(self, messages: Sequence[Outgoing]) -> list[str]:
        # The server hangs up on a topic with white space, which a feed's name may have.
        return await self._publisher.publish([m._replace(topic="_".join(m.topic.split())) for m in messages])

    async def close(self) -> None:
        self.fail(LinkError("lost", "the connection was closed"))
        await self._publisher.close()
        if self._client.is_connected:
            with contextlib.suppress(nats.errors.Error, OSError):
                await asyncio.wait_for(self._client.close(), 1)

    async def _send_acknowledgements(self, batch: Batch) -> None:
        reply = [self._replies.pop(sequence) for sequence in batch.tokens][-1]  # it stands for all before it
        with contextlib.suppress(LinkError):
            await self._ask(self._client.publish(reply))

    async def _round_trip(self) -> bool:
        consumer = await self._ask(self._streams.consumer_info(STREAM, self._name))
        return not consumer.num_pending and (consumer.num_ack_pending or 0) < WINDOW // 8

    def _seal(self, batch: Batch) -> None:
        batch.memory = self._sequence.to_bytes(8)

    def _read(self, on: bool) -> None:
        (self._reading.set if on else self._reading.clear)()

    async def _ask(self, request: Awaitable[T]) -> T:
        try:
            return await self._answer(request)
        except (nats.errors.Error, OSError) as error:
            self.fail(LinkError("lost", f"the connection was lost ({error})"))
            raise self._failure.result() from None

    async def _on_queued(self, message: Msg) -> None:
        await self._reading.wait()
        if not message.reply.startswith("$JS.ACK."):
            await self._client.publish(message.reply)  # the server asks whether we keep up, and waits until we do
            return
        sequence = message.metadata.sequence.stream
        if sequence > self._sequence:
            self._sequence, self._replies[sequence] = sequence, message.reply
            self._waiting.tokens.append(sequence)
            self._add(message.subject.removeprefix(PREFIX), message.data)

    async def _on_live(self, message: Msg) -> None:
        queued = (message.headers or {}).get(QOS_HEADER, "0")[:1] != "0"
        if not queued and not message.subject.startswith(("$", "_INBOX.")):
            await self._reading.wait()
            self._add(message.subject, message.data)

    def _add(self, subject: str, payload: bytes) -> None:
        self._heard = time.monotonic()
        self._waiting.messages.append((topic_of(subject), payload[:MAX_PAYLOAD], False, time.time_ns() // 1000))
        self._arrived(len(subject) + len(payload))

    async def _on_error(self, error: Exception) -> None:
        if not isinstance(error, nats.errors.SlowConsumerError):  # that drops only QoS 0, as any broker would
            self.fail(LinkError("lost", f"the connection was lost ({error})"))

    async def _on_closed(self) -> None:
        self.fail(LinkError("lost", "it closed the connection"))
