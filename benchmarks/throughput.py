"""Messages a second through Mosquitto, beside two peers, and the time from publishing to an alarm.

Each consumer is warmed up on 10,000 series and then frozen while a backlog is queued. The time runs from its release
until it has counted the last message.
"""

import gc
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.load import counted, frozen, packets, publisher
from benchmarks.table import Row
from tests.servers import Daemon, Mosquitto, subscriber
from trigg.daemon.engine.plan import Plan
from trigg.daemon.engine.settings import Feed

SERIES = 10_000
WARM = Plan(Feed(name="bench", season=7)).history  # periods, after which a series is fitted only if it loses control
TIMED, PEER_WARM, PEER_TIMED = 30, 16, 6
LATENCY_SECONDS, SPIKES_A_SECOND, PACE = 20, 25, 0.005
FEED = '[[feed]]\nname = "bench"\ntopic = "data/{id}"\nmodel = "holt_winters"\nseason = 7\n'


def messages(start, periods):
    """A weekly pattern with noise, in every series."""
    noise = np.random.default_rng(start).normal(0, 2, (periods, SERIES))
    values = 100 + 10 * np.sin(2 * np.pi * np.arange(start, start + periods) / 7)[:, None] + noise
    return [(f"data/{n}", b'{"value": %.2f}' % value) for row in values.tolist() for n, value in enumerate(row)]


def peer_rate(name, warm, timed):
    with tempfile.TemporaryDirectory() as folder, Mosquitto(folder) as broker, publisher(broker.port) as send:
        command = [
            sys.executable,
            "-m",
            "benchmarks.consumers",
            name,
            *map(str, (broker.port, warm * SERIES, timed * SERIES)),
        ]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as consumer:
            try:
                assert consumer.stdout.readline(), f"{name} did not start"
                send(packets(messages(0, warm)))
                assert consumer.stdout.readline()
                with frozen(consumer):
                    send(packets(messages(warm, timed)))
                started = time.perf_counter()
                assert consumer.stdout.readline()
                return timed * SERIES / (time.perf_counter() - started)
            finally:
                consumer.kill()


def daemon_rate(daemon, send, periods, live=False):
    """Of draining a backlog or, if `live`, of publishing and consuming at once."""
    before = counted(daemon)
    load = packets(messages(before // SERIES, periods))
    if not live:
        with frozen(daemon.process):
            send(load)
    started = time.perf_counter()
    if live:
        send(load)
    while counted(daemon) < before + len(load):
        time.sleep(0.1)
    rate = len(load) / (time.perf_counter() - started)
    daemon.wait_for(lambda: not fits_waiting(daemon), "the fits", 900)
    return rate


def fits_waiting(daemon):
    time.sleep(1)  # a scrape is not cheap
    return daemon.metric("trigg_fit_queue")


def alarm_delays(daemon, send, rate):
    """Seconds from the moment that each planted spike was due to be published until its alarm was received."""
    before = counted(daemon)
    load = messages(before // SERIES, int(rate * LATENCY_SECONDS / SERIES) + 1)
    chance, spikes = np.random.default_rng(1), {}
    for series in chance.choice(SERIES, LATENCY_SECONDS * SPIKES_A_SECOND, replace=False).tolist():
        spikes[str(series)] = index = int(chance.integers(len(load) // SERIES)) * SERIES + series
        load[index] = (load[index][0], b'{"value": 1000}')
    load, step = packets(load), int(rate * PACE)
    gc.collect()
    gc.freeze()  # or this process would pause to look through its load, and count that as delay
    with subscriber(daemon.mqtt_port, "trigg/events/#") as received:
        started = time.monotonic()
        for start in range(0, len(load), step):
            time.sleep(max(0, started + start / rate - time.monotonic()))
            send(load[start : start + step], ahead=10_000)
        daemon.wait_for(lambda: counted(daemon) == before + len(load))
        time.sleep(1)
    events = [(json.loads(message.payload), message.timestamp) for message in received]
    delays = [
        arrival - started - spikes[event["labels"]["id"]] // step * step / rate
        for event, arrival in events
        if event["type"] == "alarm" and event["observed"] == 1000
    ]
    assert len(delays) > len(spikes) / 2, f"only {len(delays)} of {len(spikes)} spikes raised an alarm"
    return delays


def measure():
    usual, bare = peer_rate("usual_stack", PEER_WARM, PEER_TIMED), peer_rate("acknowledge_only", 1, TIMED)
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder, "broker")) as broker,
        Daemon(Path(folder, "daemon"), FEED, broker, mqtt="keep_alive = 600") as daemon,
        publisher(broker.port) as send,
    ):
        new = daemon_rate(daemon, send, TIMED)
        daemon_rate(daemon, send, WARM - TIMED)
        rate = daemon_rate(daemon, send, TIMED)
        what, ours = "messages a second, 10,000 series, durable", f"{rate:,.0f} ({new:,.0f} while all are new)"
        peer = f"aiomqtt, river and prometheus-client {usual:,.0f}"
        yield Row(what, ours, peer, f"{rate / usual:.1f} times", "7 times", rate >= 7 * usual)
        yield Row(
            "the same",
            f"{rate:,.0f}",
            f"acknowledge only {bare:,.0f}",
            f"{rate / bare:.0%}",
            "45%",
            rate >= 0.45 * bare,
        )
        for name, peak in (("live", daemon_rate(daemon, send, TIMED, live=True)), ("draining", rate)):
            median, slow = 1000 * np.quantile(alarm_delays(daemon, send, peak / 2), [0.5, 0.99])
            what = f"publish to alarm at half the {name} peak of {peak:,.0f}"
            yield Row(what, f"median {median:,.0f} ms", "", f"99% within {slow:,.0f} ms", "100 ms", slow <= 100)
