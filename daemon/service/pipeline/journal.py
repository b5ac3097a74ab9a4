"""The one way into the journal: decode, count and commit, in one order."""

import asyncio
import time
from collections import Counter
from collections.abc import Sequence
from typing import Protocol

import msgspec
import numpy as np
import structlog

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.topics import TopicPattern
from trigg.daemon.engine.contract.records import SECOND, Outage, Record, Tick
from trigg.daemon.intake.mqtt.link import Batch
from trigg.daemon.intake.payloads.decoder import Decoded, Decoder, Rejection
from trigg.daemon.service.pipeline.first_values import FirstValues
from trigg.daemon.service.pipeline.replaying import Replay
from trigg.daemon.store.interface import Commit, Rejected

COUNTS, HEARD = "counts", "heard"
EXCERPT = 300
STALL = SECOND
LOGGED = 20  # of one batch's rejections; the log holds repeats back anyway
Counts = dict[str, dict[str, int]]
log = structlog.get_logger()


class Inlet(Protocol):
    """The side of a store that takes what one MQTT session brings."""

    def note(self, name: str) -> bytes:
        """The latest note of this name, or nothing."""

    async def has_room(self) -> None:
        """Wait until more may be taken from the broker."""

    async def commit(self, commit: Commit) -> None:
        """Store durably, however long that takes, and see that the records reach their engines."""


class Journal:
    """Commits messages and other records."""

    def __init__(self, inlet: Inlet) -> None:
        self._inlet = inlet
        self.note, self.has_room = inlet.note, inlet.has_room
        self.turn = asyncio.Lock()
        """Held from before a record is made until it is committed."""
        self.counts = msgspec.json.decode(inlet.note(COUNTS) or b"{}", type=Counts)
        """By feed and outcome, the observations that never reached the engine."""
        self.heard = int(inlet.note(HEARD) or 0)
        """The time of the last commit that a broker's message or answer led to, or 0."""
        self.away_since = 0
        """While a backlog from an absence may still be arriving, when that absence began."""
        self.replay: Replay | None = None
        """Follows that backlog by the times that it states."""
        self.feeds: list[FeedConfig] = []
        """Those with a topic."""
        self._last_take = (0, 0)  # when it began and ended
        self._decoder = Decoder(())
        self._first_values = FirstValues(inlet.note, has_run=bool(self.heard))
        self._patterns: list[TopicPattern] = []

    def use(self, feeds: Sequence[FeedConfig], counted: Sequence[FeedConfig] = ()) -> None:
        """Decode for these feeds from now on. Keep their counts, and those of the feeds `counted`."""
        self.feeds = [feed for feed in feeds if feed.topic]
        self._decoder = Decoder(self.feeds)
        self._first_values.use(self.feeds)
        self._patterns = [TopicPattern(feed.topic) for feed in self.feeds]
        self.counts = {feed.name: self.counts[feed.name] for feed in (*feeds, *counted) if feed.name in self.counts}

    async def add(self, commit: Commit) -> None:
        """Commit, even if the caller is cancelled meanwhile."""

        async def in_turn() -> None:
            async with self.turn:
                await self._inlet.commit(commit)

        await asyncio.shield(in_turn())

    async def take(self, batch: Batch, memory_note: str, tick: Tick | None) -> None:
        """Commit a batch, with a tick after it. It waits while the engine is too far behind or the disk is full."""
        began = time.time_ns() // 1000
        self._note_stall(batch)
        await self.has_room()
        async with self.turn:
            decoded, now = self._decoder.decode(batch.messages), time.time_ns() // 1000
            overtaken = self.replay.outages(decoded.observations) if self.replay else []
            records = [*self._delays(batch, decoded), *overtaken, *decoded.observations, *([tick] if tick else [])]
            commit = Commit(records, {memory_note: batch.memory, HEARD: b"%d" % now})
            rejections = _rejected(batch, decoded.rejections)
            hints = self._first_values.review(batch.messages, decoded, commit, now)
            commit.rejected = rejections + _rejected(batch, hints)
            counts = self._counted(batch, decoded)
            commit.metadata[COUNTS] = msgspec.json.encode(counts)
            await self._inlet.commit(commit)
            self.counts, self.heard = counts, now
        self._last_take = (began, time.time_ns() // 1000)
        if tick and tick.drained:
            self.away_since = 0
        if decoded.unmatched:
            self._mention_strays(batch)
        for rejected in rejections[:LOGGED]:
            log.warning("Rejected a message", feed=rejected.feed, topic=rejected.topic, reason=rejected.reason)

    def _note_stall(self, batch: Batch) -> None:
        """While a commit waits, the broker fills its window and keeps the rest. To those messages Trigg was absent."""
        began, ended = self._last_take
        if ended - began > STALL:
            last = max((arrival for *_, arrival in batch.messages if arrival < ended), default=began)
            if ended - last > STALL:
                self.away_since = self.away_since or last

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


def for_feeds(record: Record, intake: str, readers: dict[str, list[str]]) -> Record:
    """A session's time and outages concern only its own feeds. `readers` has those, each with all its intakes."""
    if isinstance(record, Tick) and record.feeds is None:
        return msgspec.structs.replace(record, intake=intake, feeds=readers)
    if isinstance(record, Outage) and record.feeds is None:
        return msgspec.structs.replace(record, feeds=list(readers))
    return record


def _rejected(batch: Batch, rejections: list[Rejection]) -> list[Rejected]:
    found = []
    for feed, topic, reason, position in rejections[-1000:]:
        _, payload, _, arrival = batch.messages[position]
        excerpt = payload[:EXCERPT].decode(errors="backslashreplace")
        reason = reason.encode(errors="backslashreplace").decode()
        found.append(Rejected(arrival / SECOND, feed, topic[:EXCERPT], reason, excerpt))
    return found
