"""The progress bar of the file commands, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from trigg.numeric.jit import COMPILING, on_compiling

_LOG_EVERY = 5.0


@contextmanager
def progress(text: str, total: float = 1) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with how much of `total` is done. Off a terminal, a long job prints lines instead."""
    if not sys.stderr.isatty():
        yield _lines(text, total)
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(text, total=total)
        with on_compiling(lambda: bar.console.print(COMPILING)):
            yield lambda done: bar.update(task, completed=done)


def _lines(text: str, total: float) -> Callable[[float], None]:
    last = time.monotonic()

    def report(done: float) -> None:
        nonlocal last
        if time.monotonic() - last >= _LOG_EVERY:
            last = time.monotonic()
            print(f"{text}: {done / (total or 1):.0%}", file=sys.stderr, flush=True)

    return report
