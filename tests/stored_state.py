"""Writes the stored states that later releases must open: python -m tests.stored_state [NAME...]

Write them once for each released format, and never again. With no name, it writes the first two.

state           A backup with a snapshot, a journal after it, events, an open alarm and a rejected message.
cluster         The same of a cluster: a NATS server's store, and a backup.
killed          What kill -9 leaves of the shop below.
killed-cluster  The same of two workers.
models          What it leaves of feeds and groups that use every recursion.

The last three hold said.json, the API's answers just before the kill. To have an earlier release write them, run this
file from a checkout of that release, with its Python: PYTHONPATH=. .venv/bin/python ../trigg/tests/stored_state.py NAME
"""

import json
import random
import shutil
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

from tests.clusters import Cluster
from tests.servers import Daemon
from trigg.daemon.store.formats import FORMAT

FOLDER = Path(__file__).parent / "data"
CONFIG = """
[[feed]]
name = "sales"
topic = "sales/{sku}"
id = "receipt"
period = "1d"
aggregate = "sum"

[[group]]
name = "basket"
feed = "sales"
members = { sku = ["tea", "milk"] }
"""
CLUSTER = "partitions = 2"
SKUS, SNAPSHOT_DAY, LAST_DAY = ("tea", "milk", "sugar"), 90, 100


def sold(sku, day):
    """A weekly pattern with a little scatter. Sugar triples just before the last day."""
    usual = 40 + 10 * (day % 7 >= 5) + (day * day + 3 * len(sku) * day) % 11 // 2
    return 3 * usual if sku == "sugar" and day >= LAST_DAY - 3 else usual


def sales(first, last):
    return [
        (
            f"sales/{sku}",
            {"time": f"{date(2025, 1, 6) + timedelta(day)}T12:00", "value": sold(sku, day), "receipt": day},
        )
        for day in range(first, last)
        for sku in SKUS
    ]


def fill(daemon, publish):
    publish([("sales/tea", "{"), *sales(0, SNAPSHOT_DAY)])
    daemon.wait_for_count(len(SKUS) * SNAPSHOT_DAY)
    daemon.stop()
    daemon.start(ready=True)
    publish(sales(SNAPSHOT_DAY, LAST_DAY))
    daemon.wait_for_count(len(SKUS) * LAST_DAY)
    assert daemon.command("backup", "copy").returncode == 0
    return daemon.folder / "copy"


def write_single(archive):
    with tempfile.TemporaryDirectory() as folder, Daemon(folder, CONFIG) as daemon:
        return shutil.make_archive(archive, "zip", fill(daemon, daemon.publish))


def write_cluster(archive):
    with tempfile.TemporaryDirectory() as folder, Cluster(folder, CONFIG, settings=CLUSTER) as cluster:
        (worker,), (server,), kept = cluster.grow(), cluster.servers, Path(folder, "kept")
        shutil.copytree(fill(worker, cluster.broker.publish), kept / "backup")
        worker.kill()
        server.stop()
        shutil.copytree(server.folder / "store", kept / "store")
        return shutil.make_archive(archive, "zip", kept)


SHOP = """
[[feed]]
name = "sales"
topic = "sales/{store}/{sku}"
id = "receipt"
period = "1d"
grace = "0s"
model = "ses"
season = 1
inventory = { lead_time = 3, stock = "stock" }

[[feed]]
name = "stock"
topic = "stock/{store}/{sku}"
model = "ses"
season = 1
monitors = []

[[group]]
name = "basket"
feed = "sales"
by = ["store"]
members = { sku = ["tea", "milk"] }
"""
ITEMS = [(store, sku) for store in "ab" for sku in ("tea", "milk", "sugar", "rice", "salt", "oil")]
STOPPED, KILLED, MENDED = 100, 135, 141  # the first day after the snapshot, after the journal, and without any fault
TRIPLED = {
    ("a", "sugar"): range(95, MENDED),  # open in the snapshot; the first release soon takes it for normal
    ("b", "sugar"): range(131, MENDED),  # raised in the journal, and still open
    ("a", "rice"): range(97, 98),  # open in the snapshot, and resolved in the journal
    ("b", "rice"): range(104, 105),  # raised and resolved in the journal
    ("a", "tea"): range(131, MENDED),  # in a group
    ("a", "oil"): range(130, MENDED),  # muted before the snapshot
    ("b", "oil"): range(128, MENDED),  # excluded in the journal
}
SILENT, SOLD_OUT = {("a", "salt"): range(90, MENDED)}, {("b", "salt"): range(130, MENDED)}


def noon(day):
    return f"{date(2025, 1, 6) + timedelta(day)}T12:00"


def demand(item, day):
    if day in SILENT.get(item, ()):
        return None
    return (3 if day in TRIPLED.get(item, ()) else 1) * (95 + round(10 * random.Random(f"{item}{day}").random(), 1))


def trade(first, last):
    """The shop's messages."""
    messages = []
    for day in range(first, last):
        for item, days in SOLD_OUT.items():
            messages.append(("stock/{}/{}".format(*item), {"time": noon(day), "value": 20 if day in days else 2000}))
        for item in ITEMS:
            if value := demand(item, day):
                messages.append(("sales/{}/{}".format(*item), {"time": noon(day), "value": value, "receipt": day}))
    return messages


def said_by(daemon):
    return {
        "events": daemon.get_all("events"),
        "alarms": daemon.get("/api/v1/alarms")["alarms"],
        "feeds": daemon.get("/api/v1/status")["feeds"],
        **{
            what: [daemon.get(f"/api/v1/{what}/{each['id']}") for each in daemon.get_all(what)]
            for what in ("series", "groups")
        },
    }


def deliver(daemon, publish, messages):
    """Publish, and wait until every message is counted."""

    def counted():
        return sum(sum(feed["observations"].values()) for feed in daemon.get("/api/v1/status")["feeds"])

    total = counted() + len(messages)
    publish(messages)
    daemon.wait_for(lambda: counted() >= total and not daemon.metric("trigg_fit_queue"), "the messages to be counted")


def run_shop(daemon, publish, restart):
    def act(item, action, **times):
        (found,) = (
            each for each in daemon.get_all("series") if item == tuple(map(each["labels"].get, ("store", "sku")))
        )
        assert daemon.request(f"/api/v1/series/{found['id']}/{action}", data=json.dumps(times).encode())[0] == 200

    deliver(daemon, publish, trade(0, STOPPED))
    act(("a", "oil"), "mute", until=noon(400))
    restart()
    deliver(daemon, publish, trade(STOPPED, 120))
    act(("b", "oil"), "exclude", since=noon(127), until=noon(MENDED))
    deliver(daemon, publish, trade(120, KILLED))
    wanted = {"level_shift", "joint", "stale", "stockout"}
    daemon.wait_for(lambda: wanted <= {each["kind"] for each in daemon.get("/api/v1/alarms")["alarms"]}, "the alarms")
    daemon.wait_for(lambda: not daemon.metric("trigg_fit_queue"), "the fits")
    return said_by(daemon)


def pack(archive, state, said):
    shutil.rmtree(state / "broker", ignore_errors=True)
    (state / "said.json").write_text(json.dumps(said))
    return shutil.make_archive(archive, "zip", state)


def write_killed(archive):
    with tempfile.TemporaryDirectory() as folder, Daemon(folder, SHOP) as daemon:
        said = run_shop(daemon, daemon.publish, lambda: (daemon.stop(), daemon.start()))
        daemon.kill()
        return pack(archive, daemon.state, said)


def write_killed_cluster(archive):
    with tempfile.TemporaryDirectory() as folder, Cluster(folder, SHOP, settings=CLUSTER) as cluster:
        workers, (server,), kept = cluster.grow(2), cluster.servers, Path(folder, "kept")

        def restart():
            for worker in workers:
                worker.stop()
            for worker in workers:
                worker.start()
            cluster.settle()

        said = run_shop(workers[0], cluster.broker.publish, restart)
        for worker in workers:
            worker.kill()
        server.stop()
        shutil.copytree(server.folder / "store", kept / "store")
        return pack(archive, kept, said)


MODELS = (
    *(f'"{name}"' for name in ("auto", "arrses", "aep", "theta", "trend", "ararma", "harmonic", "croston", "kalman")),
    '"adaptive_filter"',
    '{ name = "combination", members = ["naive", "ses"], weights = "absolute" }',
)
GROUP_MODELS = ('"mexps"', '"auto"', '{ name = "combination", models = ["mexps", "var"] }', '"transfer"')


def write_models(archive):
    """Every feed reads the same topics. The series "spiky" has values that `auto` sets apart."""
    feed = '[[feed]]\nname = "f{}"\ntopic = "m/{{sku}}"\nperiod = "1d"\nseason = 4\nhistory = 64\nmodel = {}\n'
    group = '[[group]]\nname = "g{}"\nfeed = "f1"\nmembers = {{ sku = ["tea", "milk"] }}\nmodel = {}\n'
    config = "".join(
        text.format(*each) for text, models in ((feed, MODELS), (group, GROUP_MODELS)) for each in enumerate(models)
    )

    def value(sku, day):
        usual = (1.2, 0.9, 0.7, 1.2)[day % 4] * demand(sku, day) / 50
        return usual + 30 * (sku == "spiky" and day % 23 == 9)

    with tempfile.TemporaryDirectory() as folder, Daemon(folder, config, ready=False) as daemon:
        for days in (range(70), range(70, 73)):
            daemon.wait_for(daemon.ready, "every model to be compiled", 1200)
            skus = ("tea", "milk", "spiky")
            daemon.publish([(f"m/{s}", {"time": noon(day), "value": value(s, day)}) for day in days for s in skus])
            daemon.wait_for_count(len(skus) * len(MODELS) * days.stop)
            if not days.start:
                daemon.stop()
                daemon.start()
        said = said_by(daemon)
        daemon.kill()
        return pack(archive, daemon.state, said)


WRITERS = {
    "state": write_single,
    "cluster": write_cluster,
    "killed": write_killed,
    "killed-cluster": write_killed_cluster,
    "models": write_models,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or ("state", "cluster"):
        print(WRITERS[name](FOLDER / f"{name}-format-{FORMAT}"))
