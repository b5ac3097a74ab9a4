"""The one way into the journal: decode, commit, and hand to the worker, in one order."""

import asyncio
import time
from collections import Counter
from collections.abc import Sequence
from functools import partial

import msgspec
import numpy as np
import structlog

from trigg.daemon.config.schema import FeedConfig
from trigg.daemon.config.topics import TopicPattern
from trigg.daemon.engine.records import SECOND, Outage, Record, Tick
from trigg.daemon.intake.mqtt.link import Batch
from trigg.daemon.intake.payloads.decoder import Decoded, Decoder
from trigg.daemon.service.worker import Worker
from trigg.daemon.service.writer import Writer
from trigg.daemon.store.interface import Commit, Rejected, Store

COUNTS, HEARD = "counts", "heard"
EXCERPT = 300
LOGGED = 20  # of one batch's rejections; the log holds repeats back anyway
Counts = dict[str, dict[str, int]]
log = structlog.get_logger()


class Journal:
    """Commits messages and other records."""

    def __init__(self, store: Store, writer: Writer, worker: Worker) -> None:
        self._store, self._writer, self._worker = store, writer, worker
        self.turn = asyncio.Lock()
        """Held from before a record is made until the worker has it."""
        self.counts = msgspec.json.decode(store.note(COUNTS) or b"{}", type=Counts)
        """By feed and outcome, the observations that never reached the engine."""
        self.heard = int(store.note(HEARD) or 0)
        """The time of the last commit that a broker's message or answer led to, or 0."""
        self.away_since = 0
        """While a backlog from an absence may still be arriving, when that absence began."""
        self._decoder = Decoder(())
        self._patterns: list[TopicPattern] = []
        self._position = 0

    def use(self, feeds: Sequence[FeedConfig]) -> None:
        """Decode for these feeds from now on."""
        self._decoder = Decoder(feeds)
        self._patterns = [TopicPattern(feed.topic) for feed in feeds]
        self.counts = {feed.name: self.counts[feed.name] for feed in feeds if feed.name in self.counts}

    async def add(self, commit: Commit, *, insist: bool = True) -> int:
        """Commit while holding `turn`, and return the position reached. Unless it insists, it may raise OSError."""
        write = self._writer.insist if insist else self._writer.attempt
        self._position = await write(partial(self._store.commit, commit))
        self._worker.put(commit.records)
        return self._position

    async def applied(self) -> None:
        """Wait until the engine has all that has been committed."""
        await self._worker.applied(self._position)

    async def submit(self, record: Record) -> None:
        """Commit a record and wait until it is applied. Raises OSError if the state cannot be written."""
        if self._writer.problem:
            raise OSError(self._writer.problem)
        async with self.turn:
            position = await self.add(Commit([record]), insist=False)
        await self._worker.applied(position)

    async def take(self, batch: Batch, memory_note: str, tick: Tick | None) -> None:
        """Commit a batch, with a tick after it. It waits while the engine is too far behind or the disk is full."""
        await self._worker.has_room()
        async with self.turn:
            decoded, now = self._decoder.decode(batch.messages), time.time_ns() // 1000
            records = [*self._delays(batch, decoded), *decoded.observations, *([tick] if tick else [])]
            commit = Commit(records, {memory_note: batch.memory, HEARD: b"%d" % now})
            commit.rejected = _rejected(batch, decoded)
            counts = self._counted(batch, decoded)
            commit.notes[COUNTS] = msgspec.json.encode(counts)
            await self.add(commit)
            self.counts, self.heard = counts, now
        if tick and tick.drained:
            self.away_since = 0
        if decoded.unmatched:
            self._mention_strays(batch)
        for rejected in commit.rejected[:LOGGED]:
            log.warning("Rejected a message", feed=rejected.feed, topic=rejected.topic, reason=rejected.reason)

    def _delays(self, batch: Batch, decoded: Decoded) -> list[Record]:
        """A backlog of messages that state no time lands in one period, and leaves those before it empty."""
        if not self.away_since or not batch.messages:
            return []
        arrivals = np.array([message[3] for message in batch.messages])
        return [
            Outage(self.away_since, max(self.away_since, int(arrivals.max())), lost=False, feed=observations.feed)
            for observations, origins in zip(decoded.observations, decoded.origins, strict=True)
            if (observations.times == arrivals[origins]).any()
        ]

    def _mention_strays(self, batch: Batch) -> None:
        """A mistyped topic would otherwise look like silence. Once a configuration is enough."""
        for topic, *_ in batch.messages if self._patterns else ():
            if not topic.startswith("trigg/") and all(pattern.match(topic) is None for pattern in self._patterns):
                log.info("Messages on topics that no feed has are ignored", like=topic[:EXCERPT])
                self._patterns = []
                return

    def _counted(self, batch: Batch, decoded: Decoded) -> Counts:
        more = Counter((rejection.feed, "rejected") for rejection in decoded.rejections)
        more.update({(feed, "duplicate"): count for feed, count in decoded.repeats.items()})
        if batch.repeats:
            again = self._decoder.decode(batch.repeats)
            more.update(
                {(observations.feed, "duplicate"): len(observations.times) for observations in again.observations}
            )
            more.update((rejection.feed, "duplicate") for rejection in again.rejections)
        counts = dict(self.counts)
        for (feed, outcome), count in more.items():
            counts[feed] = {**counts.get(feed, {}), outcome: counts.get(feed, {}).get(outcome, 0) + count}
        return counts


def _rejected(batch: Batch, decoded: Decoded) -> list[Rejected]:
    found = []
    for feed, topic, reason, position in decoded.rejections[-1000:]:
        _, payload, _, arrival = batch.messages[position]
        excerpt = payload[:EXCERPT].decode(errors="backslashreplace")
        reason = reason.encode(errors="backslashreplace").decode()
        found.append(Rejected(arrival / SECOND, feed, topic[:EXCERPT], reason, excerpt))
    return found
