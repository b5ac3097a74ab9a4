"""The fault run: python -m benchmarks.faults [--link embedded] [--messages N] [--kills N] [--restarts N]

Sales go through a broker while the daemon is killed and the broker restarted. Half have an id. The other half have
none, and many are equal to the one before. Every daily total must equal the sum of what was sent, and the steps and
events must equal those of an undisturbed run.

With --link rabbitmq, aedes or activemq, sales with no id may be counted twice if the daemon says so, but never lost.
"""

import argparse
import contextlib
import functools
import os
import random
import signal
import tempfile
import time
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path

from benchmarks.load import counted, frozen, packets, publisher
from tests.brokers import ActiveMQ, Aedes, RabbitMQ
from tests.servers import Daemon, Mosquitto, client, wait_for

OTHERS = {"rabbitmq": RabbitMQ, "aedes": Aedes, "activemq": ActiveMQ}
DAYS, SALES_A_DAY = 100, 5
FEEDS = "".join(
    f'[[feed]]\nname = "{name}"\ntopic = "{name}/{{sku}}"\nperiod = "1d"\naggregate = "sum"\nseason = 1\n'
    f'model = "ses"\nhistory = {2 * DAYS}\ngrace = "1h"\n{more}\n'
    for name, more in (("plain", ""), ("numbered", 'id = "receipt"'))
)


def sales(count, chance):
    """About `count` messages in order of time, and each series' total for each day that they close."""
    skus, messages, totals = max(1, count // (2 * DAYS * SALES_A_DAY)), [], Counter()
    for day in range(DAYS):
        start = datetime(2024, 1, 1, tzinfo=UTC) + timedelta(days=day)
        noon = (start + timedelta(hours=12)).isoformat().encode()
        for feed, sku in ((feed, sku) for feed in ("plain", "numbered") for sku in range(skus)):
            for _ in range(SALES_A_DAY):
                value = chance.choice((1, 1, 2, 3)) + 4 * (sku % 3 == 0 and day > 0.7 * DAYS)
                receipt = b', "receipt": %d' % len(messages) if feed == "numbered" else b""
                messages.append((f"{feed}/{sku}", b'{"value": %d, "time": "%b"%b}' % (value, noon, receipt)))
                if day < DAYS - 1:
                    totals[feed, str(sku), start.isoformat()] += value
    return messages, totals


@contextlib.contextmanager
def servers(link, broker=None):
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as running:
        if broker:
            with client(broker.port, "trigg"):
                pass  # a clean session, in place of an earlier daemon's
        elif link != "embedded":
            broker = running.enter_context(OTHERS.get(link, Mosquitto)(Path(folder, "broker")))
        mqtt = f'protocol = "{link}"' if isinstance(broker, Mosquitto) else ""
        yield broker, running.enter_context(Daemon(Path(folder, "daemon"), FEEDS, broker, mqtt=mqtt))


def send(daemon, messages):
    with publisher(daemon.mqtt_port) as publish:
        publish(packets(messages))


def kill_in_backlog(daemon, messages, chance):
    with frozen(daemon.process):
        send(daemon, messages)
    time.sleep(chance.uniform(0, 25e-6 * len(messages) + 0.004))
    daemon.kill()


def kill_with_broker(daemon, messages, chance):
    """As when a container is killed: the embedded broker gets no time to stop either."""
    with frozen(daemon.process):
        send(daemon, messages)
    time.sleep(chance.uniform(0, 25e-6 * len(messages)))
    os.kill(daemon.embedded_broker(), signal.SIGKILL)
    daemon.kill()


def kill_in_flow(daemon, messages, chance):
    cut = chance.randrange(len(messages))
    send(daemon, messages[:cut])
    daemon.kill()
    send(daemon, messages[cut:])


def kill_while_starting(daemon, messages, chance):
    send(daemon, messages)
    daemon.stop()
    daemon.start(ready=False)
    time.sleep(chance.uniform(0.5, 2))
    daemon.kill()


def restart_broker(daemon, broker, messages):
    """The broker stops while the daemon is in the middle of a backlog."""
    before = daemon.log().count("Subscribed")
    with frozen(daemon.process):
        send(daemon, messages)
    if broker:
        broker.stop()
        broker.start()
    else:
        os.kill(daemon.embedded_broker(), signal.SIGTERM)
    wait_for(lambda: daemon.log().count("Subscribed") > before and daemon.ready(), "the daemon to reconnect")


def wait_until_taken(daemon, messages):
    """Doubled sales may make up the whole count, but not that of those with an id."""
    daemon.wait_for(lambda: counted(daemon) >= len(messages), f"{len(messages)} observations")
    daemon.wait_for_count(sum(topic.startswith("numbered") for topic, _ in messages), feed="numbered")


def outcome(daemon, messages):
    """Every series' steps, and the events."""
    wait_until_taken(daemon, messages)
    steps = {
        (series["feed"], series["labels"]["sku"], step["time"]): step
        for series in daemon.get_all("series")
        for step in daemon.get(f"/api/v1/series/{series['id']}")["history"]
    }
    return steps, sorted(daemon.get_all("events"), key=lambda event: event["id"])


@functools.cache
def undisturbed(link, count, seed):
    messages, _ = sales(count, random.Random(seed))
    with servers(link) as (_, daemon):
        send(daemon, messages)
        return outcome(daemon, messages)


def check_nothing_is_lost(daemon, steps, totals):
    assert steps.keys() == totals.keys(), "a day is missing"
    for key, total in totals.items():
        assert steps[key]["value"] >= total, f"{key}: less than was sent"
        assert steps[key]["value"] == total or key[0] == "plain", f"{key}: sales with an id were doubled"
    assert "may have been counted twice" in daemon.log(), "sales were doubled without a warning"


def fault_run(link, count, kills, restarts, seed=0, running=None):
    """Raises AssertionError at any difference, and otherwise returns a summary. `running` is a broker to use."""
    chance = random.Random(seed)
    messages, totals = sales(count, chance)
    expected_steps, expected_events = undisturbed("5" if link in OTHERS else link, count, seed)
    ways = [kill_in_backlog, kill_with_broker if link == "embedded" else kill_in_flow] * 2
    ways.insert(2, kill_while_starting)
    faults = [ways[number % len(ways)] for number in range(kills)] + [restart_broker] * restarts
    chance.shuffle(faults)
    with servers(link, running) as (broker, daemon):
        for number, fault in enumerate(faults):
            sent = number * len(messages) // len(faults)
            share = messages[sent : (number + 1) * len(messages) // len(faults)]
            if link == "aedes":  # it lets live messages overtake its queue, and here those would be days ahead
                wait_until_taken(daemon, messages[:sent])
            if fault is restart_broker:
                restart_broker(daemon, broker, share)
            else:
                fault(daemon, share, chance)
                daemon.start()
        steps, events = outcome(daemon, messages)
        summary = f"{len(messages):,} messages, {kills} kills, {restarts} broker restarts"
        if link in OTHERS and (doubled := counted(daemon) + counted(daemon, "late") - len(messages)):
            check_nothing_is_lost(daemon, steps, totals)
            return f"{summary}: none lost; {doubled:,} with no id doubled, as the log warned"
        assert counted(daemon) == len(messages), f"{counted(daemon)} counted of {len(messages)} sent"
        assert {key: step["value"] for key, step in steps.items()} == totals, "a daily total differs from what was sent"
        assert steps == expected_steps, "the steps differ from an undisturbed run's"
        assert events == expected_events, "the events differ from an undisturbed run's"
        assert events, "there was no event to compare"
        return (
            f"{summary}: none lost or doubled; "
            f"{counted(daemon, 'duplicate'):,} redeliveries recognised; "
            f"{len(steps):,} steps and {len(events)} events equal"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--link", choices=("5", "3.1.1", "embedded", *OTHERS), default="5")
    for flag, default in (("--messages", 200_000), ("--kills", 50), ("--restarts", 5), ("--seed", 0)):
        parser.add_argument(flag, type=int, default=default)
    print(fault_run(*vars(parser.parse_args()).values()))
