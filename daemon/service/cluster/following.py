"""Reading the journal for the partitions that this worker holds."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Awaitable, Callable
from typing import Protocol

import structlog

from trigg.daemon.store.jetstream.client import NatsError
from trigg.daemon.store.jetstream.journal import Run, Stretch
from trigg.daemon.store.jetstream.stream import Stream

POLL = 1.0
PAUSE = 0.01
PAUSE_FOR_EACH = 0.004  # a turn has a fixed cost in each partition, which larger batches spread
QUIET_FAILURES = 40  # failures in a row before one is logged; an election takes fewer
log = structlog.get_logger()


class Follower(Protocol):
    """A partition."""

    number: int
    position: int
    """Up to which it has been given the journal."""

    @property
    def idle(self) -> bool: ...

    def take(self, stretch: Stretch, position: int) -> None: ...


async def follow(news: asyncio.Event, read: Callable[[], Awaitable[bool]]) -> None:
    """Read at each word of news, and now and then without. `read` says whether it found any, and waits if it likes."""
    failures = 0
    while True:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(POLL):
                await news.wait()
        tries = 2 if news.is_set() else 1  # the replica that answers first may not have it yet
        while tries:
            news.clear()
            try:
                tries, failures = 2 if await read() else tries - 1, 0
            except NatsError as error:
                if (failures := failures + 1) % QUIET_FAILURES == 0:
                    log.warning("The stream cannot be read", cause=str(error))
                await asyncio.sleep(0.25)
            await asyncio.sleep(PAUSE * bool(tries))


class Reader:
    """Partitions at the same position share one read of the manifests. One that is behind holds up no other."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self.followers: set[Follower] = set()
        self.news = asyncio.Event()

    async def run(self) -> None:
        await follow(self.news, self._round)

    async def _round(self) -> bool:
        at: defaultdict[int, list[Follower]] = defaultdict(list)
        for follower in self.followers:
            if follower.idle:
                at[follower.position].append(follower)
        busy, found, more = sum(map(len, at.values())) < len(self.followers), False, False
        positions = sorted(at)
        for position, until in zip(positions, [*positions[1:], None], strict=False):
            run, followers = await Run.read(self._stream, position, until), at[position]
            if run.position > position:
                stretches = await asyncio.gather(*(run.stretch(self._stream, each.number) for each in followers))
                for follower, stretch in zip(followers, stretches, strict=True):
                    follower.take(stretch, run.position)
                found, more = True, more or (run.more and run.position != until)
            if run.position == until:
                at[until] += followers
        if not more and (found or busy):
            await asyncio.sleep(min(PAUSE_FOR_EACH * len(self.followers), 0.2))
        return found or busy
