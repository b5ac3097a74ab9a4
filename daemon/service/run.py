"""The daemon as a process: its state folder, its log and its signals."""

import asyncio
import contextlib
import os
import signal
import sys
from pathlib import Path
from typing import TextIO, cast

import structlog

from trigg.daemon.config.schema import Config
from trigg.daemon.outputs.logs import set_up_logs
from trigg.daemon.service.single.daemon import Beside, Daemon
from trigg.daemon.store.sqlite import SqliteStore

log = structlog.get_logger()


class _Forgiving:
    """Standard error, for a log that may lie on the very disk that is full."""

    def write(self, text: str) -> None:
        with contextlib.suppress(OSError):
            os.write(sys.stderr.fileno(), text.encode(sys.stderr.encoding, "backslashreplace"))

    def flush(self) -> None:
        return

    def isatty(self) -> bool:
        return sys.stderr.isatty()


def run(config: Config, path: Path | None = None, beside: Beside | None = None, log_level: str = "info") -> None:
    """Run until SIGTERM or SIGINT. SIGHUP reloads `path`. `beside(daemon)` runs from when the daemon is ready."""
    set_up_logs(log_level, cast(TextIO, _Forgiving()))
    sys.setswitchinterval(0.001)  # how long the event loop may wait for the engine's thread, and the other way round
    if config.cluster:
        asyncio.run(_run_worker(config, path))
        return
    with contextlib.closing(SqliteStore(Path(config.state.path), config.state.keep_events)) as store:
        asyncio.run(_run_alone(Daemon(config, path, store), beside))


async def _run_alone(daemon: Daemon, beside: Beside | None) -> None:
    _listen_for_signals(daemon.stopping, daemon.reload_asked)
    await daemon.run(beside)


async def _run_worker(config: Config, path: Path | None) -> None:
    from trigg.daemon.service.cluster.node import Node

    node = Node(config, path)
    _listen_for_signals(node.stopping, node.reload_asked)
    await node.run()


def _listen_for_signals(stopping: asyncio.Event, reload_asked: asyncio.Event) -> None:
    def stop() -> None:
        if stopping.is_set():
            os._exit(1)  # asked twice. Whatever was acknowledged is in the journal
        log.info("Stopping")
        stopping.set()

    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, stop)
    loop.add_signal_handler(signal.SIGINT, stop)
    loop.add_signal_handler(signal.SIGHUP, reload_asked.set)
