"""Founding a cluster on the state of a single process, or on a cluster's backup."""

import asyncio
import bisect
import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from trigg.daemon.config.cluster import MAIN, intakes_of
from trigg.daemon.config.errors import InputError, RunError
from trigg.daemon.config.schema import Config
from trigg.daemon.engine.contract.records import Partition
from trigg.daemon.engine.contract.settings import Group
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.partitioning.placement import Placement
from trigg.daemon.engine.partitioning.repartitioning import Repartitioning
from trigg.daemon.outputs.leases import partition_lease
from trigg.daemon.service.cluster import backup, configuration
from trigg.daemon.service.cluster.backup import Contents
from trigg.daemon.service.pipeline.configuring import configuring
from trigg.daemon.service.pipeline.importing import replayed
from trigg.daemon.store import formats
from trigg.daemon.store.folder import InUseError
from trigg.daemon.store.interface import Arrays, DamagedError
from trigg.daemon.store.jetstream import event_log, journal
from trigg.daemon.store.jetstream.keys import (
    CONFIGURATION,
    DELIVERY,
    INTAKE,
    DeliveryLease,
    IntakeLease,
    PartitionLease,
)
from trigg.daemon.store.jetstream.snapshots import serialised
from trigg.daemon.store.jetstream.store import ClusterStore
from trigg.daemon.store.jetstream.stream import ConflictError
from trigg.daemon.store.snapshot import read_snapshot
from trigg.daemon.store.sqlite import SqliteStore
from trigg.numeric.arrays import Table

_SAME_INTAKES = "Load it with the intakes that it had, start the workers, and then use `trigg cluster apply`."


class _State(NamedTuple):
    contents: Contents
    partition: Callable[[int], Arrays]


async def load(config: Config, folder: Path, on_progress: Callable[[float], None]) -> None:
    """Found the cluster on what a folder holds. Raises InputError or RunError."""
    if not (folder / backup.CONTENTS).exists() and not (folder / formats.DATABASE).exists():
        raise InputError(f"{folder} holds no state. Name a state folder, or a backup.")
    async with ClusterStore.opened(configuration.settings_of(config)) as store:
        await store.create()
        await store.read_keys_now()
        if store.cluster_config and not store.cluster_config.loading:
            raise InputError(
                f'The cluster "{store.name}" has a state already, and nothing was changed. '
                "Load into a new one: give it another name under [cluster]."
            )
        read = _from_backup if (folder / backup.CONTENTS).exists() else _from_single
        try:
            await _upload(store, config, await asyncio.to_thread(read, config, folder), on_progress)
        except DamagedError as error:
            raise RunError(f"{folder} cannot be loaded: {str(error).rstrip('.')}. Load another copy.") from None
        except ConflictError:
            raise RunError(f'A worker or another load has begun the cluster "{store.name}" meanwhile.') from None


def _from_single(config: Config, folder: Path) -> _State:
    shared = configuration.shared_in(config)
    if shared.intakes:
        raise InputError(f"a single process has one MQTT session. {_SAME_INTAKES}")
    try:
        store = SqliteStore(folder)
    except InUseError:
        raise RunError(f"A daemon is using {folder}. Stop it first; the broker keeps its messages meanwhile.") from None
    with contextlib.closing(store):
        engine = replayed(store)
        try:
            engine.apply(configuring(config, engine, store, may_drop=False).records[0])
        except ValueError as error:
            raise InputError(str(error)) from None
        main = intakes_of(shared.feeds, {})[MAIN]
        intake = IntakeLease(metadata=store.metadata(), filters=main.filters, feeds=sorted(main.feeds))
        contents = Contents(
            configuration.cluster_config_for(shared), {INTAKE + MAIN: intake}, store.events(-1), store.cursors()
        )
    contents.add(engine.take_events())
    placement = Placement(shared.partitions, contents.cluster_config.ties)
    return _State(contents, Repartitioning([engine.snapshot()], placement).partition)


def _from_backup(config: Config, folder: Path) -> _State:
    """Only if the series have to move are all partitions in memory at once."""
    contents, new = backup.read_contents(folder), configuration.shared_in(config)
    before, old = contents.cluster_config, configuration.shared_under(contents.cluster_config)
    configuration.check_feeds(old, new)
    if dropped := {feed.name for feed in old.feeds} - {feed.name for feed in new.feeds}:
        raise InputError(f'this configuration would drop the stored feed "{min(dropped)}" and all its history.')
    if new.intakes != old.intakes:
        raise InputError(f"the backup is of a cluster with other intakes. {_SAME_INTAKES}")

    def stored(number: int) -> dict[str, Table]:
        version, arrays = read_snapshot(path := backup.snapshot_path(folder, number))
        formats.upgrade(arrays, version, path)
        return arrays

    contents.cluster_config = configuration.cluster_config_for(new)
    if (new.partitions, contents.cluster_config.ties) == (old.partitions, before.ties):
        return _State(contents, stored)
    # A group that is new or has other members is made once its series lie together.
    same = tuple(group for group in new.groups if _membership(group) in map(_membership, old.groups))
    engines = [Engine.restore(stored(n), partition=Partition(n, old.partitions)) for n in range(old.partitions)]
    sent = [event for _, event in contents.events]
    for engine in engines:
        engine.take_over(sent)
        engine.apply(replace(configuration.configure(config), groups=same))
        contents.add(engine.take_events())
    placement = Placement(new.partitions, contents.cluster_config.ties)
    return _State(contents, Repartitioning([engine.snapshot() for engine in engines], placement).partition)


def _membership(group: Group) -> object:
    return group.name, group.feed, group.by, group.members, group.inputs


async def _upload(store: ClusterStore, config: Config, state: _State, on_progress: Callable[[float], None]) -> None:
    """No worker joins until the last write, and an upload that failed can be made again."""
    contents, shared = state.contents, configuration.shared_under(state.contents.cluster_config)
    loading = replace(contents.cluster_config, loading=True)
    revision = await store.swap(CONFIGURATION, store.revision(CONFIGURATION), loading)
    await store.stream.purge(event_log.EVENTS)
    leases: dict[str, PartitionLease | IntakeLease | DeliveryLease] = {**contents.intakes}
    for number in range(shared.partitions):
        file = await asyncio.to_thread(lambda n: serialised(state.partition(n)), number)
        leases[partition_lease(number)] = PartitionLease(snapshots=[await store.snapshots.put(number, 0, file)])
        on_progress((number + 1) / shared.partitions)
    positions = [0]
    for start in range(0, len(contents.events), event_log.CHUNK):
        events = [event for _, event in contents.events[start : start + event_log.CHUNK]]
        revision = await store.swap(CONFIGURATION, revision, loading, [event_log.events_message("", events)])
        positions += range((revision - 1) * event_log.CHUNK, (revision - 1) * event_log.CHUNK + len(events))
    old = [position for position, _ in contents.events]
    cursors = {name: positions[bisect.bisect(old, cursor)] for name, cursor in contents.cursors.items()}
    leases[DELIVERY] = DeliveryLease(cursors=cursors)
    revision = await store.swap(CONFIGURATION, revision, loading)
    for name, lease in leases.items():
        await store.swap(name, store.revision(name), lease)
    await store.swap(
        CONFIGURATION, revision, contents.cluster_config, journal.for_one([configuration.configure(config)])
    )
