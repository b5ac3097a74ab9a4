"""trigg import"""

import asyncio
import contextlib
from pathlib import Path
from typing import Annotated

import typer

from trigg.daemon.cli.file_options import Source, file_command
from trigg.daemon.cli.progress import progress
from trigg.daemon.config.errors import InputError, RunError
from trigg.daemon.config.schema import Config
from trigg.daemon.intake.files.items import with_items
from trigg.daemon.outputs.logs import set_up_logs
from trigg.daemon.service.pipeline.importing import Imported, Overlap, import_history
from trigg.daemon.store.folder import InUseError
from trigg.daemon.store.sqlite import SqliteStore


@file_command(configured=True, settings=False)
def command(
    source: Source,
    skip_old: Annotated[bool, typer.Option("--skip-old", help="Leave out rows that a series is already past.")] = False,
    replace: Annotated[bool, typer.Option("--replace", help="Start such series again from the file.")] = False,
) -> None:
    """Load history into a feed, so that it starts warm and raises no old alarms.

    A single process must be stopped meanwhile, and a cluster running. The feed's settings come from the configuration.
    """
    assert source.config
    config = with_items(source.config)
    if skip_old and replace:
        raise InputError("--skip-old and --replace contradict each other. Drop one.")
    if source.feed.aggregate != next(feed.aggregate for feed in config.feeds if feed.name == source.feed.name):
        raise InputError("history is aggregated as its feed is. Drop --aggregate, or change the configuration.")
    set_up_logs("warning")
    overlap: Overlap = "skip" if skip_old else "replace" if replace else "refuse"
    print(_summary((_into_cluster if config.cluster else _into_folder)(source, config, overlap), source.feed.name))


def _into_folder(source: Source, config: Config, overlap: Overlap) -> Imported:
    try:
        store = SqliteStore(Path(config.state.path), config.state.keep_events)
    except InUseError:
        raise RunError(
            f"A daemon is using {config.state.path}. Stop it, import, and start it again. "
            "Meanwhile a broker of your own keeps its messages; the embedded one stops with it."
        ) from None
    with contextlib.closing(store):
        data = source.read()
        with progress("Learning") as show:
            return import_history(store, config, data, overlap, show)


def _into_cluster(source: Source, config: Config, overlap: Overlap) -> Imported:
    from trigg.daemon.service.cluster.importing import import_into_cluster

    data = source.read()
    with progress("Learning") as show:
        return asyncio.run(import_into_cluster(config, data, overlap, show))


def _summary(done: Imported, feed: str) -> str:
    remarks = {
        "had no value": done.outcomes["missing"],
        "repeated an id": done.outcomes["duplicate"],
        "were for closed periods, and left out": done.outcomes["late"],
        "were out of range or beyond max_series, and left out": done.outcomes["rejected"],
        "were not newer than their series, and left out": done.skipped,
    }
    lines = [f'Imported {done.outcomes["accepted"]:,} observations of {done.series:,} series into the feed "{feed}".']
    lines += [f"{count:,} rows {remark}." for remark, count in remarks.items() if count]
    lines += [f"{done.replaced:,} series were started again."] if done.replaced else []
    return "\n".join(lines)
