"""The failover run: python -m benchmarks.failover [--stores N] [--rounds N] [--seed N] [--nats SETTINGS]

Three NATS servers, three workers and Mosquitto take a shop's sales, stock and till readings. One fault after another
strikes in the middle of a backlog, each at the worker with the MQTT session or at the stream's leader. The steps, the
events and what was delivered must equal those of one undisturbed process. It needs root, and Linux.
"""

import argparse
import contextlib
import json
import random
import signal
import tempfile
import time
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from pathlib import Path

from benchmarks.load import counted, packets, publisher
from tests.clusters import Cluster, Namespace
from tests.servers import Daemon, Mosquitto, subscriber, wait_for

DAYS, ITEMS, CLOSED = 150, 5, range(100, 113)
FEEDS = """
[[feed]]
name = "sales"
topic = "sales/{store}/{item}"
period = "1d"
aggregate = "sum"
grace = "1h"
history = 200
inventory = { lead_time = 3, stock = "stock" }

[[feed]]
name = "stock"
topic = "stock/{store}/{item}"
period = "1d"
grace = "1h"
model = "naive"
monitors = []

[[feed]]
name = "tills"
topic = "tills/{store}"
id = "reading"
model = "ses"

[[group]]
name = "basket"
feed = "sales"
by = ["store"]
members = { item = ["0", "1", "2"] }
"""


def shop(stores, chance):
    """Messages in order of time. Many sales are equal, some shift, stock runs out, and for a while all is silent."""
    messages = []
    for day in (day for day in range(DAYS) if day not in CLOSED):
        noon = datetime(2024, 1, 1, 12, tzinfo=UTC) + timedelta(days=day)
        for store in range(stores):
            when = (noon + timedelta(seconds=store)).isoformat().encode()
            reading = chance.gauss(50, 1) + 9 * (store % 4 == 1 and day > 30 + store % 60)
            messages.append((f"tills/{store}", b'{"value": %.2f, "time": "%b", "reading": %d}' % (reading, when, day)))
            for item in range(ITEMS):
                level = 400 - (day + 7 * item + store) % 50 * 8
                messages.append((f"stock/{store}/{item}", b'{"value": %d, "time": "%b"}' % (level, when)))
                for _ in range(3):
                    value = chance.choice((1, 1, 2, 3)) + 4 * ((store + item) % 3 == 0 and day > 40 + store * 13 % 100)
                    messages.append((f"sales/{store}/{item}", b'{"value": %d, "time": "%b"}' % (value, when)))
    return messages


def send(broker, messages):
    with publisher(broker.port) as publish:
        publish(packets(messages))


def outcome(asked, daemons, count):
    """Every series and group in full, and the events."""
    asked.wait_for(lambda: counted(asked) >= count, f"{count} observations")
    queues = [(daemon, name) for name in ("trigg_cohort_queue", "trigg_fit_queue") for daemon in daemons]
    asked.wait_for(lambda: not any(daemon.metric(name) for daemon, name in queues), "the fits and cohorts", 180)
    assert counted(asked) == count, f"{counted(asked)} counted of {count} sent"
    found = {
        each["id"]: asked.get(f"/api/v1/{what}/{each['id']}")
        for what in ("series", "groups")
        for each in asked.get_all(what)
    }
    return found, sorted(asked.get_all("events"), key=lambda event: event["id"])


def undisturbed(folder, messages):
    with Mosquitto(folder / "broker") as broker, Daemon(folder / "daemon", FEEDS, broker) as daemon:
        send(broker, messages)
        return outcome(daemon, [daemon], len(messages))


# Each fault prepares, yields, strikes, yields the workers that are to carry on, and then mends what it did.


def cut_off_a_machine(cluster):
    """The stream's leader and the worker with the session, together."""
    cluster.make_leader(cluster.servers[0])
    yield
    cluster.namespace.cut()
    yield [worker for worker in cluster.running() if not worker.prefix]
    cluster.namespace.mend()


def kill_a_worker(cluster):
    victim = cluster.holder("intake-main")
    yield
    victim.kill()
    yield cluster.running()
    victim.start()


def pause_a_worker(cluster, lease="intake-main"):
    victim = cluster.holder(lease)
    yield
    victim.process.send_signal(signal.SIGSTOP)
    yield [worker for worker in cluster.running() if worker is not victim]
    lost = victim.log().count("A lease was lost")
    victim.process.send_signal(signal.SIGCONT)
    victim.wait_for(lambda: victim.log().count("A lease was lost") > lost, "the paused worker to notice")


def pause_the_sender(cluster):
    return pause_a_worker(cluster, "delivery")


def kill_the_leader(cluster):
    victim = cluster.leader()
    yield
    victim.kill()
    yield cluster.running()
    victim.start()


def add_a_worker(cluster):
    yield
    added = cluster.worker()
    added.start()
    yield cluster.running()
    assert added.stop() == 0, added.log()


FAULTS = (cut_off_a_machine, kill_a_worker, pause_a_worker, kill_the_leader, add_a_worker, pause_the_sender)


def strike(cluster, fault, messages, total, chance):
    """The seconds from the fault until the cluster is ready again and has applied all that was sent after it."""
    steps, cut = fault(cluster), chance.randrange(len(messages) // 2, len(messages))
    next(steps)
    send(cluster.broker, messages[:cut])
    time.sleep(chance.uniform(0, 0.03))
    began, workers = time.monotonic(), next(steps)
    send(cluster.broker, messages[cut:])
    cluster.settle(workers)
    asked = next(worker for worker in workers if not worker.prefix)
    asked.wait_for(lambda: counted(asked) >= total, f"{total} observations after {fault.__name__}")
    taken = time.monotonic() - began
    next(steps, None)
    cluster.settle()
    return taken


def failover_run(stores, faults, seed=0, folder=None, nats=""):
    """Raises AssertionError at any difference. Returns a summary, and each fault's seconds."""
    chance, seconds = random.Random(seed), defaultdict(list)
    messages = shop(stores, chance)
    with contextlib.ExitStack() as running:
        folder = Path(folder or running.enter_context(tempfile.TemporaryDirectory()))
        expected, expected_events = undisturbed(folder / "alone", messages)
        namespace = running.enter_context(Namespace()) if cut_off_a_machine in faults else None
        cluster = Cluster(folder, FEEDS, servers=3, settings="", namespace=namespace, nats_settings=nats)
        running.enter_context(cluster)
        published = running.enter_context(subscriber(cluster.broker.port, "trigg/events/#"))
        cluster.grow(3)
        for number, fault in enumerate(faults):
            start, end = number * len(messages) // len(faults), (number + 1) * len(messages) // len(faults)
            seconds[fault.__name__.replace("_", " ")].append(strike(cluster, fault, messages[start:end], end, chance))
        if namespace:  # its metrics are out of reach
            cluster.workers[0].stop()
            cluster.settle()
        found, events = outcome(cluster.running()[-1], cluster.running(), len(messages))
        assert found == expected, "the steps differ from one process's"
        assert events == expected_events, "the events differ from one process's"
        wanted = {event["id"] for event in events}
        wait_for(lambda: {json.loads(each.payload)["id"] for each in published} == wanted, "every event on MQTT")
        tracebacks = [line for worker in cluster.workers for line in worker.log().splitlines() if "Traceback" in line]
        assert not tracebacks, tracebacks[0]
        steps = sum(len(each["history"]) for each in found.values())
        return (
            f"{len(messages):,} messages, {len(faults)} faults: none lost or doubled; "
            f"{counted(cluster.running()[-1], 'duplicate'):,} redeliveries recognised; "
            f"{steps:,} steps and {len(events):,} events equal; {len(published) - len(events)} events sent twice"
        ), seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, default in (("--stores", 70), ("--rounds", 3), ("--seed", 0)):
        parser.add_argument(flag, type=int, default=default)
    parser.add_argument("--folder", type=Path, help="where to keep the servers' files and logs")
    parser.add_argument("--nats", default="", help="more lines for each server's configuration")
    options = parser.parse_args()
    summary, seconds = failover_run(options.stores, FAULTS * options.rounds, options.seed, options.folder, options.nats)
    print(summary)
    for name, times in seconds.items():
        print(f"{name}: {', '.join(f'{each:.1f}' for each in times)} s")
