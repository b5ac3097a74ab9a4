"""What a cluster costs: python -m benchmarks.sizing [--series N] [--days N] [--nats SETTINGS]

Daily series with full histories, under `auto`, are loaded into three NATS servers. Then 1, 2 and 4 new workers in turn
take further days of them through Mosquitto, one message for each series and day. Processor time is that of each whole
process. The last worker count also loses a worker, to time a takeover at this size.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.fleet import Fleet
from benchmarks.load import counted, memory, packets, publisher
from benchmarks.million import CONFIG
from benchmarks.table import hardware
from tests.clusters import Cluster, cpu_seconds
from tests.servers import Daemon, Mosquitto
from trigg.daemon.engine.records import labels_of
from trigg.daemon.store.interface import Commit
from trigg.daemon.store.sqlite import SqliteStore

IDLE = 10.0


def store(fleet, folder):
    state = SqliteStore(folder)
    state.snapshot(fleet.engine.snapshot(), state.commit(Commit([fleet.engine.configuration])))()
    state.close()
    del fleet.engine


def next_day(fleet, topics):
    batches = fleet.next_day()
    when = str(np.datetime64(int(batches[0].times[0]), "us").astype("datetime64[s]")).encode() + b"Z"
    values = np.concatenate([batch.values for batch in batches]).tolist()
    return packets(
        (topic, b'{"value": %.2f, "time": "%b"}' % (x, when)) for topic, x in zip(topics, values, strict=True)
    )


def spent(cluster, work):
    """The processor seconds that each worker, the NATS servers and the broker take over some work."""
    processes = [each.process for each in (*cluster.running(), *cluster.servers, cluster.broker)]
    before = np.array([cpu_seconds(process) for process in processes])
    work()
    taken = np.array([cpu_seconds(process) for process in processes]) - before
    return taken[:-4], taken[-4:-1].sum(), taken[-1]


def send(broker, workers, days):
    asked = workers[0]
    total = counted(asked) + sum(map(len, days))
    with publisher(broker.port) as publish:
        for day in days:
            publish(day)
    while counted(asked) < total:  # seldom, since asking costs the workers time too
        time.sleep(1)
    while any(worker.metric("trigg_fit_queue") for worker in workers):
        time.sleep(1)


def alone(folder, fleet, topics, days):
    """The peer: one process with its own state folder, on the same days."""
    with Mosquitto(folder / "broker") as broker, Daemon(folder, CONFIG, broker) as daemon:
        took = []
        for count in (1, days):
            sent, before = [next_day(fleet, topics) for _ in range(count)], cpu_seconds(daemon.process)
            send(broker, [daemon], sent)
            took.append((cpu_seconds(daemon.process) - before) * 1e6 / (count * len(topics)))
        print(f"| no cluster | {took[1]:.1f} | | {took[0]:.1f} | | | | {memory(daemon.process):,.0f} | |", flush=True)
        daemon.stop()


def measure(cluster, count, fleet, topics, days):
    workers = cluster.grow(count)
    idle, _, _ = spent(cluster, lambda: time.sleep(IDLE))
    first, later = [next_day(fleet, topics)], [next_day(fleet, topics) for _ in range(days)]
    cold, _, _ = spent(cluster, lambda: send(cluster.broker, workers, first))
    stored, began = cluster.servers[0].ask("INFO")["state"]["bytes"], time.monotonic()
    warm, servers, broker = spent(cluster, lambda: send(cluster.broker, workers, later))
    rate, each = days * len(topics) / (time.monotonic() - began), 1e6 / (days * len(topics))
    intake = workers.index(cluster.holder("intake-main"))
    cells = (
        count,
        f"{warm.sum() * each:.1f}",
        f"{warm[intake] * each:.1f}",
        f"{cold.sum() * 1e6 / len(topics):.1f}",
        f"{servers * each:.1f}",
        f"{broker * each:.1f}",
        f"{idle.mean() / IDLE:.1%}",
        ", ".join(f"{memory(worker.process):,.0f}" + "*" * (n == intake) for n, worker in enumerate(workers)),
        f"{rate:,.0f}",
    )
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
    return (cluster.servers[0].ask("INFO")["state"]["bytes"] - stored) / (days * len(topics))


def main(series, days, nats):
    fleet = Fleet("auto", series)
    topics = ["fleet/{store}/{sku}".format(**labels_of(key)) for key in fleet.keys]
    with (
        tempfile.TemporaryDirectory() as folder,
        Cluster(folder, CONFIG, servers=3, settings="", nats_settings=nats) as cluster,
    ):
        loader, single = cluster.worker(), Path(folder, "alone")
        store(fleet, single / "trigg-data")
        print(f"{hardware()}; {series:,} series\n")
        print("| workers | µs, workers | of that, the intake's | µs, new topics | µs, NATS | µs, broker ", end="")
        print("| idle, each | MB, each (* has the intake) | a second |\n" + "|---" * 9 + "|")
        alone(single, fleet, topics, days)
        began, loaded = time.monotonic(), loader.command("cluster", "load", single / "trigg-data")
        assert loaded.returncode == 0, loaded.stderr
        loading = time.monotonic() - began
        snapshots = cluster.servers[0].ask("INFO", stream="OBJ_trigg")["state"]["bytes"]
        journal = []
        for count in (1, 2, 4):
            for worker in cluster.running():
                worker.stop()
            journal.append(measure(cluster, count, fleet, topics, days))
        began = time.monotonic()
        cluster.holder("intake-main").kill()
        cluster.settle()
        takeover = time.monotonic() - began
        print(f"\nThe load took {loading:.0f} s, and a takeover of {series // 4:,} series {takeover:.1f} s")
        print(f"Stored: {snapshots / series:,.0f} bytes a series in a snapshot, {max(journal):.0f} an observation")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=400_000, help="a multiple of 1,000")
    parser.add_argument("--days", type=int, default=4)
    parser.add_argument("--nats", default="", help="more lines for each server's configuration")
    main(**vars(parser.parse_args()))
