"""The time from starting `trigg run`, with the default feed and the embedded broker, until /readyz says yes."""

import compileall
import os
import statistics
import subprocess
import tempfile
import time

import trigg
from benchmarks.table import Row
from tests.servers import TRIGG, Daemon


def seconds(action):
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def start_to_ready(daemon):
    def start():
        daemon.start(ready=False)
        while not daemon.ready():
            assert daemon.process.poll() is None, daemon.log()
            time.sleep(0.05)

    try:
        return seconds(start)
    finally:
        daemon.stop()


def measure():
    for folder in filter(os.path.isdir, trigg.__path__):
        compileall.compile_dir(folder, quiet=1)  # as pip does for any install but an editable one
    with tempfile.TemporaryDirectory() as folder:
        daemon = Daemon(folder, environment={"NUMBA_CACHE_DIR": f"{folder}/cache"})
        first = start_to_ready(daemon)
        said = "Compiling" in daemon.log()
        yield Row(
            "first start to ready",
            "with a message" if said else "silent",
            "",
            f"{first:.1f} s",
            "30 s",
            said and first <= 30,
        )
        later = statistics.median(start_to_ready(daemon) for _ in range(5))
        yield Row("start to ready", "median of 5", "", f"{later:.1f} s", "3 s", later <= 3)
    run = [*TRIGG, "--help"]
    helping = statistics.median(seconds(lambda: subprocess.run(run, capture_output=True, check=True)) for _ in range(5))
    yield Row("`trigg --help`", "median of 5", "", f"{helping:.2f} s", "0.3 s", helping <= 0.3)
