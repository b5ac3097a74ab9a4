"""Keeping the feeds that have a query up to date with their server.

Each answer is committed together with the time up to which its feed has been read, and reading goes on from there. So
no period is lost or doubled, whatever stops. Only those commits close such a feed's periods: the wall clock does not.
"""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import replace

import msgspec
import numpy as np
import structlog

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.prometheus import Prometheus
from trigg.daemon.engine.contract.records import SECOND, Close, Record, Tick
from trigg.daemon.engine.state.plan import Plan
from trigg.daemon.intake.prometheus.client import Client, QueryError, TooMuchError
from trigg.daemon.intake.prometheus.reader import Fetched, QueryReader
from trigg.daemon.outputs.self_metrics import SelfMetrics
from trigg.daemon.service.pipeline.journal import Journal
from trigg.daemon.store.interface import Commit

CURSORS = "queries"
INTAKE = "prometheus"
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 10.0
LONGEST_SLEEP = 10.0  # seconds between two looks at the wall clock, which may jump
SHOWN = 5
log = structlog.get_logger()


class Cursor(msgspec.Struct, frozen=True):
    """How far a feed has been read."""

    until: int
    quiet_until: int
    """The end of the history from which it started. That raises no events."""


class Polling:
    """A task for each feed with a query, so that none waits for another."""

    def __init__(self, journal: Journal, self_metrics: SelfMetrics) -> None:
        self._journal, self._self_metrics = journal, self_metrics
        self._cursors = msgspec.json.decode(journal.note(CURSORS) or b"{}", type=dict[str, Cursor])
        self._problems: dict[str, str] = {}
        """By feed. Empty text for one that is well."""
        self._task: asyncio.Task[None] | None = None

    @property
    def problems(self) -> list[str]:
        """Why some feeds are not up to date."""
        found = list(dict.fromkeys(filter(None, self._problems.values())))
        return found[:SHOWN] + [f"So it is with {len(found) - SHOWN} more feeds."] * (len(found) > SHOWN)

    async def start(self, server: Prometheus | None, feeds: Sequence[FeedConfig]) -> None:
        """Read those of the feeds that have a query, and forget any others. It must have been stopped."""
        queried = {feed.name: feed for feed in feeds if feed.query}
        starting = "Starting: fetching history from Prometheus."
        self._problems = {name: self._problems.get(name, starting) for name in queried}
        if self._cursors.keys() - queried.keys():
            self._cursors = {name: cursor for name, cursor in self._cursors.items() if name in queried}
            await self._commit([])
        if queried and server:
            self._task = asyncio.create_task(self._run(server, list(queried.values())))
        elif queried:
            self._problems = dict.fromkeys(queried, "A feed has a query, and this worker's file has no [prometheus].")

    async def stop(self) -> None:
        """A commit that has begun still ends, before any that is made after this."""
        if task := self._task:
            task.cancel()
            await asyncio.wait([task])
        self._self_metrics.query_up.clear()

    async def _run(self, server: Prometheus, feeds: list[FeedConfig]) -> None:
        async with Client(server) as client, asyncio.TaskGroup() as tasks:
            for feed in feeds:
                tasks.create_task(self._persist(server, feed, QueryReader(client, feed)))

    async def _persist(self, server: Prometheus, feed: FeedConfig, reader: QueryReader) -> None:
        failures, pause, was_away = self._self_metrics.query_failures.labels(feed.name), FIRST_PAUSE, False
        while True:
            began_with = self._cursors.get(feed.name)
            try:
                await self._follow(feed, reader, was_away)
            except Exception as error:  # a fault here must not end the other feeds, or the daemon
                expected = isinstance(error, QueryError)
                cause = str(error) if expected else repr(error)
                problem = f'The query of feed "{feed.name}" fails at {server.address}: {cause}.'
                if self._cursors.get(feed.name) != began_with or not self._problems[feed.name]:
                    pause = FIRST_PAUSE
                was_away = not isinstance(error, TooMuchError)
                self._problems[feed.name] = problem
                self._self_metrics.query_up.labels(feed.name).set(0)
                failures.inc()
                log.error("A query failed", feed=feed.name, server=server.address, cause=cause, exc_info=not expected)
                await asyncio.sleep(pause)
                pause = min(2 * pause, LONGEST_PAUSE)

    async def _follow(self, feed: FeedConfig, reader: QueryReader, was_away: bool) -> None:
        """Read each period when it is due, until a request fails."""
        schedule, now = reader.schedule, _now()
        latest = await reader.latest(schedule.due(now))
        if not latest.keys:
            log.warning("A query has no results for now", feed=feed.name)
        if (cursor := self._cursors.get(feed.name)) is None:
            cursor = Cursor(schedule.due(now, back=Plan(feed.plain()).history), schedule.due(now, back=1))
        elif was_away and schedule.due(now) > cursor.until:
            self._recovered(feed)
            await asyncio.sleep(schedule.grace / SECOND)  # those who write to it have their own backlogs to send
        while True:
            while cursor.until < (due := schedule.due(_now())):
                await self._journal.has_room()
                quiet = cursor.until < cursor.quiet_until
                fetched = await reader.read(cursor.until, cursor.quiet_until if quiet else due, due)
                cursor = await self._take(feed, cursor, fetched, quiet)
                if fetched.refusal:
                    when = schedule.periods.text(fetched.until)
                    log.warning(
                        "A query fails at one time, which counts as missing",
                        feed=feed.name,
                        at=when,
                        cause=fetched.refusal,
                    )
            self._recovered(feed)
            await asyncio.sleep(min((schedule.next_due(cursor.until) - _now()) / SECOND, LONGEST_SLEEP))

    async def _take(self, feed: FeedConfig, cursor: Cursor, fetched: Fetched, quiet: bool) -> Cursor:
        """A feed has no stored cursor before its first value, so that a query that is then mended starts warm."""
        name, observations, until = feed.name, fetched.observations, fetched.until
        moved = Cursor(until, cursor.quiet_until)
        if name in self._cursors or not np.isnan(observations.values).all():
            self._cursors[name] = moved
            batches = [replace(observations, quiet=quiet)] * bool(len(observations.times))
            tick = Tick(until, until - cursor.until, intake=INTAKE, feeds={name: [INTAKE]})  # by which series go idle
            await self._commit([*batches, Close(name, until, quiet), tick])
        return moved

    async def _commit(self, records: list[Record]) -> None:
        await self._journal.add(Commit(records, {CURSORS: msgspec.json.encode(self._cursors)}))

    def _recovered(self, feed: FeedConfig) -> None:
        if self._problems[feed.name]:
            log.info("A query is answered", feed=feed.name)
        self._problems[feed.name] = ""
        self._self_metrics.query_up.labels(feed.name).set(1)


def _now() -> int:
    return time.time_ns() // 1000
