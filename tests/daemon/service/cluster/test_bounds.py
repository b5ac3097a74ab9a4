"""Nothing in the streams grows without bound. The worker runs in the test's process, with its intervals shortened."""

import asyncio
import contextlib
import math

from tests.clusters import Cluster
from tests.daemon.outputs.standin import eventually
from trigg.daemon.config.load import load_config
from trigg.daemon.outputs import series
from trigg.daemon.service.cluster import delivery, partition
from trigg.daemon.service.cluster.node import Node
from trigg.daemon.store.jetstream.keys import DELIVERY, DeliveryLease, PartitionLease
from trigg.daemon.store.jetstream.store import ClusterStore

FEEDS = '[state]\nkeep_events = 100\n[[feed]]\nname = "f"\ntopic = "f/{item}"\nmodel = "ses"\non_loss = "alert"'
ITEMS, ROUNDS = 60, 5


def spiking(number):
    """One alarm in each of some new series."""
    values = [100 + day * day % 7 for day in range(40)] + [1000]
    return [
        (f"f/{number}-{item}", {"value": value, "time": f"2024-01-01T00:{minute:02}"})
        for minute, value in enumerate(values)
        for item in range(ITEMS)
    ]


@contextlib.asynccontextmanager
async def running(config):
    node = Node(config, None)
    task = asyncio.create_task(node.run())
    try:
        await eventually(lambda: task.done() or not node.problems(), 180)
        yield node
    finally:
        node.stopping.set()
        await task


async def test_the_journal_the_events_and_the_snapshots_are_trimmed_and_a_new_worker_has_every_series(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(partition.HeldPartition, "wants_snapshot", lambda self, *_: self._journal_bytes > 0)
    monkeypatch.setattr(delivery, "TIDY", 0.2)
    with Cluster(tmp_path, FEEDS, settings="partitions = 2") as cluster:
        config = load_config(cluster.worker().config_path)
        async with running(config) as node, ClusterStore.opened(config.cluster) as store, asyncio.timeout(180):
            for number in range(ROUNDS):
                await asyncio.to_thread(cluster.broker.publish, spiking(number))
                while await alarms_of_round(node, number) < ITEMS:
                    await asyncio.sleep(0.05)
            while len(await node.events(limit=1000)) > 100 + ITEMS or await journal_messages(store) > 10:
                await asyncio.sleep(0.1)
            assert len(await node.events(limit=1000)) >= 100
            assert len(await store.snapshots.stream.subjects("M.*")) <= 3 * 2
        async with running(config) as node:
            # The snapshot may hold series that wait for a fit.
            await eventually(lambda: node.self_metrics.registry.get_sample_value("trigg_fit_queue") == 0)
            found = await node.ask(series.page_of(None, "", (0, 0), 1000))
            assert [brief["state"] for page in found for _, brief in page] == ["out_of_control"] * ITEMS * ROUNDS
            assert 100 <= len(await node.events(limit=1000)) <= 100 + ITEMS


async def test_a_partition_with_no_series_does_not_keep_the_journal_from_being_trimmed(tmp_path, monkeypatch):
    monkeypatch.setattr(partition, "SMALL_JOURNAL", 1000)
    monkeypatch.setattr(partition, "REPLAY_TIME", math.inf)
    monkeypatch.setattr(delivery, "TIDY", 0.2)
    with Cluster(tmp_path, FEEDS, settings="partitions = 2") as cluster:
        config = load_config(cluster.worker().config_path)
        async with running(config), ClusterStore.opened(config.cluster) as store, asyncio.timeout(180):
            while not store.lease(DELIVERY, DeliveryLease).journal_from:
                await asyncio.to_thread(cluster.broker.publish, [("f/only", "1")] * 200)
                await store.read_keys_now()
            leases = [store.lease(f"partition-{number}", PartitionLease) for number in range(2)]
            assert all(lease.snapshots[0].position for lease in leases)


async def alarms_of_round(node, number):
    events = await node.events(limit=1000)
    return sum(event.type == "alarm" and event.labels["item"].startswith(f"{number}-") for _, event in events)


async def journal_messages(store):
    return sum((await store.stream.subjects("journal.*")).values())
