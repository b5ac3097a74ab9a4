"""Loading an engine from a checkpoint, perhaps one that another release has left.

Another build may already have applied the journal beyond its last snapshot, and sent events that this one would not. So
those records are applied without a word, and the engine's alarms are then made to agree with what was sent.
"""

import time
from collections.abc import Iterable
from typing import Any

import structlog

from trigg.daemon.config.errors import RunError
from trigg.daemon.engine.contract.records import Record
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.upgrade.versions import this_build
from trigg.daemon.store.interface import Checkpoint

FOUNDED_BY = "founded_by"
"""The metadata that names the build which began a journal. A snapshot names its own."""
MAX_BACKLOG = 1_000_000
"""Periods that may wait for fits. Beyond this, no more records are applied."""
PROGRESS_EVERY = 5.0  # seconds
log = structlog.get_logger()


def load_engine(checkpoint: Checkpoint, founded_by: str, **options: Any) -> Engine:
    """The engine as it was at a checkpoint. Raises RunError if its facts cannot be read."""
    for fault in checkpoint.faults:
        log.error("A snapshot is unusable; rebuilding the same state from the journal", fault=fault)
    if checkpoint.arrays is None:
        engine = Engine(**options)
        if founded_by != this_build():
            engine.inherit(founded_by)
        return engine
    logged = 0.0

    def on_progress(name: str, parts: set[str], done: int, count: int) -> None:
        nonlocal logged
        if count and (done in (0, count) or time.monotonic() > logged + PROGRESS_EVERY):
            logged = time.monotonic()
            log.info("Rebuilding from the kept history", of=name, parts=sorted(parts), done=done, total=count)

    try:
        return Engine.restore(checkpoint.arrays, on_progress=on_progress, **options)
    except ValueError as error:
        raise RunError(
            f"The stored state cannot be opened by this release, and has not been changed: {error}."
        ) from error


def apply_all(engine: Engine, records: Iterable[Record]) -> None:
    """Apply records, and the fits that they lead to."""
    for record in records:
        engine.apply(record)
        if engine.backlog > MAX_BACKLOG:
            engine.settle()
    engine.settle()


def check_sound(engine: Engine) -> None:
    """Raise RunError if the engine has failed on anything, which a snapshot of it would lose for good."""
    for failure in engine.failures:
        raise RunError(
            f'The engine fails on the feed "{failure.feed}" ({failure.error!r}). Nothing was changed, and the records '
            'are kept. See "When the engine fails" in docs/operations.md.'
        )
