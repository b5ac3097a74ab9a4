"""Messages a second through Mosquitto, beside two peers, and the time from publishing to an alarm.

Each consumer is warmed up on 10,000 series and then frozen while a backlog is queued. The time runs from its release
until it has counted the last message and the broker has taken in the last acknowledgement.
"""

import contextlib
import gc
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.load import at_rest, counted, frozen, packets, publisher
from benchmarks.table import Row
from tests.servers import Daemon, Mosquitto, subscriber
from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.engine.state.plan import Plan

SERIES = 10_000
WARM = Plan(Feed(name="bench", season=7)).history  # periods, after which a series is fitted only if it loses control
TIMED, PEER_WARM, PEER_TIMED = 20, 16, 6  # periods
ROUNDS = 3
LATENCY_SECONDS, SPIKES_A_SECOND, PACE = 20, 25, 0.005
FEED = '[[feed]]\nname = "bench"\ntopic = "data/{id}"\nmodel = "holt_winters"\nseason = 7\n'


def messages(start, periods):
    """A weekly pattern with noise, in every series."""
    noise = np.random.default_rng(start).normal(0, 2, (periods, SERIES))
    values = 100 + 10 * np.sin(2 * np.pi * np.arange(start, start + periods) / 7)[:, None] + noise
    return [(f"data/{n}", b'{"value": %.2f}' % value) for row in values.tolist() for n, value in enumerate(row)]


def rate_of(broker, consumer, send, load, wait, live):
    """Of draining a backlog or, if `live`, of publishing and consuming at once. `wait` returns when all is counted."""
    if not live:
        with frozen(consumer):
            send(load)
            at_rest(broker.process)
    started = time.perf_counter()
    if live:
        send(load)
    wait()
    return len(load) / (at_rest(broker.process) - started)


@contextlib.contextmanager
def peer(name, warm):
    """A peer on a broker of its own, as a function that gives its rate over some periods."""
    with tempfile.TemporaryDirectory() as folder, Mosquitto(folder) as broker, publisher(broker.port) as send:
        command = [sys.executable, "-m", "benchmarks.consumers", name, str(broker.port), str(SERIES)]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as consumer:
            done = 0

            def rate(periods, live=False):
                def wait():
                    assert all(consumer.stdout.readline() for _ in range(periods)), f"{name} has stopped"

                nonlocal done
                load, done = packets(messages(done, periods)), done + periods
                return rate_of(broker, consumer, send, load, wait, live)

            try:
                assert consumer.stdout.readline(), f"{name} did not start"
                rate(warm, live=True)
                yield rate
            finally:
                consumer.kill()


def daemon_rate(broker, daemon, send, periods, live=False):
    def wait():
        while counted(daemon) < before + len(load):
            time.sleep(0.1)

    before = counted(daemon)
    load = packets(messages(before // SERIES, periods))
    rate = rate_of(broker, daemon.process, send, load, wait, live)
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


def delay_row(daemon, send, name, peak, carried):
    """`carried` is the most that the broker can take in and pass on at once, whoever consumes."""
    what = f"publish to alarm at half the {name} peak of {peak:,.0f}"
    if peak / 2 > carried:
        return Row(what, "", f"the broker carries only {carried:,.0f} live", "cannot be offered", "100 ms", False)
    median, slow = 1000 * np.quantile(alarm_delays(daemon, send, peak / 2), [0.5, 0.99])
    return Row(what, f"median {median:,.0f} ms", "", f"99% within {slow:,.0f} ms", "100 ms", slow <= 100)


def share_row(what, ours, limit):
    share = ours / limit
    return Row(what, f"{ours:,.0f}", f"acknowledge only {limit:,.0f}", f"{share:.0%}", "45%", share >= 0.45)


def measure():
    with peer("usual_stack", PEER_WARM) as rate:
        usual = rate(PEER_TIMED)
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder, "broker")) as broker,
        Daemon(Path(folder, "daemon"), FEED, broker, mqtt="keep_alive = 600") as daemon,
        publisher(broker.port) as send,
        peer("acknowledge_only", 1) as bare,
    ):
        new = daemon_rate(broker, daemon, send, TIMED)
        daemon_rate(broker, daemon, send, WARM - TIMED)
        # The two take turns, as the machine's speed drifts. A limit is the best that was reached.
        rounds = [(daemon_rate(broker, daemon, send, TIMED), bare(TIMED)) for _ in range(ROUNDS)]
        rate, limit = statistics.median(ours for ours, _ in rounds), max(theirs for _, theirs in rounds)
        what, ours = "messages a second, 10,000 series, durable", f"{rate:,.0f} ({new:,.0f} while all are new)"
        stack = f"aiomqtt, river and prometheus-client {usual:,.0f}"
        yield Row(what, ours, stack, f"{rate / usual:.1f} times", "7 times", rate >= 7 * usual)
        yield share_row("the same", rate, limit)
        live, carried = daemon_rate(broker, daemon, send, TIMED, live=True), bare(TIMED, live=True)
        yield share_row("the same, published meanwhile", live, carried)
        yield delay_row(daemon, send, "live", live, carried)
        yield delay_row(daemon, send, "draining", rate, carried)
