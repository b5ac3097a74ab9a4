"""Compiling on two cores. numba compiles one function at a time, so another process fills the cache with the models."""

import contextlib
import gc
import os
import subprocess
import sys
from collections.abc import Iterable, Iterator

import msgspec

from trigg.daemon.engine.contract.settings import Feed, Group
from trigg.daemon.engine.warmup import warm_up, warm_up_fits, warm_up_steps
from trigg.numeric.jit import on_compiling


@contextlib.contextmanager
def second_process(feeds: Iterable[Feed]) -> Iterator[list[subprocess.Popen[bytes]]]:
    """If the block has to compile, compile these feeds' models beside it. Yields a list, which then has the process."""
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        command = [sys.executable, "-P", "-m", __name__, msgspec.json.encode([feed.model for feed in feeds]).decode()]
        with contextlib.suppress(OSError):  # whatever it leaves undone is compiled here
            started.append(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))

    try:
        with on_compiling(start):
            yield started
    finally:
        for process in started:
            process.kill()
            process.wait()


def get_ready(feeds: tuple[Feed, ...], groups: Iterable[Group]) -> None:
    """Compile, or load from the cache, what these feeds and groups will need."""
    with second_process(feeds) as started:
        warm_up_steps()
        for process in started:
            process.wait()
    warm_up(feeds, groups)


if __name__ == "__main__":
    gc.disable()
    warm_up_fits(msgspec.json.decode(sys.argv[1]))
    os._exit(0)  # the first process may be waiting, and there is nothing to tidy
