"""The `trigg` command. It imports next to nothing, so that Ctrl-C is handled from the start."""

import gc
import os
import sys

_INTERRUPTED = 130


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: 0 when done, 1 if it failed while running, 2 for bad input or usage."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and idle threads spin
    gc.set_threshold(100_000)  # imports, compiling and batches all make a great many objects, and few cycles
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")  # a label may be in a script that the terminal lacks
    try:
        from trigg.daemon.cli.app import run

        run(arguments)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
