"""The MQTT 5 link: the mqtt5 codec on an asyncio transport. It decodes whole reads, and acknowledges in one write."""

import asyncio
import contextlib
import itertools
import ssl
import time
from collections.abc import Callable, Sequence
from typing import Any, cast

import mqtt5
import numpy as np

from trigg.daemon.config.broker import Mqtt, address_of
from trigg.daemon.intake.mqtt.client import credentials, tls_context
from trigg.daemon.intake.mqtt.link import MAX_PAYLOAD, WINDOW, Batch, LinkError, Outgoing
from trigg.daemon.intake.mqtt.packets import PacketReader
from trigg.daemon.intake.mqtt.session import REFUSED, SessionLink

NEVER_EXPIRE = 2**32 - 1
PUBACK = 0x4002_0000  # and the packet id: the short form, which means success
PING = mqtt5.PingReqPacket().write()
_CONNACK = 0  # stands for its packet id among the requests
_Code = mqtt5.ConnAckReasonCode


class NotMqtt5Error(LinkError):
    """The broker turned MQTT 5 down, or hung up on it."""


class Mqtt5Link(SessionLink, asyncio.Protocol):
    """MQTT 5 over TCP or TLS."""

    protocol = "MQTT 5"
    _transport: asyncio.Transport | None = None
    _limits: mqtt5.ConnAckPacket | None = None

    def __init__(self, mqtt: Mqtt, memory: bytes, *, persistent: bool = True) -> None:
        super().__init__(mqtt.keep_alive, memory)
        self._mqtt, self._persistent = mqtt, persistent
        self._reader = PacketReader()
        self._requests: dict[int, asyncio.Future[Any]] = {}
        self._pings: list[asyncio.Future[None]] = []
        self._packet_ids = itertools.cycle(range(1, 2**16))
        self._publishing = asyncio.Lock()
        self._spoke = 0.0

    async def open(self) -> None:
        address, (username, password) = address_of(self._mqtt), credentials(self._mqtt)
        loop, context = asyncio.get_running_loop(), tls_context(self._mqtt)
        try:
            async with asyncio.timeout(self._keep_alive):
                await loop.create_connection(lambda: self, address.host, address.port, ssl=context)
        except OSError as error:
            raise LinkError.connecting(error) from None
        connect = mqtt5.ConnectPacket(
            self._mqtt.client_id,
            username=username,
            password=password.encode() if password else None,
            keep_alive=self._mqtt.keep_alive,
            session_expiry_interval=NEVER_EXPIRE if self._persistent else 0,
            receive_max=WINDOW,
        )
        await self._answer(self._request(_CONNACK, connect.write()))

    async def _subscribe(self, filters: Sequence[str]) -> list[int]:
        wanted = [
            mqtt5.TopicFilter(pattern, max_qos=mqtt5.QoS.AT_LEAST_ONCE, no_local=True, retain_as_published=False)
            for pattern in filters
        ]
        packet = mqtt5.SubscribePacket(next(self._packet_ids), wanted)
        answer = await self._answer(self._request(packet.packet_id, packet.write()))
        return [int(code) for code in answer.reason_codes]

    async def _unsubscribe(self, filters: Sequence[str]) -> None:
        packet = mqtt5.UnsubscribePacket(next(self._packet_ids), list(filters))
        await self._answer(self._request(packet.packet_id, packet.write()))

    async def publish(self, messages: Sequence[Outgoing]) -> list[str]:
        assert self._limits
        refusals: list[str] = []
        for start in range(0, len(messages), self._limits.receive_max):
            async with self._publishing:
                sent = [self._publish(message) for message in messages[start : start + self._limits.receive_max]]
                refusals += filter(None, await self._answer(asyncio.gather(*sent)))
        return refusals

    async def _publish(self, message: Outgoing) -> str | None:
        assert self._limits
        packet_id = None if self._limits.max_qos == mqtt5.QoS.AT_MOST_ONCE else next(self._packet_ids)
        data = mqtt5.PublishPacket(
            message.topic,
            message.payload,
            qos=mqtt5.QoS.AT_LEAST_ONCE if packet_id else mqtt5.QoS.AT_MOST_ONCE,
            retain=message.retain and self._limits.retain_available,
            packet_id=packet_id,
        ).write()
        if len(data) > (self._limits.max_packet_size or len(data)):
            return "packet too large"
        if packet_id is None:
            self._write(data)
            return None
        code = (await self._request(packet_id, data)).reason_code
        return _words(code) if int(code) >= REFUSED else None

    async def close(self) -> None:
        self._write(mqtt5.DisconnectPacket().write())
        self.fail(LinkError("lost", "the connection was closed"))
        if self._transport:
            self._transport.close()
            await asyncio.sleep(0)
            self._transport.abort()

    async def _send_acknowledgements(self, batch: Batch) -> None:
        self._write((np.array(batch.tokens, dtype=np.uint32) | PUBACK).astype(">u4").tobytes())
        self._receipts.acknowledged(len(batch.tokens))

    def _ping(self) -> asyncio.Future[None]:
        self._pings.append(asyncio.get_running_loop().create_future())
        self._write(PING)
        return self._pings[-1]

    def _stay_alive(self) -> None:
        if time.monotonic() - self._spoke > self._keep_alive / 2:
            self._ping()

    def _read(self, on: bool) -> None:
        assert self._transport
        (self._transport.resume_reading if on else self._transport.pause_reading)()

    def _request(self, packet_id: int, data: bytes) -> asyncio.Future[Any]:
        self._requests[packet_id] = asyncio.get_running_loop().create_future()
        self._write(data)
        return self._requests[packet_id]

    def _write(self, data: bytes) -> None:
        if self._transport and not self._transport.is_closing():
            self._transport.write(data)
            self._spoke = time.monotonic()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        if isinstance(exc, ssl.SSLError):
            self.fail(LinkError.connecting(exc))
        elif self._limits is None:
            self.fail(NotMqtt5Error("refused", "it hung up without answering"))
        else:
            self.fail(LinkError("lost", f"the connection was lost ({exc})" if exc else "it closed the connection"))

    def data_received(self, data: bytes) -> None:
        if self._failure.done():
            return
        self._heard, now = time.monotonic(), time.time_ns() // 1000
        if self._limits is None and data.startswith(b"\x20\x02"):  # the CONNACK of MQTT 3, which has no properties
            self.fail(NotMqtt5Error("refused", "it does not speak MQTT 5"))
            return
        try:
            packets = self._reader.feed(data)
        except ValueError as error:
            self._write(mqtt5.DisconnectPacket(reason_code=mqtt5.DisconnectReasonCode.MALFORMED_PACKET).write())
            self.fail(LinkError("lost", f"it sent something that is not MQTT 5 ({error})"))
            return
        messages, note, size = self._waiting.messages, self._receipts.note, 0
        for packet in packets:
            if type(packet) is not mqtt5.PublishPacket:
                self._control(packet)
                note = self._receipts.note
                continue
            topic, payload, packet_id = packet.topic, packet.payload[:MAX_PAYLOAD], packet.packet_id
            size += len(topic) + len(payload)
            if packet_id and (verdict := note(packet_id, packet.duplicate, packet.retain, topic, payload, True)):
                self._file((topic, payload, packet.retain, now), verdict)
            else:
                messages.append((topic, payload, packet.retain, now))
        if size:
            self._arrived(size)

    def _control(self, packet: mqtt5.Packet) -> None:
        match packet:
            case mqtt5.ConnAckPacket():
                self._connected(packet)
            case mqtt5.PubAckPacket() | mqtt5.SubAckPacket() | mqtt5.UnsubAckPacket():
                _resolve(lambda: self._requests.pop(packet.packet_id), packet)
            case mqtt5.PingRespPacket():
                _resolve(lambda: self._pings.pop(0), None)
            case mqtt5.DisconnectPacket(reason_code=mqtt5.DisconnectReasonCode.SESSION_TAKEN_OVER):
                self.fail(LinkError("taken_over", "another client has the same client_id. Give each its own"))
            case mqtt5.DisconnectPacket():
                self.fail(LinkError("lost", f"it ended the connection: {_explanation(packet)}"))
            case _:
                self._write(mqtt5.DisconnectPacket(reason_code=mqtt5.DisconnectReasonCode.PROTOCOL_ERROR).write())
                self.fail(LinkError("lost", f"it sent an unexpected {type(packet).__name__}"))

    def _connected(self, answer: mqtt5.ConnAckPacket) -> None:
        if answer.reason_code == _Code.UNSUPPORTED_PROTOCOL_VERSION:
            self.fail(NotMqtt5Error("refused", "it does not speak MQTT 5"))
        elif answer.reason_code in (_Code.BAD_USER_NAME_OR_PASSWORD, _Code.NOT_AUTHORIZED):
            self.fail(LinkError("credentials", f"{_explanation(answer)}. Check the username and the password"))
        elif answer.reason_code != _Code.SUCCESS:
            self.fail(LinkError("refused", f"it refused the connection: {_explanation(answer)}"))
        else:
            self._limits, self.resumed = answer, answer.session_present
            self._keep_alive = answer.server_keep_alive or self._keep_alive
            if answer.session_expiry_interval != NEVER_EXPIRE:
                self.session_expiry = answer.session_expiry_interval
            if not self.resumed:
                self.forget()
            _resolve(lambda: self._requests.pop(_CONNACK), answer)


def _resolve(take: Callable[[], asyncio.Future[Any]], answer: object) -> None:
    """Pass an answer to its request, unless nobody asked or nobody waits any longer."""
    with contextlib.suppress(LookupError, asyncio.InvalidStateError):
        take().set_result(answer)


def _words(code: Any) -> str:
    return str(code.name).lower().replace("_", " ")


def _explanation(packet: mqtt5.ConnAckPacket | mqtt5.DisconnectPacket) -> str:
    return ", ".join(filter(None, (_words(packet.reason_code), packet.reason_str, packet.server_reference)))
