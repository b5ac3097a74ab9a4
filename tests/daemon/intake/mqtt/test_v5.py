"""What only MQTT 5 has: the cutting of packets, the broker's limits and its reasons."""

import asyncio
import contextlib
import itertools

import mqtt5
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.servers import Mosquitto, subscriber, wait_for
from trigg.daemon.config.broker import Mqtt
from trigg.daemon.intake.mqtt.connect import connect
from trigg.daemon.intake.mqtt.link import LinkError, Outgoing
from trigg.daemon.intake.mqtt.packets import PacketReader


def message(payload, **more):
    return mqtt5.PublishPacket("a/b", payload, qos=mqtt5.QoS.AT_LEAST_ONCE, packet_id=7, **more).write()


@given(st.lists(st.binary(max_size=300), max_size=6), st.lists(st.integers(0, 1000)))
def test_where_the_reads_end_changes_nothing(payloads, cuts):
    stream, reader = b"".join(map(message, payloads)), PacketReader()
    pieces = [stream[start:end] for start, end in itertools.pairwise([0, *sorted(cuts), len(stream) + 1000])]
    assert [packet.payload for piece in pieces for packet in reader.feed(piece)] == payloads


@given(st.binary(max_size=40))
def test_any_bytes_give_packets_or_a_value_error(data):
    with contextlib.suppress(ValueError):
        assert len(PacketReader().feed(data)) <= len(data) // 2


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_message_with_unreadable_properties_is_still_delivered():
    broken = message(b"12", content_type="zz").replace(b"zz", b"\xff\xfe")
    packets = PacketReader().feed(broken + message(b"13"))
    assert [(p.topic, p.payload, p.packet_id) for p in packets] == [("a/b", b"12", 7), ("a/b", b"13", 7)]


@pytest.mark.parametrize("limit", ["max_inflight_messages 2", "max_qos 0", "retain_available false"])
async def test_publishing_keeps_within_the_brokers_limits(tmp_path, limit):
    with Mosquitto(tmp_path, f"allow_anonymous true\nmax_packet_size 200\n{limit}", shipped=False) as broker:
        link = await connect(Mqtt(url=broker.url), None, b"")
        with subscriber(broker.port, "out") as received:
            sent = [Outgoing("out", bytes(size), retain=True) for size in (1, 2, 300, 3, 4, 5)]
            assert await link.publish(sent) == ["packet too large"]
            wait_for(lambda: len(received) == 5)
        await link.settle()
        await link.close()


@pytest.mark.parametrize(
    ("answer", "reason", "words"),
    [
        (mqtt5.DisconnectPacket(reason_code=mqtt5.DisconnectReasonCode.SESSION_TAKEN_OVER), "taken_over", "client_id"),
        (
            mqtt5.DisconnectPacket(reason_code=mqtt5.DisconnectReasonCode.SERVER_MOVED, server_reference="new:1883"),
            "lost",
            "server moved, new:1883",
        ),
        (None, "silent", "for 1 s"),
    ],
)
async def test_the_brokers_reasons_and_keep_alive_are_followed(answer, reason, words):
    async def serve(reader, writer):
        await reader.read(1000)
        writer.write(mqtt5.ConnAckPacket(server_keep_alive=1).write())
        await reader.read(1000)
        writer.write(answer.write() if answer else b"")
        await reader.read()
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        link = await connect(Mqtt(url=f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"), None, b"")
        with pytest.raises(LinkError, match=words) as caught:
            await link.watch()
        await link.close()
    assert caught.value.reason == reason
