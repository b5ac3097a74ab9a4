"""Writes the stored state that later releases must open: python -m tests.stored_state

It has a snapshot, journal records after that, events, an open alarm and a rejected message. There is one of a single
process, and one of a cluster: a NATS server's store, and a backup. Write them once for each released format, and never
again.
"""

import shutil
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


if __name__ == "__main__":
    print(write_single(FOLDER / f"state-format-{FORMAT}"))
    print(write_cluster(FOLDER / f"cluster-format-{FORMAT}"))
