"""Driving the engine behind the journal.

The engine works in a thread of its own and fits in another, so the event loop goes on committing, acknowledging and
keeping the connection alive through a compilation, a snapshot or the closing of a million periods.
"""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import structlog

from trigg.daemon.engine.engine import Engine, Job
from trigg.daemon.engine.events import Event
from trigg.daemon.engine.records import Observations, Record
from trigg.daemon.outputs.vitals import Vitals
from trigg.daemon.service.outbox import Outbox
from trigg.daemon.store.interface import Store

T = TypeVar("T")
MAX_QUEUED = 500_000
"""Observations that may be committed but not yet applied. Beyond this, intake waits."""
MAX_BACKLOG = 1_000_000
"""Periods that may wait for fits. Beyond this, the queue waits."""
RECORD_WEIGHT = 16  # a record takes the memory of about so many observations
LONG_KEY = 100  # characters; an observation with a longer key counts as several
TURN = 50_000  # observations applied before readers get their turn
FIT_ROUND = 0.05  # seconds of fitting between two looks at which fits are most urgent
REPLAY_TIME = 5.0  # seconds of applying records that a restart may have to repeat
SNAPSHOT_RETRY = 30.0
log = structlog.get_logger()


def weight(record: Record) -> int:
    if not isinstance(record, Observations):
        return RECORD_WEIGHT
    return RECORD_WEIGHT + max(len(record.times), sum(map(len, record.keys)) // LONG_KEY)


def apply_safely(engine: Engine, record: Record) -> None:
    """A record that the engine cannot take must not stop the daemon, which would meet it again at every start."""
    _safely(engine.apply, record)


def _safely(step: Callable[[T], object], work: T) -> None:
    try:
        step(work)
    except MemoryError:
        raise
    except Exception:
        log.exception("The engine failed, and goes on with its next piece of work", work=type(work).__name__)


def load_engine(store: Store, *, defer_fits: bool) -> tuple[Engine, int]:
    """The engine of the latest sound snapshot, and its position in the journal."""
    position, arrays, faults = store.checkpoint()
    for fault in faults:
        log.error("A snapshot is unusable; rebuilding the same state from the journal", fault=fault)
    return Engine(defer_fits=defer_fits) if arrays is None else Engine.restore(arrays, defer_fits=defer_fits), position


class Worker:
    """Owns the engine, and applies committed records to it in order."""

    engine: Engine

    def __init__(self, store: Store, outbox: Outbox, vitals: Vitals, after_turn: Callable[[], None]) -> None:
        """`after_turn` is called on the event loop whenever the engine has worked."""
        self._store, self._outbox, self._vitals, self._after_turn = store, outbox, vitals, after_turn
        self._thread, self._fit_thread = ThreadPoolExecutor(1, "engine"), ThreadPoolExecutor(1, "fits")
        self._lock, self._loaded = asyncio.Lock(), asyncio.Event()
        self._work, self._progress = asyncio.Event(), asyncio.Event()
        self._queue: deque[Record] = deque()
        self._queued = self._applied = self._saved = 0
        self._fitting: asyncio.Future[list[Job]] | None = None
        self._saving: asyncio.Task[None] | None = None
        self._fit_limit = 1
        self._unsaved_time = self._snapshot_time = self._no_snapshot_before = 0.0
        self._stopping = False
        self.outcomes: dict[str, dict[str, int]] = {}
        """The engine's counts for each feed, which may be read while it works."""

    @contextlib.asynccontextmanager
    async def reading(self) -> AsyncIterator[Engine]:
        """The engine, standing still."""
        await self._loaded.wait()
        async with self._lock:
            yield self.engine

    async def recover(self) -> None:
        """Load the snapshot, and apply the journal after it."""
        self.engine, self._saved = await self._in_thread(lambda: load_engine(self._store, defer_fits=True))
        position = self._applied = self._saved
        for position, record in self._store.replay(self._saved):  # noqa: B007
            self.put([record])
            while self._queued > TURN:
                await self._turn()
        await self._turn()
        while self._applied < position:
            await self._turn()
        self._loaded.set()

    def put(self, records: Sequence[Record]) -> None:
        """Take the records that have just been committed."""
        self._queue += records
        self._queued += sum(map(weight, records))
        self._work.set()

    async def has_room(self) -> None:
        """Wait until the queue is within its bound."""
        await self._until(lambda: self._queued <= MAX_QUEUED)

    async def applied(self, position: int) -> None:
        """Wait until the record at this position has been applied."""
        await self._until(lambda: self._applied >= position)

    async def run(self) -> None:
        """Work until stopped. What is still queued then is in the journal."""
        while not self._stopping:
            await self._turn()
            if self._wants_snapshot():
                await self._snapshot()
        await self._saved_or_failed()
        if self._applied > self._saved:
            await self._snapshot()
            await self._saved_or_failed()

    async def aside(self, work: Callable[[], None]) -> None:
        """Do other slow work in the thread of the fits."""
        await asyncio.get_running_loop().run_in_executor(self._fit_thread, work)

    def stop(self) -> None:
        self._stopping = True
        self._work.set()
        self._progress.set()

    def close(self) -> None:
        self._thread.shutdown(wait=False)
        self._fit_thread.shutdown(wait=False)

    async def _turn(self) -> None:
        """Finish the fits that have run, apply some records, and start more fits."""
        if self._loaded.is_set() or self._held_up():
            await self._work.wait()
        self._work.clear()
        fitted, records = self._take_fitted(), self._take_records()
        async with self._lock:
            events, jobs = await self._in_thread(lambda: self._advance(fitted, records))
            if jobs:
                self._fitting = asyncio.get_running_loop().run_in_executor(self._fit_thread, self._fit, jobs)
                self._fitting.add_done_callback(lambda _: self._work.set())
        await self._outbox.add(events)
        self.outcomes = {name: feed.outcomes for name, feed in self.engine.feeds.items()}
        self._vitals.fit_queue.set(self.engine.fits_waiting)
        self._after_turn()
        self._applied += len(records)
        self._progress.set()
        if self._queue and not self._held_up():
            self._work.set()

    def _held_up(self) -> bool:
        return self._fitting is not None and self.engine.backlog > MAX_BACKLOG

    def _take_fitted(self) -> list[Job]:
        if not (self._fitting and self._fitting.done()):
            return []
        fitted, self._fitting = self._fitting.result(), None
        return fitted

    def _take_records(self) -> list[Record]:
        records: list[Record] = []
        floor = self._queued - TURN
        if self.engine.backlog > MAX_BACKLOG and self.engine.fits_waiting:
            return records
        while self._queue and self._queued > floor:
            records.append(self._queue.popleft())
            self._queued -= weight(records[-1])
        return records

    def _advance(self, fitted: list[Job], records: list[Record]) -> tuple[list[Event], list[Job]]:
        started = time.thread_time()
        for job in fitted:
            _safely(self.engine.finish, job)
        for record in records:
            apply_safely(self.engine, record)
        jobs = [] if self._fitting else self.engine.take_fits(self._fit_limit)
        self._unsaved_time += time.thread_time() - started
        return self.engine.take_events(), jobs

    def _fit(self, jobs: list[Job]) -> list[Job]:
        started = time.thread_time()
        for job in jobs:
            job.run()
        taken = time.thread_time() - started
        self._fit_limit = max(1, min(4 * self._fit_limit, 4096, int(len(jobs) * FIT_ROUND / (taken + 1e-6))))
        return jobs

    def _wants_snapshot(self) -> bool:
        if (self._saving and not self._saving.done()) or time.monotonic() < self._no_snapshot_before:
            return False
        return self._unsaved_time > max(REPLAY_TIME, 2 * self._snapshot_time) or self._store.wants_snapshot()

    async def _snapshot(self) -> None:
        """The engine rests, and may be read, while its arrays are copied or written. It does not wait for the disk."""
        started = time.monotonic()
        with self._surviving_failure():
            async with self._lock:
                arrays = await self._in_thread(self.engine.snapshot)
            finish = await self._in_thread(lambda: self._store.snapshot(arrays, self._applied))
            self._unsaved_time, self._snapshot_time = 0.0, time.monotonic() - started
            self._saving = asyncio.create_task(self._save(finish, self._applied))

    async def _save(self, finish: Callable[[], None], position: int) -> None:
        with self._surviving_failure():
            await asyncio.to_thread(finish)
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
        while not condition() and not self._stopping:
            self._progress.clear()
            await self._progress.wait()

    async def _in_thread(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)
