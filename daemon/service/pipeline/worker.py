"""Driving the engine behind the journal.

The engine works in a thread of its own and fits in another, so the event loop goes on committing, acknowledging and
keeping the connection alive through a compilation, a snapshot or the closing of a million periods.
"""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Protocol, TypeVar

import structlog

from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.contract.records import Observations, Record, Report
from trigg.daemon.engine.engine import Engine, Job
from trigg.daemon.outputs.alarms import count_open
from trigg.daemon.service.pipeline.loading import MAX_BACKLOG
from trigg.daemon.store.interface import Arrays

T = TypeVar("T")
MAX_QUEUED = 500_000
"""Observations that may be committed but not yet applied. Beyond this, intake waits."""
RECORD_WEIGHT = 16  # a record takes the memory of about so many observations
LONG_KEY = 100  # characters; an observation with a longer key counts as several
TURN = 50_000  # observations applied before readers get their turn
FIT_ROUND = 0.05  # seconds of fitting between two looks at which fits are most urgent
SNAPSHOT_RETRY = 30.0
LOGGED = 20  # of the failures in one turn
log = structlog.get_logger()


def weight(record: Record) -> int:
    if not isinstance(record, Observations):
        return RECORD_WEIGHT
    return RECORD_WEIGHT + max(len(record.times), sum(map(len, record.keys)) // LONG_KEY)


class Results(Protocol):
    """The side of a store that keeps what an engine makes."""

    async def keep(self, events: Sequence[Event], reports: Sequence[Report]) -> None:
        """Store durably, however long that takes."""

    def wants_snapshot(self, unsaved_time: float, snapshot_time: float) -> bool:
        """Given the seconds that the engine has worked since the last snapshot, and that this took."""

    async def snapshot(self, arrays: Arrays, position: int) -> Callable[[], Awaitable[None]]:
        """Write or copy the arrays. They may then change, and the function returned makes the snapshot count."""


class Threads:
    """One for the engines of a process, and one for their fits."""

    def __init__(self) -> None:
        self.engine, self.fits = ThreadPoolExecutor(1, "engine"), ThreadPoolExecutor(1, "fits")

    async def aside(self, work: Callable[[], T]) -> T:
        """Do other slow work in the thread of the fits."""
        return await asyncio.get_running_loop().run_in_executor(self.fits, work)

    def close(self) -> None:
        self.engine.shutdown(wait=False)
        self.fits.shutdown(wait=False)


class _Queued(NamedTuple):
    records: Sequence[Record]
    position: int
    weight: int


class Worker:
    """Owns an engine, and applies committed records to it in order."""

    engine: Engine

    def __init__(self, results: Results, threads: Threads, after_turn: Callable[[], None]) -> None:
        """`after_turn` is called on the event loop whenever the engine has worked."""
        self._results, self._threads, self._after_turn = results, threads, after_turn
        self._lock, self._loaded = asyncio.Lock(), asyncio.Event()
        self._work, self._progress = asyncio.Event(), asyncio.Event()
        self._queue: deque[_Queued] = deque()
        self._queued = self._saved = 0
        self._fitting: asyncio.Future[list[Job]] | None = None
        self._saving: asyncio.Task[None] | None = None
        self._fit_limit = 1
        self._unsaved_time = self._snapshot_time = self._no_snapshot_before = 0.0
        self.stopping = False
        self.position = 0
        """In the journal, of the last record applied."""
        self.outcomes: dict[str, dict[str, int]] = {}
        """The engine's counts for each feed, which may be read while it works."""
        self.fits_waiting = self.periods_due = 0
        self.failures: dict[tuple[str, str], str] = {}
        """The cause of each of the engine's failures that stand, by feed and series."""

    @contextlib.asynccontextmanager
    async def reading(self) -> AsyncIterator[Engine]:
        """The engine, standing still."""
        await self._loaded.wait()
        async with self._lock:
            yield self.engine

    async def recover(self, engine: Engine, position: int, later: Iterable[tuple[int, Record]] = ()) -> None:
        """Take an engine as it was at a position, and apply the journal after that."""
        self.engine, self.position, self._saved = engine, position, position
        for position, record in later:
            self.put([record], position)
            while self._queued > TURN:
                await self._turn()
        await self._turn()
        while self.position < position:
            await self._turn()
        self._loaded.set()

    async def take_over(self, engine: Engine, position: int, sent: Sequence[Event]) -> None:
        """In place of `recover`: take an inherited engine that has had all that the other build may have."""
        await self._in_thread(lambda: engine.take_over(sent))
        await self.recover(engine, position)
        if not self.failures:  # or a crash would have this build's events taken for the other's
            await self._snapshot()
            await self._saved_or_failed()
        log.info("Took over the state from another release", open_alarms=sum(count_open(engine).values()))

    @property
    def problem(self) -> str | None:
        """What the engine has failed on, if anything."""
        for (feed, series), cause in self.failures.items():
            what = f"the series {series} of " * bool(series) + (f'the feed "{feed}"' if feed else "a record")
            more = f", and on {len(self.failures) - 1:,} more" * (len(self.failures) > 1)
            return f"The engine has failed on {what} ({cause}){more}. The records are kept for a mended release."
        return None

    def put(self, records: Sequence[Record], position: int) -> None:
        """Take the records that have been committed up to a position."""
        self._queue.append(_Queued(records, position, sum(map(weight, records))))
        self._queued += self._queue[-1].weight
        self._work.set()

    @property
    def idle(self) -> bool:
        """Whether nothing is queued."""
        return not self._queue

    async def has_room(self) -> None:
        """Wait until the queue is within its bound."""
        await self._until(lambda: self._queued <= MAX_QUEUED)

    async def applied(self, position: int) -> None:
        """Wait until the record at this position has been applied."""
        await self._until(lambda: self.position >= position)

    async def run(self) -> None:
        """Work until stopped. What is still queued then is in the journal."""
        try:
            while not self.stopping:
                await self._turn()
                if self._wants_snapshot():
                    await self._snapshot()
            await self._saved_or_failed()
            if self.position > self._saved and not self.failures:
                await self._snapshot()
                await self._saved_or_failed()
        finally:
            if self._saving:
                self._saving.cancel()

    def stop(self) -> None:
        self.stopping = True
        self._work.set()
        self._progress.set()

    async def _turn(self) -> None:
        """Finish the fits that have run, apply some records, and start more fits."""
        if self._loaded.is_set() or self._held_up():
            await self._work.wait()
        self._work.clear()
        fitted, taken = self._take_fitted(), self._take_queued()
        async with self._lock:
            jobs = await self._in_thread(lambda: self._advance(fitted, taken))
            events, reports = self.engine.take_events(), self.engine.take_reports()
            if jobs:
                self._fitting = asyncio.get_running_loop().run_in_executor(self._threads.fits, self._fit, jobs)
                self._fitting.add_done_callback(lambda _: self._work.set())
        if events or reports:
            await self._results.keep(events, reports)
        self.outcomes = {name: feed.outcomes for name, feed in self.engine.feeds.items()}
        self.fits_waiting, self.periods_due = self.engine.fits_waiting, self.engine.periods_due
        self._note_failures()
        self._after_turn()
        self.position = taken[-1].position if taken else self.position
        self._progress.set()
        if self._queue and not self._held_up():
            self._work.set()

    def _note_failures(self) -> None:
        known, self.failures = (
            self.failures,
            {(each.feed, each.series): repr(each.error) for each in self.engine.failures},
        )
        for feed, series, error in [each for each in self.engine.failures if each[:2] not in known][:LOGGED]:
            log.error("The engine failed, and goes on with the rest", feed=feed, series=series, exc_info=error)

    def _held_up(self) -> bool:
        return self._fitting is not None and self.engine.backlog > MAX_BACKLOG

    def _take_fitted(self) -> list[Job]:
        if not (self._fitting and self._fitting.done()):
            return []
        fitted, self._fitting = self._fitting.result(), None
        return fitted

    def _take_queued(self) -> list[_Queued]:
        taken: list[_Queued] = []
        floor = self._queued - TURN
        if self.engine.backlog > MAX_BACKLOG and self.engine.fits_waiting:
            return taken
        while self._queue and self._queued > floor:
            taken.append(self._queue.popleft())
            self._queued -= taken[-1].weight
        return taken

    def _advance(self, fitted: list[Job], taken: list[_Queued]) -> list[Job]:
        started = time.thread_time()
        for job in fitted:
            self.engine.finish(job)
        for record in (record for queued in taken for record in queued.records):
            self.engine.apply(record)
        jobs = [] if self._fitting else self.engine.take_fits(self._fit_limit)
        self._unsaved_time += time.thread_time() - started
        return jobs

    def _fit(self, jobs: list[Job]) -> list[Job]:
        started = time.thread_time()
        for job in jobs:
            job.run()
        taken = time.thread_time() - started
        self._fit_limit = max(1, min(4 * self._fit_limit, 4096, int(len(jobs) * FIT_ROUND / (taken + 1e-6))))
        return jobs

    def _wants_snapshot(self) -> bool:
        if self.failures or (self._saving and not self._saving.done()) or time.monotonic() < self._no_snapshot_before:
            return False
        return self._results.wants_snapshot(self._unsaved_time, self._snapshot_time)

    async def _snapshot(self) -> None:
        """The engine rests, and may be read, while its arrays are copied or written. It does not wait for the disk."""
        started = time.monotonic()
        with self._surviving_failure():
            async with self._lock:
                arrays = await self._in_thread(self.engine.snapshot)
            finish = await self._results.snapshot(arrays, self.position)
            self._unsaved_time, self._snapshot_time = 0.0, time.monotonic() - started
            self._saving = asyncio.create_task(self._save(finish, self.position))

    async def _save(self, finish: Callable[[], Awaitable[None]], position: int) -> None:
        with self._surviving_failure():
            await finish()
            self._saved = position

    async def _saved_or_failed(self) -> None:
        if self._saving:
            await self._saving

    @contextlib.contextmanager
    def _surviving_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            log.error("A snapshot could not be written; the journal still has everything", error=repr(error))
            self._no_snapshot_before = time.monotonic() + SNAPSHOT_RETRY

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition() and not self.stopping:
            self._progress.clear()
            await self._progress.wait()

    async def _in_thread(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._threads.engine, work)
