"""A publisher that is much faster than the broker, and readings of a process, for the benchmarks of the daemon."""

import contextlib
import re
import signal
import socket
import time
from pathlib import Path

WINDOW = 1000
PUBACK_SIZE = 4
REST = 0.05  # seconds


def _packet(kind, body):
    length, size = bytearray(), len(body)
    while size >= 0x80:
        length.append(size & 0x7F | 0x80)
        size >>= 7
    return bytes([kind, *length, size]) + body


def _text(text):
    return len(text.encode()).to_bytes(2) + text.encode()


def packets(messages):
    """Pairs of topic and payload as MQTT 3.1.1 packets at QoS 1."""
    return [
        _packet(0x32, _text(topic) + (number % 65535 + 1).to_bytes(2) + payload)
        for number, (topic, payload) in enumerate(messages)
    ]


@contextlib.contextmanager
def publisher(port):
    """A function that sends packets, and returns once the broker has acknowledged all but `ahead` of them."""
    unanswered = 0

    def send(packets, ahead=0):
        nonlocal unanswered
        for start in range(0, len(packets), WINDOW):
            connection.sendall(b"".join(window := packets[start : start + WINDOW]))
            due = max(0, unanswered + len(window) - ahead)
            assert len(answers.read(PUBACK_SIZE * due)) == PUBACK_SIZE * due, "the broker hung up"
            unanswered += len(window) - due

    with socket.create_connection(("127.0.0.1", port), timeout=120) as connection, connection.makefile("rb") as answers:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.sendall(_packet(0x10, _text("MQTT") + b"\x04\x02\x00\x00" + _text("")))  # clean, no keep-alive
        assert answers.read(4) == b"\x20\x02\x00\x00", "the broker refused the publisher"
        yield send


@contextlib.contextmanager
def frozen(process):
    """Stop a process for the length of the block, so that a backlog builds up for it."""
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def at_rest(process):
    """Wait until a process of one thread has stopped working, and return when it did."""

    def seconds_worked():
        return int(Path(f"/proc/{process.pid}/schedstat").read_text().split()[0]) / 1e9

    while True:
        worked, since = seconds_worked(), time.perf_counter()
        time.sleep(REST)
        if seconds_worked() - worked < REST / 20:
            return since


def memory(process, field="VmRSS"):
    """Resident memory in MB, or with VmHWM its peak."""
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) * 1024 / 1e6


def counted(daemon, outcome="accepted"):
    """The observations with this outcome, asked for more cheaply than by a scrape."""
    return sum(feed["observations"].get(outcome, 0) for feed in daemon.get("/api/v1/status")["feeds"])


def deliver(broker, daemons, loads):
    """Publish lists of packets, and wait until the daemons have counted them all and finished their fits."""
    total = counted(daemons[0]) + sum(map(len, loads))
    with publisher(broker.port) as publish:
        for load in loads:
            publish(load)
    while counted(daemons[0]) < total:  # seldom, since asking costs them time too
        time.sleep(1)
    while any(daemon.metric("trigg_fit_queue") for daemon in daemons):
        time.sleep(1)
