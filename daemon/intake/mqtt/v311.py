"""The MQTT 3.1.1 link, on aiomqtt. It also serves WebSockets."""

import asyncio
import contextlib
import math
import socket
import time
from collections.abc import Awaitable, Sequence
from typing import Any, TypeVar, cast

import aiomqtt

from trigg.daemon.config.broker import Mqtt
from trigg.daemon.intake.mqtt.client import new_client
from trigg.daemon.intake.mqtt.link import MAX_PAYLOAD, Batch, LinkError, Outgoing
from trigg.daemon.intake.mqtt.redelivery import Verdict
from trigg.daemon.intake.mqtt.session import SessionLink

T = TypeVar("T")
UNUSED_FILTER = "trigg/heartbeat"
_BAD_CREDENTIALS = (134, 135)  # paho gives the codes of MQTT 5 for those of 3.1.1


class Mqtt311Link(SessionLink):
    """MQTT 3.1.1 over TCP, TLS or WebSockets."""

    protocol = "MQTT 3.1.1"

    def __init__(self, mqtt: Mqtt, memory: bytes, *, persistent: bool = True) -> None:
        super().__init__(mqtt.keep_alive, memory)
        self._has_subscribed = False
        self._client = new_client(
            mqtt, mqtt.client_id, persistent=persistent, keepalive=mqtt.keep_alive, timeout=mqtt.keep_alive
        )
        # aiomqtt acknowledges on receipt and hides the DUP and session flags, so these come from its paho client.
        self._paho = cast(Any, self._client._client)
        self._paho.manual_ack_set(True)
        self._paho.on_message = self._on_message
        self._pass_connect, self._paho.on_connect = self._paho.on_connect, self._on_connect
        self._pass_disconnect, self._paho.on_disconnect = self._paho.on_disconnect, self._on_disconnect
        self._loop_read, self._paho.loop_read = self._paho.loop_read, self._read_packets

    async def open(self) -> None:
        try:
            await self._answer(self._client.__aenter__())
        except aiomqtt.MqttError as error:
            raise LinkError.connecting(error.__context__ or error) from None

    async def _subscribe(self, filters: Sequence[str]) -> list[int]:
        self._has_subscribed = True
        codes = await self._ask(self._client.subscribe([(pattern, 1) for pattern in filters], timeout=math.inf))
        return [code if isinstance(code, int) else code.value for code in codes]

    async def _unsubscribe(self, filters: Sequence[str]) -> None:
        await self._ask(self._client.unsubscribe(list(filters), timeout=math.inf))

    async def publish(self, messages: Sequence[Outgoing]) -> list[str]:
        sent = (self._client.publish(m.topic, m.payload, 1, m.retain, timeout=math.inf) for m in messages)
        await self._ask(asyncio.gather(*sent))
        return []  # this version has no way to refuse one

    async def close(self) -> None:
        if not self._failure.done() and self._paho.is_connected():
            with contextlib.suppress(aiomqtt.MqttError, OSError):
                await asyncio.wait_for(self._client.__aexit__(None, None, None), 1)
        self.fail(LinkError("lost", "the connection was closed"))
        with contextlib.suppress(OSError):
            self._paho._sock_close()
        if self._client._disconnected.done() and not self._client._disconnected.cancelled():
            self._client._disconnected.exception()  # or asyncio would log it as never retrieved

    async def _send_acknowledgements(self, batch: Batch) -> None:
        for packet_id in batch.tokens:
            self._paho.ack(packet_id, 1)
        self._receipts.acknowledged(len(batch.tokens))

    def _ping(self) -> Awaitable[object]:
        return self._unsubscribe([UNUSED_FILTER])  # paho's pings are private

    def _read(self, on: bool) -> None:
        if connection := self._paho.socket():
            if on:
                asyncio.get_running_loop().add_reader(connection.fileno(), self._read_packets)
            else:
                asyncio.get_running_loop().remove_reader(connection.fileno())

    def _read_packets(self) -> None:
        """Read until a read brings no message, so that a batch is more than one, and TLS holds nothing back."""
        while connection := self._paho.socket():
            self._heard, before = time.monotonic(), self._waiting.size
            try:
                self._loop_read()
            except (OSError, ValueError) as error:
                self.fail(LinkError("lost", f"the connection was lost ({error})"))
                self._paho._sock_close()
            held_back = self._paho.socket() and type(connection) is not socket.socket and connection.pending()
            if not held_back and (self._paused or self._waiting.size == before):
                return

    async def _ask(self, request: Awaitable[T]) -> T:
        try:
            return await self._answer(request)
        except aiomqtt.MqttError as error:
            self.fail(LinkError("lost", f"the connection was lost ({error})"))
            raise self._failure.result() from None

    def _on_connect(self, client: Any, data: Any, flags: Any, code: Any, properties: Any) -> None:
        self.resumed = bool(flags.session_present)
        if code.value in _BAD_CREDENTIALS:
            self.fail(LinkError("credentials", "not authorized. Check the username and the password"))
        elif code.is_failure:
            self.fail(LinkError("refused", f"it refused the connection: {str(code).lower()}"))
        else:
            self._pass_connect(client, data, flags, code, properties)

    def _on_disconnect(self, *arguments: Any) -> None:
        self._pass_disconnect(*arguments)
        self.fail(LinkError("lost", "it closed the connection"))

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        topic, payload = message._topic.decode(errors="replace"), message.payload[:MAX_PAYLOAD]
        if not self.resumed and (message.dup or not self._has_subscribed):
            self.resumed = True  # ActiveMQ says that it had no session, and then delivers from it
            self._receipts.expect_any_order()
        verdict = Verdict.NEW
        if message.qos:
            verdict = self._receipts.note(message.mid, message.dup, message.retain, topic, payload, self.resumed)
        self._file((topic, payload, message.retain, time.time_ns() // 1000), verdict)
        self._arrived(len(topic) + len(payload))
