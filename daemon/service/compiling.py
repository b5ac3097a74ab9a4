"""Compiling on two cores. numba compiles one function at a time, so another process fills the cache with the models."""

import gc
import os
import subprocess
import sys
from collections.abc import Callable, Iterable

import msgspec

from trigg.daemon.engine.rehearsal import rehearse, rehearse_fits, rehearse_steps
from trigg.daemon.engine.settings import Feed, Group
from trigg.numeric.jit import on_compiling


def get_ready(feeds: tuple[Feed, ...], groups: Iterable[Group]) -> None:
    """Compile, or load from the cache, what these feeds and groups will need."""
    waits: list[Callable[[], object]] = []

    def start_other() -> None:
        command = [sys.executable, "-P", "-m", __name__, msgspec.json.encode([feed.model for feed in feeds]).decode()]
        try:
            waits.append(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).wait)
        except OSError:
            return  # whatever it leaves undone is compiled here

    with on_compiling(start_other):
        rehearse_steps()
        while waits:
            waits.pop()()
    rehearse(feeds, groups)


if __name__ == "__main__":
    gc.disable()
    rehearse_fits(msgspec.json.decode(sys.argv[1]))
    os._exit(0)  # the first process is waiting, and there is nothing to tidy
