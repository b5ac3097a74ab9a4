"""The peers of the throughput benchmark: python -m benchmarks.consumers NAME PORT ROUND

Each prints a line when it has subscribed, and after every ROUND messages.
"""

import asyncio
import json
import socket
import sys
import time

import mqtt5

TOPICS = "data/#"
# A reader that waits on the socket has to be woken for every packet, at the broker's expense. So let them gather.
PAUSE, BUSY = 0.02, 2**16  # seconds, after a read of fewer than these bytes


def acknowledge_only(port, size):
    """The most that the broker can deliver: packets are decoded and acknowledged, and nothing else."""
    connection = socket.create_connection(("127.0.0.1", port))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.sendall(mqtt5.ConnectPacket("bare", session_expiry_interval=600, receive_max=8192).write())
    connection.sendall(mqtt5.SubscribePacket(1, [mqtt5.TopicFilter(TOPICS, max_qos=mqtt5.QoS.AT_LEAST_ONCE)]).write())
    count, rest = 0, b""
    while data := connection.recv(2**18):
        view, answers = memoryview(rest + data), []
        try:
            while True:
                packet, length = mqtt5.read(view)
                view = view[length:]
                if type(packet) is mqtt5.PublishPacket:
                    answers.append(b"\x40\x02" + packet.packet_id.to_bytes(2))
                elif type(packet) is mqtt5.SubAckPacket:
                    print(flush=True)
        except IndexError:
            rest = bytes(view)
        connection.sendall(b"".join(answers))
        count += len(answers)
        while count >= size:
            count -= size
            print(flush=True)
        if len(data) < BUSY:
            time.sleep(PAUSE)


def usual_stack(port, size):
    """What one would write with aiomqtt, river and prometheus-client. It stores nothing."""
    import aiomqtt
    from prometheus_client import Counter, Gauge
    from river.drift import PageHinkley
    from river.time_series import HoltWinters

    observed, expected = (Gauge(name, name, ["series"]) for name in ("observed", "expected"))
    alarms, series = Counter("alarms", "alarms"), {}

    def step(topic, value):
        if topic not in series:
            series[topic] = [HoltWinters(0.3, 0.1, 0.1, seasonality=7), PageHinkley(), 0]
        model, monitor, seen = series[topic]
        if seen > 14:
            forecast = model.forecast(1)[0]
            monitor.update(value - forecast)
            expected.labels(topic).set(forecast)
            if monitor.drift_detected:
                alarms.inc()
        model.learn_one(value)
        observed.labels(topic).set(value)
        series[topic][2] += 1

    async def consume():
        async with aiomqtt.Client("127.0.0.1", port, identifier="usual", clean_session=False, keepalive=600) as client:
            await client.subscribe(TOPICS, 1)
            print(flush=True)
            count = 0
            async for message in client.messages:
                step(message.topic.value, json.loads(message.payload)["value"])
                count += 1
                if count % size == 0:
                    print(flush=True)

    asyncio.run(consume())


if __name__ == "__main__":
    port, size = map(int, sys.argv[2:])
    {"acknowledge_only": acknowledge_only, "usual_stack": usual_stack}[sys.argv[1]](port, size)
