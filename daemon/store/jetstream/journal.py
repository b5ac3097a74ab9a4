"""The journal as messages.

A commit is one message for each partition that has a part in it, on that partition's subject, and then a manifest that
all partitions read. The manifest has the records that concern all, the watermark of each batch of observations, and
the partitions with a part. A small commit has its parts in the manifest, which is far cheaper than a message for
each. A commit's position is that of its manifest.
"""

import asyncio
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import msgspec
import numpy as np

from trigg.daemon.engine.contract.records import Moves, Observations, Record, Report, Watermark
from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.engine.partitioning.placement import Placement, in_step, part_of
from trigg.daemon.engine.partitioning.watermarks import watermark_of
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.store import codec
from trigg.daemon.store.jetstream.client import NatsError
from trigg.daemon.store.jetstream.stream import RETRY, Stream
from trigg.numeric.arrays import Ints

JOURNAL, MANIFESTS = "journal.>", "journal.all"
Messages = list[tuple[str, bytes]]
RUN = 400_000  # observations, over all partitions, that are read at once
SMALL = 2**16  # bytes. A commit up to this size is one message
COMMIT_BYTES = 1000  # what replaying a commit costs besides its bytes, in bytes that would cost as much
_PLAIN, _ZLIB = b"\0", b"\1"


class _Whole(msgspec.Struct, array_like=True, tag=0):
    """A record for all partitions, or for one."""

    record: bytes
    partition: int | None


class _Dealt(msgspec.Struct, array_like=True, tag=1):
    """A batch of observations, whose parts are in the partitions' messages."""

    feed: str
    count: int
    early: bool
    """Stock levels, which go before the demand of the same batch."""
    alone: bool
    """It may not be joined with its neighbours."""
    quiet: bool
    times: bytes
    places: bytes
    firsts: list[tuple[str, int]]


class _Manifest(msgspec.Struct, array_like=True):
    entries: list[_Whole | _Dealt]
    partitions: set[int] = set()
    """Those with a message of their own."""
    parts: dict[int, bytes] = {}


_manifests = msgspec.msgpack.Decoder(_Manifest)
_parts = msgspec.msgpack.Decoder(dict[str, tuple[bytes, bytes]])  # by feed: positions in the batch, and observations


def for_one(records: Sequence[Record], partition: int | None = None) -> Messages:
    """A commit of records other than observations, for one partition or for all."""
    return [(MANIFESTS, _packed(_Manifest([_Whole(codec.encode(each), partition) for each in records])))]


def for_partitions(reports: Sequence[Report]) -> Messages:
    """A commit of what one partition has to tell the first, or the first all."""
    entries: list[_Whole | _Dealt] = [
        _Whole(codec.encode(each), None if isinstance(each, Moves) else 0) for each in reports
    ]
    return [(MANIFESTS, _packed(_Manifest(entries)))]


class Dealer:
    """Makes commits, with each batch of observations dealt out to the partitions."""

    def __init__(self, feeds: Sequence[Feed], placement: Placement) -> None:
        self._periods = {feed.name: Periods.of(feed) for feed in feeds}
        self._stocks = {feed.inventory.stock for feed in feeds if feed.inventory}
        self._placement = placement

    def messages(self, records: Sequence[Record]) -> Messages:
        """The records may have one batch for each feed."""
        entries: list[_Whole | _Dealt] = []
        parts: defaultdict[int, dict[str, tuple[bytes, bytes]]] = defaultdict(dict)
        for record in records:
            if not isinstance(record, Observations):
                entries.append(_Whole(codec.encode(record), None))
            elif record.feed in self._periods:
                entries.append(self._entry(record))
                for number, positions in self._placement.deal(record).items():
                    parts[number][record.feed] = _bytes(positions), codec.encode(part_of(record, positions))
        packed = {number: _packed(part) for number, part in parts.items()}
        if sum(map(len, packed.values())) <= SMALL:
            return [(MANIFESTS, _packed(_Manifest(entries, parts=packed)))] if entries else []
        own = [(f"journal.{number}", data) for number, data in packed.items()]
        return [*own, (MANIFESTS, _packed(_Manifest(entries, set(packed))))]

    def _entry(self, batch: Observations) -> _Dealt:
        watermark = watermark_of(batch, self._periods[batch.feed])
        alone = batch.quiet or batch.retained is not None
        known = (_bytes(watermark.times), _bytes(watermark.places), watermark.firsts) if watermark else (b"", b"", [])
        return _Dealt(batch.feed, len(batch.times), batch.feed in self._stocks, alone, batch.quiet, *known)


@dataclass
class _Joined:
    """Batches of one feed from commits that follow each other, as one batch."""

    entry: _Dealt
    commits: list[tuple[int, int]]
    """The position of each, and how many observations came before it."""
    watermark: Watermark | None


class Stretch(NamedTuple):
    """One partition's records of some commits."""

    records: list[Record]
    size: int


class Run:
    """Commits that follow each other. Their batches are joined, so that a reader that is behind gains speed."""

    def __init__(self, after: int, manifests: Mapping[int, _Manifest], size: int, more: bool) -> None:
        self.after, self.position, self.more = after, max(manifests, default=after), more
        self._manifests, self._size = manifests, size + COMMIT_BYTES * len(manifests)
        self._steps = list(_steps(manifests))

    @classmethod
    async def read(cls, stream: Stream, after: int, until: int | None = None) -> "Run":
        """Some of the commits beyond a position, and none beyond `until`."""
        messages, more = await stream.read(MANIFESTS, after)
        manifests: dict[int, _Manifest] = {}
        count = size = 0
        for message in messages:
            if count > RUN or (until is not None and message.position > until):
                return cls(after, manifests, size, True)
            manifest = manifests[message.position] = _manifests.decode(_unpacked(message.data))
            observations = sum(entry.count for entry in manifest.entries if isinstance(entry, _Dealt))
            count += observations
            # A byte for each, whatever its partition, or one with few series would keep the whole journal untrimmed.
            size += len(message.data) + observations
        return cls(after, manifests, size, more)

    async def stretch(self, stream: Stream, partition: int) -> Stretch:
        """A partition's records."""
        commits = [position for position, manifest in self._manifests.items() if partition in manifest.partitions]
        data = await self._own(stream, partition, commits)
        packed = {at: each.parts[partition] for at, each in self._manifests.items() if partition in each.parts}
        packed.update(zip(commits, data, strict=True))
        parts = {position: _parts.decode(_unpacked(each)) for position, each in packed.items()}
        records: list[Record] = []
        for step in self._steps:
            if isinstance(step, _Joined):
                records += filter(None, [_observations(step, parts)])
            elif step.partition in (None, partition):
                records.append(codec.decode(step.record))
        return Stretch(records, self._size + sum(map(len, data)))

    async def _own(self, stream: Stream, partition: int, commits: list[int]) -> list[bytes]:
        """The replica that answers may not yet have all that the one with the manifests had."""
        found: list[bytes] = []
        after, misses = self.after, 0
        while len(found) < len(commits):
            messages, _ = await stream.read(f"journal.{partition}", after, len(commits) - len(found))
            for message in messages:
                if message.position > commits[len(found)]:
                    raise NatsError(f"the journal of partition {partition} lacks the commit at {commits[len(found)]}")
                found.append(message.data)
                after = message.position
            if not messages:
                if (misses := misses + 1) > 10:
                    raise NatsError(f"no replica has the commit at {commits[len(found)]} for partition {partition}")
                await asyncio.sleep(RETRY * misses / 10)
        return found


async def next_records(stream: Stream, partition: int, after: int, until: int) -> tuple[list[Record], int]:
    """Some of a partition's records between two positions, and the position reached. Raises NatsError."""
    run = await Run.read(stream, after, until)
    if run.position > after:
        return (await run.stretch(stream, partition)).records, run.position
    last = await stream.latest(MANIFESTS)
    return [], until if run.more or last is None or last.position <= after else after  # the replica may be behind


def _steps(manifests: Mapping[int, _Manifest]) -> Iterator[_Whole | _Joined]:
    waiting: defaultdict[str, list[tuple[int, _Dealt]]] = defaultdict(list)

    def flushed() -> list[_Joined]:
        joined = sorted(map(_join, waiting.values()), key=lambda each: not each.entry.early)
        waiting.clear()
        return joined

    for position, manifest in manifests.items():
        for entry in manifest.entries:
            if isinstance(entry, _Dealt) and not entry.alone:
                waiting[entry.feed].append((position, entry))
            else:
                yield from flushed()
                yield entry if isinstance(entry, _Whole) else _join([(position, entry)])
    yield from flushed()


def _join(batches: list[tuple[int, _Dealt]]) -> _Joined:
    times: list[Ints] = []
    commits, places, count = [], [], 0
    firsts: dict[str, int] = {}
    for position, entry in batches:
        for key, reached in entry.firsts if len(firsts) < 2 else ():
            firsts.setdefault(key, max([reached, *(int(each[-1]) for each in times if len(each))]))
        commits.append((position, count))
        times.append(_numbers(entry.times))
        places.append(_numbers(entry.places) + count)
        count += entry.count
    watermark = Watermark(np.concatenate(times), np.concatenate(places), list(firsts.items()))
    return _Joined(batches[0][1], commits, watermark if len(watermark.times) else None)


def _observations(joined: _Joined, parts: Mapping[int, Mapping[str, tuple[bytes, bytes]]]) -> Observations | None:
    feed, none = joined.entry.feed, np.zeros(0, np.int64)
    positions, batches = [none], []
    for position, before in joined.commits:
        if part := parts.get(position, {}).get(feed):
            positions.append(_numbers(part[0]) + before)
            batches.append(codec.decode_observations(part[1]))
    if not batches:
        empty = Observations(feed, [], none, none, np.zeros(0), quiet=joined.entry.quiet)
        return in_step(empty, none, joined.watermark) if joined.watermark else None
    return in_step(_concatenated(batches), np.concatenate(positions), joined.watermark)


def _concatenated(batches: list[Observations]) -> Observations:
    """Parts as `part_of` makes them, with a key for each observation."""
    if len(batches) == 1:
        return batches[0]
    keys, ids = [key for batch in batches for key in batch.keys], None
    if any(batch.ids is not None for batch in batches):
        ids = np.concatenate([np.zeros(len(b.keys), np.uint64) if b.ids is None else b.ids for b in batches])
    times, values = np.concatenate([b.times for b in batches]), np.concatenate([b.values for b in batches])
    return replace(batches[0], keys=keys, series=np.arange(len(keys)), times=times, values=values, ids=ids)


def _packed(value: object) -> bytes:
    """Long labels repeat, and could otherwise make a commit of more messages than a batch may have."""
    data = msgspec.msgpack.encode(value)
    return _ZLIB + zlib.compress(data, 1) if len(data) > 2 * SMALL else _PLAIN + data


def _unpacked(data: bytes) -> bytes:
    return zlib.decompress(data[1:]) if data.startswith(_ZLIB) else data[1:]


def _bytes(numbers: Ints) -> bytes:
    return numbers.astype("<i8", copy=False).tobytes()


def _numbers(data: bytes) -> Ints:
    return np.frombuffer(data, "<i8").astype(np.int64)
