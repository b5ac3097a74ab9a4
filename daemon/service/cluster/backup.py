"""A cluster's backup: a snapshot file for each partition, and one in the same form with all the rest."""

import asyncio
import contextlib
from pathlib import Path

import msgspec
import numpy as np

from trigg.daemon.config.cluster import Cluster
from trigg.daemon.config.errors import RunError
from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.contract.records import Partition, Silence
from trigg.daemon.engine.engine import Engine
from trigg.daemon.outputs.leases import partition_lease
from trigg.daemon.service.cluster import configuration
from trigg.daemon.service.pipeline.loading import apply_all, check_sound, load_engine
from trigg.daemon.store import formats
from trigg.daemon.store.backup import RESTORED, drafting
from trigg.daemon.store.interface import Arrays, DamagedError, Stored
from trigg.daemon.store.jetstream.client import NatsError
from trigg.daemon.store.jetstream.event_log import EventLog
from trigg.daemon.store.jetstream.journal import MANIFESTS, next_records
from trigg.daemon.store.jetstream.keys import (
    CONFIGURATION,
    DELIVERY,
    ClusterConfig,
    DeliveryLease,
    IntakeLease,
    PartitionLease,
)
from trigg.daemon.store.jetstream.store import ClusterStore
from trigg.daemon.store.snapshot import is_intact, read_snapshot, write_snapshot

CONTENTS = "cluster.bin"
ATTEMPTS = 5


class Contents(msgspec.Struct):
    """All of a state but its engines."""

    cluster_config: ClusterConfig = msgspec.field(name="charter")
    intakes: dict[str, IntakeLease]
    events: list[Stored]
    cursors: dict[str, int]

    def add(self, events: list[Event]) -> None:
        """Add those that are new, as not yet delivered."""
        known = {event.id for _, event in self.events}
        last = max([*self.cursors.values(), *(position for position, _ in self.events[-1:])], default=0)
        self.events += enumerate((event for event in events if event.id not in known), last + 1)


def snapshot_path(folder: Path, partition: int) -> Path:
    return folder / f"{partition_lease(partition)}.bin"


def read_contents(folder: Path) -> Contents:
    """Raises RunError if they are damaged, or in a newer format."""
    version, arrays = read_snapshot(folder / CONTENTS)
    formats.refuse_newer(folder / CONTENTS, version)
    return msgspec.msgpack.decode(arrays["contents"].data, type=Contents)


async def back_up_cluster(settings: Cluster, target: Path) -> int:
    """Copy a cluster's state to a new or empty folder, one partition at a time, and return the size of the copy."""
    async with ClusterStore.opened(settings) as store:
        in_force, revision = await configuration.in_force(store), store.revision(CONFIGURATION)
        marks = {RESTORED: b"1"}
        intakes = {
            name: msgspec.structs.replace(lease, holder="", cluster_config=0, metadata=lease.metadata | marks)
            for name, lease in store.intakes().items()
        }
        count, raised, reports = configuration.shared_under(in_force).partitions, [], []
        with drafting(target) as draft:
            for number in reversed(range(count)):  # the first is last, to take the others' reports
                engine = await _replayed(store, Partition(number, count), in_force.founded_by)
                check_sound(engine)
                reports += [each for each in engine.take_reports() if isinstance(each, Silence)]
                for report in reports if number == 0 else ():
                    engine.apply(report)
                raised += engine.take_events()
                await asyncio.to_thread(_write, snapshot_path(draft, number), engine.snapshot())
            if store.revision(CONFIGURATION) != revision:
                raise RunError("The cluster's configuration changed during the backup. Make it again.")
            contents = Contents(in_force, intakes, await _events(store), store.lease(DELIVERY, DeliveryLease).cursors)
            contents.add(raised)
            _write(draft / CONTENTS, {"contents": np.frombuffer(msgspec.msgpack.encode(contents), np.uint8)})
    return sum(path.stat().st_size for path in target.iterdir())


async def _replayed(store: ClusterStore, partition: Partition, founded_by: str) -> Engine:
    """A partition's engine at the end of the journal. Its holder may meanwhile remove what this is reading."""
    fault: Exception = RunError(f"Partition {partition.number} changes faster than it can be copied. Try again.")
    for _ in range(ATTEMPTS):
        try:
            await store.read_keys_now()
            kept = store.lease(partition_lease(partition.number), PartitionLease).snapshots
            checkpoint, head = await store.snapshots.checkpoint(kept), await store.stream.latest(MANIFESTS)
            engine = await asyncio.to_thread(load_engine, checkpoint, founded_by, tolerant=True, partition=partition)
            position = checkpoint.position
            while head and position < head.position:
                records, position = await next_records(store.stream, partition.number, position, head.position)
                await asyncio.to_thread(apply_all, engine, records)
            if engine.inherited:
                engine.take_over(event for _, event in await _events(store))
            await store.read_keys_now()
            if store.lease(DELIVERY, DeliveryLease).journal_from <= checkpoint.position:
                return engine
        except (DamagedError, NatsError) as error:
            fault = error
            await asyncio.sleep(1)
    raise fault


def _write(path: Path, arrays: Arrays) -> None:
    write_snapshot(path, arrays)
    with path.open("rb") as file:
        if not is_intact(file):
            raise RunError(f"{path} was not written as it should have been. Check the disk.")


async def _events(store: ClusterStore) -> list[Stored]:
    with contextlib.closing(EventLog(store.stream)) as event_log:
        return await event_log.everything()
