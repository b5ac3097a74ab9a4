"""The cluster's store on a real nats-server, whose messages are limited to 16 kB so that large ones go in pieces."""

import asyncio
import itertools
import os

import numpy as np
import pytest
from msgspec.structs import replace

from tests.clusters import Nats
from tests.daemon.engine.driving import Result, collect, daily, grid, noise, replay
from tests.daemon.engine.test_partitions import LABELS, diagnosed, in_pieces, outcome, shop
from trigg.daemon.config.cluster import Cluster
from trigg.daemon.config.errors import RunError
from trigg.daemon.engine.contract.records import Close, Partition
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.partitioning.placement import Placement, ties_for
from trigg.daemon.store.formats import FORMAT
from trigg.daemon.store.interface import DamagedError
from trigg.daemon.store.jetstream import event_log, journal, snapshots
from trigg.daemon.store.jetstream.client import NatsError
from trigg.daemon.store.jetstream.keys import ClusterConfig, PartitionLease, Saved
from trigg.daemon.store.jetstream.store import ClusterStore, Held
from trigg.daemon.store.jetstream.stream import ConflictError

names = itertools.count()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Nats(tmp_path_factory.mktemp("nats"), "max_payload: 16KB") as running:
        yield running


@pytest.fixture
async def store(server):
    async with ClusterStore.opened(Cluster(servers=(server.url,), name=f"c{next(names)}")) as opened:
        await opened.create()
        yield opened


async def take(store, holder, name="partition-0"):
    await store.read_keys_now()
    value = replace(store.lease(name, PartitionLease), holder=holder)
    return Held(store, name, await store.swap(name, store.revision(name), value), value)


def some_events():
    values = noise(0, 3, 90)
    values[:, 70:] += 9
    return replay(values).events


async def test_whoever_has_lost_a_lease_can_add_no_event_no_record_and_no_snapshot(store):
    events, old = some_events(), await take(store, "old")
    await old.update(messages=[event_log.events_message("old", events[:1])])
    new = await take(store, "new")
    stale = [event_log.events_message("old", events[1:]), *journal.for_one([Close("f")])]
    with pytest.raises(ConflictError):
        await old.update(lambda lease: replace(lease, snapshots=[Saved(7, "stale")]), stale)
    assert old.lost.is_set()
    await new.update()
    await store.read_keys_now()
    assert store.lease("partition-0", PartitionLease) == PartitionLease("new", [Saved()])
    assert await store.stream.subjects(">") == {"key.partition-0": 1, "told.events": 1}


async def test_a_request_that_is_repeated_gets_all_the_replies_to_one_copy_and_none_to_another(store):
    asked = []

    async def replica(request):
        """The first copy goes unanswered. The next two are answered at once, interleaved."""
        asked.append(request.reply)
        for piece in range(3) if len(asked) == 3 else ():
            for copy in (2, 1):
                await store.nats.publish(asked[copy], b"%d.%d" % (copy, piece))

    await store.nats.client.subscribe("question", cb=replica)
    async with store.nats.asking("question", b"", 60, repeat=True) as next_reply:
        assert [(await next_reply()).data for _ in range(3)] == [b"2.0", b"2.1", b"2.2"]


async def test_requests_are_not_repeated_for_a_replica_that_is_only_slow(store):
    """Each copy would add to its work."""
    asked, loop = [], asyncio.get_running_loop()

    async def replica(request):
        asked.append(request.data)
        if asked.count(request.data) == 1:
            loop.call_later(0.6, lambda: asyncio.ensure_future(store.nats.publish(request.reply, b"")))

    await store.nats.client.subscribe("slow", cb=replica)
    for number in range(5):
        async with store.nats.asking("slow", b"%d" % number, 60, repeat=True) as next_reply:
            await next_reply()
    assert asked.count(b"0") > 1  # before anything was known of it
    assert any(asked.count(b"%d" % number) == 1 for number in range(1, 5))  # a stall of the machine may repeat some


async def test_a_snapshot_is_read_on_from_where_a_fault_struck(store, monkeypatch):
    arrays, read, afters = {"numbers": np.arange(50_000)}, store.snapshots.stream.read, []
    saved = await store.snapshots.put(0, 1, snapshots.serialised(arrays))

    async def failing_once(pattern, after, limit):
        afters.append(after)
        if len(afters) == 3:
            raise NatsError("the connection was lost")
        return await read(pattern, after, limit)

    monkeypatch.setattr(store.snapshots.stream, "read", failing_once)
    assert ((await store.snapshots.checkpoint([saved])).arrays["numbers"] == arrays["numbers"]).all()
    assert afters == sorted(afters)
    assert len(afters) == len(set(afters)) + 1


async def test_of_many_that_want_a_lease_one_gets_it(store):
    tries = (store.swap("partition-0", 0, PartitionLease(str(number))) for number in range(8))
    results = await asyncio.gather(*tries, return_exceptions=True)
    assert sum(isinstance(result, int) for result in results) == 1


async def test_a_write_whose_answer_was_lost_is_not_made_twice_and_a_large_one_comes_back_whole(store):
    messages = [("journal.1", os.urandom(100_000)), ("journal.1", b"x")]
    revision = await store.stream.swap("key.a", 0, b"v", messages, write="same")
    assert await store.stream.swap("key.a", 0, b"v", messages, write="same") == revision
    with pytest.raises(ConflictError):
        await store.stream.swap("key.a", 0, b"v", messages, write="another")
    first, more = await store.stream.read("journal.1", 0, limit=2)
    assert (first[0].data, more or len(first) == 2) == (messages[0][1], True)
    assert [each.data for each in await store.stream.read_all("journal.*", 0)] == [data for _, data in messages]


def event_feed():
    return [daily(period="event")], [], [*in_pieces(grid(diagnosed()), 90), Close("f")]


def shop_feeds():
    feeds, groups, early, late = shop()
    return feeds, groups, early + late


@pytest.mark.parametrize("scene", [event_feed, shop_feeds])
@pytest.mark.parametrize("at_once", [1, 3000])
async def test_the_journal_serves_each_partition_however_commits_are_joined(store, monkeypatch, scene, at_once):
    monkeypatch.setattr(journal, "RUN", at_once)
    feeds, groups, records = scene()
    smalls = itertools.cycle([0, journal.SMALL, 0])
    dealer, lease = journal.Dealer(feeds, Placement(3, ties_for(feeds, groups, LABELS))), await take(store, "intake")
    for record in records:
        monkeypatch.setattr(journal, "SMALL", next(smalls))
        await lease.update(messages=dealer.messages([record]))
    engines = [Engine(feeds, groups, keep_steps=True, partition=Partition(number, 3)) for number in range(3)]
    results: list[Result] = []
    position = 0
    while (run := await journal.Run.read(store.stream, position)).position > position:
        position = run.position
        for number, engine in enumerate(engines):
            results.append(collect(engine, *(await run.stretch(store.stream, number)).records))
            if reports := engine.take_reports():
                await lease.update(messages=journal.for_partitions(reports))
    assert outcome(*results) == outcome(collect(Engine(feeds, groups, keep_steps=True), *records))


async def test_a_damaged_snapshot_gives_way_to_the_one_before_and_two_are_an_error(store):
    arrays = [{"a": np.full(9000, float(number))} for number in range(2)]
    kept = [await store.snapshots.put(0, 10 * n, snapshots.serialised(each)) for n, each in enumerate(arrays, 1)]
    found = await store.snapshots.checkpoint(kept)
    assert (found.position, found.arrays["a"].tolist(), found.faults) == (20, [1.0] * 9000, [])
    await store.snapshots.stream.purge(f"C.{kept[1].chunks}", keep=2)
    found = await store.snapshots.checkpoint(kept)
    assert (found.position, found.arrays["a"].tolist(), len(found.faults)) == (10, [0.0] * 9000, 1)
    await store.snapshots.remove(kept[0])
    with pytest.raises(DamagedError, match=r"cut short.*missing"):
        await store.snapshots.checkpoint(kept)


async def test_a_snapshot_is_an_ordinary_object_and_one_that_no_lease_names_is_swept_up(store):
    file = snapshots.serialised({"a": np.arange(9000)})
    kept, stray = await store.snapshots.put(0, 1, file), await store.snapshots.put(0, 2, snapshots.serialised({}))
    bucket = await store.nats.client.jetstream().object_store(store.name)
    for _ in range(snapshots.SWEEPS):
        await store.snapshots.sweep([kept])
    assert {each.name for each in await bucket.list()} == {kept.name, stray.name}
    await store.snapshots.sweep([kept])
    assert [each.name for each in await bucket.list()] == [kept.name]
    assert (await bucket.get(kept.name)).data == file.getvalue()


async def test_an_event_that_is_stored_twice_counts_once_under_its_first_author(store):
    events, lease, logged = some_events(), await take(store, "a"), []
    await lease.update(messages=[event_log.events_message("a", events[:2])])
    await lease.update(messages=[event_log.events_message("b", events)])
    copy = event_log.EventLog(store.stream, lambda author, event: logged.append(author))
    await asyncio.gather(copy.catch_up(), copy.catch_up())
    assert [event for _, event in copy.events(100)] == events
    assert logged == ["a", "a"] + ["b"] * (len(events) - 2)
    assert copy.count(copy.events(1)[0][0]) == len(events) - 1
    copy.close()


async def test_a_cluster_in_a_newer_format_is_refused(store, server):
    await store.swap("charter", 0, ClusterConfig(FORMAT + 1, b"", {}))
    with pytest.raises(RunError, match="written by a newer Trigg"):
        async with ClusterStore.opened(store.nats.settings) as other:
            await other.read_keys_now()


async def test_a_full_server_is_called_full(tmp_path):
    with Nats(tmp_path, 'jetstream { store_dir: "store", max_file_store: 1KB }') as small:
        async with ClusterStore.opened(Cluster(servers=(small.url,))) as store:
            await store.create()
            with pytest.raises(NatsError, match="It is full: raise max_file_store"):
                await fill(store)


async def fill(store):
    for number in range(100):
        await store.stream.put(f"key.{number}", bytes(500))
