"""The settings on which a cluster's workers agree: founding a cluster with them, checking them, and changing them."""

import asyncio
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import msgspec
import structlog
from msgspec.structs import replace

from trigg.daemon.config.cluster import Cluster, intakes_of
from trigg.daemon.config.errors import InputError, RunError
from trigg.daemon.config.feed import DEFAULT_FEED
from trigg.daemon.config.labels import label_names
from trigg.daemon.config.schema import Config
from trigg.daemon.engine import reconfigure
from trigg.daemon.engine.contract.records import Configure
from trigg.daemon.engine.inventory.catalog import without_table
from trigg.daemon.engine.partitioning.placement import Tie, ties_for
from trigg.daemon.engine.upgrade.versions import this_build
from trigg.daemon.outputs.delivery import destinations, notifies
from trigg.daemon.service.pipeline.configuring import check_labels
from trigg.daemon.store import formats
from trigg.daemon.store.jetstream import journal
from trigg.daemon.store.jetstream.keys import CONFIGURATION, INTAKE, ClusterConfig, Shared
from trigg.daemon.store.jetstream.store import ClusterStore
from trigg.daemon.store.jetstream.stream import ConflictError

ANEW = "To move its series, stop the workers, make a backup, and load that into a new cluster: see docs/cluster.md."
LOADING = "A state is being moved in. If `trigg cluster load` failed, run it again."
SIGN_OF_LIFE = 3.0  # seconds in which a working intake commits a tick
SHOWN = 5
log = structlog.get_logger()
Tables = Mapping[str, Mapping[str, object]]


class Words(NamedTuple):
    """For a table that only the file has, one that only the cluster has, and a key with two values."""

    ours: str
    theirs: str
    both: str


_MISMATCH = Words("is only in this file", "is not in this file", "has {key} = {ours} here and {theirs} there")
_CHANGE = Words("is added", "is removed", "has {key} = {ours} in place of {theirs}")


def settings_of(config: Config) -> Cluster:
    """The [cluster] table. Raises InputError if there is none."""
    if config.cluster is None:
        raise InputError("the configuration has no [cluster] table. Add one, with the NATS servers.")
    return config.cluster


def shared_in(config: Config) -> Shared:
    cluster = settings_of(config)
    receivers: dict[str, list[list[str]]] = {name: [] for name in destinations(config)}
    receivers |= {f"webhook/{hook.name}": [sorted(hook.types), sorted(hook.feeds)] for hook in config.webhooks}
    for name, notify in notifies(config).items():
        labels = [
            f"{key}={v}" for key, each in notify.labels.items() for v in ((each,) if isinstance(each, str) else each)
        ]
        receivers[name] = [sorted(notify.types), sorted(notify.feeds), sorted(labels)]
    shares = (cluster.partitions, cluster.intakes, config.mqtt.client_id, config.state.keep_events)
    return Shared(tuple(map(without_table, config.feeds)), config.groups, *shares, receivers)


def shared_under(cluster_config: ClusterConfig) -> Shared:
    return msgspec.msgpack.decode(zlib.decompress(cluster_config.settings), type=Shared)


def cluster_config_for(shared: Shared, ties: dict[str, Tie] | None = None) -> ClusterConfig:
    if ties is None:
        ties = ties_for(shared.feeds, shared.groups, {feed.name: label_names(feed) for feed in shared.feeds})
    return ClusterConfig(formats.FORMAT, zlib.compress(msgspec.msgpack.encode(shared)), ties, founded_by=this_build())


def configure(config: Config) -> Configure:
    return Configure(config.plain_feeds(), config.groups)


def differences(ours: Shared, theirs: Shared, words: Words) -> list[str]:
    """Where a file's settings differ from the cluster's, in a few words each."""

    def tables(shared: Shared) -> Tables:
        return {
            **{f'feed "{feed.name}"': msgspec.structs.asdict(feed) for feed in shared.feeds},
            **{f'group "{group.name}"': msgspec.structs.asdict(group) for group in shared.groups},
            **{f'intake "{name}"': {"topics": sorted(topics)} for name, topics in shared.intakes.items()},
            **{
                name: dict(zip(("types", "feeds", "labels"), gets, strict=False))
                for name, gets in shared.receivers.items()
            },
            "[cluster]": {"partitions": shared.partitions},
            "[mqtt]": {"client_id": shared.client_id},
            "[state]": {"keep_events": shared.keep_events},
        }

    return list(_compared(tables(ours), tables(theirs), words))


def check_agrees(config: Config, cluster_config: ClusterConfig) -> None:
    """Raise InputError unless a worker with this configuration may be in the cluster.

    Its items may differ, as their files change often. The cluster's stay in force.
    """
    ours, theirs = (
        replace(each, feeds=tuple(replace(feed, items=None) for feed in each.feeds))
        for each in (shared_in(config), shared_under(cluster_config))
    )
    if found := differences(ours, theirs, _MISMATCH):
        listed = "; ".join(found[:SHOWN]) + (f"; and {len(found) - SHOWN} more" if len(found) > SHOWN else "")
        raise InputError(
            f'This configuration differs from that of the cluster "{settings_of(config).name}": {listed}. '
            "Use the other workers' file, or put this one in force for all with `trigg cluster apply`."
        )


def check_format(cluster_config: ClusterConfig) -> None:
    """Raise RunError if the cluster's workers could not read what a command of this release writes."""
    if cluster_config.format < formats.FORMAT:
        raise RunError(
            "The cluster's workers are of an older release. Upgrade them first, or use that release's command."
        )


async def found(store: ClusterStore, config: Config) -> None:
    """Begin an empty cluster, unless another worker is quicker."""
    if Path(config.state.path, formats.DATABASE).exists():
        raise InputError(
            f'The cluster "{store.name}" is new, and {config.state.path} holds the state of a single process. '
            "Move it in with `trigg cluster load`, or move the folder away to start empty."
        )
    shared = shared_in(config)
    try:
        await store.swap(CONFIGURATION, 0, cluster_config_for(shared), journal.for_one([configure(config)]))
    except ConflictError:
        await store.read_keys_now()


async def raise_format(store: ClusterStore) -> None:
    """Bring the cluster to this release's format. Workers that cannot read it stop at their next heartbeat."""
    while (current := store.cluster_config) and current.format < formats.FORMAT:
        try:
            await store.swap(CONFIGURATION, store.revision(CONFIGURATION), replace(current, format=formats.FORMAT))
            log.warning("Raised the cluster's format. Any worker of an older release now stops", format=formats.FORMAT)
        except ConflictError:
            await store.read_keys_now()


async def in_force(store: ClusterStore) -> ClusterConfig:
    """The configuration of a cluster that a command is to work on. Raises RunError if there is none."""
    if await store.stream.exists():
        await store.read_keys_now()
    if store.cluster_config is None:
        raise RunError(f'These servers have no cluster "{store.name}". It begins when its first worker starts.')
    if store.cluster_config.loading:
        raise RunError(LOADING)
    return store.cluster_config


async def amend(store: ClusterStore, config: Config) -> list[str]:
    """Put a configuration in force for all workers, and return what changed. Raises InputError if it is refused."""
    cluster_config, revision = await in_force(store), store.revision(CONFIGURATION)
    check_format(cluster_config)
    old, new = shared_under(cluster_config), shared_in(config)
    if not (changes := differences(new, old, _CHANGE)):
        return []
    check_feeds(old, new)
    if new.partitions != old.partitions:
        raise InputError(f"the cluster has {old.partitions} partitions, and a series stays in its own. {ANEW}")
    if new.client_id != old.client_id:
        raise InputError(f'the broker keeps the cluster\'s messages under the client_id "{old.client_id}". Keep it.')
    ties = _ties_after(cluster_config, old, new)
    if new.intakes != old.intakes:
        await _check_reading(store, old)
    try:
        amended = replace(cluster_config_for(new, ties), founded_by=cluster_config.founded_by)
        await store.swap(CONFIGURATION, revision, amended, journal.for_one([configure(config)]))
    except ConflictError:
        raise RunError("Another configuration was put in force meanwhile. Nothing was changed.") from None
    return changes


def check_feeds(old: Shared, new: Shared) -> None:
    """Raise InputError if the feeds' history would not survive the change."""
    if new.feeds == (DEFAULT_FEED,) != old.feeds:
        raise InputError("this configuration has no feed, and would drop all the history. Name the file that has them.")
    before = {feed.name: feed for feed in old.feeds}
    for feed in (feed for feed in new.feeds if feed.name in before):
        try:
            reconfigure.check_change(before[feed.name].plain(), feed.plain())
        except ValueError as error:
            raise InputError(f'feed "{feed.name}": {error}') from None
        try:
            check_labels(feed.name, sorted(label_names(before[feed.name])), sorted(label_names(feed)))
        except ValueError as error:
            raise InputError(str(error)) from None


def _ties_after(cluster_config: ClusterConfig, old: Shared, new: Shared) -> dict[str, Tie]:
    """A feed keeps its ties when its groups go, so that its series stay where they are."""
    names = {feed.name for feed in new.feeds}
    ties = {name: tie for name, tie in cluster_config.ties.items() if name in names} | cluster_config_for(new).ties
    known = {feed.name for feed in old.feeds}
    for feed in new.feeds:
        family = [feed.name, *feed.linked_feeds]
        if tie := next(filter(None, map(ties.get, family)), None):
            ties |= dict.fromkeys(family, tie)
    for name in sorted(names & known):
        if ties.get(name) != cluster_config.ties.get(name):
            raise InputError(f'feed "{name}": its groups would need series that lie in different partitions. {ANEW}')
    return ties


async def _check_reading(store: ClusterStore, shared: Shared) -> None:
    """A backlog in an old session would come after what a new one brings, and be late."""
    names = [INTAKE + name for name, each in intakes_of(shared.feeds, shared.intakes).items() if each.filters]
    before = list(map(store.revision, names))
    await asyncio.sleep(SIGN_OF_LIFE)
    await store.read_keys_now()
    if any(store.revision(name) == revision for name, revision in zip(names, before, strict=True)):
        raise RunError("intakes can change only while the cluster is ready. Start its workers on the old file first.")


def _compared(ours: Tables, theirs: Tables, words: Words) -> Iterator[str]:
    def text(value: object) -> str:
        return "none" if value is None else msgspec.json.encode(value, order="sorted").decode()

    for table in {**theirs, **ours}:
        if table not in ours or table not in theirs:
            yield f"{table} {words.ours if table in ours else words.theirs}"
            continue
        for key, value in ours[table].items():
            here, there = text(value), text(theirs[table][key])
            if here != there and value != theirs[table][key]:
                both = words.both.format(key=key, ours=here, theirs=there)
                yield f"{table} {both if len(both) < 100 and key != 'items' else f'differs in {key}'}"
