"""Trying a query from the command line."""

import asyncio
import inspect
import sys
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TypeVar

import msgspec
import numpy as np

from trigg.daemon.cli.file_options import Command, Source
from trigg.daemon.cli.progress import progress
from trigg.daemon.config.checks import check_query
from trigg.daemon.config.errors import InputError, RunError
from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.load import load_config
from trigg.daemon.config.prometheus import Prometheus
from trigg.daemon.config.schema import Config
from trigg.daemon.engine.contract.records import Observations, labels_of, series_key
from trigg.daemon.engine.time.periods import duration
from trigg.daemon.intake.files.dataset import Dataset
from trigg.daemon.intake.prometheus.client import Client, QueryError, RefusedError
from trigg.daemon.intake.prometheus.reader import QueryReader

T = TypeVar("T")
NO_FILE = Path()


def file_optional(command: Command) -> Command:
    """Let a `file_command` go without its file. The path is then NO_FILE."""
    signature = inspect.signature(command)
    file, *others = signature.parameters.values()
    command.__dict__["__signature__"] = signature.replace(parameters=[file.replace(default=NO_FILE), *others])
    return command


def read(source: Source, query: str | None, url: str | None, last: str | None) -> Dataset:
    """The file, or else the history of the query. Raises InputError or RunError."""
    if source.path != NO_FILE:
        if query or url or last:
            raise InputError("--query, --url and --last are for replaying a query. Drop them, or the file.")
        return source.read()
    if query is None and not source.feed.query:
        raise InputError("name a FILE to replay, or pass --query, or --config and a --feed that has a query.")
    if source.options.where:
        raise InputError("--where chooses among a file's rows. With a query, say it in PromQL.")
    config = source.config or (None if url else load_config())
    with progress("Fetching") as show:
        data = _history(server_for(config, url), with_query(source.feed, query), last, show)
    data.groups = source.groups
    for note in data.notes:
        print(note, file=sys.stderr)
    return data


def server_for(config: Config | None, url: str | None) -> Prometheus:
    """One that is named by a flag gets none of the configuration's credentials. Raises InputError."""
    try:
        server = Prometheus(url=url) if url else config and config.prometheus
    except ValueError as error:
        raise InputError(f"--url: {error}") from None
    if not server:
        raise InputError("a query needs a server. Pass --url http://localhost:9090, or set url under [prometheus].")
    return server


def with_query(feed: FeedConfig, query: str | None) -> FeedConfig:
    """The feed with a query from a flag, if there is one. Raises InputError."""
    if query is not None:
        feed = msgspec.structs.replace(feed, topic="", query=query)
    elif not feed.query:
        raise InputError(f'feed "{feed.name}" has no query. Pass --query, or choose another with --feed.')
    try:
        check_query(feed)
    except ValueError as error:
        raise InputError(f'feed "{feed.name}": {error}.') from None
    return feed


def latest(server: Prometheus, feed: FeedConfig) -> Observations:
    """What the daemon would have read last."""
    return _asking(server, feed, lambda reader: reader.latest(reader.schedule.due(time.time_ns() // 1000)))


def _history(server: Prometheus, feed: FeedConfig, last: str | None, on_progress: Callable[[float], None]) -> Dataset:
    """The periods of the `last` so long, or else those from which the daemon would start."""
    from trigg.daemon.engine.state.plan import Plan  # slow to import

    try:
        plan = Plan(feed.plain())
        count = max(1, duration(last, "--last") // plan.periods.length) if last else plan.history
    except ValueError as error:
        raise InputError(str(error)) from None
    notes = []

    async def read_all(reader: QueryReader) -> list[Observations]:
        now = time.time_ns() // 1000
        first, until, parts = reader.schedule.due(now, back=count), reader.schedule.due(now), []
        await reader.latest(until)
        since = first
        while since < until:
            observations, since, refusal = await reader.read(since, until, until)
            parts.append(observations)
            if refusal:
                notes.append(f"{plan.periods.text(since)} counts as missing: {refusal}.")
            on_progress((since - first) / (until - first))
        return parts

    parts = _asking(server, feed, read_all)
    if all(np.isnan(part.values).all() for part in parts):
        raise InputError(f"the query has no results in the last {count:,} periods of {feed.period}. Check its names.")
    keys = sorted({key for part in parts for key in part.keys})
    places = {key: place for place, key in enumerate(keys)}
    series = np.concatenate([np.array([places[key] for key in part.keys], np.int64)[part.series] for part in parts])
    names = tuple(sorted({name for key in keys for name in labels_of(key)}))
    keys = [series_key(dict.fromkeys(names, "") | labels_of(key)) for key in keys]  # as in a file, all have each column
    times, values = np.concatenate([part.times for part in parts]), np.concatenate([part.values for part in parts])
    return Dataset(feed.plain(), names, keys, series, times, values, notes=notes)


def _asking(server: Prometheus, feed: FeedConfig, ask: Callable[[QueryReader], Awaitable[T]]) -> T:
    async def connected() -> T:
        async with Client(server) as client:
            return await ask(QueryReader(client, feed))

    try:
        return asyncio.run(connected())
    except QueryError as error:
        kind = InputError if isinstance(error, RefusedError) else RunError
        raise kind(f"the query fails at {server.address}: {error}.") from None
