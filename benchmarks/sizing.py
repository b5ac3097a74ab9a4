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

from benchmarks.fleet import CONFIG, Fleet
from benchmarks.load import deliver, memory
from benchmarks.table import hardware
from tests.clusters import Cluster, cpu_seconds
from tests.servers import Daemon, Mosquitto

IDLE = 10.0


def spent(cluster, work):
    """The processor seconds that each worker, the NATS servers and the broker take over some work."""
    processes = [each.process for each in (*cluster.running(), *cluster.servers, cluster.broker)]
    before = np.array([cpu_seconds(process) for process in processes])
    work()
    taken = np.array([cpu_seconds(process) for process in processes]) - before
    return taken[:-4], taken[-4:-1].sum(), taken[-1]


def alone(folder, fleet, days):
    """The peer: one process with its own state folder, on the same days."""
    with Mosquitto(folder / "broker") as broker, Daemon(folder, CONFIG, broker) as daemon:
        took = []
        for count in (1, days):
            sent, before = [fleet.next_messages() for _ in range(count)], cpu_seconds(daemon.process)
            deliver(broker, [daemon], sent)
            took.append((cpu_seconds(daemon.process) - before) * 1e6 / (count * len(fleet.keys)))
        print(f"| no cluster | {took[1]:.1f} | | {took[0]:.1f} | | | | {memory(daemon.process):,.0f} | |", flush=True)
        daemon.stop()


def measure(cluster, count, fleet, days):
    workers = cluster.grow(count)
    idle, _, _ = spent(cluster, lambda: time.sleep(IDLE))
    first, later = [fleet.next_messages()], [fleet.next_messages() for _ in range(days)]
    cold, _, _ = spent(cluster, lambda: deliver(cluster.broker, workers, first))
    stored, began = cluster.servers[0].ask("INFO")["state"]["bytes"], time.monotonic()
    warm, servers, broker = spent(cluster, lambda: deliver(cluster.broker, workers, later))
    rate, each = days * len(fleet.keys) / (time.monotonic() - began), 1e6 / (days * len(fleet.keys))
    intake = workers.index(cluster.holder("intake-main"))
    cells = (
        count,
        f"{warm.sum() * each:.1f}",
        f"{warm[intake] * each:.1f}",
        f"{cold.sum() * 1e6 / len(fleet.keys):.1f}",
        f"{servers * each:.1f}",
        f"{broker * each:.1f}",
        f"{idle.mean() / IDLE:.1%}",
        ", ".join(f"{memory(worker.process):,.0f}" + "*" * (n == intake) for n, worker in enumerate(workers)),
        f"{rate:,.0f}",
    )
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
    return (cluster.servers[0].ask("INFO")["state"]["bytes"] - stored) / (days * len(fleet.keys))


def main(series, days, nats):
    fleet = Fleet("auto", series)
    with (
        tempfile.TemporaryDirectory() as folder,
        Cluster(folder, CONFIG, servers=3, settings="", nats_settings=nats) as cluster,
    ):
        loader, single = cluster.worker(), Path(folder, "alone")
        fleet.move_to(single / "trigg-data")
        print(f"{hardware()}; {series:,} series\n")
        print("| workers | µs, workers | of that, the intake's | µs, new topics | µs, NATS | µs, broker ", end="")
        print("| idle, each | MB, each (* has the intake) | a second |\n" + "|---" * 9 + "|")
        alone(single, fleet, days)
        began, loaded = time.monotonic(), loader.command("cluster", "load", single / "trigg-data")
        assert loaded.returncode == 0, loaded.stderr
        loading = time.monotonic() - began
        snapshots = cluster.servers[0].ask("INFO", stream="OBJ_trigg")["state"]["bytes"]
        journal = []
        for count in (1, 2, 4):
            for worker in cluster.running():
                worker.stop()
            journal.append(measure(cluster, count, fleet, days))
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
