"""Writing to the store from the event loop, and holding out while the disk is full."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import structlog

from trigg.daemon.outputs.self_metrics import SelfMetrics

T = TypeVar("T")
RETRY = 1.0
log = structlog.get_logger()


class Writer:
    """Runs writes one at a time in a thread, and keeps track of whether they succeed."""

    def __init__(self, self_metrics: SelfMetrics, stopping: asyncio.Event) -> None:
        self._self_metrics, self._stopping = self_metrics, stopping
        self._thread = ThreadPoolExecutor(1, "store")
        self._stuck: dict[object, str] = {}

    @property
    def problem(self) -> str | None:
        """Why a write is waiting, if one is."""
        return next(iter(self._stuck.values()), None)

    async def attempt(self, write: Callable[[], T]) -> T:
        """Try once. Raises OSError."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, write)

    async def retry(self, write: Callable[[], T]) -> T:
        """Try until it succeeds. Raises OSError only if the daemon is stopped first."""
        try:
            while True:
                try:
                    result = await self.attempt(write)
                except OSError as error:
                    if self._stopping.is_set():
                        raise
                    self._failed(write, error)
                    await asyncio.sleep(RETRY)
                else:
                    if list(self._stuck) == [write]:
                        log.info("The state can be written again")
                    return result
        finally:
            if self._stuck.pop(write, None):
                self._self_metrics.writable.set(not self._stuck)

    def _failed(self, write: object, error: OSError) -> None:
        if not self._stuck:
            log.error("The state cannot be written; acknowledging nothing until it can", error=str(error))
        self._stuck[write] = f"The state cannot be written ({error}). Free some disk space, or mend the permissions."
        self._self_metrics.writable.set(0)

    def close(self) -> None:
        self._thread.shutdown()
